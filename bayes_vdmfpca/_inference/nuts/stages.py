"""Running the chains of NUTS, in stages, until they have mixed.

With the exact integrator, 3 or 7 steps are a quarter turn around a normal posterior, which gives
nearly independent draws at the least cost. So the first stage takes short paths. Along a ridge they
make a random walk, and NUTS would not lengthen them, since it turns with the many normal
directions. A path of twice the length goes four times as far toward mixing, so the stage that
follows a far miss takes paths of a fixed, longer length. Its coordinates are fitted to the draws so
far, which become warm-up.
"""

import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..._base.dask import Stop, gather
from ..._base.parallel import on_threads
from ..._base.progress import progress
from ..runs import Judge, Plan, Run
from .coordinates import Coordinates

if TYPE_CHECKING:
    from .chains import Segment, Task
    from .graph import Target

Refit = Callable[[Run], Coordinates]

_TUNE = 100
_RETUNE = 70  # a chain that goes on must find its step size again
_TARGET_ACCEPTS = (0.7, 0.9, 0.97, 0.995)  # tried in turn for as long as there are divergences
_DRAWS, _FEWEST_ADDED = 500, 200  # a chain
_NEAR_MISS = 1500  # if so many draws would do, paths are not lengthened
_MOST_DRAWS, _MOST_STEPS = 3200, 100_000  # that a chain keeps
_SHORT_DEPTH, _LONG_DEPTH, _FULL_DEPTH = 3, 7, 8  # of a tree, which has 2 ** depth - 1 steps


class _DivergedError(Exception):
    pass


def sample(
    target: "Target", plan: Plan, rng: np.random.Generator, judge: Judge, refit: Refit
) -> Run:
    """Go on after a near miss, and start over after a far one or a divergence."""
    from .chains import Task

    accepts = [plan.target_accept] if plan.target_accept else list(_TARGET_ACCEPTS)
    tune = _TUNE if plan.tune is None else plan.tune
    depths = (0, _FULL_DEPTH if plan.draws else _first_depth(accepts[0]))
    first = stage = Task(0, tune, plan.draws or _DRAWS, accepts[0], *depths, np.empty(0))
    starts = [target.coordinates.start(rng) for _ in range(plan.chains)]
    chains: list[list[Segment]] = [[] for _ in starts]
    needed_before = math.inf
    while True:
        brief = not stage.min_depth and stage.max_depth == _SHORT_DEPTH
        tasks = [
            replace(stage, seed=int(rng.integers(2**62)), start=start, brief=brief)
            for start in starts
        ]
        try:
            segments = _run_tasks(target, tasks, plan, bool(chains[0]), give_up=len(accepts) > 1)
        except _DivergedError:
            del accepts[0]
            deepest = max(first.max_depth, _first_depth(accepts[0]))
            first = stage = replace(first, target_accept=accepts[0], max_depth=deepest)
            chains = [[] for _ in starts]
            continue
        chains = [[*chain, segment] for chain, segment in zip(chains, segments, strict=True)]
        starts = [segment.points[-1] for segment in segments]
        run = _join(target, chains, tune, accepts[0])
        count = run.coefficients.shape[1]
        depth = max(round(float(run.statistics["depth"].mean())), _SHORT_DEPTH)
        needed = count * judge(run)
        if plan.draws or needed <= count:
            return run

        # Chains that longer paths did not help are in different modes.
        may_lengthen = depth < _LONG_DEPTH and needed < needed_before / 2
        # The worst of many R-hats is partly chance, so it asks for too much.
        added = max((needed - count) / 2, _FEWEST_ADDED)
        affordable = count + added <= min(_MOST_DRAWS, _MOST_STEPS / 2**depth)
        goes_on = needed <= _NEAR_MISS if may_lengthen else affordable
        if goes_on:
            stage = replace(stage, tune=_RETUNE, draws=math.ceil(added))
        elif may_lengthen:
            depth = min(depth + math.ceil(math.log(needed / first.draws, 4)), _LONG_DEPTH)
            if accepts[0] < _TARGET_ACCEPTS[1] and len(accepts) > 1:
                del accepts[0]  # a ridge has narrow stretches, in which large steps stick
            first = replace(first, target_accept=accepts[0], min_depth=depth, max_depth=depth)
            stage = first
            old, new = target.coordinates, refit(run)
            starts = [old.moved_to(new, target.prior, start) for start in starts]
            target, chains = replace(target, coordinates=new), [[] for _ in starts]
            tune, needed_before = tune + count + first.tune, needed
        else:
            return run


def _first_depth(accept: float) -> int:
    """Plain leapfrog needs twice the steps, and small steps need whole trees."""
    from .chains import EXACT_NORMAL

    return _SHORT_DEPTH + (not EXACT_NORMAL) if accept <= _TARGET_ACCEPTS[1] else _FULL_DEPTH


def _run_tasks(
    target: "Target", tasks: Sequence["Task"], plan: Plan, going_on: bool, give_up: bool
) -> list["Segment"]:
    """A segment for each task. With `give_up`, raises as soon as one diverges."""
    from .chains import run_chain, run_remote_chain
    from .density import compile_density

    size, done, stop = tasks[0].tune + tasks[0].draws, [0] * len(tasks), threading.Event()
    remote, paths = Stop(), " on longer paths" * bool(tasks[0].min_depth)
    label = "further" if going_on else f"(target_accept {tasks[0].target_accept}){paths}"
    bar = progress(None, f"Sampling {label}", plan.progressbar, total=size * len(tasks))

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
