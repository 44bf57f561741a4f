"""The preprocessing steps: plausible ranges, windows, minimum counts and choice of subjects."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._errors import DataError
from .exclusions import Sieve
from .readings import Readings
from .wording import listing, quoted, suggestion


def apply_where(sieve: Sieve, where: Mapping[str, Any], columns: dict[str, pd.Series]) -> None:
    for name, allowed in where.items():
        if name not in columns:
            raise DataError(
                f"where names {quoted(name)}, which is not a column about the subjects "
                f"({listing(columns)}).{suggestion(name, columns)}"
            )
        wanted = np.zeros(len(sieve.kept), dtype=bool)
        wanted[columns[name].index[columns[name].isin(allowed).to_numpy(bool)]] = True
        if not wanted.any():
            raise DataError(
                f"No subject has {listing(allowed)} in the column {quoted(name)}, which holds "
                f"{listing(columns[name].dropna().unique())}."
            )
        # The values are not repeated here, since they may identify people.
        sieve.drop_subjects(~wanted, "subjects", f"not chosen by {name}")


def apply_ranges(sieve: Sieve, ranges: Mapping[str, tuple[float, float]]) -> None:
    for position, name in enumerate(sieve.variables):
        if name in ranges:
            lower, upper = ranges[name]
            outside = (sieve.variable == position) & ((sieve.value < lower) | (sieve.value > upper))
            sieve.drop_readings(outside, "ranges", f"outside {lower:g} to {upper:g}")


def apply_window(
    sieve: Sieve, start: np.ndarray | None, end: np.ndarray | None, end_is_length: bool
) -> np.ndarray:
    """Keep what lies in each subject's window, measure time from its start, and give its length."""
    sieve.drop_subjects(sieve.counts() == 0, "subjects", "no usable readings")
    for edge, name in ((start, "start"), (end, "end")):
        if edge is not None:
            sieve.drop_subjects(np.isnan(edge), "window", f"{name} is missing")
    if start is not None and end is not None:
        backwards = end < (0 if end_is_length else start)
        sieve.drop_subjects(backwards, "window", "end is before start")
    if start is None:
        start = np.full(len(sieve.kept), np.inf)
        np.minimum.at(start, sieve.subject, sieve.time)
    with np.errstate(over="ignore", invalid="ignore"):
        sieve.time = sieve.time - start[sieve.subject]
        if end is None:
            length = np.full(len(sieve.kept), -np.inf)
            np.maximum.at(length, sieve.subject, sieve.time)
        else:
            length = end if end_is_length else end - start
    if not np.isfinite(length[sieve.kept]).all():
        raise DataError("The times are too large to subtract from one another.")
    sieve.drop_subjects(length == 0, "window", "window has length 0")
    sieve.drop_readings(sieve.time < 0, "window", "before the start")
    sieve.drop_readings(sieve.time > length[sieve.subject], "window", "after the end")
    sieve.drop_subjects(sieve.counts() == 0, "window", "no readings in the window")
    return length


def apply_min_readings(sieve: Sieve, least: int | Mapping[str, int]) -> None:
    for position, name in enumerate(sieve.variables):
        needed = least if isinstance(least, int) else least.get(name, 0)
        if needed:
            reason = "no readings" if needed == 1 else f"fewer than {needed} readings"
            sieve.drop_subjects(sieve.counts(position) < needed, "min_readings", reason, name)


def require_subjects(sieve: Sieve) -> None:
    if not sieve.kept.any():
        lines = sorted(sieve.lines, key=lambda line: (-line.readings, -line.subjects))[:4]
        causes = "; ".join(
            f"{line.reason}{f' ({line.variable})' if line.variable else ''}: "
            f"{line.readings:,} readings"
            + (f", {line.subjects:,} subjects" if line.subjects else "")
            for line in lines
        )
        raise DataError(f"No subject is left. The largest losses were: {causes}.")


def canonical(sieve: Sieve, order: np.ndarray, domain_length: np.ndarray) -> Readings:
    """The remaining readings, sorted, with subjects numbered as they come in `order`."""
    place = np.full(len(sieve.kept), -1)
    place[order] = np.arange(len(order))
    subject = place[sieve.subject]
    keys = {
        "record": subject * len(sieve.variables) + sieve.variable,
        "time": sieve.time,
        "value": sieve.value,
    }
    # Arrow sorts by the later keys only within each record, unlike numpy.lexsort.
    rows = pc.sort_indices(pa.record_batch(keys), [(key, "ascending") for key in keys]).to_numpy()
    return Readings(
        subject[rows],
        sieve.variable[rows],
        sieve.time[rows],
        sieve.value[rows],
        domain_length[order],
        len(sieve.variables),
    )
