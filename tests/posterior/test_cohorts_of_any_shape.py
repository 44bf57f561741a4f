"""No cohort breaks a fit: it gives results on the data's scale, or is refused by name."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import bayes_vdmfpca as vd

pytestmark = pytest.mark.filterwarnings("ignore::bayes_vdmfpca.ModelWarning")
SAMPLE = ["chain", "draw"]


def cohort(n_variables=2, n_readings=20, noise=0.1, rough=False, seed=0, n_subjects=24):
    rng, position, rows = np.random.default_rng(seed), np.linspace(0, 1, n_readings), []
    for i in range(n_subjects):
        curves = rng.normal(size=(n_variables, 3)) @ np.cos(np.pi * np.outer(range(3), position))
        curves += rough * rng.normal(size=curves.shape).cumsum(axis=1) / np.sqrt(n_readings)
        curves += 0.5 * curves[0] + noise * rng.normal(size=curves.shape)
        columns = {f"v{j}": curve for j, curve in enumerate(curves)}
        rows.append(pd.DataFrame({"subject": i, "time": position * rng.uniform(5, 50), **columns}))
    return pd.concat(rows, ignore_index=True)


def assert_on_scale(quick_fit, table, **settings):
    data = vd.FunctionalData.from_wide(table)
    fit, frame = quick_fit(data, draws=10, **settings), data.to_frame()
    sd = frame.groupby("variable")["value"].std()
    error = fit.predict_mean(frame).to_numpy() - frame["value"]
    assert (error.groupby(frame["variable"]).std() < 0.8 * sd).all()
    assert np.isfinite(fit.scores()).all()
    assert np.isfinite(fit.eigenfunctions()).all()
    assert 0.4 < float(fit.explained_variance_ratio().sum("component").mean()) < 1 + 1e-6
    if "transforms" not in settings:
        assert (fit.noise_sd().mean(SAMPLE).to_series() < 1.2 * sd).all()
        assert (
            abs(fit.mean_function()).mean([*SAMPLE, "domain_length", "position"]).to_series()
            < 3 * sd
        ).all()


@settings(
    max_examples=14,
    deadline=None,
    derandomize=True,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
@given(
    n_variables=st.integers(1, 6),
    n_readings=st.sampled_from([2, 3, 8, 40, 200]),
    noise=st.sampled_from([0, 1e-4, 0.02, 0.3, 1]),
    rough=st.booleans(),
    seed=st.integers(0, 99),
)
def test_results_are_finite_and_on_the_scale_of_the_data(
    quick_fit, n_variables, n_readings, noise, rough, seed
):
    assert_on_scale(quick_fit, cohort(n_variables, n_readings, noise, rough, seed))


def test_a_smooth_variable_that_lies_on_its_bound(quick_fit):
    table = cohort(noise=0, n_readings=40)
    assert_on_scale(quick_fit, table.assign(v1=table["v1"].clip(-1, 1)), bounds={"v1": (-1, 1)})


def test_a_skewed_variable_with_no_transform(quick_fit):
    table = cohort(rough=True)
    assert_on_scale(quick_fit, table.assign(v1=np.exp(table["v1"] / 2)))


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (
            lambda table: 1.0 * (table["v0"] > table["v0"].quantile(0.96)),
            "'x' is 0 in 96%.*rare event",
        ),
        (
            lambda table: (table["v0"] + 2 * table["v1"]) / 3,
            "'x' is an exact linear function of 'v0'",
        ),
    ],
)
def test_a_variable_with_no_curve_of_its_own_is_refused_by_name(column, message):
    table = cohort(n_variables=3).assign(x=column)
    with pytest.raises(vd.DataError, match=message):
        vd.VDMFPCA().check(vd.FunctionalData.from_wide(table))
    vd.VDMFPCA().check(vd.FunctionalData.from_wide(table, variables=["v0", "v1", "v2"]))


def test_a_rounded_function_of_other_variables_is_fitted(quick_fit):
    table = (10 * cohort(rough=True)).round().assign(subject=lambda x: x["subject"] // 10)
    assert_on_scale(quick_fit, table.assign(x=((table["v0"] + 2 * table["v1"]) / 3).round()))
