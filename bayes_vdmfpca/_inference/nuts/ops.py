"""PyTensor Ops for the compiled likelihood and the triangular product."""

import zlib
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from ..._likelihood.fast import compiled

# PyTensor caches an Op's compiled code under its class's name alone, unless it is given a version.
_VERSION = zlib.crc32(Path(__file__).read_bytes() + str(compiled.SIGNATURES).encode())


class _Compiled(Op):
    """An Op whose first input is differentiable, and whose others are the C function's data."""

    __props__ = ()

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[index == 0] * len(node.outputs) for index in range(len(node.inputs))]

    def _vector_gradient(self, inputs: Any, outputs: Any, cotangent: Any) -> Any:
        raise NotImplementedError

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        gradient = self._vector_gradient(inputs, outputs, cotangents[0])
        return [gradient, *(DisconnectedType()() for _ in inputs[1:])]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback


class LogLikelihood(_Compiled):
    """The log-likelihood of the coefficients and, from the same pass, its gradient."""

    def make_node(self, *inputs: Any) -> Any:
        tensors = [pt.as_tensor_variable(value) for value in inputs]
        return Apply(self, tensors, [pt.dscalar(), tensors[0].type()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        result = compiled.call("likelihood", *inputs)
        outputs[0][0], outputs[1][0] = np.asarray(result[0]), result[1 : 1 + len(inputs[0])]

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [(), arguments[-1][0]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            raise NotImplementedError("The likelihood has no second derivatives.")
        return super().pullback(inputs, outputs, cotangents)

    if not hasattr(Op, "pullback"):  # the inherited alias would skip the check above
        L_op = pullback

    def _vector_gradient(self, inputs: Any, outputs: Any, cotangent: Any) -> Any:
        return cotangent * outputs[1]


class TriangularProduct(_Compiled):
    """Inputs: a vector, the packed triangles, and the integers for the product and transpose."""

    def make_node(self, *inputs: Any) -> Any:
        tensors = [pt.as_tensor_variable(value) for value in inputs]
        return Apply(self, tensors, [tensors[0].type()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = compiled.call("block_product", *inputs[:3])

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [arguments[-1][0]]

    def _vector_gradient(self, inputs: Any, outputs: Any, cotangent: Any) -> Any:
        return self(cotangent, inputs[1], inputs[3], inputs[2])


def _external(name: str) -> Any:
    return numba.types.ExternalFunction(compiled.symbol(name), compiled.SIGNATURES[name])


@register_funcify_default_op_cache_key(LogLikelihood)
def _funcify_likelihood(op: Any, **_: Any) -> Any:
    function = _external("likelihood")

    @numba_njit
    def log_likelihood(vector: Any, floats: Any, integers: Any) -> Any:
        if len(vector) != integers[0] or len(floats) != integers[1]:
            raise ValueError("The coefficients do not match the likelihood's data.")
        source, out = np.ascontiguousarray(vector), np.zeros(integers[3])
        function(source.ctypes, floats.ctypes, integers.ctypes, out.ctypes)
        return np.asarray(out[0]), out[1 : 1 + len(vector)]

    return log_likelihood, _VERSION


@register_funcify_default_op_cache_key(TriangularProduct)
def _funcify_product(op: Any, **_: Any) -> Any:
    function = _external("block_product")

    @numba_njit
    def triangular_product(vector: Any, floats: Any, integers: Any, transposed: Any) -> Any:
        if len(vector) != integers[0] or len(floats) != integers[1]:
            raise ValueError("The vector does not match the triangles.")
        source, out = np.ascontiguousarray(vector), np.zeros(integers[3])
        function(source.ctypes, floats.ctypes, integers.ctypes, out.ctypes)
        return out

    return triangular_product, _VERSION
