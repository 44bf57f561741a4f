"""The axis of window lengths: which to show, and where few subjects inform the fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from .._base.labels import as_lengths
from .._base.numbers import number
from .._results.fit import Fit
from ._canvas import BLUE, GREY, INK, Panels, line, ribbon
from ._wording import duration

FEW_SUBJECTS, NEARBY = 10, 1.25  # few: fewer than so many lengths within this factor of T
SPARSE, UNSEPARATED = f"Under {FEW_SUBJECTS} subjects nearby", "Not separated"
_LOG_RATIO = 12  # of the longest length to the shortest, from which an axis is logarithmic


def few_subjects(fit: Fit, lengths: np.ndarray) -> np.ndarray:
    share = fit.lengths.cdf(lengths * NEARBY) - fit.lengths.cdf(lengths / NEARBY)
    return share * fit.n_subjects < FEW_SUBJECTS


def chosen_lengths(fit: Fit, domain_length: ArrayLike | None) -> np.ndarray:
    """In order. By default a short, the median and a long one."""
    if domain_length is None:
        return fit.lengths.usual
    return np.unique(as_lengths(domain_length, np.empty(0)))


def length_grid(fit: Fit, domain_length: ArrayLike | None, size: int) -> np.ndarray:
    if domain_length is not None:
        return chosen_lengths(fit, domain_length)
    ends = np.array([fit.lengths.shortest, fit.lengths.longest])
    space = np.geomspace if is_wide(ends) else np.linspace
    return space(ends[0], ends[1], size if fit.lengths.vary else 1)


def is_wide(lengths: np.ndarray) -> bool:
    return bool(lengths.max() > _LOG_RATIO * lengths.min())


def plain_log_ticks(axis: Axis, low: float, high: float) -> None:
    steps = (1, 2, 5) if high < 150 * low else (1, 3) if high < 2000 * low else (1,)
    axis.set_major_locator(ticker.LogLocator(subs=steps))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(value)))
    axis.set_minor_locator(ticker.NullLocator())


def scale_length_axis(ax: Axes, which: str, lengths: np.ndarray) -> None:
    axis = ax.xaxis if which == "x" else ax.yaxis
    if is_wide(lengths):
        ax.set(**{f"{which}scale": "log"})
        plain_log_ticks(axis, lengths.min(), lengths.max())
    elif len(lengths) == 1:
        axis.set_ticks(lengths, [number(lengths[0])])


def cell_edges(centres: np.ndarray) -> np.ndarray:
    if len(centres) == 1:
        return centres[0] * np.array([0.98, 1.02])
    return np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])


def runs(lengths: np.ndarray, flagged: np.ndarray) -> Iterator[tuple[float, float]]:
    """The limits of each stretch of flagged lengths."""
    turns = np.flatnonzero(np.diff(np.concatenate([[0], flagged.astype(int), [0]])))
    return iter(cell_edges(lengths)[turns].reshape(-1, 2))


def hatch(
    panels: Panels,
    ax: Axes,
    which: str,
    stretches: Iterator[tuple[float, float]],
    text: str = SPARSE,
    pattern: str = "///",
) -> None:
    style: dict[str, Any] = {
        "facecolor": (1, 1, 1, 0.35),
        "edgecolor": (0.35, 0.35, 0.35, 0.3 if which == "x" else 0.55),
        "hatch": pattern,
        "linewidth": 0,
        "zorder": 0.5 if which == "x" else 2,  # behind lines, but over a map
    }
    for low, high in stretches:
        (ax.axvspan if which == "x" else ax.axhspan)(low, high, **style)
        panels.key(text, Patch(facecolor="w", edgecolor=GREY, hatch=pattern, linewidth=0.5), ax)


def curves_by_length(panels: Panels, ax: Axes, fit: Fit, band: xr.Dataset) -> None:
    """A ribbon against time for each length of `band`, dashed where it is not separated."""
    lengths = band["domain_length"].to_numpy()
    shades: Any = colormaps["viridis"](np.linspace(0.05, 0.72, len(lengths)))
    thin = few_subjects(fit, lengths)
    for index, length in enumerate(lengths):
        one, shade = band.isel(domain_length=index), BLUE if len(lengths) == 1 else shades[index]
        apart = bool(one.coords.get("separated", True))
        ribbon(ax, one["time"], one, shade, "-" if apart else "--")
        # The end of each window tells the curves apart without colour.
        ax.plot(length, one["mean"][-1], "o", ms=4, color=shade, mfc="w" if thin[index] else shade)
        panels.key(f"T = {duration(fit, length)}", line(shade))
    if not np.all(band.coords.get("separated", True)):
        panels.key(UNSEPARATED, line(INK, "--"), ax)
    if thin.any():
        hollow = line(GREY, "none", marker="o", markersize=4, markerfacecolor="w")
        panels.key(SPARSE, hollow)
