"""Checking the arguments that both baselines take."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._analyses.outcomes.columns import require_finished
from .._base.errors import DataError, ModelWarning
from .._base.labels import as_weights
from .._base.settings import whole_number
from .._data.container import FunctionalData, require_data
from .._data.fittable import require_settled
from .._reading.readings import Readings
from ._steps import shortage

Weights = str | Mapping[str, float]


@dataclass(frozen=True)
class Settings:
    n_components: int
    weights: np.ndarray
    n_univariate: int
    n_basis: int

    def check_components(self, n_components: int) -> None:
        most = self.n_univariate * len(self.weights)
        if n_components > most:
            raise ValueError(
                f"n_components is {n_components}, but {len(self.weights)} variables with "
                f"n_univariate={self.n_univariate} have only {most} components."
            )


def check_data(data: FunctionalData) -> Readings:
    require_settled(require_data(data))
    require_finished(data.is_open, "A baseline")
    return data._readings


def check_settings(
    data: FunctionalData,
    n_components: int | None,
    weights: Weights,
    n_univariate: int,
    n_basis: int,
) -> Settings:
    readings = check_data(data)
    n_basis = whole_number("n_basis", n_basis, least=4)
    n_univariate = whole_number("n_univariate", n_univariate)
    if n_univariate > n_basis:
        raise ValueError(f"n_univariate ({n_univariate}) cannot exceed n_basis ({n_basis}).")
    if n_components is None:
        n_components = n_univariate * readings.n_variables
    if reason := shortage(readings, data.variables):
        raise DataError(f"There are too few subjects: {reason}.")
    count = whole_number("n_components", n_components)
    settings = Settings(count, _weights(data, weights), n_univariate, n_basis)
    settings.check_components(count)
    return settings


def _weights(data: FunctionalData, weights: Weights) -> np.ndarray:
    readings = data._readings
    values = [readings.value[readings.variable == j] for j in range(readings.n_variables)]
    for name, own in zip(data.variables, values, strict=True):
        if np.ptp(own) == 0:
            raise DataError(f"Every reading of {name} is {own[0]:g}, so it has no components.")
    if isinstance(weights, str) and weights != "none":
        if weights == "variance":
            return 1 / np.array([own.var() for own in values])
        raise ValueError(f"weights must be 'none', 'variance' or a mapping, not {weights!r}.")
    return as_weights(weights, data.variables)


def warn_of_empty_records(n_empty: int) -> None:
    if n_empty:
        effect = "Their univariate scores are zero, so their curves are the mean."
        message = f"{n_empty} records have no readings to integrate. {effect}"
        warnings.warn(message, ModelWarning, stacklevel=3)
