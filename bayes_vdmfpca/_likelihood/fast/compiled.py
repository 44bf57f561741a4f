"""The two C functions that the PyMC graph calls.

They are compiled once and cached on disk. The graph reaches them by symbol name, so compiling a
model never compiles them again. Each takes a vector, its data as one float and one integer array,
and an output. The integers start with the lengths of all four.
"""

import ctypes
import hashlib
import inspect
import math
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba import types

from . import kernel, lane_algebra, lane_views, lanes, workspace
from .lanes import inline

_FLOATS = types.CPointer(types.float64)
_INTEGERS = types.CPointer(types.int64)
# Reading the triangles takes most of a product's time. They only change variables, so any that are
# near the right ones will do, and they are kept in single precision.
DATA_TYPES = {"likelihood": np.float64, "block_product": np.float32}
SIGNATURES = {
    name: types.void(_FLOATS, types.CPointer(numba.from_dtype(kind)), _INTEGERS, _FLOATS)
    for name, kind in DATA_TYPES.items()
}
_MOST_TILT = 30.0  # in log-likelihood
PLAIN, TRANSPOSED, INVERSE = range(3)  # what `block_product` multiplies by
_reassociating = numba.njit(fastmath={"reassoc", "contract"}, no_cpython_wrapper=True)


@inline
def _arrays(vector: Any, floats: Any, integers: Any, out: Any) -> tuple[np.ndarray, ...]:
    return (
        numba.carray(vector, integers[0]),
        numba.carray(floats, integers[1]),
        numba.carray(integers, integers[2])[4:],
        numba.carray(out, integers[3]),
    )


def _likelihood(vector: Any, floats: Any, integers: Any, out: Any) -> None:
    """Write the value, its gradient for the prior's coefficients, and that for the parameters."""
    coefficients, data, header, result = _arrays(vector, floats, integers, out)
    n_blocks, n_parameters, n_entries, end = header[9], header[10], header[11], 15 + header[0]
    first_row, n_added = header[12], header[13]
    sizes = workspace.Sizes(
        header[0], header[1], header[2], header[3], header[4], header[5], header[6], header[7],
        header[8], header[14:end],
    )  # fmt: skip
    header = header[end:]
    responses_per_block, row_starts = header[:n_blocks], header[n_blocks:]
    columns = row_starts[n_parameters + 1 :]
    entries = data[len(data) - n_entries :]
    offset = data[len(data) - n_entries - n_parameters :]
    added = data[len(data) - n_entries - n_parameters - n_added :]

    parameters, gradient = np.empty(n_parameters), result[1 + len(coefficients) :]
    _sparse_product(row_starts, columns, entries, coefficients, parameters, offset)
    memory = workspace.allocate(sizes, n_parameters)
    move = np.empty(n_parameters)
    for row in range(n_parameters):
        move[row] = parameters[row] - added[row]
    result[0] = kernel.log_likelihood(
        parameters, data, sizes, responses_per_block, gradient, memory
    )
    result[0] += _quadratic(move, added[n_parameters:], first_row, sizes.n_variables, gradient)
    by_coefficient = result[1:]
    for row in range(n_parameters):
        slope = gradient[row]
        for entry in range(numba.uintp(row_starts[row]), numba.uintp(row_starts[row + 1])):
            by_coefficient[numba.uintp(columns[entry])] += entries[entry] * slope


@_reassociating
def _quadratic(
    move: np.ndarray, added: np.ndarray, first_row: int, n_noise: int, gradient: np.ndarray
) -> float:
    """The value of `packing.Quadratic`, whose gradient is added to `gradient`."""
    size, local = len(move), np.zeros(len(move))  # the gradient of the part that levels off
    value, tilt, position = 0.0, 0.0, size
    for i in range(first_row):
        tilt += added[i] * move[i]
        local[i] = added[i]
    for i in range(first_row, size):
        of_noise, own, total = i >= size - n_noise, move[i], 0.0
        start, slopes = (0, local) if of_noise else (first_row, gradient)
        row, others, out = added[position:], move[start:i], slopes[start:i]
        for k in range(len(others)):
            total += row[k] * others[k]
            out[k] -= row[k] * own
        diagonal = row[len(others)] * own
        slopes[i] -= total + diagonal
        position += len(others) + 1
        wall = added[position] * own**3 if of_noise else 0.0
        position += of_noise
        gradient[i] += added[i] - 4 * wall
        value += own * (added[i] - wall - (not of_noise) * (total + diagonal / 2))
        tilt -= of_noise * own * (total + diagonal / 2)
    level = math.tanh(tilt / _MOST_TILT)
    for i in range(size):
        gradient[i] += local[i] * (1 - level**2)
    return value + _MOST_TILT * level


@inline
def _sparse_product(
    row_starts: np.ndarray,
    columns: np.ndarray,
    entries: np.ndarray,
    vector: np.ndarray,
    out: np.ndarray,
    offset: np.ndarray,
) -> None:
    """Two sums a row, so that an addition need not wait for the one before."""
    for row in range(len(out)):
        first, second, start, stop = offset[row], 0.0, row_starts[row], row_starts[row + 1]
        for entry in range(start, stop - 1, 2):
            one, other = numba.uintp(entry), numba.uintp(entry + 1)
            first += entries[one] * vector[numba.uintp(columns[one])]
            second += entries[other] * vector[numba.uintp(columns[other])]
        if (stop - start) % 2:
            first += entries[stop - 1] * vector[columns[stop - 1]]
        out[row] = first + second


@_reassociating
def _triangular_product(
    entries: np.ndarray, vector: np.ndarray, out: np.ndarray, mode: int
) -> None:
    position = 0
    for i in range(len(vector)):
        row = entries[position : position + i + 1]
        position += i + 1
        if mode == TRANSPOSED:
            value = vector[i]
            for k in range(len(row)):
                out[k] += row[k] * value
        elif mode == INVERSE:
            value = vector[i]
            for k in range(i):
                value -= row[k] * out[k]
            out[i] = value / row[i]
        else:
            value = 0.0
            for k in range(len(row)):
                value += row[k] * vector[k]
            out[i] = value


def _block_product(vector: Any, floats: Any, integers: Any, out: Any) -> None:
    """Multiply by a block-diagonal matrix of packed lower triangles, its transpose or inverse."""
    source, entries, header, result = _arrays(vector, floats, integers, out)
    start = 0
    for size in header[1:]:
        part = slice(start, start + size)
        _triangular_product(entries, source[part], result[part], header[0])
        entries = entries[size * (size + 1) // 2 :]
        start += size


_SOURCES: dict[str, Callable[..., None]] = {
    "likelihood": _likelihood,
    "block_product": _block_product,
}


@cache
def _source(name: str) -> Callable[..., None]:
    # Numba watches only this file. It names its cache after the function, so the name carries a
    # digest of the code that is compiled in from elsewhere.
    sources = map(inspect.getsource, (kernel, lane_algebra, lane_views, lanes, workspace))
    digest = hashlib.sha256("".join(sources).encode()).hexdigest()
    function = _SOURCES[name]
    function.__qualname__ = f"{name}_{digest[:12]}"
    return function


@cache
def _function(name: str) -> Any:
    return numba.cfunc(SIGNATURES[name], cache=True, error_model="numpy")(_source(name))


def is_cached(name: str) -> bool:
    """Whether this code has been compiled before. Numba may still find that it must be again."""
    folder = Path(numba.njit(cache=True)(_source(name)).stats.cache_path)
    python = f"py{sys.version_info.major}{sys.version_info.minor}"
    return any(folder.glob(f"*{_source(name).__qualname__}*{python}*.nbi"))


def symbol(name: str) -> str:
    """Make the C function `name` linkable by numba code, and return the name to link it by."""
    label = f"bayes_vdmfpca_{name}"
    binding.add_symbol(label, _function(name).address)
    return label


def with_lengths(n_in: int, floats: np.ndarray, header: np.ndarray, n_out: int) -> np.ndarray:
    """The integer argument: the lengths of the four arrays, then `header`."""
    return np.concatenate([[n_in, floats.size, len(header) + 4, n_out], header]).astype(np.int64)


def call(name: str, vector: np.ndarray, floats: np.ndarray, integers: np.ndarray) -> np.ndarray:
    """Call the C function `name` from Python."""
    arrays = [
        np.ascontiguousarray(vector, dtype=np.float64),
        np.ascontiguousarray(floats, dtype=DATA_TYPES[name]),
        np.ascontiguousarray(integers, dtype=np.int64),
        np.zeros(integers[3]),
    ]
    if [array.size for array in arrays] != list(integers[:4]):
        raise ValueError(f"The arrays given to {name} do not have the lengths that it expects.")
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4)(_function(name).address)
    function(*(array.ctypes.data for array in arrays))
    return arrays[-1]
