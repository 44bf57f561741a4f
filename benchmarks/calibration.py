"""How often 90% bands hold the truth, over simulated cohorts."""

import numpy as np
import replicates
from replicates import inside

import bayes_vdmfpca as vd

DESIGNS = {
    "paper": lambda seed: vd.simulate.paper(100, 1.0, random_seed=seed),
    "sign_changing": lambda seed: vd.simulate.sign_changing(random_seed=seed),
    "sparse": lambda seed: vd.simulate.sparse(random_seed=seed),
    "pressures": lambda seed: vd.simulate.pressures(random_seed=seed),
}
LEVEL = 0.9
POSITION = np.linspace(0, 1, 21)
LEADING = 3
CHECKED = 100  # subjects of each cohort whose curves and scores are checked


def checked(simulation):
    return simulation.data.select(subjects=simulation.data.subject_ids[:CHECKED])


def curves(fit, simulation):
    draws = fit.reconstruct(checked(simulation), POSITION)
    truth = simulation.truth.reconstruct(POSITION)[:CHECKED]
    held = inside(vd.bands(draws, LEVEL), truth)
    whole = inside(vd.bands(draws, LEVEL, simultaneous=True), truth).all(axis=-1)
    short, _, long = np.array_split(np.argsort(draws["domain_length"].to_numpy()), 3)
    return {
        "curves": held.mean(),
        "curves, shortest third": held[short].mean(),
        "curves, longest third": held[long].mean(),
        "whole curves": whole.mean(),
    }


def population(fit, truth, lengths):
    mean = vd.bands(fit.mean_function(lengths, POSITION), LEVEL)
    values = vd.bands(fit.eigenvalues(lengths)[:, :, :LEADING], LEVEL)
    held = inside(values, truth.eigenvalues(lengths, fit.weights)[:LEADING])
    return {
        "mean": inside(mean, truth.mean_function(lengths, POSITION)).mean(),
        **{f"eigenvalue {m + 1}": held[m].mean() for m in range(LEADING)},
    }


def components(fit, simulation, lengths):
    """Among the leading components, those that the fit flags as separated."""
    truth, weights = simulation.truth, np.array(list(fit.weights.values()))
    functions = vd.bands(fit.eigenfunctions(lengths, POSITION)[:, :, :LEADING], LEVEL)
    true_functions = truth.eigenfunctions(lengths, POSITION, fit.weights)[:LEADING].to_numpy()
    sign = np.sign(np.einsum("mjtp,mjtp,j->mt", functions["mean"], true_functions, weights))
    held = inside(functions, true_functions * sign[:, None, :, None]).mean(axis=(1, 3))

    scores = vd.bands(fit.scores(checked(simulation))[..., :LEADING], LEVEL)
    nearest = np.abs(simulation.data.domain_length[:CHECKED, None] - lengths).argmin(axis=1)
    scores_held = inside(scores, truth.scores(fit.weights)[:CHECKED, :LEADING] * sign.T[nearest])
    apart, scores_apart = functions["separated"].to_numpy(), scores["separated"].to_numpy()
    return {
        "eigenfunctions": held[apart].mean() if apart.any() else np.nan,
        "scores": scores_held[scores_apart].mean() if scores_apart.any() else np.nan,
        "share separated": apart.mean(),
    }


def measure(design, seed, args):
    simulation = DESIGNS[design](seed)
    fit = replicates.fit(vd.VDMFPCA(), simulation.data, seed, args)
    thin = fit.thin(800)
    lengths = np.quantile(simulation.data.domain_length, np.linspace(0.05, 0.95, 10))
    return {
        **curves(thin, simulation),
        **population(fit, simulation.truth, lengths),
        **components(fit.thin(400), simulation, lengths),
        **replicates.checks(fit),
    }


if __name__ == "__main__":
    parser = replicates.parser(__doc__, replicates=30)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    args = parser.parse_args()
    replicates.show(replicates.collect("calibration", args.designs, measure, args))
