"""When each subject came under observation."""

import numpy as np

from .._base.errors import DataError
from .._base.wording import counted, listing, quoted
from .._reading.log import Log
from .clusters import entry_times
from .container import FunctionalData
from .fittable import refuse_doubts

_LONG_GAP = 0.9  # this quantile of the gaps between a subject's readings
_LONG_WAIT = 0.1  # of the median window
_MANY = 0.25  # of the subjects


def check_entry(data: FunctionalData, entry: str | None) -> None:
    """For a fit with endings."""
    if entry is None:
        return _doubt_late_records(data)
    times = entry_times(data, entry)
    late = times > data.domain_length * (1 + 1e-9)
    if late.any() or np.allclose(times, data.domain_length):
        late |= not late.any()
        raise DataError(
            f"The entry {quoted(entry)} is not before the window's end for "
            f"{counted(late.sum(), 'subject')} ({listing(data.subject_ids[late], 3)}). It must "
            "count from the window's start, in the unit of the readings' times."
        )


def _doubt_late_records(data: FunctionalData) -> None:
    """A wait for the first reading is long if it outlasts most later waits, and is no small part of
    a stay. So sparse records raise no doubt, and nor do dense ones that begin a little late."""
    readings, log = data._readings, Log(data._accepted)
    order = np.lexsort((readings.time, readings.subject))
    time, is_first = readings.time[order], np.diff(readings.subject[order], prepend=-1) > 0
    gaps = np.diff(time)[~is_first[1:]]
    long = max(np.quantile(gaps[gaps > 0], _LONG_GAP), _LONG_WAIT * np.median(data.domain_length))
    late = time[is_first][time[is_first] > long]
    if len(late) > max(_MANY * data.n_subjects, 9):
        problem = (
            f"{len(late):,} of {counted(data.n_subjects, 'subject')} have no reading until long "
            "after time 0. If they joined late, those who ended before they could join are "
            "missing, and every risk would be too low."
        )
        example = f"half of them begin after {np.median(late):.3g} {data.time_unit}".strip()
        advice = (
            "If so, name the column of their times of entry, with VDMFPCA(entry=...) or entry in "
            "[model]. If all were followed from time 0, it is right."
        )
        log.doubt("late_entry", "", len(late), problem, example, advice)
    refuse_doubts(log.doubts)
