"""The recursions for the short-range term against dense matrices."""

import dense_reference as dense
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayes_vdmfpca._model.short_range import Projector, colour, finish_solve, whiten, whitened_grams
from bayes_vdmfpca._model.splines import spline_basis
from bayes_vdmfpca._posterior.paths import kernel_product

quick = settings(max_examples=40, derandomize=True, deadline=None, database=None)
reaches = st.floats(0.01, 500.0)


def times(least=1):
    """Sorted, and on a coarse grid so that ties are common."""
    ticks = st.lists(st.integers(0, 30), min_size=least, max_size=15)
    return ticks.map(lambda values: np.sort(values) * 0.7)


def columns_for(time):
    return np.random.default_rng(len(time)).normal(size=(len(time), 3))


@quick
@given(times(), st.floats(0.0, 0.98), reaches)
def test_whitening_and_solving_match_the_cholesky_factor(time, share, reach):
    columns, covariance = columns_for(time), dense.noise_correlation(time, share, reach)
    white, log_determinant = whiten(columns, time, share, reach)
    solved, diagonal = finish_solve(white, time, share, reach)
    np.testing.assert_allclose(np.linalg.cholesky(covariance) @ white, columns, atol=1e-10)
    assert log_determinant == pytest.approx(np.linalg.slogdet(covariance)[1], abs=1e-10)
    np.testing.assert_allclose(covariance @ solved, columns, atol=1e-10)
    np.testing.assert_allclose(diagonal, np.diag(np.linalg.inv(covariance)), rtol=1e-10)


@quick
@given(times(), reaches)
def test_coloured_paths_have_the_exponential_covariance(time, reach):
    root = colour(np.eye(len(time)), time, reach)
    np.testing.assert_allclose(root @ root.T, dense.exponential(time, time, reach), atol=1e-12)


@quick
@given(times(0), times(0), reaches)
def test_kernel_product_is_the_dense_product(target, source, reach):
    weights = columns_for(source)
    expected = dense.exponential(target, source, reach) @ weights
    np.testing.assert_allclose(kernel_product(target, source, weights, reach), expected, atol=1e-12)


def test_grams_restart_with_each_record():
    time, offsets = np.array([0.0, 1.0, 1.0, 4.0, 0.5, 2.0, 3.0]), np.array([0, 4, 4, 6, 7])
    columns = columns_for(time)
    grams, log_determinants = whitened_grams(columns, time, offsets, 0.7, 2.0)
    for i, own in enumerate(np.split(np.arange(7), offsets[1:-1])):
        covariance = dense.noise_correlation(time[own], 0.7, 2.0)
        expected = columns[own].T @ np.linalg.solve(covariance, columns[own])
        np.testing.assert_allclose(grams[i], expected, atol=1e-12)
        assert log_determinants[i] == pytest.approx(np.linalg.slogdet(covariance)[1])


@pytest.mark.parametrize("rate", [0.05, 3.0, 40.0])
def test_projector_matches_quadrature(rate):
    basis, grid = spline_basis(8), dense.midpoints(1500)
    position, weighted = np.array([0.0, 0.123, 0.5, 0.999, 1.0, 1.2]), basis(grid) / len(grid)
    within, cross = Projector(basis).covariances(rate, position)
    expected = weighted.T @ dense.exponential(grid, grid, 1 / rate) @ weighted
    np.testing.assert_allclose(within, expected, atol=2e-3 * expected.max())
    expected = dense.exponential(position, grid, 1 / rate) @ weighted
    np.testing.assert_allclose(cross, expected, atol=5e-3 * expected.max())


@pytest.mark.parametrize("rate", [1e-3, 1.0, 300.0, 1e5])
def test_path_and_coefficients_have_a_valid_joint_covariance(rate):
    position = np.linspace(0, 1, 200)
    within, cross = Projector(spline_basis(12)).covariances(rate, position)
    joint = np.block([[within, cross.T], [cross, dense.exponential(position, position, 1 / rate)]])
    assert np.linalg.eigvalsh(joint).min() > -1e-9
