"""From each variable's own pilot to one for all variables."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._likelihood.censoring import complete
from .._likelihood.records import Series
from .._likelihood.screening import Screened, estimate_level_dof, residual_columns, screen
from .._model.axes import Axes
from .._model.pilot import Pilot, Screening
from .._model.stationary import Stationary
from .search import Options, subsample
from .stationary_fit import Estimate, Evidence

MAX_READINGS = 60_000
_LEAST_SHARE = 0.05  # that a term starts with, in a variable that had none of its own
_RANGE_SPLIT = np.array([0.25, 1.5])  # where two terms start, as multiples of one term's range


def join_pilots(
    series: Series, axes: Axes, pilots: Sequence[Pilot], options: Options, rounding: np.ndarray
) -> Pilot:
    """Fit the covariances between variables, judge the readings by them, and fit again."""
    pilot = replace(_side_by_side(pilots, options), rounding=rounding)
    series = subsample(series, MAX_READINGS)
    gap = series.median_gap()
    limits = gap, max(axes.typical, 2 * gap)
    apart = pilot

    def evidence(pilot: Pilot) -> Evidence:
        drawn = complete(series, axes, pilot)[0]
        screened, columns = screen(drawn, axes, pilot), residual_columns(drawn, axes, apart)
        level = (screened.capped_precision(pilot) * pilot.level_variance) ** -0.5
        least = pilot.rounding * np.sqrt(pilot.level_variance)
        return Evidence(drawn.keep(screened.kept), columns[screened.kept], level, limits, least)

    first = evidence(pilot)
    best = first.maximise(_first_guess(pilot, limits))
    if len(best.ranges):  # real records vary at many time scales, and one term cannot follow that
        split = np.concatenate([best.roots[[0, 0]] / np.sqrt(2), best.roots[1:]])
        # The ranks were chosen beside one term. A much longer one would take the columns' place.
        limits = gap, min(limits[1], best.ranges[0] * _RANGE_SPLIT[1])
        ranges = np.clip(best.ranges * _RANGE_SPLIT, *limits)
        best = replace(first, range_limits=limits).maximise(
            Estimate(best.score_root, split, ranges)
        )
    pilot = _with_levels(pilot, best, first.series, axes, options)
    second = evidence(pilot)
    best = second.maximise(replace(best, log_likelihood=-np.inf))
    pilot = _with_levels(pilot, best, second.series, axes, options)
    if not len(best.ranges):
        return pilot
    return replace(pilot, noise_doubt=second.noise_doubt(best) / pilot.level_variance)


def with_wild_readings(pilot: Pilot, series: Series, screened: Screened) -> Pilot:
    """Note how often wild readings come and how far out, for predictions of new readings."""

    def total(values: np.ndarray | None) -> np.ndarray:
        return series.by_record(values).sum(axis=0)

    n_wild, level = total(~screened.kept), screened.precision[series.subject, series.variable]
    size, jump = (
        np.sqrt(np.where(n_wild > 0, total(squares), 1.0) / np.maximum(n_wild, 1))
        for squares in (screened.wildness**2, ~screened.kept * screened.displacement**2 * level)
    )
    rate = n_wild / total(None)
    rules = replace(pilot.screening, wild_rate=rate, wild_size=size, wild_unit=jump / size)
    return replace(pilot, screening=rules)


def _side_by_side(pilots: Sequence[Pilot], options: Options) -> Pilot:
    def stacked(name: str) -> np.ndarray:
        return np.concatenate([getattr(pilot, name) for pilot in pilots])

    shares = np.array([pilot.process.variances[:-1].sum() for pilot in pilots])
    ranges = np.array([pilot.process.ranges.sum() for pilot in pilots])
    owner = np.repeat(np.arange(len(pilots)), [len(pilot.owner) for pilot in pilots])
    return Pilot(
        stacked("mean_surface"),
        stacked("mean_trend"),
        stacked("loadings"),
        owner,
        stacked("growth"),
        np.eye(len(owner)),
        stacked("noise_sd"),
        Stationary.independent(shares, ranges),
        np.ones(len(pilots)),
        options.screening(np.concatenate([pilot.screening.level_dof for pilot in pilots])),
    )


def _first_guess(pilot: Pilot, limits: tuple[float, float]) -> Estimate:
    """Unrelated variables, with one short-range term for all if any has one."""
    process, sd = pilot.process, np.diag(pilot.noise_sd)
    if not len(process.ranges):
        return Estimate(pilot.score_root, sd[None], process.ranges)
    shares = np.maximum(process.variances[:-1].sum(axis=0), _LEAST_SHARE)
    typical = np.exp(np.average(np.log(process.ranges), weights=process.variances[:-1].sum(axis=1)))
    roots = np.array([sd * np.sqrt(shares), sd * np.sqrt(1 - shares)])
    return Estimate(pilot.score_root, roots, np.clip([typical], *limits))


def _with_levels(
    pilot: Pilot, found: Estimate, kept: Series, axes: Axes, options: Options
) -> Pilot:
    """`found` describes the average record. The typical one is quieter if levels differ."""
    p, order = kept.n_variables, np.argsort(found.ranges)
    level_dof, typical = np.full(p, np.inf), np.ones(p)

    def current(screening: Screening) -> Pilot:
        roots = found.roots[np.append(order, -1).astype(int)] * typical
        sd = np.sqrt(np.sum(roots**2, axis=(0, 2)))
        return replace(
            pilot,
            score_root=found.score_root,
            noise_sd=sd,
            process=Stationary(roots / sd[:, None], found.ranges[order]),
            level_variance=typical**-2,
            screening=screening,
        )

    for _ in range(2 * options.record_noise):
        screened = screen(kept, axes, current(replace(Screening.none(p), level_dof=level_dof)))
        level_dof, factor = np.transpose([estimate_level_dof(screened, j) for j in range(p)])
        level_dof = level_dof.copy()
        typical = np.where(np.isfinite(level_dof), np.minimum(typical * factor, 1.0), 1.0)
        if np.isinf(level_dof).all():
            break
    return current(options.screening(level_dof))
