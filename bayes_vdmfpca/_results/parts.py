"""The components of a covariance that a second model gives to a group, or to a level."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._analyses.frame import Frame, Reduced, cholesky
from .._components.draws import AtLength
from .._components.eigen import Components, Eigen, Reference
from .._components.population import Population
from .._subjects.cohort import Cohort
from .cohorts import Cohorts

_CHUNK_VALUES = 4_000_000


def reduced(cohorts: Cohorts, cohort: Cohort) -> tuple[Frame, Reduced]:
    scale = cohorts.population.components.scale
    frame = Frame.of(cohorts.whole.centre, cohorts.state.lengths.quantiles, scale)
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
        self, cohorts: Cohorts, frame: Frame, field: np.ndarray, count: int, aligned: bool = False
    ) -> None:
        """A `field` over (draw, spline, entry) takes the place of the fit's covariance in the
        frame, and keeps the rest. One over (draw, spline, row, column) stands alone. If `aligned`,
        the components take their order and signs from the fit's."""
        draws = cohorts.whole.draws
        rows = np.divmod(np.arange(len(field)) * draws.size // len(field), draws.shape[1])
        arrays = {name: getattr(draws, name)[rows][None] for name in ("coefficients", "log_scale")}
        super().__init__(replace(cohorts.state, draws=replace(draws, hazards=None, **arrays)), 1)
        self._frame, self._field, self._count = frame, field, count
        self._aligned, self._keeps_rest = aligned, field.ndim == 3

    def factor(self, length: float) -> np.ndarray:
        values = np.tensordot(self._frame.along(length), self._field, (0, 1))
        return cholesky(values) if self._keeps_rest else values

    def loadings(self, length: float) -> np.ndarray:
        """From standard normal scores to spline coefficients."""
        return self._frame.frames(super().at(length))[1] @ self.factor(length)

    def at(self, length: float) -> AtLength:
        at = _Changed(self.structure, self.draws.parameters, float(length))
        own, steady = self._frame.frames(at)
        loadings, at.kept = steady @ self.factor(at.length), int(self._keeps_rest)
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
