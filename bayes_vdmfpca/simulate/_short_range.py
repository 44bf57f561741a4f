"""The rough part of a true curve: an Ornstein-Uhlenbeck process in real time."""

from dataclasses import dataclass

import numpy as np

from .._base.labels import groups

_STEPS_PER_RANGE = 32  # paths are straight between steps, which loses 1% of their variance
_GAP = 15 * _STEPS_PER_RANGE  # steps between subjects: their correlation is exp(-15)
_BLOCK = 128  # subjects whose paths are made together
_TERMS = 40


@dataclass(frozen=True)
class ShortRange:
    """A path with covariance ``exp(-|t - s| / range)``, and how much it moves each variable."""

    loadings: tuple[float, ...]
    range: float

    @property
    def step(self) -> float:
        return self.range / _STEPS_PER_RANGE

    def covariance(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.exp(-np.abs(first[:, None] - second) / self.range)

    def expansion(self, position: np.ndarray, length: float) -> np.ndarray:
        """The leading Karhunen-Loève terms on a window, each scaled by its SD."""
        decay = length / self.range
        target = np.pi * np.arange(1, _TERMS + 1)
        # Newton's method on a concave, rising function converges from the left.
        frequency = target - np.pi
        for _ in range(20):
            excess = frequency + 2 * np.arctan(frequency / decay) - target
            frequency = frequency - excess / (1 + 2 * decay / (decay**2 + frequency**2))
        variance = 2 * decay / (decay**2 + frequency**2)
        waves = np.sin(np.outer(position, frequency) + np.arctan(frequency / decay))
        return np.sqrt(2 * variance / (1 + variance)) * waves

    def path(
        self, seed: int, domain_length: np.ndarray, subject: np.ndarray, time: np.ndarray
    ) -> np.ndarray:
        """The subjects' paths at the given times.

        A large cohort's paths would not fit in memory, so they are remade from the seed on each
        call. The subjects of a block take successive stretches of one long path.
        """
        from scipy.signal import lfilter

        correlation = np.exp(-1 / _STEPS_PER_RANGE)
        values = np.empty(len(time))
        for block, rows in groups(subject // _BLOCK):
            lengths = domain_length[block * _BLOCK : (block + 1) * _BLOCK]
            steps = np.ceil(lengths / self.step).astype(int) + 2
            ends = np.cumsum(steps + _GAP)
            shocks = np.random.default_rng([seed, block]).standard_normal(ends[-1])
            series = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], shocks)
            whole, part = np.divmod(time[rows] / self.step, 1)
            left = (ends - steps)[subject[rows] % _BLOCK] + whole.astype(int)
            values[rows] = (1 - part) * series[left] + part * series[left + 1]
        return values
