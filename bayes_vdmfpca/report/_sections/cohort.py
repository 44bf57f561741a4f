"""Who was studied, how much of them was observed, and who was left out."""

from collections.abc import Iterator
from functools import partial

from ... import plot
from ..._analyses.outcomes.columns import MOST_LEVELS, column_of, is_continuous
from ..._base.numbers import number
from ..._base.wording import counted
from ..._reading.doubts.record import COLUMN_USE, doubts_in
from ..._results.tables.cohort import cohort_table, observed_table
from ..._results.tables.wording import duration, joined
from .._blocks import Block, Bullets, Figures, Section, Table, Text
from .._phrases import percent, share_of
from .._request import Study

_MOST_COLUMNS = 3  # groups that the cohort table can be split into, and still fit the page
_MOSTLY_READ = 0.8  # of the stays


def who_was_studied(study: Study) -> str:
    fit, lengths = study.fit, study.fit.lengths
    text = counted(fit.n_subjects, "stay")
    if study.patient_column is not None:
        text += f" of {counted(study.data.subjects[study.patient_column].nunique(), 'patient')}"
    text += f", with {fit.n_readings:,} readings of {joined(fit.variables)}. "
    if fit.endings:
        ways = [f"{kind} in {n:,}" for kind, n in fit.endings.items() if n >= study.fewest]
        text += f"The ending was {joined(ways)}. " * bool(ways and fit.settings["ending"])
        text += f"In {fit.n_censored:,} the end was not seen. " * bool(fit.n_censored)
    if lengths.vary:
        short, long = (number(one, 2) for one in lengths.usual[[0, -1]])
        stay = "finished stay" if fit.n_censored else "stay"
        text += (
            f"The median {stay} lasted {duration(fit, lengths.median)}, and 8 in 10 lasted from "
            f"{short} to {long} {fit.time_unit}".rstrip()
            + "."
            + " Long stays are less often seen to end, so these run short." * bool(fit.n_censored)
        )
    else:
        text += f"Every stay lasted {duration(fit, lengths.median)}."
    if study.age is not None and is_continuous(ages := study.column(study.age)):
        text += f" The median {study.age} was {number(ages.median())}."
    if left_out := int(fit.exclusions["subjects"].sum()):
        text += f" Left out: {counted(left_out, 'other stay')}."
    return text


def doubts(study: Study) -> Iterator[Section]:
    found = [] if study.fit.data is None else doubts_in(study.data.doubts)
    # A doubt that stops the use of a column is about one that was not used.
    if not (items := [doubt.summary for doubt in found if doubt.stops != COLUMN_USE]):
        return
    note = (
        "These were raised when the table was read, and were not settled before the fit. "
        "The command bayes-vdmfpca check says how to settle each."
    )
    warning = f"The records raised {counted(len(items), 'doubt')} that nobody has settled."
    yield Section("Doubts about the data", [Bullets(items), Text(note, "note")], doubts=[warning])


def cohort(study: Study) -> Iterator[Section]:
    section = Section("Cohort")
    if study.fit.data is None:
        text = (
            "This fit was saved without its subjects. The report therefore has no cohort table, "
            "scores, example patients or checks against the readings."
        )
        section.blocks.append(Text(text))
    else:
        section.blocks += [_characteristics(study), Text("How much was observed", "heading")]
        section.blocks += _observed(study)
        whole = observed_table(study.fit).set_index("variable")
        shares = (whole["n_read"] / whole["n"]).loc[lambda share: share < _MOSTLY_READ]
        if len(shares):
            parts = [f"{name} in only {percent(share)}" for name, share in shares.items()]
            section.doubts.append(
                f"There are readings of {joined(parts)} of the stays; the model fills in the rest."
            )
    section.blocks += [Text("Who and what was left out", "heading"), _left_out(study)]
    yield section


def _characteristics(study: Study) -> Table:
    split = next(iter(study.splits(_MOST_COLUMNS)), None)
    names = list(dict.fromkeys([*study.named, *study.fit.settings["covariates"]]))
    table = cohort_table(study.fit, split, [*map(study.column, names)], fewest=study.fewest)
    rows = [[label, *cells] for label, *cells in table.itertuples()]
    note = "Median (lower to upper quartile), or number (percentage of those with a value)."
    if not study.show_ids:
        note += f" Groups of under {study.fewest} stays are not described."
    if rare := [x for x in names if study.column(x).count() < column_of(study.data, x).count()]:
        note += f" Such rare values of {joined(rare)} count as missing here and as groups."
    return Table("cohort", "The stays analysed", ["", *table.columns], rows, note, table)


def _observed(study: Study) -> Iterator[Block]:
    yield Text(
        "Between readings, and for a variable that was never read, a stay's curve is the model's "
        "estimate. If one group was read more often than another, the reason for reading may be "
        "part of any difference between them."
    )
    header = ["Variable", "Stays", "With any reading", "Readings a stay", "Longest gap"]
    note = "Medians among the stays with any reading. A gap is a share of the stay."
    for place, split in enumerate(study.splits(MOST_LEVELS, study.groups) or [None]):
        table = observed_table(study.fit, split).query("n >= @study.fewest")
        table = table[(table["group"] != "All") | (place == 0)]
        medians = table[["readings", "longest_gap"]].where(table["n_read"] >= study.fewest)
        table = table.assign(**medians)
        rows = [
            [name, group, share_of(read, n), number(count), percent(gap)]
            for name, group, n, read, count, gap in table.itertuples(index=False)
        ]
        by = "" if split is None else f" by {split.name}"
        yield Table(f"observed{by}", f"Readings of each variable{by}", header, rows, note, table)
    if study.show_ids:
        caption = "The readings: a row for each stay, from the shortest to the longest."
        yield Figures("records", caption, [partial(plot.records, study.fit)])


def _left_out(study: Study) -> Block:
    table = study.exclusions
    if table.empty:
        return Text("Nothing was left out.")
    lines = table.itertuples(index=False)
    rows = [[why, name or "–", f"{readings:,}", f"{n:,}"] for _, why, name, readings, n in lines]
    header = ["Reason", "Variable", "Readings", "Stays"]
    caption = "Left out or changed before fitting, in order"
    return Table("left out", caption, header, rows, "", table)
