"""Censored stays, kinds of ending, and risks."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_vdmfpca as vd
from bayes_vdmfpca._likelihood.futures import log_densities
from bayes_vdmfpca._subjects import finished_stays
from bayes_vdmfpca._subjects.cohort import Cohort
from bayes_vdmfpca.simulate._endings import incidence

SAMPLE, CUT = ["chain", "draw"], 10.0
MODEL = {"ending": "status", "censored": "censored"}


@pytest.fixture(scope="module")
def fit(ending_fit):
    return ending_fit


@pytest.fixture(scope="module")
def new():
    return vd.simulate.endings(160, random_seed=2, censored=0)


@pytest.fixture(scope="module")
def few(new):
    running = new.data.cut(CUT)
    return running.select(subjects=running.subject_ids[:4])


def read(frame, subjects):
    return vd.FunctionalData.from_long(frame, start=0, end="domain_length", subjects=subjects)


def cover(draws, truth):
    band = vd.bands(draws, 0.9)
    return np.mean((band["lower"].values <= truth) & (truth <= band["upper"].values))


def test_means_and_incidences_are_recovered(fit, ending_cohort):
    at, truth = ([12, 30], np.linspace(0, 1, 11)), ending_cohort.truth
    mean, decline = truth.mean_function(*at).values, truth.covariate_effects(*at).values[0]
    for kind, expected in (("death", mean + decline), ("discharge", mean)):
        found = fit.mean_function(*at, ending=kind)
        error = found.mean(SAMPLE) - expected
        assert cover(found, expected) > 0.84 and abs(error).mean() < 0.15
        assert 0.6 < np.sqrt(((error / found.std(SAMPLE)) ** 2).mean()) < 1.25
    assert cover(fit.mean_function(*at, ending="discharge"), mean + decline) < 0.5
    found = fit.cumulative_incidence([10, 25, 45])
    assert (abs(found.mean(SAMPLE) - incidence([10, 25, 45])) < 3 * found.std(SAMPLE)).all()
    assert found.std(SAMPLE).max() < 0.06


def test_the_plain_mean_lies_between_the_endings(fit):
    death, discharge, both = (
        fit.mean_function(20, 1, ending=kind).sel(variable="X1") for kind in (*fit.endings, None)
    )
    assert ((death < both) & (both < discharge)).all()


def test_risks_foretell_deaths_and_sum_to_one_with_still_in(fit, new):
    running, times = new.data.cut(CUT), [CUT, 25, 40]
    risk = fit.risk(times, running)
    assert risk.dims == (*SAMPLE, "subject", "ending", "time")
    assert (risk.sel(time=CUT) == 0).all() and (risk.diff("time") >= 0).all()
    total = risk.sum("ending").mean(SAMPLE) + fit.still_in(times, running)
    np.testing.assert_allclose(total, 1.0)
    ends = new.data.subjects.loc[running.subject_ids]
    died = ((ends["status"] == "death") & (ends["true_length"] <= 25)).to_numpy()
    chance = risk.sel(ending="death", time=25).mean(SAMPLE).to_numpy()
    assert chance.mean() == pytest.approx(died.mean(), abs=0.08)
    assert np.mean((chance - died) ** 2) < 0.85 * died.var()


def test_nothing_after_the_landmark_changes_a_risk(fit, new, few):
    def risk(frame, subjects):
        return fit.risk([25], read(frame, subjects).select(subjects=few.subject_ids).cut(CUT))

    def shifted(rows):
        return new.frame.assign(value=new.frame["value"] - 2 * rows)

    late, expected = new.frame["time"] > CUT, risk(new.frame, new.subjects)
    other_end = new.subjects.assign(domain_length=300.0, true_length=300.0, status="death")
    xr.testing.assert_identical(risk(shifted(late), other_end), expected)
    assert not np.allclose(risk(shifted(~late), new.subjects), expected, atol=0.01)


@pytest.mark.filterwarnings("ignore::bayes_vdmfpca.ConvergenceWarning")
def test_readings_that_say_nothing_give_back_the_base_rate(ending_cohort, few, quick_fit):
    frame, rng = ending_cohort.frame.query("variable == 'X1'"), np.random.default_rng(0)
    level = rng.standard_normal(1 + len(ending_cohort.subjects))[frame["subject"]]
    noise = frame.assign(value=5 + level + 0.4 * rng.standard_normal(len(frame)))
    fit = quick_fit(read(noise, ending_cohort.subjects), **MODEL)
    risk = fit.risk(25, few.select(["X1"])).mean([*SAMPLE, "time"])
    ended = fit.cumulative_incidence([CUT, 25]).mean(SAMPLE).to_numpy()
    base = (ended[:, 1] - ended[:, 0]) / (1 - ended[:, 0].sum())
    np.testing.assert_allclose(risk, np.tile(base, (len(risk), 1)), atol=0.05)


@pytest.mark.parametrize("name", ["ending_fit", "ward_fit"])
def test_the_densities_of_futures_are_those_of_finished_subjects(name, request):
    fit = request.getfixturevalue(name)
    draws, axes = fit._draws.thin(4), fit._structure.axes
    data = fit.data.select(subjects=fit.data.subject_ids[:6]).cut(axes.typical / 4)
    # Lengths at which the covariance is computed, so that nothing is rounded.
    lengths = np.geomspace(axes.shortest / 4, 2 * axes.longest, 96)[[-24, -12]]
    structure, rules = draws.structure, draws.structure.pilot.screening
    rules = replace(rules, wild_threshold=np.inf, level_dof=np.inf * rules.level_dof)
    structure = replace(structure, pilot=replace(structure.pilot, screening=rules))
    draws, cohort = replace(draws, structure=structure), Cohort.of(structure, data)
    every = np.arange(len(cohort))
    fast = log_densities(
        structure, draws.parameters, *cohort.kept(structure), np.tile(lengths, (len(cohort), 1))
    )
    slow = np.empty(fast.shape)
    for k, kind in np.ndindex(len(lengths), fast.shape[3]):
        own = cohort.series.with_futures(axes, every, lengths[k], np.full(len(cohort), kind))
        finished = Cohort(own, cohort.keys, own.length)
        slow[:, k, :, kind] = finished_stays.log_likelihood(draws, finished).T
    assert np.ptp(slow, axis=(1, 3)).mean() > 0.1
    np.testing.assert_allclose(np.ptp(fast - slow, axis=(1, 3)), 0, atol=1e-3)


def test_censored_subjects_get_curves_and_scores_over_their_futures(fit, ending_cohort):
    some = fit.data.select(subjects=fit.data.subject_ids[:40])
    scores, censored = fit.scores(some, standardize=True), some.subjects["status"] == "censored"
    assert scores["censored"].values.tolist() == censored.tolist()
    spread = scores.std(SAMPLE).sel(component=1).to_numpy()
    assert spread[censored].mean() > 1.3 * spread[~censored].mean()
    own = some.select(subjects=censored)
    at = own.to_frame()
    assert 0.86 < cover(fit.predict(at, own), ending_cohort.truth.predict(at).values) < 0.98
    curves = fit.reconstruct(own, position=[0, 1])
    np.testing.assert_allclose(curves["time"][:, 1], own.domain_length)
    assert np.isfinite(fit.log_likelihood(some)).all()


@pytest.mark.parametrize("population_only", [False, True])
def test_a_saved_fit_gives_the_same_risks(fit, few, population_only, tmp_path):
    fit.save(tmp_path / "fit.nc", population_only)
    loaded = vd.load(tmp_path / "fit.nc")
    assert (loaded.endings, loaded.n_censored) == (fit.endings, fit.n_censored)
    assert loaded.settings["censored"] == ("censored",)
    xr.testing.assert_identical(loaded.risk([20], few), fit.risk([20], few))


def test_the_fit_reaches_arviz_and_forecasts(fit, few):
    assert fit.thin(8).idata["posterior_splines"]["hazard_coefficients"].sizes["ending"] == 2
    at = pd.DataFrame({"subject": few.subject_ids, "variable": "X1", "time": 20.0})
    assert np.isfinite(fit.forecast(at, few)).all() and (fit.remaining_stay(few) > 0).all()
    assert np.isfinite(fit.thin(8).provisional_scores(few)).all()


def test_a_horizon_beyond_all_follow_up_is_flagged(fit, few):
    with pytest.warns(vd.ModelWarning, match="beyond all follow-up") as caught:
        risk = fit.risk([20, 5000], few)
    assert caught[0].filename == __file__
    assert risk["beyond_follow_up"].values.tolist() == [False, True]
    np.testing.assert_allclose(risk.sum("ending").sel(time=5000).median(), 1, atol=1e-3)


def test_an_outcome_that_the_ending_decides_is_not_regressed(fit):
    died = (fit.data.subjects["status"] == "death").rename("died")
    assert fit.explains(died) and not fit.explains("true_length")
    with pytest.raises(vd.DataError, match="follows from this fit's ending"):
        fit.regress(died)


def test_a_flag_alone_gives_one_kind_and_a_rare_kind_warns(ending_cohort, quick_fit):
    people = ending_cohort.subjects[:50].eval("open = status == 'censored'")
    people["code"] = np.where(people["open"], 0, 1 + (people.index < 4))
    frame = ending_cohort.frame.query("variable == 'X1' and subject <= 50")
    data = read(frame, people)
    assert quick_fit(data, censored="open").endings == {"end": 50 - people["open"].sum()}
    with pytest.warns(vd.ModelWarning, match="The ending 2 has only"):
        fit = quick_fit(data, ending="code", censored=0)
    risk = fit.risk(30, data.cut(CUT)).mean([*SAMPLE, "subject", "time"])
    assert 0 < risk.sel(ending=2) < risk.sel(ending=1)


@pytest.mark.parametrize(
    ("settings", "status", "message"),
    [
        ({**MODEL, "censored": "alive"}, None, "'alive', which is not in the column 'status'"),
        (MODEL, "censored", "Every subject is censored"),
        (MODEL, np.nan, "is missing for 200 subjects"),
        ({"ending": "outcome"}, None, "'outcome' is not in the subjects table"),
        ({"ending": "true_length"}, None, "200 levels"),
        ({"censored": "alive"}, None, "Name the column with ending="),
        ({"censored": "status"}, None, "must be true for the censored"),
        ({**MODEL, "covariates": ["status"]}, None, "cannot be a covariate too"),
    ],
)
def test_bad_endings_are_named(ending_cohort, settings, status, message):
    data = ending_cohort.data.select()
    if status is not None:
        data.subjects["status"] = status
    with pytest.raises(vd.DataError, match=message):
        vd.VDMFPCA(**settings).check(data)
