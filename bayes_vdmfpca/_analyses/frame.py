"""A covariance of its own for part of a cohort, as a change to the fit's.

A subject's spline coefficients are B(T) z and an independent rest. The *frame* B(T) holds each
variable's leading shapes, and under the fit z is standard normal. A second model gives z another
mean, and the covariance L(T) L(T)ᵀ, where the entries of the Cholesky factor L are random-walk
splines in log T. Everything else about the readings stays as it was fitted.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from .._components.draws import AtLength, Draws
from .._model.splines import spline_basis
from .._subjects.shifts import Shifts
from .resampling import Multipliers

BASIS = spline_basis(4)
# Along T: prior SDs of the level, the slope and two bends. The frame already follows T.
WALK_SD = np.array([0.5, 0.12, 0.05, 0.025])
SHIFT_SD = np.array([1.0, 0.5, 0.25, 0.125])  # likewise, of a mean
_SHAPES, _MOST = 12, 6  # in all, and of one variable
_NEGLIGIBLE, _RIDGE = 0.01, 1e-9  # of a variable's variance


class Reduced(NamedTuple):
    """What each subject's readings say about a shift in its z."""

    slope: np.ndarray
    precision: np.ndarray
    along: np.ndarray  # its splines in T
    common: np.ndarray  # takes the population's z to its own, which follows its noise levels

    def take(self, subjects: np.ndarray) -> "Reduced":
        return Reduced(*(part[subjects] for part in self))


@dataclass(frozen=True)
class Frame:
    centre: Draws  # one draw
    functionals: np.ndarray  # (coefficient, shape): z is these, made uncorrelated in their order

    @classmethod
    def of(cls, centre: Draws, lengths: np.ndarray, scale: np.ndarray, fewest: int) -> "Frame":
        """The shapes are ordered as the components at these `lengths` are, under `scale`. There
        are at least `fewest`, if the curves vary in so many ways."""
        structure, parts = centre.structure, []
        covariance = structure.factors(centre.parameters[0], lengths).covariance().mean(axis=0)
        most = min(_SHAPES // structure.n_variables, _MOST)
        for rows in map(structure.rows, range(structure.n_variables)):
            values, vectors = np.linalg.eigh(covariance[rows, rows])
            shares = values / values.sum()
            count = max(
                min(np.sum(shares > _NEGLIGIBLE), most), -(-fewest // structure.n_variables)
            )
            parts.append(vectors[:, shares > _RIDGE][:, -count:])
        shapes = linalg.block_diag(*parts) * scale[:, None]
        values, turn = np.linalg.eigh(shapes.T @ covariance @ shapes)
        return cls(centre, (shapes @ turn / np.sqrt(values))[:, ::-1])

    @property
    def size(self) -> int:
        return self.functionals.shape[1]

    def along(self, length: np.ndarray | float) -> np.ndarray:
        return BASIS(self.centre.structure.axes.scaled_length(length))

    def reduce(self, shifts: Shifts) -> Reduced:
        """From the shifts at `centre`."""
        slope, precision, _, covariance, length = (part[0] for part in shifts)
        frame, root = self._frame(covariance)
        common = np.linalg.solve(root, self._usual_root(length))
        slope = (slope[:, None] @ frame)[:, 0]
        return Reduced(slope, frame.mT @ precision @ frame, self.along(length), common)

    def frames(self, at: AtLength) -> tuple[np.ndarray, np.ndarray]:
        """Each draw's own B(T), and one for a second model's draws. That has the draw's finer
        shapes, but not its doubt about the leading ones, which would count twice."""
        own, root = self._frame(at.factors.covariance())
        return own, own + np.linalg.pinv(self.functionals).T @ (self._usual_root(at.length) - root)

    def _frame(self, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cross = covariance @ self.functionals
        root = np.linalg.cholesky(self.functionals.T @ cross + _RIDGE * np.eye(self.size))
        return cross @ np.linalg.inv(root).mT, root

    def _usual_root(self, length: np.ndarray | float) -> np.ndarray:
        factors = self.centre.structure.factors(self.centre.parameters[0], length)
        return self._frame(factors.covariance())[1]


def factor_of(field: np.ndarray, along: np.ndarray) -> np.ndarray:
    """L at the lengths that have these splines. A `field` (..., spline, entry) holds the lower
    triangle by rows, with its diagonal as logs."""
    entries, size = along @ field, int(np.sqrt(2 * field.shape[-1]))
    rows, columns = np.tril_indices(size)
    factor = np.zeros((*entries.shape[:-1], size, size))
    factor[..., rows, columns] = np.where(rows == columns, np.exp(entries), entries)
    return factor


def summed(weights: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """The sum over subjects of ``outer(weights, weights) ⊗ matrix``."""
    (n, width), size = weights.shape, matrices.shape[-1]
    pairs = (weights[:, :, None] * weights[:, None]).reshape(n, -1)
    total = (pairs.T @ matrices.reshape(n, -1)).reshape(width, width, size, size)
    return total.swapaxes(1, 2).reshape(width * size, -1)


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("nij,nj->ni", matrices, vectors)


class Altered:
    """The evidence on each subject's mean, when `field` (spline, entry) gives its covariance."""

    def __init__(self, subjects: Reduced, field: np.ndarray) -> None:
        self._subjects, self._factor = subjects, factor_of(field, subjects.along)
        identity = np.eye(subjects.slope.shape[1])
        self._change = self._factor @ self._factor.mT - identity
        self._system = identity + subjects.precision @ self._change
        solved = np.linalg.solve(self._system, np.dstack([subjects.slope, subjects.precision]))
        self.slope, self.precision = solved[..., 0], solved[..., 1:]
        self._rows, self._columns = rows, columns = np.tril_indices(len(identity))
        self._stretch = np.where(rows == columns, self._factor[:, rows, columns], 1.0)

    def log_likelihood(self, mean: np.ndarray) -> float:
        """Less that under the fit."""
        gain = self._subjects.slope * times(self._change, self.slope)
        gain += mean * (2 * self.slope - times(self.precision, mean))
        return float(gain.sum() - np.linalg.slogdet(self._system)[1].sum()) / 2

    def scores(self, residual: np.ndarray) -> np.ndarray:
        """Each subject's slopes in the entries of its own factor, from its slope in the mean."""
        slopes = (residual[:, :, None] * residual[:, None] - self.precision) @ self._factor
        return slopes[:, self._rows, self._columns] * self._stretch

    def information(self) -> np.ndarray:
        """Fisher's on the flattened field, with the prior's precision."""
        rows, columns, total = self._rows, self._columns, field_prior(len(self._rows))
        half = self.precision @ self._factor
        whole = self._factor.mT @ half
        for own in np.array_split(np.arange(len(half)), 1 + len(half) * len(rows) ** 2 // 2**22):
            crossed = half[own][:, rows[:, None], columns]
            each = self.precision[own][:, rows[:, None], rows]
            each = each * whole[own][:, columns[:, None], columns] + crossed * crossed.mT
            stretch = self._stretch[own]
            total += summed(self._subjects.along[own], each * stretch[:, None] * stretch[..., None])
        return total


def field_prior(n_entries: int) -> np.ndarray:
    return np.diag(WALK_SD.repeat(n_entries) ** -2.0)


def draw_field(subjects: Reduced, members: np.ndarray, multipliers: Multipliers) -> np.ndarray:
    """The likeliest field of a group with a mean of its own, plus draws of its sampling error:
    shaped (draw, spline, entry)."""
    group = subjects.take(members)
    size, along = group.slope.shape[1], group.along
    count = size * (size + 1) // 2
    sd = np.hstack([np.outer(SHIFT_SD, np.ones(size)), np.outer(WALK_SD, np.ones(count))])
    unit = (sd**-2 + len(along)) ** -0.5  # about a standard error, which evens out the search

    def judged(point: np.ndarray) -> tuple[Altered, float, np.ndarray]:
        altered, mean = Altered(group, point[:, size:]), along @ point[:, :size]
        residual = altered.slope - times(altered.precision, mean)
        slopes = np.hstack([residual, altered.scores(residual)])
        return altered, altered.log_likelihood(mean), slopes

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        _, value, slopes = judged(point := flat.reshape(sd.shape) * unit)
        gradient = (point / sd**2 - along.T @ slopes) * unit
        return np.sum((point / sd) ** 2) / 2 - value, gradient.ravel()

    best = optimize.minimize(loss, np.zeros(sd.size), jac=True, method="L-BFGS-B").x
    altered, _, slopes = judged(point := best.reshape(sd.shape) * unit)
    covariance = np.linalg.inv(altered.information())
    pulls = (along[:, :, None] * slopes[:, None, size:]).reshape(len(along), -1) @ covariance
    prior = field_prior(count) ** 0.5 @ covariance
    errors = multipliers.errors(
        members, pulls - pulls.mean(axis=0), prior, np.ones((len(along), 1))
    )
    return point[:, size:] + errors.reshape(len(errors), -1, count)
