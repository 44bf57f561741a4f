"""Algebra on lanes against NumPy, and the kernel's memory against what it lays out."""

import numba
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from bayes_vdmfpca._likelihood.fast import workspace
from bayes_vdmfpca._likelihood.fast.lane_algebra import (
    add_image,
    add_rows,
    collect,
    expand,
    multiply,
)
from bayes_vdmfpca._likelihood.fast.lane_views import carve
from bayes_vdmfpca._likelihood.fast.lanes import WIDTH, broadcast

quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)
size, signs = st.integers(1, 7), st.sampled_from([1.0, -1.0])


@numba.njit
def view(array):
    return carve(array.reshape(array.size), array.shape[0], array.shape[1])[0]


@numba.njit
def multiply_inside_a_border(out, left_transposed, right, keep, sign):
    inside = view(out)[1 : len(out) - 1, 1 : out.shape[1] - 1]
    multiply(inside, view(left_transposed).T, view(right), keep, sign)


@numba.njit
def expand_and_collect(out, totals, coefficients, values, weights):
    expand(view(out), coefficients, view(weights))
    collect(view(totals), view(values), view(weights))


@numba.njit
def add_both_products(image, total, matrix, right, left):
    add_image(view(image), view(matrix), view(right))
    add_rows(view(total), view(matrix), view(left))


@numba.njit
def floats_allocated_and_used(sizes, n_parameters, plenty):
    one = (1, 1, 1, 1, 1, 1)
    memory = workspace.carve_fields(workspace.carve_fields(plenty, sizes, one)[1], sizes, one)[1]
    memory = workspace.carve_fields(memory, sizes, workspace.spline_counts(sizes))[1]
    last = workspace.carve_work(memory, sizes)[-1]
    last[last.shape[0] - 1, last.shape[1] - 1] = broadcast(1.0)
    return len(workspace.allocate(sizes, n_parameters)), np.flatnonzero(plenty)[-1] + 1


@quick
@given(rows=size, inner=size, columns=size, keep=st.sampled_from([0.0, 1.0]), sign=signs)
def test_multiply_fills_a_part_of_a_matrix_and_nothing_else(rows, inner, columns, keep, sign):
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(inner, rows, WIDTH)), rng.normal(size=(inner, columns, WIDTH))
    out = rng.normal(size=(rows + 2, columns + 2, WIDTH))
    expected = out.copy()
    expected[1:-1, 1:-1] = keep * out[1:-1, 1:-1] + sign * np.einsum("kil,kjl->ijl", left, right)
    multiply_inside_a_border(out, left, right, keep, sign)
    np.testing.assert_allclose(out, expected, atol=1e-12)


@quick
@given(rows=size, inner=size)
def test_expand_and_collect_are_products_with_plain_matrices(rows, inner):
    rng = np.random.default_rng(0)
    coefficients, before = rng.normal(size=(rows, inner)), rng.normal(size=(rows, inner, WIDTH))
    values, weights = rng.normal(size=(rows, 1, WIDTH)), rng.normal(size=(inner, 1, WIDTH))
    out, totals = np.empty_like(values), before.copy()
    expand_and_collect(out, totals, coefficients, values, weights)
    np.testing.assert_allclose(out[:, 0], coefficients @ weights[:, 0], atol=1e-12)
    np.testing.assert_allclose(totals, before + values * weights[:, 0], atol=1e-12)


@quick
@given(rows=size, columns=size)
def test_products_with_a_column_are_added(rows, columns):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(rows, columns, WIDTH))
    (image, left), (total, right) = (rng.normal(size=(2, n, 1, WIDTH)) for n in (rows, columns))
    expected = (
        image + np.einsum("ikl,kjl->ijl", matrix, right),
        total + np.einsum("kil,kjl->ijl", matrix, left),
    )
    add_both_products(image, total, matrix, right, left)
    np.testing.assert_allclose(image, expected[0], atol=1e-12)
    np.testing.assert_allclose(total, expected[1], atol=1e-12)


@quick
@given(
    ranks=st.lists(st.integers(1, 12), min_size=1, max_size=8),
    counts=st.tuples(*[st.integers(1, 30)] * 8),
)
def test_the_kernel_allocates_all_that_it_lays_out(ranks, counts):
    sizes = workspace.Sizes(len(ranks), *counts, np.cumsum([0, *ranks]))
    n_splines = workspace.spline_counts.py_func(sizes)
    n_parameters = int(np.dot(workspace.field_counts.py_func(sizes), n_splines)) + len(ranks)
    allocated, used = floats_allocated_and_used(sizes, n_parameters, np.zeros(600_000 * WIDTH))
    assert used <= allocated
