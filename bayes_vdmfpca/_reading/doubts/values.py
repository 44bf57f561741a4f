"""Readings that look like codes for a missing value, or like slips of the hand."""

import numpy as np

from ..._base.wording import counted, numeral, quoted
from ..exclusions import Sieve
from ..log import Log
from ..numerals import as_number
from ..options import EVERYWHERE, Options
from .record import FITTING, NOTHING
from .units import FEWEST, LEVELS, doubt_scales, doubt_two_groups, within

_NINES = [10.0**digits - 1 for digits in range(2, 10)]
_OTHERS = [99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99, 777, 888, 998, 7777, 8888, 9998, 32767]
_CODES = np.array([*_NINES, *_OTHERS, 65535.0])
_CODES = np.concatenate([_CODES, -_CODES, [-9, -77, -88, -32768]])
_WILD = 3  # a gap of this many times the spread of the values before it
_FEW = 0.02  # the share of wild readings that the model can set aside
_PILED_UP = 100  # a ratio of neighbouring values that is wild however skewed they are
_ABSURD = 1000  # the same, for a value that would swamp the others' variance


def check_values(sieve: Sieve, options: Options, log: Log) -> None:
    """Doubt each variable's values in a sorted sieve. Only absurd ones are left out."""
    for position, name in enumerate(sieve.variables):
        own = sieve.variable == position
        if own.sum() < FEWEST or log.doubted("unit_labels", name):
            continue
        series = _Series(name, sieve, own, options, log)
        if name not in options.drop_repeats:
            series.doubt_carried()
        series.set_codes_aside()
        ordered = series.ordered
        if len(ordered) < FEWEST or doubt_scales(name, ordered, options, log):
            continue
        if doubt_two_groups(name, _distinct(ordered), series.values, series.subject, log):
            continue
        if len(absurd := series.doubt_wild()):
            leaving = own & np.isin(sieve.value, absurd)
            sieve.drop_readings(leaving, "values", "absurdly far from all other readings")


class _Series:
    """One variable's readings, in their order and by size."""

    def __init__(self, name: str, sieve: Sieve, own: np.ndarray, options: Options, log: Log):
        self.name, self.sieve, self.options, self.log = name, sieve, options, log
        self.values, self.subject = sieve.value[own], sieve.subject[own]
        self.ordered, self.later = np.sort(self.values), np.diff(sieve.time[own]) > 0

    def _example(self, at: int | np.integer) -> str:
        return f"{numeral(self.values[at])} for {self.sieve.name(self.subject[at])}"

    def _runs(self, mask: np.ndarray) -> np.ndarray:
        """Where three readings in a row of one subject start to be under the mask."""
        at = np.flatnonzero(mask)
        return at[:-2][(at[2:] - at[:-2] == 2) & (self.subject[at[2:]] == self.subject[at[:-2]])]

    def set_codes_aside(self) -> None:
        # A probe that is off gives zeros in a row. So does a heart that stops, but for good.
        resumed = np.append(self.subject[3:] == self.subject[:-3], [False] * 3)
        resumed[:-3] &= self.values[3:] > 0
        share = 0.001 if resumed[self._runs(self.values == 0)].any() else 0.01
        if codes := find_codes(self.ordered) + zero_codes(self.ordered, share):
            coded = np.isin(self.values, codes)
            count, example = int(coded.sum()), self._example(coded.argmax())
            doubt_codes(self.name, codes, count, "reading", example, self.options, self.log)
            self.values, self.subject = self.values[~coded], self.subject[~coded]
            self.ordered = self.ordered[~np.isin(self.ordered, codes)]

    def doubt_carried(self) -> None:
        """Doubt runs of equal values, unless as of a score with few levels, or a slow signal."""
        name, values, follows = self.name, self.values, self.later & (np.diff(self.subject) == 0)
        same = follows & (values[1:] == values[:-1])
        if same.sum() < 0.4 * follows.sum() or (follows & ~same).sum() < 3 * FEWEST:
            return
        levels, counts = np.unique(self.ordered, return_counts=True)
        jump = np.median(np.abs(np.diff(values)[follows & ~same]))
        if np.sum((counts / len(values)) ** 2) < 0.07 and jump > 2.5 * np.median(np.diff(levels)):
            count, example = same.sum(), self._example(same.argmax())
            problem = f"{quoted(name)} has {counted(count, 'reading')} that equal the one before. "
            problem += "Values that were carried forward pass for readings that have no noise."
            kind, advice = "carried_forward", "To keep the first of each run,"
            remedy = {"drop_repeats": [*self.options.drop_repeats, name]}
            self.log.doubt(kind, name, count, problem, example, advice, remedy, FITTING)

    def doubt_wild(self) -> np.ndarray:
        """Doubt values beyond a wide gap, and give those of them that are absurd."""
        name, values, ordered = self.name, self.values, self.ordered
        lower, upper = _bounds(ordered, _WILD)
        if ordered[0] > 0:  # a value in a larger unit is near 0, but far on the scale of logarithms
            least = np.exp(_bounds(np.log(ordered), _WILD)[0])
            if lower < ordered[0] < least < np.inf:
                lower = float(f"{least:.2g}")
        usual = within(ordered, lower, upper)
        count = len(ordered) - len(usual)
        if not count or self.log.accepts("wild_values", name):
            return ordered[:0]
        least, most = _bounds(ordered, _ABSURD)
        absurd = ordered[(ordered < least) | (ordered > most)]
        if len(absurd) > max(2, len(ordered) / 100):
            absurd = absurd[:0]
        problem = f"{quoted(name)} has {counted(count, 'reading')} far from all the others, "
        problem += f"which run from {usual[0]:.4g} to {usual[-1]:.4g}."
        if len(absurd):
            problem += f" The reader left out {len(absurd):,} that would swamp the rest."
        # The model sets aside a few wild readings, but takes three in a row for the patient.
        far = ((values < lower) | (values > upper)) & ~np.isin(values, absurd)
        isolated = not len(self._runs(far)) and far.sum() <= max(3, _FEW * len(values))
        example = self._example(np.abs(values - usual[len(usual) // 2]).argmax())
        given = self.options.ranges.get(name, (-np.inf, np.inf))
        remedy = {"ranges": {name: [max(lower, given[0]), min(upper, given[1])]}}
        advice = "Correct such readings, or to leave them out,"
        stops = NOTHING if isolated else FITTING
        self.log.doubt("wild_values", name, count, problem, example, advice, remedy, stops)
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
    problem = (
        f"{quoted(name)} has {counted(count, noun)} of {' or '.join(map(numeral, codes))}, apart "
        "from all the others. That looks like a code for a missing value."
    )
    remedy = also_missing(name, codes, options)
    log.doubt("codes", name, count, problem, example, "If it is,", remedy)


def also_missing(name: str, marks: list, options: Options) -> dict:
    """The option `missing` as it was given, with more marks for one variable or column."""
    given = [m if (n := as_number(m)) is None else n for m in options.missing.get(name, ())]
    general = {EVERYWHERE: list(options.marks)} if options.marks else {}
    return {"missing": general | {name: [*given, *marks]}}


def _distinct(ordered: np.ndarray) -> np.ndarray:
    return ordered[np.append(True, ordered[1:] != ordered[:-1])] if len(ordered) else ordered


def zero_codes(ordered: np.ndarray, share: float = 0.01) -> list[float]:
    """Monitors write a few zeros in any real record, so 0 and -1 count only from this share."""
    low, positive = np.split(ordered, [np.searchsorted(ordered, 0, "right")])
    if not (len(low) and np.isin(low, [0, -1, *_CODES]).all()) or len(_distinct(positive)) < LEVELS:
        return []
    least, lower, upper = np.quantile(positive, [0.01, 0.25, 0.75])
    suspects = [-1.0, 0.0] if least > 2 * (upper - lower) else [] if 0 in low else [-1.0]
    return [code for code in suspects if (low == code).sum() >= max(share * len(ordered), 1)]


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
        if len(_distinct(ordered[: np.searchsorted(ordered, tail[place], "right")])) >= LEVELS:
            step = 10.0 ** np.floor(np.log10(spread[place]))
            return float(numeral(np.ceil((tail[place] + spread[place]) / step) * step))
    return np.inf
