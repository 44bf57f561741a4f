"""Widening the draws for subjects that are more varied than Gaussian ones, or lie in clusters.

The Gaussian likelihood estimates a cohort's plain mean and covariance whatever their tails, but
it is too sure of them when the tails are heavy. With Σ the posterior covariance, F the Fisher
information and J the sum of the subjects' squared slopes, the estimate's sampling variance is
larger than the model thinks by Σ (J - F) Σ. That difference is too noisy to use, so each block adds
w Σ J Σ, with the share w that matches its trace. For Gaussian subjects w is about 0.

The same map carries what clusters add, as in `_base/sandwich.py`, and the correction for censored
stays that `censored_stays.py` describes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from .._base.labels import evenly_spaced
from .._base.sandwich import ClusterSums, by_smoothness
from .._likelihood.groups import group_subjects
from .._likelihood.information import subject_slopes
from .._model.priors import Prior
from .._model.structure import Parameters, Structure
from .._pilot.problem import Problem
from .censored_stays import future_slopes
from .laplace.approximation import Approximation

_MOST_SUBJECTS = 3000  # at once
_ENOUGH_CLUSTERS = 200  # however many subjects they hold
_MOST_OF_PRIOR = 1.5  # its SD in any direction: farther out, slopes at the centre say nothing
_MOST_MISSING = 0.8  # of the information in any direction, since its estimate is noisy


@dataclass(frozen=True)
class Widening:
    """A linear map of the coefficients around their mean: the identity plus a low rank a block."""

    parts: list[tuple[slice, np.ndarray, np.ndarray]]
    shift: np.ndarray  # added afterwards

    def __call__(self, coefficients: np.ndarray) -> np.ndarray:
        """`coefficients` is shaped (chain, draw, coefficient), and is changed in place."""
        centre = coefficients.mean(axis=(0, 1))
        for block, inward, outward in self.parts:
            for chain in coefficients:
                chain[:, block] += (chain[:, block] - centre[block]) @ inward @ outward
        coefficients += self.shift
        return coefficients

    def factor(self, structure: Structure, prior: Prior, draws: np.ndarray) -> float:
        """By which the SDs of the variables' leading amplitudes grow, over `draws`, a row each."""
        places = structure.places.log_amplitude[structure.starts[:-1], 0]
        widened = self(draws[None].copy())[0]
        before, after = (prior.parameters(x)[:, places].var(axis=0).sum() for x in (draws, widened))
        return float(np.sqrt(after / before)) if before else 1.0


class _Block(NamedTuple):
    rows: np.ndarray  # its parameters
    place: slice  # of its coefficients
    matrix: sparse.csr_array  # from these to those
    root: np.ndarray  # of its posterior covariance
    information: np.ndarray
    prior_sd: np.ndarray

    def whitening(self, problem: Problem) -> np.ndarray:
        """From slopes in the parameters to those in coordinates of posterior variance 1."""
        of_noise = np.isin(self.rows, problem.structure.places.log_noise)
        whitened = self.matrix @ self.root
        # The noise's slopes are the pilot's, which may be surer of it than the sampled model is.
        surer = 2 * problem.noise_dof[: of_noise.sum()] * np.sum(whitened[of_noise] ** 2, axis=1)
        whitened[of_noise] /= np.sqrt(np.maximum(surer, 1.0))[:, None]
        return whitened


def measure_widening(problem: Problem, prior: Prior, fitted: Approximation) -> Widening:
    """A subject whose influence was limited counts in full here, as it does in the population."""
    sd, order = prior.sd(fitted.log_scale), np.argsort(problem.groups.series.length, kind="stable")
    each = zip(prior.block_maps(), fitted.roots(prior), fitted.information, strict=True)
    blocks = [_Block(*maps, root, information, sd[maps[1]]) for maps, root, information in each]
    at = problem.structure.unflatten(prior.parameters(fitted.mean))
    slopes = _slopes(problem, at, evenly_spaced(order, min(len(order), _MOST_SUBJECTS)))[0]
    slopes -= slopes.mean(axis=0)
    slopes *= np.sqrt(len(order) / len(slopes))
    pull, missing = future_slopes(problem, at)

    parts, shift = [], np.zeros(prior.size)
    for block, shared in zip(blocks, _of_clusters(problem, at, blocks), strict=True):
        rows, root, whitened = block.rows, block.root, block.whitening(problem)
        excess = np.vstack([_of_tails(problem.structure, block, whitened, slopes[:, rows]), shared])
        if len(missing):
            shift[block.place] = root @ (pull[rows] @ whitened)
            excess = np.vstack([excess, _lost(missing[:, rows] @ whitened)])
        if excess.any():
            variances, directions = _spectrum(excess)
            in_prior_sds = np.linalg.norm(root @ directions / block.prior_sd[:, None], axis=0)
            growth = np.minimum(np.sqrt(1 + variances), _MOST_OF_PRIOR / (in_prior_sds + 1e-9)) - 1
            directions, growth = directions[:, growth > 1e-3], growth[growth > 1e-3]
            inward = linalg.solve_triangular(root.T, directions)
            parts.append((block.place, inward, (root @ directions * growth).T))
    return Widening(parts, shift)


def _slopes(problem: Problem, at: Parameters, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of the `chosen` subjects, and whose each row is."""
    structure, series = problem.structure, problem.groups.series.take(chosen)
    groups = group_subjects(structure, series, problem.precision[chosen])
    slopes, subjects = subject_slopes(structure, groups, at), chosen[np.concatenate(groups.members)]
    slopes[:, structure.places.log_noise] = problem.noise_scores[subjects]
    return slopes, subjects


def _of_tails(
    structure: Structure, block: _Block, whitened: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """Subjects differ most in their noise, then in the size of their curves, and least in the
    shapes that the noise hides. So each of these has its own share."""
    rows, _, matrix, root, information, _ = block
    of_noise = np.isin(rows, structure.places.log_noise)
    excesses = [_excess(slopes[:, of_noise] @ whitened[of_noise], int(of_noise.sum()))]
    pulls = slopes[:, ~of_noise] @ matrix[np.flatnonzero(~of_noise)]
    of_shape = abs(matrix).T @ np.isin(rows, structure.places.direction) > 0
    for own, apart in ((of_shape, 0), (~of_shape, of_noise.sum())):
        expected = np.sum(information[np.ix_(own, own)] @ root[own] * root[own]) - apart
        excesses.append(_excess(pulls[:, own] @ root[own], expected))
    return np.sum(excesses, axis=0)


def _of_clusters(problem: Problem, at: Parameters, blocks: list[_Block]) -> list[np.ndarray]:
    """By block, whitened rows whose Gram matrix is the variance that the clusters add."""
    if (clusters := problem.clusters) is None:
        return [np.empty((0, len(block.root))) for block in blocks]
    clusters = np.random.default_rng(0).permutation(clusters.max() + 1)[clusters]
    sizes = np.bincount(clusters)
    count = min(max(int(np.sum(sizes.cumsum() <= _MOST_SUBJECTS)), _ENOUGH_CLUSTERS), len(sizes))
    chosen = np.flatnonzero(clusters < count)
    turns = [by_smoothness(block.root, block.prior_sd) for block in blocks]
    totals = [np.zeros((3, count, len(turn))) for turn in turns]
    for some in np.split(chosen, range(_MOST_SUBJECTS, len(chosen), _MOST_SUBJECTS)):
        slopes, subjects = _slopes(problem, at, some)
        for block, turn, total in zip(blocks, turns, totals, strict=True):
            turned = slopes[:, block.rows] @ block.whitening(problem) @ turn
            total += ClusterSums.of(turned, clusters[subjects], count)
    scale = np.sqrt(len(clusters) / len(chosen))
    return [
        scale * ClusterSums(*t).centred().excess() @ turn.T
        for t, turn in zip(totals, turns, strict=True)
    ]


def _spectrum(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and vectors of the rows' Gram matrix, by the smaller of their two."""
    if len(rows) < rows.shape[1]:
        values, vectors = linalg.eigh(rows @ rows.T, driver="evd")
        return np.abs(values), rows.T @ vectors / np.sqrt(np.abs(values) + 1e-300)
    values, vectors = linalg.eigh(rows.T @ rows, driver="evd")
    return np.abs(values), vectors


def _lost(slopes: np.ndarray) -> np.ndarray:
    """Rows whose Gram matrix is the variance that comes of losing the whitened `slopes`' own."""
    share, directions = _spectrum(slopes)
    share = np.minimum(share, _MOST_MISSING)
    return (directions * np.sqrt(share / (1 - share))).T


def _excess(slopes: np.ndarray, expected: float) -> np.ndarray:
    """The whitened `slopes`, scaled so that their squares sum to what is more than `expected`."""
    total = np.sum(slopes**2)
    return slopes * np.sqrt(max(total - max(expected, 0.0), 0.0) / max(total, 1e-300))
