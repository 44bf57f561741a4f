"""The paper's violin plots of errors over replicates."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FixedLocator, FuncFormatter
from PIL import Image

from ..._base.atomic import atomic_path
from .plan import METHODS, PAPER, Scenario
from .results import METRICS, PUBLISHED_AS, Results

_PALETTE = ("#888888", "#0072B2", "#56B4E9", "#D55E00", "#009E73", "#CC79A7")
_LABELS = {"limit": "Limit", **METHODS}
_COLOURS = dict(zip(_LABELS, _PALETTE, strict=True))
_FEW = 10  # fewer replicates than this are drawn as points: they have no shape to show


def save(study: Results, folder: Path, prefix: str = "") -> dict[str, str]:
    """Write a plot for each metric that has results on the paper's scenarios; return the names."""
    names = {}
    for metric in METRICS:
        if (figure := draw(study, metric)) is not None:
            names[metric] = f"{prefix}{metric}.png"
            image = io.BytesIO()
            figure.savefig(image, format="png", dpi=80)
            # A palette makes it much smaller.
            with atomic_path(folder / names[metric], private=False) as scratch:
                Image.open(image).convert("RGB").quantize().save(scratch, "png", optimize=True)
    return names


def draw(study: Results, metric: str) -> Figure | None:
    """A row for each variable, a column for each cohort, and noise levels side by side."""
    errors = study.with_limit[study.with_limit["metric"] == metric]
    scenarios = [scenario for scenario in PAPER if scenario.name in set(errors["scenario"])]
    if not scenarios:
        return None
    errors = errors[errors["scenario"].isin([scenario.name for scenario in scenarios])]
    cohorts = list(dict.fromkeys((s.n_subjects, s.lengths) for s in scenarios))
    variables = sorted(set(errors["variable"]))
    methods = [method for method in _COLOURS if method in set(errors["method"])]
    figure = Figure(figsize=(max(3 * len(cohorts), 8), 6), layout="constrained")
    grid = figure.subplots(len(variables), len(cohorts), sharey=True, sharex="col", squeeze=False)
    for row, variable in zip(grid, variables, strict=True):
        own = errors[errors["variable"] == variable]
        for axes, cohort in zip(row, cohorts, strict=True):
            shown = [s for s in scenarios if (s.n_subjects, s.lengths) == cohort]
            _panel(axes, own, shown, methods, study)
        row[0].set_ylabel(f"ARMSE of {variable} (log scale)")
    for axes, (n_subjects, lengths) in zip(grid[0], cohorts, strict=True):
        axes.set_title(f"N = {n_subjects}, {lengths} T", fontsize="medium")

    handles: list[Patch | Line2D] = [Patch(color=_COLOURS[m], label=_LABELS[m]) for m in methods]
    if study.published is not None:
        handles.append(Line2D([], [], color="black", marker="x", ls="", label="Published mean"))
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False)
    figure.suptitle(f"{METRICS[metric]} error")
    return figure


def _panel(
    axes: Axes, errors: pd.DataFrame, scenarios: list[Scenario], methods: list[str], study: Results
) -> None:
    published, measure = study.published, errors[["metric", "variable"]].iloc[0]
    # Densities are estimated on the log scale, so the axis is linear in log10 of the error.
    width = 0.85 / len(methods)
    groups = dict(list(np.log10(errors["armse"]).groupby([errors["scenario"], errors["method"]])))
    for place, scenario in enumerate(scenarios):
        if place % 2:
            axes.axvspan(place - 0.5, place + 0.5, color="0.96", zorder=0)
        for index, method in enumerate(methods):
            x, colour = place + (index - (len(methods) - 1) / 2) * width, _COLOURS[method]
            values = np.asarray(groups.get((scenario.name, method), []))
            if len(values) >= _FEW and np.ptp(values) > 0:
                axes.violinplot([values], [x], widths=width, showextrema=False)
                axes.collections[-1].set(color=colour, alpha=0.85, linewidth=0.8)
            else:
                axes.plot(np.full(len(values), x), values, ".", color=colour, markersize=5)
            key = (scenario.name, *measure, PUBLISHED_AS.get(method, ""))
            if published is not None and key in published.index:
                axes.plot(x, np.log10(published.loc[key, "mean"]), "kx", markersize=4)
    axes.set_xticks(range(len(scenarios)), [f"σ = {s.noise_sd:g}" for s in scenarios])
    axes.set_xlim(-0.5, len(scenarios) - 0.5)
    ticks = np.log10(np.outer(10.0 ** np.arange(-5, 3), (1, 2, 5)).ravel())
    axes.yaxis.set_major_locator(FixedLocator(ticks.tolist()))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda power, _: f"{10**power:.3g}"))
    axes.grid(axis="y", color="0.88")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
