"""Robust noise: a level for each record, and wild readings set aside.

Both are judged against the pilot estimate, so a subject gets the same verdict whether it was in
the training data or comes later. A record's noise precision is the common one times a
Gamma(dof / 2, dof / 2) variate. A reading is wild when its leave-one-out residual, studentised by
the rest of its record, passes `WILD_THRESHOLD`.
"""

from dataclasses import dataclass, fields

import numba
import numpy as np
from scipy import optimize, special

from .records import Series
from .short_range import finish_solve, whiten
from .structure import Axes, Pilot

WILD_THRESHOLD = 4.0
_MAX_WILD_SHARE = 0.15
_MIN_READINGS = 3  # with fewer, nothing says which of them is the wild one
_MAX_STUDENT_DOF = 20.0  # a record that fits badly throughout should not lose its readings
_MIN_LEVEL_DOF = 3.0  # keeps the variance of predictions finite
_LEVEL_EVIDENCE = 5.0  # log-likelihood that differing levels must gain

_compiled = numba.njit(cache=True, nogil=True, error_model="numpy")


@dataclass(frozen=True)
class Screened:
    wildness: np.ndarray  # by reading: the studentised residual if it is wild, otherwise 0
    precision: np.ndarray  # by record: the posterior mean of its relative noise precision
    dof: np.ndarray  # by record: the residual degrees of freedom
    squares: np.ndarray  # by record: the residual sum of squares, in units of the common noise

    @property
    def kept(self) -> np.ndarray:
        return self.wildness == 0


def residual_columns(series: Series, axes: Axes, pilot: Pilot) -> np.ndarray:
    """At each reading: the pilot's loadings, then the residual from its mean."""
    n_basis = axes.position.size
    surface = axes.features(series.length, series.covariates) @ pilot.mean_surface.T
    splines = np.concatenate([pilot.loadings_at(axes, series.length), surface[..., None]], axis=2)
    design = series.design(axes)
    columns = _by_record(design[:, :n_basis].copy(), series.offsets, np.ascontiguousarray(splines))
    columns[:, -1] = series.value - columns[:, -1] - design[:, n_basis:] @ pilot.mean_trend
    return columns


def screen(series: Series, axes: Axes, pilot: Pilot) -> Screened:
    parts = [
        _screen_records(
            residual_columns(chunk, axes, pilot) / pilot.noise_sd,
            chunk.time,
            chunk.offsets,
            *pilot.short_range,
            pilot.level_dof,
            WILD_THRESHOLD if pilot.finds_outliers else np.inf,
        )
        for chunk in series.chunks()
    ]
    return Screened(*(np.concatenate([p[i] for p in parts]) for i in range(len(fields(Screened)))))


def estimate_level_dof(screened: Screened) -> tuple[float, float]:
    """The levels' degrees of freedom (infinite if they are alike), and a factor for the noise."""
    usable = screened.dof > 0.5
    half, squares = screened.dof[usable] / 2, screened.squares[usable] / 2
    if len(half) < 5 or squares.sum() == 0:
        return np.inf, 1.0
    pooled = squares.sum() / half.sum()

    def loss(point: np.ndarray) -> float:
        shape, variance = np.exp(point[0]) / 2, np.exp(point[1])
        normaliser = special.gammaln(shape + half) - special.gammaln(shape)
        misfit = (shape + half) * np.log1p(squares / (shape * variance))
        return float(np.sum(misfit + half * np.log(shape * variance) - normaliser))

    log_pooled = np.log(pooled)
    bounds = [(np.log(_MIN_LEVEL_DOF), np.log(500.0)), (log_pooled - 4, log_pooled + 1)]
    best = optimize.minimize(loss, [np.log(10.0), log_pooled], bounds=bounds)
    if half.sum() * (1 + log_pooled) - best.fun < _LEVEL_EVIDENCE:
        return np.inf, 1.0
    return float(np.exp(best.x[0])), float(np.exp(best.x[1] / 2))


def screening_log_density(series: Series, pilot: Pilot, screened: Screened) -> np.ndarray:
    """By record, what its level and wild readings add to the Gaussian density of the rest.

    This makes log-likelihoods comparable between fits that treat the noise differently.
    """
    density = np.zeros(len(series.length))
    if pilot.finds_outliers:
        rate = max(pilot.outlier_rate, 1e-6)
        size = max(pilot.outlier_size, WILD_THRESHOLD)
        sd = size * pilot.noise_sd / np.sqrt(screened.precision)[series.subject]
        wild = np.log(rate / (np.sqrt(2 * np.pi) * sd)) - 0.5 * (screened.wildness / size) ** 2
        by_reading = np.where(screened.kept, np.log1p(-rate), wild)
        density += np.bincount(series.subject, by_reading, len(density))
    if np.isfinite(pilot.level_dof):
        # Prior over posterior density at the level in use turns p(y | level) into p(y).
        prior, posterior = pilot.level_dof / 2, (pilot.level_dof + screened.dof) / 2
        density += prior * (np.log(prior * screened.precision) - screened.precision)
        density -= special.gammaln(prior)
        density -= posterior * (np.log(posterior) - 1) - special.gammaln(posterior)
    return density


@_compiled
def _by_record(design: np.ndarray, offsets: np.ndarray, splines: np.ndarray) -> np.ndarray:
    values = np.empty((len(design), splines.shape[2]))
    for i in range(len(splines)):
        if offsets[i + 1] > offsets[i]:
            part = slice(offsets[i], offsets[i + 1])
            np.dot(design[part], splines[i], values[part])
    return values


@_compiled
def _settle_level(
    strength: np.ndarray, pull: np.ndarray, total: float, n_readings: int, level_dof: float
) -> tuple[float, float, float]:
    """A record's precision, residual dof and sum of squares, with its loadings made orthogonal."""
    precision = 1.0
    for _ in range(30):
        dof, squares = float(n_readings), total
        for k in range(len(strength)):
            shrink = precision / (1 + precision * strength[k])
            dof -= shrink * strength[k]
            squares -= pull[k] ** 2 * shrink * (2 - shrink * strength[k])
        squares = max(squares, 0.0)
        if np.isinf(level_dof):
            break
        precision = (level_dof + dof) / (level_dof + squares)
    return precision, dof, squares


@_compiled
def _judge_record(
    columns: np.ndarray, time: np.ndarray, share: float, reach: float, level_dof: float
) -> tuple[np.ndarray, float, float, float]:
    """Studentised leave-one-out residuals, and what `_settle_level` gives."""
    n_readings, rank = len(time), columns.shape[1] - 1
    white, _ = whiten(columns, time, share, reach)
    gram = np.dot(white.T, white)
    strength, vectors = np.linalg.eigh(gram[:rank, :rank].copy())
    pull = np.dot(gram[rank, :rank].copy(), vectors)
    precision, dof, squares = _settle_level(strength, pull, gram[rank, rank], n_readings, level_dof)

    solved, diagonal = finish_solve(white, time, share, reach)
    turned = np.dot(solved[:, :rank].copy(), vectors)
    distance = gram[rank, rank]
    for k in range(rank):
        shrink = precision / (1 + precision * strength[k])
        distance -= shrink * pull[k] ** 2
        for i in range(n_readings):
            solved[i, rank] -= turned[i, k] * shrink * pull[k]
            diagonal[i] -= turned[i, k] ** 2 * shrink
    prior_dof = min(level_dof, _MAX_STUDENT_DOF)
    for i in range(n_readings):
        residual = solved[i, rank] / np.sqrt(max(diagonal[i], 1e-12))
        others = prior_dof + max(distance - residual**2, 0.0)
        diagonal[i] = residual * np.sqrt((prior_dof + n_readings - 1) / others)
    return diagonal, precision, dof, squares


@_compiled
def _screen_records(
    columns: np.ndarray,
    time: np.ndarray,
    offsets: np.ndarray,
    share: float,
    reach: float,
    level_dof: float,
    threshold: float,
) -> tuple[np.ndarray, ...]:
    n_records = len(offsets) - 1
    wildness = np.zeros(len(time))
    precision, dof, squares = np.ones(n_records), np.zeros(n_records), np.zeros(n_records)
    for i in range(n_records):
        kept = np.arange(offsets[i], offsets[i + 1])
        allowed = int(np.ceil(_MAX_WILD_SHARE * len(kept))) if len(kept) >= _MIN_READINGS else 0
        while len(kept):
            residuals, precision[i], dof[i], squares[i] = _judge_record(
                columns[kept], time[kept], share, reach, level_dof
            )
            # One at a time, because a wild reading also makes its neighbours look wild.
            worst = np.argmax(np.abs(residuals))
            if allowed == 0 or abs(residuals[worst]) <= threshold:
                break
            wildness[kept[worst]] = residuals[worst]
            kept = kept[kept != kept[worst]]
            allowed -= 1
    return wildness, precision, dof, squares
