"""Each step around the model, against a slow reference or a known truth."""

import sys
import threading
from dataclasses import replace

import dense_reference as dense
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_vdmfpca as vd
from bayes_vdmfpca._inference import censored_stays
from bayes_vdmfpca._inference.nuts import density
from bayes_vdmfpca._likelihood.groups import group_subjects
from bayes_vdmfpca._likelihood.influence import excess_distance
from bayes_vdmfpca._likelihood.records import Series
from bayes_vdmfpca._model.scaling import fit_scalings
from bayes_vdmfpca._pilot.problem import prepare

pytestmark = pytest.mark.filterwarnings("ignore::bayes_vdmfpca.DataWarning")
SAMPLE = ["chain", "draw"]


def levels_cohort(levels, noise=0.2, n_readings=10, seed=0):
    rng = np.random.default_rng(seed)
    values = levels[:, None] + rng.normal(0, noise, (len(levels), n_readings))
    return vd.FunctionalData.from_arrays(values, np.linspace(0, 1, n_readings))


def sizes(fit):
    return fit.steps().set_index("step")["size"]


@pytest.mark.parametrize("dof", [1e6, 4])
def test_widening_gives_a_variance_the_standard_error_that_its_kurtosis_implies(quick_fit, dof):
    """Subjects differ in how far they stray, in all ways at once."""
    rng, time = np.random.default_rng(0), np.linspace(0, 1, 20)
    scores = rng.normal(size=(400, 3)) * np.sqrt(rng.gamma(dof / 2, 2 / dof, (400, 1)))
    curves = scores * [1, 0.7, 0.4] @ np.cos(np.pi * np.outer(range(3), time))
    data = vd.FunctionalData.from_arrays(curves + rng.normal(0, 0.2, curves.shape), time)
    found = np.log(quick_fit(data, draws=400, n_components=3).eigenvalues()).std(SAMPLE)
    expected = np.sqrt((stats.kurtosis(scores) + 2) / len(scores))
    assert float(found.mean()) == pytest.approx(expected.mean(), rel=0.12)


def test_excess_distance_is_the_dense_distance_over_its_limit(monkeypatch):
    case = dense.make_case(copies=(1, 2, 1, 3))
    series = replace(case.series, value=case.series.value + 40 * (case.series.subject == 4))
    groups, at = group_subjects(case.structure, series, case.precision), case.parameters
    sd, expected = np.exp(at.log_noise).repeat(case.structure.n_basis), []
    for i, g in enumerate(groups.group_of):
        length, covariates = series.length[i], series.covariates[i]
        mean = (at.mean_surface @ case.structure.axes.features(length, covariates)).ravel()
        trend = (at.mean_trend * np.exp(-at.log_noise)[:, None]).ravel()
        residual = (
            np.exp(-at.log_noise) @ groups.estimates[i] - groups.trend[g] @ trend
        ) * sd - mean
        covariance = case.structure.factors(at, length).covariance() + groups.error[g] * np.outer(
            sd, sd
        )
        expected.append(residual @ np.linalg.solve(covariance, residual) / stats.chi2.isf(1e-4, 12))
    found = excess_distance(case.structure, groups, at)
    np.testing.assert_allclose(found, np.maximum(expected, 1), rtol=1e-5)
    assert found.argmax() == 4


@pytest.fixture(scope="module")
def censored():
    """A subject's level is its log length, so its readings nearly give its length away."""
    rng, n = np.random.default_rng(0), 200
    length = rng.uniform(10, 40, n)
    end = np.minimum(length, np.where(np.arange(n) % 3, np.inf, 9.0))
    times = np.outer(end, np.linspace(0, 1, 8))
    values = (
        np.log(length)[:, None] + rng.normal(0, 0.05, (n, 1)) + rng.normal(0, 0.05, times.shape)
    )
    subjects = pd.DataFrame({"subject": range(n), "cut": end < length})
    frame = pd.DataFrame(
        {"subject": np.arange(n).repeat(8), "time": times.ravel(), "y": values.ravel()}
    )
    data = vd.FunctionalData.from_wide(frame, subjects=subjects)
    first = prepare(data, vd.VDMFPCA(censored="cut")._settings)
    return length, first, censored_stays.settle_futures(first)


def test_settled_futures_follow_the_readings(censored):
    length, first, settled = censored
    own = first.stays.censored
    before, after = (
        np.corrcoef(x.groups.series.length[own], length[own])[0, 1] for x in (first, settled)
    )
    assert abs(before) < 0.3 < 0.8 < after
    assert (settled.groups.series.length[own] > 9).all()


def test_future_slopes_are_the_mean_and_the_spread_of_the_slopes_over_futures(
    censored, monkeypatch
):
    """Where the drawn future is the only one, nothing is missing. Other futures move the slope by
    what the exact likelihood says."""
    from bayes_vdmfpca._likelihood.fast.packing import pack

    problem, rng = censored[2], np.random.default_rng(0)
    structure, series, own = problem.structure, problem.groups.series, problem.stays.censored
    lengths = series.length[own, None] * rng.uniform(1, 1.3, (len(own), 6))
    at, endings = (
        structure.unflatten(problem.prior.parameters(problem.start)),
        np.zeros(lengths.shape, int),
    )

    def slope(length):
        other = series.with_futures(structure.axes, own, length, endings[:, 0])
        groups = group_subjects(structure, other, problem.groups.precision)
        return pack(structure, problem.prior, groups)(problem.start)[2][
            structure.places.mean_surface
        ]

    def given(lengths):
        futures = censored_stays.Futures(lengths, endings, 0 * lengths)
        monkeypatch.setattr(censored_stays, "_draw", lambda *_: futures)
        return censored_stays.future_slopes(problem, at)

    pull, missing = given(lengths)
    expected = np.mean([slope(x) for x in lengths.T], axis=0) - slope(series.length[own])
    np.testing.assert_allclose(pull[structure.places.mean_surface], expected, rtol=1e-3, atol=0.01)
    assert missing.any()
    for part in given(np.tile(series.length[own, None], 6)):
        np.testing.assert_allclose(part, 0, atol=1e-6)


def test_the_compiled_density_lets_other_threads_run(target):
    """Threads are never made to yield here, so the other runs only if the lock is let go."""
    function, point = (
        density.compile_density(target),
        target.coordinates.start(np.random.default_rng(0)),
    )
    go, ran, interval = threading.Event(), [], sys.getswitchinterval()
    other = threading.Thread(target=lambda: go.wait() and ran.append(True))
    other.start()
    sys.setswitchinterval(1000)
    try:
        go.set()
        seen = any(function(point) and ran for _ in range(5000))
    finally:
        sys.setswitchinterval(interval)
        other.join()
    assert seen


@pytest.fixture(scope="module")
def calm(quick_fit):
    return quick_fit(levels_cohort(np.random.default_rng(0).normal(size=100)))


@pytest.mark.parametrize(
    ("ending", "set_aside"),
    [
        pytest.param([0.5, 1.5, 5], [], id="a surge"),
        pytest.param([1, 3, 10], [], id="a large one, with a run-up"),
        pytest.param([0, 0, 10], [10], id="with none"),
        pytest.param([1, 3, 60], [60], id="a slip of the pen"),
        pytest.param([5, 0, 0], [5], id="an artefact"),
        pytest.param([2, 0, 0], [], id="small for its variable"),
        pytest.param([5, 5, 5, 0], [], id="an excursion"),
    ],
)
def test_which_readings_are_wild(calm, ending, set_aside):
    values = np.append(np.random.default_rng(1).normal(0, 0.2, 12), ending)
    record = vd.FunctionalData.from_arrays(values[None], np.linspace(0, 1, len(values)))
    assert calm.outliers(record)["value"].tolist() == set_aside


def test_a_long_record_loses_its_artefacts_and_nothing_else(calm):
    rng = np.random.default_rng(2)
    spoilt = np.append(rng.random(19_999) < 0.01, False)
    values = rng.normal(0, 0.2, len(spoilt)) + spoilt * rng.choice([-6, 6], len(spoilt))
    found = calm.outliers(
        vd.FunctionalData.from_arrays(values[None], np.linspace(0, 1, len(values)))
    )
    np.testing.assert_array_equal(found["value"], values[spoilt])


def test_noise_is_no_less_than_its_rounding_and_cohorts_agree_on_it(quick_fit):
    """Brownian paths with no noise, charted to 0.1."""
    draws = []
    for seed in range(2):
        paths = np.random.default_rng(seed).normal(0, 0.25, (80, 25)).cumsum(axis=1)
        fit = quick_fit(
            vd.FunctionalData.from_arrays((37 + paths).round(1), np.arange(25.0)), draws=200
        )
        draws.append(fit.noise_sd())
        assert 0.1 / np.sqrt(12) - 1e-9 <= draws[-1].min() < draws[-1].mean() < 0.1
    assert abs(draws[0].mean() - draws[1].mean()) < 3 * np.hypot(draws[0].std(), draws[1].std())


def test_steps_count_what_was_done(quick_fit):
    rng = np.random.default_rng(3)
    values = rng.normal(size=(60, 1)) + rng.normal(0, 0.2, (60, 10))
    values[:3, 4] -= 8
    data = vd.FunctionalData.from_arrays(
        values.clip(max=1.5), np.linspace(0, 1, 10), variables=["y"]
    )
    fit = quick_fit(data, bounds={"y": (None, 1.5)})
    assert sizes(fit)["wild readings"] == len(fit.outliers()) == 3
    assert sizes(fit)["censored readings"] == np.sum(values >= 1.5)
    assert "3 of y" in " ".join(fit.steps()["meaning"])
    assert "wild readings" not in sizes(quick_fit(data, outliers=False))


def test_the_laplace_centre_follows_no_seed():
    data = vd.simulate.sparse(40, random_seed=1).data
    one, other = (
        vd.VDMFPCA().fit(data, "laplace", random_seed=s).explained_variance_ratio() for s in (1, 2)
    )
    assert (abs(one.mean(SAMPLE) - other.mean(SAMPLE)) / one.std(SAMPLE)).max() < 0.2


def test_a_short_range_term_does_not_stand_in_for_a_weak_drift_and_then_for_the_level():
    data = vd.simulate.pressures(random_seed=1002).data
    structure = prepare(data, vd.VDMFPCA()._settings).structure
    np.testing.assert_allclose(np.log(structure.pilot.process.ranges), np.log([1.5, 10]), atol=0.6)


def test_a_setting_has_half_the_floor_of_a_slow_curve_on_the_same_grid():
    rng, shape = np.random.default_rng(0), (60, 80)
    curve = rng.normal(50, 20, (60, 1)) + rng.normal(0, 1.5, shape).cumsum(axis=1)
    jumps = rng.integers(-3, 4, shape) * (rng.random(shape) < 0.15)
    arrays = {"curve": (curve / 10).round() * 10, "setting": 50.0 + 10 * jumps.cumsum(axis=1)}
    data = vd.FunctionalData.from_arrays(arrays, np.arange(80.0))
    scalings = dict(zip(data.variables, fit_scalings(data, {}, {}), strict=True))
    expected = np.array([10, 5]) / 12**0.5 / [one.std() for one in arrays.values()]
    np.testing.assert_allclose(Series.of(data, scalings, ()).rounding(), expected, rtol=0.02)
