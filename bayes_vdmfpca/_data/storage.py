"""A cohort as a tree of plain arrays, which netCDF holds without loss."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._base.errors import DataError
from .._reading.column_types import storable
from .._reading.doubts.record import Doubt, doubts_frame
from .._reading.exclusions import Exclusion, exclusions_frame
from .._reading.readings import Readings
from .container import FunctionalData

# No array is named "subject" or "variable": a parent node may have coordinates of those names.
_PER_READING = ("subject", "variable", "time", "value")


def data_to_tree(data: FunctionalData) -> xr.DataTree:
    """The readings at the root, with the child nodes "subjects", "left_out" and "exclusions"."""
    readings = data._readings
    parts = {f"reading_{part}": getattr(readings, part) for part in (*_PER_READING, "limit")}
    arrays = {name: ("reading", part) for name, part in parts.items() if part is not None}
    arrays["subject_id"] = ("member", _plain(data.subject_ids))
    arrays["window_length"] = ("member", readings.domain_length)
    arrays["window_start"] = ("member", data._start)
    arrays["is_open"] = ("member", data.is_open.astype(np.int8))
    labels = {
        "variables": data.variables,
        "time_unit": data.time_unit,
        "units": data.units,
        "start_column": data._start_column,
        "end_column": data._end_column,
        "accepted": data._accepted,
        "value_labels": {k: v for k, v in data._value_labels.items() if k in data.subjects},
        "doubts": data.doubts.to_dict("records"),
    }
    nodes = {
        "/": xr.Dataset(arrays, attrs={"labels": json.dumps(labels)}),
        "subjects": _table_to_dataset(data.subjects, "member"),
        "exclusions": exclusions_to_dataset(data.exclusions),
    }
    if data._left_out.size:
        nodes["left_out"] = _table_to_dataset(data._left_out, "absentee")
    return xr.DataTree.from_dict(nodes)


def data_from_tree(tree: xr.DataTree) -> FunctionalData:
    """The inverse of `data_to_tree`."""
    try:
        root, lost = tree.to_dataset(), tree.children.get("left_out")
        labels = json.loads(root.attrs["labels"])
        ids = pd.Index(root["subject_id"].to_numpy().tolist(), name="subject")
        subject, variable, time, value = (np.array(root[f"reading_{p}"]) for p in _PER_READING)
        limit = np.array(root["reading_limit"]) if "reading_limit" in root else None
        length, n_variables = np.array(root["window_length"]), len(labels["variables"])
        readings = Readings(subject, variable, time, value, length, n_variables, limit)
        known = np.isin(subject, range(len(ids))) & np.isin(variable, range(n_variables))
        if not known.all():
            raise ValueError("a reading belongs to no subject or variable")
        return FunctionalData(
            _readings=readings,
            subject_ids=ids,
            variables=tuple(labels["variables"]),
            subjects=_table_from(tree.children["subjects"], ids),
            is_open=np.array(root["is_open"], dtype=bool),
            time_unit=labels["time_unit"],
            units=labels["units"],
            exclusions=exclusions_from_dataset(tree.children["exclusions"].to_dataset()),
            doubts=doubts_frame(Doubt(**doubt) for doubt in labels["doubts"]),
            _start=np.array(root["window_start"]),
            _start_column=labels["start_column"],
            _end_column=labels["end_column"],
            _accepted=tuple(labels["accepted"]),
            _value_labels=labels["value_labels"],
            _left_out=_table_from(lost) if lost is not None else pd.DataFrame(),
        )
    except (KeyError, ValueError, TypeError) as error:
        raise DataError(f"The saved data are incomplete or damaged: {error}") from error


def _table_to_dataset(table: pd.DataFrame, dim: str) -> xr.Dataset:
    columns: dict[str, Any] = {}
    for number, (_, cells) in enumerate(table.items()):
        columns |= _encode(f"column_{number}", dim, storable(cells))
    return xr.Dataset(columns, attrs={"columns": json.dumps([str(name) for name in table])})


def _table_from(node: xr.DataTree, ids: pd.Index | None = None) -> pd.DataFrame:
    names, dataset = json.loads(node.attrs["columns"]), node.to_dataset()
    columns = {name: _decode(dataset, f"column_{k}").array for k, name in enumerate(names)}
    return pd.DataFrame(columns, ids)


def exclusions_to_dataset(exclusions: pd.DataFrame) -> xr.Dataset:
    arrays = {f"excluded_{name}": ("exclusion", _plain(exclusions[name])) for name in exclusions}
    return xr.Dataset(arrays)


def exclusions_from_dataset(dataset: xr.Dataset) -> pd.DataFrame:
    """The record of what was left out, from the node "exclusions"."""
    fields = (dataset[f"excluded_{field}"].to_numpy().tolist() for field in Exclusion._fields)
    return exclusions_frame(zip(*fields, strict=True))


def _plain(cells: pd.Series | pd.Index) -> np.ndarray:
    if cells.dtype.kind in "iu":
        return cells.to_numpy()
    return np.array(cells.tolist(), dtype=object if len(cells) else str)


def _encode(key: str, dim: str, cells: pd.Series) -> dict[str, Any]:
    """One column as arrays. The attribute "type" says how to put it together again."""
    dtype, missing = cells.dtype, cells.isna().to_numpy()
    if isinstance(dtype, pd.CategoricalDtype):
        kind = "ordered" if dtype.ordered else "category"
        levels = _encode(f"{key}_levels", f"{key}_level", pd.Series(dtype.categories))
        return {key: (dim, cells.cat.codes.to_numpy(np.int64), {"type": kind}), **levels}
    attrs = {"type": str(dtype)}
    if isinstance(dtype, pd.DatetimeTZDtype):
        cells = cells.dt.tz_convert(None)
        attrs = {"type": str(cells.dtype), "zone": _zone_name(dtype)}
    if dtype.kind in "mM":
        values = cells.to_numpy().astype(np.int64)
    elif dtype.kind == "f":
        values = cells.to_numpy(np.float64, na_value=0.0)
    elif dtype.kind in "iub":
        values = cells.to_numpy(np.uint64 if dtype.kind == "u" else np.int64, na_value=0)
    else:
        values, attrs = _plain(cells.astype(object).mask(missing, "")), {"type": "text"}
    return {key: (dim, values, attrs), f"{key}_missing": (dim, missing.astype(np.int8))}


def _zone_name(dtype: pd.DatetimeTZDtype) -> str:
    """A name that pandas reads back. A zone that has none is stored as UTC."""
    try:
        return str(pd.DatetimeTZDtype(tz=str(dtype.tz)).tz)
    except (KeyError, ValueError, TypeError):
        return "UTC"


def _decode(dataset: xr.Dataset, key: str) -> pd.Series:
    values, attrs = dataset[key].to_numpy(), dataset[key].attrs
    kind = attrs["type"]
    if kind in ("category", "ordered"):
        levels = pd.Index(_decode(dataset, f"{key}_levels"))
        return pd.Series(pd.Categorical.from_codes(values, levels, ordered=kind == "ordered"))
    if kind.startswith(("datetime64", "timedelta64")):
        cells, zone = pd.Series(values.astype(kind)), attrs.get("zone")
        return cells.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else cells
    cells = pd.Series(values.tolist()) if kind == "text" else pd.Series(values).astype(kind)
    return cells.mask(dataset[f"{key}_missing"].to_numpy().astype(bool))
