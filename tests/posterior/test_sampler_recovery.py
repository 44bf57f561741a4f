"""NUTS against a known truth, and what a fit says when it cannot be trusted."""

import numpy as np
import pytest

import bayes_vdmfpca as vd
from bayes_vdmfpca._components import diagnostics
from bayes_vdmfpca._components.population import Population

pytestmark = pytest.mark.slow
SAMPLE = ["chain", "draw"]
KINDS = {"noise_sd", "mean", "eigenvalue", "eigenfunction", "score_covariance"}
POSITION = np.linspace(0, 1, 11)


def coverage(draws, truth):
    band = vd.bands(draws, 0.9)
    return float(((band["lower"] <= truth.values) & (truth.values <= band["upper"])).mean())


def test_defaults_converge(nuts_fit):
    table = nuts_fit.diagnostics()
    reported = table[table["kind"] != "sampled"]
    assert set(reported["kind"]) == KINDS
    assert reported["r_hat"].max() <= 1.01
    assert reported[["ess_bulk", "ess_tail"]].min(axis=None) >= 400
    assert nuts_fit.n_divergences == 0
    assert nuts_fit.converged
    assert "converged: no divergences" in repr(nuts_fit)


@pytest.mark.parametrize("kind", sorted(KINDS))
@pytest.mark.parametrize(
    ("column", "value"), [("r_hat", 1.02), ("ess_bulk", 390), ("ess_tail", 390)]
)
def test_every_kind_of_quantity_counts_toward_convergence(nuts_fit, kind, column, value):
    table = nuts_fit.diagnostics()
    name = table.index[table["kind"] == kind][-1]
    table.loc[name, column] = value
    assert name in diagnostics.unmixed(table)[0]


def test_monitored_quantities_are_what_their_names_say(nuts_fit):
    fit = nuts_fit.thin(40)
    population = Population(fit._state)
    found, length = diagnostics.monitored(population), diagnostics.monitored_lengths(population)[-1]
    at, scores = f"T={length:.4g}", fit.score_covariance([length], n_components=2)
    for name, expected in {
        f"mean[X2, {at}, t/T=0.1]": fit.mean_function([length], [0.1]).sel(variable="X2"),
        f"eigenvalue[2, {at}]": fit.eigenvalues([length]).sel(component=2),
        f"eigenfunction[3, X1, {at}, t/T=0.9]": fit.eigenfunctions([length], [0.9])[:, :, 2, 0],
        f"score_covariance[{at}, X1:2 with X2:2]": scores.sel(row="X1:2", column="X2:2"),
    }.items():
        np.testing.assert_allclose(found[name.partition("[")[0], name], expected.squeeze())


def test_first_eigenfunction_agrees_at_short_lengths_and_opposes_at_long_ones(nuts_fit):
    first = nuts_fit.thin(400).eigenfunctions([15, 95], POSITION).sel(component=1)
    product = first.prod("variable").mean("position")
    assert (product.sel(domain_length=15) > 0).mean() > 0.95
    assert (product.sel(domain_length=95) < 0).mean() > 0.95


def test_bands_cover_the_truth(changing, nuts_fit):
    """One cohort holds many curves, but only one error of the mean. That gets a bound in SDs."""
    fit, truth, lengths = nuts_fit.thin(200), changing.truth, [20, 40, 60, 80]
    assert 0.86 < coverage(fit.reconstruct(position=POSITION), truth.reconstruct(POSITION)) < 0.95
    mean = fit.mean_function(lengths)
    assert (((mean.mean(SAMPLE) - truth.mean_function(lengths)) / mean.std(SAMPLE)) ** 2).mean() < 6
    assert mean.std(SAMPLE).max() < 0.3
    np.testing.assert_allclose(fit.noise_sd().mean(SAMPLE), 0.2, rtol=0.05)


def test_eigenvalues_follow_the_cohorts_own_scores(changing, nuts_fit):
    """Chance makes a cohort's scores vary more or less than the population's. Set against those,
    the error is small. No band can be narrower than that of a variance of known scores."""
    truth, n_subjects = changing.truth, changing.data.n_subjects
    lengths = np.quantile(changing.data.domain_length, (np.arange(10) + 0.5) / 10)
    ratio = nuts_fit.thin(400).eigenvalues(lengths) / truth.eigenvalues(lengths)[:3].values
    realised = (truth.scores(standardize=True)[:, :3] ** 2).mean("subject")
    overall = ratio.mean("domain_length")
    np.testing.assert_allclose((overall.mean(SAMPLE) / realised)[:2], 1, atol=0.1)
    np.testing.assert_allclose(overall.mean(SAMPLE) / realised, 1, atol=0.2)
    width = np.log(overall).std(SAMPLE) / np.sqrt(2 / n_subjects)
    assert 0.8 < width.min() <= width.max() < 1.5


def test_curves_are_nearly_as_good_as_under_the_true_parameters(changing, nuts_fit):
    at = changing.frame
    truth = changing.truth.predict(at).values
    error = nuts_fit.thin(60).predict_mean(at).values - truth
    assert 1 < np.linalg.norm(error) / np.linalg.norm(changing.truth.limit(at) - truth) < 1.15


def test_laplace_is_close_to_nuts(nuts_fit, changing_fit):
    for name in ("noise_sd", "mean_function", "eigenvalues"):
        exact, quick = getattr(nuts_fit.thin(400), name)(), getattr(changing_fit, name)()
        assert (abs(quick.mean(SAMPLE) - exact.mean(SAMPLE)) / exact.std(SAMPLE)).max() < 0.6
        assert 0.8 < (quick.std(SAMPLE) / exact.std(SAMPLE)).median() < 1.25


@pytest.mark.parametrize("chains", [1, 2])
def test_a_short_run_warns_with_a_quantity_and_a_remedy(chains):
    data = vd.simulate.sparse(25, random_seed=1).data
    with pytest.warns(vd.ConvergenceWarning, match=r"ESS of \w+\[.*If you set draws") as caught:
        fit = vd.VDMFPCA().fit(
            data, draws=20, tune=30, chains=chains, cores=1, random_seed=1, progressbar=False
        )
    table = fit.diagnostics().query("kind != 'sampled'")
    assert table["ess_bulk"].idxmin() in str(caught.pop(vd.ConvergenceWarning).message)
    assert table["r_hat"].notna().all()
    assert not fit.converged
    assert "NOT PASSED" in fit.summary()


def test_divergences_are_counted_and_reported():
    data = vd.simulate.sparse(25, random_seed=1).data
    sampler = {"draws": 50, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
    with pytest.warns(vd.ConvergenceWarning, match="diverged.*higher target_accept"):
        fit = vd.VDMFPCA().fit(data, target_accept=0.02, **sampler)
    assert fit.problems[0].startswith(f"{fit.n_divergences} transitions")
