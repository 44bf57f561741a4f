"""A Gaussian mixture of coordinates that are seen through noise, at its posterior mode.

A class's mean is a random-walk spline in log T, whose scale is learned. Its share is a multinomial
logit in log T, so classes may differ in length, but lengths alone never make a class. All classes
share one covariance. The coordinates themselves are integrated out, as in extreme deconvolution.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from .looks import ALONG_LENGTH, Looks

GATE_SD = np.array([3.0, 2.0, 1.0])  # of a log share's level, slope and bend along the length
PRIOR_SUBJECTS, _PRIOR_VARIANCE = 2.0, 0.5  # of the covariance's inverse Wishart prior
_FIRST_SCALE, _LEAST_SCALE = 0.05, 0.01  # of a mean's walk, in SDs of the coordinates
_TOLERANCE = 2e-4  # a step's gain in log density, for each subject


@dataclass(frozen=True)
class Mixture:
    means: np.ndarray  # (class, spline along the length, shape)
    gates: np.ndarray  # (class, spline along the length): log shares, up to a constant
    scales: np.ndarray  # (class,): of the means' walks
    within: np.ndarray  # (shape, shape)

    def __len__(self) -> int:
        return len(self.scales)

    def reordered(self, order: np.ndarray) -> "Mixture":
        return Mixture(self.means[order], self.gates[order], self.scales[order], self.within)

    def log_shares(self, splines: np.ndarray) -> np.ndarray:
        """Shaped (..., class, subject)."""
        logits = self.gates @ splines[:, : len(GATE_SD)].T
        return logits - np.logaddexp.reduce(logits, axis=-2, keepdims=True)

    @property
    def prior_precision(self) -> np.ndarray:
        """Of the means, shaped (class, spline and shape). A level has the cohort's variance."""
        sd = self.scales[:, None] * ALONG_LENGTH.walk_sd
        sd[:, 0] = 1.0
        return (sd**-2).repeat(len(self.within), axis=1)


class Seen:
    """Subjects under a mixture. A class mean m has the log likelihood
    ``constant + slope @ m - m @ precision @ m / 2``."""

    def __init__(self, mixture: Mixture, looks: Looks) -> None:
        self.mixture, self.splines = mixture, looks.splines
        inverse = np.linalg.inv(mixture.within)
        total = inverse + looks.precision
        gain = np.linalg.inv(total)
        alone = np.einsum("nab,nb->na", gain, looks.slope)
        self.slope, self.precision = alone @ inverse, inverse - inverse @ gain @ inverse
        volume = np.linalg.slogdet(total)[1] - np.linalg.slogdet(inverse)[1]
        self.constant = (np.sum(alone * looks.slope, axis=1) - volume) / 2
        self.pulls, self.log_joint = self.under(mixture)
        self.log_density = np.logaddexp.reduce(self.log_joint, axis=0)
        self.chances = np.exp(self.log_joint - self.log_density)

    def under(self, mixture: Mixture) -> tuple[np.ndarray, np.ndarray]:
        """For any means and gates: the log likelihood's slopes in the means, shaped (class,
        subject, shape), and the log density of each class and the readings."""
        means = self.splines @ mixture.means
        pulls = self.slope - (means.swapaxes(0, 1) @ self.precision).swapaxes(0, 1)
        fit = np.einsum("kna,kna->kn", means, self.slope + pulls) / 2
        return pulls, self.constant + fit + mixture.log_shares(self.splines)

    @cached_property
    def mean_information(self) -> np.ndarray:
        """If the classes were known, and with the prior's: shaped (class, parameter, parameter)."""
        (count, width, size), n = self.mixture.means.shape, len(self.splines)
        pairs = (self.splines[:, :, None] * self.splines[:, None, :]).reshape(n, -1)
        total = self.chances[:, None] * pairs.T @ self.precision.reshape(n, -1)
        total = total.reshape(count, width, width, size, size).swapaxes(2, 3)
        total = total.reshape(count, width * size, -1)
        return total + self.mixture.prior_precision[:, None] * np.eye(width * size)

    def gate_terms(self) -> tuple[np.ndarray, np.ndarray]:
        """The shares (class, subject), and the gates' information with the prior's."""
        shares, x = np.exp(self.mixture.log_shares(self.splines)), self.splines[:, : len(GATE_SD)]
        weighted = (shares[:, None] * x.T).reshape(-1, len(x))
        own = linalg.block_diag(*(weighted @ x).reshape(len(shares), x.shape[1], -1))
        return shares, own - weighted @ weighted.T + np.diag(np.tile(GATE_SD**-2, len(shares)))

    def log_evidence(self) -> float:
        """Up to a constant, with the means integrated out."""
        prior, means = self.mixture.prior_precision, self.mixture.means.reshape(-1)
        volume = np.linalg.slogdet(self.mean_information)[1].sum() - np.log(prior).sum()
        return float(self.log_density.sum() - (prior.ravel() @ means**2 + volume) / 2)

    def step(self) -> Mixture:
        """One of EM, with MacKay's update of the scales."""
        old, (_, n, size) = self.mixture, self.pulls.shape
        covariance, prior = np.linalg.inv(self.mean_information), old.prior_precision
        slope = (self.chances[:, None] * self.splines.T @ self.slope).reshape(*prior.shape, 1)
        means = (covariance @ slope)[..., 0]
        learned = (1 - prior * np.einsum("kbb->kb", covariance))[:, size:].sum(axis=1)
        growth = (prior * means**2)[:, size:].sum(axis=1) / learned.clip(1e-9)
        scales = np.maximum(old.scales * np.sqrt(growth), _LEAST_SCALE)

        shares, information = self.gate_terms()
        slope = (self.chances - shares) @ self.splines[:, : len(GATE_SD)] - old.gates / GATE_SD**2
        change = np.linalg.solve(information, slope.ravel()).reshape(slope.shape)
        gates = old.gates + change / max(np.abs(change).max(), 1.0)

        pulls = (np.sqrt(self.chances)[..., None] * self.pulls).reshape(-1, size)
        excess = old.within @ (pulls.T @ pulls - self.precision.sum(axis=0)) @ old.within
        total = n * old.within + excess + PRIOR_SUBJECTS * _PRIOR_VARIANCE * np.eye(size)
        within = (total + total.T) / (2 * (n + PRIOR_SUBJECTS))
        return Mixture(means.reshape(old.means.shape), gates, scales, within)


def started(means: np.ndarray, within: np.ndarray) -> Mixture:
    """With these `means` (class, shape) at every length, and equal shares."""
    splines = np.pad(means[:, None], ((0, 0), (0, ALONG_LENGTH.size - 1), (0, 0)))
    gates = np.zeros((len(means), len(GATE_SD)))
    return Mixture(splines, gates, np.full(len(means), _FIRST_SCALE), within)


def climb(mixture: Mixture, looks: Looks, most_steps: int = 100) -> Seen:
    seen = Seen(mixture, looks)
    for _ in range(most_steps):
        before, seen = seen.log_density.mean(), Seen(seen.step(), looks)
        if abs(seen.log_density.mean() - before) < _TOLERANCE:
            break
    return seen
