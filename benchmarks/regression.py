"""Does the regression on whole curves recover a known surface that changes with T?

    python benchmarks/regression.py --method laplace [--replicates 10]

The curves have 3 to 8 readings a record. The comparison is the same regression, with the same
prior and sampler, on curves that are interpolated linearly and taken as known.
"""

import warnings
from unittest import mock

import numpy as np
import pandas as pd
import replicates
from scipy import special

import bayes_vdmfpca as vd

CASES = {"continuous": False, "binary": True}
N_SUBJECTS, NOISE_SD, RESIDUAL_SD, CI_PROB = 500, 0.6, 0.5, 0.9
LENGTHS, POSITIONS = np.linspace(15, 95, 9), (np.arange(50) + 0.5) / 50


def surface(length):
    """Shaped (variable, length, position). The first tilts the other way as T grows."""
    along = (np.asarray(length)[:, None] - 55) / 45
    first = 0.8 + 2 * along * np.cos(np.pi * POSITIONS)
    return np.array([first, -2 * POSITIONS**2 * (1 - 0.6 * along)])


def interpolated_moments(fit):
    """What `Fit._curve_moments` gives, for curves that join the readings by straight lines."""
    data, structure = fit.data, fit._structure
    splines = structure.axes.position(POSITIONS)[:, : len(fit._smooth_rows) // len(fit.variables)]
    curves = np.empty((data.n_subjects, len(fit.variables), len(POSITIONS)))
    for (subject, name), own in data.to_frame().groupby(["subject", "variable"]):
        i, j = data.subject_ids.get_loc(subject), fit.variables.index(name)
        values = structure.variables[j].scaling.to_model(own["value"].to_numpy())
        curves[i, j] = np.interp(POSITIONS * data.domain_length[i], own["time"], values)
    mean = (curves @ splines / len(POSITIONS)).reshape(len(curves), -1)
    return mean, np.zeros((*mean.shape, mean.shape[1]))


def measure(case, seed, args):
    simulation = vd.simulate.sparse(N_SUBJECTS, NOISE_SD, random_seed=seed)
    data, rng = simulation.data, np.random.default_rng([seed, 1])
    fit = replicates.fit(vd.VDMFPCA(), data, seed, args)
    curves = simulation.truth.reconstruct(POSITIONS).to_numpy()
    signal = np.einsum("iju,jiu->i", curves, surface(data.domain_length)) / len(POSITIONS)
    if CASES[case]:
        values = rng.random(N_SUBJECTS) < special.expit(signal - signal.mean())
    else:
        values = signal + rng.normal(0, RESIDUAL_SD, N_SUBJECTS)
    outcome, truth, row = pd.Series(values, data.subject_ids), surface(LENGTHS), {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vd.ConvergenceWarning)
        results = {"": fit.regress(outcome)}
        with mock.patch.object(fit, "_curve_moments", return_value=interpolated_moments(fit)):
            results["interpolated: "] = fit.regress(outcome)
    for name, result in results.items():
        band = vd.bands(result.coefficient_function(LENGTHS, POSITIONS), CI_PROB)
        row[f"{name}rmse"] = np.sqrt(np.mean((band["mean"].to_numpy() - truth) ** 2))
        row[f"{name}90% bands cover"] = replicates.inside(band, truth).mean()
        row[f"{name}converged"] = result.converged
    return row | {"error is the smaller": row["rmse"] < row["interpolated: rmse"]}


if __name__ == "__main__":
    arguments = replicates.parser(__doc__.splitlines()[0], 10).parse_args()
    print(f"The surface's root mean square is {np.sqrt(np.mean(surface(LENGTHS) ** 2)):.3f}.")
    replicates.show(replicates.collect("regression", CASES, measure, arguments))
