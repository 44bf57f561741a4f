"""Readings that carry a patient's id, shared out among that patient's stays."""

import numpy as np
import pandas as pd

from .._base.errors import DataError
from .._base.wording import quoted
from .clocks import time_column
from .ids import read_ids
from .marks import marked
from .subjects import key_of, match_ids
from .table import Labels, Table
from .times import Notation, Times


def assign_stays(
    ids: Labels, row_times: np.ndarray, times: Times, listed: Table | None, notation: Notation
) -> Labels:
    """Each row's stay: the last to have started by then, or else the first. -1 if there is none."""
    options = notation.options
    names = options.edges.get("start", ())
    if listed is None or options.stay_id is None or not names or not all(map(listed.has, names)):
        raise DataError(
            "stay_id needs a subjects table with a row for each stay, and start=... naming a "
            "column of it."
        )
    stays = read_ids(listed, [options.stay_id], "stay_id")
    owners = read_ids(listed, key_of(listed, options), "subjects_id")
    found = match_ids(ids.names, owners.names, listed, options, notation.log)
    place = np.full(len(owners.names) + 1, -1)
    place[found[found >= 0]] = np.flatnonzero(found >= 0)
    start = notation.times(time_column(listed, names, "start"))
    if start.kind != times.kind:
        raise DataError(
            f"The times are {times.kind}, but start ({quoted(names[0])}) gives {start.kind}. With "
            "stay_id, give both in the same way."
        )
    known = pd.DataFrame({"owner": place[owners.codes], "time": start.values, "stay": stays.codes})
    for name, allowed in options.where.items():
        # An outpatient visit in the middle of a stay must not take the rest of its readings.
        if listed.has(name) and (chosen := marked(listed.column(name), allowed)).any():
            known = known[chosen[known.index]]
    known = known[(known["owner"] >= 0) & (known["stay"] >= 0)].dropna().sort_values("time")
    rows = pd.DataFrame({"owner": ids.codes, "time": row_times}).dropna().sort_values("time")
    earlier, later = (
        pd.merge_asof(rows, known, on="time", by="owner", direction=direction)["stay"]
        for direction in ("backward", "forward")
    )
    codes = np.full(len(row_times), -1)
    codes[rows.index] = earlier.fillna(later).fillna(-1).to_numpy(np.int64)
    return Labels(codes, stays.names, stays.is_text)
