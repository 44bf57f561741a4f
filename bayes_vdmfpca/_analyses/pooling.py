"""Groups' covariance fields, drawn together as far as the data allow.

Every entry in which two estimates differ by chance widens the angle between their components. So
the groups' differences in each entry get a normal prior, with one scale for the level and one for
the change along T. The scales come from a ladder whose weights are learned from all the entries
(adaptive shrinkage: Stephens 2017). A clear difference is left as it is.
"""

from itertools import product

import numpy as np
from scipy import linalg

from .frame import WALK_SD

_LADDER = np.array([0.02, 0.1, 0.3, 1.0, 10.0])  # multiples of `WALK_SD`
_CONCENTRATION = np.array([10.0, 1.0, 1.0, 1.0, 1.0])  # Stephens's, which favours no difference
_WARM_UP = 50


def pooled(fields: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """`fields` (draw, group, spline, entry) come from separate fits, each under `WALK_SD`."""
    n_draws, n_groups, width, n_entries = fields.shape
    values = fields.reshape(n_draws, -1, n_entries).transpose(2, 0, 1)
    contrasts = np.kron(linalg.helmert(n_groups), np.eye(width))
    gaps = values @ contrasts.T
    centre = gaps.mean(axis=1)
    cross = (values - values.mean(axis=1, keepdims=True)).mT @ gaps / n_draws
    covariance, first = contrasts @ cross, np.tile(WALK_SD, n_groups - 1) ** 2
    rungs = [[level, *[along] * (width - 1)] for level, along in product(_LADDER, repeat=2)]
    variances = np.tile(rungs, n_groups - 1) ** 2 * first

    gains, evidence = [], []
    for variance in variances:
        inverse = np.linalg.inv(covariance + np.diag(variance))
        gains.append(cross @ inverse)
        volume = np.linalg.slogdet(inverse)[1] + np.log(first + variance).sum()
        evidence.append((volume - np.einsum("ea,eab,eb->e", centre, inverse, centre)) / 2)

    out, by_rung, by_entry = np.empty(values.shape), np.array(gains), np.transpose(evidence)
    counts = np.zeros((len(_LADDER), len(_LADDER)), dtype=int)
    for draw in range(-_WARM_UP, n_draws):
        weights = np.outer(*(rng.dirichlet(_CONCENTRATION + counts.sum(axis)) for axis in (1, 0)))
        rung = np.argmax(by_entry + np.log(weights.ravel()) + rng.gumbel(size=by_entry.shape), 1)
        counts = np.bincount(rung, minlength=counts.size).reshape(counts.shape)
        # Matheron's rule, for an observation of 0 whose noise is the prior.
        missed = rng.normal(0.0, np.sqrt(variances[rung])) - gaps[:, draw % n_draws]
        moved = by_rung[rung, np.arange(n_entries)] @ missed[..., None]
        out[:, draw % n_draws] = values[:, draw % n_draws] + moved[..., 0]
    return out.transpose(1, 2, 0).reshape(fields.shape)
