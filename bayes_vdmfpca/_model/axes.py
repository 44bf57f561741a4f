"""The axes that splines run along."""

from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context

import numpy as np

from .splines import SplineBasis


@dataclass(frozen=True)
class Axes:
    """Position t/T, log length, and real time."""

    position: SplineBasis
    length: SplineBasis
    time: SplineBasis
    shortest: float
    typical: float
    longest: float

    @property
    def n_trend(self) -> int:
        return self.time.size - 1

    def scaled_length(self, length: np.ndarray | float) -> np.ndarray:
        """log T, scaled to [0, 1] over the fitted range and held at the ends beyond it."""
        span = np.log(self.longest / self.shortest) or 1.0
        return np.clip(np.log(np.asarray(length) / self.shortest) / span, 0.0, 1.0)

    def trend(self, time: np.ndarray) -> np.ndarray:
        """Splines in time since the start, with more knots early on. They hold no constant."""
        warped = np.log1p(time / self.typical) / np.log1p(self.longest / self.typical)
        return self.time(warped)[..., 1:]

    def design(self, time: np.ndarray, length: np.ndarray | float) -> np.ndarray:
        """The position splines, then the trend splines."""
        return np.concatenate([self.position(time / length), self.trend(time)], axis=-1)

    def features(self, length: np.ndarray | float, covariates: np.ndarray) -> np.ndarray:
        """What the mean surface is linear in: each covariate times each length spline."""
        products = covariates[..., None] * self.length(self.scaled_length(length))[..., None, :]
        return products.reshape(*products.shape[:-2], -1)


def rounded_span(lengths: np.ndarray) -> tuple[float, float, float]:
    """The shortest, the median and the longest length, rounded to two digits, and outward at the
    ends, so that none is a subject's own. Lengths that are all alike say nothing about anyone."""
    exact = [float(value) for value in np.quantile(lengths, [0.0, 0.5, 1.0])]
    if exact[2] <= 1.001 * exact[0]:
        return exact[0], exact[1], exact[2]
    modes = ROUND_FLOOR, ROUND_HALF_EVEN, ROUND_CEILING
    shortest, typical, longest = (
        float(Context(2, mode).create_decimal(f"{value:.12g}"))
        for value, mode in zip(exact, modes, strict=True)
    )
    return shortest, typical, longest
