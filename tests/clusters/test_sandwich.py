import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from bayes_vdmfpca._base.sandwich import design_effect, widened
from bayes_vdmfpca._likelihood.hazard_draws import HazardPosterior
from bayes_vdmfpca._model.hazards import Exposure
from bayes_vdmfpca._results.tables import pooling

CLUSTERS = np.arange(300) // 15


def clustered(rng, count, shared=1.0):
    return shared * rng.normal(size=(count, 20))[:, CLUSTERS] + rng.normal(size=(count, 300))


def test_a_mean_gets_the_interval_of_a_t_test_on_the_clusters_means():
    scores = clustered(np.random.default_rng(0), 1, shared=3.0)
    expected = stats.ttest_1samp(scores.reshape(20, 15).mean(axis=1), 0).confidence_interval(0.9)
    found = pooling.mean(scores, np.ones(300, bool), 0.9, CLUSTERS)
    assert found.upper - found.lower == pytest.approx(expected.high - expected.low, rel=0.08)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 60))
def test_no_labels_narrow_an_interval_and_their_names_do_not_matter(seed, count):
    rng = np.random.default_rng(seed)
    slopes, clusters = rng.standard_t(3, (4, 60)), rng.integers(count, size=60)
    effect = design_effect(slopes, clusters, 0.9)
    assert (effect >= 1).all()
    renamed = rng.permutation(count + 5)[clusters]
    np.testing.assert_allclose(design_effect(7 * slopes, renamed, 0.9), effect)


def test_labels_that_say_nothing_cost_little():
    slopes = clustered(np.random.default_rng(0), 500, shared=0.0)
    assert np.sqrt(design_effect(slopes, CLUSTERS, 0.9)).mean() < 1.1


def test_only_what_clusters_share_is_widened():
    """A regression with a level, and a term that varies within the clusters."""
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(300), rng.normal(size=300)])
    errors = clustered(rng, 1)[0] / np.sqrt(2)
    errors -= design @ np.linalg.lstsq(design, errors)[0]
    root = np.linalg.cholesky(np.linalg.inv(design.T @ design))
    draws = rng.normal(size=(4000, 2)) @ root.T
    found = widened(draws, root, np.array([10.0, 1.0]), design * errors[:, None], CLUSTERS)
    assert found[:, 0].std() == pytest.approx(stats.sem(errors.reshape(20, 15).mean(1)), rel=0.12)
    assert found[:, 1].std() < 1.3 * draws[:, 1].std()


def test_intervals_and_tests_between_groups_of_whole_clusters_hold_their_level():
    own, found = CLUSTERS % 2 == 1, []
    for scores in clustered(np.random.default_rng(0), 120)[:, None]:
        _, lower, upper = pooling.difference(scores, own, ~own, 0.9, CLUSTERS)
        plain = stats.mannwhitneyu(scores[0, own], scores[0, ~own]).pvalue
        p_value = pooling.rank_p_value(plain, scores[0], own[None] * 1.0, CLUSTERS)
        found.append([lower < 0 < upper, p_value > 0.1, plain > 0.1])
    covered, kept, kept_plainly = np.mean(found, axis=0)
    assert 0.84 < covered < 0.96
    assert 0.84 < kept < 0.97
    assert kept_plainly < 0.6


def test_copies_of_a_subject_add_nothing_to_a_hazard_ratio_or_an_odds_ratio():
    rng, copies = np.random.default_rng(0), np.arange(150).repeat(4)
    x = rng.normal(size=150)
    window, events = rng.exponential(np.exp(-0.5 * x)), (rng.logistic(size=150) < x).astype(int)

    def spreads(rows, clusters):
        exposure = Exposure.of(window[rows], np.zeros(len(rows), int), 1, x[rows, None])
        effect = HazardPosterior(exposure, clusters).draw(500, rng).values[:, 0, -1]
        row = pooling.odds_ratio(x[None, rows], events[rows], x[rows, None][:, :0], 0.9, clusters)
        return effect.std(), np.log(row["odds_ratio_upper"] / row["odds_ratio_lower"])

    np.testing.assert_allclose(spreads(copies, copies), spreads(np.arange(150), None), rtol=0.15)


def test_the_subjects_slopes_add_up_to_the_gradient_of_the_hazards():
    rng = np.random.default_rng(0)
    window, ending = 1 + rng.exponential(size=50), rng.integers(-1, 2, 50)
    exposure = Exposure.of(window, ending, 2, rng.normal(size=(50, 1)), rng.random(50))
    values, steps = 0.1 * rng.normal(size=13), 1e-6 * np.eye(13)
    change = exposure.log_likelihood(1, values + steps) - exposure.log_likelihood(1, values - steps)
    np.testing.assert_allclose(exposure.slopes(1, values).sum(axis=0), change / 2e-6, atol=1e-5)


def test_an_odds_ratio_has_its_own_test_and_says_when_the_outcome_is_separated():
    rng = np.random.default_rng(0)
    scores, none = rng.normal(size=(1, 300)), np.empty((300, 0))
    weak, strong = ((rng.logistic(size=300) < k * scores[0]).astype(int) for k in (0.2, 8))
    row = pooling.odds_ratio(scores, weak, none, 0.95)
    touching = pooling.odds_ratio(scores, weak, none, 1 - row["p_value"])
    assert touching["odds_ratio_lower"] == pytest.approx(1)
    assert not row["outcome_separated"]
    assert pooling.odds_ratio(scores, strong, none, 0.95)["outcome_separated"]
