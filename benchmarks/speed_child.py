"""What `speed.py` times. Without its last three options, it runs on the first release too."""

import argparse
import sys
import time
from contextlib import nullcontext
from pathlib import Path

import bayes_vdmfpca as vd


def cluster(n_workers):
    from distributed import Client

    local = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    return Client(n_workers=n_workers, threads_per_worker=1, dashboard_address=None, **local)


def time_sampling():
    """The chains alone, and all that follows the guide: with the pooling and checks between."""
    from bayes_vdmfpca import _pipeline
    from bayes_vdmfpca._inference.nuts import stages

    def timed(label, function):
        def call(*arguments):
            start, result = time.perf_counter(), function(*arguments)
            print(f"{label} took {time.perf_counter() - start:.1f} s", file=sys.stderr)
            return result

        return call

    stages._run_tasks = timed("A stage's chains", stages._run_tasks)
    _pipeline.nuts = timed("All after the guide", _pipeline.nuts)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    for name in ("table", "out", "--subjects", "--spec"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--method", default="nuts")
    parser.add_argument("--reconstruct", action="store_true")
    parser.add_argument("--workers", type=int, help="on which to fit")
    parser.add_argument("--exact", action="store_true")
    parser.add_argument("--time-sampling", action="store_true")
    args = parser.parse_args()

    if args.time_sampling:
        time_sampling()
    if args.spec:
        spec = vd.load_spec(args.spec)
        model, data = spec.model(), spec.read(args.table, args.subjects)
    else:
        windows = {"subjects": args.subjects, "start": 0, "end": "domain_length"}
        model, data = vd.VDMFPCA(), vd.read_table(args.table, **windows if args.subjects else {})
    with cluster(args.workers) if args.workers else nullcontext() as client:
        options = {"client": client} | ({"exact": True} if args.exact else {})
        fit = model.fit(data, args.method, random_seed=1, progressbar=False, **options)
    if args.reconstruct:
        fit.thin(200).predict_mean(data.to_frame())
    fit.save(args.out)
