"""The joint Kalman filter, the Gram matrices and the paths against dense matrices."""

import dense_reference as dense
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_vdmfpca as vd
from bayes_vdmfpca._likelihood import kalman, records
from bayes_vdmfpca._model.projection import Projector
from bayes_vdmfpca._model.scaling import Scaling
from bayes_vdmfpca._model.splines import spline_basis
from bayes_vdmfpca._subjects.short_range_paths import kernel_product

quick = settings(max_examples=40, derandomize=True, deadline=None, database=None)
ranges = st.floats(0.01, 500.0)


def times(least=1):
    """Sorted, and on a coarse grid so that ties are common."""
    ticks = st.lists(st.integers(0, 12), min_size=least, max_size=15)
    return ticks.map(lambda values: np.sort(values) * 0.7)


def columns_for(time):
    return np.random.default_rng(len(time)).normal(size=(len(time), 3))


def series_of(time, variable, n_variables):
    """One subject's readings, put in order by the package. Each value is the reading's number."""
    frame = pd.DataFrame({"subject": 1, "variable": variable.astype(str), "time": time, "end": 9.0})
    data = vd.FunctionalData.from_long(frame.assign(value=frame.index), start=0, end="end")
    return records.Series.of(data, {str(j): Scaling() for j in range(n_variables)}, ())


@quick
@given(times(), st.integers(1, 4), st.lists(ranges, max_size=3), st.integers(0, 1000))
def test_whitening_and_solving_match_the_cholesky_factor(time, p, ranges, seed):
    rng = np.random.default_rng(seed)
    process, level = dense.make_process(p, ranges, rng), rng.uniform(0.3, 3, p)
    series = series_of(time, rng.integers(p, size=len(time)), p)
    variable, time, sources = series.variable, series.time, process.sources
    occasion = dense.occasions(variable, time)
    covariance = dense.process_covariance(process, level, variable, time, occasion)

    steps = kalman.run_filter(
        time, variable, sources.loadings * level[sources.owner], sources.ranges
    )
    columns, factor = columns_for(time), np.linalg.cholesky(covariance)
    np.testing.assert_allclose(factor @ kalman.whiten(columns, steps), columns, atol=1e-8)
    np.testing.assert_allclose(steps.variance, np.diag(factor) ** 2, rtol=1e-8)
    np.testing.assert_allclose(covariance @ kalman.solve(columns, steps), columns, atol=1e-8)
    expected = np.diag(np.linalg.inv(covariance))
    np.testing.assert_allclose(kalman.inverse_diagonal(steps), expected, rtol=1e-8)


def test_repeated_readings_pair_up_in_the_order_that_they_came():
    series = series_of(np.array([2.0, 2, 2, 2, 1]), np.array([1, 1, 0, 0, 1]), 2)
    assert series.value.tolist() == [4, 2, 0, 3, 1]
    assert series.variable.tolist() == [1, 0, 1, 0, 1]


@pytest.mark.parametrize("ranks", [(2,), (1, 2, 1)])
@pytest.mark.parametrize("chunk", [30, 100_000])
def test_gram_matrices_are_the_dense_ones(ranks, chunk, monkeypatch):
    monkeypatch.setattr(records, "_CHUNK_READINGS", chunk)
    case = dense.make_case(ranks)
    axes, process = case.structure.axes, case.structure.pilot.process
    grams, log_determinants = records.gram_matrices(case.series, axes, process, case.precision)
    for i in case.subjects:
        variable, time, _ = points = case.points(i)
        covariance = dense.process_covariance(process, case.precision[i] ** -0.5, *points)
        parts = (
            axes.position(time / case.series.length[i]),
            np.c_[dense.trend_splines(axes, time), case.readings(i)],
        )
        own = [(variable == j)[:, None] for j in range(len(ranks))]
        columns = np.hstack([part * rows for part in parts for rows in own])
        expected = columns.T @ np.linalg.solve(covariance, columns)
        np.testing.assert_allclose(grams[i], expected, atol=1e-8)
        assert log_determinants[i] == pytest.approx(np.linalg.slogdet(covariance)[1])


def test_statistics_do_not_depend_on_how_the_cohort_is_cut(monkeypatch):
    whole = dense.make_case(copies=(3, 1, 4, 2, 1, 5))
    expected = whole.likelihood(whole.coefficients)[0]
    monkeypatch.setattr(records, "_CHUNK_READINGS", 40)
    cut = dense.make_case(copies=(3, 1, 4, 2, 1, 5))
    assert len(list(cut.series.chunks())) > 4
    assert cut.likelihood(cut.coefficients)[0] == pytest.approx(expected, rel=1e-10)


@quick
@given(times(0), times(0), ranges)
def test_kernel_product_is_the_dense_product(target, source, correlation_range):
    weights = columns_for(source)
    expected = dense.exponential(target, source, correlation_range) @ weights
    product = kernel_product(target, source, weights, correlation_range)
    np.testing.assert_allclose(product, expected, atol=1e-12)


@pytest.mark.parametrize("rate", [0.05, 3.0, 40.0])
def test_projector_matches_quadrature(rate):
    basis, grid = spline_basis(8), dense.midpoints(1500)
    position, weighted = np.array([0.0, 0.123, 0.5, 0.999, 1.0, 1.2]), basis(grid) / len(grid)
    projector = Projector(basis)
    expected = weighted.T @ dense.exponential(grid, grid, 1 / rate) @ weighted
    np.testing.assert_allclose(projector.projection(rate), expected, atol=2e-3 * expected.max())
    expected = dense.exponential(position, grid, 1 / rate) @ weighted
    cross = projector.with_values(rate, position)[1][:, :8]
    np.testing.assert_allclose(cross, expected, atol=5e-3 * expected.max())


@pytest.mark.parametrize("rate", [0.05, 3.0, 40.0])
def test_spline_part_is_the_largest_that_leaves_a_valid_rest(rate):
    basis, grid = spline_basis(8), np.linspace(0, 1, 300)
    part = Projector(basis).spline_part(rate)
    np.testing.assert_allclose(part, dense.spline_part(8, rate), atol=1e-6 * part.max())
    white = np.linalg.solve(
        np.linalg.cholesky(dense.exponential(grid, grid, 1 / rate)), basis(grid)
    )
    shares = np.linalg.eigvals(white.T @ white @ part).real
    assert 0.99 < shares.min() <= shares.max() < 1 + 1e-8


@pytest.mark.parametrize("rate", [1e-3, 1.0, 300.0, 1e5])
def test_path_and_coefficients_have_a_valid_joint_covariance(rate):
    position = np.linspace(0, 1.2, 200)
    within, cross = Projector(spline_basis(12)).with_values(rate, position)
    joint = np.block([[within, cross.T], [cross, dense.exponential(position, position, 1 / rate)]])
    assert np.linalg.eigvalsh(joint).min() > -1e-8
