"""Do the tables of associations find a real association at its true size, and only a real one?

    python benchmarks/associations.py --method laplace [--replicates 30] [--noise-sd 2]

Each replicate is a cohort with 3 to 8 readings a record, fitted once. Outcomes are then drawn for
it: from the true first score, from the second alone, and from an age that goes with the first.
"""

import numpy as np
import pandas as pd
import replicates
from scipy import special, stats

import bayes_vdmfpca as vd
from bayes_vdmfpca._results.tables.pooling import odds_ratio

N_SUBJECTS, N_DRAWS, CI_PROB = 300, 100, 0.9
BASELINE, LOG_ODDS_RATIO, AGE_CORRELATION = -1.0, 0.8, 0.6


def holds(row, name, value):
    return row[f"{name}_lower"] <= value <= row[f"{name}_upper"]


def population_values():
    """The true difference between the groups' mean scores, and the rate in the highest third."""
    score = stats.norm.ppf((np.arange(30_000) + 0.5) / 30_000)
    chance = special.expit(BASELINE + LOG_ODDS_RATIO * score)
    difference = np.average(score, weights=chance) - np.average(score, weights=1 - chance)
    return difference, chance[20_000:].mean()


def trial(fit, first, second, rng):
    ids, (difference, top_rate) = fit.data.subject_ids, population_values()

    def outcome(score):
        chance = special.expit(BASELINE + LOG_ODDS_RATIO * score)
        return pd.Series(rng.random(len(ids)) < chance, ids, name="outcome")

    def odds(events, **options):
        return vd.report.odds_ratios(fit, events, 1, ci_prob=CI_PROB, **options).iloc[0]

    def log_odds_ratio(scores):
        logs = stats.zscore(np.log(fit.data.domain_length))[:, None]
        return np.log(odds_ratio(scores, real.to_numpy(int), logs, CI_PROB).estimate)

    age = AGE_CORRELATION * first + np.sqrt(1 - AGE_CORRELATION**2) * rng.normal(size=len(ids))
    real, by_age, ages = outcome(first), outcome(age), pd.Series(age, ids, name="age")
    found, adjusted = odds(real), odds(by_age, adjust=[ages])
    groups = vd.report.group_differences(fit, real, ci_prob=CI_PROB).iloc[1]
    third = vd.report.tercile_rates(fit, real, ci_prob=CI_PROB).iloc[2]
    alone = fit.table_scores(standardize=True).sel(component=1).to_numpy().reshape(-1, len(ids))
    return {
        f"log odds ratio (true {LOG_ODDS_RATIO})": np.log(found["odds_ratio"]),
        "  its interval holds the truth": holds(found, "odds_ratio", np.exp(LOG_ODDS_RATIO)),
        "  from the true scores": log_odds_ratio(first[None]),
        "  from scores drawn without the outcome": log_odds_ratio(alone),
        "through age: log odds ratio": np.log(odds(by_age)["odds_ratio"]),
        "  adjusted for age": np.log(adjusted["odds_ratio"]),
        "  adjusted, its interval holds 1": holds(adjusted, "odds_ratio", 1),
        "through score 2: its interval holds 1": holds(odds(outcome(second)), "odds_ratio", 1),
        f"group difference (true {difference:.3f})": groups["difference"],
        "  its interval holds that difference": holds(groups, "difference", difference),
        f"rate in the highest third (true {top_rate:.3f})": third["rate"],
        "  its interval holds that rate": holds(third, "rate", top_rate),
    }


def measure(case, seed, args):
    simulation = vd.simulate.sparse(N_SUBJECTS, args.noise_sd, random_seed=seed)
    fit = replicates.fit(vd.VDMFPCA(), simulation.data, seed, args).thin(N_DRAWS)
    first, second = simulation.truth.scores(fit.weights, standardize=True).to_numpy().T[:2]
    fitted = fit.score_table().query("component == 1")["standardized"]
    first = first * np.sign(np.corrcoef(first, fitted)[0, 1])  # a component's sign is arbitrary
    rng = np.random.default_rng([seed, 1])
    return pd.DataFrame([trial(fit, first, second, rng) for _ in range(args.outcomes)]).mean()


if __name__ == "__main__":
    parser = replicates.parser(__doc__.splitlines()[0], 30)
    parser.add_argument("--outcomes", type=int, default=2, help="of each kind, for each cohort")
    parser.add_argument("--noise-sd", type=float, default=2.0, help="the curves' SD is about 1")
    arguments = parser.parse_args()
    cases = [f"noise {arguments.noise_sd:g}"]
    replicates.show(replicates.collect("associations", cases, measure, arguments))
