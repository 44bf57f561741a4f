"""An outcome's logistic regression on a class that is not known.

The classes stay as they were found (Bakk and Kuha's two steps), and each subject's class is summed
out of the likelihood. Columns that are adjusted for may also shift the classes' shares, without
which the odds ratios would be biased.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special, stats

from .mixture import Mixture, Seen
from .spread import by_cluster

_EFFECT_SD = 2.5  # of a standardised column's effect on log odds. A class's rate is Beta(½, ½).


@dataclass(frozen=True)
class _Model:
    """Its values are each class's log odds, each column's effect on them, and then each class's
    shifts of its log share."""

    log_joint: np.ndarray  # (class, subject), as in `Seen`
    log_shares: np.ndarray
    design: np.ndarray  # (subject, term), starting with ones
    events: np.ndarray

    def terms(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By subject, the log likelihood and its gradient."""
        count, columns = len(self.log_joint), self.design[:, 1:]
        own, effects, shifts = np.split(values, [count, count + columns.shape[1]])
        odds, shift = own[:, None] + columns @ effects, shifts.reshape(count, -1) @ self.design.T
        after = self.log_joint + shift + special.log_expit((2 * self.events - 1) * odds)
        before = self.log_shares + shift
        chances = special.softmax(after, axis=0)
        errors = (chances * (self.events - special.expit(odds))).T
        moves = (chances - special.softmax(before, axis=0)).T[..., None] * self.design[:, None]
        slopes = [errors, errors.sum(axis=1)[:, None] * columns, moves.reshape(len(errors), -1)]
        return np.logaddexp.reduce(after) - np.logaddexp.reduce(before), np.hstack(slopes)

    def loss(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        (density, slopes), (own, rest) = self.terms(values), np.split(values, [len(self.log_joint)])
        prior = (special.log_expit([own, -own]).sum() - rest @ rest / _EFFECT_SD**2) / 2
        pull = np.append(0.5 - special.expit(own), -rest / _EFFECT_SD**2)
        return -density.sum() - prior, -slopes.sum(axis=0) - pull


def log_odds(
    seen: Seen,
    draws: Sequence[Mixture],
    events: np.ndarray,
    columns: np.ndarray,
    clusters: np.ndarray,
    contrasts: np.ndarray,
    ci_prob: float,
) -> np.ndarray:
    """For each row of `contrasts` between the classes: its estimate, and its lower and upper limit.
    The `draws` carry the doubt about the classes themselves."""

    def under(mixture: Mixture) -> dict[str, np.ndarray]:
        log_joint = special.log_softmax(seen.under(mixture)[1], axis=0)
        return {"log_joint": log_joint, "log_shares": mixture.log_shares(seen.splines)}

    design, count = np.column_stack([np.ones(len(events)), columns]), len(seen.mixture)
    model = _Model(**under(seen.mixture), design=design, events=events)
    start = np.zeros(count + columns.shape[1] + count * design.shape[1])
    best = optimize.minimize(model.loss, start, jac=True).x
    inverse = np.linalg.inv(optimize.approx_fprime(best, lambda x: model.loss(x)[1], 1e-6))
    effect = inverse[:, :count] @ contrasts.T  # of a change in the gradient, on each contrast
    variance, dof = np.sum(effect[:count] * contrasts.T, axis=0), np.inf
    if (n_clusters := clusters.max() + 1) < len(events):
        sums, dof = by_cluster(model.terms(best)[1], clusters) @ effect, max(n_clusters - 1, 1)
        variance = np.maximum(variance, np.sum(sums**2, axis=0) * n_clusters / dof)
    variance += np.var([replace(model, **under(one)).loss(best)[1] @ effect for one in draws], 0)
    reach = stats.t.ppf((1 + ci_prob) / 2, dof) * np.sqrt(variance)
    return (contrasts @ best[:count])[:, None] + reach[:, None] * [0, -1, 1]
