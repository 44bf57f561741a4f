"""The packages that only some formats need."""

from importlib import import_module
from typing import Any

from ..._base.errors import MissingExtra


def require(package: str, name: str, kind: str) -> Any:
    try:
        return import_module(package)
    except ImportError as error:
        raise MissingExtra(
            f"{name} is {kind} file, which needs the optional package {package}. Install it with: "
            f'pip install "bayes-vdmfpca[formats]", or pip install {package}'
        ) from error
