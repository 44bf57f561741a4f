"""Leaving readings and subjects out, and keeping count."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._base.wording import numeral, quoted


class Exclusion(NamedTuple):
    step: str
    reason: str
    variable: str  # empty if the line is about no one variable
    readings: int
    subjects: int  # who left the cohort at this step


def exclusions_frame(lines: Iterable[Sequence[object]] = ()) -> pd.DataFrame:
    frame = pd.DataFrame([tuple(line) for line in lines], columns=list(Exclusion._fields))
    return frame.astype(Exclusion.__annotations__)


@dataclass
class Sieve:
    """Readings on their way into a cohort. Every removal goes through here and is counted."""

    subject: np.ndarray
    variable: np.ndarray
    time: np.ndarray
    value: np.ndarray
    variables: tuple[str, ...]
    kept: np.ndarray  # which subjects remain
    lines: list[Exclusion] = field(default_factory=list)
    limit: np.ndarray | None = None  # as in `Readings`
    rows: Any = None  # each reading's position in its table, while that is at hand
    ids: Sequence[str] = ()  # of the subjects, for messages
    gone: dict[str, np.ndarray] = field(default_factory=dict)  # by reason, which subjects left

    def name(self, subject: int | np.integer) -> str:
        return f"subject {quoted(self.ids[int(subject)])}"

    def example(self, mask: np.ndarray) -> str:
        """The first reading under a mask."""
        at = mask.argmax()
        name = quoted(self.variables[self.variable[at]])
        return f"{name} of {numeral(self.value[at])} for {self.name(self.subject[at])}"

    def extent(self) -> tuple[np.ndarray, np.ndarray]:
        """Each subject's first and last time."""
        first, last = np.full(len(self.kept), np.inf), np.full(len(self.kept), -np.inf)
        np.minimum.at(first, self.subject, self.time)
        np.maximum.at(last, self.subject, self.time)
        return first, last

    def counts(self, variable: int | None = None) -> np.ndarray:
        """Each subject's number of readings."""
        who = self.subject if variable is None else self.subject[self.variable == variable]
        return np.bincount(who, minlength=len(self.kept))

    def sort(self) -> None:
        """By subject, variable, time and value."""
        record = self.subject * len(self.variables) + self.variable
        keys = {"record": record, "time": self.time, "value": self.value}
        keys |= {} if self.limit is None else {"limit": self.limit}
        # Arrow sorts by the later keys only within each record, unlike numpy.lexsort.
        order = pc.sort_indices(pa.record_batch(keys), [(key, "ascending") for key in keys])
        del keys, record
        self._take(order.to_numpy())

    def repeats(self, *parts: np.ndarray | None) -> np.ndarray:
        """Which readings agree with the one before them in all these parts."""
        same = np.arange(len(self.value)) > 0
        for part in parts:
            if part is not None:
                same[1:] &= part[1:] == part[:-1]
        return same

    def drop_readings(self, mask: np.ndarray, step: str, reason: str) -> None:
        counts = np.bincount(self.variable[mask], minlength=len(self.variables))
        for name, count in zip(self.variables, counts.tolist(), strict=True):
            if count:
                self.lines.append(Exclusion(step, reason, name, count, 0))
        if counts.any():
            self._take(~mask)

    def drop_subjects(self, mask: np.ndarray, step: str, reason: str, variable: str = "") -> None:
        leaving = mask & self.kept
        if leaving.any():
            theirs = leaving[self.subject]
            counts = int(theirs.sum()), int(leaving.sum())
            self.lines.append(Exclusion(step, reason, variable, *counts))
            self.kept, self.gone[reason] = self.kept & ~leaving, leaving
            self._take(~theirs)

    def _take(self, rows: np.ndarray) -> None:
        for name in ("subject", "variable", "time", "value", "rows", "limit"):
            if (part := getattr(self, name)) is not None:
                setattr(self, name, part[rows])
