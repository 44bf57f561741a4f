"""The compiled likelihood against a dense multivariate normal and finite differences."""

import dense_reference as dense
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayes_vdmfpca._inference.nuts.ops import LogLikelihood
from bayes_vdmfpca._likelihood.fast.lanes import WIDTH
from bayes_vdmfpca._model.stationary import Stationary

# Each subject's pseudo-readings move its log-likelihood a little.
BY_SUBJECT = 1e-4
UNRELATED = Stationary.independent(np.array([0.5, 0.0, 0.9]), np.array([2.0, 1.0, 7.0]))
COLLINEAR = Stationary(
    np.array([[[0.8, 0], [0.8, 0.02]], [[0.6, 0], [0.6, 0.02]]]), np.array([3.0])
)
CASES = {
    "one variable": {"ranks": (2,), "ranges": ()},
    "one column": {"ranks": (1,), "ranges": (3.0,)},
    "two variables": {},
    "three variables": {"ranks": (3, 1, 2)},
    "four variables": {"ranks": (2, 1, 2, 2), "ranges": ()},
    "fixed terms": {"ranks": (2, 1, 2), "process": UNRELATED, "sampled_terms": False},
    "nearly collinear": {"process": COLLINEAR},
    "covariates": {"n_covariates": 2},
    "shared schedules": {"copies": (2, 1, 5, 3, 12), "n_covariates": 1},
    "groups larger than their rows": {"copies": (26, 1, 2, 30)},
    "several blocks": {"copies": (1,) * (2 * WIDTH + 3) + (4,)},
    "one length spline": {"n_length": 1, "n_shape": 1},
    "constant covariance": {"n_shape": 1},
    "large basis": {"n_basis": 17, "ranks": (9, 5)},
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return dense.make_case(**CASES[request.param])


def assert_dense_value(case, value):
    tolerance = BY_SUBJECT * len(case.subjects)
    assert value == pytest.approx(dense.cohort_log_density(case), rel=1e-7, abs=tolerance)


def test_value_is_the_dense_normal_density(case):
    assert_dense_value(case, case.likelihood(case.coefficients)[0])


def test_gradient_matches_finite_differences(case):
    expected = dense.finite_differences(lambda x: case.likelihood(x)[0], case.coefficients, 1e-4)
    _, gradient, by_parameter = case.likelihood(case.coefficients)
    np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-6 * np.abs(expected).max())
    np.testing.assert_allclose(case.prior.mapping.T @ by_parameter, gradient, atol=1e-8)


def test_subjects_on_one_schedule_share_a_group():
    assert dense.make_case(copies=(13, 1, 2, 30)).groups.count.tolist() == [1, 2, 13, 30]


@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(
    ranks=st.lists(st.integers(1, 3), min_size=1, max_size=4),
    ranges=st.lists(st.sampled_from([0.2, 2.0, 50.0]), max_size=2),
    copies=st.lists(st.integers(1, 9), min_size=2, max_size=8),
    n_basis=st.integers(4, 9),
    n_covariates=st.integers(0, 2),
    seed=st.integers(0, 1000),
)
def test_value_is_the_dense_one_for_any_sizes(ranks, ranges, copies, n_basis, n_covariates, seed):
    case = dense.make_case(ranks, ranges, copies, n_covariates, n_basis, seed=seed)
    assert_dense_value(case, case.likelihood(case.coefficients)[0])


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_op_gives_the_value_and_follows_the_chain_rule(mode):
    case = dense.make_case(n_covariates=1)
    likelihood = case.likelihood
    half, floats, integers = pt.dvector(), pt.dvector(), pt.lvector()
    value = 3 * LogLikelihood()(2 * half, floats, integers)[0]
    compiled = pytensor.function([half, floats, integers], [value, pt.grad(value, half)], mode=mode)

    def function(point):
        return compiled(point, likelihood.floats, likelihood.integers)

    point = case.coefficients / 2
    value, gradient = function(point)
    expected, slopes, _ = likelihood(case.coefficients)
    assert value / 3 + likelihood.constant == pytest.approx(expected, rel=1e-12)
    np.testing.assert_allclose(gradient, 6 * slopes, rtol=1e-12)
    with pytest.raises(ValueError, match=r"do not (match|have)"):
        function(point[:-1])


def test_op_refuses_second_derivatives():
    point = pt.dvector()
    gradient = LogLikelihood()(point, pt.dvector(), pt.lvector())[1]
    with pytest.raises(NotImplementedError, match="second derivatives"):
        pt.grad(gradient.sum(), point)
