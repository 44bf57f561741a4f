"""A Laplace fit says that it is approximate, and checks itself."""

from types import SimpleNamespace

import numpy as np
import pytest

import bayes_vdmfpca as vd
from bayes_vdmfpca._inference.laplace import approximation


def test_it_is_labelled_as_approximate(ward_fit, few):
    assert ward_fit.method == "laplace"
    assert "approximate" in repr(ward_fit)
    assert "approximate" in ward_fit._repr_html_()
    assert "approximate" in vd.bands(ward_fit.eigenvalues()).attrs["inference"]
    assert set(ward_fit.score_table(data=few)["inference"]) == {"laplace (approximate)"}
    assert ward_fit.diagnostics()["r_hat"].isna().all()


def test_check_passes_on_ample_data(changing_fit):
    stiffness = changing_fit.diagnostics().query("kind == 'approximation'")["stiffness"]
    assert 0.5 < stiffness.min() <= stiffness.max() < 2
    assert changing_fit.converged


@pytest.mark.parametrize(("times", "n_draws", "tie"), [(1, 40, 1e5), (3, 4000, 1), (0.3, 4000, 1)])
def test_stiffness_of_a_normal_posterior_is_its_precision_ratio(times, n_draws, tie):
    """Two terms whose sum the data fix far better than their difference, as in a large cohort."""
    information = 1e3 * (np.eye(2) + tie * np.ones((2, 2)))
    prior = SimpleNamespace(
        blocks=[slice(0, 2)],
        term=np.arange(2),
        centre=np.zeros(2),
        sd=lambda _: np.ones(2),
        mapping=np.eye(2),
    )
    fitted = approximation.Approximation(np.zeros(2), [information], np.empty(0), np.empty(0))
    draws = approximation.draw(prior, fitted, np.random.default_rng(0).normal(size=(n_draws, 2)))
    found = approximation.stiffness(prior, fitted, lambda x: -times * x @ information, draws)
    np.testing.assert_allclose(found, times, rtol=0.1)


def test_bands_have_their_textbook_width_when_variables_move_together(quick_fit):
    """With little noise, the scores are as good as seen."""
    rng, time, n_subjects = np.random.default_rng(0), np.linspace(0, 1, 20), 300
    levels = rng.multivariate_normal([0, 0], [[1, 0.95], [0.95, 1]], n_subjects)
    values = levels[..., None] + rng.normal(0, 0.2, (n_subjects, 2, len(time)))
    fit = quick_fit(vd.FunctionalData.from_arrays(values, time), draws=300)

    log_eigenvalue = np.log(fit.eigenvalues().sel(component=1))
    assert float(log_eigenvalue.std()) == pytest.approx(np.sqrt(2 / n_subjects), rel=0.15)
    mean = fit.mean_function().mean(["domain_length", "position"]).to_numpy().reshape(-1, 2)
    np.testing.assert_allclose(np.cov(mean.T), np.cov(levels.T) / n_subjects, rtol=0.25)


def test_check_fails_where_the_posterior_is_far_from_normal():
    """Two clean variables share all their scores, so couplings have no upper bound."""
    rng, time, fits = np.random.default_rng(0), np.linspace(0, 1, 60), []
    with pytest.warns(vd.ConvergenceWarning, match="poor for x[12] .*method='nuts'"):
        for _ in range(4):
            curves = rng.normal(size=(40, 3)) @ np.cos(np.pi * np.outer(np.arange(3), time))
            values = np.stack([curves, curves[:, ::-1]], axis=1) + rng.normal(0, 1e-3, (40, 2, 60))
            data = vd.FunctionalData.from_arrays(values, time)
            fits.append(vd.VDMFPCA(rank=3).fit(data, "laplace", draws=10, cores=1, random_seed=1))
    assert sum("NOT PASSED" in fit.summary() for fit in fits) == 4
