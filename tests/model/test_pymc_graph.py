"""The PyMC model, and the compiled density and coordinates that the sampler uses in its place."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats

from bayes_vdmfpca._inference.nuts import density
from bayes_vdmfpca._inference.nuts.density import compile_density
from bayes_vdmfpca._inference.nuts.graph import build_model

PLAIN = "FAST_COMPILE"  # Python's evaluation of the graph, which shares nothing with numba's


@pytest.fixture(scope="module")
def model(target):
    return build_model(target)


@pytest.fixture(scope="module")
def point(target):
    return target.coordinates.start(np.random.default_rng(1))


@pytest.fixture(scope="module")
def values(model, target, point):
    parts = np.split(point, [len(target.prior.scale_names)])
    return {variable.name: part for variable, part in zip(model.value_vars, parts, strict=True)}


def test_compiled_density_is_the_models_own(model, target, point, values):
    value, gradient = compile_density(target)(point)
    assert value == pytest.approx(model.compile_logp(mode=PLAIN)(values), rel=1e-11)
    expected = model.compile_dlogp(mode=PLAIN)(values)
    np.testing.assert_allclose(gradient, expected, rtol=1e-8, atol=1e-8)


def test_density_is_prior_times_likelihood_times_jacobian(target, point):
    prior, coordinates = target.prior, target.coordinates
    n_scales, coefficients = len(prior.scale_names), coordinates.coefficients(prior, point)
    # Given the scales, the coefficients are linear in the rest of the point.
    steps = np.eye(len(point))[n_scales:]
    jacobian = [coordinates.coefficients(prior, point + step) - coefficients for step in steps]
    expected = (
        stats.norm(np.log(prior.scale_median), prior.scale_spread).logpdf(point[:n_scales]).sum()
        + stats.norm(prior.centre, prior.sd(point[:n_scales])).logpdf(coefficients).sum()
        + target.likelihood(coefficients)[0]
        + np.linalg.slogdet(jacobian)[1]
    )
    assert compile_density(target)(point)[0] == pytest.approx(expected, abs=1e-4)


def test_density_gradient_matches_finite_differences(target, point):
    function, steps = compile_density(target), 1e-5 * np.eye(len(point))
    expected = [(function(point + h)[0] - function(point - h)[0]) / 2e-5 for h in steps]
    np.testing.assert_allclose(function(point)[1], expected, rtol=1e-5, atol=1e-5)


def test_coordinates_are_the_models_transform(model, target, point, values):
    variable = model["coefficients"]
    backward = model.replace_rvs_by_values([variable])[0]
    coefficients = pytensor.function(model.value_vars, backward, mode=PLAIN)(**values)
    expected = target.coordinates.coefficients(target.prior, point)
    np.testing.assert_allclose(coefficients, expected, atol=1e-12)

    forward = model.rvs_to_transforms[variable].forward(coefficients, *variable.owner.inputs)
    whitened = forward.eval({model["log_scale"]: values["log_scale"]}, mode=PLAIN)
    np.testing.assert_allclose(whitened, values["coefficients_whitened__"], atol=1e-8)


def test_single_precision_in_pytensor_changes_nothing(target, point, monkeypatch):
    expected = compile_density(target)(point)[0]
    monkeypatch.setattr(density, "_compiled", [])
    with pytensor.config.change_flags(floatX="float32"):
        assert compile_density(target)(point)[0] == expected


@pytest.mark.filterwarnings("ignore::bayes_vdmfpca.ConvergenceWarning")
def test_a_fit_samples_the_built_model_whatever_its_seed(small_model, small_data, target):
    fit = small_model.fit(small_data, draws=4, tune=5, chains=1, random_seed=7, progressbar=False)
    np.testing.assert_allclose(fit._draws.prior.base_sd, target.prior.base_sd, rtol=1e-4)


def test_built_model_has_named_dims_and_draws_from_its_prior(small_model, small_data):
    model = small_model.build(small_data)
    assert isinstance(model, pm.Model)
    dims = {rv.name: tuple(model.named_vars_to_dims[rv.name]) for rv in model.free_RVs}
    assert dims == {"log_scale": ("scale",), "coefficients": ("coefficient",)}
    assert [potential.name for potential in model.potentials] == ["readings"]
    assert "Temp effect of sex[male]" in model.coords["scale"]

    log_scale, coefficients = pm.draw(model.free_RVs, 50, random_seed=1, mode=PLAIN)
    data = {variable.name: variable.get_value() for variable in model.data_vars}
    sd = data["base_sd"] * np.exp(np.insert(log_scale, 0, 0.0, axis=1))[:, data["scale_of"]]
    assert stats.kstest(((coefficients - data["centre"]) / sd).ravel(), "norm").pvalue > 1e-4
