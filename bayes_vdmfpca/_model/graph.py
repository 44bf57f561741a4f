"""The model, in plain PyMC. Read this file first.

Subject i has a window of length T. Its curve of variable j, standardised, is a cubic spline in the
position t/T, plus a trend in time:

    x(t) = B(t/T) (μ(T) + θ) + trend(t),      θ ~ Normal(0, Σ(T)),
    Σ(T) = L W Wᵀ Lᵀ + remainders + Σ_c (M_c M_cᵀ) ⊗ K_c.

L(T) has each variable's Cholesky factor on its diagonal. W(T) is the Cholesky factor of the scores'
correlations, which joins the variables. M_c(T) is the Cholesky factor, between variables, of a
short-range term, and K_c(T) is what that term looks like in the splines. A reading adds all that
is too fine for the splines, with the correlations that the pilot fit found, and noise.

μ, and every entry behind L, W and M_c, is a spline in log T, whose coefficients are a sum of
Gaussian random walks. `random_walks.py` states their SDs, for this graph and for the fast route.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from . import hazards
from .splines import SplineBasis
from .steps import Steps
from .structure import Structure


def random_walk(steps: Any, basis: SplineBasis) -> Any:
    """A second-order walk along the last axis, from its level, its slope and its steps."""
    b_spline_coefficients = steps.cumsum(axis=-1).cumsum(axis=-1)
    return pt.tensordot(b_spline_coefficients, basis.from_walk, 1)


def build_graph(structure: Structure, prior: Steps, readings: Any, whitening: Mapping) -> Any:
    """`readings` is a `_likelihood.plain.Readings`. `whitening` holds a transform for each
    variable of steps, which speeds up sampling and leaves the model as it is."""
    lengths, own_length = np.unique(readings.length, return_inverse=True)
    p, rank, size = structure.n_variables, structure.rank, structure.n_basis
    along_shape, along_amplitude = structure.length_splines(lengths)

    with pm.Model(coords=_coords(structure, prior, lengths, readings.row)) as graph:
        walks = _walks(prior, whitening)

        def field(name: str, value: Any, *dims: str) -> Any:
            return pm.Deterministic(name, value, dims=dims)

        def at_lengths(splines: np.ndarray, coefficients: Any) -> Any:
            return pt.tensordot(splines, coefficients, [[1], [coefficients.ndim - 1]])

        # The mean: a surface over position and length for each covariate, and a trend in time.
        # With endings, each also has a surface, and a trend in time before the end.
        dims: tuple[str, ...] = "outcome", "covariate", "position_spline", "length_spline"
        surface = field("mean_coefficients", walks["mean_surface"], *dims)
        trend = field("trend_coefficients", walks["mean_trend"][:, 1:], "outcome", "time_spline")
        if structure.endings:
            dims = "outcome", "ending", "end_spline"
            before_end = field("ending_coefficients", walks["mean_ending"][..., 1:], *dims)
            trend = pt.concatenate([trend, before_end.reshape((p, -1))], axis=1)
        features = structure.axes.features(readings.length, readings.covariates)
        mean = features @ surface.swapaxes(1, 2).reshape((p * size, -1)).T

        # L: each column has a direction, which is lower-trapezoidal, and an amplitude.
        dims = "position_spline", "column", "shape_spline"
        direction = at_lengths(along_shape, field("direction", walks["direction"], *dims))
        amplitude = field("log_amplitude", walks["log_amplitude"], "amplitude", "amplitude_spline")
        amplitude = pt.exp(at_lengths(along_amplitude, amplitude))
        columns = direction * amplitude[:, None, :rank] / _norm(direction, axis=1)
        columns = field("covariance_cholesky", columns, "domain_length", *dims[:2])

        # W: a unit lower triangle, free between variables, with rows scaled to a length of 1.
        mixing = pt.as_tensor(np.tile(np.eye(rank), (len(lengths), 1, 1)))
        if p > 1:
            coupling = field("coupling", walks["coupling"], "pair", "shape_spline")
            mixing = mixing[:, *structure.coupled].set(-at_lengths(along_shape, coupling))
        dims = "domain_length", "column", "other_column"
        scores = field("score_cholesky", mixing / _norm(mixing, axis=2), *dims)

        owned = structure.owner == np.arange(p)[:, None, None]
        root = (columns[:, None] * owned).reshape((-1, p * size, rank)) @ scores
        remainder = amplitude[:, rank:, None] ** 2 * structure.remainders
        covariance = root @ root.mT + remainder.reshape((-1, p * size, 1)) * np.eye(p * size)

        # M_c: the pilot's factor, times a unit lower triangle with scaled columns.
        if structure.n_terms:
            entries = field("short_range", walks["stationary"], "term", "entry", "amplitude_spline")
            change = pt.zeros((len(lengths), structure.n_terms, p, p))
            change = change[..., *np.tril_indices(p)].set(at_lengths(along_amplitude, entries))
            scale = pt.exp(change[..., np.arange(p), np.arange(p)])[..., None, :]
            factor = structure.stationary_roots @ (change * np.tri(p, k=-1) + np.eye(p)) * scale
            between, kernels = factor @ factor.mT, structure.kernels(lengths)
            for c in range(structure.n_terms):
                term = between[:, c, :, None, :, None] * kernels[:, c, None, :, None, :]
                covariance += term.reshape((-1, p * size, p * size))

        noise_sd = field(
            "noise_sd", pt.exp(walks["log_noise"][:, 0]) * readings.noise_unit, "outcome"
        )

        # Each subject's readings are multivariate normal, once its θ is integrated out.
        pm.CustomDist(
            "readings",
            mean,
            trend,
            covariance[own_length],
            noise_sd,
            dist=readings.draw,
            logp=readings.logp,
            signature="(i,r),(p,k),(i,r,r),(p)->(n)",
            class_name="NormalBySubject",
            observed=readings.value,
            dims="reading",
        )
    return graph


def add_hazards(exposure: hazards.Exposure, covariates: list[str]) -> None:
    """Each ending's log hazard is a walk in time, plus the covariates' effects."""
    basis, graph = hazards.BASIS, pm.modelcontext(None)
    terms = [f"spline {k}" for k in range(basis.size)] + covariates
    graph.add_coord("hazard_term", terms)
    log_median = np.log(hazards.SCALE_MEDIAN)
    scale = pm.LogNormal("hazard_scale", log_median, hazards.SCALE_SPREAD, dims="ending")
    steps = pm.Normal("hazard_steps", dims=("ending", "hazard_term"))

    # The walk's level and slope, and the effects, have fixed SDs. Its later steps have `scale`.
    fixed = exposure.prior_sd(0.0)
    step_sd = basis.walk_sd[2] / np.linalg.norm(basis.from_steps[:, 2])
    bends = random_walk(steps[:, : basis.size] * (np.arange(basis.size) > 1), basis)
    values = exposure.centre + steps * fixed
    values = values[:, : basis.size].inc(scale[:, None] * step_sd * bends)
    values = pm.Deterministic("hazard_coefficients", values, dims=("ending", "hazard_term"))
    kinds = range(len(exposure.events))
    pm.Potential("endings", sum(exposure.log_likelihood(k, values[k, None], pt.exp) for k in kinds))


def _walks(prior: Steps, whitening: Mapping) -> dict[str, Any]:
    """Each field's spline coefficients: its centre, plus the random walks that move it."""
    stated = prior.prior
    median = pm.Data("scale_median", stated.scale_median, dims="scale")
    spread = pm.Data("scale_spread", stated.scale_spread, dims="scale")
    scale = pm.LogNormal("smoothing_scale", pt.log(median), spread, dims="scale")
    scale = pt.concatenate([pt.ones(1), scale])  # the first serves steps whose SD is fixed

    steps = {}
    for name, own in prior.variables.items():
        dims = f"{name}_step"
        sd = pm.Data(f"{name}_step_sd", stated.base_sd[own], dims=dims) * scale[stated.group[own]]
        steps[name] = pm.Normal(f"{name}_steps", 0, sd, dims=dims, transform=whitening.get(name))

    fields = {name: pt.as_tensor(centre) for name, centre in prior.centre.items()}
    for walks in prior.walks:
        curves = steps[walks.variable][walks.index]
        for axis, basis in enumerate(walks.bases, start=1):
            curves = random_walk(curves.swapaxes(axis, -1), basis).swapaxes(axis, -1)
        for name, weights in walks.weights.items():
            fields[name] += pt.tensordot(weights, walks.gain * curves, 1)
    return fields


def _norm(values: Any, axis: int) -> Any:
    return pt.sqrt((values**2).sum(axis=axis, keepdims=True))


def _coords(structure: Structure, prior: Steps, lengths: np.ndarray, rows: np.ndarray) -> dict:
    names, axes = structure.names, structure.axes
    columns = [f"{one.name}:{k + 1}" for one in structure.variables for k in range(one.rank)]
    pairs = zip(*structure.coupled, strict=True)
    entries = zip(*np.tril_indices(len(names)), strict=True)
    return {
        "outcome": names,  # ArviZ keeps the name "variable" for a dimension of its own
        "covariate": ["intercept", *structure.surface_labels],
        "ending": structure.endings.kinds if structure.endings else (),
        "end_spline": np.arange(1, axes.end.size),
        "domain_length": lengths,
        "reading": rows,
        "column": columns,
        "other_column": columns,
        "amplitude": columns + [f"{name}:remainder" for name in names],
        "pair": [f"{columns[row]} with {columns[column]}" for row, column in pairs],
        "term": np.arange(structure.n_terms) + 1,
        "entry": [f"{names[j]} with {names[k]}" for j, k in entries],
        "position_spline": np.arange(structure.n_basis),
        "length_spline": np.arange(axes.length.size),
        "time_spline": np.arange(1, axes.time.size),
        "shape_spline": np.arange(structure.shape_length.size),
        "amplitude_spline": np.arange(structure.amplitude_length.size),
        "scale": prior.prior.scale_names,
    } | {f"{name}_step": prior.labels[own] for name, own in prior.variables.items()}
