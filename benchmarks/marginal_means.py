"""Is a treatment's effect among those still in found whole, when the model is not told the arm?

    python benchmarks/marginal_means.py [DESIGN ...] [--cohorts 20]

Each design is fitted once, by Laplace, and further cohorts of 200 are passed as new subjects.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import bayes_vdmfpca as vd

TIMES = np.array([1.0, 3.0, 6.0])
DESIGNS = {
    "sparse": {},
    "log": {"transforms": {"y": "log"}},
    "bounded": {"bounds": {"y": (None, 0.5)}},
    "clustered": {"cluster": "site"},
    "late entry": {"ending": "ending", "entry": "entry"},
}


def subjects(design: str, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Those with a high level stay longer. Whole sites are treated, and share half the variance."""
    site = np.arange(n) % (20 if design == "clustered" else n)
    level = np.sqrt(0.5) * (rng.normal(size=n)[site] + rng.normal(size=n))
    end = 8 * np.exp(0.3 * level + 0.2 * rng.normal(size=n) - 0.2 * (site % 2))
    entry = rng.uniform(-2, 3, n).clip(0) * (design == "late entry")
    table = {"site": site, "arm": site % 2, "level": level, "end": end, "entry": entry}
    return pd.DataFrame(table).assign(subject=range(n), ending="out").query("entry < end")


def values(design: str, rows: pd.DataFrame, time: np.ndarray, noise: np.ndarray) -> pd.Series:
    y = rows["level"] - 0.1 * time - 0.8 * rows["arm"] * -np.expm1(-time) + noise
    return {"log": np.exp(0.6 * y), "bounded": y.clip(upper=0.5)}.get(design, y)


def cohort(design: str, seed: int) -> vd.FunctionalData:
    """Three readings a subject, with as much noise as signal."""
    table = subjects(design, 200, rng := np.random.default_rng(seed))
    rows = table.loc[table.index.repeat(3)]
    time = rng.uniform(rows["entry"], rows["end"])
    value = values(design, rows, time, rng.normal(size=len(time)))
    frame = rows[["subject"]].assign(variable="y", time=time, value=value)
    return vd.FunctionalData.from_long(frame, subjects=table, start=0, end="end")


def judge(design: str, n_cohorts: int) -> dict[str, float]:
    everyone = subjects("", 1_000_000, np.random.default_rng(0))
    still_in = [everyone[everyone["end"] >= time] for time in TIMES]
    means = [
        values(design, x, t, 0.0).groupby(x["arm"]).mean()
        for x, t in zip(still_in, TIMES, strict=True)
    ]
    truth = np.diff(means)[:, 0]
    fit = vd.VDMFPCA(**DESIGNS[design]).fit(cohort(design, 0), "laplace", random_seed=1, cores=1)
    found = []
    for seed in range(n_cohorts):
        draws = fit.marginal_means(TIMES, "arm", data=cohort(design, seed))
        found.append(vd.bands(draws.diff("group"), 0.9).squeeze().to_array())
    mean, lower, upper = np.swapaxes(found, 0, 1)
    cover = np.mean((lower <= truth) & (truth <= upper))
    return {"truth": truth.mean(), "found": mean.mean(), "90% cover": cover}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--cohorts", type=int, default=20)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    print(pd.DataFrame({name: judge(name, given.cohorts) for name in given.designs}).T.round(3))
