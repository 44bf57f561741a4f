"""Classes of trajectories: their curves, their members and their outcomes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._analyses.outcomes.columns import Column
from .._components.bands import bands
from .._data.container import FunctionalData
from .._results.phenotypes import Phenotypes
from .._results.tables import wording
from .._results.tables.choices import Names, chosen_variables
from ._canvas import GREY, AxesLike, Panels, colour, dot, line, marker, patch, ribbon
from ._lengths import one_length

_MOST_BARS = 600  # subjects


def phenotype_curves(
    groups: Phenotypes,
    domain_length: ArrayLike | None = None,
    *,
    variables: Names = None,
    ci_prob: float = 0.95,
    ax: AxesLike = None,
) -> np.ndarray:
    """Each class's mean against time, with bands.

    Parameters
    ----------
    groups : Phenotypes
        From `Fit.phenotypes`.
    domain_length : float, optional
        One length for all classes. By default each is drawn at its own median length.
    variables : list of str, optional
    ci_prob : float
    ax : array of Axes, optional

    Returns
    -------
    numpy.ndarray of Axes
        One for each variable.
    """
    note, fit, table = _note(groups), groups.fit, groups.summary()
    names = chosen_variables(fit, variables)
    lengths = table["median_length"].clip(fit.lengths.shortest, fit.lengths.longest)
    if domain_length is not None:
        lengths[:] = one_length(fit, domain_length)
    panels = Panels(fit, ax, len(names), note=note)
    band = bands(groups.mean_function(lengths.to_numpy()), ci_prob)
    for k, (number, share) in enumerate(table["share"].items()):
        own = band.isel(phenotype=k, domain_length=k)
        for one, name in zip(panels.axes, names, strict=True):
            ribbon(one, own["time"], own.sel(variable=name), colour(k), mark=marker(k))
        mark = line(colour(k), marker=marker(k), markersize=4)
        panels.key(f"Class {number} ({share:.0%})", mark)
    for one, name in zip(panels.axes, names, strict=True):
        texts = wording.time_label(fit), wording.value_label(fit, name)
        panels.label(one, wording.centre_label(fit, name), *texts)
    panels.note("Each at its median length." * (domain_length is None))
    panels.note(wording.band_note(ci_prob))
    return panels.finish()


def phenotype_membership(
    groups: Phenotypes, data: FunctionalData | None = None, *, ax: AxesLike = None
) -> Axes:
    """Each subject's probabilities as a stacked bar, in the order of its likeliest class.

    Parameters
    ----------
    groups : Phenotypes
    data : FunctionalData, optional
        New subjects, in place of the fitted ones.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    note, chances = _note(groups), groups.probabilities(data).to_numpy()
    order = np.lexsort((-chances.max(axis=1), chances.argmax(axis=1)))
    bars = [
        chances[part].mean(axis=0) for part in np.array_split(order, min(len(order), _MOST_BARS))
    ]
    panels, tops = Panels(groups.fit, ax, 1, note=note), np.cumsum(bars, axis=1).T
    one, edges = panels.axes[0], np.linspace(0, len(order), len(bars) + 1)
    for k in reversed(range(groups.n_classes)):
        one.stairs(tops[k], edges, fill=True, color=colour(k), linewidth=0)
    for k in range(groups.n_classes):
        panels.key(f"Class {k + 1}", patch(colour(k), 1.0))
    one.set_xlim(0, len(order))
    panels.label_shares(one, "Membership", "Subjects, by their likeliest class", "Probability", 1.0)
    return panels.finish()[0]


def phenotype_outcomes(
    groups: Phenotypes,
    outcome: Column,
    *,
    event: Any = None,
    data: FunctionalData | None = None,
    ci_prob: float = 0.95,
    ax: AxesLike = None,
) -> Axes:
    """An outcome's rate in each class, as `Phenotypes.outcome_rates` gives it.

    Parameters
    ----------
    groups : Phenotypes
    outcome : str or pandas.Series
    event : optional
        The value that counts.
    data : FunctionalData, optional
    ci_prob : float
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    note = _note(groups)
    table = groups.outcome_rates(outcome, event=event, data=data, ci_prob=ci_prob)
    panels = Panels(groups.fit, ax, 1, note=note)
    one, colours = panels.axes[0], [colour(k) for k in range(len(table))]
    one.vlines(table.index, table["lower"], table["upper"], colours)
    one.scatter(table.index, table["rate"], color=colours, zorder=3)
    one.plot(table.index + 0.12, table["labelled_rate"], "x", color=GREY, markersize=4)
    one.set(xticks=table.index, xlim=(0.5, len(table) + 0.5))
    panels.key(f"Rate, with its {wording.level(ci_prob)} interval", line(GREY, marker="o"))
    panels.key("Among those labelled so", dot(GREY, "x"))
    top = 1.08 * table[["upper", "labelled_rate"]].max(axis=None)
    panels.label_shares(one, table.attrs["outcome"], "Class", "Rate", top)
    return panels.finish()[0]


def _note(groups: Phenotypes) -> str:
    if not isinstance(groups, Phenotypes):
        raise TypeError(f"groups must come from Fit.phenotypes, not be a {type(groups).__name__}.")
    return "" if groups.distinct else groups.verdict
