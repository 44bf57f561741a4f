"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..._base.errors import DataError
from ..._base.wording import fold
from ..limits import LIMITS, check_limit
from ..table import Table, cell_text
from .headers import SEARCH_ROWS, choose_table, find_header
from .libraries import parsing

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_SHEET = re.compile(
    rb"(<(?:\w+:)?sheetData>|<table:table [^>]*>)(.*?)(</(?:\w+:)?sheetData>|</table:table>)", re.S
)
_MAIN_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def is_workbook(path: Path, head: bytes) -> bool:
    if head.startswith(b"PK\x03\x04") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return not _MAIN_PARTS.isdisjoint(archive.namelist())
    return head.startswith(_OLD_EXCEL)


def read_workbook(path: Path, wanted: Sequence[str], sheet: str | None, option: str) -> Table:
    """Read the named sheet, or else the one whose header has most of the `wanted` names."""
    from python_calamine import CalamineWorkbook

    content, most_cells = _without_huge_sheets(path)
    with parsing(path.name, "a workbook", "be damaged or locked"):
        book = CalamineWorkbook.from_filelike(content)
        names = [name for name in book.sheet_names if sheet is None or fold(name) == fold(sheet)]
        sheets = {name: book.get_sheet_by_name(name) for name in names}

    found = {name: find_header(_head(page), wanted) for name, page in sheets.items()}
    scores = {name: found[name][1] if name in found else (0, 0) for name in book.sheet_names}
    if max(scores.values(), default=(0, 0))[0] < min(len(wanted), 2):
        check_limit("worksheet cells", most_cells, path.name)
    if found and not any(max(scores.values())):
        raise DataError(f"{path.name} is empty.")
    name = choose_table(scores, "sheet", path.name, sheet, option)
    page, above = sheets[name], found[name][0]
    check_limit("columns", page.width, path.name)
    check_limit("rows", page.height - above - 1, path.name)
    body = page.to_python()[above + 1 :]
    rows = pd.RangeIndex(len(body)) + (page.start or (0, 0))[0] + above + 2
    frame = pd.DataFrame(body, index=rows, columns=_head(page)[above], dtype=object)
    return Table(frame, path.name, untyped=True)


def _head(page: Any) -> list[list[str]]:
    return [[cell_text(cell) for cell in row] for row in page.to_python(nrows=SEARCH_ROWS)]


def _without_huge_sheets(path: Path) -> tuple[io.BytesIO, int]:
    """The workbook with any sheet beyond the limit emptied, and the cells of the largest.

    A sheet is held as a full rectangle, however sparse it is, and could exhaust the memory.
    """
    sizes = [0]
    if not zipfile.is_zipfile(path):
        return io.BytesIO(path.read_bytes()), 0

    def emptied(sheet: re.Match[bytes]) -> bytes:
        sizes.append((_ods_cells if sheet[3].startswith(b"</table") else _excel_cells)(sheet[2]))
        return sheet[1] + sheet[3] if sizes[-1] > LIMITS["worksheet cells"] else sheet[0]

    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(copy := io.BytesIO(), "w") as kept:
        check_limit("bytes unpacked", sum(part.file_size for part in archive.infolist()), path.name)
        for name in archive.namelist():
            kept.writestr(name, _SHEET.sub(emptied, archive.read(name)))
    copy.seek(0)
    return copy, max(sizes)


def _excel_cells(sheet: bytes) -> int:
    filled = rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)'
    height, letters = 0, set()
    for cell in re.finditer(filled, sheet):
        height = max(height, int(cell[2]))
        letters.add(cell[1])
    widths = (sum((c - 64) * 26**i for i, c in enumerate(column[::-1])) for column in letters)
    return height * max(widths, default=0)


def _ods_cells(sheet: bytes) -> int:
    row = column = height = width = 0
    for tag in re.finditer(rb"<table:(?:covered-)?table-(row|cell)(?=[\s/>])([^>]*)", sheet):
        repeated = re.search(rb'-repeated="(\d+)"', tag[2])
        count = int(repeated[1]) if repeated else 1
        row, column = (row + count, 0) if tag[1] == b"row" else (row, column + count)
        if b"value-type" in tag[2]:
            height, width = row, max(width, column)
    return height * width
