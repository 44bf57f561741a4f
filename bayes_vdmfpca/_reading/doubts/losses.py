"""Steps that removed much of the cohort, or removed by outcome."""

from itertools import permutations

import numpy as np
import pandas as pd

from ..._base.wording import SECONDS, counted, quoted, seconds_in
from ..exclusions import Sieve
from ..log import Log
from ..options import EVERYWHERE, Options

_TIME_UNITS = ("h", "days", "min", "s", "weeks", "months", "years")
# By reason: the doubt's name, the share that is too much to lose, and the likely cause.
_SUBJECTS = {
    "start is missing": ("start", 0.1, "The start is empty, or the subjects table lacks them."),
    "end is missing": ("end", 0.1, "They may be still in, or the subjects table lacks them."),
    "end is before start": ("end", 0.1, "The columns may be swapped, or day and month."),
    "no readings in the window": ("window", 0.5, "It may be on another clock than the times."),
    "window has length 0": ("window", 0.5, "The ids may be of rows or visits, or no end is given."),
}


def doubt_lost_subjects(
    sieve: Sieve, columns: dict[str, pd.Series], options: Options, log: Log
) -> None:
    before = np.any([sieve.kept, *(sieve.gone[why] for why in _SUBJECTS if why in sieve.gone)], 0)
    others = {name: cells for name, cells in columns.items() if name not in options.key_columns}
    for reason, (name, share, cause) in _SUBJECTS.items():
        lost = sieve.gone.get(reason, np.zeros_like(before))
        if lost.sum() < 2 or log.doubted("unmatched_ids"):
            continue
        # With no end given, those who die soonest are rightly the ones with a single reading.
        tied = _tied_column(lost, before, others) if share < 0.5 or "end" in options.edges else None
        if tied is None and lost.sum() <= share * before.sum():
            continue
        advice, remedy = "Correct the table.", None
        if reason == "end is missing":
            marks = {EVERYWHERE: ()} | options.open_marks
            marks[EVERYWHERE] += ("",)
            advice = "If those stays had not ended,"
            remedy = {"open_ends": marks if len(marks) > 1 else marks[EVERYWHERE]}
        problem = f"{lost.sum():,} of {counted(before.sum(), 'subject')} were left out ({reason})"
        problem += f", and they differ from the rest in {quoted(tied)}" if tied else ""
        example = sieve.name(lost.argmax())
        log.doubt("large_loss", name, lost.sum(), f"{problem}. {cause}", example, advice, remedy)


def _tied_column(lost: np.ndarray, before: np.ndarray, columns: dict[str, pd.Series]) -> str | None:
    """A column of two levels, such as an outcome, by which the loss is far from random."""
    from scipy.stats import fisher_exact

    for name, cells in columns.items():
        cells = cells[before[cells.index]]
        counts = pd.crosstab(lost[cells.index], pd.factorize(cells.astype(str))[0])
        if counts.shape == (2, 2) and fisher_exact(counts).pvalue < 1e-3:
            return name
    return None


def doubt_lost_readings(
    lost: np.ndarray, allowed: float, name: str, cause: str, sieve: Sieve, log: Log
) -> None:
    """Doubt the coming loss of more readings than are `allowed`, and than a handful."""
    if lost.sum() > max(allowed, 5):
        problem = f"{counted(lost.sum(), 'reading')} were left out: {cause}"
        log.doubt("large_loss", name, lost.sum(), problem, sieve.example(lost), "Correct that.")


def doubt_window_unit(
    sieve: Sieve, origin: np.ndarray, length: np.ndarray, column: str, time_unit: str, log: Log
) -> bool:
    """Whether the readings overrun numeric ends, or fall short of them, by a steady factor."""
    with np.errstate(all="ignore"):
        ratios = (sieve.extent()[1] - origin) / length
    usable = np.isfinite(ratios) & (ratios > 0)
    # One length for all is a choice, such as the first day.
    if len(np.unique(length[usable])) < 3:
        return False
    lower, middle, upper = np.quantile(ratios[usable], [0.25, 0.5, 0.9])
    if lower < 4 and (upper > 0.2 or usable.sum() < 5):
        return False
    misses = {
        (ours, theirs): abs(np.log(middle * SECONDS[ours] / SECONDS[theirs]))
        for ours, theirs in permutations(_TIME_UNITS, 2)
        if (seconds_in(time_unit) == SECONDS[ours] if time_unit else "h" in (ours, theirs))
    }
    advice, remedy = f"If so, give its unit with units={{{column!r}: ...}} and time_unit=...", None
    if misses and min(misses.values()) < 0.5:
        ours, theirs = min(misses, key=misses.__getitem__)
        advice = f"If the times are in {ours} and it is in {theirs},"
        remedy = {"time_unit": time_unit or ours, "units": {column: theirs}}
    problem = f"{quoted(column)} may be in another unit than the times."
    example = f"the median subject's readings last {middle:.3g} times as long as its window"
    log.doubt("window_unit", column, usable.sum(), problem, example, advice, remedy)
    return True
