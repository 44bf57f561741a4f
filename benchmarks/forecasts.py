"""Forecasts for stays that are cut while still open, in simulation and on sepsis2019."""

import numpy as np
import pandas as pd
import public_data
import replicates
from ou_baseline import OUBaseline
from replicates import crps, inside

import bayes_vdmfpca as vd

# A design, and the time at which its held-out stays are cut.
DESIGNS = {
    "paper": (lambda seed: vd.simulate.paper(300, 1.0, random_seed=seed), 20.5),
    "sign_changing": (lambda seed: vd.simulate.sign_changing(300, random_seed=seed), 30.0),
    "ward": (lambda seed: vd.simulate.ward(300, random_seed=seed), 120.0),
}
VITALS, CUT, HORIZON = ["HR", "O2Sat", "Temp"], 12.0, 12.0


def simulated(design, seed, args):
    make, cut = DESIGNS[design]
    train, test = make(seed).data.split(100, random_seed=seed)
    fit = replicates.fit(vd.VDMFPCA(), train, seed, args).thin(400)
    running, frame = test.cut(cut), test.to_frame()
    future = frame[frame["time"] > cut]
    readings = fit.forecast(future, running, noise=True)
    true_length = test.domain_length[test.domain_length > cut]
    length = cut + fit.remaining_stay(running)
    seen = train.domain_length[train.domain_length > cut]
    alone = crps(np.repeat(seen[:, None], len(true_length), axis=1), true_length)
    return {
        "readings: 90% interval covers": inside(vd.bands(readings, 0.9), future["value"]).mean(),
        "T: 90% interval covers": inside(vd.bands(length, 0.9), true_length).mean(),
        "T: CRPS / lengths alone": crps(length, true_length).mean() / alone.mean(),
    }


def sepsis(_, seed, args):
    data = public_data.cohort("sepsis2019_six")[0].select(variables=VITALS)
    train, test = data.split(500, random_seed=seed)
    fit = replicates.fit(vd.VDMFPCA(), train, seed, args)
    running, frame, training = test.cut(CUT), test.to_frame(), train.to_frame()
    future, past = frame[frame["time"].between(CUT, CUT + HORIZON, "right")], running.to_frame()
    draws = fit.thin(400).forecast(future, running, noise=True)
    score, mean = crps(draws, future["value"]), draws.mean(("chain", "draw")).to_numpy()
    held, results = inside(vd.bands(draws, 0.9), future["value"]), {}
    for name, rows in future.groupby("variable").indices.items():
        at, own = future.iloc[rows], past[past["variable"] == name]
        last = at["subject"].map(own.groupby("subject")["value"].last()).astype(float)
        errors = pd.DataFrame({"ours": mean[rows], "last": last}).sub(at["value"], axis=0).dropna()
        rmse = (errors**2).mean() ** 0.5
        baseline = OUBaseline(training[training["variable"] == name]).crps(at, own)
        results |= {
            f"{name} RMSE / last value": rmse["ours"] / rmse["last"],
            f"{name} CRPS / baseline": score[rows].mean() / baseline.mean(),
            f"{name} 90% interval covers": held[rows].mean(),
        }
    return results | replicates.checks(fit)


if __name__ == "__main__":
    parser = replicates.parser(__doc__, replicates=10)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--sepsis", action="store_true", help="the real stays instead, once")
    args = parser.parse_args()
    if args.sepsis:
        args.replicates = 1
        replicates.show(replicates.collect("forecasts", ["sepsis2019"], sepsis, args))
    else:
        replicates.show(replicates.collect("forecasts", args.designs, simulated, args))
