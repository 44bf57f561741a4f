"""From a prepared problem to posterior draws, by NUTS or by the Laplace approximation."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._likelihood.fast.packing import pack
from .._pilot.problem import Problem
from .heavy_tails import Widening, measure_widening
from .laplace import approximation
from .laplace.approximation import Approximation
from .laplace.pooling import pool_scales
from .nuts.coordinates import Coordinates, sampling_coordinates
from .nuts.stages import sample
from .runs import Judge, Plan, Run

if TYPE_CHECKING:
    from .nuts.graph import Target

_LAPLACE_DRAWS = 250
_CHECK_DRAWS = 40
_APPROXIMATION_ROUNDS = 7


def _approximate(problem: Problem, rng: np.random.Generator, n_pairs: int) -> Approximation:
    likelihood = pack(problem.structure, problem.prior, problem.groups)
    return approximation.approximate(problem, likelihood, rng, _APPROXIMATION_ROUNDS, n_pairs)


def guide(problem: Problem) -> Approximation:
    """The approximation that guides NUTS. It fixes the ratios of pooled scales, which are part of
    the model, so it does not follow the user's seed."""
    return _approximate(problem, np.random.default_rng(0), n_pairs=3)


def laplace(problem: Problem, plan: Plan, rng: np.random.Generator) -> Run:
    prior, fitted = pool_scales(problem.prior, _approximate(problem, rng, n_pairs=4))
    likelihood = pack(problem.structure, prior, problem.groups)
    shape = (plan.chains, plan.draws or _LAPLACE_DRAWS)
    normals = rng.standard_normal((max(shape[0] * shape[1], _CHECK_DRAWS), prior.size))
    draws = approximation.draw(prior, fitted, normals)
    stiffness = approximation.stiffness(prior, fitted, likelihood, draws[:_CHECK_DRAWS])
    widen = measure_widening(problem, prior, fitted)
    return Run(
        prior,
        widen(draws[: shape[0] * shape[1]].reshape(*shape, -1)),
        rng.normal(fitted.log_scale, fitted.log_scale_sd, (*shape, len(fitted.log_scale))),
        stiffness=stiffness,
    )


def nuts_target(problem: Problem) -> tuple["Target", Widening]:
    from .nuts.graph import Target  # PyMC takes seconds to import, and Laplace does without it

    prior, fitted, coordinates = sampling_coordinates(*pool_scales(problem.prior, guide(problem)))
    target = Target(prior, pack(problem.structure, prior, problem.groups), coordinates)
    return target, measure_widening(problem, prior, fitted)


def nuts(problem: Problem, plan: Plan, rng: np.random.Generator, judge: Judge) -> Run:
    """The `judge` sees the draws as they will be reported."""
    target, widen = nuts_target(problem)
    sampled = replace(problem, prior=target.prior)

    def widened(run: Run) -> float:
        widen(run.coefficients)  # in place: each run is judged once, the last one too
        return judge(run)

    def refit(run: Run) -> Coordinates:
        draws = run.coefficients.reshape(-1, run.prior.size), np.concatenate(run.log_scale)
        fitted = approximation.of_draws(sampled, target.likelihood, *draws)
        return Coordinates.of(run.prior, fitted)

    return sample(target, plan, rng, widened, refit)
