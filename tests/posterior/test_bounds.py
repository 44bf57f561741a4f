"""Readings on a bound, or beyond a detection limit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayes_vdmfpca as vd
from bayes_vdmfpca._likelihood.censoring import truncated_moments
from bayes_vdmfpca._subjects.cohort import Cohort

SAMPLE = ["chain", "draw"]
WINDOW = {"start": 0, "end": "domain_length"}


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(1, 4))
def test_truncated_moments_are_those_of_rejection_sampling(seed, size):
    rng = np.random.default_rng(seed)
    side = rng.choice([-1.0, 1.0], size)
    covariance = (0.6 + 0.4 * np.eye(size)) * np.outer(side, side)
    mean = rng.uniform(-0.7, 0.7, size)
    draws = stats.multivariate_normal(mean, covariance).rvs(100_000, rng).reshape(-1, size)
    kept = draws[(draws * side > 0).all(axis=1)]
    found = truncated_moments(mean, covariance, side)
    np.testing.assert_allclose(found[0], kept.mean(axis=0), atol=0.04)
    np.testing.assert_allclose(found[1], np.atleast_2d(np.cov(kept.T)), atol=0.05)
    assert found[2] == pytest.approx(np.log(len(kept) / len(draws)), abs=0.08)


@pytest.fixture(scope="module")
def limit(changing):
    return round(changing.frame.query("variable == 'X1'")["value"].quantile(0.3), 2)


@pytest.fixture(scope="module")
def low(changing, limit):
    return (changing.frame["variable"] == "X1") & (changing.frame["value"] < limit)


@pytest.fixture(scope="module")
def censored_fit(changing, limit, low, quick_fit):
    table = changing.frame.assign(value=changing.frame["value"].astype(str).mask(low, f"<{limit}"))
    data = vd.FunctionalData.from_long(
        table, subjects=changing.subjects, detection_limits=True, **WINDOW
    )
    return quick_fit(data, draws=50, weights="none")


@pytest.fixture(scope="module")
def floored(changing, limit, low):
    table = changing.frame.assign(value=changing.frame["value"].mask(low, limit))
    return vd.FunctionalData.from_long(table, subjects=changing.subjects, **WINDOW)


@pytest.fixture(scope="module")
def bounded_fit(floored, limit, quick_fit):
    return quick_fit(floored, draws=20, bounds={"X1": (limit, None)})


def test_limits_give_the_fit_of_the_uncensored_readings(changing, changing_fit, censored_fit):
    sd = changing.frame.query("variable == 'X1'")["value"].std()
    fits = changing_fit, censored_fit
    whole, censored = (fit.mean_function().sel(variable="X1").mean().item() for fit in fits)
    assert abs(censored - whole) < 0.05 * sd
    whole, censored = (fit.univariate("X1", 1).eigenvalues([55]).mean().item() for fit in fits)
    assert censored == pytest.approx(whole, rel=0.15)


def test_bands_cover_the_curves_below_the_limit(changing, censored_fit, limit):
    at = changing.frame.query("variable == 'X1'")
    truth, band = changing.truth.predict(at).values, vd.bands(censored_fit.predict(at), 0.9)
    held = (band["lower"].values <= truth) & (truth <= band["upper"].values)
    assert 0.8 < held[truth < limit].mean() < 0.97


def test_the_summary_warns_of_many_limits(changing_fit, censored_fit):
    assert "30% of X1 is beyond a detection limit" in censored_fit.summary()
    assert "detection limit" not in changing_fit.summary()


def test_every_result_stays_inside_the_bounds(bounded_fit, floored, limit, tmp_path):
    bounded_fit.save(tmp_path / "fit.nc", population_only=True)
    few = floored.select(subjects=floored.subject_ids[:12])
    at = few.to_frame().query("variable == 'X1'")
    for fit in (bounded_fit, vd.load(tmp_path / "fit.nc")):
        assert fit.settings["bounds"] == {"X1": (limit, None)}
        assert fit.reconstruct(few).sel(variable="X1").min() == limit
        assert fit.predict(at, few, noise=True).min() == limit
        assert fit.mean_function().sel(variable="X1").min() >= limit
    ahead = at[:1].assign(time=12.0)
    running = few.select(subjects=list(ahead["subject"])).cut(8)
    assert bounded_fit.forecast(ahead, running, noise=True).min() >= limit


def test_checks_ask_for_a_bound_and_pass_with_it(floored, bounded_fit, quick_fit):
    fit = quick_fit(floored)
    failed = fit.checks().query("not passed").set_index(["check", "variable"])["advice"]
    assert "bounds={'X1'" in failed["piled on a bound", "X1"]
    assert "POOR in" in fit.summary()
    assert "X1" in [text.get_text() for text in vd.plot.checks(fit).texts]
    assert bounded_fit.checks()["passed"].all()


def test_kept_censored_readings_follow_their_subjects(bounded_fit, floored):
    structure, rows = bounded_fit._structure, np.arange(floored.n_subjects - 1, 0, -3)
    plain = Cohort.of(structure, floored)
    found, expected = (
        one.take(rows).readings(structure) for one in (plain.with_screening(structure), plain)
    )
    assert any(one.doubt.size for one in expected)
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours.value, theirs.value, atol=1e-8)


def test_readings_on_a_bound_are_no_surprise(bounded_fit, limit):
    residuals = bounded_fit.residuals().query("variable == 'X1' and value == @limit")["residual"]
    assert len(residuals) > 20
    assert np.mean(residuals.abs() < 1.96) > 0.8


def test_a_reading_outside_its_bounds_is_named(changing):
    first = changing.frame.query("variable == 'X2' and value > 1").iloc[0]
    with pytest.raises(vd.DataError, match=f"{first['value']:g} for subject '{first['subject']}'"):
        vd.VDMFPCA(bounds={"X2": (None, 1)}).check(changing.data)


@pytest.mark.parametrize("bounds", [(1, 1), (2, 1), 5, (0, "a"), (np.nan, 1), (0, 1, 2)])
def test_bad_bounds_are_refused(bounds):
    with pytest.raises(ValueError, match="The bounds of 'X1'"):
        vd.VDMFPCA(bounds={"X1": bounds})
