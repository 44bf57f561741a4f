"""The coordinates in which NUTS moves: whitened, and partly non-centred.

Within a block, a unit triangular matrix makes the coefficients independent under the
approximation. Each then has a precision `information + 1 / prior SD²` that follows the smoothing
scales as they move, so the posterior has no funnel whether the data are weak or strong:

    coefficients = centre + triangle @ (weighted_mean / precision + raw / √precision).

This is only a change of variables. A poor approximation costs time, never correctness.
"""

from dataclasses import dataclass

import numpy as np

from ..._likelihood.fast import compiled
from ..._model.priors import Prior
from ..laplace.approximation import Approximation, Triangles


@dataclass(frozen=True)
class Coordinates:
    triangle: Triangles
    information: np.ndarray
    weighted_mean: np.ndarray  # the mean times the precision
    log_scale: np.ndarray  # where chains start, give or take `log_scale_sd`
    log_scale_sd: np.ndarray

    @classmethod
    def of(cls, prior: Prior, approximation: Approximation) -> "Coordinates":
        roots = approximation.roots(prior)
        precision = np.concatenate([np.diagonal(root) for root in roots]) ** -2
        triangle = Triangles.of([root / np.diagonal(root) for root in roots])
        return cls(
            triangle,
            np.maximum(precision - prior.sd(approximation.log_scale) ** -2, 0.0),
            precision * triangle.times(approximation.mean - prior.centre, compiled.INVERSE),
            approximation.log_scale,
            approximation.log_scale_sd,
        )

    def start(self, rng: np.random.Generator) -> np.ndarray:
        """A point for a chain to start from: log scales, then whitened coefficients."""
        return np.append(
            rng.normal(self.log_scale, self.log_scale_sd), rng.normal(size=len(self.weighted_mean))
        )

    def coefficients(self, prior: Prior, point: np.ndarray) -> np.ndarray:
        log_scale, raw = point[: len(self.log_scale)], point[len(self.log_scale) :]
        variance = self._variance(prior, log_scale)
        independent = self.weighted_mean * variance + raw * np.sqrt(variance)
        return prior.centre + self.triangle.times(independent)

    def moved_to(self, other: "Coordinates", prior: Prior, point: np.ndarray) -> np.ndarray:
        """The same point in the `other` coordinates."""
        log_scale, offset = point[: len(self.log_scale)], self.coefficients(prior, point)
        variance = other._variance(prior, log_scale)
        independent = other.triangle.times(offset - prior.centre, compiled.INVERSE)
        return np.append(log_scale, (independent - other.weighted_mean * variance) / variance**0.5)

    def _variance(self, prior: Prior, log_scale: np.ndarray) -> np.ndarray:
        return 1 / (self.information + prior.sd(log_scale) ** -2)


def in_sampling_order(prior: Prior, approximation: Approximation) -> tuple[Prior, Approximation]:
    """The order that `Coordinates` need: in each block the coefficients with a sampled scale come
    first, from the least informed to the most."""
    sd, orders = prior.sd(approximation.log_scale), []
    for block, matrix in zip(prior.blocks, approximation.information, strict=True):
        orders.append(np.lexsort((np.diagonal(matrix) * sd[block] ** 2, prior.group[block] == 0)))
    order = np.concatenate([o + b.start for o, b in zip(orders, prior.blocks, strict=True)])
    prior = prior.reordered(order)
    approximation = Approximation(
        approximation.mean[order],
        [h[np.ix_(o, o)] for h, o in zip(approximation.information, orders, strict=True)],
        approximation.log_scale,
        approximation.log_scale_sd,
    )
    return prior, approximation
