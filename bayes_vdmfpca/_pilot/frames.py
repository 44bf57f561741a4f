"""The coordinates in which a variable's Cholesky factor is lower-trapezoidal."""

import numpy as np

from .._model.shapes import knee, taper
from .._model.splines import SplineBasis

_N_NODES = 48
_LEAST_BEND = 700.0  # the roughness of about three cycles a window
_TURN_FLOOR = 0.05  # a squared cosine: one column that turns right away must not decide alone
_MIN_COSINE = 0.3  # between a starting column and its pivot


def length_nodes(lengths: np.ndarray) -> np.ndarray:
    """Lengths that follow the cohort's distribution, and also reach into its tails."""
    by_share = np.quantile(lengths, (np.arange(_N_NODES) + 0.5) / _N_NODES)
    return np.concatenate([by_share, np.geomspace(lengths.min(), lengths.max(), _N_NODES // 3)])


def pivoted_factor(
    basis: SplineBasis, loadings: np.ndarray, n_fitted: int
) -> tuple[np.ndarray, np.ndarray]:
    """Pivots (basis, column), and the Cholesky factor in them of `loadings` (node, basis, column).

    The pivots span the pilot's columns at the length from which they turn least over all others,
    so that the factor's diagonal stays away from zero. They come in order of average variance.
    Columns after the first `n_fitted` are spare: they have no say in the others' pivots.
    """
    fitted = loadings[..., :n_fitted]
    spans = np.linalg.qr(fitted)[0]
    cosines = spans.mT[:, None] @ spans
    secants = np.linalg.inv(cosines @ cosines.mT + _TURN_FLOOR * np.eye(n_fitted))
    central = np.argmin(np.einsum("nmkk->n", secants))

    within = spans[central].T @ fitted
    shares = within @ within.mT / np.sum(within**2, axis=(1, 2), keepdims=True)
    ordered = spans[central] @ np.linalg.eigh(shares.mean(axis=0))[1][:, ::-1]
    frame = np.linalg.qr(np.hstack([ordered, loadings[central, :, n_fitted:]]))[0]
    frame *= np.sign(frame[np.argmax(np.abs(frame), axis=0), np.arange(frame.shape[1])])

    left, columns = loadings @ loadings.mT, []
    left += 1e-9 * np.einsum("nbb->n", left)[:, None, None] * np.diag(basis.walk_sd**2)
    for pivot in frame.T:
        columns.append(left @ pivot / np.sqrt(left @ pivot @ pivot)[:, None])
        left = left - columns[-1][:, :, None] * columns[-1][:, None, :]
    return frame, np.stack(columns, axis=2)


def as_directions(frame: np.ndarray, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A factor's columns scaled to 1 along their pivots, and their log amplitudes."""
    amplitude = np.linalg.norm(factor, axis=1)
    diagonal = np.maximum(np.einsum("nbk,bk->nk", factor, frame), _MIN_COSINE * amplitude)
    return factor / diagonal[:, None, :], np.log(amplitude)


def remainder_spectrum(basis: SplineBasis, frame: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Spread the variance beyond the rank over the shapes that the columns leave, evenly up to
    nearly twice the frequency of the roughest column, and as a random walk beyond. What the pilot
    has `seen` of it, in units of the noise, is added to as much as the noise."""
    bend = max(_LEAST_BEND, *(10 * knee(basis, pivot) for pivot in frame.T))
    variances = taper(basis.roughness, bend) ** 2 * (1 - 0.8 * np.sum(frame**2, axis=1))
    return (variances / variances.sum() + seen) / (1 + seen.sum())
