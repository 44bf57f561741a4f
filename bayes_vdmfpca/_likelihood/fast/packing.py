"""The cohort's sufficient statistics, laid out for the compiled likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._base.parallel import on_threads
from ..._model.priors import Prior
from ..._model.structure import Structure
from ..groups import Groups
from . import compiled
from .lanes import WIDTH

Slopes = Callable[[np.ndarray], np.ndarray]  # as `Likelihood.slopes`


@dataclass(frozen=True)
class Likelihood:
    """The arguments of the compiled likelihood of the prior's coefficients."""

    floats: np.ndarray
    integers: np.ndarray
    constant: float

    def __call__(self, coefficients: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log-likelihood, its gradient, and its gradient for the flat parameters."""
        result = compiled.call("likelihood", coefficients, self.floats, self.integers)
        value, gradient, by_parameter = np.split(result, [1, 1 + len(coefficients)])
        return float(value[0]) + self.constant, gradient, by_parameter

    def slopes(self, points: np.ndarray) -> np.ndarray:
        """The last of those, at coefficients that have a row a point."""
        return np.array([found[2] for found in on_threads(self, list(points))])


class Quadratic(NamedTuple):
    """``slope · d - d · curvature · d / 2``, where d is the flat parameters less `centre`. The
    curvature is 0 outside the mean's block and the noise's rows and columns, which come last.

    It corrects a likelihood near the centre, and far away it must not make a false peak. So the
    covariance's slope and the noise's curvature level off together, far beyond what the posterior
    sees of them, and the noise has a `wall`: the factor on its fourth power.
    """

    centre: np.ndarray
    slope: np.ndarray
    of_mean: np.ndarray
    of_noise: np.ndarray  # (variable, flat parameter)
    wall: np.ndarray  # by variable

    def packed(self) -> list[np.ndarray]:
        """The curvature's lower triangle follows by rows."""
        first = len(self.centre) - len(self.wall) + 1
        rows = (np.append(row[: first + j], self.wall[j]) for j, row in enumerate(self.of_noise))
        return [self.centre, self.slope, self.of_mean[np.tri(len(self.of_mean), dtype=bool)], *rows]


def pack(
    structure: Structure, prior: Prior, groups: Groups, added: Quadratic | None = None
) -> Likelihood:
    """Each block of `WIDTH` groups holds the arrays of `kernel.Block`, with the lanes last."""
    n_groups, size = groups.error.shape[:2]
    by_group = [
        *structure.length_splines(groups.length),
        structure.axes.features(groups.length, groups.covariates),
        groups.count,
    ]
    lower = np.tri(size, dtype=bool)
    head = [structure.stationary_roots, structure.remainders, groups.beyond, groups.n_readings]
    zeros, empty = np.zeros(structure.n_parameters), np.empty((0, 0))
    added = added or Quadratic(zeros, zeros, empty, empty, np.empty(0))
    first, quadratic = np.concatenate(head, axis=None), np.concatenate(added.packed())
    last = np.concatenate([quadratic, prior.offset, prior.mapping.data])
    # Spare lanes repeat the last group's matrices, and hold no subject.
    lanes = np.arange(-(-n_groups // WIDTH) * WIDTH).reshape(-1, WIDTH)
    used, blocks = lanes < n_groups, np.minimum(lanes, n_groups - 1)
    widths, response_size = groups.n_responses[blocks].max(axis=1), structure.n_variables * size
    fixed = sum(piece[0].size for piece in by_group) + structure.n_terms * structure.n_basis**2
    fixed += lower.sum() + groups.trend[0].size
    edges = len(first) + np.cumsum([0, *(WIDTH * (fixed + widths * response_size))])

    floats = np.empty(edges[-1] + len(last))
    floats[: edges[0]], floats[edges[-1] :] = first, last
    for b, block in enumerate(blocks):
        responses = np.zeros((WIDTH, widths[b], response_size))
        for lane, rows in enumerate(map(groups.responses, block[used[b]])):
            responses[lane, : len(rows)] = rows
        pieces = [piece[block] for piece in by_group]
        pieces[-1] *= used[b]
        pieces += [structure.kernels(groups.length[block]), groups.error[block][:, lower]]
        pieces += [groups.trend[block], responses]
        by_lane = np.hstack([piece.reshape(WIDTH, piece.size // WIDTH) for piece in pieces])
        floats[edges[b] : edges[b + 1]] = by_lane.T.ravel()

    sizes = [
        structure.n_variables, structure.n_basis, structure.axes.n_trend, structure.n_terms,
        *(piece.shape[1] for piece in by_group[:3]), len(structure.coupled[0]), max(widths),
        len(widths), structure.n_parameters, prior.mapping.nnz,
        structure.n_parameters - len(added.of_mean) - len(added.of_noise), len(quadratic),
    ]  # fmt: skip
    mapping = prior.mapping
    header: list[Any] = [sizes, structure.starts, widths, mapping.indptr, mapping.indices]
    n_out = 1 + prior.size + structure.n_parameters
    integers = compiled.with_lengths(prior.size, floats, np.concatenate(header), n_out)
    return Likelihood(floats, integers, groups.constant)
