"""The axes of a cohort, and a first future for each of its censored stays."""

from dataclasses import dataclass, replace

import numpy as np

from .._likelihood.futures import draw_futures
from .._likelihood.hazard_draws import HazardPosterior
from .._likelihood.records import Series
from .._model.axes import Axes
from .._model.endings import BEYOND, CENSORED, Endings
from .._model.hazards import Exposure
from .._model.span import coarse_span
from .._model.splines import spline_basis
from .search import LENGTH_SIZES, POSITION_SIZES

_N_TIME_SPLINES, _N_END_SPLINES = 14, 8


@dataclass(frozen=True)
class Stays:
    window: np.ndarray  # by subject
    censored: np.ndarray  # their positions
    hazards: HazardPosterior


def first_axes(lengths: np.ndarray, endings: Endings | None = None) -> Axes:
    """The smallest, for finished stays of these `lengths`."""
    shortest, typical, longest = coarse_span(lengths)
    if endings and endings.n_censored:
        longest = BEYOND * endings.follow_up
    varied = longest > 1.001 * shortest
    axes = Axes(
        spline_basis(POSITION_SIZES[0]),
        spline_basis(LENGTH_SIZES[0] if varied else 1),
        spline_basis(_N_TIME_SPLINES if varied else 4),
        shortest,
        typical,
        longest,
    )
    if endings is None:
        return axes
    return replace(axes, end=spline_basis(_N_END_SPLINES), ending_shares=endings.shares)


def with_endings(
    series: Series,
    endings: Endings,
    ending: np.ndarray,
    entry: np.ndarray | float = 0.0,
    clusters: np.ndarray | None = None,
) -> tuple[Series, Axes, Stays]:
    """The futures are drawn from the hazards alone."""
    window, censored = series.length, np.flatnonzero(ending == CENSORED)
    axes = first_axes(np.delete(window, censored), endings)
    exposure = Exposure.of(window, ending, axes.n_endings, series.covariates[:, 1:], entry)
    hazards = HazardPosterior(exposure, clusters)
    series = series.with_ending_columns(axes, ending)
    if len(censored):
        uniforms = np.random.default_rng(0).random((len(censored), 1))
        futures = draw_futures(hazards.mode, series.take(censored), uniforms)
        series = series.with_futures(axes, censored, futures.length[:, 0], futures.ending[:, 0])
    return series, axes, Stays(window, censored, hazards)
