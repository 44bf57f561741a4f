"""Checks of one setting. Each takes its name and its value, and gives the value to use."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from numbers import Integral, Real
from typing import Any, NoReturn

from .._base.errors import DataError
from .._base.settings import whole_number
from .._base.wording import listing, quoted, tidy
from .table import cell_text

Check = Callable[[str, Any], Any]


def checked(check: Check, name: str, setting: Any) -> Any:
    """Run a check, which may be one of the model's, so that it refuses with a DataError."""
    try:
        return check(name, setting)
    except ValueError as error:
        raise DataError(str(error)) from None


def refuse(name: str, allowed: str, setting: Any) -> NoReturn:
    raise DataError(f"{name} must be {allowed}, not {quoted(setting)}.")


def text(name: str, setting: Any) -> str:
    return str(setting) if isinstance(setting, str) else refuse(name, "text", setting)


def flag(name: str, setting: Any) -> bool:
    return setting if isinstance(setting, bool) else refuse(name, "True or False", setting)


def finite(name: str, setting: Any) -> float:
    if isinstance(setting, bool) or not isinstance(setting, Real) or not math.isfinite(setting):
        refuse(name, "a finite number", setting)
    return float(setting)


def at_least(least: int) -> Check:
    return partial(whole_number, least=least)


def one_of(*choices: str) -> Check:
    allowed = " or ".join(map(repr, choices))
    return lambda name, x: x if text(name, x) in choices else refuse(name, allowed, x)


def as_name(name: str, setting: Any) -> str:
    if isinstance(setting, float) and setting.is_integer():
        setting = int(setting)
    if not isinstance(setting, str | Integral) or not str(setting).strip():
        refuse(name, "a name", setting)
    return tidy(str(setting))


def as_names(name: str, setting: Any) -> tuple[str, ...]:
    names = tuple(as_name(f"Each of {name}", item) for item in several(name, setting))
    if len(set(names)) < len(names):
        raise DataError(f"{name} lists a name twice: {listing(names)}.")
    if name in ("variables", "subject", "time", "start", "end") and not names:
        refuse(name, "at least one name", setting)
    return names


def several(name: str, setting: Any) -> list[Any]:
    if isinstance(setting, Mapping):
        refuse(name, "a list", setting)
    if isinstance(setting, str) or not isinstance(setting, Iterable):
        return [setting]
    return sorted(setting, key=str) if isinstance(setting, set) else list(setting)


def as_mark(name: str, setting: Any) -> str:
    return cell_text(setting).strip()


def each(check: Check) -> Check:
    return lambda name, setting: [check(f"Each of {name}", x) for x in several(name, setting)]


def keyed(check: Check, key: Check = as_name) -> Check:
    def check_items(name: str, setting: Any) -> dict[str, Any]:
        if not isinstance(setting, Mapping):
            refuse(name, "a mapping", setting)
        return {
            key(f"Each key of {name}", label): check(f"{name}[{label!r}]", item)
            for label, item in setting.items()
        }

    return check_items
