"""The fitted subjects' lengths, as a fit describes them to its users."""

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import DataError
from .._base.labels import as_lengths
from .._model.span import inner_span
from .._model.structure import Structure
from .lengths import Lengths, two_digits

_MARGIN = 1.1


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
        self._edges, self._below = lengths.log_edges, lengths.share_below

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


def unseen(lengths: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    """Which lie outside the fitted `span`. A margin lets a round number stand for an end."""
    return (lengths < span[0] / _MARGIN) | (lengths > span[1] * _MARGIN)


def seen_lengths(domain_length: ArrayLike, span: tuple[float, float], time_unit: str) -> np.ndarray:
    """The lengths at which a population's results are asked for."""
    lengths = as_lengths(domain_length, np.empty(0), time_unit)
    if (outside := lengths[unseen(lengths, span)]).size:
        lower, upper = inner_span(*span)
        raise DataError(
            f"The domain_length {outside[0]:g} is outside the fitted range of T, {lower:g} to "
            f"{upper:g} {time_unit}".rstrip()
            + ". No stay shows what happens there: ask for lengths within that range."
        )
    return lengths
