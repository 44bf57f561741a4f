"""The options of the table readers, checked before any table is touched."""

import datetime
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, NoReturn
from zoneinfo import ZoneInfo

from .._base.errors import DataError
from .._base.wording import listing, quoted, suggestion, tidy
from .doubts.record import KINDS
from .table import cell_text

EVERYWHERE = "*"  # the key of `missing` for marks that hold for every variable


@dataclass
class Options:
    """What to take from a table. `FunctionalData.from_long` documents each field."""

    subject: tuple[str, ...] = ("subject",)
    time: tuple[str, ...] = ("time",)
    variable: str | None = "variable"
    value: str = "value"
    start: tuple[str, ...] | float | None = None
    end: tuple[str, ...] | float | None = None
    subjects_id: tuple[str, ...] = ()
    stay_id: str | None = None
    variables: tuple[str, ...] | None = None
    rename: dict[str, str] = field(default_factory=dict)
    split: dict[str, tuple[str, ...]] = field(default_factory=dict)
    subject_columns: tuple[str, ...] = ()
    rows: dict[str, list[Any]] = field(default_factory=dict)
    drop_rows: dict[str, list[Any]] = field(default_factory=dict)
    where: dict[str, Any] = field(default_factory=dict)
    drop_subjects: tuple[str, ...] = ()
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    min_readings: int | dict[str, int] = 0
    time_unit: str = ""
    units: dict[str, str] = field(default_factory=dict)
    unit_column: str | None = None
    unit_factors: dict[str, dict[str, tuple[float, float]]] = field(default_factory=dict)
    unit_ranges: dict[str, dict[str, tuple[float, float]]] = field(default_factory=dict)
    fill_ids: bool = False
    drop_missing_ids: bool = False
    drop_duplicates: bool = False
    drop_repeats: tuple[str, ...] = ()
    drop_partial_dates: bool = False
    skip_text: bool = False
    detection_limits: bool = False
    missing: dict[str, tuple[str, ...]] = field(default_factory=dict)
    replace: dict[str, dict[str, Any]] = field(default_factory=dict)
    top_code: dict[str, float] = field(default_factory=dict)
    open_ends: tuple[str, ...] | bool = ()
    time_labels: dict[str, float] = field(default_factory=dict)
    decimal: str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    timezone: str | None = None
    accept: tuple[str, ...] = ()

    @property
    def marks(self) -> tuple[str, ...]:
        """The marks of a missing value that are not for one variable or column alone."""
        return self.missing.get(EVERYWHERE, ())

    @property
    def open_marks(self) -> tuple[str, ...]:
        return () if isinstance(self.open_ends, bool) else self.open_ends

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

    @classmethod
    def parse(cls, **given: Any) -> "Options":
        """Check the user's arguments. None stands for the default, except for `variable`."""
        known = [option.name for option in fields(cls)]
        for name in given:
            if name not in known:
                raise TypeError(
                    f"There is no option {name!r}.{suggestion(name, known)} "
                    f"The options are {', '.join(known)}."
                )
        checked: dict[str, Any] = {
            name: None if setting is None else _CHECKS[name](name, setting)
            for name, setting in given.items()
            if setting is not None or name == "variable"
        }
        return cls(**checked)


def _refuse(name: str, allowed: str, setting: Any) -> NoReturn:
    raise DataError(f"{name} must be {allowed}, not {quoted(setting)}.")


def _is_number(setting: Any) -> bool:
    return isinstance(setting, Real) and not isinstance(setting, bool) and not math.isnan(setting)


def _text(name: str, setting: Any) -> str:
    return str(setting) if isinstance(setting, str) else _refuse(name, "text", setting)


def _name(name: str, setting: Any) -> str:
    if not isinstance(setting, str | Integral) or not str(setting).strip():
        _refuse(name, "a name", setting)
    return tidy(str(setting))


def as_names(name: str, setting: Any) -> tuple[str, ...]:
    names = tuple(_name(f"Each of {name}", item) for item in _several(name, setting))
    if len(set(names)) < len(names):
        raise DataError(f"{name} lists a name twice: {listing(names)}.")
    if name in ("variables", "subject", "time", "start", "end") and not names:
        _refuse(name, "at least one name", setting)
    return names


def _several(name: str, setting: Any) -> list[Any]:
    if isinstance(setting, Mapping):
        _refuse(name, "a list", setting)
    if isinstance(setting, str) or not isinstance(setting, Iterable):
        return [setting]
    return sorted(setting, key=str) if isinstance(setting, set) else list(setting)


def _columns(name: str, setting: Any) -> tuple[str, ...]:
    several = isinstance(setting, list | tuple)
    return as_names(name, setting) if several else (_name(name, setting),)


def _date_and_clock(name: str, setting: Any) -> tuple[str, ...]:
    names = _columns(name, setting)
    return names if len(names) < 3 else _refuse(name, "one column, or a date and a clock", setting)


def _parts(name: str, setting: Any) -> tuple[str, ...]:
    names = as_names(name, setting)
    return names if len(names) > 1 else _refuse(name, "two names or more", setting)


def _finite(name: str, setting: Any) -> float:
    if not _is_number(setting) or math.isinf(setting):
        _refuse(name, "a finite number", setting)
    return float(setting)


def _factor(name: str, setting: Any) -> tuple[float, float]:
    numbers = [_finite(name, item) for item in _several(name, setting)]
    if len(numbers) not in (1, 2) or numbers[0] <= 0:
        _refuse(name, "a positive factor, or a factor and an offset", setting)
    return numbers[0], numbers[1] if len(numbers) == 2 else 0.0


def _edge(name: str, setting: Any) -> tuple[str, ...] | float:
    if isinstance(setting, str | list | tuple):
        return _date_and_clock(name, setting)
    if not _is_number(setting) or math.isinf(setting):
        _refuse(name, "a column name or a finite number", setting)
    return float(setting)


def _flag(name: str, setting: Any) -> bool:
    return setting if isinstance(setting, bool) else _refuse(name, "True or False", setting)


def _count(name: str, setting: Any) -> int:
    if isinstance(setting, bool) or not isinstance(setting, Integral) or int(setting) < 0:
        _refuse(name, "a whole number, 0 or more", setting)
    return int(setting)


def _range(name: str, setting: Any) -> tuple[float, float]:
    pair = _several(name, setting)
    if len(pair) == 2 and all(bound is None or _is_number(bound) for bound in pair):
        lower = -math.inf if pair[0] is None else float(pair[0])
        upper = math.inf if pair[1] is None else float(pair[1])
        if lower < upper:
            return lower, upper
    _refuse(name, "two numbers (lower, upper) with lower < upper", setting)


def _by_name(check: Callable[[str, Any], Any]) -> Callable[[str, Any], dict[str, Any]]:
    def check_each(name: str, setting: Any) -> dict[str, Any]:
        if not isinstance(setting, Mapping):
            _refuse(name, "a mapping by name", setting)
        return {
            _name(f"Each key of {name}", key): check(f"{name}[{key!r}]", item)
            for key, item in setting.items()
        }

    return check_each


def _minimum(name: str, setting: Any) -> int | dict[str, int]:
    return (_by_name(_count) if isinstance(setting, Mapping) else _count)(name, setting)


def _markers(name: str, setting: Any) -> tuple[str, ...]:
    return tuple(cell_text(item).strip() for item in _several(name, setting))


def _missing(name: str, setting: Any) -> dict[str, tuple[str, ...]]:
    if isinstance(setting, Mapping):
        return _by_name(_markers)(name, setting)
    return {EVERYWHERE: _markers(name, setting)}


def _by_mark(check: Callable[[str, Any], Any]) -> Callable[[str, Any], dict[str, Any]]:
    def check_each(name: str, setting: Any) -> dict[str, Any]:
        if not isinstance(setting, Mapping):
            _refuse(name, "a mapping from what is written to what it stands for", setting)
        return {
            cell_text(mark).strip(): check(f"{name}[{mark!r}]", item)
            for mark, item in setting.items()
        }

    return check_each


def _substitute(name: str, setting: Any) -> Any:
    if isinstance(setting, str | bool | datetime.date):
        return cell_text(setting)
    return _finite(name, setting)


def _kinds(name: str, setting: Any) -> tuple[str, ...]:
    accepted = tuple(_text(f"Each of {name}", item) for item in _several(name, setting))
    for kind in (item.partition(":")[0] for item in accepted):
        if kind not in KINDS:
            raise DataError(
                f"{name} names {quoted(kind)}, which is not a kind of doubt."
                f"{suggestion(kind, KINDS)} The kinds are {', '.join(KINDS)}."
            )
    return accepted


def _decimal(name: str, setting: Any) -> str:
    return setting if _text(name, setting) in (".", ",") else _refuse(name, "'.' or ','", setting)


def _zone(name: str, setting: Any) -> str:
    try:
        return ZoneInfo(_text(name, setting)).key
    except (KeyError, ValueError, OSError):
        _refuse(name, "the name of a time zone, such as 'Europe/Madrid'", setting)


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "subject": _columns,
    "time": _date_and_clock,
    "variable": _name,
    "value": _name,
    "start": _edge,
    "end": _edge,
    "subjects_id": _columns,
    "stay_id": _name,
    "variables": as_names,
    "split": _by_name(_parts),
    "rows": _by_name(_several),
    "drop_rows": _by_name(_several),
    "drop_subjects": _markers,
    "rename": _by_name(_name),
    "subject_columns": as_names,
    "where": _by_name(_several),
    "ranges": _by_name(_range),
    "min_readings": _minimum,
    "time_unit": _text,
    "units": _by_name(_text),
    "unit_column": _name,
    "unit_factors": _by_name(_by_name(_factor)),
    "unit_ranges": _by_name(_by_name(_range)),
    "fill_ids": _flag,
    "drop_missing_ids": _flag,
    "drop_duplicates": _flag,
    "drop_repeats": as_names,
    "drop_partial_dates": _flag,
    "skip_text": _flag,
    "detection_limits": _flag,
    "missing": _missing,
    "replace": _by_name(_by_mark(_substitute)),
    "top_code": _by_name(_finite),
    "open_ends": lambda name, given: given if isinstance(given, bool) else _markers(name, given),
    "time_labels": _by_mark(_finite),
    "decimal": _decimal,
    "dayfirst": _flag,
    "date_format": _text,
    "timezone": _zone,
    "accept": _kinds,
}
