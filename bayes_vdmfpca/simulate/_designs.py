"""The paper's design, and three that test what it cannot."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from .._base.settings import positive, whole_number
from ._process import Process, Surface
from ._simulation import Seed, Simulation, draw_cohort, observe, random_schedule, slots

_ByLength = Callable[[np.ndarray], np.ndarray]
_VARIABLES = ("X1", "X2")
_SHORTEST, _LONGEST = 10, 100


def paper(
    n_subjects: int = 100, noise_sd: float = 0.1, lengths: str = "uniform", random_seed: Seed = None
) -> Simulation:
    """The simulation design of Hernández-Amaro et al. (arXiv:2605.03633).

    Variables X1 and X2 are independent, have ten components each with variances ``0.5**(k-1)``,
    and are read at times 1, ..., T of the window [0, T]. The components of X1 are sines and
    cosines. Those of X2 turn from cosines to sines as T passes 30.

    Parameters
    ----------
    n_subjects : int
    noise_sd : float
        The SD of a reading around the true curve. The paper uses 0.01, 0.1 and 1.
    lengths : {"uniform", "geometric"}
        T is uniform on 10, ..., 100, or ``min(9 + Geometric(0.06), 100)``.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    Simulation

    Notes
    -----
    The paper's functions for X2 have a squared norm between 1/2 and 1. The truth gives them
    normalised, with that factor in the eigenvalues. The two variables' eigenvalues are nearly
    tied at most lengths, so compare univariate eigenfunctions, not multivariate ones.
    """
    n_subjects, rng = whole_number("n_subjects", n_subjects), np.random.default_rng(random_seed)
    noise = (positive("noise_sd", noise_sd),) * 2
    if lengths == "uniform":
        counts = rng.integers(_SHORTEST, _LONGEST + 1, n_subjects)
    elif lengths == "geometric":
        counts = np.minimum(_SHORTEST - 1 + rng.geometric(0.06, n_subjects), _LONGEST)
    else:
        raise ValueError(f"lengths must be 'uniform' or 'geometric', not {lengths!r}.")
    process = Process(_VARIABLES, _paper_mean, _paper_loadings, 20, noise, (_SHORTEST, _LONGEST))
    subject, variable, rank = slots(np.column_stack([counts, counts]))
    cohort = draw_cohort(process, counts.astype(float), rng)
    return observe(cohort, (subject, variable, rank + 1.0), rng)


def _paper_mean(variable: int, time: np.ndarray, length: np.ndarray) -> np.ndarray:
    return 1e-4 * (time - (120, 20)[variable]) ** 2 + 3 * np.sin(np.pi * time / 60)


def _paper_loadings(variable: int, time: np.ndarray, length: np.ndarray) -> np.ndarray:
    order = np.arange(10)
    angle = 2 * np.pi * (time / length)[:, None]
    if variable == 0:
        waves = np.sin(angle * (order // 2 + 1) + np.pi / 2 * (order % 2))
    else:
        share = ndtr((length[:, None] - 30) / 10)
        waves = share * np.sin(angle * (order + 1)) + (1 - share) * np.cos(angle * (order + 1))
    loadings = np.zeros((len(time), 2, 10))
    loadings[:, variable] = waves * np.sqrt(2 / length[:, None] * 0.5**order)
    return loadings.reshape(-1, 20)


def sign_changing(
    n_subjects: int = 200, noise_sd: float = 0.2, random_seed: Seed = None
) -> Simulation:
    """Two variables whose correlation changes sign along T.

    T is uniform on [10, 100]. X1 and X2 have three smooth components each, and 10 to 30 readings
    at separate random times. The correlation of their leading scores falls from 0.8 at T = 10
    through 0 at T = 55 to -0.8 at T = 100. So the two pieces of the first eigenfunction agree in
    sign for short windows and oppose for long ones. Each multivariate eigenvalue is at least 1.8
    times the next.

    Parameters
    ----------
    n_subjects : int
    noise_sd : float
        The SD of a reading around the true curve. The curves' own SD is about 1.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    Simulation
    """
    process = _smooth_process(noise_sd, ((1, 0.07, 0.012), (0.5, 0.03, 0.005)), _falling)
    return _irregular(process, n_subjects, (10, 30), np.random.default_rng(random_seed))


def sparse(n_subjects: int = 300, noise_sd: float = 0.3, random_seed: Seed = None) -> Simulation:
    """Two correlated variables with 3 to 8 readings a record.

    T is uniform on [10, 100]. X1 and X2 have two smooth components each, and are read at separate
    random times. Their leading scores have a correlation of 0.5 at every length. Each
    multivariate eigenvalue is at least twice the next.

    Parameters
    ----------
    n_subjects : int
    noise_sd : float
        The SD of a reading around the true curve. The curves' own SD is about 1.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    Simulation
    """
    process = _smooth_process(noise_sd, ((1, 0.16), (0.6, 0.06)), _steady)
    return _irregular(process, n_subjects, (3, 8), np.random.default_rng(random_seed))


def with_covariates(
    n_subjects: int = 200, noise_sd: float = 0.3, random_seed: Seed = None
) -> Simulation:
    """Two correlated variables whose means depend on columns of the subjects table.

    The curves are those of `sparse`, with 10 to 30 readings a record, plus the effects of:

    - ``severity``, standard normal, whose effect varies with time and with T;
    - ``unrelated``, standard normal, which has no effect;
    - ``group``, "control" or "treated", which adds 0.6 to X1 and -0.4 to X2 when treated.

    Parameters
    ----------
    n_subjects : int
    noise_sd : float
        The SD of a reading around the true curve.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    Simulation
        Its truth has ``covariate_effects``.
    """
    n_subjects, rng = whole_number("n_subjects", n_subjects), np.random.default_rng(random_seed)
    effects: dict[str, Surface] = {
        "severity": _severity_effect,
        "unrelated": partial(_constant_effect, (0.0, 0.0)),
        "group[treated]": partial(_constant_effect, (0.6, -0.4)),
    }
    process = replace(_smooth_process(noise_sd, ((1, 0.16), (0.6, 0.06)), _steady), effects=effects)
    severity, unrelated = rng.standard_normal((2, n_subjects))
    treated = rng.random(n_subjects) < 0.5
    group = np.where(treated, "treated", "control")
    columns = {"severity": severity, "unrelated": unrelated, "group": group}
    covariates = np.column_stack([severity, unrelated, treated])
    return _irregular(process, n_subjects, (10, 30), rng, covariates, columns)


def _irregular(
    process: Process,
    n_subjects: int,
    readings: tuple[int, int],
    rng: np.random.Generator,
    covariates: np.ndarray | None = None,
    columns: dict[str, np.ndarray] | None = None,
) -> Simulation:
    lengths = rng.uniform(_SHORTEST, _LONGEST, whole_number("n_subjects", n_subjects))
    cohort = draw_cohort(process, lengths, rng, covariates)
    counts = rng.integers(*readings, size=(n_subjects, 2), endpoint=True)
    return observe(cohort, random_schedule(counts, lengths, rng), rng, columns)


def _smooth_process(noise_sd: float, variances: ArrayLike, correlation: _ByLength) -> Process:
    loadings = partial(_smooth_loadings, np.array(variances), correlation)
    noise, span = (positive("noise_sd", noise_sd),) * 2, (_SHORTEST, _LONGEST)
    return Process(_VARIABLES, _smooth_mean, loadings, np.size(variances), noise, span)


def _relative(length: np.ndarray) -> np.ndarray:
    return (length - _SHORTEST) / (_LONGEST - _SHORTEST)


def _falling(length: np.ndarray) -> np.ndarray:
    return 0.8 * np.cos(np.pi * _relative(length))


def _steady(length: np.ndarray) -> np.ndarray:
    return np.full(len(length), 0.5)


def _smooth_mean(variable: int, time: np.ndarray, length: np.ndarray) -> np.ndarray:
    position, relative = time / length, _relative(length)
    if variable == 0:
        return 2 + (1 + relative) * np.sin(np.pi * position) - 0.015 * time
    return -1 + 1.5 * np.exp(-time / 25) + relative * position**2


def _smooth_loadings(
    variances: np.ndarray,
    correlation: _ByLength,
    variable: int,
    time: np.ndarray,
    length: np.ndarray,
) -> np.ndarray:
    """Cosines, the first two rotated into each other by an angle that moves with T."""
    rank = variances.shape[1]
    shapes = np.sqrt(2) * np.cos(np.pi * np.outer(time / length, np.arange(rank)))
    slope = shapes[:, 1].copy()
    angle = (-0.1 - 0.3 * _relative(length), 0.4 - 0.3 * _relative(length))[variable]
    shapes[:, 0] = np.cos(angle) + np.sin(angle) * slope
    shapes[:, 1] = np.cos(angle) * slope - np.sin(angle)
    loadings = np.zeros((len(time), 2, rank))
    loadings[:, variable] = shapes * np.sqrt(variances[variable])
    if variable == 1:
        shared = correlation(length)
        loadings[:, 0, 0] = shared * loadings[:, 1, 0]
        loadings[:, 1, 0] *= np.sqrt(1 - shared**2)
    return loadings.reshape(-1, 2 * rank)


def _severity_effect(variable: int, time: np.ndarray, length: np.ndarray) -> np.ndarray:
    position, relative = time / length, _relative(length)
    if variable == 0:
        return (0.3 + 0.6 * relative) * np.sin(np.pi * position)
    return (0.8 - 0.5 * relative) * (0.3 - position)


def _constant_effect(sizes: tuple, variable: int, time: np.ndarray, _: np.ndarray) -> np.ndarray:
    return np.full(len(time), sizes[variable])
