"""Forecasts for subjects whose window is still open."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_vdmfpca as vd

CUT = 30.0
SAMPLE = ["chain", "draw"]


@pytest.fixture(scope="module")
def fit(changing_fit):
    return changing_fit


@pytest.fixture(scope="module")
def new():
    return vd.simulate.sign_changing(40, random_seed=3)


@pytest.fixture(scope="module")
def stays(new):
    return new.data.cut(CUT)


@pytest.fixture(scope="module")
def two(stays):
    return stays.select(subjects=list(stays.subject_ids[:2]))


def points(data, times):
    index = pd.MultiIndex.from_product([data.subject_ids, data.variables, times])
    return index.to_frame(index=False, name=["subject", "variable", "time"])


def coverage(draws, truth, ci_prob=0.9):
    band = vd.bands(draws, ci_prob)
    return float(((band["lower"] < truth) & (truth < band["upper"])).mean())


def test_nothing_after_the_cut_reaches_a_forecast(fit, new, two):
    def results(frame, subjects):
        data = vd.FunctionalData.from_long(frame, start=0, end="domain_length", subjects=subjects)
        data, thin = data.select(subjects=list(two.subject_ids)).cut(CUT), fit.thin(6)
        return [
            thin.forecast(points(two, [10, 35, 60]), data, noise=True),
            thin.remaining_stay(data),
            thin.still_in([50], data),
            thin.provisional_scores(data),
        ]

    def shifted(rows):
        return new.frame.assign(value=new.frame["value"] + 0.5 * rows)

    late, expected = new.frame["time"] > CUT, results(new.frame, new.subjects)
    other_future = results(shifted(late), new.subjects.assign(domain_length=500.0))
    other_past = results(shifted(~late), new.subjects)
    for result, same in zip(expected, other_future, strict=True):
        xr.testing.assert_identical(same, result)
    assert not np.allclose(other_past[0], expected[0])
    assert not np.allclose(other_past[2], expected[2])


@pytest.mark.slow
def test_intervals_cover_future_readings_and_lengths(fit, new, stays):
    future = new.frame[new.frame["time"] > CUT]
    draws = fit.forecast(future, stays, noise=True)
    assert draws.dims == (*SAMPLE, "point")
    assert 0.83 < coverage(draws, future["value"].to_numpy()) < 0.95

    many = vd.simulate.sign_changing(200, random_seed=3).data
    remaining = fit.remaining_stay(running := many.cut(CUT))
    truth = many.subjects.loc[running.subject_ids, "domain_length"].to_numpy() - CUT
    assert remaining.min() > 0
    assert coverage(remaining, truth) > 0.87
    assert 0.42 < coverage(remaining, truth, 0.5) < 0.63
    assert np.mean((remaining.mean(SAMPLE) - truth) ** 2) < 0.55 * truth.var()


def test_chance_of_still_being_in_matches_the_remaining_stay(fit, two):
    times = np.array([CUT, 45, 60, 80, 1000])
    chance = fit.still_in(times, two)
    assert chance.dims == ("subject", "time")
    np.testing.assert_allclose(chance[:, [0, -1]], [[1, 0]] * 2, atol=1e-9)
    assert (chance.diff("time") <= 0).all()
    sampled = (CUT + fit.remaining_stay(two) > chance["time"]).mean(SAMPLE)
    np.testing.assert_allclose(sampled.transpose(*chance.dims), chance, atol=0.17)


def test_forecasts_widen_beyond_the_cut(fit, two):
    width = fit.forecast(points(two, [15, 80]), two).std(SAMPLE).groupby("time").mean()
    assert width.sel(time=80) > 1.5 * width.sel(time=15)


def test_provisional_scores_foretell_the_final_ones(fit, new, stays):
    chosen, thin = list(stays.subject_ids[:12]), fit.thin(10)
    provisional = thin.provisional_scores(stays.select(subjects=chosen), standardize=True)
    final = thin.scores(new.data.select(subjects=chosen), standardize=True)
    assert provisional.dims == final.dims
    assert (provisional["reached"] == CUT).all()
    assert xr.corr(provisional.mean(SAMPLE), final.mean(SAMPLE), "subject")[0] > 0.6
    assert provisional.std(SAMPLE).mean() > 1.5 * final.std(SAMPLE).mean()


def test_forecasts_carry_short_range_terms_and_covariates(ward_fit, few):
    data = few.select(subjects=[2]).cut(48)
    draws = ward_fit.forecast(points(data, [40.0, 50.0, 200.0]), data)
    level = data.to_frame().groupby("variable")["value"].mean()
    np.testing.assert_allclose(draws.groupby("variable").mean().mean(SAMPLE), level, rtol=0.03)


def test_a_time_beyond_every_stay_warns(fit, two):
    with pytest.warns(vd.ModelWarning, match="fitted range"):
        assert np.isfinite(fit.thin(4).forecast(points(two, [1000]), two)).all()


def test_bad_arguments(fit, two):
    with pytest.raises(TypeError, match="open stays"):
        fit.remaining_stay(None)
    with pytest.raises(ValueError, match="time must be numbers of at least 0"):
        fit.still_in([-1], two)
    with pytest.raises(vd.DataError, match="finite times"):
        fit.forecast(points(two, [np.inf]), two)
