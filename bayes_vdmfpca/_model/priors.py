"""The Gaussian-random-walk priors, written as independent normals with learned scales.

    parameters = offset + mapping @ coefficients,
    coefficients ~ Normal(centre, base_sd · scale[group]),
    log scale ~ Normal(log median, spread).

The coefficients come in blocks, each of which drives its own part of the parameters.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from .shapes import free_shapes, knee, shift_shape, taper
from .structure import Parameters, Structure

FIXED = ""  # the pool of a scale that keeps its estimate
_DIRECTION_SD = 0.7  # of a column's smooth shapes, relative to its pivot
_FIRST_AMPLITUDE = (np.log(0.5), 1.0)  # mean and SD of the log, on the standardised scale
_DRIFT = (-0.45, 0.25)  # of log amplitude from one column to the next
# The remainder's prior is generous on purpose: bands should carry whatever variance the data
# cannot rule out, and a weak column, whose direction is unknown, is shrunk too far to do that.
_REMAINDER = (0.0, 0.75)  # mean and SD of the log of its amplitude over the noise SD
_LEADING_COUPLING = 3.0  # its SD, as a multiple of the setting
_N_LEADING = 2
_LEADING_CHANGE = 0.2  # the scale of their smooth shapes' walks, as a multiple of the setting
_GROWTH_SD = 0.4  # of the columns' common slope along the scaled length


@dataclass(frozen=True)
class Prior:
    offset: np.ndarray
    mapping: sparse.csr_array
    centre: np.ndarray
    base_sd: np.ndarray
    group: np.ndarray  # 0 for a fixed SD, otherwise the scale's position plus 1
    scale_names: tuple[str, ...]
    scale_pool: tuple[str, ...]  # the scale that is sampled in its place: see `pooling.py`
    scale_median: np.ndarray
    scale_spread: np.ndarray
    block_names: tuple[str, ...]
    block_edges: np.ndarray

    @property
    def size(self) -> int:
        return len(self.centre)

    @property
    def blocks(self) -> list[slice]:
        return [slice(*edges) for edges in pairwise(self.block_edges.tolist())]

    def sd(self, log_scale: np.ndarray) -> np.ndarray:
        padded = np.concatenate([np.zeros((*log_scale.shape[:-1], 1)), log_scale], axis=-1)
        return self.base_sd * np.exp(padded)[..., self.group]

    def parameters(self, coefficients: np.ndarray) -> np.ndarray:
        """Flat parameters, from one vector of coefficients or from a row a draw."""
        flat = np.empty((*coefficients.shape[:-1], len(self.offset)))
        rows, out = np.atleast_2d(coefficients), np.atleast_2d(flat)
        for start in range(0, len(rows), 128):
            out[start : start + 128] = self.offset + (self.mapping @ rows[start : start + 128].T).T
        return flat

    def draw(self, n_draws: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Log scales and coefficients."""
        shape = (n_draws, len(self.scale_names))
        log_scale = rng.normal(np.log(self.scale_median), self.scale_spread, shape)
        return log_scale, rng.normal(self.centre, self.sd(log_scale))

    def reordered(self, order: np.ndarray) -> "Prior":
        """The same prior, with the coefficients of each block in another order."""
        return replace(
            self,
            mapping=sparse.csr_array(self.mapping[:, order]).sorted_indices(),
            centre=self.centre[order],
            base_sd=self.base_sd[order],
            group=self.group[order],
        )


def block_rows(structure: Structure) -> dict[tuple[str, int, int], np.ndarray]:
    """The flat parameters that each block drives, by (kind, variable, index).

    Within a block the length spline is the slower index, as in `LengthSums`.
    """
    at = structure.unflatten(np.arange(structure.n_parameters))
    n_length, rows = structure.axes.length.size, {}
    for j in range(structure.n_variables):
        for c in range(1 + len(structure.covariates)):
            surface = at.mean_surface[j, :, c * n_length : (c + 1) * n_length].T
            rows["mean", j, c] = np.append(surface, at.mean_trend[j, : 0 if c else None])
        columns = range(structure.rank)[structure.columns(j)]
        amplitudes = at.log_amplitude[[*columns, structure.rank + j]].T
        rows["amplitude", j, 0] = np.append(amplitudes, at.log_noise[j])
        for k, column in enumerate(columns):
            rows["direction", j, k] = at.direction[:, column].T.ravel()
            if j > 0:
                rows["coupling", j, k] = at.coupling[structure.coupled[0] == column].T.ravel()
    return rows


@dataclass(frozen=True)
class _Block:
    name: str
    matrix: np.ndarray  # (the block's parameters, its coefficients)
    centre: np.ndarray
    base_sd: np.ndarray
    group: np.ndarray


class _Builder:
    def __init__(self, structure: Structure, settings: Mapping[str, float]) -> None:
        self._structure, self._settings = structure, settings
        self.scales: dict[str, tuple[float, float]] = {}
        self.pools: dict[str, str] = {}
        # Every field is a second-order walk along the scaled length, around its level.
        self._walk = np.append(1.0, structure.covariance_length.walk_sd[1:])

    def _scale(
        self,
        name: str,
        setting: str,
        factor: float = 1.0,
        spread: float = 1.0,
        pool: str | None = None,
    ) -> int:
        entry = (self._settings[setting] * factor, self._settings["spread"] * spread)
        self.scales.setdefault(name, entry)
        self.pools.setdefault(name, name if pool is None else pool)
        return list(self.scales).index(name) + 1

    def _along_length(self, name: str, setting: str, factor: float, pool: str | None = None) -> int:
        return self._scale(name, setting, factor, 0.75, pool) if len(self._walk) > 1 else 0

    def mean(self, j: int, covariate: int) -> _Block:
        axes, variable = self._structure.axes, self._structure.names[j]
        walks = [np.append(1.0, basis.walk_sd[1:]) for basis in (axes.length, axes.position)]
        sd, group = np.outer(*walks), np.zeros((axes.length.size, axes.position.size), dtype=int)
        label = self._structure.covariates[covariate - 1].label if covariate else ""
        name = f"{variable} effect of {label}" if covariate else f"{variable} mean"

        def scale(part: str, factor: float) -> int:
            if covariate:
                return self._scale(f"{name} {part}", "covariate", 0.2 + factor, 1.0, pool=name)
            return self._scale(f"{name} {part}", "mean", factor, 1.25, pool=name)

        group[0, 1:] = scale("along position", 0.2)
        if axes.length.size > 1:
            group[1:, 0] = scale("along length", 0.2)
            group[1:, 1:] = scale("along both", 0.05)
        if covariate:
            group[0, 0] = self._scale(f"{name} level", "covariate", pool=FIXED)
            return _Block(name, np.eye(sd.size), np.zeros(sd.size), sd.ravel(), group.ravel())
        sd[0, 0] = 2.0
        trend = np.full(axes.n_trend, scale("along time", 0.2))
        sd = np.append(sd, axes.time.walk_sd[1:])
        return _Block(name, np.eye(len(sd)), np.zeros(len(sd)), sd, np.append(group, trend))

    def amplitude(self, j: int, _: int) -> _Block:
        """Levels walk down the columns with a drift. Along length all share a curve, and each
        adds its own. The remainder comes as one more column, and the noise last."""
        name, rank = self._structure.names[j], self._structure.variables[j].rank
        n_fields, n_curved = rank + 1, len(self._walk) - 1
        levels = np.column_stack([np.tri(n_fields), np.arange(n_fields)])
        levels[rank] = np.eye(n_fields + 1)[rank]
        centre = [_FIRST_AMPLITUDE[0], *np.zeros(rank - 1), _REMAINDER[0], _DRIFT[0]]
        sd = [_FIRST_AMPLITUDE[1], *np.ones(rank - 1), _REMAINDER[1], _DRIFT[1]]
        steps = self._scale(f"{name} amplitude steps", "shape", 1.2, 0.7, FIXED) if rank > 1 else 0
        group = [0, *[steps] * (rank - 1), 0, 0]

        curves = np.kron(np.eye(n_curved), np.column_stack([np.ones(n_fields), np.eye(n_fields)]))
        curve_sd = np.outer(self._walk[1:], np.ones(1 + n_fields))
        pool = f"{name} amplitudes along length"
        curve_group = np.full(
            curve_sd.shape, self._along_length(f"{pool}, own", "length", 0.1, pool)
        )
        curve_group[:, 0] = self._along_length(f"{pool}, common", "length", 0.2, pool)
        curve_sd[:1, 0], curve_group[:1, 0] = _GROWTH_SD, 0
        matrix = linalg.block_diag(levels, curves, 1.0)
        matrix[rank, -1] = 1.0
        return _Block(
            f"{name} amplitudes and noise",
            matrix,
            np.concatenate([centre, np.zeros(curve_sd.size), [np.log(self._settings["noise"])]]),
            np.concatenate([sd, curve_sd.ravel(), [2 * self._settings["spread"]]]),
            np.concatenate([group, curve_group.ravel(), [0]]).astype(int),
        )

    def direction(self, j: int, k: int) -> _Block:
        """Shapes no rougher than the pivot are nearly free. Rougher ones follow the random walk
        in position, given the pivot's coefficient. Along length, the column may slide along the
        window with one scale, and change otherwise with another."""
        variable, basis = self._structure.variables[j], self._structure.axes.position
        name, pivots = f"{variable.name} shapes", variable.frame[:, : k + 1]
        shapes, roughness = free_shapes(basis, pivots)
        bend = knee(basis, pivots[:, -1])
        rough = roughness > bend
        centre = -((pivots[:, -1] * basis.roughness) @ shapes) * rough / np.maximum(roughness, bend)
        sd = np.where(rough, taper(roughness, bend), _DIRECTION_SD)
        group = rough * self._scale(f"{name} along position", "shape", 1.0, 0.6, FIXED)

        shift = shift_shape(basis, pivots)
        others, roughness = free_shapes(basis, np.hstack([pivots, shift]))
        change_sd = np.outer(self._walk[1:], np.append(1.0, taper(roughness, bend)))
        change_group = np.full(
            change_sd.shape, self._along_length(f"{name} along length", "length", 0.1)
        )
        change_group[:, 0] = self._along_length(f"{name} sliding along length", "length", 0.6)
        if k < _N_LEADING:  # a scale learned from many idle shapes would crush these few
            smooth = np.append(False, roughness <= bend)
            change_sd[:, smooth] *= _LEADING_CHANGE * self._settings["length"]
            change_group[:, smooth] = 0
        return _Block(
            f"{variable.name} direction {k + 1}",
            linalg.block_diag(shapes, *[np.hstack([shift, others])] * len(change_sd)),
            np.append(centre, np.zeros(change_sd.size)),
            np.append(sd, change_sd),
            np.append(group, change_group),
        )

    def coupling(self, j: int, k: int) -> _Block:
        structure = self._structure
        earlier = structure.owner[: structure.starts[j]]
        place = np.arange(len(earlier)) - structure.starts[earlier]
        sd = np.outer(self._walk, 1 / ((1.0 + place) * (1.0 + k)))
        group = np.empty(sd.shape, dtype=int)
        # Large entries all give a correlation near 1, so the data cannot stop them from growing.
        # With several pairs they also trade off, and only narrower priors keep them in hand.
        narrow = 1.0 if structure.n_variables == 2 else 0.3
        for other in range(j):
            name, pair = f"{structure.names[other]} with {structure.names[j]}", earlier == other
            if len(self._walk) > 1:
                label = f"{name} along length"
                group[:, pair] = self._scale(label, "coupling", 0.2, 0.75 * narrow, FIXED)
            group[0, pair] = self._scale(f"{name} coupling", "coupling", 1.0, 0.6 * narrow, FIXED)
            if k == 0:  # the two leading columns are often coupled far more than any others
                lead = structure.starts[other]
                sd[0, lead], group[0, lead] = _LEADING_COUPLING * self._settings["coupling"], 0
                if len(self._walk) > 1:
                    label = f"{name} along length, leading"
                    group[1:, lead] = self._scale(label, "coupling", 0.4, 0.75 * narrow)
        name = f"{structure.names[j]} coupling {k + 1}"
        return _Block(name, np.eye(sd.size), np.zeros(sd.size), sd.ravel(), group.ravel())


def build_prior(structure: Structure, settings: Mapping[str, float]) -> Prior:
    builder, rows = _Builder(structure, settings), block_rows(structure)
    blocks: list[_Block] = [getattr(builder, kind)(j, index) for kind, j, index in rows]
    stacked = sparse.csr_array(sparse.block_diag([sparse.csr_array(b.matrix) for b in blocks]))
    offset = np.zeros(structure.n_parameters)
    structure.unflatten(offset).direction[..., 0] = np.hstack(
        [v.frame for v in structure.variables]
    )
    median, spread = np.array(list(builder.scales.values())).T
    return Prior(
        offset,
        stacked[np.argsort(np.concatenate(list(rows.values())))],
        np.concatenate([block.centre for block in blocks]),
        np.concatenate([block.base_sd for block in blocks]),
        np.concatenate([block.group for block in blocks]),
        tuple(builder.scales),
        tuple(builder.pools.values()),
        median,
        spread,
        tuple(block.name for block in blocks),
        np.cumsum([0, *(len(block.centre) for block in blocks)]),
    )


def block_maps(
    structure: Structure, prior: Prior
) -> Iterator[tuple[np.ndarray, slice, np.ndarray]]:
    """For each block: its parameters, its coefficients, and the matrix between them."""
    for rows, block in zip(block_rows(structure).values(), prior.blocks, strict=True):
        yield rows, block, prior.mapping[rows][:, block].toarray()


def nearest_coefficients(structure: Structure, prior: Prior, target: Parameters) -> np.ndarray:
    """The most probable coefficients among those that come nearest to the `target`."""
    flat = np.concatenate([array.ravel() for array in target.arrays().values()]) - prior.offset
    coefficients, sd = prior.centre.copy(), prior.sd(np.log(prior.scale_median))
    for rows, block, matrix in block_maps(structure, prior):
        scaled = matrix * sd[block]
        gram = scaled.T @ scaled
        # With one column, the drift from column to column drives nothing.
        gram += np.diag(1e-9 * np.diagonal(gram) + (np.diagonal(gram) == 0))
        missing = flat[rows] - matrix @ prior.centre[block]
        coefficients[block] += sd[block] * np.linalg.solve(gram, scaled.T @ missing)
    return coefficients
