"""Everything that a fit holds, and so everything that a saved file holds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._base.settings import Settings
from .._data.container import FunctionalData
from .draws import Draws
from .eigen import Reference
from .lengths import Lengths
from .steps import Step


@dataclass(frozen=True)
class About:
    """Plain facts on the data and the run."""

    method: str
    tune: int
    target_accept: float
    n_subjects: int
    n_readings: int
    time_unit: str
    units: dict[str, str]
    versions: dict[str, str]
    n_with_variable: dict[str, int]  # subjects with a reading; empty if a file does not say


@dataclass(frozen=True)
class State:
    settings: Settings
    about: About
    draws: Draws
    statistics: dict[str, np.ndarray]  # the sampler's, each shaped (chain, draw)
    reference: Reference
    lengths: Lengths
    diagnostics: pd.DataFrame
    problems: tuple[str, ...]
    exclusions: pd.DataFrame
    data: FunctionalData | None
    trust: float | None = None  # if None, it is learned from the data when it is first needed
    steps: tuple[Step, ...] = ()
    checks: pd.DataFrame | None = None  # against the data, if a file held them
