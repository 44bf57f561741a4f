"""ArviZ takes `Fit.idata` as it is, in either of its supported versions."""

import arviz as az
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

from bayes_vdmfpca._results import idata

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Estimated shape parameter")]
matplotlib.use("agg")


@pytest.fixture(scope="module")
def fit(nuts_fit):
    return nuts_fit.thin(200)


def test_summary_values_match_their_labels(fit):
    summary, posterior = az.summary(fit.idata, round_to=8), fit.idata["posterior"]
    lengths = posterior["domain_length"].values
    expected = {f"noise_sd[{name}]": fit.noise_sd().sel(variable=name) for name in fit.variables}
    for length in lengths:
        values, means = fit.eigenvalues([length]), fit.mean_function([length])
        for component in (1, 2, 3):
            expected[f"eigenvalue[{length}, {component}]"] = values.sel(component=component)
        for name in fit.variables:
            expected[f"mean_level[{name}, {length}]"] = means.sel(variable=name)
    assert set(summary.index) == set(expected)
    for label, draws in expected.items():
        tolerance = 0.03 if label.startswith("mean_level") else 0
        assert float(summary.loc[label, "mean"]) == pytest.approx(
            draws.mean().item(), 2e-3, tolerance
        )


def test_loo_leaves_out_subjects(changing, fit):
    loo = az.loo(fit.idata, pointwise=True)
    pointwise = idata.pointwise_loo(loo)
    assert pointwise["subject"].values.tolist() == changing.data.subject_ids.tolist()
    optimism = fit.log_likelihood().mean(["chain", "draw"]).sum() - pointwise.sum()
    assert 0 < optimism < 100


def test_compare_finds_that_the_covariance_varies(changing, fit, quick_fit):
    fixed = quick_fit(changing.data, draws=100, covariance_varies=False)
    assert az.compare({"fixed": fixed.idata, "varying": fit.idata}).index[0] == "varying"
    assert "approximate" in fixed.idata["posterior"].attrs["inference"]


def test_trace_plot_draws_every_quantity(fit):
    plt.close("all")
    az.plot_trace(fit.idata, backend="matplotlib")
    text = " ".join(one.get_text() for one in plt.gcf().findobj(matplotlib.text.Text))
    plt.close("all")
    assert all(name in text for name in fit.idata["posterior"].data_vars)


def test_sampler_statistics_have_their_usual_names(fit):
    statistics = fit.idata["sample_stats"]
    assert {"diverging", "energy", "lp", "tree_depth", "acceptance_rate"} <= set(statistics)
    assert statistics["diverging"].shape == (4, 50)
    capped = statistics["reached_max_treedepth"]
    np.testing.assert_array_equal(capped, fit._state.statistics["maxdepth_reached"])
    np.testing.assert_array_equal(statistics["tree_depth"], fit._state.statistics["depth"])


def test_loo_pit_of_a_true_model_is_uniform(changing, fit):
    pit = (
        az.loo_pit(fit.idata, "readings")["readings"]
        if idata.ARVIZ_1
        else az.loo_pit(fit.idata, y="readings")
    )
    assert len(pit) == changing.data.n_subjects
    assert stats.kstest(pit, "uniform").pvalue > 0.001


def test_there_is_no_log_prior_for_power_scaling_to_pass(fit):
    assert "prior" in fit.idata and "log_prior" not in fit.idata


def test_a_large_cohort_has_fewer_draws_replicated(ward, ward_fit, monkeypatch):
    monkeypatch.setattr(idata, "_MOST_VALUES", 16 * ward.data.n_readings)
    few = idata.build_idata(ward_fit._cohorts)["posterior_predictive"]
    assert few["draw"].values.tolist() == [0, 2, 5, 7]


def test_replicates_resemble_the_readings_and_the_prior_is_wider(changing, fit):
    for name, rows in changing.frame.groupby("variable"):
        observed = fit.idata["observed_data"][name]
        np.testing.assert_array_equal(observed, rows["value"])
        np.testing.assert_array_equal(fit.idata["constant_data"][f"{name} time"], rows["time"])
        posterior, prior = (fit.idata[f"{one}_predictive"][name] for one in ("posterior", "prior"))
        z = (observed - posterior.mean(["chain", "draw"])) / posterior.std(["chain", "draw"])
        assert 0.85 < z.std() < 1.15
        assert prior.std() > 1.5 * posterior.std()
