"""What is known once for each subject: outcomes, covariates, the window, and its stays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._base.errors import DataError
from .._base.wording import counted, fold, listing, quoted, require_known, suggestion
from .clocks import time_column
from .column_types import typed
from .exclusions import Exclusion
from .ids import read_ids
from .log import Log
from .marks import marked, without_marks
from .options import Options
from .patients import patient_among, patient_key
from .table import Column, Labels, Table, cell_text, read_labels
from .times import Notation, Times

_PADDING = r"(?<!\d)0+(?=\d)|\.0$"
_BY_STAY = (
    "If each row is a stay, name the column of its id, as in stay_id='stay_id', and readings go to "
    "stays by their times."
)


@dataclass(frozen=True)
class Attribute:
    """At most one cell for each subject."""

    column: Column
    subject: np.ndarray  # whose each cell is
    listed: np.ndarray | None = None  # if empty cells are left out: the subjects that have rows


def edge_columns(
    table: Table, listed: Table | None, options: Options, log: Log
) -> dict[str, Column]:
    """The columns of `start` and `end`, each from whichever table has it."""
    homes = [home for home in (table, listed) if home is not None]
    columns = {}
    for option, names in options.edges.items():
        likely = homes[::-1] if options.stay_id else homes
        home = next((home for home in likely if all(map(home.has, names))), None)
        if home is None:
            known = [name for home in homes for name in home.names]
            name = next((name for name in names if not table.has(name)), names[0])
            advice = ". If it is in a table of subjects, pass that as subjects=..."
            raise DataError(
                f"{option} names the column {quoted(name)}, which is not in {table.name}"
                + (advice if listed is None else f" or {listed.name}.")
                + f"{suggestion(name, known)} The columns are {listing(known, 20)}."
            )
        columns[option] = without_marks(time_column(home, names, option), options, log, True)
    return columns


def key_of(listed: Table, options: Options) -> tuple[str, ...]:
    """The id columns of the subjects table."""
    if options.subjects_id:
        return options.subjects_id
    plain = listed.has("subject") and not all(map(listed.has, options.subject))
    return ("subject",) if plain else options.subject


def match_ids(
    ours: list[str], theirs: list[str], listed: Table, options: Options, log: Log
) -> np.ndarray:
    """The place of each of the readings' ids among those of the subjects table, or -1."""
    sides = [pd.Index(names, dtype=object) for names in (ours, theirs)]
    place, alike = sides[1].get_indexer(sides[0]), np.zeros(len(ours), dtype=bool)
    if (place < 0).any():
        loose = [side.str.casefold().str.replace(_PADDING, "", regex=True) for side in sides]
        alike = (place < 0) & loose[0].isin(loose[1].delete(place[place >= 0]))
        if options.loose_ids and alike.any():
            if any(a.nunique() < b.nunique() for a, b in zip(loose, sides, strict=True)):
                raise DataError(
                    "loose_ids cannot be used: two ids of one table differ only in leading zeros "
                    "or letter case. Export the ids as text."
                )
            log.note("subjects", f"{counted(alike.sum(), 'id')} matched loosely")
            return loose[1].get_indexer(loose[0])
    advice = "If they are the same subjects,"
    if not (place >= 0).any():
        raise DataError(
            f"No id in {listed.name} ({listing(theirs, 3)}) is among those of the readings "
            f"({listing(ours, 3)}). Ids must be written alike: 007 is not 7."
            + (f" {advice} pass loose_ids=True." if alike.any() else "")
        )
    if alike.any():
        problem = (
            f"The readings have {counted(alike.sum(), 'id')} that {listed.name} writes with other "
            "leading zeros or letter case, as after a spreadsheet. They were not matched."
        )
        example = f"subject {quoted(ours[alike.argmax()])}"
        log.doubt("unmatched_ids", "", alike.sum(), problem, example, advice, {"loose_ids": True})
    return place


class SubjectFacts:
    """Columns by subject, from the subjects table or repeated down the readings' table."""

    def __init__(
        self, table: Table, ids: Labels, listed: Table | None, options: Options, log: Log
    ) -> None:
        self._table, self._ids, self._listed = table, ids, listed
        self._options, self._log = options, log
        self.value_labels: dict[str, dict[str, str]] = {}
        if listed is not None:
            self._key = (options.stay_id,) if options.stay_id else key_of(listed, options)
            keys = _unique_keys(listed, self._key, options)
            place = match_ids(self._keys_of_readings(), keys.names, listed, options, log)
            row = np.empty(len(keys.names), dtype=np.int64)
            row[keys.codes[keys.codes >= 0]] = np.flatnonzero(keys.codes >= 0)
            self._owner, self._rows = np.flatnonzero(place >= 0), row[place[place >= 0]]
            if absent := len(keys.names) - len(np.unique(self._rows)):
                reason = "listed among the subjects, but not in the readings"
                log.lines.append(Exclusion("subjects", reason, "", 0, absent))

    def attribute(self, column: Column) -> Attribute:
        """A column of either table, by subject."""
        if column.table is self._table:
            return self._repeated(column)
        return Attribute(column.take(self._rows), self._owner)

    def columns(self) -> dict[str, pd.Series]:
        """The outcomes and covariates, each indexed by the subject's position."""
        options, found = self._options, []
        if (listed := self._listed) is not None:
            names = (listed.names[position] for position in listed.others(["", *self._key]))
            found = [(name, listed.column(name)) for name in names]
        found += [(n, self._table.column(n, "subject_columns")) for n in options.subject_columns]
        columns, times = {}, {fold(name) for name in options.key_columns}
        for name, column in found:
            label = options.rename.get(name, name)
            if label in columns:
                raise DataError(f"Two columns about the subjects are both named {quoted(label)}.")
            own = self.attribute(without_marks(column, options, self._log, fold(name) in times))
            columns[label] = typed(own.column, options).set_axis(own.subject)
            if labels := column.table.value_labels.get(column.name):
                self.value_labels[label] = {cell_text(code): labels[code] for code in labels}
        numeric = [name for name, cells in columns.items() if cells.dtype.kind in "iuf"]
        require_known("top_code", options.top_code, numeric, "a subjects' column of numbers")
        require_known("categories", options.categories, columns, "a column about the subjects")
        for name, most in options.top_code.items():
            if count := int((columns[name] > most).sum()):
                self._log.note("subjects", f"{counted(count, 'value')} lowered to {most:g}", name)
                columns[name] = columns[name].astype(float).clip(upper=most)
        for name in options.categories:
            codes = columns[name].convert_dtypes() if name in numeric else columns[name]
            columns[name] = codes.astype("category")
        if patient_among(columns) is None and patient_among(patients := self._patients()):
            columns.setdefault("patient", patients["patient"])
        return columns

    def _patients(self) -> dict[str, pd.Series]:
        """The column "patient", if the tables tie each stay to one in some other way."""
        if self._options.stay_id and (listed := self._listed) is not None:
            keys = read_ids(listed, key_of(listed, self._options), "subjects_id")
            names = np.array(keys.names)[keys.codes[self._rows]]
            return {"patient": pd.Series(names, self._owner)}
        key = patient_key(self._table, self._options)
        named = self._by_subject(key) if key else None
        return {} if named is None else {"patient": named}

    def _by_subject(self, key: tuple[str, ...]) -> pd.Series | None:
        """Another id in the readings' table, if no subject has two."""
        keys = read_ids(self._table, key, "subjects_id")
        pairs = pd.DataFrame({"id": self._ids.codes, "key": keys.codes}).drop_duplicates()
        pairs = pairs[(pairs >= 0).all(axis=1)]
        named = pd.Series(np.array(keys.names)[pairs["key"]], pairs["id"].to_numpy())
        return named if named.index.is_unique else None

    def _keys_of_readings(self) -> list[str]:
        """What each subject is called in the subjects table, which may list patients, not stays."""
        ids, options = self._ids, self._options
        another = options.subjects_id not in ((), options.subject) and not options.stay_id
        if another and all(map(self._table.has, self._key)):
            named = self._by_subject(self._key)
            if named is not None:
                return named.reindex(range(len(ids.names)), fill_value="").tolist()
        return ids.names

    @cached_property
    def _last_intervals(self) -> np.ndarray | None:
        """The subjects' last rows, if each row ends where the next begins, as R's do."""
        names = [*self._options.time, *self._options.edges.get("end", ())]
        if len(names) != 2 or len(self._options.time) > 1 or not self._table.has(names[1]):
            return None
        opens, closes = (
            pd.MultiIndex.from_arrays([self._ids.codes, self._table.column(name).text.to_pandas()])
            for name in names
        )
        last = ~closes.isin(opens)
        ends = closes[last].unique().get_level_values(0)
        chained = opens.nunique() == closes.nunique() and ends.is_unique
        return last if chained and len(ends) == len(np.unique(self._ids.codes)) else None

    def _repeated(self, column: Column) -> Attribute:
        ids = self._ids
        rows = np.flatnonzero((ids.codes >= 0) & ~column.blank())
        who, codes = ids.codes[rows], read_labels(column.take(rows)).codes
        first = np.full(len(ids.names), len(rows))
        np.minimum.at(first, who, np.arange(len(rows)))
        differs = np.flatnonzero(codes != codes[first[who]])
        if len(differs) and (last := self._last_intervals) is not None:
            # The end is the last row's, and so is an event. What changes earlier is a variable.
            settled = pd.Series(codes)[~last[rows]].groupby(who[~last[rows]]).nunique().max() <= 1
            if settled or column.name == self._table.column(self._options.edges["end"][0]).name:
                final = rows[last[rows]][np.unique(who[last[rows]], return_index=True)[1]]
                return Attribute(column.take(final), ids.codes[final], np.ones(len(first), bool))
        if len(differs):
            subject = who[differs[0]]
            pair = column.take(rows[[first[subject], differs[0]]])
            raise DataError(
                f"{column} must have one value for each subject, but subject "
                f"{quoted(ids.names[subject])} has {pair.examples()}. If these are "
                "separate stays, add the column that tells them apart to subject=[...]. If it "
                "changes over time, read it as a variable."
            )
        present = np.flatnonzero(first < len(rows))
        return Attribute(column.take(rows[first[present]]), present, np.ones(len(first), bool))


def _unique_keys(listed: Table, key: tuple[str, ...], options: Options) -> Labels:
    keys = read_ids(listed, key, "subjects_id")
    column, nameless = listed.column(key[0]), keys.codes < 0
    for position in range(len(listed.names)) if nameless.any() else ():
        other = listed.at(position).take(nameless)
        if not other.blank().all():
            raise DataError(f"{column} has no id beside {other.examples(~other.blank())}.")
    repeated = pd.Series(keys.codes).duplicated(keep=False).to_numpy() & ~nameless
    if repeated.any():
        advice = "" if options.stay_id else f" {_BY_STAY}"
        examples = column.examples(repeated)
        raise DataError(f"{column} must list each subject once, but repeats {examples}.{advice}")
    return keys


def assign_stays(
    ids: Labels, row_times: np.ndarray, times: Times, listed: Table | None, notation: Notation
) -> Labels:
    """Each row's stay: the last to have started by then, or else the first. -1 if there is none."""
    options = notation.options
    names = options.edges.get("start", ())
    if listed is None or options.stay_id is None or not names or not all(map(listed.has, names)):
        raise DataError(
            "stay_id needs a subjects table with a row for each stay, and start=... naming a "
            "column of it."
        )
    stays = read_ids(listed, [options.stay_id], "stay_id")
    owners = read_ids(listed, key_of(listed, options), "subjects_id")
    found = match_ids(ids.names, owners.names, listed, options, notation.log)
    place = np.full(len(owners.names) + 1, -1)
    place[found[found >= 0]] = np.flatnonzero(found >= 0)
    start = notation.times(time_column(listed, names, "start"))
    if start.kind != times.kind:
        raise DataError(
            f"The times are {times.kind}, but start ({quoted(names[0])}) gives {start.kind}. With "
            "stay_id, give both in the same way."
        )
    known = pd.DataFrame({"owner": place[owners.codes], "time": start.values, "stay": stays.codes})
    for name, allowed in options.where.items():
        # An outpatient visit in the middle of a stay must not take the rest of its readings.
        if listed.has(name) and (chosen := marked(listed.column(name), allowed)).any():
            known = known[chosen[known.index]]
    known = known[(known["owner"] >= 0) & (known["stay"] >= 0)].dropna().sort_values("time")
    rows = pd.DataFrame({"owner": ids.codes, "time": row_times}).dropna().sort_values("time")
    earlier, later = (
        pd.merge_asof(rows, known, on="time", by="owner", direction=direction)["stay"]
        for direction in ("backward", "forward")
    )
    codes = np.full(len(row_times), -1)
    codes[rows.index] = earlier.fillna(later).fillna(-1).to_numpy(np.int64)
    return Labels(codes, stays.names, stays.is_text)
