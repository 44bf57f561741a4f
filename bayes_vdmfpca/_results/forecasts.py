"""A fit's results for stays that are still open: risks, forecasts and provisional scores."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .._base.errors import DataError, ModelWarning
from .._base.labels import as_times, require_room
from .._data.clusters import entry_times
from .._data.container import FunctionalData
from .._model.endings import ONLY_KIND
from .._model.hazards import Cells
from .._subjects import finished_stays, open_stays
from .cohorts import Cohorts

_UNSEEN_START = 0.1  # of the time asked for


def risk(cohorts: Cohorts, time: ArrayLike, data: FunctionalData) -> xr.DataArray:
    """For open stays, the chance of having ended in each way by each `time`.

    Over the endings, its mean and `still_in` sum to 1. Readings count only as far as they
    foretold the ends of the fitted stays, so ones that say nothing give back the base rate.
    `report.backtest` shows how good the risks are.

    Parameters
    ----------
    time : list of float
        Numbers in the fit's unit of time, or durations. They are measured from the start, and not
        from the time reached.
    data : FunctionalData
        Open stays, whose windows end at the time reached, as `FunctionalData.cut` gives. They
        need the covariates. A column of endings is ignored.

    Returns
    -------
    xarray.DataArray
        Over (chain, draw, subject, ending, time). A fit with no ``ending`` has the one kind
        "end". The coordinate ``beyond_follow_up`` flags times that no fitted window reached,
        and ``passed`` those that a stay has reached already, by which its risk is 0.

    Raises
    ------
    DataError
        If a time has passed already for every stay.

    Warns
    -----
    ModelWarning
        For times beyond follow-up. The last hazards are taken to hold from there on.

    Examples
    --------
    >>> running = fit.data.select(subjects=fit.data.subject_ids[:10]).cut(60)
    >>> vd.bands(fit.risk([120, 240], running))["mean"].dims
    ('subject', 'ending', 'time')
    """
    (data, cohort), kinds = cohorts.open_cohort(given := data), _kinds(cohorts)
    times = _times(cohorts, time, given, cohort.window.min())
    job = partial(open_stays.risks, outlook=cohorts.outlook, time=times)
    values = cohorts.by_subject(job, cohort, len(kinds), len(times))
    return _flagged(cohorts, _label(cohorts, "risk", values, data, ending=kinds, time=times))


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

    Warns
    -----
    ModelWarning
        If no subject was under observation near the start, where the hazards are extrapolated.
    """
    if (hazards := cohorts.draws.hazards) is None:
        raise ValueError("This fit has no endings. Name their column in VDMFPCA(ending=).")
    times, row = _times(cohorts, time), cohorts.population.covariate_row(covariates)
    _warn_of_unseen_start(cohorts, times)
    cells = Cells(hazards.edges, hazards.edges)
    require_room(cohorts.draws.size, len(times), len(cells.start))
    chances = np.exp(hazards.log_chances(cells, row)).transpose(1, 2, 0)
    values = chances @ hazards.share_ended(cells, times, row).T
    result = cohorts.population.label("risk", values, ending=_kinds(cohorts), time=times)
    return _flagged(cohorts, result)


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
    cohort, points = cohorts.open_cohort(data)[1], cohorts.points(at, data, None)
    job = partial(open_stays.forecasts, outlook=cohorts.outlook, noise=bool(noise))
    values = cohorts.draws.by_chain(cohorts.runner(client).by_point(job, cohort, points))
    late = _beyond_follow_up(cohorts, points.time, stacklevel=4)
    return cohorts.label_points(values, at).assign_coords(beyond_follow_up=("point", late))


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
    data, cohort = cohorts.open_cohort(data)
    values = cohorts.by_subject(partial(open_stays.remaining, outlook=cohorts.outlook), cohort)
    return _label(cohorts, "remaining_stay", values, data)


def still_in(cohorts: Cohorts, time: ArrayLike, data: FunctionalData) -> xr.DataArray:
    """For open stays, the chance of lasting beyond each `time`, over (subject, time).

    Times are measured from the start. The result is a probability, and has no draws. It is flagged
    as `risk` is.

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
    data, cohort = cohorts.open_cohort(given := data)
    times = _times(cohorts, time, given, cohort.window.min())
    job = partial(open_stays.still_in, outlook=cohorts.outlook, time=times)
    values = cohorts.runner().by_subject(job, cohort, 1)[0]
    return _flagged(cohorts, _label(cohorts, "still_in", values, data, time=times))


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
    (data, cohort), components = cohorts.open_cohort(data), cohorts.population.components
    cohort = cohorts.with_futures(cohort, data.is_open, cohorts.trust)
    job = partial(finished_stays.scores, components=components)
    values = cohorts.by_subject(job, cohort, components.count, 3)[..., int(bool(standardize))]
    return _label(cohorts, "score", values, data, component=None)


def _times(
    cohorts: Cohorts, time: ArrayLike, data: FunctionalData | None = None, reached: float = -1.0
) -> np.ndarray:
    """`reached` is the earliest time that a stay of `data` has reached."""
    times = as_times(time, cohorts.state.about.time_unit)
    if times.ndim != 1 or not times.size or not np.all(np.isfinite(times) & (times >= 0)):
        raise ValueError(f"time must be numbers of at least 0, not {time!r}.")
    cohorts.require_one_unit(time, data, reached, cohorts.population.span[1])
    if times.min() < reached or times.max() == reached:
        raise DataError(
            f"The time {times.min():g} has passed already for every stay: all have reached "
            f"{reached:g}. Times count from the start of a stay, and in the fit's unit. To look "
            "ahead, add the time reached."
        )
    return times


def _beyond_follow_up(cohorts: Cohorts, times: np.ndarray, stacklevel: int) -> np.ndarray:
    own, population = cohorts.state.data, cohorts.population
    late = times > (population.span[1] if own is None else own.domain_length.max())
    if late.any():
        warnings.warn(
            f"The time {times[late][0]:g} is beyond all follow-up, which ended at about "
            f"{population.lengths.longest:g}. Results outside the fitted range are extrapolated.",
            ModelWarning,
            stacklevel=stacklevel,
        )
    return late


def _warn_of_unseen_start(cohorts: Cohorts, times: np.ndarray) -> None:
    own = cohorts.state.data
    first = 0.0 if own is None else entry_times(own, cohorts.state.settings.entry).min()
    if first > _UNSEEN_START * times.max():
        warnings.warn(
            f"No subject was under observation before {first:.3g}, so the chances of ending by "
            "then are extrapolated, and all later ones hold them. `risk` starts from a later time.",
            ModelWarning,
            stacklevel=4,
        )


def _flagged(cohorts: Cohorts, result: xr.DataArray) -> xr.DataArray:
    late = _beyond_follow_up(cohorts, result["time"].to_numpy(), stacklevel=5)
    result.coords["beyond_follow_up"] = "time", late
    if "reached" in result.coords:
        result.coords["passed"] = (result["reached"] >= result["time"]).variable
    return result


def _label(cohorts: Cohorts, name: str, values: Any, data: Any, **axes: Any) -> xr.DataArray:
    result = cohorts.label(name, values, data, **axes)
    return result.drop_vars("censored").rename(domain_length="reached")


def _kinds(cohorts: Cohorts) -> list[Any]:
    return list(cohorts.structure.endings.kinds) if cohorts.structure.endings else [ONLY_KIND]
