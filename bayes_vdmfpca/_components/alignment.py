"""Eigenvectors that can be followed along the lengths."""

from collections.abc import Callable

import numpy as np

# Takes eigenvectors and the columns that they should resemble; returns the adjusted ones.
Matching = Callable[[np.ndarray, np.ndarray], np.ndarray]


def descending_eigh(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues, largest first and with negative ones set to zero, and eigenvectors."""
    values, vectors = np.linalg.eigh(matrices)
    return np.maximum(values[..., ::-1], 0), vectors[..., ::-1]


def flipped(vectors: np.ndarray, reference: np.ndarray) -> np.ndarray:
    return vectors * np.where((vectors * reference).sum(axis=-2, keepdims=True) < 0, -1.0, 1.0)


def rotation_toward(vectors: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The orthogonal matrix that brings the columns of `vectors` closest to `reference`."""
    left, _, right = np.linalg.svd(vectors.mT @ reference)
    return left @ right


def rotated(vectors: np.ndarray, reference: np.ndarray) -> np.ndarray:
    return vectors @ rotation_toward(vectors, reference)


def follow(vectors: np.ndarray, match: Matching) -> np.ndarray:
    """Match each of a sequence of eigenvector sets to its neighbour, from the middle outward.

    In the middle, the largest entry of each vector is positive.
    """
    middle = len(vectors) // 2
    followed = vectors.copy()
    sizes = np.abs(vectors[middle])
    followed[middle] = flipped(vectors[middle], sizes == sizes.max(axis=0))
    for index in range(middle + 1, len(vectors)):
        followed[index] = match(vectors[index], followed[index - 1])
    for index in range(middle - 1, -1, -1):
        followed[index] = match(vectors[index], followed[index + 1])
    return followed
