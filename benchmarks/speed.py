"""Whole-process time, peak memory and effective draws per second. Run it on an idle machine.

    python benchmarks/speed.py paper [--cold] [--peer "Rscript my_script.R"]
    python benchmarks/speed.py scaling | icu | six | large

The peer's command is given a CSV file of readings, with columns subject, variable, time and
value, and a path for its output. Memory is measured on Linux and macOS only.
"""

import argparse
import json
import os
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import public_data
from replicates import inside

import bayes_vdmfpca as vd
from bayes_vdmfpca.simulate import _designs

CHILD = Path(__file__).with_name("speed_child.py")


def measured(command, **environment):
    """Seconds and peak gigabytes of a command, and what it printed."""
    start = time.perf_counter()
    with subprocess.Popen(command, env=os.environ | environment, stdout=subprocess.PIPE) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command} failed.")
    gigabytes = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    return time.perf_counter() - start, gigabytes, printed


def describe(label, seconds, gigabytes, fit, *notes):
    parts = [f"{seconds:.1f} s", f"{gigabytes:.2f} GB", f"converged {fit.converged}", *notes]
    if fit.method == "nuts":
        reported = fit.diagnostics().query("kind != 'sampled'")
        ess = reported["ess_bulk"].min()
        parts += [f"{fit.n_divergences} divergences", f"R-hat {reported['r_hat'].max():.4f}"]
        parts += [f"least ESS {ess:.0f} ({ess / seconds:.1f} a second)"]
        parts += [f"{fit.noise_sd().sizes['draw']} draws a chain"]
    print(f"{label}: {', '.join(parts)}", flush=True)


def fit_simulated(label, simulation, method, folder, **environment):
    simulation.frame.to_csv(folder / "readings.csv", index=False)
    simulation.subjects.to_csv(folder / "subjects.csv", index=False)
    launched = time.time()
    seconds, gigabytes, printed = measured([sys.executable, CHILD, folder, method], **environment)
    fit = vd.load(folder / "fit.nc")
    at = simulation.frame[simulation.frame["subject"] <= 500]
    truth, few = simulation.truth.predict(at), fit.thin(200)
    error = vd.simulate.armse(few.predict_mean(at), truth, at)
    limit = vd.simulate.armse(simulation.truth.limit(at), truth, at)
    notes = [
        f"ARMSE {np.round(error.values, 4)} ({np.round((error / limit).values, 3)} × the limit)",
        f"90% bands cover {inside(vd.bands(few.predict(at), 0.9), truth).mean():.3f}",
        *(f"sampling began at {began - launched:.1f} s" for began in json.loads(printed)[:1]),
    ]
    describe(f"{label}, {method}", seconds, gigabytes, fit, *notes)


def paper(folder, args):
    for n_subjects in args.subjects:
        simulation = vd.simulate.paper(n_subjects, 0.1, random_seed=1)
        for method in args.methods:
            with tempfile.TemporaryDirectory() as empty:
                caches = {"NUMBA_CACHE_DIR": empty, "PYTENSOR_FLAGS": f"base_compiledir={empty}"}
                label = f"N = {n_subjects}" + ", cold caches" * args.cold
                fit_simulated(label, simulation, method, folder, **(caches if args.cold else {}))
        if args.peer:
            command = [*shlex.split(args.peer), folder / "readings.csv", folder / "peer.csv"]
            seconds, gigabytes, _ = measured(command)
            print(f"N = {n_subjects}, peer: {seconds:.1f} s, {gigabytes:.2f} GB", flush=True)


def scaling(folder, args):
    """The curves of `simulate.sparse`, read more often and on more subjects."""
    process = _designs._smooth_process(0.3, ((1, 0.16), (0.6, 0.06)), _designs._steady)
    for n_subjects, n_readings in [(100, 30), (100, 300), (1000, 30)]:
        rng = np.random.default_rng(1)
        simulation = _designs._irregular(process, n_subjects, (n_readings, n_readings), rng)
        fit_simulated(
            f"N = {n_subjects}, {n_readings} readings a record", simulation, "nuts", folder
        )


def command_line(label, table, spec, folder, *options):
    spec = public_data.ROOT / "models" / f"{spec}.toml"
    command = [sys.executable, "-m", "bayes_vdmfpca", "fit", table, "--spec", spec, *options]
    seconds, gigabytes, _ = measured([*command, "--out", folder / label, "--overwrite"])
    describe(label, seconds, gigabytes, vd.load(folder / label / "fit.nc"))


def icu(folder, args):
    command_line(
        "icu", public_data.DATA / "sepsis2019" / "observations.csv.gz", "icu_vitals", folder
    )


def six(folder, args):
    table = public_data.DATA / "sepsis2019" / "observations.csv.gz"
    command_line("six", table, "icu_six_vitals", folder)


def large(folder, args):
    simulation = vd.simulate.ward(50_000, random_seed=1)
    simulation.frame.to_parquet(folder / "readings.parquet")
    simulation.subjects.to_parquet(folder / "subjects.parquet")
    del simulation
    options = ["--subjects", folder / "subjects.parquet", "--method", "laplace"]
    command_line("large", folder / "readings.parquet", "ward_vitals", folder, *options)


if __name__ == "__main__":
    cases = {case.__name__: case for case in (paper, scaling, icu, six, large)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("case", choices=cases)
    parser.add_argument("--subjects", type=int, nargs="+", default=[100, 500])
    parser.add_argument("--methods", nargs="+", default=["nuts", "laplace"])
    parser.add_argument("--cold", action="store_true", help="start with empty compile caches")
    parser.add_argument("--peer", metavar="COMMAND")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the outputs")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = args.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        cases[args.case](folder, args)
