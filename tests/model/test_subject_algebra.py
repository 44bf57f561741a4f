"""One subject's density and conditional draws against dense Gaussian algebra."""

from dataclasses import replace

import dense_reference as dense
import numpy as np
import pytest
from scipy import linalg

from bayes_vdmfpca._components.draws import AtLength, Draws
from bayes_vdmfpca._model.scaling import Scaling
from bayes_vdmfpca._model.stationary import Stationary
from bayes_vdmfpca._subjects.cohort import Cohort
from bayes_vdmfpca._subjects.curves import Subject
from bayes_vdmfpca._subjects.replicates import replicate

N_DRAWS = 20_000
GRID = dense.midpoints(300)
EMPTY = 4  # the subject with no readings
UNRELATED = Stationary.independent(np.array([0.0, 0.7]), np.array([1.0, 3.0]))
MODELS = {
    "two terms": {},
    "three variables": {"ranks": (3, 1, 2), "ranges": (4.0,)},
    "no terms": {"ranges": ()},
    "fixed terms": {"process": UNRELATED, "sampled_terms": False},
}
each_model = pytest.mark.parametrize("sizes", MODELS.values(), ids=MODELS)


def screened_case(**sizes):
    """A case whose noise levels are those that screening gives, and its subjects' readings."""
    case = dense.make_case(n_covariates=1, **sizes)
    readings = cohort_of(case).readings(case.structure)
    case.precision = np.array([own.precision for own in readings])
    return case, readings


def cohort_of(case):
    return Cohort(case.series, np.array(case.subjects), case.series.length)


def subject_of(case, readings, i, flat):
    at = AtLength(case.structure, case.structure.unflatten(flat), case.series.length[i])
    return Subject(at, readings, case.series.covariates[i], (1, i))


def term_scale(case, i):
    pilot = case.structure.pilot
    share = pilot.screening.level_share
    return np.sqrt(1 - share + share / (case.precision[i] * pilot.level_variance))


def on_curves(variable, time):
    return variable, time, np.full(len(time), dense.NO_NOISE)


def conditional(case, i, query):
    """Mean and covariance of the curves' spline coefficients, then of the `query` points.

    The coefficients are integrals of the curves, which are taken on a fine grid.
    """
    structure, length, p = case.structure, case.series.length[i], case.structure.n_variables
    grid = on_curves(np.arange(p).repeat(len(GRID)), np.tile(GRID * length, p))
    points = [np.concatenate(parts) for parts in zip(grid, query, case.points(i), strict=True)]
    level = case.precision[i] ** -0.5
    joint = dense.covariance_at(
        structure, case.parameters, length, level, points, term_scale(case, i)
    )
    mean = dense.mean_at(case, case.parameters, i, *points[:2])
    mean[: p * len(GRID)] = 0.0
    integrals = [structure.axes.position(GRID).T / len(GRID)] * p
    weights = linalg.block_diag(*integrals, np.eye(len(mean) - p * len(GRID)))
    mean, joint, n = (
        weights @ mean,
        weights @ joint @ weights.T,
        p * structure.n_basis + len(query[0]),
    )
    gain = np.linalg.solve(joint[n:, n:], joint[n:, :n]).T
    return mean[:n] + gain @ (case.readings(i) - mean[n:]), joint[:n, :n] - gain @ joint[n:, :n]


def assert_sample_of(draws, mean, covariance):
    """Every sample moment is within five standard errors."""
    variance = np.diag(covariance)
    assert np.abs((draws.mean(axis=0) - mean) / np.sqrt(variance / len(draws))).max() < 5
    error = np.sqrt((np.outer(variance, variance) + covariance**2) / len(draws))
    assert np.abs((np.cov(draws.T) - covariance) / error).max() < 5


@each_model
def test_log_likelihood_is_the_dense_density(sizes):
    case, readings = screened_case(**sizes)
    for i in case.subjects:
        value = subject_of(case, readings[i], i, case.flat[None]).log_likelihood()[0]
        expected = dense.log_density(case, case.parameters, i, term_scale(case, i))
        assert value == pytest.approx(expected, abs=1e-5)


def test_with_noise_levels_it_differs_from_the_dense_density_by_a_constant():
    case, readings = screened_case(level_dof=5.0)
    assert np.ptp(case.precision) > 0.3
    flat = case.flat + np.random.default_rng(0).normal(0, 0.1, (3, len(case.flat)))
    for i in case.subjects:
        draws = map(case.structure.unflatten, flat)
        expected = [dense.log_density(case, one, i, term_scale(case, i)) for one in draws]
        assert np.ptp(subject_of(case, readings[i], i, flat).log_likelihood() - expected) < 1e-5


@pytest.mark.parametrize(
    "scaling",
    [Scaling("none", 0, 1, 3, 2), Scaling("log", 0, 1, 1, 0.5), Scaling("logit", 50, 101, 1, 0.7)],
    ids=lambda scaling: scaling.transform,
)
def test_log_likelihood_is_in_the_users_units(scaling):
    case, _ = screened_case(ranks=(2,), ranges=())
    variable = replace(case.structure.variables[0], scaling=scaling)
    readings = cohort_of(case).readings(replace(case.structure, variables=(variable,)))[0]
    values = case.readings(0)
    np.testing.assert_allclose(scaling.to_model(scaling.to_user(values)), values, atol=1e-10)
    slopes = (scaling.to_user(values + 1e-5) - scaling.to_user(values - 1e-5)) / 2e-5
    expected = dense.log_density(case, case.parameters, 0) - np.log(slopes).sum()
    value = subject_of(case, readings, 0, case.flat[None]).log_likelihood()[0]
    assert value == pytest.approx(expected, abs=1e-6)


def known_levels(case, readings, i):
    known = replace(readings[i], dof=np.full(case.structure.n_variables, np.inf))
    return subject_of(case, known, i, np.tile(case.flat, (N_DRAWS, 1)))


def query_for(case, i):
    """Every variable: at both ends, inside out of order, and at some times with readings."""
    seen, p = np.unique(case.points(i)[1])[:5], case.structure.n_variables
    time = np.append(np.array([1.0, 0.0, 0.32, 0.3]) * case.series.length[i], seen)
    return np.tile(np.arange(p), len(time)), time.repeat(p)


@each_model
@pytest.mark.parametrize("i", [0, 2, EMPTY], ids=["nine times", "one time", "no reading"])
def test_curves_have_the_conditional_mean_and_covariance(sizes, i):
    case, readings = screened_case(level_dof=5.0, **sizes)
    subject, query = known_levels(case, readings, i), query_for(case, i)
    mean, covariance = conditional(case, i, on_curves(*query))
    draws = np.hstack([subject.deviation().reshape(N_DRAWS, -1), subject.curves(*query)])
    assert_sample_of(draws, mean, covariance)
    exact = subject_of(case, readings[i], i, case.flat[None]).expected_curves(*query)[0]
    np.testing.assert_allclose(exact, mean[-len(exact) :], atol=1e-5)


@each_model
def test_new_readings_share_the_noise_of_an_occasion_that_lacks_their_variable(sizes):
    case, readings = screened_case(level_dof=5.0, **sizes)
    (variable, time), seen = query_for(case, 0), case.points(0)
    occasion, n_joined = [], 0
    for j, t in zip(variable, time, strict=True):
        joins = t in seen[1] and j not in seen[0][seen[1] == t]
        occasion.append(seen[2][seen[1] == t][0] if joins else 100 + time.tolist().index(t))
        n_joined += joins
    assert 0 < n_joined < len(time)
    mean, covariance = conditional(case, 0, (variable, time, np.array(occasion)))
    draws, own = known_levels(case, readings, 0).curves(variable, time, noise=True), -len(time)
    assert_sample_of(draws, mean[own:], covariance[own:, own:])


@each_model
def test_decomposed_covariance_is_that_of_an_average_subject_with_no_readings(sizes):
    case, _ = screened_case(**sizes)
    case.precision[EMPTY], p = 1 / case.structure.pilot.level_variance, case.structure.n_variables
    parameters, size = case.structure.unflatten(case.flat[None]), case.structure.n_basis
    at = AtLength(case.structure, parameters, case.series.length[EMPTY])
    grid = on_curves(np.arange(p).repeat(150), np.tile(dense.midpoints(150) * at.length, p))
    _, joint = conditional(case, EMPTY, grid)
    expected = joint[: p * size, : p * size]
    np.testing.assert_allclose(at.covariance(range(p))[0], expected, atol=3e-3)
    np.testing.assert_allclose(at.covariance(range(1, p))[0], expected[size:, size:], atol=3e-3)
    pointwise = np.diag(joint)[p * size :].reshape(p, -1)
    np.testing.assert_allclose(at.variance()[0], pointwise.mean(axis=1), rtol=5e-3)


@each_model
def test_replicated_readings_have_the_marginal_distribution(sizes):
    case, _ = screened_case(copies=(1,), **sizes)
    coefficients = np.tile(case.coefficients, (1, N_DRAWS, 1))
    draws = Draws(case.structure, case.prior, coefficients, np.empty(0), 0)
    values = np.hstack(replicate(draws, cohort_of(case), np.random.default_rng(0)))
    mean, covariance = dense.moments(case, case.parameters, 0, term_scale(case, 0))
    order = np.argsort(case.series.variable, kind="stable")
    assert_sample_of(values, mean[order], covariance[np.ix_(order, order)])
