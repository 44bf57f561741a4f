"""What a variable's columns leave of curves that are smooth, and have little noise."""

from typing import NamedTuple

import numpy as np

from .._likelihood.screening import residual_columns
from .._model.splines import SplineBasis
from .factor_em import FactorModel, ShortRange
from .short_range_fit import mean_deviance

_STEPS, _MOST_RECORDS = 12, 150


class Detail(NamedTuple):
    variances: np.ndarray  # of independent coefficients of the splines
    noise: float  # the variance that is then left
    gain: float  # in log-likelihood a reading, over the model's own noise and short-range term


def fit_detail(model: FactorModel, basis: SplineBasis) -> Detail:
    """By MacKay's updates, with the model's mean and columns held."""
    chosen = np.arange(0, len(model.precision), -(-len(model.precision) // _MOST_RECORDS))
    series, precision = model.series.take(chosen), model.precision[chosen, None]
    columns = residual_columns(series, model.axes, model.pilot())
    own = series.grams(columns, model.short_range.process, precision)
    splines = basis(series.time / series.length[series.subject])
    grams, determinants = series.grams(
        np.hstack([splines, columns]), ShortRange().process, precision
    )
    count, size = len(series.time), basis.size
    sd, noise = np.ones(len(grams[0])), model.noise / 2
    sd[:size] = np.sqrt(noise / size)
    for _ in range(_STEPS):
        scaled = grams * np.outer(sd, sd) / noise
        covariance = np.linalg.inv(scaled[:, :-1, :-1] + np.eye(len(sd) - 1))
        effects = (covariance @ scaled[:, :-1, -1:])[..., 0]
        seen, squares = len(grams) - np.einsum("ikk->k", covariance), np.sum(effects**2, axis=0)
        misfit = scaled[:, -1, -1].sum() - np.sum(effects * scaled[:, :-1, -1]) - squares.sum()
        sd[:size] *= np.sqrt((squares[:size] + 0.01) / (seen[:size] + 0.01))
        noise = max(noise * misfit / max(count - seen.sum(), 0.02 * count), 1e-6 * model.noise)
    smooth = mean_deviance(grams * np.outer(sd, sd), determinants, noise, count)
    return Detail(sd[:size] ** 2, noise, (mean_deviance(*own, model.noise, count) - smooth) / 2)
