"""In every parameterisation, B-spline coefficients follow a second-order Gaussian random walk."""

import numpy as np
import pytest
from scipy.interpolate import BSpline

import bayes_vdmfpca as vd
from bayes_vdmfpca._model import approximation
from bayes_vdmfpca._model.coordinates import sampling_coordinates
from bayes_vdmfpca._model.likelihood import pack
from bayes_vdmfpca._model.pooling import pool_scales
from bayes_vdmfpca._model.priors import build_prior
from bayes_vdmfpca._model.splines import quadrature, spline_basis


@pytest.fixture(scope="module")
def stages(problem):
    """The prior and its approximation at each step on the way to the sampler."""
    likelihood = pack(problem.structure, problem.prior, problem.groups)
    fitted = approximation.approximate(problem, likelihood, np.random.default_rng(0), 3, 2)
    pooled = pool_scales(problem.prior, fitted)
    return {
        "built": (problem.prior, fitted),
        "pooled": pooled,
        "reordered": (sampling_coordinates(*pooled)[0], pooled[1]),
    }


def root_of(prior, log_scale):
    """The parameters' response to each standard normal behind the prior, a row each."""
    return (prior.mapping.toarray() * prior.sd(log_scale)).T


@pytest.fixture(scope="module", params=["built", "pooled", "reordered"])
def responses(request, problem, stages):
    """At scales drawn from their prior. The first row holds the prior mean."""
    prior = stages[request.param][0]
    log_scale = prior.draw(1, np.random.default_rng(1))[0][0]
    rows = np.vstack([prior.parameters(prior.centre), root_of(prior, log_scale)])
    return problem.structure.unflatten(rows)


def assert_random_walks(fields, rotation):
    """`fields` is shaped (response, ..., function). Each one is tested on its own."""
    steps = np.diff(fields @ rotation.T, n=2)
    steps = steps.reshape(len(steps), -1, steps.shape[-1])
    assert steps.shape[-1] > 1
    np.testing.assert_allclose(steps[0], 0, atol=1e-10)
    covariance = np.einsum("rfa,rfb->fab", steps[1:], steps[1:])
    assert covariance[:, 0, 0].min() > 0
    identity = np.broadcast_to(np.eye(steps.shape[-1]), covariance.shape)
    np.testing.assert_allclose(covariance / covariance[:, :1, :1], identity, atol=1e-8)


@pytest.mark.parametrize("size", [4, 5, 12, 32])
def test_basis_is_an_orthonormal_rotation_of_cubic_b_splines(size):
    basis, (nodes, weights) = spline_basis(size), quadrature(size - 3)
    knots = np.arange(-3, size + 1) / (size - 3)
    values = BSpline.design_matrix(nodes, knots, 3) @ basis.rotation
    np.testing.assert_allclose(basis(nodes), values, atol=1e-10)
    np.testing.assert_allclose((values.T * weights) @ values, np.eye(size), atol=1e-9)


@pytest.mark.parametrize("size", [4, 5, 12, 32])
def test_rotated_prior_is_a_random_walk(size):
    basis = spline_basis(size)
    assert_random_walks(np.vstack([np.zeros(size), np.diag(basis.walk_sd)]), basis.rotation)


def test_mean_and_effects_walk_along_each_axis(problem, responses):
    axes, places = problem.structure.axes, np.array([0.0, 0.37, 1.0])
    surfaces = responses.mean_surface.reshape(*responses.mean_surface.shape[:3], 2, -1)
    surfaces = surfaces.swapaxes(2, 3)  # (response, variable, covariate, position, length)
    assert_random_walks(axes.length(places) @ surfaces.mT, axes.position.rotation)
    assert_random_walks(axes.position(places) @ surfaces, axes.length.rotation)
    assert_random_walks(responses.mean_trend, axes.time.rotation[:, 1:])


@pytest.mark.parametrize("field", ["log_amplitude", "direction", "coupling"])
def test_covariance_fields_walk_along_length(problem, responses, field):
    assert_random_walks(getattr(responses, field), problem.structure.covariance_length.rotation)


@pytest.mark.parametrize("stage", ["pooled", "reordered"])
def test_reparameterising_keeps_the_prior_of_the_parameters(stages, stage):
    (built, before), (prior, after) = stages["built"], stages[stage]
    assert len(prior.scale_names) < len(built.scale_names)
    old, new = root_of(built, before.log_scale), root_of(prior, after.log_scale)
    np.testing.assert_allclose(new.T @ new, old.T @ old, atol=1e-11)
    np.testing.assert_allclose(
        prior.parameters(prior.centre), built.parameters(built.centre), atol=1e-12
    )


def test_pooling_keeps_the_estimate(stages):
    (built, before), (pooled, after) = stages["built"], stages["pooled"]
    expected = built.parameters(before.mean)
    np.testing.assert_allclose(pooled.parameters(after.mean), expected, atol=1e-9)


def test_factors_are_triangular_with_a_positive_diagonal(problem, stages):
    structure, prior = problem.structure, stages["reordered"][0]
    draws = structure.unflatten(prior.parameters(prior.draw(20, np.random.default_rng(2))[1]))
    for length in (structure.axes.shortest, structure.axes.longest):
        factors = structure.factors(draws, length)
        assert (np.triu(factors.unit) == np.eye(structure.rank)).all()
        for j, variable in enumerate(structure.variables):
            top = variable.frame.T @ factors.loadings[..., structure.columns(j)]
            np.testing.assert_allclose(np.triu(top, 1), 0, atol=1e-10)
            assert (np.diagonal(top, axis1=1, axis2=2) > 0).all()


@pytest.mark.parametrize(
    ("setting", "scale"),
    [
        ("mean", "X1 mean along position"),
        ("shape", "X1 shapes along position"),
        ("length", "X2 shapes along length"),
        ("coupling", "X1 with X2 coupling"),
        ("covariate", "X2 effect of severity level"),
    ],
)
def test_a_prior_setting_scales_its_own_medians(problem, setting, scale):
    default = vd.VDMFPCA().settings["priors"]
    changed = build_prior(problem.structure, default | {setting: 2 * default[setting]})
    ratio = changed.scale_median / problem.prior.scale_median
    assert ratio[changed.scale_names.index(scale)] == 2
    assert set(ratio) == {1, 2}
