"""Predict a held-out quarter of each real stay, beside the Ornstein-Uhlenbeck baseline."""

import numpy as np
import pandas as pd
import public_data
import replicates
from ou_baseline import OUBaseline

import bayes_vdmfpca as vd

COHORTS = ["mimic3_demo", "pbcseq", "sepsis2019"]


def split(data, seed):
    """Hold out one stretch, placed at random, of a quarter of each window."""
    frame, lengths = data.to_frame(), pd.Series(data.domain_length, data.subject_ids, name="length")
    frame.loc[frame["variable"] == "bili", "value"] = np.log(
        frame["value"][frame["variable"] == "bili"]
    )
    start = pd.Series(np.random.default_rng(seed).uniform(0, 0.75, len(lengths)), lengths.index)
    position = frame["time"] / frame["subject"].map(lengths) - frame["subject"].map(start)
    held = position.between(0, 0.25)
    windows = {"start": 0, "end": "length", "subjects": lengths.reset_index()}
    # The stretch that is held out can look like the gap between two stays.
    train = vd.FunctionalData.from_long(frame[~held], accept=["several_stays"], **windows)
    return train, frame[held & frame["subject"].isin(train.subject_ids)]


def measure(name, seed, args):
    train, test = split(public_data.cohort(name)[0], seed)
    fit = replicates.fit(vd.VDMFPCA(), train, seed, args)
    draws, seen = fit.thin(800).predict(test, noise=True), train.to_frame()
    score = replicates.crps(draws, test["value"])
    held = replicates.inside(vd.bands(draws, 0.9), test["value"])
    results = {}
    for variable, rows in test.groupby("variable").indices.items():
        baseline = OUBaseline(seen[seen["variable"] == variable]).crps(test.iloc[rows])
        ratio = score[rows].mean() / baseline.mean()
        # Standard errors over subjects, whose readings are not independent.
        parts = {"ratio": (score[rows] - ratio * baseline) / baseline.sum()}
        parts["coverage"] = (held[rows] - held[rows].mean()) / len(rows)
        error = np.sqrt(
            (pd.DataFrame(parts).groupby(test["subject"].values[rows]).sum() ** 2).sum()
        )
        results |= {
            f"{variable} CRPS / baseline": ratio,
            f"{variable} CRPS / baseline, SE": error["ratio"],
            f"{variable} coverage": held[rows].mean(),
            f"{variable} coverage, SE": error["coverage"],
        }
    return results | replicates.checks(fit)


if __name__ == "__main__":
    parser = replicates.parser(__doc__, replicates=1)
    parser.add_argument("--cohorts", nargs="+", choices=COHORTS, default=COHORTS)
    args = parser.parse_args()
    for name in args.cohorts:
        replicates.show(replicates.collect("held_out", [name], measure, args))
