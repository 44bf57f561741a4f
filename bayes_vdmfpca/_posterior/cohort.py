"""Subjects on the model's scale, screened and reduced as the training subjects were."""

import hashlib
import warnings
from dataclasses import dataclass, replace

import numpy as np

from .._data.container import FunctionalData, require_data
from .._errors import DataError, ModelWarning
from .._model.problem import as_series
from .._model.records import Series, gram_matrices, reduce_records
from .._model.screening import screen, screening_log_density
from .._model.structure import Axes, Structure, Variable


@dataclass(frozen=True)
class Record:
    """One subject's readings of one variable, without the wild ones. See `Reduced`."""

    time: np.ndarray
    value: np.ndarray
    precision: float
    dof: float
    design: np.ndarray
    response: np.ndarray
    gain: np.ndarray
    remainder_shapes: np.ndarray
    beyond: np.ndarray
    constant: float  # the part of its log density that no parameter moves


@dataclass(frozen=True)
class Cohort:
    series: tuple[Series, ...]  # by variable of the fit
    keys: np.ndarray  # by subject: seeds its random numbers, whoever else is in the cohort

    @classmethod
    def of(cls, structure: Structure, data: FunctionalData) -> "Cohort":
        require_data(data)
        unknown = [name for name in data.variables if name not in structure.names]
        if unknown:
            raise DataError(
                f"The fit does not know the variables {unknown}. It knows {list(structure.names)}."
            )
        series = (
            as_series(data, v.name, v.scaling, structure.covariates) for v in structure.variables
        )
        digests = (hashlib.sha256(str(label).encode()).digest()[:7] for label in data.subject_ids)
        return cls(tuple(series), np.array([int.from_bytes(digest) for digest in digests]))

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def length(self) -> np.ndarray:
        return self.series[0].length

    @property
    def covariates(self) -> np.ndarray:
        return self.series[0].covariates

    def take(self, subjects: np.ndarray) -> "Cohort":
        return Cohort(tuple(one.take(subjects) for one in self.series), self.keys[subjects])

    def with_lengths(self, length: np.ndarray) -> "Cohort":
        return Cohort(tuple(replace(one, length=length) for one in self.series), self.keys)

    def records(self, structure: Structure) -> list[tuple[Record, ...]]:
        """By subject, a record for each variable."""
        pairs = zip(self.series, structure.variables, strict=True)
        return list(zip(*(_records(s, structure.axes, v) for s, v in pairs), strict=True))


def _records(series: Series, axes: Axes, variable: Variable) -> list[Record]:
    screened = screen(series, axes, variable.pilot)
    kept = series.keep(screened.kept)
    grams, log_determinants = gram_matrices(kept, axes, variable.pilot.short_range)
    reduced = reduce_records(grams * screened.precision[:, None, None], variable.remainder)
    constant = 0.5 * (kept.counts * np.log(screened.precision / (2 * np.pi)) - log_determinants)
    constant += screening_log_density(series, variable.pilot, screened)
    jacobian = variable.scaling.log_jacobian(variable.scaling.to_user(series.value))
    constant += np.bincount(series.subject, jacobian, len(constant))
    return [
        Record(
            kept.time[kept.record(i)],
            kept.value[kept.record(i)],
            screened.precision[i],
            screened.dof[i],
            reduced.design[i],
            reduced.response[i],
            reduced.gain[i],
            reduced.remainder_shapes[i],
            reduced.beyond[i],
            constant[i],
        )
        for i in range(len(constant))
    ]


def warn_if_unseen(axes: Axes, lengths: np.ndarray, what: str = "lengths") -> None:
    outside = (lengths < axes.shortest * (1 - 1e-9)) | (lengths > axes.longest * (1 + 1e-9))
    if outside.any():
        warnings.warn(
            f"{outside.sum()} of the {what} (such as {lengths[outside][0]:g}) lie outside the "
            f"fitted range of T, {axes.shortest:g} to {axes.longest:g}. The model of the nearer "
            "end is used for them, so their bands may be too narrow.",
            ModelWarning,
            stacklevel=4,
        )
