"""The plain arrays that the numerical code works on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Readings:
    """All readings of a cohort, sorted by subject, variable, time and value.

    A *record* is one subject's readings of one variable. It may be empty.
    """

    subject: np.ndarray  # position of each reading's subject
    variable: np.ndarray  # position of each reading's variable
    time: np.ndarray  # measured from the start of the subject's window
    value: np.ndarray
    domain_length: np.ndarray  # one per subject
    n_variables: int
    # By reading: -1 for "at most" its value, 1 for "at least", else 0. None if all are exact.
    limit: np.ndarray | None = None

    @property
    def n_subjects(self) -> int:
        return len(self.domain_length)

    @cached_property
    def offsets(self) -> np.ndarray:
        """Where each record starts; record ``subject * n_variables + variable`` comes in turn."""
        record = self.subject.astype(np.int64) * self.n_variables + self.variable
        return np.searchsorted(record, np.arange(self.n_subjects * self.n_variables + 1))

    @property
    def counts(self) -> np.ndarray:
        """The number of readings, shaped (subject, variable)."""
        return np.diff(self.offsets).reshape(self.n_subjects, self.n_variables)

    def to_frame(self, ids: pd.Index, variables: tuple[str, ...]) -> pd.DataFrame:
        names = {"subject": ids.take(self.subject), "variable": pd.Index(variables)[self.variable]}
        frame = pd.DataFrame(names | {"time": self.time, "value": self.value})
        if self.limit is not None:
            frame["limit"] = np.array(["<", "", ">"])[self.limit + 1]
        return frame

    def record(self, subject: int, variable: int) -> slice:
        index = subject * self.n_variables + variable
        return slice(int(self.offsets[index]), int(self.offsets[index + 1]))
