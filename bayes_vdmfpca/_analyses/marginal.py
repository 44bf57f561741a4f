"""A group's mean in real time, among those still in.

It is the average of their expected curves. Those are shrunk toward the fit's mean where readings
are sparse, so the group first gets a mean of its own: the fit's, plus a random-walk spline in time
and a smooth surface in (t/T, T), by generalised least squares on the readings. Errors in the fit's
mean and covariance then cancel to first order, and what is left is the sampling of subjects.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._components.draws import Draws
from .._model.axes import Axes, warp
from .._model.scaling import Scaling
from .._model.splines import spline_basis
from .._subjects.cohort import Cohort
from .._subjects.curves import Response
from .._subjects.finished_stays import by_length
from .outcomes.columns import FEWEST_IN_GROUP

_TIME, _POSITION = spline_basis(12), spline_basis(4)
_PACE = 0.25  # of the typical length: the first stretch, in which knots are evenly spaced
# In SDs of a variable's readings. They are wide, since what the prior holds back is diluted.
_PRIOR_SD = np.concatenate([0.5 * _TIME.walk_sd, 0.2 * np.tile(_POSITION.walk_sd, 2)[1:]])
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
_STEP, _CHUNK = 0.02, 256


class Estimate(NamedTuple):
    """In the user's units. The last axes run over every variable's times."""

    mean: np.ndarray
    pulls: np.ndarray  # (subject, point): the change from leaving each out
    prior: np.ndarray  # (effect, point): the errors that the prior leaves


def marginal_mean(centre: Draws, group: Cohort, time: np.ndarray, present: np.ndarray) -> Estimate:
    """`centre` is one draw, and `present` (subject, time) marks those who are averaged."""
    scalings = [variable.scaling for variable in centre.structure.variables]
    prior_root = np.diag(np.tile(1 / _PRIOR_SD, len(scalings)))
    slope, precision = np.zeros(len(prior_root)), prior_root**2
    for _, own in _responses(centre, group, time[:0], present[:, :0]):
        slope += own.slope
        precision += own.precision
    effects = np.linalg.solve(precision, slope)

    present_at, moves = np.tile(present, len(scalings)), np.empty((len(group), len(effects)))
    values, change = np.zeros(present_at.shape), np.zeros((present_at.shape[1], len(effects)))
    for i, own in _responses(centre, group, time, present):
        moves[i] = np.linalg.solve(precision - own.precision, own.slope - own.precision @ effects)
        expected, gain = _in_units(scalings, own.mean + own.change @ effects, own.variance)
        values[i, present_at[i]] = expected
        change[present_at[i]] += gain[:, None] * own.change
    count = present_at.sum(axis=0).clip(2)
    mean, change = values.sum(axis=0) / count, change.T / count
    pulls = present_at * (values - mean) / (count - 1) + moves @ change
    return Estimate(mean, pulls, prior_root @ linalg.solve(precision, change, assume_a="pos"))


def _shapes(axes: Axes, length: float, time: np.ndarray) -> np.ndarray:
    position = _POSITION(time / length)
    longer = axes.scaled_length(length) - axes.scaled_length(axes.typical)
    since = _TIME(warp(time, _PACE * axes.typical, axes.longest))
    return np.hstack([since, position[:, 1:], 2 * longer * position])


def _responses(
    centre: Draws, group: Cohort, time: np.ndarray, present: np.ndarray
) -> Iterator[tuple[int, Response]]:
    p, axes = centre.structure.n_variables, centre.structure.axes
    for chunk in np.array_split(np.arange(len(group)), -(-len(group) // _CHUNK)):
        for at, _, subjects in by_length(centre, group.take(chunk).in_one_future()):
            for i, subject in subjects:
                own = time[present[chunk[i]]]
                points = np.arange(p).repeat(len(own)), np.tile(own, p)
                yield chunk[i], subject.response(partial(_shapes, axes, at.length), *points)


def _in_units(
    scalings: list[Scaling], mean: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Normal values' expectations in the user's units, and the slopes of those in the `mean`."""
    nodes = mean[:, None] + np.sqrt(variance)[:, None] * _NODES
    parts = np.split(nodes + np.array([-_STEP, 0.0, _STEP])[:, None, None], len(scalings), axis=1)
    values = np.hstack([one.to_user(part) for one, part in zip(scalings, parts, strict=True)])
    below, expected, above = values @ _WEIGHTS / _WEIGHTS.sum()
    return expected, (above - below) / (2 * _STEP)


def share_still_in(
    entry: np.ndarray, window: np.ndarray, ended: np.ndarray, time: np.ndarray
) -> np.ndarray:
    """Kaplan and Meier's, just before each time. An ending among the first few to have entered is
    passed over, as it could take the share to 0 for good (Lai and Ying 1991)."""
    ends, count = np.unique(window[ended], return_counts=True)
    entered = np.searchsorted(np.sort(entry), ends, "right")
    at_risk = entered - np.searchsorted(np.sort(window), ends)
    told = (at_risk >= FEWEST_IN_GROUP) | (entered == len(entry))
    share = np.cumprod(np.append(1.0, 1 - told * count / at_risk.clip(1)))
    return share[np.searchsorted(ends, time)]
