"""Writing files so that a reader sees either the old one or the whole new one."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PathLike = str | os.PathLike[str]
PARTS = ".*.????????.part"  # matches the scratch files, which only a killed process leaves


def write_file(path: PathLike, content: bytes | memoryview | str, private: bool = True) -> Path:
    with atomic_path(path, private) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)
    return Path(path).expanduser()


def destination(path: PathLike, folder_needed: bool = False) -> Path:
    """The file that writing to `path` makes or replaces. It raises `OSError` if it may not."""
    given = Path(path).expanduser()
    if given.is_dir():
        raise IsADirectoryError(f"Cannot write {path}: a folder has that name.")
    if given.exists() and not given.is_file():
        return given
    # A rename would pass over the file's own permissions, and so would an administrator.
    if given.exists() and not (os.access(given, os.W_OK) and given.stat().st_mode & 0o222):
        raise PermissionError(f"Cannot write {path}: it is write-protected.")
    target = Path(os.path.realpath(given))
    if target.is_symlink():
        raise OSError(f"Cannot write {path}: its symbolic links form a loop.")
    if folder_needed and not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    return target


@contextmanager
def atomic_path(path: PathLike, private: bool = True) -> Iterator[Path]:
    """Yield a scratch path, which replaces the file at `path` if the block ends without error.

    A symbolic link is followed, and a file that is replaced keeps its permissions. A new one is
    its owner's alone if `private`.
    """
    target = destination(path, folder_needed=True)
    if target.exists() and not target.is_file():
        yield target  # a pipe or a device is written to, never replaced
        return
    scratch = target.with_name(f".{target.name[:40]}.{uuid.uuid4().hex[:8]}.part")
    try:
        scratch.touch(0o600 if private or target.exists() else 0o666)
        yield scratch
        with scratch.open("ab") as file:
            os.fsync(file.fileno())
        if target.exists():
            _copy_access(target, scratch)
        scratch.replace(target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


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
