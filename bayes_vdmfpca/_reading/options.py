"""The options of the table readers, checked before any table is touched."""
# ruff: noqa: RUF009

import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, Self
from zoneinfo import ZoneInfo

from .._base.wording import require_known, suggestion
from . import checks
from .checks import as_mark, as_name, as_names, each, finite, flag, keyed, refuse, several, text
from .doubts.record import KINDS
from .table import cell_text

EVERYWHERE = "*"  # the key of `missing` for marks that hold for every variable


def _columns(name: str, setting: Any) -> tuple[str, ...]:
    many = isinstance(setting, list | tuple)
    return as_names(name, setting) if many else (as_name(name, setting),)


def _date_and_clock(name: str, setting: Any) -> tuple[str, ...]:
    names = _columns(name, setting)
    return names if len(names) < 3 else refuse(name, "one column, or a date and a clock", setting)


def _edge(name: str, setting: Any) -> tuple[str, ...] | float:
    if isinstance(setting, str | list | tuple):
        return _date_and_clock(name, setting)
    return finite(name, setting)


def _parts(name: str, setting: Any) -> tuple[str, ...]:
    names = as_names(name, setting)
    return names if len(names) > 1 else refuse(name, "two names or more", setting)


def _factor(name: str, setting: Any) -> tuple[float, float]:
    numbers = each(finite)(name, setting)
    if len(numbers) not in (1, 2) or numbers[0] <= 0:
        refuse(name, "a positive factor, or a factor and an offset", setting)
    return numbers[0], numbers[1] if len(numbers) == 2 else 0.0


def _range(name: str, setting: Any) -> tuple[float, float]:
    match several(name, setting):
        case [None | Real() as lower, None | Real() as upper]:
            least = -math.inf if lower is None else float(lower)
            most = math.inf if upper is None else float(upper)
            if least < most:
                return least, most
    refuse(name, "two numbers (lower, upper) with lower < upper", setting)


def _minimum(name: str, setting: Any) -> int | dict[str, int]:
    count = checks.at_least(0)
    return (keyed(count) if isinstance(setting, Mapping) else count)(name, setting)


def _marks(name: str, setting: Any) -> tuple[str, ...]:
    return tuple(each(as_mark)(name, setting))


def _marks_by_name(name: str, setting: Any) -> dict[str, tuple[str, ...]]:
    return keyed(_marks)(name, setting if isinstance(setting, Mapping) else {EVERYWHERE: setting})


def _open_ends(name: str, setting: Any) -> dict[str, tuple[str, ...]] | bool:
    return setting if isinstance(setting, bool) else _marks_by_name(name, setting)


def _substitute(name: str, setting: Any) -> Any:
    written = isinstance(setting, str | bool | datetime.date)
    return cell_text(setting) if written else finite(name, setting)


def _events(name: str, setting: Any) -> dict[str, str]:
    codes = keyed(as_name)(name, setting)
    return codes if set(codes) == {"start", "end"} else refuse(name, "a start and an end", setting)


def _kinds(name: str, setting: Any) -> tuple[str, ...]:
    accepted = tuple(each(text)(name, setting))
    require_known(name, (item.partition(":")[0] for item in accepted), KINDS, "a kind of doubt")
    return accepted


def _zone(name: str, setting: Any) -> str:
    try:
        return ZoneInfo(text(name, setting)).key
    except (KeyError, ValueError, OSError):
        refuse(name, "the name of a time zone, such as 'Europe/Madrid'", setting)


def _option(check: checks.Check, default: Any = None) -> Any:
    return field(default=default, metadata={"check": check})


def _mapping(check: checks.Check) -> Any:
    return field(default_factory=dict, metadata={"check": check})


@dataclass
class Options:
    """What to take from a table. `FunctionalData.from_long` documents each field."""

    subject: tuple[str, ...] = _option(_columns, ("subject",))
    time: tuple[str, ...] = _option(_date_and_clock, ("time",))
    variable: str | None = _option(as_name, "variable")
    value: str = _option(as_name, "value")
    start: tuple[str, ...] | float | None = _option(_edge)
    end: tuple[str, ...] | float | None = _option(_edge)
    subjects_id: tuple[str, ...] = _option(_columns, ())
    stay_id: str | None = _option(as_name)
    events: dict[str, str] = _mapping(_events)
    variables: tuple[str, ...] | None = _option(as_names)
    rename: dict[str, str] = _mapping(keyed(as_name))
    split: dict[str, tuple[str, ...]] = _mapping(keyed(_parts))
    subject_columns: tuple[str, ...] = _option(as_names, ())
    categories: tuple[str, ...] = _option(as_names, ())
    rows: dict[str, list[Any]] = _mapping(keyed(several))
    drop_rows: dict[str, list[Any]] = _mapping(keyed(several))
    commonest: tuple[str, ...] = _option(as_names, ())
    where: dict[str, Any] = _mapping(keyed(several))
    drop_subjects: tuple[str, ...] = _option(_marks, ())
    ranges: dict[str, tuple[float, float]] = _mapping(keyed(_range))
    min_readings: int | dict[str, int] = _option(_minimum, 0)
    time_unit: str = _option(text, "")
    units: dict[str, str] = _mapping(keyed(text))
    unit_column: str | None = _option(as_name)
    unit_factors: dict[str, dict[str, tuple[float, float]]] = _mapping(keyed(keyed(_factor)))
    unit_ranges: dict[str, dict[str, tuple[float, float]]] = _mapping(keyed(keyed(_range)))
    fill_ids: bool = _option(flag, False)
    loose_ids: bool = _option(flag, False)
    drop_missing_ids: bool = _option(flag, False)
    drop_duplicates: bool = _option(flag, False)
    drop_repeats: tuple[str, ...] = _option(as_names, ())
    drop_partial_dates: bool = _option(flag, False)
    skip_text: bool = _option(flag, False)
    detection_limits: bool = _option(flag, False)
    limit_column: str | None = _option(as_name)
    missing: dict[str, tuple[str, ...]] = _mapping(_marks_by_name)
    replace: dict[str, dict[str, Any]] = _mapping(keyed(keyed(_substitute, as_mark)))
    top_code: dict[str, float] = _mapping(keyed(finite))
    open_ends: dict[str, tuple[str, ...]] | bool = _option(_open_ends, False)
    time_labels: dict[str, float] = _mapping(keyed(finite, as_mark))
    decimal: str | None = _option(checks.one_of(".", ","))
    dayfirst: bool | None = _option(flag)
    date_format: str | None = _option(text)
    timezone: str | None = _option(_zone)
    accept: tuple[str, ...] = _option(_kinds, ())
    layout: str | None = _option(checks.one_of("long", "wide"))

    @property
    def is_long(self) -> bool:
        return self.layout == "long"

    @property
    def marks(self) -> tuple[str, ...]:
        """The marks of a missing value that are not for one variable or column alone."""
        return self.missing.get(EVERYWHERE, ())

    @property
    def open_marks(self) -> dict[str, tuple[str, ...]]:
        """The marks of an open stay by column, with those of `end` under `EVERYWHERE`."""
        return {} if isinstance(self.open_ends, bool) else self.open_ends

    @property
    def edges(self) -> dict[str, tuple[str, ...]]:
        """The columns of `start` and `end`, where these are not numbers."""
        given = {"start": self.start, "end": self.end}
        return {option: names for option, names in given.items() if isinstance(names, tuple)}

    @property
    def key_columns(self) -> list[str]:
        """The columns that say whose a reading is, and when it and its window were."""
        edges = [name for names in self.edges.values() for name in names]
        return [*self.subject, *self.time, *edges]

    @property
    def used_columns(self) -> list[str]:
        """Those, and the columns about the subjects and the ones that choose rows."""
        return [*self.key_columns, *self.subject_columns, *self.rows, *self.drop_rows]

    @classmethod
    def parse(cls, **given: Any) -> Self:
        """Check the user's arguments. None stands for the default, except for `variable`."""
        rules = {option.name: option.metadata["check"] for option in fields(cls)}
        for name, setting in given.items():
            if name not in rules:
                raise TypeError(
                    f"There is no option {name!r}.{suggestion(name, rules)} "
                    f"The options are {', '.join(rules)}."
                )
            given[name] = None if setting is None else checks.checked(rules[name], name, setting)
        return cls(**{key: x for key, x in given.items() if x is not None or key == "variable"})


@dataclass
class FileOptions(Options):
    """Those of `read_table`, which documents the further fields."""

    sheet: str | None = _option(text)
    subjects_sheet: str | None = _option(text)
    encoding: str | None = _option(text)
    delimiter: str | None = _option(text)
    subject_from_file: bool = _option(flag, False)
