"""How many classes there are, whether valleys part them, and whether they are found again."""

from itertools import combinations

import numpy as np
from scipy import optimize

from ..._base.parallel import on_threads
from ..._model.splines import spline_basis
from .looks import Looks
from .mixture import Mixture, Seen
from .search import modes
from .spread import by_cluster

N_FOLDS, N_RESAMPLES = 5, 10
_BASIS, _N_BINS, _ROUGHNESS = spline_basis(12), 60, 6.0  # of a log density along a line
_NEWTON_STEPS, _VALLEY_DRAWS = 30, 2_000
_MARGIN = 3.0  # of that line, beyond each class's mean
_DEPTH = 0.1  # of a valley, as a share of the lower peak


class HeldOut:
    """Each subject under mixtures that were found without its cluster."""

    def __init__(self, looks: Looks, clusters: np.ndarray, most: int) -> None:
        fold = np.random.default_rng(0).permutation(clusters.max() + 1)[clusters] % N_FOLDS
        self._looks, self._clusters = looks, clusters
        self._folds = [np.flatnonzero(fold == one) for one in np.unique(fold)]
        others = [np.flatnonzero(fold != one) for one in np.unique(fold)]
        self._modes = list(on_threads(lambda among: modes(looks, most, among), others, "Classes"))

    def evidence(self) -> np.ndarray:
        """By number of classes: the log density over that of one class, what it lacks of the best,
        and the standard error of that."""
        density = np.empty((len(self._clusters), len(self._modes[0])))
        for own, found in zip(self._folds, self._modes, strict=True):
            density[own] = np.transpose(
                [Seen(one, self._looks.take(own)).log_density for one in found]
            )
        lack = density[:, [density.sum(axis=0).argmax()]] - density
        error = np.linalg.norm(by_cluster(lack, self._clusters), axis=0)
        return np.column_stack([np.sum(density - density[:, :1], axis=0), lack.sum(axis=0), error])

    def valleys(self, whole: Seen) -> np.ndarray:
        """For each pair of classes, the probability that a valley parts them.

        Their members are laid out on the line that best tells the two apart, in SDs within a class.
        A mixture has bumps whether or not the subjects do, so it only supplies that line.
        """
        count, n = whole.chances.shape
        chances, (place, gap) = np.empty((count, n)), np.empty((2, count, count, n))
        for own, found in zip(self._folds, self._modes, strict=True):
            order = matched(whole.chances, Seen(found[count - 1], self._looks).chances)
            seen = Seen(found[count - 1].reordered(order), self._looks.take(own))
            means, pulls, chances[:, own] = (
                seen.splines @ seen.mixture.means,
                seen.pulls,
                seen.chances,
            )
            apart = means - means[:, None]
            gap[..., own] = np.sum(apart * (pulls[:, None] - pulls), axis=-1).clip(1e-12) ** 0.5
            place[..., own] = np.sum(apart * (pulls[:, None] + pulls), axis=-1) / 2 / gap[..., own]
        parted = np.full((count, count), np.nan)
        for a, b in combinations(range(count), 2):
            weights = chances[a] + chances[b] + 1e-12
            side = weights * (chances[a].sum() / weights.sum()) - chances[a]
            # Subjects of one cluster who fall on one side count as fewer.
            crowding = np.sum(by_cluster(side, self._clusters) ** 2) / (side @ side + 1e-12)
            reach = np.average(gap[a, b], weights=weights) / 2
            parted[a, b] = parted[b, a] = valley(place[a, b], weights / max(crowding, 1.0), reach)
        return parted


def valley(place: np.ndarray, weights: np.ndarray, reach: float) -> float:
    """The probability that the density dips within `reach` of 0, if its log is a random walk."""
    end, middle = reach + _MARGIN, (np.arange(_N_BINS) + 0.5) / _N_BINS
    counts = np.histogram(place, _N_BINS, (-end, end), weights=weights)[0]
    design = _BASIS(middle) * _BASIS.walk_sd * _ROUGHNESS
    level, steps = np.log(counts.mean() + 1e-3), np.zeros(_BASIS.size)
    for _ in range(_NEWTON_STEPS):
        expected = np.exp(level + design @ steps)
        covariance = np.linalg.inv(design.T * expected @ design + np.eye(len(steps)))
        step = covariance @ (design.T @ (counts - expected) - steps)
        steps += step / max(np.abs(design @ step).max(), 1.0)
    height, places = design @ steps, np.arange(_N_BINS)
    left, right = (np.maximum.accumulate(height[::way])[::way] for way in (1, -1))
    dips = np.where(np.abs(2 * middle - 1) * end < reach, height - np.minimum(left, right), 0.0)
    if dips[low := dips.argmin()] == 0:
        return 0.0
    peaks = [part[height[part].argmax()] for part in np.split(places, [low])]
    normals = np.random.default_rng(0).standard_normal((_VALLEY_DRAWS, len(steps)))
    rises = (steps + normals @ np.linalg.cholesky(covariance).T) @ (design[peaks] - design[low]).T
    return float(np.mean(rises.min(axis=1) > -np.log1p(-_DEPTH)))


def matched(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """The order that makes `theirs` most like `ours`. Both are chances (class, subject)."""
    return optimize.linear_sum_assignment(ours @ theirs.T, maximize=True)[1]


def overlap(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """By class of `ours`: of the subjects whom either puts in it, the share that both do."""
    first, second = (x.argmax(axis=0) == np.arange(len(x))[:, None] for x in (ours, theirs))
    second = second[matched(first.astype(float), second)]
    return np.sum(first & second, axis=1) / np.sum(first | second, axis=1).clip(1)


def stability(mode: Mixture, looks: Looks, clusters: np.ndarray, seed: int) -> np.ndarray:
    """The mean `overlap` with classes that are searched for afresh in resampled clusters."""
    rng, count, ours = np.random.default_rng(seed), clusters.max() + 1, Seen(mode, looks).chances

    def again(times: np.ndarray) -> np.ndarray:
        found = modes(looks, len(mode), np.arange(len(clusters)).repeat(times[clusters]))
        return overlap(ours, Seen(found[-1], looks).chances)

    times = rng.multinomial(count, np.full(count, 1 / count), N_RESAMPLES)
    return np.mean(list(on_threads(again, list(times), "Resamples")), axis=0)
