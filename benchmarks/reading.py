"""Time and memory of `read_table` against the number of rows.

    python benchmarks/reading.py                      # 1, 2, 5 and 10 million rows
    python benchmarks/reading.py --rows 100000 200000 --dates
    python benchmarks/reading.py --files 4000         # a folder with a file a subject

Prints the table for docs/data.md. Each file is read in a fresh process. Time is that process's CPU
time, and memory the rise of its peak resident size after the imports. Needs Linux or macOS.
"""

import argparse
import multiprocessing
import os
import platform
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

ROWS_PER_SUBJECT = 200
VARIABLES = pa.array(["HR", "MAP", "Resp", "SBP", "SpO2", "Temp"])


def write_export(path: Path, n_rows: int, dates: bool) -> None:
    """A long CSV file in no order at all, which is the worst case for the reader."""
    rng = np.random.default_rng(0)
    n_subjects = max(n_rows // ROWS_PER_SUBJECT, 1)
    ids = pa.array([f"p{number:07d}" for number in range(n_subjects)])
    subject = rng.integers(n_subjects, size=n_rows)
    minutes = rng.integers(10 * 24 * 60, size=n_rows)
    admitted = np.datetime64("2024-01-01", "s") + 60 * rng.integers(500_000, size=n_subjects)
    table = pa.table(
        {
            "subject": ids.take(subject),
            "time": admitted[subject] + 60 * minutes if dates else (minutes / 60).round(3),
            "variable": VARIABLES.take(rng.integers(len(VARIABLES), size=n_rows)),
            "value": pa.array(rng.normal(90, 10, n_rows).round(1), mask=rng.random(n_rows) < 0.02),
        }
    )
    pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_style="none"))


def write_folder(folder: Path, n_files: int) -> None:
    """A file a subject, with a row an hour and 40 mostly empty columns, as intensive care has."""
    rng = np.random.default_rng(0)
    for number in range(n_files):
        hours = rng.integers(10, 70)
        columns = {
            f"x{j}": pa.array(rng.normal(90, 10, hours).round(1), mask=rng.random(hours) < 0.7)
            for j in range(40)
        }
        table = pa.table({"time": np.arange(hours), **columns})
        pyarrow.csv.write_csv(table, folder / f"p{number:05d}.csv")


def measure_folder(folder: Path) -> str:
    from bayes_vdmfpca import read_table

    before, started = peak_bytes(), time.process_time()
    data = read_table(folder, subject_from_file=True)
    return (
        f"{data.n_subjects:,} files, {data.n_readings:,} readings: "
        f"{time.process_time() - started:.1f} s, {(peak_bytes() - before) / 1e6:,.0f} MB"
    )


def peak_bytes() -> int:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else peak * 1024


def measure(path: Path, n_rows: int) -> tuple[float, int]:
    from bayes_vdmfpca import read_table

    before, started = peak_bytes(), time.process_time()
    data = read_table(path, ranges={"SpO2": (70, 100)}, min_readings=15)
    seconds = time.process_time() - started
    if data.n_readings + data.exclusions["readings"].sum() != n_rows:
        raise RuntimeError("The readings kept and left out do not add up to the rows.")
    return seconds, peak_bytes() - before


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description="Time and memory of read_table.")
    parser.add_argument("--rows", type=int, nargs="+", default=[n * 10**6 for n in (1, 2, 5, 10)])
    parser.add_argument("--repeats", type=int, default=3, help="the least of these is reported")
    parser.add_argument("--dates", action="store_true", help="write the times as date-times")
    parser.add_argument("--files", type=int, help="read a folder of so many files instead")
    args = parser.parse_args()

    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores\n")
    if args.files:
        with tempfile.TemporaryDirectory() as folder:
            in_fresh_process(write_folder, Path(folder), args.files)
            print(in_fresh_process(measure_folder, Path(folder)))
        return
    print("| Rows | File (MB) | Time (s) | Memory (MB) | µs a row | Bytes a row |")
    print("|---:|---:|---:|---:|---:|---:|")
    results = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "export.csv")
        for n_rows in args.rows:
            in_fresh_process(write_export, path, n_rows, args.dates)
            runs = [in_fresh_process(measure, path, n_rows) for _ in range(args.repeats)]
            seconds, memory = np.min(runs, axis=0)
            results.append((seconds, max(memory, 1)))
            print(
                f"| {n_rows:,} | {path.stat().st_size / 1e6:.0f} | {seconds:.2f} | "
                f"{memory / 1e6:,.0f} | {seconds / n_rows * 1e6:.2f} | {memory / n_rows:.0f} |",
                flush=True,
            )
    if len(set(args.rows)) > 1:
        slopes = np.polyfit(np.log(args.rows), np.log(results), 1)[0]
        print(f"\nTime grows as rows^{slopes[0]:.2f}, and memory as rows^{slopes[1]:.2f}.")


if __name__ == "__main__":
    main()
