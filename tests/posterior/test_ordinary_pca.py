"""With equal lengths and dense readings, the results are those of ordinary PCA."""

import numpy as np
import pytest

import bayes_vdmfpca as vd

pytestmark = pytest.mark.filterwarnings("ignore::bayes_vdmfpca.ConvergenceWarning")
LENGTH, POSITION = 10.0, (np.arange(40) + 0.5) / 40
SAMPLE = ["chain", "draw"]


def readings(correlation, noise_sd):
    """Shaped (subject, variable, reading). Each of three scores is correlated across variables."""
    rng, waves = np.random.default_rng(0), np.cos(np.pi * np.outer(np.arange(3), POSITION))
    first, own = rng.normal(size=(2, 200, 3)) * [3.0, 1.2, 0.5]
    second = correlation * first + np.sqrt(1 - correlation**2) * own
    curves = np.stack([first @ waves, 0.5 * second @ waves[[1, 0, 2]]], axis=1)
    return curves + np.sin(3 * POSITION) + rng.normal(0, noise_sd, curves.shape)


def fitted(values, method):
    data = vd.FunctionalData.from_arrays(values, LENGTH * POSITION, start=0, end=LENGTH)
    return vd.VDMFPCA(3, "none").fit(
        data, method, draws=150, chains=2, cores=1, random_seed=1, progressbar=False
    )


def ordinary_pca(values):
    """The first three eigenvalues, unit eigenvectors and unit scores."""
    centred = (values - values.mean(axis=0)).reshape(len(values), -1)
    left, singular, right = np.linalg.svd(centred, full_matrices=False)
    return LENGTH / len(POSITION) * singular[:3] ** 2 / (len(values) - 1), right[:3], left.T[:3]


@pytest.mark.parametrize("method", ["laplace", pytest.param("nuts", marks=pytest.mark.slow)])
def test_clean_data_give_ordinary_pca(method):
    values = readings(correlation=0.6, noise_sd=0.05)
    fit, (eigenvalues, vectors, scores) = fitted(values, method), ordinary_pca(values)
    np.testing.assert_allclose(fit.eigenvalues().mean(SAMPLE)[:, 0], eigenvalues, rtol=0.06)
    functions = fit.eigenfunctions(position=POSITION).mean(SAMPLE).values.reshape(3, -1)
    cosines = np.sum(functions * vectors, axis=1) / np.linalg.norm(functions, axis=1)
    assert np.abs(cosines).min() > 0.99
    correlations = np.corrcoef(fit.thin(60).scores().mean(SAMPLE).T, scores)
    assert np.abs(np.diag(correlations, 3)).min() > 0.99
    mean = fit.mean_function(position=POSITION).mean(SAMPLE).values[:, 0]
    assert (np.abs(mean - values.mean(axis=0)) / values.std(axis=0)).max() < 0.1


def eigenvalue_ratios(correlation, noise_sd):
    values = readings(correlation, noise_sd)
    fit = fitted(values, "laplace")
    return fit, fit.eigenvalues().mean(SAMPLE).to_numpy()[:, 0] / ordinary_pca(values)[0]


@pytest.mark.parametrize("noise_sd", [0.05, 0.3])
def test_with_nearly_shared_scores_laplace_is_right_and_says_so(noise_sd):
    fit, ratios = eigenvalue_ratios(0.95, noise_sd)
    assert fit.converged
    np.testing.assert_allclose(ratios, 1, atol=0.08)


def test_with_shared_scores_laplace_is_roughly_right_and_says_that_it_is_no_better():
    fit, ratios = eigenvalue_ratios(1.0, 0.05)
    np.testing.assert_allclose(ratios, 1, atol=0.4)
    assert "x2 follow almost exactly from other" in fit.problems[-1]
