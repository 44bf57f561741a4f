"""The range of lengths that a model covers."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

_RUNG, _FEWEST_CENTRAL = np.log(1.08), 5


def coarse_span(lengths: np.ndarray) -> tuple[float, float, float]:
    """A span that holds the lengths, and a typical one. None is a subject's own, and all follow a
    change of the unit of time. Lengths that are all alike say nothing about anyone."""
    ordered = np.sort(lengths)
    if ordered[-1] <= 1.001 * ordered[0]:
        return float(ordered[0]), float(np.median(ordered)), float(ordered[-1])
    outer = max(len(ordered) - max(_FEWEST_CENTRAL, len(ordered) // 20), 0) // 2
    typical = float(np.exp(np.log(ordered[outer : len(ordered) - outer]).mean()))
    # The ends go out to a ladder whose rungs are set by the average of all the lengths.
    origin = np.log(ordered).mean()
    rungs = np.floor((np.log(ordered[[0, -1]]) - origin) / _RUNG) + np.array([0, 1])
    shortest, longest = np.exp(origin + _RUNG * rungs).tolist()
    return shortest, typical, longest


def inner_span(shortest: float, longest: float) -> tuple[float, float]:
    """Rounded inward, to two digits if the span is wide enough for that."""
    for digits in range(2, 13):
        lower, upper = (
            float(Context(digits, mode).create_decimal(f"{value:.12g}"))
            for value, mode in ((shortest, ROUND_CEILING), (longest, ROUND_FLOOR))
        )
        if upper > lower:
            return lower, upper
    return shortest, longest
