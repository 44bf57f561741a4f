"""A SIMD number type for numba, so that small matrix algebra runs on many problems at once.

A *lanes* value holds `WIDTH` floats, one for each of `WIDTH` independent problems, and supports
ordinary arithmetic. Code written for one small matrix then solves all of them in vector registers.
LLVM splits the vectors to suit the processor, so nothing here depends on an instruction set.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = (
    4  # one register of most processors, so that a tile of a product needs no more than there are
)

inline = numba.njit(error_model="numpy", nogil=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)

_DOUBLE = ir.DoubleType()
VECTOR = ir.VectorType(_DOUBLE, WIDTH)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"lanes{WIDTH}")


LANES = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, VECTOR)


def _as_vector(context: Any, builder: Any, value: Any, value_type: Any) -> Any:
    if value_type == LANES:
        return value
    scalar = context.cast(builder, value, value_type, types.float64)
    first = builder.insert_element(ir.Constant(VECTOR, None), scalar, ir.IntType(32)(0))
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

        return LANES(left, right), generate

    def implementation(left, right):  # type: ignore[no-untyped-def]  # numba matches signatures
        if LANES in (left, right):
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
            kind = ir.FunctionType(VECTOR, [VECTOR])
            symbol = f"llvm.{name}.v{WIDTH}f64"
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), args)

        return LANES(LANES), generate

    return apply


sqrt = _elementwise("sqrt")
exp = _elementwise("exp")
log = _elementwise("log")


@intrinsic
def broadcast(typing: Any, value: Any) -> Any:
    """The same number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _vectors(context, builder, signature, args)[0]

    return LANES(value), generate


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum over lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_DOUBLE, [_DOUBLE, VECTOR])
        symbol = f"llvm.vector.reduce.fadd.v{WIDTH}f64"
        add_up = cgutils.get_or_insert_function(builder.module, kind, symbol)
        return builder.call(add_up, [_DOUBLE(-0.0), *args], fastmath=("reassoc",))

    return types.float64(LANES), generate
