"""The axes that splines run along."""

from dataclasses import dataclass, field

import numpy as np

from .splines import SplineBasis, spline_basis

_ENDING_UNIT = 0.5
_END_PACE = 0.125  # of the typical length: the last stretch, in which knots are evenly spaced


@dataclass(frozen=True)
class Axes:
    """Position t/T, log length, time since the start and, with endings, time before the end.

    A subject's row of covariates starts with a 1, and ends with a column for each kind of ending
    after the first.
    """

    position: SplineBasis
    length: SplineBasis
    time: SplineBasis
    shortest: float
    typical: float
    longest: float
    end: SplineBasis = field(default_factory=lambda: spline_basis(1))
    ending_shares: tuple[float, ...] = ()  # what those columns are centred on

    @property
    def n_endings(self) -> int:
        return len(self.ending_shares)

    @property
    def trend_sd(self) -> np.ndarray:
        """Of a walk since the start, and then of each ending's walk before the end."""
        return np.append(self.time.walk_sd[1:], np.tile(self.end.walk_sd[1:], self.n_endings))

    @property
    def n_trend(self) -> int:
        return self.time.size - 1 + self.n_endings * (self.end.size - 1)

    def split_trend(self, trend: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its part since the start, and its parts before the end, shaped (..., kind, spline)."""
        start, end = np.split(trend, [self.time.size - 1], axis=-1)
        return start, end.reshape(*end.shape[:-1], self.n_endings, self.end.size - 1)

    def own_trend(self, trend: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The coefficients for `design`, in a stay with these `weights` on the kinds of ending."""
        start, end = self.split_trend(trend)
        return np.concatenate([start, weights @ end], axis=-1)

    def ending_weights(self, covariates: np.ndarray) -> np.ndarray:
        if not self.n_endings:
            return covariates[..., :0]
        columns = covariates[..., covariates.shape[-1] - self.n_endings + 1 :]
        later = self.ending_shares[1:] + _ENDING_UNIT * columns
        return np.concatenate([1 - later.sum(axis=-1, keepdims=True), later], axis=-1)

    def with_ending(self, covariates: np.ndarray, weights: np.ndarray) -> np.ndarray:
        if self.n_endings < 2:
            return covariates
        covariates = covariates.copy()
        columns = (weights - self.ending_shares)[..., 1:] / _ENDING_UNIT
        covariates[..., 1 - self.n_endings :] = columns
        return covariates

    def scaled_length(self, length: np.ndarray | float) -> np.ndarray:
        """log T, scaled to [0, 1] over the fitted range and held at the ends beyond it."""
        span = np.log(self.longest / self.shortest) or 1.0
        return np.clip(np.log(np.asarray(length) / self.shortest) / span, 0.0, 1.0)

    def design(self, time: np.ndarray, length: np.ndarray | float) -> np.ndarray:
        """The position splines. Then splines with no constant, in time since the start and in time
        before the end, each with more knots near its origin."""
        parts = [self.position(time / length)]
        parts.append(self.time(warp(time, self.typical, self.longest))[..., 1:])
        if self.n_endings:
            left = np.maximum(length - time, 0.0)
            parts.append(self.end(warp(left, _END_PACE * self.typical, self.longest))[..., 1:])
        return np.concatenate(parts, axis=-1)

    def features(self, length: np.ndarray | float, covariates: np.ndarray) -> np.ndarray:
        """What the mean surface is linear in: each covariate times each length spline."""
        products = covariates[..., None] * self.length(self.scaled_length(length))[..., None, :]
        return products.reshape(*products.shape[:-2], -1)


def warp(time: np.ndarray, pace: float, longest: float) -> np.ndarray:
    """To [0, 1]: in proportion up to about `pace`, and by the log from there on."""
    return np.log1p(time / pace) / np.log1p(longest / pace)
