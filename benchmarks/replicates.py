"""What the accuracy benchmarks share: resumable replicates, and averages with their errors."""

import argparse
import json
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_vdmfpca as vd


def parser(description, replicates):
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("--replicates", type=int, default=replicates)
    arguments.add_argument("--first-seed", type=int, default=1, help="replicates count up from it")
    arguments.add_argument("--method", choices=["nuts", "laplace"], default="nuts")
    arguments.add_argument("--cores", type=int)
    arguments.add_argument(
        "--out",
        type=Path,
        default=Path(__file__).parent / "results",
        help="results are kept here as they come; delete the folder to start afresh",
    )
    return arguments


def fit(model, data, seed, args):
    """Warnings are silenced because `checks` records what they would say."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vd.ConvergenceWarning)
        return model.fit(data, args.method, random_seed=seed, cores=args.cores, progressbar=False)


def checks(fitted):
    table = fitted.diagnostics()
    sampled = table["kind"] == "sampled"
    return {
        "converged": fitted.converged,
        "divergences": fitted.n_divergences,
        "r_hat": table.loc[~sampled, "r_hat"].max(),
        "r_hat_sampled": table.loc[sampled, "r_hat"].max(),
        "draws": fitted.noise_sd().sizes["draw"],
        "target_accept": fitted._state.about.target_accept,
    }


def collect(name, cases, measure, args):
    """A row for each case and replicate, from ``measure(case, seed, args)`` or an earlier run."""
    path = args.out / f"{name}-{args.method}.jsonl"
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = path.read_text().splitlines() if path.exists() else []
    rows = {(row["case"], row["seed"]): row for row in map(json.loads, lines)}
    seeds = range(args.first_seed, args.first_seed + args.replicates)
    wanted = [(case, seed) for seed in seeds for case in cases]
    for case, seed in wanted:
        if (case, seed) not in rows:
            start = time.perf_counter()
            row = {key: float(value) for key, value in measure(case, seed, args).items()}
            rows[case, seed] = {"case": case, "seed": seed, **row}
            rows[case, seed]["seconds"] = time.perf_counter() - start
            with path.open("a") as file:
                print(json.dumps(rows[case, seed]), file=file)
    return pd.DataFrame([rows[key] for key in wanted])


def show(table):
    """Print each column's mean over replicates, and its Monte Carlo standard error."""
    by_case = table.drop(columns="seed").groupby("case", sort=False)
    text = by_case.mean().map("{:.3f}".format) + by_case.sem().map(" ± {:.3f}".format)
    print(text.T.to_string().replace(" ± nan", "      "))


def inside(band, truth):
    """Where the band holds the truth, which is taken by position and not by label."""
    truth = np.asarray(truth)
    return (band["lower"].to_numpy() <= truth) & (truth <= band["upper"].to_numpy())


def crps(draws, observed):
    """The continuous ranked probability score of each point, from draws along the first axes."""
    ordered = np.sort(np.asarray(draws).reshape(-1, len(observed)), axis=0)
    n = len(ordered)
    spread = (2 * np.arange(n) - n + 1) @ ordered / (n * (n - 1))
    return np.abs(ordered - np.asarray(observed)).mean(axis=0) - spread
