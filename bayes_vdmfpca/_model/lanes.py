"""A SIMD number type for numba, so that small matrix algebra runs on many problems at once.

A *lanes* value holds `WIDTH` floats, one for each of `WIDTH` independent problems, and supports
ordinary arithmetic. Code written for one small matrix then solves all of them in vector registers.
LLVM splits the vectors to suit the processor, so nothing here depends on an instruction set.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model
from numba.np.arrayobj import populate_array

WIDTH = 16

inline = numba.njit(error_model="numpy", nogil=True, no_cpython_wrapper=True)

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"lanes{WIDTH}")


_LANES = _Lanes()
_MATRIX = types.Array(_LANES, 2, "A", aligned=False)


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, _VECTOR)


def _as_vector(context: Any, builder: Any, value: Any, value_type: Any) -> Any:
    if value_type == _LANES:
        return value
    scalar = context.cast(builder, value, value_type, types.float64)
    first = builder.insert_element(ir.Constant(_VECTOR, None), scalar, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
    return builder.shuffle_vector(first, first, zeros)


def _vectors(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    return [_as_vector(context, builder, *pair) for pair in zip(args, signature.args, strict=True)]


def _register_arithmetic(instruction: str, *operators: Callable[..., Any]) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            operands = _vectors(context, builder, signature, args)
            return getattr(builder, instruction)(*operands, flags=("contract",))

        return _LANES(left, right), generate

    def implementation(left, right):  # type: ignore[no-untyped-def]  # numba matches signatures
        if _LANES in (left, right):
            return lambda left, right: apply(left, right)
        return None

    for function in operators:
        overload(function)(implementation)


_register_arithmetic("fadd", operator.add, operator.iadd)
_register_arithmetic("fsub", operator.sub, operator.isub)
_register_arithmetic("fmul", operator.mul, operator.imul)
_register_arithmetic("fdiv", operator.truediv, operator.itruediv)


def _elementwise(name: str) -> Any:
    @intrinsic
    def apply(typing: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kind = ir.FunctionType(_VECTOR, [_VECTOR])
            symbol = f"llvm.{name}.v{WIDTH}f64"
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), args)

        return _LANES(_LANES), generate

    return apply


sqrt = _elementwise("sqrt")
exp = _elementwise("exp")
log = _elementwise("log")


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """The same number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _vectors(context, builder, signature, args)[0]

    return _LANES(value), generate


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum over lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = ir.DoubleType()(0.0)
        for lane in range(WIDTH):
            result = builder.fadd(result, builder.extract_element(args[0], ir.IntType(32)(lane)))
        return result

    return types.float64(_LANES), generate


@intrinsic
def matrix(typing: Any, memory: Any, rows: Any, columns: Any) -> Any:
    """View the start of a contiguous float array as a matrix of lanes.

    The view does not own the memory: the caller must keep `memory` alive while it is used.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = context.make_array(signature.args[0])(context, builder, args[0])
        view = context.make_array(_MATRIX)(context, builder)
        item = context.get_constant(types.intp, 8 * WIDTH)
        populate_array(
            view,
            data=builder.bitcast(source.data, view.data.type),
            shape=args[1:],
            strides=[builder.mul(args[2], item), item],
            itemsize=item,
            meminfo=None,
        )
        return view._getvalue()

    return _MATRIX(memory, types.intp, types.intp), generate


@inline
def workspace(n_values: int) -> np.ndarray:
    """Zeroed memory for `n_values` lanes values, starting on a cache line."""
    memory = np.zeros(n_values * WIDTH + 8)
    return memory[(-(memory.ctypes.data // 8 % 8)) % 8 :]


@inline
def carve(memory: np.ndarray, rows: int, columns: int) -> tuple[Any, np.ndarray]:
    """Split a matrix off the front of `memory`; return it and the memory that is left."""
    return matrix(memory, rows, columns), memory[rows * columns * WIDTH :]


@inline
def multiply(out: Any, left: Any, right: Any) -> None:
    """``out = left @ right``, two rows and two columns at a time to reuse loaded values."""
    n_rows, n_columns = out.shape
    for i in range(0, n_rows, 2):
        i2 = min(i + 1, n_rows - 1)
        for j in range(0, n_columns, 2):
            j2 = min(j + 1, n_columns - 1)
            a = b = c = d = spread(0.0)
            for k in range(left.shape[1]):
                upper, lower = left[i, k], left[i2, k]
                first, second = right[k, j], right[k, j2]
                a += upper * first
                b += upper * second
                c += lower * first
                d += lower * second
            out[i, j], out[i, j2], out[i2, j], out[i2, j2] = a, b, c, d


@inline
def dot(left: Any, i: int, right: Any, j: int, start: int, stop: int) -> Any:
    """Row `i` of `left` times row `j` of `right`, over the columns from `start` to `stop`."""
    result = spread(0.0)
    for k in range(numba.uintp(start), numba.uintp(stop)):
        result += left[i, k] * right[j, k]
    return result


@inline
def cholesky(square: Any) -> Any:
    """Factor in place from the lower triangle, and return the log determinant.

    The factor's diagonal is stored inverted, since it is only ever divided by.
    """
    log_determinant, product = spread(0.0), spread(1.0)
    for j in range(square.shape[0]):
        pivot = square[j, j] - dot(square, j, square, j, 0, j)
        product *= pivot
        if j % 8 == 7:  # a logarithm is dear; eight pivots at a time cannot overflow
            log_determinant += log(product)
            product = spread(1.0)
        inverse = 1.0 / sqrt(pivot)
        square[j, j] = inverse
        for i in range(j + 1, square.shape[0]):
            square[i, j] = (square[i, j] - dot(square, i, square, j, 0, j)) * inverse
    return log_determinant + log(product)


@inline
def invert_factored(out: Any, factor: Any) -> None:
    """Write to `out` the inverse of the matrix that `cholesky` left in `factor`."""
    size = factor.shape[0]
    columns = factor.T
    for j in range(size - 1, -1, -1):
        for i in range(j + 1, size):
            out[i, j] = out[j, i] = (0.0 - dot(out, i, columns, j, j + 1, size)) * factor[j, j]
        out[j, j] = (factor[j, j] - dot(out, j, columns, j, j + 1, size)) * factor[j, j]
