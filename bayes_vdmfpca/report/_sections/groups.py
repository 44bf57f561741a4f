"""Groups of stays: first in real time, among those still in, and then at a fixed length."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ... import plot
from ..._analyses.outcomes.columns import FEWEST_IN_GROUP, grouped, is_continuous
from ..._base.errors import DataError
from ..._results.tables.associations import age_table, group_differences
from ..._results.tables.contrasts import (
    age_correlation,
    marginal_gaps,
    marginal_times,
    predicts_stay,
    prepare_gaps,
)
from ..._results.tables.wording import duration, level, value_label
from .._blocks import OUTCOMES, Block, Figures, Section, Table, Text
from .._phrases import (
    cell,
    p_value,
    quantity,
    rate_bar,
    records,
    score_name,
    separation_note,
    span,
    two_digits,
)
from .._request import Study

IN_MEAN = (
    "The model's mean already depends on {}, so the scores are free of it and are not compared. "
    "See the section on covariates, or on how stays end."
)
_SELECTION = "Later differences hold selection as well as any effect, since those still in change."


def groups(study: Study) -> Iterator[Section]:
    """A covariate that goes with the length or the ending needs this comparison too."""
    fit = study.fit
    tied = [] if fit.data is None else fit.settings["covariates"]
    tied = [name for name in tied if predicts_stay(fit, study.column(name))]
    if in_time := dict.fromkeys([*study.groups, *tied]):
        with suppress(DataError):  # the column's own section names the fault
            prepare_gaps(fit, [shown_groups(study, name) for name in in_time])
    for name in dict.fromkeys([*in_time, *filter(None, [study.age])]):
        section = Section(f"Groups: {name}", heading=OUTCOMES)
        try:
            values = shown_groups(study, name)
            if name in in_time:
                _still_in(study, values, section)
            for block in _at_fixed_length(study, values):
                by_age = name == study.age and isinstance(block, Table)
                (section.main if by_age else section.blocks).append(block)
        except DataError as error:
            section.blocks.append(Text(f"Not compared. {error}", "note"))
        yield section


def shown_groups(study: Study, name: str) -> pd.Series:
    """Without those that are too small to show."""
    found = grouped(study.column(name))
    levels = found.as_series(study.data).cat.rename_categories(found.labels)
    return levels.cat.remove_categories(levels.value_counts().loc[lambda n: n < study.fewest].index)


def _have_curves(values: pd.Series) -> bool:
    return np.sum(values.value_counts() >= FEWEST_IN_GROUP) > 1


def _still_in(study: Study, values: pd.Series, section: Section) -> None:
    fit, name = study.fit, values.name
    if not _have_curves(values) or (table := marginal_gaps(fit, values, study.ci_prob)).empty:
        return
    best = table.loc[table["z"].idxmax()]
    variable, first = best["variable"], f"{name} = {best['reference']}"
    if best["least"] > 0 or best["most"] < 0:
        low, high = sorted(np.abs([best["least"], best["most"]]))
        section.findings.append(
            f"Among those still in at {duration(fit, best['time'])}, mean {variable} was "
            f"{quantity(fit, variable, abs(best['difference']), difference=True)} "
            f"({two_digits(low)} to {two_digits(high)}) "
            f"{'higher' if best['difference'] > 0 else 'lower'} with {name} = {best['group']} "
            f"than with {first}." + " That may reflect who had left by then." * bool(best["time"])
        )
    else:
        section.findings.append(f"Among those still in, no mean differed clearly by {name}.")
    caption = f"by {name} among those still in, whatever their length of stay. {_SELECTION}"
    others, grid = [one for one in fit.variables if one != variable], marginal_times(fit)
    drawn = study.plot(plot.marginal_means, values, grid, variables=[variable])
    which = f"Mean {variable}" + ", the variable that differs most," * bool(others)
    section.main.append(Figures(f"still in by {name}", f"{which} {caption}", drawn, 3, 3))
    if others:
        drawn = study.plot(plot.marginal_means, values, grid, variables=others)
        file, caption = f"still in by {name} other variables", f"The other means {caption}"
        section.blocks.append(Figures(file, caption, drawn, 2))
    times = list(dict.fromkeys(table["time"].sort_values()))
    rows = []
    for (variable, group), own in table.groupby(["variable", "group"], sort=False):
        cells = {x.time: span(x.difference, x.lower, x.upper, two_digits) for x in own.itertuples()}
        rows.append([value_label(fit, variable), group, *(cells.get(t, "–") for t in times)])
    header = ["Variable", str(name), *(f"At {duration(fit, time)}" for time in times)]
    caption = f"Difference of means from {first}, among those still in"
    note = f"With {level(study.ci_prob)} intervals, not adjusted for anything."
    data = table.drop(columns=["least", "most", "z"])
    section.blocks.append(Table(f"still in by {name}", caption, header, rows, note, data))
    section.methods.append(
        "Groups were compared by their means at each time among those still under observation, "
        "whatever their final length of stay, so later differences hold selection as well as any "
        "effect. The clearest difference was quoted with a band that held all those compared."
    )


def _at_fixed_length(study: Study, values: pd.Series) -> Iterator[Block]:
    name = str(values.name)
    yield Text(f"With {study.held_fixed} held fixed" if study.held_fixed else "Scores", "heading")
    if study.held_fixed and predicts_stay(study.fit, values):
        yield Text(
            f"The column {name} may go with {study.held_fixed}. Stays that are alike in that are "
            "then unlike in other ways, so what follows is no effect of it, even in a trial."
        )
    if study.fit.explains(name):
        yield Text(IN_MEAN.format(name), "note")
        if study.fit.endings:
            return
    elif name == study.age:
        yield from _by_age(study, values)
    else:
        yield mean_scores(study, values)
    courses = Section("")
    course_by(study, name, values, courses)
    yield from (*courses.main, *courses.blocks)


def course_by(study: Study, name: str, values: pd.Series, section: Section) -> None:
    if _have_curves(values):
        fit = study.fit
        caption = f"The typical course by {values.name}, and the difference, "
        caption += f"with {study.held_fixed} held fixed" if study.held_fixed else "not adjusted"
        caption += f" (a stay of {duration(fit, fit.lengths.median)})." if fit.lengths.vary else "."
        drawn = partial(plot.mean_curves, by=values)
        study.show(section, f"course by {name}", caption, drawn, columns=2, across=True)


def mean_scores(study: Study, values: pd.Series) -> Table:
    name, table = values.name, group_differences(study.fit, values, None, ci_prob=study.ci_prob)
    rows, reference = [], table["group"].iloc[0]
    for row in records(table):
        own = [row["group"], f"{row['n']:,}", cell(row, "score")]
        if row["group"] == reference:
            rows.append([score_name(row), *own, "reference", p_value(row["p_value"])])
        else:
            rows.append(["", *own, cell(row, "difference"), ""])
    header = ["Score", str(name), "Stays", "Mean score", "Difference", "p"]
    note = f"The test ({table['test'].iloc[0]}) takes the scores as exact. {_notes(table)}"
    caption = f"Mean scores by {name}{study.among_alike}"
    return Table(f"scores by {name}", caption, header, rows, note, table)


def _by_age(study: Study, values: pd.Series) -> Iterator[Block]:
    age, table = str(values.name), age_table(study.fit, values, ci_prob=study.ci_prob)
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
        note = f"The scores' test ({test['test']}) gives p {p if p[0] == '<' else f'= {p}'}. {note}"
    data = pd.concat(parts or [table])
    if is_continuous(ages := study.column(age)):
        found = age_correlation(study.fit, ages, study.ci_prob)
        data = data.assign(**found.named("correlation"))
        note = f"Spearman's correlation of score 1 with {age} is {span(*found)}. {note}"
    yield Table(
        f"age groups {age}", f"Score 1 by {age}{study.among_alike}", header, rows, note, data
    )
    drawn = study.plot(plot.score_densities, values)
    yield Figures(f"score 1 by {age}", f"How score 1 is spread, by {age}.", drawn)


def _notes(table: pd.DataFrame) -> str:
    missing = table["n_missing"].iloc[0]
    text = f"{missing:,} stays with no value are left out. " * bool(missing)
    return text + separation_note(table)
