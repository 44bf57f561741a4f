"""The arguments and the course of ``bayes-vdmfpca study``. Cheap to import."""

import argparse
import os
from contextlib import closing
from pathlib import Path

from ..._base.errors import DataError
from ..._base.machine import available_cores
from ..._base.progress import progress
from ..messages import say
from . import plan
from .folder import Folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    meaning = "the study's folder; what it already holds is not run again (default: study)"
    add("--out", type=Path, default=Path("study"), metavar="DIR", help=meaning)
    meaning = f"names or patterns such as 'n100-*' (default: all of {', '.join(plan.SCENARIOS)})"
    add("--scenarios", nargs="+", default=["*"], metavar="NAME", help=meaning)
    meaning = "default: all but laplace"
    add("--methods", nargs="+", choices=plan.METHODS, default=plan.DEFAULT_METHODS, help=meaning)
    meaning = "in all (default: 100 of a baseline, 5 of a Bayesian fit); 0 only rewrites the tables"
    add("--replicates", nargs="+", default=[], metavar="[METHOD=]N", help=meaning)
    add("--workers", type=int, metavar="N", help="local processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    add("--seed", type=int, metavar="N", help="default: the folder's, or 1")
    for name in ("draws", "tune", "chains"):
        add(f"--{name}", type=int, metavar="N", help="for the Bayesian fit (default: its own)")
    add("--retry-failed", action="store_true", help="run failed replicates again")
    add("--published", type=Path, metavar="CSV", help="the paper's figures, to show beside ours")
    add("--no-progress", action="store_true", help="show no progress bar")


def default_published() -> Path:
    return Path(os.environ.get("BAYES_VDMFPCA_DATA", "../shared/data")) / "paper_tables.csv"


def _check(args: argparse.Namespace) -> None:
    for name, least in {"workers": 1, "seed": 0, "draws": 1, "tune": 1, "chains": 1}.items():
        if (value := getattr(args, name)) is not None and value < least:
            raise DataError(f"--{name} must be at least {least}, not {value}.")
    if args.scheduler is not None and args.workers is not None:
        raise DataError("--workers counts local processes, so it cannot go with --scheduler.")


def run(args: argparse.Namespace) -> int:
    """Run what the folder lacks and write its report. Returns 1 if any replicate has failed."""
    _check(args)
    scenarios = plan.choose_scenarios(args.scenarios)
    counts = plan.count_replicates(args.methods, args.replicates)

    from . import report, results, workers

    source = args.published or (default_published() if default_published().is_file() else None)
    published = None if source is None else results.read_published(source)
    folder = Folder(args.out)
    settings = folder.open(seed=args.seed, draws=args.draws, tune=args.tune, chains=args.chains)
    saved = folder.records()
    done = {key for key in saved if not (args.retry_failed and "failure" in saved[key])}
    tasks = plan.remaining_tasks(scenarios, counts, done)
    if args.scheduler is None:
        finished = workers.run_locally(tasks, settings, args.workers or available_cores())
    else:
        finished = workers.run_on_dask(tasks, settings, args.scheduler)
    total, shown = sum(len(task.methods) for task in tasks), bool(tasks) and not args.no_progress
    try:
        with closing(finished), progress(None, "Fits", shown, total=total) as bar:
            for records in finished:
                for record in records:
                    folder.save(record)
                bar.update(len(records))
    except KeyboardInterrupt:
        say("Stopped. The same command continues from here.")
        return 130

    study = results.Results.of(folder, published)
    report.write(study, folder.path)
    print(f"{report.outcome(study)} See {folder.path / 'report.md'}.")
    return int(study.runs["failure"].notna().any())
