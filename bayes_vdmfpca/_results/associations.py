"""A fit's results that relate the subjects' curves to their other columns."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .._analyses.outcomes.columns import (
    FEWEST_IN_GROUP,
    Column,
    column_of,
    decides,
    grouped,
    settled_column,
)
from .._analyses.outcomes.group_shift import LENGTH_SD, draw_shift
from .._analyses.outcomes.plausible import Conditional, draw_scores, orthonormal
from .._analyses.outcomes.terms import Columns, predictors, table_of
from .._base.errors import DataError
from .._base.parallel import Workers, on_threads, working_with
from .._base.wording import listing, quoted
from .._components.eigen import interpolate
from .._data.clusters import cluster_codes
from .._data.container import FunctionalData
from .._model.splines import spline_basis
from .._model.structure import Parameters
from .._subjects import moments
from .cohorts import Cohorts, per_cohort

_MOMENT_DRAWS, _FEWEST_DRAWS, _MOST_VALUES = 48, 12, 20_000_000
_MANY = 1000  # subjects; more pin the population's parameters so well that half the draws will do
_PLAUSIBLE_DRAWS, _MOST_REPEATS = 384, 8  # in all, and for one posterior draw
_AVERAGED_DRAWS = 16  # posterior draws over which a curve's mean and covariance are averaged
_MOST_SPLINES = 10  # along the window, for a variable's effect or a group's difference
_N_QUANTILES = 16
_PLAUSIBLE_STREAM, _GROUP_STREAM = 11, 12


def plausible_scores(
    cohorts: Cohorts, given: Columns, data: FunctionalData | None = None, standardize: bool = True
) -> xr.DataArray:
    """Scores drawn given the readings and other columns, for associations that are not diluted.

    The draws of `scores` know nothing of an outcome, so with sparse readings a regression on
    them is pulled toward no effect. Analyse each of these draws as if it were exact, and pool
    the results as in multiple imputation. They hold the outcome, so never predict with them.

    Parameters
    ----------
    given : str, pandas.Series or a list of them
        Every column of the analysis: the outcome, and all that it is adjusted for. A number
        enters linearly. A missing value counts as one more level.
    data : FunctionalData, optional
        New subjects. The default is the training cohort.
    standardize : bool
        Divide by the score's SD at the subject's length.

    Returns
    -------
    xarray.DataArray
        Over (chain, draw, subject, component), with up to 384 draws.

    Examples
    --------
    >>> scores = fit.plausible_scores(["death", "age"])
    >>> scores.dims
    ('chain', 'draw', 'subject', 'component')
    """
    data, shown = cohorts.conform(data), cohorts.population.components.count
    design = orthonormal(predictors(table_of(data, given)))
    parts = score_moments(cohorts, data)
    count = min(_PLAUSIBLE_DRAWS // len(parts), _MOST_REPEATS)

    def draw(index: int) -> np.ndarray:
        part, seed = parts[index], [cohorts.draws.seed, _PLAUSIBLE_STREAM, index]
        scores = Conditional.of(part[..., 1], *np.split(part[..., 2:], 2, axis=-1))
        draws = draw_scores(scores, design, count, np.random.default_rng(seed))[..., :shown]
        return draws if standardize else draws * part[:, :shown, 0]

    with working_with(Workers(cohorts.population.cores)):
        values = np.concatenate(list(on_threads(draw, range(len(parts)), "Scores")))[None]
    return cohorts.label("score", values, data, component=None)


def explains(cohorts: Cohorts, column: Column, data: FunctionalData | None = None) -> bool:
    """Whether the mean already depends on a column, so that the scores are free of it.

    That holds for a covariate, for the ending, and for any column that one of them decides.

    Parameters
    ----------
    column : str or pandas.Series
        A column of the subjects table, or a Series indexed by id.
    data : FunctionalData, optional
        New subjects. The default is the training cohort.

    Returns
    -------
    bool
    """
    data, settings = cohorts.conform(data), cohorts.state.settings
    values, keys = column_of(data, column), [data.subjects[name] for name in settings.covariates]
    if cohorts.structure.endings:
        keys.append(pd.Series(cohorts.codes(data), data.subject_ids))
    in_mean = set(settings.columns) - {settings.entry} | set(settings.covariates)
    return values.name in in_mean or any(decides(key, values) for key in keys)


def group_means(
    cohorts: Cohorts,
    by: Column,
    domain_length: ArrayLike | None = None,
    position: ArrayLike | None = None,
    *,
    data: FunctionalData | None = None,
) -> xr.DataArray:
    """Each group's mean curves, in stays of the same length.

    They are estimated from the readings, so sparse records do not pull the groups together.
    They are not adjusted for anything, not even the fit's covariates. For a transformed
    variable they are transformed back, and so are median curves.

    Parameters
    ----------
    by : str or pandas.Series
        A column of the subjects table, or a Series indexed by id. A number with more than 12
        values is cut at its quartiles. A group needs 5 subjects.
    domain_length : list of float, optional
        By default a few quantiles of the lengths seen.
    position : list of float, optional
        Fractions of the window. By default an even grid.
    data : FunctionalData, optional
        New subjects. The default is the training cohort.

    Returns
    -------
    xarray.DataArray
        Over (chain, draw, group, variable, domain_length, position). The coordinate ``n``
        counts each group, and the attribute ``n_left_out`` the subjects with no value or in a
        smaller group.

    Examples
    --------
    >>> means = fit.group_means("sex", 200)
    >>> difference = means.sel(group="male") - means.sel(group="female")
    >>> band = vd.bands(difference, simultaneous=True)
    """
    population, structure, axes = cohorts.population, cohorts.structure, cohorts.structure.axes
    data, cohort = cohorts.cohort(data, everyone=True)
    groups = grouped(settled_column(data, by))
    lengths, fractions = population.grid(domain_length, position, len(groups.labels))
    counts = np.bincount(groups.codes[groups.codes >= 0])
    kept = np.flatnonzero(counts >= FEWEST_IN_GROUP)
    if len(kept) < 2:
        raise DataError(
            f"A comparison needs two groups of at least {FEWEST_IN_GROUP} subjects, but those "
            f"of {quoted(groups.name)} have {listing(counts)}."
        )
    (slope, curvature), rows = _shifts(cohorts, data), smooth_rows(cohorts)
    basis = spline_basis(len(LENGTH_SD) if population.lengths.vary else 1)
    along = basis(axes.scaled_length(cohort.length))
    wanted, splines = basis(axes.scaled_length(lengths)), axes.position(fractions)
    typical = float(axes.scaled_length(axes.typical))
    covariance = interpolate(cohorts.state.reference.covariance, typical)[np.ix_(rows, rows)]
    # A group's mean is smoother than one subject's curve.
    taper = np.sqrt(np.minimum(axes.position.walk_sd, 1.0))[rows % axes.position.size]
    covariance = covariance * np.outer(taper, taper)

    # A group's shift takes over the cohort mean's uncertainty, but only what is smooth along T.
    nodes = np.quantile(cohort.length, (np.arange(_N_QUANTILES) + 0.5) / _N_QUANTILES)
    errors, common = (population.standardised_means(one, fractions) for one in (nodes, lengths))
    smoother = wanted @ np.linalg.pinv(basis(axes.scaled_length(nodes)), rtol=0.05)
    common -= smoother @ (errors - errors.mean(axis=0))

    rng, values = np.random.default_rng([cohorts.draws.seed, _GROUP_STREAM]), []
    if (clusters := cluster_codes(data, cohorts.state.settings.cluster)) is not None:
        normals = rng.standard_normal((clusters.max() + 1, len(common)))
    for code in kept:
        own = groups.codes == code
        shared = None if clusters is None else (clusters[own], normals)
        shift = draw_shift(
            slope[own], curvature[own], along[own], covariance, len(common), rng, shared
        )
        shift = (wanted @ shift).reshape(len(common), len(lengths), structure.n_variables, -1)
        values.append(common + shift.swapaxes(1, 2) @ splines[:, : shift.shape[-1]].T)
    curves = np.stack(values, axis=1)
    for j, variable in enumerate(cohorts.structure.variables):
        curves[:, :, j] = variable.scaling.to_user(curves[:, :, j])
    labels = [groups.labels[code] for code in kept]
    result = population.label_grid("mean", curves, lengths, fractions, group=labels)
    left_out = data.n_subjects - int(counts[kept].sum())
    result = result.assign_coords(n=("group", counts[kept]))
    return result.assign_attrs(by=groups.name, n_left_out=left_out)


def smooth_rows(cohorts: Cohorts) -> np.ndarray:
    """Where each variable's smoothest splines are, among all variables' coefficients."""
    place = np.tile(np.arange(cohorts.structure.n_basis), cohorts.structure.n_variables)
    return np.flatnonzero(place < _MOST_SPLINES)


@per_cohort
def score_moments(cohorts: Cohorts, data: FunctionalData) -> np.ndarray:
    """Components that are not shown are kept too: with sparse readings, an outcome's link to
    one of them would otherwise be put down to the others."""
    cohort, population = cohorts.cohort(data, everyone=True)[1], cohorts.population
    count = max(population.components.count, population.usual_count)
    width = count * (2 + 2 * count)
    most = _MOMENT_DRAWS // (2 if len(cohort) > _MANY else 1)
    n_draws = int(np.clip(_MOST_VALUES // (len(cohort) * width), _FEWEST_DRAWS, most))
    job = partial(moments.scores, components=replace(population.table_components, count=count))
    return cohorts.runner(n_draws=n_draws).by_subject(job, cohort, width)


@per_cohort
def _shifts(cohorts: Cohorts, data: FunctionalData) -> tuple[np.ndarray, np.ndarray]:
    arrays = cohorts.draws.parameters.arrays()
    centre = Parameters(**{name: one.mean(axis=0)[None] for name, one in arrays.items()})
    return _averaged(cohorts, partial(moments.shifts, centre=centre), data)


def curve_moments(cohorts: Cohorts, data: FunctionalData) -> tuple[np.ndarray, np.ndarray]:
    return _averaged(cohorts, moments.curves, data)


def _averaged(cohorts: Cohorts, job: Any, data: FunctionalData) -> tuple[np.ndarray, np.ndarray]:
    cohort, rows = cohorts.cohort(data, everyone=True)[1], smooth_rows(cohorts)
    runner = cohorts.runner(n_draws=_AVERAGED_DRAWS)
    (values,) = runner.by_subject(partial(job, rows=rows), cohort, len(rows))
    return values[..., 0], values[..., 1:]
