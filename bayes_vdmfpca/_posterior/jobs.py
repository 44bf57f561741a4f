"""Per-subject results for one chunk of a cohort. Each job returns (draw, subject or point, ...)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._labels import groups
from .bands import summarise
from .cohort import Cohort
from .components import Components
from .draws import AtLength, Draws
from .subject import Subject


@dataclass(frozen=True)
class Points:
    """Where curves are wanted: positions in a cohort and among the fit's variables, and times."""

    subject: np.ndarray
    variable: np.ndarray
    time: np.ndarray

    def __len__(self) -> int:
        return len(self.time)


def by_length(
    draws: Draws, cohort: Cohort
) -> Iterator[tuple[AtLength, Iterator[tuple[int, Subject]]]]:
    """The subjects of each distinct length, who share its algebra."""
    records = cohort.records(draws.structure)
    lengths, labels = np.unique(cohort.length, return_inverse=True)

    def subjects(at: AtLength, members: np.ndarray) -> Iterator[tuple[int, Subject]]:
        for i in members:
            yield i, Subject(at, records[i], cohort.covariates[i], (draws.seed, cohort.keys[i]))

    for label, members in groups(labels):
        at = AtLength(draws.structure, draws.parameters, float(lengths[label]))
        yield at, subjects(at, members)


def log_likelihood(draws: Draws, cohort: Cohort) -> np.ndarray:
    out = np.empty((draws.size, len(cohort)))
    for _, subjects in by_length(draws, cohort):
        for i, subject in subjects:
            out[:, i] = subject.log_likelihood()
    return out


def scores(draws: Draws, cohort: Cohort, components: Components) -> np.ndarray:
    """Along the last axis: the scores, the scores over their SDs, and 1 if separated."""
    out = np.empty((draws.size, len(cohort), components.count, 3))
    for at, subjects in by_length(draws, cohort):
        eigen = components.decompose(at)
        sd = np.sqrt(np.maximum(eigen.values, np.finfo(float).tiny))
        for i, subject in subjects:
            out[:, i, :, 0] = components.scores(eigen, at.length, subject.deviation())
            out[:, i, :, 1] = out[:, i, :, 0] / sd
            out[:, i, :, 2] = eigen.separated
    return out


def curves(
    draws: Draws,
    cohort: Cohort,
    position: np.ndarray,
    components: Components | None,
    count: int | None,
) -> np.ndarray:
    """Whole curves, or with `components` only the part along the first `count` of them."""
    variables = draws.structure.variables
    out = np.empty((draws.size, len(cohort), len(variables), len(position)))
    for at, subjects in by_length(draws, cohort):
        time = position * at.length
        vectors = components.decompose(at).vectors[..., :count] if components else None
        for i, subject in subjects:
            if components is None or vectors is None:
                values = [subject.curve(j, time) for j in range(len(variables))]
            else:
                deviation = subject.deviation()
                along = (deviation.reshape(draws.size, 1, -1) * components.scale) @ vectors
                kept = ((along @ vectors.mT) / components.scale).reshape(deviation.shape)
                values = [subject.spline_curve(j, kept[:, j], time) for j in range(len(variables))]
            for j, variable in enumerate(variables):
                out[:, i, j] = variable.scaling.to_user(values[j])
    return out


def curve_bands(
    draws: Draws, cohort: Cohort, position: np.ndarray, ci_prob: float, joint: bool
) -> np.ndarray:
    """With the mean, the lower and the upper limit in place of the draws."""
    values = np.moveaxis(curves(draws, cohort, position, None, None), 0, -1)
    return np.array(summarise(values[..., None], ci_prob, int(joint)))


def _at_points(draws: Draws, cohort: Cohort, points: Points) -> Iterator[tuple[Any, ...]]:
    """Each record's subject, variable, scaling and rows of `points`."""
    rows_of = dict(groups(points.subject))
    for _, subjects in by_length(draws, cohort):
        for i, subject in subjects:
            for j, rows in groups(points.variable[rows_of[i]]):
                yield subject, j, draws.structure.variables[j].scaling, rows_of[i][rows]


def predictions(draws: Draws, cohort: Cohort, points: Points, noise: bool) -> np.ndarray:
    out = np.empty((draws.size, len(points)))
    for subject, j, scaling, rows in _at_points(draws, cohort, points):
        out[:, rows] = scaling.to_user(subject.curve(j, points.time[rows], noise))
    return out


def expectations(draws: Draws, cohort: Cohort, points: Points) -> np.ndarray:
    """Averaged over the draws on the model's scale, so with a first axis of length 1."""
    out = np.empty((1, len(points)))
    for subject, j, scaling, rows in _at_points(draws, cohort, points):
        out[0, rows] = scaling.to_user(subject.expected_curve(j, points.time[rows]).mean(axis=0))
    return out
