"""Groups' mean curves, and their differences."""

import numpy as np
import xarray as xr

from .._analyses.outcomes.columns import FEWEST_IN_GROUP
from .._base.numbers import number
from .._components.bands import bands
from .._results.fit import Fit
from ._canvas import AxesLike, Panels, colour, line, marker, ribbon, zero_line
from ._lengths import FEW_SUBJECTS, few_subjects
from ._wording import band_note, centre_label, duration, time_label, value_label


def group_curves(
    fit: Fit, means: xr.DataArray, ci_prob: float, simultaneous: bool, ax: AxesLike
) -> np.ndarray:
    """From the result of `Fit.group_means`."""
    by, labels, lengths = means.attrs["by"], means["group"].values, means["domain_length"].values
    gaps = (means - means.isel(group=0, drop=True)).isel(group=slice(1, None))
    both = [bands(one, ci_prob, simultaneous) for one in (means, gaps)]
    panels = Panels(fit, ax, means.sizes["variable"], 2 * len(lengths))
    panels.note(band_note(ci_prob, simultaneous))
    if left_out := means.attrs["n_left_out"]:
        panels.note(
            f"{left_out:,} with no value, or in groups of under {FEWEST_IN_GROUP}, left out."
        )
    for (row, column), one in np.ndenumerate(panels.axes):
        place, is_gap = divmod(column, 2)
        band = both[is_gap].isel(variable=row, domain_length=place)
        name = str(band["variable"].item())
        for code in range(is_gap, len(labels)):
            own, shade, shape = band.isel(group=code - is_gap), colour(code), marker(code)
            ribbon(one, own["time"], own, shade)
            one.plot(own["time"][5::10], own["mean"][5::10], shape, color=shade, markersize=4)
            text = f"{by}: {labels[code]} (n = {own['n'].item():,})"
            panels.key(text, line(shade, marker=shape, markersize=4), one)
        if is_gap:
            zero_line(one)
        if few_subjects(fit, lengths[[place]])[0]:
            panels.note(f"Under {FEW_SUBJECTS} subjects are near this length.", one)
        title = f"Difference from {by}: {labels[0]}" if is_gap else centre_label(fit, name)
        panels.note(f"T = {duration(fit, lengths[place])}.", one)
        if len(lengths) > 1:
            title += f", T\u00a0=\u00a0{number(lengths[place])}"
        panels.label(
            one, title, time_label(fit), "Difference in " * is_gap + value_label(fit, name)
        )
    return panels.finish()
