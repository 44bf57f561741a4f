"""The pilot's estimate. It whitens the records, and judges their noise levels and wild readings."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .axes import Axes
from .stationary import Stationary

_LEVEL_SHARE = 0.8  # a record that is restless from hour to hour also drifts more, but less so


@dataclass(frozen=True)
class Screening:
    """How records differ from the common noise. Each array has an entry for each variable."""

    level_dof: np.ndarray  # of the records' noise levels; infinite if they are all alike
    level_share: float  # of the sampled terms' variance, that follows a record's level
    wild_threshold: float  # a studentised residual; infinite if no reading is set aside
    wild_rate: np.ndarray
    wild_size: np.ndarray  # the root mean square of their studentised residuals
    wild_unit: np.ndarray  # what one such unit is, as a multiple of the record's noise level

    @classmethod
    def none(cls, n_variables: int) -> "Screening":
        ones = np.ones(n_variables)
        return cls(np.inf * ones, _LEVEL_SHARE, np.inf, 0 * ones, ones, ones)


@dataclass(frozen=True)
class Pilot:
    mean_surface: np.ndarray  # (variable, basis, feature)
    mean_trend: np.ndarray  # (variable, trend spline)
    loadings: np.ndarray  # (column, length spline, basis)
    owner: np.ndarray  # by column, its variable
    growth: np.ndarray  # by column, the slope of its log scale along the scaled length
    score_root: np.ndarray  # (column, column): the Cholesky factor of the scores' covariance
    noise_sd: np.ndarray  # by variable: the SD of `process` in a typical record
    process: Stationary
    level_variance: np.ndarray  # by variable: the records' average variance over the typical one
    screening: Screening
    # By variable: the SD of rounding, and the standard error of the noise's variance, which comes
    # of telling it from fine detail. Neither is known in the pilot of one variable.
    rounding: np.ndarray | float = 0.0
    noise_doubt: np.ndarray | float = 0.0
    # The SD of noise that the fit takes each reading to have besides its own. It is not saved.
    added_noise: np.ndarray | float = 0.0

    def white_sd(self, log_noise: np.ndarray) -> np.ndarray:
        """The noise's own SD in draws (draw, variable) of that of all fine variation."""
        variance = np.exp(2 * log_noise) * self.process.variances[-1]
        doubt, floor = np.maximum(self.noise_doubt, 1e-100), self.rounding**2
        variance = np.maximum(variance, floor)
        # A draw's last digits serve as its uniform variate, so thinning does not change it.
        above = special.ndtr((variance - floor) / doubt) * (1 - log_noise * 1e8 % 1)
        return np.sqrt(
            np.maximum(variance - doubt * special.ndtri(above.clip(1e-9, 1 - 1e-9)), floor)
        )

    def term_scale(self, level: np.ndarray) -> np.ndarray:
        """What multiplies the sampled terms' sources, given records' `level` (..., variable).
        Its square averages 1 over the cohort."""
        share = self.screening.level_share
        return np.sqrt(1 - share + share * level**2 / self.level_variance)

    def replaced_terms(self, precision: np.ndarray) -> np.ndarray:
        """The covariances between variables that the sampled terms stand for, in records with this
        `precision` (..., variable). Variance beyond the average record's stays the record's own."""
        return self.process.covariances(np.minimum(1 / precision, self.level_variance))

    def loadings_at(self, axes: Axes, length: np.ndarray) -> np.ndarray:
        """Shaped (length, basis, column)."""
        scaled = axes.scaled_length(length)
        columns = np.tensordot(axes.length(scaled), self.loadings, (1, 1))
        return (columns * np.exp(np.outer(scaled - 0.5, self.growth))[..., None]).mT
