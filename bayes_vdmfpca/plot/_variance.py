"""How variance is shared out, against the window's length."""

from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from numpy.typing import ArrayLike

from .._components.bands import bands
from .._results.fit import Fit
from ._canvas import INK, AxesLike, Panels, colour, line, marker, ribbon, zero_line
from ._choices import GRID_DRAWS, Names, Numbers, chosen_components, chosen_variables
from ._components import note_order
from ._lengths import UNSEPARATED, few_subjects, hatch, length_grid, runs, scale_length_axis
from ._wording import band_note, length_label

_N_LENGTHS = 21


def explained_variance(
    fit: Fit,
    domain_length: ArrayLike | None = None,
    *,
    components: Numbers = None,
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
    numbers = chosen_components(fit, components, default=4)
    lengths = length_grid(fit, domain_length, _N_LENGTHS)
    band = bands(fit.thin(GRID_DRAWS).explained_variance_ratio(lengths), ci_prob)
    panels = Panels(fit, ax, 1)
    one = panels.axes[0]
    panels.note(band_note(ci_prob))
    for number in numbers:
        share, shade, shape = band.sel(component=number), colour(number - 1), marker(number - 1)
        apart = share["separated"].to_numpy()
        ribbon(one, lengths, share, shade, "-" if apart.all() else "--")
        one.plot(lengths, share["mean"].where(apart), color=shade, linewidth=1.6)
        if len(lengths) > 1:
            one.plot(lengths[2::4], share["mean"][2::4], shape, color=shade, markersize=4)
        panels.key(f"Component {number}", line(shade, marker=shape, markersize=4))
    note_order(panels, one, band.sel(component=numbers))
    if not band["separated"].sel(component=numbers).all():
        hollow = line(INK, "none", marker="o", markerfacecolor="w")
        panels.key(UNSEPARATED, line(INK, "--") if len(lengths) > 1 else hollow)
    _against_length(panels, one, fit, lengths)
    one.set_ylim(0, 1.06 * float(band["upper"].sel(component=numbers).max()))
    one.yaxis.set_major_formatter(PercentFormatter(1.0))
    panels.label(one, "Variance by component", length_label(fit), "Share of variance")
    return panels.finish()[0]


def score_covariance(
    fit: Fit,
    domain_length: ArrayLike | None = None,
    *,
    component: int = 1,
    variables: Names = None,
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
    names = chosen_variables(fit, variables)
    lengths, few = length_grid(fit, domain_length, _N_LENGTHS), fit.thin(GRID_DRAWS)
    matrix = few.score_covariance(lengths, n_components=component).reset_coords(drop=True)
    correlation = correlation and len(names) > 1
    pairs = [] if correlation else [(name, name) for name in names]
    pairs += combinations(names, 2)
    apart = {
        name: few.univariate(name, component).eigenvalues(lengths)["separated"].to_numpy()[-1]
        for name in names
    }
    entries = []
    for first, second in pairs:
        a, b = f"{first}:{component}", f"{second}:{component}"
        entry = matrix.sel(row=a, column=b, drop=True)
        for side in (a, b) if correlation else ():
            entry = entry / np.sqrt(matrix.sel(row=side, column=side, drop=True))
        entries.append(bands(entry, ci_prob))
    panels = Panels(fit, ax, len(pairs))
    panels.note(f"Scores on each variable's own component {component}.")
    panels.note(band_note(ci_prob))
    for one, (first, second), band in zip(panels.axes, pairs, entries, strict=True):
        clear = apart[first] & apart[second]
        zero_line(one)
        ribbon(one, lengths, band, colour(0), "-" if clear.all() else "--")
        one.plot(lengths, band["mean"].where(clear), color=colour(0), linewidth=1.6)
        if not clear.all():
            panels.key(UNSEPARATED, line(INK, "--"), one)
        _against_length(panels, one, fit, lengths)
        if correlation:
            one.set_ylim(-1, 1)
        kind = "Variance" if first == second else "Covariance"
        quantity = "Correlation of scores" if correlation else f"{kind} of weighted scores"
        title = first if first == second else f"{first} with {second}"
        panels.label(one, title, length_label(fit), quantity)
    return panels.finish()


def _against_length(panels: Panels, ax: Axes, fit: Fit, lengths: np.ndarray) -> None:
    scale_length_axis(ax, "x", lengths)
    hatch(panels, ax, "x", runs(lengths, few_subjects(fit, lengths)))
    if len(lengths) > 1:
        ax.set_xlim(lengths[0], lengths[-1])
