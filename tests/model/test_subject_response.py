"""What second models take from a subject, against dense Gaussian algebra."""

import dense_reference as dense
import numpy as np
import pytest
from test_subject_algebra import (
    conditional,
    each_model,
    on_curves,
    query_for,
    screened_case,
    subject_of,
    term_scale,
)


def shapes(time):
    return np.column_stack([np.ones(len(time)), np.sin(time)])


@each_model
@pytest.mark.parametrize("i", [0, 4], ids=["nine times", "no reading"])
def test_the_response_to_effects_on_the_mean(sizes, i):
    case, readings = screened_case(level_dof=6.0, **sizes)
    times, units = query_for(case, i)[1], np.eye(case.structure.n_variables)
    query = np.arange(len(units)).repeat(len(times)), np.tile(times, len(units))
    found = subject_of(case, readings[i], i, case.flat[None]).response(shapes, times)
    (variable, time, _), n = case.points(i), len(query[0])
    mean, covariance = conditional(case, i, on_curves(*query))
    assert found.mean == pytest.approx(mean[-n:], abs=1e-5)
    assert found.variance == pytest.approx(np.diag(covariance)[-n:], abs=1e-5)

    design, at_query = (
        np.kron(units[v], [1, 1]) * np.tile(shapes(t), len(units))
        for v, t in [(variable, time), query]
    )
    points = [np.concatenate(x) for x in zip(on_curves(*query), case.points(i), strict=True)]
    level, length = case.precision[i] ** -0.5, case.series.length[i]
    joint = dense.covariance_at(
        case.structure, case.parameters, length, level, points, term_scale(case, i)
    )
    weighted = np.linalg.solve(joint[n:, n:], design)
    residual = case.readings(i) - dense.mean_at(case, case.parameters, i, variable, time)
    assert found.slope == pytest.approx(residual @ weighted, abs=1e-4)
    assert found.precision == pytest.approx(design.T @ weighted, abs=1e-4)
    assert found.change == pytest.approx(at_query - joint[:n, n:] @ weighted, abs=1e-4)


@each_model
def test_the_covariance_that_a_shift_integrates_out(sizes):
    case, readings = screened_case(level_dof=6.0, **sizes)
    (found,) = subject_of(case, readings[0], 0, case.flat[None]).evidence.covariance()
    expected = dense.sampled_covariance(
        case.structure, case.parameters, case.series.length[0], term_scale(case, 0)
    )
    assert found == pytest.approx(expected, abs=1e-4)
