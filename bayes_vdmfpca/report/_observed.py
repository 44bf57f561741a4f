"""How much of each variable was really observed."""

import numpy as np
import pandas as pd

from .._analyses.outcomes.columns import Column, column_of, subsets
from .._data.container import FunctionalData
from .._results.fit import Fit
from ..plot._choices import readings_table, subjects_of


def observed_table(fit: Fit | FunctionalData, by: Column | None = None) -> pd.DataFrame:
    """How often each variable was read, in all subjects and in each group.

    Where a variable was seldom read, its curves rest on the model and on the other variables.

    Parameters
    ----------
    fit : Fit or FunctionalData
    by : str or pandas.Series, optional
        A column of the subjects table, or a Series indexed by id.

    Returns
    -------
    pandas.DataFrame
        A row for each ``variable`` and ``group``: its ``n`` subjects, and the ``n_read`` of them
        with any reading. Among those, the medians of the number of ``readings``, and of the
        ``longest_gap`` with no reading as a share of the window.

    Examples
    --------
    >>> list(vd.report.observed_table(fit, "sex")["group"].unique())
    ['All', 'sex: female', 'sex: male']
    """
    data, rows = subjects_of(fit), []
    parts = subsets(data, None if by is None else column_of(data, by))
    readings = readings_table(data).sort_values(["row", "position"])
    for name in data.variables:
        own = readings[readings["variable"] == name]
        by_record = own.groupby("row")["position"]
        before = by_record.diff().fillna(own["position"]).groupby(own["row"]).max()
        gap, count = np.maximum(before, 1 - by_record.max()), by_record.size()
        for label, members in parts.items():
            read = members[count.index]
            rows.append(
                {"variable": name, "group": label, "n": members.sum(), "n_read": read.sum()}
                | {"readings": count[read].median(), "longest_gap": gap[read].median()}
            )
    return pd.DataFrame(rows)
