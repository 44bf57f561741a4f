"""How well a subject's readings so far suit each future: a final length, and a kind of ending.

The algebra is that of `_subjects/curves.py`, for many lengths and endings at once.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from .._base.labels import groups
from .._model.hazards import Hazards
from .._model.structure import Parameters, Structure, kronecker_sum
from .records import Series, by_variable

_N_NODES = 96  # lengths at which the covariance is computed; each future takes the nearest
_CHUNK_VALUES = 1_000_000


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
    axes, n_kinds = structure.axes, max(structure.axes.n_endings, 1)
    subject, flat = np.arange(len(lengths)).repeat(lengths.shape[1]), lengths.ravel()
    out, weight = np.empty((len(flat), len(at), n_kinds)), np.exp(-at.log_noise)
    by_row = weight.repeat(structure.n_basis, axis=1)
    step = max(_CHUNK_VALUES // (by_row.size * by_row.shape[1]), 1)
    nodes = np.geomspace(axes.shortest / 4, 2 * axes.longest, _N_NODES)
    for node, members in groups(np.abs(np.log(flat[:, None] / nodes)).argmin(axis=1)):
        factors = structure.factors(at, nodes[node])
        common = factors.nonstationary * by_row[:, :, None] * by_row[:, None, :]
        for own in np.array_split(members, -(-len(members) // step)):
            some, levels = series.take(subject[own]), precision[subject[own]]
            some, change = replace(some, length=flat[own]), common
            if structure.n_terms:
                scale = structure.pilot.term_scale(levels**-0.5)[:, None, None, None]
                root = factors.stationary * weight[:, None, :, None] * scale
                replaced = structure.pilot.process.covariances(1 / levels)[:, : structure.n_terms]
                change = common + kronecker_sum(root @ root.mT - replaced[:, None], factors.kernels)
            contrasts = _contrasts(structure, at, some) * weight[:, None, :, None]
            out[own] = _log_density(structure, some, levels, contrasts, change)
    return out.reshape(*lengths.shape, *out.shape[1:])


def _contrasts(structure: Structure, at: Parameters, series: Series) -> np.ndarray:
    """From the design and the values to residuals: (subject, draw, kind, variable, column)."""
    axes, parts = structure.axes, []
    for weights in np.eye(axes.n_endings) if axes.n_endings else [np.empty(0)]:
        features = axes.features(series.length, axes.with_ending(series.covariates, weights))
        surface = np.tensordot(features, at.mean_surface, (1, 3))
        trend = axes.own_trend(at.mean_trend, weights)
        rest = np.concatenate([-trend, np.ones((*trend.shape[:2], 1))], axis=2)
        parts.append(np.concatenate([-surface, np.tile(rest, (len(surface), 1, 1, 1))], axis=3))
    return np.stack(parts, axis=2)


def _log_density(
    structure: Structure,
    series: Series,
    precision: np.ndarray,
    contrasts: np.ndarray,
    change: np.ndarray,
) -> np.ndarray:
    n, n_draws, n_kinds, p, width = contrasts.shape
    columns = structure.axes.design(series.time, series.length[series.subject])
    columns = by_variable(np.column_stack([columns, series.value]), series.variable, p)
    grams = series.grams(columns, structure.pilot.process, precision)[0]
    rows = np.flatnonzero(np.arange(p * width) % width < structure.n_basis)
    size, within = len(rows), grams[:, rows[:, None], rows]
    ridge = 1e-10 * (1 + np.trace(within, axis1=1, axis2=2))
    factor = np.linalg.cholesky(within + ridge[:, None, None] * np.eye(size))

    contrasts = contrasts.reshape(n, n_draws * n_kinds, -1)
    pulls = contrasts @ grams
    along = pulls[..., rows] @ np.linalg.inv(factor).mT
    beyond = np.sum(pulls * contrasts, axis=2) - np.sum(along**2, axis=2)

    # The factor's last rows hold each kind's whitened residual.
    bordered = np.zeros((n, n_draws, size + n_kinds, size + n_kinds))
    bordered[..., :size, :size] = factor.mT[:, None] @ change @ factor[:, None]
    bordered[..., size:, :size] = along.reshape(n, n_draws, n_kinds, size)
    np.einsum("ndbb->ndb", bordered)[:] += np.repeat([1.0, 1e200], [size, n_kinds])
    whole = np.linalg.cholesky(bordered)
    log_determinant = 2 * np.log(np.einsum("ndbb->ndb", whole)[..., :size]).sum(axis=2)
    squares = np.sum(whole[..., size:, :size] ** 2, axis=3) + beyond.reshape(n, n_draws, n_kinds)
    return -0.5 * (squares + log_determinant[..., None])


def draw_futures(
    hazards: Hazards,
    series: Series,
    uniforms: np.ndarray,
    model: tuple[Structure, Parameters, np.ndarray] | None = None,
) -> Futures:
    """For stays that have lasted to their lengths, a future for each of `uniforms` (subject,
    future). With no `model` (its structure, draws and records' precision) readings are ignored."""
    cells = [hazards.cells(reached) for reached in series.length]
    lengths = np.array([one.length for one in cells])
    chances = [hazards.log_chances(*own) for own in zip(cells, series.covariates, strict=True)]
    log_prior = log_weight = special.logsumexp(chances, axis=2) - np.log(len(hazards.values))
    if model is not None:
        structure, at, precision = model
        log_weight = log_prior + log_densities(structure, at, series, precision, lengths).mean(2)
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
