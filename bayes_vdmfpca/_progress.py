"""Progress bars."""

import warnings
from collections.abc import Iterable
from typing import Any


def progress(steps: Iterable[Any] | None, label: str, shown: bool = True, **options: Any) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")  # a text bar then takes its place
        from tqdm.auto import tqdm

    return tqdm(steps, desc=label, disable=not shown, **options)
