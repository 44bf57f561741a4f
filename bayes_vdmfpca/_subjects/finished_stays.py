"""Per-subject results for one chunk of a cohort. Each job returns (draw, subject or point, ...)."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._base.labels import groups
from .._components.bands import summarise
from .._components.draws import AtLength, Draws
from .._components.eigen import Components
from .cohort import Cohort, Readings
from .curves import Subject

# Subjects of one length, who share its algebra in some of the posterior draws.
Batch = tuple[AtLength, np.ndarray, Iterable[tuple[int, Subject]]]
_STRIDE, _SUMMED_FUTURES, _FUTURE_STREAM = 7, 4, 100


class Points(NamedTuple):
    """Where curves are wanted: positions in a cohort and among the fit's variables, and times."""

    subject: np.ndarray
    variable: np.ndarray
    time: np.ndarray


def by_length(draws: Draws, cohort: Cohort) -> Iterator[Batch]:
    """A finished subject comes once, with all draws. A censored one comes for each future."""
    readings, every = cohort.readings(draws.structure), np.arange(draws.size)
    finished = np.flatnonzero(~cohort.censored)
    lengths, labels = np.unique(cohort.length[finished], return_inverse=True)

    def subjects(at: AtLength, members: np.ndarray) -> Iterator[tuple[int, Subject]]:
        for i in members:
            yield i, Subject(at, readings[i], cohort.covariates[i], (draws.seed, cohort.keys[i]))

    for label, members in groups(labels):
        at = AtLength(draws.structure, draws.parameters, float(lengths[label]))
        yield at, every, subjects(at, finished[members])
    for i in np.flatnonzero(cohort.censored).tolist():
        assert cohort.futures is not None
        futures = cohort.futures.length[i] + 1j * cohort.futures.ending[i]
        _, first, labels = np.unique(futures, return_index=True, return_inverse=True)
        # A stride with no common factor gives even a few draws futures that are far apart.
        for label, chosen in groups(labels[every * _STRIDE % len(futures)]):
            subject = _in_future(draws, chosen, cohort, i, first[label], readings[i])
            yield subject.at, chosen, [(i, subject)]


def _in_future(
    draws: Draws, chosen: Any, cohort: Cohort, i: int, future: int, readings: Readings
) -> Subject:
    assert cohort.futures is not None
    axes, (length, ending, _) = draws.structure.axes, (x[i, future] for x in cohort.futures)
    at = AtLength(draws.structure, draws.parameters[chosen], float(length))
    covariates = axes.with_ending(cohort.covariates[i], np.eye(max(axes.n_endings, 1))[ending])
    return Subject(at, readings, covariates, (draws.seed, cohort.keys[i], _FUTURE_STREAM + future))


def to_user(draws: Draws, variable: np.ndarray, values: np.ndarray) -> np.ndarray:
    """In place, on `values` (draw, point)."""
    for j, own in groups(variable):
        values[:, own] = draws.structure.variables[j].scaling.to_user(values[:, own])
    return values


def log_likelihood(draws: Draws, cohort: Cohort) -> np.ndarray:
    """A censored subject's is a sum over its futures, by importance sampling."""
    out, finished = np.empty((draws.size, len(cohort))), np.flatnonzero(~cohort.censored)
    for _, _, subjects in by_length(draws, cohort.take(finished)) if len(finished) else ():
        for i, subject in subjects:
            out[:, finished[i]] = subject.log_likelihood()
    for i in np.flatnonzero(cohort.censored).tolist():
        own = cohort.take(np.array([i]))
        assert own.futures is not None
        (readings,), (ratios,) = own.readings(draws.structure), own.futures.log_ratio
        terms = [
            _in_future(draws, slice(None), own, 0, k, readings).log_likelihood() + ratios[k]
            for k in range(0, len(ratios), len(ratios) // _SUMMED_FUTURES)
        ]
        out[:, i] = special.logsumexp(terms, axis=0) - np.log(len(terms))
    return out


def scores(draws: Draws, cohort: Cohort, components: Components) -> np.ndarray:
    """Along the last axis: the scores, the scores over their SDs, and 1 if separated."""
    out = np.empty((draws.size, len(cohort), components.count, 3))
    decompose = components.decomposer(draws)
    for at, chosen, subjects in by_length(draws, cohort):
        eigen = decompose(at)
        sd = np.sqrt(np.maximum(eigen.values, np.finfo(float).tiny))
        for i, subject in subjects:
            values = components.scores(eigen, at.length, subject.deviation())
            out[chosen, i] = np.dstack(np.broadcast_arrays(values, values / sd, eigen.separated))
    return out


def summary(draws: Draws, cohort: Cohort, job: Any, ci_prob: float, joint: bool) -> np.ndarray:
    """Another job's result, with the mean, the lower and the upper limit in place of the draws. A
    `joint` band holds along the whole last axis."""
    return summarised(job(draws, cohort), ci_prob, joint)


def summarised(values: np.ndarray, ci_prob: float, joint: bool = False) -> np.ndarray:
    return np.array(summarise(np.moveaxis(values, 0, -1)[..., None], ci_prob, int(joint)))


def curves(
    draws: Draws, cohort: Cohort, position: np.ndarray, along: Any = None, count: int | None = None
) -> np.ndarray:
    """Whole curves, or with a `count` only their part `along` so many components."""
    variables = draws.structure.variables
    out = np.empty((draws.size, len(cohort), len(variables), len(position)))
    variable = np.arange(len(variables)).repeat(len(position))
    for at, chosen, subjects in by_length(draws, cohort):
        vectors = along.decompose(at).vectors[..., :count] if count is not None else None
        for i, subject in subjects:
            time = np.tile(position * cohort.window[i], len(variables))
            if vectors is None:
                values = subject.curves(variable, time)
            else:
                deviation = subject.deviation()
                weighted = deviation.reshape(len(chosen), 1, -1) * along.scale
                kept = (weighted @ vectors @ vectors.mT / along.scale).reshape(deviation.shape)
                values = subject.spline_curves(kept, variable, time)
            out[chosen, i] = to_user(draws, variable, values).reshape(-1, *out.shape[2:])
    return out


def _at_points(
    draws: Draws, cohort: Cohort, points: Points
) -> Iterator[tuple[Subject, np.ndarray, np.ndarray]]:
    """Each subject, its draws, and its rows of `points`."""
    rows_of = dict(groups(points.subject))
    for _, chosen, subjects in by_length(draws, cohort):
        yield from ((subject, chosen, rows_of[i]) for i, subject in subjects)


def predictions(draws: Draws, cohort: Cohort, points: Points, noise: bool) -> np.ndarray:
    out = np.empty((draws.size, len(points.time)))
    for subject, chosen, rows in _at_points(draws, cohort, points):
        out[np.ix_(chosen, rows)] = subject.curves(points.variable[rows], points.time[rows], noise)
    return to_user(draws, points.variable, out)


def expectations(draws: Draws, cohort: Cohort, points: Points) -> np.ndarray:
    """Averaged over the draws on the model's scale, so with a first axis of length 1."""
    out = np.zeros((1, len(points.time)))
    for subject, _, rows in _at_points(draws, cohort, points):
        out[0, rows] += subject.expected_curves(points.variable[rows], points.time[rows]).sum(0)
    return to_user(draws, points.variable, out / draws.size)
