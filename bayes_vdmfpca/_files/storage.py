"""Writing and reading a saved fit."""

import hashlib
import io
import json
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._base.atomic import PathLike, write_file
from .._base.errors import DataError
from .._components.state import State
from .._data import storage as data_storage
from .layout import FORMAT_VERSION, Document, from_document, to_document
from .migrations import DATA_MIGRATIONS, MIGRATIONS
from .privacy import without_free_text
from .sharing import shared_document

FORMAT = "bayes-vdmfpca fit"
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


def write(
    state: State,
    path: PathLike,
    n_rotated: int = 0,
    population_only: bool = False,
    keep: Collection[str] = (),
    beside: Document | None = None,
) -> None:
    """`keep` names columns of the subjects table that stay, whatever they hold. The groups
    `beside` the fit are a second model's, which answers for what they disclose."""
    data = None if population_only else state.data
    document, exclusions = (
        shared_document(state) if data is None else (to_document(state), state.exclusions)
    )
    nodes: dict[str, Any] = {
        name: _node(fields) for name, fields in (document | (beside or {})).items()
    }
    root = {"format": FORMAT, "format_version": FORMAT_VERSION, "n_rotated": n_rotated}
    nodes["/"] = xr.Dataset(attrs=root)
    nodes["exclusions"] = data_storage.exclusions_to_dataset(exclusions)
    if data is not None:
        used = [*state.settings.columns, data._start_column, data._end_column]
        used += [keep] if isinstance(keep, str) else keep
        nodes["data"] = data_storage.data_to_tree(
            without_free_text(data, used, state.settings.cluster)
        )
    # In memory, since HDF5 ends the process if a disk fills under it.
    content = io.BytesIO(xr.DataTree.from_dict(nodes).to_netcdf(engine="h5netcdf"))
    content.seek(0, io.SEEK_END)
    content.write(hashlib.sha256(content.getbuffer()).digest())
    write_file(path, content.getbuffer(), private=data is not None)


def read(path: PathLike) -> tuple[State, int]:
    """The state, and the number of components that are rotated."""
    return read_all(path)[:2]


def read_all(path: PathLike) -> tuple[State, int, Document]:
    """As `read`, and every group's fields."""
    with Path(path).expanduser().open("rb") as file:  # not by HDF5, which asks for a lock
        if file.read(4) != _HDF5_SIGNATURE:
            raise DataError(f"{path} is not a saved fit, or is damaged: it is not a netCDF-4 file.")
        content = _HDF5_SIGNATURE + file.read()
    try:
        _check_digest(content)
        with xr.open_datatree(io.BytesIO(content), engine="h5netcdf", phony_dims="sort") as tree:
            _check_format(tree.attrs, path)
            state, document = _contents(tree.load())
            return state, int(tree.attrs.get("n_rotated", 0)), document
    except DataError:
        raise
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise DataError(f"{path} is truncated or damaged, and cannot be read: {error}") from error


def _check_digest(content: bytes) -> None:
    """A SHA-256 follows the end that HDF5's superblock gives, unless another program wrote last.

    HDF5's own checksums leave out text, and pass a chunk that is all zeros.
    """
    place = 40 if content[8:9] == b"\0" else 28  # by the superblock's version
    end = int.from_bytes(content[place : place + 8], "little")
    if content[end:] not in (b"", hashlib.sha256(memoryview(content)[:end]).digest()):
        raise ValueError("its checksum does not match. Copy it again from its source.")


def _check_format(attrs: Any, path: PathLike) -> None:
    if attrs.get("format") != FORMAT:
        raise DataError(f"{path} is not a saved fit: Fit.save did not write it.")
    if attrs["format_version"] > FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {attrs['format_version']}, which is newer than the "
            f"{FORMAT_VERSION} that this release reads. Upgrade bayes-vdmfpca."
        )


def _contents(tree: Any) -> tuple[State, Document]:
    own = [node for node in tree.subtree if not node.path.startswith(("/data", "/exclusions"))]
    document = {node.path[1:]: _fields(node) for node in own if "json" in node.attrs}
    for version in range(tree.attrs["format_version"], FORMAT_VERSION):
        document = MIGRATIONS[version](document)
        if "data" in tree.children and version in DATA_MIGRATIONS:
            DATA_MIGRATIONS[version](tree["data"])
    state = from_document(
        document,
        data_storage.exclusions_from_dataset(tree["exclusions"].to_dataset()),
        data_storage.data_from_tree(tree["data"]) if "data" in tree.children else None,
    )
    return state, document
