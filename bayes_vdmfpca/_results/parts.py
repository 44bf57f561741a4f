"""The components of a covariance that a second model gives to a group, or to a level."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._analyses.frame import Frame, Reduced
from .._components.draws import AtLength
from .._components.eigen import Components, Eigen, Reference
from .._components.population import Population
from .._subjects.cohort import Cohort
from .cohorts import Cohorts

_CHUNK_VALUES = 4_000_000


def reduced(cohorts: Cohorts, cohort: Cohort, fewest: int) -> tuple[Frame, Reduced]:
    scale = cohorts.population.components.scale
    frame = Frame.of(cohorts.whole.centre, cohorts.state.lengths.quantiles, scale, fewest)
    chunks = np.array_split(
        np.arange(len(cohort)), 1 + len(cohort) * len(scale) ** 2 // _CHUNK_VALUES
    )
    parts = [frame.reduce(cohorts.shifts(cohort.take(chunk))) for chunk in chunks]
    return frame, Reduced(*map(np.concatenate, zip(*parts, strict=True)))


class _Changed(AtLength):
    """The fit's covariance times `kept`, which is 1 or 0, plus a `change`."""

    kept: int
    change: np.ndarray

    def covariance(self, variables: range) -> np.ndarray:
        return self.change + (self.kept and super().covariance(variables))

    def variance(self) -> np.ndarray:
        diagonal = np.einsum("dbb->db", self.change).reshape(*self.noise_sd.shape, -1)
        return diagonal.sum(axis=2) + (self.kept and super().variance())


class Part(Population):
    """Its draws are one chain, each with one of the fit's."""

    def __init__(
        self,
        cohorts: Cohorts,
        frame: Frame,
        factor: Callable[[np.ndarray], np.ndarray],
        count: int,
        keeps_rest: bool = True,
        aligned: bool = False,
    ) -> None:
        """`factor` gives the draws of a Cholesky factor in the frame, from a length's splines. With
        `keeps_rest` the fit's variation outside the frame is added. If `aligned`, the components
        take their order and signs from the fit's."""
        draws, size = cohorts.whole.draws, len(factor(frame.along(1.0)))
        rows = np.divmod(np.arange(size) * draws.size // size, draws.shape[1])
        arrays = {name: getattr(draws, name)[rows][None] for name in ("coefficients", "log_scale")}
        super().__init__(replace(cohorts.state, draws=replace(draws, hazards=None, **arrays)), 1)
        self.frame, self._factor, self._count = frame, factor, count
        self._keeps_rest, self._aligned = keeps_rest, aligned

    def at(self, length: float) -> AtLength:
        at = _Changed(self.structure, self.draws.parameters, float(length))
        own, steady = self.frame.frames(at)
        loadings, at.kept = steady @ self._factor(self.frame.along(length)), int(self._keeps_rest)
        at.change = loadings @ loadings.mT - at.kept * own @ own.mT
        return at

    def along(self, lengths: np.ndarray) -> Iterator[Eigen]:
        return (self.components.decompose(self.at(length)) for length in lengths)

    @cached_property
    def components(self) -> Components:
        every = replace(self._every_component, count=self._count)
        if self._aligned:
            return every
        return replace(every, reference=Reference.averaging(self.structure, self.at))
