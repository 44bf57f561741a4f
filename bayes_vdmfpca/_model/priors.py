"""The prior, as independent normals with learned scales. `random_walks.py` states its terms.

    parameters = offset + mapping @ coefficients,
    coefficients ~ Normal(centre, base_sd · scale[group]),
    log scale ~ Normal(log median, spread).

The coefficients come in blocks, each of which drives its own part of the parameters.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

FIXED = ""  # the pool of a scale that keeps its estimate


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
    term_names: tuple[str, ...]
    term: np.ndarray  # by coefficient, its position in `term_names`
    block_edges: np.ndarray

    @property
    def size(self) -> int:
        return len(self.centre)

    @property
    def blocks(self) -> list[slice]:
        return [slice(*edges) for edges in pairwise(self.block_edges.tolist())]

    def block_maps(self) -> Iterator[tuple[np.ndarray, slice, sparse.csr_array]]:
        """For each block: its parameters, its coefficients, and the matrix between them."""
        by_column = sparse.csc_array(self.mapping)
        for block in self.blocks:
            columns = by_column[:, block]
            rows = np.unique(columns.indices)
            yield rows, block, sparse.csr_array(columns)[rows]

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

    def nearest(self, parameters: np.ndarray) -> np.ndarray:
        """The most probable coefficients among those that come nearest to the flat `parameters`,
        which are one vector or a row a draw."""
        missing = parameters - self.parameters(self.centre)
        coefficients = np.tile(self.centre, (*parameters.shape[:-1], 1))
        sd = self.sd(np.log(self.scale_median))
        for rows, block, matrix in self.block_maps():
            scaled = matrix * sd[block]
            gram = (scaled.T @ scaled).toarray()
            # With one column, the drift from column to column drives nothing.
            gram += np.diag(1e-9 * np.diagonal(gram) + (np.diagonal(gram) == 0))
            step = linalg.cho_solve(linalg.cho_factor(gram), scaled.T @ missing[..., rows].T)
            coefficients[..., block] += sd[block] * step.T
        return coefficients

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
            term=self.term[order],
        )
