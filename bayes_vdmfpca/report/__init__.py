"""Tables that relate scores to outcomes, and reports to hand to a clinician.

The tables are DataFrames. Each is computed in every posterior draw of the scores, so its interval
holds both the uncertainty of the scores and sampling error. The reports are single HTML files that
work offline.
"""

from ._associations import group_differences, length_correlation
from ._cohort import cohort_table
from ._outcomes import age_table, odds_ratios, tercile_rates
from ._page import write_csv
from ._patient import write_patient_html
from ._percentiles import score_percentiles
from ._study import write_html

__all__ = [
    "age_table",
    "cohort_table",
    "group_differences",
    "length_correlation",
    "odds_ratios",
    "score_percentiles",
    "tercile_rates",
    "write_csv",
    "write_html",
    "write_patient_html",
]
