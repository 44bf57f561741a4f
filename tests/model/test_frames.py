"""The frame of a Cholesky factor, and the direction in which its columns slide."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayes_vdmfpca._model.shapes import shift_shape
from bayes_vdmfpca._model.splines import quadrature, spline_basis
from bayes_vdmfpca._pilot.frames import pivoted_factor

BASIS = spline_basis(32)


def wave(cycles, phase=0.0):
    nodes, weights = quadrature(64)
    return (weights * np.sqrt(2) * np.sin(2 * np.pi * cycles * nodes + phase)) @ BASIS(nodes)


def turning():
    """Two sines that become cosines, and are sines at most lengths."""
    phases = np.append(np.zeros(30), np.linspace(0, np.pi / 2, 20))
    return np.array([np.column_stack([wave(1, p), 0.7 * wave(2, p)]) for p in phases])


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 2**31), st.integers(1, 5), st.booleans())
def test_factor_is_lower_trapezoidal_and_keeps_the_covariance(seed, n_fitted, spare):
    rng = np.random.default_rng(seed)
    level, change = rng.normal(size=(2, BASIS.size, n_fitted + spare))
    loadings = level + np.linspace(-0.5, 0.5, 7)[:, None, None] * change
    frame, factor = pivoted_factor(BASIS, loadings, n_fitted)
    np.testing.assert_allclose(frame.T @ frame, np.eye(n_fitted + spare), atol=1e-12)
    np.testing.assert_allclose(np.triu(frame.T @ factor, 1), 0, atol=1e-9)
    assert (np.diagonal(frame.T @ factor, axis1=1, axis2=2) > 0).all()
    np.testing.assert_allclose(factor @ factor.mT, loadings @ loadings.mT, atol=1e-4)


def test_pivots_lie_between_the_ends_of_a_turn():
    loadings = turning()
    frame, _ = pivoted_factor(BASIS, loadings, 2)
    cosines = np.einsum("bk,nbk->nk", frame, loadings) / np.linalg.norm(loadings, axis=1)
    assert np.abs(cosines).min() > 0.4  # the commonest direction would give 0


def test_a_spare_column_leaves_the_other_pivots_alone():
    loadings = turning()
    spare = np.broadcast_to(wave(1, np.pi / 2)[:, None], (len(loadings), BASIS.size, 1))
    widened, _ = pivoted_factor(BASIS, np.concatenate([loadings, spare], axis=2), 2)
    np.testing.assert_allclose(widened[:, :2], pivoted_factor(BASIS, loadings, 2)[0], atol=1e-12)


@pytest.mark.parametrize("error", [0.0, 0.08])
def test_a_sine_slides_toward_its_cosine_despite_a_rough_error(error):
    pivot = wave(1) + error * wave(9)
    slide = shift_shape(BASIS, pivot[:, None] / np.linalg.norm(pivot))[:, 0]
    assert abs(slide @ wave(1, np.pi / 2)) > 0.97
