"""Readings that seem to be in another unit than the rest, or than their label says."""

import numpy as np

from ..._base.wording import counted, numeral, quoted
from ..log import Log
from ..options import Options
from ..table import Labels
from ..units import SAME, Conversion, conversion

Steps = dict[str, Conversion]  # by unit
FEWEST = 10  # readings, to tell what is usual
_CELSIUS, _FAHRENHEIT = (25.0, 45.0), (77.0, 113.0)
LEVELS = 5  # distinct values, below which they may be settings or steps, and not measurements


def doubt_labels(
    name: str, written: np.ndarray, values: np.ndarray, labels: Labels, steps: Steps, log: Log
) -> None:
    """Find readings that are implausible as converted, and ordinary in another of the units."""
    if len(values) < FEWEST:
        return
    lower, upper = np.quantile(values, [0.2, 0.8])
    scale = (lambda x: np.log(np.maximum(x, 1e-300))) if lower > 0 else (lambda x: x)
    lower, upper = scale(lower), scale(upper)

    def beyond(x: np.ndarray, widths: float) -> np.ndarray:
        return np.maximum(lower - scale(x), scale(x) - upper) > widths * (upper - lower)

    odd, found, ranges = beyond(values, 2.5), np.zeros(len(values), dtype=bool), {}
    for unit, (factor, offset) in steps.items():
        mended = odd & ~found & ~beyond(written * factor + offset, 1.5)
        if mended.any():
            found |= mended
            ranges[unit] = [written[mended].min(), written[mended].max()]
    if found.any():
        first = np.flatnonzero(found)[0]
        label = labels.names[labels.codes[first]] if labels.codes[first] >= 0 else ""
        problem = (
            f"{quoted(name)} has {counted(found.sum(), 'reading')} whose unit label looks wrong: "
            f"implausible as labelled, and ordinary in {' or '.join(map(quoted, ranges))}."
        )
        example = f"{numeral(written[first])} labelled {quoted(label)}"
        advice = "To take the unit of such readings from their values,"
        remedy = {"unit_ranges": {name: ranges}}
        log.doubt("unit_labels", name, found.sum(), problem, example, advice, remedy)


def doubt_scales(name: str, ordered: np.ndarray, options: Options, log: Log) -> bool:
    """Whether sorted values mix Celsius with Fahrenheit, or percentages with fractions."""
    found = _temperatures(ordered) or _percentages(ordered)
    if found is None:
        return False
    groups = {unit: within(ordered, *span) for unit, span in found.items()}
    usual = "%" if "%" in groups else max(groups, key=lambda unit: len(groups[unit]))
    target = options.units.get(name, usual)
    usual = next((unit for unit in groups if conversion(unit, target) == SAME), usual)
    (other,) = set(groups) - {usual}
    remedy: dict = {} if name in options.units else {"units": {name: target}}
    remedy["unit_ranges"] = {name: {other: list(found[other])}}
    few, many = groups[other], groups[usual]
    problem = (
        f"{quoted(name)} seems to be in two units: {counted(len(few), 'reading')} as "
        f"{quoted(other)}, and {len(many):,} as {quoted(usual)}."
    )
    example = f"{numeral(few[len(few) // 2])} beside {numeral(many[len(many) // 2])}"
    log.doubt("mixed_scales", name, len(few), problem, example, "To convert them,", remedy)
    return True


def within(ordered: np.ndarray, lower: float, upper: float) -> np.ndarray:
    return ordered[np.searchsorted(ordered, lower) : np.searchsorted(ordered, upper, "right")]


def _temperatures(ordered: np.ndarray) -> dict[str, tuple[float, float]] | None:
    celsius, fahrenheit = within(ordered, *_CELSIUS), within(ordered, *_FAHRENHEIT)
    sizes = len(celsius), len(fahrenheit)
    if not all(sizes) or sum(sizes) < 0.97 * len(ordered):
        return None
    # Oxygen saturations also lie near 97, but never above 100, and seldom have decimals.
    like_saturation = fahrenheit[-1] <= 100 and (fahrenheit % 1 == 0).mean() > 0.5
    if like_saturation and len(fahrenheit) > len(celsius):
        return None
    between = len(within(ordered, 46, 76))
    groups = celsius, (fahrenheit - 32) / 1.8
    alike = all(34 < np.median(group) < 41 for group in groups)
    apart = between <= min(map(len, groups)) / 4
    return {"C": _CELSIUS, "F": _FAHRENHEIT} if alike and apart else None


def _percentages(ordered: np.ndarray) -> dict[str, tuple[float, float]] | None:
    fractions, percents = within(ordered, 1e-3, 1), within(ordered, 10, 100)
    between = len(within(ordered, 1.001, 9.999))
    elsewhere = len(within(ordered, -np.inf, -1e-9)) + len(within(ordered, 100.001, np.inf))
    fewer = min(len(fractions), len(percents))
    if not fewer or between > fewer / 2 or elsewhere > 0.01 * len(ordered):
        return None
    few, many = sorted([100 * fractions, percents], key=len)
    lower, upper = np.quantile(many, [0.01, 0.99])
    slack = max((upper - lower) / 2, 5)
    if not lower - slack <= np.median(few) <= upper + slack:
        return None
    return {"fraction": (0.0, 1.0), "%": (1.001, 100.0)}


def doubt_two_groups(
    name: str, levels: np.ndarray, values: np.ndarray, subject: np.ndarray, log: Log
) -> bool:
    """Whether positive values fall in two groups, a large factor apart. `levels` are sorted."""
    levels = levels[levels > 0] if levels[0] >= 0 else levels[:0]
    if len(levels) < 2 * LEVELS:
        return False
    steps = levels[LEVELS : len(levels) - LEVELS + 1] / levels[LEVELS - 1 : -LEVELS]
    if steps.max() < 3:
        return False
    high = values >= levels[LEVELS + steps.argmax()]
    sides = sorted([high, ~high & (values > 0)], key=np.sum)
    spreads = [np.quantile(values[side], [0.1, 0.5, 0.9], method="nearest") for side in sides]
    if any(upper / lower > steps.max() for lower, _, upper in spreads):
        return False
    # A subject or two may truly be far from the rest, unless the rest are very close together.
    tight = all((upper / lower) ** 4 < steps.max() for lower, _, upper in spreads)
    if not tight and min(len(np.unique(subject[side])) for side in sides) < 3:
        return False
    problem = (
        f"{quoted(name)} may be in two units: {counted(sides[0].sum(), 'reading')} lie apart from "
        f"the other {sides[1].sum():,}, with nothing between."
    )
    example = f"{numeral(spreads[0][1])} beside {numeral(spreads[1][1])}"
    advice = "If so, say which values are in which unit with unit_ranges={...}, and the unit to "
    advice += "convert to with units={...}."
    log.doubt("mixed_scales", name, sides[0].sum(), problem, example, advice)
    return True
