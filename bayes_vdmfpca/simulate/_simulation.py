"""Drawing a cohort from a process and reading its curves with noise."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._data.container import FunctionalData
from .._reading.readings import Readings
from ._cohort import Cohort
from ._process import Process
from ._truth import Truth

Seed = int | np.random.SeedSequence | np.random.Generator | None
Schedule = tuple[np.ndarray, np.ndarray, np.ndarray]  # subject, variable and time of each reading


@dataclass(frozen=True, repr=False, eq=False)
class Simulation:
    """A simulated cohort and the truth behind it.

    Attributes
    ----------
    frame : pandas.DataFrame
        The readings, with columns subject, variable, time and value.
    subjects : pandas.DataFrame
        One row a subject, with columns subject and domain_length, and any of the design's own.
    truth : Truth
        The true mean, components, scores and curves.
    """

    frame: pd.DataFrame
    subjects: pd.DataFrame
    truth: Truth
    _labels: dict[str, Any]

    @cached_property
    def data(self) -> FunctionalData:
        """The readings and subjects, ready to fit. Each window runs from 0 to domain_length."""
        options: dict[str, Any] = {"variables": self.truth.variables, **self._labels}
        options |= {"start": 0, "end": "domain_length", "subjects": self.subjects}
        return FunctionalData.from_long(self.frame, **options)

    def __repr__(self) -> str:
        sizes = f"{len(self.subjects)} subjects, {len(self.frame)} readings"
        return f"<Simulation of {sizes}: {', '.join(self.truth.variables)}>"


def draw_cohort(
    process: Process, lengths: np.ndarray, rng: np.random.Generator, covariates: Any = None
) -> Cohort:
    n_subjects, dof = len(lengths), process.scale_dof
    scale = np.ones(n_subjects)
    if np.isfinite(dof):
        scale = np.sqrt((dof - 2) / rng.chisquare(dof, n_subjects))
    factors = rng.standard_normal((n_subjects, process.n_factors))
    covariates = np.empty((n_subjects, 0)) if covariates is None else covariates
    return Cohort(process, lengths, factors, covariates, int(rng.integers(2**62)), scale)


def slots(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Subject, variable and rank in its record of each reading, from (subject, variable) counts."""
    flat = counts.ravel()
    record = np.repeat(np.arange(flat.size), flat)
    subject, variable = np.divmod(record, counts.shape[1])
    return subject, variable, np.arange(len(record)) - (np.cumsum(flat) - flat)[record]


def random_schedule(counts: np.ndarray, lengths: np.ndarray, rng: np.random.Generator) -> Schedule:
    """Times drawn uniformly over each window, separately for each variable."""
    subject, variable, _ = slots(counts)
    time = rng.random(len(subject)) * lengths[subject]
    return subject, variable, time[np.lexsort((time, variable, subject))]


def observe(
    cohort: Cohort,
    schedule: Schedule,
    rng: np.random.Generator,
    columns: dict[str, Any] | None = None,
    ceiling: tuple[float, ...] | None = None,
    **labels: Any,
) -> Simulation:
    """Read the cohort's curves on a sorted schedule. `labels` go to ``from_long``."""
    process = cohort.process
    subject, variable, time = schedule
    if process.noise_correlation is None:
        noise = np.array(process.noise_sd)[variable] * rng.standard_normal(len(time))
    else:
        moments, which = np.unique(subject + 1j * time, return_inverse=True)
        normals = rng.standard_normal((len(moments), len(process.variables)))
        noise = (normals @ np.linalg.cholesky(process.noise_covariance).T)[which, variable]
    value = cohort.curves(subject, variable, time) + cohort.scale[subject] * noise
    if ceiling is not None:
        value = np.minimum(value, np.array(ceiling)[variable])
    lengths, names = cohort.domain_length, process.variables
    ids = pd.Index(np.arange(1, len(lengths) + 1), name="subject")
    subjects = pd.DataFrame({"subject": ids, "domain_length": lengths, **(columns or {})})
    readings = Readings(subject, variable, time, value, lengths, len(names))
    return Simulation(readings.to_frame(ids, names), subjects, Truth(cohort, readings, ids), labels)
