"""Writing and reading a saved fit."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._base.atomic import atomic_path
from .._base.errors import DataError
from .._components.state import State
from .._data.storage import (
    data_from_tree,
    data_to_tree,
    exclusions_from_dataset,
    exclusions_to_dataset,
)
from .layout import from_document, to_document
from .migrations import MIGRATIONS
from .sharing import population_only

FORMAT, FORMAT_VERSION = "bayes-vdmfpca fit", 2
_HDF5_SIGNATURE = b"\x89HDF"


def _node(fields: dict[str, Any]) -> xr.Dataset:
    """Arrays become variables, each with its own dimensions. The rest goes into one JSON text."""
    arrays = {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}
    return xr.Dataset(
        {name: ([f"{name}_{i}" for i in range(one.ndim)], one) for name, one in arrays.items()},
        attrs={"json": json.dumps({k: v for k, v in fields.items() if k not in arrays})},
    )


def _fields(node: Any) -> dict[str, Any]:
    arrays = {str(name): np.array(array) for name, array in node.data_vars.items()}
    return arrays | json.loads(node.attrs["json"])


def write(state: State, path: str | os.PathLike[str]) -> None:
    """A state with no data is written as a population-only file."""
    if state.data is None:
        document, exclusions = population_only(state)
    else:
        document, exclusions = to_document(state), state.exclusions
    nodes: dict[str, Any] = {name: _node(fields) for name, fields in document.items()}
    nodes["/"] = xr.Dataset(attrs={"format": FORMAT, "format_version": FORMAT_VERSION})
    nodes["exclusions"] = exclusions_to_dataset(exclusions)
    if state.data is not None:
        nodes["data"] = data_to_tree(state.data)
    with atomic_path(path) as scratch:
        xr.DataTree.from_dict(nodes).to_netcdf(scratch, engine="h5netcdf")


def read(path: str | os.PathLike[str]) -> State:
    with Path(path).open("rb") as file:
        if file.read(4) != _HDF5_SIGNATURE:
            raise DataError(f"{path} is not a saved fit: it is not a netCDF-4 file.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as tree:
            _check_format(tree.attrs, path)
            return _state(tree.load())
    except DataError:
        raise
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise DataError(f"{path} is truncated or damaged, and cannot be read: {error}") from error


def _check_format(attrs: Any, path: str | os.PathLike[str]) -> None:
    if attrs.get("format") != FORMAT:
        raise DataError(f"{path} is not a saved fit: Fit.save did not write it.")
    if attrs["format_version"] > FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {attrs['format_version']}, which is newer than the "
            f"{FORMAT_VERSION} that this release reads. Upgrade bayes-vdmfpca."
        )


def _state(tree: Any) -> State:
    own = [node for node in tree.subtree if not node.path.startswith(("/data", "/exclusions"))]
    document = {node.path[1:]: _fields(node) for node in own if "json" in node.attrs}
    for version in range(tree.attrs["format_version"], FORMAT_VERSION):
        document = MIGRATIONS[version](document)
    return from_document(
        document,
        exclusions_from_dataset(tree["exclusions"].to_dataset()),
        data_from_tree(tree["data"]) if "data" in tree.children else None,
    )
