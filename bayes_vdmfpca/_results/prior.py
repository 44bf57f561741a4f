"""Subjects' curves as the prior has them, before any sampling."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._base.labels import as_positions, labelled, require_room, sample_axes
from .._base.machine import available_cores
from .._base.parallel import Workers, working_with
from .._base.settings import Settings
from .._components.draws import AtLength
from .._components.length_range import seen_lengths
from .._components.lengths import Lengths
from .._data.container import FunctionalData
from .._pilot.problem import prepare


def prior_curves(
    data: FunctionalData,
    settings: Settings,
    domain_length: ArrayLike | None,
    position: ArrayLike | None,
    n_draws: int,
    seed: int,
) -> xr.DataArray:
    """Each draw has its own population, and one subject from it, with average covariates."""
    fractions, rng = as_positions(position), np.random.default_rng(seed)
    with working_with(Workers(available_cores())):
        problem = prepare(data, settings)
    structure, prior, axes = problem.structure, problem.prior, problem.structure.axes
    lengths = Lengths.of(data.domain_length).quantiles.clip(axes.shortest, axes.longest)
    if domain_length is not None:
        lengths = seen_lengths(domain_length, (axes.shortest, axes.longest), data.time_unit)
    shape = n_draws, structure.n_variables, len(lengths), len(fractions)
    require_room(*shape)
    parameters = structure.unflatten(prior.parameters(prior.draw(n_draws, rng)[1]))
    normals = rng.standard_normal((n_draws, structure.n_variables * structure.n_basis, 1))
    values = np.empty(shape)
    for k, length in enumerate(lengths):
        at = AtLength(structure, parameters, float(length))
        variances, vectors = np.linalg.eigh(at.covariance(range(structure.n_variables)))
        own = vectors @ (np.sqrt(variances.clip(0))[..., None] * (vectors.mT @ normals))
        values[:, :, k] = at.mean() @ axes.design(fractions * length, length).T
        values[:, :, k] += own.reshape(*shape[:2], -1) @ axes.position(fractions).T
    with np.errstate(over="ignore"):  # a draw may overflow a log scale
        for j, variable in enumerate(structure.variables):
            values[:, j] = variable.scaling.to_user(values[:, j])
    grid = {"variable": structure.names, "domain_length": lengths, "position": fractions}
    return labelled("prior_curve", values[None], **sample_axes((1, n_draws)), **grid)
