"""Heat maps over time and length, each beside a map of its uncertainty."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._results.fit import Fit
from ._canvas import Panels, colour_bar
from ._lengths import (
    UNSEPARATED,
    cell_edges,
    chosen_lengths,
    few_subjects,
    hatch,
    length_grid,
    runs,
    scale_length_axis,
)
from ._wording import POSITION, duration, length_label, level, time_label

_N_LENGTHS, _SHOWN_SHARE = 40, 0.975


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
    note = (
        f"The few windows from {duration(fit, top)} to {duration(fit, seen.longest)} are cut off."
    )
    return np.linspace(seen.shortest, top, _N_LENGTHS), note


def heat_maps(
    panels: Panels,
    row: np.ndarray,
    fit: Fit,
    band: xr.Dataset,
    text: tuple[str, str],
    relative: bool,
    signed: bool = False,
) -> None:
    """Draw `band`'s mean and half-width on the two axes of `row`. `text` is a title and a unit."""
    lengths, title = band["domain_length"].to_numpy(), text[0]
    across, up = np.meshgrid(cell_edges(band["position"].to_numpy()), cell_edges(lengths))
    thin, usual = few_subjects(fit, lengths), chosen_lengths(fit, None)
    common = ~thin | ((lengths >= usual[0]) & (lengths <= usual[-1]))
    layers = {
        title: (band["mean"], "RdBu_r" if signed else "viridis"),
        f"Half-width of its {level(band.attrs['ci_prob'])} band": (
            (band["upper"] - band["lower"]) / 2,
            "Purples",
        ),
    }
    for ax, (heading, (layer, colours)) in zip(row, layers.items(), strict=True):
        values = layer.to_numpy()
        informed = values[common] if common.any() else values  # these set the range of colours
        low, high = informed.min(), informed.max()
        if heading != title:
            low = 0.0
        elif signed:
            low, high = -max(-low, high), max(-low, high)
        x = across if relative else across * up
        image = ax.pcolormesh(x, up, values, cmap=colours, vmin=low, vmax=high, rasterized=True)
        beyond = int(values.min() < low) + 2 * int(values.max() > high)
        colour_bar(ax, image, text[1], ("neither", "min", "max", "both")[beyond])
        if relative or len(lengths) == 1:
            scale_length_axis(ax, "y", lengths)
        hatch(panels, ax, "y", runs(lengths, thin))
        if "separated" in band.coords:
            hatch(panels, ax, "y", runs(lengths, ~band["separated"].to_numpy()), UNSEPARATED, "..")
        panels.label(ax, heading, POSITION if relative else time_label(fit), length_label(fit))
