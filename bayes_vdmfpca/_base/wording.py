"""Names, and pieces of messages."""

import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice
from typing import Any

import numpy as np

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


def counted(count: int, noun: str) -> str:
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


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the known name most like `name`, or nothing if none is close."""
    folded = {fold(candidate): candidate for candidate in known}
    close = get_close_matches(fold(name), folded, n=1, cutoff=0.75)
    return f" Did you mean {quoted(folded[close[0]])}?" if close else ""
