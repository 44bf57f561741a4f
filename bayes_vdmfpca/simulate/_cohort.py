"""One draw of subjects from a process: their true curves and the best estimate of them."""

from dataclasses import dataclass

import numpy as np

from .._base.labels import groups
from .._reading.readings import Readings
from ._process import Process, Spectrum, quadrature

_CHUNK = 200_000  # points evaluated at once, which bounds the memory that loadings take


@dataclass(frozen=True)
class Cohort:
    process: Process
    domain_length: np.ndarray
    factors: np.ndarray  # (subject, factor)
    covariates: np.ndarray  # (subject, effect of the process)
    path_seed: int
    scale: np.ndarray  # of all of a subject's deviations, noise too; its square averages 1

    def mean(self, subject: np.ndarray, variable: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The mean at each point, given its subject's length and covariates."""
        values = np.empty(len(time))
        for j, rows in groups(variable):
            who = subject[rows]
            arguments = j, time[rows], self.domain_length[who]
            values[rows] = self.process.mean(*arguments)
            for column, effect in enumerate(self.process.effects.values()):
                values[rows] += self.covariates[who, column] * effect(*arguments)
        return values

    def loadings(self, subject: np.ndarray, variable: np.ndarray, time: np.ndarray) -> np.ndarray:
        values = np.empty((len(time), self.process.n_factors))
        for j, rows in groups(variable):
            values[rows] = self.process.loadings(j, time[rows], self.domain_length[subject[rows]])
        return values

    def path(self, index: int, subject: np.ndarray, time: np.ndarray) -> np.ndarray:
        part = self.process.short_range[index]
        return part.path(self.path_seed + index, self.domain_length, subject, time)

    def curves(self, subject: np.ndarray, variable: np.ndarray, time: np.ndarray) -> np.ndarray:
        values = np.empty(len(time))
        for start in range(0, len(time), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            loadings = self.loadings(subject[chunk], variable[chunk], time[chunk])
            values[chunk] = np.einsum("pk,pk->p", loadings, self.factors[subject[chunk]])
        for index, part in enumerate(self.process.short_range):
            weight = np.take(part.loadings, variable)
            rows = np.flatnonzero(weight)
            values[rows] += weight[rows] * self.path(index, subject[rows], time[rows])
        return self.mean(subject, variable, time) + self.scale[subject] * values

    def scores(self, spectrum: Spectrum) -> np.ndarray:
        """Inner products of each centred curve with the eigenfunctions at its own length."""
        process = self.process
        scores = np.empty((len(self.domain_length), spectrum.n_components))
        lengths, which = np.unique(self.domain_length, return_inverse=True)
        for index, members in groups(which):
            values, mixing = spectrum.at(lengths[index])
            scores[members] = self.factors[members] @ mixing[: process.n_factors] * values
            for source, part in enumerate(process.short_range):
                n_nodes = max(int(lengths[index] / part.step), len(quadrature()[0]))
                position = (np.arange(n_nodes) + 0.5) / n_nodes
                root = sum(
                    weight * process.covariance_root(j, position, lengths[index])
                    for j, weight in enumerate(spectrum.weights * part.loadings)
                )
                time = np.tile(position * lengths[index], len(members))
                paths = self.path(source, np.repeat(members, n_nodes), time).reshape(-1, n_nodes)
                scores[members] += lengths[index] / n_nodes * paths @ (root @ mixing)
        return self.scale[:, None] * scores

    def conditional_mean(
        self, readings: Readings, subject: np.ndarray, variable: np.ndarray, time: np.ndarray
    ) -> np.ndarray:
        """The mean of the true curves at the given points, given their subjects' readings.

        It is the same whatever a subject's scale is.
        """
        process = self.process
        seen = readings.subject, readings.variable, readings.time
        residual = readings.value - self.mean(*seen)
        loadings = self.loadings(*seen)
        noise_variance = np.square(process.noise_sd)[readings.variable]
        values = self.mean(subject, variable, time)
        targets = self.loadings(subject, variable, time)
        starts = readings.offsets[:: readings.n_variables]
        for who, rows in groups(subject):
            own = slice(starts[who], starts[who + 1])
            if process.short_range:
                points = readings.variable[own], readings.time[own]
                covariance = loadings[own] @ loadings[own].T + self._rough(*points, *points)
                noise = process.noise_covariance[np.ix_(points[0], points[0])]
                noise *= np.equal.outer(points[1], points[1])
                solved = np.linalg.solve(covariance + noise, residual[own])
                values[rows] += self._rough(variable[rows], time[rows], *points) @ solved
                factors = loadings[own].T @ solved
            else:
                scaled = loadings[own].T / noise_variance[own]
                precision = np.eye(process.n_factors) + scaled @ loadings[own]
                factors = np.linalg.solve(precision, scaled @ residual[own])
            values[rows] += targets[rows] @ factors
        return values

    def _rough(
        self, variable: np.ndarray, time: np.ndarray, other: np.ndarray, other_time: np.ndarray
    ) -> np.ndarray:
        """The short-range covariance between two sets of one subject's points."""
        covariance = np.zeros((len(time), len(other_time)))
        for part in self.process.short_range:
            between = np.outer(np.take(part.loadings, variable), np.take(part.loadings, other))
            covariance += between * part.covariance(time, other_time)
        return covariance
