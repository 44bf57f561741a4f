"""Classes of trajectories, and their outcomes."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from ..._base.errors import DataError
from ..._results.phenotypes import Phenotypes
from ..._results.tables.wording import duration, joined, level
from ...plot._phenotypes import phenotype_curves, phenotype_membership, phenotype_outcomes
from .._blocks import Block, Figures, Section, Table, Text
from .._phrases import fixed, percent, ratio_cell, records, span, widened
from .._request import Study

_MOSTLY_LENGTH = 0.5
_METHODS = (
    "Classes of trajectories were sought with a Gaussian mixture over the stays' curves, in which "
    "each class's mean was a random-walk spline in time and length of stay, and no outcome played "
    "a part.",
    "Mixtures were compared by five-fold held-out density. Classes were called distinct only if "
    "the density of held-out stays dipped between each pair, and their stability was the mean "
    "Jaccard index over ten bootstrap resamples.",
)


def phenotypes(study: Study, groups: Phenotypes) -> Iterator[Section]:
    evidence, table = groups.evidence(), groups.summary()
    rows = [
        [f"{count}{' (used)' * row['used']}", fixed(row["gain"], 0), _behind(row)]
        for count, row in evidence.iterrows()
    ]
    header = ["Classes", "Gain over one class", "Behind the best (standard error)"]
    caption = "How well each number of classes describes held-out stays, as a log density"
    blocks: list[Block] = [
        Text(groups.verdict),
        Table("number of classes", caption, header, rows, data=evidence),
    ]
    section = Section("Phenotypes", blocks, [groups.verdict], methods=[*_METHODS])
    if table["subjects"].min() < study.fewest:
        text = f"The classes are not shown, since one has under {study.fewest} stays."
        section.blocks.append(Text(text, "note"))
    elif groups.n_classes > 1:
        _classes(study, groups, section)
        for name in study.outcomes:
            try:
                _outcome(study, groups, name, section)
            except DataError as error:
                section.blocks.append(Text(f"{name} is not compared by class. {error}", "note"))
        section.methods += [
            "Outcomes were compared between classes by a logistic regression that summed over each "
            "stay's uncertain class."
        ] * bool(study.outcomes)
    yield section


def _behind(row: Any) -> str:
    return f"{fixed(row['below_best'], 0)} ({fixed(row['se'], 0)})"


def _classes(study: Study, groups: Phenotypes, section: Section) -> None:
    table = groups.summary().join(groups.stability()[["overlap", "stable"]])
    rows = [
        [
            str(number),
            f"{row['subjects']:,}",
            duration(study.fit, row["median_length"]),
            percent(row["probability"]),
            fixed(row["overlap"]),
        ]
        for number, row in table.iterrows()
    ]
    header = ["Class", "Stays", "Median length", "Mean probability", "Stability"]
    note = (
        "Stability runs from 0 to 1, and a class needs 0.75. The length of a stay alone removes "
        f"{percent(groups.length_share)} of the uncertainty about its class."
    )
    kind = "class" if groups.distinct else "class. They are slices, not distinct groups"
    curves = [partial(phenotype_curves, groups, variables=study.leading(3), ci_prob=study.ci_prob)]
    members = [partial(phenotype_membership, groups)]
    section.main.append(Figures("class curves", f"The typical course of each {kind}.", curves))
    if len(study.fit.variables) > 3:
        every = [partial(phenotype_curves, groups, ci_prob=study.ci_prob)]
        section.blocks.append(Figures("all class curves", "Each class, in every variable.", every))
    section.blocks += [
        Table("classes", f"The size of each {kind}", header, rows, note, table),
        Figures("class membership", "How surely each stay belongs to its class.", members),
    ]
    if shaky := [str(number) for number in table.index[~table["stable"]]]:
        section.doubts.append(f"Resampling often loses these classes: {joined(shaky)}.")
    if groups.length_share > _MOSTLY_LENGTH:
        section.doubts.append("The classes largely restate the length of stay.")


def _outcome(study: Study, groups: Phenotypes, name: str, section: Section) -> None:
    label = study.events_of(name).label
    options: dict[str, Any] = {"event": study.events.get(name), "ci_prob": study.ci_prob}
    rates = groups.outcome_rates(name, **options)
    if rates["labelled"].min() < study.fewest:
        raise DataError(f"It is known for under {study.fewest} stays of a class.")
    odds = groups.odds_ratios(name, study.adjust, **options)
    rows = [
        [
            str(k + 1),
            span(rate["rate"], rate["lower"], rate["upper"], percent),
            ratio_cell(own["odds_ratio"], own["lower"], own["upper"]) if k else "reference",
        ]
        for k, (rate, own) in enumerate(zip(records(rates), records(odds), strict=True))
    ]
    header = [
        "Class",
        "Rate",
        "Odds ratio" + f", adjusted for {joined(study.adjust)}" * bool(study.adjust),
    ]
    note = f"With {level(study.ci_prob)} intervals, which allow for uncertain membership."
    note += f" {groups.verdict}" * (not groups.distinct)
    data = rates.assign(
        odds_ratio=odds["odds_ratio"],
        odds_ratio_lower=odds["lower"],
        odds_ratio_upper=odds["upper"],
    )
    caption, drawn = (
        f"Stays with {label}, by class",
        [partial(phenotype_outcomes, groups, name, **options)],
    )
    section.blocks += [
        Table(f"{name} by class", caption, header, rows, note, data),
        Figures(f"{name} by class", f"{caption}.", drawn),
    ]
    if name == study.outcomes[0]:
        low, high = rates["rate"].idxmin(), rates["rate"].idxmax()
        options["ci_prob"] = widened(study.ci_prob, math.comb(groups.n_classes, 2))
        if groups.odds_ratios(name, reference=low, **options).loc[high, "lower"] > 1:
            ends = (f"{percent(rates.loc[k, 'rate'])} in class {k}" for k in (low, high))
            section.findings.append(f"The share with {label} ran from {' to '.join(ends)}.")
