"""Widening the draws for subjects that are more varied than Gaussian ones.

The Gaussian likelihood estimates a cohort's plain mean and covariance whatever their tails, but
it is too sure of them when the tails are heavy. With Σ the posterior covariance, F the Fisher
information and J the sum of the subjects' squared slopes, the estimate's sampling variance is
larger than the model thinks by Σ (J - F) Σ. That difference is too noisy to use, so each block adds
w Σ J Σ, with the share w that matches its trace. For Gaussian subjects w is about 0.

The same map carries the correction for censored stays that `censored_stays.py` describes.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._base.labels import evenly_spaced
from .._likelihood.groups import group_subjects
from .._likelihood.information import subject_slopes
from .._model.priors import Prior
from .._model.structure import Structure
from .._pilot.problem import Problem
from .censored_stays import future_slopes
from .laplace.approximation import Approximation

_MOST_SUBJECTS = 3000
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


def measure_widening(problem: Problem, prior: Prior, fitted: Approximation) -> Widening:
    """A subject whose influence was limited counts in full here, as it does in the population."""
    structure, series = problem.structure, problem.groups.series
    order = np.argsort(series.length, kind="stable")
    chosen = evenly_spaced(order, min(len(order), _MOST_SUBJECTS))
    groups = group_subjects(structure, series.take(chosen), problem.precision[chosen])
    subjects = chosen[np.concatenate(groups.members)]
    at = structure.unflatten(prior.parameters(fitted.mean))
    slopes = subject_slopes(structure, groups, at)
    slopes[:, structure.places.log_noise] = problem.noise_scores[subjects]
    slopes -= slopes.mean(axis=0)
    slopes *= np.sqrt(len(order) / len(subjects))

    pull, missing = future_slopes(problem, at)

    parts, shift = [], np.zeros(prior.size)
    for (rows, block, matrix), root, information in zip(
        prior.block_maps(), fitted.roots(prior), fitted.information, strict=True
    ):
        # Subjects differ most in their noise, then in the size of their curves, and least in the
        # shapes that the noise hides. So each of these has its own share.
        of_noise, whitened = np.isin(rows, structure.places.log_noise), matrix @ root
        # The noise's slopes are the pilot's, which may be surer of it than the sampled model is.
        surer = 2 * problem.noise_dof[: of_noise.sum()] * np.sum(whitened[of_noise] ** 2, axis=1)
        noise = slopes[:, rows[of_noise]] / np.sqrt(np.maximum(surer, 1.0)) @ whitened[of_noise]
        excesses = [_excess(noise, int(of_noise.sum()))]
        pulls = slopes[:, rows[~of_noise]] @ matrix[np.flatnonzero(~of_noise)]
        of_shape = abs(matrix).T @ np.isin(rows, structure.places.direction) > 0
        for own, apart in ((of_shape, 0), (~of_shape, of_noise.sum())):
            expected = np.sum(information[np.ix_(own, own)] @ root[own] * root[own]) - apart
            excesses.append(_excess(pulls[:, own] @ root[own], expected))
        excess = np.sum(excesses, axis=0)
        if len(missing):
            shift[block] = root @ (pull[rows] @ whitened)
            excess = np.vstack([excess, _lost(missing[:, rows] @ whitened)])
        if excess.any():
            variances, directions = _spectrum(excess)
            prior_sd = prior.sd(fitted.log_scale)[block, None]
            room = _MOST_OF_PRIOR / (np.linalg.norm(root @ directions / prior_sd, axis=0) + 1e-9)
            growth = np.minimum(np.sqrt(1 + variances), room) - 1
            directions, growth = directions[:, growth > 1e-3], growth[growth > 1e-3]
            inward = linalg.solve_triangular(root.T, directions)
            parts.append((block, inward, (root @ directions * growth).T))
    return Widening(parts, shift)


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
