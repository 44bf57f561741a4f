"""New readings at a moment when another variable's reading went wild.

A cuff that slips spoils all three pressures at once. The curves ignore that, but a prediction of
what was charted at that moment should not.
"""

from dataclasses import dataclass

import numpy as np

_DOUBT = 0.3  # the SD of the share of an artefact that carries over, around all of it


@dataclass(frozen=True)
class Charted:
    time: np.ndarray
    variable: np.ndarray
    value: np.ndarray

    def beside(self, variable: np.ndarray, time: np.ndarray) -> "Charted":
        """Those at one of the times, where their own variable is not asked for."""
        asked = np.isin(self.time + 1j * self.variable, time + 1j * variable)
        rows = np.isin(self.time, time) & ~asked
        return Charted(self.time[rows], self.variable[rows], self.value[rows])


def carried_over(
    variable: np.ndarray,
    time: np.ndarray,
    kept: Charted,
    wild: Charted,
    surprise: np.ndarray,
    noise: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """What the `wild` readings add to new ones at (`variable`, `time`), shaped (draw, point).

    `surprise` (draw, wild reading) is how far each lies from its prediction, in noise SDs. It
    carries over by regression under the covariance `noise`, with the `kept` readings held.
    """
    shift = np.zeros((len(surprise), len(time)))
    for moment in np.unique(wild.time):
        own = np.flatnonzero(wild.time == moment)
        spoilt, first = np.unique(wild.variable[own], return_index=True)
        read = np.append(spoilt, np.setdiff1d(kept.variable[kept.time == moment], spoilt))
        rows = np.flatnonzero((time == moment) & ~np.isin(variable, read))
        slopes = np.linalg.solve(noise[np.ix_(read, read)], noise[np.ix_(read, variable[rows])])
        share = rng.normal(1.0, _DOUBT, (len(surprise), 1))
        shift[:, rows] = share * surprise[:, own[first]] @ slopes[: len(spoilt)]
    return shift
