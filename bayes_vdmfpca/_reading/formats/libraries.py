"""The packages that parse particular formats: their absence, and their failures."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from ..._base.errors import DataError, MissingExtra


def require(package: str, name: str, kind: str) -> Any:
    try:
        return import_module(package)
    except ImportError as error:
        raise MissingExtra(
            f"{name} is {kind} file, which needs the optional package {package}. Install it with: "
            f'pip install "bayes-vdmfpca[formats]", or pip install {package}'
        ) from error


@contextmanager
def parsing(name: str, kind: str, cause: str = "be damaged") -> Iterator[None]:
    """A damaged file can fail anywhere in a parser, whose errors share no base class."""
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:
        raise DataError(f"Cannot read {name} as {kind}; it may {cause}: {error}") from error
