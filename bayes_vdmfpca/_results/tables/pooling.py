"""Estimates whose intervals hold both the uncertainty of the scores and sampling error.

Each posterior draw of the scores gives an estimate with a sampling distribution. An interval is
the central part of the mixture of those distributions over the draws.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage, optimize, stats

from ..._analyses.outcomes.logistic import firth_logistic

_BATCH_VALUES = 30_000  # draws times subjects, regressed at once


class Interval(NamedTuple):
    estimate: float
    lower: float
    upper: float

    def through(self, function: Any) -> "Interval":
        return Interval(*(float(function(value)) for value in self))

    def named(self, name: str) -> dict[str, float]:
        return dict(zip((name, f"{name}_lower", f"{name}_upper"), self, strict=True))


UNKNOWN = Interval(np.nan, np.nan, np.nan)


def _central(family: Any, parameters: tuple[Any, ...], ci_prob: float) -> Iterator[float]:
    def excess(x: float, share: float) -> float:
        return family.cdf(x, *parameters).mean() - share

    for share in tails(ci_prob):
        own = family.ppf(share, *parameters)  # the mixture's quantile lies among these
        slack = 1e-6 * (1 + np.abs(own).max())
        yield optimize.brentq(excess, own.min() - slack, own.max() + slack, (share,))


def tails(ci_prob: float) -> list[float]:
    return [(1 - ci_prob) / 2, (1 + ci_prob) / 2]


def of_draws(draws: np.ndarray, ci_prob: float) -> Interval:
    return Interval(draws.mean(), *np.quantile(draws, tails(ci_prob)))


def pooled(estimates: np.ndarray, errors: Any, ci_prob: float, dof: Any = np.inf) -> Interval:
    """From an estimate and its standard error in each draw."""
    return Interval(estimates.mean(), *_central(stats.t, (dof, estimates, errors), ci_prob))


def rate(events: Any, count: Any, ci_prob: float) -> Interval:
    """From the events among `count` subjects in each draw, by Jeffreys' interval."""
    events = np.atleast_1d(events)
    lower, upper = _central(stats.beta, (events + 0.5, count - events + 0.5), ci_prob)
    share = float(np.mean(events / count))
    return Interval(share, min(lower, share), max(upper, share))


def mean(scores: np.ndarray, ci_prob: float) -> Interval:
    """The mean of a group, from scores shaped (draw, subject)."""
    count = scores.shape[1]
    if count < 2:
        return UNKNOWN._replace(estimate=scores.mean())
    errors = scores.std(axis=1, ddof=1) / np.sqrt(count)
    return pooled(scores.mean(axis=1), errors, ci_prob, count - 1)


def difference(scores: np.ndarray, reference: np.ndarray, ci_prob: float) -> Interval:
    """The difference of two groups' means, by Welch's interval."""
    gap = scores.mean(axis=1) - reference.mean(axis=1)
    if min(scores.shape[1], reference.shape[1]) < 2:
        return UNKNOWN._replace(estimate=gap.mean())
    test = stats.ttest_ind(scores, reference, axis=1, equal_var=False)
    return pooled(gap, gap / test.statistic, ci_prob, test.df)


def spearman(scores: np.ndarray, other: np.ndarray, ci_prob: float) -> Interval:
    """On Fisher's scale, with Bonett and Wright's standard error."""
    rho = stats.pearsonr(stats.rankdata(scores, axis=1), stats.rankdata(other), axis=-1).statistic
    errors = np.sqrt((1 + rho**2 / 2) / (len(other) - 3))
    return pooled(np.arctanh(np.clip(rho, -1 + 1e-12, 1 - 1e-12)), errors, ci_prob).through(np.tanh)


def odds_ratio(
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


def densities(scores: np.ndarray, edges: np.ndarray, rng: np.random.Generator) -> xr.DataArray:
    """A group's density between even `edges`, in each draw and under a Bayesian bootstrap."""
    pairs = zip(scores, rng.exponential(size=scores.shape), strict=True)
    heights = [np.histogram(draw, edges, density=True, weights=own)[0] for draw, own in pairs]
    width = scores[:20].std() * scores.shape[1] ** -0.2 / (edges[1] - edges[0])  # Scott's rule
    smooth = ndimage.gaussian_filter1d(np.array(heights), max(width, 1.0), axis=1)
    return xr.DataArray(smooth[None], dims=("chain", "draw", "score"))
