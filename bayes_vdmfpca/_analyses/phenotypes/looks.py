"""Each subject as a noisy look at a few coordinates of its whole curves.

The coordinates run along the shapes in which the cohort's curves differ most, whatever the length.
A mixture then replaces the fit's distribution of them. All else, from the other shapes to the fine
detail and the noise, keeps the covariance that the fit gave it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._base.labels import evenly_spaced
from ..._components.draws import AtLength, Draws
from ..._model.axes import Axes
from ..._model.splines import spline_basis
from ..._subjects.cohort import Cohort
from ..._subjects.finished_stays import by_length
from ..._subjects.moments import projection

ALONG_LENGTH = spline_basis(5)
_SHARE, _MOST_SHAPES = 0.99, 14
_N_LENGTHS = 200  # subjects whose lengths stand for the cohort's
_MOST_VARIANCE = 4.0  # of one length, over the median: a rare one's may be ill known


@dataclass(frozen=True)
class Shapes:
    """Coordinates have a mean of 0 and an SD of 1 over the cohort."""

    vectors: np.ndarray  # (coefficient, shape), orthonormal
    centre: np.ndarray
    sd: np.ndarray

    @classmethod
    def of(cls, draws: Draws, cohort: Cohort) -> "Shapes":
        """The leading ones of all variation but that of the covariates, in `one_draw`."""
        structure, means, covariance = draws.structure, [], []
        order = np.lexsort((cohort.keys, cohort.length))
        for i in evenly_spaced(order, min(len(order), _N_LENGTHS)):
            at = AtLength(structure, draws.parameters, cohort.length[i])
            ending = structure.axes.ending_weights(cohort.covariates[i])
            row = structure.axes.with_ending(structure.average_covariates, ending)
            means.append((at.mean(row) @ projection(at)).ravel())
            covariance.append(at.factors.covariance()[0])
        sizes = np.einsum("nbb->n", covariance)
        weights = np.minimum(_MOST_VARIANCE * np.median(sizes) / sizes, 1.0) / len(sizes)
        total = np.tensordot(weights, covariance, 1) + np.cov(means, rowvar=False)
        values, vectors = np.linalg.eigh(total)
        values, vectors = values[::-1], vectors[:, ::-1]
        count = min(np.searchsorted(np.cumsum(values), _SHARE * values.sum()) + 1, _MOST_SHAPES)
        vectors = vectors[:, :count]
        return cls(vectors, np.mean(means, 0) @ vectors, np.sqrt(values[:count]))

    def of_mean(self, at: AtLength) -> np.ndarray:
        """The coordinates of the fit's mean, shaped (draw, shape)."""
        coefficients = (at.mean() @ projection(at)).reshape(-1, len(self.vectors))
        return (coefficients @ self.vectors - self.centre) / self.sd


class Looks(NamedTuple):
    """The readings' log likelihood of coordinates z is ``slope @ z - z @ precision @ z / 2``."""

    slope: np.ndarray  # (subject, shape)
    precision: np.ndarray  # (subject, shape, shape)
    splines: np.ndarray  # (subject, spline along the length)

    def take(self, subjects: np.ndarray) -> "Looks":
        return Looks(*(part[subjects] for part in self))


def length_splines(axes: Axes, length: np.ndarray) -> np.ndarray:
    return ALONG_LENGTH(axes.scaled_length(length))


def one_draw(draws: Draws) -> Draws:
    """The posterior mean."""
    means, scales = (x.mean((0, 1), keepdims=True) for x in (draws.coefficients, draws.log_scale))
    return Draws(draws.structure, draws.prior, means, scales, draws.seed)


def blinded(axes: Axes, cohort: Cohort, length: np.ndarray) -> Cohort:
    """As finished stays of these lengths, with no word of how they ended."""
    covariates = axes.with_ending(cohort.covariates, np.array(axes.ending_shares))
    return Cohort(replace(cohort.series, length=length, covariates=covariates), cohort.keys, length)


def look(draws: Draws, cohort: Cohort, shapes: Shapes) -> np.ndarray:
    """A job for `one_draw`: each shape's slope, and then its row of the precision."""
    size, count = shapes.vectors.shape
    out, loadings = np.empty((1, len(cohort), count, 1 + count)), shapes.vectors * shapes.sd
    others = np.eye(size) - shapes.vectors @ shapes.vectors.T
    for at, _, subjects in by_length(draws, cohort):
        usual, mean = at.factors.covariance()[0], shapes.of_mean(at)[0]
        for i, subject in subjects:
            own = subject.evidence.covariance()[0]
            # An unstable record keeps what it has beyond the usual variance, so it makes no class.
            excess, axes = np.linalg.eigh(shapes.vectors.T @ (own - usual) @ shapes.vectors)
            kept = shapes.vectors @ axes * np.sqrt(excess.clip(0))
            change = others @ own @ others + kept @ kept.T - own
            slope, precision = (x[0] for x in subject.evidence.shift(subject.mean[:, None]))
            # Woodbury's identity takes the shapes' own variation out of the readings' covariance.
            both = np.column_stack([slope[0], precision @ loadings])
            out[0, i] = loadings.T @ np.linalg.solve(np.eye(size) + precision @ change, both)
            out[0, i, :, 0] += out[0, i, :, 1:] @ mean
    return out
