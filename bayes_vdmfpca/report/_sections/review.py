"""A reviewer's questions: another cohort, the priors, other models, and the timing of readings."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._base.numbers import number
from ..._base.wording import counted, quoted
from ..._results.tables import timing
from ..._results.tables.wording import duration, joined, level, some_of, unit, with_unit
from ..._validation.transport import Validation
from ...plot import _endings, _review
from .._blocks import Block, Figures, Section, Table, Text
from .._phrases import cell, fixed, ratio, records, span, widened
from .._request import Study

_MOVED = 1.0  # posterior SDs: a result that moves so far depends on the choice
_MOST_NAMED = 3  # variables, in a sentence


def transport(study: Study, found: Validation) -> Iterator[Section]:
    section, intervals = Section("Another cohort"), f"With {level(found.ci_prob)} intervals."
    section.findings.append(" ".join([found.verdict, *found.differences[:1]]))
    if not found.transports:
        section.doubts.append("Another cohort differs clearly from what the model expects.")
    caption = "The new cohort, against what the fit expects of stays of like length."
    section.main.append(Figures("transport", caption, [partial(_review.transport, found)], 3))
    section.blocks += [Text(" ".join([found.verdict, *found.differences]))]

    cohorts = found.cohorts[found.cohorts["n"] >= study.fewest].drop(columns="n")
    rows = [[str(name), *map(number, row)] for name, row in cohorts.iterrows()]
    header, data = ["", "Fitted", "New"], cohorts.rename_axis("quantity").reset_index()
    section.blocks.append(Table("transport_cohorts", "The two cohorts", header, rows, data=data))

    shifts, rows = found.shifts.dropna().reset_index(), []
    for row in records(shifts):
        scale = unit(study.fit, row["variable"]) if row["scale"] == "original" else row["scale"]
        shift = span(row["shift"], row["lower"], row["upper"], partial(number, digits=2))
        size = fixed(row["shift"] / row["sd"])
        rows.append([with_unit(row["variable"], scale), f"{row['n']:,}", shift, size])
    note = f"At like lengths and covariates, averaged over the stay. {intervals}"
    if unread := [quoted(name) for name in found.shifts.index.difference(shifts["variable"])]:
        note += f" Too few subjects had readings of {joined(unread)}."
    header, caption = ["Variable", "Subjects", "Shift", "In SDs"], "New mean less the fitted one"
    section.blocks.append(Table("transport_shifts", caption, header, rows, note, shifts))

    scores = found.scores.reset_index()
    rows = [[str(row["component"]), cell(row, "mean"), cell(row, "sd")] for row in records(scores)]
    note, caption = f"A like cohort has 0 and 1. {intervals}", "The new cohort's scores"
    header = ["Component", "Mean", "SD"]
    section.blocks.append(Table("transport_scores", caption, header, rows, note, scores))
    if found.risks is not None:
        section.blocks += _risks(study, found.risks, intervals)
    section.methods.append(
        "We applied the fit to another cohort with no refit, and estimated the shifts of its means "
        "and scores at like lengths and covariates."
        + " We judged its risks there by the AUC, the Brier score, observed over expected cases "
        "and the calibration slope, with weights for censoring." * (found.risks is not None)
    )
    yield section


def _risks(study: Study, table: pd.DataFrame, intervals: str) -> Iterator[Block]:
    if (table := table[table["events"] >= study.fewest]).empty:
        yield Text("The new cohort had too few cases to show how well they were foreseen.", "note")
        return
    rows = []
    for row in records(table):
        place = duration(study.fit, row["landmark"]), str(row["ending"])
        accuracy = cell(row, "auc"), cell(row, "brier", partial(fixed, decimals=3))
        calibration = cell(row, "observed_over_expected", ratio), cell(row, "calibration_slope")
        rows.append([*place, f"{row['events']:,} of {row['n']:,}", *accuracy, *calibration])
    header = ["At", "Ending", "Cases", "AUC", "Brier score", "Observed / expected", "Slope"]
    caption = f"Risks for the next {duration(study.fit, table['horizon'].iloc[0])}, new cohort"
    note = f"Calibrated risks have 1 in the last two. Extreme ones have a lower slope. {intervals}"
    yield Table("transport_risks", caption, header, rows, note, table)
    caption = "New stays with like risks, and the share that ended so. Near the line is good."
    yield Figures("transport_calibration", caption, [partial(_endings.calibration, table)])


def sensitivity(study: Study, table: pd.DataFrame) -> Iterator[Section]:
    if not isinstance(table, pd.DataFrame) or not {"change", "quantity", "shift"} <= set(table):
        raise TypeError("sensitivity takes the table that vd.sensitivity returns.")
    worst = table.loc[table["shift"].abs().groupby(table["change"], sort=False).idxmax()]
    rows = [[row["change"], row["quantity"], fixed(row["shift"], 1)] for row in records(worst)]
    top = worst.loc[worst["shift"].abs().idxmax()]
    sentence = (
        f"Over {counted(len(worst), 'change')} of the priors and the readings, the "
        f"{top['quantity']} moved most, by {fixed(abs(top['shift']), 1)} posterior SDs "
        f"({top['change']})."
    )
    note = "Of the means, and the leading components' shares and shapes, at three lengths."
    header = ["Change", "What moved most", "Shift, in posterior SDs"]
    block = Table("sensitivity", "Results under other choices", header, rows, note, table)
    section = Section("Sensitivity", [Text(sentence), block])
    (section.doubts if abs(top["shift"]) >= _MOVED else section.assurances).append(sentence)
    section.methods.append(
        "To judge sensitivity, we refitted the model by a Laplace approximation under each of "
        f"these changes: {'; '.join(worst['change'])}."
    )
    yield section


def comparison(study: Study, table: pd.DataFrame) -> Iterator[Section]:
    if not isinstance(table, pd.DataFrame) or "folds" not in table.attrs or "dse" not in table:
        raise TypeError("comparison takes the table that vd.compare returns.")
    loss = table["elpd_diff"].abs()  # its sign depends on the version of ArviZ
    cells = loss.map(partial(fixed, decimals=1)), table["dse"].map(partial(fixed, decimals=1))
    rows = list(zip(map(str, table.index), *cells, table["weight"].map(fixed), strict=True))
    close = [quoted(name) for name in table.index[1:][(loss <= 2 * table["dse"]).iloc[1:]]]
    sentence = f"The model {quoted(table.index[0])} predicted held-out subjects best"
    sentence += f", but not clearly better than {joined(close)}." if close else ", and clearly so."
    how = f"{table.attrs['folds']}-fold" if table.attrs["folds"] else "PSIS leave-one-out"
    how += f" cross-validation by {'cluster' if table.attrs['clustered'] else 'subject'}"
    header = ["Model", "Log predictive density below the best", "Its SE", "Stacking weight"]
    data = table.rename_axis("model").reset_index()
    block = Table("comparison", "Models compared", header, rows, f"From {how}.", data)
    methods = [f"We compared {len(table)} models by their log predictive density, in {how}."]
    yield Section("Other models", [Text(sentence), block], methods=methods)


def reading_times(study: Study) -> Iterator[Section]:
    table = timing.reading_times(study.fit, ci_prob=study.ci_prob).dropna().reset_index()
    if table.empty or (table["lower"] == table["upper"]).all():  # an even schedule
        return
    # The sentence picks the clearest variables, so its intervals allow for all of them.
    strict = timing.reading_times(study.fit, ci_prob=widened(study.ci_prob, len(table)))
    clear = strict[(strict["lower"] > 1) | (strict["upper"] < 1)]
    clear = clear.sort_values("gap_ratio", key=lambda x: -abs(np.log(x)))
    sentence = "The wait for the next reading did not clearly depend on the last one."
    if parts := [f"{_factor(row)} for {quoted(name)}" for name, row in clear.iterrows()]:
        named = some_of(parts, _MOST_NAMED)
        sentence = f"After a reading one SD higher, the next wait changed by a factor of {named}."
    usual = [duration(study.fit, gap) for gap in table["median_gap"]]
    rows = list(zip(table["variable"], usual, map(_factor, records(table)), strict=True))
    note = "Timing that follows past readings does not bias a model that describes them."
    header = ["Variable", "Median wait", "Factor, after a reading one SD higher"]
    block = Table("reading_times", "The wait for the next reading", header, rows, note, table)
    yield Section("Timing of the readings", [Text(sentence), block])


def _factor(row: Any) -> str:
    return span(row["gap_ratio"], row["lower"], row["upper"], ratio)
