"""Subjects on the model's scale, screened and reduced as the training subjects were."""

import hashlib
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._components.draws import Draws
from .._data.container import FunctionalData
from .._likelihood.censoring import Latent, complete
from .._likelihood.futures import Futures, draw_futures, evenly
from .._likelihood.records import Series
from .._likelihood.screening import Screened, screen, screening_log_density
from .._model.axes import Axes
from .._model.endings import CENSORED
from .._model.hazards import Hazards
from .._model.structure import Structure
from .shared_artefacts import Charted

_N_FUTURES = 16  # of a censored subject. The posterior draws take them in turn.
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


class Judged(NamedTuple):
    """What the pilot makes of a `series`: its wild readings and levels, and its censored ones."""

    series: Series
    screened: Screened
    latent: dict[int, Latent]  # by subject


@dataclass(frozen=True)
class Cohort:
    series: Series
    keys: np.ndarray  # by subject: seeds its random numbers, whoever else is in the cohort
    window: np.ndarray  # by subject. A censored one's length in `series` is that of one future.
    futures: Futures | None = None  # if any is censored. Only their rows count.
    judged: Judged | None = None  # it holds only while its series is still this one

    @classmethod
    def of(
        cls, structure: Structure, data: FunctionalData, ending: np.ndarray | None = None
    ) -> "Cohort":
        """`ending` codes the subjects' endings. Left out, none is known."""
        scalings = {variable.name: variable.scaling for variable in structure.variables}
        digests = (hashlib.sha256(str(label).encode()).digest()[:7] for label in data.subject_ids)
        keys = np.array([int.from_bytes(digest) for digest in digests])
        series = Series.of(data, scalings, structure.covariates)
        ending = np.full(len(keys), CENSORED) if ending is None else ending
        return cls(series.with_ending_columns(structure.axes, ending), keys, series.length)

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def length(self) -> np.ndarray:
        return self.series.length

    @property
    def covariates(self) -> np.ndarray:
        return self.series.covariates

    @property
    def _known(self) -> Judged | None:
        return self.judged if self.judged and self.judged.series is self.series else None

    def take(self, subjects: np.ndarray) -> "Cohort":
        futures = self.futures and Futures(*(part[subjects] for part in self.futures))
        series, judged = self.series.take(subjects), None
        if known := self._known:
            latent = {k: known.latent[i] for k, i in enumerate(subjects) if i in known.latent}
            screened = known.screened.take(subjects, self.series.readings_at(subjects))
            judged = Judged(series, screened, latent)
        return Cohort(series, self.keys[subjects], self.window[subjects], futures, judged)

    def keep(self, readings: np.ndarray) -> "Cohort":
        return replace(self, series=self.series.keep(readings))

    @property
    def censored(self) -> np.ndarray:
        return self.length > self.window

    def in_one_future(self) -> "Cohort":
        """As if each censored stay had ended in the first of its futures."""
        return replace(self, window=self.length)

    def with_futures(
        self, draws: Draws, hazards: Hazards, censored: np.ndarray, power: float
    ) -> "Cohort":
        """Draw futures for the subjects at these positions, given their readings."""
        structure, own = draws.structure, self.take(censored)
        series, precision = own.while_open(structure, hazards)
        uniforms = evenly(own.keys % 2**32 / 2**32, _N_FUTURES)
        model = structure, draws.parameters, precision
        drawn = draw_futures(hazards, series, uniforms, model, power)
        futures = Futures(*(np.zeros((len(self), _N_FUTURES), part.dtype) for part in drawn))
        for whole, part in zip(futures, drawn, strict=True):
            whole[censored] = part
        first = drawn.length[:, 0], drawn.ending[:, 0]
        series = self.series.with_futures(structure.axes, censored, *first)
        return replace(self, series=series, futures=futures)

    def at_middling_length(self, hazards: Hazards) -> "Cohort":
        """Open stays' readings are judged once, so that every future explains the same ones."""
        length = np.array([np.median(hazards.cells(x).length) for x in self.window])
        return replace(self, series=replace(self.series, length=length))

    def while_open(self, structure: Structure, hazards: Hazards) -> tuple[Series, np.ndarray]:
        """`kept`, for open stays."""
        series, precision = self.at_middling_length(hazards).kept(structure)
        return replace(series, length=self.window), precision

    def kept(self, structure: Structure) -> tuple[Series, np.ndarray]:
        """The readings that are not wild, and their records' precision."""
        series = complete(self.series, structure.axes, structure.pilot)[0]
        screened = screen(series, structure.axes, structure.pilot)
        return series.keep(screened.kept), screened.precision

    def ending(self, axes: Axes) -> np.ndarray:
        """By subject, its kind's position; that of one future if it is censored."""
        weights = axes.ending_weights(self.covariates)
        return weights.argmax(axis=1) if axes.n_endings else np.zeros(len(self), dtype=int)

    def cut(self, axes: Axes, time: float) -> "Cohort":
        """As they were known at a `time` when all were open."""
        series, window = self.series.keep(self.series.time <= time), np.full(len(self), time)
        covariates = axes.with_ending(series.covariates, np.array(axes.ending_shares))
        return Cohort(replace(series, length=window, covariates=covariates), self.keys, window)

    def judge(self, structure: Structure) -> Judged:
        if known := self._known:
            return known
        series, latent = complete(self.series, structure.axes, structure.pilot)
        return Judged(self.series, screen(series, structure.axes, structure.pilot), latent)

    def with_screening(self, structure: Structure) -> "Cohort":
        """For a cohort that many results will pass over."""
        return replace(self, judged=self.judge(structure))

    def readings(self, structure: Structure) -> list[Readings]:
        """Censored readings are at their expected values."""
        series, screened, latent = self.judge(structure)
        jacobian, tame = np.empty(len(series.time)), screened.kept
        for j, scaling in enumerate(variable.scaling for variable in structure.variables):
            rows = series.variable == j
            jacobian[rows] = scaling.log_jacobian(scaling.to_user(series.value[rows]))
        if series.limit is not None:
            jacobian[series.limit != 0] = 0.0
        constant = screening_log_density(series, structure.pilot, screened)
        constant += series.by_record(jacobian).sum(axis=1)
        plausible = ~tame & (np.abs(series.value) < _PLAUSIBLE)

        def of_subject(i: int) -> Readings:
            own = series.readings_of(i)
            time, variable, value = series.time[own], series.variable[own], series.value[own].copy()
            kept, wild, censored = tame[own], plausible[own], latent.get(i)
            doubt = np.zeros((len(time), len(censored.rows) if censored else 0))
            if censored:
                value[censored.rows], doubt[censored.rows] = censored.mean, censored.root
            every = time, variable, value
            usable, apart = (time[kept], variable[kept], value[kept]), [x[wild] for x in every]
            levels = screened.precision[i], screened.dof[i]
            rest = constant[i] + (censored.log_ratio if censored else 0.0)
            return Readings(*usable, *levels, rest, Charted(*apart), doubt[kept])

        return [of_subject(i) for i in range(len(self))]
