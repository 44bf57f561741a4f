"""Writing files so that a reader sees either the old one or the whole new one."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path, which replaces the file at `path` if the block ends without error.

    A symbolic link is followed, and a file that is replaced keeps its permissions.
    """
    given = Path(path)
    if given.is_dir():
        raise IsADirectoryError(f"Cannot write {given}: a folder has that name.")
    if given.exists() and not given.is_file():
        yield given  # a pipe or a device is written to, never replaced
        return
    target = Path(os.path.realpath(given)) if given.is_symlink() else given
    if target.is_symlink():
        raise OSError(f"Cannot write {given}: its symbolic links form a loop.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {given}: the folder {target.parent} does not exist.")
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        if target.exists():
            scratch.touch(0o600)  # private while it is being written
        yield scratch
        if target.exists():
            _copy_access(target, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def _copy_access(old: Path, new: Path) -> None:
    """Give `new` the owner, group, mode and access list of `old`, as far as we may."""
    before = old.stat()
    if hasattr(os, "chown"):
        for owner, group in ((-1, before.st_gid), (before.st_uid, -1)):
            with suppress(OSError):
                os.chown(new, owner, group)
    with suppress(OSError):  # some file systems have no permissions
        shutil.copystat(old, new)
        os.utime(new)
        if new.stat().st_gid != before.st_gid:
            new.chmod(before.st_mode & 0o707)  # those rights were another group's
