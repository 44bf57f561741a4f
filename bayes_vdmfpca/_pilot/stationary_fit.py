"""Maximum likelihood for the covariances between variables: of the pilot's scores, of each
short-range term, and of the noise. The pilot's means and loadings are held."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize

from .._base.parallel import on_threads
from .._base.progress import if_slow
from .._likelihood.kalman import (
    Filter,
    absorb_backward,
    compiled,
    inner,
    log_determinant,
    run_filter,
    scaled_columns,
    score_spread,
    starts_occasion,
    whiten,
)
from .._likelihood.records import Series

_LEAST_PIVOT = 1e-3  # of the variable's stationary SD: a variable may be a function of the others
_PSEUDO_SUBJECTS = 2.0  # with unrelated scores, which keep their covariance away from singular
_ROUNDS, _STEPS = 4, 15  # each round starts from coordinates that are whitened anew
_SETTLED = 1.0  # a gain in log-likelihood
_RANGE_STEP, _NUDGE = 1e-5, 1e-3
_N_PARTS = 40  # of the cohort, whose slopes show how the estimates would vary


@dataclass(frozen=True)
class Estimate:
    score_root: np.ndarray
    roots: np.ndarray  # (term, variable, variable) on the standardised scale, with the noise last
    ranges: np.ndarray
    log_likelihood: float = -np.inf


@dataclass(frozen=True)
class Evidence:
    series: Series
    columns: np.ndarray  # at each reading: the loadings, then the residual from the mean
    level: np.ndarray  # (subject, variable): what multiplies that variable's sources
    range_limits: tuple[float, float]
    least_noise: np.ndarray  # by variable

    def maximise(self, start: Estimate) -> Estimate:
        floor = np.tile(np.sqrt(np.sum(start.roots**2, axis=(0, 2))), (len(start.roots), 1))
        floor *= _LEAST_PIVOT
        floor[-1] = np.maximum(floor[-1], self.least_noise)
        for _ in if_slow(range(_ROUNDS), "Joining the variables", _ROUNDS):
            before, (start, finished) = start.log_likelihood, self._climb(start, floor)
            if finished or start.log_likelihood - before < _SETTLED:
                break
        return start

    def slopes(self, at: Estimate, with_slopes: bool = True) -> tuple[float, list[np.ndarray]]:
        """The log-likelihood, and for each root H, the scores' first, its slope in D where H
        becomes H (I + D)."""
        series, (n_terms, p, _) = self.series, at.roots.shape
        value, moments, for_sources = _log_likelihood(
            self.columns @ linalg.block_diag(at.score_root, 1.0),
            series.time,
            series.variable,
            series.offsets,
            np.hstack(list(at.roots)),
            np.tile(self.level, n_terms),
            np.append(at.ranges, 0.0).repeat(p),
            with_slopes,
        )
        for_scores = moments[:-1, :-1] - np.count_nonzero(series.counts) * np.eye(len(moments) - 1)
        return value, [for_scores, *np.einsum("cjck->cjk", for_sources.reshape(n_terms, p, -1, p))]

    def noise_doubt(self, at: Estimate) -> np.ndarray:
        """By variable, the standard error of the noise's variance: a sandwich estimate, over
        factors on the variances of all sources."""
        shape, subject = at.roots.shape[:2], self.series.subject

        def slope(evidence: Evidence, factors: np.ndarray) -> np.ndarray:
            roots = at.roots * np.sqrt(factors).reshape(shape)[:, None]
            slopes = evidence.slopes(replace(at, roots=roots))[1][1:]
            return np.einsum("cjj->cj", slopes).ravel() / (2 * factors)

        ones, parts = np.ones(at.roots[:, 0].size), []
        for k in range(min(_N_PARTS, len(self.level))):
            own = subject % _N_PARTS == k
            part = replace(self, series=self.series.keep(own), columns=self.columns[own])
            parts.append(slope(part, ones))
        moved = on_threads(lambda x: slope(self, x), list(ones + _NUDGE * np.eye(len(ones))))
        sizes, vectors = np.linalg.eigh((np.sum(parts, axis=0) - list(moved)) / _NUDGE)
        inverse = vectors / (np.abs(sizes) + 1) @ vectors.T  # a source may be idle
        moves = (parts - np.mean(parts, axis=0)) @ inverse[:, -shape[1] :] @ at.roots[-1].T ** 2
        return np.sqrt(np.sum(moves**2, axis=0))

    def _climb(self, start: Estimate, floor: np.ndarray) -> tuple[Estimate, bool]:
        anchors = [start.score_root, *start.roots]
        masks = [np.tri(len(anchor), dtype=bool) for anchor in anchors]
        edges = np.cumsum([mask.sum() for mask in masks])
        # Each coordinate is scaled by a guess at its standard error.
        n_subjects, n_times = len(self.series.length), len(self.series.time) / floor.shape[1]
        step = np.full(edges[-1] + len(start.ranges), (n_times / len(anchors) ** 2) ** -0.5)
        step[: edges[0]] = n_subjects**-0.5

        def unpack(point: np.ndarray) -> tuple[Estimate, list[np.ndarray]]:
            *parts, log_ranges = np.split(point * step, edges)
            changes = [np.zeros(mask.shape) for mask in masks]
            for change, mask, part in zip(changes, masks, parts, strict=True):
                change[mask] = part
                np.fill_diagonal(change, np.exp(np.diagonal(change)))
            first, *others = map(np.matmul, anchors, changes)
            return Estimate(first, np.array(others), start.ranges * np.exp(log_ranges)), changes

        def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
            at, changes = unpack(point)
            nudges = np.exp(_RANGE_STEP * np.eye(len(at.ranges)))
            nudged = [Estimate(at.score_root, at.roots, at.ranges * nudge) for nudge in nudges]
            (value, slopes), *others = on_threads(lambda x: self.slopes(x, x is at), [at, *nudged])
            for_ranges = [(other - value) / _RANGE_STEP for other, _ in others]
            inverse = np.linalg.inv(at.score_root)
            log_pivots = np.log(np.diagonal(at.score_root)).sum()
            value -= _PSEUDO_SUBJECTS * (log_pivots + np.sum(inverse**2) / 2)
            slopes[0] = slopes[0] + _PSEUDO_SUBJECTS * (inverse @ inverse.T - np.eye(len(inverse)))
            # Variance that the data cannot assign to a term is shared between the terms.
            value += np.log(np.einsum("cjj->cj", at.roots)).sum()
            slopes[1:] = [slope + np.eye(len(slope)) for slope in slopes[1:]]
            parts = []
            for change, mask, slope in zip(changes, masks, slopes, strict=True):
                slope = linalg.solve_triangular(change.T, slope, check_finite=False)
                np.fill_diagonal(slope, np.diagonal(slope) * np.diagonal(change))
                parts.append(slope[mask])
            if not np.isfinite(value):
                return 1e30, np.zeros_like(point)
            return -value, -step * np.concatenate([*parts, for_ranges])

        lower, upper = np.full((2, len(step)), [[-4.0], [4.0]])
        pivots = np.flatnonzero(np.concatenate([np.eye(len(m))[m] for m in masks]))[len(masks[0]) :]
        room = np.log(floor / np.einsum("cjj->cj", start.roots)).ravel()
        lower[pivots] = np.clip(room, -4.0, 3.0)
        lower[edges[-1] :], upper[edges[-1] :] = np.log(
            np.outer(self.range_limits, 1 / start.ranges)
        )
        best = optimize.minimize(
            loss,
            np.zeros(len(step)),
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(lower / step, upper / step),
            options={
                "maxiter": _STEPS,
                "maxfun": 2 * _STEPS,
                "gtol": 0.3,
                "ftol": 0.0,
                "maxcor": 20,
            },
        )
        found = unpack(best.x)[0]
        return Estimate(found.score_root, found.roots, found.ranges, -best.fun), best.status == 0


@compiled
def _log_likelihood(
    columns: np.ndarray,
    time: np.ndarray,
    variable: np.ndarray,
    offsets: np.ndarray,
    loadings: np.ndarray,
    level: np.ndarray,
    ranges: np.ndarray,
    with_slopes: bool,
) -> tuple[float, np.ndarray, np.ndarray]:
    size = len(ranges)
    deviance, for_sources = 0.0, np.zeros((size, size))
    moments = np.zeros((columns.shape[1], columns.shape[1]))
    for i in range(len(level)):
        own = slice(offsets[i], offsets[i + 1])
        if offsets[i + 1] == offsets[i]:
            continue
        steps = run_filter(time[own], variable[own], scaled_columns(loadings, level[i]), ranges)
        white = whiten(columns[own], steps)
        spread, added = score_spread(np.dot(white.T, white))
        deviance += log_determinant(steps) + added
        if with_slopes:
            slopes = _source_slopes(np.dot(white, spread), time[own], variable[own], steps)
            for s in range(size):
                for t in range(size):
                    for_sources[s, t] += slopes[s, t] * level[i, t] / level[i, s]
            for a in range(len(spread)):
                for b in range(len(spread)):
                    for k in range(len(spread)):
                        moments[a, b] += spread[a, k] * spread[b, k]
    return -0.5 * deviance, moments, for_sources


@inner
def _source_slopes(
    errors: np.ndarray, time: np.ndarray, variable: np.ndarray, steps: Filter
) -> np.ndarray:
    """The disturbance smoother. Only entries between sources of one term have a meaning."""
    view, decay, gain, variance = steps
    size, width = view.shape[1], errors.shape[1]
    slopes, information = np.zeros((size, size)), np.zeros((size, size))
    state, solved, work = np.zeros((size, width)), np.empty(width), np.empty(size)
    for i in range(len(time) - 1, -1, -1):
        for k in range(width):
            solved[k] = errors[i, k] / np.sqrt(variance[i])
        for s in range(size):
            for k in range(width):
                solved[k] -= gain[i, s] * state[s, k]
        for s in range(size):
            for k in range(width):
                state[s, k] += view[i, s] * solved[k]
        absorb_backward(information, view[i], gain[i], variance[i], work)
        if not starts_occasion(time, variable, i):
            continue
        for s in range(size):
            renewed = 1 - decay[i, s] ** 2 if i > 0 else 1.0
            for t in range(s + 1):
                if decay[i, t] == decay[i, s]:
                    total = -information[s, t]
                    for k in range(width):
                        total += state[s, k] * state[t, k]
                    slopes[s, t] += renewed * total
        for s in range(size):
            for k in range(width):
                state[s, k] *= decay[i, s]
            for t in range(size):
                information[s, t] *= decay[i, s] * decay[i, t]
    return slopes
