"""The subjects' scores."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from .._analyses.outcomes import columns
from .._base.settings import probability, whole_number
from .._components.bands import bands
from .._data.clusters import cluster_codes
from .._data.container import FunctionalData
from .._results.fit import Fit
from .._results.tables.choices import (
    Numbers,
    chosen_components,
    compared,
    flat,
    sample_note,
    sample_rows,
    subjects_of,
)
from .._results.tables.pooling import densities
from .._results.tables.wording import length_label, level
from ._canvas import (
    BLUE,
    GREY,
    AxesLike,
    Panels,
    colour_bar,
    dot,
    group_colours,
    line,
    marker,
    plain_log_ticks,
    ribbon,
)
from ._lengths import is_wide, scale_length_axis

_ERROR_BARS, _DENSITY_BINS = 25, 200


def scores(
    fit: Fit,
    color: columns.Column | None = None,
    *,
    components: Numbers = None,
    standardize: bool = True,
    data: FunctionalData | None = None,
    max_subjects: int = 1500,
    ci_prob: float = 0.95,
    ax: AxesLike = None,
) -> Axes:
    """One score against another, with credible intervals for some of the subjects.

    Parameters
    ----------
    fit : Fit
    color : str or pandas.Series, optional
        A column of the subjects table, or a Series indexed by id. By default the window's length.
    components : one or two int, optional
        By default the first two. A single one is drawn against the window's length.
    standardize : bool
        Divide each score by its SD at the subject's length. Raw scores grow like √T.
    data : FunctionalData, optional
        New subjects, in place of the fitted ones.
    max_subjects : int
        A larger cohort is sampled, and the figure says so.
    ci_prob : float
    ax : Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    numbers, cohort = chosen_components(fit, components, default=2), subjects_of(fit, data)
    if len(numbers) > 2:
        raise ValueError(f"components must be one or two components, not {components!r}.")
    values = None if color is None else columns.column_of(cohort, color)
    groups = None if values is None or columns.is_continuous(values) else columns.grouped(values)
    rows = sample_rows(cohort.n_subjects, whole_number("max_subjects", max_subjects, 1))
    means, lengths = fit.mean_scores(data, standardize).sel(component=numbers), cohort.domain_length
    barred = rows[sample_rows(len(rows), _ERROR_BARS)]
    few = cohort.select(subjects=cohort.subject_ids[barred])
    band = bands(fit.table_scores(few, standardize), ci_prob).sel(component=numbers)
    limits = band[["lower", "upper"]].sel(subject=cohort.subject_ids[barred]).to_dataarray()
    x, y = means.to_numpy()[:, 0] if len(numbers) == 2 else lengths, means.to_numpy()[:, -1]

    panels = Panels(fit, ax, 1)
    one, lengths = panels.axes[0], lengths[rows]
    bars: dict[str, Any] = {"color": GREY, "linewidth": 0.6, "alpha": 0.7, "zorder": 3}
    if len(numbers) == 2:
        one.hlines(y[barred], *limits.to_numpy()[..., 0], **bars)
    one.vlines(x[barred], *limits.to_numpy()[..., -1], **bars)
    size = float(np.clip(4000 / len(rows), 6, 18))
    style = {"s": size, "linewidths": 0, "alpha": 0.8, "rasterized": len(rows) > 300}
    points = np.array([x[rows], y[rows]])
    if groups is not None:
        _by_group(panels, one, points, groups, rows, style)
    elif values is not None:
        known = ~np.isnan(shades := columns.as_numbers(values)[rows])
        colour_bar(one, one.scatter(*points[:, known], c=shades[known], **style), str(values.name))
        _missing(panels, one, points[:, ~known], style)
    elif np.ptp(lengths) > 0 and len(numbers) == 2:
        norm = LogNorm() if is_wide(lengths) else None
        image = one.scatter(*points, c=lengths, norm=norm, **style)
        bar = colour_bar(one, image, length_label(fit))
        if is_wide(lengths):
            plain_log_ticks(bar.ax.yaxis, lengths.min(), lengths.max())
    else:
        one.scatter(*points, color=BLUE, **style)
    panels.note(sample_note(len(rows), cohort.n_subjects))
    which = f" for a random {len(barred)}" if len(barred) < len(rows) else ""
    panels.note(f"Bars: {level(ci_prob)} credible intervals{which}.")
    labels = [_score_label(number, standardize) for number in numbers]
    _note_separation(panels, means)
    if len(numbers) == 1:
        scale_length_axis(one, "x", np.unique(lengths))
        labels.insert(0, length_label(fit))
    by_length = "Scores by length" if np.ptp(lengths) > 0 else "Scores"
    panels.label(one, by_length if values is None else f"Scores by {values.name}", *labels)
    return panels.finish()[0]


def score_densities(
    fit: Fit,
    by: columns.Column,
    component: int = 1,
    *,
    standardize: bool = True,
    data: FunctionalData | None = None,
    ci_prob: float = 0.95,
    ax: AxesLike = None,
) -> Axes:
    """The density of a score in each group of subjects.

    The bands hold the uncertainty of the scores and, by a Bayesian bootstrap, sampling error. The
    scores are drawn given the groups, so sparse readings do not pull the densities together.

    Parameters
    ----------
    fit : Fit
    by : str or pandas.Series
        A column of the subjects table, or a Series indexed by id. A number with more than 12
        values is cut at its quartiles.
    component : int
    standardize : bool
        Divide each score by its SD at the subject's length.
    data : FunctionalData, optional
        New subjects, in place of the fitted ones.
    ci_prob : float
    ax : Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    (number,), ci_prob = chosen_components(fit, [component]), probability("ci_prob", ci_prob)
    groups = columns.grouped(columns.column_of(cohort := compared(fit, by, data), by))
    means = fit.mean_scores(data, standardize).sel(component=number)
    given = groups.as_series(cohort)
    values = flat(fit.plausible_scores(given, data, standardize).sel(component=number))
    rng, clusters = np.random.default_rng(0), cluster_codes(cohort, fit.settings["cluster"])
    margin = values[0].std() or 1.0
    edges = np.linspace(values.min() - margin, values.max() + margin, _DENSITY_BINS + 1)
    centres = (edges[1:] + edges[:-1]) / 2
    panels = Panels(fit, ax, 1, note=f"Bands: {level(ci_prob)}, pointwise.")
    one, shades = panels.axes[0], group_colours(groups.labels)
    for code, label in enumerate(groups.labels):
        members, shade, shape = values[:, groups.codes == code], shades[code], marker(code)
        count = members.shape[1]
        if count < columns.FEWEST_IN_GROUP:
            one.plot(members.mean(axis=0), np.zeros(count), shape, color=shade, clip_on=False)
            panels.note(f"Groups of under {columns.FEWEST_IN_GROUP} are drawn as points.")
        else:
            own = None if clusters is None else clusters[groups.codes == code]
            band = bands(densities(members, edges, rng, own), ci_prob)
            ribbon(one, centres, band, shade)
            spots = slice(3 * code % 14, None, 14)
            one.plot(centres[spots], band["mean"][spots], shape, color=shade, markersize=3.5)
        panels.key(f"{label} (n = {count:,})", line(shade, marker=shape, markersize=4))
    if groups.n_missing:
        panels.note(f"{groups.n_missing:,} with no value are left out.")
    _note_separation(panels, means)
    # A few extreme scores would otherwise squeeze the bulk into a spike.
    tails = [np.quantile(values[:50, groups.codes == i], [0.005, 0.995]) for i in set(groups.codes)]
    one.set(xlim=(np.min(tails) - margin / 2, np.max(tails) + margin / 2), ylim=(0, None))
    title = f"Score {number} by {groups.name}"
    panels.label(one, title, _score_label(number, standardize), "Density")
    return panels.finish()[0]


def _by_group(
    panels: Panels,
    ax: Axes,
    points: np.ndarray,
    groups: columns.Groups,
    rows: np.ndarray,
    style: Any,
) -> None:
    codes, shades = groups.codes[rows], group_colours(groups.labels)
    for code, label in enumerate(groups.labels):
        members, shade, shape = codes == code, shades[code], marker(code)
        share = members.mean()  # a small group goes on top, and a large one fades
        own = style | {"zorder": 2 - share, "alpha": 1 - 0.6 * share}
        own["s"] *= 1 if shape == "o" else 1.5
        ax.scatter(*points[:, members], color=shade, marker=shape, **own)
        panels.key(f"{label} (n = {members.sum():,})", dot(shade, shape))
    _missing(panels, ax, points[:, codes < 0], style)


def _missing(panels: Panels, ax: Axes, points: np.ndarray, style: Any) -> None:
    if points.size:
        ax.scatter(*points, color="#BBBBBB", marker="X", zorder=0.5, **style)
        panels.key(f"missing (n = {points.shape[1]:,})", dot("#BBBBBB", "X"))


def _note_separation(panels: Panels, means: xr.DataArray) -> None:
    shares = np.atleast_1d(1 - means["share_separated"])
    parts = [
        f"score {number} in {f'{share:.0%}' if share >= 0.01 else 'under 1%'}"
        for number, share in zip(np.atleast_1d(means["component"]), shares, strict=True)
        if share
    ]
    if parts:
        panels.note(f"Not separated: {' and '.join(parts)} of subjects.")


def _score_label(number: int, standardize: bool) -> str:
    return f"Score {number} ({'SD at its length' if standardize else 'raw'})"
