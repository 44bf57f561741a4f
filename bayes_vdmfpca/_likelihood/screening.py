"""Robust noise: a level for each record, and wild readings set aside.

Both are judged against the pilot estimate, so a subject gets the same verdict whether it was in
the training data or comes later. A record's noise precision is the common one times a
Gamma(dof / 2, dof / 2) variate.

A reading is wild when it lies far from what the subject's other readings predict, on the scale of
its record's noise and on that of the whole variable, and later readings contradict it. So a
sustained excursion is kept, and so is a surge that lasts to the end of its record. Variables that
go wild together would vouch for each other, so each is first judged as if their noise were
unrelated.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from .._base.parallel import by_chunk
from .._model.axes import Axes
from .._model.pilot import Pilot
from .kalman import (
    Filter,
    compiled,
    finish_solve,
    inner,
    inverse_diagonal,
    run_filter,
    scaled_columns,
    score_spread,
    whiten,
)
from .records import Series

WILD_THRESHOLD = 4.0
_MAX_WILD_SHARE = 0.15
_MIN_READINGS = 3  # with fewer, nothing says which of them is the wild one
_EXCURSION_READINGS = 3  # in a row, each at least half as far out
# These are in the SD of the whole variable.
_LEAST_JUMP = 3.5  # of a wild reading from its prediction
_LEAST_CLASH = 3.0  # the same beside other variables, in the part of that SD which they leave
_SURGE, _RUN_UP = 6.0, 3.0  # a last reading may lie this far out, plus this times the one before
_FARTHEST = 15.0  # farther out, even a run is a code or a wrong unit
_NEARBY = 8  # readings of each variable, which a wild one among them can make look wild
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

    def take(self, subjects: np.ndarray, readings: np.ndarray) -> "Screened":
        by_record = self.precision[subjects], self.dof[subjects], self.squares[subjects]
        return Screened(self.wildness[readings], self.displacement[readings], *by_record)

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
    chunks = [(chunk,) for _, chunk in series.chunks()]
    parts = by_chunk(_screen_chunk, (axes, pilot), chunks, "Screening readings")
    return Screened(*map(np.concatenate, zip(*parts, strict=True)))


def _screen_chunk(model: tuple[Axes, Pilot], chunk: Series) -> tuple[np.ndarray, ...]:
    axes, pilot = model
    rules, process = pilot.screening, pilot.process
    apart = process.apart()
    twice = np.isfinite(rules.wild_threshold) and not np.allclose(apart.roots, process.roots)
    rounds, counts = (tuple(apart.sources), tuple(process.sources)), chunk.by_record()
    between = np.array([loadings @ loadings.T for loadings, _, _ in rounds])
    levels = np.zeros((len(counts), 3, chunk.n_variables))
    levels[:, 0] = 1.0
    wild = _screen_subjects(
        residual_columns(chunk, axes, pilot) / pilot.noise_sd[chunk.variable, None],
        chunk.time.copy(),
        chunk.variable.copy(),
        np.arange(len(chunk.time)),
        chunk.offsets,
        np.ceil(_MAX_WILD_SHARE * counts) * (counts >= _MIN_READINGS),
        rounds,
        between != 0,
        _LEAST_CLASH * np.einsum("rjj->rj", np.linalg.inv(between)) ** -0.5,
        0 if twice else 1,
        (rules.level_dof, np.minimum(rules.level_dof, _MAX_STUDENT_DOF)),
        rules.wild_threshold,
        levels,
    )
    return *wild, *levels.swapaxes(0, 1)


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


@inner
def _settle_levels(
    columns: np.ndarray,
    time: np.ndarray,
    variable: np.ndarray,
    sources: tuple[np.ndarray, ...],
    level_dof: np.ndarray,
    levels: np.ndarray,
    tolerance: float,
) -> tuple[Filter, np.ndarray, np.ndarray]:
    """Update `levels` in place: by variable, the precision, residual dof and sum of squares.

    Returns the filter, `score_spread`, and the whitened columns times it. The last of those is the
    residual with the scores taken out.
    """
    loadings, ranges, owner = sources
    rank, precision, dof, squares = columns.shape[1] - 1, levels[0], levels[1], levels[2]
    scale = np.zeros(len(owner))
    for _ in range(60):
        for s in range(len(owner)):
            scale[s] = 1 / np.sqrt(precision[owner[s]])
        steps = run_filter(time, variable, scaled_columns(loadings, scale), ranges)
        white = whiten(columns, steps)
        spread = score_spread(np.dot(white.T, white))[0]
        white = np.dot(white, spread)
        for j in range(len(precision)):
            dof[j] = squares[j] = 0.0
        for i in range(len(time)):
            dof[variable[i]] += 1
            for k in range(rank):
                dof[variable[i]] -= white[i, k] ** 2
            squares[variable[i]] += white[i, rank] ** 2 / precision[variable[i]]
        change = 0.0
        for j in range(len(precision)):
            if np.isfinite(level_dof[j]):
                updated = (level_dof[j] + dof[j]) / (level_dof[j] + squares[j])
                change, precision[j] = max(change, abs(updated / precision[j] - 1)), updated
        if change < tolerance:
            break
    return steps, spread, white


@inner
def _is_borne_out(
    residual: np.ndarray, far: np.ndarray, variable: np.ndarray, i: int, displacement: float
) -> bool:
    """`far` is each reading's distance from the mean, in its variable's SD."""
    run, run_up = 1, 0.0
    for step in (-1, 1):
        k = i + step
        while 0 <= k < len(variable) and run < _EXCURSION_READINGS:
            if variable[k] == variable[i]:
                if step < 0 and run == 1:
                    run_up = max(far[k] * np.sign(far[i]), 0.0)
                if (residual[i] - residual[k]) / displacement > 0.5:
                    break
                run += 1
            k += step
    surge = k == len(variable) and abs(far[i]) < _SURGE + _RUN_UP * run_up
    return (run == _EXCURSION_READINGS or surge) and abs(far[i]) < _FARTHEST


@inner
def _wildest(
    columns: np.ndarray,
    time: np.ndarray,
    variable: np.ndarray,
    fitted: tuple[Filter, np.ndarray, np.ndarray],
    shared: np.ndarray,
    least: np.ndarray,
    precision: np.ndarray,
    prior_dof: np.ndarray,
    allowed: np.ndarray,
    threshold: float,
) -> np.ndarray:
    """Two rows: the studentised residual of each reading to set aside next, with 0 for the rest,
    and every reading's residual. `allowed` counts down."""
    steps, spread, white = fitted
    rank, solved, diagonal = len(spread) - 1, finish_solve(white, steps), inverse_diagonal(steps)
    # The scores' mean is minus the last column of `spread`. `along` is that mean in its root.
    along = np.zeros(rank)
    for k in range(rank - 1, -1, -1):
        value = -spread[k, rank]
        for later in range(k + 1, rank):
            value -= spread[k, later] * along[later]
        along[k] = value / spread[k, k]
    totals, parts = np.zeros((3, len(precision))), np.zeros((7, len(time)))
    count, distance, sd = totals[0], totals[1], totals[2]
    wildness, displacement, residual, standard = parts[0], parts[1], parts[2], parts[3]
    far, suspicion, studentised = parts[4], parts[5], parts[6]
    for i in range(len(time)):
        count[variable[i]] += 1
        residual[i] = columns[i, rank]
        for k in range(rank):
            diagonal[i] -= solved[i, k] ** 2
            residual[i] += columns[i, k] * spread[k, rank]
            distance[variable[i]] += white[i, rank] * white[i, k] * along[k]
            sd[variable[i]] += columns[i, k] ** 2
        distance[variable[i]] += white[i, rank] ** 2
        displacement[i] = solved[i, rank] / max(diagonal[i], 1e-12)
        standard[i] = solved[i, rank] / np.sqrt(max(diagonal[i], 1e-12))
    for j in range(len(sd)):
        sd[j] = np.sqrt(1 + sd[j] / max(count[j], 1.0))
    for i in range(len(time)):
        far[i] = columns[i, rank] / sd[variable[i]]

    for i in range(len(time)):
        j = variable[i]
        others = prior_dof[j] * precision[j] + max(distance[j] - standard[i] ** 2, 0.0)
        size = abs(standard[i]) * np.sqrt((prior_dof[j] + count[j] - 1) / others)
        if size <= threshold:
            continue
        # Of variables that share their noise, a wild one makes the others look wild too.
        blamed, limit = i, _LEAST_JUMP
        for k in range(max(i - len(count), 0), min(i + len(count), len(time))):
            if time[k] == time[i] and shared[j, variable[k]] and variable[k] != j:
                blamed = k if abs(standard[k]) > abs(standard[blamed]) else blamed
                limit = least[variable[blamed]]
        j, jump = variable[blamed], displacement[blamed]
        large = abs(jump) > limit * sd[j]
        if allowed[j] and large and not _is_borne_out(residual, far, variable, blamed, jump):
            suspicion[blamed] = abs(standard[blamed])
            studentised[blamed] = max(size, studentised[blamed])
    reach = _NEARBY * len(count)
    for i in range(len(time)):
        worst = suspicion[i] > 0 and allowed[variable[i]] > 0
        for k in range(max(i - reach, 0), min(i + reach + 1, len(time)) * worst):
            worst = worst and suspicion[k] <= suspicion[i]
        if worst:
            wildness[i] = studentised[i] * np.sign(standard[i])
            allowed[variable[i]] -= 1
    return parts[:2]


@compiled
def _screen_subjects(
    columns: np.ndarray,
    time: np.ndarray,
    variable: np.ndarray,
    place: np.ndarray,
    offsets: np.ndarray,
    allowed: np.ndarray,
    rounds: tuple[tuple[np.ndarray, ...], ...],
    shared: np.ndarray,
    least: np.ndarray,
    first_round: int,
    dofs: tuple[np.ndarray, np.ndarray],
    threshold: float,
    levels: np.ndarray,
) -> np.ndarray:
    """`Screened.wildness` and `displacement`. `levels` is filled in, and `allowed` and all that
    is by reading are used up."""
    wild, (level_dof, prior_dof) = np.zeros((2, len(time))), dofs
    n_rounds = len(rounds) + (level_dof.min() < np.inf)  # a last one only settles the levels
    for i in range(len(levels)):
        start, stop = offsets[i], offsets[i + 1]
        index = first_round if stop > start else n_rounds
        while index < n_rounds:
            own = columns[start:stop], time[start:stop], variable[start:stop]
            last = index == len(rounds)
            sources, tolerance = (rounds[-1], 1e-7) if last else (rounds[index], 1e-3)
            fitted = _settle_levels(*own, sources, level_dof, levels[i], tolerance)
            if last:
                break
            found = _wildest(
                *own, fitted, shared[index], least[index], levels[i, 0], prior_dof, allowed[i],
                threshold,
            )  # fmt: skip
            stop = start
            for k in range(start, start + found.shape[1]):
                if found[0, k - start]:
                    wild[0, place[k]], wild[1, place[k]] = found[0, k - start], found[1, k - start]
                    continue
                place[stop], time[stop], variable[stop] = place[k], time[k], variable[k]
                for c in range(columns.shape[1]):
                    columns[stop, c] = columns[k, c]
                stop += 1
            index += stop == start + found.shape[1]
    return wild
