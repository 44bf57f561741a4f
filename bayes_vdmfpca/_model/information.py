"""The Fisher information within each block of parameters."""

from collections.abc import Iterator

import numpy as np

from .likelihood import Groups
from .priors import block_rows
from .structure import Parameters, Structure
from .tensor import LengthSums, apply

_CHUNK = 1024
_Key = tuple[str, int, int]


def fisher_blocks(structure: Structure, groups: Groups, at: Parameters) -> list[np.ndarray]:
    """One matrix for each entry of `block_rows`."""
    totals = {key: np.zeros((len(rows),) * 2) for key, rows in block_rows(structure).items()}
    for start in range(0, len(groups.count), _CHUNK):
        for key, block in _Chunk(structure, groups, slice(start, start + _CHUNK), at).blocks():
            totals[key] += block
    for j in range(structure.n_variables):
        n_trend = structure.axes.n_trend
        trend = groups.beyond[j, :-1, :-1] * np.exp(-2 * at.log_noise[j])
        totals["mean", j, 0][-n_trend:, -n_trend:] += trend
        n_beyond = groups.n_readings[j] - structure.n_basis * groups.count.sum()
        totals["amplitude", j, 0][-1, -1] += 2 * n_beyond
    return list(totals.values())


def _outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left[:, :, None] * right[:, None, :]


class _Chunk:
    """A change δcᵀ + cδᵀ of the covariance has the information δᵀQδ · cᵀQc + (δᵀQc)², where Q
    is the marginal precision. Each block below is that formula for its own δ and c."""

    def __init__(self, structure: Structure, groups: Groups, part: slice, at: Parameters) -> None:
        self.structure, self.count = structure, groups.count[part]
        self.covariates, length = groups.covariates[part], groups.length[part]
        self.sums = LengthSums(structure.at_length(length))
        self.mean_sums = LengthSums(structure.axes.length(structure.axes.scaled_length(length)))
        self.factors = structure.factors(at, length)
        added = groups.gain[part] * self.factors.remainder_sd[..., None] ** 2
        variance = added + np.exp(2 * at.log_noise)[:, None]
        self.remainder_share = added / variance
        self.design = groups.design[part] / np.sqrt(variance)[..., None]

        precision = self.factors.unit.mT @ self.factors.unit
        self.rows = []
        for j in range(structure.n_variables):
            own = structure.columns(j)
            rows = self.design[:, j, :, : structure.n_basis] @ self.factors.loadings[..., own]
            precision[:, own, own] += rows.mT @ rows
            self.rows.append(rows)
        self.posterior = np.linalg.inv(precision)
        self.explained = self.factors.mixing @ self.factors.mixing.mT - self.posterior
        self.explained_variates = self.factors.unit @ self.explained @ self.factors.unit.mT

    def blocks(self) -> Iterator[tuple[_Key, np.ndarray]]:
        n_basis = self.structure.n_basis
        for j, rows in enumerate(self.rows):
            own, design = self.structure.columns(j), self.design[:, j]
            smoothed = rows @ self.posterior[:, own, own]
            unexplained = np.eye(n_basis) - smoothed @ rows.mT
            marginal = design.mT @ unexplained @ design
            counted = marginal * self.count[:, None, None]
            for c, covariate in enumerate(self.covariates.T):
                matrices = counted[:, :n_basis, :n_basis] if c else counted
                yield ("mean", j, c), self.mean_sums.mean_information(covariate, matrices, n_basis)
            yield ("amplitude", j, 0), self._amplitudes(j, smoothed, unexplained)
            pulls = design[..., :n_basis].mT @ smoothed
            for k, column in enumerate(range(own.start, own.stop)):
                matrices = marginal[:, :n_basis, :n_basis]
                yield ("direction", j, k), self._direction(column, matrices, pulls[..., k])
                if j > 0:
                    yield ("coupling", j, k), self._coupling(column, own.start)

    def _amplitudes(self, j: int, smoothed: np.ndarray, unexplained: np.ndarray) -> np.ndarray:
        own, rows = self.structure.columns(j), self.rows[j]
        left, resolved = unexplained @ rows, rows.mT @ smoothed
        columns = (rows.mT @ left) * self.explained[:, own, own] + resolved * resolved.mT
        shares = np.stack([self.remainder_share[:, j], 1 - self.remainder_share[:, j]], axis=1)
        cross = 2 * shares @ (left * smoothed)
        matrices = np.block([[columns, cross.mT], [cross, 2 * shares @ unexplained**2 @ shares.mT]])
        matrices *= self.count[:, None, None]
        return self.sums.mean_information(np.ones(len(rows)), matrices, rows.shape[2] + 1)

    def _direction(self, column: int, marginal: np.ndarray, pull: np.ndarray) -> np.ndarray:
        matrices = self.explained[:, column, column, None, None] * marginal + _outer(pull, pull)
        # A move along the column itself is undone when it is scaled to its amplitude.
        along = self.factors.loadings[..., column]
        along = along / np.linalg.norm(along, axis=1, keepdims=True)
        image = apply(matrices, along)
        image -= 0.5 * along * np.sum(image * along, axis=1, keepdims=True)
        matrices -= np.stack([along, image], axis=2) @ np.stack([image, along], axis=1)
        return self.sums.total(self.count * self.factors.stretch[:, column] ** 2, matrices)

    def _coupling(self, row: int, n_earlier: int) -> np.ndarray:
        """An entry mixes an independent variate into the row's column, and shrinks the others."""
        mixing, unit = self.factors.mixing[:, row], self.factors.unit[..., row]
        rate = mixing[:, :n_earlier] / np.sum(mixing**2, axis=1, keepdims=True)
        moves = np.eye(self.structure.rank)[:n_earlier] - _outer(rate, mixing)
        image = apply(self.explained_variates, unit)
        seen, pull = np.sum(image * unit, axis=1)[:, None, None], apply(moves, image)
        matrices = seen * (moves @ self.explained_variates @ moves.mT) + _outer(pull, pull)
        return self.sums.total(self.count, matrices)
