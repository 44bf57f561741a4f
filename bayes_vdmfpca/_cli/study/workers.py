"""Running tasks on local processes or on a Dask cluster. Only the caller writes files."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection

from ..._base.errors import DataError
from .plan import Key, Settings, Task
from .replicate import Record, failure, run_task

Results = Generator[list[Record], None, None]
_CONNECT_SECONDS = 10


def _lost(task: Task, error: BaseException) -> list[Record]:
    return [failure(Key(task.scenario, method, task.replicate), error) for method in task.methods]


def _follow_parent(lifeline: Connection) -> None:
    """End this worker as soon as the study's end of the pipe closes, even if it was killed."""

    def watch() -> None:
        multiprocessing.connection.wait([lifeline])
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def run_locally(tasks: Sequence[Task], settings: Settings, n_workers: int) -> Results:
    """Yield each task's records as it ends.

    Each worker is a pool of one that lives for the whole study. So the sampler compiles once in
    each, and a process that dies, as for want of memory, takes only its own task with it.
    """
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    waiting = list(reversed(tasks))
    pools: list[ProcessPoolExecutor] = []
    running: dict[Future[list[Record]], tuple[Task, ProcessPoolExecutor]] = {}

    def start_next(pool: ProcessPoolExecutor | None = None) -> None:
        if not waiting:
            return
        if pool is None:
            pool = ProcessPoolExecutor(1, context, _follow_parent, (lifeline,))
            pools.append(pool)
        try:
            future = pool.submit(run_task, waiting[-1], settings)
        except BrokenProcessPool:
            start_next()
        else:
            running[future] = waiting.pop(), pool

    try:
        for _ in range(n_workers):
            start_next()
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                task, pool = running.pop(future)
                try:
                    records = future.result()
                except BrokenProcessPool:
                    records = _lost(task, RuntimeError("the worker process died"))
                yield records
                start_next(pool)
    finally:
        if running:
            held_end.close()
        for pool in pools:
            pool.shutdown()
        held_end.close()
        lifeline.close()


def run_on_dask(tasks: Sequence[Task], settings: Settings, address: str) -> Results:
    """Yield each task's records as it ends. The workers need the package, but no shared disk."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError as error:
        raise DataError(
            "--scheduler needs Dask. Install it with: pip install 'bayes-vdmfpca[dask]'"
        ) from error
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
            try:
                records = future.result()
            except KilledWorker as error:
                records = _lost(task, error)
            yield records
