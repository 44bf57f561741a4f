"""Running the chains of NUTS, in stages, until they have mixed."""

import contextlib
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

import numpy as np

from ..._dask import Stop, gather
from ..._progress import progress
from ..runs import Judge, Plan, Run

if TYPE_CHECKING:
    from .chains import Segment, Task
    from .graph import Target

_TUNE = 120
_RETUNE = 80  # a chain that goes on must find its step size again
_TARGET_ACCEPTS = (0.9, 0.97, 0.995)  # tried in turn for as long as there are divergences
_FULL_DEPTH = 8  # of a tree: up to 255 steps
# Draws a chain, and tree depth. With the exact integrator, 7 steps are a quarter turn around a
# normal posterior, which gives nearly independent draws at the least cost.
_STAGES = ((600, 3), (200, 4), (400, _FULL_DEPTH), (800, _FULL_DEPTH), (1200, _FULL_DEPTH))


class _DivergedError(Exception):
    pass


def sample(target: "Target", plan: Plan, rng: np.random.Generator, judge: Judge) -> Run:
    """Sample, and start over with smaller steps after a divergence."""
    *bolder, last = [plan.target_accept] if plan.target_accept else _TARGET_ACCEPTS
    for accept in bolder:
        with contextlib.suppress(_DivergedError):
            return _sample(target, plan, rng, judge, accept, give_up=True)
    return _sample(target, plan, rng, judge, last, give_up=False)


def _sample(
    target: "Target",
    plan: Plan,
    rng: np.random.Generator,
    judge: Judge,
    accept: float,
    give_up: bool,
) -> Run:
    """Go through the stages until the chains have mixed, or more draws cannot help.

    Short paths crawl along a ridge that long ones cross. So before the chains are given up, the
    draws of the short paths are counted as warm-up, and the rest are judged alone.
    """
    chains: list[list[Segment]] = [[] for _ in range(plan.chains)]
    tune = _TUNE if plan.tune is None else plan.tune
    stages = _stages(plan, accept)
    short = [draws for draws, depth in stages if depth < _FULL_DEPTH]
    for stage, (draws, depth) in enumerate(stages, 1):
        label = "Sampling further" if chains[0] else f"Sampling (target_accept {accept})"
        tasks = [_next_task(target, one, tune, draws, accept, depth, rng) for one in chains]
        segments = _run_tasks(target, tasks, plan, label, give_up)
        for chain, segment in zip(chains, segments, strict=True):
            chain.append(segment)
        run = _join(target, chains, tune, accept)
        mixing = judge(run)
        failed = mixing == "stuck" or (mixing == "slow" and stage == len(stages))
        if failed and 0 < len(short) < len(chains[0]):
            chains, tune, short = [one[len(short) :] for one in chains], tune + sum(short), []
            run = _join(target, chains, tune, accept)
            mixing = judge(run)
        if mixing != "slow":
            break
    return run


def _stages(plan: Plan, accept: float) -> list[tuple[int, int]]:
    """Only the default run tries short paths. Plain leapfrog needs twice the steps for them."""
    from .chains import EXACT_NORMAL

    if plan.draws:
        return [(plan.draws, _FULL_DEPTH)]
    deeper = int(not EXACT_NORMAL) if accept <= _TARGET_ACCEPTS[0] else _FULL_DEPTH
    return [(draws, min(depth + deeper, _FULL_DEPTH)) for draws, depth in _STAGES]


def _next_task(
    target: "Target",
    chain: Sequence["Segment"],
    tune: int,
    draws: int,
    accept: float,
    depth: int,
    rng: np.random.Generator,
) -> "Task":
    from .chains import Task

    start = chain[-1].points[-1] if chain else target.coordinates.start(rng)
    return Task(int(rng.integers(2**62)), _RETUNE if chain else tune, draws, accept, depth, start)


def _run_tasks(
    target: "Target", tasks: Sequence["Task"], plan: Plan, label: str, give_up: bool
) -> list["Segment"]:
    """A segment for each task. With `give_up`, raises as soon as one diverges."""
    from .chains import run_chain, run_remote_chain
    from .density import compile_density

    size, done, stop = tasks[0].tune + tasks[0].draws, [0] * len(tasks), threading.Event()
    remote = Stop()
    bar = progress(None, label, plan.progressbar, total=size * len(tasks))

    def report(chain: int, count: int, diverged: bool) -> None:
        done[chain] = count
        bar.update(sum(done) - bar.n)
        if diverged and give_up:
            stop.set()

    def local(chain: int) -> "Segment | None":
        return run_chain(density, tasks[chain], lambda *state: report(chain, *state), stop)

    with bar, ThreadPoolExecutor(plan.cores) as pool:
        if plan.client is None:
            density = compile_density(target)
            results = pool.map(local, range(len(tasks)))
        else:
            results = gather(plan.client, run_remote_chain, target, [(t, remote) for t in tasks])
        segments = []
        try:
            for chain, segment in enumerate(results):
                if segment is not None:
                    report(chain, size, bool(segment.statistics["diverging"].any()))
                if segment is None or stop.is_set():
                    bar.set_postfix_str("diverged: starting over with smaller steps")
                    raise _DivergedError
                segments.append(segment)
        finally:
            stop.set()
            if len(segments) < len(tasks) and getattr(plan.client, "status", "") == "running":
                remote.set(plan.client)
    return segments


def _join(target: "Target", chains: Sequence[Sequence["Segment"]], tune: int, accept: float) -> Run:
    prior, n_scales = target.prior, len(target.prior.scale_names)
    rows = [[point for segment in chain for point in segment.points] for chain in chains]
    coefficients = np.empty((len(rows), len(rows[0]), prior.size))
    for chain, draw in np.ndindex(coefficients.shape[:2]):
        coefficients[chain, draw] = target.coordinates.coefficients(prior, rows[chain][draw])
    log_scale = np.array([[point[:n_scales] for point in points] for points in rows])
    statistics = {
        name: np.array([np.concatenate([s.statistics[name] for s in chain]) for chain in chains])
        for name in chains[0][0].statistics
    }
    return Run(prior, coefficients, log_scale, statistics, tune, accept)
