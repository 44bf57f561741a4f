"""Groups compared as a trial would: in real time, among those still in."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np
import xarray as xr
from cachetools import LRUCache
from numpy.typing import ArrayLike

from .._analyses.marginal import Estimate, group_estimates, share_still_in
from .._analyses.outcomes.columns import FEWEST_IN_GROUP, Column, Groups, grouped, settled_column
from .._analyses.resampling import Multipliers
from .._base.errors import DataError
from .._base.labels import as_times, require_room
from .._base.parallel import Workers, working_with
from .._base.sandwich import cluster_sums
from .._base.threads import one_blas_thread
from .._base.wording import counted, listing, quoted
from .._data.clusters import cluster_codes, cluster_column, entry_times
from .._data.container import FunctionalData
from .._model.scaling import Scaling
from .cohorts import Cohorts, per_cohort

FEWEST_UNITS = 3  # clusters, behind a group's interval
_N_TIMES, _SHOWN_SHARE, _STREAM = 41, 0.9, 13
_MOST_BYTES = 200_000_000


@dataclass(frozen=True)
class Compared:
    """The groups that are large enough to compare, and the units that are independent."""

    name: str
    members: dict[str, np.ndarray]  # by label, positions in the cohort
    cluster: np.ndarray  # by subject
    n_left_out: int

    @classmethod
    def of(
        cls, cohorts: Cohorts, data: FunctionalData, by: Column | None, least: int = FEWEST_IN_GROUP
    ) -> "Compared":
        everyone, setting = np.arange(data.n_subjects), cohorts.state.settings.cluster
        groups = Groups("", ["All"], 0 * everyone)
        if by is not None:
            groups = grouped(settled_column(data, by))
        counts = np.bincount(groups.codes[groups.codes >= 0])
        kept = np.flatnonzero(counts >= least)
        if len(kept) < 1 + (by is not None):
            what = f"two groups of {quoted(groups.name)}, each" if groups.name else "a cohort"
            raise DataError(
                f"This needs {what} of at least {least} subjects, and there are {listing(counts)}."
            )
        members = {groups.labels[code]: everyone[groups.codes == code] for code in kept}
        cluster, column = cluster_codes(data, setting), cluster_column(data, setting)
        # Clusters that are compared by name are no longer a sample of clusters.
        if cluster is None or column == groups.name:
            cluster = everyone
        fewest = [len(np.unique(cluster[own])) for own in members.values()]
        if min(fewest) < FEWEST_UNITS:
            raise DataError(
                f"The group {quoted(list(members)[np.argmin(fewest)])} lies in "
                f"{counted(min(fewest), 'cluster')} of {quoted(column)}, and needs {FEWEST_UNITS}: "
                "what marks it cannot be told from what marks those. Merge it with another group, "
                "or leave it out with data=."
            )
        return cls(groups.name, members, cluster, data.n_subjects - int(counts[kept].sum()))


@one_blas_thread()
def marginal_means(
    cohorts: Cohorts,
    time: ArrayLike | None = None,
    by: Column | None = None,
    *,
    data: FunctionalData | None = None,
) -> xr.DataArray:
    """The mean at each time since the start, among those still in, whatever their T.

    This is the comparison that a trial makes. Nothing is held fixed, and the column need not be a
    covariate. Sparse readings do not pull the groups together. A later difference holds selection
    as well as effect, since those who have left are not in it: read it beside the shares still in.

    It is the arithmetic mean of the curves in the variable's own units, even if that was fitted
    on a transformed scale. A subject counts from its entry until its window closes. The draws
    allow for the sampling of subjects, or of whole clusters.

    Parameters
    ----------
    time : list of float, optional
        By default an even grid, until a tenth of the windows are left.
    by : str or pandas.Series, optional
        A column of the subjects table, or a Series indexed by id. A number with more than 12
        values is cut at its quartiles. A group needs 5 subjects. By default there is one, "All".
    data : FunctionalData, optional
        New subjects. The default is the training cohort.

    Returns
    -------
    xarray.DataArray
        Over (chain, draw, group, variable, time). The coordinate ``n`` counts those still in and
        under observation, and ``still_in`` is the Kaplan-Meier share whose stays have not ended.
        ``n_subjects`` counts each whole group.
        A mean is NaN where it would rest on under 5 subjects, or 3 clusters. The attribute
        ``n_left_out`` counts the subjects with no value or in a smaller group.

    Examples
    --------
    >>> means = fit.marginal_means([0, 50, 100], by="sex")
    >>> band = vd.bands(means.sel(group="male") - means.sel(group="female"))
    """
    given, population, variables = data, cohorts.population, cohorts.structure.variables
    data, cohort = cohorts.cohort(data, everyone=True)
    groups, entry = Compared.of(cohorts, data, by), entry_times(data, cohorts.state.settings.entry)
    times = _checked_times(cohorts, time, given, cohort.window)
    require_room(max(cohorts.draws.size, len(cohort)), len(variables), len(times), 3)
    present, estimates = _estimates(cohorts, data, times, list(groups.members.values()))

    rng, ended = np.random.default_rng([cohorts.draws.seed, _STREAM]), cohorts.codes(data) >= 0
    multipliers, values, n, shares = (
        Multipliers(cohorts.draws.size, groups.cluster, rng),
        [],
        [],
        [],
    )
    for own, (mean, pulls, prior) in zip(groups.members.values(), estimates, strict=True):
        errors = multipliers.errors(own, pulls, prior, np.tile(present[own], len(variables)))
        sizes = cluster_sums(present[own], groups.cluster[own], len(cohort))
        told = (sizes.sum(axis=0) >= FEWEST_IN_GROUP) & (np.sum(sizes > 0, axis=0) >= FEWEST_UNITS)
        means = np.where(told, mean.reshape(len(variables), -1), np.nan)
        parts = zip(variables, means, np.split(errors, len(variables), axis=1), strict=True)
        values.append(np.stack([_about(one.scaling, *both) for one, *both in parts], axis=1))
        n.append(present[own].sum(axis=0))
        shares.append(share_still_in(entry[own], cohort.window[own], ended[own], times))
    axes = {"group": list(groups.members), "variable": population.variables, "time": times}
    result = population.label("mean", np.stack(values, axis=1), **axes)
    result = result.assign_coords(n=(("group", "time"), n), still_in=(("group", "time"), shares))
    result = result.assign_coords(n_subjects=("group", list(map(len, groups.members.values()))))
    return result.assign_attrs(by=groups.name, n_left_out=groups.n_left_out)


def prepare_means(cohorts: Cohorts, times: np.ndarray, columns: Iterable[Column]) -> None:
    """Work out together what `marginal_means` would for each column of the training cohort."""
    data, members = cohorts.conform(None), list[np.ndarray]()
    for column in columns:
        with suppress(DataError):  # it is raised again when that column's means are asked for
            members += Compared.of(cohorts, data, column).members.values()
    _estimates(cohorts, data, times, members)


def _estimates(
    cohorts: Cohorts, data: FunctionalData, times: np.ndarray, members: list[np.ndarray]
) -> tuple[np.ndarray, list[Estimate]]:
    """Who is present at each time, and each group's estimate."""
    cohort, kept = cohorts.cohort(data, everyone=True)[1], _remembered(cohorts.whole, data)
    entry = entry_times(data, cohorts.state.settings.entry)
    present = (entry[:, None] <= times) & (times <= cohort.window[:, None] * (1 + 1e-9))
    asked = joblib.hash((times, present))
    keys = [(asked, joblib.hash(own)) for own in members]
    if all(key in kept for key in keys):
        return present, [kept[key] for key in keys]
    masks = np.array([np.isin(np.arange(len(cohort)), own) for own in members])
    with working_with(Workers(cohorts.population.cores)):
        estimates = group_estimates(cohorts.whole.centre, cohort, times, present, masks)
    with suppress(ValueError):  # one is larger than the whole cache
        kept.update(zip(keys, estimates, strict=True))
    return present, estimates


@per_cohort
def _remembered(cohorts: Cohorts, data: FunctionalData) -> "LRUCache[Any, Estimate]":
    """A report asks for the same ones for its sentences, its tables and its figures."""
    return LRUCache(_MOST_BYTES, _size)


def _size(estimate: Estimate) -> int:
    return sum(part.nbytes for part in estimate)


def _checked_times(
    cohorts: Cohorts, time: ArrayLike | None, given: FunctionalData | None, window: np.ndarray
) -> np.ndarray:
    if time is None:
        return np.linspace(0, np.quantile(window, _SHOWN_SHARE), _N_TIMES)
    times = as_times(time, unit := cohorts.state.about.time_unit)
    if times.ndim != 1 or not times.size or not np.all(np.isfinite(times) & (times >= 0)):
        raise ValueError(f"time must be numbers of 0 or more, not {time!r}.")
    cohorts.require_one_unit(time, given, 0.0, window.max())
    if times.min() > window.max():
        raise DataError(
            f"Nobody is still in at time {times.min():g}: the longest window is "
            f"{window.max():.4g} {unit}".rstrip()
            + "."
        )
    return times


def _about(scaling: Scaling, mean: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The errors are added on the model's scale, so that each draw is a possible value."""
    return scaling.to_user(scaling.to_model(mean) + errors * np.exp(scaling.log_jacobian(mean)))
