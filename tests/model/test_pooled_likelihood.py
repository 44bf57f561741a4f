"""The pooled likelihood against the exact one, and the rule that refines it or gives it up."""

from dataclasses import replace

import dense_reference as dense
import numpy as np
import pytest

import bayes_vdmfpca as vd
from bayes_vdmfpca._inference import shortcut
from bayes_vdmfpca._inference.laplace import approximation
from bayes_vdmfpca._likelihood.fast.packing import Quadratic, pack
from bayes_vdmfpca._likelihood.pooled import Pool, bin_labels
from bayes_vdmfpca._pilot.problem import prepare

pytestmark = pytest.mark.filterwarnings("ignore::bayes_vdmfpca.ModelWarning")
SAMPLE = ["chain", "draw"]


@pytest.fixture(scope="module")
def case():
    return dense.make_case(copies=(3, 1, 20, 2, 1, 4), n_covariates=1)


def pooled(case, n_bins):
    pool = Pool.at(
        case.structure, case.groups, case.flat, bin_labels(case.structure, case.groups, n_bins)
    )
    return pool.likelihood(case.prior, case.likelihood.slopes, case.coefficients[None])


def test_the_added_quadratic_is_the_dense_one(case):
    rng, size, p = np.random.default_rng(0), len(case.flat), case.structure.n_variables
    first = case.structure.places.mean_surface.min()
    curvature = rng.normal(size=(size, size))
    curvature += curvature.T
    curvature[:first, :-p] = curvature[:-p, :first] = 0.0
    curvature[-p:] = curvature[-p:] / 100  # small enough not to level off
    curvature[:, -p:] = curvature[-p:].T
    centre, slope = case.flat + rng.normal(0, 0.1, size), rng.normal(0, 0.01, size)
    added = Quadratic(centre, slope, curvature[first:-p, first:-p], curvature[-p:], np.zeros(p))
    value, _, gradient = pack(case.structure, case.prior, case.groups, added)(case.coefficients)
    plain, move = case.likelihood(case.coefficients), case.flat - centre
    assert value - plain[0] == pytest.approx(slope @ move - move @ curvature @ move / 2, abs=1e-5)
    np.testing.assert_allclose(gradient - plain[2], slope - curvature @ move, atol=1e-5)


@pytest.mark.parametrize("n_bins", [1, 3, 6])
def test_its_gradient_at_the_reference_is_exact(case, n_bins):
    found, expected = pooled(case, n_bins)(case.coefficients), case.likelihood(case.coefficients)
    np.testing.assert_allclose(found[1], expected[1], atol=1e-6)


@pytest.mark.parametrize("part", ["covariance", "mean"])
def test_with_a_bin_for_each_group_it_is_exact_in_the_mean_and_in_the_covariance(case, part):
    places, step = case.structure.places, np.random.default_rng(1).normal(0, 0.05, len(case.flat))
    of_mean = np.arange(len(step)) >= places.mean_surface.min()
    step[places.log_noise] = 0.0
    moved = replace(
        case,
        prior=replace(case.prior, offset=case.prior.offset + step * (of_mean == (part == "mean"))),
    )
    pool = Pool.at(case.structure, case.groups, case.flat, np.arange(6))
    added = Quadratic(case.flat, 0 * step, pool.of_mean, np.zeros((2, len(step))), np.zeros(2))

    def slope_change(groups, added=None):
        after, before = (pack(case.structure, x.prior, groups, added) for x in (moved, case))
        change = after(case.coefficients)[2] - before(case.coefficients)[2]
        return change[:-2][of_mean[:-2] == (part == "mean")]

    expected = slope_change(case.groups)
    assert np.abs(expected).max() > 0.1
    np.testing.assert_allclose(slope_change(pool.bins, added), expected, atol=2e-3)


@pytest.fixture(scope="module")
def large():
    return vd.simulate.ward(1500, random_seed=2).data


@pytest.fixture(scope="module")
def model():
    return vd.VDMFPCA(2, covariates=["sex"], rank=2, n_basis=8)


def test_a_large_cohort_gets_the_exact_posterior_and_says_how_closely(large, model):
    quick, exact = (model.fit(large, "laplace", draws=100, random_seed=1, exact=x) for x in (0, 1))
    assert 0 < quick.steps().set_index("step")["size"]["pooled likelihood"] < 0.3
    assert "pooled likelihood" not in exact.steps()["step"].tolist()
    for name in ("eigenvalues", "mean_function"):
        found, expected = getattr(quick, name)(), getattr(exact, name)()
        assert (abs(found.mean(SAMPLE) - expected.mean(SAMPLE)) / expected.std(SAMPLE)).max() < 0.3
        np.testing.assert_allclose(found.std(SAMPLE), expected.std(SAMPLE), rtol=0.15)


def test_a_rough_shortcut_is_refined_until_it_is_close_or_given_up(large, model, monkeypatch):
    problem = prepare(large, model._settings)
    fitted, prior = (
        approximation.approximate(problem, shortcut.Shortcut(problem, False)),
        problem.prior,
    )
    draws = approximation.draw(
        prior, fitted, np.random.default_rng(0).normal(size=(40, prior.size))
    )
    monkeypatch.setattr(shortcut, "_FIRST_BINS", 1)
    monkeypatch.setattr(shortcut, "_REFINEMENT", 135)
    own = shortcut.Shortcut(problem, True)

    def verdict(slack=1.0):
        own.near(draws)
        return own.passes(fitted.roots(prior), draws, slack), own.n_bins

    assert [verdict() for _ in range(3)] == [(False, 1), (False, 135), (True, 135)]
    assert [verdict(slack=0.01) for _ in range(2)] == [(False, 135), (False, 0)]
    assert own.near(draws) is own.exact


def test_its_size_does_not_grow_with_the_cohort():
    few, many = (dense.make_case(copies=(1,) * count) for count in (100, 300))
    assert pooled(many, 4).floats.size == pooled(few, 4).floats.size


def test_rounds_on_a_shortcut_that_was_given_up_leave_no_trace(large, model, monkeypatch):
    problem = prepare(large.select(subjects=large.subject_ids[:400]), model._settings)
    monkeypatch.setattr(shortcut, "_MOST_ERROR", 1e-9)
    rough, exact = (shortcut.Shortcut(problem, wanted) for wanted in (True, False))
    assert rough.n_bins
    found, expected = (approximation.approximate(problem, one, 3) for one in (rough, exact))
    np.testing.assert_array_equal(found.mean, expected.mean)
