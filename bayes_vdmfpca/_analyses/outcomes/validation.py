"""Folds, a plain regression to compare with, and how well held-out outcomes are predicted."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

from ..._base.errors import DataError
from ..._data.container import FunctionalData
from .logistic import firth_logistic
from .plausible import orthonormal

_RESAMPLES = 400


def assign_folds(
    values: np.ndarray, clusters: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Clusters are kept whole, and are dealt out in the order of their mean outcome."""
    means = np.bincount(clusters, values) / np.bincount(clusters)
    if len(means) < count:
        raise DataError(f"{count} folds need as many groups of subjects, not {len(means)}.")
    order = np.lexsort((rng.random(len(means)), means))
    folds = (np.argsort(order) % count)[clusters]
    if any(np.ptp(values[folds != fold]) == 0 for fold in range(count)):
        raise DataError("There are too few events to leave some out and still fit the others.")
    return folds


def mean_and_last(data: FunctionalData) -> np.ndarray:
    """Each variable's mean and last reading, and whether it was read at all."""
    values = data.to_frame().sort_values("time", kind="stable").groupby(["subject", "variable"])
    table = values["value"].agg(["mean", "last"]).unstack().reindex(data.subject_ids)
    return np.column_stack([table.fillna(0.0), table["mean"].isna()])


def plain_predictions(
    columns: np.ndarray, values: np.ndarray, binary: bool, folds: np.ndarray
) -> np.ndarray:
    """Each fold's, from a logistic or linear regression on the other folds."""
    design, predicted = orthonormal(columns), np.empty(len(values))
    for fold in np.unique(folds):
        out = folds == fold
        _, sizes, axes = np.linalg.svd(design[~out], full_matrices=False)
        turned = design @ axes[sizes > 1e-6 * sizes[0]].T  # a rare level may all be held out
        if binary:
            start = np.zeros(turned.shape[1])
            slopes = firth_logistic(turned[~out].T[None], values[~out], start)[0][0]
            predicted[out] = special.expit(turned[out] @ slopes)
        else:
            predicted[out] = turned[out] @ np.linalg.lstsq(turned[~out], values[~out])[0]
    return predicted


def auc(events: np.ndarray, predicted: np.ndarray) -> float:
    """The chance that a subject with the event is ranked above one without."""
    count = events.sum()
    if count in (0, len(events)):
        return np.nan
    ranks = pd.Series(predicted).rank().to_numpy()
    return float((ranks @ events / count - (count + 1) / 2) / np.sum(1 - events))


def r_squared(values: np.ndarray, predicted: np.ndarray) -> float:
    return (
        float(1 - np.mean((values - predicted) ** 2) / values.var()) if np.ptp(values) else np.nan
    )


def accuracy(
    values: np.ndarray,
    predictions: dict[str, np.ndarray],
    binary: bool,
    clusters: np.ndarray,
    ci_prob: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """A row for each model. Intervals come from resampling the clusters' predictions."""
    measure: Callable[[np.ndarray, np.ndarray], float] = auc if binary else r_squared
    name, count, rows = measure.__name__, clusters.max() + 1, {}
    times = rng.multinomial(count, np.full(count, 1 / count), _RESAMPLES)[:, clusters]
    for model, predicted in predictions.items():
        again = [measure(values.repeat(one), predicted.repeat(one)) for one in times]
        lower, upper = np.nanquantile(again, [(1 - ci_prob) / 2, (1 + ci_prob) / 2])
        error = np.mean((values - predicted) ** 2)
        rows[model] = {name: measure(values, predicted), f"{name}_lower": lower}
        rows[model] |= {f"{name}_upper": upper, "brier" if binary else "mean_squared_error": error}
    return pd.DataFrame.from_dict(rows, "index").rename_axis("model").assign(ci_prob=ci_prob)
