"""The cohort's sufficient statistics, laid out for the compiled likelihood."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._model.priors import Prior
from ..._model.structure import Structure
from ..groups import Groups
from . import compiled
from .lanes import WIDTH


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


def pack(structure: Structure, prior: Prior, groups: Groups) -> Likelihood:
    """Each block of `WIDTH` groups holds the arrays of `kernel.Block`, with the lanes last."""
    n_groups, size = groups.error.shape[:2]
    by_group = [
        *structure.length_splines(groups.length),
        structure.axes.features(groups.length, groups.covariates),
        groups.count,
    ]
    lower = np.tri(size, dtype=bool)
    parts = [structure.stationary_roots.ravel(), structure.remainders.ravel()]
    parts += [groups.beyond.ravel(), groups.n_readings]
    widths = []
    for start in range(0, n_groups, WIDTH):
        # Spare lanes repeat the last group's matrices, and hold no subject.
        lanes = np.arange(start, start + WIDTH)
        used, block = lanes < n_groups, np.minimum(lanes, n_groups - 1)
        own = [groups.responses(group) for group in block[used]]
        widths.append(max(map(len, own)))
        responses = np.zeros((WIDTH, widths[-1], own[0].shape[1]))
        for lane, rows in enumerate(own):
            responses[lane, : len(rows)] = rows
        pieces = [piece[block] for piece in by_group]
        pieces[-1] *= used
        pieces += [structure.kernels(groups.length[block]), groups.error[block][:, lower]]
        pieces += [groups.trend[block], responses]
        parts.append(np.hstack([x.reshape(WIDTH, x.size // WIDTH) for x in pieces]).T.ravel())
    floats = np.concatenate([*parts, prior.offset, prior.mapping.data])

    sizes = [
        structure.n_variables, structure.n_basis, structure.axes.n_trend, structure.n_terms,
        *(piece.shape[1] for piece in by_group[:3]), len(structure.coupled[0]), max(widths),
        len(widths), structure.n_parameters, prior.mapping.nnz,
    ]  # fmt: skip
    mapping = prior.mapping
    header: list[Any] = [sizes, structure.starts, widths, mapping.indptr, mapping.indices]
    n_out = 1 + prior.size + structure.n_parameters
    integers = compiled.with_lengths(prior.size, floats, np.concatenate(header), n_out)
    return Likelihood(floats, integers, groups.constant)
