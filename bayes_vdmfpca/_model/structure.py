"""What is fixed before sampling (`Structure`), and what is sampled (`Parameters`)."""

from dataclasses import dataclass, fields
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from .scaling import Covariate, Scaling
from .short_range import Projector, ShortRange
from .splines import SplineBasis


@dataclass(frozen=True)
class Axes:
    """The three axes that splines run along: position t/T, log length, and real time."""

    position: SplineBasis
    length: SplineBasis
    time: SplineBasis
    shortest: float
    typical: float
    longest: float

    @property
    def n_trend(self) -> int:
        return self.time.size - 1

    def scaled_length(self, length: np.ndarray | float) -> np.ndarray:
        """log T, scaled to [0, 1] over the fitted range and held at the ends beyond it."""
        span = np.log(self.longest / self.shortest) or 1.0
        return np.clip(np.log(np.asarray(length) / self.shortest) / span, 0.0, 1.0)

    def trend(self, time: np.ndarray) -> np.ndarray:
        """Splines in time since the start, with more knots early on. They hold no constant."""
        warped = np.log1p(time / self.typical) / np.log1p(self.longest / self.typical)
        return self.time(warped)[..., 1:]

    def design(self, time: np.ndarray, length: np.ndarray | float) -> np.ndarray:
        """The position splines, then the trend splines."""
        return np.concatenate([self.position(time / length), self.trend(time)], axis=-1)

    def features(self, length: np.ndarray | float, covariates: np.ndarray) -> np.ndarray:
        """What the mean surface is linear in: each covariate times each length spline."""
        products = covariates[..., None] * self.length(self.scaled_length(length))[..., None, :]
        return products.reshape(*products.shape[:-2], -1)


@dataclass(frozen=True)
class Pilot:
    """One variable's pilot estimate. It judges each record's noise level and wild readings."""

    mean_surface: np.ndarray  # (basis, feature)
    mean_trend: np.ndarray
    loadings: np.ndarray  # (column, length spline, basis)
    growth: float  # slope of the loadings' log scale along the scaled length
    noise_sd: float
    short_range: ShortRange
    level_dof: float = np.inf  # of the records' noise levels; infinite if they are all alike
    finds_outliers: bool = False
    outlier_rate: float = 0.0
    outlier_size: float = 0.0  # root mean square, in units of the record's noise
    level_variance: float = 1.0  # the records' average noise variance over the common one

    def loadings_at(self, axes: Axes, length: np.ndarray) -> np.ndarray:
        """Shaped (length, basis, column)."""
        scaled = axes.scaled_length(length)
        weights = axes.length(scaled) * np.exp(self.growth * (scaled - 0.5))[:, None]
        return np.tensordot(weights, self.loadings, (1, 1)).transpose(0, 2, 1)


@dataclass(frozen=True)
class Variable:
    name: str
    scaling: Scaling
    pilot: Pilot
    frame: np.ndarray  # (basis, rank): the orthonormal pivots in which L is lower-trapezoidal
    remainder: np.ndarray  # variance beyond the rank by basis function; it sums to 1

    @property
    def rank(self) -> int:
        return self.frame.shape[1]


@dataclass(frozen=True)
class Parameters:
    """Spline coefficients on the standardised scale. All arrays share any leading axes."""

    direction: np.ndarray  # (basis, column, length spline): columns of L before normalising
    log_amplitude: np.ndarray  # (each column, then each remainder; length spline)
    coupling: np.ndarray  # (free entry of A; length spline)
    mean_surface: np.ndarray  # (variable, basis, feature)
    mean_trend: np.ndarray  # (variable, trend spline)
    log_noise: np.ndarray  # (variable,)

    def arrays(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __getitem__(self, index: Any) -> "Parameters":
        return Parameters(**{name: array[index] for name, array in self.arrays().items()})

    def __len__(self) -> int:
        return len(self.log_noise)


@dataclass(frozen=True)
class Factors:
    """The covariance's factors. Leading axes run over draws, or over lengths."""

    loadings: np.ndarray  # (..., basis, column): all variables' L, side by side
    mixing: np.ndarray  # (..., column, column): I - A, the Cholesky factor of the scores
    unit: np.ndarray  # its inverse, U
    remainder_sd: np.ndarray  # (..., variable)
    stretch: np.ndarray  # (..., column): what turned each direction into its column of L


@dataclass(frozen=True)
class Structure:
    axes: Axes
    covariance_length: SplineBasis  # the covariance fields' splines along the scaled length
    variables: tuple[Variable, ...]
    covariates: tuple[Covariate, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.variables)

    @property
    def n_variables(self) -> int:
        return len(self.variables)

    @property
    def n_basis(self) -> int:
        return self.axes.position.size

    @cached_property
    def starts(self) -> np.ndarray:
        return np.cumsum([0, *(variable.rank for variable in self.variables)])

    @property
    def rank(self) -> int:
        return int(self.starts[-1])

    def columns(self, variable: int) -> slice:
        return slice(int(self.starts[variable]), int(self.starts[variable + 1]))

    def rows(self, variable: int) -> slice:
        return slice(variable * self.n_basis, (variable + 1) * self.n_basis)

    @cached_property
    def owner(self) -> np.ndarray:
        """The variable that each column belongs to."""
        return np.repeat(np.arange(self.n_variables), np.diff(self.starts))

    @cached_property
    def coupled(self) -> tuple[np.ndarray, ...]:
        """Rows and columns of A's free entries: the blocks between variables."""
        return np.nonzero(self.owner[:, None] > self.owner)

    @cached_property
    def projector(self) -> Projector:
        return Projector(self.axes.position)

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        n_length, n_variables = self.covariance_length.size, self.n_variables
        n_features = self.axes.length.size * (1 + len(self.covariates))
        return {
            "direction": (self.n_basis, self.rank, n_length),
            "log_amplitude": (self.rank + n_variables, n_length),
            "coupling": (len(self.coupled[0]), n_length),
            "mean_surface": (n_variables, self.n_basis, n_features),
            "mean_trend": (n_variables, self.axes.n_trend),
            "log_noise": (n_variables,),
        }

    @property
    def n_parameters(self) -> int:
        return sum(prod(shape) for shape in self.shapes.values())

    def unflatten(self, flat: np.ndarray) -> Parameters:
        """Views of `flat`, whose last axis holds the parameters in the order of `shapes`."""
        arrays, start = {}, 0
        for name, shape in self.shapes.items():
            arrays[name] = flat[..., start : start + prod(shape)].reshape(*flat.shape[:-1], *shape)
            start += prod(shape)
        return Parameters(**arrays)

    def at_length(self, length: np.ndarray | float) -> np.ndarray:
        return self.covariance_length(self.axes.scaled_length(length))

    def factors(self, parameters: Parameters, length: np.ndarray | float) -> Factors:
        """The factors of many draws at one length, or of one draw at many lengths."""
        weights = self.at_length(length)
        direction = np.tensordot(weights, parameters.direction, (-1, -1))
        amplitude = np.exp(np.tensordot(weights, parameters.log_amplitude, (-1, -1)))
        squares = np.einsum("...bk,...bk->...k", direction, direction)
        mixing = np.tile(np.eye(self.rank), (*squares.shape[:-1], 1, 1))
        coupling = np.tensordot(weights, parameters.coupling, (-1, -1))
        unit, (rows, columns) = mixing.copy(), self.coupled
        mixing[..., rows, columns] = -coupling
        for j in range(1, self.n_variables):  # both are the identity within a variable
            own, earlier = self.columns(j), slice(0, self.starts[j])
            unit[..., own, earlier] = -mixing[..., own, earlier] @ unit[..., earlier, earlier]
        stretch = amplitude[..., : self.rank] / np.sqrt(squares * np.sum(mixing**2, axis=-1))
        loadings = direction * stretch[..., None, :]
        return Factors(loadings, mixing, unit, amplitude[..., self.rank :], stretch)

    def mean_coefficients(
        self, parameters: Parameters, length: float, covariates: np.ndarray | None = None
    ) -> np.ndarray:
        """Coefficients for `Axes.design`, shaped (draw, variable, spline).

        Without `covariates`, those of a subject with the training cohort's average covariates.
        """
        if covariates is None:
            covariates = np.eye(1 + len(self.covariates))[0]
        surface = np.tensordot(parameters.mean_surface, self.axes.features(length, covariates), 1)
        return np.concatenate([surface, parameters.mean_trend], axis=-1)
