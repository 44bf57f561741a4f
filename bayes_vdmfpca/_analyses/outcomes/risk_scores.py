"""How well risks foretold what happened, allowing for censoring, competing endings and clusters.

Backtests, regressions and validations all score their risks here. With a handful of events a
bootstrap or a sandwich sees too little of their spread, so each variance is the larger of the
clusters' sandwich and what a simple model of the events implies.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from ..._base.sandwich import cluster_sums

_N_BINS, _FEWEST_IN_BIN = 5, 20
_SLOPE_SD = 10.0  # of a weak penalty, which keeps the slope finite where risks separate the cases
_TINY = 1e-9

Estimate = tuple[float, float, float]  # with its lower and upper limit
_UNKNOWN = np.nan, np.nan, np.nan


def case_weights(window: np.ndarray, censored: np.ndarray, horizon: float) -> np.ndarray:
    """The inverse chance of being followed until the stay's state at `horizon` was known, and 0
    for a stay that was not. At a tie an ending comes before a censoring. If follow-up stops short
    of the horizon, those still in by then count as no cases, as in the Aalen-Johansen estimate."""
    horizon = min(horizon, window.max())
    times, lost = np.unique(window[censored], return_counts=True)
    at_risk = len(window) - np.searchsorted(np.sort(window), times, "right") + lost
    followed = np.append(1.0, np.cumprod(1 - lost / at_risk))
    known = ~censored | (window >= horizon)
    return known / followed[np.searchsorted(times, np.minimum(window, horizon))]


def sandwich(terms: np.ndarray, clusters: np.ndarray) -> Any:
    """The variance of the sum of `terms`, which run over subjects first and sum to about 0."""
    labels, codes = np.unique(clusters, return_inverse=True)
    sums = cluster_sums(terms, codes, len(labels))
    return np.sum(sums**2, axis=0) * len(labels) / max(len(labels) - 1, 1)


def degrees_of_freedom(clusters: np.ndarray) -> int:
    return max(len(np.unique(clusters)) - 1, 1)


def risk_bins(risk: np.ndarray) -> list[np.ndarray]:
    """Positions, in up to five groups of like size, from the lowest risks to the highest."""
    count = int(np.clip(len(risk) // _FEWEST_IN_BIN, 1, _N_BINS))
    return np.array_split(np.argsort(risk, kind="stable"), count)


def named(name: str, estimate: Any) -> dict[str, float]:
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), map(float, estimate), strict=True))


@dataclass(frozen=True)
class Cases:
    """What happened to some subjects. Its methods take their risks."""

    case: np.ndarray  # true or false
    weight: np.ndarray  # from `case_weights`
    clusters: np.ndarray
    ci_prob: float

    @property
    def _reach(self) -> float:
        """Of an interval, in standard errors."""
        return float(stats.t.ppf((1 + self.ci_prob) / 2, degrees_of_freedom(self.clusters)))

    def observed(self) -> Estimate:
        """The Aalen-Johansen estimate of the share of cases."""
        share = np.average(self.case, weights=self.weight)
        return self._share(self.case, share * (1 - share))

    def brier(self, risk: np.ndarray) -> Estimate:
        return self._share((self.case - risk) ** 2, risk * (1 - risk) * (1 - 2 * risk) ** 2)

    def _share(self, values: np.ndarray, variance: Any) -> Estimate:
        """A mean of `values` from 0 to 1, with Jeffreys' interval at their effective number."""
        weight = self.weight / self.weight.sum()
        mean = float(np.clip(weight @ values, 0.0, 1.0))
        spread = max(sandwich(weight * (values - mean), self.clusters), sum(weight**2 * variance))
        size = mean * (1 - mean) / spread if spread > _TINY**2 else 1 / (weight @ weight)
        size *= (special.ndtri((1 + self.ci_prob) / 2) / self._reach) ** 2
        lower, upper = stats.beta.interval(self.ci_prob, size * mean + 0.5, size * (1 - mean) + 0.5)
        return mean, min(lower, mean), max(upper, mean)

    def auc(self, risk: np.ndarray) -> Estimate:
        """The chance that a case is ranked above a subject who is none.

        Its interval holds each value from which the estimate is not too far, by Hanley and McNeil's
        variance at that value. So it has some width even if the ranking was perfect.
        """
        cases, others = self.weight * self.case, self.weight * ~self.case
        if not (cases.any() and others.any()):
            return _UNKNOWN
        cases, others = cases / cases.sum(), others / others.sum()
        level = np.unique(risk, return_inverse=True)[1]
        case_rank, other_rank = (
            (np.cumsum(mass) - mass / 2)[level]
            for mass in (np.bincount(level, cases), np.bincount(level, others))
        )
        auc, m, n = cases @ other_rank, 1 / (cases @ cases), 1 / (others @ others)

        def variance(x: float) -> float:
            overlap = ((m + n) / 2 - 1) * ((1 - x) / (2 - x) + x / (1 + x))
            return x * (1 - x) * (1 + overlap) / (m * n)

        terms = cases * (other_rank - auc) + others * (1 - case_rank - auc)
        inner = float(np.clip(auc, _TINY, 1 - _TINY))
        allowed = self._reach**2 * max(sandwich(terms, self.clusters) / variance(inner), 1.0)
        lower, upper = (
            optimize.brentq(lambda x: (x - inner) ** 2 - allowed * variance(x), inner, end)
            for end in (0.0, 1.0)
        )
        return float(auc), min(lower, auc), max(upper, auc)

    def slope(self, risk: np.ndarray) -> Estimate:
        """Of a logistic regression on the risks' log odds. Below 1, the risks are too extreme."""
        odds, known = special.logit(risk.clip(_TINY, 1 - _TINY)), self.weight > 0
        if len(np.unique(self.case[known])) < 2 or np.ptp(odds[known]) < 1e-6:
            return _UNKNOWN
        design, penalty = np.array([np.ones(len(odds)), odds - odds.mean()]), [0, _SLOPE_SD**-2]

        def loss(point: np.ndarray) -> float:
            linear = point @ design
            misfit = self.weight @ (np.logaddexp(0, linear) - self.case * linear)
            return misfit + penalty @ (point - 1) ** 2 / 2

        best = optimize.minimize(loss, [odds.mean(), 1.0]).x
        chance = special.expit(best @ design)
        information = design * self.weight * chance * (1 - chance) @ design.T + np.diag(penalty)
        inverse = np.linalg.inv(information)[1]
        terms = inverse @ design * self.weight * (self.case - chance)
        reach = self._reach * np.sqrt(max(sandwich(terms, self.clusters), inverse[1]))
        return best[1], best[1] - reach, best[1] + reach
