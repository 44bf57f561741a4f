"""Running the chains of NUTS, in stages, until they have mixed or their budget is spent.

With the exact integrator, 3 or 7 steps are a quarter turn around a normal posterior, which gives
nearly independent draws at the least cost. So the first stage takes short paths. After each stage
there is one rule. If more draws of the same kind will do, the chains go on. Otherwise the draws so
far become warm-up: the coordinates are fitted to them, and the chains go on from where they are,
with smaller steps after a divergence, and on longer paths after a far miss. Along a ridge, a path
of twice the length goes four times as far toward mixing.
"""

import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..._base.dask import Stop, gather
from ..._base.parallel import on_threads
from ..._base.progress import forewarn, progress
from ..runs import Judge, Plan, Run

if TYPE_CHECKING:
    from .chains import Segment, Task
    from .graph import Target

_TUNE = 100
_RETUNE = 70  # a chain that goes on must find its step size again
_TARGET_ACCEPTS = (0.8, 0.95, 0.99)
_DRAWS, _FEWEST_ADDED, _EXPLORING = 500, 200, 50  # a chain
_NEAR_MISS = 3.0  # times a stage's draws: if so many would do, paths are not lengthened
_SHORT_DEPTH, _LONG_DEPTH, _FULL_DEPTH = 3, 7, 8  # of a tree, which has 2 ** depth - 1 steps
_MOST_DRAWS = 3200  # that a chain keeps
BUDGET = 80_000  # steps a chain, over all stages


def _first_task(plan: Plan) -> "Task":
    """Plain leapfrog needs twice the steps. Draws that the user asks for take NUTS's own paths."""
    from .chains import EXACT_NORMAL, Task

    depth = _FULL_DEPTH if plan.draws else _SHORT_DEPTH + (not EXACT_NORMAL)
    tune, accept = plan.tune or _TUNE, plan.target_accept or _TARGET_ACCEPTS[0]
    return Task(0, tune, plan.draws or _DRAWS, accept, 0, depth, np.empty(0), not plan.draws)


def explore(
    target: "Target", plan: Plan, rng: np.random.Generator, starts: Sequence[np.ndarray]
) -> tuple[Run, list[np.ndarray]]:
    """A few draws of each chain, and where it stands."""
    task = replace(_first_task(replace(plan, draws=None)), tune=_RETUNE, draws=_EXPLORING)
    tasks = [replace(task, seed=int(rng.integers(2**62)), start=start) for start in starts]
    segments = _run_tasks(target, tasks, plan, 0)
    run = _join(target, [[one] for one in segments], task.tune, task.target_accept)
    return run, [one.points[-1] for one in segments]


def sample(
    target: "Target",
    plan: Plan,
    rng: np.random.Generator,
    judge: Judge,
    refit: Callable[[Run], "Target"],
    is_close: Callable[[Run], bool] = lambda run: True,
    budget: float = BUDGET,
    starts: Sequence[np.ndarray] = (),
) -> Run:
    """`is_close` says whether the target's likelihood serves for a run, and is asked before `judge`
    or `refit`. One that does not is never returned."""
    accepts = [plan.target_accept] if plan.target_accept else list(_TARGET_ACCEPTS)
    first = stage = _first_task(plan)
    tune = first.tune
    starts = starts or [target.coordinates.start(rng) for _ in range(plan.chains)]
    chains: list[list[Segment]] = [[] for _ in starts]
    n_diverged, budget = 0, math.inf if plan.draws else budget
    while True:
        tasks = [replace(stage, seed=int(rng.integers(2**62)), start=start) for start in starts]
        is_first = tune == first.tune and not chains[0]
        segments = _run_tasks(target, tasks, plan, budget if is_first else 0)
        chains = [[*chain, segment] for chain, segment in zip(chains, segments, strict=True)]
        starts = [segment.points[-1] for segment in segments]
        run = replace(_join(target, chains, tune, accepts[0]), sizes={"divergences": n_diverged})
        count, steps = run.coefficients.shape[1], float(run.statistics["n_steps"].mean())
        close, diverged = is_close(run), int(run.statistics["diverging"].sum())
        needed, budget = count * judge(run), budget - steps * (stage.tune + stage.draws)
        needed, smaller = count if plan.draws else needed, diverged and len(accepts) > 1

        # The longest paths that the budget allows, up to those that the miss asks for.
        depth = max(round(math.log2(steps + 1)), _SHORT_DEPTH)
        room = min(math.log2(max(budget / (first.tune + first.draws), 0) + 1), _LONG_DEPTH)
        miss = min(needed / first.draws, 1e9)
        wanted = (math.log(miss, 4) if miss > _NEAR_MISS else 0) + bool(smaller)
        longer = int(min(depth + math.ceil(wanted), room))
        far = miss > _NEAR_MISS and longer > depth
        if not close or far or (smaller and longer >= depth):
            if smaller or (far and len(accepts) == len(_TARGET_ACCEPTS)):
                del accepts[0]  # a ridge too has narrow stretches, in which large steps stick
            if longer > depth and not plan.draws:
                first = replace(first, min_depth=longer, max_depth=longer, brief=False)
            first = stage = replace(first, target_accept=accepts[0])
            old, target = target.coordinates, refit(run)
            starts = [old.moved_to(target.coordinates, target.prior, start) for start in starts]
            chains, tune = [[] for _ in starts], tune + count + first.tune
            n_diverged += diverged
            continue
        # The worst of many R-hats is partly chance, so it asks for too much.
        added = max((needed - count) / 2, _FEWEST_ADDED)
        if needed <= count or added > min(_MOST_DRAWS - count, budget / steps - _RETUNE):
            return run
        stage = replace(stage, tune=_RETUNE, draws=math.ceil(added))


def _run_tasks(
    target: "Target", tasks: Sequence["Task"], plan: Plan, budget: float
) -> list["Segment"]:
    """A segment for each task. With a `budget`, it says first how long they will take."""
    from .chains import run_chain, run_remote_chain
    from .density import compile_density

    task, stop, remote = tasks[0], threading.Event(), Stop()
    size, segments = task.tune + task.draws, list["Segment"]()
    if plan.client is None:
        density, begin = compile_density(target), time.perf_counter()
        density(task.start)
        a_step = (time.perf_counter() - begin) * math.ceil(len(tasks) / plan.cores)
        if budget > 0 and plan.progressbar:
            forewarn("Sampling", a_step * size * 2 ** min(task.max_depth, 4), a_step * budget)
    label = (
        f"Sampling (target_accept {task.target_accept}{', longer paths' * bool(task.min_depth)})"
    )
    bar = progress(None, label, plan.progressbar, total=size * len(tasks))
    with bar, ThreadPoolExecutor(plan.cores) as pool:
        if plan.client is None:
            results = pool.map(lambda one: run_chain(density, one, bar.update, stop), tasks)
        else:
            results = gather(plan.client, run_remote_chain, target, [(t, remote) for t in tasks])
        try:
            for segment in results:
                assert segment is not None
                segments.append(segment)
                bar.update(max(size * len(segments) - bar.n, 0))
        finally:
            stop.set()
            if len(segments) < len(tasks) and getattr(plan.client, "status", "") == "running":
                remote.set(plan.client)
    return segments


def _join(target: "Target", chains: Sequence[Sequence["Segment"]], tune: int, accept: float) -> Run:
    prior, n_scales = target.prior, len(target.prior.scale_names)
    shape = len(chains), sum(len(segment.points) for segment in chains[0])
    coefficients, log_scale = np.empty((*shape, prior.size)), np.empty((*shape, n_scales))

    def fill(chain: int) -> None:
        points = (point for segment in chains[chain] for point in segment.points)
        for draw, point in enumerate(points):
            coefficients[chain, draw] = target.coordinates.coefficients(prior, point)
            log_scale[chain, draw] = point[:n_scales]

    list(on_threads(fill, range(len(chains))))
    statistics = {
        name: np.array([np.concatenate([s.statistics[name] for s in chain]) for chain in chains])
        for name in chains[0][0].statistics
    }
    return Run(prior, coefficients, log_scale, statistics, tune, accept)
