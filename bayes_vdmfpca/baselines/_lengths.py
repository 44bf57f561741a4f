"""The scale on which lengths meet the splines."""

from dataclasses import dataclass

import numpy as np

from .._model.splines import b_splines


@dataclass(frozen=True)
class LengthAxis:
    """Splines in the logarithm of the length. Beyond the lengths seen, the end values hold."""

    shortest: float
    longest: float

    @property
    def fixed(self) -> bool:
        return self.longest <= self.shortest * (1 + 1e-9)

    def scaled(self, length: np.ndarray) -> np.ndarray:
        if self.fixed:
            return np.zeros(len(length))
        return np.clip(np.log(length / self.shortest) / np.log(self.longest / self.shortest), 0, 1)

    def basis(self, length: np.ndarray, size: int) -> np.ndarray:
        """`size` B-splines at each length, or a constant if all lengths seen are equal."""
        if self.fixed:
            return np.ones((len(length), 1))
        return b_splines(self.scaled(length), size)

    @property
    def grid(self) -> np.ndarray:
        """The lengths along which eigenfunctions are followed."""
        return np.geomspace(self.shortest, self.longest, 1 if self.fixed else 41)

    def nearest(self, length: np.ndarray) -> np.ndarray:
        """The position in `grid` nearest to each length."""
        return np.rint(self.scaled(length) * (len(self.grid) - 1)).astype(int)
