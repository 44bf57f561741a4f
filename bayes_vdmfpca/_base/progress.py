"""Progress bars."""

import math
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_hidden = ContextVar("hidden", default=False)
_PATIENCE, _LONG = 3.0, 20.0  # seconds


def progress(steps: Iterable[Any] | None, label: str, shown: bool = True, **options: Any) -> Any:
    return _bar(steps, desc=label, disable=not shown, **options)


def forewarn(what: str, usual: float, most: float) -> None:
    """Say how many seconds a long step will take."""

    def spoken(seconds: float) -> str:
        return f"{round(seconds, -1):.0f} s" if seconds < 95 else f"{seconds / 60:.0f} minutes"

    if usual > _LONG:
        limit = f", and at most about {spoken(most)} if it mixes slowly" if most < math.inf else ""
        print(f"{what} will take about {spoken(usual)}{limit}.", file=sys.stderr)


def if_slow(steps: Iterable[Any], label: str, total: int) -> Any:
    """A bar that appears after a few seconds, in a terminal or as a widget, and leaves no trace."""
    if _hidden.get() or total < 2 or threading.current_thread() is not threading.main_thread():
        return steps
    return _bar(steps, desc=label, total=total, delay=_PATIENCE, leave=False, disable=None)


@contextmanager
def hidden(wanted: bool) -> Iterator[None]:
    """Within it, if `wanted`, `if_slow` shows nothing."""
    token = _hidden.set(wanted or _hidden.get())
    try:
        yield
    finally:
        _hidden.reset(token)


def _bar(steps: Iterable[Any] | None, **options: Any) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")  # a text bar then takes its place
        from tqdm.auto import tqdm

    return tqdm(steps, **options)
