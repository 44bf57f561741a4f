"""Running one chain with nutpie. A chain's draws depend on its task alone, not on where it runs."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from importlib import metadata
from typing import Any

import numpy as np
import nutpie
import pyarrow as pa
from nutpie.compiled_pyfunc import from_pyfunc
from packaging.version import Version

from ..._base.dask import Stop
from ..._base.threads import one_blas_thread
from .density import Density, compile_density
from .graph import Target

# Whitened coefficients are nearly standard normal, and this integrator is exact for that part, so
# its steps do not shorten as the dimension grows. Python 3.11 has no nutpie that offers it.
EXACT_NORMAL = Version(metadata.version("nutpie")) >= Version("0.16.11")
# With it, a step is an angle around that normal. A tree that spans this many radians gives nearly
# independent draws. A wider one mirrors them, which does nothing for their tails.
_SPAN, _LEAST_DEPTH = 2.5, 2
_STATISTICS = (
    "diverging", "energy", "logp", "step_size", "n_steps", "depth", "maxdepth_reached",
    "mean_tree_accept",
)  # fmt: skip


@dataclass(frozen=True)
class Task:
    seed: int
    tune: int
    draws: int
    target_accept: float
    min_depth: int
    max_depth: int
    start: np.ndarray  # log scales, then whitened coefficients
    brief: bool = False  # whether large steps may make do with a smaller tree


@dataclass(frozen=True)
class Segment:
    """Consecutive draws of one chain."""

    points: np.ndarray  # a row a draw, laid out as `Task.start`
    statistics: dict[str, np.ndarray]


def run_chain(
    density: Density,
    task: Task,
    tick: Callable[[], object] = lambda: None,
    stop: threading.Event | Stop | None = None,
) -> Segment | None:
    """`tick` is called at each iteration. Setting `stop` cancels the chain, which gives None."""
    if stop is not None and stop.is_set():
        return None
    size = len(task.start)

    def keep(point: np.ndarray) -> dict[str, np.ndarray]:
        tick()
        return {"point": np.array(point)}

    model = from_pyfunc(
        size,
        lambda: density,
        lambda *_: keep,
        [np.dtype(float)],
        [(size,)],
        ["point"],
        make_initial_point_fn=lambda *_: task.start.copy(),
    )
    paths: dict[str, Any] = {"mindepth": task.min_depth, "maxdepth": task.max_depth}
    if EXACT_NORMAL:
        paths["exact_normal_trajectory"] = True
        if task.brief:
            paths |= {"target_integration_time": _SPAN, "mindepth": _LEAST_DEPTH}
    running = nutpie.sample(
        model,
        draws=task.draws,
        tune=task.tune,
        chains=1,
        cores=1,
        seed=task.seed,
        target_accept=task.target_accept,
        progress_bar=False,
        blocking=False,
        return_raw_trace=True,
        **paths,
    )
    while (trace := _finished(running)) is None:
        if stop is not None and stop.is_set():
            running.cancel()
            return None
    (draws,), (statistics,) = trace.get_arrow_trace()

    points = np.array(pa.array(draws.column("point"))[task.tune :].flatten())
    return Segment(
        points.reshape(task.draws, size),
        {name: np.array(pa.array(statistics.column(name)))[task.tune :] for name in _STATISTICS},
    )


def _finished(running: Any) -> Any:
    try:
        return running.wait(timeout=0.05)
    except TimeoutError:
        return None


def run_remote_chain(target: Target, task: Task, stop: Stop) -> Segment | None:
    """What a worker in another process runs."""
    with one_blas_thread():
        return run_chain(compile_density(target), task, stop=stop)
