"""Simulating one data set, running methods on it and scoring them."""

import time
import warnings
import zlib
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ... import baselines, simulate
from ..._base.threads import one_blas_thread
from ..._version import __version__
from .plan import BAYESIAN, SCENARIOS, Key, Settings, Task

Record = dict[str, Any]

_COMPONENTS = (1, 2)
_GRID = np.linspace(0, 1, 101)  # eigenfunctions are interpolated from here to the readings' times
_LENGTHS_AT_ONCE = 100
_DRAWS_SCORED = 200
_PAPER_LONGEST = 100


def seed_of(settings: Settings, scenario: str, replicate: int, *purpose: int) -> int:
    """A seed that depends on nothing but its arguments: not on the method, nor on scheduling."""
    key = (zlib.crc32(scenario.encode()), replicate, *purpose)
    return int(np.random.SeedSequence(settings.seed, spawn_key=key).generate_state(1)[0])


def simulate_replicate(settings: Settings, name: str, replicate: int) -> simulate.Simulation:
    scenario, seed = SCENARIOS[name], seed_of(settings, name, replicate)
    if scenario.lengths is None:
        return simulate.sign_changing(scenario.n_subjects, scenario.noise_sd, seed)
    return simulate.paper(scenario.n_subjects, scenario.noise_sd, scenario.lengths, seed)


class Scorer:
    """The paper's errors on one data set, at its readings' times."""

    def __init__(self, simulation: simulate.Simulation, *, multivariate: bool) -> None:
        self.truth, self._multivariate = simulation.truth, multivariate
        frame = simulation.frame
        self.at = frame.assign(variable=pd.Categorical(frame["variable"], self.truth.variables))
        self._owners = self.at[["subject", "variable"]]
        self._variable = self.at["variable"].cat.codes.to_numpy()
        length = frame["subject"].map(simulation.subjects.set_index("subject")["domain_length"])
        self._lengths, self._which = np.unique(length, return_inverse=True)
        self._steps = (frame["time"] / length).to_numpy() * (len(_GRID) - 1)
        self.curves = self.truth.predict(self.at).to_numpy()

    @cached_property
    def limit(self) -> dict[str, float]:
        return self._armse(self.truth.limit(self.at).to_numpy(), self.curves, slice(None))

    @cached_property
    def _true_functions(self) -> np.ndarray:
        if self._multivariate:
            return self._functions(self.truth)
        return self._at_readings(_paper_functions()[:, :, self._lengths.astype(int) - 1])

    def errors(self, result: Any, curves: np.ndarray, rows: np.ndarray) -> dict[str, Any]:
        """Errors by measure and variable, over the readings marked in `rows`."""
        errors = {"reconstruction": self._armse(curves, self.curves, rows)}
        # A multivariate eigenfunction has one sign for all variables.
        parts = [rows]
        if not self._multivariate:
            parts = [rows & (self._variable == j) for j in range(len(self.truth.variables))]
        pairs = zip(_COMPONENTS, self._functions(result), self._true_functions, strict=True)
        for number, estimate, truth in pairs:
            found = (self._armse(estimate, truth, part, up_to_sign=True) for part in parts)
            errors[f"pc{number}"] = {name: own[name] for own in found for name in own}
        return errors

    def _armse(self, ours: np.ndarray, truth: np.ndarray, rows: Any, **how: bool) -> Record:
        return simulate.armse(ours[rows], truth[rows], self._owners[rows], **how).to_dict()

    def _functions(self, source: Any) -> np.ndarray:
        """The first eigenfunctions at each reading, shaped (component, reading)."""
        if self._multivariate:
            return self._at_readings(_on_grid(source.eigenfunctions, self._lengths))
        return self._at_readings(_univariate_on_grid(source, self.truth.variables, self._lengths))

    def _at_readings(self, values: np.ndarray) -> np.ndarray:
        slopes = np.diff(values)
        # Just before the point where BIN cuts a window, the last slope carries on.
        slopes[..., 1:] = np.where(np.isnan(slopes[..., 1:]), slopes[..., :-1], slopes[..., 1:])
        left = np.minimum(self._steps.astype(int), len(_GRID) - 2)
        place = slice(None), self._variable, self._which, left
        return values[place] + slopes[place] * (self._steps - left)


def _on_grid(eigenfunctions: Callable[..., xr.DataArray], lengths: np.ndarray) -> np.ndarray:
    parts = []
    for start in range(0, len(lengths), _LENGTHS_AT_ONCE):
        values = eigenfunctions(lengths[start : start + _LENGTHS_AT_ONCE], _GRID)
        values = values.sel(component=list(_COMPONENTS))
        if "draw" in values.dims:
            values = values.mean(("chain", "draw"), skipna=False)
        parts.append(values.to_numpy())
    return np.concatenate(parts, axis=-2)


def _univariate_on_grid(source: Any, variables: Sequence[str], lengths: np.ndarray) -> np.ndarray:
    """Shaped (component, variable, length, position). A fit is asked for enough components."""
    sizes = {"n_components": len(_COMPONENTS)} if hasattr(source, "diagnostics") else {}
    pieces = [source.univariate(name, **sizes).eigenfunctions for name in variables]
    return np.stack([_on_grid(piece, lengths) for piece in pieces], axis=1)


@cache
def _paper_functions() -> np.ndarray:
    """The true eigenfunctions at lengths 1, 2, ..., which all of the paper's cohorts share."""
    truth = simulate.paper(1, random_seed=0).truth
    return _univariate_on_grid(truth, truth.variables, np.arange(1.0, _PAPER_LONGEST + 1))


def _run_baseline(method: str, simulation: simulate.Simulation, scorer: Scorer) -> Record:
    start = time.perf_counter()
    if method == "four_step":
        estimate = baselines.four_step(simulation.data)
    else:
        estimate = baselines.binned(simulation.data, int(method.removeprefix("bin")))
    record: Record = {"seconds": time.perf_counter() - start}
    curves = estimate.predict(scorer.at).to_numpy()
    rows = np.ones(len(curves), dtype=bool)
    if estimate.bins is not None:
        rows = ~np.isnan(curves)
        record |= {"n_bins": len(estimate.bins), "share_scored": float(rows.mean())}
    return record | {"errors": scorer.errors(estimate, curves, rows)}


def _run_bayesian(
    key: Key, settings: Settings, simulation: simulate.Simulation, scorer: Scorer
) -> Record:
    from ..._estimator import VDMFPCA

    start = time.perf_counter()
    # The paper's inner product has no weights.
    model, seed = VDMFPCA(weights="none"), seed_of(settings, key.scenario, key.replicate, 1)
    sampler: Record = {name: getattr(settings, name) for name in ("draws", "tune", "chains")}
    sampler |= {"method": key.method, "cores": 1, "random_seed": seed}
    fit = model.fit(simulation.data, progressbar=False, **sampler)
    record: Record = {"seconds": time.perf_counter() - start, "converged": bool(fit.converged)}
    if key.method == "nuts":
        diagnostics = fit.diagnostics()
        r_hat, sampled = diagnostics["r_hat"], diagnostics["kind"] == "sampled"
        record["n_divergences"] = int(fit.n_divergences)
        record["r_hat_reported"] = float(r_hat[~sampled].max())
        record["r_hat_sampled"] = float(r_hat[sampled].max())
    thinned, at = fit.thin(_DRAWS_SCORED), simulation.frame
    draws = thinned.predict(at).to_numpy().reshape(-1, len(at))
    # These plotting positions give the nominal coverage however few the draws are.
    lower, upper = np.quantile(draws, (0.05, 0.95), axis=0, method="weibull")
    record["coverage"] = float(np.mean((lower <= scorer.curves) & (scorer.curves <= upper)))
    curves = np.asarray(thinned.predict_mean(at))
    return record | {"errors": scorer.errors(thinned, curves, np.ones(len(at), dtype=bool))}


def failure(key: Key, error: BaseException) -> Record:
    return key._asdict() | {"version": __version__, "failure": f"{type(error).__name__}: {error}"}


def run_task(task: Task, settings: Settings) -> list[Record]:
    """A record for each of the task's methods, whether it succeeds or raises."""
    records = []
    with one_blas_thread():
        simulation = simulate_replicate(settings, task.scenario, task.replicate)
        scorer = Scorer(simulation, multivariate=SCENARIOS[task.scenario].lengths is None)
        for method in task.methods:
            key = Key(task.scenario, method, task.replicate)
            with warnings.catch_warnings(
                record=True, action="always", category=UserWarning
            ) as caught:
                try:
                    if method in BAYESIAN:
                        record = _run_bayesian(key, settings, simulation, scorer)
                    else:
                        record = _run_baseline(method, simulation, scorer)
                    record |= key._asdict() | {"version": __version__, "limit": scorer.limit}
                except Exception as error:
                    record = failure(key, error)
            records.append(record | {"warnings": sorted({str(w.message) for w in caught})})
    return records
