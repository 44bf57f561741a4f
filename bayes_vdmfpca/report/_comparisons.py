"""The report's sections on how scores relate to length, outcomes, groups and age."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import pandas as pd

from .. import plot
from .._errors import DataError
from .._outcomes.terms import Outcome
from .._posterior.fit import Fit
from ..plot._choices import chosen_components, subjects_of
from ..plot._wording import joined, level
from ._associations import group_differences, length_correlation
from ._outcomes import age_table, odds_ratios, tercile_rates
from ._page import Block, Section, Table, Text, figures
from ._phrases import cell, limits, p_value, percent, rate_bar, ratio

_FEW_EVENTS, _MOSTLY, _WEAK_CORRELATION = 10, 0.5, 0.3


def associations(
    fit: Fit,
    outcomes: Sequence[str],
    groups: Sequence[str],
    age: str | None,
    ci_prob: float,
    findings: list[str],
) -> Section:
    blocks: list[Block] = [
        Text(
            f"Brackets hold {level(ci_prob)} intervals, which allow both for the uncertainty of "
            "each score and for sampling error. The p-values take the scores as exact, and are not "
            "corrected for the number of comparisons. Stays are treated as independent, even if "
            "one patient has several."
        )
    ]
    blocks += _attempt("Length of stay", partial(_length, fit, ci_prob, findings))
    for name in outcomes:
        blocks += _attempt(f"Outcome: {name}", partial(_outcome, fit, name, ci_prob, findings))
    for name in groups:
        blocks += _attempt(f"Groups: {name}", partial(_group, fit, name, ci_prob))
    if age is not None:
        blocks += _attempt("Age", partial(_age, fit, age, outcomes, ci_prob))
    if not (outcomes or groups or age):
        blocks.append(Text("No outcome or group was named for comparison.", "note"))
    return Section("Associations", blocks)


def _attempt(heading: str, part: Callable[[], Iterator[Block]]) -> list[Block]:
    """A column that cannot be compared costs its own part of the report, and the page says why."""
    try:
        return [Text(heading, "heading"), *part()]
    except DataError as error:
        return [Text(heading, "heading"), Text(f"Not compared. {error}", "note")]


def _length(fit: Fit, ci_prob: float, findings: list[str]) -> Iterator[Block]:
    if fit.lengths.vary:
        table = length_correlation(fit, ci_prob=ci_prob)
        rows = [[_score(r), cell(r, "correlation"), p_value(r["p_value"])] for r in _rows(table)]
        header = ["Score", "Spearman correlation", "p"]
        yield Table("Do the scores merely restate the length?", header, rows, _notes(table))
        first = _rows(table)[0]
        _, lower, upper = limits(first, "correlation")
        reading = "has no clear relation to" if lower <= 0 <= upper else "partly restates"
        if max(-lower, upper) < _WEAK_CORRELATION:
            reading = "says little about"
        findings.append(
            f"Score 1 {reading} the length of stay: their correlation is "
            f"{cell(first, 'correlation')}."
        )
    else:
        yield Text("All stays have the same length, so no score can restate it.")
    yield figures("Each point is a stay.", partial(plot.scores, fit, ci_prob=ci_prob))


def _outcome(fit: Fit, name: str, ci_prob: float, findings: list[str]) -> Iterator[Block]:
    if subjects_of(fit).subjects[name].nunique() > 2:
        yield Text(f"{name} has more than two values, so it is compared as groups.", "note")
        yield from _group(fit, name, ci_prob)
        return
    numbers = chosen_components(fit, None)
    ratios = odds_ratios(fit, name, numbers, ci_prob=ci_prob)
    rates = tercile_rates(fit, name, numbers, ci_prob=ci_prob)
    first, *others = _rows(ratios)
    event, count, events = first["event"], first["n"], first["events"]
    missing = first["n_missing"]
    few = min(events, count - events) < _FEW_EVENTS
    yield Text(
        f"{events:,} of {count:,} stays ({percent(events / count)}) have {event}. "
        + (f"Another {missing:,} have no outcome recorded." if missing else "None is missing.")
        + " With so few on one side, the odds ratios are rough." * few
    )
    rows: list[list[Any]] = [
        [_score(own.iloc[0]), *map(rate_bar, _rows(own))] for _, own in rates.groupby("component")
    ]
    header = ["Score", "Lowest third", "Middle third", "Highest third"]
    yield Table(f"Rate of {event}, by third of each score", header, rows, _notes(rates, False))
    rows = [[_score(r), cell(r, "odds_ratio", ratio), p_value(r["p_value"])] for r in _rows(ratios)]
    adjusted = ", adjusted for length of stay" * fit.lengths.vary
    header = ["Score", "Odds ratio", "Wilcoxon p"]
    yield Table(f"Odds of {event} per SD of score{adjusted}", header, rows, _notes(ratios, False))
    yield from _pictures(fit, name, ci_prob)

    low, _, high = _rows(rates)[:3]
    sentence = (
        f"The rate of {event} is {percent(low['rate'])} in the lowest third of score 1 and "
        f"{percent(high['rate'])} in the highest. The odds ratio per SD{adjusted}"
        f"{',' * bool(adjusted)} is {cell(first, 'odds_ratio', ratio)}"
    )
    sentence += "." if _is_clear(first) else ", which is compatible with no association."
    if clear := [
        f"score {r['component']}, {cell(r, 'odds_ratio', ratio)}" for r in others if _is_clear(r)
    ]:
        sentence += f" Its interval {'also ' * _is_clear(first)}excludes 1 for {joined(clear)}."
    findings.append(sentence + " Few events stand behind this." * few)


def _group(fit: Fit, name: str, ci_prob: float) -> Iterator[Block]:
    table = group_differences(fit, name, None, ci_prob=ci_prob)
    rows, reference = [], table["group"].iloc[0]
    for row in _rows(table):
        top = row["group"] == reference
        rows.append(
            [
                _score(row) if top else "",
                row["group"],
                f"{row['n']:,}",
                cell(row, "score"),
                "reference" if top else cell(row, "difference"),
                p_value(row["p_value"]) if top else "",
            ]
        )
    header = ["Score", name, "Stays", "Mean score", "Difference", "p"]
    note = f"{table['test'].iloc[0]} test. {_notes(table)}"
    yield Table(f"Mean scores by {name}", header, rows, note)
    yield from _pictures(fit, name, ci_prob)


def _age(fit: Fit, age: str, outcomes: Sequence[str], ci_prob: float) -> Iterator[Block]:
    table = age_table(fit, age, ci_prob=ci_prob)
    header = [age, "Stays", f"Mean score {_score(table.iloc[0])}"]
    rows: list[list[Any]] = [[r["group"], f"{r['n']:,}", cell(r, "score")] for r in _rows(table)]
    test, note = table.iloc[0], _notes(table)
    for name in outcomes:
        try:
            events = Outcome.events(subjects_of(fit), name)
        except DataError:  # the outcome's own part says why it has no rate
            continue
        header.append(f"Rate of {events.label}")
        rates = age_table(fit, age, name, ci_prob=ci_prob)
        for row, rate in zip(rows, _rows(rates), strict=True):
            row.append(rate_bar(rate))
        if missing := rates["outcome_missing"].sum():
            note += f" {name} is missing for {missing:,}."
    if len(table) > 1:
        p = p_value(test["p_value"])
        note = f"{test['test']} test of the scores: p {p if p[0] == '<' else f'= {p}'}. {note}"
    yield Table(f"Score 1 by {age}", header, rows, note)
    yield from _pictures(fit, age, ci_prob)


def _pictures(fit: Fit, name: str, ci_prob: float) -> Iterator[Block]:
    yield figures(
        "",
        partial(plot.scores, fit, name, ci_prob=ci_prob),
        partial(plot.score_densities, fit, name, ci_prob=ci_prob),
    )
    if name in fit.settings["covariates"]:
        text = f"{name} is a covariate, so its effect has already been taken out of the scores."
        yield Text(text, "note")


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.to_dict("records")


def _score(row: Any) -> str:
    return f"{row['component']}{'†' if row['share_separated'] < _MOSTLY else ''}"


def _is_clear(row: dict[str, Any]) -> bool:
    return bool(row["odds_ratio_lower"] > 1 or row["odds_ratio_upper"] < 1)


def _notes(table: pd.DataFrame, count_missing: bool = True) -> str:
    notes = []
    if count_missing and "n_missing" in table and (missing := table["n_missing"].iloc[0]):
        notes.append(f"{missing:,} stays with no value are left out.")
    if (table["share_separated"] < _MOSTLY).any():
        notes.append("† Not separated from another component in most stays.")
    return " ".join(notes)
