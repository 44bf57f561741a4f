"""Readings on the model's scale, and each subject's whitened Gram matrix."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._data.container import FunctionalData
from .._model.axes import Axes
from .._model.scaling import Covariate, Scaling, covariate_design
from .._model.stationary import Stationary
from .kalman import whitened_grams

_CHUNK_READINGS = 60_000  # for one variable; the design of several is wider
_CHUNK_SUBJECTS = 2_000


@dataclass(frozen=True)
class Series:
    """Standardised readings, subject after subject, in the order that `kalman.py` describes.

    A *record* is one subject's readings of one variable.
    """

    time: np.ndarray
    variable: np.ndarray
    value: np.ndarray
    row: np.ndarray  # each reading's place in the data that it came from
    offsets: np.ndarray
    length: np.ndarray  # by subject
    covariates: np.ndarray  # by subject, starting with a column of ones
    n_variables: int
    limit: np.ndarray | None = None  # -1 for "at most" its value, 1 for "at least", else 0

    @classmethod
    def of(
        cls, data: FunctionalData, scalings: dict[str, Scaling], covariates: Sequence[Covariate]
    ) -> "Series":
        """The variables come in the order of `scalings`. Those that `data` lacks are empty."""
        readings, names = data._readings, list(scalings)
        variable = np.array([names.index(name) for name in data.variables])[readings.variable]
        value, limit = np.empty(len(variable)), np.zeros(len(variable), dtype=np.int8)
        for j, (name, scaling) in enumerate(scalings.items()):
            own = variable == j
            scaling.check(name, readings.value[own], data.subject_ids, readings.subject[own])
            limit[own] = scaling.side(readings.value[own])
            value[own] = scaling.to_model(readings.value[own])
        if readings.limit is not None:
            limit = np.where(readings.limit, readings.limit, limit)
        repeat = repeats(readings.subject, variable, readings.time)
        order = np.lexsort((variable, repeat, readings.time, readings.subject))
        return cls(
            readings.time[order],
            variable[order],
            value[order],
            order,
            np.searchsorted(readings.subject, np.arange(readings.n_subjects + 1)),
            readings.domain_length,
            covariate_design(covariates, data.subjects),
            len(names),
            limit[order] if limit.any() else None,
        )

    @property
    def counts(self) -> np.ndarray:
        return np.diff(self.offsets)

    @property
    def subject(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.length)), self.counts)

    def by_record(self, values: np.ndarray | None = None) -> np.ndarray:
        """Sums of `values`, or counts of readings, shaped (subject, variable)."""
        p = self.n_variables
        sums = np.bincount(self.subject * p + self.variable, values, len(self.length) * p)
        return sums.reshape(-1, p)

    def median_gap(self) -> float:
        """Between a record's successive times."""
        gaps = np.concatenate([self._changes(self.time, j) for j in range(self.n_variables)])
        return float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else np.inf

    def _changes(self, values: np.ndarray, variable: int) -> np.ndarray:
        """From each reading of a record to the next."""
        own = self.variable == variable
        return np.diff(values[own])[np.diff(self.subject[own]) == 0]

    def _is_setting(self, variable: int, step: float) -> bool:
        """A curve so slow that its rounded readings mostly repeat moves one step at a time. A
        setting jumps, and its round values are exact."""
        sizes = np.abs(self._changes(self.value, variable))
        n_moves, n_single = np.sum(sizes > 1e-9), np.sum(abs(sizes - step) < step / 4)
        return bool(n_moves < len(sizes) / 2 and n_single < 0.75 * n_moves)

    def rounding(self) -> np.ndarray:
        """By variable, the SD of the error of rounding, or 0. The step is the coarsest that is the
        least gap between values in a quarter of the records. Where grids mix, as those of °C and
        °F do, it is the largest gap, up to twice that, that is nearly as common as any."""
        record = self.subject * self.n_variables + self.variable
        order, least = np.lexsort((self.value, record)), np.full(self.by_record().shape, np.inf)
        gaps, record = np.diff(self.value[order]), record[order]
        within = (gaps > 1e-9) & (np.diff(record) == 0)
        gaps, record, steps = gaps[within], record[1:][within], []
        np.minimum.at(least.ravel(), record, gaps)
        for j, column in enumerate(least.T):
            sizes, alike = _tally(column[np.isfinite(column)])
            step = sizes[alike >= max(len(sizes) / 4, 3)].max(initial=0.0)
            sizes, alike = _tally(gaps[(record % self.n_variables == j) & (gaps < 2.01 * step)])
            steps.append(sizes[alike >= 0.75 * alike.max(initial=0)].max(initial=step))
        # A whole step would pass a setting's jumps off as noise. With none, the records that never
        # move would drive their levels of noise to 0.
        steps = [step / 2 if self._is_setting(j, step) else step for j, step in enumerate(steps)]
        return np.minimum(steps, 1.0) / np.sqrt(12)

    def readings_of(self, subject: int) -> slice:
        return slice(int(self.offsets[subject]), int(self.offsets[subject + 1]))

    def keep(self, mask: np.ndarray) -> "Series":
        """Only the readings where `mask` is true."""
        return self._at(mask, np.concatenate([[0], np.cumsum(mask)])[self.offsets])

    def only(self, variable: int) -> "Series":
        own = self.keep(self.variable == variable)
        return replace(own, variable=np.zeros_like(own.variable), n_variables=1)

    def readings_at(self, subjects: np.ndarray) -> np.ndarray:
        """The places of these subjects' readings, one subject after another."""
        counts = self.offsets[subjects + 1] - self.offsets[subjects]
        return np.arange(counts.sum()) + np.repeat(
            self.offsets[subjects + 1] - counts.cumsum(), counts
        )

    def take(self, subjects: np.ndarray) -> "Series":
        offsets = np.append(0, np.cumsum(self.offsets[subjects + 1] - self.offsets[subjects]))
        taken = self._at(self.readings_at(subjects), offsets)
        return replace(taken, length=self.length[subjects], covariates=self.covariates[subjects])

    def _at(self, index: np.ndarray | slice, offsets: np.ndarray) -> "Series":
        arrays = {name: getattr(self, name)[index] for name in ("time", "variable", "value", "row")}
        limit = None if self.limit is None else self.limit[index]
        return replace(self, offsets=offsets, limit=limit, **arrays)

    def chunks(self) -> Iterator[tuple[slice, "Series"]]:
        """Views of consecutive subjects, few enough to hold their design matrices."""
        start, p = 0, self.n_variables
        while start < len(self.length):
            stop = int(np.searchsorted(self.offsets, self.offsets[start] + _CHUNK_READINGS // p))
            stop = min(stop, start + _CHUNK_SUBJECTS // p, len(self.length))
            own, offsets = slice(start, stop), self.offsets[start : stop + 1]
            chunk = self._at(slice(offsets[0], offsets[-1]), offsets - offsets[0])
            yield own, replace(chunk, length=self.length[own], covariates=self.covariates[own])
            start = stop

    def design(self, axes: Axes) -> np.ndarray:
        """As `Axes.design`, with the splines before the end repeated for each kind of ending."""
        design = axes.design(self.time, self.length[self.subject])
        if axes.n_endings < 2:
            return design
        start, end = np.split(design, [1 - axes.end.size], axis=1)
        weights = axes.ending_weights(self.covariates)[self.subject]
        return np.hstack([start, *(end * weight[:, None] for weight in weights.T)])

    def with_ending_columns(self, axes: Axes, ending: np.ndarray) -> "Series":
        """A subject whose `ending` is negative gets the average one."""
        covariates = np.pad(self.covariates, ((0, 0), (0, max(axes.n_endings - 1, 0))))
        known = np.flatnonzero(ending >= 0)
        padded = replace(self, covariates=covariates)
        return padded.with_futures(axes, known, self.length[known], ending[known])

    def with_futures(
        self, axes: Axes, subjects: np.ndarray, length: np.ndarray, ending: np.ndarray
    ) -> "Series":
        """These `subjects` have other lengths and endings."""
        lengths, covariates = self.length.copy(), self.covariates.copy()
        weights = np.eye(max(axes.n_endings, 1))[ending]
        lengths[subjects] = length
        covariates[subjects] = axes.with_ending(covariates[subjects], weights)
        return replace(self, length=lengths, covariates=covariates)

    def grams(
        self, columns: np.ndarray, process: Stationary, precision: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """By subject, the whitened Gram matrix of `columns`, and the log determinant of V.

        `precision` (subject, variable) gives each record's relative noise precision.
        """
        loadings, ranges, owner = process.sources
        if precision is None:
            precision = np.ones((len(self.length), self.n_variables))
        scaled = np.ascontiguousarray(loadings / np.sqrt(precision[:, None, owner]))
        return whitened_grams(columns, self.time, self.variable, self.offsets, scaled, ranges)


def _tally(gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sorted, and how many are as large as each, give or take floating-point error."""
    gaps = np.sort(gaps)
    return gaps, np.searchsorted(gaps, 1.002 * gaps) - np.arange(len(gaps))


def repeats(*keys: np.ndarray) -> np.ndarray:
    """For each entry, how many before it have the same keys. Equal entries must be adjacent."""
    place, fresh = np.arange(len(keys[0])), np.zeros(len(keys[0]), dtype=bool)
    for key in keys:
        fresh[1:] |= key[1:] != key[:-1]
    return place - np.maximum.accumulate(place * fresh)


def occasions(time: np.ndarray, variable: np.ndarray) -> np.ndarray:
    """The number of the occasion of each of one subject's readings, as `kalman.py` defines it."""
    starts = (np.diff(time, prepend=-np.inf) > 0) | (np.diff(variable, prepend=np.inf) <= 0)
    return np.cumsum(starts) - 1


def by_variable(columns: np.ndarray, variable: np.ndarray, n_variables: int) -> np.ndarray:
    """Each variable gets its own copy of the columns, which is zero in the others' rows."""
    spread = np.zeros((len(columns), n_variables, columns.shape[1]))
    spread[np.arange(len(columns)), variable] = columns
    return spread.reshape(len(columns), n_variables * columns.shape[1])


def gram_matrices(
    series: Series, axes: Axes, process: Stationary, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As `Series.grams`, for every variable's position splines, and then each one's trend splines
    and value."""
    parts = []
    for subjects, chunk in series.chunks():
        columns = np.column_stack([chunk.design(axes), chunk.value])
        if series.n_variables > 1:
            pieces = np.split(columns, [axes.position.size], axis=1)
            columns = np.hstack([by_variable(x, chunk.variable, chunk.n_variables) for x in pieces])
        parts.append(chunk.grams(columns, process, precision[subjects]))
    grams, log_determinants = zip(*parts, strict=True)
    return np.concatenate(grams), np.concatenate(log_determinants)
