"""The fitted subjects' lengths, as a fit describes them to its users."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import ModelWarning
from .._model.axes import Axes
from .._model.span import inner_span
from .._model.structure import Structure
from .lengths import Lengths, two_digits


class LengthRange:
    """The distribution of the fitted window lengths. `Fit.lengths` gives one.

    Attributes
    ----------
    shortest, median, longest : float
        To about two digits. Censored windows count toward the
        longest, and toward nothing else.
    usual : numpy.ndarray
        A short, the median and a long length: the 10th, 50th and 90th percentile.
    vary : bool
        False if all lengths are the same.
    """

    def __init__(self, structure: Structure, lengths: Lengths) -> None:
        axes, endings = structure.axes, structure.endings
        longest = endings.follow_up if endings else axes.longest
        lower, upper = inner_span(axes.shortest, longest)
        self.shortest = max(two_digits(lengths.span[0]), lower)
        self.longest = upper if endings else min(two_digits(lengths.span[1]), upper)
        if self.longest <= self.shortest:
            self.shortest, self.longest = lower, upper
        self.median = float(np.clip(two_digits(axes.typical), self.shortest, self.longest))
        self.usual = np.unique([lengths.quantiles[0], self.median, lengths.quantiles[-1]])
        self.vary = bool(axes.longest > axes.shortest * (1 + 1e-9))
        self._edges, self._below = lengths.log_edges, np.append(0.0, np.cumsum(lengths.mass))

    def __repr__(self) -> str:
        return f"<Lengths from {self.shortest:g} to {self.longest:g}, median {self.median:g}>"

    def cdf(self, domain_length: ArrayLike) -> np.ndarray:
        """The smoothed share of windows that are no longer.

        Parameters
        ----------
        domain_length : array of float

        Returns
        -------
        numpy.ndarray
            Of the same shape.
        """
        return np.interp(np.log(domain_length), self._edges, self._below)

    def quantile(self, share: float) -> float:
        """The inverse of `cdf`, kept between the shortest and the longest length.

        Parameters
        ----------
        share : float

        Returns
        -------
        float
        """
        length = np.exp(np.interp(share, self._below, self._edges))
        return float(np.clip(length, self.shortest, self.longest))


def warn_if_unseen(axes: Axes, lengths: np.ndarray, what: str = "lengths") -> None:
    outside = (lengths < axes.shortest * (1 - 1e-9)) | (lengths > axes.longest * (1 + 1e-9))
    if outside.any():
        warnings.warn(
            f"{outside.sum()} of the {what} (such as {lengths[outside][0]:g}) lie outside the "
            f"fitted range of T, {axes.shortest:.3g} to {axes.longest:.3g}. The model of the "
            "nearer end is used for them, so their bands may be too narrow.",
            ModelWarning,
            stacklevel=4,
        )
