"""Curves and maps by window length, marked where few subjects inform the fit."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from .._base.labels import as_lengths
from .._base.numbers import number
from .._results.fit import Fit
from .._results.tables.choices import FEW_SUBJECTS, few_subjects
from .._results.tables.wording import (
    POSITION,
    band_note,
    duration,
    joined,
    length_label,
    level,
    time_label,
)
from ._canvas import (
    BLUE,
    GREY,
    INK,
    AxesLike,
    Panels,
    colour_bar,
    line,
    patch,
    plain_log_ticks,
    ribbon,
    zero_line,
)

SPARSE, UNSEPARATED = f"Under {FEW_SUBJECTS} subjects nearby", "Not separated"
_N_LENGTHS, _SHOWN_SHARE = 40, 0.975  # of a map
_VEIL = "#DDDDDD"
_LOG_RATIO = 12  # of the longest length to the shortest, from which an axis is logarithmic


def chosen_lengths(fit: Fit, domain_length: ArrayLike | None, default: float = 0) -> np.ndarray:
    """In order. With no `default`, that is a short, the median and a long one."""
    if domain_length is None:
        return np.array([default]) if default else fit.lengths.usual
    return np.unique(as_lengths(domain_length, np.empty(0), fit.time_unit))


def one_length(fit: Fit, domain_length: ArrayLike | None) -> float:
    """By default the median."""
    if len(lengths := chosen_lengths(fit, domain_length, fit.lengths.median)) != 1:
        raise ValueError(f"domain_length must be one length, not {domain_length!r}.")
    return float(lengths[0])


def length_grid(fit: Fit, domain_length: ArrayLike | None, size: int) -> np.ndarray:
    if domain_length is not None:
        return chosen_lengths(fit, domain_length)
    ends = np.array([fit.lengths.shortest, fit.lengths.longest])
    space = np.geomspace if is_wide(ends) else np.linspace
    return space(ends[0], ends[1], size if fit.lengths.vary else 1)


def is_wide(lengths: np.ndarray) -> bool:
    return bool(lengths.max() > _LOG_RATIO * lengths.min())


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


def hatch(
    panels: Panels, ax: Axes, which: str, lengths: np.ndarray, flagged: Any, text: str = SPARSE
) -> None:
    """Mark each stretch of flagged lengths."""
    pattern = "///" if text == SPARSE else ".."
    turns = np.flatnonzero(np.diff(np.concatenate([[0], np.asarray(flagged, int), [0]])))
    alpha, order = (0.3, 0.5) if which == "x" else (0.55, 2)  # behind lines, but over a map
    colours = {"facecolor": (1, 1, 1, 0.35), "edgecolor": (0.35, 0.35, 0.35, alpha)}
    style: dict[str, Any] = {"hatch": pattern, "linewidth": 0, "zorder": order, **colours}
    for low, high in cell_edges(lengths)[turns].reshape(-1, 2):
        (ax.axvspan if which == "x" else ax.axhspan)(low, high, **style)
        panels.key(text, Patch(facecolor="w", edgecolor=GREY, hatch=pattern, linewidth=0.5), ax)


def curve_panels(
    fit: Fit, ax: AxesLike, band: xr.Dataset, texts: list[Any], *, signed: bool, note: str = ""
) -> np.ndarray:
    """A panel for each curve of `band`, whose leading dimensions are the rows and the columns.
    Each of `texts` is a panel's title and unit."""
    note = f"{band_note(band.attrs['ci_prob'], bool(band.attrs['simultaneous']))} {note}".strip()
    panels = Panels(fit, ax, *band["mean"].shape[:-2], note=note)
    for (place, one), (title, unit) in zip(np.ndenumerate(panels.axes), texts, strict=True):
        own = band.isel(dict(zip(band["mean"].dims, place, strict=False)))
        if signed:
            zero_line(one)
        _curves_by_length(panels, one, fit, own)
        note_order(panels, one, own)
        panels.label(one, title, time_label(fit), unit)
    return panels.finish()


def note_order(panels: Panels, ax: Axes | None, band: xr.Dataset) -> None:
    if np.any(changes := band.coords.get("order_changes", False)):
        which = [str(number) for number in np.atleast_1d(band["component"])[np.atleast_1d(changes)]]
        panels.note(f"Rank changes along T: component{'s' * (len(which) > 1)} {joined(which)}.", ax)


def _curves_by_length(panels: Panels, ax: Axes, fit: Fit, band: xr.Dataset) -> None:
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
        panels.key(SPARSE, line(GREY, "none", marker="o", markersize=4, markerfacecolor="w"))


def map_lengths(
    fit: Fit, domain_length: ArrayLike | None, relative: bool
) -> tuple[np.ndarray, str]:
    """The rows of a map, and a note if it leaves the longest windows out."""
    if relative or domain_length is not None or not fit.lengths.vary:
        return length_grid(fit, domain_length, _N_LENGTHS), ""
    # Against real time, a few very long windows would squeeze all others into a corner.
    seen, top = fit.lengths, fit.lengths.quantile(_SHOWN_SHARE)
    if seen.longest < 1.25 * top or top <= seen.shortest:
        return np.linspace(seen.shortest, seen.longest, _N_LENGTHS), ""
    note = f"The few windows from {number(top)} to {duration(fit, seen.longest)} are cut off."
    return np.linspace(seen.shortest, top, _N_LENGTHS), note


def heat_maps(
    fit: Fit, ax: AxesLike, band: xr.Dataset, texts: Any, relative: bool, signed: bool, note: str
) -> np.ndarray:
    """A row for each variable of `band`. Each of `texts` is a title and a unit. If `band` says
    where it is ``clear``, the rest is greyed out."""
    panels = Panels(fit, ax, len(texts), 2, scale=1.1, note=note)
    note_order(panels, None, band)
    for index, (row, text) in enumerate(zip(panels.axes, texts, strict=True)):
        _map_pair(panels, row, fit, band.isel(variable=index), text, relative, signed)
    return panels.finish()


def _map_pair(
    panels: Panels, row: Any, fit: Fit, band: xr.Dataset, text: Any, relative: bool, signed: bool
) -> None:
    """Draw `band`'s mean and half-width on the two axes of `row`."""
    lengths, title = band["domain_length"].to_numpy(), text[0]
    across, up = np.meshgrid(cell_edges(band["position"].to_numpy()), cell_edges(lengths))
    thin, usual = few_subjects(fit, lengths), fit.lengths.usual
    common = ~thin | ((lengths >= usual[0]) & (lengths <= usual[-1]))
    width = f"Half-width of its {level(band.attrs['ci_prob'])} band"
    layers = {
        title: (band["mean"], "RdBu_r" if signed else "viridis"),
        width: ((band["upper"] - band["lower"]) / 2, "Purples"),
    }
    for ax, (heading, (layer, colours)) in zip(row, layers.items(), strict=True):
        values = layer.to_numpy()
        informed = values[common] if common.any() else values  # these set the range of colours
        if heading == title and "clear" in band and band["clear"].any():
            informed = values[band["clear"]]
        low, high = informed.min(), informed.max()
        if heading != title:
            low = 0.0
        elif signed:
            low, high = -max(-low, high), max(-low, high)
        x = across if relative else across * up
        image = ax.pcolormesh(x, up, values, cmap=colours, vmin=low, vmax=high, rasterized=True)
        if heading == title and "clear" in band:
            veil = np.ma.masked_where(band["clear"], np.ones_like(values))
            ax.pcolormesh(x, up, veil, cmap=ListedColormap([_VEIL]), rasterized=True)
            panels.key("Band holds zero", patch(_VEIL, 1), ax)
        beyond = int(values.min() < low) + 2 * int(values.max() > high)
        colour_bar(ax, image, text[1], ("neither", "min", "max", "both")[beyond])
        if relative or len(lengths) == 1:
            scale_length_axis(ax, "y", lengths)
        hatch(panels, ax, "y", lengths, thin)
        if "separated" in band.coords:
            hatch(panels, ax, "y", lengths, ~band["separated"], UNSEPARATED)
        panels.label(ax, heading, POSITION if relative else time_label(fit), length_label(fit))
