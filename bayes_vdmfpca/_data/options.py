"""The options of the table readers, checked before any table is touched."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, NoReturn
from zoneinfo import ZoneInfo

from .._errors import DataError
from .wording import listing, quoted, suggestion, tidy


@dataclass
class Options:
    """What to take from a table. `FunctionalData.from_long` documents each field."""

    subject: str = "subject"
    time: str = "time"
    variable: str | None = "variable"
    value: str = "value"
    start: str | float | None = None
    end: str | float | None = None
    variables: tuple[str, ...] | None = None
    rename: dict[str, str] = field(default_factory=dict)
    subject_columns: tuple[str, ...] = ()
    where: dict[str, Any] = field(default_factory=dict)
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    min_readings: int | dict[str, int] = 0
    time_unit: str = ""
    units: dict[str, str] = field(default_factory=dict)
    fill_ids: bool = False
    skip_text: bool = False
    missing: tuple[str, ...] = ()
    decimal: str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    timezone: str | None = None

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
    if name == "variables" and not names:
        _refuse(name, "at least one name", setting)
    return names


def _several(name: str, setting: Any) -> list[Any]:
    if isinstance(setting, Mapping):
        _refuse(name, "a list", setting)
    if isinstance(setting, str) or not isinstance(setting, Iterable):
        return [setting]
    return sorted(setting, key=str) if isinstance(setting, set) else list(setting)


def _edge(name: str, setting: Any) -> str | float:
    if isinstance(setting, str):
        return _name(name, setting)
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
    return tuple(str(item).strip() for item in _several(name, setting))


def _decimal(name: str, setting: Any) -> str:
    return setting if _text(name, setting) in (".", ",") else _refuse(name, "'.' or ','", setting)


def _zone(name: str, setting: Any) -> str:
    try:
        return ZoneInfo(_text(name, setting)).key
    except (KeyError, ValueError, OSError):
        _refuse(name, "the name of a time zone, such as 'Europe/Madrid'", setting)


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "subject": _name,
    "time": _name,
    "variable": _name,
    "value": _name,
    "start": _edge,
    "end": _edge,
    "variables": as_names,
    "rename": _by_name(_name),
    "subject_columns": as_names,
    "where": _by_name(_several),
    "ranges": _by_name(_range),
    "min_readings": _minimum,
    "time_unit": _text,
    "units": _by_name(_text),
    "fill_ids": _flag,
    "skip_text": _flag,
    "missing": _markers,
    "decimal": _decimal,
    "dayfirst": _flag,
    "date_format": _text,
    "timezone": _zone,
}
