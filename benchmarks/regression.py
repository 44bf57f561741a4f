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
from bayes_vdmfpca._results import regression
from bayes_vdmfpca._results.associations import smooth_rows

N_SUBJECTS, NOISE_SD, RESIDUAL_SD, CI_PROB = 500, 0.5, 0.5, 0.9
SCORE_SD = 0.8 / np.arange(1, 7)
LENGTHS, POSITIONS = np.linspace(15, 95, 9), (np.arange(50) + 0.5) / 50


def surface(length):
    """Shaped (variable, length, position). As T grows, the first tilts the other way, and the
    second's trough moves later."""
    along = (np.asarray(length)[:, None] - 55) / 45
    first = 0.8 + 2 * along * np.cos(np.pi * POSITIONS)
    return np.array([first, -2 * np.exp(-(((POSITIONS - 0.55 - 0.25 * along) / 0.35) ** 2))])


def cohort(rng):
    """The data, and their true curves. Those are sums of cosines, with correlated scores."""
    lengths, orders = rng.uniform(10, 100, N_SUBJECTS), np.arange(len(SCORE_SD))
    scores = [[1, 0], [0.5, 0.75**0.5]] @ rng.normal(size=(N_SUBJECTS, 2, len(orders))) * SCORE_SD

    def curves(position):
        waves = np.cos(np.pi * position[..., None] * orders) * np.where(orders, 2**0.5, 1)
        return np.sin(np.pi * position) + (waves @ scores[..., None])[..., 0]

    position = np.sort(rng.random((N_SUBJECTS, 2, 8)))
    values = curves(position) + rng.normal(0, NOISE_SD, position.shape)
    values[rng.random(values.shape).argsort() >= rng.integers(3, 9, (N_SUBJECTS, 2, 1))] = np.nan
    times = position * lengths[:, None, None]
    by_name = ({"X1": one[:, 0], "X2": one[:, 1]} for one in (values, times))
    return vd.FunctionalData.from_arrays(*by_name, start=0, end=lengths), curves(POSITIONS)


def interpolated_moments(fit):
    """What `curve_moments` gives, for curves that join the readings by straight lines."""
    data, structure = fit.data, fit._structure
    splines = structure.axes.position(POSITIONS)[
        :, : len(smooth_rows(fit._cohorts)) // len(fit.variables)
    ]
    curves = np.empty((data.n_subjects, len(fit.variables), len(POSITIONS)))
    for (subject, name), own in data.to_frame().groupby(["subject", "variable"]):
        i, j = data.subject_ids.get_loc(subject), fit.variables.index(name)
        values = structure.variables[j].scaling.to_model(own["value"].to_numpy())
        curves[i, j] = np.interp(POSITIONS * data.domain_length[i], own["time"], values)
    mean = (curves @ splines / len(POSITIONS)).reshape(len(curves), -1)
    return mean, np.zeros((*mean.shape, mean.shape[1]))


def recovery(fit, outcome):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vd.ConvergenceWarning)  # two chains are enough for bands
        result = fit.regress(pd.Series(outcome, fit.data.subject_ids), chains=2, draws=400)
    band, truth = (
        vd.bands(result.coefficient_function(LENGTHS, POSITIONS), CI_PROB),
        surface(LENGTHS),
    )
    return {
        "rmse": np.sqrt(np.mean((band["mean"].to_numpy() - truth) ** 2)),
        "90% bands cover": replicates.inside(band, truth).mean(),
        "divergences": result.n_divergences,
    }


def measure(case, seed, args):
    rng, row = np.random.default_rng(seed), {}
    data, curves = cohort(rng)
    fit = replicates.fit(vd.VDMFPCA(), data, seed, args)
    signal = np.einsum("iju,jiu->i", curves, surface(data.domain_length)) / len(POSITIONS)
    outcomes = {
        "continuous": signal + rng.normal(0, RESIDUAL_SD, N_SUBJECTS),
        "binary": rng.random(N_SUBJECTS) < special.expit(signal - signal.mean()),
    }
    for kind, outcome in outcomes.items():
        row |= {f"{kind}: {name}": value for name, value in recovery(fit, outcome).items()}
        with mock.patch.object(regression, "curve_moments", return_value=interpolated_moments(fit)):
            plain = recovery(fit, outcome)
        row |= {f"{kind}, interpolated: {name}": value for name, value in plain.items()}
        row[f"{kind}: the error is the smaller"] = row[f"{kind}: rmse"] < plain["rmse"]
    return row


if __name__ == "__main__":
    arguments = replicates.parser(__doc__.splitlines()[0], 10).parse_args()
    print(f"The surface's root mean square is {np.sqrt(np.mean(surface(LENGTHS) ** 2)):.3f}.")
    replicates.show(replicates.collect("regression", ["sparse"], measure, arguments))
