"""The cohort's sufficient statistics.

With each variable's readings divided by its noise SD, a subject's records come down to generalised
least-squares estimates of its spline coefficients. They are normal around the mean, with the
sampled covariance plus a fixed one, `error`. So nothing later depends on the number of readings.

A large cohort's matrices stay in parts, on the workers that made them, and only sums come back.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import blake2b
from typing import Any, TypeVar

import numpy as np
from scipy import linalg

from .._base.parallel import Kept, by_chunk
from .._model.structure import Parameters, Structure, kronecker_sum
from .records import Series, gram_matrices

# A short record leaves some coefficients unseen. A pseudo-reading of each, with this precision on
# the standardised scale, keeps `error` finite, and moves results by about as much.
_PSEUDO_PRECISION = 1e-6
_LEAST_RIDGE = 1e-10  # relative to the noise; less would be lost in rounding
_PART, _MOST_WHOLE = 2000, 5000  # groups
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Groups:
    """Subjects who share a length, covariates and schedule also share their matrices.

    An axis named `row` runs over variables and their position splines.
    """

    series: Series  # with `precision`, what the rest was computed from
    precision: np.ndarray
    members: list[list[int]]
    length: np.ndarray
    covariates: np.ndarray
    error: np.ndarray  # (group, row, row)
    trend: np.ndarray  # (group, row, variable and trend spline): what a trend adds to the estimates
    estimates: np.ndarray  # (subject, variable, row): from each variable's readings; they add up
    beyond: np.ndarray  # what no spline reaches: a Gram matrix of each variable's trend and value
    ridge: np.ndarray  # by row, the pseudo-readings' precision
    n_readings: np.ndarray  # by variable
    constant: float  # the part of the log-likelihood that no parameter moves
    parts: Kept | None = None  # of consecutive groups. Then the three largest arrays are empty.
    start: int = 0  # of a part, the position of its first group among all

    @cached_property
    def count(self) -> np.ndarray:
        return np.array([len(subjects) for subjects in self.members], dtype=float)

    def by_part(self, function: Callable[..., _Result], *arguments: Any) -> Iterator[_Result]:
        """``function(part, *arguments)`` in order, for parts that have their matrices."""
        if self.parts is None:
            return iter([function(self, *arguments)])
        return self.parts.map(function, *arguments)

    @property
    def group_of(self) -> np.ndarray:
        """By subject."""
        groups = np.repeat(np.arange(len(self.members)), self.count.astype(int))
        return groups[np.argsort(np.concatenate(self.members))]

    def residuals(self, structure: Structure, at: Parameters) -> np.ndarray:
        """Each subject's estimates less their mean, in units of the noise."""
        weight = np.exp(-at.log_noise)
        features = structure.axes.features(self.length, self.covariates)
        mean = features @ (at.mean_surface * weight[:, None, None]).reshape(len(self.ridge), -1).T
        mean += self.trend @ (at.mean_trend * weight[:, None]).ravel()
        return weight @ self.estimates - mean[self.group_of]

    @property
    def n_responses(self) -> np.ndarray:
        return np.minimum(self.count, self.estimates[0].size + 1).astype(int)

    def responses(self, group: int) -> np.ndarray:
        """The members' scaled average, then contrasts, shaped (response, variable and row)."""
        estimates = self.estimates[self.members[group]].reshape(len(self.members[group]), -1)
        count, size = estimates.shape
        if count <= size:
            return estimates if count == 1 else linalg.helmert(count, full=True) @ estimates
        average = estimates.mean(axis=0)
        return np.vstack([np.sqrt(count) * average, np.linalg.qr(estimates - average, mode="r")])


def pseudo_precision(structure: Structure) -> np.ndarray:
    """By row, in units of the noise."""
    precision = np.maximum(_PSEUDO_PRECISION * structure.pilot.noise_sd**2, _LEAST_RIDGE)
    return precision.repeat(structure.n_basis)


def group_subjects(structure: Structure, series: Series, precision: np.ndarray) -> Groups:
    """`precision` (subject, variable) gives each record's relative noise precision."""
    members = _members(series, precision)
    if len(members) <= _MOST_WHOLE:
        return _whole(structure, series, precision, members)

    def given(start: int) -> tuple[Any, ...]:
        """A scheduler keeps a copy of this, so it has no rows of the data."""
        subjects = np.concatenate(members[start : start + _PART])
        own = series.take(subjects)
        return replace(own, row=np.zeros(len(own.row), bool)), precision[subjects], start

    starts = range(0, len(members), _PART)
    parts = Kept(_part, structure, map(given, starts))
    beyond, constant = map(sum, zip(*parts.map(_sums, label="Reducing records"), strict=True))
    first, empty = [subjects[0] for subjects in members], np.empty(0)
    return Groups(
        series, precision, members, series.length[first], series.covariates[first], empty, empty,
        empty, np.array(beyond), pseudo_precision(structure), series.by_record().sum(axis=0) * 1.0,
        float(constant), parts,
    )  # fmt: skip


def in_one_piece(structure: Structure, groups: Groups) -> Groups:
    """With all their matrices, in this process."""
    if groups.parts is None:
        return groups
    return _whole(structure, groups.series, groups.precision, groups.members)


def _part(structure: Structure, series: Series, precision: np.ndarray, start: int) -> Groups:
    whole = _whole(structure, series, precision, _members(series, precision))
    return replace(whole, series=series.keep(np.zeros(len(series.time), bool)), start=start)


def _sums(part: Groups) -> tuple[np.ndarray, float]:
    return part.beyond, part.constant


def _whole(
    structure: Structure, series: Series, precision: np.ndarray, members: list[list[int]]
) -> Groups:
    first = np.array([subjects[0] for subjects in members])
    p, n_trend = structure.n_variables, structure.axes.n_trend
    size, group_of = p * structure.n_basis, np.full(len(series.length), -1)
    group_of[first] = np.arange(len(first))

    error, trend = np.empty((len(first), size, size)), np.empty((len(first), size, p * n_trend))
    estimates, beyond = np.empty((len(series.length), p, size)), np.zeros([p * (n_trend + 1)] * 2)
    deviance = len(series.time) * np.log(2 * np.pi)
    places, chunks = zip(*series.chunks(), strict=True)
    given = [(x, precision[own], group_of[own] >= 0) for own, x in zip(places, chunks, strict=True)]
    reduced = by_chunk(_reduce, structure, given, "Reducing records")
    for subjects, parts in zip(places, reduced, strict=True):
        here = group_of[subjects][group_of[subjects] >= 0]
        error[here], trend[here], estimates[subjects] = parts[:3]
        beyond += parts[3]
        deviance += parts[4]
    n_readings, values = series.by_record().sum(axis=0), (n_trend + 1) * np.arange(1, p + 1) - 1
    beyond[values, values] += n_readings * structure.pilot.added_noise**2
    return Groups(
        series,
        precision,
        members,
        series.length[first],
        series.covariates[first],
        error,
        trend,
        estimates,
        beyond,
        pseudo_precision(structure),
        n_readings.astype(float),
        -0.5 * float(deviance),
    )


def _reduce(
    structure: Structure, series: Series, precision: np.ndarray, first: np.ndarray
) -> tuple[np.ndarray, ...]:
    """`error` and `trend` of the subjects who are `first` in their groups, everyone's `estimates`,
    and their part of `beyond` and of the deviance."""
    pilot, p, n_trend = structure.pilot, structure.n_variables, structure.axes.n_trend
    size, ridge = p * structure.n_basis, pseudo_precision(structure)
    grams, log_determinants = gram_matrices(series, structure.axes, pilot.process, precision)
    factor = np.linalg.cholesky(grams[:, :size, :size] + np.diag(ridge))
    inverse = np.linalg.inv(factor)
    reached = inverse @ grams[:, :size, size:]
    beyond = np.sum(grams[:, size:, size:] - reached.mT @ reached, axis=0)
    deviance = log_determinants.sum() + 2 * np.log(np.einsum("ibb->ib", factor)).sum()
    solved = (inverse.mT @ reached).reshape(len(grams), size, p, n_trend + 1)

    error = inverse[first].mT @ inverse[first]
    if len(error):  # the records were whitened by whole paths, whose spline parts are sampled
        between = pilot.replaced_terms(precision[first])[:, : structure.n_terms]
        error -= kronecker_sum(between, structure.kernels(series.length[first]))
    trend = solved[first, ..., :-1].reshape(len(error), size, p * n_trend)
    return error, trend, solved[..., -1].mT.copy(), beyond, deviance


def _members(series: Series, precision: np.ndarray) -> list[list[int]]:
    """The subjects of each group. Groups of like size come together, to share a block."""
    groups: dict[bytes, list[int]] = {}
    for subject, row in enumerate(np.column_stack([series.length, series.covariates, precision])):
        own = series.readings_of(subject)
        key = b"".join(x.tobytes() for x in (row, series.time[own], series.variable[own]))
        groups.setdefault(blake2b(key).digest(), []).append(subject)
    return sorted(groups.values(), key=len)
