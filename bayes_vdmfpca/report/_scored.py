"""A cohort with draws of its scores: what every table of associations starts from."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._base.settings import probability
from .._data.container import FunctionalData
from .._results.fit import Fit
from ..plot._choices import flat
from ._pooling import Interval


class Scored:
    def __init__(
        self,
        fit: Fit,
        data: FunctionalData | None,
        given: Sequence[pd.Series],
        ci_prob: float,
        standardize: bool = True,
    ) -> None:
        """`given` holds every column that the scores will be compared with."""
        self.ci_prob = probability("ci_prob", ci_prob)
        self._alone = fit.mean_scores(data, standardize)
        columns = [one.rename(str(place)) for place, one in enumerate(given)]
        self._draws = fit.plausible_scores(columns, data, standardize)

    def values(self, component: int) -> np.ndarray:
        """Draws given the readings and the columns, shaped (draw, subject)."""
        return flat(self._draws.sel(component=component))

    def means(self, component: int) -> np.ndarray:
        """Posterior means given the readings alone, as a test of no association needs."""
        return self._alone.sel(component=component).to_numpy()

    def table(self, rows: list[dict[str, Any]]) -> pd.DataFrame:
        """With the columns that say how far its rows can be trusted."""
        table = pd.DataFrame(rows)
        apart = self._alone["share_separated"].to_series()
        return table.assign(
            ci_prob=self.ci_prob,
            share_separated=table["component"].map(apart),
            inference=self._draws.attrs["inference"],
        )


def named(name: str, interval: Interval) -> dict[str, float]:
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), interval, strict=True))


def rank_test(means: np.ndarray, codes: np.ndarray) -> dict[str, Any]:
    """The paper's test, on the posterior mean scores of the subjects that have a group."""
    samples = [means[codes == code] for code in range(codes.max() + 1)]
    if len(samples) < 2:
        return {"test": "none", "statistic": np.nan, "p_value": np.nan}
    if len(samples) == 2:
        name, result = "Wilcoxon rank-sum", stats.mannwhitneyu(samples[1], samples[0])
    else:
        name, result = "Kruskal-Wallis", stats.kruskal(*samples)
    return {"test": name, "statistic": result.statistic, "p_value": result.pvalue}
