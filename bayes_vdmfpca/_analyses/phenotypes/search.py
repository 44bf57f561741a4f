"""Looking for a mixture's best mode. The starts follow no seed, so neither do the classes."""

from typing import NamedTuple

import numpy as np

from .looks import Looks
from .mixture import Mixture, Seen, climb, started

_MOST_SUBJECTS = 2_000  # in a search; a larger cohort's mode is then refined on all
_N_STARTS, _PLAIN_STEPS, _TRIAL_STEPS = 16, 15, 8
_SPARE, _N_MERGED = 2, 2  # classes beyond those wanted; and ways tried of leaving one out
_BLUR = 0.02  # the variance that a plain mixture adds to its points, which shrinkage has narrowed
_REACH = 1.5  # undoes some of that shrinkage, in the halves of a class


class _Plain(NamedTuple):
    """A mixture that takes points as exact."""

    gain: float  # in log likelihood, over one class
    means: np.ndarray
    within: np.ndarray


def modes(looks: Looks, count: int, among: np.ndarray | None = None) -> list[Mixture]:
    """For each number of classes up to `count`. Each is the best of a fresh start, of the one
    before with a class cut in two, and of the one after with a class left out."""
    among = np.arange(len(looks.slope)) if among is None else among
    looks = looks.take(np.random.default_rng(0).permutation(among)[:_MOST_SUBJECTS])
    size = looks.slope.shape[1]
    whole = started(np.zeros((1, size)), np.eye(size))
    points = Seen(whole, looks).slope  # the coordinates' posterior means
    found = [climb(whole, looks)]
    for k in range(2, count + _SPARE + 1 if count > 1 else 0):
        fresh = started(*_plain(points, np.ones(len(points)), k)[1:])
        found.append(_best([fresh, _split(found[-1])], looks))
    for k in range(len(found) - 1, 1, -1):
        found[k - 1] = max(found[k - 1], _best(_merged(found[k]), looks), key=Seen.log_evidence)
    return [seen.mixture for seen in found[:count]]


def _best(starts: list[Mixture], looks: Looks) -> Seen:
    trials = [climb(one, looks, _TRIAL_STEPS) for one in starts]
    return climb(max(trials, key=Seen.log_evidence).mixture, looks)


def _merged(seen: Seen) -> list[Mixture]:
    """With one class fewer: without each of those whose members the others describe best."""
    every = np.arange(len(seen.mixture))
    rests = [seen.mixture.reordered(np.delete(every, k)) for k in every]
    fits = [np.logaddexp.reduce(seen.under(one)[1]).sum() for one in rests]
    return [rests[k] for k in np.argsort(fits)[-_N_MERGED:]]


def _split(seen: Seen) -> Mixture:
    old, root = seen.mixture, np.linalg.cholesky(seen.mixture.within)
    halves = [_plain(x @ root, own, 2) for x, own in zip(seen.pulls, seen.chances, strict=True)]
    k = int(np.argmax([half.gain for half in halves]))
    new = old.reordered(np.append(np.arange(len(old)), k))
    new.means[[k, -1], 0] += _REACH * halves[k].means @ root.T
    new.gates[[k, -1], 0] -= np.log(2)
    return new


def _plain(points: np.ndarray, weights: np.ndarray, count: int) -> _Plain:
    """The best of many starts, which run side by side."""
    used = weights > 0.05 * weights.max()
    points, weights = points[used], weights[used]
    rng, size, n = np.random.default_rng(0), points.shape[1], weights.sum() + 1
    means = points[rng.choice(len(points), (_N_STARTS, count), p=weights / weights.sum())]
    # Each start first sees so many of the leading shapes, and nothing of the others.
    first = np.arange(size) < np.geomspace(1, size, _N_STARTS).round()[:, None]
    inverse, shares = 4 * first[:, None] * np.eye(size), np.ones((_N_STARTS, count, 1)) / count
    total = points.T * weights @ points / n + _BLUR * np.eye(size)
    for _ in range(_PLAIN_STEPS):
        pulls, fit = means @ inverse, inverse @ total
        logits = pulls @ points.T + np.log(shares) - np.sum(pulls * means, 2, keepdims=True) / 2
        chances = np.exp(logits - (top := logits.max(axis=1, keepdims=True)))
        chances *= weights / (density := chances.sum(axis=1, keepdims=True))
        shares = (chances.sum(axis=2, keepdims=True) + 1 / count) / n
        means = chances @ points / (n * shares)
        inverse = np.linalg.inv(within := total - (shares * means).mT @ means)
    gain = (np.log(density) + top)[:, 0] @ weights
    gain += n * (np.linalg.slogdet(fit)[1] + size - np.einsum("sbb->s", fit)) / 2
    return _Plain(gain.max(), means[gain.argmax()], within[gain.argmax()])
