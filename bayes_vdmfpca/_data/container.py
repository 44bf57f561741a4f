"""A cohort's readings, validated and in a canonical order."""

from typing import Any

import numpy as np
import pandas as pd

from .readings import Readings


class FunctionalData:
    """Readings of several variables on subjects whose windows differ in length."""

    def __init__(
        self,
        readings: Readings,
        ids: pd.Index,
        variables: tuple[str, ...],
        subjects: pd.DataFrame,
        time_unit: str,
        units: dict[str, str],
    ) -> None:
        self._readings = readings
        self.subject_ids = ids
        self.variables = variables
        self.subjects = subjects
        self.time_unit = time_unit
        self.units = units
        self.domain_length = readings.domain_length
        self.n_subjects = len(ids)
        self.n_readings = len(readings.value)
        self.exclusions = pd.DataFrame(
            columns=["step", "reason", "variable", "readings", "subjects"]
        )

    @classmethod
    def from_long(
        cls,
        frame: Any,
        subject: str = "subject",
        time: str = "time",
        variable: str = "variable",
        value: str = "value",
        start: Any = None,
        end: Any = None,
        subjects: Any = None,
        *,
        variables: Any = None,
        time_unit: str = "",
        units: Any = None,
    ) -> "FunctionalData":
        """Read a table with one row a reading."""
        who, ids = pd.factorize(frame[subject], sort=True)
        ids = pd.Index(ids, name="subject")
        names = tuple(variables or sorted(frame[variable].unique()))
        what = pd.Index(names).get_indexer(frame[variable])
        when, values = frame[time].to_numpy(float), frame[value].to_numpy(float)
        table = (
            pd.DataFrame(index=ids)
            if subjects is None
            else subjects.set_index(subject).reindex(ids)
        )

        def edge(given: Any, how: str) -> np.ndarray:
            if given is None:
                return pd.Series(when).groupby(who).agg(how).to_numpy()
            if not isinstance(given, str):
                return np.full(len(ids), float(given))
            return (frame[given].groupby(who).first() if given in frame else table[given]).to_numpy(
                float
            )

        first = edge(start, "min")
        length = edge(end, "max") - first
        when = when - first[who]
        order = np.lexsort((values, when, what, who))
        order = order[
            ((what >= 0) & (when >= 0) & (when <= length[who]) & ~np.isnan(values))[order]
        ]
        readings = Readings(who[order], what[order], when[order], values[order], length, len(names))
        return cls(readings, ids, names, table, time_unit, dict(units or {}))

    def to_frame(self) -> pd.DataFrame:
        """Return the readings as a long table."""
        r = self._readings
        return pd.DataFrame(
            {
                "subject": self.subject_ids[r.subject],
                "variable": np.array(self.variables)[r.variable],
                "time": r.time,
                "value": r.value,
            }
        )
