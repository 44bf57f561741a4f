"""The cohort's sufficient statistics, packed for the compiled likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from . import compiled
from .lanes import WIDTH
from .priors import Prior
from .records import Series, gram_matrices, reduce_records
from .structure import Structure


@dataclass(frozen=True)
class Groups:
    """Subjects who share a length, covariates, schedule and noise levels, reduced together."""

    length: np.ndarray
    covariates: np.ndarray
    count: np.ndarray
    design: np.ndarray  # (group, variable, row, spline)
    gain: np.ndarray  # (group, variable, row)
    responses: list[np.ndarray]  # (row, column): the scaled average, then contrasts
    beyond: np.ndarray  # (variable, trend then value, the same)
    n_readings: np.ndarray  # by variable
    constant: float  # the part of the log-likelihood that no parameter moves


def group_subjects(
    structure: Structure, series: Sequence[Series], precision: Sequence[np.ndarray]
) -> Groups:
    members = _members(series, precision)
    first = np.array([subjects[0] for subjects in members])
    leader = np.empty(len(series[0].length), dtype=int)
    for subjects in members:
        leader[subjects] = subjects[0]

    n_basis, n_trend, n_variables = structure.n_basis, structure.axes.n_trend, len(series)
    design = np.empty((len(members), n_variables, n_basis, n_basis + n_trend))
    gain = np.empty(design.shape[:-1])
    response = np.empty((len(leader), n_variables, n_basis))
    beyond, constant = np.zeros((n_variables, n_trend + 1, n_trend + 1)), 0.0
    for j, variable in enumerate(structure.variables):
        grams, log_determinants = gram_matrices(
            series[j], structure.axes, variable.pilot.short_range
        )
        grams *= precision[j][:, None, None]
        constant += 0.5 * (series[j].counts @ np.log(precision[j]) - log_determinants.sum())
        # Rounding must not give the members of a group different rotations.
        grams[:, :n_basis, :n_basis] = grams[leader, :n_basis, :n_basis]
        for start in range(0, len(grams), 4096):
            reduced = reduce_records(grams[start : start + 4096], variable.remainder)
            here = np.flatnonzero((first >= start) & (first < start + 4096))
            design[here, j] = reduced.design[first[here] - start]
            gain[here, j] = reduced.gain[first[here] - start]
            response[start : start + 4096, j] = reduced.response
            beyond[j] += reduced.beyond.sum(axis=0)
    return Groups(
        series[0].length[first],
        series[0].covariates[first],
        np.array([len(subjects) for subjects in members], dtype=float),
        design,
        gain,
        [_contrasts(response[subjects].reshape(len(subjects), -1)) for subjects in members],
        beyond,
        np.array([len(one.time) for one in series], dtype=float),
        float(constant),
    )


def _members(series: Sequence[Series], precision: Sequence[np.ndarray]) -> list[list[int]]:
    """The subjects of each group. Groups of like size come together, to share a block."""
    traits = np.column_stack([series[0].length, series[0].covariates, *precision])
    groups: dict[tuple[bytes, ...], list[int]] = {}
    for subject, row in enumerate(traits):
        schedule = (one.time[one.record(subject)].tobytes() for one in series)
        groups.setdefault((row.tobytes(), *schedule), []).append(subject)
    return sorted(groups.values(), key=len)


def _contrasts(responses: np.ndarray) -> np.ndarray:
    count, n_rows = responses.shape
    if count == 1:
        return responses.T
    if count <= n_rows:
        return (linalg.helmert(count, full=True) @ responses).T
    average = responses.mean(axis=0)
    return np.vstack([np.sqrt(count) * average, np.linalg.qr(responses - average, mode="r")]).T


@dataclass(frozen=True)
class Likelihood:
    """The arguments of the compiled likelihood of the prior's coefficients."""

    floats: np.ndarray
    integers: np.ndarray
    constant: float

    def __call__(self, coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        """The log-likelihood and its gradient."""
        result = compiled.call("likelihood", coefficients, self.floats, self.integers)
        return float(result[0]) + self.constant, result[1:]


def pack(structure: Structure, prior: Prior, groups: Groups) -> Likelihood:
    at_length = structure.at_length(groups.length)
    features = structure.axes.features(groups.length, groups.covariates)
    parts, widths = [], []
    for start in range(0, len(groups.count), WIDTH):
        block = slice(start, start + WIDTH)
        columns = groups.responses[block]
        widths.append(max(one.shape[1] for one in columns))
        responses = np.zeros((len(columns), len(columns[0]), widths[-1]))
        for lane, one in enumerate(columns):
            responses[lane, :, : one.shape[1]] = one
        pieces = [at_length, features, groups.count, groups.design, groups.gain]
        rows = [piece[block].reshape(len(columns), -1) for piece in pieces]
        lanes = np.hstack([*rows, responses.reshape(len(columns), -1)])
        # Spare lanes hold no subject, but need a length at which the factors exist.
        spare = np.zeros((WIDTH - len(columns), lanes.shape[1]))
        spare[:, : at_length.shape[1]] = at_length[start]
        parts.append(np.vstack([lanes, spare]).T.ravel())
    for beyond, n_readings in zip(groups.beyond, groups.n_readings, strict=True):
        parts.append(np.append(beyond, n_readings))
    floats = np.concatenate([*parts, prior.offset, prior.mapping.data])

    shapes = structure.shapes
    n_fields = (
        structure.n_basis * structure.rank + shapes["log_amplitude"][0] + shapes["coupling"][0]
    )
    sizes = [
        structure.n_variables, structure.n_basis, structure.axes.n_trend, at_length.shape[1],
        features.shape[1], n_fields, max(widths), len(widths), structure.n_parameters,
        prior.mapping.nnz,
    ]  # fmt: skip
    header: list[Any] = [
        sizes,
        structure.starts,
        widths,
        prior.mapping.indptr,
        prior.mapping.indices,
    ]
    integers = compiled.with_lengths(prior.size, floats, np.concatenate(header), prior.size + 1)
    return Likelihood(floats, integers, groups.constant)
