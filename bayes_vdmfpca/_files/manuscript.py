"""A manuscript's folder. Its list of captions records which files are ours to replace."""

import csv
import hashlib
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from .._base.atomic import destination, write_file
from .._base.csv import as_csv

CONTENTS, METHODS, SUPPLEMENT = "captions.csv", "methods.txt", "supplement.html"
_NAME = re.compile(
    r"figure-[a-z0-9-]+\.(svg|pdf)|table-[a-z0-9-]+\.csv|methods\.txt|supplement\.html"
)


class Item(NamedTuple):
    content: bytes
    number: str  # such as "Figure S2"
    caption: str


def own_files(folder: Path) -> list[Path]:
    """Those that an earlier manuscript wrote there, and that nobody has changed since."""
    contents = folder / CONTENTS
    text = contents.read_text("utf-8-sig", "replace") if contents.is_file() else ""
    rows = list(csv.DictReader(text.splitlines(), restval=""))
    if not rows or not all(_NAME.fullmatch(row.get("file", "")) for row in rows):
        return []
    listed = {folder / row["file"]: row.get("sha256") for row in rows}
    return [contents] + [
        path
        for path, digest in listed.items()
        if path.is_file() and digest in (None, _digest(path.read_bytes()))
    ]


def check_free(folder: Path, names: Iterable[str] = (CONTENTS, METHODS, SUPPLEMENT)) -> None:
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"Cannot write to {folder}: a file has that name.")
    own = own_files(folder)
    for path in [*own, *(folder / name for name in names)]:
        if destination(path).exists() and path not in own:
            raise FileExistsError(
                f"Cannot write {path}: it is yours, or was edited. Move it, or use another folder."
            )


def write(folder: Path, files: Mapping[str, Item]) -> None:
    """By file name. An earlier manuscript's other files are removed."""
    check_free(folder, [CONTENTS, *files])
    folder.mkdir(parents=True, exist_ok=True)
    for path in own_files(folder):  # they may show patients that this one must not
        if path.name not in (CONTENTS, *files):
            path.unlink()
    rows = [(name, one.caption, one.number, _digest(one.content)) for name, one in files.items()]
    contents = pd.DataFrame(rows, columns=["file", "caption", "number", "sha256"])
    write_file(folder / CONTENTS, as_csv(contents))
    for name, one in files.items():
        write_file(folder / name, one.content)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
