"""The ways in which stays differ, in the readings' own units, and patients who show them."""

from collections.abc import Iterator

import xarray as xr

from ... import plot
from ..._base.numbers import number
from ..._base.wording import counted
from ..._components.bands import bands
from ..._results.tables.choices import chosen_components
from ..._results.tables.effects import THIRDS, by_third, typical_curves, variance_shares
from ..._results.tables.individuals import example_rows
from ..._results.tables.makeup import MOST_VARIABLES, leading_variables
from ..._results.tables.wording import duration, joined, value_label
from .._blocks import Figures, Section, Table, Text
from .._meanings import meanings, other_meanings
from .._phrases import band_cell, fixed, percent, signed
from .._request import Study

_UNSEPARATED = "The data cannot tell it from another component: do not read it alone."
_EXAMPLES = {"A low": 0.1, "A middling": 0.5, "A high": 0.9}


def components(study: Study) -> Iterator[Section]:
    fit, ci_prob, median = study.fit, study.ci_prob, study.fit.lengths.median
    words, shares = meanings(fit, median), variance_shares(fit, ci_prob)
    elsewhere, shown = other_meanings(fit), chosen_components(fit, None)
    first = shares.isel(component=0)
    finding = (
        f"The main way in which stays differed (component 1) holds {band_cell(first, percent)} of "
        f"the variation. A high score 1 means {words[1]}."
    )
    if not first["separated"]:
        finding += " The data cannot tell it from another component: read them together."
    if 1 in elsewhere:
        finding += " In shorter or longer stays it is another pattern."
    section = Section("How stays differ", findings=[finding])
    if 2 in shown and (second := shares.sel(component=2))["separated"]:
        section.findings.append(
            f"The second ({percent(float(second['mean']))}) goes with {words[2]}."
        )
    introduction = (
        "A component is a pattern in which stays depart from the typical course for their length. "
        "Each stay has a score on it: 0 is typical, and high is 1 standard deviation (SD) above."
    )
    if fit.rotated:
        introduction += " Components were rotated to be easier to name, so scores may correlate."
    section.main += [Text(introduction), _table(study, shares, words, shown)]
    curves = typical_curves(fit, median)
    if len(fit.variables) > 1:
        caption = "Which variables make up each component, and which way a high score moves them."
        makeup = Figures("variable shares", caption, study.plot(plot.variable_shares))
        (section.main if len(fit.variables) > 3 else section.blocks).append(makeup)
    for m in shown:
        section.blocks.append(Text(f"Component {m}: {words[m]}", "heading"))
        if not shares["separated"].sel(component=m):
            section.blocks.append(Text(_UNSEPARATED))
        if m in elsewhere:
            section.blocks.append(Text(f"This pattern changes with the length. {elsewhere[m]}"))
        names = leading_variables(fit, 3 if m == 1 else MOST_VARIABLES, [m])
        caption = f"Typical patients with a high and with a low score {m}, as the model has them"
        caption += ", in the variables that count most" * (len(names) < len(fit.variables))
        drawn = study.plot(plot.modes_of_variation, components=m, variables=names)
        section.blocks.append(_typical_patients(study, curves.sel(component=m), m))
        place = section.main if m == 1 and first["separated"] else section.blocks
        place.append(Figures(f"component {m}", f"{caption}.", drawn))
    if fit.data is not None:
        caption = "The first scores, and the length of each stay. Each point is a stay."
        section.blocks += [
            Text("Scores", "heading"),
            Figures("scores", caption, study.plot(plot.scores)),
        ]
    yield section


def _table(study: Study, shares: xr.Dataset, words: dict[int, str], shown: list[int]) -> Table:
    """Its file has every component."""
    fit, rows = study.fit, []
    for m in shown:
        own = shares.sel(component=m)
        meaning = words[m] if own["separated"] else _UNSEPARATED
        rows.append([str(m), band_cell(own, percent), meaning])
    note = ""
    if rest := shares["mean"].values[len(shown) :].tolist():
        note = f"The next {counted(len(rest), 'component')}: {percent(sum(rest))} in all."
    if changing := [str(m) for m in shown if shares["order_changes"].sel(component=m)]:
        note += f" At some lengths the rank changes for {joined(changing)}."
    data = shares.to_dataframe().assign(meaning=list(words.values()))
    header = ["Component", "Share of variation", "A high score means"]
    caption = f"The leading components in a stay of {duration(fit, fit.lengths.median)}"
    return Table("components", caption, header, rows, note.strip(), data)


def _typical_patients(study: Study, curves: xr.DataArray, m: int) -> Table:
    levels = curves.mean(("chain", "draw", "position"))
    change = bands(by_third(curves.sel(score=1) - curves.sel(score=0)), study.ci_prob)
    rows = []
    for name in study.fit.variables:
        averages = " / ".join(number(float(value)) for value in levels.sel(variable=name))
        cells = [band_cell(change.sel(variable=name, third=third), signed) for third in THIRDS]
        rows.append([value_label(study.fit, name), averages, *cells])
    header = ["Variable", "Average at a low / typical / high score", *map(str.capitalize, THIRDS)]
    note = "Early, midway and late: what a high score adds in that third of the stay."
    data = change.reset_coords(drop=True).to_dataframe()
    caption = f"What score {m} means for the readings"
    return Table(f"component {m}", caption, header, rows, note, data)


def examples(study: Study) -> Iterator[Section]:
    if study.fit.data is None or not study.show_ids:
        return
    fit, data = study.fit, study.data
    text = (
        "Of the better observed stays, these are the nearest to the 10th, 50th and 90th percentile "
        "of score 1. A band is for the underlying curve, so single readings may fall outside it."
    )
    section = Section("Example patients", [Text(text)])
    for words, (i, score) in zip(_EXAMPLES, example_rows(fit, _EXAMPLES.values()), strict=True):
        caption = (
            f"{words} score ({fixed(score)}): subject {data.subject_ids[i]}, with a stay of "
            f"{duration(fit, data.domain_length[i])}.{study.which}"
        )
        drawn = study.plot(plot.subject, data.subject_ids[i], variables=study.leading())
        section.blocks.append(Figures(f"patient with {words} score", caption, drawn))
    yield section
