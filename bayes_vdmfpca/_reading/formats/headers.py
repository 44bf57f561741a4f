"""Finding a table's header below its title rows."""

from collections import Counter
from collections.abc import Sequence

from ..._base.wording import fold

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
