"""What a fit refuses, converts or marks, where a guess would give a wrong number."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_vdmfpca as vd
from bayes_vdmfpca._analyses.outcomes.columns import column_of
from bayes_vdmfpca._analyses.outcomes.terms import Outcome
from bayes_vdmfpca._components.lengths import Lengths
from bayes_vdmfpca._model.scaling import code_covariates, unlike_covariates
from bayes_vdmfpca._subjects import open_stays

SAMPLE, LABELS = ["chain", "draw"], {"time_unit": "h", "units": {"SpO2": "%", "Temp": "°C"}}
QUICK = {"draws": 20, "tune": 30, "chains": 1}
pytestmark = pytest.mark.filterwarnings("ignore::bayes_vdmfpca.ConvergenceWarning")


@pytest.fixture(scope="module")
def fit(ward, quick_fit):
    return quick_fit(ward.data, draws=40, n_components=2, covariates=["age", "icu"])


@pytest.fixture(scope="module")
def shared(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("shared") / "fit.nc"
    fit.thin(8).save(path, population_only=True)
    return vd.load(path)


@pytest.fixture(scope="module")
def new():
    return vd.simulate.ward(40, random_seed=5)


def read(new, frame=None, subjects=None, count=12, **options):
    frame, subjects = (
        (new.frame if frame is None else frame),
        (new.subjects if subjects is None else subjects),
    )
    options = {"start": 0, "end": "domain_length"} | options
    return vd.FunctionalData.from_long(
        frame[frame["subject"] <= count], subjects=subjects[:count], **options
    )


def changed(new, variable, change):
    value = new.frame["value"]
    return new.frame.assign(value=value.mask(new.frame["variable"] == variable, change(value)))


def retimed(new, factor, **options):
    subjects = new.subjects.assign(domain_length=new.subjects["domain_length"] * factor)
    return read(new, new.frame.assign(time=new.frame["time"] * factor), subjects, **options)


def cover(draws, truth, ci_prob=0.95):
    band = vd.bands(draws, ci_prob)
    return float(((band["lower"] <= truth) & (truth <= band["upper"])).mean())


CALLS = {
    "scores": lambda fit, data: fit.scores(data),
    "table": lambda fit, data: fit.score_table(data=data),
    "risk": lambda fit, data: fit.risk(
        pd.Timedelta(hours=150), data.cut(data.domain_length[0] / 9)
    ),
    "checks": lambda fit, data: fit.checks(data),
    "groups": lambda fit, data: fit.group_means("sex", data=data),
    "own": lambda fit, data: fit.univariate("Temp").scores(data),
}


@pytest.mark.filterwarnings("ignore::bayes_vdmfpca.DataWarning")
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_no_method_takes_doubted_or_unlike_subjects(shared, new, call):
    frame = changed(new, "Temp", lambda value: value * 1.8 + 32)
    mixed = frame.where(new.frame["subject"] <= 4, new.frame)
    with pytest.raises(vd.DataError, match="doubt"):
        call(shared, read(new, mixed, count=40))
    with pytest.raises(vd.DataError, match=r"unlike.*'Temp' is typically 9"):
        call(shared, read(new, frame))


@pytest.mark.filterwarnings("ignore::bayes_vdmfpca.DataWarning")
def test_a_doubted_column_stops_only_what_uses_it(shared, new):
    height = np.where(np.arange(40) < 4, 9999, 150 + np.arange(40))
    data = read(new, None, new.subjects.assign(height=height), count=40)
    assert np.isfinite(shared.plausible_scores("sex", data)).all()
    for call in (
        lambda: shared.plausible_scores("height", data),
        lambda: shared.group_means(data.subjects["height"], data=data),
        lambda: shared.regress("height", data=data),
    ):
        with pytest.raises(vd.DataError, match="doubt"):
            call()


def test_known_units_are_converted(shared, new):
    expected, fahrenheit = shared.scores(read(new)), changed(new, "Temp", lambda x: x * 1.8 + 32)
    xr.testing.assert_allclose(shared.scores(read(new, fahrenheit, units={"Temp": "°F"})), expected)
    xr.testing.assert_allclose(shared.scores(retimed(new, 1 / 24, time_unit="d")), expected)
    with pytest.raises(vd.DataError, match=r"'kPa'.*accept=\['unlike_fit:SpO2'\]"):
        shared.scores(read(new, units={"SpO2": "kPa"}))
    accepted = read(new, units={"SpO2": "kPa"}, accept=["unlike_fit:SpO2"])
    xr.testing.assert_allclose(shared.scores(accepted), expected)


@pytest.mark.parametrize("count", [1, 12])
@pytest.mark.parametrize(("factor", "unit"), [(1 / 24, "d"), (60, "min")])
def test_another_unit_of_time_gives_the_same_risk_or_none(shared, new, factor, unit, count):
    expected, ahead = shared.risk(150, read(new, count=count).cut(72)), np.timedelta64(150, "h")
    with pytest.raises(vd.DataError, match="another unit"):
        shared.risk(150, retimed(new, factor, count=count).cut(72 * factor))
    labelled = retimed(new, factor, count=count, time_unit=unit).cut(72 * factor)
    with pytest.raises(vd.DataError, match="could be in either"):
        shared.risk(150 * factor, labelled)
    xr.testing.assert_allclose(shared.risk(ahead, labelled), expected)
    xr.testing.assert_allclose(shared.risk(150, shared.conform(labelled)), expected)


def test_the_very_ill_another_hospital_and_a_very_long_stay_are_scored(shared, new):
    sd = new.frame.groupby("variable")["value"].std()
    ill = read(new, changed(new, "SpO2", lambda value: value - 20), count=1)
    warmer = read(new, changed(new, "Temp", lambda value: value + sd["Temp"]), count=40)
    for data in (ill, warmer, read(new).cut(8)):
        assert not shared.scores(data)["extrapolated"].any()
    long = retimed(new, 2 * shared.lengths.longest / new.data.domain_length[0], count=1)
    assert shared.scores(long)["extrapolated"].all()
    assert shared.score_table(data=long)["extrapolated"].all()


def test_a_patient_under_close_watch_is_scored_in_the_first_hours(fit, shared, new):
    usual = fit.n_readings / fit.data.domain_length.sum()  # an hour, of both variables

    def watched(minutes):
        time = np.arange(0, 12, minutes / 60)
        frame = pd.DataFrame({"subject": 1, "time": time, "variable": "SpO2", "value": 93.0})
        return read(new, frame.assign(value=93 + np.sin(time)), count=1).cut(12)

    minutes = round(60 / (14 * usual))
    assert np.isfinite(shared.risk(150, watched(minutes))).all()
    with pytest.raises(vd.DataError, match="another unit"):  # as days that are taken for hours
        shared.risk(150, watched(minutes + 0.5))


def test_a_skewed_covariate_may_lie_far_out_but_not_in_another_unit():
    fitted, others = (
        pd.DataFrame({"x": x}) for x in np.random.default_rng(0).lognormal(size=(2, 300))
    )
    coded = code_covariates(fitted, ["x"])
    others.loc[0, "x"] = 15 * fitted["x"].std()
    assert not unlike_covariates(coded, others) and not unlike_covariates(coded, others[:1])
    assert unlike_covariates(coded, 17.1 * others[1:])


def test_a_stay_that_a_column_calls_censored_is_not_taken_for_finished(ending_fit):
    fit, table = ending_fit.thin(8), ending_fit.data.subjects
    outcome = pd.Series(np.arange(len(table)) % 2, table.index, name="y")
    finished = fit.data.select(subjects=fit.ending_codes(fit.data) >= 0)
    result = fit.regress(outcome, data=finished, **QUICK)
    for call in (
        lambda data: fit.regress(outcome, data=data, **QUICK),
        lambda data: vd.report.odds_ratios(fit, outcome, data=data),
        lambda data: vd.report.tercile_rates(fit, outcome, data=data),
        result.predict,
    ):
        with pytest.raises(vd.DataError, match=r"censored.*fit.ending_codes\(data\) >= 0"):
            call(fit.data)
    assert vd.report.odds_ratios(fit, outcome, data=finished)["n"][0] == sum(fit.endings.values())
    subject = table.query("status == 'censored'").index[0]
    as_open = vd.report.score_percentiles(fit, subject, data=fit.data, open_stay=True)
    pd.testing.assert_frame_equal(vd.report.score_percentiles(fit, subject), as_open)


def test_a_failed_check_stays_with_every_result(fit):
    checks = pd.DataFrame({"check": "skew", "variable": fit.variables, "passed": [False, True]})
    poor = vd.Fit(replace(fit._state, checks=checks), 1).thin(8)
    for result in (
        vd.bands(poor.eigenvalues()),
        poor.scores(),
        poor.risk(150, poor.data.select(subjects=[1]).cut(24)),
        poor.score_table(),
        vd.report.odds_ratios(poor, "death"),
        vd.report.score_percentiles(poor, 1),
    ):
        assert result.attrs["failed_checks"] == f"skew ({fit.variables[0]})"
        assert result.attrs["converged"] == fit.converged
    good = vd.Fit(replace(fit._state, checks=checks[1:]), 1)
    assert "failed_checks" not in good.noise_sd().attrs


def test_a_covariate_in_other_units_or_codes_is_refused(shared, new):
    months = new.subjects["age"].mask(new.subjects.index == 3, lambda age: 12 * age)
    for name, values in (("age", months), ("icu", 2 - new.subjects["icu"])):
        running = read(new).cut(72)
        running.subjects[name] = values[:12].to_numpy()
        with pytest.raises(vd.DataError, match=f"covariate '{name}' is as far out"):
            shared.risk(150, running)
    with pytest.raises(vd.DataError, match="covariate 'age'"):
        shared.mean_function(covariates={"age": 780, "icu": 0})
    coded = code_covariates(pd.DataFrame({"sex": [1, 2, 2]}), ["sex"])
    assert list(unlike_covariates(coded, pd.DataFrame({"sex": [0, 1]}))) == ["sex"]
    assert not unlike_covariates(coded, pd.DataFrame({"sex": [2, 1]}))


def test_a_fits_own_subjects_are_never_refused_until_they_are_changed(fit):
    data = fit.data.select()
    data.subjects.loc[1, "age"] = 400
    odd = vd.Fit(replace(fit._state, data=data), 1).thin(4)
    assert np.isfinite(odd.scores(data.select(subjects=[1]))).all()
    data.subjects["age"] *= 12
    with pytest.raises(vd.DataError, match="covariate 'age'"):
        odd.scores(data)


def test_a_table_changed_in_place_is_scored_anew(shared, new):
    data = read(new)
    before = shared.mean_scores(data)
    data.subjects["age"] += 20
    older = read(new, None, new.subjects.assign(age=new.subjects["age"] + 20))
    assert not np.allclose(shared.mean_scores(data), before)
    xr.testing.assert_identical(shared.mean_scores(data), vd.Fit(shared._state).mean_scores(older))


def test_scores_and_curves_of_open_stays_allow_for_their_length(fit, new):
    running = new.data.cut(90)
    scores, final = fit.scores(running), fit.scores(new.data).mean(SAMPLE)
    assert scores["censored"].all() and not final["censored"].any()
    assert cover(scores, final.reset_coords(drop=True)) > 0.85
    taken_as_finished = replace(running, is_open=~running.is_open)
    assert cover(fit.scores(taken_as_finished), final.reset_coords(drop=True)) < 0.8
    at = running.to_frame()[::3]
    assert cover(fit.predict(at, running), new.truth.predict(at).to_numpy()) > 0.85


def test_regressions_and_baselines_refuse_open_stays(fit, new):
    data = replace(new.data, is_open=np.arange(40) < 5)
    finished, result = data.select(subjects=~data.is_open), fit.regress("death", **QUICK)
    for call in (
        result.predict,
        lambda data: fit.regress("sex", data=data, **QUICK).predict(),
        lambda data: vd.baselines.four_step(data).scores(),
    ):
        with pytest.raises(vd.DataError, match=r"open.*subjects=~data.is_open"):
            call(data)
        assert call(finished).sizes["subject"] == 35


def test_row_numbers_are_not_taken_for_ids(new):
    data, table = new.data.select(subjects=range(1, 31)), new.subjects
    for rows in (table, table.drop(index=[0, 35])):
        with pytest.raises(vd.DataError, match="row numbers"):
            column_of(data, rows["age"])
    by_id = table.set_index("subject")["age"]
    for series in (by_id, by_id.rename_axis(None), by_id[:30].rename_axis(None)[::-1]):
        assert column_of(data, series).tolist() == data.subjects["age"].tolist()


def test_what_a_covariate_decides_is_no_outcome(fit):
    table = fit.data.subjects
    for column in ("icu", (1 - table["icu"]).rename("ward"), (table["age"] > 65).rename("old")):
        with pytest.raises(vd.DataError, match="is a covariate of this fit"):
            fit.regress(column)
    assert not fit.explains("death") and not fit.explains("sex")


@pytest.mark.filterwarnings("ignore::bayes_vdmfpca.DataWarning")
def test_a_code_for_unknown_does_not_make_an_outcome_continuous(fit, new):
    table = new.subjects.assign(y=[0, 1, 0, 9, 1] * 8, grade=[0, 1, 2, 3] * 10)
    with pytest.raises(vd.DataError, match=r"3 values.*missing=\{'y'"):
        fit.regress("y", data=read(new, None, table, count=40))
    data = read(new, None, table, count=40, missing={"y": [9]})
    assert Outcome.of(data, "y").binary and np.nanmean(Outcome.of(data, "y").values) == 0.5
    assert not Outcome.of(data, "grade").binary


def test_durations_are_converted_or_refused(shared, new, changing_fit):
    running = read(new).cut(48)
    for three_days in (np.timedelta64(3, "D"), [pd.Timedelta(days=3)]):
        xr.testing.assert_identical(shared.risk(three_days, running), shared.risk(72, running))
    xr.testing.assert_identical(
        shared.eigenvalues(np.timedelta64(10, "D")), shared.eigenvalues(240)
    )
    with pytest.raises(vd.DataError, match="time_unit="):
        changing_fit.eigenvalues(np.timedelta64(3, "D"))


def test_a_time_that_has_passed_is_refused_or_marked(shared, new):
    running = read(new, count=2, open_ends=True)
    early, late = np.sort(running.domain_length)
    for call in (shared.risk, shared.still_in):
        for times in (24, early, [24, late]):
            with pytest.raises(vd.DataError, match="has passed already"):
                call(times, running)
        passed = call(early + 1, running)["passed"].squeeze("time")
        assert passed.values.tolist() == (running.domain_length == late).tolist()


def test_rows_on_the_tables_own_clock_are_refused(shared, new):
    table = new.frame.assign(time=new.frame["time"] - 24)
    ends = new.subjects.assign(domain_length=new.subjects["domain_length"] - 24)
    data, rows = read(new, table, ends, start=-24), table.query("subject == 1 and time > 0")[:5]
    for at in (rows, rows.drop(columns="value"), table[:5]):
        with pytest.raises(vd.DataError, match="table's own clock"):
            shared.predict(at, data)
    expected = shared.predict(new.frame.loc[rows.index], read(new))
    for time in (rows["time"] + 24, pd.to_timedelta(rows["time"] + 24, "h")):
        found = shared.predict_mean(rows.assign(time=time), data)
        np.testing.assert_allclose(found, expected.mean(SAMPLE), rtol=0.02)


def test_fits_with_other_bounds_are_not_compared(fit):
    bounded = replace(fit._state.settings, bounds={"SpO2": (None, 100.0)})
    with pytest.raises(ValueError, match="different bounds"):
        vd.compare({"plain": fit, "bounded": vd.Fit(replace(fit._state, settings=bounded))})


def test_population_results_stay_within_the_fitted_lengths(shared, ward):
    span, plain = shared.lengths, vd.baselines.four_step(ward.data)
    for call in (shared.eigenvalues, shared.mean_function, plain.eigenvalues):
        assert np.isfinite(call([span.shortest, span.longest])).all()
        for length in (2 * span.longest, span.shortest / 2):
            with pytest.raises(vd.DataError, match="outside the fitted range"):
                call(length)


def test_bands_on_risks_hold_what_all_draws_would_give(ending_fit, monkeypatch):
    running = ending_fit.data.select(subjects=range(1, 31)).cut(10)
    risk = ending_fit.risk(25, running)
    monkeypatch.setattr(open_stays, "_WEIGHING_DRAWS", 96)
    exact = ending_fit.risk(25, running)
    assert abs(risk.mean(SAMPLE) - exact.mean(SAMPLE)).mean() < 0.01
    assert 0.85 < cover(risk, exact, 0.9) < 0.95


def test_with_no_endings_a_base_rate_has_its_binomial_error(fit, new):
    blind = vd.Fit(replace(fit._state, trust=0.0), 1)
    risk, lengths = blind.risk(250, read(new, count=1).cut(24)), fit.data.domain_length
    share = np.mean(lengths <= 250)
    assert float(risk.mean()) == pytest.approx(share, abs=0.05)
    assert float(risk.std()) == pytest.approx(np.sqrt(share * (1 - share) / len(lengths)), rel=0.25)


@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 999), st.floats(0.2, 3))
def test_simultaneous_bands_of_probabilities_stay_within_0_and_1(seed, shape):
    values = np.random.default_rng(seed).beta(shape, shape, (2, 100, 12))
    draws = xr.DataArray(values, dims=[*SAMPLE, "time"])
    band = vd.bands(draws, 0.9, simultaneous=True)
    assert band["lower"].min() >= 0 and band["upper"].max() <= 1
    assert ((band["lower"] <= draws) & (draws <= band["upper"])).all("time").mean() >= 0.9


@pytest.mark.parametrize("length", [1.0, 72.0, 1e5 / 7])
def test_stays_of_one_length_end_at_it(length):
    lengths = Lengths.of(np.full(80, length))
    hazard = lengths.hazards(lengths.mass[None]).cumulative(
        length * np.array([0.98, 1]), np.ones(1)
    )
    before, after = np.exp(-hazard.ravel())
    assert before > 0.97 and after < 0.02


def test_a_fit_of_stays_of_one_length_expects_no_longer_one(ward, quick_fit):
    frame = ward.frame.query("time <= 72 and variable == 'Temp'")
    fit = quick_fit(vd.FunctionalData.from_long(frame, start=0, end=72), rank=1, n_basis=6)
    chance = fit.still_in([60, 80], fit.data.select(subjects=range(1, 9)).cut(24)).mean("subject")
    np.testing.assert_allclose(chance, [1, 0], atol=0.03)


def test_the_default_components_hold_90_percent_of_the_reported_variance(fit, changing_fit):
    for one in (fit, changing_fit):
        free = vd.Fit(replace(one._state, settings=replace(one._state.settings, n_components=None)))
        held = free.explained_variance_ratio().mean([*SAMPLE, "domain_length"]).cumsum()
        assert held[-1] > 0.89 or free.n_components == 10
        assert held[-2] < 0.92 or free.n_components == 3


def test_a_result_too_large_for_memory_is_refused_at_once(fit):
    position = np.linspace(0, 1, 10**6)
    for call in (
        lambda: fit.eigenfunctions(np.full(10**4, 200), position),
        lambda: fit.univariate("Temp").covariance(200, position),
    ):
        with pytest.raises(MemoryError, match=r"would take [\d,.]+ GB.*thin"):
            call()


def test_steps_and_failed_checks_are_printed_from_a_population_only_file(ending_fit, tmp_path):
    steps = ending_fit.steps().set_index("step")
    assert steps.loc["tempered risks", "size"] == ending_fit.trust
    poor = ending_fit.thin(8).checks().assign(passed=False)[:1]
    state = replace(ending_fit._state, checks=poor, trust=ending_fit.trust)
    vd.Fit(state, 1).save(tmp_path / "fit.nc", population_only=True)
    loaded = vd.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.steps(), ending_fit.steps())
    assert all(name in repr(loaded) for name in [*steps.index, f"POOR in {poor['check'][0]}"])
