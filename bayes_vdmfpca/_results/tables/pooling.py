"""Estimates whose intervals hold both the uncertainty of the scores and sampling error.

Each posterior draw of the scores gives an estimate with a sampling distribution. An interval is
the central part of the mixture of those distributions over the draws. Where subjects lie
in clusters, each draw's variance is multiplied by its design effect.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import linalg, ndimage, optimize, special, stats

from ..._analyses.outcomes.logistic import area_under_curve, firth_logistic
from ..._base.sandwich import design_effect

Clusters = np.ndarray | None  # by subject, its cluster's number
_BATCH_VALUES = 30_000  # draws times subjects, regressed at once
_SEPARATING_AUC = 0.97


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


def rate(events: Any, count: Any, ci_prob: float, effect: Any = 1.0) -> Interval:
    """From the events among `count` subjects in each draw, by Jeffreys' interval. Both are divided
    by the design `effect`."""
    events = np.atleast_1d(events)
    shapes = events / effect + 0.5, (count - events) / effect + 0.5
    lower, upper = _central(stats.beta, shapes, ci_prob)
    share = float(np.mean(events / count))
    return Interval(share, min(lower, share), max(upper, share))


def rate_among(
    members: np.ndarray, happened: np.ndarray, ci_prob: float, clusters: Clusters
) -> Interval:
    """`members` is a mask shaped (draw, subject)."""
    effect = design_effect(_of_mean(happened, members), clusters, ci_prob)
    return rate(np.sum(members & happened, axis=1), members.sum(axis=1), ci_prob, effect)


def _of_mean(values: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Each subject's part in the error of the members' mean, along the last axis."""
    weights = members / members.sum(axis=-1, keepdims=True)
    return weights * (values - np.sum(weights * values, axis=-1, keepdims=True))


def mean(
    scores: np.ndarray, own: np.ndarray, ci_prob: float, clusters: Clusters = None
) -> Interval:
    """The mean of the group under the mask `own`, from scores shaped (draw, subject)."""
    if (count := own.sum()) < 2:
        return UNKNOWN._replace(estimate=scores[:, own].mean())
    variance = scores[:, own].var(axis=1, ddof=1) / count
    variance *= design_effect(_of_mean(scores, own), clusters, ci_prob)
    return pooled(scores[:, own].mean(axis=1), np.sqrt(variance), ci_prob, count - 1)


def difference(
    scores: np.ndarray,
    own: np.ndarray,
    reference: np.ndarray,
    ci_prob: float,
    clusters: Clusters = None,
) -> Interval:
    """The difference of two groups' means, by Welch's interval."""
    gap = scores[:, own].mean(axis=1) - scores[:, reference].mean(axis=1)
    if min(own.sum(), reference.sum()) < 2:
        return UNKNOWN._replace(estimate=gap.mean())
    test = stats.ttest_ind(scores[:, own], scores[:, reference], axis=1, equal_var=False)
    effect = design_effect(_of_mean(scores, own) - _of_mean(scores, reference), clusters, ci_prob)
    return pooled(gap, gap / test.statistic * np.sqrt(effect), ci_prob, test.df)


def spearman(
    scores: np.ndarray, other: np.ndarray, ci_prob: float, clusters: Clusters = None
) -> Interval:
    """On Fisher's scale, with Bonett and Wright's standard error."""
    x, y = (stats.zscore(stats.rankdata(one, axis=-1), axis=-1) for one in (scores, other))
    rho = np.mean(x * y, axis=1)
    effect = design_effect(x * y - rho[:, None] * (x**2 + y**2) / 2, clusters, ci_prob)
    errors = np.sqrt(effect * (1 + rho**2 / 2) / (len(other) - 3))
    return pooled(np.arctanh(np.clip(rho, -1 + 1e-12, 1 - 1e-12)), errors, ci_prob).through(np.tanh)


def rank_p_value(
    p_value: float, values: np.ndarray, design: np.ndarray, clusters: Clusters
) -> float:
    """That of a test of the ranks of `values` against the rows of `design`, once its chi-square is
    divided by their mean design effect (Rao and Scott's correction)."""
    if clusters is None:
        return p_value
    ranks, contrasts = stats.zscore(stats.rankdata(values)), linalg.orth(stats.zscore(design.T))
    slopes = contrasts.T * (ranks - contrasts @ (ranks @ contrasts))
    effect, dof = design_effect(slopes, clusters, 0.95).mean(), len(slopes)
    return float(stats.chi2.sf(stats.chi2.isf(max(p_value, 1e-300), dof) / effect, dof))


def odds_ratio(
    scores: np.ndarray,
    events: np.ndarray,
    others: np.ndarray,
    ci_prob: float,
    clusters: Clusters = None,
) -> dict[str, Any]:
    """Per unit of score, with the columns of `others` in the regression too: a row of a table."""
    fixed = np.vstack([np.ones(len(events)), others.T])
    start, found = np.zeros(len(fixed) + 1), []
    batch = max(_BATCH_VALUES // len(events), 1)
    for part in np.split(scores, range(1, len(scores), batch)):  # the first starts the others
        design = np.concatenate([part[:, None], np.tile(fixed, (len(part), 1, 1))], axis=1)
        coefficients, covariance = firth_logistic(design, events, start)
        start, odds = coefficients.mean(axis=0), (coefficients[:, None] @ design)[:, 0]
        each = (covariance[:, :1] @ design)[:, 0] * (events - special.expit(odds))
        variance = covariance[:, 0, 0] * design_effect(each, clusters, ci_prob)
        found.append([coefficients[:, 0], np.sqrt(variance), area_under_curve(events, odds)])
    slopes, errors, auc = np.hstack(found)
    tail = min(special.ndtr(sign * slopes / errors).mean() for sign in (1, -1))
    return pooled(slopes, errors, ci_prob).through(np.exp).named("odds_ratio") | {
        "test": "Wald",
        "statistic": slopes.mean() / np.sqrt(slopes.var() + np.mean(errors**2)),
        "p_value": 2 * tail,
        "outcome_separated": bool(auc.mean() >= _SEPARATING_AUC),
    }


def densities(
    scores: np.ndarray, edges: np.ndarray, rng: np.random.Generator, clusters: Clusters = None
) -> xr.DataArray:
    """A group's density between even `edges`, in each draw and under a Bayesian bootstrap."""
    unit = np.arange(scores.shape[1]) if clusters is None else clusters
    pairs = zip(scores, rng.exponential(size=(len(scores), unit.max() + 1))[:, unit], strict=True)
    heights = [np.histogram(draw, edges, density=True, weights=own)[0] for draw, own in pairs]
    width = scores[:20].std() * scores.shape[1] ** -0.2 / (edges[1] - edges[0])  # Scott's rule
    smooth = ndimage.gaussian_filter1d(np.array(heights), max(width, 1.0), axis=1)
    return xr.DataArray(smooth[None], dims=("chain", "draw", "score"))
