"""The coordinates in which a variable's Cholesky factor is lower-trapezoidal."""

import numpy as np

from .shapes import knee, taper
from .splines import SplineBasis
from .structure import Axes, Pilot

_N_NODES = 48
_LEAST_BEND = 700.0  # the roughness of about three cycles a window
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
    """Spread the variance beyond the rank over the shapes that the columns leave, evenly up to
    nearly twice the frequency of the roughest column, and as a random walk beyond."""
    bend = max(_LEAST_BEND, *(10 * knee(basis, pivot) for pivot in frame.T))
    variances = taper(basis.roughness, bend) ** 2 * (1 - 0.8 * np.sum(frame**2, axis=1))
    return variances / variances.sum()
