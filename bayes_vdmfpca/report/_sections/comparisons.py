"""The scores and the curves against outcomes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ... import plot
from ..._analyses.outcomes.columns import column_of
from ..._base.errors import DataError
from ..._results.tables.associations import odds_ratios, tercile_rates
from ..._results.tables.wording import joined, level
from .._blocks import OUTCOMES, Figures, Section, Table, Text
from .._meanings import meanings
from .._phrases import (
    cell,
    is_vague,
    limits,
    percent,
    rate_bar,
    ratio,
    ratio_cell,
    records,
    score_name,
    separation_note,
    widened,
)
from .._request import Study
from .groups import IN_MEAN, course_by, mean_scores, shown_groups

_FEW_EVENTS = 10


def outcomes(study: Study) -> Iterator[Section]:
    for name in study.outcomes:
        section = Section(f"Outcome: {name}", heading=OUTCOMES)
        try:
            _outcome(study, name, section)
        except DataError as error:  # it costs only its own section, and the first page says so
            section.main, section.blocks = [], [Text(f"Not compared. {error}", "note")]
            section.findings = [f"The outcome {name} could not be compared: see the supplement."]
        yield section


def adjusted_for(study: Study, columns: list[str]) -> str:
    names = [*["length of stay"] * study.fit.lengths.vary, *columns]
    return f"adjusted for {joined(names)}" if names else "not adjusted"


def _outcome(study: Study, name: str, section: Section) -> None:
    fit, values = study.fit, column_of(study.data, name)
    if fit.explains(name):
        section.blocks.append(Text(IN_MEAN.format(name), "note"))
        return
    if values.nunique() > 2 and name not in study.events:
        text = f"{name} has more than two values, so it is compared as groups, with no adjustment."
        sides = shown_groups(study, name)
        section.blocks += [Text(text, "note"), mean_scores(study, sides)]
        _pictures(study, name, sides, section)
        return
    events = study.events_of(name)
    options: dict[str, Any] = {"event": study.events.get(name), "ci_prob": study.ci_prob}
    ratios = odds_ratios(fit, values, adjust=study.adjust, **options)
    rates = tercile_rates(fit, values, None, **options)
    words, adjusted = meanings(fit, fit.lengths.median), adjusted_for(study, study.adjust)
    event, count, found = events.label, int(events.known.sum()), int(events.happened.sum())
    overall = f"{found:,} of {count:,} stays ({percent(found / count)}) had {event}."
    missing = len(values) - count

    rows: list[list[Any]] = [
        [score_name(row), _odds(row), *map(rate_bar, records(own))]
        for row, (_, own) in zip(records(ratios), rates.groupby("component"), strict=True)
    ]
    note = f"Odds ratios are {adjusted}, one score at a time; shares are not adjusted. "
    note += f"{missing:,} have no outcome recorded. " * bool(missing)
    if lacking := ratios["n_missing"].iloc[0] - missing:
        note += f"{lacking:,} stays that lack a column to adjust for have no part in the ratios. "
    caption = f"Odds of {event}, and its share in each third of a score"
    header = ["Score", "Odds ratio per SD", "Lowest third", "Middle third", "Highest third"]
    data, note = (
        ratios.assign(usable=[*map(_is_usable, records(ratios))]),
        note + separation_note(ratios),
    )
    section.main.append(Table(f"odds ratios {name}", caption, header, rows, note, data))
    caption = f"Share of stays with {event}, by third of each score, not adjusted"
    header = ["Score", "Third", "Stays", "Share"]
    rows = [[score_name(x), x["tercile"], f"{x['n']:,}", rate_bar(x)] for x in records(rates)]
    note = f"With {level(study.ci_prob)} intervals."
    section.blocks.append(Table(f"rates by third {name}", caption, header, rows, note, rates))
    sides = pd.Series(np.where(events.happened, "yes", "no"), values.index, name=event)
    if values.nunique() == 2:  # in its own words, with the event last
        order = [values[side].iloc[0] for side in (events.values == 0, events.happened)]
        sides = values.astype(pd.CategoricalDtype(order))
    _pictures(study, name, sides.where(events.known), section)

    # The headline is the clearest of the scores, so its interval allows for all of them.
    options["ci_prob"] = widened(study.ci_prob, len(ratios))
    ratios = odds_ratios(fit, values, adjust=study.adjust, **options)
    section.findings.append(f"{overall} {_finding(ratios, rates, words, adjusted)}")
    if (few := min(found, count - found)) < _FEW_EVENTS:
        side = "had" if few == found else "did not have"
        section.doubts.append(f"Only {few} stays {side} {event}, so those results are rough.")


def _is_usable(row: dict[str, Any]) -> bool:
    return not (row["outcome_separated"] or is_vague(*limits(row, "odds_ratio")[1:]))


def _odds(row: dict[str, Any]) -> str:
    if row["outcome_separated"]:
        return "too uncertain to use: the outcome is all but separated"
    return ratio_cell(*limits(row, "odds_ratio"))


def _finding(
    ratios: pd.DataFrame, rates: pd.DataFrame, words: dict[int, str], adjusted: str
) -> str:
    """On the score whose interval lies furthest from 1."""
    lower, upper = np.log(ratios[["odds_ratio_lower", "odds_ratio_upper"]].to_numpy().T)
    clear, rows = (lower > 0) | (upper < 0), records(ratios)
    among = f" of the {len(rows)} scores compared" * (len(rows) > 1)
    if not clear.any():
        text = f"It had no clear association with {'any' if among else 'the score'}{among}"
        vague = not all(map(_is_usable, rows))
        return f"{text}, {adjusted}{', though the data say little' * vague}."
    row = rows[np.argmax(np.maximum(lower, -upper))]
    number, odds = row["component"], row["odds_ratio"]
    text = f"It was {'more' if odds > 1 else 'less'} common with a high score {number}"
    text += f", which means {words[number]}" * (number > 1)  # the first has been described
    if not _is_usable(row):
        low, _, high = rates.loc[rates["component"] == number, "rate"].map(percent)
        text += f": {low} in the lowest third of that score, and {high} in the highest. "
        text += "The outcome is all but separated, so the" if row["outcome_separated"] else "The"
        text += " odds ratio is too uncertain to use."
    else:
        text += f": the odds ratio is {cell(row, 'odds_ratio', ratio)} per SD, {adjusted}."
    if among:
        text += f" That is the clearest{among}."
    return text + " The data cannot tell that pattern from another." * ("†" in score_name(row))


def _pictures(study: Study, name: str, values: pd.Series, section: Section) -> None:
    course_by(study, name, values, section)
    plots = study.plot(plot.score_densities, values) + study.plot(plot.scores, values)
    caption = f"How the first scores are spread, by {values.name}. Each point is a stay."
    section.blocks.append(Figures(f"scores by {name}", caption, plots))
