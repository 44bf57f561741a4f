"""Pointwise and simultaneous bands."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayes_vdmfpca as vd

SAMPLE = ["chain", "draw"]


def normal_draws(n_draws=4000, seed=0):
    values = np.random.default_rng(seed).normal(size=(2, n_draws, 3, 10))
    return xr.DataArray(values, dims=[*SAMPLE, "domain_length", "position"])


def inside(draws, band):
    return (band["lower"] <= draws) & (draws <= band["upper"])


def test_pointwise_band_holds_the_mean_and_quantiles():
    draws = np.exp(normal_draws(50))
    band = vd.bands(draws, 0.8)
    assert band["mean"].dims == ("domain_length", "position")
    assert band.attrs["ci_prob"] == 0.8
    np.testing.assert_allclose(band["mean"], draws.mean(SAMPLE))
    np.testing.assert_allclose([band["lower"], band["upper"]], draws.quantile([0.1, 0.9], SAMPLE))


@pytest.mark.parametrize(
    ("simultaneous", "size"),
    [(True, 10), ("domain_length", 3), (["domain_length", "position"], 30)],
)
def test_simultaneous_band_of_independent_normals_is_sidaks(simultaneous, size):
    band = vd.bands(normal_draws(), 0.9, simultaneous)
    expected = stats.norm.ppf((1 + 0.9 ** (1 / size)) / 2)
    assert (band["upper"] - band["lower"]).mean() / 2 == pytest.approx(expected, rel=0.02)


@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(st.floats(0.5, 0.99), st.floats(0.1, 3.0), st.integers(0, 1000))
def test_simultaneous_band_holds_whole_curves_and_the_pointwise_band(ci_prob, skew, seed):
    draws = np.exp(skew * normal_draws(100, seed).cumsum("position") / 3)
    joint, pointwise = vd.bands(draws, ci_prob, True), vd.bands(draws, ci_prob)
    assert abs(inside(draws, joint).all("position").mean(SAMPLE) - ci_prob).max() < 0.011
    assert (joint["lower"] <= pointwise["lower"] + 1e-12).all()
    assert (joint["upper"] >= pointwise["upper"] - 1e-12).all()


def test_a_point_that_never_moves_gets_a_band_of_no_width():
    draws = normal_draws(50)
    draws[..., 0] = 2.0
    band = vd.bands(draws, simultaneous=True).to_dataarray()
    assert (band[..., 0] == 2).all()
    assert np.isfinite(band).all()


@pytest.mark.parametrize("simultaneous", [False, True])
def test_lazy_draws_give_lazy_and_equal_bands(simultaneous):
    draws = normal_draws(50)
    lazy = vd.bands(draws.chunk(draw=20, domain_length=1, position=4), 0.9, simultaneous)
    assert lazy["lower"].chunks is not None
    xr.testing.assert_allclose(lazy.compute(), vd.bands(draws, 0.9, simultaneous))


@pytest.mark.parametrize("simultaneous", [False, True])
def test_curve_bands_are_the_bands_of_the_curves(ward_fit, few, simultaneous):
    expected = vd.bands(ward_fit.reconstruct(few), 0.8, simultaneous)
    band = ward_fit.curve_bands(few, ci_prob=0.8, simultaneous=simultaneous)
    xr.testing.assert_allclose(band, expected)
    assert band.attrs == expected.attrs


def test_bands_keep_the_flags(ward_fit):
    functions = ward_fit.eigenfunctions()
    assert vd.bands(functions)["separated"].equals(functions["separated"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((normal_draws(5), 95), "ci_prob must be between 0 and 1"),
        ((normal_draws(5).mean("draw"),), "dimensions chain and draw"),
        ((np.zeros((2, 5)),), "must be a DataArray"),
        ((normal_draws(5), 0.9, "time"), r"names \['time'\]"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        vd.bands(*arguments)
