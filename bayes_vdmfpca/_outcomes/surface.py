"""The variable-domain regression on uncertain curves: its prior, and its log posterior.

A subject's linear predictor is f(T) + γᵀz + Σ_j ∫ β_j(u, T) x_j(u) du over the position u = t/T.
The position splines are orthonormal, so the integral is b(T)ᵀc for the curve's coefficients c.
Given the readings, c is Gaussian with mean m and covariance S. So the predictor is Gaussian with
the variance b(T)ᵀ S b(T), and is integrated out of the outcome's likelihood in closed form.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy import special

from .._model.splines import SplineBasis

# The logistic function as a mixture of normal ones, to 5e-5 (Monahan and Stefanski, 1992).
_PROBIT_WEIGHTS = np.array([0.252201578098282, 0.585225059235736, 0.162573362665982])
_PROBIT_SLOPES = np.array([0.907930837449693, 0.577787276140136, 0.36403772947977])
_LOGISTIC_SD = np.pi / np.sqrt(3)

# Priors are in SDs of the outcome, or of the logistic distribution, per SD of the predictor.
INTERCEPT_SD, EFFECT_SD = 2.5, 1.5
WALK_MEDIANS = {"slopes": 0.2, "bends in time": 0.15, "bends in T": 0.1, "bends in both": 0.05}
BASELINE_MEDIAN, RESIDUAL_MEDIAN, LOG_SCALE_SD = 0.3, 0.5, 1.0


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
            medians["baseline: bends in T"] = BASELINE_MEDIAN
        groups += [len(medians) * (np.arange(baseline.size) > 1), np.zeros(n_adjusted, dtype=int)]
        if not binary:
            medians["residual"] = RESIDUAL_MEDIAN
        trend = np.append([INTERCEPT_SD, EFFECT_SD], baseline.walk_sd[2:])[: baseline.size]
        base_sd = np.concatenate([*[sd.ravel()] * len(variables), trend, [EFFECT_SD] * n_adjusted])
        return cls(base_sd * (_LOGISTIC_SD if binary else 1.0), np.concatenate(groups), medians)


@dataclass(frozen=True)
class Posterior:
    """A point holds the logs of the scales, and then the coefficients in sampling coordinates.

    Each group's coefficients are turned to the axes of the data's information, and divided by
    what their SD would be given the scales. That is the centred form where the data are strong, and
    the non-centred one where they are weak.
    """

    subjects: Subjects
    values: np.ndarray  # 0 or 1, or standardised
    binary: bool
    walks: Walks

    @property
    def n_scales(self) -> int:
        return len(self.walks.medians)

    @cached_property
    def log_medians(self) -> np.ndarray:
        return np.log(list(self.walks.medians.values()))

    @cached_property
    def _axes(self) -> tuple[np.ndarray, np.ndarray]:
        """The matrix from turned coefficients to the real ones, and the information on each."""
        subjects, walks = self.subjects, self.walks
        products = subjects.mean[:, :, None] * subjects.length[:, None, :]
        design = np.hstack([products.reshape(len(products), -1), subjects.fixed]) * walks.base_sd
        gram, variance = design.T @ design, self.values.var()
        if not self.binary:  # a ridge regression says roughly how large the residuals are
            ridge = np.linalg.solve(gram + 25 * np.eye(len(gram)), design.T @ self.values)
            variance = np.mean((self.values - design @ ridge) ** 2)
        gram *= 0.5 * variance if self.binary else 1 / variance
        rotation, information = np.zeros(gram.shape), np.empty(len(gram))
        for group in np.unique(walks.group):
            own, others = walks.group == group, walks.group != group
            # What the other groups could explain as well is no information on this one.
            rest = gram[np.ix_(others, others)] + np.diag(
                self._scales(self.log_medians)[others] ** -2
            )
            cross = gram[np.ix_(others, own)]
            marginal = gram[np.ix_(own, own)] - 0.9 * cross.T @ np.linalg.solve(rest, cross)
            information[own], rotation[np.ix_(own, own)] = np.linalg.eigh(marginal)
        return walks.base_sd[:, None] * rotation, np.maximum(information, 0.0)

    def _scales(self, log_scale: np.ndarray) -> np.ndarray:
        padded = np.concatenate([np.zeros((*log_scale.shape[:-1], 1)), log_scale], axis=-1)
        return np.exp(padded)[..., self.walks.group]

    def coefficients(self, points: np.ndarray) -> np.ndarray:
        (mapping, information), scale = self._axes, self._scales(points[..., : self.n_scales])
        return points[..., self.n_scales :] / np.sqrt(scale**-2 + information) @ mapping.T

    def likelihood(
        self, mean: np.ndarray, variance: np.ndarray, log_scale: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if self.binary:
            return binary_likelihood(self.values, mean, variance)
        return normal_likelihood(self.values, mean, variance + np.exp(2 * log_scale[-1]))

    @np.errstate(all="ignore")  # the sampler takes an overflow for a divergence
    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log posterior density, and its gradient."""
        subjects, (mapping, information) = self.subjects, self._axes
        log_scale, normals = point[: self.n_scales], point[self.n_scales :]
        scale = self._scales(log_scale)
        from_prior = 1 / (1 + information * scale**2)  # the prior's share of the precision
        sd = scale * np.sqrt(from_prior)
        mean, variance, spread = subjects.predictor(mapping @ (sd * normals))
        density, by_mean, by_variance = self.likelihood(mean, variance, log_scale)
        by_weight = by_mean[:, None] * subjects.mean + 2 * by_variance[:, None] * spread
        slope = np.append(by_weight.T @ subjects.length, by_mean @ subjects.fixed) @ mapping * sd

        excess = (log_scale - self.log_medians) / LOG_SCALE_SD
        prior = 0.5 * (np.sum(np.log(from_prior) - from_prior * normals**2) - excess @ excess)
        each = from_prior * slope * normals + (1 - from_prior) * (from_prior * normals**2 - 1)
        by_scale = np.bincount(self.walks.group, each, self.n_scales + 1)[1:]
        by_scale -= excess / LOG_SCALE_SD
        if not self.binary:
            by_scale[-1] += 2 * np.exp(2 * log_scale[-1]) * by_variance.sum()
        return float(density.sum() + prior), np.append(by_scale, slope - from_prior * normals)
