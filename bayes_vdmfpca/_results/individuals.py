"""A fit's results for subjects, old or new: scores, curves and predictions."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from .._base.errors import DataError
from .._base.labels import as_positions, labelled, labelled_points, locate
from .._base.parallel import Workers, working_with
from .._base.settings import whole_number
from .._base.threads import one_blas_thread
from .._components.eigen import Components
from .._components.length_range import warn_if_unseen
from .._components.population import Population
from .._data.container import FunctionalData, require_data
from .._subjects import finished_stays
from .._subjects.cohort import Cohort
from .._subjects.replicates import replicate
from .._subjects.runner import Job, Runner

_HIDDEN_SHARE, _MOST_HIDDEN = 0.15, 1500  # of a variable's readings
_WEIGHING_DRAWS = 8  # behind a censored subject's futures


def _as_frame(at: Any) -> pd.DataFrame:
    if isinstance(at, pd.DataFrame):
        return at
    return pd.DataFrame(at.to_dict(as_series=False) if hasattr(at, "to_dicts") else at)


class Individuals(Population):
    def scores(
        self,
        data: FunctionalData | None = None,
        standardize: bool = False,
        *,
        lazy: bool = False,
        client: Any = None,
    ) -> xr.DataArray:
        """Scores, over (subject, component).

        A censored subject's are those of its whole stay, over the lengths and endings that it may
        have had. The coordinate ``censored`` flags it, and its ``domain_length`` is its window's.

        Parameters
        ----------
        data : FunctionalData, optional
            New subjects. The default is the training cohort.
        standardize : bool
            Divide by the score's SD at the subject's length. Raw scores grow like √T, so compare
            subjects on these.
        lazy : bool
            Return a Dask array, chunked along the subjects, and compute nothing yet.
        client : dask.distributed.Client, optional
            Compute on its workers.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, subject, component).

        Examples
        --------
        >>> scores = fit.scores(standardize=True)
        >>> scores.dims
        ('chain', 'draw', 'subject', 'component')
        """
        return self._scores(self._components, data, lazy, client)[bool(standardize)]

    def reconstruct(
        self,
        data: FunctionalData | None = None,
        position: ArrayLike | None = None,
        n_components: int | None = None,
        *,
        lazy: bool = False,
        client: Any = None,
    ) -> xr.DataArray:
        """True curves, over (subject, variable, position).

        `n_components` keeps the mean and that many components; None keeps the whole curve.
        For a large cohort, see `curve_bands`.

        Parameters
        ----------
        data : FunctionalData, optional
            New subjects. The default is the training cohort.
        position : list of float, optional
            Fractions of the window. By default an even grid.
        n_components : int, optional
        lazy : bool
            Return a Dask array, chunked along the subjects, and compute nothing yet.
        client : dask.distributed.Client, optional
            Compute on its workers.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, subject, variable, position).

        Examples
        --------
        >>> curves = fit.reconstruct(fit.data.select(subjects=fit.data.subject_ids[:3]))
        """
        data, cohort = self._cohort(data)
        fractions = as_positions(position)
        tail = (len(self.variables), len(fractions))
        values = self._by_subject(
            self._curve_job(fractions, n_components), cohort, tail, lazy, client
        )
        curves = self._label_subjects(
            "curve", values, data, variable=self.variables, position=fractions
        )
        return curves.assign_coords(
            time=(("subject", "position"), np.outer(cohort.window, fractions))
        )

    def predict(
        self,
        at: pd.DataFrame,
        data: FunctionalData | None = None,
        noise: bool = False,
        *,
        client: Any = None,
    ) -> xr.DataArray:
        """True curves at the rows of `at`, over (point), or with `noise` new readings there.

        Parameters
        ----------
        at : pandas.DataFrame
            With the columns subject, variable and time, measured from the start of the window.
        data : FunctionalData, optional
            New subjects. The default is the training cohort.
        noise : bool
            Give new readings, in place of the true curves.
        client : dask.distributed.Client, optional
            Compute on its workers.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, point).

        Examples
        --------
        >>> band = vd.bands(fit.predict(fit.data.to_frame().head(3), noise=True))
        """
        data, cohort = self._cohort(data)
        job = partial(finished_stays.predictions, noise=bool(noise))
        values = self._runner(client).by_point(job, cohort, self._points(at, data, cohort.window))
        return self._label_points(self._draws.by_chain(values), at)

    def predict_mean(self, at: pd.DataFrame, data: FunctionalData | None = None) -> xr.DataArray:
        """The posterior mean of `predict`, with far less Monte Carlo error, and no draws.

        For a transformed variable it is the mean transformed back.

        Parameters
        ----------
        at : pandas.DataFrame
            With the columns subject, variable and time, measured from the start of the window.
        data : FunctionalData, optional
            New subjects. The default is the training cohort.

        Returns
        -------
        xarray.DataArray
            Over (point).
        """
        data, cohort = self._cohort(data)
        points = self._points(at, data, cohort.window)
        return self._label_points(
            self._runner().by_point(finished_stays.expectations, cohort, points)[0], at
        )

    def ending_codes(self, data: FunctionalData | None = None) -> np.ndarray:
        """Each subject's ending, as its position in `endings`, or -1 if it is censored.

        Parameters
        ----------
        data : FunctionalData, optional
            New subjects. The default is the training cohort.

        Returns
        -------
        numpy.ndarray
            By subject. All are 0 for a fit with no endings.
        """
        data, endings = self._subjects(data), self._structure.endings
        return endings.code(data.subjects) if endings else np.zeros(data.n_subjects, dtype=int)

    def log_likelihood(self, data: FunctionalData | None = None) -> xr.DataArray:
        """The log density of each subject's readings, with its curves integrated out.

        Parameters
        ----------
        data : FunctionalData, optional
            New subjects. The default is the training cohort.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, subject).
        """
        data, cohort = self._cohort(data)
        values = self._by_subject(finished_stays.log_likelihood, cohort, ())
        return self._label_subjects("log_likelihood", values, data)

    def simulate_readings(self, data: FunctionalData | None = None) -> xr.DataArray:
        """Readings of new subjects with the same lengths, covariates and times of readings.

        Parameters
        ----------
        data : FunctionalData, optional
            Whose schedules to use. The default is the training cohort.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, point), with a point for each row of ``data.to_frame()``.
        """
        data, cohort = self._cohort(data)
        series, values = cohort.series, np.empty((self._draws.size, data.n_readings))
        rng = np.random.default_rng(self._draws.seed)
        for j, own in enumerate(replicate(self._draws, cohort, rng)):
            values[:, series.row[series.variable == j]] = own
        return self._label_points(self._draws.by_chain(values), data.to_frame())

    def residuals(self, data: FunctionalData | None = None) -> pd.DataFrame:
        """Residuals of readings that are hidden, and then predicted from the subject's others.

        Of each variable's readings, a random 15% are hidden, and at most 1,500. The population's
        parameters are not refitted.

        Parameters
        ----------
        data : FunctionalData, optional
            New subjects, for a check that is wholly out of sample.

        Returns
        -------
        pandas.DataFrame
            A row for each hidden reading, with its ``position`` in the window and its ``residual``:
            the normal score of its rank among its predictive draws. If the model is right, those
            are standard normal.
        """
        data, rng = self._subjects(data), np.random.default_rng(self._draws.seed)
        frame, hide = data.to_frame(), np.zeros(data.n_readings, dtype=bool)
        for rows in frame.groupby("variable").indices.values():
            count = min(int(np.ceil(_HIDDEN_SHARE * len(rows))), _MOST_HIDDEN)
            hide[rng.choice(rows, count, replace=False)] = True
        if hide.all():
            raise DataError("There are too few readings to hide some and predict them from others.")
        sieve, hidden = data._sieve(), frame[hide]
        sieve.drop_readings(hide, "check", "hidden")
        rest = data._remainder(sieve, data.domain_length, data.subjects)
        draws = self.predict(hidden, rest, noise=True).to_numpy().reshape(-1, len(hidden))
        rank = np.sum(draws < hidden["value"].to_numpy(), axis=0) + rng.random(len(hidden))
        return hidden.assign(
            position=hidden["time"] / data.domain_length[data._readings.subject[hide]],
            residual=special.ndtri(rank / (len(draws) + 1)),
        )

    def _subjects(self, data: FunctionalData | None) -> FunctionalData:
        data = self._state.data if data is None else data
        if data is None:
            raise DataError(
                "This fit was saved with population_only=True and holds no subjects. "
                "Pass them as data=."
            )
        return require_data(data)

    def _cohort(
        self, data: FunctionalData | None, everyone: bool = False
    ) -> tuple[FunctionalData, Cohort]:
        """With `everyone`, the result will need each subject's screening, which is then kept."""
        data, whole = self._subjects(data), self._whole
        if data is not self._state.data:
            cohort = whole._as_cohort(data)
        else:
            cohort = whole._screened_cohort if everyone else whole._own_cohort
        finished = cohort.length[~cohort.censored]
        warn_if_unseen(self._structure.axes, finished, "subjects' lengths")
        return data, cohort

    @cached_property
    def _own_cohort(self) -> Cohort:
        return self._as_cohort(self._subjects(None))

    @cached_property
    def _screened_cohort(self) -> Cohort:
        with working_with(Workers(self._cores)):
            return self._own_cohort.with_screening(self._structure)

    def _as_cohort(self, data: FunctionalData) -> Cohort:
        if (endings := self._structure.endings) is None:
            return Cohort.of(self._structure, data)
        ending = endings.code(data.subjects)
        cohort, censored = Cohort.of(self._structure, data, ending), np.flatnonzero(ending < 0)
        if not len(censored):
            return cohort
        with one_blas_thread():
            return cohort.with_futures(self._draws.thin(_WEIGHING_DRAWS), censored)

    def _points(
        self, at: pd.DataFrame, data: FunctionalData, ends: np.ndarray
    ) -> finished_stays.Points:
        points = finished_stays.Points(
            *locate(_as_frame(at), data.subject_ids, self.variables, ends)
        )
        if not len(points) or not np.isfinite(points.time).all():
            raise DataError("`at` must have at least one row, and finite times.")
        return points

    def _runner(self, client: Any = None) -> Runner:
        return Runner(self._draws, self._cores, client)

    def _by_subject(
        self,
        job: Job,
        cohort: Cohort,
        tail: tuple[int, ...],
        lazy: bool = False,
        client: Any = None,
    ) -> Any:
        """Shaped (chain, draw, subject, *tail)."""
        if lazy:
            return self._runner().lazily(job, cohort, tail)
        return self._draws.by_chain(
            self._runner(client).by_subject(job, cohort, int(np.prod(tail)))
        )

    def _curve_job(self, position: np.ndarray, n_components: int | None) -> Job:
        components = None
        if n_components is not None:
            most = len(self.variables) * self._structure.n_basis
            n_components = whole_number("n_components", n_components, 0, most)
            components = replace(self._components, count=max(n_components, self.n_components))
        return partial(
            finished_stays.curves, position=position, components=components, count=n_components
        )

    def _scores(
        self,
        components: Components,
        data: FunctionalData | None,
        lazy: bool = False,
        client: Any = None,
    ) -> tuple[xr.DataArray, xr.DataArray]:
        """Raw and standardised."""
        data, cohort = self._cohort(data, everyone=not lazy and client is None)
        job = partial(finished_stays.scores, components=components)
        values = self._by_subject(job, cohort, (components.count, 3), lazy, client)
        flags: dict[str, Any] = {
            "separated": (("subject", "component"), values[0, 0, ..., 2] == 1),
            "order_changes": ("component", components.order_changes),
        }
        if self._structure.endings:
            flags["censored"] = "subject", cohort.censored
        raw, standardized = (
            self._label_subjects("score", values[..., i].copy(), data, component=None)
            for i in (0, 1)
        )
        return raw.assign_coords(flags), standardized.assign_coords(flags)

    def _label_subjects(
        self, name: str, values: Any, data: FunctionalData, **axes: Any
    ) -> xr.DataArray:
        chain, draw = (np.arange(size) for size in self._draws.shape)
        result = labelled(name, values, chain=chain, draw=draw, subject=data.subject_ids, **axes)
        return self._stamp(result.assign_coords(domain_length=("subject", data.domain_length)))

    def _label_points(self, values: np.ndarray, at: Any) -> xr.DataArray:
        return self._stamp(labelled_points(values, _as_frame(at)))
