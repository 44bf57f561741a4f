"""The decompositions that a fit remembers, since a report asks for the same ones many times."""

import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from cachetools import LRUCache

from .._base.parallel import Workers
from .draws import AtLength, Draws
from .eigen import Components, Eigen

_MOST_BYTES = 64_000_000
_lock = threading.Lock()


class Decompositions:
    """The latest ones, of a fit and of those that were thinned or rotated from it."""

    def __init__(self) -> None:
        self._kept: LRUCache[Any, Eigen] = LRUCache(_MOST_BYTES, _size)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()  # a pickled fit leaves them behind

    def at(
        self, components: Components, draws: Draws, length: float, model: AtLength | None = None
    ) -> Eigen:
        """The result must not be changed. Pass the draws' `model` at that length if it is built."""
        which = type(components), components.variables, components.count
        key = *which, components.weights.tobytes(), draws.coefficients[..., 0].tobytes(), length
        with _lock:
            if eigen := self._kept.get(key):
                return eigen
        eigen = components.decompose(model or AtLength(draws.structure, draws.parameters, length))
        with _lock, suppress(ValueError):  # one that is larger than the whole cache
            self._kept[key] = eigen
        return eigen

    def along(
        self, components: Components, draws: Draws, lengths: np.ndarray, cores: int
    ) -> Iterator[Eigen]:
        _ = draws.parameters  # cached here, or each thread would build a copy of its own
        arguments = [(draws, length) for length in lengths.tolist()]
        return Workers(cores).run(self.at, components, arguments, "Components")


def _size(eigen: Eigen) -> int:
    return eigen.vectors.nbytes + eigen.values.nbytes
