"""Simulation-based calibration of a small model, with the pilot's output fixed.

Each replicate draws parameters from the prior and readings from the model, samples the posterior,
and ranks the true values among its draws. If the likelihood, the priors and the change of
variables are right, the ranks are uniform. The draws are the sampler's own, not yet widened for
heavy tails.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import replicates
from scipy import stats
from threadpoolctl import threadpool_limits

import bayes_vdmfpca as vd
from bayes_vdmfpca._components.draws import AtLength, Draws
from bayes_vdmfpca._inference.methods import Guide
from bayes_vdmfpca._inference.nuts.stages import sample
from bayes_vdmfpca._inference.runs import Plan
from bayes_vdmfpca._likelihood.fast.packing import pack
from bayes_vdmfpca._likelihood.groups import group_subjects
from bayes_vdmfpca._pilot.problem import prepare
from bayes_vdmfpca._subjects.cohort import Cohort
from bayes_vdmfpca._subjects.replicates import replicate

N_RANKS, THINNING, N_BINS = 100, 3, 10


@cache
def small_model():
    """Two variables of rank 2, with a short-range term, for 32 subjects."""
    data = vd.simulate.ward(32, random_seed=0).data
    model = vd.VDMFPCA(
        rank=2,
        n_basis=5,
        n_length_basis=4,
        record_noise=False,
        outliers=False,
        priors={"spread": 0.4},
    )
    prepared = prepare(data, model._settings)
    prior = Guide.of(prepared, exact=True).prior
    return replace(prepared, prior=prior, start=prior.centre), Cohort.of(prepared.structure, data)


def quantities(draws, likelihood):
    length = draws.structure.axes.typical
    at = AtLength(draws.structure, draws.parameters, length)
    eigenvalues = np.linalg.eigvalsh(at.covariance(range(2)))
    return {
        "noise": at.noise_sd[:, 0],
        "mean": at.mean()[:, 1] @ draws.structure.axes.design(np.array(length / 4), length),
        "eigenvalue 1": eigenvalues[:, -1],
        "eigenvalue 3": eigenvalues[:, -3],
        "cross-covariance": at.covariance(range(2))[:, 0, draws.structure.n_basis],
        "short-range term": at.factors.stationary[:, 0, 1, 0],
        "smoothing scale": draws.log_scale[0, :, 0],
        "log-likelihood": np.array([likelihood(row)[0] for row in draws.coefficients[0]]),
    }


def measure(_, seed, args):
    problem, cohort = small_model()
    structure, prior = problem.structure, problem.prior
    rng = np.random.default_rng(seed)
    log_scale, coefficients = prior.draw(1, rng)
    truth = Draws(structure, prior, coefficients[None], log_scale[None], seed)
    series = replace(cohort.series, value=np.empty(len(cohort.series.time)))
    for j, values in enumerate(replicate(truth, cohort, rng)):
        series.value[series.variable == j] = structure.variables[j].scaling.to_model(values[0])
    groups = group_subjects(structure, series, np.ones((len(cohort), 2)))

    target = Guide.of(replace(problem, groups=groups), exact=True).target
    plan = Plan((N_RANKS - 1) * THINNING, None, 1, 1, 0.95, False, None)
    run = sample(target, plan, rng, judge=lambda run: 0.0, refit=None)
    drawn = Draws(structure, run.prior, run.coefficients, run.log_scale, seed).thin(N_RANKS - 1)
    true, sampled = (
        quantities(truth, pack(structure, prior, groups)),
        quantities(drawn, target.likelihood),
    )
    ranks = {name: np.sum(sampled[name] < true[name]) for name in true}
    return ranks | {"divergences": run.statistics["diverging"].sum()}


if __name__ == "__main__":
    args = replicates.parser(__doc__, replicates=200).parse_args()
    with threadpool_limits(1):
        table = replicates.collect("sbc", ["small"], measure, args)
    ranks = table.drop(columns=["case", "seed", "seconds", "divergences"]).astype(int)
    counts = ranks.apply(lambda column: np.bincount(column * N_BINS // N_RANKS, minlength=N_BINS)).T
    print(
        pd.concat(
            [counts, counts.apply(lambda row: stats.chisquare(row).pvalue, axis=1).rename("p")],
            axis=1,
        )
    )
    print(f"{np.count_nonzero(table['divergences'])} of {len(table)} replicates had a divergence")
