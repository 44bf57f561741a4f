"""One subject's density and conditional draws against dense Gaussian algebra."""

from dataclasses import replace

import dense_reference as dense
import numpy as np
import pytest
from scipy import linalg

from bayes_vdmfpca._model.scaling import Scaling
from bayes_vdmfpca._posterior.cohort import Cohort
from bayes_vdmfpca._posterior.draws import AtLength, Draws
from bayes_vdmfpca._posterior.replicates import replicate
from bayes_vdmfpca._posterior.subject import Subject

N_DRAWS = 20_000
GRID = dense.midpoints(600)


def screened_case(**sizes):
    """A case whose noise levels are those that screening gives, and its records."""
    case = dense.make_case(n_covariates=1, **sizes)
    records = cohort_of(case).records(case.structure)
    case.precision = list(np.transpose([[one.precision for one in own] for own in records]))
    return case, records


def cohort_of(case):
    return Cohort(tuple(case.series), np.array(case.subjects))


def subject_of(case, records, i, flat):
    at = AtLength(case.structure, case.structure.unflatten(flat), case.series[0].length[i])
    return Subject(at, records, case.series[0].covariates[i], (1, i))


def conditional(case, i, query):
    """Mean and covariance of all spline coefficients, then of each variable's curve at `query`.

    Each variable's part is a linear map of its smooth coefficients and of its short-range path at
    the readings, at `query` and on a fine grid.
    """
    structure, parameters, length = case.structure, case.parameters, case.series[0].length[i]
    basis = structure.axes.position
    smooth, rough, means, kind = [], [], [], []
    for j, (series, variable) in enumerate(zip(case.series, structure.variables, strict=True)):
        seen, (share, reach) = series.time[series.record(i)], variable.pilot.short_range
        time = np.concatenate([query, seen])
        smooth.append(np.vstack([np.eye(basis.size), basis(time / length)]))
        weights = linalg.block_diag(basis(GRID).T / len(GRID), np.eye(len(time)))
        nodes = np.concatenate([GRID * length, time])
        is_reading = np.arange(len(weights)) >= basis.size + len(query)
        path = share * weights @ dense.exponential(nodes, nodes, reach) @ weights.T
        variance = np.exp(2 * parameters.log_noise[j]) / case.precision[j][i]
        rough.append(variance * (path + (1 - share) * np.diag(is_reading)))
        means.append(np.append(np.zeros(basis.size), dense.mean_at(case, parameters, i, j, time)))
        kind.append(np.repeat([0, 1, 2], [basis.size, len(query), len(seen)]))
    design, mean, kind = linalg.block_diag(*smooth), np.concatenate(means), np.concatenate(kind)
    joint = design @ dense.smooth_covariance(structure, parameters, length) @ design.T
    joint += linalg.block_diag(*rough)
    wanted, seen = np.append(np.flatnonzero(kind == 0), np.flatnonzero(kind == 1)), kind == 2
    cross = joint[np.ix_(seen, wanted)]
    gain = np.linalg.solve(joint[np.ix_(seen, seen)], cross).T
    return (
        mean[wanted] + gain @ (dense.readings(case, i) - mean[seen]),
        joint[np.ix_(wanted, wanted)] - gain @ cross,
    )


def assert_sample_of(draws, mean, covariance):
    """Every sample moment is within five standard errors."""
    variance = np.diag(covariance)
    assert np.abs((draws.mean(axis=0) - mean) / np.sqrt(variance / len(draws))).max() < 5
    error = np.sqrt((np.outer(variance, variance) + covariance**2) / len(draws))
    assert np.abs((np.cov(draws.T) - covariance) / error).max() < 5


@pytest.mark.parametrize(
    "sizes",
    [{"ranks": (2,), "shares": (0.5,)}, {}, {"ranks": (3, 1, 2), "shares": (0.0, 0.3, 0.9)}],
)
def test_log_likelihood_is_the_dense_density(sizes):
    case, records = screened_case(**sizes)
    for i in case.subjects:
        value = subject_of(case, records[i], i, case.flat[None]).log_likelihood()[0]
        assert value == pytest.approx(dense.log_density(case, case.parameters, i), abs=1e-7)


def test_with_noise_levels_it_differs_from_the_dense_density_by_a_constant():
    case, records = screened_case(level_dof=5.0)
    assert np.ptp(case.precision) > 0.3
    flat = case.flat + np.random.default_rng(0).normal(0, 0.1, (3, len(case.flat)))
    for i in case.subjects:
        expected = [dense.log_density(case, case.structure.unflatten(row), i) for row in flat]
        assert np.ptp(subject_of(case, records[i], i, flat).log_likelihood() - expected) < 1e-7


@pytest.mark.parametrize(
    "scaling",
    [Scaling("none", 0, 1, 3, 2), Scaling("log", 0, 1, 1, 0.5), Scaling("logit", 50, 101, 1, 0.7)],
    ids=lambda scaling: scaling.transform,
)
def test_log_likelihood_is_in_the_users_units(scaling):
    case = dense.make_case((2,), (0.0,))
    case.precision = [np.ones(9)]
    variable = replace(case.structure.variables[0], scaling=scaling)
    records = cohort_of(case).records(replace(case.structure, variables=(variable,)))[0]
    values = dense.readings(case, 0)
    np.testing.assert_allclose(scaling.to_model(scaling.to_user(values)), values, atol=1e-10)
    slopes = (scaling.to_user(values + 1e-5) - scaling.to_user(values - 1e-5)) / 2e-5
    expected = dense.log_density(case, case.parameters, 0) - np.log(slopes).sum()
    value = subject_of(case, records, 0, case.flat[None]).log_likelihood()[0]
    assert value == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("i", [0, 1, 3, 4, 6], ids=["9+3", "0+9", "14+1", "3+14", "0+0"])
def test_draws_have_the_conditional_mean_and_covariance(i):
    case, records = screened_case(shares=(0.0, 0.7), level_dof=5.0)
    seen = case.series[1].time[case.series[1].record(i)]
    query = np.append(np.array([1.0, 0.0, 0.3, 0.32, 0.7]) * case.series[0].length[i], seen[:1])
    known_levels = [replace(record, dof=np.inf) for record in records[i]]
    subject = subject_of(case, known_levels, i, np.tile(case.flat, (N_DRAWS, 1)))
    curves = [subject.curve(j, query) for j in range(2)]
    mean, covariance = conditional(case, i, query)
    draws = np.hstack([subject.deviation().reshape(N_DRAWS, -1), *curves])
    assert_sample_of(draws, mean, covariance)

    exact = np.concatenate([subject.expected_curve(j, query)[0] for j in range(2)])
    np.testing.assert_allclose(exact, mean[-len(exact) :], atol=1e-8)
    for j, share in enumerate((0.0, 0.7)):
        variance = (1 - share) * np.exp(2 * case.parameters.log_noise[j]) / case.precision[j][i]
        noise = subject.curve(j, query, noise=True) - curves[j]
        assert_sample_of(noise, 0.0, variance * np.eye(len(query)))


def test_decomposed_covariance_is_that_of_a_subject_with_no_readings():
    case, _ = screened_case(ranks=(2, 1, 2), shares=(0.0, 0.7, 0.2))
    parameters = case.structure.unflatten(case.flat[None])
    at = AtLength(case.structure, parameters, case.series[0].length[6])
    np.testing.assert_allclose(
        at.covariance(range(3))[0], conditional(case, 6, np.empty(0))[1], atol=1e-4
    )
    pointwise = np.diag(conditional(case, 6, dense.midpoints(150) * at.length)[1])[18:]
    np.testing.assert_allclose(at.variance()[0], pointwise.reshape(3, -1).mean(axis=1), rtol=5e-3)


def test_replicated_readings_have_the_marginal_distribution():
    case, _ = screened_case(copies=(1,))
    coefficients = np.tile(case.coefficients, (1, N_DRAWS, 1))
    draws = Draws(case.structure, case.prior, coefficients, np.empty(0), 0)
    values = np.hstack(replicate(draws, cohort_of(case), np.random.default_rng(0)))
    assert_sample_of(values, *dense.moments(case, case.parameters, 0))
