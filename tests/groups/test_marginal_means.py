from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayes_vdmfpca as vd
from bayes_vdmfpca._analyses.marginal import _in_units, share_still_in
from bayes_vdmfpca._model.scaling import Scaling
from bayes_vdmfpca._results.marginal import prepare_means

DRAWS = ["chain", "draw"]


def with_settings(fit, **changes):
    return vd.Fit(replace(fit._state, settings=replace(fit._state.settings, **changes)), 1)


def test_it_is_the_mean_of_those_still_in_though_the_fit_never_saw_the_arms(site_fit, cohort):
    data, time = cohort(1, 300, lowers=1.5, shortens=0.4), np.array([2.0, 5.0, 8.0])
    means = site_fit.marginal_means(time, "arm", data=data)
    assert means.dims == ("chain", "draw", "group", "variable", "time")
    for arm, own in data.subjects.groupby("arm", observed=True):
        present = own["end"].to_numpy() >= time[:, None]
        truth = present @ own["level"] / present.sum(axis=1) - 1.5 * (arm == "treated")
        found = means.sel(group=arm, variable="a")
        np.testing.assert_allclose(found.mean(DRAWS), truth, atol=0.2)
        np.testing.assert_array_equal(found["n"], present.sum(axis=1))
        np.testing.assert_allclose(found["still_in"], present.mean(axis=1))


def test_columns_that_are_worked_out_together_give_what_each_does_alone(site_fit):
    time, (alone, together) = np.array([2.0, 5.0]), (with_settings(site_fit) for _ in range(2))
    odd = pd.Series(np.arange(site_fit.n_subjects) % 2, site_fit.data.subject_ids, name="odd")
    prepare_means(together._cohorts, time, ["arm", odd.iloc[:0], odd.mask(odd.cumsum() < 3)])
    for by in ("arm", odd.mask(odd.cumsum() < 3)):
        found, expected = (fit.marginal_means(time, by) for fit in (together, alone))
        np.testing.assert_allclose(found, expected, atol=1e-8)


def test_sites_widen_the_means_and_cancel_in_a_difference_within_them(site_fit):
    aware, blind = (
        fit.marginal_means(1.0, "arm").sel(variable="b")
        for fit in (site_fit, with_settings(site_fit, cluster=False))
    )
    assert (aware.std(DRAWS) > 1.3 * blind.std(DRAWS)).all()
    assert aware.diff("group").std() < blind.diff("group").std()
    standard_error = np.hypot(0.8, 0.3) / np.sqrt(100)
    np.testing.assert_allclose(blind.std(DRAWS), standard_error, rtol=0.35)


def test_a_subject_counts_only_from_its_entry(site_fit, cohort):
    data = cohort(2, 60)
    data.subjects["entry"] = np.where(np.arange(60) < 57, 2.0, 0.0)
    means = with_settings(site_fit, entry="entry").marginal_means([1.0, 2.5], data=data)
    assert means["n"].values.tolist() == [[3, 60]]
    assert means.isnull().all([*DRAWS, "group", "variable"]).values.tolist() == [True, False]


def test_censored_stays_count_until_their_windows_close(ending_fit):
    data = ending_fit.data.select(subjects=ending_fit.data.subject_ids[:60])
    time, censored = np.median(data.domain_length), ending_fit.ending_codes(data) < 0
    means = ending_fit.marginal_means(time, data=data)
    expected = stats.ecdf(stats.CensoredData.right_censored(data.domain_length, censored))
    assert censored.any() and np.isfinite(means).all()
    assert means["still_in"].item() == pytest.approx(expected.sf.evaluate(time - 1e-9))


@settings(deadline=None, derandomize=True, max_examples=30)
@given(st.lists(st.tuples(st.integers(1, 8), st.booleans()), min_size=1, max_size=20))
def test_the_share_is_kaplan_and_meiers(stays):
    window, ended = map(np.array, zip(*stays, strict=True))
    expected = stats.ecdf(stats.CensoredData.right_censored(window, ~ended)).sf
    time = np.arange(10.0)
    found = share_still_in(0 * window, window, ended, time)
    np.testing.assert_allclose(found, expected.evaluate(time - 0.5), atol=1e-12)


def test_the_share_allows_for_late_entry():
    rng = np.random.default_rng(0)
    entry, death = rng.uniform(-1, 6, 8000).clip(0), rng.exponential(5, 8000)
    seen, time = death > entry, np.array([2.0, 5.0])
    found = share_still_in(entry[seen], death[seen], seen[seen], time)
    np.testing.assert_allclose(found, np.exp(-time / 5), atol=0.03)


def test_means_are_arithmetic_in_the_users_units():
    scalings = [Scaling("log"), Scaling(bounds=(0.0, None))]
    expected, gain = _in_units(scalings, np.array([1.0, 0.0]), np.array([0.5, 1.0]))
    np.testing.assert_allclose(expected, [np.exp(1.25), stats.norm.pdf(0)], rtol=0.03)
    np.testing.assert_allclose(gain, [np.exp(1.25), 0.5], rtol=0.01)


def test_what_cannot_be_answered_is_refused(site_fit):
    with pytest.raises(vd.DataError, match="Nobody is still in"):
        site_fit.marginal_means(1000)
    with pytest.raises(ValueError, match="0 or more"):
        site_fit.marginal_means([-1, 2])
    with pytest.raises(vd.DataError, match="lies in 1 cluster of 'site'"):
        site_fit.marginal_means(1, site_fit.data.subjects["site"].eq("site 3").rename("one"))
    with pytest.raises(vd.DataError, match="two groups"):
        site_fit.marginal_means(1, pd.Series(1, site_fit.data.subject_ids))


def test_the_figures_say_which_question_they_answer(site_fit):
    axes = vd.plot.marginal_means(site_fit, "arm", [0, 5, 10, 40], variables=["a"])
    assert axes.shape == (2, 2)
    assert "among those still in" in axes[0, 0].get_title("left").replace("\n", " ")
    long = site_fit.data.subjects["end"].gt(9).rename("long")
    (key,) = vd.plot.mean_curves(site_fit, 16, by=long, variables=["a"])[0, 0].figure.legends
    texts = [text.get_text() for text in key.get_texts()]
    assert "held fixed" in key.get_title().get_text().replace("\n", " ")
    assert texts[0].startswith("long: False (0 of") and "Under 10 subjects nearby" in texts
    plt.close("all")
