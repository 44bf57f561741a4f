"""Three blood pressures in intensive care, which move together at every time scale."""

import numpy as np

from .._base.settings import whole_number
from ._process import Process, ShortRange
from ._simulation import Seed, Simulation, draw_cohort, observe, slots

_SHORTEST, _LONGEST = 12, 60
_MISSED = 0.1
_SCALE_DOF = 8.0

# Rows are SBP, MAP and DBP in mmHg. Columns are independent sources: the pressure as a whole, the
# pulse pressure, and the little of MAP that the other two leave open.
_SOURCES = np.array([[1.3, 0.7, 0.0], [1.0, 0.0, 0.2], [0.8, -0.35, 0.0]])
_LEVEL, _DRIFT, _NOISE = 8.0, 3.0, 4.5
_PATHS = {10.0: 5.5, 1.5: 3.5}  # by range in hours


def pressures(n_subjects: int = 300, random_seed: Seed = None) -> Simulation:
    """Systolic, mean and diastolic pressure, as a monitor in intensive care charts them.

    Stays last from 12 to 60 hours. The three are read together every hour, and each misses one
    reading in ten. A true curve is a mean, a level that varies more in longer stays, a drift, and
    two short-range (Ornstein-Uhlenbeck) parts with ranges of 10 and 1.5 hours. In each of these,
    and in the noise, MAP correlates at about 0.9 with both others, and is nearly a function of
    them. Some subjects are far less stable than the rest: all of a subject's deviations share one
    scale, which makes them Student's t with 8 degrees of freedom. Nothing keeps their readings
    within what a body can have.

    Parameters
    ----------
    n_subjects : int
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    Simulation
        Its truth describes the whole cohort, unstable subjects included.
    """
    n_subjects, rng = whole_number("n_subjects", n_subjects), np.random.default_rng(random_seed)
    sd = np.linalg.norm(_SOURCES, axis=1)
    process = Process(
        variables=("SBP", "MAP", "DBP"),
        mean=_mean,
        loadings=_loadings,
        n_factors=6,
        noise_sd=tuple(map(float, _NOISE * sd)),
        length_range=(_SHORTEST, _LONGEST),
        short_range=tuple(
            ShortRange(tuple(size * source), hours)
            for hours, size in _PATHS.items()
            for source in _SOURCES.T
        ),
        noise_correlation=_SOURCES @ _SOURCES.T / np.outer(sd, sd),
        scale_dof=_SCALE_DOF,
    )
    lengths = rng.integers(_SHORTEST, _LONGEST, n_subjects, endpoint=True)
    cohort = draw_cohort(process, lengths.astype(float), rng)
    subject, variable, hour = slots(np.repeat(lengths[:, None] + 1, 3, axis=1))
    seen = rng.random(len(hour)) > _MISSED
    schedule = subject[seen], variable[seen], hour[seen].astype(float)
    units = dict.fromkeys(process.variables, "mmHg")
    return observe(cohort, schedule, rng, time_unit="h", units=units)


def _relative(length: np.ndarray) -> np.ndarray:
    return np.log(length / _SHORTEST) / np.log(_LONGEST / _SHORTEST)


def _mean(variable: int, time: np.ndarray, length: np.ndarray) -> np.ndarray:
    change = 4 * np.exp(-time / 6) + (1 + 3 * _relative(length)) * (time / length) ** 2
    return (118.0, 78.0, 59.0)[variable] + _SOURCES[variable, 0] * change


def _loadings(variable: int, time: np.ndarray, length: np.ndarray) -> np.ndarray:
    level = _LEVEL * (0.85 + 0.3 * _relative(length))
    drift = _DRIFT * np.sqrt(2) * np.cos(np.pi * time / length)
    return np.hstack([np.outer(shape, _SOURCES[variable]) for shape in (level, drift)])
