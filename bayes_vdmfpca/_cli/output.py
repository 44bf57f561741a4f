"""Writing results: whole files only, and never over earlier ones unless asked."""

import re
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from .._atomic import atomic_path
from .messages import CommandError

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r\n]")


def check_writable(targets: Iterable[Path], overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse now what would fail after the fit. Nothing is created."""
    sources = [source for source in inputs if source.exists()]
    for target in targets:
        folder = target.absolute().parent
        try:
            while not (folder.exists() or folder.is_symlink()):
                folder = folder.parent
            if not folder.is_dir():
                raise CommandError(f"Cannot write to {target.parent}: {folder} is not a folder.")
            with tempfile.TemporaryFile(dir=folder):
                pass
        except OSError as error:
            raise CommandError(f"Cannot write to {target.parent}: {error.strerror}.") from error
        if target.is_dir():
            raise CommandError(f"Cannot write {target}: a folder has that name.")
        if target.exists() and any(target.samefile(source) for source in sources):
            raise CommandError(f"Cannot write {target}: it is one of the inputs.")
        if target.exists() and not overwrite:
            raise CommandError(f"{target} exists. Pass --overwrite, or choose another --out.")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table whose text a spreadsheet will not run as a formula."""
    named = any(name is not None for name in table.index.names)
    table = table.reset_index(drop=not named)
    for name in table.columns:
        if not pd.api.types.is_numeric_dtype(table[name]):
            table[name] = table[name].astype(object).map(_as_text)
    with atomic_path(path) as scratch:
        table.rename(columns=_as_text).to_csv(scratch, index=False)


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
