"""Checks of a fit against its data: they pass a right model, and name a wrong one's cause."""

import numpy as np
import pandas as pd
import pytest

import bayes_vdmfpca as vd

pytestmark = pytest.mark.filterwarnings("ignore::bayes_vdmfpca.DataWarning")
WINDOW = {"start": 0, "end": "domain_length"}


def failures(fit):
    return fit.checks().query("not passed").set_index(["check", "variable"])["advice"]


def test_a_right_model_passes(changing_fit, ward_fit):
    for fit in (changing_fit, ward_fit):
        assert failures(fit).empty
        assert f"all {len(fit.checks())} checks passed" in fit.summary()


def test_a_missing_short_range_term_is_named(quick_fit, changing):
    data = vd.simulate.pressures(80, random_seed=1).data.select(variables=["MAP"])
    advice = failures(quick_fit(data, short_range=False))
    assert "short_range=True" in advice["short-range term", "MAP"]
    smooth = changing.data.select(variables=["X1"])
    assert failures(quick_fit(smooth, short_range=False)).empty


def test_skew_is_named_and_its_advice_mends_it(changing, quick_fit):
    table = changing.frame.query("variable == 'X1'").eval("value = exp(value)")
    data = vd.FunctionalData.from_long(table, subjects=changing.subjects, **WINDOW)
    assert "transforms={'X1': 'log'}" in failures(quick_fit(data))["skew", "X1"]
    assert failures(quick_fit(data, transforms={"X1": "log"})).empty


def test_other_subjects_with_another_mean_fail(changing, changing_fit):
    table = changing.frame.assign(value=changing.frame["value"] + 1)
    data = vd.FunctionalData.from_long(table, subjects=changing.subjects, **WINDOW)
    assert not changing_fit.checks(data).query("check == 'mean by length'")["passed"].any()


def test_values_carried_forward_are_named_and_can_be_dropped(quick_fit):
    sparse = vd.simulate.sparse(80, random_seed=1)
    readings = sparse.frame.query("variable == 'X1'").sort_values("time")
    hours = pd.concat(
        pd.DataFrame({"subject": subject, "time": np.arange(0.0, length)})
        for subject, length in sparse.subjects.itertuples(index=False)
    )
    table = pd.merge_asof(hours.sort_values("time"), readings, on="time", by="subject").dropna()
    options = {"subjects": sparse.subjects, **WINDOW}
    with pytest.raises(vd.DataError, match=r"drop_repeats=\['X1'\]"):
        quick_fit(vd.FunctionalData.from_long(table, **options))
    accepted = vd.FunctionalData.from_long(table, accept=["carried_forward"], **options)
    advice = failures(quick_fit(accepted, rank=2))
    assert "drop_repeats=['X1']" in advice["repeated values", "X1"]

    data = vd.FunctionalData.from_long(table, drop_repeats=["X1"], **options)
    assert data.n_readings == table["value"].nunique()
    assert (
        data.exclusions.query("step == 'repeats'")["readings"].sum() == len(table) - data.n_readings
    )
    at = data.to_frame()
    truth, band = (
        sparse.truth.predict(at).values,
        vd.bands(quick_fit(data, draws=50).predict(at), 0.95),
    )
    assert np.mean((band["lower"].values <= truth) & (truth <= band["upper"].values)) > 0.88
