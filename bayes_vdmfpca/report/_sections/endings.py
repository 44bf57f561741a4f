"""How the stays ended, what came before each ending, and how well that can be foreseen."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from ... import plot
from ..._base.wording import counted
from ..._results.tables.effects import clear_changes, mean_at, rare_terms
from ..._results.tables.hazards import hazard_ratios
from ..._results.tables.wording import duration, joined, level, some_of
from ...plot._endings import chosen_kinds
from ...plot._means import contrast
from .._blocks import OUTCOMES, Block, Figures, Section, Table, Text
from .._phrases import cell, fixed, percent, quantity, ratio_cell, two_digits, widened
from .._request import Study


def how_stays_end(study: Study) -> Iterator[Section]:
    fit = study.fit
    if not fit.endings:
        return
    kinds, section = chosen_kinds(fit, study.fewest), Section("How stays end", heading=OUTCOMES)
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
        caption = "The typical course before each ending, with the length of stay held fixed."
        drawn = partial(plot.ending_means, fewest=study.fewest)
        study.show(section, "endings", caption, drawn, columns=2, across=True)
    section.blocks += _hazard_ratios(study, list(kinds))
    section.blocks.append(Text("How well an ending is foreseen", "heading"))
    if study.backtest is not None:
        table = study.backtest[study.backtest["ending"].isin(list(kinds))]
        section.blocks += _validation(study, table)
        section.findings += _foresight(study, table)
    elif study.transport and study.transport.risks is not None:
        section.blocks.append(Text("The risks were judged in another cohort: see that section."))
    else:
        section.blocks.append(Text("This model's risks have not been validated."))
    yield section


def _last_readings(study: Study, kinds: list[object]) -> list[str]:
    """The two commonest endings, against each other."""
    fit, median = study.fit, study.fit.lengths.median
    if len(kinds) < 2:
        return []
    common, other = sorted(kinds, key=fit.endings.__getitem__, reverse=True)[:2]
    gaps, parts = mean_at(fit, 1, other) - mean_at(fit, 1, common), []
    for name, higher, size in clear_changes(gaps, widened(study.ci_prob, len(fit.variables))):
        amount = quantity(fit, name, float(size["mean"]), difference=True)
        ends = " to ".join(two_digits(float(size[end])) for end in ("lower", "upper"))
        parts.append(f"{name} {amount} {'higher' if higher else 'lower'} ({ends})")
    column = fit.settings["ending"]
    both = f"stays with {column} = {other} and with {column} = {common}"
    opening = f"With the length held at {duration(fit, median)},"
    if not parts:
        return [f"{opening} the last values did not differ clearly between {both}."]
    return [
        f"{opening} stays with {column} = {other} ended with {some_of(parts, 4)}, against those "
        f"with {column} = {common}."
    ]


def _hazard_ratios(study: Study, kinds: list[object]) -> Iterator[Table]:
    fit, table = study.fit, hazard_ratios(study.fit, ci_prob=study.ci_prob).reset_index()
    table = table[table["ending"].isin(kinds) & ~table["term"].isin(rare_terms(fit, study.fewest))]
    terms = fit.covariate_terms
    rows = [
        [str(x.ending), contrast(terms.loc[x.term]), ratio_cell(x.hazard_ratio, x.lower, x.upper)]
        for x in table.itertuples()
    ]
    caption, header = (
        "The rate of each ending among those still in",
        ["Ending", "Covariate", "Hazard ratio"],
    )
    note = "Each is adjusted for the other covariates, but not for the readings."
    if rows:
        yield Table("hazard ratios", caption, header, rows, note, table)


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
