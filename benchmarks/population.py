"""Do the bands from 300 real stays hold what the whole database shows?

The stays are those of set A of the PhysioNet/Computing in Cardiology Challenge 2019. So many share
each length that their plain moments can stand for the truth. Each replicate is a different 300.
"""

from functools import cache

import numpy as np
import pandas as pd
import public_data
import replicates

import bayes_vdmfpca as vd

SETS = {"pressures": ["SBP", "MAP", "DBP"], "mixed": ["HR", "MAP", "Resp"]}
PLAUSIBLE = {"HR": (20, 220), "SBP": (40, 280), "MAP": (20, 200), "DBP": (15, 180), "Resp": (3, 70)}
LENGTHS, WITHIN = (22, 36, 46), 2  # hours
COHORT, RESAMPLES, LEVEL = 300, 30, 0.9


@cache
def database(case):
    """Stays of 8 to 60 hours with all three variables, each in units of its SD."""
    path, names = public_data.DATA / "icu_population" / "vitals.parquet", SETS[case]
    table = pd.read_parquet(path, columns=["subject", "time", *names]).melt(["subject", "time"])
    limits = np.array([PLAUSIBLE[name] for name in names])[
        pd.Index(names).get_indexer(table.variable)
    ]
    table = table[table["value"].between(*limits.T)].astype({"time": float, "value": float})
    stay = table.groupby("subject")
    table["time"] -= stay["time"].transform("min")
    table["length"] = table.groupby("subject")["time"].transform("max")
    table = table[table["length"].between(8, 60) & (stay["variable"].transform("nunique") == 3)]
    return table.assign(value=table["value"] / table.groupby("variable")["value"].transform("std"))


def grid(length):
    """No finer than the readings of the shortest stay that counts as this long."""
    n_points = length - WITHIN + 1
    return (np.arange(n_points) + 0.5) / n_points


def records(case, length):
    """The reading nearest to each grid point, or NaN: (stay, variable, point)."""
    table = database(case)
    table = table[(table["length"] - length).abs() <= WITHIN]
    stay, ids = pd.factorize(table["subject"])
    hourly = np.full((len(ids), 3, length + WITHIN + 1), np.nan)
    variable = pd.Index(SETS[case]).get_indexer(table["variable"])
    hourly[stay, variable, table["time"].astype(int)] = table["value"]
    ends = table.groupby(stay)["length"].first().to_numpy()
    hours = np.rint(np.outer(ends, grid(length))).astype(int)
    return np.take_along_axis(hourly, hours[:, None, :], axis=2)


def moments(values):
    """The curves' mean and covariance. Where readings share their noise, the covariance at no lag
    is carried in from the lags of one and two points."""
    mean, n_points = np.nanmean(values, axis=0), values.shape[-1]
    seen, centred = ~np.isnan(values), np.nan_to_num(values - mean)
    pairs, products = (
        np.einsum("ijs,ikt->jkst", a, a, optimize=True) for a in (seen * 1.0, centred)
    )
    covariance = products / (pairs - 1)
    lag = np.abs(np.subtract.outer(*[np.arange(n_points)] * 2))
    near, far = ((covariance * (lag == k)).sum(-1) / (lag == k).sum(-1) for k in (1, 2))
    same = 2 * near - far
    covariance[..., lag == 0] = (same + same.swapaxes(0, 1)) / 2
    return mean, covariance


def decompose(matrix, step, like):
    values, vectors = np.linalg.eigh(matrix * step)
    functions = vectors[:, :-4:-1].T / np.sqrt(step)
    return values[:-4:-1], functions * signs(functions, functions if like is None else like)


def signs(functions, like):
    return np.sign(np.sum(functions * like, axis=-1, keepdims=True))


def plain(values, length, like=None):
    """The quantities that are compared, and each variable's own eigenfunctions."""
    (mean, covariance), step = moments(values), length / values.shape[-1]
    whole = covariance.swapaxes(1, 2).reshape(mean.size, -1)
    joint = decompose(whole, step, like and like[0]["eigenfunctions 1 to 3"])
    own = [decompose(covariance[j, j], step, like and like[1][j]) for j in range(3)]
    own_values, own_functions = (np.array(part) for part in zip(*own, strict=True))
    scores = np.einsum("jms,jkst,kmt->mjk", own_functions, covariance, own_functions)
    return quantities(mean, *joint, own_values, scores), own_functions


def quantities(mean, values, functions, own_values, scores):
    """`scores` holds the covariances between variables of their mth scores: (..., m, j, k)."""
    sd = np.sqrt(np.einsum("...jj->...j", scores))
    correlation = (scores / sd[..., None] / sd[..., None, :])[(..., *np.triu_indices(3, 1))]
    return {
        "mean": mean,
        "eigenvalues 1 to 3": values,
        "eigenfunctions 1 to 3": functions,
        **{f"univariate eigenvalue {m + 1}": own_values[..., m] for m in range(3)},
        **{f"correlation of scores {m + 1}": correlation[..., m, :] for m in range(2)},
    }


@cache
def population(case, length):
    """The plain estimates, and their bootstrap errors."""
    values, rng = records(case, length), np.random.default_rng(0)
    whole = plain(values, length)
    again = [plain(rng.choice(values, len(values)), length, whole)[0] for _ in range(RESAMPLES)]
    return *whole, {name: np.std([one[name] for one in again], axis=0) for name in whole[0]}


def posterior(fit, names, length, truth, own_functions):
    def draws(result):
        result = result.sel(variable=names) if "variable" in result.dims else result
        return np.concatenate(result.isel(domain_length=0).to_numpy())

    at, position = [length], grid(length)
    functions = draws(fit.eigenfunctions(at, position)).reshape(-1, 3, 3 * len(position))
    functions *= signs(functions.mean(axis=0), truth["eigenfunctions 1 to 3"])
    own = [fit.univariate(name, 3) for name in names]
    own_values = np.stack([draws(one.eigenvalues(at)) for one in own], axis=1)
    fitted = np.array([draws(one.eigenfunctions(at, position)).mean(axis=0) for one in own])
    turn, between = signs(fitted, own_functions)[..., 0].T, fit.score_covariance(at, n_components=3)
    labels = [[f"{name}:{m + 1}" for name in names] for m in range(3)]
    scores = np.stack([draws(between.sel(row=own, column=own)) for own in labels], axis=1)
    scores *= turn[:, :, None] * turn[:, None, :]
    mean = draws(fit.mean_function(at, position))
    return quantities(mean, draws(fit.eigenvalues(at)), functions, own_values, scores)


def measure(case, seed, args):
    table, rng = database(case), np.random.default_rng(seed)
    ids = np.random.default_rng(0).permutation(table["subject"].unique())
    chosen = ids.take(np.arange(COHORT) + COHORT * (seed - 1), mode="wrap")
    data = vd.FunctionalData.from_long(table[table["subject"].isin(chosen)], start=0, end="length")
    fit, rows = replicates.fit(vd.VDMFPCA(3, weights="none"), data, seed, args), []
    for length in LENGTHS:
        truth, own_functions, errors = population(case, length)
        for name, draws in posterior(
            fit.thin(400), SETS[case], length, truth, own_functions
        ).items():
            # The band is widened by the error of the database's own value.
            band = np.quantile(
                rng.normal(draws, errors[name]), [0.5 - LEVEL / 2, 0.5 + LEVEL / 2], 0
            )
            held = (band[0] <= truth[name]) & (truth[name] <= band[1])
            rows.append({name: held.mean(), f"{name}, SD": draws.std(axis=0).mean()})
    return pd.DataFrame(rows).mean().to_dict() | replicates.checks(fit)


if __name__ == "__main__":
    parser = replicates.parser(__doc__, replicates=12)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    args = parser.parse_args()
    replicates.show(replicates.collect("population", args.sets, measure, args))
