"""The ranks and basis sizes of the model that is sampled."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base.errors import ModelWarning
from .._base.settings import Settings
from .._likelihood.records import Series
from .._model.axes import Axes
from .._model.splines import SplineBasis, spline_basis
from .._model.structure import FEW_VARIABLES
from .factor_em import FactorModel
from .search import FRUGAL_SIZES, LENGTH_SIZES, MAX_RANK, POSITION_SIZES, PilotSearch

_RICH_RANK = 8
_AMPLE_BASIS = 16
_FRUGAL_TIME_SPLINES = 8
_FEW_COUPLINGS = 1500  # spline coefficients, which any cohort may have
_LEAST_INTERVALS = 9  # between knots along the length, for means and amplitudes


def frugal(axes: Axes) -> Axes:
    """Where the search starts if variables are many. Each spline of one variable is then paid for
    in its covariances with all the others, so none is granted that the readings do not ask for."""
    time = spline_basis(min(axes.time.size, _FRUGAL_TIME_SPLINES))
    return replace(axes, position=spline_basis(FRUGAL_SIZES[0]), time=time)


def is_sparse(series: Series) -> bool:
    """Then a short-range term is hard to tell from a subject's level and drift. Among many
    variables, its covariances and theirs would trade off along too many ridges to sample."""
    counts = series.by_record()
    return bool(counts[counts > 0].mean() < 2 * FRUGAL_SIZES[0])


def length_bases(
    smooth: SplineBasis, ranks: Sequence[int], n_terms: int, n_subjects: int, settings: Settings
) -> tuple[SplineBasis, SplineBasis]:
    """For directions and couplings, and for means and amplitudes.

    The latter may change along T more sharply than a pilot can detect. Their splines divide the
    intervals of the pilot's, and so hold them. But where the entries between many variables would
    far outnumber the subjects, nothing is divided, and the former keep their smoothest shapes only.
    """
    if settings.n_length_basis or smooth.size == 1:
        return smooth, smooth
    p = len(ranks)
    between = (sum(ranks) ** 2 - sum(rank**2 for rank in ranks) + n_terms * p * (p - 1)) // 2
    if p > FEW_VARIABLES and (size := max(_FEW_COUPLINGS, n_subjects) // between) < LENGTH_SIZES[0]:
        return spline_basis(max(size, 2)) if smooth.size == LENGTH_SIZES[0] else smooth, smooth
    n_intervals = smooth.size - 3
    return smooth, spline_basis(3 + n_intervals * -(-_LEAST_INTERVALS // n_intervals))


def choose_sizes(
    names: Sequence[str], searches: Sequence[PilotSearch], settings: Settings, many: bool
) -> tuple[Axes, list[int]]:
    """The user's sizes where given, otherwise the largest that any variable's pilot needed."""
    axes = searches[0].model.axes
    needed_basis = max(search.model.axes.position.size for search in searches)
    needed_length = max(search.model.axes.length.size for search in searches)
    given = [settings.rank_of(name) for name in names]
    ample = needed_basis if many else max(_ample_basis(search.model) for search in searches)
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
        # Short-range terms do it too, and would leave a spare column to chase single subjects.
        spare = needed < _RICH_RANK and (
            needed == 1 or not (search.model.short_range.share or many)
        )
        ranks.append(rank or min(needed + spare, n_basis - 1))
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
