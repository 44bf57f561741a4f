"""Text whose columns are padded with spaces."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from ..._base.errors import DataError
from ..._base.wording import quoted
from ..table import Table

_RULE = re.compile(r"[-=+ ]*(---|===)[-=+ ]*|\(\d+ rows?( affected)?\)|")


def read_aligned(raw: bytes, name: str, above: int) -> Table:
    """Read the lines from the header on, which has `above` lines before it."""
    header, *lines = (line.expandtabs().rstrip() for line in raw.decode().split("\n")[above:])
    body = {n: line for n, line in enumerate(lines, above + 2) if not _RULE.fullmatch(line.strip())}
    for cell in (r'"[^"]*"|\S+', r"\S+(?: \S+)*"):
        names, *rows = (re.findall(cell, line) for line in (header, *body.values()))
        if all(len(row) == len(names) for row in rows) and len(names) > 1:
            break
    else:
        names, *rows = _by_position(header, body, name)
    header_cells, *cells = ([cell.strip('"') for cell in row] for row in (names, *rows))
    frame = pd.DataFrame(cells, pd.Index(body, np.int64), header_cells, "large_string[pyarrow]")
    return Table(frame, name, untyped=True)


def _by_position(header: str, body: dict[int, str], name: str) -> list[list[str]]:
    """Cut where every line has a space, which also places empty cells."""
    lines = [header, *body.values()]
    inked = np.zeros(max(map(len, lines)) + 1, dtype=bool)
    for shape in {re.sub(r"\S", "x", line) for line in lines}:
        inked[: len(shape)] |= np.frombuffer(shape.encode("ascii", "replace"), np.uint8) == ord("x")
    spans = np.flatnonzero(np.diff(inked, prepend=False)).reshape(-1, 2).tolist()
    cuts = [0]
    for (_, end), (start, stop) in pairwise(spans):
        # One space may lie inside a cell, as between a date and its clock.
        if start - end > 1 or (header[cuts[-1] : end].strip() and header[start:stop].strip()):
            cuts.append(start)
    rows = [[line[a:b].strip() for a, b in pairwise([*cuts, len(inked)])] for line in lines]
    crowded = (n for n, row in zip([0, *body], rows, strict=True) if "  " in "|".join(row))
    if "" in rows[0] or len(cuts) < 2 or next(crowded, None) is not None:
        width = len(header.split())
        line = next((n for n in body if len(body[n].split()) != width), next(iter(body), 0))
        raise DataError(
            f"The columns of {name} are aligned with spaces, but not evenly, so the cells of line "
            f"{line} cannot be placed: {quoted(body.get(line, ''))}. Export it with commas or tabs."
        )
    return rows
