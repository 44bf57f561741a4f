"""What a component does to the readings, in words and in their units."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from .._results.fit import Fit
from ..plot._choices import GRID_DRAWS
from ..plot._components import shapes
from ..plot._wording import duration, joined
from ._phrases import quantity

THIRDS = ("early", "midway", "late")
_MINOR_VARIABLE, _MINOR_THIRD = 0.15, 0.3  # of the largest: smaller parts are not described
_SMOOTH_SHARE = 0.4  # of a curve's energy, that its three thirds' levels must hold to describe it
_ALIKE = 0.7  # the cosine above which two shapes are the same pattern


def by_third(curves: xr.DataArray) -> xr.DataArray:
    """The averages over each third of an even grid of positions."""
    parts = np.array_split(np.arange(curves.sizes["position"]), len(THIRDS))
    means = [curves.isel(position=part).mean("position") for part in parts]
    return xr.concat(means, "third").assign_coords(third=list(THIRDS)).transpose(..., "third")


def typical_curves(fit: Fit, length: float) -> xr.DataArray:
    """In the variables' units, for a ``score`` of −1, 0 and 1 SD on each component."""
    few, lengths = fit.thin(GRID_DRAWS), _seen(fit, length)
    scores = xr.DataArray([-1, 0, 1], {"score": [-1, 0, 1]})
    curves = (shapes(few, lengths, per_sd=True) * scores).isel(domain_length=0, drop=True)
    mean = few.mean_function(lengths).isel(domain_length=0, drop=True)
    for name in fit.variables:
        own = mean.sel(variable=name)
        moved = curves.sel(variable=name) + own.copy(data=fit.link(name, own))
        curves.loc[{"variable": name}] = fit.link(name, moved, inverse=True)
    return curves


def meanings(fit: Fit, length: float) -> dict[int, str]:
    """By component, what a high score looks like at `length`, such as "lower SpO2 (by 2%)
    throughout"."""
    curves = typical_curves(fit, length).mean(("chain", "draw"))
    changes = (curves.sel(score=1) - curves.sel(score=0)).to_numpy()

    def amount(j: int, size: float) -> str:
        return quantity(fit, fit.variables[j], size, difference=True)

    pairs = enumerate(zip(_weighted_shapes(fit, length), changes, strict=True), start=1)
    return {m: describe_shape(shape, change, fit.variables, amount) for m, (shape, change) in pairs}


def other_meanings(fit: Fit) -> dict[int, str]:
    """By component, a sentence if it is another pattern in a short or a long stay."""
    usual, found = _weighted_shapes(fit, fit.lengths.median), defaultdict(list)
    for length in fit.lengths.usual:
        words: dict[int, str] = {}
        for m, (a, b) in enumerate(zip(usual, _weighted_shapes(fit, length), strict=True), start=1):
            if np.sum(a * b) < _ALIKE * np.linalg.norm(a) * np.linalg.norm(b):
                words = words or meanings(fit, length)
                found[m].append(
                    f"In a stay of {duration(fit, length)}, a high score means instead: {words[m]}."
                )
    return {m: " ".join(texts) for m, texts in found.items()}


def _seen(fit: Fit, length: float) -> np.ndarray:
    return np.clip([length], fit.lengths.shortest, fit.lengths.longest)


def _weighted_shapes(fit: Fit, length: float) -> np.ndarray:
    """Shaped (component, variable, position), with the variables on a common scale."""
    curves = shapes(fit.thin(GRID_DRAWS), _seen(fit, length), per_sd=True).mean(("chain", "draw"))
    return curves.to_numpy()[:, :, 0] * np.sqrt(list(fit.weights.values()))[:, None]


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
    for j in np.flatnonzero(sizes >= _MINOR_VARIABLE * sizes.max()).tolist():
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
    return "; ".join(parts)
