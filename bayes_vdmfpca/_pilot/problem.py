"""From data and settings to everything that inference needs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import linalg

from .._base.parallel import on_threads
from .._base.settings import Settings
from .._data.clusters import cluster_codes, entry_times
from .._data.container import FunctionalData
from .._likelihood.censoring import complete
from .._likelihood.groups import Groups, group_subjects
from .._likelihood.influence import excess_distance
from .._likelihood.records import Series
from .._likelihood.screening import screen
from .._model.axes import Axes
from .._model.endings import find_endings, warn_of_rare_kinds
from .._model.limits import least_parameters, require_fittable
from .._model.pilot import Pilot
from .._model.priors import Prior
from .._model.random_walks import build_prior
from .._model.scaling import code_covariates, fit_scalings
from .._model.splines import spline_basis
from .._model.structure import FEW_VARIABLES, Structure, Variable
from . import frames
from .joint import MAX_READINGS, join_pilots, with_wild_readings
from .search import Options, PilotSearch, spread, subsample
from .sizes import choose_sizes, frugal, is_sparse, length_bases
from .stays import Stays, first_axes, with_endings

# Curves with no noise at all would drive its estimate, and the algebra's precision, to 0.
_ADDED_NOISE = 0.003  # of a variable's SD around its mean
_LEAST_START = -3.5  # of a log amplitude, from the first column's


@dataclass(frozen=True)
class Problem:
    structure: Structure
    prior: Prior
    groups: Groups
    precision: np.ndarray  # that of `groups`, before any subject's influence was limited
    start: np.ndarray  # the pilot's estimate, as coefficients
    noise_scores: np.ndarray  # (subject, variable): its log-likelihood's slope in the log noise
    noise_dof: np.ndarray  # by variable, behind those
    sizes: dict[str, float]  # of the steps so far, by their names in `_components/steps.py`
    prior_under: Callable[[Mapping[str, float]], Prior]  # the prior, under other `priors=`
    stays: Stays | None = None  # if the model has endings
    clusters: np.ndarray | None = None  # by subject, from 0


def prepare(data: FunctionalData, settings: Settings) -> Problem:
    least_parameters(data.variables, settings)
    fitted = fit_scalings(data, settings.transforms, settings.bounds)
    scalings = dict(zip(data.variables, fitted, strict=True))
    covariates = code_covariates(data.subjects, settings.covariates)
    series, endings = Series.of(data, scalings, covariates), find_endings(data, settings)
    axes, stays = first_axes(series.length), None
    clusters, entry = cluster_codes(data, settings.cluster), entry_times(data, settings.entry)
    if endings:
        warn_of_rare_kinds(endings)
        series, axes, stays = with_endings(series, endings, endings.codes(data), entry, clusters)
    lengths, many = series.length, series.n_variables > FEW_VARIABLES
    axes = frugal(axes) if many else axes
    short_range = settings.short_range and not (many and is_sparse(series))
    options = Options(
        short_range, settings.record_noise, settings.outliers, settings.covariance_varies
    )
    each = range(series.n_variables)
    added = _ADDED_NOISE * np.array([spread(series.only(j), axes) for j in each])
    noisy = replace(
        series, value=np.random.default_rng(0).normal(series.value, added[series.variable])
    )
    search = partial(_search, noisy, axes, options)
    searches = list(on_threads(search, each, "Pilot"))
    axes, ranks = choose_sizes(data.variables, searches, settings, many)
    require_fittable(series.n_variables, axes.position.size, 0)
    finished = list(on_threads(lambda j: searches[j].finish(axes, ranks[j]), each, "Pilot"))
    searches.clear()
    pilot = join_pilots(noisy, axes, [own for own, *_ in finished], options, series.rounding())
    del noisy, search  # in a large cohort, each copy of the readings counts
    n_censored = 0 if series.limit is None else np.count_nonzero(series.limit)
    series = complete(series, axes, pilot)[0]
    screened = screen(series, axes, pilot)
    pilot = replace(with_wild_readings(pilot, series, screened), added_noise=added)

    nodes, variables, factors = frames.length_nodes(lengths), [], []
    for j, (name, (own, widened, left)) in enumerate(zip(scalings, finished, strict=True)):
        loadings, n_fitted = widened.loadings_at(axes, nodes), len(own.owner)
        scores = pilot.score_root[pilot.owner == j]
        loadings[..., :n_fitted] = loadings[..., :n_fitted] @ np.linalg.cholesky(scores @ scores.T)
        frame, factor = frames.pivoted_factor(axes.position, loadings, n_fitted)
        # A variable's short-range terms hold its variance beyond the rank, if it needs them.
        remainder = frames.remainder_spectrum(axes.position, frame, left) * (
            own.process.ranges.size == 0
        )
        variables.append(Variable(name, scalings[name], frame, remainder))
        factors.append(factor)

    smooth, n_terms = axes.length, len(pilot.process.ranges)
    for_shapes, fine = length_bases(smooth, ranks, n_terms, len(lengths), settings)
    bases = (for_shapes, fine) if settings.covariance_varies else (spline_basis(1),) * 2
    pilot = _refined(pilot, fine.projection(smooth))
    structure = Structure(
        replace(axes, length=fine),
        *bases,
        tuple(variables),
        covariates,
        pilot,
        n_terms,
        endings,
    )
    require_fittable(structure.n_variables, structure.n_basis, structure.n_parameters)
    series, precision = series.keep(screened.kept), screened.capped_precision(pilot)
    n_wild, squares, dof = np.sum(~screened.kept), screened.squares, screened.dof
    del screened
    groups, limited = group_subjects(structure, series, precision), precision
    prior_under = partial(
        build_prior, structure, smooth.size, nodes, len(lengths), len(groups.length)
    )
    prior = prior_under(settings.priors)
    start = _pilot_parameters(structure, prior, nodes, factors)
    if structure.n_terms and settings.record_noise:
        excess = excess_distance(structure, groups, structure.unflatten(start))
        limited = precision / excess[:, None]
        del groups  # they are most of a large fit's memory
        groups = group_subjects(structure, series, limited)
    noise_scores, noise_dof = squares * limited - dof, dof.sum(axis=0)
    sizes = {
        "pilot": len(subsample(series, MAX_READINGS).length),
        "censored readings": n_censored,
        "wild readings": n_wild,
        "unstable records": np.sum(precision < 1 / pilot.level_variance),
        "limited subjects": np.sum((limited < precision).any(axis=1)),
        "censored stays": endings.n_censored if endings else 0,
        "late entry": np.count_nonzero(entry),
        "clusters": 0 if clusters is None else clusters.max() + 1,
    }
    start = prior.nearest(start)
    return Problem(
        structure,
        prior,
        groups,
        precision,
        start,
        noise_scores,
        noise_dof,
        sizes,
        prior_under,
        stays,
        clusters,
    )


def _search(series: Series, axes: Axes, options: Options, variable: int) -> PilotSearch:
    return PilotSearch(series.only(variable), axes, options)


def _refined(pilot: Pilot, projection: np.ndarray) -> Pilot:
    """The same pilot, in a finer basis along the length."""
    surface = pilot.mean_surface
    by_covariate = surface.reshape(*surface.shape[:2], -1, projection.shape[1]) @ projection.T
    surface = by_covariate.reshape(*surface.shape[:2], -1)
    return replace(pilot, mean_surface=surface, loadings=projection @ pilot.loadings)


def _pilot_parameters(
    structure: Structure, prior: Prior, nodes: np.ndarray, factors: Sequence[np.ndarray]
) -> np.ndarray:
    """Flat. Couplings and stationary terms are at their priors' centres."""
    flat = prior.parameters(prior.centre)
    start, pilot = structure.unflatten(flat), structure.pilot
    bases = structure.shape_length, structure.amplitude_length
    for_shapes, for_amplitudes = (
        linalg.solve(x.T @ x + weight * len(nodes) * np.diag(basis.roughness + 1e-3), x.T)
        for x, basis, weight in zip(
            structure.length_splines(nodes), bases, (1e-6, 1e-4), strict=True
        )
    )
    for j, (variable, factor) in enumerate(zip(structure.variables, factors, strict=True)):
        direction, log_amplitude = frames.as_directions(variable.frame, factor)
        # A spare column and the remainder must be able to take up the errors of this start.
        log_amplitude = np.maximum(log_amplitude, log_amplitude[:, :1] + _LEAST_START)
        start.direction[:, structure.columns(j)] = np.tensordot(direction, for_shapes, (0, 1))
        start.log_amplitude[structure.columns(j)] = (for_amplitudes @ log_amplitude).T
        if variable.remainder.any():
            start.log_amplitude[structure.rank + j] = for_amplitudes @ (log_amplitude[:, -1] - 0.4)
    start.mean_surface[:], start.mean_trend[:] = pilot.mean_surface, pilot.mean_trend
    start.log_noise[:] = np.log(pilot.noise_sd)
    return flat
