"""Do the tables of associations find a real association, and only a real one?

    python benchmarks/associations.py [--cohorts 5] [--outcomes 60] [--method laplace]

Each simulated cohort is fitted once. Outcomes are then drawn for it many times: from the true
first score, from nothing, and from the window's length alone, which the odds ratio adjusts for.
"""

import argparse

import numpy as np
import pandas as pd
from scipy.special import expit
from threadpoolctl import threadpool_limits

import bayes_vdmfpca as vd

DESIGNS = {"ward": vd.simulate.ward, "sparse": vd.simulate.sparse}
BASELINE, TRUE_ODDS_RATIO = -1.5, 2.5


def holds(row: pd.Series, name: str, value: float) -> bool:
    return bool(row[f"{name}_lower"] <= value <= row[f"{name}_upper"])


def trials(design: str, seed: int, args: argparse.Namespace) -> list[dict[str, float]]:
    simulation = DESIGNS[design](n_subjects=args.subjects, random_seed=seed)
    data, rng = simulation.data, np.random.default_rng([seed, 1])
    fit = vd.VDMFPCA().fit(data, args.method, cores=1, random_seed=seed, progressbar=False)
    truth = simulation.truth.scores(fit.weights, standardize=True).sel(component=1).to_numpy()
    fitted = fit.score_table().query("component == 1")["standardized"]
    truth = truth * np.sign(np.corrcoef(truth, fitted)[0, 1])  # a component's sign is arbitrary
    length = np.log(data.domain_length)

    def outcome(log_odds: np.ndarray | float) -> pd.Series:
        happened = rng.random(data.n_subjects) < expit(BASELINE + log_odds)
        return pd.Series(happened, data.subject_ids)

    def odds(events: pd.Series) -> pd.Series:
        return vd.report.odds_ratios(fit, events, 1).iloc[0]

    rows = []
    for _ in range(args.outcomes):
        real, noise = odds(outcome(np.log(TRUE_ODDS_RATIO) * truth)), outcome(0.0)
        null, by_length = odds(noise), odds(outcome((length - length.mean()) / length.std()))
        difference = vd.report.group_differences(fit, noise).iloc[1]
        third = vd.report.tercile_rates(fit, noise).iloc[2]
        rows.append(
            {
                "real: interval is above 1": real["odds_ratio_lower"] > 1,
                f"real: odds ratio (true {TRUE_ODDS_RATIO})": real["odds_ratio"],
                "real: interval holds the true one": holds(real, "odds_ratio", TRUE_ODDS_RATIO),
                "unrelated: odds ratio's holds 1": holds(null, "odds_ratio", 1),
                "unrelated: difference's holds 0": holds(difference, "difference", 0),
                "unrelated: top third's holds the rate": holds(third, "rate", expit(BASELINE)),
                "unrelated: Wilcoxon p >= 0.05": null["p_value"] >= 0.05,
                "length alone: odds ratio's holds 1": holds(by_length, "odds_ratio", 1),
            }
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cohorts", type=int, default=5)
    parser.add_argument("--outcomes", type=int, default=60, help="of each kind, for each cohort")
    parser.add_argument("--subjects", type=int, default=300)
    parser.add_argument("--method", choices=["laplace", "nuts"], default="laplace")
    args, means = parser.parse_args(), {}
    with threadpool_limits(1):
        for design in DESIGNS:
            rows = [row for seed in range(args.cohorts) for row in trials(design, seed, args)]
            means[design] = pd.DataFrame(rows).mean()
    count = args.cohorts * args.outcomes
    print(f"Means over {count} outcomes, with 95% intervals and {args.method} fits.")
    print(f"A share near 0.95 has a standard error of {np.sqrt(0.95 * 0.05 / count):.3f}.")
    print(pd.DataFrame(means).round(3))


if __name__ == "__main__":
    main()
