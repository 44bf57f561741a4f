"""Time and score the four-step estimator, and optionally a peer on the same data.

    python benchmarks/four_step.py [--subjects 100 500] [--peer "Rscript my_script.R"]

The peer's command is given two more arguments: a CSV file of readings, with columns subject,
variable, time and value, and the path at which to write its reconstructions in the same form.
Its time includes starting up. Each method uses one BLAS thread.
"""

import argparse
import os
import shlex
import statistics
import subprocess
import tempfile
import time
import tracemalloc
from pathlib import Path

import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from bayes_vdmfpca import baselines, simulate


def describe(simulation: simulate.Simulation, curves: ArrayLike) -> str:
    frame = simulation.frame
    errors = simulate.armse(curves, simulation.truth.predict(frame), frame)
    return "ARMSE " + " / ".join(f"{error:.3f}" for error in errors)


def run_ours(simulation: simulate.Simulation) -> float:
    data, walls, cpus = simulation.data, [], []
    for _ in range(5):
        wall, cpu = time.perf_counter(), time.process_time()
        curves = baselines.four_step(data).predict(simulation.frame)
        walls.append(time.perf_counter() - wall)
        cpus.append(time.process_time() - cpu)
    tracemalloc.start()
    baselines.four_step(data).predict(simulation.frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    seconds = statistics.median(walls)
    print(
        f"  four_step  {describe(simulation, curves)}, {seconds:.2f} s "
        f"({statistics.median(cpus):.2f} s of CPU; medians of 5), {peak / 1e6:.0f} MB allocated"
    )
    return seconds


def run_peer(simulation: simulate.Simulation, command: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        readings, output = Path(folder, "data.csv"), Path(folder, "out.csv")
        simulation.frame.to_csv(readings, index=False)
        environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        start = time.perf_counter()
        subprocess.run([*shlex.split(command), readings, output], check=True, env=environment)
        seconds = time.perf_counter() - start
        curves = pd.read_csv(output, dtype={"time": float})
    points = simulation.frame[["subject", "variable", "time"]]
    curves = points.merge(curves, how="left", validate="one_to_one")
    print(f"  peer       {describe(simulation, curves['value'])}, {seconds:.1f} s")
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--subjects", type=int, nargs="+", default=[100, 500])
    parser.add_argument("--peer", metavar="COMMAND")
    args = parser.parse_args()
    for n_subjects in args.subjects:
        print(f"N = {n_subjects}, noise SD 0.1, uniform lengths")
        simulation = simulate.paper(n_subjects, 0.1, random_seed=1)
        with threadpool_limits(1):
            seconds = run_ours(simulation)
        if args.peer:
            print(f"  four_step is {run_peer(simulation, args.peer) / seconds:.0f} times faster")


if __name__ == "__main__":
    main()
