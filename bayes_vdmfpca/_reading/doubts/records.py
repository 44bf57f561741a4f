"""Records that hold several stays, or times far from the rest."""

import re

import numpy as np
import pandas as pd

from ..._base.errors import DataError
from ..._base.wording import counted, fold, quoted
from ..exclusions import Sieve
from ..ids import read_ids
from ..log import Log
from ..marks import marked
from ..options import Options
from ..table import Column, Table

_STAY = re.compile(
    r"(stay|hadm|adm|admission|encounter|enc|episode|spell|hospitali[sz]ation|csn)"
    r"[_ .]?(id|no|nr|num|number|key)?$|(visit|visit_occurrence|case|account)[_ .]?id$"
)
_EARLY_TIME = 0.03  # the share of time before 0 beyond which results move
_LONG = 10  # times the upper quartile of the windows' lengths


def doubt_stays(sieve: Sieve, table: Table, options: Options, log: Log) -> bool:
    """Whether a column such as stay_id parts some subject's readings into spells."""
    for position in table.others([*options.key_columns, *options.subject_columns]):
        if not _STAY.search(fold(name := table.names[position])):
            continue
        try:
            stay = read_ids(table, [name], "subject").codes[sieve.rows]
        except DataError:
            continue
        frame = pd.DataFrame({"subject": sieve.subject, "stay": stay, "time": sieve.time})
        spells = frame[stay >= 0].groupby(["subject", "stay"])["time"].agg(["min", "max"])
        spells = spells.reset_index()
        pooled = spells["subject"][spells["subject"].duplicated()].unique()
        if len(pooled) and (spells["max"] > spells["min"]).mean() > 0.5:
            problem = (
                f"The column {quoted(name)} shows several stays for "
                f"{counted(len(pooled), 'subject')}, which were joined into one window each."
            )
            example, advice = sieve.name(pooled[0]), "To make each stay a subject,"
            remedy = {"subject": name if spells["stay"].is_unique else [*options.subject, name]}
            log.doubt("several_stays", "", len(pooled), problem, example, advice, remedy)
            return True
    return False


def doubt_joined_stays(sieve: Sieve, length: np.ndarray, log: Log) -> bool:
    """Whether many windows are two spells of close readings, several usual stays apart."""

    def gaps_of(subjects: np.ndarray) -> dict[int, np.ndarray]:
        theirs = subjects[sieve.subject]
        times = pd.Series(sieve.time[theirs]).groupby(sieve.subject[theirs])
        return {subject: np.diff(np.unique(own)) for subject, own in times}

    if not sieve.kept.any():
        return False
    # Without its longest gap, a closely read window is no longer for being joined to another.
    some = gaps_of(sieve.kept & (np.cumsum(sieve.kept) <= 200)).items()
    apart = 2 * np.median([length[i] - (gaps.max() if len(gaps) > 20 else 0) for i, gaps in some])
    joined = [
        subject
        for subject, gaps in gaps_of(length > apart).items()
        if len(gaps) > 4 and 2 <= gaps.argmax() < len(gaps) - 2
        if gaps.max() > max(apart, _LONG * np.sort(gaps)[-2])
    ]
    if len(joined) < max(3, sieve.kept.sum() / 20):
        return False
    problem = f"The readings of {counted(len(joined), 'subject')} come in spells that lie far "
    problem += "apart, as if several stays had one id."
    advice = "Give each stay its own id, or list the stays in a subjects table and name stay_id=..."
    log.doubt("several_stays", "", len(joined), problem, sieve.name(joined[0]), advice)
    return True


def doubt_negative_times(
    sieve: Sieve, origin: np.ndarray, length: np.ndarray, tick: float, log: Log
) -> None:
    """With no start given, a test from before admission becomes time 0."""
    lead = np.where(sieve.kept, np.maximum(-origin, 0), 0)
    if not lead.any():
        return
    early = sieve.time < lead[sieve.subject]
    usual = np.quantile(length[sieve.kept], 0.75, method="lower")
    matters = lead.sum() > _EARLY_TIME * length[sieve.kept].sum() or lead.max() > _LONG * usual
    if matters and early.mean() < 0.5:
        problem = (
            f"The table has {counted(early.sum(), 'reading')} at negative times. As no start was "
            f"given, time 0 moved to them for {counted(int((lead > 0).sum()), 'subject')}."
        )
        example = f"time {-lead.max() / tick:.6g} for {sieve.name(lead.argmax())}"
        advice = "If times count from admission,"
        log.doubt("negative_times", "", early.sum(), problem, example, advice, {"start": 0})


def doubt_long_gaps(
    sieve: Sieve, length: np.ndarray, time: Column, options: Options, log: Log
) -> None:
    """A mistyped date gives a window that is far too long, and empty for nearly all its length."""
    if sieve.kept.sum() < 4:
        return
    usual = np.quantile(length[sieve.kept], 0.75, method="lower")
    theirs = np.flatnonzero((sieve.kept & (length > _LONG * usual))[sieve.subject])
    subjects, strays, at_edge = [], [], False
    for subject, own in pd.Series(theirs).groupby(sieve.subject[theirs]):
        times = sieve.time[own]
        points = np.concatenate([[0], np.sort(times), [length[subject]]])
        gaps = np.diff(points)
        if np.sort(gaps)[-2:].sum() > 0.9 * length[subject] and gaps.max() > _LONG * usual:
            subjects.append(subject)
            stray = np.abs(times - np.quantile(times, 0.5, method="lower")) > _LONG * usual
            strays.append(sieve.rows[own][stray])
            at_edge |= not 0 < stray.mean() < 0.5
    if not subjects:
        return
    longest = max(subjects, key=lambda subject: length[subject])
    example, advice = sieve.name(longest), "Correct the times, or to leave those subjects out,"
    remedy: dict = {"drop_subjects": [*options.drop_subjects, *(sieve.ids[i] for i in subjects)]}
    if not at_edge:
        stray = np.isin(np.arange(len(time)), np.concatenate(strays))
        farthest = np.isin(np.arange(len(time)), strays[subjects.index(longest)])
        example += f", with {time.examples(farthest)}"
        marks = time.take(stray).distinct.to_pylist()
        # Only if that leaves out no other row, and the window then shrinks.
        alone = marked(time, marks).sum() == stray.sum()
        if alone and len(options.time) == 1 and options.end is None:
            advice = "Correct the times, or to leave those rows out,"
            (key,) = options.time
            remedy = {"drop_rows": {key: [*options.drop_rows.get(key, ()), *marks]}}
    problem = (
        f"The window of {counted(len(subjects), 'subject')} is up to "
        f"{length[longest] / usual:,.0f} times the usual length, with no readings for nearly all "
        "of it. A date may be mistyped, or stays may have been joined."
    )
    log.doubt("long_gap", "", len(subjects), problem, example, advice, remedy)
