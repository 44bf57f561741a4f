"""The comparisons of groups that a report quotes."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import stats

from ..._analyses.outcomes.columns import as_numbers, is_continuous
from ..._components.bands import bands
from ..._data.clusters import cluster_codes
from ..fit import Fit
from ..marginal import prepare_means
from . import pooling
from .choices import flat, subjects_of

# A tie that is too weak to find at this level shifts a comparison by less than chance does.
_TIED = 0.2
_FINER, _ROWS = 10, ["variable", "group", "time"]


def predicts_stay(fit: Fit, values: pd.Series) -> bool:
    """Whether a column may go with the length or the ending. To hold those fixed then compares
    unlike subjects, even in a randomised trial."""
    data, known = subjects_of(fit), values.notna().to_numpy()
    lengths = pd.Series(data.domain_length, values.index)[known]
    endings, values = pd.Series(fit.ending_codes(data), values.index)[known], values[known]
    tests = []
    if is_continuous(values):
        numbers = pd.Series(as_numbers(values), values.index)
        tests += [stats.spearmanr(numbers, lengths)] if lengths.nunique() > 1 else []
        values = pd.qcut(numbers, 4, duplicates="drop")
    if values.nunique() > 1 and lengths.nunique() > 1:
        tests.append(stats.kruskal(*(own for _, own in lengths.groupby(values, observed=True))))
    if values.nunique() > 1 and endings.nunique() > 1:
        tests.append(stats.chi2_contingency(pd.crosstab(values, endings), correction=False))
    return any(test.pvalue < _TIED / len(tests) for test in tests)


def age_correlation(fit: Fit, ages: pd.Series, ci_prob: float) -> pooling.Interval:
    """Spearman's, with the first standardised score."""
    known = ages.notna().to_numpy()
    scores = flat(fit.plausible_scores([ages.rank()], None, True).sel(component=1))
    codes = cluster_codes(subjects_of(fit), fit.settings["cluster"])
    clusters = None if codes is None else codes[known]
    return pooling.spearman(scores[:, known], as_numbers(ages)[known], ci_prob, clusters)


def marginal_times(fit: Fit) -> np.ndarray:
    """Until a tenth are left. Every tenth time is round, so a figure and a table can share them."""
    usual, last = np.quantile(subjects_of(fit).domain_length, [0.75, 0.9])
    step = float(f"{max(usual / 3, last / 5):.1g}")
    return np.arange(int(_FINER * last / step) + 1) / _FINER * step


def prepare_gaps(fit: Fit, columns: Iterable[pd.Series]) -> None:
    """Several columns' `marginal_gaps` then cost little more than one's."""
    prepare_means(fit._cohorts, marginal_times(fit), columns)


def marginal_gaps(fit: Fit, by: pd.Series, ci_prob: float) -> pd.DataFrame:
    """Each group's mean among those still in, less the first group's, at a few round times.

    ``least`` and ``most`` are limits that hold all the rows at once, and ``z`` ranks the rows.
    """
    means = fit.marginal_means(marginal_times(fit), by).isel(time=slice(None, None, _FINER))
    gaps = (means - means.isel(group=0, drop=True)).isel(group=slice(1, None))
    gaps = gaps.reset_coords(drop=True).transpose(..., *_ROWS)
    joint, spread = bands(gaps.fillna(0), ci_prob, _ROWS), gaps.std(("chain", "draw"), skipna=False)
    table = bands(gaps, ci_prob).rename(mean="difference")
    table = table.assign(least=joint["lower"], most=joint["upper"], z=abs(joint["mean"]) / spread)
    return table.to_dataframe(_ROWS).dropna().reset_index().assign(reference=means["group"].item(0))
