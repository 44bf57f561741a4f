"""Sampling the regression by NUTS."""

from dataclasses import dataclass

import numpy as np

from ..._base.threads import one_blas_thread
from .posterior import Posterior

_MOST_DEPTH = 10


@dataclass(frozen=True)
class Sampler:
    chains: int
    draws: int
    tune: int
    target_accept: float
    seed: int


@dataclass(frozen=True)
class Trace:
    """Each array starts with (chain, draw)."""

    coefficients: np.ndarray
    log_scale: np.ndarray
    statistics: dict[str, np.ndarray]


@one_blas_thread()
def sample(posterior: Posterior, sampler: Sampler) -> Trace:
    from ..._inference.nuts.chains import Task, run_chain

    (_, centre, curvature), count = posterior.peak, posterior.n_scales
    root, size = np.linalg.inv(np.linalg.cholesky(curvature)), count + len(posterior.walks.base_sd)

    def point_at(white: np.ndarray) -> np.ndarray:
        """The scales are correlated, so the sampler sees them whitened too."""
        return np.append(centre + white[:count] @ root, white[count:])

    def density(white: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = posterior(point_at(white))
        return value, np.append(root @ gradient[:count], gradient[count:])

    chains = []
    for rng in np.random.default_rng(sampler.seed).spawn(sampler.chains):
        run = int(rng.integers(2**31)), sampler.tune, sampler.draws, sampler.target_accept
        chain = run_chain(density, Task(*run, 0, _MOST_DEPTH, rng.uniform(-1, 1, size)))
        assert chain is not None  # nothing cancels it
        chains.append(chain)
    points = np.apply_along_axis(point_at, 2, [chain.points for chain in chains])
    named = {
        name: np.array([one.statistics[name] for one in chains]) for name in chains[0].statistics
    }
    return Trace(np.apply_along_axis(posterior.coefficients, 2, points), points[..., :count], named)
