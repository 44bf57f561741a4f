"""What was done, stated from the fit's own record of it."""

from collections import Counter
from collections.abc import Iterator, Sequence

from ..._analyses.outcomes import surface
from ..._base.numbers import number
from ..._base.wording import counted
from ..._results.fit import Fit
from ..._results.regression import Regression
from ..._results.tables.cohort import subjects_lost, usual_lengths
from ..._results.tables.effects import rare_terms
from ..._results.tables.wording import duration, joined, level
from .._blocks import Section, Table, Text
from .._phrases import because, poor_checks, provenance, weighting
from .._request import Study
from .cohort import their_outcomes
from .comparisons import adjusted_for

_NO_LOSS = ("value is missing", "variable not chosen")


def methods(study: Study, text: Sequence[str]) -> Section:
    steps = study.fit.steps()
    rows = [[row.step, number(row.size), row.meaning] for row in steps.itertuples()]
    caption = "The steps that were taken beyond sampling the model"
    table = Table("steps", caption, ["Step", "Size", "Meaning"], rows, data=steps)
    others = [Text(one) for one in text if one != " ".join(steps["meaning"])]
    return Section("Methods", [*others, *[table] * bool(rows)])


def paragraphs(study: Study, sections: Sequence[Section] = ()) -> list[str]:
    steps, added = study.fit.steps()["meaning"], [x for one in sections for x in one.methods]
    parts = [_data(study), _model(study), _inference(study), steps, _checks(study)]
    parts += [_associations(study), *(_regression(study, one) for one in study.regressions)]
    parts += [dict.fromkeys(added), [provenance(study.fit)]]
    return [text for part in parts if (text := " ".join(part))]


def independence(study: Study) -> str:
    if "clusters" in set(study.fit.steps()["step"]):
        return "Intervals allow for stays of one cluster being alike."
    return "Stays were taken as independent."


def _data(study: Study) -> Iterator[str]:
    fit = study.fit
    shortest, median, longest = (duration(fit, x) for x in usual_lengths(fit, (0, 0.5, 1)))
    yield (
        f"We analysed {fit.n_readings:,} readings of {joined(fit.variables)} from "
        f"{counted(fit.n_subjects, 'stay')}."
    )
    whose = "finished stays" if fit.n_censored else "stays"
    spread = f"ran from {shortest} to {longest}, with a median of" if fit.lengths.vary else "was"
    yield f"The length T of the {whose} {spread} {median}."
    if lost := subjects_lost(fit):
        yield f"We left out {_reasons(lost, 'stay')}."
    else:
        yield "No stay was left out."
    yield from their_outcomes(study)
    # Other variables, empty cells and rows that were not asked for are no loss to the analysis.
    lines = study.exclusions.query("step not in ('variables', 'rows') and subjects == 0")
    dropped: Counter[str] = Counter()
    for line in lines.query("readings > 0 and reason not in @_NO_LOSS").itertuples():
        dropped[line.reason + f" for {line.variable}" * (line.step == "ranges")] += line.readings
    if dropped:
        yield f"We dropped {_reasons(dropped, 'reading')}."
    for line in lines.query("step == 'units'").itertuples():
        yield f"For {line.variable}, {line.reason.replace(' converted', ' were converted', 1)}."


def _reasons(counts: dict[str, int], noun: str) -> str:
    return joined([f"{counted(n, noun)} because {because(why, n)}" for why, n in counts.items()])


def _checks(study: Study) -> Iterator[str]:
    fit = study.fit
    if not fit.converged:
        yield f"The fit FAILED its checks: {' '.join(fit.problems)}"
    if poor := [f"{name} ({checks})" for name, checks in poor_checks(fit).items()]:
        yield f"The model failed predictive checks for {joined(poor)}."
    elif fit.data is not None:
        yield f"The model passed all {len(fit.checks())} predictive checks against the readings."
    yield from study.doubts


def _model(study: Study) -> Iterator[str]:
    fit = study.fit
    pilot, settings, several = fit.pilot(), fit.settings, len(fit.variables) > 1
    ranks = joined([f"{rank} for {name}" for name, rank in pilot["rank"].items()])
    yield (
        "We used Bayesian variable-domain multivariate functional principal component analysis, "
        "which builds on Hernández-Amaro et al. (arXiv:2605.03633). The means, and the Cholesky "
        f"factors of a low-rank covariance (rank {ranks})"
        + " and of its coupling between variables"
        * several
        + ", were penalized splines with Gaussian random-walk priors. They had "
        f"{pilot['n_basis'].iloc[0]} basis functions along the stay, and the mean had "
        f"{pilot['n_length_basis'].iloc[0]} along log T."
    )
    joint = ", with a covariance between variables" * several
    if ranges := fit.correlation_ranges:
        yield (
            f"The curves also had {counted(len(ranges), 'Ornstein-Uhlenbeck term')} (correlation "
            f"range {joined([duration(fit, one) for one in ranges])}){joint}."
        )
    else:
        cause = "the pilot fit found none" if settings["short_range"] else "it was turned off"
        yield f"There was no short-range term, because {cause}."
    yield "Noise was Gaussian" + ", and could be correlated at the same time" * several + "."
    if not settings["outliers"]:
        yield "No reading was set aside as wild."
    elif "wild readings" not in set(fit.steps()["step"]):
        yield "The readings were screened for wild values, and none was found."
    if not settings["covariance_varies"]:
        yield "The covariance over the stay was held the same at every T."
    if logged := [name for name, setting in settings["transforms"].items() if setting == "log"]:
        yield f"{joined(logged)} {'were' if logged[1:] else 'was'} modelled on the log scale."
    for name, setting in settings["transforms"].items():
        if setting not in ("log", "none"):
            yield f"{name} was modelled on the logit scale, from {setting[1]:g} to {setting[2]:g}."
    if settings["bounds"]:
        yield (
            f"Readings of {joined(list(settings['bounds']))} on a bound were treated as censored "
            "values of a curve that could pass it. The components describe that curve."
        )
    if settings["covariates"]:
        yield f"The mean also depended on {joined(settings['covariates'])}."
    if hidden := rare_terms(fit, study.fewest):
        yield f"We do not report the effects of {joined(hidden)}, which rest on very few stays."
    if fit.endings:
        yield (
            "Each kind of ending had a cause-specific hazard, whose log was a random-walk spline "
            "in time" + " plus the covariates' linear effects" * bool(settings["covariates"]) + ", "
            "and a mean of its own, with a further spline in the time before the end."
        )
    if fit.n_censored:
        yield f"Censoring, of {counted(fit.n_censored, 'stay')}, was taken to be independent."
    priors = joined([f"{name} {value:g}" for name, value in settings["priors"].items()])
    yield (
        "The noise and the smoothing scales had log-normal priors, with these settings on the "
        f"scale of the standardised variables: {priors}."
    )
    if several:
        yield weighting(fit)


def _inference(study: Study) -> Iterator[str]:
    fit, sampler = study.fit, study.fit.sampler
    if fit.method == "laplace":
        total = sampler["chains"] * sampler["draws"]
        yield f"We took {total:,} draws from a Laplace approximation of the posterior."
    else:
        reported = fit.diagnostics().query("kind != 'sampled'")
        size = f"{counted(sampler['chains'], 'chain')} of {sampler['draws']:,} draws"
        how = f"in PyMC [describe any change to the model here], with {size}"
        if fit.method == "nuts":
            how = (
                f"by NUTS, with {size} after {sampler['tune']:,} warm-up iterations, and a "
                f"target acceptance of {sampler['target_accept']:g}"
            )
        yield (
            f"We sampled the posterior {how}. There were {fit.n_divergences:,} "
            f"divergences; for the reported quantities, R-hat was at most "
            f"{reported['r_hat'].max():.3f}, and the bulk effective sample size at least "
            f"{reported['ess_bulk'].min():,.0f}."
        )
    yield "Each draw was eigendecomposed at each length."
    yield "Its components were matched in order and sign to those of the posterior mean covariance."
    if fit.rotated:
        yield f"The first {fit.n_components} were rotated by varimax, alike in each draw."
    yield f"Bands are {level(study.ci_prob)} equal-tailed credible intervals."


def _associations(study: Study) -> Iterator[str]:
    if study.fit.data is None:
        return
    yield (
        "For each comparison, the standardised scores were drawn given the readings and the "
        "compared columns (plausible values), so that their uncertainty does not dilute it, and "
        "the sampling distributions were mixed over those draws."
    )
    binary = study.data.subjects.nunique() == 2
    rated = [name for name in study.outcomes if name in study.events or binary[name]]
    if rated := [name for name in rated if not study.fit.explains(name)]:
        yield (
            f"Odds ratios for {joined(rated)} are from Firth's logistic regression on one score at "
            f"a time, {adjusted_for(study, study.adjust)}"
            + ", with the length as log T"
            * study.fit.lengths.vary
            + ". Stays with a missing value were left out of them. Where the clearest of several "
            "scores or variables is quoted, its interval has Bonferroni's level."
        )
    if study.backtest is not None:
        yield (
            f"Risks were cross-validated in {study.backtest.attrs['folds']} folds, each with a "
            "refit, and scored with inverse-probability-of-censoring weights."
        )
    if study.outcomes or study.groups or study.age:
        yield (
            "Groups' curves at a fixed length were generalised least-squares estimates with "
            "sandwich intervals. Rank tests used the posterior mean scores."
        )
    yield f"{independence(study)} Tables and figures were not corrected for multiple comparisons."


def _regression(study: Study, result: Regression[Fit]) -> Iterator[str]:
    sampler, kind = result.sampler, "logistic" if result.binary else "linear"
    medians = joined([f"{median:g} for {name}" for name, median in surface.WALK_MEDIANS.items()])
    yield (
        f"We regressed {result.outcome} on the whole curves of {result.n_subjects:,} stays by "
        f"variable-domain {kind} regression (Gellar et al., JASA 109:1425), "
        f"{adjusted_for(study, list(dict.fromkeys(result.terms['column'])))}, with each stay's "
        "curves integrated out of the likelihood. The coefficient surfaces had second-order "
        "random-walk priors, whose scales were log-normal, alike between variables, with the "
        "standardised medians "
        f"{medians}. NUTS ran {counted(sampler['chains'], 'chain')} of {sampler['draws']:,} draws "
        f"after {sampler['tune']:,} warm-up iterations, with {result.n_divergences:,} divergences "
        f"and R-hat of at most {result.diagnostics()['r_hat'].max():.3f}."
    )
    if not result.converged:
        yield f"The regression FAILED its checks: {' '.join(result.problems)}"
    together = f", keeping each {study.patient_column} in one fold" * bool(study.patient_column)
    yield f"Five-fold cross-validation refitted the regression but not the curves' model{together}."
