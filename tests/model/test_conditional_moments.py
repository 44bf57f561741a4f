"""A subject's exact conditional moments, against dense Gaussian algebra."""

import dense_reference as dense
import numpy as np
import pytest
from test_subject_algebra import conditional, each_model, on_curves, screened_case, term_scale

from bayes_vdmfpca._components.draws import AtLength
from bayes_vdmfpca._subjects.curves import Subject


def moments_of(case, readings, i):
    at = AtLength(case.structure, case.structure.unflatten(case.flat[None]), case.series.length[i])
    return Subject(at, readings[i], case.series.covariates[i], ())


@each_model
def test_the_coefficients_mean_and_covariance(sizes):
    case, readings = screened_case(level_dof=6.0, copies=(1,) * 5, **sizes)
    nowhere = on_curves(np.empty(0, dtype=int), np.empty(0))
    for i in (0, 3, 4):  # the last has no readings
        mean, covariance = conditional(case, i, nowhere)
        weights = np.random.default_rng(i).normal(size=(len(mean), 4))
        found, after, before = moments_of(case, readings, i).moments(weights[None])
        assert found[0] == pytest.approx(mean @ weights, abs=5e-3)
        assert after[0] == pytest.approx(weights.T @ covariance @ weights, abs=5e-3)
        assert np.allclose(before, after) == (i == 4)


@each_model
def test_the_likelihood_of_a_shift_in_the_mean(sizes):
    case, readings = screened_case(level_dof=6.0, copies=(1,), **sizes)
    (variable, time, _), p = case.points(0), case.structure.n_variables
    mean, covariance = dense.moments(case, case.parameters, 0, term_scale(case, 0))
    splines = case.structure.axes.position(time / case.series.length[0])
    design = (np.eye(p)[variable, :, None] * splines[:, None]).reshape(len(time), -1)
    weighted = np.linalg.solve(covariance, design).T
    subject = moments_of(case, readings, 0)
    slope, curvature = subject.evidence.shift(subject.mean[:, None])
    assert slope[0, 0] == pytest.approx(weighted @ (case.readings(0) - mean), abs=1e-4)
    assert curvature[0] == pytest.approx(weighted @ design, abs=1e-4)
