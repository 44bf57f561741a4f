"""The pilot fit: it chooses one variable's rank, basis sizes, short-range term and noise levels."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._likelihood.censoring import complete
from .._likelihood.records import Series
from .._likelihood.screening import WILD_THRESHOLD, estimate_level_dof, screen
from .._model.axes import Axes
from .._model.pilot import Pilot, Screening
from .._model.splines import spline_basis
from .factor_em import FactorModel, ShortRange
from .short_range_fit import fit_short_range, is_smooth_detail
from .smooth_detail import fit_detail

POSITION_SIZES = (8, 12, 16, 20, 26, 32)
FRUGAL_SIZES = (4, 6)  # that come before those, where variables are many
LENGTH_SIZES = (5, 8, 12)
MAX_RANK = 12
_MAX_SUBJECTS, _MIN_SUBJECTS, _MAX_READINGS = 1000, 200, 50_000
_LARGE_GAIN = 10  # times the least one: such a column is still moving after its first steps
_MANY_SUBJECTS = 300  # fewer cannot inform the largest basis along T
_COMPLETIONS = 20  # of censored readings, at most, with the model fitted anew after each
_SETTLED_DEPTH = 0.002  # in SDs: a change in how far they lie beyond their limits, on average
_CLEAR_GAIN = 0.3  # in log-likelihood a reading, of smooth detail over a short-range term
_HELD_SHARE = 0.9  # of the variance of curves that no rank holds
_LEADING, _LEAST_SHARE = 3, 0.05  # columns, and a later one's share of their variance
_NO_SHARE = 1e-5  # such a column gains only by the further steps that come with it
_SPARE_STEPS = 6  # a search gives up when this many of its last gains would not catch its rival


@dataclass(frozen=True)
class Options:
    short_range: bool = True
    record_noise: bool = True
    outliers: bool = True
    covariance_varies: bool = True

    def screening(self, level_dof: np.ndarray) -> Screening:
        threshold = WILD_THRESHOLD if self.outliers else np.inf
        return replace(
            Screening.none(len(level_dof)), level_dof=level_dof, wild_threshold=threshold
        )


class PilotSearch:
    """Grows a factor model from the smallest size for as long as its evidence bound rises."""

    def __init__(self, series: Series, axes: Axes, options: Options) -> None:
        self._series, self._options = subsample(series, _MAX_READINGS), options
        self._charted, self._level_dof = self._series, np.inf
        self._gap = self._series.median_gap()
        self.model = FactorModel(self._series, axes, options.covariance_varies)
        self.model.iterate(1)
        self.model.add_column()
        self.model.iterate(3)
        self._reweigh(levels=False)
        self._search()
        # Unstable records and wild readings may have drawn columns to themselves.
        self._reweigh(levels=options.record_noise)
        self.model = _prune(self.model)

    def finish(self, axes: Axes, rank: int) -> tuple[Pilot, Pilot, np.ndarray]:
        """The pilot on the bases that all variables share, a copy with `rank` columns, and the
        variances of the smooth detail that it leaves, in units of the noise."""
        self.model.resize(axes)
        self.model.keep_columns(min(rank, self.model.rank))
        self.model.iterate(2)
        self._reweigh(levels=self._options.record_noise)
        if self.model.short_range.share > 0:
            # A reach that is fitted without the spare column grows to stand in for it.
            if self.model.rank < rank:
                self.model = _with_shorter_reach(self.model, self._gap)
            fit_short_range(self.model, self._gap)
        pilot, left = self._judge(), np.zeros(axes.position.size)
        if self.is_smooth:
            detail = fit_detail(self.model, axes.position)
            left = detail.variances / detail.noise
        while self.model.rank < rank:
            self.model.add_column()
        return pilot, self.model.pilot(), left

    def _judge(self) -> Pilot:
        screening = self._options.screening(np.array([self._level_dof]))
        return replace(self.model.pilot(), screening=screening)

    def _reweigh(self, levels: bool) -> None:
        """Judge levels and wild readings anew."""
        self._complete()
        model, pilot = self.model, self._judge()
        screened = screen(self._series, model.axes, pilot)
        if levels:
            self._level_dof, factor = estimate_level_dof(screened, 0)
            if np.isfinite(self._level_dof) or np.isfinite(pilot.screening.level_dof[0]):
                model.noise *= factor**2
                screened = screen(self._series, model.axes, self._judge())
        model.series, model.precision = self._series.keep(screened.kept), screened.precision[:, 0]
        model.reload()
        model.iterate(2)

    def _complete(self) -> None:
        """Draw the censored readings anew, if there are any."""
        model, charted = self.model, self._charted
        if charted.limit is None or not charted.limit.any():
            return
        kept = np.isin(charted.row, model.series.row)
        for _ in range(_COMPLETIONS):
            before = self._series.value
            self._series = complete(charted, model.axes, self._judge(), model.precision[:, None])[0]
            model.series = self._series.keep(kept)
            model.reload()
            model.iterate(1)
            deeper = charted.limit @ (self._series.value - before) / np.count_nonzero(charted.limit)
            if abs(deeper) < _SETTLED_DEPTH:
                break

    def _search(self) -> None:
        wanted = self._options.short_range and self._gap < self.model.axes.longest / 4
        if wanted:
            fit_short_range(self.model, self._gap)
        finest = spline_basis(POSITION_SIZES[-1])
        self.is_smooth = fit_detail(self.model, finest).gain > _CLEAR_GAIN
        if self.is_smooth:
            self.model.short_range = ShortRange()
            self.model.reload()
        for _ in range(2):  # without a short-range term, levels would stand in for missing columns
            self._reweigh(levels=self._options.record_noise and self.model.short_range.share > 0)
        self.model = self._climb(self.model, -np.inf)
        if self.is_smooth and self.model.rank == MAX_RANK:
            _leave_to_remainder(self.model)
        if self.model.short_range.share > 0:
            # The bound flatters a short-range term, which soaks up the errors of the loadings.
            margin = 6 + 0.002 * len(self.model.series.time) + 0.15 * self.model.loading_cost
            rival = -np.inf if is_smooth_detail(self.model) else self.model.bound - margin
            plain = copy(self.model)
            plain.short_range = ShortRange()
            plain.keep_columns(max(plain.rank // 2, 1))
            plain.reload()
            plain = self._climb(plain, rival)
            if plain.bound > rival:
                self.model = plain

    def _climb(self, model: FactorModel, rival: float) -> FactorModel:
        """Add columns, then try each larger basis, until nothing gains."""
        model.settle(_worthwhile(model))
        model, gain = _grow(model, rival)
        open_axes = ["position", "length"] if model.axes.length.size > 1 else ["position"]
        while open_axes and model.rank < MAX_RANK and model.bound + _SPARE_STEPS * gain > rival:
            if model.short_range.share > 0:
                fit_short_range(model, self._gap)
                model = _grow(model, rival)[0]
            start = model.bound
            for axis in list(open_axes):
                sizes = FRUGAL_SIZES + POSITION_SIZES if axis == "position" else LENGTH_SIZES
                larger = [size for size in sizes if size > getattr(model.axes, axis).size]
                if axis == "length" and len(model.series.length) < _MANY_SUBJECTS:
                    larger = [size for size in larger if size < LENGTH_SIZES[-1]]
                trial = copy(model)
                if larger:
                    change: dict[str, Any] = {axis: spline_basis(larger[0])}
                    trial.resize(replace(model.axes, **change))
                    trial.iterate(2)
                    if axis == "position":
                        trial = _grow(trial, rival)[0]
                    model.iterate(2)  # so that further steps alone do not pass for a gain
                if trial.bound - model.bound > _worthwhile(model):
                    model = trial
                    open_axes = sorted(
                        {*open_axes, "length"} if model.axes.length.size > 1 else open_axes
                    )[::-1]
                else:
                    open_axes.remove(axis)
            gain = model.bound - start
        return self._trade_reach(model)

    def _trade_reach(self, model: FactorModel) -> FactorModel:
        """A long reach can hide a column, which gains only once the reach is fitted again."""
        while model.short_range.share > 0 and model.rank < _rank_limit(model):
            trial = _with_shorter_reach(model, self._gap)
            fit_short_range(trial, self._gap)
            if trial.bound - model.bound < _worthwhile(model) or _ends_weakly(trial):
                break
            model = trial
        return model


def _with_shorter_reach(model: FactorModel, gap: float) -> FactorModel:
    """A copy with half the reach, and one more column."""
    trial = copy(model)
    trial.short_range = model.short_range._replace(reach=max(model.short_range.reach / 2, gap))
    trial.reload()
    trial.add_column()
    trial.iterate(3)
    return trial


def _leave_to_remainder(model: FactorModel) -> None:
    """Where detail beyond the largest rank outweighs the noise, the remainder must carry it. It can
    then carry the weaker columns too, at a small part of their cost."""
    detail = fit_detail(model, model.axes.position)
    if detail.variances.sum() > detail.noise:
        model.keep_columns(int(np.searchsorted(model.shares.cumsum(), _HELD_SHARE)) + 1)
        model.resize(
            replace(model.axes, length=spline_basis(min(model.axes.length.size, LENGTH_SIZES[0])))
        )
        model.iterate(3)


def _worthwhile(model: FactorModel) -> float:
    """The least gain in evidence that pays for a larger model: about 1% of the curves' error."""
    return 2.0 + 0.005 * model.score_dof


def _ends_weakly(model: FactorModel) -> bool:
    """Beside a short-range term, a late and weak column stands in for a second time scale. The
    sampled model has one, so that column would be idle there, and chase single subjects."""
    late = model.short_range.share > 0 and model.rank > _LEADING
    return model.shares[-1] < (_LEAST_SHARE if late else _NO_SHARE)


def _rank_limit(model: FactorModel) -> int:
    # On too small a basis, further columns would only stand in for the missing splines.
    size, n_records = model.axes.position.size, int(np.count_nonzero(model.series.counts))
    return min(MAX_RANK, max(size * 2 // 5, min(size // 2, 3)), n_records // 3)


def _grow(model: FactorModel, rival: float) -> tuple[FactorModel, float]:
    """Add columns while they gain. Also return the last gain."""
    gain = 0.0
    while model.rank < _rank_limit(model):
        trial = copy(model)
        trial.add_column()
        trial.iterate(3)
        if trial.bound - model.bound < _worthwhile(model) or _ends_weakly(trial):
            break
        if trial.bound - model.bound > _LARGE_GAIN * _worthwhile(model):
            trial.settle(_worthwhile(trial), max_rounds=3)
        model, gain = trial, trial.bound - model.bound
        if model.bound + _SPARE_STEPS * gain < rival:
            break
    return model, gain


def _prune(model: FactorModel) -> FactorModel:
    """Drop columns that have become idle."""
    while model.rank > 1:
        trial = copy(model)
        trial.keep_columns(model.rank - 1)
        trial.iterate(2)
        if model.bound - trial.bound > _worthwhile(model):
            break
        model = trial
    return model


def spread(series: Series, axes: Axes) -> float:
    """One variable's SD around a first mean."""
    model = FactorModel(subsample(series, 0), axes, varies=False)
    model.iterate(1)
    return float(np.sqrt(model.noise))


def subsample(series: Series, most_readings: int) -> Series:
    """Subjects spread evenly over the ranks of their lengths."""
    seen = np.flatnonzero(series.counts)
    affordable = max(int(most_readings / series.counts[seen].mean()), _MIN_SUBJECTS)
    size = min(len(seen), _MAX_SUBJECTS, affordable)
    by_length = seen[np.argsort(series.length[seen], kind="stable")]
    return series.take(by_length[np.linspace(0, len(seen) - 1, size).round().astype(int)])
