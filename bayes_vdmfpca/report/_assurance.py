"""The report's sections that let a reader judge the fit: examples, checks and methods."""

from functools import partial

import numpy as np

from .. import plot
from .._data.wording import counted
from .._numbers import number
from .._posterior.bands import bands
from .._posterior.diagnostics import MAX_R_HAT, MAX_SAMPLED_R_HAT, MAX_STIFFNESS, MIN_ESS
from .._posterior.fit import Fit
from ..plot._checks import coverage, draw_residuals, hidden_residuals
from ..plot._choices import flat, sample_subjects, subjects_of
from ..plot._wording import change_label, duration, joined, level, transform, value_label
from ._page import Block, Section, Table, Text, figures
from ._phrases import band_cell, fixed, percent, provenance, weighting

_EXAMPLES = {"A low": 0.1, "A middling": 0.5, "A high": 0.9}
_WILDEST, _SCREENED_SUBJECTS, _SCREENED_READINGS = 8, 5_000, 500_000
_KINDS = {
    "noise_sd": "Noise",
    "mean": "Means",
    "eigenvalue": "Eigenvalues",
    "sampled": "Worst sampled parameters",
}


def examples(fit: Fit, ci_prob: float) -> Section:
    data = subjects_of(fit)
    scores = flat(fit.table_scores(None, True).sel(component=1)).mean(axis=0)
    counts = data._readings.counts.min(axis=1)
    candidates = np.flatnonzero(counts >= np.median(counts))
    blocks: list[Block] = [
        Text(
            "Of the stays with at least the median number of readings, these are the nearest to "
            "the 10th, 50th and 90th percentile of score 1. A band is for the underlying curve, "
            "so single readings may fall outside it."
        )
    ]
    for words, share in _EXAMPLES.items():
        i = candidates[np.argmin(np.abs(scores[candidates] - np.quantile(scores, share)))]
        caption = (
            f"{words} score ({fixed(scores[i])}): subject {data.subject_ids[i]}, with a stay of "
            f"{duration(fit, data.domain_length[i])}."
        )
        blocks.append(
            figures(caption, partial(plot.subject, fit, data.subject_ids[i], ci_prob=ci_prob))
        )
    return Section("Example patients", blocks)


def diagnostics(fit: Fit, ci_prob: float, findings: list[str]) -> Section:
    blocks: list[Block] = [_computation(fit), _pilot(fit, ci_prob)]
    if fit.data is not None:
        caption = (
            "Does the model reproduce the cohort? The observed percentiles should stay mostly "
            "within the bands of cohorts simulated from it. Readings that are rounded, skewed or "
            "capped, such as a saturation of 100%, often do not; nor do those taken more often "
            "when a patient is worse."
        )
        blocks.append(figures(caption, partial(plot.predictive_check, fit, ci_prob=ci_prob)))
        caption = (
            "Does it predict single readings? Some are hidden, then predicted from the same stay's "
            f"others. About {level(ci_prob)} should lie within the limits, with no trend, and the "
            "quantile plot should follow its line."
        )
        hidden = hidden_residuals(fit)
        drawn = partial(draw_residuals, fit, hidden, fit.variables, ci_prob)
        blocks.append(figures(caption, drawn, columns=2))
        findings.append(
            f"As a check, {len(hidden):,} readings were hidden and predicted from the same stays' "
            f"others: {percent(coverage(hidden['residual'], ci_prob))} fell within their "
            f"{level(ci_prob)} intervals."
        )
        blocks.append(_wild_readings(fit))
    return Section("Diagnostics", blocks)


def _computation(fit: Fit) -> Table:
    table = fit.diagnostics()
    if fit.method == "laplace":
        stiffness = table.loc[table["kind"] == "approximation", "stiffness"]
        ends = {"Least stiff": stiffness.argmin(), "Stiffest": stiffness.argmax()}
        rows = [
            [f"{words}: {stiffness.index[place]}", fixed(stiffness.iloc[place])]
            for words, place in ends.items()
        ]
        note = (
            "The posterior's curvature over the approximation's. In each of the "
            f"{len(stiffness)} blocks of parameters it must be between "
            f"{1 / MAX_STIFFNESS:g} and {MAX_STIFFNESS:g}."
        )
        return Table("Self-check of the approximation", ["Block", "Stiffness"], rows, note)
    rows = [
        [
            _KINDS.get(kind, kind),
            fixed(own["r_hat"].max(skipna=False), 3),
            *(fixed(own[name].min(skipna=False), 0) for name in ("ess_bulk", "ess_tail")),
        ]
        for kind, own in table.groupby("kind", sort=False)
    ]
    note = (
        f"Divergent transitions: {fit.n_divergences:,}. Reported quantities need R-hat of at most "
        f"{MAX_R_HAT} and a bulk effective sample size (ESS) of at least {MIN_ESS}; sampled "
        f"parameters need R-hat of at most {MAX_SAMPLED_R_HAT}."
    )
    header = ["Quantities", "Largest R-hat", "Least bulk ESS", "Least tail ESS"]
    return Table("Convergence of the sampler", header, rows, note)


def _pilot(fit: Fit, ci_prob: float) -> Table:
    noise, rows = bands(fit.noise_sd(), ci_prob), []
    for name, own in fit.pilot().iterrows():
        reach = own["short_range_reach"]
        rows.append(
            [
                change_label(fit, name).removeprefix("Change in "),
                band_cell(noise.sel(variable=name), partial(number, digits=2)),
                str(own["rank"]),
                "none" if np.isnan(reach) else duration(fit, reach),
                "yes" if np.isfinite(own["noise_level_dof"]) else "no",
            ]
        )
    header = ["Variable", "Noise SD", "Rank", "Short-range reach", "Noise varies by stay"]
    note = (
        f"The noise has a {level(ci_prob)} credible interval. The other columns were fixed before "
        "sampling, by a pilot fit or by the analyst, so the bands do not hold their uncertainty. "
        "The short-range reach is how long a passing fluctuation lasts."
    )
    return Table("Noise, and the choices of the pilot fit", header, rows, note)


def _wild_readings(fit: Fit) -> Block:
    if not fit.settings["outliers"]:
        return Text("The model was told to set no wild readings aside.")
    part, sampled = sample_subjects(subjects_of(fit), _SCREENED_SUBJECTS, _SCREENED_READINGS)
    wild = fit.outliers(part)
    count = f"{len(wild):,} of {part.n_readings:,} readings were set aside as wild. {sampled}"
    if wild.empty:
        return Text(count)
    worst = wild.loc[wild["residual"].abs().nlargest(_WILDEST).index]
    rows = [
        [
            str(row.subject),
            value_label(fit, row.variable),
            duration(fit, row.time),
            number(row.value, 4),
            fixed(row.residual, 1),
        ]
        for row in worst.itertuples()
    ]
    header = ["Subject", "Variable", "Time", "Reading", "Residual (SD)"]
    note = f"{count} They may be errors or real events: check them against the record."
    return Table("The wildest readings", header, rows, note)


def methods(fit: Fit, ci_prob: float) -> Section:
    about, pilot, (chains, draws) = fit._state.about, fit.pilot().iloc[0], fit._draws.shape
    model = (
        "We used Bayesian variable-domain multivariate functional principal component analysis, "
        "which builds on Hernández-Amaro et al. (arXiv:2605.03633). Means and the Cholesky factors "
        "of the covariances were penalized splines with Gaussian random-walk priors, with "
        f"{pilot['n_basis']} basis functions along the stay and {pilot['n_length_basis']} along "
        "its length T."
    )
    if not fit.settings["covariance_varies"]:
        model += " The covariance over the stay was held the same at every T."
    for kind in ("log", "logit"):
        if names := [name for name in fit.variables if transform(fit, name) == kind]:
            model += f" We modelled {joined(names)} on the {kind} scale."
    if names := list(fit.settings["covariates"]):
        model += f" The mean also depended on {joined(names)}."
    if len(fit.variables) > 1:
        model += f" {weighting(fit)}"
    inference = (
        f"We took {chains * draws:,} draws from a Laplace approximation of the posterior."
        if fit.method == "laplace"
        else f"We sampled the posterior by NUTS, with {counted(chains, 'chain')} of {draws:,} "
        f"draws after {about.tune:,} warm-up iterations, and a target acceptance of "
        f"{about.target_accept:g}."
    )
    inference += (
        " Each draw was eigendecomposed at each length, and matched in order and sign to the "
        f"posterior mean covariance. Bands are {level(ci_prob)} equal-tailed credible intervals."
    )
    if fit.data is not None:
        inference += (
            f" Associations were computed in each of {len(flat(fit.table_scores())):,} draws of "
            "the standardised scores, and their sampling distributions were mixed over the "
            "draws. Odds ratios are from Firth's logistic regression on one score and log T. "
            "Rank tests use the posterior mean scores."
        )
    return Section("Methods", [Text(model), Text(inference), Text(provenance(fit), "note")])
