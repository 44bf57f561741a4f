"""The hazards' algebra, their draws, and their place in the explicit graph."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import bayes_vdmfpca as vd
from bayes_vdmfpca._likelihood.hazard_draws import HazardPosterior
from bayes_vdmfpca._model import hazards
from bayes_vdmfpca._model.hazards import Exposure, Hazards


def stays(size, rng):
    """Constant hazards of 0.05 and 0.1. The first doubles with each unit of the covariate."""
    x = rng.standard_normal(size)
    times = rng.exponential(1 / np.array([0.05 * 2**x, np.full(size, 0.1), np.full(size, 0.04)]))
    ending = np.where(times.argmin(axis=0) == 2, -1, times.argmin(axis=0))
    return Exposure.of(times.min(axis=0), ending, 2, x[:, None])


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 99), st.floats(0.01, 1.5))
def test_chances_are_those_of_a_fine_integral(seed, share):
    rng = np.random.default_rng(seed)
    exposure, row = stays(50, rng), np.array([1.0, 0.7])
    values = exposure.centre + 0.3 * exposure.prior_sd(0.5) * rng.standard_normal((1, 2, 13))
    model, reached = Hazards(exposure.edges, exposure.splines, values), share * exposure.edges[-1]
    cells, times = model.cells(reached), reached + np.array([0.0, 1.0, 6.0])
    chances = np.exp(model.log_chances(cells, row))[:, 0]
    assert chances.sum() == pytest.approx(1)
    grid = np.linspace(reached, times[-1], 6001)
    step = model.rate((grid[1:] + grid[:-1]) / 2, row)[:, 0] * np.diff(grid)[:, None]
    lasting = np.exp(step.sum(axis=1) / 2 - np.cumsum(step.sum(axis=1)))
    ended = np.vstack([[0, 0], np.cumsum(step * lasting[:, None], axis=0)])[[0, 1000, 6000]]
    found = model.share_ended(cells, times, row)[..., 0] @ chances
    np.testing.assert_allclose(found, ended, atol=0.004)


def test_draws_match_plain_importance_sampling_from_the_prior():
    rng = np.random.default_rng(1)
    exposure = stays(12, rng)
    scales = np.exp(rng.normal(np.log(hazards.SCALE_MEDIAN), hazards.SCALE_SPREAD, (200_000, 1)))
    sd = exposure.prior_sd(0.0) + scales * (exposure.prior_sd(1.0) - exposure.prior_sd(0.0))
    prior = rng.normal(exposure.centre[1], sd)
    with np.errstate(over="ignore", invalid="ignore"):
        weights = special.softmax(np.nan_to_num(exposure.log_likelihood(1, prior), nan=-1e300))
    mean = weights @ prior
    spread = np.sqrt(weights @ (prior - mean) ** 2)
    draws = HazardPosterior(exposure).draw(4000, rng).values[:, 1]
    assert (abs(draws.mean(axis=0) - mean) < 0.15 * spread).all()
    np.testing.assert_allclose(draws.std(axis=0)[[0, 1, -1]], spread[[0, 1, -1]], rtol=0.12)


def test_rates_and_effects_are_recovered():
    rng = np.random.default_rng(2)
    model = HazardPosterior(stays(3000, rng)).draw(200, rng)
    rate = model.rate(np.array([2.0, 8.0]), np.array([1.0, 0.0])).mean(axis=1)
    np.testing.assert_allclose(rate, [[0.05, 0.1]] * 2, rtol=0.15)
    np.testing.assert_allclose(model.values[..., -1].mean(axis=0), [np.log(2), 0], atol=0.08)


@pytest.mark.filterwarnings("ignore::bayes_vdmfpca.ConvergenceWarning")
def test_the_explicit_graph_has_the_same_hazards_and_means():
    data = vd.simulate.endings(45, random_seed=1).data.select(["X1"])
    model = vd.VDMFPCA(ending="status", censored="censored", rank=2)
    graph = model.build(data, explicit=True)
    names = [rv.name for rv in graph.free_RVs]
    wanted = [*graph.free_RVs, graph["hazard_coefficients"], graph["ending_coefficients"]]
    *free, coefficients, before_end = pm.draw(wanted, 600, random_seed=1, mode="FAST_COMPILE")
    scale = free[names.index("hazard_scale")]
    found = (coefficients[..., 2:] / scale[..., None]).std(axis=(0, 1))
    np.testing.assert_allclose(found, hazards.BASIS.walk_sd[2:], rtol=0.1)

    dims = graph.named_vars_to_dims
    trace = {
        n: (("chain", "draw", *dims[n]), x[None, :4]) for n, x in zip(names, free, strict=True)
    }
    fit = model.from_trace(graph, xr.Dataset(trace), widen=False)
    np.testing.assert_allclose(fit._draws.hazards.values, coefficients[:4])
    trend = fit._structure.axes.split_trend(fit._draws.parameters.mean_trend)[1]
    np.testing.assert_allclose(trend, before_end[:4])
