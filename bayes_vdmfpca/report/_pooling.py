"""Estimates whose intervals hold both the uncertainty of the scores and sampling error.

Each posterior draw of the scores gives an estimate with a sampling distribution. An interval is
the central part of the mixture of those distributions over the draws.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats

from .._analyses.outcomes.logistic import firth_logistic

_BATCH_VALUES = 30_000  # draws times subjects, regressed at once


class Interval(NamedTuple):
    estimate: float
    lower: float
    upper: float

    def through(self, function: Any) -> "Interval":
        return Interval(*(float(function(value)) for value in self))


UNKNOWN = Interval(np.nan, np.nan, np.nan)


def _central(family: Any, parameters: tuple[Any, ...], ci_prob: float) -> list[float]:
    limits = []
    for share in ((1 - ci_prob) / 2, (1 + ci_prob) / 2):
        own = family.ppf(share, *parameters)  # the mixture's quantile lies among these
        low, high, slack = own.min(), own.max(), 1e-6 * (1 + np.abs(own).max())
        limits.append(
            optimize.brentq(
                lambda x, share=share: family.cdf(x, *parameters).mean() - share,
                low - slack,
                high + slack,
            )
        )
    return limits


def pooled(estimates: np.ndarray, errors: Any, ci_prob: float, dof: Any = np.inf) -> Interval:
    """From an estimate and its standard error in each draw."""
    return Interval(estimates.mean(), *_central(stats.t, (dof, estimates, errors), ci_prob))


def pooled_rate(events: Any, count: Any, ci_prob: float) -> Interval:
    """From the events among `count` subjects in each draw, by Jeffreys' interval."""
    events = np.atleast_1d(events)
    lower, upper = _central(stats.beta, (events + 0.5, count - events + 0.5), ci_prob)
    rate = float(np.mean(events / count))
    return Interval(rate, min(lower, rate), max(upper, rate))


def pooled_mean(scores: np.ndarray, ci_prob: float) -> Interval:
    """The mean of a group, from scores shaped (draw, subject)."""
    count = scores.shape[1]
    if count < 2:
        return UNKNOWN._replace(estimate=scores.mean())
    errors = scores.std(axis=1, ddof=1) / np.sqrt(count)
    return pooled(scores.mean(axis=1), errors, ci_prob, count - 1)


def pooled_difference(scores: np.ndarray, reference: np.ndarray, ci_prob: float) -> Interval:
    """The difference of two groups' means, by Welch's interval."""
    difference = scores.mean(axis=1) - reference.mean(axis=1)
    counts = np.array([[scores.shape[1]], [reference.shape[1]]])
    if counts.min() < 2:
        return UNKNOWN._replace(estimate=difference.mean())
    parts = np.array([one.var(axis=1, ddof=1) for one in (scores, reference)]) / counts
    dof = parts.sum(axis=0) ** 2 / np.sum(parts**2 / (counts - 1), axis=0)
    return pooled(difference, np.sqrt(parts.sum(axis=0)), ci_prob, dof)


def pooled_spearman(scores: np.ndarray, other: np.ndarray, ci_prob: float) -> Interval:
    """On Fisher's scale, with Bonett and Wright's standard error."""
    ranks = stats.rankdata(other)
    rho = np.array([np.corrcoef(stats.rankdata(draw), ranks)[0, 1] for draw in scores])
    errors = np.sqrt((1 + rho**2 / 2) / (len(other) - 3))
    return pooled(np.arctanh(np.clip(rho, -1 + 1e-12, 1 - 1e-12)), errors, ci_prob).through(np.tanh)


def pooled_odds_ratio(
    scores: np.ndarray, events: np.ndarray, others: np.ndarray, ci_prob: float
) -> Interval:
    """Per unit of score, with the columns of `others` in the regression too."""
    fixed = np.vstack([np.ones(len(events)), others.T])
    start, slopes, errors = np.zeros(len(fixed) + 1), [], []
    batch = max(_BATCH_VALUES // len(events), 1)
    for part in np.split(scores, range(1, len(scores), batch)):  # the first starts the others
        design = np.concatenate([part[:, None], np.tile(fixed, (len(part), 1, 1))], axis=1)
        coefficients, covariance = firth_logistic(design, events, start)
        start = coefficients.mean(axis=0)
        slopes.append(coefficients[:, 0])
        errors.append(np.sqrt(covariance[:, 0, 0]))
    return pooled(np.concatenate(slopes), np.concatenate(errors), ci_prob).through(np.exp)
