"""Plain statistics of the readings, for the real cohort and for simulated ones alike."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..._likelihood.records import Series

_N_BANDS, _LEAST_COUNT = 3, 30
_TRIM = 0.01  # of each tail, that is drawn in so that no single reading decides

# The check, its variable, the difference that matters, and its values by (cohort, band).
Statistic = tuple[str, str, float, np.ndarray]


@dataclass(frozen=True)
class Schedule:
    series: Series
    names: tuple[str, ...]

    def rows(self, variable: int) -> np.ndarray:
        return np.flatnonzero(self.series.variable == variable)

    def successive(self, rows: np.ndarray, lag: int) -> np.ndarray:
        """The places among `rows` whose subject also has the row `lag` later."""
        subject = self.series.subject[rows]
        return np.flatnonzero(subject[lag:] == subject[: len(rows) - lag])

    def bands(self, rows: np.ndarray) -> list[np.ndarray]:
        """The `rows` in the shortest, middle and longest third of the stays."""
        edges = np.quantile(self.series.length, np.arange(1, _N_BANDS) / _N_BANDS)
        band = np.searchsorted(edges, self.series.length)[self.series.subject[rows]]
        return [part for k in range(_N_BANDS) if len(part := rows[band == k]) >= _LEAST_COUNT]


def compared_statistics(
    schedule: Schedule, real: np.ndarray, simulated: np.ndarray
) -> Iterator[Statistic]:
    """The real cohort comes first in each."""
    values = np.vstack([real, simulated])
    for j, name in enumerate(schedule.names):
        if len(rows := schedule.rows(j)) >= _LEAST_COUNT:
            repeated = list(_repeats(schedule, rows, values))
            values[:, rows] = _trimmed(values[:, rows])
            yield from _of_variable(schedule, name, rows, values)
            yield from (("repeated values", name, 0.25, one) for one in repeated)
    for j, k in combinations(range(len(schedule.names)), 2):
        yield from _of_pair(schedule, j, k, values)


def _trimmed(values: np.ndarray) -> np.ndarray:
    return np.clip(values, *np.quantile(values, [_TRIM, 1 - _TRIM], axis=1, keepdims=True))


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.maximum(below, 1e-12)


def _of_variable(
    schedule: Schedule, name: str, rows: np.ndarray, values: np.ndarray
) -> Iterator[Statistic]:
    if bands := [values[:, band] for band in schedule.bands(rows)]:
        yield "mean by length", name, 0.15, np.column_stack([one.mean(axis=1) for one in bands])
        yield "SD by length", name, 0.2, np.column_stack([one.std(axis=1) for one in bands])
    own = values[:, rows]
    low, middle, high = np.quantile(own, [0.05, 0.5, 0.95], axis=1, keepdims=True)
    yield "skew", name, 0.25, _ratio(low + high - 2 * middle, high - low)
    if len(first := schedule.successive(rows, 3)) >= _LEAST_COUNT:
        near, far = (np.abs(own[:, first + lag] - own[:, first]).mean(axis=1) for lag in (1, 3))
        yield "correlation in time", name, 0.07, 1 - _ratio(near, far)[:, None]


def _repeats(schedule: Schedule, rows: np.ndarray, values: np.ndarray) -> Iterator[np.ndarray]:
    """The share of readings that equal the one before, with all rounded as the real ones are."""
    if len(first := schedule.successive(rows, 1)) >= _LEAST_COUNT:
        charted = np.unique(values[0, rows])
        level = np.searchsorted((charted[1:] + charted[:-1]) / 2, values[:, rows])
        yield np.mean(level[:, first] == level[:, first + 1], axis=1, keepdims=True)


def _of_pair(schedule: Schedule, j: int, k: int, values: np.ndarray) -> Iterator[Statistic]:
    series, name = schedule.series, f"{schedule.names[j]} with {schedule.names[k]}"
    counts = series.by_record()[:, [j, k]]
    if (both := counts.all(axis=1)).sum() >= _LEAST_COUNT:
        means = np.array([series.by_record(one)[both][:, [j, k]] for one in values]) / counts[both]
        yield "correlation of levels", name, 0.15, _correlation(means[..., 0], means[..., 1])
    moment, (ours, theirs) = series.subject + 1j * series.time, map(schedule.rows, (j, k))
    _, *places = np.intersect1d(moment[ours], moment[theirs], return_indices=True)
    ours, theirs = ours[places[0]], theirs[places[1]]
    if len(ours) > _LEAST_COUNT and len(first := schedule.successive(ours, 1)) >= _LEAST_COUNT:
        changes = (values[:, rows[first + 1]] - values[:, rows[first]] for rows in (ours, theirs))
        yield "correlation of changes", name, 0.2, _correlation(*map(_trimmed, changes))


def _correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    covariance = np.mean(first * second, axis=1) - first.mean(axis=1) * second.mean(axis=1)
    return _ratio(covariance, first.std(axis=1) * second.std(axis=1))[:, None]
