"""Tables that relate scores to outcomes, and reports to hand to a clinician.

The tables are DataFrames. Each is computed in every draw of `Fit.plausible_scores`, so sparse
readings do not dilute it, and its interval holds both the uncertainty of the scores and sampling
error. The reports are single files that work offline.
"""

from .._base.csv import write_csv
from .._results.tables.associations import (
    age_table,
    group_differences,
    length_correlation,
    odds_ratios,
    tercile_rates,
)
from .._results.tables.cohort import cohort_table, observed_table
from .._results.tables.hazards import hazard_ratios
from .._results.tables.individuals import score_percentiles
from .._results.tables.timing import reading_times
from .._validation.backtest import backtest
from .._validation.transport import Validation, validate
from ._manuscript import write_manuscript
from ._patient import write_patient_html
from ._study import write_html

__all__ = [
    "Validation",
    "age_table",
    "backtest",
    "cohort_table",
    "group_differences",
    "hazard_ratios",
    "length_correlation",
    "observed_table",
    "odds_ratios",
    "reading_times",
    "score_percentiles",
    "tercile_rates",
    "validate",
    "write_csv",
    "write_html",
    "write_manuscript",
    "write_patient_html",
]
