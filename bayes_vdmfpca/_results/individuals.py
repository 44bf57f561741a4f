"""A fit's results for subjects, old or new: scores, curves and predictions."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .._base.labels import as_positions, labelled_curves
from .._base.settings import probability, whole_number
from .._components.eigen import Components
from .._data.container import FunctionalData
from .._subjects import finished_stays
from .._subjects.runner import Job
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
    return scores_of(cohorts, cohorts.population.components, data, lazy, client)[bool(standardize)]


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
    tail = (len(cohorts.structure.names), len(fractions))
    values = cohorts.by_subject(
        _curve_job(cohorts, fractions, n_components), cohort, tail, lazy, client
    )
    curves = cohorts.label_subjects(
        "curve", values, data, variable=cohorts.structure.names, position=fractions
    )
    return curves.assign_coords(time=(("subject", "position"), np.outer(cohort.window, fractions)))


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
    job = partial(
        finished_stays.curve_bands,
        position=fractions,
        ci_prob=ci_prob,
        joint=bool(simultaneous),
    )
    values = cohorts.runner(client).by_subject(
        job, cohort, len(cohorts.structure.names) * len(fractions)
    )
    parts = (
        cohorts.population.stamp(
            labelled_curves(
                part, data.subject_ids, cohorts.structure.names, fractions, cohort.window
            )
        )
        for part in values
    )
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
    data, cohort = cohorts.cohort(data)
    job = partial(finished_stays.predictions, noise=bool(noise))
    values = cohorts.runner(client).by_point(job, cohort, cohorts.points(at, data, cohort.window))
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
    data, cohort = cohorts.cohort(data)
    points = cohorts.points(at, data, cohort.window)
    return cohorts.label_points(
        cohorts.runner().by_point(finished_stays.expectations, cohort, points)[0], at
    )


def ending_codes(cohorts: Cohorts, data: FunctionalData | None = None) -> np.ndarray:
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
    data, endings = cohorts.subjects(data), cohorts.structure.endings
    return endings.code(data.subjects) if endings else np.zeros(data.n_subjects, dtype=int)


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
    values = cohorts.by_subject(finished_stays.log_likelihood, cohort, ())
    return cohorts.label_subjects("log_likelihood", values, data)


def scores_of(
    cohorts: Cohorts,
    components: Components,
    data: FunctionalData | None,
    lazy: bool = False,
    client: Any = None,
) -> tuple[xr.DataArray, xr.DataArray]:
    """Raw and standardised."""
    data, cohort = cohorts.cohort(data, everyone=not lazy and client is None)
    job = partial(finished_stays.scores, components=components)
    values = cohorts.by_subject(job, cohort, (components.count, 3), lazy, client)
    flags: dict[str, Any] = {
        "separated": (("subject", "component"), values[0, 0, ..., 2] == 1),
        "order_changes": ("component", components.order_changes),
    }
    if cohorts.structure.endings:
        flags["censored"] = "subject", cohort.censored
    raw, standardized = (
        cohorts.label_subjects("score", values[..., i].copy(), data, component=None) for i in (0, 1)
    )
    return raw.assign_coords(flags), standardized.assign_coords(flags)


def _curve_job(cohorts: Cohorts, position: np.ndarray, n_components: int | None) -> Job:
    components = None
    if n_components is not None:
        most = len(cohorts.structure.names) * cohorts.structure.n_basis
        n_components = whole_number("n_components", n_components, 0, most)
        components = replace(
            cohorts.population.components,
            count=max(n_components, cohorts.population.components.count),
        )
    return partial(
        finished_stays.curves, position=position, components=components, count=n_components
    )
