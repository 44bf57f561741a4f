"""A fit's results for subjects, old or new: scores, curves and predictions."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .._base.labels import as_positions
from .._base.settings import probability, whole_number
from .._data.container import FunctionalData
from .._subjects import finished_stays
from .cohorts import Cohorts


def scores(
    cohorts: Cohorts,
    data: FunctionalData | None = None,
    standardize: bool = False,
    *,
    lazy: bool = False,
    client: Any = None,
) -> xr.DataArray:
    """Scores, over (subject, component).

    An open or censored stay's are those of the whole stay, over the lengths and endings that it may
    come to have. The coordinate ``censored`` flags it, and its ``domain_length`` is its window's.
    ``extrapolated`` flags a length outside the fitted range, whose bands may be too narrow.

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
    return both_scores(cohorts, data, lazy, client)[bool(standardize)]


def reconstruct(
    cohorts: Cohorts,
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
    data, cohort = cohorts.cohort(data)
    fractions = as_positions(position)
    names, components = cohorts.structure.names, cohorts.population.components
    if n_components is not None:
        n_components = whole_number("n_components", n_components, 0, len(components.scale))
        components = replace(components, count=max(n_components, components.count))
    job = partial(finished_stays.curves, position=fractions, along=components, count=n_components)
    values = cohorts.by_subject(job, cohort, len(names), len(fractions), lazy=lazy, client=client)
    return _label_curves(cohorts, values, data, fractions)


def curve_bands(
    cohorts: Cohorts,
    data: FunctionalData | None = None,
    position: ArrayLike | None = None,
    ci_prob: float = 0.95,
    simultaneous: bool = False,
    *,
    client: Any = None,
) -> xr.Dataset:
    """``bands(fit.reconstruct(...))``, a few subjects at a time, for a cohort of any size.

    Parameters
    ----------
    data : FunctionalData, optional
        New subjects. The default is the training cohort.
    position : list of float, optional
        Fractions of the window. By default an even grid.
    ci_prob : float
        The level of the intervals.
    simultaneous : bool
        Give bands that hold each whole curve, in place of each point.
    client : dask.distributed.Client, optional
        Compute on its workers.

    Returns
    -------
    xarray.Dataset
        ``mean``, ``lower`` and ``upper``, over (subject, variable, position).
    """
    ci_prob, fractions = probability("ci_prob", ci_prob), as_positions(position)
    data, cohort = cohorts.cohort(data)
    curves = partial(finished_stays.curves, position=fractions)
    job = partial(finished_stays.summary, job=curves, ci_prob=ci_prob, joint=simultaneous)
    values = cohorts.runner(client).by_subject(job, cohort, len(data.variables) * len(fractions))
    parts = (_label_curves(cohorts, part, data, fractions) for part in values)
    band = xr.Dataset(dict(zip(("mean", "lower", "upper"), parts, strict=True)))
    joint = "position" if simultaneous else ""
    return band.assign_attrs(band["mean"].attrs, ci_prob=ci_prob, simultaneous=joint)


def predict(
    cohorts: Cohorts,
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
    cohort = cohorts.cohort(data)[1]
    job = partial(finished_stays.predictions, noise=bool(noise))
    values = cohorts.runner(client).by_point(job, cohort, cohorts.points(at, data, cohort))
    return cohorts.label_points(cohorts.draws.by_chain(values), at)


def predict_mean(
    cohorts: Cohorts, at: pd.DataFrame, data: FunctionalData | None = None
) -> xr.DataArray:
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
    cohort = cohorts.cohort(data)[1]
    points = cohorts.points(at, data, cohort)
    values = cohorts.runner().by_point(finished_stays.expectations, cohort, points)
    return cohorts.label_points(values[0], at)


def log_likelihood(cohorts: Cohorts, data: FunctionalData | None = None) -> xr.DataArray:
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
    data, cohort = cohorts.cohort(data)
    values = cohorts.by_subject(finished_stays.log_likelihood, cohort)
    return cohorts.label("log_likelihood", values, data)


def both_scores(
    cohorts: Cohorts, data: FunctionalData | None, lazy: bool = False, client: Any = None
) -> tuple[xr.DataArray, xr.DataArray]:
    """Raw and standardised."""
    data, cohort = cohorts.cohort(data, everyone=not lazy and client is None)
    job = partial(finished_stays.scores, components=(components := cohorts.population.components))
    values = cohorts.by_subject(job, cohort, components.count, 3, lazy=lazy, client=client)
    flags: dict[str, Any] = {
        "separated": (("subject", "component"), values[0, 0, ..., 2] == 1),
        "order_changes": ("component", components.order_changes),
    }
    parts = (values[..., i].copy() for i in (0, 1))
    raw, standardized = (cohorts.label("score", part, data, component=None) for part in parts)
    return raw.assign_coords(flags), standardized.assign_coords(flags)


def _label_curves(
    cohorts: Cohorts, values: Any, data: FunctionalData, fractions: np.ndarray
) -> xr.DataArray:
    axes: dict[str, Any] = {"variable": cohorts.structure.names, "position": fractions}
    time = ("subject", "position"), np.outer(data.domain_length, fractions)
    return cohorts.label("curve", values, data, **axes).assign_coords(time=time)
