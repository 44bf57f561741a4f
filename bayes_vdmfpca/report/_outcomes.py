"""Scores against an outcome with two values, and by age."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._analyses.outcomes.columns import Column, banded, column_of, grouped
from .._analyses.outcomes.plausible import orthonormal
from .._analyses.outcomes.terms import Adjustment, Columns, Outcome
from .._data.container import FunctionalData
from .._results.fit import Fit
from ..plot._choices import Numbers, chosen_components, subjects_of
from ._pooling import UNKNOWN, pooled_mean, pooled_odds_ratio, pooled_rate
from ._scored import Scored, named, rank_test

_TERCILES = ("lowest", "middle", "highest")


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
    numbers, cohort = chosen_components(fit, components), subjects_of(fit, data)
    events = Outcome.events(cohort, outcome, event)
    given = pd.Series(events.values, cohort.subject_ids)
    scored, rows = Scored(fit, data, [given], ci_prob, standardize), []
    happened = events.happened[events.known]
    for number in numbers:
        ranked = np.array(
            [happened[np.argsort(one[events.known])] for one in scored.values(number)]
        )
        for label, third in zip(_TERCILES, np.array_split(ranked, 3, axis=1), strict=True):
            count, found = third.shape[1], third.sum(axis=1)
            rows.append(
                {"component": number, "tercile": label, "event": events.label, "n": count}
                | {"n_missing": int(np.sum(~events.known)), "events": found.mean()}
                | named("rate", pooled_rate(found, count, ci_prob))
            )
    return scored.table(rows)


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
        Wilcoxon's rank-sum test of the posterior mean scores, which is not adjusted.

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
    numbers, cohort = chosen_components(fit, components), subjects_of(fit, data)
    events = Outcome.events(cohort, outcome, event)
    adjustment, logs = Adjustment.of(cohort, adjust, events), np.log(cohort.domain_length)
    known, happened = adjustment.complete, events.happened[adjustment.complete].astype(int)
    others = orthonormal(np.column_stack([logs[known], adjustment.design]))[:, 1:]
    given = pd.DataFrame(np.column_stack([happened, others]), cohort.subject_ids[known])
    columns = [values for _, values in given.reindex(cohort.subject_ids).items()]
    scored, rows = Scored(fit, data, columns, ci_prob), []
    for number in numbers:
        scores = scored.values(number)[:, known]
        rows.append(
            {"component": number, "event": events.label, "n": len(happened)}
            | {"n_missing": int(np.sum(~known)), "events": int(happened.sum())}
            | named("odds_ratio", pooled_odds_ratio(scores, happened, others, ci_prob))
            | rank_test(scored.means(number)[known], happened)
        )
    return scored.table(rows)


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
    numbers, cohort = chosen_components(fit, components), subjects_of(fit, data)
    ages = column_of(cohort, age)
    groups = grouped(ages) if edges is None else banded(ages, edges)
    events = None if outcome is None else Outcome.events(cohort, outcome, event)
    scored, rows = Scored(fit, data, [groups.as_series(cohort)], ci_prob, standardize), []
    for number in numbers:
        scores = scored.values(number)
        test = rank_test(scored.means(number), groups.codes)
        for code, label in enumerate(groups.labels):
            members = groups.codes == code
            rows.append(
                {"component": number, "group": label}
                | {"n": int(members.sum()), "n_missing": groups.n_missing}
                | named("score", pooled_mean(scores[:, members], ci_prob))
                | ({} if events is None else _rate(events, members, ci_prob))
                | test
            )
    return scored.table(rows)


def _rate(events: Outcome, members: np.ndarray, ci_prob: float) -> dict[str, Any]:
    count, found = int(events.known[members].sum()), int(events.happened[members].sum())
    counts = {"event": events.label, "outcome_missing": int(members.sum()) - count, "events": found}
    return counts | named("rate", pooled_rate(found, count, ci_prob) if count else UNKNOWN)
