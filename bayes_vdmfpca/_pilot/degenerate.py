"""Variables that have no curves of their own to fit."""

import numpy as np
import pandas as pd

from .._base.errors import DataError
from .._base.wording import listing, quoted
from .._data.container import FunctionalData

_MOST_ALIKE = 0.9  # of a variable's readings
_LEAST_REST = 1e-4  # of its SD, beside the other variables
_MOST_READINGS, _TIMES_A_TERM = 200_000, 20


def refuse_degenerate(data: FunctionalData) -> None:
    readings = data._readings
    for j, name in enumerate(data.variables):
        values, counts = np.unique(readings.value[readings.variable == j], return_counts=True)
        if (share := counts.max() / counts.sum()) > _MOST_ALIKE:
            raise DataError(
                f"The variable {quoted(name)} is {values[counts.argmax()]:g} in {share:.0%} of its "
                "readings, so it marks a rare event and is not a curve. Leave it out with "
                "variables=[...]. Whether it ever happened can be a column of the subjects table, "
                "and so an outcome or a group."
            )
    keys = "subject", "time", "variable"
    long = pd.DataFrame({key: getattr(readings, key)[:_MOST_READINGS] for key in (*keys, "value")})
    wide = long.groupby(list(keys))["value"].mean().unstack()
    for j in wide.columns[::-1]:
        if sources := _determining(wide[wide[j].notna()], j):
            raise DataError(
                f"The variable {quoted(data.variables[j])} is an exact linear function of "
                f"{listing(data.variables[k] for k in sources)}, so it adds nothing and has no "
                "noise of its own. Leave one of them out with variables=[...], and compute it from "
                "the others' curves."
            )


def _determining(wide: pd.DataFrame, j: int) -> list[int]:
    """The columns that give column `j` exactly, of those that are nearly always read with it."""
    together = wide.loc[:, wide.notna().mean() > _MOST_ALIKE].dropna()
    together = ((together - together.mean()) / together.std()).dropna(axis=1)
    if j not in together or len(together) < _TIMES_A_TERM * together.shape[1]:
        return []
    others = together.drop(columns=j)
    slopes = np.linalg.lstsq(others, together[j])[0]
    exact = (together[j] - others @ slopes).std() < _LEAST_REST
    return others.columns[np.abs(slopes) > 10 * _LEAST_REST].tolist() if exact else []
