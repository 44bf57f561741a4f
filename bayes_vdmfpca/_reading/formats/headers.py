"""Finding a table's header below its title rows."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from ..._base.errors import DataError
from ..._base.wording import fold, listing, quoted

SEARCH_ROWS = 200


def find_header(
    rows: Sequence[Sequence[str]], wanted: Sequence[str]
) -> tuple[int, tuple[int, int]]:
    """The position of the likeliest header, and a score for comparing delimiters or sheets.

    It is the first row with most of the `wanted` names. If no row has any, it is the first of the
    usual width, so that the error that follows lists the right columns.
    """
    names = {fold(name) for name in wanted}
    found = {cell: name for cell in set().union(*rows) if (name := fold(cell)) in names}
    hits = [len({found[cell] for cell in found.keys() & row}) for row in rows]
    widths = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(widths):
        return 0, (0, 0)
    usual = Counter(width for width in widths if width).most_common(1)[0][0]
    if not any(hits):
        return next(i for i, width in enumerate(widths) if width >= usual), (0, min(usual, 2))
    best = max(range(len(rows)), key=lambda i: (hits[i], widths[i] >= usual, -i))
    return best, (hits[best], min(usual, 2))


def choose_table(
    scores: Mapping[str, Any], noun: str, file: str, named: str | None, option: str
) -> str:
    """Among a file's sheets or data frames, the one that is named, or else the one best score."""
    allowed = {key: scores[key] for key in scores if named is None or fold(key) == fold(named)}
    if not allowed:
        which = "" if named is None else f" {quoted(named)}"
        raise DataError(f"There is no {noun}{which} in {file}, which has {listing(scores)}.")
    likely = [key for key in allowed if allowed[key] == max(allowed.values())]
    if len(likely) > 1:
        raise DataError(
            f"Several {noun}s of {file} could be the table: {listing(likely)}. "
            f"Choose one with {option}=..."
        )
    return likely[0]
