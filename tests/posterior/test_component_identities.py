"""What holds in every single draw: orthonormality and the paper's identities."""

import numpy as np
import pytest
import xarray as xr

import bayes_vdmfpca as vd
from bayes_vdmfpca._model.splines import quadrature


def rule(fit, refinement=1):
    """Positions, and weights that integrate products of the fit's splines exactly over [0, 1]."""
    position, weight = quadrature(refinement * (fit.pilot()["n_basis"].iloc[0] - 3))
    return position, xr.DataArray(weight, dims="position")


def weights_of(fit):
    return xr.DataArray(list(fit.weights.values()), {"variable": list(fit.weights)})


def assert_identity(left, measure, dims):
    gram = xr.dot(left * measure, left.reset_coords(drop=True).rename(component="other"), dim=dims)
    gram = gram.transpose(..., "component", "other").values
    np.testing.assert_allclose(gram - np.eye(gram.shape[-1]), 0, atol=1e-9)


@pytest.fixture(scope="module")
def weighted_fit(quick_fit):
    data = vd.simulate.sparse(40, random_seed=1).data
    return quick_fit(data, draws=5, n_components=4, weights={"X2": 9.0, "X1": 0.5})


@pytest.fixture(
    scope="module",
    params=["ward_fit", "weighted_fit", pytest.param("nuts_fit", marks=pytest.mark.slow)],
)
def fit(request):
    return request.getfixturevalue(request.param).thin(40)


def test_eigenfunctions_are_orthonormal_on_the_window(fit):
    position, weight = rule(fit)
    functions = fit.eigenfunctions(position=position)
    measure = weight * functions["domain_length"]
    assert_identity(functions, measure * weights_of(fit), ["variable", "position"])
    for name in fit.variables:
        assert_identity(fit.univariate(name).eigenfunctions(position=position), measure, "position")


def test_score_covariance_is_positive_with_the_multivariate_eigenvalues(fit):
    covariance = fit.score_covariance().values
    np.testing.assert_allclose(covariance, covariance.mT, atol=1e-12 * covariance.max())
    spectrum = np.linalg.eigvalsh(covariance)[..., ::-1]
    assert spectrum.min() > 0
    shown = np.sort(fit.eigenvalues().values.mT)[..., ::-1]
    np.testing.assert_allclose(shown, spectrum[..., : fit.n_components], rtol=1e-9)


def test_diagonal_blocks_hold_the_weighted_univariate_eigenvalues(fit):
    covariance = fit.score_covariance()
    for name, weight in fit.weights.items():
        own = (covariance["row_variable"] == name).values
        values = weight * fit.univariate(name).eigenvalues().values.mT
        expected = values[..., None] * np.eye(own.sum())
        np.testing.assert_allclose(covariance[..., own, own], expected, atol=1e-10 * values.max())


def test_multivariate_results_are_rotations_of_the_univariate_ones(fit):
    """With c the eigenvectors of C(T): Ψ = Σ c ψ and ρ = ξᵀc."""
    one, count = fit.data.select(subjects=[3]), fit.n_components
    length, position = one.domain_length, np.linspace(0, 1, 23)
    values, vectors = np.linalg.eigh(fit.score_covariance(length).values[:, :, 0])
    shown = fit.eigenvalues(length).values
    order = np.abs(values[..., None, :] - shown).argmin(axis=-1)
    c = np.take_along_axis(vectors, order[..., None, :], axis=-1)

    pieces, scores = [], 0
    for (name, weight), part in zip(fit.weights.items(), np.split(c, 2, axis=2), strict=True):
        own = fit.univariate(name)
        pieces.append(
            part.mT @ own.eigenfunctions(length, position).values[..., 0, :] / weight**0.5
        )
        scores += weight**0.5 * own.scores(one).values @ part
    expected = np.stack(pieces, axis=3)
    functions = fit.eigenfunctions(length, position).values[..., 0, :]
    sign = np.sign(np.sum(functions * expected, axis=(3, 4)))
    assert sign.shape[-1] == count
    np.testing.assert_allclose(functions, sign[..., None, None] * expected, atol=1e-9)
    np.testing.assert_allclose(fit.scores(one)[:, :, 0], sign * scores[:, :, 0], atol=1e-8)


def test_univariate_covariance_is_the_sum_over_components(fit):
    own = fit.univariate(fit.variables[1])
    functions = own.eigenfunctions(position=[0, 0.3, 1]).values
    expected = np.einsum("cdkt,cdktp,cdktq->cdtpq", own.eigenvalues().values, functions, functions)
    np.testing.assert_allclose(own.covariance(position=[0, 0.3, 1]), expected, atol=1e-10)


def centred(fit, one, position, n_components=None):
    given = {name: one.subjects[name].iloc[0] for name in fit.settings["covariates"]}
    mean = fit.mean_function(one.domain_length, position, covariates=given or None)
    curves = fit.reconstruct(one, position, n_components).squeeze("subject", drop=True)
    return curves.reset_coords(drop=True) - mean.squeeze("domain_length").reset_coords(drop=True)


def test_scores_are_the_integrals_of_the_reconstructions(fit):
    """A short-range path is rough, so no quadrature of it is exact."""
    rough = fit.pilot()["short_range_share"].any()
    one, (position, weight) = fit.data.select(subjects=[5]), rule(fit, 60 if rough else 1)
    functions = fit.eigenfunctions(one.domain_length, position).squeeze("domain_length")
    measure = weight * one.domain_length[0] * weights_of(fit)
    integrals = xr.dot(centred(fit, one, position) * measure, functions, dim=measure.dims)
    scores = fit.scores(one)[:, :, 0]
    tolerance = (0.02 if rough else 1e-9) * np.abs(scores.values).max()
    np.testing.assert_allclose(scores, integrals, atol=tolerance)


@pytest.mark.parametrize("count", [0, 2])
def test_a_truncated_curve_is_the_mean_plus_scores_times_eigenfunctions(fit, count):
    one, position = fit.data.select(subjects=[5]), [0.0, 0.4, 1.0]
    functions = fit.eigenfunctions(one.domain_length, position).values[:, :, :count, :, 0]
    expected = np.einsum("cdk,cdkvp->cdvp", fit.scores(one).values[:, :, 0, :count], functions)
    np.testing.assert_allclose(centred(fit, one, position, count), expected, atol=1e-9)


def test_standardised_scores_are_divided_by_their_sd(fit):
    one = fit.data.select(subjects=[5])
    expected = fit.scores(one).values / np.sqrt(fit.eigenvalues(one.domain_length).values.mT)
    np.testing.assert_allclose(fit.scores(one, standardize=True), expected)


def test_shares_are_of_the_whole_variance(weighted_fit, ward_fit):
    total = np.einsum("...rr", weighted_fit.score_covariance().values)[:, :, None]
    expected = weighted_fit.eigenvalues().values / total
    np.testing.assert_allclose(weighted_fit.explained_variance_ratio(), expected)
    # Some short-range variance is too fine for any component.
    shares = ward_fit.univariate("Temp").explained_variance_ratio().sum("component")
    assert 0.5 < shares.min() <= shares.max() < 1


def test_given_weights_follow_the_names(weighted_fit):
    assert weighted_fit.weights == {"X1": 0.5, "X2": 9.0}
