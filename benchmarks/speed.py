"""Whole-process time and peak memory. Run it on an idle machine.

    python benchmarks/speed.py paper [--peer "Rscript my_script.R"]
    python benchmarks/speed.py six | pressures [--earlier CHECKOUT]
    python benchmarks/speed.py adjusted | noise | population | large | sensors
    python benchmarks/speed.py panel [--variables 15 30] [--methods laplace]

The peer's command is given a CSV file of readings, with columns subject, variable, time and
value, and a path for its output. With --earlier, that checkout of the package does the same work
after this one. It needs the dask extra.
"""

import argparse
import os
import shlex
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from subprocess import DEVNULL

import many
import numpy as np
import pandas as pd
import psutil
import xarray as xr
from public_data import DATA, ROOT
from replicates import inside

import bayes_vdmfpca as vd

CHILD = [sys.executable, Path(__file__).with_name("speed_child.py")]
DRAWS = ["chain", "draw"]


def measured(command, **environment):
    """Seconds, and the most memory that a command and its children were seen to hold at once."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(command, env=os.environ | environment, stdout=DEVNULL)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(one.memory_info().rss for one in family))
        time.sleep(0.1)
    if process.returncode:
        raise SystemExit(f"{command} failed.")
    return f"{time.perf_counter() - start:.1f} s, {peak / 1e9:.2f} GB"


def describe(label, cost, fit, *notes):
    parts = [cost, f"{fit.n_subjects} subjects", f"converged {fit.converged}", *notes]
    if fit.method == "nuts":
        reported = fit.diagnostics().query("kind != 'sampled'")
        parts += [f"{fit.n_divergences} divergences", f"R-hat {reported['r_hat'].max():.4f}"]
        parts += [f"least ESS {reported['ess_bulk'].min():.0f}", str(fit.sampler)]
    print(f"{label}: {', '.join(parts)}", flush=True)


def fit_simulated(label, simulation, method, folder, **environment):
    readings, subjects, saved = (folder / x for x in ("readings.csv", "subjects.csv", "fit.nc"))
    simulation.frame.to_csv(readings, index=False)
    simulation.subjects.to_csv(subjects, index=False)
    options = ["--subjects", subjects, "--method", method, "--reconstruct"]
    cost = measured([*CHILD, readings, saved, *options], **environment)
    fit, at = vd.load(saved), simulation.frame[simulation.frame["subject"] <= 500]
    truth, few = simulation.truth.predict(at), fit.thin(200)
    error = vd.simulate.armse(few.predict_mean(at), truth, at)
    limit = vd.simulate.armse(simulation.truth.limit(at), truth, at)
    notes = [
        f"ARMSE {np.round(error.values, 4)} ({np.round((error / limit).values, 3)} × the limit)",
        f"90% bands cover {inside(vd.bands(few.predict(at), 0.9), truth).mean():.3f}",
    ]
    describe(f"{label}, {method}", cost, fit, *notes)


def paper(folder, args):
    for n_subjects in args.subjects or (100, 500):
        simulation, label = vd.simulate.paper(n_subjects, 0.1, random_seed=1), f"N = {n_subjects}"
        for method in args.methods:
            with tempfile.TemporaryDirectory() as empty:
                caches = {"NUMBA_CACHE_DIR": empty, "PYTENSOR_FLAGS": f"base_compiledir={empty}"}
                for state in ("cold", "warm"):
                    fit_simulated(f"{label}, {state}", simulation, method, folder, **caches)
        if args.peer:
            command = [*shlex.split(args.peer), folder / "readings.csv", folder / "peer.csv"]
            print(f"{label}, peer: {measured(command)}", flush=True)


def noise(folder, args):
    for n_subjects in args.subjects or (100, 500):
        for sd in (0.1, 0.01):
            simulation = vd.simulate.paper(n_subjects, sd, random_seed=1)
            fit_simulated(f"N = {n_subjects}, σ = {sd}", simulation, "nuts", folder)


def fit_and_report(folder, args, source, spec):
    """An earlier checkout uses its own specification of that name, if it has one."""
    table = DATA / source / "observations.csv.gz"
    for name, root in {"this release": ROOT, "earlier": args.earlier}.items():
        if root is None:
            continue
        own, saved = root / "models" / spec, folder / f"{args.case} {name}.nc"
        shared = ["--spec", own if own.exists() else ROOT / "models" / spec]
        subjects = ["--subjects", DATA / source / "subjects.csv"]
        cost = measured([*CHILD, table, saved, *subjects, *shared], PYTHONPATH=str(root))
        describe(f"{name}, fit", cost, vd.load(saved))
        command = [sys.executable, "-P", "-m", "bayes_vdmfpca", "report", saved, *shared]
        command += ["--out", saved.with_suffix(".html"), "--overwrite"]
        print(f"{name}, report: {measured(command, PYTHONPATH=str(root))}", flush=True)


def six(folder, args):
    fit_and_report(folder, args, "sepsis2019", "icu_six_vitals.toml")


def pressures(folder, args):
    fit_and_report(folder, args, "eicu_demo", "eicu_pressures.toml")


def adjusted(folder, args):
    """The pressures with age as a covariate and death as an ending, pooled and exact."""
    subjects = pd.read_csv(DATA / "eicu_demo" / "subjects.csv").dropna(subset=["age", "death"])
    readings = pd.read_csv(DATA / "eicu_demo" / "observations.csv.gz")
    subjects.to_csv(folder / "subjects.csv", index=False)
    readings[readings["subject"].isin(subjects["subject"])].to_parquet(folder / "readings.parquet")
    spec = (ROOT / "models" / "eicu_pressures.toml").read_text()
    (folder / "spec.toml").write_text(spec + '[model]\ncovariates = ["age"]\nending = "death"\n')
    command = [*CHILD, folder / "readings.parquet", folder / "fit.nc"]
    command += ["--subjects", folder / "subjects.csv", "--spec", folder / "spec.toml"]
    results, lengths, position = [], [12, 40, 150], [0.1, 0.5, 0.9]
    for label, options in {"pooled": [], "exact": ["--exact"]}.items():
        describe(label, measured([*command, *options]), fit := vd.load(folder / "fit.nc"))
        means = [fit.mean_function(lengths, position, ending=kind) for kind in fit.endings]
        own = {"eigenvalues": fit.eigenvalues(lengths)[:, :, :5], "means": xr.concat(means, "end")}
        results.append(own | {"effects": fit.covariate_effects(lengths, position)})
    for kind, exact in results[1].items():
        sd, pooled = exact.std(DRAWS), results[0][kind]
        gap, ratio = abs(pooled.mean(DRAWS) - exact.mean(DRAWS)) / sd, pooled.std(DRAWS) / sd
        print(f"{kind}: within {gap.max():.2f} SDs; SDs {ratio.min():.2f} to {ratio.max():.2f}")


def population(folder, args):
    columns = ["subject", "time", "HR", "MAP", "Resp"]
    wide = pd.read_parquet(DATA / "icu_population" / "vitals.parquet", columns=columns)
    for n_subjects in args.subjects or (2_000, 20_000):
        some = wide[wide["subject"].isin(wide["subject"].unique()[:n_subjects])]
        some.melt(columns[:2]).dropna().to_parquet(folder / "readings.parquet")
        for method in args.methods:
            files = folder / "readings.parquet", folder / "fit.nc"
            cost = measured([*CHILD, *files, "--method", method, "--time-sampling"])
            describe(method, cost, vd.load(folder / "fit.nc"))


def fit_tables(label, folder, frame, subjects, *options):
    frame.to_parquet(folder / "readings.parquet")
    subjects.to_csv(folder / "subjects.csv", index=False)
    files = [folder / "readings.parquet", folder / "fit.nc", "--subjects", folder / "subjects.csv"]
    cost = measured([*CHILD, *files, *options])
    describe(label, cost, fit := vd.load(folder / "fit.nc"))
    return fit


def large(folder, args):
    for n_subjects in args.subjects or (200_000,):
        ward, lengths = vd.simulate.ward(n_subjects, random_seed=1), [150, 250, 600]
        fit = fit_tables("On Dask", folder, ward.frame, ward.subjects, "--workers", "2")
        found = fit.eigenvalues(lengths)[:, :, :3]
        truth = ward.truth.eigenvalues(lengths, fit.weights)[:3].to_numpy()
        error = found.mean(DRAWS).to_numpy() / truth - 1
        print(f"The first three eigenvalues err by {error.round(4).tolist()}")
        print(f"90% bands cover {inside(vd.bands(found, 0.9), truth).mean():.2f} of them")


def panel(folder, args):
    for n_variables in args.variables:
        for method in args.methods:
            label = f"{n_variables} variables, {method}"
            fit_tables(label, folder, *many.panel(n_variables, 1), "--method", method)


def sensors(folder, args):
    fit_tables("14 sensors", folder, *many.sensors(1))


if __name__ == "__main__":
    simulated = paper, noise, large, panel, sensors
    cases = {x.__name__: x for x in (*simulated, six, pressures, adjusted, population)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("case", choices=cases)
    parser.add_argument("--subjects", type=int, nargs="+")
    parser.add_argument("--variables", type=int, nargs="+", default=[15])
    parser.add_argument("--methods", nargs="+", default=["nuts", "laplace"])
    parser.add_argument("--peer", metavar="COMMAND")
    parser.add_argument("--earlier", metavar="CHECKOUT", type=Path)
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the outputs")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (args.keep or Path(scratch)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        cases[args.case](folder, args)
