"""Panels of variables.

    python benchmarks/many.py cover      # of the leading eigenvalues, in simulated panels
    python benchmarks/many.py hidden     # a test of models/covid_panel.toml, from the others

`speed.py` times the same designs.
"""

import argparse

import numpy as np
import pandas as pd
from public_data import DATA, ROOT
from replicates import inside

import bayes_vdmfpca as vd

SHAPES = np.array([0.6, 0.3])  # the SDs of a level and of a drift


def between(n_variables):
    """Three common factors, and a part of each test's own."""
    factors = np.random.default_rng(1).normal(0, [1.0, 0.7, 0.4], (n_variables, 3))
    return factors @ factors.T + 0.4 * np.eye(n_variables)


def _long(times, lengths, values):
    subject = np.repeat(np.arange(len(times)), [len(time) for time in times])
    wide = pd.DataFrame(np.vstack(values)).add_prefix("x")
    wide = wide.assign(subject=subject, time=np.concatenate(times))
    subjects = pd.DataFrame({"subject": range(len(times)), "domain_length": lengths})
    return wide.melt(["subject", "time"]).dropna(), subjects


def panel(n_variables, seed, n_subjects=500):
    """Blood is drawn 4 to 15 times a stay, and each time 70% of the tests are done."""
    rng = np.random.default_rng(seed)
    lengths = np.exp(rng.uniform(np.log(24), np.log(240), n_subjects))
    times = [length * np.sort(rng.random(rng.integers(4, 16))) for length in lengths]
    values = []
    for time, length in zip(times, lengths, strict=True):
        level, drift = rng.multivariate_normal(np.zeros(n_variables), between(n_variables), 2)
        curves = SHAPES[0] * level + SHAPES[1] * np.outer(12**0.5 * (time / length - 0.5), drift)
        values.append(np.where(rng.random(curves.shape) < 0.3, np.nan, rng.normal(curves, 0.4)))
    return _long(times, lengths, values)


def sensors(seed, n_subjects=100, n_variables=14):
    """Engines that are read about 200 times until they fail. All sensors follow their wear."""
    rng, fixed = np.random.default_rng(seed), np.random.default_rng(0)
    of_wear = fixed.choice([-1, 1], n_variables) * fixed.uniform(0.6, 1.2, n_variables)
    of_fault = fixed.normal(0, 0.3, n_variables)
    lengths = rng.lognormal(5.28, 0.21, n_subjects).round()
    times, values = [np.arange(1, length + 1) for length in lengths], []
    for time, length in zip(times, lengths, strict=True):
        left = (length - time)[:, None]
        wear = rng.normal(0, 0.5) * left / length + 3 * np.exp(-left / rng.normal(45, 5))
        curves = wear * of_wear + rng.normal() * np.exp(-left / 45) * of_fault
        values.append(rng.normal(curves + rng.normal(0, 0.15, n_variables), 0.5))
    return _long(times, lengths, values)


def cover(args):
    lengths, held = np.array([40.0, 80.0, 160.0]), []
    truth = np.sort(np.outer(np.linalg.eigvalsh(between(15)), SHAPES**2), axis=None)[:-4:-1]
    for seed in range(args.cohorts):
        frame, subjects = panel(15, seed)
        data = vd.FunctionalData.from_long(frame, subjects=subjects, start=0, end="domain_length")
        fit = vd.VDMFPCA(3, "none").fit(data, "laplace", random_seed=1, progressbar=False)
        held.append(inside(vd.bands(fit.eigenvalues(lengths), 0.9), np.outer(truth, lengths)))
    print(f"90% bands cover the first three eigenvalues {np.mean(held):.2f} of the time")


def hidden(args):
    """Half of the patients are fitted. In the rest, a test is hidden after its first reading."""
    spec = vd.load_spec(ROOT / "models" / "covid_panel.toml")
    workbook = DATA / "tongji_covid" / "raw" / "time_series_375_prerpocess_en.xlsx"
    data, settings = spec.read(workbook), spec.model().settings
    new = np.arange(data.n_subjects) % 2 == 1

    def fitted(names):
        own = {
            k: {n: v for n, v in settings[k].items() if n in names}
            for k in ("transforms", "bounds")
        }
        some = data.select(subjects=~new).select(variables=names)
        return vd.VDMFPCA(**own).fit(some, "laplace", draws=50, random_seed=1, progressbar=False)

    joint, frame = fitted(list(data.variables)), data.select(subjects=new).to_frame()
    windows = pd.DataFrame({"subject": data.subject_ids, "end": data.domain_length})
    for name in args.variables:
        own = frame["variable"] == name
        out = own & frame.duplicated(["subject", "variable"])
        scores = []
        for fit, seen in ((joint, ~out), (fitted([name]), own & ~out)):
            given = frame[seen & frame["subject"].isin(frame.loc[out, "subject"])]
            given = vd.FunctionalData.from_long(
                given[["subject", "variable", "time", "value"]],
                subjects=windows[windows["subject"].isin(given["subject"])],
                start=0, end="end", time_unit=data.time_unit,
                accept=["window_unit", "wild_values"],
            )  # fmt: skip
            draws = fit.predict(frame[out], given, noise=True).to_numpy().reshape(-1, out.sum())
            miss = np.abs(draws - frame.loc[out, "value"].to_numpy()).mean()
            scores.append(miss - np.abs(draws - np.roll(draws, 1, axis=0)).mean() / 2)
        print(f"{name}: CRPS {scores[0]:.3g} from the panel, {scores[1]:.3g} from this test alone")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("case", choices=["cover", "hidden"])
    parser.add_argument("--cohorts", type=int, default=10)
    parser.add_argument(
        "--variables", nargs="+", default=["haemoglobin", "sodium", "white_cells", "platelets"]
    )
    args = parser.parse_args()
    {"cover": cover, "hidden": hidden}[args.case](args)
