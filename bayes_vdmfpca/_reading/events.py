"""Streams of events, as in MEDS, in which admissions, deaths and static facts are rows too."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._base.errors import DataError
from .._base.wording import quoted
from .options import EVERYWHERE, Options
from .table import Table, read_labels

_PART = "//"  # between the parts of a code, as in LAB//220045//bpm


def read_events(table: Table, subjects: object, options: Options) -> tuple[Table, Table, Options]:
    """The table with its codes' units as a column, a table of its stays, and options for both."""
    time = table.column(options.time[0], "time")
    if subjects is not None or options.variable is None or time.cells.dtype.kind != "M":
        raise DataError(
            "events needs a column of codes and one of stored date-times, as Parquet has, and "
            "takes no subjects table."
        )
    codes = read_labels(table.column(options.variable, "variable"))
    ids = table.column(options.subject[0], "subject")
    rows = pd.DataFrame({"id": ids.cells.array, "time": time.cells.array})

    def events(code: str, name: str) -> pd.DataFrame:
        own = [f"{each}{_PART}".startswith(code + _PART) for each in codes.names]
        found = rows[np.array([*own, False])[codes.codes]].dropna().drop_duplicates()
        return found.sort_values("time").rename(columns={"time": name})

    stays = events(options.events["start"], "start")
    if stays.empty:
        raise DataError(f"No row of {table.name} has the code {quoted(options.events['start'])}.")
    stays = pd.merge_asof(
        stays, events(options.events["end"], "end"), left_on="start", right_on="end", by="id",
        direction="forward", allow_exact_matches=False,
    )  # fmt: skip

    def first(code: str) -> pd.Series:
        times = events(code, "time").groupby("id")["time"].first()
        return times.reindex(stays["id"]).set_axis(stays.index)

    born, died = first("MEDS_BIRTH"), first("MEDS_DEATH")
    following = stays.groupby("id")["start"].shift(-1)
    end = stays["end"].mask(stays["end"] > following)  # that is a later stay's
    end = end.fillna(died.where(following.isna() & (died > stays["start"])))
    stays = stays.assign(
        stay=stays["id"].astype(str) + "/" + (stays.groupby("id").cumcount() + 1).astype(str),
        end=end,
        age=(stays["start"] - born).dt.days / 365.25,
        # A death may have no clock, so the day decides.
        death=(died.dt.normalize() <= end).astype(float).mask(end.isna()),
    )
    static = np.flatnonzero(rows["time"].isna() & (codes.codes >= 0))
    facts = pd.Series(codes.names).str.partition(_PART).iloc[codes.codes[static]]
    numbers = table.column(options.value, "value").cells.to_numpy()[static]
    facts["id"] = rows["id"].to_numpy()[static]
    facts["fact"] = facts[2].mask(facts[2] == "", numbers)
    known = facts.groupby(["id", 0])["fact"].first().unstack().rename(columns=str.lower)
    stays = stays.join(known.drop(columns=list(stays), errors="ignore"), on="id")

    rename, units = dict(options.rename), np.full(len(codes.names) + 1, "", dtype=object)
    for source, name in ({n: n for n in options.variables or ()} | options.rename).items():
        for position, code in enumerate(codes.names):
            if code.startswith(source + _PART):
                rename[code], units[position] = name, code.removeprefix(source + _PART)
    if units.any():
        units[units == "UNK"] = ""
        cells = pd.Series(units, dtype="category")[codes.codes % len(units)]
        table = table.with_cells("unit of the code", cells)
        options = replace(options, unit_column="unit of the code")
    options = replace(
        options, stay_id="stay", start=("start",), end=("end",), rename=rename,
        open_ends=options.open_ends or {EVERYWHERE: ("",)},
    )  # fmt: skip
    return table, Table(stays.rename(columns={"id": ids.name}), "the stays"), options
