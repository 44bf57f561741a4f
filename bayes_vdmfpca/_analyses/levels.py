"""Variation between clusters and within them, in the frame of `frame.py`.

    z_i = m(T_i) + A(T_i) ξ_c + L(T_i) η_i,    ξ_c and η_i standard normal

A and L are Cholesky factors whose entries are random-walk splines in log T. Each column of A is a
scale times a column with a unit diagonal (Chen and Dunson 2003), so a column that the data do not
need fades as a whole. m is the error of the fit's mean.

It is a Gibbs sampler with η integrated out. Given ξ, a column of A is a linear regression. That
alone would crawl where clusters are large, so the columns are also sheared and stretched against
ξ, which leaves the likelihood as it is. L rests on every subject, and is nearly normal: it takes
damped Fisher steps, whose noise is that of the subjects' own scores.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .frame import SHIFT_SD, WALK_SD, Altered, Reduced, field_prior, summed, times
from .resampling import cluster_sums

# Student's t priors: of a column's scale, and along T of its entries over that scale.
_DOF, _SCALE_SD, _ENTRY_SD = 3.0, 0.3, 0.4 * WALK_SD
_WARM_UP, _REFRESH = 60, 20
_DAMPING, _LONGEST_STEP = 0.6, 0.5


class LevelDraws(NamedTuple):
    between: np.ndarray  # (draw, spline, row, column): A
    within: np.ndarray  # (draw, spline, entry): L, for `cholesky`
    clusters: np.ndarray  # (draw, cluster, column): ξ


def draw_levels(
    subjects: Reduced, cluster: np.ndarray, n_draws: int, rng: np.random.Generator
) -> LevelDraws:
    along, common, size = subjects.along, subjects.common, subjects.slope.shape[1]
    between, kept = _Between(along, cluster, size, rng), []
    field = np.zeros((len(WALK_SD), size * (size + 1) // 2))
    prior = np.diagonal(field_prior(field.shape[1])).reshape(field.shape)
    for step in range(-_WARM_UP, n_draws):
        altered = Altered(subjects, field)
        mean = between.update(
            times(common.mT, altered.slope), common.mT @ altered.precision @ common
        )
        if step <= 0 and step % _REFRESH == 0:
            covariance = np.linalg.inv(altered.information())
        scores = altered.scores(altered.slope - times(altered.precision, times(common, mean)))
        spread = np.sqrt(_DAMPING * (2 - _DAMPING))
        push = along.T * (_DAMPING + spread * rng.standard_normal(len(along))) @ scores
        push += (
            spread * np.sqrt(prior) * rng.standard_normal(field.shape) - _DAMPING * prior * field
        )
        move = (covariance @ push.ravel()).reshape(field.shape)
        field = field + move.clip(-_LONGEST_STEP, _LONGEST_STEP)
        if step >= 0:
            kept.append((between.columns[..., 1:].copy(), field, between.effects[:, 1:].copy()))
    return LevelDraws(*map(np.array, zip(*kept, strict=True)))


class _Between:
    """m is column 0, whose effect is 1 in every cluster. Column j is 0 above row j - 1."""

    def __init__(
        self, along: np.ndarray, cluster: np.ndarray, size: int, rng: np.random.Generator
    ) -> None:
        self._along, self._cluster, self._rng = along, cluster, rng
        self.columns = np.zeros((along.shape[1], size, 1 + size))
        self.columns[0, :, 1:] = _SCALE_SD * np.eye(size)
        self.effects = np.ones((cluster.max() + 1, 1 + size))

    def update(self, slope: np.ndarray, precision: np.ndarray) -> np.ndarray:
        """One sweep, given each subject's likelihood of its mean. It returns those means."""
        count, own = len(self.effects), np.tensordot(self._along, self.columns, 1)
        slope, weighted = slope - times(precision, own[..., 0]), precision @ own[..., 1:]
        information = cluster_sums(own[..., 1:].mT @ weighted, self._cluster, count)
        pull = cluster_sums(times(own[..., 1:].mT, slope), self._cluster, count)
        information += np.eye(slope.shape[1])
        pull += times(np.linalg.cholesky(information), self._rng.standard_normal(pull.shape))
        self.effects[:, 1:] = np.linalg.solve(information, pull[..., None])[..., 0]

        residual = slope - times(weighted, self.effects[self._cluster, 1:])
        priors = [self._regress(j, residual, precision) for j in range(self.effects.shape[1])]
        for j, prior in enumerate(priors):
            self._shear(j, *prior)
        return times(np.tensordot(self._along, self.columns, 1), self.effects[self._cluster])

    def _regress(
        self, j: int, residual: np.ndarray, precision: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Draw a column, and update the `residual` slopes. It returns the prior precisions of the
        entries, and of the scale."""
        first, design = max(j - 1, 0), self._along * self.effects[self._cluster, j, None]
        old = self.columns[:, first:, j].flatten()
        information = summed(design, precision[:, first:, first:])
        pull = (design.T @ residual[:, first:]).ravel() + information @ old
        if j == 0:
            prior, of_scale = SHIFT_SD.repeat(len(old) // len(SHIFT_SD)) ** -2.0, 0.0
            new = self._normal(information + np.diag(prior), pull)
        else:
            unit = old / old[0]
            of_scale = float(self._t_precision(old[0], _SCALE_SD))
            weight = of_scale + unit @ information @ unit
            scale = self._rng.normal(pull @ unit / weight, weight**-0.5)
            prior = self._t_precision(unit, _ENTRY_SD.repeat(len(old) // len(_ENTRY_SD))) / scale**2
            rest = information[1:, 1:] + np.diag(prior[1:])
            new = np.append(scale, self._normal(rest, pull[1:] - scale * information[1:, 0]))
        self.columns[:, first:, j] = new.reshape(len(self.columns), -1)
        change = design @ (new - old).reshape(len(self.columns), -1)
        residual -= times(precision[..., first:], change)
        return prior, of_scale

    def _shear(self, j: int, prior: np.ndarray, of_scale: float) -> None:
        """Add later columns to this one and rescale it, with the opposite change in the effects."""
        columns, own, later = (
            self.columns[:, max(j - 1, 0) :],
            self.effects[:, j],
            slice(j + 1, None),
        )
        others = columns[..., later].reshape(len(prior), -1)
        if others.size:
            information = own @ own * np.eye(others.shape[1]) + others.T * prior @ others
            pull = own @ self.effects[:, later] - prior * columns[..., j].ravel() @ others
            amounts = self._normal(information, pull)
            columns[..., j] += columns[..., later] @ amounts
            self.effects[:, later] -= np.outer(own, amounts)
        if j:
            factor = np.sqrt(own @ own / self._rng.chisquare(len(own) - 1))
            if of_scale * columns[0, 0, j] ** 2 * (factor**2 - 1) < 2 * self._rng.exponential():
                columns[..., j] *= factor
                own /= factor

    def _normal(self, precision: np.ndarray, pull: np.ndarray) -> np.ndarray:
        root = np.linalg.cholesky(precision)
        pull = pull + root @ self._rng.standard_normal(len(pull))
        return linalg.cho_solve((root, True), pull, check_finite=False)

    def _t_precision(self, values: np.ndarray, sd: np.ndarray | float) -> np.ndarray:
        return self._rng.chisquare(_DOF + 1, np.shape(values)) / (_DOF * sd**2 + values**2)
