"""The little that is needed from Dask, which is optional."""

import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from .._version import __version__

_PACKAGE = "bayes_vdmfpca"
_LOOK_SECONDS = 1.0
_TASKS_A_THREAD, _FEWEST_THREADS = 4, 4  # the scheduler holds the data of every task that it has


def require_dask() -> Any:
    try:
        import dask
        import dask.array
    except ImportError as error:
        raise ImportError(
            "Lazy arrays and clients need Dask. Install this package with its 'dask' extra, or "
            "run: pip install 'dask[array,distributed]'"
        ) from error
    return dask


class _Opaque:
    """Dask would take a dataclass apart, and build it again for every task."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __call__(self) -> Any:
        return self._value


def shared(value: Any) -> Any:
    """`value` as one node of a graph. The scheduler keeps it, so it outlives any worker."""
    name = f"{type(value).__name__.lower()}-{uuid.uuid4().hex}"
    return require_dask().delayed(_Opaque(value), name=f"hold-{name}")(dask_key_name=name)


class Stop:
    """A flag that workers can ask about. Dask cannot interrupt a task that has started."""

    def __init__(self) -> None:
        self._name, self._next_look = f"stop-{uuid.uuid4().hex}", 0.0

    def set(self, client: Any) -> None:
        from distributed import Event

        Event(self._name, client).set()

    def is_set(self) -> bool:
        from distributed import Event, get_client

        if (now := time.monotonic()) < self._next_look:
            return False
        self._next_look = now + _LOOK_SECONDS
        return bool(Event(self._name, get_client()).is_set())


def gather(
    client: Any, function: Callable[..., Any], common: Any, arguments: Sequence[tuple[Any, ...]]
) -> Iterator[Any]:
    """``function(common, *given)`` for each entry of `arguments`, run by the client's workers."""
    _check(client)
    from distributed import Future, KilledWorker

    task, futures = require_dask().delayed(function), deque[Any]()
    held, window = _send(client, shared(common)), _window(client)
    try:
        for given in arguments:
            nodes = (one if isinstance(one, Future) else shared(one) for one in given)
            futures.append(_send(client, task(held, *nodes)))
            if len(futures) > window:
                yield futures[0].result()
                futures.popleft()
        while futures:
            yield futures[0].result()
            futures.popleft()
    except (KilledWorker, MemoryError) as error:
        raise MemoryError(
            "Dask's workers could not finish one piece of work, most likely for lack of memory. "
            "Give each a larger memory_limit or fewer threads, or add workers. A smaller rank or "
            "n_basis needs less memory too."
        ) from error
    finally:
        client.cancel([*futures, held])


def keep(
    client: Any, function: Callable[..., Any], common: Any, arguments: Iterable[tuple[Any, ...]]
) -> list[Any]:
    """As `gather`, but the results stay on the workers. Their futures are arguments for it."""
    _check(client)
    task, held = require_dask().delayed(function), _send(client, shared(common))
    futures, window = list[Any](), _window(client)
    for given in arguments:
        if len(futures) > window:  # data that are on their way are held several times
            futures[-window - 1].exception()  # it waits, and leaves the result where it is
        futures.append(_send(client, task(held, *map(shared, given))))
    return futures


def _window(client: Any) -> int:
    return _TASKS_A_THREAD * max(sum(client.nthreads().values()), _FEWEST_THREADS)


def _check(client: Any) -> None:
    if not hasattr(client, "submit"):
        raise TypeError(f"client must be a dask.distributed.Client, not {client!r}.")

    def installed() -> str | None:  # a nested function is sent whole, so it needs no package there
        return import_module(_PACKAGE).__version__ if find_spec(_PACKAGE) else None

    for address, version in client.run(installed, on_error="ignore").items():
        if version != __version__:
            raise RuntimeError(
                f"The Dask worker at {address} has {f'version {version}' if version else 'no copy'}"
                f" of bayes-vdmfpca, and this process has version {__version__}. Install that on "
                "every worker, and restart them."
            )


def _send(client: Any, node: Any) -> Any:
    with warnings.catch_warnings():
        # Scattering, which Dask suggests, would lose the data along with a worker.
        warnings.filterwarnings("ignore", message="Sending large graph")
        return client.compute(node)
