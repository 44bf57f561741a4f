"""The scores that backtests, regressions and validations share."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from bayes_vdmfpca._analyses.outcomes.risk_scores import Cases, case_weights
from bayes_vdmfpca._analyses.outcomes.validation import plain_predictions


def plain(case, clusters=None):
    return Cases(
        case, np.ones(len(case)), np.arange(len(case)) if clusters is None else clusters, 0.95
    )


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 999), st.sampled_from([6.5, 20.0]))
def test_weights_give_the_aalen_johansen_estimate_and_the_pairwise_auc(seed, horizon):
    rng = np.random.default_rng(seed)
    window, ending = rng.integers(1, 12, 60).astype(float), rng.integers(-1, 2, 60)
    case, weight = (ending == 0) & (window <= horizon), case_weights(window, ending < 0, horizon)
    lasting, expected = 1.0, 0.0
    for time in np.unique(window[window <= horizon]):
        now = ending[window == time]
        expected += lasting * np.sum(now == 0) / np.sum(window >= time)
        lasting *= 1 - np.sum(now >= 0) / np.sum(window >= time)
    cases, risk = Cases(case, weight, np.arange(60), 0.95), rng.integers(5, size=60) / 5
    assert cases.observed()[0] == pytest.approx(expected)
    wins = (np.sign(risk[case, None] - risk[~case]) + 1) / 2
    pairwise = np.average(wins, weights=np.outer(weight[case], weight[~case]))
    assert cases.auc(risk)[0] == pytest.approx(pairwise)


def test_follow_up_that_stops_before_the_horizon_does_not_make_everyone_a_case():
    window = np.arange(1.0, 21)
    cases = Cases(window < 3, case_weights(window, window >= 3, 30), np.arange(20), 0.95)
    assert cases.observed()[0] == pytest.approx(0.1)


@pytest.mark.parametrize(("gap", "spread"), [(0.5, 1.0), (2.0, 1.0), (1.5, 1.5)])
def test_the_auc_is_covered_with_five_events(gap, spread):
    rng, case = np.random.default_rng(0), np.arange(100) < 5
    truth = special.ndtr(gap / np.hypot(1, spread))
    risks = np.where(case, rng.normal(gap, spread, (200, 100)), rng.normal(size=(200, 100)))
    _, lower, upper = np.transpose([plain(case).auc(risk) for risk in risks])
    assert np.mean((lower <= truth) & (truth <= upper)) >= 0.9
    assert np.mean(upper - lower) < 0.5


def test_a_perfect_ranking_of_few_cases_is_not_certain():
    case = np.arange(100) < 3
    auc, lower, upper = plain(case).auc(case / 2)
    assert (auc, upper) == pytest.approx((1, 1)) and 0.5 < lower < 0.8


def test_the_slope_finds_risks_that_are_too_extreme():
    rng = np.random.default_rng(1)
    odds = rng.normal(-1, 1, 3000)
    cases = plain(rng.random(3000) < special.expit(odds))
    _, lower, upper = cases.slope(special.expit(2 * odds))
    assert 0.4 < lower < 0.5 < upper < 0.6
    assert np.isnan(cases.slope(np.full(3000, 0.3))).all()


@pytest.mark.parametrize("name", ["auc", "brier", "slope"])
def test_copies_within_a_cluster_add_no_certainty(name):
    rng = np.random.default_rng(2)
    risk = rng.uniform(0.05, 0.8, 300)
    case, copies = rng.random(300) < risk, np.arange(300).repeat(4)
    once, clustered, naive = (
        np.ptp(getattr(cases, name)(own))
        for cases, own in [
            (plain(case), risk),
            (plain(case[copies], copies), risk[copies]),
            (plain(case[copies]), risk[copies]),
        ]
    )
    assert clustered == pytest.approx(once, rel=0.12) and naive < 0.6 * once


def test_the_plain_comparator_predicts_as_many_events_as_there_are():
    rng, events = np.random.default_rng(3), (np.arange(100) < 10).astype(float)
    predicted = plain_predictions(rng.normal(size=(100, 7)), events, True, np.arange(100) % 10)
    assert predicted.mean() == pytest.approx(0.1, abs=0.01)
