"""How the curves and their scores go with outcomes, groups and age."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ... import plot
from ..._analyses.outcomes.columns import FEWEST_IN_GROUP, column_of, grouped
from ..._base.errors import DataError
from ..._results.tables.associations import age_table, group_differences, odds_ratios, tercile_rates
from ..._results.tables.wording import duration, joined, level
from .._blocks import Block, Figures, Section, Table, Text
from .._meanings import meanings
from .._phrases import cell, p_value, percent, rate_bar, ratio, records, score_name, separation_note
from .._request import Study

_Comparison = Callable[[Study, str], Iterator[Block]]
_FEW_EVENTS = 10
_IN_MEAN = (
    "The model's mean already depends on {}, so the scores are free of it and are not compared. "
    "See the section on covariates, or on how stays end."
)


def outcomes(study: Study) -> Iterator[Section]:
    for name in study.outcomes:
        section = Section(f"Outcome: {name}")
        try:
            _outcome(study, name, section)
        except DataError as error:  # it costs only its own section, and the first screen says so
            section.blocks = [Text(f"Not compared. {error}", "note")]
            section.findings = [f"The outcome {name} could not be compared: see its section."]
        yield section


def groups(study: Study) -> Iterator[Section]:
    blocks: list[Block] = []
    for name in study.groups:
        blocks += _attempt(study, name, f"By {name}", _group)
    if study.age is not None:
        blocks += _attempt(study, study.age, "By age group", _age)
    if blocks:
        text = "These comparisons are not adjusted. The p-values take the scores as exact."
        yield Section("Groups", [Text(text), *blocks])


def adjusted_for(study: Study, columns: list[str]) -> str:
    names = [*["length of stay"] * study.fit.lengths.vary, *columns]
    return f"adjusted for {joined(names)}" if names else "not adjusted"


def _attempt(study: Study, name: str, heading: str, part: _Comparison) -> list[Block]:
    try:
        if not study.fit.explains(name):
            return [Text(heading, "heading"), *part(study, name)]
        course = [] if study.fit.endings else _course(study, name, _shown(study, name))
        return [Text(heading, "heading"), Text(_IN_MEAN.format(name), "note"), *course]
    except DataError as error:
        return [Text(heading, "heading"), Text(f"Not compared. {error}", "note")]


def _outcome(study: Study, name: str, section: Section) -> None:
    fit, values = study.fit, column_of(study.data, name)
    if fit.explains(name):
        section.blocks.append(Text(_IN_MEAN.format(name), "note"))
        return
    if values.nunique() > 2 and name not in study.events:
        text = f"{name} has more than two values, so it is compared as groups, with no adjustment."
        section.blocks += [Text(text, "note"), *_group(study, name)]
        return
    events = study.events_of(name)
    options: dict[str, Any] = {"event": study.events.get(name), "ci_prob": study.ci_prob}
    ratios = odds_ratios(fit, values, adjust=study.adjust, **options)
    rates = tercile_rates(fit, values, None, **options)
    words, adjusted = meanings(fit, fit.lengths.median), adjusted_for(study, study.adjust)
    event, count, found = events.label, int(events.known.sum()), int(events.happened.sum())
    overall = f"{found:,} of {count:,} stays ({percent(found / count)}) had {event}."
    missing = len(values) - count
    text = overall + f" Another {missing:,} have no outcome recorded." * bool(missing)

    rows: list[list[Any]] = [
        [score_name(row), words[row["component"]], cell(row, "odds_ratio", ratio)]
        for row in records(ratios)
    ]
    note = (
        f"With {level(study.ci_prob)} intervals. Above 1, stays with a higher score more often had "
        f"{event}; below 1, less often. Each score is taken on its own. "
    )
    if lacking := ratios["n_missing"].iloc[0] - missing:
        note += f"{lacking:,} stays that lack a column to adjust for are left out. "
    caption = f"Odds of {event} for each SD of score, {adjusted}"
    header = ["Score", "A high score means", "Odds ratio"]
    data = ratios.drop(columns=["test", "statistic", "p_value"])  # no test of the odds ratio
    odds = Table(f"odds ratios {name}", caption, header, rows, note + separation_note(ratios), data)
    caption = f"Share of stays with {event}, by third of each score, not adjusted"
    header = ["Score", "Lowest third", "Middle third", "Highest third"]
    scores = (records(own) for _, own in rates.groupby("component"))
    rows = [[score_name(own[0]), *map(rate_bar, own)] for own in scores]
    thirds = Table(f"rates by third {name}", caption, header, rows, data=rates)
    sides = pd.Series(np.where(events.happened, "yes", "no"), values.index, name=event)
    if values.nunique() == 2:  # in its own words, with the event last
        order = [values[side].iloc[0] for side in (events.values == 0, events.happened)]
        sides = values.astype(pd.CategoricalDtype(order))
    sides = sides.where(events.known)
    section.blocks += [Text(text), odds, thirds, *_pictures(study, name, sides)]
    section.findings.append(f"{overall} {_finding(ratios, words, adjusted)}")
    if (few := min(found, count - found)) < _FEW_EVENTS:
        side = "had" if few == found else "did not have"
        section.doubts.append(f"Only {few} stays {side} {event}, so those results are rough.")


def _finding(ratios: pd.DataFrame, words: dict[int, str], adjusted: str) -> str:
    """On the score whose interval lies furthest from 1."""
    lower, upper = np.log(ratios[["odds_ratio_lower", "odds_ratio_upper"]].to_numpy().T)
    clear, rows = (lower > 0) | (upper < 0), records(ratios)
    among = f" of the {len(rows)} scores compared" * (len(rows) > 1)
    if not clear.any():
        return (
            f"It had no clear association with {'any' if among else 'the score'}{among}: for score "
            f"1, the odds ratio per SD is {cell(rows[0], 'odds_ratio', ratio)}, {adjusted}."
        )
    row = rows[np.argmax(np.maximum(lower, -upper))]
    often = "more" if row["odds_ratio"] > 1 else "less"
    text = (
        f"It was {often} common with {words[row['component']]}: the odds ratio is "
        f"{cell(row, 'odds_ratio', ratio)} for that difference (1 SD of score "
        f"{row['component']}), {adjusted}."
    )
    if among:
        text += f" That is the {'clearest' if sum(clear) > 1 else 'only clear'} association{among}."
    return text + " The data cannot tell that pattern from another." * ("†" in score_name(row))


def _shown(study: Study, name: str) -> pd.Series:
    """As groups, without those that are too small to show."""
    found = grouped(study.column(name))
    levels = found.as_series(study.data).cat.rename_categories(found.labels)
    return levels.cat.remove_categories(levels.value_counts().loc[lambda n: n < study.fewest].index)


def _group(study: Study, name: str) -> Iterator[Block]:
    values = _shown(study, name)
    table = group_differences(study.fit, values, None, ci_prob=study.ci_prob)
    rows, reference = [], table["group"].iloc[0]
    for row in records(table):
        own = [row["group"], f"{row['n']:,}", cell(row, "score")]
        if row["group"] == reference:
            rows.append([score_name(row), *own, "reference", p_value(row["p_value"])])
        else:
            rows.append(["", *own, cell(row, "difference"), ""])
    header = ["Score", name, "Stays", "Mean score", "Difference", "p"]
    note = f"{table['test'].iloc[0]} test. {_notes(table)}"
    yield Table(f"scores by {name}", f"Mean scores by {name}", header, rows, note, table)
    yield from _pictures(study, name, values)


def _age(study: Study, age: str) -> Iterator[Block]:
    values = _shown(study, age)
    table = age_table(study.fit, values, ci_prob=study.ci_prob)
    header = [age, "Stays", f"Mean score {score_name(table.iloc[0])}"]
    rows: list[list[Any]] = [[r["group"], f"{r['n']:,}", cell(r, "score")] for r in records(table)]
    test, note, parts = table.iloc[0], _notes(table), []
    for name in study.outcomes:
        try:
            study.events_of(name)
            event = study.events.get(name)
            rates = age_table(study.fit, values, name, event=event, ci_prob=study.ci_prob)
        except DataError:  # the outcome's own section says why it has no rate
            continue
        parts.append(rates)
        header.append(f"Share with {rates['event'].iloc[0]}")
        for row, rate in zip(rows, records(rates), strict=True):
            row.append(rate_bar(rate))
        if missing := rates["outcome_missing"].sum():
            note += f" {name} is missing for {missing:,}."
    if len(table) > 1:
        p = p_value(test["p_value"])
        note = f"{test['test']} test of the scores: p {p if p[0] == '<' else f'= {p}'}. {note}"
    data = pd.concat(parts or [table])
    yield Table(f"age groups {age}", f"Score 1 by {age}", header, rows, note, data)
    yield from _pictures(study, age, values)


def _course(study: Study, name: str, values: pd.Series) -> Iterator[Block]:
    if np.sum(values.value_counts() >= FEWEST_IN_GROUP) > 1:
        caption = (
            f"The typical course of a stay of {duration(study.fit, study.fit.lengths.median)} by "
            f"{name}, and the difference between the groups. It is not adjusted for anything else."
        )
        yield Figures(f"course by {name}", caption, study.plot(plot.mean_curves, by=values), 2)


def _pictures(study: Study, name: str, values: pd.Series) -> Iterator[Block]:
    yield from _course(study, name, values)
    if name in study.outcomes:
        plots = study.plot(plot.score_densities, values)
        caption = f"How the scores are spread, by {name}."
        if study.show_ids:
            plots += study.plot(plot.scores, values)
            caption += " Each point is a stay."
        yield Figures(f"scores by {name}", caption, plots)


def _notes(table: pd.DataFrame) -> str:
    missing = table["n_missing"].iloc[0]
    text = f"{missing:,} stays with no value are left out. " * bool(missing)
    return text + separation_note(table)
