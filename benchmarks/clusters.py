"""Do 90% intervals cover the truth when stays lie in 20 hospitals?

    python benchmarks/clusters.py [--cohorts 20] [--ignore-clusters]

Hospitals differ in their curves' level, in their hazard, and in the rate of an outcome. No
covariate, group or score has any effect.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import bayes_vdmfpca as vd

N_HOSPITALS, SIZE, LENGTHS, CI_PROB = 20, 15, [2.0, 5.0, 10.0], 0.9
BETWEEN = 0.3  # of the variance of the curves' levels, which is 1


def cohort(rng: np.random.Generator) -> vd.FunctionalData:
    hospital = np.arange(N_HOSPITALS).repeat(1 + rng.poisson(SIZE - 1, N_HOSPITALS))
    n, (shift, frailty, odds) = len(hospital), rng.normal(size=(3, N_HOSPITALS))[:, hospital]
    level = np.sqrt(BETWEEN) * shift + np.sqrt(1 - BETWEEN) * rng.normal(size=n)
    position = np.sort(rng.random((n, 8)))
    curves = level[:, None] + rng.normal(size=(n, 1)) * (position - 0.5)
    length = 1 + rng.exponential(5 * np.exp(0.5 * frailty))
    subjects = {
        "subject": range(n),
        "hospital": hospital,
        "teaching": hospital % 2,
        "region": np.where(hospital % 4 < 2, "north", "south"),
        "treated": rng.integers(2, size=n),
        "outcome": rng.logistic(size=n) < odds,
        "status": "home",
    }
    values, time = curves + rng.normal(0, 0.5, curves.shape), position * length[:, None]
    return vd.FunctionalData.from_arrays(values, time, start=0, end=length, subjects=subjects)


def cover(draws, truth=0.0) -> float:
    band = vd.bands(draws, CI_PROB)
    return float(((band["lower"] <= truth) & (truth <= band["upper"])).mean())


def one(seed: int, cluster: str | bool) -> dict[str, float]:
    settings = {"covariates": ["teaching", "treated"], "ending": "status", "cluster": cluster}
    data = cohort(np.random.default_rng(seed))
    fit = vd.VDMFPCA(1, "none", **settings).fit(data, "laplace", chains=2, cores=1, random_seed=1)
    effects, few = fit.covariate_effects(LENGTHS), fit.thin(6)
    hazard = vd.report.hazard_ratios(fit, ci_prob=CI_PROB).loc[("home", "teaching")]
    odds = vd.report.odds_ratios(few, "outcome", 1, ci_prob=CI_PROB).iloc[0]
    gap = vd.report.group_differences(few, "region", ci_prob=CI_PROB).iloc[1]
    slope = few.regress("outcome", chains=1, draws=300, tune=100).coefficient_function(LENGTHS)
    return {
        "mean": cover(fit.mean_function(LENGTHS)),
        "first eigenvalue": cover(fit.eigenvalues(LENGTHS), np.array(LENGTHS)),
        "effect between hospitals": cover(effects.sel(covariate="teaching")),
        "effect within hospitals": cover(effects.sel(covariate="treated")),
        "difference of groups' curves": cover(fit.group_means("region", LENGTHS).diff("group")),
        "difference of groups' scores": gap["difference_lower"] < 0 < gap["difference_upper"],
        "hazard ratio": hazard["lower"] < 1 < hazard["upper"],
        "odds ratio": odds["odds_ratio_lower"] < 1 < odds["odds_ratio_upper"],
        "regression's level": cover(slope.mean("position")),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=20)
    parser.add_argument("--ignore-clusters", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = [one(seed, not given.ignore_clusters and "hospital") for seed in range(given.cohorts)]
    print(pd.DataFrame(rows).astype(float).agg(["mean", "sem"]).T.round(2).to_string())
