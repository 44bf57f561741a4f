"""The report's sections on the cohort, the means, the covariates and the components."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from .. import plot
from .._data.wording import counted
from .._numbers import number
from .._posterior.bands import bands
from .._posterior.fit import Fit
from ..plot._choices import CURVE_DRAWS, chosen_components
from ..plot._lengths import FEW_SUBJECTS, NEARBY, chosen_lengths
from ..plot._means import contrast
from ..plot._wording import change_label, duration, joined, level, transform, unit
from ._cohort import cohort_table
from ._page import Block, Plot, Section, Table, Text, figures
from ._phrases import band_cell, meanings, other_meanings, percent, variance_shares

_MOST_FOR_PAIRS = 4  # variables, beyond which their pairs would fill pages


def cohort(fit: Fit, split: str | None, columns: Sequence[str], findings: list[str]) -> Section:
    axes = fit.lengths
    lasted = f"Every stay lasted {duration(fit, axes.median)}."
    if fit.lengths.vary:
        lasted = (
            f"Stays lasted from {duration(fit, axes.shortest)} to {duration(fit, axes.longest)}, "
            f"with a median of {duration(fit, axes.median)}."
        )
    findings.append(
        f"The analysis covers {counted(fit.n_subjects, 'stay')} with {fit.n_readings:,} "
        f"readings of {joined(fit.variables)}. {lasted}"
    )
    blocks: list[Block] = []
    if fit.data is None:
        blocks.append(
            Text(
                "This fit was saved without its subjects. The report therefore has no cohort "
                "table, scores, example patients or checks against the readings."
            )
        )
    else:
        table = cohort_table(fit, split, columns)
        rows = [[label, *cells] for label, *cells in table.itertuples()]
        note = "Median (lower to upper quartile), or number (percentage of those with a value)."
        blocks.append(Table("The stays analysed", ["", *table.columns], rows, note))
        caption = "The readings: a row for each stay, from the shortest to the longest."
        blocks.append(figures(caption, partial(plot.records, fit)))
    lines = [
        [row.reason, row.variable or "–", f"{row.readings:,}", f"{row.subjects:,}"]
        for row in fit.exclusions.itertuples()
    ]
    header = ["Reason", "Variable", "Readings", "Subjects"]
    caption = "Left out before fitting, in order"
    blocks.append(Table(caption, header, lines) if lines else Text("Nothing was left out."))
    return Section("Cohort", blocks)


def means(fit: Fit, ci_prob: float, findings: list[str]) -> Section:
    typical = fit.lengths.median
    ends = fit.thin(CURVE_DRAWS).mean_function(typical, [0, 1]).isel(domain_length=0)
    change, courses = bands(ends.diff("position"), ci_prob).isel(position=0), []
    for name in fit.variables:
        start, end = ends.sel(variable=name).mean(("chain", "draw")).to_numpy()
        own = change.sel(variable=name)
        suffix = f" {unit(fit, name)}".rstrip().replace(" %", "%")
        if own["lower"] <= 0 <= own["upper"]:
            courses.append(
                f"{name} shows no clear change from its start of {number(start)}{suffix}"
            )
        else:
            digits = next((n for n in range(3, 9) if number(start, n) != number(end, n)), 3)
            verb, first, last = (
                "rises" if end > start else "falls",
                number(start, digits),
                number(end, digits),
            )
            courses.append(f"{name} {verb} from {first} to {last}{suffix}")
    findings.append(f"Over a typical stay of {duration(fit, typical)}, {joined(courses)}.")

    caption = "The typical course"
    caption += " of a short, a median and a long stay." if fit.lengths.vary else "."
    if changed := [name for name in fit.variables if transform(fit, name) != "none"]:
        caption += f" For {joined(changed)}, modelled on a transformed scale, it is the median."
    blocks: list[Block] = [figures(caption, partial(plot.mean_curves, fit, ci_prob=ci_prob))]
    if fit.lengths.vary:
        caption = (
            "The same for every length, with its uncertainty. Read along a row to follow a stay of "
            f"that length from start to end. Hatching marks lengths with under {FEW_SUBJECTS} "
            f"stays within a factor of {NEARBY}: there the result leans on other lengths."
        )
        maps = partial(plot.mean_surface, fit, relative=True, ci_prob=ci_prob)
        blocks.append(figures(caption, maps, columns=2))
    return Section("Typical course", blocks)


def covariates(fit: Fit, ci_prob: float, findings: list[str]) -> Section:
    lengths, typical = chosen_lengths(fit, None), fit.lengths.median
    draws = fit.thin(CURVE_DRAWS).covariate_effects(lengths)
    average = bands(draws.sel(domain_length=typical).mean("position"), ci_prob)
    whole = bands(draws, ci_prob, ["domain_length", "position"])
    clear = ((whole["lower"] > 0) | (whole["upper"] < 0)).any(("domain_length", "position"))
    rows, found = [], []
    for label, term in fit.covariate_terms.iterrows():
        for name in fit.variables:
            place = {"covariate": label, "variable": name}
            effect = band_cell(average.sel(place), partial(number, digits=2))
            seen = "yes" if clear.sel(place) else "no"
            rows.append([contrast(term), change_label(fit, name), effect, seen])
        if moved := [name for name in fit.variables if clear.loc[label, name]]:
            found.append(f"{label} with {joined(moved)}")
    findings.append(
        f"Among the covariates, the data show an association of {'; '.join(found)}."
        if found
        else "No covariate shows a clear association with the typical course."
    )
    note = (
        f"Averaged over a stay of {duration(fit, typical)}, with {level(ci_prob)} credible "
        "intervals. An effect is clear if a simultaneous band over the curves below leaves zero."
    )
    drawn = partial(plot.covariate_effects, fit, ci_prob=ci_prob, simultaneous=True)
    columns = 2 if len(fit.variables) in (1, 2, 4) else 3
    blocks: list[Block] = [
        Text(
            "Each covariate shifts the typical course, with the other covariates and the length of "
            "stay held fixed. The components and scores describe what the covariates leave "
            "unexplained."
        ),
        Table("Average effects", ["Covariate", "Measure", "Effect", "Clear"], rows, note),
        figures("The effects along the stay.", drawn, columns=columns),
    ]
    return Section("Covariates", blocks)


def components(fit: Fit, ci_prob: float, findings: list[str]) -> Section:
    typical, shown = fit.lengths.median, chosen_components(fit, None)
    words, shares = meanings(fit, typical), variance_shares(fit, ci_prob)
    first = shares.sel(component=1)
    findings.append(
        f"The main way in which stays differ (component 1) holds {band_cell(first, percent)} of "
        f"the variation at that length. A high score means {words[1]}."
        + ("" if first["separated"] else " It is not separated from the next: read them together.")
    )
    elsewhere, rows = other_meanings(fit), []
    if 1 in elsewhere:
        findings.append(
            f"Component 1 is not the same pattern at every length. {elsewhere[1]} Comparisons of "
            "score 1 across all stays mix these meanings."
        )
    for m, text in words.items():
        own = shares.sel(component=m)
        flags = ["not separated"] * (not own["separated"])
        flags += ["changes rank at some length"] * bool(own["order_changes"])
        rows.append([str(m), band_cell(own, percent), text, "; ".join(flags) or "–"])
    header = ["Component", "Share of variation", "A high score means", "Caution"]
    note = f"With {level(ci_prob)} credible intervals."
    if len(shown) < fit.n_components:
        note += f" The rest of this report follows the first {len(shown)}."
    blocks: list[Block] = [
        Text(
            "A component is a pattern in which stays depart from the typical course for their "
            "length. Each stay has a score on it: 0 is typical, and 1 is one SD above."
        ),
        Table(f"The components in a stay of {duration(fit, typical)}", header, rows, note),
    ]
    if fit.lengths.vary:
        plots: list[Plot] = [
            partial(plot.explained_variance, fit, components=shown, ci_prob=ci_prob)
        ]
        caption = "How much of the variation each component holds"
        if 1 < len(fit.variables) <= _MOST_FOR_PAIRS:
            plots.append(partial(plot.score_covariance, fit, ci_prob=ci_prob))
            caption += ", and how closely the variables' own leading scores go together"
        blocks.append(figures(f"{caption}, by length of stay.", *plots))
    for m in shown:
        options: dict[str, Any] = {"components": m, "ci_prob": ci_prob}
        caption = "A median stay with a high and with a low score."
        plots = [partial(plot.modes_of_variation, fit, **options)]
        if fit.lengths.vary:
            caption += " Then, what one SD of score adds in a short, a median and a long stay."
            plots.append(partial(plot.eigenfunctions, fit, per_sd=True, **options))
        blocks.append(Text(f"Component {m}: {words[m]}", "heading"))
        if m in elsewhere:
            blocks.append(Text(f"This pattern changes with the length of stay. {elsewhere[m]}"))
        blocks.append(figures(caption, *plots))
    return Section("Components", blocks)
