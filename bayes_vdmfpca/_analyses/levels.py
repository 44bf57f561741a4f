"""Variation between clusters and within them, in the frame of `frame.py`.

    z_i = m(T_i) + A(T_i) ξ_c + L(T_i) η_i,    ξ_c and η_i standard normal

A and L are Cholesky factors whose entries are random-walk splines in log T. Each column of A is a
scale times a column with a unit diagonal (Chen and Dunson 2003), so a column that the data do not
need fades as a whole. m is the error of the fit's mean.

It is a Gibbs sampler with η integrated out. Given ξ, a column of A is a linear regression. That
alone would crawl where clusters are large, so the columns are also sheared and stretched against
ξ, which leaves the likelihood as it is. L rests on every subject, and is nearly normal: it takes
damped Fisher steps, whose noise is that of the subjects' scores, or if they are few the model's.

A subject who is alone in its cluster tells only the total, and would all but stop the sampler from
trading one level for the other. So the split is learned without them. They get a field of their
own, and both levels are then scaled to the total of everyone.
"""

from functools import cached_property

import numpy as np
from scipy import linalg

from .._base.sandwich import cluster_sums
from .frame import (
    SHIFT_SD,
    WALK_SD,
    Altered,
    Reduced,
    draw_field,
    factor_of,
    field_prior,
    summed,
    times,
)
from .resampling import Multipliers

# Student's t priors: of a column's scale, and along T of its entries over that scale.
_DOF, _SCALE_SD, _ENTRY_SD = 3.0, 0.3, 0.4 * WALK_SD
_WARM_UP, _REFRESH = 60, 20
_SWEPT, _MOST_THIN = 300, 4  # fewer subjects mix more slowly, and get more sweeps for each draw
_DAMPING, _LONGEST_STEP = 0.6, 0.5


class LevelDraws:
    """`cluster` has each subject's, numbered from 0."""

    def __init__(
        self, subjects: Reduced, cluster: np.ndarray, n_draws: int, rng: np.random.Generator
    ) -> None:
        self._subjects, self._cluster, self._rng = subjects, cluster, rng
        shared = np.bincount(cluster)[cluster] > 1
        codes = np.unique(cluster[shared], return_inverse=True)[1]
        self._columns, self._within = _sample(subjects.take(shared), codes, n_draws, rng)
        self._share_alone, self._alone = np.mean(~shared), np.zeros(self._within.shape)
        if self._share_alone:
            multipliers, own = Multipliers(n_draws, cluster, rng), np.flatnonzero(~shared)
            self._alone = draw_field(subjects, own, multipliers)

    def loadings(self, along: np.ndarray) -> np.ndarray:
        """A, at the length that has these splines."""
        return np.tensordot(along, self._columns[..., 1:], (0, 1))

    def factor(self, level: int, along: np.ndarray) -> np.ndarray:
        """A for level 0 and L for level 1, scaled to the whole cohort's total."""
        factors = self.loadings(along), factor_of(self._within, along)
        shared, alone = sum(x @ x.mT for x in factors), factor_of(self._alone, along)
        total = shared + self._share_alone * (alone @ alone.mT - shared)
        return np.linalg.cholesky(total) @ np.linalg.solve(
            np.linalg.cholesky(shared), factors[level]
        )

    @cached_property
    def effects(self) -> np.ndarray:
        """ξ, shaped (draw, cluster, column)."""
        subjects, drawn = self._subjects, []
        for columns, field in zip(self._columns, self._within, strict=True):
            own = np.tensordot(subjects.along, columns, 1)
            evidence = _on_mean(subjects, Altered(subjects, field))
            drawn.append(_draw_effects(own, *evidence, self._cluster, self._rng))
        return np.array(drawn)


def _on_mean(subjects: Reduced, altered: Altered) -> tuple[np.ndarray, np.ndarray]:
    """The slope and precision of a shift that does not follow the subject's noise levels."""
    common = subjects.common
    return times(common.mT, altered.slope), common.mT @ altered.precision @ common


def _draw_effects(
    own: np.ndarray,
    slope: np.ndarray,
    precision: np.ndarray,
    cluster: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """`own` holds m and then A, at each subject's length."""
    count, loadings = cluster.max() + 1, own[..., 1:]
    pull = cluster_sums(times(loadings.mT, slope - times(precision, own[..., 0])), cluster, count)
    information = cluster_sums(loadings.mT @ precision @ loadings, cluster, count)
    information += np.eye(slope.shape[1])
    pull += times(np.linalg.cholesky(information), rng.standard_normal(pull.shape))
    return np.linalg.solve(information, pull[..., None])[..., 0]


def _sample(
    subjects: Reduced, cluster: np.ndarray, n_draws: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """m and A, shaped (draw, spline, row, column); and L, shaped (draw, spline, entry)."""
    along, size, spread = (
        subjects.along,
        subjects.slope.shape[1],
        np.sqrt(_DAMPING * (2 - _DAMPING)),
    )
    between, kept = _Between(along, cluster, size, rng), []
    field, sd = np.zeros((len(WALK_SD), size * (size + 1) // 2)), WALK_SD[:, None]
    robust = len(along) / (len(along) + field.size)  # few scores say little about their spread
    thin = np.clip(_SWEPT // len(along), 1, _MOST_THIN)
    for step in range(-_WARM_UP * thin, n_draws * thin):
        altered = Altered(subjects, field)
        mean = times(subjects.common, between.update(*_on_mean(subjects, altered)))
        if step <= 0 and step % (_REFRESH * thin) == 0:
            information = altered.information()
            covariance = np.linalg.inv(information)
            root = np.linalg.cholesky(
                information - robust * (information - field_prior(field.shape[1]))
            )
        scores = altered.scores(altered.slope - times(altered.precision, mean))
        push = along.T * (_DAMPING + spread * rng.normal(0, robust**0.5, len(along))) @ scores
        push = (push - _DAMPING * field / sd**2).ravel() + spread * root @ rng.standard_normal(
            len(root)
        )
        move = (covariance @ push).reshape(field.shape)
        field = field + move.clip(-_LONGEST_STEP, _LONGEST_STEP)
        if step % thin == 0:
            kept.append((between.columns.copy(), field))
    return [np.array(part) for part in zip(*kept[_WARM_UP:], strict=True)]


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
        own = np.tensordot(self._along, self.columns, 1)
        self.effects[:, 1:] = _draw_effects(own, slope, precision, self._cluster, self._rng)
        residual = slope - times(precision, times(own, self.effects[self._cluster]))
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
