"""The patient behind each stay."""

import re
from collections.abc import Mapping

import pandas as pd

from .._base.wording import words
from .options import Options
from .table import Table

_NUMBER = "( ?(id|no|nr|num|number|code|key))"
_PATIENT = re.compile(
    rf"(unique ?)?((patient|person|participant|subject){_NUMBER}?|(pat|pt|subj){_NUMBER}"
    r"|id (patient|person)|pid|mrn|usubjid|nhs (no|number))"
)
_STAY = re.compile(rf"(icu ?)?(stay|visit|admission|hadm|encounter|episode){_NUMBER}?")


def patient_among(columns: Mapping[str, pd.Series] | pd.DataFrame) -> str | None:
    """The column about the subjects that names their patients, if one has several stays."""
    for name, cells in columns.items():
        # Two values tell patients from controls.
        if _PATIENT.fullmatch(words(name)) and 2 < cells.nunique() < cells.count():
            return str(name)
    return None


def patient_key(table: Table, options: Options) -> tuple[str, ...]:
    """The columns of the readings' table that may name a patient, and not just one stay."""
    *outer, last = options.subject
    if outer and (_STAY.fullmatch(words(last)) or _PATIENT.fullmatch(words(outer[-1]))):
        return tuple(outer)
    named = (name for name in table.names if _PATIENT.fullmatch(words(name)))
    return tuple(name for name in named if words(name) != words(last))[:1]
