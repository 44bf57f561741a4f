"""A cohort with draws of its scores: what every table of associations starts from."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._data.container import FunctionalData
from .._posterior.fit import Fit
from .._settings import probability
from ..plot._choices import flat, score_draws, subjects_of
from ._pooling import Interval


class Scored:
    def __init__(
        self, fit: Fit, data: FunctionalData | None, ci_prob: float, standardize: bool = True
    ) -> None:
        self.ci_prob = probability("ci_prob", ci_prob)
        self._draws = score_draws(fit, data, standardize)
        self.data = subjects_of(fit, data)

    def values(self, component: int) -> np.ndarray:
        """Shaped (draw, subject)."""
        return flat(self._draws.sel(component=component))

    def table(self, rows: list[dict[str, Any]]) -> pd.DataFrame:
        """With the columns that say how far its rows can be trusted."""
        table = pd.DataFrame(rows)
        apart = self._draws["separated"].mean("subject").to_series()
        return table.assign(
            ci_prob=self.ci_prob,
            share_separated=table["component"].map(apart),
            inference=self._draws.attrs["inference"],
        )


def named(name: str, interval: Interval) -> dict[str, float]:
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), interval, strict=True))


def rank_test(scores: np.ndarray, codes: np.ndarray) -> dict[str, Any]:
    """The paper's test, on the posterior mean scores of the subjects that have a group."""
    means = scores.mean(axis=0)
    samples = [means[codes == code] for code in range(codes.max() + 1)]
    if len(samples) < 2:
        return {"test": "none", "statistic": np.nan, "p_value": np.nan}
    if len(samples) == 2:
        name, result = "Wilcoxon rank-sum", stats.mannwhitneyu(samples[1], samples[0])
    else:
        name, result = "Kruskal-Wallis", stats.kruskal(*samples)
    return {"test": name, "statistic": result.statistic, "p_value": result.pvalue}
