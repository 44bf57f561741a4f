"""The posterior draws as plain arrays, and the covariance that each draw implies."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._model.priors import Prior
from .._model.structure import Parameters, Structure


@dataclass(frozen=True)
class Draws:
    structure: Structure
    prior: Prior
    coefficients: np.ndarray  # (chain, draw, coefficient)
    log_scale: np.ndarray  # (chain, draw, scale)
    seed: int  # of the random numbers behind scores and curves

    @property
    def shape(self) -> tuple[int, int]:
        return self.coefficients.shape[0], self.coefficients.shape[1]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def parameters(self) -> Parameters:
        """One row a draw, chain after chain."""
        flat = self.prior.parameters(self.coefficients.reshape(self.size, -1))
        arrays = self.structure.unflatten(flat).arrays()
        return Parameters(**{name: np.ascontiguousarray(array) for name, array in arrays.items()})

    def kept_by_thinning(self, n_draws: int) -> np.ndarray:
        """Evenly spaced positions within a chain, that make about `n_draws` over all chains."""
        n_chains, length = self.shape
        count = min(max(-(-n_draws // n_chains), 1), length)
        return np.arange(count) * length // count

    def thin(self, n_draws: int) -> "Draws":
        kept = self.kept_by_thinning(n_draws)
        if len(kept) == self.shape[1]:
            return self
        return replace(
            self, coefficients=self.coefficients[:, kept], log_scale=self.log_scale[:, kept]
        )

    def by_chain(self, values: Any) -> Any:
        return values.reshape(*self.shape, *values.shape[1:])

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "parameters"}


class AtLength:
    """Every draw's model at one length, on the standardised scale."""

    def __init__(self, structure: Structure, parameters: Parameters, length: float) -> None:
        self.structure, self.parameters, self.length = structure, parameters, length
        self.factors = structure.factors(parameters, length)
        self.noise_sd = np.exp(parameters.log_noise)

    @cached_property
    def score_precision(self) -> np.ndarray:
        return self.factors.unit.mT @ self.factors.unit

    @cached_property
    def columns(self) -> list[np.ndarray]:
        """Each variable's transposed L, shaped (draw, column, basis)."""
        loadings, structure = self.factors.loadings, self.structure
        parts = (loadings[..., structure.columns(j)] for j in range(structure.n_variables))
        return [np.ascontiguousarray(part.mT) for part in parts]

    @cached_property
    def _common_mean(self) -> np.ndarray:
        return self.structure.mean_coefficients(self.parameters, self.length)

    def mean(self, covariates: np.ndarray | None = None) -> np.ndarray:
        if covariates is None or len(covariates) == 1:
            return self._common_mean
        return self.structure.mean_coefficients(self.parameters, self.length, covariates)

    @cached_property
    def root(self) -> np.ndarray:
        """blockdiag(L) (I - A), shaped (draw, variable and basis, column)."""
        mixing, own = self.factors.mixing, self.structure.columns
        parts = [columns.mT @ mixing[:, own(j)] for j, columns in enumerate(self.columns)]
        return np.concatenate(parts, axis=1)

    @cached_property
    def short_range_variance(self) -> np.ndarray:
        """The short-range term's variance over the population, shaped (draw, variable)."""
        pilots = (variable.pilot for variable in self.structure.variables)
        return self.noise_sd**2 * [p.short_range.share * p.level_variance for p in pilots]

    def covariance(self, variables: range) -> np.ndarray:
        """The covariance of the curves' spline coefficients, for consecutive `variables`."""
        structure, size = self.structure, self.structure.n_basis
        root = self.root[:, variables.start * size : variables.stop * size]
        covariance = root @ np.ascontiguousarray(root.mT)
        for place, j in enumerate(variables):
            block = covariance[
                :, place * size : (place + 1) * size, place * size : (place + 1) * size
            ]
            variable = structure.variables[j]
            remainder = self.factors.remainder_sd[:, j, None] ** 2 * variable.remainder
            np.einsum("dbb->db", block)[:] += remainder
            if variable.pilot.short_range.share > 0:
                rate = self.length / variable.pilot.short_range.reach
                projected = structure.projector.covariances(rate, np.empty(0))[0]
                block += self.short_range_variance[:, j, None, None] * projected
        return covariance

    def variance(self) -> np.ndarray:
        """Each variable's curve variance averaged over the window, shaped (draw, variable).

        It includes the short-range detail that is too fine for the splines.
        """
        smooth = (self.root**2).reshape(len(self.root), self.structure.n_variables, -1).sum(axis=2)
        return smooth + self.factors.remainder_sd**2 + self.short_range_variance
