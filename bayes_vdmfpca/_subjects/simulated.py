"""A subject drawn from the model, once for each posterior draw, on a given schedule.

All is in units of each variable's noise SD, without the mean, and with draws along the last axis.
"""

import numpy as np

from .._components.draws import AtLength
from .._likelihood.records import occasions, repeats
from .short_range_paths import Paths


class NewSubject:
    def __init__(
        self,
        at: AtLength,
        time: np.ndarray,
        variable: np.ndarray,
        level: np.ndarray,
        term_scale: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        """`level` and `term_scale`, shaped (variable, draw), multiply that variable's sources: in
        the process as the pilot has it, and in the sampled terms."""
        structure, factors, (p, n_draws) = at.structure, at.factors, level.shape
        self._at, self._time, self._variable, self._level = at, time, variable, level
        self._process, size = structure.pilot.process, structure.n_basis
        spline = (factors.root @ rng.standard_normal((n_draws, structure.rank, 1)))[..., 0]
        spline += np.sqrt(factors.remainder) * rng.standard_normal(spline.shape)
        self.spline = (spline.reshape(n_draws, p, size) / at.noise_sd[..., None]).transpose(1, 2, 0)

        grid, self.place = np.unique(time, return_inverse=True)
        self.paths, self._path_projection = [], np.zeros(self.spline.shape)
        for c, correlation_range in enumerate(self._process.ranges):
            count = np.count_nonzero(self._process.roots[c].any(axis=0)) * n_draws
            paths = Paths(structure.projector, at.length, correlation_range, grid, count, rng)
            self.paths.append(paths)
            projection, part = np.split(self._mix(c, paths.coefficients).swapaxes(0, 1), 2, axis=1)
            self._path_projection += projection
            if c < structure.n_terms:  # the path's spline part gives way to the sampled one
                root = factors.stationary[:, c] * term_scale.T[:, None] / at.noise_sd[..., None]
                sources = paths.coefficients[size:].reshape(size, p, n_draws)
                self.spline += (root @ sources.T).transpose(1, 2, 0) - part

        self.occasion = occasions(time, variable)
        n_occasions = self.occasion.max(initial=-1) + 1
        self._noise = self._mix(-1, rng.standard_normal((n_occasions, p * n_draws)))

    @property
    def projection(self) -> np.ndarray:
        """The whole curves' spline coefficients, shaped (variable, basis, draw)."""
        return self.spline + self._path_projection

    def curves_at_readings(self) -> np.ndarray:
        values = self._splines_at(self._variable, self._time)
        for c, paths in enumerate(self.paths):
            values += self._mix(c, paths.values)[self.place, self._variable]
        return values

    def noise_at_readings(self) -> np.ndarray:
        return self._noise[self.occasion, self._variable]

    def curves(
        self, variable: np.ndarray, time: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        values = self._splines_at(variable, time)
        grid, place = np.unique(time, return_inverse=True)
        for c, paths in enumerate(self.paths):
            values += self._mix(c, paths.at(grid, rng))[place, variable]
        return values

    def occasions(self, variable: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Whose noise new readings share. One joins the scheduled readings of its time if they
        lack its variable. Other occasions are new, and are numbered after the scheduled ones."""
        order, repeat = np.lexsort((variable, time)), np.empty(len(time), dtype=int)
        repeat[order] = repeats(time[order], variable[order])
        new = np.unique(time + 1j * repeat, return_inverse=True)[1] + len(self._noise)
        taken = np.isin(time + 1j * variable, self._time + 1j * self._variable)
        joins = np.isin(time, self._time) & ~taken & (repeat == 0)
        new[joins] = self.occasion[np.searchsorted(self._time, time[joins])]
        return new

    def noise(
        self, variable: np.ndarray, occasion: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        count = max(occasion.max() + 1 - len(self._noise), 0)
        new = self._mix(-1, rng.standard_normal((count, self._level.size)))
        return np.concatenate([self._noise, new])[occasion, variable]

    def with_wild(
        self, noise: np.ndarray, variable: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """`noise`, of which the usual share has gone wild. It is changed in place."""
        rules = self._at.structure.pilot.screening
        row, draw = np.nonzero(rng.random(noise.shape) < rules.wild_rate[variable, None])
        size = (rules.wild_size * rules.wild_unit)[:, None] * self._level
        noise[row, draw] = size[variable[row], draw] * rng.standard_normal(len(row))
        return noise

    def _mix(self, term: int, sources: np.ndarray) -> np.ndarray:
        """From a term's sources (row, source and draw) to variables (row, variable, draw)."""
        root = self._process.roots[term]
        present = root.any(axis=0)
        level = self._level[present]
        return root[:, present] @ (sources.reshape(len(sources), *level.shape) * level)

    def _splines_at(self, variable: np.ndarray, time: np.ndarray) -> np.ndarray:
        design = self._at.structure.axes.position(time / self._at.length)
        return evaluate(design, variable, self.spline)


def evaluate(design: np.ndarray, variable: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Each row of `design` times its variable's `coefficients` (variable, spline, draw)."""
    values = np.empty((len(design), coefficients.shape[2]))
    for j, own in enumerate(coefficients):
        rows = variable == j
        values[rows] = design[rows] @ own
    return values
