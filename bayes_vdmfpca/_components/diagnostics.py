"""Whether the draws can be trusted, and what to try if not."""

import operator
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._base.parallel import on_threads
from .._inference.runs import Run
from .draws import Draws
from .population import Population

MAX_R_HAT, MAX_SAMPLED_R_HAT, MIN_ESS = 1.01, 1.05, 400
MAX_STIFFNESS = 2.0
_MOST_SHRINKAGE, _LEAST_PULL = 0.2, 15.0
_N_WORST = 8  # sampled parameters listed
_N_COMPONENTS, _N_SCORES = 3, 2
_POSITIONS = (0.1, 0.5, 0.9)

Monitored = dict[tuple[str, str], np.ndarray]  # by (kind, name), draws shaped (chain, draw)


def monitored_lengths(fit: Population) -> np.ndarray:
    """A short, the median and a long T."""
    quantiles = fit.state.lengths.quantiles
    return np.unique([quantiles[0], fit.structure.axes.typical, quantiles[-1]])


def monitored(fit: Population) -> Monitored:
    lengths, names, components = monitored_lengths(fit), fit.variables, fit.components
    kinds = fit.structure.endings.kinds if fit.structure.endings else ()
    found: Monitored = {}

    def add(kind: str, values: np.ndarray, *axes: Sequence[object]) -> None:
        for index in np.ndindex(values.shape[1:]):
            labels = ", ".join(str(axis[i]) for axis, i in zip(axes, index, strict=True))
            found[kind, f"{kind}[{labels}]"] = fit.draws.by_chain(values[:, *index])

    def rows(result: xr.DataArray) -> np.ndarray:
        return result.to_numpy().reshape(-1, *result.shape[2:])

    at, along = [f"T={length:.4g}" for length in lengths], [f"t/T={x:g}" for x in _POSITIONS]
    add("noise_sd", rows(fit.noise_sd()), names)
    unbounded = _without_bounds(fit)  # a mean that lies on its bound in all draws has no R-hat
    for kind in kinds or [None]:
        labels = [name if kind is None else f"{name}, {kind}" for name in names]
        add(
            "mean",
            rows(unbounded.mean_function(lengths, _POSITIONS, ending=kind)),
            labels,
            at,
            along,
        )
    if (hazards := fit.draws.hazards) is not None:
        cumulative = hazards.cumulative(lengths, fit.structure.average_covariates)
        add("cumulative_hazard", cumulative.transpose(1, 2, 0), kinds, at)

    def decomposed(length: float) -> tuple[np.ndarray, np.ndarray]:
        eigen = fit.decompositions.at(components, fit.draws, length)
        return eigen.values, components.functions(eigen, length, np.array(_POSITIONS))

    steps: list[Any] = [partial(fit.score_covariance, lengths, n_components=_N_SCORES)]
    steps += [partial(decomposed, length) for length in lengths]
    scores, *eigens = on_threads(operator.call, steps, "Checking the draws")
    (values, functions), numbers = zip(*eigens, strict=True), range(1, _N_COMPONENTS + 1)
    add("eigenvalue", np.stack(values, axis=2)[:, :_N_COMPONENTS], numbers, at)
    add("eigenfunction", np.stack(functions, axis=3)[:, :_N_COMPONENTS], numbers, names, at, along)
    row, column = np.triu_indices(scores.sizes["row"])
    matching, scored = row % _N_SCORES == column % _N_SCORES, scores["row"].to_numpy()
    row, column = row[matching], column[matching]
    pairs = [f"{a} with {b}" for a, b in zip(scored[row], scored[column], strict=True)]
    add("score_covariance", rows(scores)[..., row, column], at, pairs)
    return found


def _without_bounds(fit: Population) -> Population:
    variables = fit.structure.variables
    if all(one.scaling.bounds == (None, None) for one in variables):
        return fit
    free = (replace(one, scaling=replace(one.scaling, bounds=(None, None))) for one in variables)
    draws = replace(fit.draws, structure=replace(fit.structure, variables=tuple(free)))
    return Population(replace(fit.state, draws=draws))


def nuts_table(quantities: Monitored, draws: Draws) -> pd.DataFrame:
    return mixing_table(quantities | _worst_sampled(draws))


def mixing_table(quantities: Monitored) -> pd.DataFrame:
    import arviz as az

    stacked = np.stack([*quantities.values()], axis=-1)
    if len(stacked) == 1:  # R-hat needs two chains: take the two halves
        stacked = stacked[0, : stacked.shape[1] // 2 * 2].reshape(2, -1, len(quantities))
    values = xr.Dataset({"x": (("chain", "draw", "row"), stacked)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a stuck chain gives NaN, reported below
        columns = {
            "r_hat": az.rhat(values),
            "ess_bulk": az.ess(values, method="bulk"),
            "ess_tail": az.ess(values, method="tail", prob=(0.05, 0.95)),
        }
    return _table(quantities).assign(**{name: one["x"].to_numpy() for name, one in columns.items()})


def laplace_table(quantities: Monitored, run: Run) -> pd.DataFrame:
    """Laplace draws are independent and have no R-hat. Each term's stiffness is the check."""
    size = float(np.prod(run.coefficients.shape[:2]))
    blocks = _table({("approximation", name): np.empty(0) for name in run.prior.term_names})
    reported = _table(quantities).assign(r_hat=np.nan, ess_bulk=size, ess_tail=size)
    return pd.concat([reported, blocks.assign(stiffness=run.stiffness)])


def _table(quantities: Monitored) -> pd.DataFrame:
    kinds, names = zip(*quantities, strict=True)
    return pd.DataFrame({"kind": kinds}, index=pd.Index(names, name="quantity"))


def _worst_sampled(draws: Draws) -> Monitored:
    """Ranks cost too much for thousands of parameters, so a plain split R-hat picks suspects."""
    prior, suspects = draws.prior, []
    parts = [("log_scale", draws.log_scale)]
    parts += [(n, draws.coefficients[..., prior.term == i]) for i, n in enumerate(prior.term_names)]
    for name, values in parts:
        moving = np.flatnonzero(np.ptp(values, axis=(0, 1)))  # a user's graph may hold some fixed
        folded = np.abs(values - values.mean(axis=(0, 1)))
        ratios = np.maximum(_between_over_within(values), _between_over_within(folded))
        for i in moving[np.argsort(ratios[moving])[-_N_WORST:]]:
            label = prior.scale_names[i] if name == "log_scale" else i
            suspects.append((ratios[i], f"{name}[{label}]", values[..., i]))
    suspects.sort(key=lambda suspect: -suspect[0])
    return {("sampled", name): values for _, name, values in suspects[:_N_WORST]}


def _between_over_within(values: np.ndarray) -> np.ndarray:
    half = values.shape[1] // 2
    split = values[:, : 2 * half].reshape(2 * len(values), half, values.shape[-1])
    return split.mean(axis=1).var(axis=0) / np.maximum(split.var(axis=1).mean(axis=0), 1e-300)


def diverged(run: Run) -> list[str]:
    count = int(np.sum(run.statistics.get("diverging", 0)))
    if not count:
        return []
    setting = f" at target_accept={run.target_accept:g}" if np.isfinite(run.target_accept) else ""
    return [
        f"{count} transitions diverged{setting}, so part of the posterior may be missed. Try a "
        "higher target_accept, or a smaller rank."
    ]


def unmixed(table: pd.DataFrame) -> list[str]:
    reported, sampled = table[table["kind"] != "sampled"], table[table["kind"] == "sampled"]
    problems = []
    for rows, limit in ((reported, MAX_R_HAT), (sampled, MAX_SAMPLED_R_HAT)):
        r_hat = rows["r_hat"].fillna(np.inf)
        if r_hat.max() > limit:
            problems.append(f"R-hat of {r_hat.idxmax()} is {r_hat.max():.3f}, above {limit}.")
    for part in ("bulk", "tail"):
        ess = reported[f"ess_{part}"].fillna(0.0)
        if ess.min() < MIN_ESS:
            worst = f"{ess.idxmin()} is {ess.min():.0f}"
            problems.append(f"The {part} ESS of {worst}, below {MIN_ESS}.")
    if problems:
        problems.append(
            "If you set draws, leave it out: the sampler then draws more, on longer paths. "
            "Otherwise it has spent its budget: mend what fit.checks() names, try a smaller rank, "
            "or ask for draws=2000, which has no budget."
        )
    return problems


def shortfall(table: pd.DataFrame) -> float:
    """About how many times as many draws would pass `unmixed`. It is at most 1 if these do."""
    sampled = (table["kind"] == "sampled").to_numpy()
    limit = np.where(sampled, MAX_SAMPLED_R_HAT, MAX_R_HAT)
    ess = table.loc[~sampled, ["ess_bulk", "ess_tail"]].to_numpy()
    ratios = np.append((table["r_hat"] ** 2 - 1) / (limit**2 - 1), MIN_ESS / ess)
    return float(np.where(np.isnan(ratios), np.inf, ratios).max())


def poor_approximation(table: pd.DataFrame) -> list[str]:
    stiffness = table.loc[table["kind"] == "approximation", "stiffness"]
    excess = np.abs(np.log(stiffness.clip(lower=1e-9))).fillna(np.inf)
    if excess.max() <= np.log(MAX_STIFFNESS):
        return []
    return [
        f"The Laplace approximation is poor for {excess.idxmax()}: the posterior's curvature is "
        f"{stiffness[excess.idxmax()]:.2g} times the approximation's. Use method='nuts'."
    ]


def shared_scores(draws: Draws, n_subjects: int) -> list[str]:
    """Where the data ask for a correlation of 1, the prior holds a coupling back. Variances then
    shrink, by about its pull, beyond what chance gives, over the number of subjects."""
    prior, mean = draws.prior, draws.coefficients.mean(axis=(0, 1))
    sd = prior.sd(draws.log_scale.mean(axis=(0, 1)))
    by_chance = np.maximum(sd**2 - draws.coefficients.var(axis=(0, 1)), 0.0)
    moves = mean * (mean - prior.centre) - by_chance
    excess = np.bincount(prior.term, moves / np.maximum(sd**2, 1e-300))
    pulls = zip(prior.term_names, excess, strict=True)
    limit = max(_MOST_SHRINKAGE * n_subjects, _LEAST_PULL)
    held = {name.rpartition(" coupling ")[0] for name, pull in pulls if pull > limit} - {""}
    return [
        f"The curves of {name} follow almost exactly from other variables', which makes the "
        "eigenvalues too small. Leave it or them out."
        for name in sorted(held & set(draws.structure.names))
    ]
