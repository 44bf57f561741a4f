"""Replacing smoothing scales that compete with one another by a single sampled scale.

A mean's splines in position, length and time can stand in for each other, so NUTS cannot move
their scales one at a time without diverging. Their ratios are therefore fixed at the marginal
estimates of the approximation, and one common factor is sampled. The coefficients under it are
rotated to be independent under both prior and likelihood. A rotation of independent standard
normals leaves the random walk as it was.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._model.priors import FIXED, Prior
from .approximation import Approximation

_POOLED_SPREAD = 0.5  # prior SD of the common factor's log
_POOLED_SD = 0.3  # a guess at its posterior SD, to spread the chains' starting points


def pool_scales(prior: Prior, fitted: Approximation) -> tuple[Prior, Approximation]:
    """The prior that is sampled, and the same approximation in its coefficients."""
    names = tuple(dict.fromkeys(name for name in prior.scale_pool if name != FIXED))
    group = np.array([0, *(0 if n == FIXED else names.index(n) + 1 for n in prior.scale_pool)])
    kept = np.array(
        [False, *(a == b for a, b in zip(prior.scale_names, prior.scale_pool, strict=True))]
    )
    base_sd = np.where(kept[prior.group], prior.base_sd, prior.sd(fitted.log_scale))
    pooled = (group[prior.group] > 0) & ~kept[prior.group]

    turns, information, mean = [], [], fitted.mean.copy()
    for block, root, matrix in zip(
        prior.blocks, fitted.roots(prior), fitted.information, strict=True
    ):
        turn, pool = np.eye(len(matrix)), group[prior.group[block]] * pooled[block]
        for members in (np.flatnonzero(pool == one) for one in np.unique(pool[pool > 0])):
            sd = base_sd[block][members, None]
            rotation = np.linalg.svd(root[members] / sd, full_matrices=False)[0]
            turn[np.ix_(members, members)] = sd * rotation
            mean[block][members] = rotation.T @ (mean[block][members] / sd[:, 0])
        turns.append(sparse.csr_array(turn))
        information.append(turns[-1].T @ (turns[-1].T @ matrix).T)

    def by_scale(values: np.ndarray, if_pooled: float) -> np.ndarray:
        own = dict(zip(prior.scale_names, values, strict=True))
        return np.array([own.get(name, if_pooled) for name in names])

    sampled = replace(
        prior,
        mapping=sparse.csr_array(prior.mapping @ sparse.block_diag(turns)),
        base_sd=np.where(pooled, 1.0, base_sd),
        group=group[prior.group],
        scale_names=names,
        scale_pool=names,
        scale_median=by_scale(prior.scale_median, 1.0),
        scale_spread=by_scale(prior.scale_spread, _POOLED_SPREAD),
    )
    scales = by_scale(fitted.log_scale, 0.0), by_scale(fitted.log_scale_sd, _POOLED_SD)
    return sampled, Approximation(mean, information, *scales)
