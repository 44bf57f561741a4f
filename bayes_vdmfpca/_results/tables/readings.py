"""The readings against the model."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import stats

from ..._analyses.outcomes.columns import subsets
from ..._data.container import FunctionalData
from ..fit import Fit
from .choices import flat, readings_table, sample_subjects, subjects_of
from .pooling import tails

_REPLICATES, _MOST_READINGS, _MOST_BINS, _PER_BIN = 200, 60_000, 10, 40
PERCENTILES, RESIDUAL_SUBJECTS = (10, 50, 90), 400
_SHORTFALL, _STANDARD_ERRORS = 0.05, 3  # coverage that is lower by both is too low


def simulated_percentiles(
    fit: Fit, data: FunctionalData | None, most: int, ci_prob: float
) -> tuple[dict[str, tuple[np.ndarray, ...]], str]:
    """By variable: its bins' positions, and the observed percentiles with the lower and upper
    limits of simulated ones, each shaped (bin, percentile). And a note if a sample was taken."""
    part, note = sample_subjects(subjects_of(fit, data), most, _MOST_READINGS)
    simulated, found = flat(fit.thin(_REPLICATES).simulate_readings(part)), {}
    for name, own in readings_table(part).groupby("variable", observed=True):
        bins = [rows for _, rows in own.groupby(_bins(own["position"]))]
        seen = np.array([np.percentile(rows["value"], PERCENTILES) for rows in bins])
        drawn = [np.percentile(simulated[:, rows.index], PERCENTILES, axis=1) for rows in bins]
        position = np.array([rows["position"].mean() for rows in bins])
        found[name] = position, seen, *np.quantile(drawn, tails(ci_prob), axis=-1)
    return found, note


def hidden_residuals(
    fit: Fit, data: FunctionalData | None = None, most: int = RESIDUAL_SUBJECTS
) -> pd.DataFrame:
    data, note = sample_subjects(subjects_of(fit, data), most, _MOST_READINGS)
    hidden = fit.thin(_REPLICATES).residuals(data)
    hidden.attrs["note"] = note
    return hidden


def normal_limit(ci_prob: float) -> float:
    return stats.norm.ppf((1 + ci_prob) / 2)


def coverage(hidden: pd.DataFrame, ci_prob: float) -> float:
    return float(np.mean(hidden["residual"].abs() < normal_limit(ci_prob)))


def low_coverage(hidden: pd.DataFrame, ci_prob: float) -> Iterator[tuple[str, float]]:
    for name, own in hidden.groupby("variable"):
        held, error = coverage(own, ci_prob), np.sqrt(ci_prob * (1 - ci_prob) / len(own))
        if ci_prob - held > max(_SHORTFALL, _STANDARD_ERRORS * error):
            yield name, held


def local_means(hidden: pd.DataFrame) -> np.ndarray:
    """Positions, and the mean residual near each."""
    return hidden.groupby(_bins(hidden["position"]))[["position", "residual"]].mean().to_numpy().T


def normal_quantiles(hidden: pd.DataFrame) -> np.ndarray:
    """The expected residuals, and the ordered ones."""
    return np.array(stats.probplot(hidden["residual"], fit=False))


def _bins(position: pd.Series) -> np.ndarray:
    """With about equal counts. Equal positions stay together."""
    count = int(np.clip(len(position) // _PER_BIN, 1, _MOST_BINS))
    return np.digitize(position, np.quantile(position, np.arange(1, count) / count), right=True)


def set_aside(fit: Fit, columns: Sequence[pd.Series]) -> pd.DataFrame:
    """By variable, in all subjects and in each column's groups: the readings, and the wild ones."""
    data, wild, rows = subjects_of(fit), fit.outliers(), []
    parts = subsets(data, None)
    for column in columns:
        parts |= subsets(data, column)
    for name, counts in zip(data.variables, data._readings.counts.T, strict=True):
        whose = data.subject_ids.get_indexer(wild.loc[wild["variable"] == name, "subject"])
        rows += [(name, x, m.sum(), counts[m].sum(), m[whose].sum()) for x, m in parts.items()]
    return pd.DataFrame(rows, columns=["variable", "group", "n", "readings", "set_aside"])
