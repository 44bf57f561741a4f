"""All of a fit's checks against its data, in one figure."""

import numpy as np
from matplotlib.axes import Axes

from .._results.fit import Fit
from ._canvas import BLUE, GREY, ORANGE, AxesLike, Panels, dot, literal, patch

_WIDEST = 4.0


def checks(fit: Fit, *, ax: AxesLike = None) -> Axes:
    """How far the readings are from the model in each of `Fit.checks`. Failures are named.

    Parameters
    ----------
    fit : Fit
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = fit.checks()
    row, names = table["check"].factorize()
    miss = np.clip((table["observed"] - table["expected"]) / table["allowed"], -_WIDEST, _WIDEST)
    panels = Panels(fit, ax, 1, scale=1.8)
    one = panels.axes[0]
    one.axvspan(-1, 1, color=GREY, alpha=0.15, linewidth=0)
    height = row + 0.6 * (table.groupby("check").cumcount() + 0.5) / np.bincount(row)[row] - 0.3
    one.scatter(miss, height, s=16, c=np.where(table["passed"], BLUE, ORANGE), clip_on=False)
    for k in np.flatnonzero(~table["passed"]):
        one.annotate(
            literal(table["variable"][k], 40),
            (miss[k], height[k]),
            xytext=(-5 * np.sign(miss[k]) if abs(miss[k]) > 2.5 else 5 * np.sign(miss[k]), 0),
            textcoords="offset points",
            ha="right" if (miss[k] > 0) == (abs(miss[k]) > 2.5) else "left",
            va="center",
            fontsize=7.5,
        )
    one.set(xlim=(-_WIDEST, _WIDEST), ylim=(len(names) - 0.5, -0.5))
    one.set_yticks(range(len(names)), list(names))
    panels.label(
        one, "The readings against the model", "Difference over the most that passes", "Check"
    )
    panels.key("Passes", patch(GREY, 0.15))
    panels.key("A variable or pair", dot(BLUE))
    if not table["passed"].all():
        panels.key("Fails", dot(ORANGE))
    return panels.finish()[0]
