"""Checking that results can be written, and never over earlier ones unless asked."""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from .messages import CommandError


def check_writable(targets: Iterable[Path], overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse now what would fail after the fit. Nothing is created."""
    sources = [source for source in inputs if source.exists()]
    for target in targets:
        folder = Path(os.path.realpath(target) if target.is_symlink() else target).absolute().parent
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
