"""Running tasks on local processes or on a Dask cluster. Only the caller writes files."""

from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait

from loky import BrokenProcessPool, ProcessPoolExecutor

from ..._base.errors import DataError
from .plan import Key, Settings, Task
from .replicate import Record, failure, run_task

Results = Generator[list[Record], None, None]
_CONNECT_SECONDS = 10
_DIED = RuntimeError("the worker process died")
_IDLE_SECONDS = 5  # after which a worker ends, as it must if the study was killed


def _lost(task: Task, error: BaseException) -> list[Record]:
    return [failure(Key(task.scenario, method, task.replicate), error) for method in task.methods]


def run_locally(tasks: Sequence[Task], settings: Settings, n_workers: int) -> Results:
    """Yield each task's records as it ends.

    Each worker is a pool of one that lives for the whole study. So the sampler compiles once in
    each, and a process that dies, as for want of memory, takes only its own task with it.
    """
    waiting, pools = list(reversed(tasks)), []
    running: dict[Future[list[Record]], tuple[Task, ProcessPoolExecutor]] = {}

    def start_next(pool: ProcessPoolExecutor | None = None) -> None:
        if waiting:
            pools.append(pool := pool or ProcessPoolExecutor(1, timeout=_IDLE_SECONDS))
            task = waiting.pop()
            running[pool.submit(run_task, task, settings)] = task, pool

    try:
        for _ in range(n_workers):
            start_next()
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                task, pool = running.pop(future)
                died = isinstance(future.exception(), BrokenProcessPool)
                start_next(None if died else pool)
                yield _lost(task, _DIED) if died else future.result()
    finally:
        for pool in set(pools):
            pool.shutdown(kill_workers=True)


def run_on_dask(tasks: Sequence[Task], settings: Settings, address: str) -> Results:
    """Yield each task's records as it ends. The workers need the package, but no shared disk."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError as error:
        raise DataError("--scheduler needs Dask: pip install 'bayes-vdmfpca[dask]'") from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        futures = {
            client.submit(run_task, task, settings, priority=-order, pure=False): task
            for order, task in enumerate(tasks)
        }
        for future in as_completed(list(futures), loop=client.loop):
            task = futures.pop(future)
            killed = isinstance(cause := future.exception(), KilledWorker)
            yield _lost(task, cause) if killed else future.result()
