"""Readings of one variable that share a subject and a time."""

import numpy as np

from .._base.wording import counted, numeral, quoted
from .exclusions import Sieve
from .log import Log
from .options import Options
from .table import Table

# Real records have a few equal readings. Beyond these shares they move results.
_COPIES, _COPIES_OF_ONE_SUBJECT = 0.002, 0.4
_REPLICATED = 0.1  # the share of readings with another value at their time, if that is the design


def settle_copies(sieve: Sieve, table: Table, options: Options, log: Log) -> None:
    """Leave out exact copies of a row, and doubt other equal readings. The sieve is sorted."""
    tied = sieve.repeats(sieve.subject, sieve.variable, sieve.time)
    equal = tied & sieve.repeats(sieve.value, sieve.limit)
    # Where repeated measurements are the rule, some rows agree by chance.
    replicated = (tied & ~equal).sum() > _REPLICATED * (~equal).sum()
    if replicated:
        _doubt_pooled(sieve, tied, log)
    if equal.any() and (options.drop_duplicates or not (replicated or log.accepts("duplicates"))):
        copies = equal if options.drop_duplicates else _same_rows(sieve, equal, table, options)
        sieve.drop_readings(copies, "duplicates", "copy of another reading")
        tied, equal = tied[~copies], equal[~copies]
    own = np.bincount(sieve.subject[equal], minlength=len(sieve.kept))
    common = equal.sum() >= max(_COPIES * len(equal), tied.sum() / 2, 1)
    if common or ((own >= 4) & (own >= _COPIES_OF_ONE_SUBJECT * sieve.counts())).any():
        problem = (
            f"The table has {counted(equal.sum(), 'duplicate reading')}, with the subject, "
            "variable, time and value of another. Copies pass for readings that have no noise."
        )
        advice, remedy = "To keep one of each,", {"drop_duplicates": True}
        log.doubt("duplicates", "", equal.sum(), problem, sieve.example(equal), advice, remedy)


def _same_rows(sieve: Sieve, equal: np.ndarray, table: Table, options: Options) -> np.ndarray:
    """Which of the equal readings also agree in every other column, apart from row numbers."""
    others = table.others([*options.key_columns, options.variable, options.value, "", "Unnamed: 0"])
    members = np.flatnonzero(equal | np.roll(equal, -1))
    cells = table.frame.iloc[sieve.rows[members], others].astype(str).set_axis(others, axis=1)
    copies = np.zeros(len(equal), dtype=bool)
    copies[members] = cells.assign(reading=np.cumsum(~equal[members])).duplicated()
    return copies


def _doubt_pooled(sieve: Sieve, tied: np.ndarray, log: Log) -> None:
    """Repeats of one measurement agree more than readings do in general. Two variables do not."""
    for position, name in enumerate(sieve.variables):
        own = sieve.variable == position
        values, later = sieve.value[own], tied[own]
        if later.sum() < max(0.4 * len(values), 10):
            continue
        moment = np.cumsum(~later) - 1
        means = np.bincount(moment, values) / np.bincount(moment)
        within = np.sum((values - means[moment]) ** 2) / later.sum()
        beyond_chance = max(1.25, 1 + 4 * np.sqrt(2 / later.sum()))
        if within > (0.9 if len(sieve.variables) == 1 else beyond_chance) * values.var():
            first = moment[later.argmax()] == moment
            problem = f"{quoted(name)} has several values at most times, which differ as if they "
            problem += "were of several variables."
            who = sieve.name(sieve.subject[own][first][0])
            example = f"{', '.join(map(numeral, values[first][:6]))} for {who}"
            advice = "Name the column that tells them apart with variable=..., or export it too."
            log.doubt("pooled_variables", name, later.sum(), problem, example, advice)
