"""A likelihood whose cost does not grow with the cohort, and that is close to the exact one near a
reference point.

Given its readings, a subject is a noisy look at its spline coefficients, with the covariance
V_i = Σ(T_i) + its own error. Subjects of like length, and with like amounts of data, share a bin.
The bin has V = (mean of V_i⁻¹)⁻¹ and the residuals V V_i⁻¹ e_i, which give it their gradient in Σ,
and about their information. It runs through the kernel as one group.

The bins hold the mean at the reference. Its own likelihood is a quadratic, which is exact at the
reference's covariances. Last, the exact gradient corrects the slope and the noise's curvature.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.sparse.linalg import lsqr

from .._base.parallel import on_threads
from .._model.priors import Prior
from .._model.structure import Parameters, Structure
from .fast.packing import Likelihood, Quadratic, Slopes, pack
from .groups import Groups
from .information import fisher

_LENGTH_WEIGHT = 30.0  # of the whole span of lengths, against a variable that is read or not
_CHUNK = 500  # groups
_NOISE_STEP = 1e-3
_WALL = 10.0  # a reading


@dataclass(frozen=True)
class Bins(Groups):
    """They have no mean, and `estimates` holds each one's residuals as a few rows."""

    @property
    def n_responses(self) -> np.ndarray:
        return np.minimum(self.count, len(self.ridge)).astype(int)

    def responses(self, group: int) -> np.ndarray:
        p, rows = len(self.n_readings), self.estimates[group, : self.n_responses[group]]
        owned = np.repeat(np.eye(p), len(self.ridge) // p, axis=1)
        return (rows[:, None] * owned).reshape(len(rows), -1)


@dataclass(frozen=True)
class Pool:
    """What the bins and the mean's quadratic are, at one reference."""

    structure: Structure
    bins: Bins
    of_mean: np.ndarray

    @classmethod
    def at(
        cls, structure: Structure, groups: Groups, flat: np.ndarray, labels: np.ndarray
    ) -> "Pool":
        at, places = structure.unflatten(flat), structure.places
        within = replace(groups, beyond=0 * groups.beyond)  # the kernel has the rest, exactly
        (of_mean,) = fisher(
            structure, within, at, [np.append(places.mean_surface, places.mean_trend)]
        )
        return cls(structure, _bins(structure, groups, at, labels), of_mean)

    def likelihood(
        self, prior: Prior, exact: Slopes, points: np.ndarray, sampled: bool = False
    ) -> Likelihood:
        """Its gradient, averaged over these coefficients (a row a point), is the exact one."""
        structure, middle = self.structure, points.mean(axis=0)
        centre, noise = prior.parameters(middle), structure.places.log_noise
        units = np.arange(len(centre)) == noise[:, None]
        added = Quadratic(
            centre, 0 * centre, self.of_mean, 0.0 * units, _WALL * self.bins.n_readings
        )
        rough = pack(structure, prior, self.bins, added)
        # In the prior's coefficients, a step in one variable's noise and in nothing else.
        steps = (lsqr(prior.mapping, _NOISE_STEP * x, atol=1e-10, btol=1e-10)[0] for x in units)
        every = np.array([middle, *(middle + step for step in steps), *points])
        errors = exact(every) - rough.slopes(every)
        first, nudged, others = np.split(errors, [1, 1 + len(noise)])
        slope = robust_weights(others - first, sampled) @ np.nan_to_num(others)
        added = added._replace(slope=slope, of_noise=(first - nudged) / _NOISE_STEP)
        return pack(structure, prior, self.bins, added)


def robust_weights(rows: np.ndarray, sampled: bool = False) -> np.ndarray:
    """For an average over a Gaussian's draws. One that falls off a curved ridge pulls very hard,
    and says little of the posterior. Draws that were `sampled` from it all count alike."""
    sizes = np.nan_to_num(np.linalg.norm(rows, axis=1), nan=1e200, posinf=1e200) + 1e-9
    weights = np.minimum(np.median(sizes) / sizes, 1.0) ** (0 if sampled else 2)
    return weights / weights.sum()


def gradient_work(structure: Structure, groups: Groups, n_bins: int) -> float:
    """In proportion to a gradient's time. With no bins it is exact. A bin costs three groups."""
    n_means = structure.places.mean_surface.size + structure.places.mean_trend.size
    cube = len(groups.ridge) ** 3
    return 3 * n_bins * cube + n_means**2 if n_bins else len(groups.length) * cube


def bin_labels(structure: Structure, groups: Groups, n_bins: int) -> np.ndarray:
    """By group, its bin."""
    first = [members[0] for members in groups.members]
    amount = (groups.series.by_record() * groups.precision)[first]
    seen = amount / (amount + amount.mean(axis=0) / 4)
    traits = np.column_stack([_LENGTH_WEIGHT * structure.axes.scaled_length(groups.length), seen])
    distinct = min(n_bins, len(np.unique(traits.round(9), axis=0)))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        return kmeans2(traits, distinct, minit="++", seed=0)[1]


def _covariance(structure: Structure, at: Parameters, length: Any) -> np.ndarray:
    """In units of the noise."""
    by_row = np.exp(-at.log_noise).repeat(structure.n_basis)
    return structure.factors(at, length).covariance() * np.outer(by_row, by_row)


def _bin_sums(
    groups: Groups, structure: Structure, at: Parameters, labels: np.ndarray
) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """By bin, the sum of V_i⁻¹, and a root of the sum of squares of V_i⁻¹ e_i."""
    labels, residuals = (
        labels[groups.start :][: len(groups.length)],
        groups.residuals(structure, at),
    )

    def sums(label: int) -> tuple[np.ndarray, np.ndarray]:
        own, totals, pulls = np.flatnonzero(labels == label), [], []
        for part in np.array_split(own, -(-len(own) // _CHUNK)):
            whole = _covariance(structure, at, groups.length[part]) + groups.error[part]
            precisions = np.linalg.inv(whole)
            totals.append(np.tensordot(groups.count[part], precisions, 1))
            by_group = zip(part, precisions, strict=True)
            pulls += [residuals[groups.members[g]] @ precision for g, precision in by_group]
        return np.sum(totals, axis=0), np.linalg.qr(np.concatenate(pulls), mode="r")

    present = np.unique(labels).tolist()
    return dict(zip(present, on_threads(sums, present), strict=True))


def _bins(structure: Structure, groups: Groups, at: Parameters, labels: np.ndarray) -> Bins:
    count, size, noise = groups.count, len(groups.ridge), np.exp(at.log_noise)
    sums = list(groups.by_part(_bin_sums, structure, at, labels))

    def pooled(label: int) -> tuple[list[int], float, np.ndarray, np.ndarray]:
        totals, roots = zip(*(part[label] for part in sums if label in part), strict=True)
        own, total = np.flatnonzero(labels == label), np.sum(totals, axis=0)
        length = np.exp(np.average(np.log(groups.length[own]), weights=count[own]))
        whole = np.linalg.inv((total + total.T) / 2) * count[own].sum()
        values, vectors = np.linalg.eigh(whole - (sampled := _covariance(structure, at, length)))
        error = vectors * np.maximum(values, 0.0) @ vectors.T  # that of a wide bin can be less
        rows = np.linalg.qr(np.concatenate(roots), mode="r") @ (sampled + error)
        rows = np.pad(rows * noise.repeat(structure.n_basis), ((0, size - len(rows)), (0, 0)))
        return [subject for g in own for subject in groups.members[g]], length, error, rows

    found = sorted(on_threads(pooled, np.unique(labels).tolist()), key=lambda one: len(one[0]))
    members, length, error, rows = zip(*found, strict=True)
    covariates = np.zeros((len(found), groups.covariates.shape[1]))
    trend = np.zeros((len(found), size, structure.places.mean_trend.size))
    return Bins(
        groups.series, groups.precision, list(members), np.array(length), covariates,
        np.array(error), trend, np.array(rows), groups.beyond, groups.ridge, groups.n_readings,
        groups.constant,
    )  # fmt: skip
