"""The typical course, and what the covariates go with."""

from collections.abc import Iterator

from ... import plot
from ..._results.tables.contrasts import predicts_stay
from ..._results.tables.effects import clear_changes, covariate_averages, mean_at, rare_terms
from ..._results.tables.wording import change_label, duration, joined, level, some_of, transform
from ...plot._means import contrast
from .._blocks import OUTCOMES, Figures, Section, Table, Text
from .._phrases import band_cell, quantity, two_digits, widened
from .._request import Study


def typical_course(study: Study) -> Iterator[Section]:
    fit, median, names = study.fit, study.fit.lengths.median, study.leading(3)
    start, end = (mean_at(fit, place).sel(variable=names) for place in (0, 1))
    courses, steady = [], list(names)
    for name, rose, size in clear_changes(end - start, widened(study.ci_prob, len(names))):
        began = quantity(fit, name, float(start.sel(variable=name).mean()), 3)
        verb = "rose" if rose else "fell"
        courses.append(f"{name} began at {began} and {verb} by {band_cell(size, two_digits)}")
        steady.remove(name)
    if steady:
        courses.append(f"{joined(steady)} showed no clear change from start to end")
    stay = "stay that ended after" if fit.n_censored else "typical stay of"
    finding = f"Over a {stay} {duration(fit, median)}, {'; '.join(courses)}."

    caption = "The typical course"
    caption += " of a short, a median and a long stay." if fit.lengths.vary else "."
    if any(transform(fit, name) != "none" for name in fit.variables):
        caption += " For a variable that was modelled on a transformed scale, it is the median."
    section = Section("Typical course", findings=[finding])
    study.show(section, "typical course", caption, plot.mean_curves)
    yield section


def covariates(study: Study) -> Iterator[Section]:
    fit, ci_prob, terms = study.fit, study.ci_prob, study.fit.covariate_terms
    if terms.empty:
        return
    terms = terms.drop(hidden := rare_terms(fit, study.fewest))
    text = (
        f"Each covariate shifts the typical course, given the others{study.among_alike}. The "
        "components and scores describe what the covariates leave unexplained."
    )
    if hidden:
        text += f" Left out, as they rest on under {study.fewest} stays: {joined(hidden)}."
    tied = [x for x in dict.fromkeys(terms["column"]) if study.held_fixed and _is_tied(study, x)]
    if tied:
        text += (
            f" What goes with {study.held_fixed} can seem to have an effect that it lacks, or to "
            f"lack one that it has. That may hold for {joined(tied)}: compare the means among "
            "those still in."
        )
    section = Section("Covariates", [Text(text)], heading=OUTCOMES)
    if len(terms):
        average = covariate_averages(fit, list(terms.index), ci_prob)
        strict = widened(ci_prob, len(terms) * len(fit.variables))
        clear = average["clear"] = covariate_averages(fit, list(terms.index), strict)["clear"]
        rows, found = [], []
        for label, term in terms.iterrows():
            for name in fit.variables:
                place = {"covariate": label, "variable": name}
                effect = band_cell(average.sel(place), two_digits)
                seen = "yes" if clear.sel(place) else "no"
                rows.append([contrast(term), change_label(fit, name), effect, seen])
            moved = [name for name in fit.variables if clear.loc[label, name]]
            if moved and term["column"] not in tied:
                found.append(f"{label} with {some_of(moved)}")
        if found:
            opening = f"The covariates' clear associations{study.among_alike}"
            section.findings.append(
                f"{opening}{',' * bool(study.among_alike)} are {'; '.join(found)}."
            )
        note = (
            f"Averaged over a stay of {duration(fit, fit.lengths.median)}, with {level(ci_prob)} "
            "intervals. It is clear if a band that holds all the covariates' curves leaves zero."
        )
        header = ["Covariate", "Measure", "Difference", "Clear"]
        options = {"covariates": list(terms.index), "variables": study.leading()}
        drawn = study.plot(plot.covariate_effects, simultaneous=True, **options)
        columns = 2 if len(fit.variables) in (1, 2, 4) else 3
        table, figure = (
            f"{x}{study.among_alike}"
            for x in ("Average differences", "The differences along the stay")
        )
        section.blocks += [
            Table("covariates", table, header, rows, note, average.to_dataframe()),
            Figures("covariates", f"{figure}.{study.which}", drawn, columns),
        ]
    yield section


def _is_tied(study: Study, name: str) -> bool:
    """With no subjects there is no telling."""
    return study.fit.data is None or predicts_stay(study.fit, study.column(name))
