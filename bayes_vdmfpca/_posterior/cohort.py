"""Subjects on the model's scale, screened and reduced as the training subjects were."""

import hashlib
import warnings
from dataclasses import dataclass, replace

import numpy as np

from .._data.container import FunctionalData, require_data
from .._errors import DataError, ModelWarning
from .._likelihood.censoring import complete
from .._likelihood.records import Series
from .._likelihood.screening import Screened, screen, screening_log_density
from .._model.axes import Axes
from .._model.structure import Structure
from .shared_artefacts import Charted

_PLAUSIBLE = 8.0  # in the variable's SDs: a reading farther out is a code or a slip of the pen


@dataclass(frozen=True)
class Readings:
    """One subject's, with the wild ones apart."""

    time: np.ndarray
    variable: np.ndarray
    value: np.ndarray
    precision: np.ndarray  # by variable, of the record's noise level
    dof: np.ndarray  # by variable: how well that is known
    constant: float  # what levels, wild readings and the user's units add to the log density
    wild: Charted  # those that an instrument could have given
    doubt: np.ndarray  # (reading, normal variate): how censored ones may differ from `value`


@dataclass(frozen=True)
class Cohort:
    series: Series
    keys: np.ndarray  # by subject: seeds its random numbers, whoever else is in the cohort

    @classmethod
    def of(cls, structure: Structure, data: FunctionalData) -> "Cohort":
        require_data(data)
        unknown = [name for name in data.variables if name not in structure.names]
        if unknown:
            raise DataError(
                f"The fit does not know the variables {unknown}. It knows {list(structure.names)}."
            )
        scalings = {variable.name: variable.scaling for variable in structure.variables}
        digests = (hashlib.sha256(str(label).encode()).digest()[:7] for label in data.subject_ids)
        keys = np.array([int.from_bytes(digest) for digest in digests])
        return cls(Series.of(data, scalings, structure.covariates), keys)

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def length(self) -> np.ndarray:
        return self.series.length

    @property
    def covariates(self) -> np.ndarray:
        return self.series.covariates

    def take(self, subjects: np.ndarray) -> "Cohort":
        return Cohort(self.series.take(subjects), self.keys[subjects])

    def with_lengths(self, length: np.ndarray) -> "Cohort":
        return Cohort(replace(self.series, length=length), self.keys)

    def screened(self, structure: Structure) -> Screened:
        series = complete(self.series, structure.axes, structure.pilot)[0]
        return screen(series, structure.axes, structure.pilot)

    def readings(self, structure: Structure) -> list[Readings]:
        """Censored readings are at their expected values."""
        charted, jacobian = self.series, np.empty(len(self.series.time))
        series, latent = complete(charted, structure.axes, structure.pilot)
        screened = screen(series, structure.axes, structure.pilot)
        for j, scaling in enumerate(variable.scaling for variable in structure.variables):
            rows = series.variable == j
            jacobian[rows] = scaling.log_jacobian(scaling.to_user(charted.value[rows]))
        if charted.limit is not None:
            jacobian[charted.limit != 0] = 0.0
        constant = screening_log_density(series, structure.pilot, screened)
        constant += series.by_record(jacobian).sum(axis=1)
        plausible = ~screened.kept & (np.abs(series.value) < _PLAUSIBLE)

        def of_subject(i: int) -> Readings:
            own = series.readings_of(i)
            time, variable, value = series.time[own], series.variable[own], series.value[own].copy()
            kept, wild, censored = screened.kept[own], plausible[own], latent.get(i)
            doubt = np.zeros((len(time), len(censored.rows) if censored else 0))
            if censored:
                value[censored.rows], doubt[censored.rows] = censored.mean, censored.root
            return Readings(
                time[kept],
                variable[kept],
                value[kept],
                screened.precision[i],
                screened.dof[i],
                constant[i] + (censored.log_ratio if censored else 0.0),
                Charted(time[wild], variable[wild], value[wild]),
                doubt[kept],
            )

        return [of_subject(i) for i in range(len(self))]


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
