"""Who was studied, how much of them was observed, and who was left out."""

import re
from collections.abc import Iterator
from functools import partial

import pandas as pd

from ... import plot
from ..._analyses.outcomes.columns import MOST_LEVELS, column_of, is_continuous, level_label
from ..._base.numbers import number
from ..._base.wording import counted
from ..._data.clusters import cluster_column, patient_column
from ..._results.tables.cohort import (
    MEAN,
    cohort_table,
    left_out_table,
    observed_table,
    subjects_lost,
    usual_lengths,
)
from ..._results.tables.wording import duration, joined, some_of
from .._blocks import Block, Bullets, Figures, Section, Table, Text
from .._phrases import because, percent, share_of, variables_of
from .._request import Study

_MOST_COLUMNS = 3  # groups that the cohort table can be split into, and still fit the page
_MOSTLY_READ = 0.8  # of the stays


def who_was_studied(study: Study) -> str:
    fit, lengths = study.fit, study.fit.lengths
    text = counted(fit.n_subjects, "stay")
    if fit.data is not None:
        patient = study.patient_column or patient_column(study.data)
        cluster, counts = (
            cluster_column(study.data, fit.settings["cluster"]),
            study.data.subjects.nunique(),
        )
        text += f" of {counted(counts[patient], 'patient')}" if patient else ""
        if cluster not in (None, patient):
            text += f" in {counted(counts[cluster], 'cluster')} (by {cluster})"
    text += f", with {fit.n_readings:,} readings of {variables_of(fit)}. "
    if fit.endings:
        ways = [f"{kind} ({n:,})" for kind, n in fit.endings.items() if n >= study.fewest]
        text += f"The endings were: {some_of(ways)}. " * bool(ways and fit.settings["ending"])
        text += f"In {fit.n_censored:,} the end was not seen. " * bool(fit.n_censored)
    if lengths.vary:
        short, median, long = (duration(fit, one) for one in usual_lengths(fit))
        stay = "finished stay" if fit.n_censored else "stay"
        text += (
            f"The median {stay} lasted {median}, and 8 in 10 lasted from "
            f"{short} to {long}."
            + " Long stays are less often seen to end, so these run short."
            * bool(fit.n_censored)
        )
    else:
        text += f"Every stay lasted {duration(fit, lengths.median)}."
    if study.age is not None and is_continuous(ages := study.column(study.age)):
        text += f" The median {study.age} was {number(ages.median())}."
    return f"{text} {left_out(study)}"


def left_out(study: Study) -> str:
    """How many, the commonest reason, and how their outcomes compare."""
    if not (lost := subjects_lost(study.fit)):
        return "No stay was left out."
    total, commonest = sum(lost.values()), max(lost, key=lost.__getitem__)
    mostly = ", most often" * (len(lost) > 1)
    text = (
        f"We left out {counted(total, 'other stay')}{mostly} because {because(commonest, total)}."
    )
    return " ".join([text, *their_outcomes(study)])


def _lost_subjects(study: Study) -> pd.DataFrame:
    """The named columns of those who lacked data, if they are enough to describe."""
    lost = pd.DataFrame() if study.fit.data is None else study.data._left_out
    names = [*study.named, *study.fit.settings["covariates"], study.fit.settings["ending"]]
    lost = lost.filter(dict.fromkeys(names)) if len(lost) >= study.fewest else pd.DataFrame()
    return lost.loc[:, lost.count() >= study.fewest]


def their_outcomes(study: Study) -> Iterator[str]:
    """The first outcome's rate, or that of the ending which is most in excess, among those lost."""
    lost = _lost_subjects(study)
    for name in [x for x in [*study.outcomes, study.fit.settings["ending"]] if x in lost][:1]:
        theirs, ours = (x.dropna().map(level_label) for x in (lost[name], study.column(name)))
        if not 1 < ours.nunique() <= MOST_LEVELS:
            return
        shares = pd.DataFrame(
            {x: [(theirs == x).mean(), (ours == x).mean()] for x in ours.unique()}
        )
        value = (shares.loc[0] - shares.loc[1]).idxmax()
        if name in study.outcomes and ours.nunique() == 2:
            value = level_label(
                study.events.get(name, pd.Categorical(study.column(name)).categories[-1])
            )
        if value in shares:
            among, others = map(percent, shares[value])
            yield (
                f"Of {len(theirs):,} left out, {among} had {name} = {value}, against "
                f"{others} of those analysed."
            )


def doubts(study: Study) -> Iterator[Section]:
    if not study.unsettled:
        return
    note = (
        "These were raised when the table was read, and were not settled before the fit. "
        "The command bayes-vdmfpca check says how to settle each."
    )
    yield Section("Doubts about the data", [Bullets(study.unsettled), Text(note, "note")])


def cohort(study: Study) -> Iterator[Section]:
    drawn = partial(plot.cohort_flow, study.fit, fewest=study.fewest)
    section = Section("Cohort", main=[Figures("flow", "Who was analysed.", [drawn])])
    if study.fit.data is None:
        text = (
            "This fit was saved without its subjects. The report therefore has no cohort table, "
            "scores, example patients or checks against the readings."
        )
        section.main.append(Text(text))
    else:
        brief, whole_table = _characteristics(study)
        section.main.append(brief)
        section.blocks += [whole_table, Text("How much was observed", "heading")]
        section.blocks += _observed(study)
        whole = observed_table(study.fit).set_index("variable")
        shares = (whole["n_read"] / whole["n"]).loc[lambda share: share < _MOSTLY_READ]
        if len(shares):
            parts = [f"{name} in only {percent(share)} of stays" for name, share in shares.items()]
            section.doubts.append(
                f"There are readings of {some_of(parts, 3)}; the model fills in the rest."
            )
    section.blocks += [Text("Who and what was left out", "heading"), *_exclusions(study)]
    yield section


def _characteristics(study: Study) -> tuple[Table, Table]:
    """One for the main text, with no means and no readings, and the whole."""
    split = next(iter(study.splits(_MOST_COLUMNS)), None)
    names = list(dict.fromkeys([*study.named, *study.fit.settings["covariates"]]))
    table = cohort_table(study.fit, split, [*map(study.column, names)], fewest=study.fewest)
    rows = [[label, *cells] for label, *cells in table.itertuples()]
    note = "Median (quartiles), or number (percentage of those with a value)."
    header, about_readings = (
        ["", *table.columns],
        re.compile("Readings of .* per subject$|.*, all readings$"),
    )
    few = [row for row in rows if not (row[0].endswith(MEAN) or about_readings.match(row[0]))]
    brief = Table("cohort in brief", "The stays analysed", header, few, note)
    if not study.show_ids:
        note += f" Groups of under {study.fewest} stays are not described."
    if rare := [x for x in names if study.column(x).count() < column_of(study.data, x).count()]:
        note += f" Such rare values of {joined(rare)} count as missing here and as groups."
    return brief, Table("cohort", "The stays and their readings", header, rows, note, table)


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
        caption = (
            "The readings: a row for each stay, from the shortest to the longest." + study.which
        )
        yield Figures(
            "records", caption, [partial(plot.records, study.fit, variables=study.leading())]
        )


def _exclusions(study: Study) -> Iterator[Block]:
    if (table := study.exclusions).empty:
        yield Text("Nothing was left out.")
        return
    lines = table.itertuples(index=False)
    rows = [[why, name or "–", f"{readings:,}", f"{n:,}"] for _, why, name, readings, n in lines]
    header = ["Reason", "Variable", "Readings", "Stays"]
    caption = "Left out or changed before fitting, in order"
    yield Table("left out", caption, header, rows, "", table)
    if not (lost := _lost_subjects(study)).empty:
        ours = pd.DataFrame({name: study.column(name) for name in lost})
        for name in [x for x in lost if not is_continuous(ours[x])]:  # rare values stay hidden
            lost[name] = lost[name].where(lost[name].isin(ours[name]))
        table = left_out_table(ours, lost, study.fewest)
        rows = [[label, *cells] for label, *cells in table.itertuples()]
        caption = "The stays that were left out for want of data, beside those analysed"
        yield Table("left out stays", caption, ["", *table.columns], rows, data=table)
