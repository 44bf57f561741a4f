"""How variance is shared out, against the window's length."""

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from numpy.typing import ArrayLike

from .._components.bands import bands
from .._results.fit import Fit
from .._results.tables import choices, makeup
from .._results.tables.effects import score_entry
from .._results.tables.wording import band_note, duration, length_label, level
from ._canvas import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    AxesLike,
    Panels,
    colour,
    line,
    literal,
    marker,
    ribbon,
    zero_line,
)
from ._lengths import UNSEPARATED, hatch, length_grid, note_order, one_length, scale_length_axis

_N_LENGTHS = 21
_DIRECTIONS = {
    1: ("Higher", ORANGE, ""),
    -1: ("Lower", BLUE, "////"),
    0: ("Mixed", GREY, ".."),
}


def explained_variance(
    fit: Fit,
    domain_length: ArrayLike | None = None,
    *,
    components: choices.Numbers = None,
    ci_prob: float = 0.95,
    ax: AxesLike = None,
) -> Axes:
    """Each component's share of variance against the window's length, with bands.

    Parameters
    ----------
    fit : Fit
    domain_length : list of float, optional
        By default a grid over the lengths seen.
    components : list of int, optional
        By default the first four.
    ci_prob : float
    ax : Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    numbers = choices.chosen_components(fit, components, default=4)
    lengths = length_grid(fit, domain_length, _N_LENGTHS)
    band = bands(fit.thin(choices.GRID_DRAWS).explained_variance_ratio(lengths), ci_prob)
    panels = Panels(fit, ax, 1, note=band_note(ci_prob))
    one = panels.axes[0]
    for number in numbers:
        share, shape = band.sel(component=number), marker(number - 1)
        _dashed(panels, one, lengths, share, share["separated"].values, number - 1, shape)
        panels.key(f"Component {number}", line(colour(number - 1), marker=shape, markersize=4))
    note_order(panels, one, band.sel(component=numbers))
    _against_length(panels, one, fit, lengths)
    top = 1.06 * float(band["upper"].sel(component=numbers).max())
    panels.label_shares(one, "Variance by component", length_label(fit), "Share of variance", top)
    return panels.finish()[0]


def variable_shares(
    fit: Fit,
    domain_length: float | None = None,
    *,
    components: choices.Numbers = None,
    ci_prob: float = 0.95,
    ax: AxesLike = None,
) -> np.ndarray:
    """Which variables make up each component, and which way a high score moves them.

    A variable's share is its part of the eigenfunction's weighted squared norm. With many
    variables, read this before their curves.

    Parameters
    ----------
    fit : Fit
    domain_length : float, optional
        One length. By default the median.
    components : list of int, optional
        By default the first three.
    ci_prob : float
    ax : array of Axes, optional

    Returns
    -------
    numpy.ndarray of Axes
        One for each component.
    """
    numbers, length = choices.chosen_components(fit, components), one_length(fit, domain_length)
    band = bands(makeup.variable_shares(fit, length), ci_prob).sel(component=numbers)
    rows = np.arange(len(fit.variables))
    note = f"T = {duration(fit, length)}. Lines: {level(ci_prob)} credible intervals."
    panels = Panels(fit, ax, len(numbers), height=1.1 + 0.17 * len(rows), note=note)
    for one, number in zip(panels.axes, numbers, strict=True):
        own = band.sel(component=number)
        own = own.sortby(-own["mean"])
        for sign, (words, shade, pattern) in _DIRECTIONS.items():
            if (mine := own["direction"].to_numpy() == sign).any():
                style = {"color": shade, "alpha": 0.7, "hatch": pattern, "edgecolor": "w"}
                panels.key(words, one.barh(rows[mine], own["mean"][mine], **style)[0], one)
        one.hlines(rows, own["lower"], own["upper"], color=INK, linewidth=1)
        names = [literal(name, 24, lines=1) for name in own["variable"].values]
        one.set_yticks(rows, names, fontsize=8)
        one.set(xlim=(0, 1.04 * float(band["upper"].max())), ylim=(len(rows) - 0.4, -0.6))
        one.xaxis.set_major_formatter(PercentFormatter(1.0, decimals=0))
        panels.note(f"{UNSEPARATED}: component {number}." * (not own["separated"]), one)
        panels.label(one, f"Component {number}", "Share of the component", "Variable")
    return panels.finish()


def score_covariance(
    fit: Fit,
    domain_length: ArrayLike | None = None,
    *,
    component: int = 1,
    variables: choices.Names = None,
    correlation: bool = True,
    ci_prob: float = 0.95,
    ax: AxesLike = None,
) -> np.ndarray:
    """Entries of C(T), the covariance of the variables' own scores, against the window's length.

    Parameters
    ----------
    fit : Fit
    domain_length : list of float, optional
        By default a grid over the lengths seen.
    component : int
        Which of each variable's own components to take. Its sign is that of
        ``fit.univariate(name).eigenfunctions()``.
    variables : list of str, optional
        By default all, up to the six that count most in the first components.
    correlation : bool
        Show correlations, which do not grow with T. False shows variances and covariances, as
        does a single variable.
    ci_prob : float
    ax : array of Axes, optional

    Returns
    -------
    numpy.ndarray of Axes
        One for each pair of variables, after one for each variance if those are shown.
    """
    names, note = makeup.readable_variables(fit, variables, None)
    lengths, few = length_grid(fit, domain_length, _N_LENGTHS), fit.thin(choices.GRID_DRAWS)
    matrix = few.score_covariance(lengths, n_components=component).reset_coords(drop=True)
    correlation = correlation and len(names) > 1
    pairs = [] if correlation else [(name, name) for name in names]
    pairs += combinations(names, 2)
    own = {name: few.univariate(name, component).eigenvalues(lengths) for name in names}
    apart = {name: values["separated"].to_numpy()[-1] for name, values in own.items()}
    panels = Panels(fit, ax, len(pairs), note=note)
    panels.note(f"Scores on each variable's own component {component}.")
    panels.note(band_note(ci_prob))
    for one, (first, second) in zip(panels.axes, pairs, strict=True):
        entry = score_entry(matrix, f"{first}:{component}", f"{second}:{component}", correlation)
        zero_line(one)
        _dashed(panels, one, lengths, bands(entry, ci_prob), apart[first] & apart[second], 0)
        _against_length(panels, one, fit, lengths)
        if correlation:
            one.set_ylim(-1, 1)
        kind = "Variance" if first == second else "Covariance"
        quantity = "Correlation of scores" if correlation else f"{kind} of weighted scores"
        title = first if first == second else f"{first} with {second}"
        panels.label(one, title, length_label(fit), quantity)
    return panels.finish()


def _dashed(
    panels: Panels, ax: Axes, x: np.ndarray, band: Any, apart: np.ndarray, code: int, mark: str = ""
) -> None:
    """A ribbon that is dashed where the component is not separated."""
    ribbon(ax, x, band, colour(code), "-" if apart.all() else "--", mark)
    ax.plot(x, band["mean"].where(apart), color=colour(code), linewidth=1.6)
    if not apart.all():
        hollow = line(INK, "none", marker="o", markerfacecolor="w")
        panels.key(UNSEPARATED, line(INK, "--") if len(x) > 1 else hollow, ax)


def _against_length(panels: Panels, ax: Axes, fit: Fit, lengths: np.ndarray) -> None:
    scale_length_axis(ax, "x", lengths)
    hatch(panels, ax, "x", lengths, choices.few_subjects(fit, lengths))
    if len(lengths) > 1:
        ax.set_xlim(lengths[0], lengths[-1])
