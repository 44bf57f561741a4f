"""Per-subject results for one chunk of a cohort. Each job returns (draw, subject or point, ...)."""

from collections.abc import Iterator
from dataclasses import dataclass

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
    readings = cohort.readings(draws.structure)
    lengths, labels = np.unique(cohort.length, return_inverse=True)

    def subjects(at: AtLength, members: np.ndarray) -> Iterator[tuple[int, Subject]]:
        for i in members:
            yield i, Subject(at, readings[i], cohort.covariates[i], (draws.seed, cohort.keys[i]))

    for label, members in groups(labels):
        at = AtLength(draws.structure, draws.parameters, float(lengths[label]))
        yield at, subjects(at, members)


def to_user(draws: Draws, variable: np.ndarray, values: np.ndarray) -> np.ndarray:
    """In place, on `values` (draw, point)."""
    for j, own in groups(variable):
        values[:, own] = draws.structure.variables[j].scaling.to_user(values[:, own])
    return values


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
    variable = np.arange(len(variables)).repeat(len(position))
    for at, subjects in by_length(draws, cohort):
        time = np.tile(position * at.length, len(variables))
        vectors = components.decompose(at).vectors[..., :count] if components else None
        for i, subject in subjects:
            if components is None or vectors is None:
                values = subject.curves(variable, time)
            else:
                deviation = subject.deviation()
                along = (deviation.reshape(draws.size, 1, -1) * components.scale) @ vectors
                kept = ((along @ vectors.mT) / components.scale).reshape(deviation.shape)
                values = subject.spline_curves(kept, variable, time)
            out[:, i] = to_user(draws, variable, values).reshape(out[:, i].shape)
    return out


def curve_bands(
    draws: Draws, cohort: Cohort, position: np.ndarray, ci_prob: float, joint: bool
) -> np.ndarray:
    """With the mean, the lower and the upper limit in place of the draws."""
    values = np.moveaxis(curves(draws, cohort, position, None, None), 0, -1)
    return np.array(summarise(values[..., None], ci_prob, int(joint)))


def _at_points(
    draws: Draws, cohort: Cohort, points: Points
) -> Iterator[tuple[Subject, np.ndarray]]:
    """Each subject, and its rows of `points`."""
    rows_of = dict(groups(points.subject))
    return ((subject, rows_of[i]) for _, some in by_length(draws, cohort) for i, subject in some)


def predictions(draws: Draws, cohort: Cohort, points: Points, noise: bool) -> np.ndarray:
    out = np.empty((draws.size, len(points)))
    for subject, rows in _at_points(draws, cohort, points):
        out[:, rows] = subject.curves(points.variable[rows], points.time[rows], noise)
    return to_user(draws, points.variable, out)


def expectations(draws: Draws, cohort: Cohort, points: Points) -> np.ndarray:
    """Averaged over the draws on the model's scale, so with a first axis of length 1."""
    out = np.empty((1, len(points)))
    for subject, rows in _at_points(draws, cohort, points):
        out[0, rows] = subject.expected_curves(points.variable[rows], points.time[rows]).mean(
            axis=0
        )
    return to_user(draws, points.variable, out)
