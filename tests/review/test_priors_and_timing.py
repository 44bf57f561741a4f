"""The prior's curves, sensitivity to the priors and the readings, and the timing of readings."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import bayes_vdmfpca as vd
from bayes_vdmfpca._results.tables.timing import _censored_slope
from bayes_vdmfpca._validation.sensitivity import thinned


def test_the_prior_holds_the_readings_and_follows_its_settings(cohort):
    data, sizes = cohort(30, 0, shift=100), {"rank": 1}
    smooth, rough = (
        vd.VDMFPCA(priors={"mean": scale}, **sizes).prior_curves(data, 30, [0.2, 0.8])
        for scale in (0.3, 30)
    )
    assert smooth.dims == ("chain", "draw", "variable", "domain_length", "position")
    lower, middle, upper = smooth.quantile([0.05, 0.5, 0.95])
    assert 50 < lower < 125 and middle == pytest.approx(150, abs=6) and 175 < upper < 250
    assert abs(rough.diff("position")).median() > 5 * abs(smooth.diff("position")).median()
    (ax,) = vd.plot.prior_curves(vd.VDMFPCA(transforms={"y": "log"}, **sizes), data)
    assert ax.get_yscale() == "log" and ax.get_ylim()[0] < 100 and 200 < ax.get_ylim()[1] < 2000
    plt.close("all")


def test_sensitivity_finds_a_prior_that_decides_a_result(quick_fit):
    rng, time = np.random.default_rng(0), np.linspace(0, 1, 6)
    values = rng.normal(size=(25, 1)) + np.sin(6 * time) + rng.normal(0, 0.5, (25, 6))
    data, priors = vd.FunctionalData.from_arrays(values, time), {"mean": 0.03, "spread": 0.05}
    fit, freer = (
        quick_fit(data, 200, n_components=1, rank=1, priors=priors | change)
        for change in ({}, {"mean": 0.09})
    )
    table = vd.sensitivity(fit, progressbar=False).set_index(["change", "quantity"])
    names = {change.split()[0] for change, _ in table.index}
    assert names == {"noise", "mean", "shape", "spread"}
    row = table.loc["mean prior × 3", "mean of x1"]
    before, after = (x.mean_function(row["domain_length"], row["position"]) for x in (fit, freer))
    assert abs(row["shift"]) > 1
    assert row["shift"] == pytest.approx(float((after.mean() - before.mean()) / before.std()), 0.2)
    with pytest.raises(ValueError, match="population_only"):
        vd.sensitivity(vd.Fit(replace(fit._state, data=None)))


def test_thinning_takes_readings_from_dense_stretches_alone():
    time = np.tile(np.arange(10.0), (5, 1))
    time[0] = [0, 1, 1.1, 1.2, 1.3, 2, 3, 4, 5, 9]
    data = vd.FunctionalData.from_arrays(np.random.default_rng(0).normal(size=(5, 10)), time)
    fewer = thinned(data)
    assert fewer.n_readings == 47
    assert fewer.to_frame().query("subject == 0")["time"].tolist() == [0, 1, 2, 3, 4, 5, 9]


@pytest.mark.parametrize("alarm", [0.0, 0.5])
def test_the_wait_after_a_high_reading_is_found(flat_fit, cohort, alarm):
    row = vd.report.reading_times(flat_fit, data=cohort(100, 4, alarm=alarm)).loc["y"]
    assert row["lower"] < np.exp(-alarm) < row["upper"] < 1.1 * row["lower"]


def test_an_even_schedule_has_a_ratio_of_one(flat_fit):
    values = np.random.default_rng(0).normal(50, 10, (20, 10))
    even = vd.FunctionalData.from_arrays({"y": values}, np.arange(10) * 3.1, end=30, start=0)
    assert vd.report.reading_times(flat_fit, data=even).iloc[0, :3].tolist() == [1, 1, 1]


def test_waits_that_outlast_the_window_do_not_flatten_the_slope():
    rng = np.random.default_rng(0)
    x, limit = rng.normal(size=4000), rng.normal(0.7, 1, 4000)
    y = x + rng.normal(size=4000)
    slope, terms = _censored_slope(x, np.minimum(y, limit), y > limit, np.ones(4000))
    assert stats.linregress(x[y < limit], y[y < limit]).slope < 0.9
    assert abs(slope - 1) < 3 * np.linalg.norm(terms) < 0.07
