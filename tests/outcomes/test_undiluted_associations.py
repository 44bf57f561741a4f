"""Associations of noisy scores and curves, against the same analysis of the true ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import bayes_vdmfpca as vd
from bayes_vdmfpca import report
from bayes_vdmfpca._analyses.outcomes.group_shift import draw_shift
from bayes_vdmfpca._analyses.outcomes.plausible import Conditional, draw_scores, orthonormal
from bayes_vdmfpca._results.tables.pooling import odds_ratio


def events(log_odds, seed=0):
    return np.random.default_rng([seed, 7]).random(len(log_odds)) < special.expit(log_odds)


def log_odds_ratio(scores, outcome):
    return np.log(odds_ratio(scores, outcome * 1, np.empty((len(outcome), 0)), 0.9)["odds_ratio"])


def measured(prior, information, truth, rng):
    """The scores' posterior after one noisy look, with this `information`, at each subject."""
    covariance = np.linalg.inv(np.linalg.inv(prior) + information)
    noise = np.linalg.cholesky(information) @ rng.normal(size=(*truth.shape, 1))
    mean = covariance @ (information @ truth[..., None] + noise)
    return Conditional.of(mean[..., 0], covariance, prior)


def test_the_odds_ratio_is_not_diluted(fit, true_score, column):
    outcomes = [events(true_score - 0.5, seed) for seed in range(4)]
    rows = [report.odds_ratios(fit, column(one), 1).iloc[0] for one in outcomes]
    alone = fit.table_scores(standardize=True).sel(component=1).to_numpy().reshape(-1, 600)
    assert np.mean([log_odds_ratio(alone, one) for one in outcomes]) < 0.65
    assert np.mean([np.log(row["odds_ratio"]) for row in rows]) == pytest.approx(1, abs=0.2)


def test_group_differences_and_thirds_are_not_diluted(fit, true_score, column):
    outcome = events(1.5 * true_score)
    row = report.group_differences(fit, column(outcome)).iloc[1]
    truth = true_score[outcome].mean() - true_score[~outcome].mean()
    assert 0.7 * truth < row["difference_lower"] < truth < row["difference_upper"]
    top = report.tercile_rates(fit, column(outcome)).iloc[2]
    assert top["rate"] == pytest.approx(outcome[np.argsort(true_score)[400:]].mean(), abs=0.05)


def test_an_outcome_that_goes_with_age_alone_has_no_adjusted_effect(fit, true_score, column):
    age = 0.7 * true_score + 0.7 * np.random.default_rng([1, 8]).normal(size=600)
    outcome, ages = column(events(1.5 * age)), column(60 + 10 * age, "age")
    assert report.odds_ratios(fit, outcome, 1)["odds_ratio_lower"][0] > 1.5
    row = report.odds_ratios(fit, outcome, 1, adjust=[ages.where(np.arange(600) >= 7)]).iloc[0]
    assert row["odds_ratio_lower"] < 1 < row["odds_ratio_upper"]
    assert (row["n"], row["n_missing"]) == (593, 7)


def test_one_scores_effect_does_not_leak_into_another():
    """Half of the subjects show little but the scores' sum, as when a variable is never read."""
    rng, count = np.random.default_rng(0), 20_000
    truth, prior = rng.normal(size=(count, 2)), np.tile(np.eye(2), (count, 1, 1))
    information = np.where(np.arange(count)[:, None, None] % 2, 9 * prior, 4 + 0.01 * prior)
    scores, outcome = measured(prior, information, truth, rng), events(truth[:, 1])
    assert log_odds_ratio(scores.mean[None, :, 0], outcome) > 0.2
    drawn = draw_scores(scores, orthonormal(outcome[:, None] * 1.0), 4, rng)
    for m in (0, 1):
        expected = log_odds_ratio(truth[None, :, m], outcome)
        assert log_odds_ratio(drawn[..., m], outcome) == pytest.approx(expected, abs=0.04)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.integers(1, 4))
def test_changing_the_prior_is_the_same_as_having_had_it(seed, size):
    rng = np.random.default_rng(seed)
    old, information = (x @ x.mT + 0.1 * np.eye(size) for x in rng.normal(size=(2, 5, size, size)))
    shrink = np.eye(size) + 0.15 * rng.normal(size=(size, size))
    new = shrink @ old @ shrink.T
    truth = rng.normal(size=(5, size))
    first, second = (
        measured(one, information, truth, np.random.default_rng(0)) for one in (old, new)
    )
    for name, expected in vars(second).items():
        assert np.allclose(getattr(first.shrunk(shrink), name), expected)


def test_scores_that_the_readings_fix_are_drawn_as_they_are():
    rng, prior = np.random.default_rng(1), np.tile(np.eye(2), (50, 1, 1))
    known = Conditional.of(rng.normal(size=(50, 2)), 0 * prior, prior)
    draws = draw_scores(known, orthonormal(rng.normal(size=(50, 1))), 3, rng)
    np.testing.assert_allclose(draws, np.broadcast_to(known.mean, draws.shape))


def test_group_means_recover_the_true_curves_difference(fit, noisy, true_score, column):
    high, position = true_score > 0, np.linspace(0.1, 0.9, 5)
    curves = noisy.truth.reconstruct(position).to_numpy()
    labels = column(np.where(high, "high", "low"), "side")
    labels.iloc[:3], labels.iloc[3] = "rare", None
    means = fit.group_means(labels, 55, position)
    assert means.attrs["n_left_out"] == 4 and list(means["group"]) == ["high", "low"]
    difference = (means.sel(group="high") - means.sel(group="low")).mean("position").squeeze()
    truth = (curves[high].mean(axis=0) - curves[~high].mean(axis=0)).mean(axis=1)
    band = vd.bands(difference, 0.99)
    assert np.all((band["lower"] < truth) & (truth < band["upper"]))
    assert np.all(band["upper"] - band["lower"] < np.abs(truth))

    axes = vd.plot.mean_curves(fit, 55, by=labels, variables="X2")
    means = fit.group_means(labels, 55).sel(variable="X2").mean(("chain", "draw")).squeeze()
    assert np.allclose(axes[0, 0].lines[0].get_ydata(), means[0])
    assert np.allclose(axes[0, 1].lines[0].get_ydata(), means[1] - means[0])
    assert "4 with no value" in axes[0, 0].figure.legends[0].get_title().get_text()


def test_a_group_more_varied_than_the_cohort_gets_a_wider_band():
    rng, held = np.random.default_rng(0), []
    for _ in range(300):
        values, ones = 0.3 + 2 * rng.normal(size=(40, 1)), np.ones((40, 1))
        draws = draw_shift(values, ones[..., None], ones, np.eye(1), 100, rng)
        held.append(abs(draws.mean() - 0.3) < stats.norm.ppf(0.95) * draws.std())
    assert 0.84 < np.mean(held) < 0.95


@pytest.mark.parametrize(
    ("adjust", "message"),
    [
        (lambda y: [y], "adjusted for itself"),
        (lambda y: [(y + np.linspace(0, 0.5, 600)).rename("z")], "complete separation: 'z'"),
        (lambda y: [(0 * y).rename("z")], "'z' is constant"),
        (lambda y: [y.where(y == 1).rename("z")], "whose outcomes differ"),
        (lambda y: ["domain_lenght"], "Did you mean 'domain_length'"),
    ],
)
def test_a_bad_adjustment_is_named(fit, column, adjust, message):
    outcome = column(np.arange(600) % 2)
    with pytest.raises(vd.DataError, match=message):
        report.odds_ratios(fit, outcome, adjust=adjust(outcome))
