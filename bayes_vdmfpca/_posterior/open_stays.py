"""Jobs for subjects whose window is still open: mixtures over the unknown final length.

A cohort's lengths here are the times reached. The lengths beyond are cut into cells, each weighed
by its prior probability and by the likelihood of the readings so far.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from .._labels import groups
from .cohort import Cohort
from .components import Components
from .draws import AtLength, Draws
from .jobs import Points, to_user
from .lengths import Lengths
from .subject import Subject

_N_CELLS = 48
_WEIGHING_DRAWS = 32
_CELL_STREAM = 1_000


class OpenStay:
    def __init__(
        self, draws: Draws, few: Draws, cohort: Cohort, index: int, lengths: Lengths
    ) -> None:
        self._draws, self._covariates = draws, cohort.covariates[index]
        self._seed = (draws.seed, int(cohort.keys[index]))
        self.edges, prior = lengths.cells(float(cohort.length[index]), _N_CELLS)
        self._lengths = (self.edges[1:] + self.edges[:-1]) / 2
        copies = cohort.take(np.full(_N_CELLS, index)).with_lengths(self._lengths)
        self._readings = copies.readings(draws.structure)
        density = [self._given(cell, few, slice(None)).log_likelihood() for cell in range(_N_CELLS)]
        # Each draw's weights are normalised on their own: an open stay does not refit the model.
        by_draw = special.log_softmax(np.log(prior)[:, None] + density, axis=0)
        self._log_weight = special.logsumexp(by_draw, axis=1) - np.log(few.size)
        rng = np.random.default_rng([*self._seed, _CELL_STREAM])
        self._gumbel = rng.gumbel(size=(draws.size, _N_CELLS))
        self._within = rng.random(draws.size)

    def _given(self, cell: int, draws: Draws, chosen: np.ndarray | slice) -> Subject:
        at = AtLength(draws.structure, draws.parameters[chosen], float(self._lengths[cell]))
        seed = (*self._seed, _CELL_STREAM + 1 + cell)
        return Subject(at, self._readings[cell], self._covariates, seed)

    def _share_beyond(self, time: np.ndarray) -> np.ndarray:
        return np.clip((self.edges[1:] - time[:, None]) / np.diff(self.edges), 0.0, 1.0)

    def still_in(self, time: np.ndarray) -> np.ndarray:
        return np.minimum(self._share_beyond(time) @ np.exp(self._log_weight), 1.0)

    def cells(self, time: np.ndarray) -> np.ndarray:
        """By (draw, time), a cell drawn given that the stay lasts to that time.

        The times share their Gumbel variates, so a draw keeps its cell for as long as it can.
        """
        beyond = self._share_beyond(time)
        beyond[:, -1] = np.maximum(beyond[:, -1], 1e-12)
        with np.errstate(divide="ignore"):
            log_weights = np.log(beyond) + self._log_weight
        return np.column_stack([np.argmax(row + self._gumbel, axis=1) for row in log_weights])

    def final_length(self) -> np.ndarray:
        cell = self.cells(self.edges[:1])[:, 0]
        return self.edges[cell] + self._within * np.diff(self.edges)[cell]

    def mixture(self, cells: np.ndarray) -> Iterator[tuple[int, np.ndarray, Subject]]:
        """Each cell in use, the draws that use it, and the subject given its length."""
        for cell in np.unique(cells):
            chosen = np.flatnonzero((cells == cell).any(axis=1))
            yield cell, chosen, self._given(cell, self._draws, chosen)


def _stays(draws: Draws, cohort: Cohort, lengths: Lengths) -> Iterator[OpenStay]:
    few = draws.thin(_WEIGHING_DRAWS)
    return (OpenStay(draws, few, cohort, index, lengths) for index in range(len(cohort)))


def forecasts(
    draws: Draws, cohort: Cohort, points: Points, lengths: Lengths, noise: bool
) -> np.ndarray:
    out = np.empty((draws.size, len(points)))
    for stay, (_, rows) in zip(_stays(draws, cohort, lengths), groups(points.subject), strict=True):
        cells = stay.cells(points.time[rows])
        for cell, chosen, subject in stay.mixture(cells):
            values = subject.curves(points.variable[rows], points.time[rows], noise)
            draw, point = np.nonzero(cells[chosen] == cell)
            out[chosen[draw], rows[point]] = values[draw, point]
    return to_user(draws, points.variable, out)


def remaining(draws: Draws, cohort: Cohort, lengths: Lengths) -> np.ndarray:
    final = [stay.final_length() for stay in _stays(draws, cohort, lengths)]
    return np.column_stack(final) - cohort.length


def still_in(draws: Draws, cohort: Cohort, lengths: Lengths, time: np.ndarray) -> np.ndarray:
    return np.array([stay.still_in(time) for stay in _stays(draws, cohort, lengths)])[None]


def scores(
    draws: Draws, cohort: Cohort, lengths: Lengths, components: Components, standardize: bool
) -> np.ndarray:
    out = np.empty((draws.size, len(cohort), components.count))
    for i, stay in enumerate(_stays(draws, cohort, lengths)):
        for _, chosen, subject in stay.mixture(stay.cells(stay.edges[:1])):
            eigen = components.decompose(subject.at)
            values = components.scores(eigen, subject.at.length, subject.deviation())
            out[chosen, i] = values / np.sqrt(eigen.values) if standardize else values
    return out
