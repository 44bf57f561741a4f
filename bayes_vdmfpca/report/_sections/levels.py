"""The variation between clusters and within them."""

from collections.abc import Iterator
from functools import partial

from ..._base.wording import quoted
from ..._components.bands import bands
from ..._data.clusters import patient_column
from ..._results.levels import Levels
from ..._results.tables.choices import LEADING
from ..._results.tables.wording import duration, level
from ...plot._groups import cluster_curves, level_components, level_shares
from .._blocks import Figures, Section, Table, Text
from .._phrases import band_cell, percent
from .._request import Study


def levels(study: Study, result: Levels) -> Iterator[Section]:
    fit, ci_prob, median = study.fit, study.ci_prob, study.fit.lengths.median
    column, stay = quoted(result.column), f"stays of {duration(fit, median)}"
    share = bands(result.share(median), ci_prob).isel(domain_length=0)
    cells = {name: band_cell(share.sel(variable=name), percent) for name in fit.variables}
    note = f"In {stay}, with {level(ci_prob)} intervals. Noise is left out."
    rows, header = list(cells.items()), ["Variable", "Between clusters"]
    caption = f"Share of variance between clusters of {column}"
    section = Section("Between and within clusters")
    section.main.append(Table("levels", caption, header, rows, note, share.to_dataframe()))

    least, most = share.sortby("mean")["variable"].values[[0, -1]]
    amount = f"from {cells[least]} for {least} to " * (least != most) + f"{cells[most]} for {most}"
    if result.converged:
        section.findings.append(
            f"In {stay}, the share of variance between clusters of {column} was {amount}."
        )
    elif fit.converged:
        section.doubts.append("The shares between clusters rest on too few draws.")
    section.methods.append(
        f"Variation was split between and within the {len(result.sizes):,} clusters of {column} by "
        "a multilevel model of each variable's leading shapes. Both covariances were Cholesky "
        "factors of random-walk splines in the length of stay, drawn by an approximate Gibbs "
        "sampler with the rest of the fit held at its posterior mean."
    )

    rows = []
    for name, part in (("Between", result.between), ("Within", result.within)):
        band = bands(part.explained_variance_ratio(median), ci_prob).isel(domain_length=0)
        for k in band["component"].values[:LEADING]:
            rows.append((f"{name}, component {k}", band_cell(band.sel(component=k), percent)))
    text = (
        "A cluster's departure is what its stays have in common, beyond the mean for their lengths "
        "and covariates. It may come from its patients, its care or its instruments."
    )
    caption = "Each component's share of its own level's variance"
    section.blocks += [
        Text(text),
        Table("level components", caption, ["Component", "Share"], rows, note),
        Figures("level shares", "The share between clusters, by length of stay.",
                [partial(level_shares, result, ci_prob=ci_prob)]),
        Figures("level components", "The components of each level.",
                [partial(level_components, result, ci_prob=ci_prob)]),
    ]  # fmt: skip
    # One patient's stays are one person's readings, however many they are.
    people = result.column == patient_column(study.data)
    if study.show_ids or (not people and result.sizes.max() >= study.fewest):
        plot = partial(
            cluster_curves,
            result,
            min_subjects=study.fewest,
            show_ids=study.show_ids,
            ci_prob=ci_prob,
        )
        caption = "The clusters side by side. Small ones are drawn toward the mean."
        section.blocks.append(Figures("clusters", caption, [plot], 2))
    yield section
