"""Sending each length to the fit that serves it: the only one, or its bin's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.labels import groups
from .._model.splines import DEGREE, b_splines, local_b_splines
from .._reading.readings import Readings
from ._steps import Components, Joint


def cut(readings: Readings, members: np.ndarray, window: np.ndarray) -> Readings:
    """The readings of the sorted subjects `members`, each up to the end of its new `window`."""
    place = np.full(readings.n_subjects, -1)
    place[members] = np.arange(len(members))
    subject = place[readings.subject]
    kept = (subject >= 0) & (readings.time <= window[subject] * (1 + 1e-9))
    columns = subject[kept], readings.variable[kept], readings.time[kept], readings.value[kept]
    return Readings(*columns, window, readings.n_variables)


@dataclass(frozen=True)
class Strata:
    readings: Readings  # those that were fitted, before any cut
    fits: Sequence[Joint]
    edges: np.ndarray | None = None  # where each bin after the first starts; None for no bins

    def _which(self, length: np.ndarray) -> np.ndarray:
        return np.searchsorted([] if self.edges is None else self.edges, length, side="right")

    def window(self, length: np.ndarray) -> np.ndarray:
        """How much of a window of each length is analysed."""
        if self.edges is None:
            return length
        return np.array([fit.axis.shortest for fit in self.fits])[self._which(length)]

    def _merge(self, length: np.ndarray, parts: Sequence[np.ndarray]) -> np.ndarray:
        order = np.argsort(self._which(length), kind="stable")
        return np.concatenate(parts)[np.argsort(order)]

    def gather(self, length: np.ndarray, compute: Callable[[Joint, Any], Any]) -> np.ndarray:
        """Call `compute` with each fit and the rows of `length` that it serves."""
        parts = [compute(self.fits[index], rows) for index, rows in groups(self._which(length))]
        return self._merge(length, parts)

    def components(self, length: np.ndarray, variable: int | None = None) -> Components:
        """The multivariate components, or those of one variable."""
        lengths, which = np.unique(length, return_inverse=True)
        window, parts = self.window(lengths), []
        for index, rows in groups(self._which(lengths)):
            fit = self.fits[index]
            source = fit if variable is None else fit.marginals[variable]
            parts.append(source.components(window[rows]))
        return Components(*(self._merge(lengths, p)[which] for p in zip(*parts, strict=True)))

    def scores(self, readings: Readings, variable: int | None = None) -> np.ndarray:
        window = self.window(readings.domain_length)

        def compute(fit: Joint, members: np.ndarray) -> np.ndarray:
            if readings is self.readings:
                stacked = fit.own_scores
            else:
                stacked = fit.stacked_scores(cut(readings, members, window[members]))
            if variable is None:
                return fit.scores(stacked, window[members])
            return stacked[:, variable]

        return self.gather(readings.domain_length, compute)

    def mean(self, variable: int, time: np.ndarray, length: np.ndarray) -> np.ndarray:
        window = self.window(length)
        values = self.gather(
            length, lambda fit, rows: fit.marginals[variable].mean(time[rows], window[rows])
        )
        return np.where(time <= window * (1 + 1e-9), values, np.nan)

    def splines(self, length: np.ndarray, position: np.ndarray, size: int) -> np.ndarray:
        """B-splines shaped (length, position, B-spline), and NaN past the end of a cut window."""
        x = np.outer(length / self.window(length), position).ravel()
        values = b_splines(x, size)
        values[x > 1 + 1e-9] = np.nan
        return values.reshape(len(length), len(position), size)

    def curves(self, readings: Readings, points: tuple, n_components: int | None) -> np.ndarray:
        """The subjects' reconstructions at (subject, variable, time) points."""
        subject, variable, time = points
        functions = self.components(readings.domain_length).functions[..., :n_components]
        coefficients = np.einsum("ijbm,im->ijb", functions, self.scores(readings)[:, :n_components])
        length = readings.domain_length[subject]
        start, local = local_b_splines(time / self.window(length), coefficients.shape[-1])
        columns = start[:, None] + np.arange(DEGREE + 1)
        values = (coefficients[subject[:, None], variable[:, None], columns] * local).sum(axis=1)
        for j, rows in groups(variable):
            values[rows] += self.mean(j, time[rows], length[rows])
        return values
