"""Jobs for subjects whose window is still open: mixtures over the final length and the ending.

A cohort's windows here are the times reached. The lengths beyond are cut into cells. By Bayes's
rule, a cell and a kind of ending weigh their chance under the hazards, times the likelihood of the
readings so far, which counts as far as `trust.py` finds that it should.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._base.labels import groups
from .._components.draws import AtLength, Draws
from .._likelihood.futures import log_densities
from .._model.hazards import Cells, Hazards
from .cohort import Cohort, Readings
from .curves import Subject
from .finished_stays import Points, to_user

_WEIGHING_DRAWS = 32  # of the curves' model, at which the readings' likelihood is computed
_CELL_STREAM = 1_000


@dataclass(frozen=True)
class Outlook:
    """What the jobs need besides the draws."""

    hazards: Hazards  # a row for each draw
    trust: float  # the likelihood's power

    def stays(self, draws: Draws, cohort: Cohort) -> Iterator["OpenStay"]:
        few, hazards = draws.thin(_WEIGHING_DRAWS), self.hazards
        blends = _blends(few.size, draws.size, draws.seed)
        for i, density in enumerate(np.moveaxis(densities(few, cohort, hazards), 0, 2)):
            ahead = hazards.cells(cohort.window[i])
            # A log likelihood ratio is skewed over the draws. Its square root is nearly normal.
            roots = np.sqrt(-special.log_softmax(self.trust * density, axis=(0, 2)))
            prior = hazards.log_chances(ahead, cohort.covariates[i])
            log_weight = special.log_softmax(prior - (blends @ roots) ** 2, axis=(0, 2))
            yield OpenStay(draws, cohort.take(np.array([i])), hazards, ahead, log_weight)


def densities(draws: Draws, cohort: Cohort, hazards: Hazards) -> np.ndarray:
    """Of the readings so far in each future, shaped (draw, subject, cell, kind)."""
    series, precision = cohort.while_open(draws.structure, hazards)
    lengths = np.array([hazards.cells(reached).length for reached in cohort.window])
    found = log_densities(draws.structure, draws.parameters, series, precision, lengths)
    return np.moveaxis(found, 2, 0)


def _blends(known: int, wanted: int, seed: int) -> np.ndarray:
    """Weights that turn `known` draws of a normal vector into `wanted` from its predictive
    distribution, so that a band's tails do not end at the most extreme of a few."""
    if known == wanted:
        return np.eye(known)
    rng = np.random.default_rng([seed, _CELL_STREAM])
    normals = rng.standard_normal((wanted, known))
    spread = np.sqrt((1 + 1 / known) / rng.chisquare(known - 1, (wanted, 1)))
    return 1 / known + spread * (normals - normals.mean(axis=1, keepdims=True))


class OpenStay:
    def __init__(
        self, draws: Draws, own: Cohort, hazards: Hazards, cells: Cells, log_weight: np.ndarray
    ) -> None:
        """`log_weight` is shaped (cell, draw, kind). A *future* numbers a cell and a kind."""
        self._draws, self._own, self._hazards, self._cells = draws, own, hazards, cells
        self._log_weight, self._seed = log_weight, (draws.seed, int(own.keys[0]))

    def risk(self, time: np.ndarray) -> np.ndarray:
        """Shaped (draw, kind, time)."""
        return np.exp(self._log_weight).transpose(1, 2, 0) @ self._share_ended(time).T

    def futures(self, time: np.ndarray) -> np.ndarray:
        """By (draw, time), a future drawn given that the stay lasts to that time.

        The times share their Gumbel variates, so a draw keeps its future for as long as it can.
        """
        beyond = 1 - self._share_ended(time)
        beyond[:, -1] = np.maximum(beyond[:, -1], 1e-12)
        with np.errstate(divide="ignore"):
            by_time = (np.log(one)[..., None] + self._log_weight for one in beyond)
            flat = (one.swapaxes(0, 1).reshape(one.shape[1], -1) for one in by_time)
            return np.column_stack([np.argmax(one + self._variates[0], axis=1) for one in flat])

    def final_length(self) -> np.ndarray:
        cell = self.futures(self._own.window)[:, 0] // self._log_weight.shape[2]
        within, start = self._variates[1], self._cells.start
        rate = self._hazards.rate(start[-1:], self._own.covariates[0])[0].sum(axis=1)
        width = np.append(np.diff(start), 0.0)[cell]
        return start[cell] + np.where(width, within * width, -np.log1p(-within) / rate)

    def mixture(self, futures: np.ndarray) -> Iterator[tuple[int, np.ndarray, Subject]]:
        """Each future in use, the draws that use it, and the subject given it."""
        for future in np.unique(futures):
            chosen = np.flatnonzero((futures == future).any(axis=1))
            yield future, chosen, self._given(future, chosen)

    def _share_ended(self, time: np.ndarray) -> np.ndarray:
        return self._hazards.share_ended(self._cells, time, self._own.covariates[0])

    @cached_property
    def _variates(self) -> tuple[np.ndarray, np.ndarray]:
        rng, count = np.random.default_rng([*self._seed, _CELL_STREAM]), self._log_weight[:, 0].size
        return rng.gumbel(size=(self._draws.size, count)), rng.random(self._draws.size)

    @cached_property
    def _readings(self) -> Readings:
        return self._own.at_middling_length(self._hazards).readings(self._draws.structure)[0]

    def _given(self, future: int, chosen: np.ndarray) -> Subject:
        structure, n_kinds = self._draws.structure, self._log_weight.shape[2]
        cell, kind = divmod(future, n_kinds)
        at = AtLength(structure, self._draws.parameters[chosen], float(self._cells.length[cell]))
        covariates = structure.axes.with_ending(self._own.covariates[0], np.eye(n_kinds)[kind])
        return Subject(at, self._readings, covariates, (*self._seed, _CELL_STREAM + 1 + future))


def forecasts(
    draws: Draws, cohort: Cohort, points: Points, outlook: Outlook, noise: bool
) -> np.ndarray:
    out = np.empty((draws.size, len(points.time)))
    for stay, (_, rows) in zip(outlook.stays(draws, cohort), groups(points.subject), strict=True):
        futures = stay.futures(points.time[rows])
        for future, chosen, subject in stay.mixture(futures):
            values = subject.curves(points.variable[rows], points.time[rows], noise)
            draw, point = np.nonzero(futures[chosen] == future)
            out[chosen[draw], rows[point]] = values[draw, point]
    return to_user(draws, points.variable, out)


def remaining(draws: Draws, cohort: Cohort, outlook: Outlook) -> np.ndarray:
    final = [stay.final_length() for stay in outlook.stays(draws, cohort)]
    return np.column_stack(final) - cohort.window


def risks(draws: Draws, cohort: Cohort, outlook: Outlook, time: np.ndarray) -> np.ndarray:
    return np.stack([stay.risk(time) for stay in outlook.stays(draws, cohort)], axis=1)


def still_in(draws: Draws, cohort: Cohort, outlook: Outlook, time: np.ndarray) -> np.ndarray:
    ended = [stay.risk(time).sum(axis=1).mean(axis=0) for stay in outlook.stays(draws, cohort)]
    return np.clip(1 - np.array(ended)[None], 0.0, 1.0)
