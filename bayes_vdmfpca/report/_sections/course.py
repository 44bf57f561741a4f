"""The typical course, and what the covariates go with."""

from collections.abc import Iterator

from ... import plot
from ..._results.tables.effects import clear_changes, covariate_averages, mean_at, rare_terms
from ..._results.tables.wording import change_label, duration, joined, level, transform
from ...plot._means import contrast
from .._blocks import Figures, Section, Table, Text
from .._phrases import band_cell, quantity, two_digits
from .._request import Study


def typical_course(study: Study) -> Iterator[Section]:
    fit, median = study.fit, study.fit.lengths.median
    start, end = mean_at(fit, 0), mean_at(fit, 1)
    courses, steady = [], list(fit.variables)
    for name, rose, size in clear_changes(end - start, study.ci_prob):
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
    if changed := [name for name in fit.variables if transform(fit, name) != "none"]:
        caption += f" For {joined(changed)}, modelled on a transformed scale, it is the median."
    figures = Figures("typical course", caption, study.plot(plot.mean_curves))
    yield Section("Typical course", [Text(finding), figures], [finding])


def covariates(study: Study) -> Iterator[Section]:
    fit, ci_prob, terms = study.fit, study.ci_prob, study.fit.covariate_terms
    if terms.empty:
        return
    terms = terms.drop(hidden := rare_terms(fit, study.fewest))
    text = (
        "Each covariate shifts the typical course, with the other covariates and the length of "
        f"stay{' and the ending' * bool(fit.endings)} held fixed. The components and scores "
        "describe what the covariates leave unexplained."
    )
    if hidden:
        text += f" Left out, as they rest on under {study.fewest} stays: {joined(hidden)}."
    section = Section("Covariates", [Text(text)])
    if len(terms):
        average = covariate_averages(fit, list(terms.index), ci_prob)
        clear, rows, found = average["clear"], [], []
        for label, term in terms.iterrows():
            for name in fit.variables:
                place = {"covariate": label, "variable": name}
                effect = band_cell(average.sel(place), two_digits)
                seen = "yes" if clear.sel(place) else "no"
                rows.append([contrast(term), change_label(fit, name), effect, seen])
            if moved := [name for name in fit.variables if clear.loc[label, name]]:
                found.append(f"{label} with {joined(moved)}")
        if found:
            section.findings.append(f"The covariates' clear associations are {'; '.join(found)}.")
        note = (
            f"Averaged over a stay of {duration(fit, fit.lengths.median)}, with {level(ci_prob)} "
            "intervals. It is clear if a band that holds all the curves below leaves zero."
        )
        header = ["Covariate", "Measure", "Difference", "Clear"]
        drawn = study.plot(plot.covariate_effects, covariates=list(terms.index), simultaneous=True)
        columns = 2 if len(fit.variables) in (1, 2, 4) else 3
        section.blocks += [
            Table("covariates", "Average differences", header, rows, note, average.to_dataframe()),
            Figures("covariates", "The differences along the stay.", drawn, columns),
        ]
    yield section
