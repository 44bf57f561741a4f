"""Stays that end in two ways, with 40% censored: bands, and risks for new subjects."""

import time

import numpy as np
import replicates

import bayes_vdmfpca as vd
from bayes_vdmfpca.simulate._endings import incidence

LENGTHS, POSITION, TIMES = [10, 24, 45], np.linspace(0, 1, 21), [5, 10, 20, 30, 45]
LANDMARK, HORIZON, N_NEW = 10, 15, 600


def measure(case, seed, args):
    cohort = vd.simulate.endings(300, random_seed=seed)
    model = vd.VDMFPCA(ending="status", censored="censored")
    fit = replicates.fit(model, cohort.data, seed, args)
    results = replicates.checks(fit) | {"censored": fit.n_censored / fit.n_subjects}

    mean = cohort.truth.mean_function(LENGTHS, POSITION).to_numpy()
    decline = cohort.truth.covariate_effects(LENGTHS, POSITION).to_numpy()[0]
    for kind, truth in {"death": mean + decline, "discharge": mean}.items():
        band = vd.bands(fit.mean_function(LENGTHS, POSITION, ending=kind), 0.9)
        results[f"cover of the mean, {kind}"] = replicates.inside(band, truth).mean()
    band = vd.bands(fit.cumulative_incidence(TIMES), 0.9)
    results["cover of the incidences"] = replicates.inside(band, incidence(TIMES)).mean()

    new = vd.simulate.endings(N_NEW, random_seed=10_000 + seed, censored=0).data
    running, start = new.cut(LANDMARK), time.perf_counter()
    risk = fit.risk(LANDMARK + HORIZON, running).sel(ending="death").mean(["chain", "draw", "time"])
    results["seconds for 1,000 risks"] = (time.perf_counter() - start) * 1000 / running.n_subjects
    ends = new.subjects.loc[running.subject_ids]
    died = (ends["status"] == "death") & (ends["true_length"] <= LANDMARK + HORIZON)
    return results | {"predicted over observed": risk.mean() / died.mean(), "trust": fit.trust}


if __name__ == "__main__":
    args = replicates.parser(__doc__, replicates=10).parse_args()
    replicates.show(replicates.collect("endings", ["endings"], measure, args))
