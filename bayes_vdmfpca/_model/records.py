"""Records on the model's scale, and their reduction to sufficient statistics."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .short_range import ShortRange, whitened_grams
from .structure import Axes

_CHUNK_READINGS = 100_000
_CHUNK_RECORDS = 2_000


@dataclass(frozen=True)
class Series:
    """One variable's standardised readings, one record a subject."""

    time: np.ndarray
    value: np.ndarray
    offsets: np.ndarray
    length: np.ndarray  # by subject
    covariates: np.ndarray  # by subject, starting with a column of ones

    @property
    def counts(self) -> np.ndarray:
        return np.diff(self.offsets)

    @property
    def subject(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.length)), self.counts)

    def record(self, subject: int) -> slice:
        return slice(int(self.offsets[subject]), int(self.offsets[subject + 1]))

    def keep(self, mask: np.ndarray) -> "Series":
        """Only the readings where `mask` is true."""
        offsets = np.concatenate([[0], np.cumsum(mask)])[self.offsets]
        return replace(self, time=self.time[mask], value=self.value[mask], offsets=offsets)

    def take(self, subjects: np.ndarray) -> "Series":
        counts = self.offsets[subjects + 1] - self.offsets[subjects]
        offsets = np.concatenate([[0], np.cumsum(counts)])
        index = np.arange(offsets[-1]) + np.repeat(self.offsets[subjects] - offsets[:-1], counts)
        return Series(
            self.time[index],
            self.value[index],
            offsets,
            self.length[subjects],
            self.covariates[subjects],
        )

    def chunks(self) -> Iterator["Series"]:
        """Consecutive groups of subjects, small enough to hold their design matrices."""
        start = 0
        while start < len(self.length):
            stop = int(np.searchsorted(self.offsets, self.offsets[start] + _CHUNK_READINGS))
            stop = min(stop, start + _CHUNK_RECORDS, len(self.length))
            yield self.take(np.arange(start, stop))
            start = stop

    def design(self, axes: Axes) -> np.ndarray:
        return axes.design(self.time, self.length[self.subject])


def gram_matrices(
    series: Series, axes: Axes, short_range: ShortRange
) -> tuple[np.ndarray, np.ndarray]:
    """Each record's whitened Gram matrix of [design, value], and its log determinant of V."""
    parts = [
        whitened_grams(
            np.column_stack([chunk.design(axes), chunk.value]),
            chunk.time,
            chunk.offsets,
            *short_range,
        )
        for chunk in series.chunks()
    ]
    grams, log_determinants = zip(*parts, strict=True)
    return np.concatenate(grams), np.concatenate(log_determinants)


@dataclass(frozen=True)
class Reduced:
    """Records rotated to one row a basis function, in which noise and remainder are independent.

    A record with fewer readings than that has rows of zeros. What no spline in position can
    reach is kept only as a Gram matrix.
    """

    design: np.ndarray  # (record, row, position spline then trend spline)
    response: np.ndarray  # (record, row)
    gain: np.ndarray  # (record, row): the variance that a unit remainder adds to the row
    remainder_shapes: np.ndarray  # (record, basis, row): the remainder's part that each row sees
    beyond: np.ndarray  # (record, trend spline then value, the same)


def reduce_records(grams: np.ndarray, remainder: np.ndarray) -> Reduced:
    n_basis, root = len(remainder), np.sqrt(remainder)
    gain, vectors = np.linalg.eigh(grams[:, :n_basis, :n_basis] * np.outer(root, root))
    seen = gain > 1e-12 * gain[:, -1:]
    gain = np.where(seen, gain, 0.0)
    shapes = root[:, None] * vectors
    rows = shapes.transpose(0, 2, 1) @ grams[:, :n_basis]
    rows *= (seen / np.sqrt(np.where(seen, gain, 1.0)))[..., None]
    rest = rows[..., n_basis:]
    beyond = grams[:, n_basis:, n_basis:] - rest.transpose(0, 2, 1) @ rest
    return Reduced(rows[..., :-1], rows[..., -1], gain, shapes, beyond)
