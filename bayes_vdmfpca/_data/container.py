"""A cohort's readings, validated and in a canonical order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._base.errors import DataError
from .._base.wording import listing, quoted
from .._reading import arrays, cleaning
from .._reading.assemble import assemble
from .._reading.checks import as_names
from .._reading.exclusions import Exclusion, Sieve, exclusions_frame
from .._reading.options import Options
from .._reading.readings import Readings
from .._reading.table import cell_text
from .._reading.units import SAME, conversion, converted
from . import display
from .choosing import chosen_subjects, held_out_subjects


@dataclass(eq=False, repr=False)
class FunctionalData:
    """Readings of several variables on subjects whose windows differ in length.

    Make one with `from_long`, `from_wide`, `from_arrays`, `from_xarray` or `read_table`. Two are
    equal if they hold the same subjects, readings, windows and units, whatever was left out on
    the way and whatever the order of the variables.

    Attributes
    ----------
    subject_ids : pandas.Index
        The ids as written, sorted. They are integers or text.
    variables : tuple of str
    domain_length : numpy.ndarray
        The length T of each subject's window.
    is_open : numpy.ndarray
        Whose stay had not ended when the window closed. See `open_ends` and `cut`.
    n_subjects, n_readings : int
    subjects : pandas.DataFrame
        Outcomes and covariates, indexed by `subject_ids`.
    time_unit : str
    units : dict
        The unit of each variable that was given one.
    exclusions : pandas.DataFrame
        What was left out, in order: step, reason, variable, and the numbers of readings and of
        subjects removed. It holds no ids. A change that removes nothing, such as a conversion of
        units, has a line with both numbers 0.
    doubts : pandas.DataFrame
        What looked wrong when the table was read, a row for each `DataWarning`: kind, variable,
        count, problem, example, advice, the toml that settles it, and what it stops until then:
        "any use", "a fit", "use of the column" or "nothing". They may quote cells and ids.
    """

    _readings: Readings
    subject_ids: pd.Index
    variables: tuple[str, ...]
    subjects: pd.DataFrame
    is_open: np.ndarray
    time_unit: str
    units: dict[str, str]
    exclusions: pd.DataFrame
    doubts: pd.DataFrame
    _start: np.ndarray  # where each window starts on the table's own clock; 0 if that had dates
    _start_column: str | None
    _end_column: str | None
    _accepted: tuple[str, ...]
    _value_labels: dict[str, dict[str, str]]  # by column, then by the code that the file stored
    _left_out: pd.DataFrame  # as `subjects`, with no ids: those who were read, but had too few data

    def __post_init__(self) -> None:
        self.domain_length = self._readings.domain_length
        self.n_subjects, self.n_readings = len(self.subject_ids), len(self._readings.value)

    @classmethod
    def from_long(
        cls,
        frame: Any,
        subject: str | Sequence[str] = "subject",
        time: str | Sequence[str] = "time",
        variable: str | None = "variable",
        value: str = "value",
        start: str | Sequence[str] | float | None = None,
        end: str | Sequence[str] | float | None = None,
        subjects: Any = None,
        **options: Any,
    ) -> "FunctionalData":
        """Read a table with one row a reading. The table is not changed.

        Parameters
        ----------
        frame : pandas, polars or Arrow table, or mapping of columns
        subject, time, variable, value : str
            Column names, in any letter case. ``variable=None`` reads a single variable. A list
            gives an id in several columns, or a date and a clock.
        start, end : str or float, optional
            Each subject's window: a column of either table, or one number for all. The default is
            the first and the last reading. With date-times, a numeric `end` counts from the start.
        subjects : table, optional
            Outcomes and covariates, one row a subject, with the same id column.
        subjects_id : str or list of str, optional
            The id column of `subjects`, if it has another name.
        stay_id : str, optional
            A column of `subjects`, where that has a row for each of a patient's stays. Each
            reading goes to a stay by its time, and the stays become the subjects.
        events : mapping, optional
            For a stream of events such as MEDS, the codes that open and close a stay, as in
            ``{"start": "ICU_ADMISSION", "end": "ICU_DISCHARGE"}``.
        variables : list of str, optional
            The variables to keep, in order. The default is all, sorted.
        rename : mapping, optional
            New names for variables and for columns about the subjects. Variables that get the
            same name are merged. `variables`, `ranges` and the like use the new names.
        categories : list of str, optional
            Columns about the subjects whose numbers are codes, such as that of a ward.
        subject_columns : list of str, optional
            Columns of `frame` that are constant within a subject, to keep in `subjects`.
        split : mapping, optional
            Cells with several values, as in ``{"BP": ["SBP", "DBP"]}``.
        rows, drop_rows : mapping, optional
            Keep, or leave out, rows by any column, as in ``{"error": [1]}``. "" is an empty cell.
        commonest : list of str, optional
            Columns such as a posture. Each variable keeps the rows with its commonest value there.
        drop_subjects : list of ids, optional
        where : mapping, optional
            Keep only subjects with these values, as in ``{"hospital": ["A", "B"]}``.
        ranges : mapping, optional
            Plausible ``(lower, upper)`` by variable, both included. None leaves a side open.
        min_readings : int or mapping, optional
            Leave out subjects with fewer readings of a variable in their window.
        time_unit : str, optional
            A label for numeric times. Date-times are converted to it; their default is "h".
        units : mapping, optional
            Each variable's unit. Readings known to be in another are converted to it. Also the unit
            of a column of numeric times, where that is not `time_unit`.
        unit_column : str, optional
            The column that gives each reading's unit.
        unit_factors : mapping, optional
            Factors that depend on the substance, as in ``{"Glucose": {"mmol/L": 18.016}}``.
        unit_ranges : mapping, optional
            Values that are in a unit whatever their label, as in ``{"Temp": {"F": (77, 113)}}``.
        fill_ids : bool
            The id is written only on each subject's first row.
        loose_ids : bool
            Match the ids of the two tables whatever their leading zeros and letter case.
        drop_missing_ids, drop_partial_dates : bool
            Leave out and count rows with no id, and dates with no day.
        drop_duplicates : bool
            Keep one of equal readings even if their rows differ. Copies of a row always go.
        skip_text : bool
            Leave out and count values such as "haemolysed", which are otherwise errors.
        drop_repeats : list of str
            Variables whose values were carried forward. A reading that equals the one before it
            is left out and counted.
        detection_limits : bool
            Keep values such as "<5" and ">100", as readings known only to be at most or at least
            that number.
        limit_column : str, optional
            The column that has "<" or ">" for such readings.
        missing : list or mapping, optional
            Further marks of a missing value, such as ``[-999, "pending"]``; or those of one
            variable or column, as in ``{"HR": [0], "age": [300]}``.
        replace : mapping, optional
            Values to put in marks' places, as in ``{"age": {"> 89": 90}}``, or limits, as in
            ``{"Glucose": {"Low": "<40"}}``.
        top_code : mapping, optional
            The most that a column about the subjects may be, as in ``{"age": 90}``.
        open_ends : list, mapping or True, optional
            Marks in `end`, such as "9999-12-31", for stays that had not ended: they run to their
            last reading. Or marks in another column, as in ``{"outcome": ["Still in"]}``. Either
            way `subjects` gets a column "censored". True says that no stay has ended.
        time_labels : mapping, optional
            Visits as times, as in ``{"Baseline": 0, "Week 4": 28}``.
        decimal, dayfirst, date_format : optional
            The decimal mark, the order of day and month, and a `strptime` layout, for when the
            cells leave them in doubt.
        timezone : str, optional
            The zone of date-times that carry none, so that clock changes are allowed for.
        accept : list of str, optional
            Doubts that you have looked into and found right, each as "kind" or "kind:variable".

        Raises
        ------
        DataError
            If the table cannot be read as asked, or no subject is left.

        Warns
        -----
        DataWarning
            If it can be read but looks wrong.
        """
        columns = {"subject": subject, "time": time, "variable": variable, "value": value}
        parsed = Options.parse(layout="long", start=start, end=end, **columns, **options)
        return cls(**assemble(frame, subjects, parsed))

    @classmethod
    def from_wide(
        cls,
        frame: Any,
        subject: str | Sequence[str] = "subject",
        time: str | Sequence[str] = "time",
        variables: Sequence[str] | None = None,
        start: str | Sequence[str] | float | None = None,
        end: str | Sequence[str] | float | None = None,
        subjects: Any = None,
        **options: Any,
    ) -> "FunctionalData":
        """Read a table with one row a time and one column a variable.

        `variables` defaults to every column that no other argument names. The other arguments
        and options are those of `from_long`.
        """
        columns = {"subject": subject, "time": time, "variables": variables}
        parsed = Options.parse(layout="wide", start=start, end=end, **columns, **options)
        return cls(**assemble(frame, subjects, parsed))

    @classmethod
    def from_arrays(
        cls,
        values: Any,
        time: Any = None,
        lengths: Any = None,
        *,
        ids: Any = None,
        variables: Sequence[str] | None = None,
        start: Any = None,
        end: Any = None,
        subjects: Any = None,
        **options: Any,
    ) -> "FunctionalData":
        """Read padded arrays. Other options are those of `from_long`.

        Parameters
        ----------
        values : array or mapping
            Shaped (subject, variable, reading) or (subject, reading), or a mapping from each
            variable to a (subject, reading) array. NaN and masked cells are skipped.
        time : array or mapping by variable, optional
            Shaped (subject, reading) or (reading,). The default is 0, 1, 2, ...
        lengths : array or mapping by variable, optional
            How many cells of each subject's row are readings. The rest is padding.
        ids : array, optional
            The default is 0, 1, 2, ...
        variables : list of str, optional
            Names along the variable axis (default x1, x2, ...), or a choice from the mapping.
        start, end : float, array or str, optional
            One number, one for each subject, or a column of `subjects`.
        """
        edges = {"start": start, "end": end}
        each = {name: edge for name, edge in edges.items() if np.ndim(edge)}
        frame = arrays.padded_table(values, time, lengths, ids, variables, each)
        edges |= {name: name for name in each}
        if not isinstance(values, Mapping) and variables is not None:
            renamed = options.get("rename") or {}
            variables = [renamed.get(name, name) for name in as_names("variables", variables)]
        return cls.from_long(frame, subjects=subjects, variables=variables, **edges, **options)

    @classmethod
    def from_xarray(
        cls,
        source: Any,
        subject: str = "subject",
        time: str = "time",
        variable: str = "variable",
        **options: Any,
    ) -> "FunctionalData":
        """Read an xarray Dataset, or a DataArray with a dimension `variable` or of one variable.

        Readings run over `subject` and one other dimension. `time` is a coordinate over that
        dimension, or over both. Arrays over `subject` alone become columns of `subjects`, and can
        be named as `start` or `end`. Other options are those of `from_long`.
        """
        frame, about = arrays.xarray_table(source, subject, time, variable)
        return cls.from_wide(frame, subject, time, **{"subject_columns": about, **options})

    def to_frame(self) -> pd.DataFrame:
        """Return the readings as a long table, with times measured from each window's start.

        If some are known only as limits, the column ``limit`` has "<" or ">" for those.
        """
        return self._readings.to_frame(self.subject_ids, self.variables)

    def describe(self) -> pd.DataFrame:
        """Return a row for each variable: its counts, readings per subject, and values."""
        return display.describe(self)

    def select(self, variables: Any = None, subjects: Any = None) -> "FunctionalData":
        """Return part of the cohort. Windows stay as they are.

        Parameters
        ----------
        variables : list of str, optional
            The variables to keep, in order. Subjects with no reading of any are left out.
        subjects : list of ids or boolean mask, optional
            Such as ``[3, 17]`` or ``data.subjects["age"] > 65``.
        """
        sieve = self._sieve()
        if subjects is not None:
            sieve.drop_subjects(~chosen_subjects(self.subjects, subjects), "select", "not chosen")
        if variables is not None:
            names = as_names("variables", variables)
            if unknown := [name for name in names if name not in self.variables]:
                known = f"The variables are {listing(self.variables, 100)}."
                raise DataError(f"There is no variable {quoted(unknown[0])}. {known}")
            had_readings = sieve.counts() > 0
            place = pd.Index(names).get_indexer(self.variables)
            sieve.drop_readings(place[sieve.variable] < 0, "select", "variable not chosen")
            sieve.variable, sieve.variables = place[sieve.variable], names
            emptied = had_readings & (sieve.counts() == 0)
            sieve.drop_subjects(emptied, "select", "no readings of the chosen variables")
        return self._remainder(sieve, self.domain_length, self.subjects)

    def split(
        self, held_out: float = 0.2, random_seed: Any = None, *, by: str | None = None
    ) -> tuple["FunctionalData", "FunctionalData"]:
        """Split the subjects at random into a training part and a held-out part, in that order.

        Parameters
        ----------
        held_out : float or int
            The fraction, or the number, of subjects to hold out.
        random_seed : int or numpy.random.Generator, optional
        by : str, optional
            A column of `subjects`, such as the patient behind several stays. Its groups are kept
            whole, and `held_out` then counts groups.
        """
        mask = held_out_subjects(self.subjects, held_out, by, random_seed)
        parts = []
        for leaving, reason in ((mask, "held out"), (~mask, "kept for training")):
            sieve = self._sieve()
            sieve.drop_subjects(leaving, "split", reason)
            parts.append(self._remainder(sieve, self.domain_length, self.subjects))
        return parts[0], parts[1]

    def cut(self, time: float) -> "FunctionalData":
        """Return the stays that are still open at `time`, as they were known then.

        Subjects whose window lasts beyond `time` are kept, with their readings up to and at
        `time`, and with `time` as their `domain_length`. They are all marked in `is_open`, and
        the column that gave the window's end is removed from `subjects`.
        """
        if isinstance(time, bool) or not isinstance(time, Real) or not float(time) > 0:
            raise DataError(f"time must be a positive number, not {quoted(time)}.")
        time, longest = float(time), self.domain_length.max()
        if time >= longest:
            raise DataError(f"No window lasts beyond {time:g}; the longest is {longest:g}.")
        sieve = self._sieve()
        sieve.drop_subjects(self.domain_length <= time, "cut", f"window has closed by {time:g}")
        sieve.drop_readings(sieve.time > time, "cut", f"after {time:g}")
        known = self.subjects.drop(columns=[self._end_column], errors="ignore")
        running = self._remainder(sieve, np.full(self.n_subjects, time), known)
        running.is_open[:] = True
        return running

    def _sieve(self) -> Sieve:
        r = self._readings
        lines = [Exclusion(*line) for line in self.exclusions.itertuples(index=False)]
        kept = np.ones(self.n_subjects, dtype=bool)
        return Sieve(r.subject, r.variable, r.time, r.value, self.variables, kept, lines, r.limit)

    def _remainder(
        self, sieve: Sieve, domain_length: np.ndarray, subjects: pd.DataFrame
    ) -> "FunctionalData":
        cleaning.require_subjects(sieve)
        kept = np.flatnonzero(sieve.kept)
        gone = set(self.variables) - set(sieve.variables)
        return replace(
            self,
            _readings=cleaning.canonical(sieve, kept, domain_length),
            subject_ids=self.subject_ids[kept],
            variables=sieve.variables,
            subjects=subjects.iloc[kept].copy(),
            is_open=self.is_open[kept],
            units={name: self.units[name] for name in sieve.variables if name in self.units},
            exclusions=exclusions_frame(sieve.lines),
            doubts=self.doubts[~self.doubts["variable"].isin(gone)].reset_index(drop=True),
            _start=self._start[kept],
            _left_out=self._left_out if sieve.kept.all() else self._left_out[:0],
        )

    def _level(self, column: str, level: Any) -> Any:
        """A level of a column of `subjects`, which may be given by its code in the file."""
        return self._value_labels.get(column, {}).get(cell_text(level), level)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, FunctionalData):
            return NotImplemented
        if set(self.variables) != set(other.variables):
            return False
        if self.variables != other.variables:
            other = other.select(self.variables)
        return (
            (self.time_unit, self.units) == (other.time_unit, other.units)
            and self.subject_ids.tolist() == other.subject_ids.tolist()
            and np.array_equal(self.is_open, other.is_open)
            and all(
                np.array_equal(getattr(self._readings, part), getattr(other._readings, part))
                for part in ("subject", "variable", "time", "value", "limit", "domain_length")
            )
            and _cells(self.subjects) == _cells(other.subjects)
        )

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)


def _cells(frame: pd.DataFrame) -> dict[str, list[Any]]:
    """A table's contents without its types, which depend on the file that it came from."""
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


def in_units(
    data: FunctionalData, units: Mapping[str, str], time_unit: str, entry: str | None = None
) -> FunctionalData:
    """The data in these units, as far as their own are known and can be converted. `entry` names a
    column of times."""

    def step(own: str | None, wanted: str | None) -> tuple[float, float] | None:
        return conversion(own, wanted) if own and wanted and own != wanted else None

    steps = {name: s for name, own in data.units.items() if (s := step(own, units.get(name)))}
    clock = step(data.time_unit, time_unit)
    if not (steps or clock):
        return data
    r, value = data._readings, data._readings.value.copy()
    for name, each in steps.items():
        own = r.variable == data.variables.index(name)
        value[own] = converted(value[own], each)
    time, length = converted(r.time, clock or SAME), converted(r.domain_length, clock or SAME)
    times = data.subjects.loc[:, data.subjects.columns == entry].select_dtypes(
        "number", "timedelta"
    )
    times = {name: converted(cells.to_numpy(float), clock or SAME) for name, cells in times.items()}
    return replace(
        data,
        subjects=data.subjects.assign(**times),
        _readings=replace(r, time=time, value=value, domain_length=length),
        time_unit=time_unit if clock else data.time_unit,
        units=data.units | {name: units[name] for name in steps},
        _start=converted(data._start, clock or SAME),
    )


def require_data(data: object) -> FunctionalData:
    if not isinstance(data, FunctionalData):
        raise TypeError(
            f"data must be FunctionalData, not {type(data).__name__}. Make it with "
            "FunctionalData.from_long or read_table."
        )
    return data
