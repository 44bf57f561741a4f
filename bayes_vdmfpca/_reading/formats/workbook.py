"""Excel and OpenDocument workbooks."""

import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..._base.errors import DataError
from ..._base.wording import fold, listing, quoted
from ..limits import check_limit
from ..table import Table, cell_text
from .headers import SEARCH_ROWS, find_header

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_MAIN_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def is_workbook(path: Path, head: bytes) -> bool:
    if head.startswith(b"PK\x03\x04") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return not _MAIN_PARTS.isdisjoint(archive.namelist())
    return head.startswith(_OLD_EXCEL)


def read_workbook(path: Path, wanted: Sequence[str], sheet: str | None, option: str) -> Table:
    """Read the named sheet, or else the one whose header has most of the `wanted` names."""
    from python_calamine import CalamineError, CalamineWorkbook

    _check_size(path)
    try:
        with path.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
        names = [name for name in book.sheet_names if sheet is None or fold(name) == fold(sheet)]
        if not names:
            raise DataError(
                f"There is no sheet {quoted(sheet)} in {path.name}, "
                f"which has {listing(book.sheet_names)}."
            )
        sheets = {name: book.get_sheet_by_name(name) for name in names}
    except CalamineError as error:
        raise DataError(
            f"Cannot open the workbook {path.name}; it may be damaged or locked: {error}"
        ) from error

    found = {name: find_header(_head(page), wanted) for name, page in sheets.items()}
    best = max(score for _, score in found.values())
    likely = [name for name, (_, score) in found.items() if score == best]
    if not any(best):
        raise DataError(f"{path.name} is empty.")
    if len(likely) > 1 and best[0]:
        raise DataError(
            f"Several sheets of {path.name} could be the table: {listing(likely)}. "
            f"Choose one with {option}=..."
        )
    page, above = sheets[likely[0]], found[likely[0]][0]
    check_limit("columns", page.width, path.name)
    check_limit("rows", page.height - above - 1, path.name)
    body = page.to_python()[above + 1 :]
    rows = pd.RangeIndex(len(body)) + (page.start or (0, 0))[0] + above + 2
    frame = pd.DataFrame(body, index=rows, columns=_head(page)[above], dtype=object)
    return Table(frame, path.name, untyped=True)


def _head(page: Any) -> list[list[str]]:
    return [[cell_text(cell) for cell in row] for row in page.to_python(nrows=SEARCH_ROWS)]


def _check_size(path: Path) -> None:
    """Refuse before loading: a sheet is held as a full rectangle, however sparse it is."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        check_limit("bytes unpacked", sum(member.file_size for member in members), path.name)
        for member in members:
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", member.filename):
                with archive.open(member) as stream:
                    corner = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', stream.read(4096))
                if corner:
                    width = sum((c - 64) * 26**i for i, c in enumerate(reversed(corner[1])))
                    check_limit("worksheet cells", width * int(corner[2]), path.name)
