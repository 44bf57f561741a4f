"""A fit's results for stays that are still open: risks, forecasts and provisional scores."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .._base.errors import ModelWarning
from .._base.labels import labelled
from .._components.length_range import warn_if_unseen
from .._data.container import FunctionalData
from .._model.endings import ONLY_KIND
from .._model.hazards import Cells
from .._subjects import open_stays
from .._subjects.cohort import Cohort
from .cohorts import Cohorts


def risk(cohorts: Cohorts, time: ArrayLike, data: FunctionalData) -> xr.DataArray:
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
    data, cohort = _open(cohorts, data)
    times, kinds = _followed(cohorts, time), _kinds(cohorts)
    job = partial(open_stays.risks, outlook=_outlook(cohorts), time=times)
    values = cohorts.by_subject(job, cohort, (len(kinds), len(times)))
    risk = cohorts.label_subjects("risk", values, data, ending=kinds, time=times)
    return _flag_times(cohorts, risk.rename(domain_length="reached"))


def cumulative_incidence(
    cohorts: Cohorts, time: ArrayLike, *, covariates: Mapping[str, Any] | None = None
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
    if (hazards := cohorts.draws.hazards) is None:
        raise ValueError("This fit has no endings. Name their column in VDMFPCA(ending=).")
    times, row = _followed(cohorts, time), cohorts.population.covariate_row(covariates)
    cells = Cells(hazards.edges, hazards.edges)
    chances = np.exp(hazards.log_chances(cells, row)).transpose(1, 2, 0)
    values = chances @ hazards.share_ended(cells, times, row).T
    return _flag_times(
        cohorts, cohorts.population.label("risk", values, ending=_kinds(cohorts), time=times)
    )


def forecast(
    cohorts: Cohorts,
    at: pd.DataFrame,
    data: FunctionalData,
    noise: bool = False,
    *,
    client: Any = None,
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
    data, cohort = _open(cohorts, data)
    points = cohorts.points(at, data, np.full(len(cohort), np.inf))
    warn_if_unseen(
        cohorts.structure.axes, np.maximum(points.time, cohorts.structure.axes.typical), "times"
    )
    job = partial(open_stays.forecasts, outlook=_outlook(cohorts), noise=bool(noise))
    values = cohorts.runner(client).by_point(job, cohort, points)
    return cohorts.label_points(cohorts.draws.by_chain(values), at)


def remaining_stay(cohorts: Cohorts, data: FunctionalData) -> xr.DataArray:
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
    data, cohort = _open(cohorts, data)
    values = cohorts.by_subject(
        partial(open_stays.remaining, outlook=_outlook(cohorts)), cohort, ()
    )
    return cohorts.label_subjects("remaining_stay", values, data).rename(domain_length="reached")


def still_in(cohorts: Cohorts, time: ArrayLike, data: FunctionalData) -> xr.DataArray:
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
    data, cohort = _open(cohorts, data)
    times = _times(time)
    job = partial(open_stays.still_in, outlook=_outlook(cohorts), time=times)
    values = cohorts.runner().by_subject(job, cohort, 1)[0]
    return _flag_times(cohorts, labelled("still_in", values, subject=data.subject_ids, time=times))


def provisional_scores(
    cohorts: Cohorts, data: FunctionalData, standardize: bool = False
) -> xr.DataArray:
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
    data, cohort = _open(cohorts, data)
    job = partial(
        open_stays.scores,
        outlook=_outlook(cohorts),
        components=cohorts.population.components,
        standardize=bool(standardize),
    )
    values = cohorts.by_subject(job, cohort, (cohorts.population.components.count,))
    scores = cohorts.label_subjects("score", values, data, component=None)
    return scores.rename(domain_length="reached")


def _open(cohorts: Cohorts, data: FunctionalData | None) -> tuple[FunctionalData, Cohort]:
    if data is None:
        raise TypeError("data must hold the open stays, such as the result of data.cut(time).")
    cohort, axes = Cohort.of(cohorts.structure, data), cohorts.structure.axes
    warn_if_unseen(axes, np.maximum(cohort.window, axes.typical), "subjects' lengths")
    return data, cohort


def _times(time: ArrayLike) -> np.ndarray:
    times = np.atleast_1d(np.asarray(time, dtype=float))
    if times.ndim != 1 or not times.size or not np.all(np.isfinite(times) & (times >= 0)):
        raise ValueError(f"time must be numbers of at least 0, not {time!r}.")
    return times


def _follow_up(cohorts: Cohorts) -> float:
    endings, data = cohorts.structure.endings, cohorts.state.data
    if data is not None:
        return float(data.domain_length.max())
    return endings.follow_up if endings else cohorts.structure.axes.longest


def _followed(cohorts: Cohorts, time: ArrayLike) -> np.ndarray:
    times = _times(time)
    if (late := times[times > _follow_up(cohorts)]).size:
        warnings.warn(
            f"The time {late[0]:g} is beyond all follow-up, which ended at about "
            f"{cohorts.population.lengths.longest:g}. Risks there are extrapolated.",
            ModelWarning,
            stacklevel=3,
        )
    return times


def _flag_times(cohorts: Cohorts, result: xr.DataArray) -> xr.DataArray:
    return cohorts.population.stamp(
        result.assign_coords(beyond_follow_up=result.time > _follow_up(cohorts))
    )


def _outlook(cohorts: Cohorts) -> open_stays.Outlook:
    state = cohorts.state
    return open_stays.Outlook(state.lengths, None if state.from_format_1 else cohorts.trust)


def _kinds(cohorts: Cohorts) -> list[Any]:
    return list(cohorts.structure.endings.kinds) if cohorts.structure.endings else [ONLY_KIND]
