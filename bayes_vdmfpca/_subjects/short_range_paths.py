"""Ornstein-Uhlenbeck paths of unit variance, at a cost linear in their times.

Times run along the first axis, and paths along the last.
"""

import numpy as np

from .._likelihood.kalman import compiled
from .._model.projection import Projector

_LEAST_STEP = 1e-6  # the SD of a step between times that nearly coincide


@compiled
def kernel_product(
    target: np.ndarray, source: np.ndarray, weights: np.ndarray, correlation_range: float
) -> np.ndarray:
    """``exp(-|target - source| / correlation_range) @ weights``, for sorted times."""
    out = np.zeros((len(target), weights.shape[1]))
    for sign in (1, -1):
        state, now, taken = np.zeros(weights.shape[1]), -np.inf, 0
        for step in range(len(target)):
            i = step if sign > 0 else len(target) - 1 - step
            while taken < len(source):
                k = taken if sign > 0 else len(source) - 1 - taken
                # A source at the target's own time counts on the way forward only.
                if sign * source[k] > sign * target[i] or (sign < 0 and source[k] == target[i]):
                    break
                decay = np.exp((now - sign * source[k]) / correlation_range)
                for d in range(len(state)):
                    state[d] = decay * state[d] + weights[k, d]
                now, taken = sign * source[k], taken + 1
            decay = np.exp((now - sign * target[i]) / correlation_range)
            for d in range(len(state)):
                out[i, d] += decay * state[d]
    return out


@compiled
def _accumulate(steps: np.ndarray, decay: np.ndarray) -> np.ndarray:
    for i in range(1, len(steps)):
        for k in range(steps.shape[1]):
            steps[i, k] += decay[i] * steps[i - 1, k]
    return steps


class Paths:
    """Draws at the sorted, distinct `time`, jointly with their projections and spline parts."""

    def __init__(
        self,
        projector: Projector,
        length: float,
        correlation_range: float,
        time: np.ndarray,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self._given, self._time = (projector, length, correlation_range), time
        self._decay = np.exp(-np.diff(time, prepend=-np.inf) / correlation_range)[:, None]
        self._step = np.maximum(np.sqrt(1 - self._decay**2), _LEAST_STEP)
        within, self.cross = projector.with_values(length / correlation_range, time / length)
        self._regression = self._whiten(self.cross)
        variances, self._vectors = np.linalg.eigh(within - self._regression.T @ self._regression)
        self._sd = np.sqrt(np.maximum(variances, 0.0))
        normals, unseen = (rng.standard_normal((n, count)) for n in (len(time), len(within)))
        self._unseen = self._vectors.T @ unseen  # so that the vectors' arbitrary signs cancel
        self.coefficients = self._regression.T @ normals + self._vectors * self._sd @ self._unseen
        self.values = _accumulate(normals * self._step, self._decay[:, 0].copy())

    def at(self, query: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The same paths at other sorted, distinct times: new ones, moved to agree with them."""
        grid, place = np.unique(np.append(self._time, query), return_inverse=True)
        new = Paths(*self._given, grid, self.values.shape[1], rng)
        old, wanted = np.split(place, [len(self._time)])
        values = new.values[wanted] + self._interpolate(self.values - new.values[old], query)

        seen = self._sd > 3e-5 * self._sd[-1]
        to_normals = self._vectors[:, seen] / self._sd[seen]
        unseen = new.coefficients - self._regression.T @ self._whiten(new.values[old])
        cross = (new.cross[wanted] - self._interpolate(self.cross, query)) @ to_normals
        return values + cross @ (self._unseen[seen] - to_normals.T @ unseen)

    def _whiten(self, values: np.ndarray) -> np.ndarray:
        return (values - self._decay * np.roll(values, 1, axis=0)) / self._step

    def _interpolate(self, values: np.ndarray, query: np.ndarray) -> np.ndarray:
        """The conditional mean, which depends on the two neighbours alone."""
        time = np.concatenate([[-np.inf], self._time, [np.inf]])
        after = np.searchsorted(self._time, query)
        values = np.pad(values, ((1, 1), (0, 0)))
        left, right = np.abs(time[[after, after + 1]] - query)[..., None] / self._given[2]
        from_left = np.exp(-left) * np.expm1(-2 * right) * values[after]
        from_right = np.exp(-right) * np.expm1(-2 * left) * values[after + 1]
        return (from_left + from_right) / np.expm1(-2 * (left + right))
