"""A fit's results for single readings: wild ones, noise, replicates, residuals and checks."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from .._base.errors import DataError
from .._data.container import FunctionalData
from .._subjects.replicates import replicate
from .checks.table import run_checks
from .cohorts import Cohorts, per_cohort
from .individuals import predict

_HIDDEN_SHARE, _MOST_HIDDEN = 0.15, 1500  # of a variable's readings


def checks(cohorts: Cohorts, data: FunctionalData | None = None) -> pd.DataFrame:
    """The model against the readings. A fit can converge and still fail these.

    Up to 300 subjects are compared with cohorts simulated on their schedules, and a quarter of
    each window is hidden and predicted. A check fails if it misses by enough to matter, and
    by more than chance would.

    Parameters
    ----------
    data : FunctionalData, optional
        Other subjects, in place of the fitted ones.

    Returns
    -------
    pandas.DataFrame
        A row for each ``check`` and ``variable``, with its ``observed`` and ``expected``
        value, the difference that is ``allowed``, whether it ``passed``, and ``advice`` if not.

    Examples
    --------
    >>> fit.checks().query("not passed")["advice"].tolist()
    []
    """
    if data is None and cohorts.state.checks is not None:
        return cohorts.state.checks.copy()
    return _checks(cohorts, cohorts.conform(data)).copy()


@per_cohort
def _checks(cohorts: Cohorts, data: FunctionalData) -> pd.DataFrame:
    return run_checks(cohorts.draws, cohorts.cohort(data)[1], cohorts.state.settings)


def outliers(cohorts: Cohorts, data: FunctionalData | None = None) -> pd.DataFrame:
    """The wild readings that were set aside, with their studentised residuals.

    Parameters
    ----------
    data : FunctionalData, optional
        New subjects. The default is the training cohort.

    Returns
    -------
    pandas.DataFrame
        A row for each: ``subject``, ``variable``, ``time``, ``value`` and ``residual``.
    """
    data, cohort = cohorts.cohort(data, everyone=True)
    residual = np.empty(data.n_readings)
    residual[cohort.series.row] = cohort.judge(cohorts.structure).screened.wildness
    return data.to_frame().assign(residual=residual)[residual != 0].reset_index(drop=True)


def noise_levels(cohorts: Cohorts, data: FunctionalData | None = None) -> pd.DataFrame:
    """Each record's noise SD as a multiple of the common one: a row a subject.

    Parameters
    ----------
    data : FunctionalData, optional
        New subjects. The default is the training cohort.

    Returns
    -------
    pandas.DataFrame
        Indexed by subject, with a column for each variable.
    """
    (data, cohort), structure = cohorts.cohort(data, everyone=True), cohorts.structure
    covariances = structure.pilot.process.covariances(
        1 / cohort.judge(structure).screened.precision
    )
    levels = np.sqrt(np.einsum("icjj->ij", covariances))
    return pd.DataFrame(levels, data.subject_ids, list(structure.names))


def simulate_readings(cohorts: Cohorts, data: FunctionalData | None = None) -> xr.DataArray:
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
    data, cohort = cohorts.cohort(data)
    series, values = cohort.series, np.empty((cohorts.draws.size, data.n_readings))
    rng = np.random.default_rng(cohorts.draws.seed)
    for j, own in enumerate(replicate(cohorts.draws, cohort, rng)):
        values[:, series.row[series.variable == j]] = own
    return cohorts.label_points(cohorts.draws.by_chain(values), data.to_frame())


def residuals(cohorts: Cohorts, data: FunctionalData | None = None) -> pd.DataFrame:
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
        the normal score of its rank among its predictive draws, with ties on a bound broken at
        random. If the model is right, those are standard normal.
    """
    data, rng = cohorts.conform(data), np.random.default_rng(cohorts.draws.seed)
    frame, hide = data.to_frame(), np.zeros(data.n_readings, dtype=bool)
    for rows in frame.groupby("variable").indices.values():
        count = min(int(np.ceil(_HIDDEN_SHARE * len(rows))), _MOST_HIDDEN)
        hide[rng.choice(rows, count, replace=False)] = True
    if hide.all():
        raise DataError("There are too few readings to hide some and predict them from others.")
    sieve, hidden = data._sieve(), frame[hide]
    sieve.drop_readings(hide, "check", "hidden")
    rest = data._remainder(sieve, data.domain_length, data.subjects)
    draws = predict(cohorts, hidden, rest, noise=True).to_numpy().reshape(-1, len(hidden))
    below, tied = (np.sum(x(draws, hidden["value"].to_numpy()), 0) for x in (np.less, np.equal))
    rank = below + (1 + tied) * rng.random(len(hidden))
    return hidden.assign(
        position=hidden["time"] / data.domain_length[data._readings.subject[hide]],
        residual=special.ndtri(rank / (len(draws) + 1)),
    )
