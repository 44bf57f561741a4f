"""Running the checks, and the table that they make."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._base.settings import Settings
from ..._components.draws import Draws
from ..._model.splines import spline_basis
from ..._pilot.search import LENGTH_SIZES, POSITION_SIZES, Options, PilotSearch
from ..._subjects import finished_stays
from ..._subjects.cohort import Cohort
from ..._subjects.replicates import replicate
from .advice import advice
from .statistics import Schedule, compared_statistics

_MOST_SUBJECTS, _MOST_READINGS, _LEAST_SUBJECTS = 300, 25_000, 40
_N_REPLICATES, _N_PREDICTIONS = 20, 39
# A check fails if it misses by more than matters, and by more than this many standard errors.
_STANDARD_ERRORS = 4.0
_COVER, _COVER_TOLERANCE, _MEDIAN_TOLERANCE = 0.9, 0.08, 0.12
_MOST_PILED, _MOST_SET_ASIDE, _LEAST_COUNT = 0.02, 0.04, 5
_MOST_SERIAL = 0.1  # of the variance that is left beside the components


class _Row(NamedTuple):
    check: str
    variable: str
    observed: float
    expected: float
    allowed: float  # the largest difference that passes


def run_checks(draws: Draws, cohort: Cohort, settings: Settings) -> pd.DataFrame:
    rng = np.random.default_rng(draws.seed)
    count = max(int(_MOST_READINGS / cohort.series.counts.mean()), _LEAST_SUBJECTS)
    sample = cohort.take(np.sort(rng.permutation(len(cohort))[: min(count, _MOST_SUBJECTS)]))
    rows = [
        *_against_replicates(draws, sample, rng),
        *_of_predictions(draws, sample, rng),
        *_of_readings(draws, sample),
        *(() if settings.short_range else _of_missing_terms(draws, sample)),
    ]
    table = pd.DataFrame(rows).dropna().reset_index(drop=True)
    table["passed"] = (table["observed"] - table["expected"]).abs() <= table["allowed"]
    table["advice"] = [
        "" if row.passed else advice(row, draws.structure) for row in table.itertuples()
    ]
    return table


def _against_replicates(draws: Draws, cohort: Cohort, rng: np.random.Generator) -> Iterator[_Row]:
    """Cohorts simulated on the same schedules, and charted within the same limits."""
    series, structure = cohort.series, draws.structure
    parts = replicate(draws.thin(_N_REPLICATES), cohort, rng)
    simulated = np.empty((len(parts[0]), len(series.time)))
    for j, (variable, part) in enumerate(zip(structure.variables, parts, strict=True)):
        own = series.variable == j
        with np.errstate(divide="ignore"):  # far out, a transform rounds to its bound
            values = np.nan_to_num(variable.scaling.to_model(part), posinf=1e3, neginf=-1e3)
        for side, keep in ((-1, np.maximum), (1, np.minimum)):
            if series.limit is not None and (censored := own & (series.limit == side)).any():
                values = keep(values, np.median(series.value[censored]))
        simulated[:, own] = values
    schedule = Schedule(series, structure.names)
    for check, name, tolerance, values in compared_statistics(schedule, series.value, simulated):
        error = values[1:].std(axis=0) * np.sqrt(1 + 1 / len(simulated))
        allowed, expected = np.maximum(tolerance, _STANDARD_ERRORS * error), values[1:].mean(axis=0)
        worst = np.argmax(np.abs(values[0] - expected) / allowed)
        yield _Row(check, name, values[0, worst], expected[worst], allowed[worst])


def _of_predictions(draws: Draws, cohort: Cohort, rng: np.random.Generator) -> Iterator[_Row]:
    """A quarter of each window is hidden, and predicted from the rest."""
    series, subject = cohort.series, cohort.series.subject
    position = series.time / cohort.window[subject] - rng.uniform(0, 0.75, len(cohort))[subject]
    hidden = (position >= 0) & (position <= 0.25)
    asked = hidden if series.limit is None else hidden & (series.limit == 0)
    cases = np.unique(subject[hidden])
    if not len(cases):
        return
    seen = cohort.keep(~hidden).take(cases)
    points = finished_stays.Points(
        np.searchsorted(cases, subject[hidden]), series.variable[hidden], series.time[hidden]
    )
    predicted = finished_stays.predictions(draws.thin(_N_PREDICTIONS), seen, points, noise=True)
    value = finished_stays.to_user(draws, points.variable, series.value[None, hidden])
    below = (predicted < value).sum(axis=0)
    # A censored reading's rank is anywhere on its side of the limit.
    side = np.zeros(len(below)) if series.limit is None else series.limit[hidden]
    least = np.where(side < 0, 0, below)
    most = np.where(side > 0, len(predicted), below + (predicted == value).sum(axis=0))
    rank = rng.uniform(least, most + 1) / (len(predicted) + 1)
    for j, name in enumerate(draws.structure.names):
        own = points.variable == j
        if asked[hidden][own].sum() < _LEAST_COUNT:
            continue
        for check, held, expected, tolerance in (
            ("cover of predictions", np.abs(rank - 0.5) < _COVER / 2, _COVER, _COVER_TOLERANCE),
            ("shape of residuals", rank < 0.5, 0.5, _MEDIAN_TOLERANCE),
        ):
            sums = np.bincount(points.subject[own], held[own] - expected)
            error = np.linalg.norm(sums) / own.sum()
            error = max(error, np.sqrt(expected * (1 - expected) / own.sum()))
            allowed = max(tolerance, _STANDARD_ERRORS * error)
            yield _Row(check, name, held[own].mean(), expected, allowed)


def _of_missing_terms(draws: Draws, cohort: Cohort) -> Iterator[_Row]:
    """With enough columns and splines, a model imitates serial correlation in its own readings.
    So the pilot is asked whether a short-range term would explain them better."""
    axes = draws.structure.axes
    along = spline_basis(min(LENGTH_SIZES[0], axes.length.size))
    axes = replace(axes, position=spline_basis(POSITION_SIZES[0]), length=along)
    for j, name in enumerate(draws.structure.names):
        if (series := cohort.series.only(j)).counts.clip(max=1).sum() >= _LEAST_COUNT:
            share = PilotSearch(series, axes, Options()).model.short_range.share
            yield _Row("short-range term", name, share, 0.0, _MOST_SERIAL)


def _of_readings(draws: Draws, cohort: Cohort) -> Iterator[_Row]:
    series, kept = cohort.series, cohort.judge(draws.structure).screened.kept
    exact = np.ones(len(kept), dtype=bool) if series.limit is None else series.limit == 0
    for j, name in enumerate(draws.structure.names):
        own = series.variable == j
        if not (own & exact).any():
            continue
        value, floor = series.value[own], _LEAST_COUNT / own.sum()
        piled = max(np.mean(exact[own] & (value == end)) for end in (value.min(), value.max()))
        yield _Row("piled on a bound", name, piled, 0.0, max(_MOST_PILED, floor))
        yield _Row("set aside", name, np.mean(~kept[own]), 0.0, max(_MOST_SET_ASIDE, floor))
