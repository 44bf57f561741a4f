"""A matrix of lanes values for numba: a bare view of memory that something else owns.

Numba's own arrays count references and wrap negative indices, which is dear on matrices this
small. A view does neither, and checks no bounds. It supports ``view[i, j]``, ``view.T``,
``view.shape``, and slices without steps or negative ends.
"""

import operator
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    make_attribute_wrapper,
    models,
    overload,
    overload_attribute,
    register_model,
)

from .lanes import LANES, VECTOR, WIDTH, inline

_ITEM = 8 * WIDTH  # bytes in a lanes value
_PAIR = types.UniTuple(types.intp, 2)
_MEMBERS = {"data": types.voidptr, "shape": _PAIR, "strides": _PAIR}


class _View(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"view_of_lanes{WIDTH}")


_VIEW = _View()


@register_model(_View)
class _ViewModel(models.StructModel):
    def __init__(self, manager: Any, view_type: Any) -> None:
        super().__init__(manager, view_type, list(_MEMBERS.items()))


for _member in _MEMBERS:
    make_attribute_wrapper(_View, _member, _member)


@intrinsic
def _view(typing: Any, data: Any, shape: Any, strides: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.make_anonymous_struct(builder, args)

    return _VIEW(*_MEMBERS.values()), generate


@intrinsic
def _address(typing: Any, view: Any, row: Any, column: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = cgutils.create_struct_proxy(_VIEW)(context, builder, args[0])
        strides = cgutils.unpack_tuple(builder, source.strides)
        offset = builder.add(*map(builder.mul, args[1:], strides))
        return builder.gep(source.data, [offset], inbounds=True)

    return types.voidptr(_VIEW, types.intp, types.intp), generate


@intrinsic
def _load(typing: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(builder.bitcast(args[0], VECTOR.as_pointer()), align=8)

    return LANES(types.voidptr), generate


@intrinsic
def _store(typing: Any, address: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[1], builder.bitcast(args[0], VECTOR.as_pointer()), align=8)

    return types.void(types.voidptr, LANES), generate


@inline
def _part(view: Any, rows: slice, columns: slice) -> Any:
    n_rows = min(rows.stop, view.shape[0]) - rows.start
    n_columns = min(columns.stop, view.shape[1]) - columns.start
    return _view(_address(view, rows.start, columns.start), (n_rows, n_columns), view.strides)


@overload(operator.getitem)
def _getitem(view, index):  # type: ignore[no-untyped-def]  # numba matches signatures
    if view != _VIEW:
        return None
    if isinstance(index, types.SliceType):
        return lambda view, index: view[index, :]
    if isinstance(index[0], types.SliceType):
        return lambda view, index: _part(view, index[0], index[1])
    return lambda view, index: _load(_address(view, index[0], index[1]))


@overload(operator.setitem)
def _setitem(view, index, value):  # type: ignore[no-untyped-def]  # numba matches signatures
    if view != _VIEW:
        return None
    return lambda view, index, value: _store(_address(view, index[0], index[1]), value)


@overload_attribute(_View, "T")
def _transposed(view):  # type: ignore[no-untyped-def]  # numba matches signatures
    return lambda view: _view(view.data, view.shape[::-1], view.strides[::-1])


@inline
def workspace(n_values: int) -> np.ndarray:
    """Zeroed memory for `n_values` lanes values, starting on a cache line."""
    memory = np.zeros(n_values * WIDTH + 8)
    return memory[(-(memory.ctypes.data // 8 % 8)) % 8 :]


@inline
def carve(memory: np.ndarray, rows: int, columns: int) -> tuple[Any, np.ndarray]:
    """Split a matrix off the front of `memory`; return it and the memory that is left.

    The caller must keep `memory` alive while the matrix is used.
    """
    view = _view(memory.ctypes.data, (rows, columns), (_ITEM * columns, _ITEM))
    return view, memory[rows * columns * WIDTH :]


@inline
def reshape(view: Any, rows: int, columns: int) -> Any:
    """The first values of a contiguous matrix, in another shape."""
    return _view(view.data, (rows, columns), (_ITEM * columns, _ITEM))
