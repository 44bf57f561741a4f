"""The graph in plain PyMC: making it quick to sample, and reading its draws."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.logprob.transforms import Transform
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors
from scipy import linalg, sparse

from .._base.settings import Settings
from .._data.container import FunctionalData
from .._likelihood.hazard_draws import HazardPosterior
from .._likelihood.plain import Readings
from .._model.graph import add_hazards, build_graph
from .._model.hazards import Hazards
from .._model.priors import Prior
from .._model.steps import Steps, as_steps
from .._model.structure import Parameters, Structure
from .._pilot.problem import Problem
from .heavy_tails import Widening, measure_widening
from .laplace.approximation import Approximation, approximate
from .laplace.pooling import pool_scales
from .nuts.coordinates import Coordinates, in_sampling_order
from .runs import Run
from .shortcut import Shortcut

_FIELDS = {
    "mean_coefficients": "mean_surface",
    "trend_coefficients": "mean_trend",
    "ending_coefficients": "mean_trend",
    "direction": "direction",
    "log_amplitude": "log_amplitude",
    "coupling": "coupling",
    "short_range": "stationary",
    "noise_sd": "log_noise",
}


@dataclass(frozen=True, eq=False)
class Origin:
    """What a graph was built from. It rides on `readings`, so that copies of the graph keep it."""

    data: FunctionalData
    settings: Settings
    structure: Structure
    noise_unit: np.ndarray
    prior: Prior
    widen: Widening
    hazards: HazardPosterior | None
    sizes: dict[str, float]  # of the steps before the graph


class Whitening(Transform):
    """The change of variables of `nuts/coordinates.py`, for one normal variable of steps."""

    name = "whitened"
    ndim_supp = 1

    def __init__(
        self,
        matrix: np.ndarray,
        information: np.ndarray,
        weighted_mean: np.ndarray,
        shares: np.ndarray,
    ) -> None:
        """`shares` (coordinate, step) is positive where they have the same smoothing scale. It
        takes such a step's SD to the coordinate's."""
        self._matrix, self._information, self._weighted_mean = matrix, information, weighted_mean
        self._step, self._share = shares.argmax(axis=1), shares.max(axis=1)

    def _variance(self, inputs: Any) -> Any:
        return 1 / (self._information + (self._share * inputs[-1][self._step]) ** -2)

    def backward(self, value: Any, *inputs: Any) -> Any:
        variance = self._variance(inputs)
        return pt.dot(self._weighted_mean * variance + value * pt.sqrt(variance), self._matrix.T)

    def forward(self, value: Any, *inputs: Any) -> Any:
        variance, independent = self._variance(inputs), pt.dot(value, linalg.inv(self._matrix).T)
        return (independent - self._weighted_mean * variance) / pt.sqrt(variance)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(self._variance(inputs)).sum() / 2 + np.linalg.slogdet(self._matrix)[1]


def explicit_graph(data: FunctionalData, settings: Settings, problem: Problem) -> Any:
    readings = Readings(problem.structure, problem.groups.series, problem.groups.precision)
    fitted = approximate(problem, Shortcut(problem, False))
    hazards = problem.stays.hazards if problem.stays else None
    steps, whitening = _sampled_steps(as_steps(problem.structure, problem.prior), problem, fitted)
    with pytensor.config.change_flags(floatX="float64"):
        graph = build_graph(problem.structure, steps, readings, whitening)
        if hazards:
            with graph:
                add_hazards(hazards.exposure, [one.label for one in problem.structure.covariates])
    prior, pooled = pool_scales(problem.prior, fitted)
    widen = measure_widening(problem, prior, pooled)
    # A fit of the graph's draws has their `noise_sd`, whatever the user has made of it.
    pilot = replace(problem.structure.pilot, rounding=0.0, noise_doubt=0.0)
    structure = replace(problem.structure, pilot=pilot)
    origin = Origin(
        data,
        settings,
        structure,
        readings.noise_unit,
        prior,
        widen,
        hazards,
        problem.sizes,
    )
    type(graph["readings"].owner.op).origin = origin
    return graph


def _sampled_steps(
    steps: Steps, problem: Problem, fitted: Approximation
) -> tuple[Steps, dict[str, Whitening]]:
    """The steps with their scales pooled as in the fast route, and each variable's transform."""
    stated, matrix = problem.prior, steps.to_coefficients
    mean = steps.prior.base_sd**2 * (matrix.T @ ((fitted.mean - stated.centre) / stated.base_sd**2))
    information = []
    for own in steps.prior.blocks:
        parts = zip((matrix[b, own] for b in stated.blocks), fitted.information, strict=True)
        information.append(np.sum([part.T @ (part.T @ block).T for part, block in parts], axis=0))
    pooled, near = pool_scales(steps.prior, replace(fitted, mean=mean, information=information))
    step_sd = np.sqrt(pooled.mapping.power(2) @ pooled.base_sd**2)
    ordered, near = in_sampling_order(pooled, near)
    coordinates = Coordinates.of(ordered, near)

    whitening = {}
    for (name, own), root in zip(steps.variables.items(), near.roots(ordered), strict=True):
        alike = ordered.group[own, None] == pooled.group[own]
        whitening[name] = Whitening(
            ordered.mapping[own, own] @ (root / np.diagonal(root)),
            coordinates.information[own],
            coordinates.weighted_mean[own],
            alike * ordered.base_sd[own, None] / step_sd[own],
        )
    sampled = replace(pooled, mapping=steps.prior.mapping, base_sd=step_sd)
    return replace(steps, prior=sampled), whitening


def origin_of(graph: Any) -> Origin:
    readings = getattr(graph, "named_vars", {}).get("readings")
    origin = getattr(getattr(getattr(readings, "owner", None), "op", None), "origin", None)
    if origin is None:
        raise ValueError("graph must come from build(data, explicit=True), and keep `readings`.")
    return origin


def read_trace(graph: Any, trace: Any, widen: bool) -> Run:
    """The draws of the parameters themselves. The user may have changed their prior, so the run's
    is a flat one."""
    origin, groups = origin_of(graph), _groups(trace)
    structure, posterior = origin.structure, groups["posterior"].transpose("chain", "draw", ...)
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    if shape[1] < 4:
        raise ValueError(f"The trace has {shape[1]} draws a chain. A Fit needs at least 4.")
    flat = np.zeros((shape[0] * shape[1], structure.n_parameters))
    parameters, names = structure.unflatten(flat), [name for name in _FIELDS if name in graph]
    for name, values in zip(names, _evaluate(graph, posterior, names), strict=True):
        if name == "mean_coefficients":
            values = values.swapaxes(2, 3).reshape(len(values), *structure.shapes["mean_surface"])
        if name == "noise_sd":
            values = np.log(values / origin.noise_unit)
        _part(structure, parameters, name)[:] = values
    if not np.isfinite(flat).all():
        raise ValueError("The trace has draws that are not finite, or a noise_sd of 0 or less.")
    _check_factors(graph, posterior.isel(chain=[0], draw=[0]), structure, flat[0])
    sizes = dict(origin.sizes)
    if widen:
        before = origin.prior.nearest(flat)
        sizes["widening"] = origin.widen.factor(structure, origin.prior, before)
        after = origin.widen(before.reshape(*shape, -1).copy()).reshape(before.shape)
        flat += (origin.prior.mapping @ (after - before).T).T * (np.ptp(flat, axis=0) > 0)

    term = structure.unflatten(np.empty(structure.n_parameters, dtype=int))
    for number, name in enumerate(names):
        _part(structure, term, name)[:] = number
    size, none = structure.n_parameters, np.empty(0)
    prior = Prior(
        np.zeros(size), sparse.eye_array(size, format="csr"), np.zeros(size), np.full(size, np.inf),
        np.zeros(size, dtype=int), (), (), none, none, tuple(names),
        np.concatenate([one.ravel() for one in term.arrays().values()]), np.array([0, size]),
    )  # fmt: skip
    statistics = {
        str(name): one.transpose("chain", "draw").to_numpy()
        for name, one in groups.get("sample_stats", xr.Dataset()).items()
        if set(one.dims) == {"chain", "draw"} and one.dtype.kind in "biuf"
    }
    return Run(prior, flat.reshape(*shape, -1), np.empty((*shape, 0)), statistics, sizes=sizes)


def read_hazards(graph: Any, trace: Any, widen: bool = True) -> Hazards | None:
    if (hazards := origin_of(graph).hazards) is None:
        return None
    posterior = _groups(trace)["posterior"].transpose("chain", "draw", ...)
    (values,) = _evaluate(graph, posterior, ["hazard_coefficients"])
    return hazards.of_values(values, widen)


def _part(structure: Structure, parameters: Parameters, name: str) -> np.ndarray:
    """A view of what the graph's variable `name` holds."""
    array = getattr(parameters, _FIELDS[name])
    if _FIELDS[name] == "mean_trend":
        return structure.axes.split_trend(array)[name == "ending_coefficients"]
    return array


def _groups(trace: Any) -> dict[str, xr.Dataset]:
    if isinstance(trace, xr.Dataset):
        return {"posterior": trace}
    names = [name for name in ("posterior", "sample_stats") if hasattr(trace, name)]
    if "posterior" not in names:
        raise ValueError("trace must have a posterior group, as the result of pm.sample has.")
    return {n: trace[n].to_dataset() if isinstance(trace, xr.DataTree) else trace[n] for n in names}


def _evaluate(graph: Any, posterior: xr.Dataset, names: list[str]) -> list[np.ndarray]:
    """Named variables, computed from the free ones, so that the trace need not hold them."""
    outputs = [graph[name] for name in names]
    needed = set(ancestors(outputs, blockers=graph.free_RVs))
    draws = {}
    for variable in filter(needed.__contains__, graph.free_RVs):
        if variable.name not in posterior:
            raise ValueError(f"The trace has no draws of {variable.name!r}. Is it of this graph?")
        found, dims = posterior[variable.name], graph.named_vars_to_dims.get(variable.name, ())
        for dim, size in zip(dims, found.shape[2:], strict=False):
            if graph.coords.get(dim) is not None and size != len(graph.coords[dim]):
                raise ValueError(f"The draws of {variable.name!r} are of another graph.")
        draws[variable] = found.to_numpy().reshape(-1, *found.shape[2:]).astype(variable.dtype)
    inputs = [variable.type() for variable in draws]
    replaced = clone_replace(outputs, dict(zip(draws, inputs, strict=True)))
    function = pytensor.function(inputs, replaced, mode="FAST_COMPILE")
    rows = [function(*point) for point in zip(*draws.values(), strict=True)]
    return [np.array(values) for values in zip(*rows, strict=True)]


def _check_factors(graph: Any, first: xr.Dataset, structure: Structure, flat: np.ndarray) -> None:
    """A `Fit` computes the Cholesky factors at any length from the splines behind them."""
    factors = structure.factors(structure.unflatten(flat), np.array(graph.coords["domain_length"]))
    norms = np.linalg.norm(factors.mixing, axis=2)
    loadings = factors.loadings.reshape(len(norms), structure.n_variables, -1, structure.rank)
    expected = {
        "covariance_cholesky": loadings.sum(axis=1) * norms[:, None],
        "score_cholesky": factors.mixing / norms[..., None],
    }
    for name, values in zip(expected, _evaluate(graph, first, list(expected)), strict=True):
        if not np.allclose(values[0], expected[name], atol=1e-6):
            raise ValueError(
                f"{name} no longer follows from direction, log_amplitude and coupling, so a Fit "
                "cannot give it at other lengths. Replace one of those three instead."
            )
