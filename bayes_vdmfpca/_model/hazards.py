"""When and how stays end: a hazard for each kind of ending.

    log h_e(t | v) = s_e(t) + γ_e · v

s_e is a random-walk spline in time since the start, held constant on fine bins, and at its last
value beyond all follow-up. v holds the standardised covariates. A subject is at risk from its entry
to the end of its window.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .axes import warp
from .endings import BEYOND
from .span import coarse_span
from .splines import spline_basis

BASIS = spline_basis(12)
LINE_SD, EFFECT_SD = 2.0, 1.0  # of a log hazard's level and slope, and of a covariate's effect
SCALE_MEDIAN, SCALE_SPREAD = 0.5, 1.0  # of the log-normal prior of a walk's scale
_N_BINS = 128
_N_CELLS = 24


@dataclass(frozen=True)
class Exposure:
    """What a cohort says about its hazards."""

    edges: np.ndarray
    splines: np.ndarray  # (bin, spline)
    time: np.ndarray  # (subject, bin): how long it was at risk there
    covariates: np.ndarray  # (subject, covariate)
    events: np.ndarray  # (kind, spline and covariate): their sums over the stays that ended so
    centre: np.ndarray  # of the prior, shaped like `events`
    ended: np.ndarray  # (kind, subject)
    last: np.ndarray  # by subject, the bin in which its window closed

    @classmethod
    def of(
        cls,
        window: np.ndarray,
        ending: np.ndarray,
        n_kinds: int,
        covariates: np.ndarray,
        entry: Any = 0.0,
    ) -> "Exposure":
        _, typical, longest = coarse_span(window)
        pace = typical / 2
        edges = pace * np.expm1(np.linspace(0, np.log1p(longest / pace), _N_BINS + 1))
        edges[-1] = max(longest, window.max())
        splines = BASIS(warp((edges[1:] + edges[:-1]) / 2, pace, longest))
        last = np.searchsorted(edges, window).clip(1, _N_BINS) - 1
        ended = ending == np.arange(n_kinds)[:, None]
        events = ended @ np.hstack([splines[last], covariates])
        centre = np.zeros(events.shape)
        centre[:, 0] = np.log(ended.sum(axis=1) / np.sum(window - entry))
        time = np.diff(np.clip(edges, np.reshape(entry, (-1, 1)), window[:, None]))
        return cls(edges, splines, time, covariates, events, centre, ended, last)

    def log_likelihood(self, kind: int, values: Any, exp: Any = np.exp) -> Any:
        """Of `values` (draw, spline and covariate): arrays, or tensors with their own `exp`."""
        log_rate = values[:, : BASIS.size] @ self.splines.T
        if not self.covariates.size:
            return values @ self.events[kind] - exp(log_rate) @ self.time.sum(axis=0)
        weighted_time = exp(values[:, BASIS.size :] @ self.covariates.T) @ self.time
        return values @ self.events[kind] - (exp(log_rate) * weighted_time).sum(axis=1)

    def expected(self, values: np.ndarray) -> np.ndarray:
        """The number of endings of one kind, by (subject, bin)."""
        ratio = np.exp(self.covariates @ values[BASIS.size :])
        return self.time * np.exp(self.splines @ values[: BASIS.size]) * ratio[:, None]

    def slopes(self, kind: int, values: np.ndarray) -> np.ndarray:
        """Of each subject's log-likelihood, shaped (subject, spline and covariate)."""
        residual = -self.expected(values)
        residual[np.arange(len(residual)), self.last] += self.ended[kind]
        return np.hstack([residual @ self.splines, residual.sum(axis=1)[:, None] * self.covariates])

    def prior_sd(self, scale: float) -> np.ndarray:
        effects = np.full(self.covariates.shape[1], EFFECT_SD)
        return np.concatenate([[LINE_SD, LINE_SD], scale * BASIS.walk_sd[2:], effects])


class Cells(NamedTuple):
    """The lengths that an open stay may come to have. The last cell is beyond all follow-up."""

    start: np.ndarray
    length: np.ndarray  # the one that stands for each cell

    @property
    def stop(self) -> np.ndarray:
        return np.append(self.start[1:], np.inf)


@dataclass(frozen=True)
class Hazards:
    edges: np.ndarray
    splines: np.ndarray  # (bin, spline)
    values: np.ndarray  # (draw, kind, spline and covariate)

    def take(self, draws: np.ndarray) -> "Hazards":
        return self if len(self.values) == 1 else replace(self, values=self.values[draws])

    @cached_property
    def _rate(self) -> np.ndarray:
        """At average covariates, shaped (bin, draw, kind)."""
        splines = self.values[..., : self.splines.shape[1]]
        return np.exp(np.clip(np.tensordot(self.splines, splines, (1, 2)), -60.0, 60.0))

    @cached_property
    def _before(self) -> np.ndarray:
        within = self._rate * np.diff(self.edges)[:, None, None]
        return np.cumsum(within, axis=0) - within

    @cached_property
    def _usual(self) -> np.ndarray:
        """At the edges, the cumulative hazard of any ending."""
        rate = np.median(self._rate.sum(axis=2), axis=1)
        return np.append(0.0, np.cumsum(rate * np.diff(self.edges)))

    def __getstate__(self) -> dict[str, Any]:
        return {"edges": self.edges, "splines": self.splines, "values": self.values}

    def _bin(self, time: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges, time).clip(1, len(self.splines)) - 1

    def _ratio(self, covariates: np.ndarray) -> np.ndarray:
        """`covariates` is a subject's row of the mean's design, which starts with a 1."""
        effects = self.values[..., self.splines.shape[1] :]
        return np.exp(effects @ covariates[1 : 1 + effects.shape[2]])

    def cumulative(self, time: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """Shaped (time, draw, kind)."""
        own = self._bin(time)
        within = self._rate[own] * (time - self.edges[own])[:, None, None]
        return (self._before[own] + within) * self._ratio(covariates)

    def rate(self, time: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """Shaped (time, draw, kind)."""
        return self._rate[self._bin(time)] * self._ratio(covariates)

    def cells(self, reached: float) -> Cells:
        """Narrow where endings are likely and just ahead, and nowhere wide."""
        upper = max(self.edges[-1], 1.05 * reached)
        near = np.linspace(0, 1, 8 * _N_CELLS)
        grid = reached + (upper - reached) * np.expm1(4 * near) / np.expm1(4)
        hazard = np.interp(grid, self.edges, self._usual)
        ended = -np.expm1(hazard[0] - hazard)
        blend = 0.6 * ended + 0.4 * near
        start = np.interp(np.linspace(0, blend[-1], _N_CELLS), blend, grid)
        return Cells(start, np.append((start[1:] + start[:-1]) / 2, BEYOND * upper))

    def log_chances(self, cells: Cells, covariates: np.ndarray) -> np.ndarray:
        """Of ending in each cell and way, once at the first: shaped (cell, draw, kind)."""
        cumulative = self.cumulative(cells.start, covariates)
        within = np.concatenate(
            [np.diff(cumulative, axis=0), self.rate(cells.start[-1:], covariates)]
        ).clip(1e-300)
        total = within.sum(axis=2)
        leaves = np.log(-np.expm1(-total))
        leaves[-1] = 0.0
        arrives = (cumulative[0] - cumulative).sum(axis=2)
        return (arrives + leaves - np.log(total))[..., None] + np.log(within)

    def share_ended(self, cells: Cells, time: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """Of the stays that end in each cell, the share that do so by each `time`: shaped
        (time, cell, draw)."""
        start, reached = (self.cumulative(x, covariates).sum(axis=2) for x in (cells.start, time))
        whole = np.vstack([-np.expm1(start[:-1] - start[1:]), np.ones(start.shape[1])])
        own = np.searchsorted(cells.start, time).clip(1) - 1
        share = np.zeros((len(time), *start.shape))
        share[np.arange(len(start)) < own[:, None]] = 1.0
        part = -np.expm1(np.minimum(start[own] - reached, 0.0)) / whole[own].clip(1e-300)
        share[np.arange(len(time)), own] = np.minimum(part, 1.0)
        return share
