"""Readings that look like codes for a missing value, or like slips of the hand."""

from collections.abc import Sequence

import numpy as np

from ..._base.wording import counted, numeral, quoted
from ..exclusions import Sieve
from ..log import Log
from ..numerals import as_number
from ..options import EVERYWHERE, Options
from .record import FITTING, NOTHING
from .units import doubt_scales, doubt_two_groups

_NINES = [10.0**digits - 1 for digits in range(2, 10)]
_OTHERS = [99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99, 777, 888, 998, 7777, 8888, 9998, 32767]
_CODES = np.array([*_NINES, *_OTHERS, 65535.0])
_CODES = np.concatenate([_CODES, -_CODES, [-9, -77, -88, -32768]])
_FEWEST = 10  # readings, to tell what is usual
_LEVELS = 5  # distinct values, below which a variable is a scale with steps
_WILD = 3  # a gap of this many times the spread of the values before it
_FEW = 0.02  # the share of wild readings that the model can set aside
_PILED_UP = 100  # a ratio of neighbouring values that is wild however skewed they are
_ABSURD = 1000  # the same, for a value that would swamp the others' variance


def check_values(sieve: Sieve, ids: Sequence[str], options: Options, log: Log) -> None:
    """Doubt each variable's values in a sorted sieve. Only absurd ones are left out."""
    for position, name in enumerate(sieve.variables):
        own = sieve.variable == position
        values = sieve.value[own]
        if len(values) < _FEWEST or log.doubted("unit_labels", name):
            continue
        subject, ordered = sieve.subject[own], np.sort(values)
        codes = find_codes(ordered) + _zero_codes(ordered)
        if name not in options.drop_repeats:
            _doubt_carried(name, values, subject, ordered, ids, options, log)
        if codes:
            coded = np.isin(values, codes)
            first = np.flatnonzero(coded)[0]
            example = f"{numeral(values[first])} for subject {quoted(ids[subject[first]])}"
            doubt_codes(name, codes, int(coded.sum()), "reading", example, options, log)
            values, subject = values[~coded], subject[~coded]
            ordered = ordered[~np.isin(ordered, codes)]
        if len(values) < _FEWEST or doubt_scales(name, ordered, options, log):
            continue
        if doubt_two_groups(name, _distinct(ordered), values, subject, log):
            continue
        absurd = _doubt_wild(name, ordered, values, subject, ids, options, log)
        if len(absurd):
            leaving = own & np.isin(sieve.value, absurd)
            sieve.drop_readings(leaving, "values", "absurdly far from all other readings")


def _doubt_carried(
    name: str, values: np.ndarray, subject: np.ndarray, ordered: np.ndarray, ids: Sequence[str],
    options: Options, log: Log,
) -> None:  # fmt: skip
    """Doubt runs of equal values, unless as of a score with few levels, or a slow signal."""
    within = subject[1:] == subject[:-1]
    same = within & (values[1:] == values[:-1])
    if same.sum() < 0.6 * within.sum() or (within & ~same).sum() < 3 * _FEWEST:
        return
    levels, counts = np.unique(ordered, return_counts=True)
    jump = np.median(np.abs(np.diff(values)[within & ~same]))
    if np.sum((counts / len(values)) ** 2) < 0.07 and jump > 2.5 * np.median(np.diff(levels)):
        log.doubt(
            "carried_forward", name, same.sum(),
            f"{quoted(name)} has {counted(same.sum(), 'reading')} that equal the one before. "
            "Values that were carried forward pass for readings that have no noise.",
            f"{numeral(values[same.argmax()])} for subject {quoted(ids[subject[same.argmax()]])}",
            "To keep the first of each run,", {"drop_repeats": [*options.drop_repeats, name]}, FITTING,
        )  # fmt: skip


def _doubt_wild(
    name: str,
    ordered: np.ndarray,
    values: np.ndarray,
    subject: np.ndarray,
    ids: Sequence[str],
    options: Options,
    log: Log,
) -> np.ndarray:
    """Doubt values beyond a wide gap, and give those of them that are absurd."""
    lower, upper = _bounds(ordered, _WILD)
    if ordered[0] > 0:  # a value in a larger unit is near 0, but far on the scale of logarithms
        least = np.exp(_bounds(np.log(ordered), _WILD)[0])
        if lower < ordered[0] < least < np.inf:
            lower = float(f"{least:.2g}")
    usual = ordered[np.searchsorted(ordered, lower) : np.searchsorted(ordered, upper, "right")]
    count = len(ordered) - len(usual)
    if not count or log.accepts("wild_values", name):
        return ordered[:0]
    least, most = _bounds(ordered, _ABSURD)
    absurd = ordered[(ordered < least) | (ordered > most)]
    if len(absurd) > max(2, len(ordered) / 100):
        absurd = absurd[:0]
    problem = (
        f"{quoted(name)} has {counted(count, 'reading')} far from all the others, which run from "
        f"{usual[0]:.4g} to {usual[-1]:.4g}."
    )
    if len(absurd):
        problem += f" The reader left out {len(absurd):,} that would swamp the rest."
    # The model sets aside a few wild readings, but takes three in a row for the patient.
    far = np.flatnonzero(((values < lower) | (values > upper)) & ~np.isin(values, absurd))
    runs = (far[2:] - far[:-2] == 2) & (subject[far[2:]] == subject[far[:-2]])
    isolated = not runs.any() and len(far) <= max(3, _FEW * len(values))
    worst = np.abs(values - usual[len(usual) // 2]).argmax()
    given = options.ranges.get(name, (-np.inf, np.inf))
    log.doubt(
        "wild_values",
        name,
        count,
        problem,
        f"{numeral(values[worst])} for subject {quoted(ids[subject[worst]])}",
        "Correct such readings, or to leave them out,",
        {"ranges": {name: [max(lower, given[0]), min(upper, given[1])]}},
        NOTHING if isolated else FITTING,
    )
    return absurd


def find_codes(ordered: np.ndarray) -> list[float]:
    """The usual codes for a missing value that lie apart from the rest of some sorted values."""
    levels = _distinct(ordered)
    suspect = np.isin(levels, _CODES)
    others = levels[~suspect]
    if not len(others):
        return []
    least, most = others[0], others[-1]
    return [
        code
        for code in levels[suspect].tolist()
        if max(least - code, code - most) > max(most - least, abs(code) / 4) or code < 0 <= least
    ]


def doubt_codes(
    name: str, codes: list[float], count: int, noun: str, example: str, options: Options, log: Log
) -> None:
    given = [
        mark if (n := as_number(mark)) is None else n for mark in options.missing.get(name, ())
    ]
    general = {EVERYWHERE: list(options.marks)} if options.marks else {}
    log.doubt(
        "codes",
        name,
        count,
        f"{quoted(name)} has {counted(count, noun)} of {' or '.join(map(numeral, codes))}, apart "
        "from all the others. That looks like a code for a missing value.",
        example,
        "If it is,",
        {"missing": general | {name: [*given, *codes]}},
    )


def _distinct(ordered: np.ndarray) -> np.ndarray:
    return ordered[np.append(True, ordered[1:] != ordered[:-1])] if len(ordered) else ordered


def _zero_codes(ordered: np.ndarray) -> list[float]:
    """Monitors write a few zeros in any real record, so these count only where they are common."""
    positive = ordered[np.searchsorted(ordered, 0, "right") :]
    low = ordered[: len(ordered) - len(positive)]
    if (
        not len(low)
        or not np.isin(low, [0, -1, *_CODES]).all()
        or len(_distinct(positive)) < _LEVELS
    ):
        return []
    least, lower, upper = np.quantile(positive, [0.01, 0.25, 0.75])
    suspects = [-1.0, 0.0] if least > 2 * (upper - lower) else [] if 0 in low else [-1.0]
    return [code for code in suspects if (low == code).mean() * len(low) >= len(ordered) / 100]


def _bounds(ordered: np.ndarray, gap: float) -> tuple[float, float]:
    """Round numbers that part the sorted values from any beyond such a gap, on each side."""
    return -_upper_bound(-ordered[::-1], gap), _upper_bound(ordered, gap)


def _upper_bound(ordered: np.ndarray, gap: float) -> float:
    tenth = max(len(ordered) // 10, 1)
    base, tail = ordered[tenth], ordered[-tenth - 1 :]
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        spread = tail[:-1] - base
        far = (np.diff(tail) > gap * spread) & (spread > 0)
        if far.any() and ordered[tenth] >= 0 and tail[-1] > 0:
            # A skewed variable has wide gaps in its tail, but not on the scale of logarithms.
            floor = max(base, ordered[np.searchsorted(ordered, 0, "right")])
            # One that piles up at its least value, as an antigen does, has wider ones still.
            least = _PILED_UP if ordered[0] == base else 1
            far &= tail[1:] / tail[:-1] > np.clip(tail[:-1] / floor, least, _PILED_UP)
    for place in np.flatnonzero(far):
        if len(_distinct(ordered[: np.searchsorted(ordered, tail[place], "right")])) >= _LEVELS:
            step = 10.0 ** np.floor(np.log10(spread[place]))
            return float(numeral(np.ceil((tail[place] + spread[place]) / step) * step))
    return np.inf
