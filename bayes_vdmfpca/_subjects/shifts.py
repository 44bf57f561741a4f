"""What each subject's readings say about its spline coefficients: where second models start."""

from typing import NamedTuple

import numpy as np

from .._components.draws import Draws
from .cohort import Cohort
from .finished_stays import by_length
from .moments import projection


class Shifts(NamedTuple):
    """Each array starts with (draw, subject), and is on the standardised scale. A coefficient is a
    variable's position spline, variable after variable.

    If a subject's mean is moved by d, the log-likelihood of its readings, with its curves
    integrated out, changes by ``slope @ d - d @ precision @ d / 2``.
    """

    slope: np.ndarray
    precision: np.ndarray
    mean: np.ndarray  # the subject's own, as the nearest curve in the position splines
    covariance: np.ndarray  # of its coefficients about that, which was integrated out
    length: np.ndarray  # a censored subject's is that of the draw's future

    @classmethod
    def unpack(cls, values: np.ndarray) -> "Shifts":
        """From the result of `shifts`."""
        precision, covariance = np.split(values[..., 3:], 2, axis=-1)
        return cls(values[..., 0], precision, values[..., 1], covariance, values[..., 0, 2])

    def of_readings(self) -> tuple[np.ndarray, np.ndarray]:
        """The slope and precision for the coefficients themselves, less `mean`, with `covariance`
        taken out: for a model that puts another in its place."""
        keep = np.eye(self.slope.shape[-1]) - self.precision @ self.covariance
        both = np.linalg.solve(keep, np.concatenate([self.slope[..., None], self.precision], -1))
        return both[..., 0], (both[..., 1:] + both[..., 1:].mT) / 2


def shifts(draws: Draws, cohort: Cohort) -> np.ndarray:
    """A job for `Runner.by_subject`."""
    size = draws.structure.n_variables * draws.structure.n_basis
    out = np.empty((draws.size, len(cohort), size, 3 + 2 * size))
    for at, chosen, subjects in by_length(draws, cohort):
        onto = projection(at)
        for i, subject in subjects:
            slope, precision = subject.evidence.shift(subject.mean[:, None])
            mean = (subject.mean @ onto).reshape(len(chosen), size)
            vectors = slope[:, 0], mean, np.full_like(mean, at.length)
            out[chosen, i] = np.dstack([*vectors, precision, subject.evidence.covariance()])
    return out
