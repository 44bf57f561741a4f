"""Sharing work between threads, or between Dask workers. Results never depend on which."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from .dask import gather, keep
from .progress import if_slow
from .threads import one_blas_thread

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_FEWEST_REMOTE = 8  # chunks of records; fewer are done before a worker would have them


@dataclass(frozen=True)
class Workers:
    cores: int = 1
    client: Any = None

    def run(
        self,
        function: Callable[..., _Result],
        common: Any,
        arguments: Sequence[tuple[Any, ...]],
        label: str | None = None,
    ) -> Generator[_Result, None, None]:
        """``function(common, *given)`` for each entry of `arguments`, in order. With a `label`,
        a long run shows its progress."""
        results = self._results(function, common, arguments)
        try:
            yield from results if label is None else if_slow(results, label, len(arguments))
        finally:
            results.close()

    def _results(self, function: Callable[..., Any], common: Any, arguments: Sequence[Any]) -> Any:
        if self.client is not None:
            yield from gather(self.client, partial(_on_worker, function), common, arguments)
        elif min(self.cores, len(arguments)) < 2:
            yield from (function(common, *given) for given in arguments)
        else:
            pool = ThreadPoolExecutor(self.cores)
            try:
                yield from pool.map(lambda given: function(common, *given), arguments)
            finally:
                pool.shutdown(cancel_futures=True)


# A new thread starts with none, so work within shared work is not shared again.
_current: ContextVar[Workers | None] = ContextVar("workers", default=None)


@contextmanager
def working_with(workers: Workers) -> Iterator[None]:
    """Within it, `on_threads` and `by_chunk` use these workers."""
    token = _current.set(workers)
    try:
        with one_blas_thread():
            yield
    finally:
        _current.reset(token)


def on_threads(
    function: Callable[[_Item], _Result], items: Sequence[_Item], label: str | None = None
) -> Iterator[_Result]:
    threads = Workers((_current.get() or Workers()).cores)
    return threads.run(lambda _, item: function(item), None, [(item,) for item in items], label)


def by_chunk(
    function: Callable[..., _Result], common: Any, chunks: Sequence[tuple[Any, ...]], label: str
) -> Iterator[_Result]:
    """As `Workers.run`, for a pass over a cohort's records."""
    workers = _current.get() or Workers()
    if len(chunks) < _FEWEST_REMOTE:
        workers = Workers(workers.cores)
    return workers.run(function, common, chunks, label)


class Kept:
    """``function(common, *given)`` for each entry of `arguments`, kept where it was made. One that
    is lost with its worker is made again."""

    def __init__(
        self, function: Callable[..., Any], common: Any, arguments: Iterable[tuple[Any, ...]]
    ) -> None:
        workers = self._workers = _current.get() or Workers()
        if workers.client is None:
            self._items = list(workers.run(function, common, list(arguments), "Reducing records"))
        else:
            self._items = keep(workers.client, partial(_on_worker, function), common, arguments)

    def map(
        self, function: Callable[..., _Result], *arguments: Any, label: str | None = None
    ) -> Iterator[_Result]:
        """``function(item, *arguments)`` for each item, in order."""
        items = [(item,) for item in self._items]
        return self._workers.run(_of_item, (function, arguments), items, label)


def _of_item(call: tuple[Callable[..., _Result], tuple[Any, ...]], item: Any) -> _Result:
    return call[0](item, *call[1])


def _on_worker(function: Callable[..., _Result], *arguments: Any) -> _Result:
    with one_blas_thread():
        return function(*arguments)
