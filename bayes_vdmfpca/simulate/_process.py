"""The process behind a design, and its exact principal components."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from .._base.labels import groups

_STEPS_PER_RANGE = 32  # paths are straight between steps, which loses 1% of their variance
_GAP = 15 * _STEPS_PER_RANGE  # steps between subjects: their correlation is exp(-15)
_BLOCK = 128  # subjects whose paths are made together
_TERMS = 40


@dataclass(frozen=True)
class ShortRange:
    """A path with covariance ``exp(-|t - s| / range)``, and how much it moves each variable."""

    loadings: tuple[float, ...]
    range: float

    @property
    def step(self) -> float:
        return self.range / _STEPS_PER_RANGE

    def covariance(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.exp(-np.abs(first[:, None] - second) / self.range)

    def expansion(self, position: np.ndarray, length: float) -> np.ndarray:
        """The leading Karhunen-Loève terms on a window, each scaled by its SD."""
        decay = length / self.range
        target = np.pi * np.arange(1, _TERMS + 1)
        # Newton's method on a concave, rising function converges from the left.
        frequency = target - np.pi
        for _ in range(20):
            excess = frequency + 2 * np.arctan(frequency / decay) - target
            frequency = frequency - excess / (1 + 2 * decay / (decay**2 + frequency**2))
        variance = 2 * decay / (decay**2 + frequency**2)
        waves = np.sin(np.outer(position, frequency) + np.arctan(frequency / decay))
        return np.sqrt(2 * variance / (1 + variance)) * waves

    def path(
        self, seed: int, domain_length: np.ndarray, subject: np.ndarray, time: np.ndarray
    ) -> np.ndarray:
        """The subjects' paths at the given times.

        A large cohort's paths would not fit in memory, so they are remade from the seed on each
        call. The subjects of a block take successive stretches of one long path.
        """
        from scipy.signal import lfilter

        correlation = np.exp(-1 / _STEPS_PER_RANGE)
        values = np.empty(len(time))
        for block, rows in groups(subject // _BLOCK):
            lengths = domain_length[block * _BLOCK : (block + 1) * _BLOCK]
            steps = np.ceil(lengths / self.step).astype(int) + 2
            ends = np.cumsum(steps + _GAP)
            shocks = np.random.default_rng([seed, block]).standard_normal(ends[-1])
            series = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], shocks)
            whole, part = np.divmod(time[rows] / self.step, 1)
            left = (ends - steps)[subject[rows] % _BLOCK] + whole.astype(int)
            values[rows] = (1 - part) * series[left] + part * series[left + 1]
        return values


# A function of the variable's position, times and the matching domain lengths.
Surface = Callable[[int, np.ndarray, np.ndarray], np.ndarray]

_SIGN_GRID = 46  # lengths along which the signs of eigenfunctions are carried


@cache
def quadrature() -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on [0, 1], exact to rounding for every design."""
    nodes, weights = np.polynomial.legendre.leggauss(128)
    return (nodes + 1) / 2, weights / 2


@dataclass(frozen=True)
class Process:
    """Curves ``mean + covariates @ effects + loadings @ factors + short-range part``.

    The factors are independent standard normals that all variables share. `loadings` returns
    an array shaped (point, factor), and the other surfaces one value a point. The short-range
    part adds up independent paths.
    """

    variables: tuple[str, ...]
    mean: Surface
    loadings: Surface
    n_factors: int
    noise_sd: tuple[float, ...]
    length_range: tuple[float, float]
    short_range: tuple[ShortRange, ...] = ()
    effects: Mapping[str, Surface] = field(default_factory=dict)
    noise_correlation: np.ndarray | None = None  # between variables that are read together
    scale_dof: float = np.inf  # if finite, a subject's deviations are jointly Student's t

    @property
    def noise_covariance(self) -> np.ndarray:
        given = self.noise_correlation
        correlation = np.eye(len(self.variables)) if given is None else given
        return correlation * np.outer(self.noise_sd, self.noise_sd)

    def covariance_root(self, variable: int, position: np.ndarray, length: float) -> np.ndarray:
        """Loadings on the factors and then on each short-range path's expansion."""
        columns = [self.loadings(variable, position * length, np.full(len(position), length))]
        for part in self.short_range:
            columns.append(part.expansion(position, length) * part.loadings[variable])
        return np.hstack(columns)


class Spectrum:
    """The components of a process under one inner product. A weight of 0 omits a variable."""

    def __init__(self, process: Process, weights: np.ndarray) -> None:
        self.process = process
        self.weights = weights
        self._grid = np.linspace(*process.length_range, _SIGN_GRID)
        # Only as many components as there are smooth factors behind the chosen variables.
        smooth = self._gram(self._grid[0])[: process.n_factors, : process.n_factors]
        self.n_components = int(np.linalg.matrix_rank(smooth, rtol=1e-10, hermitian=True))
        self._references = self._carry_signs()

    def _gram(self, length: float) -> np.ndarray:
        nodes, node_weights = quadrature()
        roots = [
            np.sqrt(self.weights[j] * length * node_weights)[:, None]
            * self.process.covariance_root(int(j), nodes, length)
            for j in np.flatnonzero(self.weights)
        ]
        stacked = np.vstack(roots)
        return stacked.T @ stacked

    def _unsigned(self, length: float) -> tuple[np.ndarray, np.ndarray]:
        values, vectors = np.linalg.eigh(self._gram(length))
        return values[::-1][: self.n_components], vectors[:, ::-1][:, : self.n_components]

    def _carry_signs(self) -> list[np.ndarray]:
        references: list[np.ndarray] = []
        for length in self._grid:
            vectors = self._unsigned(length)[1]
            largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(self.n_components)]
            overlap = (vectors * references[-1]).sum(axis=0) if references else 0 * largest
            # Where components have swapped there is nothing to continue, so start afresh.
            references.append(vectors * np.sign(np.where(np.abs(overlap) > 0.1, overlap, largest)))
        return references

    def at(self, length: float) -> tuple[np.ndarray, np.ndarray]:
        """Eigenvalues, and the matrix that turns a covariance root into eigenfunctions."""
        values, vectors = self._unsigned(length)
        reference = self._references[int(np.abs(self._grid - length).argmin())]
        signs = np.where((vectors * reference).sum(axis=0) < 0, -1.0, 1.0)
        return values, vectors * signs / np.sqrt(values)

    def functions(self, length: float, position: np.ndarray) -> np.ndarray:
        """Eigenfunctions, shaped (component, variable, position)."""
        root, mixing = self.process.covariance_root, self.at(length)[1]
        functions = [root(j, position, length) @ mixing for j in range(len(self.weights))]
        return np.transpose(functions, (2, 0, 1))

    def total_variance(self, length: float) -> float:
        n_factors = self.process.n_factors
        parts = self.process.short_range
        rough = length * sum(self.weights @ np.square(part.loadings) for part in parts)
        return float(np.trace(self._gram(length)[:n_factors, :n_factors]) + rough)
