"""Whether the wait for the next reading depends on the last one."""

import numpy as np
import pandas as pd
from scipy import stats

from ..._analyses.outcomes.risk_scores import degrees_of_freedom, sandwich
from ..._analyses.outcomes.validation import clusters_in
from ..._base.settings import probability
from ..._data.container import FunctionalData
from ..fit import Fit
from .choices import readings_table, require_fit

_FEWEST = 10  # subjects with two readings
_FARTHEST = 4.0  # SDs: a reading that is farther out counts as lying there
_LONG_RECORD = 0.95  # the quantile of the records' sizes beyond which they count no more
_N_STEPS = 30


def reading_times(
    fit: Fit, *, data: FunctionalData | None = None, ci_prob: float = 0.95
) -> pd.DataFrame:
    """Were subjects read sooner after a high reading, or a low one?

    The log of the wait for a variable's next reading is regressed on the last one. The wait after
    a record's last reading is known only to outlast the window. Timing that follows past readings
    leaves a right model right, so this is a fact to report, and not a check that can fail.

    Parameters
    ----------
    fit : Fit
    data : FunctionalData, optional
        Other subjects, in place of the fitted ones.
    ci_prob : float
        The level of the intervals, which allow for repeated readings and for the fit's clusters.

    Returns
    -------
    pandas.DataFrame
        By variable, ``gap_ratio`` with its ``lower`` and ``upper`` limit: the factor on the wait
        after a reading one SD higher, on the scale of any transform. ``median_gap`` is the usual
        wait, and ``n`` subjects were read twice or more. With under 10 there is no estimate.

    Examples
    --------
    >>> vd.report.reading_times(fit).columns[:3].tolist()
    ['gap_ratio', 'lower', 'upper']
    """
    require_fit(fit)
    ci_prob, data = probability("ci_prob", ci_prob), fit.conform(data)
    clusters = clusters_in(data, fit._state.settings.cluster)
    table, rows = readings_table(data), []
    for variable in fit._structure.variables:
        own = table[table["variable"] == variable.name].groupby(["row", "time"], as_index=False)
        own = own["value"].mean()
        row, following = own["row"].to_numpy(), own.groupby("row")["time"].shift(-1)
        is_open = following.isna().to_numpy()
        gap = np.where(is_open, data.domain_length[row], following) - own["time"].to_numpy()
        rows.append([np.nan] * 4 + [len(np.unique(row[~is_open]))])
        if rows[-1][-1] >= _FEWEST:
            value = variable.scaling.to_model(own["value"].to_numpy()).clip(-_FARTHEST, _FARTHEST)
            sizes, used = np.bincount(row), gap > 0
            weight = np.minimum(np.quantile(sizes[sizes > 0], _LONG_RECORD) / sizes[row], 1.0)
            slope, terms = _censored_slope(
                value[used], np.log(gap[used]), is_open[used], weight[used]
            )
            whose = clusters[row[used]]
            reach = stats.t.ppf((1 + ci_prob) / 2, degrees_of_freedom(whose))
            limits = slope + reach * np.sqrt(sandwich(terms, whose)) * np.array([0, -1, 1])
            # Even gaps differ in their last digits, which must not pass for a finding.
            rows[-1][:4] = *np.exp(limits).round(4), np.median(gap[~is_open])
    columns = ["gap_ratio", "lower", "upper", "median_gap", "n"]
    return pd.DataFrame(rows, pd.Index(fit.variables, name="variable"), columns)


def _censored_slope(
    x: np.ndarray, y: np.ndarray, censored: np.ndarray, weight: np.ndarray
) -> tuple[float, np.ndarray]:
    """Of a normal regression in which a `censored` y is only a lower limit, by EM. It comes with
    each row's influence on it."""
    design, filled, unknown = np.array([np.ones(len(x)), x]), y.copy(), np.zeros(len(y))
    solver, variance = np.linalg.pinv(design * weight @ design.T) @ design * weight, 0.0
    for _ in range(_N_STEPS):
        line = solver @ filled @ design
        variance = np.average((filled - line) ** 2 + unknown * variance, weights=weight) + 1e-12
        z = ((y - line)[censored] / np.sqrt(variance)).clip(-30, 30)
        beyond = stats.norm.pdf(z) / stats.norm.sf(z)
        filled[censored] = line[censored] + np.sqrt(variance) * beyond
        unknown[censored] = 1 - beyond * (beyond - z)  # the share of its variance that is left
    influence = np.linalg.pinv(design * weight * (1 - unknown) @ design.T)[1] @ design * weight
    return solver[1] @ filled, influence * (filled - solver @ filled @ design)
