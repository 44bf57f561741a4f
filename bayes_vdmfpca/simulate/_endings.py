"""A design whose stays end in two ways, and are often censored."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base.settings import probability, whole_number
from ._process import Process
from ._simulation import Seed, Simulation, draw_cohort, observe, random_schedule

_KINDS = ("death", "discharge")
_SHAPE, _SCALE = np.array([1.3, 1.8]), np.array([60.0, 40.0])  # of Weibull hazards, in days
_READINGS_A_DAY = 0.5


def endings(
    n_subjects: int = 300, random_seed: Seed = None, *, censored: float = 0.4
) -> Simulation:
    """Two variables that decline before death, in stays that end in death or discharge.

    Each ending has a Weibull hazard. The median stay is about 24 days, and 4 in 10 end in death.
    In those, X1 is lower throughout, and X1 and X2 fall and rise over the last ten days or so.
    Windows close at random, which has nothing to do with the stay.

    Parameters
    ----------
    n_subjects : int
    random_seed : int or numpy.random.Generator, optional
    censored : float
        About what share of the stays is censored. It may be 0.

    Returns
    -------
    Simulation
        Its subjects have ``status``, which is "death", "discharge" or "censored". They also have
        what a fit must not see: ``true_length`` and ``true_ending``. Its truth is that of whole
        stays. The mean is for discharge, and the covariate effect "death" is what death adds.

    Examples
    --------
    >>> cohort = vd.simulate.endings(random_seed=1)
    >>> sorted(set(cohort.subjects["status"]))
    ['censored', 'death', 'discharge']
    """
    n_subjects, rng = whole_number("n_subjects", n_subjects), np.random.default_rng(random_seed)
    times = _SCALE * rng.weibull(_SHAPE, (n_subjects, 2))
    length, kind = times.min(axis=1), times.argmin(axis=1)
    closes = np.full(n_subjects, np.inf)
    if censored:  # uniform, so the share is about the mean length over its upper limit
        closes = rng.uniform(0, 26.0 / probability("censored", censored), n_subjects)
    window = np.minimum(length, closes)

    process = Process(
        variables=("X1", "X2"),
        mean=_mean,
        loadings=_loadings,
        n_factors=3,
        noise_sd=(0.4, 0.4),
        length_range=(1.0, 100.0),
        effects={"death": _decline},
    )
    cohort = draw_cohort(process, length, rng, (kind == 0)[:, None].astype(float))
    counts = 2 + rng.poisson(_READINGS_A_DAY * window[:, None], (n_subjects, 2))
    ending = np.take(_KINDS, kind)
    columns = {"status": np.where(closes < length, "censored", ending), "true_length": length}
    columns["true_ending"] = ending
    whole = observe(cohort, random_schedule(counts, window, rng), rng, columns, time_unit="days")
    return replace(whole, subjects=whole.subjects.assign(domain_length=window))


def incidence(time: Sequence[float]) -> np.ndarray:
    """The design's chance of each ending by each time, shaped (kind, time)."""
    grid = np.linspace(0, np.max(time), 20_001)
    cumulative = (grid / _SCALE[:, None]) ** _SHAPE[:, None]
    lasting = np.exp(-cumulative.sum(axis=0))
    ended = np.cumsum(np.diff(cumulative) * (lasting[1:] + lasting[:-1]) / 2, axis=1)
    return np.array([np.interp(time, grid[1:], one) for one in ended])


def _mean(variable: int, time: np.ndarray, length: np.ndarray) -> np.ndarray:
    return (5 + 0.6 * time / length, 2 + np.exp(-time / 8))[variable]


def _decline(variable: int, time: np.ndarray, length: np.ndarray) -> np.ndarray:
    late = np.exp((time - length) / 6)
    return (-0.5 - 2 * late, 1.5 * late)[variable]


def _loadings(variable: int, time: np.ndarray, length: np.ndarray) -> np.ndarray:
    level, drift = np.ones(len(time)), np.sqrt(2) * np.cos(np.pi * time / length)
    return np.column_stack([level, level, drift]) * [(0.7, 0.0, 0.35), (-0.3, 0.5, -0.25)][variable]
