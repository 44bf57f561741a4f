"""A group's mean in real time, among those still in.

It is the average of their expected curves. Those are shrunk toward the fit's mean where readings
are sparse, so the group first gets a mean of its own: the fit's, plus a random-walk spline in time
and a smooth surface in (t/T, T), by generalised least squares on the readings. Errors in the fit's
mean and covariance then cancel to first order, and what is left is the sampling of subjects.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._base.parallel import on_threads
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
_STEP = 0.02
_CHUNK, _HELD = 32, 256  # subjects


class Estimate(NamedTuple):
    """In the user's units. The last axes run over every variable's times."""

    mean: np.ndarray
    pulls: np.ndarray  # (subject, point): the change from leaving each out
    prior: np.ndarray  # (effect, point): the errors that the prior leaves


class _Group:
    """The sums of one group, over two passes."""

    def __init__(self, scalings: list[Scaling], present: np.ndarray) -> None:
        self._scalings, self._present = scalings, np.tile(present, len(scalings))
        self._prior_root = np.diag(np.tile(1 / _PRIOR_SD, len(scalings)))
        self.slope, self.precision = np.zeros(len(self._prior_root)), self._prior_root**2
        self._values, self._moves = np.zeros(self._present.shape), list[np.ndarray]()
        self._change = np.zeros((self._present.shape[1], len(self.slope)))

    @cached_property
    def _effects(self) -> np.ndarray:
        return np.linalg.solve(self.precision, self.slope)

    def average(self, own: Response) -> None:
        """Take in the next member, once `slope` and `precision` hold all of them."""
        i, effects = len(self._moves), self._effects
        pull = own.slope - own.precision @ effects
        self._moves.append(np.linalg.solve(self.precision - own.precision, pull))
        expected, gain = _in_units(self._scalings, own.mean + own.change @ effects, own.variance)
        self._values[i, self._present[i]] = expected
        self._change[self._present[i]] += gain[:, None] * own.change

    def estimate(self) -> Estimate:
        count = self._present.sum(axis=0).clip(2)
        mean, change = self._values.sum(axis=0) / count, self._change.T / count
        pulls = self._present * (self._values - mean) / (count - 1) + np.array(self._moves) @ change
        errors = self._prior_root @ linalg.solve(self.precision, change, assume_a="pos")
        return Estimate(mean, pulls, errors)


def group_estimates(
    centre: Draws, cohort: Cohort, time: np.ndarray, present: np.ndarray, members: np.ndarray
) -> list[Estimate]:
    """`centre` is one draw, and `present` (subject, time) marks those who are averaged. The groups'
    `members` (group, subject) may overlap, and then share the work on their subjects."""
    scalings = [variable.scaling for variable in centre.structure.variables]
    groups = np.array([_Group(scalings, present[own]) for own in members])
    wanted = np.flatnonzero(members.any(axis=0))
    for i, own in _responses(centre, cohort, wanted, time[:0], present[:, :0]):
        for group in groups[members[:, i]]:
            group.slope += own.slope
            group.precision += own.precision
    for i, own in _responses(centre, cohort, wanted, time, present):
        for group in groups[members[:, i]]:
            group.average(own)
    return [group.estimate() for group in groups]


def _shapes(axes: Axes, length: float, time: np.ndarray) -> np.ndarray:
    position = _POSITION(time / length)
    longer = axes.scaled_length(length) - axes.scaled_length(axes.typical)
    since = _TIME(warp(time, _PACE * axes.typical, axes.longest))
    return np.hstack([since, position[:, 1:], 2 * longer * position])


def _responses(
    centre: Draws, cohort: Cohort, wanted: np.ndarray, time: np.ndarray, present: np.ndarray
) -> Iterator[tuple[int, Response]]:
    """In the order of `wanted`. Only a few chunks of them are held at a time."""
    axes = centre.structure.axes

    def of_chunk(chunk: np.ndarray) -> list[Response]:
        found = {
            i: subject.response(partial(_shapes, axes, at.length), time[present[chunk[i]]])
            for at, _, subjects in by_length(centre, cohort.take(chunk).in_one_future())
            for i, subject in subjects
        }
        return [found[i] for i in range(len(chunk))]

    for held in np.array_split(wanted, -(-len(wanted) // _HELD)):
        chunks = np.array_split(held, -(-len(held) // _CHUNK))
        yield from zip(held, chain.from_iterable(on_threads(of_chunk, chunks)), strict=True)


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
