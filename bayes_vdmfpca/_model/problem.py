"""From data and settings to everything that inference needs."""

import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from .._data.container import FunctionalData
from .._errors import ModelWarning
from .._settings import Settings
from . import frames
from .factor_em import FactorModel
from .likelihood import Groups, group_subjects
from .pilot import LENGTH_SIZES, MAX_RANK, POSITION_SIZES, Options, PilotSearch
from .priors import Prior, build_prior, nearest_coefficients
from .records import Series
from .scaling import Covariate, Scaling, code_covariates, covariate_design, fit_scalings
from .screening import screen
from .splines import spline_basis
from .structure import Axes, Parameters, Structure, Variable

_N_TIME_SPLINES = 14
_RICH_RANK = 8
_AMPLE_BASIS = 16


@dataclass(frozen=True)
class Problem:
    structure: Structure
    prior: Prior
    groups: Groups
    start: np.ndarray  # the pilot's estimate, as coefficients


def as_series(
    data: FunctionalData, name: str, scaling: Scaling, covariates: Sequence[Covariate]
) -> Series:
    """One variable on the model's scale. If `data` lacks it, every record is empty."""
    readings = data._readings
    chosen = readings.variable == (data.variables.index(name) if name in data.variables else -1)
    scaling.check(name, readings.value[chosen])
    return Series(
        readings.time[chosen],
        scaling.to_model(readings.value[chosen]),
        np.searchsorted(readings.subject[chosen], np.arange(readings.n_subjects + 1)),
        readings.domain_length,
        covariate_design(covariates, data.subjects),
    )


def prepare(data: FunctionalData, settings: Settings, n_threads: int = 1) -> Problem:
    scalings = fit_scalings(data, settings.transforms)
    covariates = code_covariates(data.subjects, settings.covariates)
    series = [
        as_series(data, *pair, covariates) for pair in zip(data.variables, scalings, strict=True)
    ]
    lengths = data.domain_length
    varied = lengths.max() > 1.001 * lengths.min()
    axes = Axes(
        spline_basis(POSITION_SIZES[0]),
        spline_basis(LENGTH_SIZES[0] if varied else 1),
        spline_basis(_N_TIME_SPLINES if varied else 4),
        *(float(value) for value in np.quantile(lengths, [0.0, 0.5, 1.0])),
    )
    options = Options(
        settings.short_range, settings.record_noise, settings.outliers, settings.covariance_varies
    )
    with ThreadPoolExecutor(n_threads) as pool:
        searches = list(pool.map(lambda one: PilotSearch(one, axes, options), series))
        axes, ranks = _choose_sizes(data.variables, searches, settings)
        finished = list(pool.map(lambda search, rank: search.finish(axes, rank), searches, ranks))

    nodes = frames.length_nodes(lengths)
    variables, factors = [], []
    for name, scaling, (pilot, widened) in zip(data.variables, scalings, finished, strict=True):
        frame, factor = frames.pivoted_factor(widened, axes, nodes, len(pilot.loadings))
        remainder = frames.remainder_spectrum(axes.position, frame)
        variables.append(Variable(name, scaling, pilot, frame, remainder))
        factors.append(factor)
    field_basis = axes.length if settings.covariance_varies else spline_basis(1)
    structure = Structure(axes, field_basis, tuple(variables), covariates)

    screened = [screen(one, axes, v.pilot) for one, v in zip(series, variables, strict=True)]
    kept = [one.keep(verdict.kept) for one, verdict in zip(series, screened, strict=True)]
    groups = group_subjects(structure, kept, [verdict.precision for verdict in screened])
    prior = build_prior(structure, settings.priors)
    start = nearest_coefficients(structure, prior, _pilot_parameters(structure, nodes, factors))
    return Problem(structure, prior, groups, start)


def _choose_sizes(
    names: Sequence[str], searches: Sequence[PilotSearch], settings: Settings
) -> tuple[Axes, list[int]]:
    """The user's sizes where given, otherwise the largest that any variable's pilot needed."""
    axes = searches[0].model.axes
    needed_basis = max(search.model.axes.position.size for search in searches)
    needed_length = max(search.model.axes.length.size for search in searches)
    given = [settings.rank_of(name) for name in names]
    ample = max(_ample_basis(search.model) for search in searches)
    n_basis = settings.n_basis or max(ample, max(rank or 0 for rank in given) + 2)
    # Clean data resolve many components, and with them finer changes along T.
    rich = max(search.model.rank for search in searches) >= _RICH_RANK
    ample_length = max(needed_length, LENGTH_SIZES[1]) if rich else needed_length
    n_length = (settings.n_length_basis or ample_length) if needed_length > 1 else 1
    if n_basis < needed_basis:
        _too_small(f"n_basis={n_basis}", f"{needed_basis} splines along the window")
    if n_length < needed_length and needed_length > LENGTH_SIZES[0]:
        _too_small(f"n_length_basis={n_length}", f"{needed_length} splines along T")
    ranks = []
    for name, search, rank in zip(names, searches, given, strict=True):
        needed = search.model.rank
        # A spare column lets the posterior doubt the pilot. In clean data it would find several
        # small errors to patch, each a mode of its own, so there the remainder does that alone.
        ranks.append(rank or min(needed + (needed < _RICH_RANK), n_basis - 1))
        if ranks[-1] < needed:
            _too_small(f"rank={ranks[-1]} for {name!r}", f"{needed} components")
        elif rank is None and needed == MAX_RANK:
            _too_small(f"The largest default rank, for {name!r},", "a larger rank= and n_basis=")
    return replace(axes, position=spline_basis(n_basis), length=spline_basis(n_length)), ranks


def _ample_basis(model: FactorModel) -> int:
    """Room for detail that is too faint for the pilot to detect, and that bands must still hold.

    A short-range term carries such detail itself, and a large basis means that little is faint.
    """
    size = model.axes.position.size
    if model.short_range.share > 0 or size > _AMPLE_BASIS:
        return size
    larger = next((larger for larger in POSITION_SIZES if larger > size), size)
    return (
        max(larger, _AMPLE_BASIS) if np.median(model.series.counts) >= 2 * _AMPLE_BASIS else larger
    )


def _too_small(setting: str, needed: str) -> None:
    warnings.warn(
        f"{setting} is too small: the data support {needed}. What the model cannot represent "
        "goes to its remainder and noise, so curves will be less exact. Raise the setting.",
        ModelWarning,
        stacklevel=6,
    )


def _pilot_parameters(
    structure: Structure, nodes: np.ndarray, factors: Sequence[np.ndarray]
) -> Parameters:
    start = structure.unflatten(np.zeros(structure.n_parameters))
    splines = structure.at_length(nodes)
    penalty = 1e-6 * np.diag(structure.covariance_length.roughness + 1) * len(nodes)
    smoother = np.linalg.solve(splines.T @ splines + penalty, splines.T)
    for j, (variable, factor) in enumerate(zip(structure.variables, factors, strict=True)):
        direction, log_amplitude = frames.as_directions(variable.frame, factor)
        start.direction[:, structure.columns(j)] = np.tensordot(direction, smoother, (0, 1))
        start.log_amplitude[structure.columns(j)] = (smoother @ log_amplitude).T
        start.log_amplitude[structure.rank + j] = smoother @ (log_amplitude[:, -1] - 0.4)
        start.mean_surface[j] = variable.pilot.mean_surface
        start.mean_trend[j] = variable.pilot.mean_trend
        start.log_noise[j] = np.log(variable.pilot.noise_sd)
    return start
