"""What is fixed before sampling (`Structure`), and what is sampled (`Parameters`)."""

from dataclasses import dataclass, fields
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from .axes import Axes
from .endings import Endings
from .pilot import Pilot
from .projection import Projector
from .scaling import Covariate, Scaling
from .splines import SplineBasis

FEW_VARIABLES = 5  # more get a frugal model


@dataclass(frozen=True)
class Variable:
    name: str
    scaling: Scaling
    frame: np.ndarray  # (basis, rank): the orthonormal pivots in which L is lower-trapezoidal
    remainder: np.ndarray  # variance beyond the rank by basis function; it sums to 1, or is 0

    @property
    def rank(self) -> int:
        return self.frame.shape[1]


@dataclass(frozen=True)
class Parameters:
    """Spline coefficients on the standardised scale. All arrays share any leading axes."""

    direction: np.ndarray  # (basis, column, length spline): columns of L before normalising
    log_amplitude: np.ndarray  # (each column, then each remainder; length spline)
    coupling: np.ndarray  # (free entry of A; length spline)
    stationary: np.ndarray  # (term, entry of a lower triangle by rows, length spline)
    mean_surface: np.ndarray  # (variable, basis, feature)
    mean_trend: np.ndarray  # (variable, trend spline)
    log_noise: np.ndarray  # (variable,): the SD of all that is too fine for the splines

    def arrays(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __getitem__(self, index: Any) -> "Parameters":
        return Parameters(**{name: array[index] for name, array in self.arrays().items()})

    def __len__(self) -> int:
        return len(self.log_noise)


@dataclass(frozen=True)
class Factors:
    """The covariance's factors. Leading axes run over draws, or over lengths."""

    loadings: np.ndarray  # (..., variable and basis, column): block-diagonal, of each variable's L
    stretch: np.ndarray  # (..., column): what turned each direction into its column of L
    mixing: np.ndarray  # (..., column, column): I - A, the Cholesky factor of the scores
    remainder: np.ndarray  # (..., variable and basis): variances
    stationary: np.ndarray  # (..., term, variable, variable): Cholesky factors
    kernels: np.ndarray  # (..., term, basis, basis): what each term looks like in the splines

    @cached_property
    def root(self) -> np.ndarray:
        return self.loadings @ self.mixing

    @cached_property
    def nonstationary(self) -> np.ndarray:
        """The covariance of the spline coefficients, without the stationary terms."""
        covariance = self.root @ np.ascontiguousarray(self.root.mT)
        np.einsum("...bb->...b", covariance)[:] += self.remainder
        return covariance

    def covariance(self) -> np.ndarray:
        between = self.stationary @ self.stationary.mT
        return self.nonstationary + kronecker_sum(between, self.kernels)


def kronecker_sum(between: np.ndarray, kernels: np.ndarray) -> np.ndarray:
    """The sum over terms of ``between ⊗ kernel``. Both have the term on the axis before their
    matrices, and broadcast along any earlier ones."""
    p, size = between.shape[-1], kernels.shape[-1]
    flat = between.reshape(*between.shape[:-2], p * p).mT
    products = flat @ kernels.reshape(*kernels.shape[:-2], size * size)
    lead = products.shape[:-2]
    return (
        products.reshape(*lead, p, p, size, size)
        .swapaxes(-2, -3)
        .reshape(*lead, p * size, p * size)
    )


@dataclass(frozen=True)
class Structure:
    axes: Axes
    shape_length: SplineBasis  # along the scaled length, for directions and couplings
    amplitude_length: SplineBasis  # the same, for amplitudes and the stationary terms
    variables: tuple[Variable, ...]
    covariates: tuple[Covariate, ...]
    pilot: Pilot
    n_terms: int  # how many of the pilot's short-range terms have a sampled spline part
    endings: Endings | None = None

    @property
    def surface_labels(self) -> list[str]:
        """Of the mean's surfaces after the first: the covariates', then the endings'."""
        labels, endings = [covariate.label for covariate in self.covariates], self.endings
        return labels + ([f"{endings.column}[{k}]" for k in endings.kinds[1:]] if endings else [])

    @property
    def average_covariates(self) -> np.ndarray:
        return np.eye(1 + len(self.surface_labels))[0]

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
    def remainders(self) -> np.ndarray:
        return np.array([variable.remainder for variable in self.variables])

    @cached_property
    def stationary_roots(self) -> np.ndarray:
        """The pilot's Cholesky factors over the cohort, which the sampled fields multiply."""
        pilot = self.pilot
        roots = pilot.process.roots[: self.n_terms] * np.sqrt(pilot.level_variance)
        return roots * pilot.noise_sd[:, None]

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        n_shape = self.shape_length.size
        n_amplitude = self.amplitude_length.size
        p = self.n_variables
        n_features = self.axes.length.size * len(self.average_covariates)
        return {
            "direction": (self.n_basis, self.rank, n_shape),
            "log_amplitude": (self.rank + p, n_amplitude),
            "coupling": (len(self.coupled[0]), n_shape),
            "stationary": (self.n_terms, p * (p + 1) // 2, n_amplitude),
            "mean_surface": (p, self.n_basis, n_features),
            "mean_trend": (p, self.axes.n_trend),
            "log_noise": (p,),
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

    @cached_property
    def places(self) -> Parameters:
        """Where each parameter lies in the flat vector."""
        return self.unflatten(np.arange(self.n_parameters))

    def amplitude_places(self, j: int) -> np.ndarray:
        """Of a variable's columns, then its remainder if it has one: (field, length spline)."""
        remainder = [self.rank + j] if self.remainders[j].any() else []
        return self.places.log_amplitude[[*range(self.rank)[self.columns(j)], *remainder]]

    @property
    def pivot_places(self) -> np.ndarray:
        """Of the logs of the stationary terms' diagonals: (term, variable, length spline)."""
        return self.places.stationary[:, np.equal(*np.tril_indices(self.n_variables))]

    def length_splines(self, length: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """The values of `shape_length` and of `amplitude_length`."""
        scaled = self.axes.scaled_length(length)
        return self.shape_length(scaled), self.amplitude_length(scaled)

    def kernels(self, length: np.ndarray | float) -> np.ndarray:
        """The covariance of each sampled term's spline part, for a path of unit variance."""
        ranges = self.pilot.process.ranges[: self.n_terms]
        return self.projector.spline_part(np.asarray(length)[..., None] / ranges)

    def factors(self, parameters: Parameters, length: np.ndarray | float) -> Factors:
        """The factors of many draws at one length, or of one draw at many lengths."""
        for_shapes, for_amplitudes = self.length_splines(length)
        direction = np.tensordot(for_shapes, parameters.direction, (-1, -1))
        amplitude = np.exp(np.tensordot(for_amplitudes, parameters.log_amplitude, (-1, -1)))
        squares = np.einsum("...bk,...bk->...k", direction, direction)
        lead, p = squares.shape[:-1], self.n_variables
        mixing = np.tile(np.eye(self.rank), (*lead, 1, 1))
        rows, columns = self.coupled
        mixing[..., rows, columns] = -np.tensordot(for_shapes, parameters.coupling, (-1, -1))
        stretch = amplitude[..., : self.rank] / np.sqrt(squares * np.sum(mixing**2, axis=-1))
        owned = (self.owner == np.arange(p)[:, None])[:, None, :]
        loadings = (direction * stretch[..., None, :])[..., None, :, :] * owned
        remainder = amplitude[..., self.rank :, None] ** 2 * self.remainders

        # A unit lower triangle, whose columns are scaled by the exponentials of the diagonal.
        change, diagonal = np.zeros((*lead, self.n_terms, p, p)), np.arange(p)
        entries = np.tensordot(for_amplitudes, parameters.stationary, (-1, -1))
        rows, columns = np.tril_indices(p)
        change[..., rows, columns] = entries
        scale = np.exp(change[..., diagonal, diagonal])
        change[..., diagonal, diagonal] = 1.0
        return Factors(
            loadings.reshape(*lead, -1, self.rank),
            stretch,
            mixing,
            remainder.reshape(*lead, -1),
            self.stationary_roots @ change * scale[..., None, :],
            self.kernels(length),
        )

    def mean_coefficients(
        self, parameters: Parameters, length: float, covariates: np.ndarray | None = None
    ) -> np.ndarray:
        """Coefficients for `Axes.design`, shaped (draw, variable, spline).

        Without `covariates`, those of a subject with the training cohort's average covariates.
        """
        if covariates is None:
            covariates = self.average_covariates
        surface = np.tensordot(parameters.mean_surface, self.axes.features(length, covariates), 1)
        trend = self.axes.own_trend(parameters.mean_trend, self.axes.ending_weights(covariates))
        return np.concatenate([surface, trend], axis=-1)
