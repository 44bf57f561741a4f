"""The coordinates in which a variable's Cholesky factor is lower-trapezoidal."""

import numpy as np

from .factor_em import knee, taper
from .splines import SplineBasis
from .structure import Axes, Pilot

_N_NODES = 48
_MIN_COSINE = 0.3  # between a starting column and its pivot


def length_nodes(lengths: np.ndarray) -> np.ndarray:
    """Lengths that follow the cohort's distribution, and also reach into its tails."""
    by_share = np.quantile(lengths, (np.arange(_N_NODES) + 0.5) / _N_NODES)
    return np.concatenate([by_share, np.geomspace(lengths.min(), lengths.max(), _N_NODES // 3)])


def pivoted_factor(pilot: Pilot, axes: Axes, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pivots (basis, column), and the pilot's Cholesky factor (node, basis, column) in them.

    Each pivot is the direction that holds the largest share, on average over the lengths, of
    what the earlier columns leave. The factor's diagonal then stays away from zero.
    """
    loadings = pilot.loadings_at(axes, nodes)
    left = loadings @ loadings.transpose(0, 2, 1)
    smooth = np.diag(axes.position.walk_sd**2)
    left += 1e-9 * np.einsum("nbb->n", left)[:, None, None] * smooth
    pivots, columns = [], []
    for _ in range(loadings.shape[2]):
        shares = left / np.einsum("nbb->n", left)[:, None, None]
        weights = np.ones(len(nodes))
        for _ in range(8):  # lengths that the pivot serves badly count for more
            pivot = np.linalg.eigh(np.tensordot(weights, shares, 1))[1][:, -1]
            weights = np.sqrt(weights / (shares @ pivot @ pivot + 0.02))
        pivot = pivot * np.sign(pivot[np.argmax(np.abs(pivot))])
        column = left @ pivot / np.sqrt(left @ pivot @ pivot)[:, None]
        left = left - column[:, :, None] * column[:, None, :]
        pivots.append(pivot)
        columns.append(column)
    frame, triangle = np.linalg.qr(np.column_stack(pivots))
    return frame * np.sign(np.diagonal(triangle)), np.stack(columns, axis=2)


def as_directions(frame: np.ndarray, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A factor's columns scaled to 1 along their pivots, and their log amplitudes."""
    amplitude = np.linalg.norm(factor, axis=1)
    diagonal = np.maximum(np.einsum("nbk,bk->nk", factor, frame), _MIN_COSINE * amplitude)
    return factor / diagonal[:, None, :], np.log(amplitude)


def remainder_spectrum(basis: SplineBasis, frame: np.ndarray) -> np.ndarray:
    """Spread the variance beyond the rank evenly over shapes as smooth as the columns."""
    bend = max(knee(basis, pivot) for pivot in frame.T)
    variances = taper(basis.roughness, bend) ** 2
    return variances / variances.sum()


def free_shapes(
    basis: SplineBasis, frame: np.ndarray, column: int
) -> tuple[np.ndarray, np.ndarray]:
    """The shapes that a column may add to its pivot, smoothest first, and their roughness."""
    complement = np.linalg.qr(frame[:, : column + 1], mode="complete")[0][:, column + 1 :]
    roughness, vectors = np.linalg.eigh((complement.T * basis.roughness) @ complement)
    return complement @ vectors, np.maximum(roughness, 0.0)
