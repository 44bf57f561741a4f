"""Scores against the length, groups, age, and an outcome with two values."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..._analyses.outcomes.columns import Column, Groups, banded, column_of, grouped
from ..._analyses.outcomes.plausible import orthonormal
from ..._analyses.outcomes.terms import Adjustment, Columns
from ..._base.errors import DataError
from ..._base.labels import marked
from ..._base.settings import probability
from ..._base.wording import quoted
from ..._data.clusters import cluster_codes
from ..._data.container import FunctionalData
from ..fit import Fit
from . import pooling
from .choices import Numbers, chosen_components, compared, events_of, flat, subjects_of
from .pooling import UNKNOWN, Clusters

_Row = dict[str, Any]
_Rows = Callable[[np.ndarray, np.ndarray], Iterable[_Row]]
_TERCILES = ("lowest", "middle", "highest")


class _Scored:
    """Draws of scores given every column that they will be compared with."""

    def __init__(
        self, fit: Fit, data: FunctionalData | None, given: list[pd.Series], standardize: bool
    ) -> None:
        columns = [one.rename(str(place)) for place, one in enumerate(given)]
        self._alone = fit.mean_scores(data, standardize)
        self._draws = fit.plausible_scores(columns, data, standardize)

    def table(self, numbers: list[int], rows: _Rows, ci_prob: float) -> pd.DataFrame:
        """The `rows` of each component, with columns that say how far they can be trusted.

        They get its draws, shaped (draw, subject), and for a test of no association its posterior
        means given the readings alone.
        """
        probability("ci_prob", ci_prob)
        table = pd.DataFrame(
            {"component": m} | row
            for m in numbers
            for row in rows(flat(self._draws.sel(component=m)), self._alone.sel(component=m).values)
        )
        apart = table["component"].map(self._alone["share_separated"].to_series())
        return marked(table.assign(ci_prob=ci_prob, share_separated=apart), self._draws.attrs)


def _clusters(fit: Fit, cohort: FunctionalData, among: Any = slice(None)) -> Clusters:
    codes = cluster_codes(cohort, fit.settings["cluster"])
    return None if codes is None else codes[among]


def length_correlation(
    fit: Fit,
    components: Numbers = None,
    *,
    standardize: bool = True,
    data: FunctionalData | None = None,
    ci_prob: float = 0.95,
) -> pd.DataFrame:
    """Spearman's correlation of each score with the window's length: do scores restate it?

    Stays that were not seen to end are left out.

    Parameters
    ----------
    fit : Fit
    components : list of int, optional
        By default the first three.
    standardize : bool
        Divide each score by its SD at the subject's length. The paper uses raw scores.
    data : FunctionalData, optional
        New subjects, in place of the fitted ones.
    ci_prob : float

    Returns
    -------
    pandas.DataFrame
        A row for each component: ``n``, ``correlation`` with its ``_lower`` and ``_upper`` limit,
        and Spearman's ``statistic`` and ``p_value`` for the posterior mean scores.

    Raises
    ------
    DataError
        If all lengths are equal, or there are fewer than 4 subjects.
    """
    numbers, cohort = chosen_components(fit, components), subjects_of(fit, data)
    ended = fit.ending_codes(cohort) >= 0
    lengths, clusters = cohort.domain_length[ended], _clusters(fit, cohort, ended)
    if len(lengths) < 4 or np.ptp(lengths) == 0:
        raise DataError("A correlation needs at least 4 subjects, whose lengths are not all equal.")

    def rows(scores: np.ndarray, means: np.ndarray) -> Iterator[_Row]:
        test = stats.spearmanr(means[ended], lengths)
        found = pooling.spearman(scores[:, ended], lengths, ci_prob, clusters).named("correlation")
        p = pooling.rank_p_value(
            test.pvalue, means[ended], stats.rankdata([lengths], axis=1), clusters
        )
        yield {"n": len(lengths), **found, "statistic": test.statistic, "p_value": p}

    ranks = pd.Series(cohort.domain_length, cohort.subject_ids).where(ended).rank()
    return _Scored(fit, data, [ranks], standardize).table(numbers, rows, ci_prob)


def group_differences(
    fit: Fit,
    by: Column,
    components: Numbers = 1,
    *,
    standardize: bool = True,
    data: FunctionalData | None = None,
    ci_prob: float = 0.95,
) -> pd.DataFrame:
    """Each group's mean score, and its difference from the first group's.

    Parameters
    ----------
    fit : Fit
    by : str or pandas.Series
        A column of the subjects table, or a Series indexed by id. Levels are sorted, unless it is
        categorical. A number with more than 12 values is cut at its quartiles.
    components : int or list of int
    standardize : bool
        Divide each score by its SD at the subject's length. The paper uses raw scores.
    data : FunctionalData, optional
        New subjects, in place of the fitted ones.
    ci_prob : float

    Returns
    -------
    pandas.DataFrame
        A row for each component and ``group``: ``n``, ``n_missing`` (subjects with no group), and
        ``score`` and ``difference``, each with a ``_lower`` and an ``_upper`` limit. ``test``,
        ``statistic`` and ``p_value`` compare the posterior mean scores of all groups: Wilcoxon's
        rank-sum test for two, and Kruskal and Wallis's for more. A group of one has no interval.

    Examples
    --------
    >>> list(vd.report.group_differences(fit, "death")["group"])
    ['0', '1']
    """
    numbers, cohort = chosen_components(fit, components), compared(fit, by, data)
    groups, clusters = grouped(column_of(cohort, by)), _clusters(fit, cohort)
    if len(groups.labels) < 2:
        raise DataError(f"The column {quoted(groups.name)} has one value, so nothing to compare.")

    def difference(scores: np.ndarray, code: int) -> _Row:
        own, first = groups.codes == code, groups.codes == 0
        found = pooling.difference(scores, own, first, ci_prob, clusters) if code else UNKNOWN
        return found.named("difference")

    scored = _Scored(fit, data, [groups.as_series(cohort)], standardize)
    return scored.table(numbers, partial(_by_group, groups, clusters, difference, ci_prob), ci_prob)


def tercile_rates(
    fit: Fit,
    outcome: Column,
    components: Numbers = 1,
    *,
    event: Any = None,
    standardize: bool = True,
    data: FunctionalData | None = None,
    ci_prob: float = 0.95,
) -> pd.DataFrame:
    """The rate of an outcome in the lowest, middle and highest third of a score.

    The thirds are formed anew in each draw, among the subjects whose outcome is known.

    Parameters
    ----------
    fit : Fit
    outcome : str or pandas.Series
        A column of the subjects table, or a Series indexed by id.
    components : int or list of int
    event : optional
        The value that counts. By default the later of two in sorted order, such as 1 or True.
    standardize : bool
        Divide each score by its SD at the subject's length. The paper uses raw scores.
    data : FunctionalData, optional
        New subjects, in place of the fitted ones.
    ci_prob : float

    Returns
    -------
    pandas.DataFrame
        A row for each component and ``tercile``: ``event``, ``n``, ``n_missing`` (in the whole
        cohort), ``events`` (averaged over draws), and ``rate`` with its ``_lower`` and ``_upper``
        limit.
    """
    numbers, cohort = chosen_components(fit, components), compared(fit, outcome, data)
    events = events_of(fit, outcome, event, data)
    happened, missing = events.happened[events.known], int(np.sum(~events.known))
    clusters = _clusters(fit, cohort, events.known)

    def rows(scores: np.ndarray, _: np.ndarray) -> Iterator[_Row]:
        thirds = np.sort(np.arange(len(happened)) % 3)
        third = thirds[np.argsort(np.argsort(scores[:, events.known]))]
        for code, label in enumerate(_TERCILES):
            own = third == code
            row = {"tercile": label, "event": events.label, "n": own[0].sum(), "n_missing": missing}
            rate = pooling.rate_among(own, happened, ci_prob, clusters).named("rate")
            yield row | {"events": np.sum(own & happened, axis=1).mean()} | rate

    given = pd.Series(events.values, cohort.subject_ids)
    return _Scored(fit, data, [given], standardize).table(numbers, rows, ci_prob)


def odds_ratios(
    fit: Fit,
    outcome: Column,
    components: Numbers = None,
    *,
    adjust: Columns = None,
    event: Any = None,
    data: FunctionalData | None = None,
    ci_prob: float = 0.95,
) -> pd.DataFrame:
    """The odds ratio of an outcome for one SD of each score, adjusted for the window's length.

    Each comes from a logistic regression on the standardised score, log T and any other columns,
    with Firth's penalty. The uncertain scores are integrated out jointly with the outcome (see
    `Fit.plausible_scores`), so sparse readings widen the interval and do not pull the ratio to 1.

    Parameters
    ----------
    fit : Fit
    outcome : str or pandas.Series
        A column of the subjects table, or a Series indexed by id.
    components : list of int, optional
        By default the first three, each in a regression of its own.
    adjust : list of str, optional
        Numeric or categorical columns to adjust for as well. Subjects who lack one are left out,
        and are counted in ``n_missing``.
    event : optional
        The value that counts. By default the later of two in sorted order, such as 1 or True.
    data : FunctionalData, optional
        New subjects, in place of the fitted ones.
    ci_prob : float

    Returns
    -------
    pandas.DataFrame
        A row for each component: ``event``, ``n``, ``n_missing``, ``events``, and ``odds_ratio``
        with its ``_lower`` and ``_upper`` limit. ``test``, ``statistic`` and ``p_value`` are
        Wald's test of that ratio. ``outcome_separated`` is true where the regression all but
        separates the outcome, with an AUC of 0.97 or more. The ratio is then large, but its size
        means little.

    Raises
    ------
    DataError
        If the outcome is absent or constant, or is completely separated by the `adjust` columns.

    Examples
    --------
    >>> table = vd.report.odds_ratios(fit, "death", adjust=["age"])
    >>> table.loc[0, "event"]
    'death = 1'
    """
    numbers, cohort = chosen_components(fit, components), compared(fit, outcome, data)
    events = events_of(fit, outcome, event, data)
    adjustment, logs = Adjustment.of(cohort, adjust, events), np.log(cohort.domain_length)
    known, happened = adjustment.complete, events.happened[adjustment.complete].astype(int)
    others = orthonormal(np.column_stack([logs[known], adjustment.design]))[:, 1:]
    given = pd.DataFrame(np.column_stack([happened, others]), cohort.subject_ids[known])
    clusters = _clusters(fit, cohort, known)
    columns = [values for _, values in given.reindex(cohort.subject_ids).items()]

    def rows(scores: np.ndarray, _: np.ndarray) -> Iterator[_Row]:
        row = {"event": events.label, "n": len(happened), "n_missing": int(np.sum(~known))}
        ratio = pooling.odds_ratio(scores[:, known], happened, others, ci_prob, clusters)
        yield row | {"events": int(happened.sum())} | ratio

    return _Scored(fit, data, columns, True).table(numbers, rows, ci_prob)


def age_table(
    fit: Fit,
    age: Column = "age",
    outcome: Column | None = None,
    components: Numbers = 1,
    *,
    edges: Sequence[float] | None = None,
    event: Any = None,
    standardize: bool = True,
    data: FunctionalData | None = None,
    ci_prob: float = 0.95,
) -> pd.DataFrame:
    """The mean score, and the rate of an outcome, in each age group.

    Parameters
    ----------
    fit : Fit
    age : str or pandas.Series
        A column of the subjects table, or a Series indexed by id. It may hold groups already.
    outcome : str or pandas.Series, optional
    components : int or list of int
    edges : list of float, optional
        The ages at which a new group starts, such as ``[50, 65, 80]``. By default the quartiles.
    event : optional
        The value of the outcome that counts, as in `tercile_rates`.
    standardize : bool
        Divide each score by its SD at the subject's length. The paper uses raw scores.
    data : FunctionalData, optional
        New subjects, in place of the fitted ones.
    ci_prob : float

    Returns
    -------
    pandas.DataFrame
        A row for each component and ``group``: ``n``, ``n_missing`` (subjects with no age),
        ``score`` with its ``_lower`` and ``_upper`` limit, and the test of `group_differences`.
        An outcome adds ``event``, ``outcome_missing``, ``events``, and ``rate`` with its limits.
    """
    numbers, cohort = chosen_components(fit, components), compared(fit, age, data)
    ages, clusters = column_of(cohort, age), _clusters(fit, cohort)
    groups = grouped(ages) if edges is None else banded(ages, edges)
    events = None if outcome is None else events_of(fit, outcome, event, data)

    def rate(_: np.ndarray, code: int) -> _Row:
        if events is None:
            return {}
        own = events.values[groups.codes == code]
        count, found = int(np.sum(own >= 0)), int(np.nansum(own))
        row = {"event": events.label, "outcome_missing": len(own) - count, "events": found}
        known = ((groups.codes == code) & events.known)[None]
        rate = pooling.rate_among(known, events.happened, ci_prob, clusters) if count else UNKNOWN
        return row | rate.named("rate")

    scored = _Scored(fit, data, [groups.as_series(cohort)], standardize)
    return scored.table(numbers, partial(_by_group, groups, clusters, rate, ci_prob), ci_prob)


def _by_group(
    groups: Groups,
    clusters: Clusters,
    more: Callable[..., _Row],
    ci_prob: float,
    scores: np.ndarray,
    means: np.ndarray,
) -> Iterator[_Row]:
    test = _rank_test(means, groups.codes, clusters)
    for code, label in enumerate(groups.labels):
        own = groups.codes == code
        row = {"group": label, "n": own.sum(), "n_missing": groups.n_missing}
        row |= pooling.mean(scores, own, ci_prob, clusters).named("score")
        yield row | more(scores, code) | test


def _rank_test(means: np.ndarray, codes: np.ndarray, clusters: Clusters) -> dict[str, Any]:
    """The paper's test, on the posterior mean scores of the subjects that have a group."""
    samples = [means[codes == code] for code in range(codes.max() + 1)]
    if len(samples) < 2:
        return {"test": "none", "statistic": np.nan, "p_value": np.nan}
    if len(samples) == 2:
        name, result = "Wilcoxon rank-sum", stats.mannwhitneyu(samples[1], samples[0])
    else:
        name, result = "Kruskal-Wallis", stats.kruskal(*samples)
    known = codes >= 0
    design, clusters = (
        np.unique(codes[known])[1:, None] == codes[known],
        None if clusters is None else clusters[known],
    )
    p_value = pooling.rank_p_value(result.pvalue, means[known], design.astype(float), clusters)
    name += "" if clusters is None else ", allowing for clusters"
    return {"test": name, "statistic": result.statistic, "p_value": p_value}
