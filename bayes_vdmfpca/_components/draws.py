"""The posterior draws as plain arrays, and the covariance that each draw implies."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._model.hazards import Hazards
from .._model.priors import Prior
from .._model.structure import Parameters, Structure, kronecker_sum


@dataclass(frozen=True)
class Draws:
    structure: Structure
    prior: Prior
    coefficients: np.ndarray  # (chain, draw, coefficient)
    log_scale: np.ndarray  # (chain, draw, scale)
    seed: int  # of the random numbers behind scores and curves
    hazards: Hazards | None = None  # a row a draw, as in `parameters`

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
        rows = self.by_chain(np.arange(self.size))[:, kept].ravel()
        arrays = self.coefficients[:, kept], self.log_scale[:, kept]
        hazards = self.hazards and self.hazards.take(rows)
        return Draws(self.structure, self.prior, *arrays, self.seed, hazards)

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
    def _common_mean(self) -> np.ndarray:
        return self.structure.mean_coefficients(self.parameters, self.length)

    def mean(self, covariates: np.ndarray | None = None) -> np.ndarray:
        if covariates is None or len(covariates) == 1:
            return self._common_mean
        return self.structure.mean_coefficients(self.parameters, self.length, covariates)

    @cached_property
    def _whole_paths(self) -> np.ndarray:
        """The short-range terms' covariances over the cohort, as the pilot and the noise SD have
        them, shaped (draw, term, variable, variable)."""
        pilot, sd = self.structure.pilot, self.noise_sd[:, None]
        between = pilot.process.covariances(pilot.level_variance)[:-1]
        return between * sd[..., None] * sd[..., None, :]

    def covariance(self, variables: range) -> np.ndarray:
        """The covariance of the curves' spline coefficients, for consecutive `variables`."""
        structure, factors = self.structure, self.factors
        own = slice(variables.start, variables.stop)
        rows = slice(own.start * structure.n_basis, own.stop * structure.n_basis)
        root = factors.root[:, rows]
        covariance = root @ np.ascontiguousarray(root.mT)
        np.einsum("dbb->db", covariance)[:] += factors.remainder[:, rows]
        if len(ranges := structure.pilot.process.ranges):
            # What is left of a path without its spline part still has a projection.
            rest = np.array([structure.projector.projection(self.length / one) for one in ranges])
            rest[: structure.n_terms] -= factors.kernels
            sampled = factors.stationary[:, :, own]
            between = np.concatenate(
                [sampled @ sampled.mT, self._whole_paths[..., own, own]], axis=1
            )
            covariance += kronecker_sum(between, np.concatenate([factors.kernels, rest]))
        return covariance

    def variance(self) -> np.ndarray:
        """Each variable's curve variance averaged over the window, shaped (draw, variable).

        It includes the short-range detail that is too fine for the splines.
        """
        factors, n_terms = self.factors, self.structure.n_terms
        by_row = np.sum(factors.root**2, axis=2) + factors.remainder
        whole = np.einsum("dcjj->dcj", self._whole_paths)
        change = np.sum(factors.stationary**2, axis=3) - whole[:, :n_terms]
        smooth = by_row.reshape(len(by_row), self.structure.n_variables, -1).sum(axis=2)
        return smooth + whole.sum(axis=1) + np.einsum("cbb->c", factors.kernels) @ change
