"""A fit's results for stays that are still open: risks, forecasts and provisional scores."""

import warnings
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .._base.errors import ModelWarning
from .._base.labels import labelled
from .._base.threads import one_blas_thread
from .._components.length_range import warn_if_unseen
from .._data.container import FunctionalData
from .._model.endings import ONLY_KIND
from .._model.hazards import Cells
from .._subjects import open_stays
from .._subjects.cohort import Cohort
from .._subjects.trust import learn_trust
from .individuals import Individuals


class Forecasts(Individuals):
    @cached_property
    def trust(self) -> float:
        """How far an open stay's readings count in its risks and forecasts, from 0 to 1.

        It is the power of their likelihood that best foretold the ends of held-out stays. At 0
        every stay gets the base rate for its covariates. It is learned on first use, in seconds.
        """
        if self._state.trust is not None:
            return self._state.trust
        if self._whole is not self:
            return self._whole.trust
        hazards = self._draws.hazards or self._state.lengths.hazards
        with one_blas_thread():
            return learn_trust(self._draws, self._cohort(None)[1], hazards, self._cores)

    def risk(self, time: ArrayLike, data: FunctionalData) -> xr.DataArray:
        """For open stays, the chance of having ended in each way by each `time`.

        Over the endings, its mean and `still_in` sum to 1. Readings count only as far as they
        foretold the ends of the fitted stays, so ones that say nothing give back the base rate.
        `report.backtest` shows how good the risks are.

        Parameters
        ----------
        time : list of float
            Measured from the start, and not from the time reached.
        data : FunctionalData
            Open stays, whose windows end at the time reached, as `FunctionalData.cut` gives. They
            need the covariates. A column of endings is ignored.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, subject, ending, time). A fit with no ``ending`` has the one kind
            "end". The coordinate ``beyond_follow_up`` flags times that no fitted window reached.

        Warns
        -----
        ModelWarning
            For such times. The last hazards are taken to hold from there on.

        Examples
        --------
        >>> running = fit.data.select(subjects=fit.data.subject_ids[:10]).cut(60)
        >>> vd.bands(fit.risk([120, 240], running))["mean"].dims
        ('subject', 'ending', 'time')
        """
        data, cohort = self._open(data)
        times, kinds = self._followed(time), list(self.endings) or [ONLY_KIND]
        job = partial(open_stays.risks, outlook=self._outlook, time=times)
        values = self._by_subject(job, cohort, (len(kinds), len(times)))
        risk = self._label_subjects("risk", values, data, ending=kinds, time=times)
        return self._flag_times(risk.rename(domain_length="reached"))

    def cumulative_incidence(
        self, time: ArrayLike, *, covariates: Mapping[str, Any] | None = None
    ) -> xr.DataArray:
        """The chance that a stay, from its start and with no readings, ends in each way by `time`.

        Parameters
        ----------
        time : list of float
        covariates : mapping, optional
            A value for each covariate. By default the cohort's average.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, ending, time), flagged as `risk` is.
        """
        if (hazards := self._draws.hazards) is None:
            raise ValueError("This fit has no endings. Name their column in VDMFPCA(ending=).")
        times, row = self._followed(time), self._covariate_row(covariates)
        cells = Cells(hazards.edges, hazards.edges)
        chances = np.exp(hazards.log_chances(cells, row)).transpose(1, 2, 0)
        values = chances @ hazards.share_ended(cells, times, row).T
        return self._flag_times(self._label("risk", values, ending=list(self.endings), time=times))

    def forecast(
        self, at: pd.DataFrame, data: FunctionalData, noise: bool = False, *, client: Any = None
    ) -> xr.DataArray:
        """As `predict`, for subjects whose window is still open.

        Each window of `data` ends at the time reached so far (see `FunctionalData.cut`). The
        curves are mixed over every final length and ending. A forecast for time t is conditional
        on the stay lasting to t; `still_in` gives the chance of that.

        Parameters
        ----------
        at : pandas.DataFrame
            With the columns subject, variable and time, measured from the start of the window.
        data : FunctionalData
            Open stays, whose windows end at the time reached, as `FunctionalData.cut` gives.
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
        >>> running = fit.data.cut(60)
        >>> at = {"subject": running.subject_ids[:1], "variable": "SpO2", "time": 72}
        >>> band = vd.bands(fit.forecast(at, running))
        """
        data, cohort = self._open(data)
        points = self._points(at, data, np.full(len(cohort), np.inf))
        warn_if_unseen(
            self._structure.axes, np.maximum(points.time, self._structure.axes.typical), "times"
        )
        job = partial(open_stays.forecasts, outlook=self._outlook, noise=bool(noise))
        values = self._runner(client).by_point(job, cohort, points)
        return self._label_points(self._draws.by_chain(values), at)

    def remaining_stay(self, data: FunctionalData) -> xr.DataArray:
        """For open stays, the time from the time reached to the end, over (subject).

        Parameters
        ----------
        data : FunctionalData
            Open stays, whose windows end at the time reached, as `FunctionalData.cut` gives.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, subject).
        """
        data, cohort = self._open(data)
        values = self._by_subject(partial(open_stays.remaining, outlook=self._outlook), cohort, ())
        return self._label_subjects("remaining_stay", values, data).rename(domain_length="reached")

    def still_in(self, time: ArrayLike, data: FunctionalData) -> xr.DataArray:
        """For open stays, the chance of lasting beyond each `time`, over (subject, time).

        Times are measured from the start. The result is a probability, and has no draws.

        Parameters
        ----------
        time : list of float
        data : FunctionalData
            Open stays, whose windows end at the time reached, as `FunctionalData.cut` gives.

        Returns
        -------
        xarray.DataArray
            Over (subject, time).
        """
        data, cohort = self._open(data)
        times = self._times(time)
        job = partial(open_stays.still_in, outlook=self._outlook, time=times)
        values = self._runner().by_subject(job, cohort, 1)[0]
        return self._flag_times(labelled("still_in", values, subject=data.subject_ids, time=times))

    def provisional_scores(self, data: FunctionalData, standardize: bool = False) -> xr.DataArray:
        """For open stays, the scores of the stay once finished, over (subject, component).

        Parameters
        ----------
        data : FunctionalData
            Open stays, whose windows end at the time reached, as `FunctionalData.cut` gives.
        standardize : bool
            Divide by the score's SD at the subject's length.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, subject, component).
        """
        data, cohort = self._open(data)
        job = partial(
            open_stays.scores,
            outlook=self._outlook,
            components=self._components,
            standardize=bool(standardize),
        )
        values = self._by_subject(job, cohort, (self.n_components,))
        scores = self._label_subjects("score", values, data, component=None)
        return scores.rename(domain_length="reached")

    def _open(self, data: FunctionalData | None) -> tuple[FunctionalData, Cohort]:
        if data is None:
            raise TypeError("data must hold the open stays, such as the result of data.cut(time).")
        cohort, axes = Cohort.of(self._structure, data), self._structure.axes
        warn_if_unseen(axes, np.maximum(cohort.window, axes.typical), "subjects' lengths")
        return data, cohort

    @staticmethod
    def _times(time: ArrayLike) -> np.ndarray:
        times = np.atleast_1d(np.asarray(time, dtype=float))
        if times.ndim != 1 or not times.size or not np.all(np.isfinite(times) & (times >= 0)):
            raise ValueError(f"time must be numbers of at least 0, not {time!r}.")
        return times

    @property
    def _follow_up(self) -> float:
        endings, data = self._structure.endings, self._state.data
        if data is not None:
            return float(data.domain_length.max())
        return endings.follow_up if endings else self._structure.axes.longest

    def _followed(self, time: ArrayLike) -> np.ndarray:
        times = self._times(time)
        if (late := times[times > self._follow_up]).size:
            warnings.warn(
                f"The time {late[0]:g} is beyond all follow-up, which ended at about "
                f"{self.lengths.longest:g}. Risks there are extrapolated.",
                ModelWarning,
                stacklevel=3,
            )
        return times

    def _flag_times(self, result: xr.DataArray) -> xr.DataArray:
        return self._stamp(result.assign_coords(beyond_follow_up=result.time > self._follow_up))

    @property
    def _outlook(self) -> open_stays.Outlook:
        state = self._state
        return open_stays.Outlook(state.lengths, None if state.from_format_1 else self.trust)
