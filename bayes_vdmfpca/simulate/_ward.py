"""A hospital ward, shaped like the paper's private COVID-19 cohort."""

import numpy as np
from scipy.special import expit

from .._base.settings import whole_number
from ._process import Process, ShortRange
from ._simulation import Seed, Simulation, draw_cohort, observe, slots

_SHORTEST, _LONGEST = 78.0, 2995.0
_READINGS_PER_DAY = np.array([3.45, 2.95])


def ward(n_subjects: int = 782, random_seed: Seed = None) -> Simulation:
    """Oxygen saturation and temperature over hospital stays, with outcomes.

    Stays last from 78 to 2,995 hours, with a median near 251 and a mean near 325. SpO2 (%) and
    Temp (°C) are each read about three times a day, on separate schedules. A true curve is a mean
    that depends on time and on the length of stay, four smooth components, and a short-range
    (Ornstein-Uhlenbeck) part. The first component is low saturation with fever, growing over the
    stay. The curves are invented: only the cohort's size, lengths, schedules and death rate
    follow the paper.

    Parameters
    ----------
    n_subjects : int
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    Simulation
        Its subjects table has ``age``, ``sex``, ``icu`` and ``death``. About 13% die. Age and the
        chances of intensive care and of death rise with the factor that drives the first
        component; sex is unrelated to everything.

    Notes
    -----
    Saturation readings are capped at 100, which affects fewer than 1 in 500. The limit takes no
    account of the cap.
    """
    n_subjects, rng = whole_number("n_subjects", n_subjects), np.random.default_rng(random_seed)
    process = Process(
        variables=("SpO2", "Temp"),
        mean=_mean,
        loadings=_loadings,
        n_factors=4,
        noise_sd=(0.8, 0.2),
        length_range=(_SHORTEST, _LONGEST),
        short_range=(ShortRange((0.7, 0.0), range=18.0), ShortRange((0.0, 0.22), range=14.0)),
    )
    lengths = np.minimum(_SHORTEST + rng.lognormal(np.log(173), 0.85, n_subjects), _LONGEST)
    lengths = lengths.round(1)
    cohort = draw_cohort(process, lengths, rng)

    # One reading at a random moment of each round, as on a ward.
    pace = _READINGS_PER_DAY * rng.uniform(0.8, 1.2, (n_subjects, 2))
    counts = np.rint(pace * lengths[:, None] / 24).astype(int)
    subject, variable, rank = slots(counts)
    moment = rank + rng.uniform(0.05, 0.95, len(rank))
    time = (moment / counts[subject, variable] * lengths[subject]).round(2)

    severity = cohort.factors[:, 0]
    age = np.clip(66 + 5 * severity + 14 * rng.standard_normal(n_subjects), 18, 100)
    icu_odds = -2.5 + 0.7 * severity + 1.2 * np.log(lengths / 251)
    columns = {
        "age": np.rint(age).astype(int),
        "sex": np.where(rng.random(n_subjects) < 0.42, "female", "male"),
        "icu": (rng.random(n_subjects) < expit(icu_odds)).astype(int),
        "death": (rng.random(n_subjects) < expit(-2.55 + 1.45 * severity)).astype(int),
    }
    schedule, units = (subject, variable, time), {"SpO2": "%", "Temp": "°C"}
    return observe(cohort, schedule, rng, columns, (100.0, np.inf), time_unit="h", units=units)


def _relative(length: np.ndarray) -> np.ndarray:
    return np.log(length / _SHORTEST) / np.log(_LONGEST / _SHORTEST)


def _mean(variable: int, time: np.ndarray, length: np.ndarray) -> np.ndarray:
    position, relative = time / length, _relative(length)
    if variable == 0:
        dip = (0.4 + 2.0 * relative) * np.sin(np.pi * position) * (1.3 - position)
        return 94.0 + 0.8 * position - 0.6 * relative - dip
    return 36.4 + (0.6 + 0.4 * relative) * np.exp(-time / 70) + 0.3 * relative * (1 - position)


def _loadings(variable: int, time: np.ndarray, length: np.ndarray) -> np.ndarray:
    """Severity, its trend over the stay, a temperature level, and a mid-stay episode."""
    position, relative = time / length, _relative(length)
    trend, episode = np.cos(np.pi * position), -np.cos(2 * np.pi * position)
    if variable == 0:
        severity = -(1.1 + 0.5 * relative) * (0.8 + 0.5 * position)
        columns = [severity, -(0.6 + 0.5 * relative) * trend, 0.15 + 0 * time, -0.4 * episode]
    else:
        severity, level = (0.24 + 0.1 * relative) * (0.8 + 0.5 * position), 0.14 - 0.04 * position
        columns = [severity, 0.22 * trend, level, (0.04 + 0.1 * relative) * episode]
    return np.column_stack(columns)
