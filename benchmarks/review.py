"""The figures of docs/review.md.

    python benchmarks/review.py {auc,transport,folds,hospital,refits}

The last two need the public data.
"""

import argparse
import time
from dataclasses import replace

import numpy as np
from public_data import DATA, ROOT, cohort
from scipy import special

import bayes_vdmfpca as vd
from bayes_vdmfpca._analyses.outcomes.risk_scores import Cases

QUIET = {"cores": 1, "random_seed": 1, "progressbar": False}


def some(data, count=300):
    return data.split(count, random_seed=1)[1]


def auc():
    """Risks are normal in both groups, and `spread` times as varied among the cases."""
    rng = np.random.default_rng(1)
    for events in (3, 5, 10):
        cases, covered = Cases(np.arange(100) < events, np.ones(100), np.arange(100), 0.95), {}
        for truth, spread in [(x, y) for x in (0.6, 0.75, 0.9) for y in (1, 1.5)]:
            risks = rng.normal(size=(1000, 100))
            risks[:, :events] = (
                special.ndtri(truth) * np.hypot(1, spread) + spread * risks[:, :events]
            )
            _, lower, upper = np.transpose([cases.auc(risk) for risk in risks])
            covered[truth, spread] = float(np.mean((lower <= truth) & (truth <= upper)))
        print(events, "events:", covered)


def transport():
    for seed in range(1, 11):
        simulation = vd.simulate.sparse(430, random_seed=seed)
        data, like = simulation.data.split(130, random_seed=seed)
        frame = like.to_frame()
        first = frame["variable"] == like.variables[0]
        frame["value"] += first * frame.loc[first, "value"].std() / 2
        frame["end"] = like.domain_length[like.subject_ids.get_indexer(frame["subject"])]
        shifted = vd.FunctionalData.from_long(frame, start=0, end="end")
        fit = vd.VDMFPCA().fit(data, "laplace", **QUIET)
        print(seed, *(vd.report.validate(fit, one).transports for one in (like, shifted)))


def both_models(data, **settings):
    models = {"varies": True, "fixed": False}
    return {
        name: vd.VDMFPCA(**settings | {"covariance_varies": varies}).fit(data, "laplace", **QUIET)
        for name, varies in models.items()
    }


def folds():
    for seed in range(1, 11):
        fits = both_models(vd.simulate.sign_changing(150, random_seed=seed).data)
        table = vd.compare(fits, folds=5, progressbar=False)
        print(seed, table.index[0], *table.iloc[1][["elpd_diff", "dse"]], flush=True)


def hospital():
    spec, folder = vd.load_spec(ROOT / "models" / "eicu_pressures.toml"), DATA / "eicu_demo"
    data = some(spec.read(folder / "observations.csv.gz", folder / "subjects.csv"))
    other = vd.read_table(
        DATA / "mimic3_demo" / "observations.csv",
        subjects=DATA / "mimic3_demo" / "subjects.csv",
        start=0,
        end="los_hours",
        rename={"NBPmean": "MAP"},
        variables=["MAP"],
        ranges={"MAP": (20, 200)},
        min_readings=3,
        top_code={"age": 90},
    )
    print(vd.report.validate(spec.model().fit(data, "laplace", **QUIET), other))
    ours, theirs = (
        one.to_frame().query("variable == 'MAP'").groupby("subject")["value"].mean()
        for one in (data, other)
    )
    error = np.hypot(ours.sem(), theirs.sem())
    print(f"Plain difference {theirs.mean() - ours.mean():.1f}, with SE {error:.1f}")


def timed(name, function, *arguments, **options):
    start, result = time.process_time(), function(*arguments, progressbar=False, **options)
    print(f"{name}: {time.process_time() - start:.0f} CPU-seconds", flush=True)
    return result


def draws_of(fit, row):
    """At the place that a row of the table of sensitivity names."""
    kind, _, name = row.quantity.partition(" of ")
    if kind == "mean":
        return fit.mean_function(row.domain_length, row.position).sel(variable=name)
    if kind == "share":
        return fit.explained_variance_ratio(row.domain_length).sel(component=int(name[-1]))
    shapes = fit.eigenfunctions(row.domain_length, row.position)
    return shapes.sel(component=int(name[-1]), variable=row.variable)


def shifts(fit, again, rows):
    pairs = [(draws_of(fit, row), draws_of(again, row)) for row in rows.itertuples()]
    return [((after.mean() - own.mean()) / own.std()).item() for own, after in pairs]


def refits():
    """The quick refits' shifts, beside those of two whole refits by NUTS."""
    data, model = cohort("sepsis2019")
    fit = model.fit(data := some(data), **QUIET)
    table = timed("sensitivity", vd.sensitivity, fit)
    print(table.loc[table["shift"].abs().groupby(table["change"], sort=False).idxmax()].to_string())
    print(timed("compare", vd.compare, both_models(data, **model.settings), folds=5).to_string())
    for change, priors in {
        "length prior ÷ 3": {"length": 0.1},
        "mean prior × 3": {"mean": 0.9},
    }.items():
        again = vd.VDMFPCA(**model.settings | {"priors": priors, "weights": fit.weights})
        again, rows = again.fit(data, **QUIET), table[table["change"] == change]
        # Nearly tied components have no axes of their own, so they are matched to the fit's too.
        aligned = vd.Fit(replace(again._state, reference=fit._state.reference))
        found = {"aligned": shifts(fit, aligned, rows), "own axes": shifts(fit, again, rows)}
        print(rows[["change", "quantity", "shift"]].assign(**found).round(2), flush=True)


if __name__ == "__main__":
    parts = {one.__name__: one for one in (auc, transport, folds, hospital, refits)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()
