"""The distribution of finished lengths: a kernel density estimate on the log scale."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from .._base.labels import as_lengths
from .._model.hazards import Hazards

_N_BINS = 256
_MARGIN = np.log(1.5)  # beyond the shortest and the longest length
_LAST_HAZARD = 8.0  # beyond the longest length, for each unit of log length
FEWEST_SUBJECTS = 5  # behind any number that is shared
_SHARES = special.expit(np.linspace(-8, 8, 49))  # of quantiles, which lie closer in the tails


def two_digits(length: float) -> float:
    return float(f"{length:.2g}")


@dataclass(frozen=True)
class Lengths:
    log_edges: np.ndarray
    mass: np.ndarray  # by bin
    quantiles: np.ndarray  # the lengths that results show by default
    is_coarse: bool = False  # whether it was made from rounded quantiles alone

    @classmethod
    def of(cls, lengths: np.ndarray) -> "Lengths":
        logs = np.log(lengths)
        edges = np.linspace(logs.min() - _MARGIN, logs.max() + _MARGIN, _N_BINS + 1)
        spread = min(logs.std(), np.ptp(np.quantile(logs, [0.25, 0.75])) / 1.34) or logs.std()
        # Two thirds of Silverman's rule, which blurs the sharp edges that lengths of stay have.
        width = max(0.6 * spread * len(logs) ** -0.2 / (edges[1] - edges[0]), 1.0)
        counts = np.histogram(logs, edges)[0].astype(float)
        first, last = np.flatnonzero(counts)[[0, -1]]
        # The kernel is reflected at the extremes. A new length lies beyond each as often as one
        # subject more would.
        counts[first : last + 1] = ndimage.gaussian_filter1d(counts[first : last + 1], width)
        counts[:first], counts[last + 1 :] = 1 / max(first, 1), 1 / max(_N_BINS - 1 - last, 1)
        counts += 0.5 / _N_BINS  # half a subject, so that no length is impossible
        return cls(edges, counts / counts.sum(), as_lengths(None, lengths))

    @property
    def span(self) -> np.ndarray:
        """The shortest and the longest of the lengths that it was made from."""
        return np.exp(self.log_edges[[0, -1]] + [_MARGIN, -_MARGIN])

    @property
    def share_below(self) -> np.ndarray:
        return np.append(0.0, np.cumsum(self.mass))

    def hazards(self, mass: np.ndarray) -> Hazards:
        """For a fit with no endings: distributions over the same bins, shaped (draw, bin), as
        hazards of one kind of ending."""
        edges, longest = np.exp(self.log_edges), self.span[1]
        # The bin that holds the longest stay is over when that stay is.
        inner, last = np.searchsorted(edges, longest * (1 + np.array([-1e-9, 1e-9])))
        lasting = np.cumsum(mass[:, ::-1], axis=1)[:, ::-1][:, [*range(inner), last]]
        edges = np.append(edges[:inner], longest)
        rate = -np.diff(np.log(lasting.clip(1e-300))) / np.diff(edges)
        beyond = np.full(len(mass), _LAST_HAZARD / longest)
        rate = np.column_stack([1e-3 * rate[:, 0], rate, beyond]).clip(1e-12 / longest)
        edges = np.concatenate([[0.0], edges, [1.01 * longest]])
        return Hazards(edges, np.eye(rate.shape[1]), np.log(rate)[:, None])

    def coarse(self, shortest: float, longest: float, n_subjects: int) -> "Lengths":
        """Nearly the same distribution, with no trace of any one length.

        It is made from the span given, and from rounded quantiles with several subjects between
        each and the next.
        """
        step, shares = FEWEST_SUBJECTS / n_subjects, [0.0]
        for share in _SHARES:
            if shares[-1] + step <= share <= 1 - step:
                shares.append(share)

        def rounded(lengths: np.ndarray) -> np.ndarray:
            return np.clip([two_digits(length) for length in lengths], shortest, longest)

        inner = rounded(np.exp(np.interp(shares[1:], self.share_below, self.log_edges)))
        knots = np.log([shortest, *inner, longest])
        stand_ins = np.exp(np.interp(np.linspace(0, 1, n_subjects), [*shares, 1.0], knots))
        smooth = Lengths.of(stand_ins)
        return Lengths(smooth.log_edges, smooth.mass, np.unique(rounded(self.quantiles)), True)
