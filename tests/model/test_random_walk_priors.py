"""The prior that the sampler is given makes B-spline coefficients Gaussian random walks."""

import numpy as np
import pytest
from scipy import optimize
from scipy.interpolate import BSpline

import bayes_vdmfpca as vd
from bayes_vdmfpca._inference.laplace import approximation
from bayes_vdmfpca._inference.laplace.pooling import pool_scales
from bayes_vdmfpca._inference.nuts.coordinates import in_sampling_order
from bayes_vdmfpca._inference.shortcut import Shortcut
from bayes_vdmfpca._model.splines import quadrature, spline_basis
from bayes_vdmfpca._pilot.problem import prepare


@pytest.fixture(scope="module")
def stages(problem):
    """The prior and its approximation at each step on the way to the sampler."""
    fitted = approximation.approximate(problem, Shortcut(problem, False), 3)
    pooled = pool_scales(problem.prior, fitted)
    return {
        "built": (problem.prior, fitted),
        "pooled": pooled,
        "reordered": (in_sampling_order(*pooled)[0], pooled[1]),
    }


def root_of(prior, log_scale):
    """The parameters' response to each standard normal behind the prior, a row each."""
    return (prior.mapping.toarray() * prior.sd(log_scale)).T


@pytest.fixture(scope="module")
def responses(problem, target):
    """At scales drawn from their prior. The first row holds the prior mean."""
    prior = target.prior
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


def test_mean_and_effects_walk_along_position_and_time(problem, responses):
    axes, places = problem.structure.axes, np.array([0.0, 0.37, 1.0])
    surfaces = responses.mean_surface.reshape(*responses.mean_surface.shape[:3], 2, -1)
    surfaces = surfaces.swapaxes(2, 3)  # (response, variable, covariate, position, length)
    assert_random_walks(axes.length(places) @ surfaces.mT, axes.position.rotation)
    assert_random_walks(responses.mean_trend, axes.time.rotation[:, 1:])


@pytest.mark.parametrize("field", ["direction", "coupling"])
def test_shapes_walk_along_length(problem, responses, field):
    assert_random_walks(getattr(responses, field), problem.structure.shape_length.rotation)


@pytest.mark.parametrize("field", ["mean_surface", "log_amplitude", "stationary"])
def test_levels_add_a_sharp_walk_to_a_smooth_one_along_length(problem, responses, field):
    """The smooth walk stops at the pilot's resolution. The sharp one goes on."""
    basis = problem.structure.amplitude_length
    fields = getattr(responses, field).reshape(len(responses), -1, basis.size)[1:, :, 2:]
    covariances = np.einsum("rfa,rfb->fab", fields, fields)
    covariances = covariances[covariances[:, 0, 0] > 1e-14]
    smooth, sharp = (np.diag(basis.roughness[2:] ** -power) for power in (1.0, 0.5))
    kept = [smooth * (np.arange(len(smooth)) <= last) for last in range(len(smooth))]
    parts = np.array([sharp, *kept]).reshape(len(kept) + 1, -1).T
    for covariance in covariances / covariances[:, :1, :1]:
        designs = (parts[:, [0, k]] for k in range(1, len(kept) + 1))
        assert min(optimize.nnls(design, covariance.ravel())[1] for design in designs) < 1e-7
    assert (covariances[:, -1, -1] / covariances[:, 0, 0]).max() > 1.5 * smooth[-1, -1]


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
        assert (np.triu(factors.mixing) == np.eye(structure.rank)).all()
        assert not np.triu(factors.stationary, 1).any()
        assert (np.einsum("dcjj->dcj", factors.stationary) > 0).all()
        for j, variable in enumerate(structure.variables):
            top = variable.frame.T @ factors.loadings[:, structure.rows(j), structure.columns(j)]
            np.testing.assert_allclose(np.triu(top, 1), 0, atol=1e-10)
            assert (np.diagonal(top, axis1=1, axis2=2) > 0).all()


@pytest.mark.parametrize(
    ("setting", "scale"),
    [
        ("mean", "SpO2 mean along position"),
        ("shape", "SpO2 shapes along position"),
        ("length", "Temp shapes along length"),
        ("coupling", "SpO2 with Temp coupling"),
        ("covariate", "Temp effect of sex[male] level"),
    ],
)
def test_a_prior_setting_scales_its_own_medians(problem, small_model, small_data, setting, scale):
    doubled = {setting: 2 * small_model.settings["priors"][setting]}
    model = vd.VDMFPCA(**small_model.settings | {"priors": doubled})
    changed = prepare(small_data, model._settings).prior
    ratio = changed.scale_median / problem.prior.scale_median
    assert ratio[changed.scale_names.index(scale)] == 2
    assert set(ratio) == {1, 2}
