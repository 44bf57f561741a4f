"""Several files as one table: a list, a folder or a pattern."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa

from ..._base.errors import DataError
from ..._base.parallel import Workers
from ..._base.wording import counted, fold, listing, quoted
from ..column_types import typed
from ..limits import check_limit
from ..options import Options
from ..table import Table, read_labels
from .load import Request, load_file

# What systems and publishers leave beside the data.
_NO_TABLE = re.compile(
    r"\.|~\$|__MACOSX$|_SUCCESS$|_(common_)?metadata$|(thumbs\.db|desktop\.ini|index\.html)$"
    r"|(readme|licen[cs]e|(sha\d+|md5)sums)(\.\w+)?$",
    re.IGNORECASE,
)
_PACKED = (".gz", ".bz2", ".xz", ".zip")
_MOST_CHUNKS = 64  # a small file takes less time to parse than to send to a worker by itself


def names_files(source: Any) -> bool:
    """Whether this is a path or several, rather than a table in memory."""
    items = source if isinstance(source, list | tuple) else [source]
    return all(isinstance(item, str | os.PathLike) for item in items)


def list_files(source: Any, apart_from: Any = None) -> list[Path]:
    """The files of a path or several. A folder or a pattern does not give those of `apart_from`."""
    others = {path.resolve() for path in list_files(apart_from)} if names_files(apart_from) else ()
    files = []
    for item in source if isinstance(source, list | tuple) else [source]:
        path = Path(os.path.expanduser(item))
        if os.path.isdir(path):
            inside = (file.relative_to(path) for file in path.rglob("*"))
            found = [path / file for file in inside if not any(map(_NO_TABLE.match, file.parts))]
        elif not os.path.exists(path) and re.search(r"[*?\[]", str(path)):
            found = [Path(match) for match in glob.glob(str(path), recursive=True)]
        else:
            files.append(path)
            continue
        found = sorted(p for p in found if not p.is_dir() and p.resolve() not in others)
        if not found:
            cause = "the folder has no files" if os.path.isdir(path) else "there is no such file"
            raise DataError(f"Cannot read {path}: {cause}.")
        files += found
    if not files:
        raise DataError("The list of files is empty.")
    if twice := [path for path, n in Counter(map(os.path.realpath, files)).items() if n > 1]:
        raise DataError(f"The file {twice[0]} is given twice.")
    return files


def load_files(
    files: Sequence[Path], request: Request, id_column: str | None = None, client: Any = None
) -> Table:
    """Read files as one table. With `id_column`, that column gets each file's name."""
    if client is not None:
        files = [path.absolute() for path in files]  # workers have their own working folder
    size = -(-len(files) // _MOST_CHUNKS)
    chunks = [(files[start : start + size],) for start in range(0, len(files), size)]
    with closing(Workers(client=client).run(_load_chunk, request, chunks, "Reading")) as loaded:
        tables = _within_limit(chain.from_iterable(loaded))
    table = tables[0] if len(tables) == 1 else _joined(tables, request.wanted)
    part = np.repeat(np.arange(len(files)), [len(each) for each in tables])
    for name, cells in _partitions(files).items():
        if not table.has(name) and (cells.nunique() > 1 or fold(name) in map(fold, request.wanted)):
            table = table.with_cells(name, cells.take(part))
    if id_column is None:
        return table
    stems = [(p.with_suffix("") if p.suffix.lower() in _PACKED else p).stem for p in files]
    if twice := [stem for stem, count in Counter(stems).items() if count > 1]:
        raise DataError(
            f"Several files have the name {quoted(twice[0])}, so subject_from_file would make one "
            "subject of them. Give a pattern that matches one file for each subject."
        )
    position = next(iter(table.positions(id_column)), None)
    if position is not None:
        ids = read_labels(table.at(position)).codes
        counts = pd.Series(ids[ids >= 0]).groupby(part[ids >= 0]).nunique()
        if (counts > 1).any():
            raise DataError(
                f"{files[counts.idxmax()].name} has several ids in its column {quoted(id_column)}, "
                "so subject_from_file would make one subject of them."
            )
    cells = pd.arrays.ArrowExtensionArray(pa.array(stems, pa.large_string()).take(part))
    return table.with_cells(id_column, pd.Series(cells), position)


def _partitions(files: Sequence[Path]) -> dict[str, pd.Series]:
    """The columns in the names of folders, such as variable=HR, each with a cell a file."""
    folders = ([f.partition("=") for f in path.parent.parts if "=" in f] for path in files)
    named = pd.DataFrame({unquote(key): unquote(cell) for key, _, cell in own} for own in folders)
    named = named.replace("__HIVE_DEFAULT_PARTITION__", None)
    table = Table(named, "the folders' names", untyped=True)
    return {name: typed(table.at(i), Options()) for i, name in enumerate(table.names)}


def _load_chunk(request: Request, files: Sequence[Path]) -> list[Table]:
    return _within_limit(load_file(path, request) for path in files)


def _within_limit(tables: Iterable[Table]) -> list[Table]:
    """Stop loading as soon as there are too many rows."""
    kept, n_rows = [], 0
    for table in tables:
        kept.append(table)
        check_limit("rows", n_rows := n_rows + len(table))
    return kept


def _joined(tables: list[Table], wanted: Sequence[str]) -> Table:
    """One table below another, with columns matched by name in any order and letter case."""
    spelling: dict[str, str] = {}
    frames, needed = [], [name for name in wanted if any(table.has(name) for table in tables)]
    for table in tables:
        if absent := [name for name in needed if not table.has(name)]:
            raise DataError(
                f"There is no column {quoted(absent[0])} in {table.name}, though other files have "
                "it. If that file is not part of the table, give a pattern or a list without it."
            )
        names = [
            name if len(table.names_like(name)) > 1 else spelling.setdefault(fold(name), name)
            for name in table.names
        ]
        frames.append(table.frame.set_axis(names, axis=1))
    twice = [t for t, frame in zip(tables, frames, strict=True) if not frame.columns.is_unique]
    if twice and not all(frame.columns.equals(frames[0].columns) for frame in frames):
        raise DataError(f"{twice[0].name} repeats a column's name: {listing(twice[0].names)}.")
    filled = [frame for frame in frames if len(frame)] or frames[:1]
    if len({table.untyped for table in tables}) > 1:
        filled = [frame.astype(object) for frame in filled]
    lines = np.concatenate([frame.index for frame in frames])
    ends, files = np.cumsum([len(frame) for frame in frames]), [table.name for table in tables]
    return replace(
        tables[0],
        frame=pd.concat(filled, ignore_index=True),
        name=f"the {counted(len(tables), 'file')}",
        untyped=any(table.untyped for table in tables),
        semicolons=any(table.semicolons for table in tables),
        n_files=len(tables),
        value_labels={name: labels for t in tables for name, labels in t.value_labels.items()},
        row_name=lambda row: f"{lines[row]} of {files[np.searchsorted(ends, row, 'right')]}",
    )
