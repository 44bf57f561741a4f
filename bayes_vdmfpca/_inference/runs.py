"""What a sampler is asked for, and what it gives."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._model.priors import Prior


@dataclass(frozen=True)
class Plan:
    """The arguments of `VDMFPCA.fit`. Where one is None, the sampler adapts it."""

    draws: int | None
    tune: int | None
    chains: int
    cores: int
    target_accept: float | None
    progressbar: bool
    client: Any
    exact: bool = False


@dataclass(frozen=True)
class Run:
    prior: Prior
    coefficients: np.ndarray  # (chain, draw, coefficient)
    log_scale: np.ndarray
    statistics: dict[str, np.ndarray] = field(default_factory=dict)
    tune: int = 0
    target_accept: float = np.nan
    stiffness: np.ndarray = field(default_factory=lambda: np.empty(0))  # Laplace only, by term
    sizes: dict[str, float] = field(default_factory=dict)  # of its steps, by their names


Judge = Callable[[Run], float]  # how many times its draws a run needs; at most 1 if it has mixed
