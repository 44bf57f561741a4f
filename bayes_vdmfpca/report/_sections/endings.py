"""How the stays ended, what came before each ending, and how well that can be foreseen."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from ... import plot
from ..._base.wording import counted
from ..._results.tables.effects import clear_changes, mean_at
from ..._results.tables.wording import duration, joined, level
from ...plot._endings import chosen_kinds
from .._blocks import Block, Figures, Section, Table, Text
from .._phrases import band_cell, cell, fixed, percent, quantity, two_digits
from .._request import Study


def how_stays_end(study: Study) -> Iterator[Section]:
    fit = study.fit
    if not fit.endings:
        return
    kinds, section = chosen_kinds(fit, study.fewest), Section("How stays end")
    if fit.n_censored:
        text = (
            f"Observation stopped before the stay did in {counted(fit.n_censored, 'case')}. Such a "
            "stay counts with every later length and ending that its readings allow."
        )
        section.blocks.append(Text(text))
    if len(kinds) < len(fit.endings):
        section.blocks.append(Text(f"Endings with under {study.fewest} cases are hidden.", "note"))
    if kinds and fit.settings["ending"]:
        section.findings += _last_readings(study, list(kinds))
        caption = (
            "The typical course before each ending, for a shorter and a longer stay. The "
            "components and scores describe what these leave unexplained."
        )
        drawn = study.plot(plot.ending_means, fewest=study.fewest)
        section.blocks += [*map(Text, section.findings), Figures("endings", caption, drawn, 2)]
    section.blocks.append(Text("How well an ending is foreseen", "heading"))
    if study.validation is None:
        section.blocks.append(Text("This model's risks have not been validated."))
    else:
        table = study.validation[study.validation["ending"].isin(list(kinds))]
        section.blocks += _validation(study, table)
        section.findings += _foresight(study, table)
    yield section


def _last_readings(study: Study, kinds: list[object]) -> list[str]:
    """The two commonest endings, against each other."""
    fit, median = study.fit, study.fit.lengths.median
    if len(kinds) < 2:
        return []
    common, other = sorted(kinds, key=fit.endings.__getitem__, reverse=True)[:2]
    ends, parts = mean_at(fit, 1, common), []
    for name, higher, size in clear_changes(ends - mean_at(fit, 1, other), study.ci_prob):
        value = quantity(fit, name, float(ends.sel(variable=name).mean()), 3)
        side = "higher" if higher else "lower"
        parts.append(f"{name} was {value}, {side} by {band_cell(size, two_digits)}")
    found = "; ".join(parts) or "no variable was clearly different"
    after = f"after the same {duration(fit, median)}"
    return [f"Just before {common}, compared with {other} {after}, {found}."]


def _foresight(study: Study, table: pd.DataFrame) -> list[str]:
    judged = table[table["events"] >= 10]
    if judged.empty:
        return []
    parts = [
        f"{' to '.join(dict.fromkeys(map(fixed, (own['auc'].min(), own['auc'].max()))))} for {kind}"
        for kind, own in judged.groupby("ending", sort=False)
    ]
    ahead = duration(study.fit, table["horizon"].iloc[0])
    return [
        f"In stays that were held out, risks for the next {ahead} had an AUC of {joined(parts)}, "
        "where 0.5 is chance and 1 is perfect."
    ]


def _validation(study: Study, table: pd.DataFrame) -> Iterator[Block]:
    if (table := table[table["n"] >= study.fewest]).empty:
        return
    rows = []
    for row in table.to_dict("records"):
        place = [duration(study.fit, row["landmark"]), str(row["ending"])]
        brier = f"{fixed(row['brier'], 3)} ({fixed(row['base_brier'], 3)})"
        shares = f"{percent(row['predicted'])} ({percent(row['observed'])})"
        rows.append([*place, f"{row['events']:,} of {row['n']:,}", cell(row, "auc"), brier, shares])
    header = ["At", "Ending", "Cases", "AUC", "Brier score (base rate's)", "Predicted (observed)"]
    note = (
        f"From {table.attrs['folds']}-fold cross-validation in this cohort, with "
        f"{level(table['ci_prob'].iloc[0])} intervals. A lower Brier score is better. Another "
        "hospital may differ."
    )
    caption = f"Risks for the next {duration(study.fit, table['horizon'].iloc[0])}"
    yield Table("backtest", caption, header, rows, note, table)
    caption = "Stays with like risks, and the share of them that ended so. Near the line is good."
    yield Figures("calibration", caption, [partial(plot.calibration, table)])
