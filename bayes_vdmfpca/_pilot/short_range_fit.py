"""Estimating the pilot's short-range term, and judging whether it is more than smooth detail."""

from functools import lru_cache

import numpy as np
from scipy import optimize

from .._likelihood.records import Series
from .._likelihood.screening import residual_columns
from .._model.shapes import taper
from .._model.splines import SplineBasis, spline_basis
from .factor_em import FactorModel, ShortRange

_MAX_SHARE = 0.98  # some white noise always remains
_MIN_SHARE = 0.02
_SMOOTH_SPLINES = 12
# In log-likelihood, over smooth detail. The smooth part was fitted to suit the short-range term,
# which flatters it by an amount that grows with the readings.
_LEAST_GAIN, _LEAST_GAIN_A_READING = 8.0, 0.005
_SEARCH = {"eps": 1e-5, "ftol": 1e-5, "maxfun": 48}


def fit_short_range(model: FactorModel, gap: float) -> None:
    """Maximise the likelihood over share and reach, with the smooth part held.

    The reach is no shorter than `gap`, the usual one between readings.
    """
    series = model.series
    columns = residual_columns(series, model.axes, model.pilot())
    longest = np.log(max(model.axes.typical / gap, 2.0))

    def unpack(point: np.ndarray) -> ShortRange:
        return ShortRange(float(-np.expm1(-point[0])), float(gap * np.exp(point[1])))

    @lru_cache(maxsize=3)
    def reduced(term: ShortRange) -> tuple[np.ndarray, np.ndarray]:
        return series.grams(columns, term.process, model.precision[:, None])

    def loss(point: np.ndarray) -> float:
        noise = model.noise * np.exp(point[2])
        return mean_deviance(*reduced(unpack(point)), noise, len(series.time))

    share, reach = model.short_range if model.short_range.share else (0.4, 2 * gap)
    best = optimize.minimize(
        loss,
        [-np.log1p(-share), np.log(reach / gap), 0.0],
        method="L-BFGS-B",
        bounds=[(0.0, -np.log1p(-_MAX_SHARE)), (0.0, longest), (-3.0, 3.0)],
        options=_SEARCH,
    )
    found = unpack(best.x)
    model.short_range = found if found.share > _MIN_SHARE else ShortRange()
    model.noise *= float(np.exp(best.x[2]))
    model.reload()
    model.iterate(2)


def is_smooth_detail(model: FactorModel) -> bool:
    """Whether a smooth random curve for each record fits about as well as the short-range term.

    In a small cohort a term of long reach can stand in for components that are too weak to earn
    a column. The model's remainder is the place for those.
    """
    if model.short_range.reach < model.axes.typical / 2:
        return False
    basis, count = spline_basis(_SMOOTH_SPLINES), len(model.series.time)
    current, grams, determinants = beside_splines(model, model.series, model.precision, basis)
    spectrum = np.sqrt(model.noise) * taper(basis.roughness, 1.0)

    def loss(point: np.ndarray) -> float:
        sd = np.append(np.exp(point[1]) * spectrum, np.ones(len(grams[0]) - basis.size))
        return mean_deviance(
            grams * np.outer(sd, sd), determinants, model.noise * np.exp(point[0]), count
        )

    bounds = [(-6.0, 1.0), (-6.0, 2.0)]
    best = optimize.minimize(loss, [-0.5, -1.0], method="L-BFGS-B", bounds=bounds, options=_SEARCH)
    return bool((best.fun - current) / 2 < _LEAST_GAIN / count + _LEAST_GAIN_A_READING)


def beside_splines(
    model: FactorModel, series: Series, precision: np.ndarray, basis: SplineBasis
) -> tuple[float, np.ndarray, np.ndarray]:
    """The model's `mean_deviance` on these records. Then their Gram matrices and log determinants
    with the splines, which come first, in place of its short-range term."""
    columns, precision = residual_columns(series, model.axes, model.pilot()), precision[:, None]
    own = series.grams(columns, model.short_range.process, precision)
    splines = basis(series.time / series.length[series.subject])
    smooth = series.grams(np.hstack([splines, columns]), ShortRange().process, precision)
    return mean_deviance(*own, model.noise, len(series.time)), *smooth


def mean_deviance(
    grams: np.ndarray, log_determinants: np.ndarray, noise: float, n_readings: int
) -> float:
    """Per reading, from each record's Gram matrix of random effects and, last, the residual."""
    pivots = np.einsum("ikk->ik", np.linalg.cholesky(grams / noise + np.eye(grams.shape[1])))
    deviance = 2 * np.log(pivots[:, :-1]).sum() + np.sum(pivots[:, -1] ** 2)
    return float((deviance + log_determinants.sum()) / n_readings + np.log(noise))
