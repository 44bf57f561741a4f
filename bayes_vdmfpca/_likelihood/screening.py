"""Robust noise: a level for each record, and wild readings set aside.

Both are judged against the pilot estimate, so a subject gets the same verdict whether it was in
the training data or comes later. A record's noise precision is the common one times a
Gamma(dof / 2, dof / 2) variate. A reading is wild when its residual from all of the subject's other
readings, studentised by the rest of its record, passes a threshold, and it is no part of a
sustained excursion. A record that mostly repeats itself is a setting, whose steps say nothing about
its noise: there a wild reading must also be that far out in the cohort. Variables that go wild
together would vouch for each other, so each is first judged as if their noise were unrelated.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from .._model.axes import Axes
from .._model.pilot import Pilot
from .kalman import Filter, compiled, finish_solve, inverse_diagonal, run_filter, whiten
from .records import Series

WILD_THRESHOLD = 4.0
_MAX_WILD_SHARE = 0.15
_MIN_READINGS = 3  # with fewer, nothing says which of them is the wild one
_EXCURSION_READINGS = 3  # in a row, each at least half as far out
_FARTHEST_EXCURSION = 15.0  # in the variable's SDs: farther out, a run is a code or a wrong unit
_MAX_STUDENT_DOF = 20.0  # a record that fits badly throughout should not lose its readings
_MIN_LEVEL_DOF = 3.0  # keeps the variance of predictions finite
_MOST_VARIANCE = 10.0  # that a record adds to the cohort, as a multiple of the average
_LEVEL_EVIDENCE = 5.0  # log-likelihood that differing levels must gain


@dataclass(frozen=True)
class Screened:
    wildness: np.ndarray  # by reading: the studentised residual if it is wild, otherwise 0
    displacement: np.ndarray  # the same, before studentising, in units of the common noise
    precision: np.ndarray  # (subject, variable): the posterior mean of the relative precision
    dof: np.ndarray  # (subject, variable): the residual degrees of freedom
    squares: np.ndarray  # (subject, variable): their sum of squares, in units of the common noise

    @property
    def kept(self) -> np.ndarray:
        return self.wildness == 0

    def capped_precision(self, pilot: Pilot) -> np.ndarray:
        """What the population's fit takes each record's precision to be: that of the average
        record, so that unstable subjects count in full, short of a record that would swamp it."""
        return np.minimum(1 / pilot.level_variance, _MOST_VARIANCE * self.precision)


def residual_columns(series: Series, axes: Axes, pilot: Pilot) -> np.ndarray:
    """At each reading: the pilot's loadings, then the residual from its mean."""
    n_basis, rank, rows = axes.position.size, len(pilot.owner), np.arange(len(series.time))
    features = axes.features(series.length, series.covariates)
    surfaces = np.tensordot(features, pilot.mean_surface, (1, 2)).mT
    splines = np.concatenate([pilot.loadings_at(axes, series.length), surfaces], axis=2)
    design = series.design(axes)
    values = _by_subject(design[:, :n_basis].copy(), series.offsets, np.ascontiguousarray(splines))
    mean = (values[:, rank:] + design[:, n_basis:] @ pilot.mean_trend.T)[rows, series.variable]
    loadings = values[:, :rank] * (series.variable[:, None] == pilot.owner)
    return np.column_stack([loadings @ pilot.score_root, series.value - mean])


def screen(series: Series, axes: Axes, pilot: Pilot) -> Screened:
    rules, process = pilot.screening, pilot.process
    apart = process.apart()
    twice = np.isfinite(rules.wild_threshold) and not np.allclose(apart.roots, process.roots)
    parts = [
        _screen_subjects(
            residual_columns(chunk, axes, pilot) / pilot.noise_sd[chunk.variable, None],
            chunk.time,
            chunk.variable,
            chunk.offsets,
            _is_stepwise(chunk),
            (tuple(apart.sources), tuple(process.sources)),
            0 if twice else 1,
            rules.level_dof,
            rules.wild_threshold,
            _FARTHEST_EXCURSION * rules.keeps_excursions,
        )
        for _, chunk in series.chunks()
    ]
    return Screened(*map(np.concatenate, zip(*parts, strict=True)))


def _is_stepwise(series: Series) -> np.ndarray:
    """By (subject, variable): whether half or more of the readings equal the one before."""
    order = np.lexsort((series.variable, series.subject))
    steps = np.diff([series.subject[order], series.variable[order], series.value[order]])
    repeated = np.zeros(len(order))
    repeated[order[1:]] = ~steps.any(axis=0)
    return 2 * series.by_record(repeated) >= series.by_record() - 1


def estimate_level_dof(screened: Screened, variable: int) -> tuple[float, float]:
    """The levels' degrees of freedom (infinite if they are alike), and a factor for the noise."""
    usable = screened.dof[:, variable] > 0.5
    half, squares = screened.dof[usable, variable] / 2, screened.squares[usable, variable] / 2
    if len(half) < 5 or squares.sum() == 0:
        return np.inf, 1.0
    pooled = squares.sum() / half.sum()

    def loss(point: np.ndarray) -> float:
        shape, variance = np.exp(point[0]) / 2, np.exp(point[1])
        normaliser = special.gammaln(shape + half) - special.gammaln(shape)
        misfit = (shape + half) * np.log1p(squares / (shape * variance))
        return float(np.sum(misfit + half * np.log(shape * variance) - normaliser))

    log_pooled = np.log(pooled)
    bounds = [(np.log(_MIN_LEVEL_DOF), np.log(500.0)), (log_pooled - 4, log_pooled + 1)]
    best = optimize.minimize(loss, [np.log(10.0), log_pooled], bounds=bounds)
    if half.sum() * (1 + log_pooled) - best.fun < _LEVEL_EVIDENCE:
        return np.inf, 1.0
    return float(np.exp(best.x[0])), float(np.exp(best.x[1] / 2))


def screening_log_density(series: Series, pilot: Pilot, screened: Screened) -> np.ndarray:
    """By subject, what levels and wild readings add to the Gaussian density of the rest.

    This makes log-likelihoods comparable between fits that treat the noise differently.
    """
    rules, j, density = pilot.screening, series.variable, np.zeros(screened.dof.shape)
    if np.isfinite(rules.wild_threshold):
        rate, size = np.maximum(rules.wild_rate, 1e-6)[j], rules.wild_size[j]
        level = (pilot.noise_sd / np.sqrt(screened.precision))[series.subject, j]
        wild = np.log(rate / (np.sqrt(2 * np.pi) * size * rules.wild_unit[j] * level))
        wild -= 0.5 * (screened.wildness / size) ** 2
        density += series.by_record(np.where(screened.kept, np.log1p(-rate), wild))
    # Prior over posterior density at the level in use turns p(y | level) into p(y).
    varied = np.isfinite(rules.level_dof)
    prior, precision = rules.level_dof[varied] / 2, screened.precision[:, varied]
    posterior = prior + screened.dof[:, varied] / 2
    density[:, varied] += prior * (np.log(prior * precision) - precision) - special.gammaln(prior)
    density[:, varied] -= posterior * (np.log(posterior) - 1) - special.gammaln(posterior)
    return density.sum(axis=1)


@compiled
def _by_subject(design: np.ndarray, offsets: np.ndarray, splines: np.ndarray) -> np.ndarray:
    values = np.empty((len(design), splines.shape[2]))
    for i in range(len(splines)):
        if offsets[i + 1] > offsets[i]:
            part = slice(offsets[i], offsets[i + 1])
            np.dot(design[part], splines[i], values[part])
    return values


@compiled
def _settle_levels(
    columns: np.ndarray,
    time: np.ndarray,
    variable: np.ndarray,
    sources: tuple[np.ndarray, ...],
    level_dof: np.ndarray,
    levels: np.ndarray,
    tolerance: float,
) -> tuple[Filter, np.ndarray, np.ndarray, np.ndarray]:
    """Update `levels` in place: by variable, the precision, residual dof and sum of squares.

    Returns the filter, the whitened columns with the scores taken out of the last, the scores'
    conditional covariance, and their mean.
    """
    loadings, ranges, owner = sources
    rank, precision, dof, squares = columns.shape[1] - 1, levels[0], levels[1], levels[2]
    for _ in range(60):
        steps = run_filter(time, variable, loadings / np.sqrt(precision[owner]), ranges)
        white = whiten(columns, steps)
        seen = white[:, :rank].copy()
        covariance = np.linalg.inv(np.dot(seen.T, seen) + np.eye(rank))
        smoothed = np.dot(seen, covariance)
        scores = np.dot(white[:, rank].copy(), smoothed)
        levels[1:] = 0.0
        for i in range(len(time)):
            dof[variable[i]] += 1
            for k in range(rank):
                dof[variable[i]] -= smoothed[i, k] * seen[i, k]
                white[i, rank] -= seen[i, k] * scores[k]
            squares[variable[i]] += white[i, rank] ** 2 / precision[variable[i]]
        change = 0.0
        for j in range(len(precision)):
            if np.isfinite(level_dof[j]):
                updated = (level_dof[j] + dof[j]) / (level_dof[j] + squares[j])
                change, precision[j] = max(change, abs(updated / precision[j] - 1)), updated
        if change < tolerance:
            break
    return steps, white, covariance, scores


@compiled
def _in_excursion(residual: np.ndarray, variable: np.ndarray, i: int, displacement: float) -> bool:
    run = 1
    for step in (-1, 1):
        k = i + step
        while 0 <= k < len(variable) and run < _EXCURSION_READINGS:
            if variable[k] == variable[i]:
                if (residual[i] - residual[k]) / displacement > 0.5:
                    break
                run += 1
            k += step
    return run == _EXCURSION_READINGS


@compiled
def _wildest(
    columns: np.ndarray,
    time: np.ndarray,
    variable: np.ndarray,
    fitted: tuple[Filter, np.ndarray, np.ndarray, np.ndarray],
    shared: np.ndarray,
    precision: np.ndarray,
    prior_dof: np.ndarray,
    allowed: np.ndarray,
    stepwise: np.ndarray,
    threshold: float,
    farthest: float,
) -> tuple[int, float, float]:
    """The reading to set aside next (-1 for none), its studentised residual and its residual."""
    steps, white, covariance, scores = fitted
    rank, solved, diagonal = len(scores), finish_solve(white, steps), inverse_diagonal(steps)
    smoothed, residual = np.dot(solved[:, :rank].copy(), covariance), columns[:, rank].copy()
    count, distance, variance = np.zeros((3, len(precision)))
    for i in range(len(time)):
        count[variable[i]] += 1
        for k in range(rank):
            diagonal[i] -= smoothed[i, k] * solved[i, k]
            residual[i] -= columns[i, k] * scores[k]
            distance[variable[i]] += white[i, rank] * white[i, k] * scores[k]
            variance[variable[i]] += columns[i, k] ** 2
        distance[variable[i]] += white[i, rank] ** 2
        diagonal[i] = max(diagonal[i], 1e-12)
    standard, displacement = solved[:, rank] / np.sqrt(diagonal), solved[:, rank] / diagonal

    worst, wildness = -1, 0.0
    for i in range(len(time)):
        j = variable[i]
        others = prior_dof[j] * precision[j] + max(distance[j] - standard[i] ** 2, 0.0)
        studentised = abs(standard[i]) * np.sqrt((prior_dof[j] + count[j] - 1) / others)
        if studentised <= threshold:
            continue
        # Of variables that share their noise, a wild one makes the others look wild too.
        blamed = i
        for k in range(max(i - len(count), 0), min(i + len(count), len(time))):
            if time[k] == time[i] and shared[j, variable[k]] and variable[k] != j:
                blamed = k if abs(standard[k]) > abs(standard[blamed]) else blamed
        j = variable[blamed]
        if allowed[j] == 0 or (worst >= 0 and abs(standard[blamed]) <= abs(standard[worst])):
            continue
        far = abs(columns[blamed, rank]) / np.sqrt(1 + variance[j] / count[j])
        real = (stepwise[j] and far < threshold) or _in_excursion(
            residual, variable, blamed, displacement[blamed]
        )
        if not (real and far < farthest):
            worst, wildness = blamed, studentised * np.sign(standard[blamed])
    return worst, wildness, displacement[worst]


@compiled
def _screen_subjects(
    columns: np.ndarray,
    time: np.ndarray,
    variable: np.ndarray,
    offsets: np.ndarray,
    stepwise: np.ndarray,
    rounds: tuple[tuple[np.ndarray, ...], ...],
    first_round: int,
    level_dof: np.ndarray,
    threshold: float,
    farthest: float,
) -> tuple[np.ndarray, ...]:
    wildness, displacement = np.zeros(len(time)), np.zeros(len(time))
    levels = np.zeros((len(offsets) - 1, 3, len(level_dof)))
    levels[:, 0] = 1.0
    prior_dof = np.minimum(level_dof, _MAX_STUDENT_DOF)
    for i in range(len(levels)):
        kept = np.arange(offsets[i], offsets[i + 1])
        if len(kept) == 0:
            continue
        counts = np.bincount(variable[kept], minlength=len(level_dof))
        allowed = np.ceil(_MAX_WILD_SHARE * counts) * (counts >= _MIN_READINGS)
        for index in range(first_round, len(rounds)):
            sources = rounds[index]
            shared = np.dot(sources[0], sources[0].T) != 0
            while True:  # one at a time, because a wild reading makes its neighbours look wild
                own = columns[kept], time[kept], variable[kept]
                fitted = _settle_levels(*own, sources, level_dof, levels[i], 1e-3)
                worst, studentised, residual = _wildest(
                    *own, fitted, shared, levels[i, 0], prior_dof, allowed, stepwise[i],
                    threshold, farthest,
                )  # fmt: skip
                if worst < 0:
                    break
                wildness[kept[worst]], displacement[kept[worst]] = studentised, residual
                allowed[variable[kept[worst]]] -= 1
                kept = kept[kept != kept[worst]]
        if np.isfinite(level_dof).any():
            _settle_levels(*own, rounds[-1], level_dof, levels[i], 1e-7)
    return wildness, displacement, levels[:, 0].copy(), levels[:, 1].copy(), levels[:, 2].copy()
