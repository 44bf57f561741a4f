"""CSV and other delimited text. Every cell is read as text; its meaning is settled later."""

import csv
import io
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from ..._base.errors import DataError
from ..._base.wording import quoted
from ..limits import check_limit
from ..table import Table
from .aligned import read_aligned
from .headers import SEARCH_ROWS, find_header

_DELIMITERS = (",", ";", "\t", "|", " ")
_BATCH = 100_000


def read_delimited(raw: bytes, name: str, wanted: Sequence[str], delimiter: str | None) -> Table:
    """Read UTF-8 text whose header holds some of the `wanted` names."""
    if delimiter is not None and (len(delimiter.encode()) != 1 or delimiter in '"\r\n\0'):
        raise DataError(f"delimiter must be one character, such as ';', not {quoted(delimiter)}.")
    if b"\r" in raw:
        raw = raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    raw = raw.rstrip(b"\n \x1a")
    if not raw:
        raise DataError(f"{name} is empty.")
    n_lines = raw.count(b"\n") + 1
    check_limit("rows", n_lines - 1, name)

    lines = list(islice(io.BytesIO(raw), SEARCH_ROWS))
    present = [mark for mark in _DELIMITERS if any(mark.encode() in line for line in lines)]
    trials = {mark: _head(lines, mark) for mark in ([delimiter] if delimiter else present or [","])}
    headers = {mark: find_header(rows, wanted) for mark, rows in trials.items()}
    delimiter = max(headers, key=lambda mark: headers[mark][1])
    above = headers[delimiter][0]
    header = trials[delimiter][above]
    if not header:
        raise DataError(f"Found no header in the first {SEARCH_ROWS} lines of {name}.")
    if any(cell.count("\n") > 3 for cell in header):
        raise DataError(f"The header of {name}, on line {above + 1}, has an unclosed quote.")
    check_limit("columns", sum(map(bool, header)), name)
    if delimiter == " " and _is_padded(header, trials[delimiter][above + 1 :]):
        return read_aligned(raw, name, above)
    first = above + 1
    while first < len(lines) and not trials[delimiter][first] and lines[first].strip():
        first += 1  # the header itself runs over several lines
    check_limit("columns", len(header), name)

    body = memoryview(raw)[sum(map(len, lines[:first])) :]
    # Arrow takes a quote after a space as part of the cell.
    regular = delimiter.encode() + b' "' not in raw
    cells = _read_regular(body, len(header), delimiter, n_lines - first) if regular else None
    if cells is not None:
        rows = pd.RangeIndex(first + 1, n_lines + 1)
    else:
        cells, rows = _read_ragged(body, len(header), delimiter, first, name)
    columns = dict(enumerate(map(pd.arrays.ArrowExtensionArray, cells.columns)))
    frame = pd.DataFrame(columns, index=rows, copy=False)
    frame.columns = pd.Index(header, dtype=object)
    return Table(frame, name, untyped=True, semicolons=delimiter == ";")


def _is_padded(header: list[str], rows: list[list[str]]) -> bool:
    """Whether runs of spaces align the columns, where one space would mean an empty cell."""
    return "" in header[1:-1] or any("" in row[:-1] and any(row[len(header) :]) for row in rows)


def _reader(lines: Any, delimiter: str, strict: bool = False) -> Any:
    padded = delimiter not in "\t "
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=padded, strict=strict)


def _head(lines: list[bytes], delimiter: str) -> list[list[str]]:
    """The record that starts on each line, or no cells if the line continues one."""
    rows: list[list[str]] = [[] for _ in lines]
    reader, line = _reader((line[:200_000].decode(errors="ignore") for line in lines), delimiter), 0
    # An overlong cell is reported by the full reading, if this is the right delimiter.
    with suppress(csv.Error):
        for row in reader:
            rows[line], line = row, reader.line_num
    return rows


def _read_regular(body: memoryview, width: int, delimiter: str, n_rows: int) -> pa.Table | None:
    """The quick way, for text in which every line is one row of the full width."""
    names = [str(position) for position in range(width)]
    try:
        cells = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=names, block_size=1 << 22),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    # An unclosed quote swallows the lines after it.
    return cells if len(cells) == n_rows else None


def _read_ragged(
    body: memoryview, width: int, delimiter: str, above: int, name: str
) -> tuple[pa.Table, pd.Index]:
    schema = pa.schema([(str(position), pa.large_string()) for position in range(width)])
    records, batches, numbers = _records(body, width, delimiter, above, name), [], []
    while batch := list(islice(records, _BATCH)):
        lines, rows = zip(*batch, strict=True)
        numbers.append(pa.array(lines, pa.int64()))
        batches.append(pa.record_batch(list(zip(*rows, strict=True)), schema=schema))
    index = pd.Index(pa.chunked_array(numbers, pa.int64()).to_numpy())
    return pa.Table.from_batches(batches, schema), index


def _records(
    body: memoryview, width: int, delimiter: str, above: int, name: str
) -> Iterator[tuple[int, list[str]]]:
    """Each record with its line, padded to the header's width."""
    # Spaces after a closing quote would trip the strict reader.
    lines = (line.decode().rstrip(" \n") + "\n" for line in io.BytesIO(body))
    reader, line = _reader(lines, delimiter, strict=True), above + 1
    try:
        for row in reader:
            if any(cell.strip() for cell in row[width:]):
                raise DataError(
                    f"Line {line} of {name} has {len(row)} cells, but the header has {width}: "
                    f"{quoted(delimiter.join(row))}. A cell that holds {delimiter!r} needs quotes."
                )
            yield line, row[:width] + [""] * (width - len(row))
            line = above + reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"Line {line} of {name} has a stray or unclosed quote, or an overlong cell ({error})."
        ) from error
