"""The cohorts that a fit is asked about. All subjects, its own or new ones, pass through here."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, wraps
from typing import Any, TypeVar

import joblib
import numpy as np
import pandas as pd
import xarray as xr

from .._base.errors import DataError
from .._base.labels import labelled, labelled_points, locate, require_room, sample_axes
from .._base.parallel import Workers, working_with
from .._base.threads import one_blas_thread
from .._base.wording import seconds_in
from .._components.draws import Draws
from .._components.eigen import Components
from .._components.length_range import unseen
from .._components.population import Population
from .._components.state import State
from .._data.clusters import entry_times
from .._data.container import FunctionalData, in_units, require_data
from .._data.fittable import require_settled
from .._model.endings import CENSORED
from .._model.hazards import Hazards
from .._subjects import newcomers
from .._subjects.cohort import Cohort
from .._subjects.finished_stays import Points
from .._subjects.open_stays import Outlook
from .._subjects.runner import Job, Runner
from .._subjects.shifts import Shifts, shifts
from .._subjects.trust import learn_trust

_Result = TypeVar("_Result")
_WEIGHING_DRAWS = 8  # behind a censored subject's futures
_HAZARD_STREAM = 22


class Cohorts:
    def __init__(self, population: Population, whole: "Cohorts | None" = None) -> None:
        """`whole` is what this was thinned or rotated from. What they share is computed there."""
        self.population, self._whole = population, whole
        self.state, self.draws = population.state, population.draws
        self.structure = population.structure
        self.columns, own = self.state.settings.columns, self.state.data
        self._as_fitted = None if own is None or whole else own.subjects.filter(self.columns)
        self.kept: dict[Any, Any] = {}  # see `per_cohort`

    @property
    def whole(self) -> "Cohorts":
        return self._whole or self

    def variant(self, state: State, n_rotated: int) -> "Cohorts":
        own = self.population
        return Cohorts(Population(state, own.cores, n_rotated, own.decompositions), self.whole)

    def showing(self, components: Components) -> "Cohorts":
        other = self.variant(self.state, 0)
        other.population.components = components
        return other

    def thin(self, n_draws: int) -> "Cohorts":
        kept = self.draws.kept_by_thinning(n_draws)
        statistics = {name: values[:, kept] for name, values in self.state.statistics.items()}
        state = replace(self.state, draws=self.draws.thin(n_draws), statistics=statistics)
        return self.variant(state, self.population.n_rotated)

    @cached_property
    def trust(self) -> float:
        if self.state.trust is not None:
            return self.state.trust
        if self._whole:
            return self._whole.trust
        with one_blas_thread():
            hazards = self._hazards(self.draws)
            data, cohort = self.cohort(None)
            entry = entry_times(data, self.state.settings.entry)
            return learn_trust(self.runner(), cohort, hazards, entry)

    def _hazards(self, draws: Draws) -> Hazards:
        return draws.hazards or self.state.lengths.hazards(self.state.lengths.mass[None])

    @cached_property
    def outlook(self) -> Outlook:
        """With no endings, the lengths' distribution is drawn by the Bayesian bootstrap."""
        if self.draws.hazards:
            return Outlook(self.draws.hazards, self.trust)
        lengths, rng = self.state.lengths, np.random.default_rng([self.draws.seed, _HAZARD_STREAM])
        mass = rng.dirichlet(self.state.about.n_subjects * lengths.mass, self.draws.size)
        return Outlook(lengths.hazards(mass), self.trust)

    def conform(self, data: FunctionalData | None = None) -> FunctionalData:
        """New subjects in the fit's units, once they are found to be like the fitted ones.

        Every method that takes `data` does this first. Variables and times are converted where
        both units are known. Times in results, and in other arguments, are in the fit's unit.

        Parameters
        ----------
        data : FunctionalData, optional
            The default is the training cohort.

        Returns
        -------
        FunctionalData

        Raises
        ------
        DataError
            If the data have doubts that would change a result. Or if they have a unit that cannot
            be converted, or values, covariates or times beyond belief, unless they were read with
            ``accept=["unlike_fit"]``.
        """
        if (data := self.state.data if data is None else require_data(data)) is None:
            raise DataError(
                "This fit was saved with population_only=True and holds no subjects. "
                "Pass them as data=."
            )
        if data is self.state.data and self.were_fitted(data):
            return data
        require_settled(data, self.columns)
        about = self.state.about
        data = in_units(data, about.units, about.time_unit, self.state.settings.entry)
        if (found := newcomers.differences(self.state, data)) and not self.were_fitted(data):
            raise newcomers.refusal(found)
        return data

    def were_fitted(self, data: FunctionalData) -> bool:
        """Whether they are among the fit's own, however unusual, with nothing changed since."""
        own, table, ids = self.state.data, self.whole._as_fitted, data.subject_ids
        if own is None or table is None:
            return False
        if data is own:
            return table.equals(data.subjects.filter(self.columns))
        return (
            ids.isin(own.subject_ids).all()
            and table.loc[ids].equals(data.subjects.filter(self.columns))
            and _among(data.to_frame(), own.select(subjects=ids).to_frame()) == 1
        )

    def ending_codes(self, data: FunctionalData | None = None) -> np.ndarray:
        """Each subject's ending, as its position in `endings`, or -1 if it is open or censored.

        Parameters
        ----------
        data : FunctionalData, optional
            New subjects. The default is the training cohort.

        Returns
        -------
        numpy.ndarray
            By subject. In a fit with no endings, every finished stay has 0.
        """
        return self.codes(self.conform(data))

    def codes(self, data: FunctionalData) -> np.ndarray:
        """The `ending_codes` of data that conform already."""
        endings = self.structure.endings
        return endings.codes(data) if endings else np.where(data.is_open, CENSORED, 0)

    def opened(self, data: FunctionalData | None) -> FunctionalData:
        """As `conform`, with the stays that the fit's ending calls censored marked as open too."""
        data = self.conform(data)
        return replace(data, is_open=self.codes(data) < 0)

    def cohort(
        self, data: FunctionalData | None, everyone: bool = False
    ) -> tuple[FunctionalData, Cohort]:
        """With `everyone`, the result will need each subject's screening, which is then kept."""
        data = self.conform(data)
        return data, (_screened if everyone else _reduced)(self.whole, data)

    def open_cohort(self, data: FunctionalData | None) -> tuple[FunctionalData, Cohort]:
        """Every window is taken for the time reached so far."""
        if data is None:
            raise TypeError("data must hold the open stays, such as the result of data.cut(time).")
        data = self.conform(data)
        data = replace(data, is_open=np.ones(data.n_subjects, dtype=bool))
        return data, Cohort.of(self.structure, data)

    def with_futures(self, cohort: Cohort, censored: np.ndarray, power: float = 1.0) -> Cohort:
        few = self.whole.draws.thin(_WEIGHING_DRAWS)
        with one_blas_thread():
            return cohort.with_futures(few, self._hazards(few), np.flatnonzero(censored), power)

    def require_one_unit(self, time: Any, data: FunctionalData | None, *span: Any) -> None:
        """Refuse bare numbers that would lie within the `span` in the unit of `data` too."""
        theirs, ours = data.time_unit if data else "", self.state.about.time_unit
        if (own := seconds_in(theirs)) and (fitted := seconds_in(ours)) and own != fitted:
            numbers = np.asarray(time).dtype.kind in "iuf"
            if numbers and np.all(
                (span[0] <= (x := np.multiply(time, own / fitted))) & (x <= span[1])
            ):
                raise DataError(
                    f"The data's times are in {theirs} and the fit's in {ours}, so those asked for "
                    "could be in either. Give them as durations, as from pd.to_timedelta; or give "
                    f"them in {ours}, with data=fit.conform(data)."
                )

    def points(self, at: Any, given: FunctionalData | None, cohort: Cohort | None) -> Points:
        """Rows within the windows of a `cohort`, or with None at any time."""
        at, data = as_frame(at), self.conform(given)
        ends = cohort.window if cohort else np.full(data.n_subjects, np.inf)
        unit = self.state.about.time_unit
        points = Points(*locate(at, data.subject_ids, self.structure.names, ends, unit))
        if not len(at) or not np.isfinite(points.time).all():
            raise DataError("`at` must have at least one row, and finite times.")
        most = ends[points.subject] if cohort else self.population.span[1]
        self.require_one_unit(at["time"], given, 0.0, most)
        if cohort and at["time"].dtype.kind in "iuf" and data._start[points.subject].any():
            _require_window_clock(at, data, points.subject)
        return points

    def runner(self, client: Any = None, n_draws: int | None = None) -> Runner:
        return Runner(self.draws.thin(n_draws or self.draws.size), self.population.cores, client)

    def shifts(self, cohort: Cohort, draws: Draws | None = None) -> Shifts:
        """What each subject's readings say, in these `draws` or else at the posterior mean."""
        runner = Runner(draws or self.centre, self.population.cores)
        size = self.structure.n_variables * self.structure.n_basis
        require_room(runner.draws.size, len(cohort), size, 2 * size)
        return Shifts.unpack(runner.by_subject(shifts, cohort, 2 * size**2))

    @cached_property
    def centre(self) -> Draws:
        """The posterior mean, as one draw."""
        draws = self.whole.draws
        both = draws.coefficients, draws.log_scale
        coefficients, log_scale = (x.mean(axis=(0, 1), keepdims=True) for x in both)
        return replace(draws, coefficients=coefficients, log_scale=log_scale, hazards=None)

    def by_subject(
        self, job: Job, cohort: Cohort, *tail: int, lazy: bool = False, client: Any = None
    ) -> Any:
        """Shaped (chain, draw, subject, *tail)."""
        if lazy:
            return self.runner().lazily(job, cohort, tail)
        require_room(self.draws.size, len(cohort), *tail)
        return self.draws.by_chain(self.runner(client).by_subject(job, cohort, int(np.prod(tail))))

    def flags(self, data: FunctionalData) -> dict[str, np.ndarray]:
        censored, span = self.codes(data) < 0, self.population.span
        least = np.where(censored, np.maximum(data.domain_length, span[0]), data.domain_length)
        return {"censored": censored, "extrapolated": unseen(least, span)}

    def label(self, name: str, values: Any, data: FunctionalData, **axes: Any) -> xr.DataArray:
        """`values` starts with (chain, draw, subject), or with (subject)."""
        sample = sample_axes(values.shape[: values.ndim - len(axes) - 1])
        result = labelled(name, values, **sample, subject=data.subject_ids, **axes)
        about = {"domain_length": data.domain_length, **self.flags(data)}
        coords = {key: ("subject", one) for key, one in about.items()}
        return self.population.stamp(result.assign_coords(coords))

    def label_points(self, values: np.ndarray, at: Any) -> xr.DataArray:
        return self.population.stamp(labelled_points(values, as_frame(at)))


def per_cohort(
    result: Callable[[Cohorts, FunctionalData], _Result],
) -> Callable[[Cohorts, FunctionalData], _Result]:
    """A fit keeps this result for its own cohort, and for the last other one. A user may change a
    subjects table in place, so a cohort is known by its contents."""

    @wraps(result)
    def remembered(cohorts: Cohorts, data: FunctionalData) -> _Result:
        own, r = data is cohorts.state.data, data._readings
        parts = data.subjects.filter(cohorts.columns), data.is_open, data.variables
        readings = () if own else (r.subject, r.variable, r.time, r.value, r.limit, r.domain_length)
        key, contents = (result.__name__, own), joblib.hash((parts, readings))
        known, found = cohorts.kept.get(key, (None, None))
        if known != contents:
            found = result(cohorts, data)
            cohorts.kept[key] = contents, found
        return found

    return remembered


@per_cohort
def _reduced(cohorts: Cohorts, data: FunctionalData) -> Cohort:
    ending = cohorts.codes(data)
    cohort = Cohort.of(cohorts.structure, data, ending)
    return cohorts.with_futures(cohort, ending < 0) if (ending < 0).any() else cohort


@per_cohort
def _screened(cohorts: Cohorts, data: FunctionalData) -> Cohort:
    with working_with(Workers(cohorts.population.cores)):
        return _reduced(cohorts, data).with_screening(cohorts.structure)


def _among(rows: pd.DataFrame, table: pd.DataFrame) -> float:
    """The share of `rows` that are in the `table` of readings, by the columns that both have."""
    both = [name for name in ("subject", "variable", "time", "value") if name in rows]
    ours, theirs = (pd.MultiIndex.from_frame(one[both].round(6)) for one in (rows, table))
    return float(ours.isin(theirs).mean())


def _require_window_clock(at: pd.DataFrame, data: FunctionalData, subject: np.ndarray) -> None:
    """Rows of the table that was read have its own times, which may not count from the window's
    start. They give themselves away by falling on the readings once they are shifted."""
    start, read = data._start[subject], data.select(subjects=at["subject"].unique()).to_frame()
    as_given, shifted = _among(at, read), _among(at.assign(time=at["time"] - start), read)
    # On a regular grid, times alone fit both clocks.
    either = "value" not in at and np.median(abs(start) / data.domain_length[subject]) > 0.05
    if shifted > 0.9 and (shifted > as_given or either):
        raise DataError(
            "The times of `at` seem to be on the table's own clock, on which a window starts at "
            f"{start[np.argmax(abs(start))]:g}. Results count time from the start of each window. "
            "Take the rows from data.to_frame(), with their values; or subtract each window's "
            "start. Times that are durations, as from pd.to_timedelta, are taken as they are."
        )


def as_frame(at: Any) -> pd.DataFrame:
    if isinstance(at, pd.DataFrame):
        return at
    return pd.DataFrame(at.to_dict(as_series=False) if hasattr(at, "to_dicts") else at)
