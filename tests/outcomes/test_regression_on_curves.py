"""The regression on whole curves: its algebra the slow way, and a known surface by NUTS."""

from dataclasses import replace

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import optimize, special, stats

import bayes_vdmfpca as vd
from bayes_vdmfpca._analyses.outcomes import surface, validation
from bayes_vdmfpca._analyses.outcomes.posterior import Posterior
from bayes_vdmfpca._model.splines import spline_basis

POSITION, LENGTHS = (np.arange(30) + 0.5) / 30, np.array([25.0, 55.0, 90.0])
SHORT = {"chains": 1, "draws": 60, "tune": 100}
unmixed = pytest.mark.filterwarnings("ignore::bayes_vdmfpca.ConvergenceWarning")


def true_surface(length):
    """The first variable's effect changes sign with T."""
    along = np.log(length / 45)[:, None] + 0 * POSITION
    return np.array([1.5 * along, 0 * along - 1])


@pytest.fixture(scope="module")
def signal(noisy):
    curves = noisy.truth.reconstruct(POSITION).to_numpy()
    return np.einsum("iju,jiu->i", curves, true_surface(noisy.data.domain_length)) / len(POSITION)


@pytest.fixture(scope="module")
def result(fit, signal, column):
    """In units ten times as large, with an effect of a group, and two outcomes missing."""
    treated = np.arange(600) % 2
    values = 10 * (signal + 0.5 * treated + np.random.default_rng(0).normal(0, 0.3, 600))
    values[:2] = np.nan
    arm = column(np.where(treated, "treated", "control"), "arm")
    with pytest.warns(vd.DataWarning, match="leaves out 2 subjects of 600: 'y' is missing for 2"):
        return fit.regress(column(values), [arm], chains=2, draws=300, tune=150)


def small_posterior(binary):
    rng, basis = np.random.default_rng(0), spline_basis(4)
    roots, scaled = rng.normal(0, 0.2, (12, 8, 8)), rng.random(12)
    fixed = np.column_stack([basis(scaled), rng.normal(size=12)])
    subjects = surface.Subjects(rng.normal(size=(12, 8)), roots @ roots.mT, basis(scaled), fixed)
    walks = surface.Walks.of(("a", "b"), basis.walk_sd, basis, basis, 1, binary)
    values = rng.normal(size=12)
    return Posterior(subjects, (values > 0) * 1.0 if binary else values, binary, walks)


def slow_density(posterior, point):
    """The prior as stated, the likelihood by quadrature, and the Jacobian by differences."""
    count, subjects, walks = posterior.n_scales, posterior.subjects, posterior.walks
    log_scale, coefficients = point[:count], posterior.coefficients(point)
    covariance = np.eye(count)
    covariance[:8, :8] = np.kron([[1, 0.9], [0.9, 1]], np.eye(4))
    total = stats.multivariate_normal.logpdf(log_scale, posterior.log_medians, covariance)
    sd = walks.base_sd * np.exp(np.append(0, log_scale))[walks.group]
    total += stats.norm.logpdf(coefficients, 0, sd).sum()
    moved = [posterior.coefficients(point + step) for step in np.eye(len(point))[count:]]
    total += np.linalg.slogdet(moved - coefficients)[1]
    grid = np.linspace(-8, 8, 4001)
    for i, value in enumerate(posterior.values):
        weights = coefficients[:32].reshape(8, 4) @ subjects.length[i]
        predictor = weights @ subjects.mean[i] + subjects.fixed[i] @ coefficients[32:]
        predictor = predictor + np.sqrt(weights @ subjects.covariance[i] @ weights) * grid
        if posterior.binary:
            density = stats.bernoulli.pmf(value, special.expit(predictor))
        else:
            density = stats.norm.pdf(value, predictor, np.exp(log_scale[-1]))
        total += np.log(np.trapezoid(density * stats.norm.pdf(grid), grid))
    return total


@pytest.mark.parametrize("binary", [False, True])
def test_the_density_and_its_gradient(binary):
    posterior, rng = small_posterior(binary), np.random.default_rng(1)
    centre = np.append(posterior.log_medians, np.zeros(37))
    first, second = centre + rng.normal(0, 0.4, (2, len(centre)))
    expected = slow_density(posterior, first) - slow_density(posterior, second)
    assert posterior(first)[0] - posterior(second)[0] == pytest.approx(expected, abs=0.01)
    slopes = optimize.approx_fprime(first, lambda point: posterior(point)[0], 1e-7)
    assert posterior(first)[1] == pytest.approx(slopes, abs=1e-4)


@unmixed
def test_a_surface_that_changes_with_length_is_recovered(result):
    draws = result.coefficient_function(LENGTHS, POSITION)
    assert draws.dims == ("chain", "draw", "variable", "domain_length", "position")
    band, truth = vd.bands(draws.mean("position"), 0.99), 10 * true_surface(LENGTHS).mean(axis=2)
    assert np.all((band["lower"] < truth) & (truth < band["upper"]))
    assert band["upper"][0, 0] < 0 < band["lower"][0, 2] and np.all(band["upper"][1] < 0)
    arm = vd.bands(result.adjustments().sel(covariate="arm[treated]"), 0.99)
    assert 1 < arm["lower"] < 5 < arm["upper"]
    assert result.n_divergences == 0 and (result.n_subjects, result.n_missing) == (598, 2)


def test_predictions_follow_the_truth_and_are_the_same_for_new_subjects(result, fit, signal):
    expected = result.predict().mean(("chain", "draw"))
    truth = 10 * (signal + 0.5 * (np.arange(600) % 2))[2:]
    assert expected.mean() == pytest.approx(truth.mean(), abs=0.5)
    assert np.polyfit(expected, truth, 1)[0] == pytest.approx(1, abs=0.1)
    new = fit.data.select(subjects=[3, 4, 10])
    with pytest.raises(vd.DataError, match="'arm' is not in the subjects table"):
        result.predict(new)
    new.subjects["arm"] = ["control", "treated", "treated"]
    assert np.allclose(
        result.predict(new).mean(("chain", "draw")), expected.sel(subject=[3, 4, 10])
    )


def test_arviz_reads_the_regression(result):
    assert "adjustment[arm[treated]]" in az.summary(result.idata, var_names="adjustment").index
    assert result.idata.log_likelihood["y"].shape == (2, 300, 598)
    error = result.idata.observed_data["y"] - result.predict().mean(("chain", "draw"))
    plain = stats.norm.logpdf(error, 0, error.std()).mean()
    assert result.idata.log_likelihood["y"].mean() == pytest.approx(plain, abs=0.1)


def test_the_figures_draw_the_surface(result):
    band = vd.bands(result.coefficient_function(LENGTHS).sel(variable="X1"))
    (ax,) = vd.plot.coefficient_curves(result, LENGTHS, variables="X1")
    assert np.allclose(ax.lines[1].get_ydata(), band["mean"][0])
    ((mean, width),) = vd.plot.coefficient_surface(result, LENGTHS, variables="X1")
    assert np.allclose(mean.collections[0].get_array(), band["mean"])
    assert np.allclose(width.collections[0].get_array(), (band["upper"] - band["lower"]) / 2)
    plt.close("all")
    with pytest.raises(TypeError, match="must come from"):
        vd.plot.coefficient_curves(result.fit)


def test_too_few_draws_fail_the_checks_and_noise_is_not_predicted(fit, column):
    data = fit.data.select(subjects=np.arange(600) < 150)
    noise = column(np.random.default_rng(0).random(600) < 0.5)
    with pytest.warns(vd.ConvergenceWarning, match="bulk ESS"):
        result = fit.regress(noise, data=data, **SHORT)
    assert not result.converged and "NOT PASSED" in repr(result)
    risk, case = result.predict().mean(("chain", "draw")).to_numpy(), noise[:150].to_numpy(bool)
    fitted = np.mean(risk[case, None] > risk[~case])
    held_out = result.cross_validate(2).loc["whole curves"]
    assert held_out["auc_lower"] < 0.5 and held_out["auc"] < fitted - 0.05


@unmixed
def test_complete_separation_by_the_curves_is_said(fit, column):
    score = fit.score_table().query("component == 1")["standardized"].to_numpy()
    data = fit.data.select(subjects=np.abs(score) > 1)
    with pytest.warns(vd.ModelWarning, match="complete separation"):
        result = fit.regress(column(score > 0), data=data, **SHORT)
    assert "separation" in result.problems[-1]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.ones(600), "constant"),
        (np.full(600, np.nan), "missing for every subject"),
        (np.resize(["a", "b", "c"], 600), "3 values.*event="),
    ],
)
def test_a_bad_outcome_is_named(fit, column, values, message):
    with pytest.raises(vd.DataError, match=message):
        fit.regress(column(values))


def test_a_covariate_of_the_fit_is_no_outcome(fit):
    settings = replace(fit._state.settings, covariates=("domain_length",))
    with pytest.raises(vd.DataError, match="is a covariate of this fit"):
        vd.Fit(replace(fit._state, settings=settings)).regress("domain_length")


def test_folds_keep_clusters_whole_and_share_out_the_events():
    rng, clusters = np.random.default_rng(0), np.arange(200) // 2
    events = (clusters < 10) * 1.0
    folds = validation.assign_folds(events, clusters, 5, rng)
    assert np.array_equal(folds[::2], folds[1::2]) and set(np.bincount(folds, events)) == {4}
