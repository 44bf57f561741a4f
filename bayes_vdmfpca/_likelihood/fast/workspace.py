"""The kernel's sizes, and where its inputs and intermediate results lie in memory."""

from collections import namedtuple
from typing import Any

import numpy as np

from .lane_views import carve, workspace
from .lanes import inline

# `starts` holds where each variable's columns of L begin, and then their total number.
Sizes = namedtuple(
    "Sizes",
    "n_variables n_basis n_trend n_terms n_shape n_amplitude n_features n_coupled max_responses "
    "starts",
)
# The flat parameters, or anything shaped like them, as matrices with a row for each field.
Fields = namedtuple("Fields", "direction amplitude coupling stationary mean trend")
Block = namedtuple(
    "Block", "for_shapes for_amplitudes features count kernels error trend responses"
)
Work = namedtuple(
    "Work",
    "scale mixing scores scores_grad mixing_grad crossed change roots between between_grad "
    "covariance inverse residual solved noise_grad",
)


@inline
def field_counts(sizes: Any) -> tuple[int, ...]:
    p, rank = sizes.n_variables, sizes.starts[-1]
    n_stationary = sizes.n_terms * p * (p + 1) // 2
    return (
        sizes.n_basis * rank, rank + p, sizes.n_coupled, n_stationary, p * sizes.n_basis,
        p * sizes.n_trend,
    )  # fmt: skip


@inline
def spline_counts(sizes: Any) -> tuple[int, ...]:
    n_shape, n_amplitude = sizes.n_shape, sizes.n_amplitude
    return n_shape, n_amplitude, n_shape, n_amplitude, sizes.n_features, 1


@inline
def split(vector: np.ndarray, sizes: Any) -> tuple[Any, np.ndarray]:
    """Views of the flat parameters as `Fields`, and the log noise SDs."""
    parts, start = [], 0
    for rows, columns in zip(field_counts(sizes), spline_counts(sizes)):  # noqa: B905 (numba)
        parts.append(vector[start : start + rows * columns].reshape(rows, columns))
        start += rows * columns
    return Fields(parts[0], parts[1], parts[2], parts[3], parts[4], parts[5]), vector[start:]


@inline
def allocate(sizes: Any, n_parameters: int) -> np.ndarray:
    """Enough memory for `carve_work`, for two `Fields` of values, and for one of splines."""
    p, rank = sizes.n_variables, sizes.starts[-1]
    size = p * sizes.n_basis
    by_column = rank * (3 + 4 * rank + size)
    by_row = 2 * size * (size + 1 + sizes.max_responses)
    small = (3 * sizes.n_terms + 1) * p * p + p
    return workspace(2 * sum(field_counts(sizes)) + n_parameters + by_column + by_row + small)


@inline
def carve_fields(memory: np.ndarray, sizes: Any, widths: tuple[int, ...]) -> tuple[Any, np.ndarray]:
    counts = field_counts(sizes)
    direction, memory = carve(memory, counts[0], widths[0])
    amplitude, memory = carve(memory, counts[1], widths[1])
    coupling, memory = carve(memory, counts[2], widths[2])
    stationary, memory = carve(memory, counts[3], widths[3])
    mean, memory = carve(memory, counts[4], widths[4])
    trend, memory = carve(memory, counts[5], widths[5])
    return Fields(direction, amplitude, coupling, stationary, mean, trend), memory


@inline
def carve_work(memory: np.ndarray, sizes: Any) -> Any:
    p, rank = sizes.n_variables, sizes.starts[-1]
    size = p * sizes.n_basis
    scale, memory = carve(memory, rank, 3)
    mixing, memory = carve(memory, rank, rank)
    scores, memory = carve(memory, rank, rank)
    scores_grad, memory = carve(memory, rank, rank)
    mixing_grad, memory = carve(memory, rank, rank)
    crossed, memory = carve(memory, size, rank)
    change, memory = carve(memory, sizes.n_terms * p, p)
    roots, memory = carve(memory, sizes.n_terms * p, p)
    between, memory = carve(memory, sizes.n_terms * p, p)
    between_grad, memory = carve(memory, p, p)
    # A spare column keeps rows that are a power of two long from sharing their cache sets.
    covariance, memory = carve(memory, size, size + 1)
    inverse, memory = carve(memory, size, size + 1)
    residual, memory = carve(memory, sizes.max_responses, size)
    solved, memory = carve(memory, sizes.max_responses, size)
    noise_grad, memory = carve(memory, p, 1)
    return Work(
        scale, mixing, scores, scores_grad, mixing_grad, crossed, change, roots, between,
        between_grad, covariance[:, :size], inverse[:, :size], residual, solved, noise_grad,
    )  # fmt: skip


@inline
def next_block(data: np.ndarray, sizes: Any, n_responses: int) -> tuple[Any, np.ndarray]:
    """The first block of groups, and the data after it."""
    p, size = sizes.n_variables, sizes.n_variables * sizes.n_basis
    for_shapes, data = carve(data, sizes.n_shape, 1)
    for_amplitudes, data = carve(data, sizes.n_amplitude, 1)
    features, data = carve(data, sizes.n_features, 1)
    count, data = carve(data, 1, 1)
    kernels, data = carve(data, sizes.n_terms * sizes.n_basis, sizes.n_basis)
    error, data = carve(data, 1, size * (size + 1) // 2)
    trend, data = carve(data, size, p * sizes.n_trend)
    responses, data = carve(data, n_responses * p, size)
    block = Block(
        for_shapes, for_amplitudes, features, count[0, 0], kernels, error, trend, responses
    )
    return block, data
