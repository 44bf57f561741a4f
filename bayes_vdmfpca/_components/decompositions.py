"""What a fit remembers, since a report asks for the same costly things many times."""

import threading
from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any, TypeVar

import numpy as np
from cachetools import LRUCache

from .._base.parallel import Workers
from .._data.container import FunctionalData
from .draws import AtLength, Draws
from .eigen import Components, Eigen

_Result = TypeVar("_Result")
_MOST_BYTES = 64_000_000
_lock = threading.Lock()


def per_cohort(
    method: Callable[[Any, FunctionalData], _Result],
) -> Callable[[Any, FunctionalData | None], _Result]:
    """A fit keeps this method's result for its own cohort, and for the last other one."""

    @wraps(method)
    def remembered(fit: Any, data: FunctionalData | None) -> _Result:
        cohort = fit._subjects(data)
        key = method.__name__, cohort is fit._state.data
        known, result = fit._by_cohort.get(key, (None, None))
        if known is None or not _same(known, cohort):
            result = method(fit, cohort)
            fit._by_cohort[key] = cohort, result
        return result

    return remembered


def _same(one: FunctionalData, other: FunctionalData) -> bool:
    """Results are labelled with the ids, in which 1 is not 1.0."""
    return one is other or (one.subject_ids.dtype == other.subject_ids.dtype and one == other)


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
            eigen = self._kept.get(key)
        if eigen is None:
            model = model or AtLength(draws.structure, draws.parameters, length)
            eigen = components.decompose(model)
            if _size(eigen) <= _MOST_BYTES:
                with _lock:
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
