"""Simulation-based calibration of a small model, with the pilot's output fixed.

Each replicate draws parameters from the prior and readings from the model, samples the posterior,
and ranks the true values among its draws. If the likelihood, the priors and the change of
variables are right, the ranks are uniform.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import replicates
from scipy import stats
from threadpoolctl import threadpool_limits

import bayes_vdmfpca as vd
from bayes_vdmfpca._model import inference, problem
from bayes_vdmfpca._model.likelihood import group_subjects, pack
from bayes_vdmfpca._model.short_range import ShortRange
from bayes_vdmfpca._posterior.cohort import Cohort
from bayes_vdmfpca._posterior.draws import AtLength, Draws
from bayes_vdmfpca._posterior.replicates import replicate

N_RANKS, THINNING, N_BINS = 100, 3, 10


@cache
def small_model():
    """Two variables of rank 2, the first with a short-range term, for 32 subjects."""
    data = vd.simulate.sparse(32, random_seed=0).data
    model = vd.VDMFPCA(
        rank=2,
        n_basis=5,
        n_length_basis=4,
        record_noise=False,
        outliers=False,
        priors={"spread": 0.4},
    )
    prepared = problem.prepare(data, model._settings)
    prior = inference.nuts_target(prepared, np.random.default_rng(0)).prior
    first, second = prepared.structure.variables
    first = replace(first, pilot=replace(first.pilot, short_range=ShortRange(0.5, 10.0)))
    structure = replace(prepared.structure, variables=(first, second))
    return structure, prior, Cohort.of(structure, data)


def quantities(draws, likelihood):
    at = AtLength(draws.structure, draws.parameters, 40.0)
    eigenvalues = np.linalg.eigvalsh(at.covariance(range(2)))
    return {
        "noise": at.noise_sd[:, 0],
        "mean": at.mean()[:, 1] @ draws.structure.axes.design(np.array(10.0), 40.0),
        "eigenvalue 1": eigenvalues[:, -1],
        "eigenvalue 3": eigenvalues[:, -3],
        "cross-covariance": at.covariance(range(2))[:, 0, draws.structure.n_basis],
        "remainder": at.factors.remainder_sd[:, 1],
        "smoothing scale": draws.log_scale[0, :, 0],
        "log-likelihood": np.array([likelihood(row)[0] for row in draws.coefficients[0]]),
    }


def measure(_, seed, args):
    structure, prior, cohort = small_model()
    rng = np.random.default_rng(seed)
    log_scale, coefficients = prior.draw(1, rng)
    truth = Draws(structure, prior, coefficients[None], log_scale[None], seed)
    readings = zip(cohort.series, structure.variables, replicate(truth, cohort, rng), strict=True)
    series = [replace(one, value=v.scaling.to_model(values[0])) for one, v, values in readings]
    groups = group_subjects(structure, series, np.ones((2, len(cohort))))

    target = inference.nuts_target(problem.Problem(structure, prior, groups, prior.centre), rng)
    plan = inference.Plan((N_RANKS - 1) * THINNING, None, 1, 1, 0.95, False, None)
    run = inference.nuts(target, plan, rng, lambda run: "mixed")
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
