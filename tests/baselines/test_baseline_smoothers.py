"""The smoothers' sums and banded algebra, against explicit design matrices."""

import itertools
import tracemalloc

import numpy as np
import pytest
from scipy.interpolate import BSpline

from bayes_vdmfpca._components.alignment import flipped, follow, rotated
from bayes_vdmfpca._model.splines import b_splines, difference_penalty
from bayes_vdmfpca.baselines._covariance import LENGTH_SPLINES, covariance_equations
from bayes_vdmfpca.baselines._lengths import LengthAxis
from bayes_vdmfpca.baselines._mean import mean_equations
from bayes_vdmfpca.baselines._records import Records
from bayes_vdmfpca.baselines._smoothing import folds_by_length, smooth_columns


def bsplines(x, size):
    knots = np.arange(-3, size + 1) / (size - 3)
    return BSpline.design_matrix(x, knots, 3, extrapolate=True).toarray()


def random_records(counts, fixed=False):
    rng = np.random.default_rng(0)
    length = np.full(len(counts), 7.0) if fixed else rng.uniform(2, 30, len(counts))
    record = np.repeat(np.arange(len(counts)), counts)
    time = np.concatenate([np.sort(rng.random(n)) for n in counts]) * length[record]
    records = Records(np.arange(len(counts)), length, record, time, rng.normal(size=len(time)))
    return records, LengthAxis(length.min(), length.max())


def check_against_dense(equations, design, target, fold, penalties):
    smoothing = [0.3, 2.0][: len(penalties)]
    scale = np.mean(np.sum(design**2, axis=0))
    penalty = scale * sum(weight * p for weight, p in zip(smoothing, penalties, strict=True))

    def solve(rows):
        return np.linalg.solve(
            design[rows].T @ design[rows] + penalty, design[rows].T @ target[rows]
        )

    np.testing.assert_allclose(equations.solve(smoothing), solve(fold >= 0), atol=1e-6)
    errors = [target[fold == k] - design[fold == k] @ solve(fold != k) for k in set(fold)]
    expected = np.sum(np.concatenate(errors) ** 2) - target @ target
    assert equations.held_out_loss(smoothing) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("size", [4, 9])
def test_splines_match_scipy(size):
    x = np.linspace(0, 1, 4001)
    values = bsplines(x, size)
    np.testing.assert_allclose(b_splines(x, size), values, atol=1e-12)


def test_mean_matches_a_dense_tensor_spline():
    records, axis = random_records([1, 2, *range(3, 25)])
    along = bsplines(axis.scaled(records.length), 8)[records.record]
    design = (bsplines(records.position, 7)[:, :, None] * along[:, None]).reshape(len(along), -1)
    check_against_dense(
        mean_equations(records, records.position, records.value, axis, 7),
        design,
        records.value,
        folds_by_length(records.length).argmax(axis=0)[records.record],
        [
            np.kron(difference_penalty(7, 2), np.eye(8)),
            np.kron(np.eye(7), difference_penalty(8, 2)),
        ],
    )


@pytest.mark.parametrize(("size", "fixed"), [(4, False), (9, False), (9, True)])
def test_covariance_matches_a_dense_fit_to_products_off_the_diagonal(size, fixed):
    records, axis = random_records([1, 2, *range(3, 13)], fixed)
    n_along = 1 if fixed else LENGTH_SPLINES
    upper = np.triu_indices(size)
    mirror = np.zeros((size, size, len(upper[0])))
    mirror[(*upper, np.arange(len(upper[0])))] = mirror[
        (*upper[::-1], np.arange(len(upper[0])))
    ] = 1
    mirror = mirror.reshape(size * size, -1)
    basis, along = bsplines(records.position, size), axis.basis(records.length, n_along)
    folds = folds_by_length(records.length).argmax(axis=0)
    design, target, fold = [], [], []
    for i, count in enumerate(records.counts):
        for s, t in itertools.permutations(np.flatnonzero(records.record == i), 2):
            design.append(np.kron(np.kron(basis[s], basis[t]) @ mirror, along[i]) / count**0.5)
            target.append(records.value[s] * records.value[t] / count**0.5)
            fold.append(folds[i])
    across = np.kron(difference_penalty(size, 2), np.eye(size)) + np.kron(
        np.eye(size), difference_penalty(size, 2)
    )
    penalties = [np.kron(mirror.T @ across @ mirror, np.eye(n_along))]
    if not fixed:
        penalties.append(np.kron(mirror.T @ mirror, difference_penalty(n_along, 1)))
    equations = covariance_equations(records, records.value, axis, size)
    check_against_dense(equations, *map(np.array, (design, target, fold)), penalties)


def test_covariance_memory_is_linear_in_a_records_length():
    records, axis = random_records([20_000] * 4)
    tracemalloc.start()
    covariance_equations(records, records.value, axis, 8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6  # one record's products alone would take 3.2 GB


def test_smoothness_follows_the_data():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 300)
    truth = np.column_stack([x, np.sin(9 * x)])
    basis = bsplines(x, 10)
    values = truth + rng.normal(size=truth.shape) * [1, 0.05]
    errors = np.std(
        basis @ smooth_columns(basis, difference_penalty(10, 2), values) - truth, axis=0
    )
    unpenalized = np.std(basis @ np.linalg.lstsq(basis, values)[0] - truth, axis=0)
    assert errors[0] < 0.8 * unpenalized[0]
    assert errors[1] < 0.03


def test_quadrature_shares_out_each_window():
    record, time = np.array([0, 0, 0, 0, 1]), np.array([1.0, 3.0, 3.0, 9.0, 2.0])
    records = Records(np.arange(2), np.array([10.0, 5.0]), record, time, time)
    np.testing.assert_allclose(records.quadrature_weights(), [0.2, 0.2, 0.2, 0.4, 1.0])


def test_alignment_undoes_flips_and_swaps():
    angle = np.linspace(0, 2.5, 21)
    smooth = np.array([[[np.cos(a), 0], [np.sin(a), 0], [0, 1]] for a in angle])
    scrambled = smooth * np.random.default_rng(0).choice([-1, 1], (21, 1, 2))
    np.testing.assert_allclose(follow(scrambled, flipped), smooth, atol=1e-12)
    scrambled[15:] = scrambled[15:, :, ::-1].copy()
    np.testing.assert_allclose(follow(scrambled, rotated), smooth, atol=1e-12)
