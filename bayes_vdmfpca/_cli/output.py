"""A folder of results: it holds one fit's, and nothing of the user's is written over."""

import re
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from .._base.atomic import PARTS, atomic_path, destination, write_file
from .._files import manuscript
from .messages import CommandError

MANUSCRIPT = "manuscript"
_PAGE = re.compile(r"(report|validation|patient-.*)\.(html|pdf)")
_MADE_HERE = re.compile(rb"default-src 'none'; img-src data:|/Creator \([^\n]*Headless")


def check_writable(targets: Iterable[Path], overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse now what would fail after the fit. Nothing is created."""
    sources = [source for source in inputs if source.exists()]
    for target in targets:
        if target.exists() and any(target.samefile(source) for source in sources):
            raise CommandError(f"Cannot write {target}: it is one of the inputs.")
        if target.is_file() and not overwrite:
            raise CommandError(f"{target} exists. Pass --overwrite, or choose another --out.")
        try:
            folder = next(filter(Path.exists, destination(target).parents))
            probe = folder / f".probe.{uuid.uuid4().hex[:8]}.part"
            probe.touch()  # not by tempfile, which on Windows would go on trying
            probe.unlink()
            if target.name == manuscript.METHODS:
                manuscript.check_free(target.parent)
        except OSError as error:
            cause = error.strerror and f"Cannot write to {target.parent}: {error.strerror}."
            raise CommandError(cause or str(error)) from error


def earlier_results(folder: Path) -> list[Path]:
    """The pages and the manuscript that were made from the fit in a folder."""
    pages = [path for path in sorted(folder.glob("*")) if _PAGE.fullmatch(path.name)]
    own = [path for path in pages if path.is_file() and _MADE_HERE.search(path.read_bytes())]
    return own + manuscript.own_files(folder / MANUSCRIPT)


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder. If it is made for that and stays empty, it goes again."""
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    lock = folder / ".running"
    try:
        held = FileLock(lock, blocking=False).acquire()
    except Timeout as error:
        raise CommandError(f"Another run is writing to {folder}. Choose another --out.") from error
    try:
        with held:
            for part in [*folder.glob(PARTS), *folder.glob(f"{MANUSCRIPT}/{PARTS}")]:
                part.unlink()
            yield
    finally:
        with suppress(OSError):
            lock.unlink(missing_ok=True)
            for path in made:
                path.rmdir()


@contextmanager
def replacing(saved: Path, again: list[Path], save: Callable[[Path], None]) -> Iterator[None]:
    """Put a new fit in place of the old one, whose results go first.

    Those that the block writes `again` are only emptied, so that they keep their permissions.
    """
    emptied = [path for path in again if path.is_file()]
    try:
        with atomic_path(saved) as scratch:
            save(scratch)
            for path in set(earlier_results(saved.parent)) - set(again):
                path.unlink()
            for path in emptied:
                write_file(path, b"")
        yield
    finally:
        for path in emptied:
            if not path.stat().st_size:
                path.resolve().unlink()
