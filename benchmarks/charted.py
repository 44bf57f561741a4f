"""Readings as they are charted: bounds, detection limits, and the checks of fit."""

import numpy as np
import public_data
import replicates
from held_out import split
from ou_baseline import OUBaseline

import bayes_vdmfpca as vd

BOUNDS = {"SpO2": (0, 100), "FiO2": (21, 100), "RR": (0, None)}
WINDOW = {"start": 0, "end": "domain_length"}
RIGHT_MODELS = ["sign_changing", "sparse", "paper", "pressures"]


def bounded(seed, args):
    """Predict a hidden quarter of each stay's respiratory chart in the eICU demo."""
    folder = public_data.DATA / "eicu_demo"
    data = vd.read_table(
        folder / "observations.csv.gz",
        subjects=folder / "subjects.csv",
        start=0,
        end="los_hours",
        variables=list(BOUNDS),
        ranges={"SpO2": (50, 100), "FiO2": (21, 100), "RR": (0, 70)},
        drop_duplicates=True,
    )
    train, test = split(data, seed)
    fit = replicates.fit(vd.VDMFPCA(bounds=BOUNDS), train, seed, args)
    draws, seen = fit.thin(200).predict(test, noise=True), train.to_frame()
    score = replicates.crps(draws, test["value"])
    held = replicates.inside(vd.bands(draws, 0.9), test["value"])
    aside = fit.outliers()["variable"].value_counts() / seen["variable"].value_counts()
    results = {}
    for name, rows in test.groupby("variable").indices.items():
        baseline = OUBaseline(seen[seen["variable"] == name]).crps(test.iloc[rows])
        own = draws.to_numpy()[..., rows]
        results |= {
            f"{name} inside bounds": np.mean(own == np.clip(own, *BOUNDS[name])),
            f"{name} coverage": held[rows].mean(),
            f"{name} CRPS / baseline": score[rows].mean() / baseline.mean(),
            f"{name} set aside": aside[name],
        }
    return results | replicates.checks(fit)


def limited(seed, args):
    """With 30% of X1 below a limit, beside the fit to the uncensored readings."""
    simulation = vd.simulate.sign_changing(random_seed=seed)
    frame = simulation.frame
    own = frame[frame["variable"] == "X1"]
    limit = round(own["value"].quantile(0.3), 3)
    text = (
        frame["value"]
        .astype(str)
        .mask(frame.index.isin(own.index[own["value"] < limit]), f"<{limit}")
    )
    data = vd.FunctionalData.from_long(
        frame.assign(value=text), subjects=simulation.subjects, detection_limits=True, **WINDOW
    )
    fits = [
        replicates.fit(vd.VDMFPCA(), one, seed, args).thin(200) for one in (data, simulation.data)
    ]
    mean, first = (
        [result(fit).mean(["chain", "draw"]).to_numpy() for fit in fits]
        for result in (
            lambda fit: fit.mean_function().sel(variable="X1"),
            lambda fit: fit.univariate("X1", 1).eigenvalues(),
        )
    )
    truth = simulation.truth.predict(own).to_numpy()
    held = replicates.inside(vd.bands(fits[0].predict(own), 0.9), truth)
    return {
        "mean's difference, RMS in SDs": np.sqrt(np.mean(np.subtract(*mean) ** 2))
        / own["value"].std(),
        "eigenvalue 1, relative difference": np.abs(np.divide(*first) - 1).mean(),
        "curves covered below the limit": held[truth < limit].mean(),
    }


def right_model(seed, args):
    """How often every check passes. The seeds take the designs in turn."""
    design = RIGHT_MODELS[seed % len(RIGHT_MODELS)]
    options = {"noise_sd": 1.0} if design == "paper" else {}
    data = getattr(vd.simulate, design)(100, random_seed=seed, **options).data
    table = replicates.fit(vd.VDMFPCA(), data, seed, args).checks()
    return {"all checks pass": table["passed"].all()}


CASES = {"bounded": bounded, "limited": limited, "right_model": right_model}

if __name__ == "__main__":
    parser = replicates.parser(__doc__, replicates=1)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    args = parser.parse_args()
    for case in args.cases:
        replicates.show(
            replicates.collect("charted", [case], lambda c, *rest: CASES[c](*rest), args)
        )
