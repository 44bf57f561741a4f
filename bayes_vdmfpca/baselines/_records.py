"""One variable's readings, and sums over each subject's record."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._model.splines import DEGREE, local_b_splines
from .._reading.readings import Readings

# The ten distinct products of the four B-splines that are non-zero at a point.
FIRST, SECOND = np.triu_indices(DEGREE + 1)


@dataclass(frozen=True)
class Records:
    """The non-empty records of one variable, sorted by subject and time."""

    members: np.ndarray  # each record's subject
    length: np.ndarray  # each record's domain length
    record: np.ndarray  # each reading's record
    time: np.ndarray
    value: np.ndarray

    @classmethod
    def of(cls, readings: Readings, variable: int) -> "Records":
        rows = readings.variable == variable
        members, record = np.unique(readings.subject[rows], return_inverse=True)
        length = readings.domain_length[members]
        return cls(members, length, record, readings.time[rows], readings.value[rows])

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.record, minlength=len(self.members))

    @cached_property
    def position(self) -> np.ndarray:
        return self.time / self.length[self.record]

    def quadrature_weights(self) -> np.ndarray:
        """The share of its window that lies nearer to each reading than to any other.

        This is the trapezoid rule, with the end values held to the edges of the window.
        Readings at one time divide their share equally.
        """
        fresh = np.ones(len(self.time), dtype=bool)
        fresh[1:] = (np.diff(self.record) > 0) | (np.diff(self.time) > 0)
        position, same = self.position[fresh], np.diff(self.record[fresh]) == 0
        middle = (position[1:] + position[:-1]) / 2
        share = np.append(np.where(same, middle, 1), 1) - np.append(0, np.where(same, middle, 0))
        moment = np.cumsum(fresh) - 1
        return share[moment] / np.bincount(moment)[moment]


def pair_table(size: int) -> np.ndarray:
    """Numbers the unordered pairs of overlapping B-splines from 1. Other pairs get 0."""
    row, column = np.indices((size, size))
    gap = np.abs(row - column)
    return np.where(gap <= DEGREE, 1 + np.minimum(row, column) * (DEGREE + 1) + gap, 0)


def n_pairs(size: int) -> int:
    return 1 + size * (DEGREE + 1)


class RecordSums:
    """Sums of B-spline values over each record, in memory proportional to the readings."""

    def __init__(self, records: Records, x: np.ndarray, size: int) -> None:
        self.size = size
        self._record, self._n_records = records.record, len(records.members)
        self._start, self._values = local_b_splines(x, size)
        starts = np.arange(size - DEGREE)[:, None]
        self.pairs_of_interval = pair_table(size)[starts + FIRST, starts + SECOND]

    @cached_property
    def _products(self) -> np.ndarray:
        return self._values[:, FIRST] * self._values[:, SECOND]

    def _sum(self, columns: np.ndarray, n_columns: int, terms: np.ndarray) -> np.ndarray:
        places = (self._record[:, None] * n_columns + columns).ravel()
        sums = np.bincount(places, terms.ravel(), self._n_records * n_columns)
        return sums.reshape(-1, n_columns)

    def linear(self, weights: np.ndarray) -> np.ndarray:
        """Weighted sums of each B-spline, shaped (record, B-spline)."""
        columns = self._start[:, None] + np.arange(DEGREE + 1)
        return self._sum(columns, self.size, weights[:, None] * self._values)

    def quadratic(self, weights: np.ndarray | None = None) -> np.ndarray:
        """Weighted sums of products of two B-splines, shaped (record, pair)."""
        terms = self._products if weights is None else weights[:, None] * self._products
        return self._sum(self.pairs_of_interval[self._start], n_pairs(self.size), terms)

    def quartic(self, weights: np.ndarray) -> np.ndarray:
        """Sums over all records of products of four B-splines, for each column of `weights`.

        `weights` has a row for each record. The result is shaped (column, pair, pair).
        """
        n_intervals, n_local = self.pairs_of_interval.shape
        cell = self._record * n_intervals + self._start
        starts = np.flatnonzero(np.diff(cell, prepend=-1))
        products = np.ascontiguousarray(self._products.T)
        local = np.zeros((self._n_records * n_intervals, n_local, n_local))
        for k in range(n_local):
            local[cell[starts], k] = np.add.reduceat(products[k] * products, starts, axis=1).T
        blocks = np.tensordot(weights, local.reshape(-1, n_intervals, n_local, n_local), (0, 0))
        sums = np.zeros((weights.shape[1], n_pairs(self.size), n_pairs(self.size)))
        for interval, pairs in enumerate(self.pairs_of_interval):
            sums[:, pairs[:, None], pairs] += blocks[:, interval]
        return sums
