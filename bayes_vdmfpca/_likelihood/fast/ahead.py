"""Compiling the kernel in a second process, while a first fit compiles and runs its pilot.

Numba compiles one function at a time in a process. The helper only fills the cache on disk, so if
it cannot run, the kernel is compiled when it is first called.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from . import compiled

_PROGRAM = f"import {compiled.__name__} as kernel; kernel.symbol('likelihood')"
_PATIENCE = 120.0  # seconds


@contextmanager
def compiling_ahead(wanted: bool) -> Iterator[None]:
    """Leaving it waits for the helper. An error or an interrupt stops the helper."""
    helper = _start() if wanted and not compiled.is_cached("likelihood") else None
    if helper is None:
        yield
        return
    try:
        yield
        with suppress(subprocess.TimeoutExpired):
            helper.wait(_PATIENCE)
    finally:
        helper.kill()
        helper.wait()


def _start() -> subprocess.Popen[bytes] | None:
    if not sys.executable or getattr(sys, "frozen", False):
        return None
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command, nowhere = [sys.executable, "-P", "-c", _PROGRAM], subprocess.DEVNULL
    try:
        return subprocess.Popen(
            command, env=environment, stdin=nowhere, stdout=nowhere, stderr=nowhere
        )
    except OSError:
        return None
