"""Tables that relate scores to outcomes, and reports to hand to a clinician.

The tables are DataFrames. Each is computed in every draw of `Fit.plausible_scores`, so sparse
readings do not dilute it, and its interval holds both the uncertainty of the scores and sampling
error. The reports are single files that work offline.
"""

from .._base.csv import write_csv
from .._validation.backtest import backtest
from ._associations import group_differences, length_correlation
from ._cohort import cohort_table
from ._manuscript import write_manuscript
from ._observed import observed_table
from ._outcomes import age_table, odds_ratios, tercile_rates
from ._patient import write_patient_html
from ._percentiles import score_percentiles
from ._study import write_html

__all__ = [
    "age_table",
    "backtest",
    "cohort_table",
    "group_differences",
    "length_correlation",
    "observed_table",
    "odds_ratios",
    "score_percentiles",
    "tercile_rates",
    "write_csv",
    "write_html",
    "write_manuscript",
    "write_patient_html",
]
