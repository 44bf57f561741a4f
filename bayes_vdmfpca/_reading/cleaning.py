"""The preprocessing steps: plausible ranges, copies, minimum counts and choice of subjects."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._base.errors import DataError
from .._base.wording import listing, quoted, require_known
from .doubts.losses import doubt_lost_readings
from .doubts.record import Doubt
from .exclusions import Sieve
from .log import Log
from .readings import Readings


def apply_where(sieve: Sieve, where: Mapping[str, Any], columns: dict[str, pd.Series]) -> None:
    require_known("where", where, columns, "a column about the subjects")
    for name, allowed in where.items():
        wanted = np.zeros(len(sieve.kept), dtype=bool)
        wanted[columns[name].index[columns[name].isin(allowed).to_numpy(bool)]] = True
        if not wanted.any():
            raise DataError(
                f"No subject has {listing(allowed)} in the column {quoted(name)}, which holds "
                f"{listing(columns[name].dropna().unique())}."
            )
        # The values are not repeated here, since they may identify people.
        sieve.drop_subjects(~wanted, "subjects", f"not chosen by {name}")


def drop_named(sieve: Sieve, unwanted: Sequence[str]) -> None:
    if unknown := sorted(set(unwanted) - set(sieve.ids)):
        raise DataError(f"drop_subjects names ids that the readings lack: {listing(unknown, 5)}.")
    sieve.drop_subjects(pd.Index(sieve.ids, object).isin(unwanted), "subjects", "left out by id")


def apply_ranges(sieve: Sieve, ranges: Mapping[str, tuple[float, float]], log: Log) -> None:
    for position, name in enumerate(sieve.variables):
        if name in ranges:
            lower, upper = ranges[name]
            own, value = sieve.variable == position, sieve.value
            outside = own & ((value < lower) | (value > upper))
            far = outside & ((value < lower - abs(lower) / 3) | (value > upper + abs(upper) / 2))
            if len(np.unique(value[far])) > 3:  # more than a few codes
                cause = f"they lie far outside the range of {quoted(name)}, as in another unit."
                doubt_lost_readings(far, own.sum() / 5, name, cause, sieve, log)
            sieve.drop_readings(outside, "ranges", f"outside {lower:g} to {upper:g}")


def drop_repeats(sieve: Sieve, names: Sequence[str]) -> None:
    require_known("drop_repeats", names, sieve.variables, "one of the variables")
    for name in names:
        repeated = sieve.repeats(sieve.subject, sieve.variable, sieve.value, sieve.limit)
        repeated &= sieve.variable == sieve.variables.index(name)
        sieve.drop_readings(repeated, "repeats", "same as the reading before")


def apply_min_readings(sieve: Sieve, least: int | Mapping[str, int]) -> None:
    for position, name in enumerate(sieve.variables):
        needed = least if isinstance(least, int) else least.get(name, 0)
        if needed:
            reason = "no readings" if needed == 1 else f"fewer than {needed} readings"
            sieve.drop_subjects(sieve.counts(position) < needed, "min_readings", reason, name)


def require_subjects(sieve: Sieve, doubts: Sequence[Doubt] = ()) -> None:
    if not sieve.kept.any():
        lines = sorted(sieve.lines, key=lambda line: (-line.readings, -line.subjects))[:4]
        causes = "; ".join(
            f"{line.reason}{f' ({line.variable})' if line.variable else ''}: "
            f"{line.readings:,} readings"
            + (f", {line.subjects:,} subjects" if line.subjects else "")
            for line in lines
        )
        losses = f"No subject is left. The largest losses were: {causes}."
        raise DataError(" ".join([losses, *map(str, doubts)]))


def canonical(sieve: Sieve, order: np.ndarray, domain_length: np.ndarray) -> Readings:
    """The readings of a sorted sieve, with subjects numbered as they come in `order`."""
    place = np.full(len(sieve.kept), -1)
    place[order] = np.arange(len(order))
    subject = place[sieve.subject]
    rows = np.argsort(subject * len(sieve.variables) + sieve.variable, kind="stable")
    limit = sieve.limit[rows] if sieve.limit is not None and sieve.limit.any() else None
    parts = subject[rows], sieve.variable[rows], sieve.time[rows], sieve.value[rows]
    return Readings(*parts, domain_length[order], len(sieve.variables), limit)
