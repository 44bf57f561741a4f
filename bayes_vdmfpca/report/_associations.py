"""Scores against the window's length, and between groups."""

import numpy as np
import pandas as pd
from scipy import stats

from .._analyses.outcomes.columns import Column, column_of, grouped
from .._base.errors import DataError
from .._base.wording import quoted
from .._data.container import FunctionalData
from .._results.fit import Fit
from ..plot._choices import Numbers, chosen_components, subjects_of
from ._pooling import UNKNOWN, pooled_difference, pooled_mean, pooled_spearman
from ._scored import Scored, named, rank_test


def length_correlation(
    fit: Fit,
    components: Numbers = None,
    *,
    standardize: bool = True,
    data: FunctionalData | None = None,
    ci_prob: float = 0.95,
) -> pd.DataFrame:
    """Spearman's correlation of each score with the window's length: do scores restate it?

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
    lengths = cohort.domain_length
    if len(lengths) < 4 or np.ptp(lengths) == 0:
        raise DataError("A correlation needs at least 4 subjects, whose lengths are not all equal.")
    ranks = pd.Series(lengths, cohort.subject_ids).rank()
    scored, rows = Scored(fit, data, [ranks], ci_prob, standardize), []
    for number in numbers:
        scores = scored.values(number)
        test = stats.spearmanr(scored.means(number), lengths)
        rows.append(
            {"component": number, "n": len(lengths)}
            | named("correlation", pooled_spearman(scores, lengths, ci_prob))
            | {"statistic": test.statistic, "p_value": test.pvalue}
        )
    return scored.table(rows)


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
    >>> list(vd.report.group_differences(fit, "sex")["group"])
    ['female', 'male']
    """
    numbers, cohort = chosen_components(fit, components), subjects_of(fit, data)
    groups = grouped(column_of(cohort, by))
    if len(groups.labels) < 2:
        raise DataError(f"The column {quoted(groups.name)} has one value, so nothing to compare.")
    scored, rows = Scored(fit, data, [groups.as_series(cohort)], ci_prob, standardize), []
    for number in numbers:
        scores = scored.values(number)
        test, first = rank_test(scored.means(number), groups.codes), scores[:, groups.codes == 0]
        for code, label in enumerate(groups.labels):
            own = scores[:, groups.codes == code]
            rows.append(
                {"component": number, "group": label}
                | {"n": own.shape[1], "n_missing": groups.n_missing}
                | named("score", pooled_mean(own, ci_prob))
                | named("difference", pooled_difference(own, first, ci_prob) if code else UNKNOWN)
                | test
            )
    return scored.table(rows)
