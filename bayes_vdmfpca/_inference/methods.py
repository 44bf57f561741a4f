"""From a prepared problem to posterior draws, by NUTS or by the Laplace approximation."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .._base.labels import evenly_spaced
from .._model.priors import Prior
from .._pilot.problem import Problem
from .heavy_tails import Widening, measure_widening
from .laplace import approximation
from .laplace.approximation import Approximation
from .laplace.pooling import pool_scales
from .nuts.coordinates import Coordinates, in_sampling_order
from .nuts.stages import BUDGET, explore, sample
from .runs import Judge, Plan, Run
from .shortcut import N_MEASURED, Shortcut

if TYPE_CHECKING:
    from .nuts.graph import Target

_LAPLACE_DRAWS = 250
_MISFIT_WORK = 1.5e11  # a chain, as `gradient_work` counts it: about half a minute
_SLOPE_PAIRS, _SLOPE_DRAWS = 8, 60  # over which a shortcut's slope is made exact


@dataclass(frozen=True)
class Guide:
    """The Gaussian approximation, which is the Laplace method and guides NUTS. It fixes the ratios
    of pooled scales, which are part of the model, so it does not follow the user's seed."""

    prior: Prior  # the one that is sampled
    fitted: Approximation
    shortcut: Shortcut
    some: np.ndarray  # draws, before widening
    widen: Widening
    sizes: dict[str, float]

    @classmethod
    def of(cls, problem: Problem, exact: bool = False) -> "Guide":
        shortcut = Shortcut(problem, not exact)
        rng = np.random.default_rng(0)
        stated = problem.prior
        fitted = approximation.approximate(problem, shortcut)
        prior, fitted = in_sampling_order(*pool_scales(stated, fitted))
        shortcut.under(prior)
        draws = approximation.draw(prior, fitted, rng.standard_normal((N_MEASURED, prior.size)))
        widen = measure_widening(problem, prior, fitted)
        sizes = {
            "fixed smoothing scales": len(set(problem.prior.scale_names) - set(prior.scale_names)),
            "widening": widen.factor(problem.structure, prior, draws),
        }
        return cls(prior, fitted, shortcut, draws, widen, sizes)

    @property
    def target(self) -> "Target":
        from .nuts.graph import Target  # PyMC takes seconds to import, and Laplace does without it

        few = self.some[:_SLOPE_PAIRS]
        likelihood = self.shortcut.near(np.vstack([few, 2 * self.fitted.mean - few]))
        return Target(self.prior, likelihood, Coordinates.of(self.prior, self.fitted))

    def draws(self, shape: tuple[int, int], rng: np.random.Generator) -> Run:
        prior, fitted = self.prior, self.fitted
        normals = rng.standard_normal((shape[0] * shape[1], prior.size))
        coefficients = approximation.draw(prior, fitted, normals).reshape(*shape, -1)
        scales = rng.normal(fitted.log_scale, fitted.log_scale_sd, (*shape, len(fitted.log_scale)))
        return Run(prior, self.widen(coefficients), scales, sizes=self.sizes | self.shortcut.sizes)


def laplace(guide: Guide, plan: Plan, rng: np.random.Generator) -> Run:
    stiffness = approximation.stiffness(
        guide.prior, guide.fitted, guide.shortcut.exact_slopes, guide.some
    )
    run = guide.draws((plan.chains, plan.draws or _LAPLACE_DRAWS), rng)
    worst = float(stiffness[np.argmax(np.abs(np.log(np.abs(stiffness))))])
    return replace(run, stiffness=stiffness, sizes=run.sizes | {"Laplace approximation": worst})


def nuts(
    problem: Problem, guide: Guide, plan: Plan, rng: np.random.Generator, judge: Judge, misfit: bool
) -> Run:
    """The `judge` sees the draws as they will be reported. A `misfit` is not worth a long wait."""
    shortcut, follower = guide.shortcut, _Follower(problem, guide, guide.fitted, guide.target)
    starts = [follower.target.coordinates.start(rng) for _ in range(plan.chains)]

    def widened(run: Run) -> float:
        guide.widen(run.coefficients)  # in place: each run is judged once, the last one too
        return judge(run)

    # The posterior may lie a little away from the guide. Short runs find it, and the bins it needs.
    while shortcut.n_bins:
        early, starts = explore(follower.target, plan, rng, starts)
        if follower.is_close(early):
            break
        old, new = follower.target.coordinates, follower.refit(early).coordinates
        starts = [old.moved_to(new, guide.prior, start) for start in starts]
    budget = min(BUDGET, _MISFIT_WORK / shortcut.work) if misfit else BUDGET
    run = sample(
        follower.target, plan, rng, widened, follower.refit, follower.is_close, budget, starts
    )
    return replace(run, sizes=guide.sizes | shortcut.sizes | run.sizes)


@dataclass
class _Follower:
    """Keeps the shortcut and the coordinates near the chains. It is asked whether a run is close
    before that run is widened, and so it notes then what a refit would need."""

    problem: Problem
    guide: Guide
    fitted: Approximation
    target: "Target"

    def is_close(self, run: Run) -> bool:
        shortcut, every = self.guide.shortcut, run.coefficients.reshape(-1, run.prior.size)
        self._some, self._mean = evenly_spaced(every, _SLOPE_DRAWS).copy(), every.mean(axis=0)
        if shortcut.n_bins and self.fitted is self.guide.fitted:
            return False  # its slope was made exact over the guide's draws only
        return not shortcut.n_bins or shortcut.passes(self.fitted.roots(run.prior), self._some)

    def refit(self, run: Run) -> "Target":
        likelihood, scales = self.guide.shortcut.near(self._some, sampled=True), run.log_scale
        sampled = replace(self.problem, prior=run.prior)
        found = approximation.of_draws(sampled, likelihood, self._some, np.concatenate(scales))
        self.fitted = replace(found, mean=self._mean)
        coordinates = Coordinates.of(run.prior, self.fitted)
        self.target = replace(self.target, likelihood=likelihood, coordinates=coordinates)
        return self.target
