"""Folds, a plain regression to compare with, and how well held-out outcomes are predicted."""

import numpy as np
import pandas as pd
from scipy import optimize, special

from ..._base.errors import DataError
from ..._base.settings import whole_number
from ..._base.wording import counted, quoted
from ..._data.clusters import FEWEST_CLUSTERS, cluster_codes
from ..._data.container import FunctionalData
from .columns import Column, column_of
from .logistic import firth_logistic
from .plausible import orthonormal
from .risk_scores import Cases, named

_RESAMPLES = 400


def clusters_of(data: FunctionalData, by: Column | None, n_folds: int) -> np.ndarray:
    """By subject, the number of the group that folds and resamples keep whole."""
    clusters = np.arange(data.n_subjects) if by is None else pd.factorize(column_of(data, by))[0]
    if missing := int(np.sum(clusters < 0)):
        raise DataError(
            f"{quoted(getattr(by, 'name', by))} is missing for {counted(missing, 'subject')}, so "
            "it cannot make the folds."
        )
    if (count := clusters.max() + 1) < whole_number("folds", n_folds, 2):
        raise DataError(f"{n_folds} folds need as many groups of subjects, not {count}.")
    return clusters


def clusters_in(data: FunctionalData, cluster: str | bool | None) -> np.ndarray:
    """By subject, its cluster under a fit's setting, in a cohort that need not be the fit's. One
    from a single hospital, or from a few, is judged as it is: only its patients repeat."""
    if isinstance(cluster, str):
        many = cluster in data.subjects and data.subjects[cluster].nunique() >= FEWEST_CLUSTERS
        cluster = cluster if many else None
    codes = cluster_codes(data, cluster)
    return np.arange(data.n_subjects) if codes is None else codes


def assign_folds(
    values: np.ndarray, clusters: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Clusters are kept whole, and are dealt out in the order of their mean outcome."""
    means = np.bincount(clusters, values) / np.bincount(clusters)
    return (np.argsort(np.lexsort((rng.random(len(means)), means))) % count)[clusters]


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
            odds = turned @ slopes
            predicted[out] = special.expit(odds[out] + _intercept(odds[~out], values[~out]))
        else:
            predicted[out] = turned[out] @ np.linalg.lstsq(turned[~out], values[~out])[0]
    return predicted


def _intercept(odds: np.ndarray, events: np.ndarray) -> float:
    """Firth's penalty pulls risks toward a half. This brings their mean back to the events'."""
    reach = np.abs(odds).max() + np.log(len(events)) + 1
    return optimize.brentq(lambda x: np.sum(special.expit(odds + x) - events), -reach, reach)


def r_squared(values: np.ndarray, predicted: np.ndarray) -> float:
    error = np.mean((values - predicted) ** 2)
    return float(1 - error / values.var()) if np.ptp(values) else np.nan


def accuracy(
    values: np.ndarray,
    predictions: dict[str, np.ndarray],
    binary: bool,
    clusters: np.ndarray,
    ci_prob: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """A row for each model. Its intervals allow for the clusters."""
    rows, count = {}, clusters.max() + 1
    cases = Cases(values == 1, np.ones(len(values)), clusters, ci_prob)
    times = rng.multinomial(count, np.full(count, 1 / count), _RESAMPLES)[:, clusters]
    for model, predicted in predictions.items():
        error = np.mean((values - predicted) ** 2)
        if binary:
            rows[model] = named("auc", cases.auc(predicted)) | {"brier": error}
        else:
            again = [r_squared(values.repeat(one), predicted.repeat(one)) for one in times]
            limits = np.nanquantile(again, [(1 - ci_prob) / 2, (1 + ci_prob) / 2])
            rows[model] = named("r_squared", [r_squared(values, predicted), *limits])
            rows[model]["mean_squared_error"] = error
    return pd.DataFrame.from_dict(rows, "index").rename_axis("model").assign(ci_prob=ci_prob)
