"""What a statistician needs to judge the fit."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ... import plot
from ..._analyses.outcomes.columns import MOST_LEVELS
from ..._base.errors import DataError
from ..._base.numbers import number
from ..._components.bands import bands
from ..._components.diagnostics import MAX_R_HAT, MAX_SAMPLED_R_HAT, MAX_STIFFNESS, MIN_ESS
from ..._results.fit import Fit
from ..._results.tables.associations import length_correlation
from ..._results.tables.choices import FEW_SUBJECTS, NEARBY, chosen_components
from ..._results.tables.readings import coverage, low_coverage, set_aside
from ..._results.tables.wording import change_label, duration, level, value_label
from ...plot._checks import draw_residuals
from .._blocks import Block, Figures, Section, Table, Text
from .._phrases import (
    band_cell,
    cell,
    fixed,
    p_value,
    percent,
    poor_checks,
    records,
    score_name,
    separation_note,
    share_of,
    two_digits,
)
from .._request import Study

_WILDEST = 8
_MOST_FOR_PAIRS = 4  # variables, beyond which their pairs would fill pages
_KINDS = {
    "noise_sd": "Noise",
    "score_covariance": "Covariances of scores",
    "sampled": "Worst sampled parameters",
}


def by_length(study: Study) -> Iterator[Section]:
    fit, shown = study.fit, chosen_components(study.fit, None)
    if not fit.lengths.vary:
        return
    maps = (
        "The typical course for every length, with its uncertainty. Read along a row to follow a "
        f"stay of that length. Hatching marks lengths with under {FEW_SUBJECTS} stays within a "
        f"factor of {NEARBY}: there the result leans on other lengths."
    )
    shares = study.plot(plot.explained_variance, components=shown)
    caption = "How much of the variation each component holds"
    if 1 < len(fit.variables) <= _MOST_FOR_PAIRS:
        shares += study.plot(plot.score_covariance)
        caption += ", and how closely the variables' own leading scores go together"
    means = study.plot(plot.mean_surface, relative=True, variables=study.leading())
    shapes = study.plot(plot.eigenfunctions, per_sd=True, variables=study.leading())
    effect = "What one SD of each score adds in a short, a median and a long stay." + study.which
    blocks: list[Block] = [
        Figures("mean map", maps + study.which, means, columns=2),
        Figures("variance", f"{caption}, by length of stay.", shares),
        Figures("eigenfunctions", effect, shapes, columns=max(len(shown), 2)),
    ]
    if fit.data is not None:
        blocks += _restated_length(study)
    yield Section("Length of stay", blocks)


def _restated_length(study: Study) -> Iterator[Block]:
    try:
        table = length_correlation(study.fit, ci_prob=study.ci_prob)
    except DataError as error:
        yield Text(f"Not compared. {error}", "note")
        return
    rows = [[score_name(x), cell(x, "correlation"), p_value(x["p_value"])] for x in records(table)]
    header, caption = ["Score", "Spearman correlation", "p"], "Do the scores restate the length?"
    yield Table("length correlation", caption, header, rows, separation_note(table), table)


def checks(study: Study) -> Iterator[Section]:
    fit, ci_prob = study.fit, study.ci_prob
    section = Section("Checks", [_computation(fit), _pilot(fit, ci_prob)])
    if fit.problems:
        section.blocks.insert(0, Text(" ".join(fit.problems), "warning"))
    if poor_checks(fit):
        caption = "Each dot compares one feature of the readings with what the model expects."
        section.blocks += [Text(advice, "warning") for advice in fit.checks()["advice"] if advice]
        section.blocks.append(Figures("checks", caption, [partial(plot.checks, fit)]))
    if fit.data is not None:
        caption = (
            "Does the model reproduce the cohort? The observed percentiles should stay mostly "
            "within the bands of cohorts simulated from it. Readings that are rounded, skewed or "
            "capped, such as a saturation of 100%, often do not; nor do those taken more often "
            "when a patient is worse."
        )
        drawn = study.plot(plot.predictive_check)
        section.blocks.append(Figures("predictive check", caption, drawn))
        _hidden_readings(study, section)
        section.blocks += _wild_readings(study)
    yield section


def _hidden_readings(study: Study, section: Section) -> None:
    fit, ci_prob, hidden = study.fit, study.ci_prob, study.hidden
    caption = (
        "Does it predict single readings? Some are hidden, then predicted from the same stay's "
        f"others. About {level(ci_prob)} should lie within the limits, with no trend, and the "
        "quantile plot should follow its line."
    )
    drawn = partial(draw_residuals, fit, hidden, study.leading(), ci_prob)
    section.blocks.append(Figures("residuals", caption + study.which, [drawn], columns=2))
    if not any(low_coverage(hidden, ci_prob)):  # otherwise it is among the study's doubts
        section.assurances.append(
            f"When {len(hidden):,} readings were hidden, the model's {level(ci_prob)} intervals "
            f"held {percent(coverage(hidden, ci_prob))} of them."
        )


def _computation(fit: Fit) -> Table:
    table = fit.diagnostics()
    if fit.method == "laplace":
        stiffness = table.loc[table["kind"] == "approximation", "stiffness"]
        ends = {"Least stiff": stiffness.argmin(), "Stiffest": stiffness.argmax()}
        rows = [[f"{x}: {stiffness.index[k]}", fixed(stiffness.iloc[k])] for x, k in ends.items()]
        note = (
            "The posterior's curvature over the approximation's. In each of the "
            f"{len(stiffness)} blocks of parameters it must be between "
            f"{1 / MAX_STIFFNESS:g} and {MAX_STIFFNESS:g}."
        )
        header = ["Block", "Stiffness"]
        return Table("computation", "Self-check of the approximation", header, rows, note)
    rows = []
    for kind, own in table.groupby("kind", sort=False):
        sizes = [fixed(size, 0) for size in own[["ess_bulk", "ess_tail"]].min(skipna=False)]
        name = _KINDS.get(kind, f"{kind.replace('_', ' ').capitalize()}s")
        rows.append([name, fixed(own["r_hat"].max(skipna=False), 3), *sizes])
    note = (
        f"Divergent transitions: {fit.n_divergences:,}. Reported quantities need R-hat of at most "
        f"{MAX_R_HAT} and bulk and tail effective sample sizes (ESS) of at least {MIN_ESS}; "
        f"sampled parameters need R-hat of at most {MAX_SAMPLED_R_HAT}."
    )
    header = ["Quantities", "Largest R-hat", "Least bulk ESS", "Least tail ESS"]
    return Table("computation", "Convergence of the sampler", header, rows, note)


def _pilot(fit: Fit, ci_prob: float) -> Table:
    noise, rows = bands(fit.noise_sd(), ci_prob), []
    for name, own in fit.pilot().iterrows():
        label, reach = change_label(fit, name).removeprefix("Change in "), own["short_range_reach"]
        sd = band_cell(noise.sel(variable=name), two_digits)
        lasts = "none" if np.isnan(reach) else duration(fit, reach)
        varies = "yes" if np.isfinite(own["noise_level_dof"]) else "no"
        rows.append([label, sd, str(own["rank"]), lasts, varies])
    header = ["Variable", "Noise SD", "Rank", "Short-range reach", "Noise varies by stay"]
    note = (
        f"The noise has a {level(ci_prob)} credible interval. The other columns were fixed before "
        "sampling, by a pilot fit or by the analyst, so the bands do not hold their uncertainty. "
        "The short-range reach is how long a passing fluctuation lasts."
    )
    return Table("pilot", "Noise, and the choices of the pilot fit", header, rows, note)


def _wild_readings(study: Study) -> Iterator[Block]:
    fit, wild = study.fit, study.fit.outliers()
    if wild.empty:
        yield Text("No reading was set aside as wild.")
        return
    table = set_aside(fit, study.splits(MOST_LEVELS)).query("n >= @study.fewest")
    rows = [[x.variable, x.group, share_of(x.set_aside, x.readings)] for x in table.itertuples()]
    header, caption = ["Variable", "Stays", "Set aside"], "Readings that were set aside as wild"
    note = "If one outcome has far more, some may be real events that the curves leave out."
    yield Table("set aside", caption, header, rows, note, table)
    if not study.show_ids:
        return
    rows = []
    for row in wild.loc[wild["residual"].abs().nlargest(_WILDEST).index].itertuples():
        place = [str(row.subject), value_label(fit, row.variable), duration(fit, row.time)]
        rows.append([*place, number(row.value, 4), fixed(row.residual, 1)])
    header = ["Subject", "Variable", "Time", "Reading", "Residual (SD)"]
    note = "They may be errors or real events: check them against the record."
    yield Table("wild readings", "The wildest readings", header, rows, note)
