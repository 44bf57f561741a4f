"""Progress bars."""

import warnings
from collections.abc import Iterable
from contextvars import ContextVar
from typing import Any

quiet = ContextVar("quiet", default=False)  # hides the bars that nobody asked for
_PATIENCE = 3.0  # seconds


def progress(steps: Iterable[Any] | None, label: str, shown: bool = True, **options: Any) -> Any:
    return _bar(steps, desc=label, disable=not shown, **options)


def if_slow(steps: Iterable[Any], label: str, total: int) -> Any:
    """A bar that appears after a few seconds, in a terminal or as a widget, and leaves no trace."""
    hidden = True if quiet.get() or total < 2 else None
    return _bar(steps, desc=label, total=total, delay=_PATIENCE, leave=False, disable=hidden)


def _bar(steps: Iterable[Any] | None, **options: Any) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")  # a text bar then takes its place
        from tqdm.auto import tqdm

    return tqdm(steps, **options)
