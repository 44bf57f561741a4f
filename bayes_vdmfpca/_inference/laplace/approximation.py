"""A Gaussian approximation to the posterior. It is the Laplace method, and it guides NUTS.

The precision is the prior's plus the Fisher information, block by block. Two things differ from
a plain joint mode, which would shrink every smoothing scale to zero and overfit the covariance:
the scales maximise their marginal posterior, and the centre maximises the posterior density
averaged over the approximation itself. That average is over antithetic draws, more in
each round, which do not follow the user's seed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import linalg, optimize

from ..._base.labels import evenly_spaced
from ..._base.parallel import on_threads
from ..._base.progress import if_slow
from ..._likelihood.fast import compiled
from ..._likelihood.fast.packing import Likelihood, Slopes
from ..._likelihood.information import N_STRATA, fisher
from ..._likelihood.pooled import robust_weights
from ..._model.priors import Prior
from ..._model.random_walks import highest_log_scales
from ..._pilot.problem import Problem
from ..._pilot.tensor import lifted_cholesky
from ..shortcut import N_MEASURED, Shortcut

_SCALE_GRID = np.linspace(-2.5, 2.5, 51)  # how far a log scale may move in one update
_LARGE_BLOCK = 4000  # coefficients
_AVERAGED = 4  # draws
_N_ROUNDS, _ROUGH_STRATA = 7, 40
# Antithetic pairs in the last round: as many as this much work buys, within limits.
_PAIRS_WORK, _FEWEST_PAIRS, _MOST_PAIRS = 4e8, 16, 160
# By round that measures a shortcut, times its usual limit. Early rounds move far from its centre.
_SLACK = {1: 100.0, 3: 10.0, _N_ROUNDS - 1: 1.0}
_SLOPE_PAIRS = 12  # the most over which a shortcut's slope is made exact


@dataclass(frozen=True)
class Triangles:
    """A block-diagonal, lower-triangular matrix in the form that the compiled code takes."""

    floats: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, blocks: Sequence[np.ndarray]) -> "Triangles":
        packed = [block[np.tri(len(block), dtype=bool)] for block in blocks]
        floats = np.concatenate(packed, dtype=compiled.DATA_TYPES["block_product"])
        return cls(floats, np.array([len(block) for block in blocks]))

    def integers(self, mode: int) -> np.ndarray:
        size = int(self.sizes.sum())
        return compiled.with_lengths(size, self.floats, np.append(mode, self.sizes), size)

    def times(self, vector: np.ndarray, mode: int = compiled.PLAIN) -> np.ndarray:
        return compiled.call("block_product", vector, self.floats, self.integers(mode))

    def antithetic(self, normals: np.ndarray) -> np.ndarray:
        """Shaped (pair, sign, coefficient)."""
        return np.array([np.outer([1, -1], self.times(row)) for row in normals])


@dataclass(frozen=True)
class Approximation:
    mean: np.ndarray
    information: list[np.ndarray]  # of the likelihood alone, by block of coefficients
    log_scale: np.ndarray
    log_scale_sd: np.ndarray
    _latest: list[Any] = field(default_factory=list, init=False)  # a prior, and the roots under it

    def roots(self, prior: Prior) -> list[np.ndarray]:
        if not self._latest or self._latest[0] is not prior:
            sd = prior.sd(self.log_scale)
            self._latest[:] = prior, covariance_roots(prior, self.information, sd)
        return self._latest[1]


def covariance_roots(
    prior: Prior, information: Sequence[np.ndarray], sd: np.ndarray
) -> list[np.ndarray]:
    """The lower Cholesky factor of each block's posterior covariance."""

    def root(given: tuple[slice, np.ndarray]) -> np.ndarray:
        block, matrix = given
        precision = matrix * np.outer(sd[block], sd[block])
        diagonal = np.einsum("ii->i", precision)
        diagonal += 1 + 1e-10 * diagonal
        # The factor of the reversed precision, inverted and reversed again.
        factor = lifted_cholesky(precision[::-1, ::-1]).T
        inverse = linalg.lapack.dtrtri(factor, lower=False)[0]
        return sd[block, None] * inverse[::-1, ::-1]

    return list(on_threads(root, list(zip(prior.blocks, information, strict=True))))


def approximate(problem: Problem, shortcut: Shortcut, n_rounds: int = _N_ROUNDS) -> Approximation:
    """Each round updates the information, the scales and the centre. Early ones are rough."""
    prior, rng = problem.prior, np.random.default_rng(0)
    mean, log_scale, log_scale_sd = problem.start, np.log(prior.scale_median), prior.scale_spread
    most = int(np.clip(_PAIRS_WORK / shortcut.work, _FEWEST_PAIRS, _MOST_PAIRS))
    gradient = slopes = None
    for done in if_slow(range(n_rounds), "Approximating the posterior", n_rounds):
        left = _N_ROUNDS - 1 - done
        information = _information(problem, mean, slopes, _ROUGH_STRATA if left else N_STRATA)
        if gradient is not None:
            log_scale, log_scale_sd = _update_scales(prior, information, mean, gradient, log_scale)
        sd = prior.sd(log_scale)
        roots = covariance_roots(prior, information, sd)
        root, normals = Triangles.of(roots), rng.normal(size=(max(most // 2**left, 3), prior.size))
        shifts = root.antithetic(normals) if done else np.zeros((1, 1, prior.size))
        n_steps = max(min(2 * most, 80) // len(shifts), 6) if done else 60
        around = 0 * shifts[0, :1] if left else np.concatenate(shifts[:_SLOPE_PAIRS])
        while True:  # it ends, since the exact likelihood passes
            found = _recentre(shortcut.near(mean + around), prior, sd, root, mean, shifts, n_steps)
            if done not in _SLACK or not shortcut.n_bins:
                break
            normals = np.random.default_rng(1).normal(size=(N_MEASURED // 2, prior.size))
            draws, n_bins = found[0] + np.concatenate(root.antithetic(normals)), shortcut.n_bins
            if shortcut.passes(roots, draws, _SLACK[done]):
                break
            if shortcut.n_bins == n_bins:
                mean = found[0]
            elif left:  # so rough a likelihood has led the earlier rounds astray
                return approximate(problem, shortcut, n_rounds)
        mean, gradient, slopes = found
    information = _information(problem, mean, slopes, N_STRATA)
    return Approximation(mean, information, log_scale, log_scale_sd)


def recentred(problem: Problem, shortcut: Shortcut, fitted: Approximation) -> Approximation:
    """For a likelihood that has changed a little: only the centre moves."""
    prior, root = problem.prior, Triangles.of(fitted.roots(problem.prior))
    shifts = root.antithetic(np.random.default_rng(0).standard_normal((1, prior.size)))
    likelihood, sd = shortcut.near(fitted.mean[None]), prior.sd(fitted.log_scale)
    return replace(fitted, mean=_recentre(likelihood, prior, sd, root, fitted.mean, shifts, 25)[0])


def of_draws(
    problem: Problem, likelihood: Likelihood, coefficients: np.ndarray, log_scale: np.ndarray
) -> Approximation:
    """Centred on posterior draws, a row each, with the information averaged over a few of them."""
    total: list[Any] = [0.0] * len(problem.prior.blocks)
    for row in evenly_spaced(coefficients, _AVERAGED):
        blocks = _information(problem, row, likelihood(row)[2], _ROUGH_STRATA)
        total = [before + block / _AVERAGED for before, block in zip(total, blocks, strict=True)]
    return Approximation(coefficients.mean(axis=0), total, log_scale.mean(0), log_scale.std(0))


def _is_large(prior: Prior) -> bool:
    """Then factorizations and the information are most of the work, and each round does less."""
    return bool(np.diff(prior.block_edges).max() > _LARGE_BLOCK)


def _information(
    problem: Problem, coefficients: np.ndarray, slopes: np.ndarray | None, n_strata: int
) -> list[np.ndarray]:
    structure, prior, groups = problem.structure, problem.prior, problem.groups
    maps, at = list(prior.block_maps()), structure.unflatten(prior.parameters(coefficients))
    n_strata //= 3 if _is_large(prior) else 1
    blocks = fisher(structure, groups, at, [rows for rows, _, _ in maps], n_strata)
    splines = structure.length_splines(groups.length)[1]
    overlap = (splines.T * groups.count) @ splines / groups.count.sum()
    logs = np.vstack([structure.places.log_amplitude, *structure.pivot_places])
    information = []
    for (rows, _, matrix), block in zip(maps, blocks, strict=True):
        # Where the data hold a log amplitude down against its prior, the likelihood goes as minus
        # the variance. Its curvature is twice its slope, which Fisher's lacks.
        for places in logs:
            if slopes is not None and places[0] in rows:
                own = np.flatnonzero(np.isin(rows, places))
                block[np.ix_(own, own)] += max(-2 * slopes[places[0]], 0.0) * overlap
        information.append(matrix.T @ (matrix.T @ block).T)
    return information


def _recentre(
    likelihood: Likelihood,
    prior: Prior,
    sd: np.ndarray,
    root: Triangles,
    mean: np.ndarray,
    shifts: np.ndarray,
    n_steps: int,
) -> tuple[np.ndarray, ...]:
    """Climb the density averaged over `shifts`. Return the new centre, and the likelihood's
    gradient there for the coefficients and for the flat parameters."""
    best, weights = (np.inf, mean, np.zeros_like(mean), np.zeros_like(prior.offset)), None

    def of_pair(points: np.ndarray) -> list[Any]:
        return [np.mean(part, axis=0) for part in zip(*map(likelihood, points), strict=True)]

    def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best, weights
        point = mean + root.times(step)
        standard = (point - prior.centre) / sd
        pairs = list(zip(*on_threads(of_pair, list(point + shifts)), strict=True))
        if weights is None:
            pulls = (root.times(x - standard / sd, compiled.TRANSPOSED) for x in pairs[1])
            weights = robust_weights(np.array(list(pulls)))
        value, gradient, slopes = (weights[weights > 0] @ np.array(x)[weights > 0] for x in pairs)
        value = 0.5 * standard @ standard - value
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e30, np.zeros_like(step)
        if value < best[0]:
            best = value, point, gradient, slopes
        return value, root.times(standard / sd - gradient, compiled.TRANSPOSED)

    options = {"maxfun": n_steps, "maxiter": n_steps, "gtol": 0.05, "ftol": 0.0}
    optimize.minimize(loss, np.zeros_like(mean), jac=True, method="L-BFGS-B", options=options)
    return best[1:]


def _update_scales(
    prior: Prior,
    information: Sequence[np.ndarray],
    mean: np.ndarray,
    gradient: np.ndarray,
    log_scale: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The log scales' marginal means and SDs, under a quadratic model of the likelihood.

    Each coefficient counts as one noisy observation of its prior: what the data say about it once
    its own prior is divided out.
    """
    blocks, offset, highest = prior.blocks, mean - prior.centre, highest_log_scales(prior)
    pull = gradient + np.concatenate(
        [h @ offset[b] for h, b in zip(information, blocks, strict=True)]
    )
    for _ in range(1 if _is_large(prior) else 2):
        sd = prior.sd(log_scale)
        roots = covariance_roots(prior, information, sd)
        variance = np.concatenate([np.einsum("ij,ij->i", root, root) for root in roots])
        estimate = np.concatenate([r @ (pull[b] @ r) for r, b in zip(roots, blocks, strict=True)])
        seen = np.maximum(sd**2 / variance - 1, 0.0)
        # Where the quadratic model fails, a pull comes with no information. The cap ignores it.
        signal = np.minimum((sd * estimate / variance) ** 2, 16 * seen * (1 + seen))
        factor = np.exp(2 * _SCALE_GRID)[:, None]
        terms = 0.5 * (signal * factor / (1 + seen * factor) - np.log1p(seen * factor))
        candidates = log_scale + _SCALE_GRID[:, None]
        density = np.array([np.bincount(prior.group, row, len(log_scale) + 1)[1:] for row in terms])
        density -= 0.5 * ((candidates - np.log(prior.scale_median)) / prior.scale_spread) ** 2
        density[candidates > highest] = -np.inf
        weights = np.exp(density - density.max(axis=0))
        weights /= weights.sum(axis=0)
        log_scale = np.sum(weights * candidates, axis=0)
        spread = np.sqrt(np.sum(weights * (candidates - log_scale) ** 2, axis=0) + 0.05**2)
        # A scale that will not be sampled takes its root mean square, which errs on the wide side.
        root_mean_square = 0.5 * np.log(np.sum(weights * np.exp(2 * candidates), axis=0))
        log_scale = np.where(
            np.equal(prior.scale_names, prior.scale_pool), log_scale, root_mean_square
        )
    return log_scale, spread


def draw(
    prior: Prior,
    approximation: Approximation,
    normals: np.ndarray,
) -> np.ndarray:
    """Turn standard normals, a row a draw, into coefficients in place."""
    for block, root in zip(prior.blocks, approximation.roots(prior), strict=True):
        normals[:, block] = approximation.mean[block] + normals[:, block] @ root.T
    return normals


def stiffness(
    prior: Prior, approximation: Approximation, slopes: Slopes, draws: np.ndarray
) -> np.ndarray:
    """By term, the posterior's curvature over the draws as a multiple of the approximation's.

    By Stein's identity it is 1, on average, if the draws come from the posterior itself. Only the
    pull beyond the approximation's own is averaged: where many subjects tie one term closely to
    another, the whole pull is large, and so is its Monte Carlo error.
    """
    sd = prior.sd(approximation.log_scale)
    pulls = (draws - prior.centre) / sd**2 - slopes(draws) @ prior.mapping
    offsets = draws - draws.mean(axis=0)
    for block, root in zip(prior.blocks, approximation.roots(prior), strict=True):
        pulls[:, block] -= linalg.cho_solve((root, True), offsets[:, block].T).T
    by_coefficient = 1 + np.sum(pulls * offsets, axis=0) / (len(draws) - 1)
    return np.bincount(prior.term, by_coefficient) / np.bincount(prior.term)
