"""How well risks foretold what happened, allowing for censoring and for competing endings."""

import numpy as np

_N_BINS, _FEWEST_IN_BIN = 5, 20


def case_weights(window: np.ndarray, censored: np.ndarray, horizon: float) -> np.ndarray:
    """The inverse chance of being followed until the stay's state at `horizon` was known, and 0
    for a stay that was not. At a tie an ending comes before a censoring."""
    times, lost = np.unique(window[censored], return_counts=True)
    ordered = np.sort(window)
    at_risk = len(window) - np.searchsorted(ordered, times, "right") + lost
    followed = np.append(1.0, np.cumprod(1 - lost / at_risk))
    known = ~censored | (window >= horizon)
    return known / followed[np.searchsorted(times, np.minimum(window, horizon))].clip(1e-12)


def brier(case: np.ndarray, risk: np.ndarray, weight: np.ndarray) -> float:
    return float(weight @ (case - risk) ** 2 / weight.sum()) if weight.any() else np.nan


def incidence(case: np.ndarray, weight: np.ndarray) -> float:
    """With `case_weights`, it is the Aalen-Johansen estimate."""
    return float(weight @ case / weight.sum()) if weight.any() else np.nan


def risk_bins(risk: np.ndarray) -> list[np.ndarray]:
    """Positions, in up to five groups of like size, from the lowest risks to the highest."""
    count = int(np.clip(len(risk) // _FEWEST_IN_BIN, 1, _N_BINS))
    return np.array_split(np.argsort(risk, kind="stable"), count)
