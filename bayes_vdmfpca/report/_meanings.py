"""What a component does to the readings, in words and in their units."""

from collections.abc import Callable, Sequence

import numpy as np

from .._base.wording import counted
from .._results.fit import Fit
from .._results.tables.choices import seen_length
from .._results.tables.effects import THIRDS, changed_patterns, typical_curves, weighted_shapes
from .._results.tables.wording import duration, joined
from ._phrases import quantity

_MINOR_VARIABLE, _MINOR_THIRD = 0.15, 0.3  # of the largest: smaller parts are not described
_MOST_NAMED = 4  # variables
_SMOOTH_SHARE = 0.4  # of a curve's energy, that its three thirds' levels must hold to describe it


def meanings(fit: Fit, length: float) -> dict[int, str]:
    """By component, what a high score looks like at `length`, such as "lower SpO2 (by 2%)
    throughout"."""
    curves = typical_curves(fit, seen_length(fit, length)).mean(("chain", "draw"))
    changes = (curves.sel(score=1) - curves.sel(score=0)).to_numpy()

    def amount(j: int, size: float) -> str:
        return quantity(fit, fit.variables[j], size, difference=True)

    pairs = enumerate(zip(weighted_shapes(fit, length), changes, strict=True), start=1)
    return {m: describe_shape(shape, change, fit.variables, amount) for m, (shape, change) in pairs}


def other_meanings(fit: Fit) -> dict[int, str]:
    """By component, a sentence if it is another pattern in a short or a long stay."""
    found: dict[int, str] = {}
    for length in fit.lengths.usual:
        if not (changed := changed_patterns(fit, length).tolist()):
            continue
        words = meanings(fit, length)
        text = f"In a stay of {duration(fit, length)}, a high score means instead:"
        for m in changed:
            found[m] = f"{found.get(m, '')} {text} {words[m]}.".lstrip()
    return found


def describe_shape(
    curves: np.ndarray,
    changes: np.ndarray,
    variables: Sequence[str],
    amount: Callable[[int, float], str],
) -> str:
    """`curves` (variable, position) has the variables on a common scale, and `changes` in their
    units. `amount` words a size in the unit of a variable."""
    sizes = np.sum(curves**2, axis=1)
    parts: list[str] = []
    steady: dict[str, list[str]] = {}  # by direction, the variables that keep it throughout
    major = np.argsort(-sizes)[: np.sum(sizes >= _MINOR_VARIABLE * sizes.max())].tolist()
    for j in sorted(major[:_MOST_NAMED]):
        thirds, moves = (
            np.array([part.mean() for part in np.array_split(one[j], len(THIRDS))])
            for one in (curves, changes)
        )
        if np.mean(thirds**2) < _SMOOTH_SHARE * np.mean(curves[j] ** 2):
            parts.append(f"swings in {variables[j]} (of up to {amount(j, abs(changes[j]).max())})")
            continue
        moments: dict[str, list[int]] = {}
        for k in np.flatnonzero(np.abs(thirds) > _MINOR_THIRD * np.abs(thirds).max()).tolist():
            moments.setdefault("higher" if thirds[k] > 0 else "lower", []).append(k)
        ways = [
            (way, joined([THIRDS[k] for k in when]), f"(by {amount(j, abs(moves[when].mean()))})")
            for way, when in moments.items()
        ]
        (direction, when, size), *other = ways
        if len(moments[direction]) == len(THIRDS):
            steady.setdefault(direction, []).append(f"{variables[j]} {size}")
        else:
            turn = "".join(f" but {' '.join(words)}" for words in other)
            parts.append(f"{direction} {variables[j]} {when} {size}{turn}")
    if steady:
        levels = [f"{direction} {joined(names)}" for direction, names in steady.items()]
        link = ", and " if max(map(len, steady.values())) > 1 else " and "
        parts.insert(0, f"{link.join(levels)} throughout")
    if others := len(major[_MOST_NAMED:]):
        parts.append(f"smaller changes in {counted(others, 'other variable')}")
    return "; ".join(parts)
