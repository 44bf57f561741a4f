"""Draws around a mixture's mode. They never leave it, so a label means the same in all of them.

Each is one Newton step of a Bayesian bootstrap of the clusters, which makes it a sandwich estimate:
it holds where classes are not Gaussian. Louis's identity gives the information that unknown
membership takes away.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from .mixture import GATE_SD, PRIOR_SUBJECTS, Mixture, Seen

_MOST_MISSING = 0.9  # of the information. Slices of one cloud can lie anywhere, and would lose all.


def by_cluster(values: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """Sums along the first axis, of the values less their mean."""
    sums = np.zeros((clusters.max() + 1, *values.shape[1:]))
    np.add.at(sums, clusters, values - values.mean(axis=0))
    return sums


def draw(
    seen: Seen, clusters: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[list[Mixture], np.ndarray]:
    """Mixtures, which keep the mode's covariance, and the shares (draw, class) that they give."""
    mode, (scores, inverse) = seen.mixture, _scores_and_covariance(seen)
    sums, edges = by_cluster(scores, clusters), np.cumsum([mode.means.size, mode.gates.size])
    prior = np.append(mode.prior_precision, np.tile(GATE_SD**-2, len(mode)))
    mixtures, shares = [], []
    for _ in range(count):
        weights = rng.exponential(size=len(sums))
        noise = (weights - 1) @ sums * np.sqrt(len(sums) / rng.chisquare(len(sums) - 1))
        noise[: len(prior)] += np.sqrt(prior) * rng.standard_normal(len(prior))
        means, gates, _ = np.split(inverse @ noise, edges)
        means, gates = means.reshape(mode.means.shape), gates.reshape(mode.gates.shape)
        mixtures.append(replace(mode, means=mode.means + means, gates=mode.gates + gates))
        own = np.exp(mixtures[-1].log_shares(seen.splines))
        shares.append(np.average(own, axis=1, weights=weights[clusters]))
    return mixtures, np.array(shares)


def _scores_and_covariance(seen: Seen) -> tuple[np.ndarray, np.ndarray]:
    """Each subject's gradient, and the inverse information, in the means, the gates and the
    covariance's upper triangle."""
    (_, n, size), own = seen.pulls.shape, np.eye(len(seen.mixture))
    (shares, of_gates), (a, b) = seen.gate_terms(), np.triu_indices(size)
    half = np.where(a == b, 0.5, 1.0)
    flat = np.vstack([seen.precision, [np.linalg.inv(seen.mixture.within) * PRIOR_SUBJECTS**0.5]])
    flat = flat.reshape(n + 1, -1)
    pairs = (flat.T @ flat).reshape((size,) * 4)[a, :, b]
    of_within = (pairs[:, a, b] + pairs[:, b, a]) * np.outer(half, half)
    whole = linalg.block_diag(*seen.mean_information, of_gates, of_within)

    scores, missing = np.zeros((n, len(whole))), np.zeros(whole.shape)
    for k, (pulls, chances) in enumerate(zip(seen.pulls, seen.chances, strict=True)):
        parts = (
            np.einsum("k,nl,na->nkla", own[k], seen.splines, pulls),
            (own[k] - shares.T)[..., None] * seen.splines[:, None, : len(GATE_SD)],
            (pulls[:, a] * pulls[:, b] - seen.precision[:, a, b]) * half,
        )
        if_known = np.hstack([part.reshape(n, -1) for part in parts])
        scores += (weighted := if_known * chances[:, None])
        missing += weighted.T @ if_known
    lost, vectors = linalg.eigh(missing - scores.T @ scores, whole)
    return scores, vectors / (1 - lost.clip(0, _MOST_MISSING)) @ vectors.T
