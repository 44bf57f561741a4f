"""Readings on a bound or beyond a detection limit: what they would have been without it.

Under the pilot, a subject's censored readings are normal given its exact ones, and cut off at
their limits. Expectation propagation finds the mean and covariance of that distribution, which is
all that a Gaussian model asks of it. The population's fit takes one draw for each subject. A
subject's own curves take a new draw for each posterior draw.
"""

import math
import zlib
from dataclasses import dataclass, replace

import numpy as np

from .._model.axes import Axes
from .._model.pilot import Pilot
from .kalman import compiled, run_filter, whiten
from .records import Series
from .screening import residual_columns, screen

_SWEEPS = 4
_DEEPEST = -25.0  # SDs on the wrong side of a limit, beyond which the normal's tail underflows


@dataclass(frozen=True)
class Latent:
    """One subject's censored readings."""

    rows: np.ndarray  # among that subject's readings
    mean: np.ndarray
    root: np.ndarray  # of their covariance
    log_ratio: float  # the chance of lying beyond the limits, over the density at `mean`


def complete(
    series: Series, axes: Axes, pilot: Pilot, precision: np.ndarray | None = None
) -> tuple[Series, dict[int, Latent]]:
    """The series with a draw in place of each censored reading, and by subject what it came from.

    A subject's draw depends on its own readings alone. With no `precision` (subject, variable),
    the records' noise levels are judged from a first draw.
    """
    if series.limit is None or not series.limit.any():
        return series, {}
    if precision is None:
        precision = np.ones((len(series.length), series.n_variables))
        if np.isfinite(pilot.screening.level_dof).any():
            precision = screen(complete(series, axes, pilot, precision)[0], axes, pilot).precision
    value, found, (loadings, ranges, owner) = series.value.copy(), {}, pilot.process.sources
    for subjects, chunk in series.chunks():
        sd = pilot.noise_sd[chunk.variable]
        columns = residual_columns(chunk, axes, pilot) / sd[:, None]
        side = series.limit[series.offsets[subjects.start] : series.offsets[subjects.stop]]
        for k in np.unique(chunk.subject[side != 0]):
            own, i = chunk.readings_of(k), subjects.start + int(k)
            rows, scaled = np.flatnonzero(side[own]), loadings / np.sqrt(precision[i, owner])
            steps = run_filter(chunk.time[own], chunk.variable[own], scaled, ranges)
            units = np.eye(own.stop - own.start, dtype=bool)[:, rows]
            white = whiten(np.hstack([units, columns[own]]), steps)
            shift, root, log_ratio = _beyond_limits(white, side[own][rows].astype(float))
            scale = sd[own][rows]
            mean = chunk.value[own][rows] + scale * shift
            found[i] = Latent(rows, mean, scale[:, None] * root, log_ratio + np.log(scale).sum())
            rng = np.random.default_rng(
                zlib.crc32(chunk.value[own].tobytes() + chunk.time[own].tobytes())
            )
            value[series.offsets[i] + rows] = mean + found[i].root @ rng.standard_normal(len(rows))
    return replace(series, value=value, limit=None), found


def _beyond_limits(white: np.ndarray, side: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """`white` holds a unit column for each censored reading, the loadings, and the residuals with
    those readings at their limits. Results are measured from the limits."""
    count, gram = len(side), white.T @ white
    scores = gram[count:-1, count:-1] + np.eye(len(gram) - count - 1)
    rest = gram[:count] - gram[:count, count:-1] @ np.linalg.solve(scores, gram[count:-1])
    information = rest[:, :count]
    covariance = np.linalg.inv(information)
    start = -covariance @ rest[:, -1]
    mean, covariance, log_chance = truncated_moments(start, covariance, side)
    values, vectors = np.linalg.eigh(covariance)
    log_density = np.linalg.slogdet(information / (2 * np.pi))[1]
    log_density -= (mean - start) @ information @ (mean - start)
    return mean, vectors * np.sqrt(np.maximum(values, 0.0)), log_chance - log_density / 2


@compiled
def truncated_moments(
    mean: np.ndarray, covariance: np.ndarray, side: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The mean and covariance of a normal x given ``side * x > 0``, and the log of that chance."""
    mean, covariance, log_chance = mean.copy(), covariance.copy(), 0.0
    precision, weighted = np.zeros(len(mean)), np.zeros(len(mean))  # of each limit's stand-in
    for sweep in range(_SWEEPS):
        for i in range(len(mean)):
            variance = covariance[i, i]
            if 1 / variance <= precision[i]:
                continue
            outer_variance = 1 / (1 / variance - precision[i])
            outer_mean = outer_variance * (mean[i] / variance - weighted[i])
            sd = outer_variance**0.5
            z = max(side[i] * outer_mean / sd, _DEEPEST)
            chance = math.erfc(-z / math.sqrt(2)) / 2
            mills = math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / chance
            new_mean = side[i] * sd * (z + mills)
            new_variance = outer_variance * (1 - mills * (z + mills))
            precision[i] = 1 / new_variance - 1 / outer_variance
            weighted[i] = new_mean / new_variance - outer_mean / outer_variance
            log_chance += math.log(chance) * (sweep == 0)
            slope = covariance[i] / variance
            mean += slope * (new_mean - mean[i])
            for a in range(len(mean)):
                change = slope[a] * (new_variance - variance)
                for b in range(len(mean)):
                    covariance[a, b] += change * slope[b]
    return mean, covariance, log_chance
