"""Logistic regression on predictors that are known."""

import numpy as np
from scipy import special, stats

from ..._base.errors import DataError

_NEWTON_STEPS, _NEWTON_TOLERANCE, _LONGEST_STEP = 2000, 1e-5, 2.0


def firth_logistic(
    design: np.ndarray, events: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and their covariance, for each design shaped (term, subject).

    Firth's penalty keeps them finite when a score separates the outcome.
    """
    coefficients = np.tile(start, (len(design), 1))
    for _ in range(_NEWTON_STEPS):
        chance = special.expit(coefficients[:, None] @ design)
        weighted = design * (chance * (1 - chance))
        covariance = np.linalg.inv(weighted @ design.mT)
        leverage = np.sum((covariance @ design) * weighted, axis=1, keepdims=True)
        slope = design @ (events - chance + leverage * (0.5 - chance)).mT
        # The penalty acts like added observations; counting them damps the step in small samples.
        step = np.linalg.solve((weighted * (1 + leverage)) @ design.mT, slope)[..., 0]
        size = np.abs(step).max(axis=1, keepdims=True)
        if size.max() < _NEWTON_TOLERANCE:
            return coefficients, covariance
        coefficients += step / np.maximum(size / _LONGEST_STEP, 1.0)
    raise DataError("The logistic regression did not converge: there may be too few events.")


def area_under_curve(events: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """For each row of `odds`, the chance that a subject with the event lies above one without."""
    ranks = stats.rankdata(odds, axis=1)[:, events == 1]
    return (ranks.mean(axis=1) - (events.sum() + 1) / 2) / np.sum(events == 0)
