"""The record of how a fit differs from plain draws of the explicit graph on all readings."""

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd


class Step(NamedTuple):
    step: str
    size: float  # NaN if an older file does not say
    meaning: str  # a sentence for a paper, which holds no value of a single subject


def steps_table(steps: Iterable[Step]) -> pd.DataFrame:
    return pd.DataFrame(list(steps), columns=Step._fields).astype({"size": float})
