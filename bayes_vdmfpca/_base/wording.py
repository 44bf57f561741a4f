"""Names, and pieces of messages."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from itertools import islice
from typing import Any

import numpy as np

from .errors import DataError

SECONDS = {
    name: seconds
    for names, seconds in {
        "s sec secs second seconds": 1,
        "min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": 86400,
        "wk week weeks": 7 * 86400,
        "month months": 365.25 / 12 * 86400,
        "y yr year years": 365.25 * 86400,
    }.items()
    for name in names.split()
}
_UNSEEN = str.maketrans("\u00a0\u202f", "  ", "\ufeff\u200b")


def quoted(item: Any) -> str:
    """A repr that is short and on one line."""
    text = repr(item.item() if isinstance(item, np.generic) else item)
    return text if len(text) <= 70 else f"{text[:66]}..."


def printable(text: str) -> str:
    """Text that cannot move a terminal's cursor."""
    return text if text.isprintable() else repr(text)


def listing(items: Iterable[Any], most: int = 12) -> str:
    head = list(islice(items, most + 1))
    return ", ".join(map(quoted, head[:most])) + (", ..." if len(head) > most else "") or "none"


def counted(count: int | np.integer, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def numeral(value: float) -> str:
    """A number in full, as it would be typed."""
    return f"{value:.12g}"


def tidy(name: str) -> str:
    """A name without the differences that cannot be seen, which would split a subject in two."""
    if not name.isascii():
        name = unicodedata.normalize("NFC", name).translate(_UNSEEN)
    return name.strip()


def fold(name: object) -> str:
    """A name without its letter case and stray spaces."""
    return " ".join(tidy(str(name)).split()).casefold()


def words(name: object) -> str:
    """A column's name as words in lower case: wardCode and WARD_CODE are both "ward code"."""
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", str(name)))


def seconds_in(time_unit: str) -> float | None:
    """The length of a unit of time, if it is a known one."""
    return SECONDS.get(fold(time_unit))


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the known name most like `name`, or nothing if none is close."""
    folded = {fold(candidate): candidate for candidate in known}
    close = get_close_matches(fold(name), folded, n=1, cutoff=0.75)
    return f" Did you mean {quoted(folded[close[0]])}?" if close else ""


def require_known(option: str, names: Iterable[str], known: Collection[str], what: str) -> None:
    """Refuse an option that names something other than one of the `known`, which are `what`."""
    for name in names:
        if name not in known:
            raise DataError(
                f"{option} names {quoted(name)}, which is not {what} ({listing(known, 30)})."
                f"{suggestion(name, known)}"
            )
