"""A fit's results that relate the subjects' curves to their other columns."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._analyses.outcomes.columns import FEWEST_IN_GROUP, Column, column_of, grouped
from .._analyses.outcomes.group_shift import LENGTH_SD, draw_shift
from .._analyses.outcomes.plausible import Conditional, draw_scores, orthonormal
from .._analyses.outcomes.terms import Columns, predictors, table_of
from .._base.errors import DataError
from .._base.labels import as_positions, labelled
from .._base.parallel import Workers, on_threads, working_with
from .._base.wording import listing, quoted
from .._components.eigen import interpolate
from .._data.container import FunctionalData
from .._model.splines import spline_basis
from .._model.structure import Parameters
from .._subjects import moments
from .._subjects.runner import Runner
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
    cohort = cohorts.subjects(data)
    design = orthonormal(predictors(table_of(cohort, given)))
    parts = score_moments(cohorts, data)
    count, shown = (
        min(_PLAUSIBLE_DRAWS // len(parts), _MOST_REPEATS),
        cohorts.population.components.count,
    )

    def draw(index: int) -> np.ndarray:
        part, seed = parts[index], [cohorts.draws.seed, _PLAUSIBLE_STREAM, index]
        scores = Conditional.of(part[..., 1], *np.split(part[..., 2:], 2, axis=-1))
        draws = draw_scores(scores, design, count, np.random.default_rng(seed))[..., :shown]
        return draws if standardize else draws * part[:, :shown, 0]

    with working_with(Workers(cohorts.population.cores)):
        values = np.concatenate(list(on_threads(draw, range(len(parts)), "Scores")))[None]
    axes = {"chain": [0], "draw": np.arange(values.shape[1]), "subject": cohort.subject_ids}
    result = labelled("score", values, **axes, component=None)
    return cohorts.population.stamp(
        result.assign_coords(domain_length=("subject", cohort.domain_length))
    )


def explains(cohorts: Cohorts, column: Column, data: FunctionalData | None = None) -> bool:
    """Whether the mean already depends on a column, so that the scores are free of it.

    That holds for a covariate, for the ending, and for any column that the ending decides.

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
    cohort, endings = cohorts.subjects(data), cohorts.structure.endings
    values = column_of(cohort, column)
    if values.name in cohorts.state.settings.covariates:
        return True
    if endings is None or values.nunique() < 2:
        return False
    return bool(values.groupby(endings.code(cohort.subjects)).nunique().max() == 1) or (
        values.name == endings.column
    )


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
    lengths, fractions = cohorts.population.chosen_lengths(domain_length), as_positions(position)
    cohort, axes = cohorts.subjects(data), cohorts.structure.axes
    groups = grouped(column_of(cohort, by))
    counts = np.bincount(groups.codes[groups.codes >= 0])
    kept = np.flatnonzero(counts >= FEWEST_IN_GROUP)
    if len(kept) < 2:
        raise DataError(
            f"A comparison needs two groups of at least {FEWEST_IN_GROUP} subjects, but those "
            f"of {quoted(groups.name)} have {listing(counts)}."
        )
    slope, curvature = _shifts(cohorts, data)
    basis, rows = (
        spline_basis(len(LENGTH_SD) if cohorts.population.lengths.vary else 1),
        smooth_rows(cohorts),
    )
    along = basis(axes.scaled_length(cohort.domain_length))
    wanted, splines = basis(axes.scaled_length(lengths)), axes.position(fractions)
    covariance = interpolate(
        cohorts.state.reference.covariance, float(axes.scaled_length(axes.typical))
    )[np.ix_(rows, rows)]
    # A group's mean is smoother than one subject's curve.
    taper = np.sqrt(np.minimum(axes.position.walk_sd, 1.0))[rows % axes.position.size]
    covariance = covariance * np.outer(taper, taper)

    # A group's shift takes over the cohort mean's uncertainty, but only what is smooth along T.
    nodes = np.quantile(cohort.domain_length, (np.arange(_N_QUANTILES) + 0.5) / _N_QUANTILES)
    errors, common = (
        cohorts.population.standardised_means(one, fractions) for one in (nodes, lengths)
    )
    smoother = wanted @ np.linalg.pinv(basis(axes.scaled_length(nodes)), rtol=0.05)
    common -= smoother @ (errors - errors.mean(axis=0))

    rng, values = np.random.default_rng([cohorts.draws.seed, _GROUP_STREAM]), []
    for code in kept:
        own = groups.codes == code
        shift = draw_shift(slope[own], curvature[own], along[own], covariance, len(common), rng)
        shift = (wanted @ shift).reshape(
            len(common), len(lengths), len(cohorts.structure.names), -1
        )
        values.append(common + shift.swapaxes(1, 2) @ splines[:, : shift.shape[-1]].T)
    curves = np.stack(values, axis=1)
    for j, variable in enumerate(cohorts.structure.variables):
        curves[:, :, j] = variable.scaling.to_user(curves[:, :, j])
    places: dict[str, Any] = {"domain_length": lengths, "position": fractions}
    labels = [groups.labels[code] for code in kept]
    result = cohorts.population.label(
        "mean", curves, group=labels, variable=cohorts.structure.names, **places
    )
    left_out = cohort.n_subjects - int(counts[kept].sum())
    result = result.assign_coords(n=("group", counts[kept]))
    return result.assign_attrs(by=groups.name, n_left_out=left_out)


def smooth_rows(cohorts: Cohorts) -> np.ndarray:
    return moments.leading_rows(cohorts.draws, min(cohorts.structure.n_basis, _MOST_SPLINES))


@per_cohort
def score_moments(cohorts: Cohorts, data: FunctionalData) -> np.ndarray:
    """Components that are not shown are kept too: with sparse readings, an outcome's link to
    one of them would otherwise be put down to the others."""
    cohort, count = (
        cohorts.cohort(data, everyone=True)[1],
        max(cohorts.population.components.count, cohorts.population.usual_count),
    )
    width = count * (2 + 2 * count)
    most = _MOMENT_DRAWS // (2 if len(cohort) > _MANY else 1)
    n_draws = np.clip(_MOST_VALUES // (len(cohort) * width), _FEWEST_DRAWS, most)
    job = partial(
        moments.scores, components=replace(cohorts.population.table_components, count=count)
    )
    return Runner(cohorts.draws.thin(int(n_draws)), cohorts.population.cores).by_subject(
        job, cohort, width
    )


@per_cohort
def _shifts(cohorts: Cohorts, data: FunctionalData) -> tuple[np.ndarray, np.ndarray]:
    arrays = cohorts.draws.parameters.arrays()
    centre = Parameters(**{name: one.mean(axis=0)[None] for name, one in arrays.items()})
    return _averaged(cohorts, partial(moments.shifts, centre=centre), data)


def curve_moments(cohorts: Cohorts, data: FunctionalData | None) -> tuple[np.ndarray, np.ndarray]:
    return _averaged(cohorts, moments.curves, data)


def _averaged(
    cohorts: Cohorts, job: Any, data: FunctionalData | None
) -> tuple[np.ndarray, np.ndarray]:
    runner, rows = (
        Runner(cohorts.draws.thin(_AVERAGED_DRAWS), cohorts.population.cores),
        smooth_rows(cohorts),
    )
    values = runner.by_subject(
        partial(job, rows=rows), cohorts.cohort(data, everyone=True)[1], len(rows)
    )[0]
    return values[..., 0], values[..., 1:]
