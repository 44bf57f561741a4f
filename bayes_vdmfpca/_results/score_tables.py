"""Summaries of a whole cohort's scores, from a share of the draws."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._base.labels import marked
from .._base.settings import probability
from .._data.container import FunctionalData
from .._subjects import finished_stays
from .associations import score_moments
from .cohorts import Cohorts, per_cohort
from .individuals import both_scores

_TABLE_DRAWS, _LARGE_COHORT = 400, 5_000  # a larger cohort gets half as many draws
_FEW, _N_QUANTILES = 400, 20  # subjects; and the lengths that stand for more
_STANDARDIZED = "standardized", "standardized_lower", "standardized_upper"


def table_scores(
    cohorts: Cohorts, data: FunctionalData | None = None, standardize: bool = False
) -> xr.DataArray:
    """The draws of `scores` behind `score_table`. The training cohort's are computed once.

    Parameters
    ----------
    data : FunctionalData, optional
        New subjects. The default is the training cohort.
    standardize : bool
        Divide by the score's SD at the subject's length.

    Returns
    -------
    xarray.DataArray
        Over (chain, draw, subject, component).
    """
    return _table_scores(cohorts, cohorts.conform(data))[bool(standardize)].copy()


def score_table(
    cohorts: Cohorts,
    ci_prob: float = 0.95,
    data: FunctionalData | None = None,
    *,
    client: Any = None,
) -> pd.DataFrame:
    """Raw and standardised scores with intervals, a row for each subject and component.

    It uses 400 evenly spaced draws, or 200 for more than 5,000 subjects. In a fit of more than
    400, subjects whose lengths are within 2% of a common one share its components.

    Parameters
    ----------
    ci_prob : float
        The level of the intervals.
    data : FunctionalData, optional
        New subjects. The default is the training cohort.
    client : dask.distributed.Client, optional
        Compute on its workers.

    Returns
    -------
    pandas.DataFrame
        ``subject``, ``domain_length`` and ``component``; the raw ``mean``, ``lower`` and
        ``upper``; ``standardized`` with its limits; whether the component is ``separated``; and
        ``censored`` and ``extrapolated``, as in `scores`.

    Examples
    --------
    >>> first = fit.score_table().query("component == 1")
    """
    ci_prob = probability("ci_prob", ci_prob)
    data, count = cohorts.conform(data), cohorts.population.components.count
    if client is None and data.n_subjects <= _LARGE_COHORT:
        raw, standardized = _table_scores(cohorts, data)
        draws = np.stack(np.broadcast_arrays(raw, standardized, raw["separated"]), axis=-1)
        summary = finished_stays.summarised(np.concatenate(draws), ci_prob)
    else:  # the draws are never held together
        each = partial(finished_stays.scores, components=cohorts.population.table_components)
        job = partial(finished_stays.summary, job=each, ci_prob=ci_prob, joint=False)
        cohort = cohorts.cohort(data, everyone=client is None)[1]
        summary = _thinned(cohorts, data).runner(client).by_subject(job, cohort, 3 * count)
    scores, scaled, flags = np.moveaxis(summary.reshape(3, -1, 3), -1, 0)
    columns = {
        "subject": data.subject_ids.repeat(count),
        "domain_length": data.domain_length.repeat(count),
        "component": np.tile(np.arange(count) + 1, data.n_subjects),
        **dict(zip(("mean", "lower", "upper", *_STANDARDIZED), [*scores, *scaled], strict=True)),
        "ci_prob": ci_prob,
        "separated": flags[0] > 0.5,
        **{name: flag.repeat(count) for name, flag in cohorts.flags(data).items()},
    }
    return marked(pd.DataFrame(columns), cohorts.population.marks)


def mean_scores(
    cohorts: Cohorts, data: FunctionalData | None = None, standardize: bool = False
) -> xr.DataArray:
    """The scores' posterior means, at far less cost than their draws in a large cohort.

    Up to 400 subjects, or with censoring, they are the means of `table_scores`. Otherwise they
    average the exact conditional means in a few dozen posterior draws.

    Parameters
    ----------
    data : FunctionalData, optional
        New subjects. The default is the training cohort.
    standardize : bool
        Divide by the score's SD at the subject's length.

    Returns
    -------
    xarray.DataArray
        Over (subject, component). The coordinate ``share_separated`` is the share of subjects
        at whose length the component is separated from the others.
    """
    data, components = cohorts.conform(data), cohorts.population.components
    if data.n_subjects <= _FEW or (cohorts.codes(data) < 0).any():
        draws = _table_scores(cohorts, data)[bool(standardize)]
        values, shares = draws.to_numpy().mean(axis=(0, 1)), draws["separated"].to_numpy().mean(0)
    else:
        sd, mean = np.moveaxis(score_moments(cohorts, data)[:, :, : components.count, :2], -1, 0)
        values = np.mean(mean if standardize else mean * sd, axis=0)
        shares = _separation(cohorts, data)
    return cohorts.label("score", values, data, component=None).assign_coords(
        share_separated=("component", shares), order_changes=("component", components.order_changes)
    )


@per_cohort
def _separation(cohorts: Cohorts, data: FunctionalData) -> np.ndarray:
    lengths = np.quantile(data.domain_length, (np.arange(_N_QUANTILES) + 0.5) / _N_QUANTILES)
    eigens = _thinned(cohorts, data).population.along(lengths)
    return np.mean([eigen.separated for eigen in eigens], axis=0)


def _thinned(cohorts: Cohorts, data: FunctionalData) -> Cohorts:
    few = cohorts.thin(_TABLE_DRAWS // (2 if data.n_subjects > _LARGE_COHORT else 1))
    return few.showing(cohorts.population.table_components)


@per_cohort
def _table_scores(cohorts: Cohorts, data: FunctionalData) -> tuple[xr.DataArray, xr.DataArray]:
    """Raw and standardised."""
    return both_scores(_thinned(cohorts, data), data)
