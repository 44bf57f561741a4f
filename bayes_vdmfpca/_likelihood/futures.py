"""How well a subject's readings so far suit each future: a final length, and a kind of ending."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from .._base.labels import groups
from .._model.hazards import Hazards
from .._model.structure import Parameters, Structure
from .evidence import Evidence, columns
from .records import Series

_N_NODES = 96  # lengths at which the covariance is computed; each future takes the nearest
_CHUNK_VALUES = 1_000_000
_RIDGE = 1e-12  # of a Gram matrix's trace: few readings leave it singular


class Futures(NamedTuple):
    """Each array is shaped (subject, future)."""

    length: np.ndarray
    ending: np.ndarray
    log_ratio: np.ndarray  # its chance before the readings, over that with which it was drawn


def log_densities(
    structure: Structure, at: Parameters, series: Series, precision: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """Shaped (subject, length, draw, kind), for `lengths` (subject, length). What is the same for
    all of a subject's futures in one draw is left out."""
    axes, p, noise_sd = structure.axes, structure.n_variables, np.exp(at.log_noise)
    subject, flat = np.arange(len(lengths)).repeat(lengths.shape[1]), lengths.ravel()
    out = np.empty((len(flat), len(at), max(axes.n_endings, 1)))
    matrices = max(len(at), structure.n_terms * p * p)
    step = max(_CHUNK_VALUES // (matrices * (p * structure.n_basis) ** 2), 1)
    nodes = np.geomspace(axes.shortest / 4, 2 * axes.longest, _N_NODES)
    for node, members in groups(np.abs(np.log(flat[:, None] / nodes)).argmin(axis=1)):
        factors = structure.factors(at, nodes[node])
        for own in np.array_split(members, -(-len(members) // step)):
            some = replace(series.take(subject[own]), length=flat[own])
            triangles = _triangles(structure, some, levels := precision[subject[own]])
            evidence = Evidence(structure, factors, noise_sd, triangles, levels**-0.5)
            out[own] = evidence.log_density(_means(structure, at, some))
    return out.reshape(*lengths.shape, *out.shape[1:])


def _triangles(structure: Structure, series: Series, precision: np.ndarray) -> np.ndarray:
    design = structure.axes.design(series.time, series.length[series.subject])
    spread = columns(structure, design, series.variable, series.value)
    grams = series.grams(spread, structure.pilot.process, precision)[0]
    diagonal = np.einsum("nbb->nb", grams)
    diagonal += _RIDGE * (1 + diagonal.sum(axis=1, keepdims=True))
    return np.linalg.cholesky(grams).mT


def _means(structure: Structure, at: Parameters, series: Series) -> np.ndarray:
    """Shaped (subject, draw, kind, variable, spline)."""
    axes, parts = structure.axes, []
    for weights in np.eye(axes.n_endings) if axes.n_endings else [np.empty(0)]:
        features = axes.features(series.length, axes.with_ending(series.covariates, weights))
        surface = np.tensordot(features, at.mean_surface, (1, 3))
        trend = np.tile(axes.own_trend(at.mean_trend, weights), (len(surface), 1, 1, 1))
        parts.append(np.concatenate([surface, trend], axis=3))
    return np.stack(parts, axis=2)


def draw_futures(
    hazards: Hazards,
    series: Series,
    uniforms: np.ndarray,
    model: tuple[Structure, Parameters, np.ndarray] | None = None,
    power: float = 1.0,
) -> Futures:
    """For stays that have lasted to their lengths, a future for each of `uniforms` (subject,
    future). With no `model` (its structure, draws and records' precision) readings are ignored.
    Their likelihood is raised to the `power`."""
    cells = [hazards.cells(reached) for reached in series.length]
    lengths = np.array([one.length for one in cells])
    chances = [hazards.log_chances(*own) for own in zip(cells, series.covariates, strict=True)]
    log_prior = log_weight = special.logsumexp(chances, axis=2) - np.log(len(hazards.values))
    if model is not None:
        structure, at, precision = model
        density = log_densities(structure, at, series, precision, lengths).mean(axis=2)
        log_weight = log_prior + power * density
    # Kind by kind, so that evenly spaced uniforms give each its share.
    log_prior, log_weight = (x.mT.reshape(len(lengths), -1) for x in (log_prior, log_weight))
    log_weight = special.log_softmax(log_weight, axis=1)
    below = np.cumsum(np.exp(log_weight), axis=1)
    chosen = np.sum(below[:, None] < (uniforms * below[:, -1:])[..., None], axis=2)
    ending, cell = np.divmod(chosen, lengths.shape[1])
    ratio = np.take_along_axis(log_prior - log_weight, chosen, axis=1)
    return Futures(np.take_along_axis(lengths, cell, axis=1), ending, ratio)


def evenly(offsets: np.ndarray, count: int) -> np.ndarray:
    """For each uniform variate, `count` evenly spaced ones, each of which is uniform too."""
    return (offsets[:, None] + np.arange(count) / count) % 1.0
