"""The variable-domain regression on uncertain curves: its likelihood and its prior.

A subject's linear predictor is f(T) + γᵀz + Σ_j ∫ β_j(u, T) x_j(u) du over the position u = t/T.
The position splines are orthonormal, so the integral is b(T)ᵀc for the curve's coefficients c.
Given the readings, c is Gaussian with mean m and covariance S. So the predictor is Gaussian with
the variance b(T)ᵀ S b(T), and is integrated out of the outcome's likelihood in closed form.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy import special

from ..._model.splines import SplineBasis

# The logistic function as a mixture of normal ones, to 5e-5 (Monahan and Stefanski, 1992).
_PROBIT_WEIGHTS = np.array([0.252201578098282, 0.585225059235736, 0.162573362665982])
_PROBIT_SLOPES = np.array([0.907930837449693, 0.577787276140136, 0.36403772947977])
_LOGISTIC_SD = np.pi / np.sqrt(3)

# Priors are in SDs of the outcome, or of the logistic distribution, per SD of the predictor.
INTERCEPT_SD, EFFECT_SD = 2.5, 1.5
WALK_MEDIANS = {"slopes": 0.2, "bends in time": 0.15, "bends in T": 0.1, "bends in both": 0.05}
BASELINE_MEDIAN, RESIDUAL_MEDIAN, LOG_SCALE_SD = 0.3, 0.5, 1.0
# Between variables, of a log scale. With independent scales, either of two collinear variables
# could take all of a sharp effect, and the chains would seldom cross from one to the other.
SCALE_CORRELATION = 0.9


@dataclass(frozen=True)
class Subjects:
    """What the regression knows about each subject, apart from its outcome."""

    mean: np.ndarray  # (subject, variable and spline), of the curves' coefficients
    covariance: np.ndarray  # (subject, the same, the same)
    length: np.ndarray  # (subject, spline along T), for the surface
    fixed: np.ndarray  # (subject, column): splines along T, then the columns adjusted for

    def __getitem__(self, rows: np.ndarray) -> "Subjects":
        return Subjects(*(getattr(self, field.name)[rows] for field in fields(self)))

    def predictor(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By subject, the linear predictor's mean and variance, and S b."""
        count = self.fixed.shape[1]
        weights = self.length @ coefficients[:-count].reshape(self.mean.shape[1], -1).T
        spread = (self.covariance @ weights.astype(self.covariance.dtype)[..., None])[..., 0]
        mean = np.einsum("ip,ip->i", weights, self.mean) + self.fixed @ coefficients[-count:]
        return mean, np.maximum(np.einsum("ip,ip->i", weights, spread), 0.0), spread


def event_probability(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The expectation of the logistic function of a normal variable."""
    return _PROBIT_WEIGHTS @ special.ndtr(mean * _probit_slopes(variance))


def _probit_slopes(variance: np.ndarray) -> np.ndarray:
    return 1 / np.sqrt(_PROBIT_SLOPES[:, None] ** -2 + variance)


def binary_likelihood(
    events: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By subject, the log-likelihood and its slopes in the mean and in the variance."""
    sign, slopes = 2 * events - 1, _probit_slopes(variance)
    x = sign * mean * slopes
    chance = _PROBIT_WEIGHTS @ special.ndtr(x) + 1e-300
    density = np.exp(-x * x / 2) * slopes / (np.sqrt(2 * np.pi) * chance)
    by_variance = -0.5 * _PROBIT_WEIGHTS @ (density * x * slopes)
    return np.log(chance), sign * (_PROBIT_WEIGHTS @ density), by_variance


def normal_likelihood(
    values: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `binary_likelihood`. The `variance` includes the residual's."""
    by_mean = (values - mean) / variance
    density = -0.5 * (by_mean * (values - mean) + np.log(2 * np.pi * variance))
    return density, by_mean, 0.5 * (by_mean**2 - 1 / variance)


@dataclass(frozen=True)
class Walks:
    """The prior: a coefficient is normal with its `base_sd` times its group's scale."""

    base_sd: np.ndarray
    group: np.ndarray  # 0 for a fixed SD, otherwise the scale's position plus 1
    medians: dict[str, float]  # of the scales, which are log-normal

    @classmethod
    def of(
        cls,
        variables: tuple[str, ...],
        position_sd: np.ndarray,
        length: SplineBasis,
        baseline: SplineBasis,
        n_adjusted: int,
        binary: bool,
    ) -> "Walks":
        """Second-order random walks along the position and along T, and their product.

        The slopes have a scale of their own. Curves often have no variation that could reveal a
        bend, and a steep surface is no reason to expect one.
        """
        sd = np.outer(np.append(1.0, position_sd[1:]), np.append(1.0, length.walk_sd[1:]))
        sd[0, 0] = EFFECT_SD
        # 0 for the level, and then the place in WALK_MEDIANS plus 1.
        kind = 1 + np.add.outer(np.arange(len(sd)) > 1, 2 * (np.arange(length.size) > 1)).ravel()
        kind[0] = 0
        medians: dict[str, float] = {}
        groups = []
        for name in variables:
            groups.append(np.where(kind, kind + len(medians), 0))
            for way in list(WALK_MEDIANS)[: kind.max()]:
                medians[f"{name}: {way}"] = WALK_MEDIANS[way]
        if baseline.size > 2:
            medians["baseline"] = BASELINE_MEDIAN
        groups += [len(medians) * (np.arange(baseline.size) > 1), np.zeros(n_adjusted, dtype=int)]
        if not binary:
            medians["residual"] = RESIDUAL_MEDIAN
        trend = np.append([INTERCEPT_SD, EFFECT_SD], baseline.walk_sd[2:])[: baseline.size]
        base_sd = np.concatenate([*[sd.ravel()] * len(variables), trend, [EFFECT_SD] * n_adjusted])
        return cls(base_sd * (_LOGISTIC_SD if binary else 1.0), np.concatenate(groups), medians)

    @cached_property
    def scale_precision(self) -> np.ndarray:
        """Of the logs of the scales."""
        kinds = np.array([name.rpartition(": ")[2] for name in self.medians])
        correlation = SCALE_CORRELATION * np.equal.outer(kinds, kinds)
        np.fill_diagonal(correlation, 1.0)
        return np.linalg.inv(correlation) / LOG_SCALE_SD**2

    def precision(self, log_scale: np.ndarray) -> np.ndarray:
        """Of each coefficient."""
        return np.exp(-2 * np.append(0.0, log_scale))[self.group] / self.base_sd**2

    def by_scale(self, values: np.ndarray) -> np.ndarray:
        """Sums over each scale's coefficients."""
        return np.bincount(self.group, values, len(self.medians) + 1)[1:]
