"""The cohorts that a fit is asked about. All subjects, its own or new ones, pass through here."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from .._base.errors import DataError
from .._base.labels import labelled, labelled_points, locate
from .._base.parallel import Workers, working_with
from .._base.threads import one_blas_thread
from .._components.length_range import warn_if_unseen
from .._components.population import Population
from .._components.state import State
from .._data.container import FunctionalData, require_data
from .._subjects import finished_stays
from .._subjects.cohort import Cohort
from .._subjects.runner import Job, Runner
from .._subjects.trust import learn_trust

_Result = TypeVar("_Result")
_WEIGHING_DRAWS = 8  # behind a censored subject's futures


class Cohorts:
    def __init__(self, population: Population, whole: "Cohorts | None" = None) -> None:
        """`whole` is what this was thinned or rotated from. What they share is computed there."""
        self.population, self._whole = population, whole
        self.state, self.draws = population.state, population.draws
        self.structure = population.structure
        self.kept: dict[Any, Any] = {}  # see `per_cohort`

    @property
    def whole(self) -> "Cohorts":
        return self._whole or self

    def variant(self, state: State, n_rotated: int) -> "Cohorts":
        own = self.population
        return Cohorts(Population(state, own.cores, n_rotated, own.decompositions), self.whole)

    def thin(self, n_draws: int) -> "Cohorts":
        kept = self.draws.kept_by_thinning(n_draws)
        statistics = {name: values[:, kept] for name, values in self.state.statistics.items()}
        state = replace(self.state, draws=self.draws.thin(n_draws), statistics=statistics)
        return self.variant(state, self.population.n_rotated)

    @cached_property
    def trust(self) -> float:
        if self.state.trust is not None:
            return self.state.trust
        if self.whole is not self:
            return self.whole.trust
        hazards = self.draws.hazards or self.state.lengths.hazards
        with one_blas_thread():
            return learn_trust(self.draws, self.cohort(None)[1], hazards, self.population.cores)

    def subjects(self, data: FunctionalData | None) -> FunctionalData:
        data = self.state.data if data is None else data
        if data is None:
            raise DataError(
                "This fit was saved with population_only=True and holds no subjects. "
                "Pass them as data=."
            )
        return require_data(data)

    def cohort(
        self, data: FunctionalData | None, everyone: bool = False
    ) -> tuple[FunctionalData, Cohort]:
        """With `everyone`, the result will need each subject's screening, which is then kept."""
        data, whole = self.subjects(data), self.whole
        if data is not self.state.data:
            cohort = whole._as_cohort(data)
        else:
            cohort = whole._screened_cohort if everyone else whole._own_cohort
        finished = cohort.length[~cohort.censored]
        warn_if_unseen(self.structure.axes, finished, "subjects' lengths")
        return data, cohort

    @cached_property
    def _own_cohort(self) -> Cohort:
        return self._as_cohort(self.subjects(None))

    @cached_property
    def _screened_cohort(self) -> Cohort:
        with working_with(Workers(self.population.cores)):
            return self._own_cohort.with_screening(self.structure)

    def _as_cohort(self, data: FunctionalData) -> Cohort:
        if (endings := self.structure.endings) is None:
            return Cohort.of(self.structure, data)
        ending = endings.code(data.subjects)
        cohort, censored = Cohort.of(self.structure, data, ending), np.flatnonzero(ending < 0)
        if not len(censored):
            return cohort
        with one_blas_thread():
            return cohort.with_futures(self.draws.thin(_WEIGHING_DRAWS), censored)

    def points(
        self, at: pd.DataFrame, data: FunctionalData, ends: np.ndarray
    ) -> finished_stays.Points:
        points = finished_stays.Points(
            *locate(_as_frame(at), data.subject_ids, self.structure.names, ends)
        )
        if not len(points) or not np.isfinite(points.time).all():
            raise DataError("`at` must have at least one row, and finite times.")
        return points

    def runner(self, client: Any = None) -> Runner:
        return Runner(self.draws, self.population.cores, client)

    def by_subject(
        self,
        job: Job,
        cohort: Cohort,
        tail: tuple[int, ...],
        lazy: bool = False,
        client: Any = None,
    ) -> Any:
        """Shaped (chain, draw, subject, *tail)."""
        if lazy:
            return self.runner().lazily(job, cohort, tail)
        return self.draws.by_chain(self.runner(client).by_subject(job, cohort, int(np.prod(tail))))

    def label_subjects(
        self, name: str, values: Any, data: FunctionalData, **axes: Any
    ) -> xr.DataArray:
        chain, draw = (np.arange(size) for size in self.draws.shape)
        result = labelled(name, values, chain=chain, draw=draw, subject=data.subject_ids, **axes)
        return self.population.stamp(
            result.assign_coords(domain_length=("subject", data.domain_length))
        )

    def label_points(self, values: np.ndarray, at: Any) -> xr.DataArray:
        return self.population.stamp(labelled_points(values, _as_frame(at)))


def per_cohort(
    result: Callable[[Cohorts, FunctionalData], _Result],
) -> Callable[[Cohorts, FunctionalData | None], _Result]:
    """A fit keeps this result for its own cohort, and for the last other one."""

    @wraps(result)
    def remembered(cohorts: Cohorts, data: FunctionalData | None) -> _Result:
        data = cohorts.subjects(data)
        key = result.__name__, data is cohorts.state.data
        known, found = cohorts.kept.get(key, (None, None))
        if known is None or not _same(known, data):
            found = result(cohorts, data)
            cohorts.kept[key] = data, found
        return found

    return remembered


def _same(one: FunctionalData, other: FunctionalData) -> bool:
    """Results are labelled with the ids, in which 1 is not 1.0."""
    return one is other or (one.subject_ids.dtype == other.subject_ids.dtype and one == other)


def _as_frame(at: Any) -> pd.DataFrame:
    if isinstance(at, pd.DataFrame):
        return at
    return pd.DataFrame(at.to_dict(as_series=False) if hasattr(at, "to_dicts") else at)
