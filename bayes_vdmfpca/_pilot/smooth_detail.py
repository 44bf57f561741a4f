"""What a variable's columns leave of curves that are smooth, and have little noise."""

from typing import NamedTuple

import numpy as np

from .._model.splines import SplineBasis
from .factor_em import FactorModel
from .short_range_fit import beside_splines, mean_deviance

_STEPS, _MOST_RECORDS = 12, 150


class Detail(NamedTuple):
    variances: np.ndarray  # of independent coefficients of the splines
    noise: float  # the variance that is then left
    gain: float  # in log-likelihood a reading, over the model's own noise and short-range term


def fit_detail(model: FactorModel, basis: SplineBasis) -> Detail:
    """By MacKay's updates, with the model's mean and columns held."""
    chosen = np.arange(0, len(model.precision), -(-len(model.precision) // _MOST_RECORDS))
    series = model.series.take(chosen)
    current, grams, determinants = beside_splines(model, series, model.precision[chosen], basis)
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
    return Detail(sd[:size] ** 2, noise, (current - smooth) / 2)
