"""Padded arrays and xarray objects, as long tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._base.errors import DataError
from .._base.wording import listing, quoted
from .checks import as_names
from .limits import check_limit


def padded_table(
    values: Any,
    time: Any,
    lengths: Any,
    ids: Any,
    variables: Sequence[str] | None,
    edges: Mapping[str, Any],
) -> pd.DataFrame:
    """One row for each cell of the arrays. Padding gets a missing value, and so is counted."""
    arrays = _by_variable(values, variables)
    n_subjects = len(next(iter(arrays.values())))
    check_limit("rows", sum(array.size for array in arrays.values()))
    labels = pd.Series(np.arange(n_subjects) if ids is None else _one_each("ids", ids, n_subjects))
    if labels.astype(str).duplicated().any():
        raise DataError(f"ids repeats {listing(labels[labels.astype(str).duplicated()], 3)}.")
    pieces = []
    for name, array in arrays.items():
        if len(array) != n_subjects:
            raise DataError(f"{quoted(name)} has {len(array)} subjects, not {n_subjects}.")
        width = array.shape[1]
        when = _of_variable("time", time, name)
        when = np.arange(width) if when is None else _as_array("time", when)
        if when.shape not in (array.shape, (width,)):
            raise DataError(f"time must have shape {array.shape} or ({width},), not {when.shape}.")
        filled = np.ones(array.shape, dtype=bool)
        if (counts := _of_variable("lengths", lengths, name)) is not None:
            counts = _one_each("lengths", counts, n_subjects)
            if counts.dtype.kind not in "iuf" or not np.isin(counts, np.arange(width + 1)).all():
                raise DataError(
                    f"lengths must count each subject's readings, from 0 to {width}. "
                    "To give the length of each window, use start=0 and end=..."
                )
            filled = np.arange(width) < counts[:, None]
        columns = {
            "subject": labels.repeat(width).to_numpy(),
            "variable": name,
            "time": np.broadcast_to(when, array.shape).ravel(),
            "value": pd.Series(array.ravel()).where(filled.ravel()),
        }
        for option, edge in edges.items():
            columns[option] = np.repeat(_one_each(option, edge, n_subjects), width)
        pieces.append(pd.DataFrame(columns))
    return pd.concat(pieces, ignore_index=True)


def _by_variable(values: Any, variables: Sequence[str] | None) -> dict[str, np.ndarray]:
    if isinstance(values, Mapping):
        arrays = {str(name): _as_array(f"values[{name!r}]", item) for name, item in values.items()}
    else:
        stack = _as_array("values", values)
        stack = stack[:, None] if stack.ndim == 2 else stack
        if stack.ndim != 3:
            raise DataError(
                f"values must have shape (subject, variable, reading) or (subject, reading), "
                f"not {stack.shape}."
            )
        check_limit("variables", stack.shape[1], "values")
        default = [f"x{number + 1}" for number in range(stack.shape[1])]
        names = as_names("variables", default if variables is None else variables)
        if len(names) != stack.shape[1]:
            raise DataError(
                f"variables has {len(names)} names, but values has shape {stack.shape}, which is "
                "read as (subject, variable, reading)."
            )
        arrays = {name: stack[:, position] for position, name in enumerate(names)}
    if not arrays or any(array.ndim != 2 for array in arrays.values()):
        raise DataError("values must give each variable an array of shape (subject, reading).")
    return arrays


def _as_array(name: str, given: Any) -> np.ndarray:
    if np.ma.isMaskedArray(given):
        return np.where(np.ma.getmaskarray(given), np.nan, given.data)
    try:
        return np.asarray(given)
    except ValueError as error:
        raise DataError(f"The rows of {name} differ in length. Pad them with NaN.") from error


def _of_variable(name: str, given: Any, variable: str) -> Any:
    if not isinstance(given, Mapping):
        return given
    by_name = {str(key): item for key, item in given.items()}
    if variable not in by_name:
        raise DataError(f"{name} has no entry for the variable {quoted(variable)}.")
    return by_name[variable]


def _one_each(name: str, given: Any, n_subjects: int) -> np.ndarray:
    array = _as_array(name, given)
    if array.shape != (n_subjects,):
        wanted = f"one entry for each of the {n_subjects} subjects"
        raise DataError(f"{name} must have {wanted}, not shape {array.shape}.")
    return array


def xarray_table(source: Any, subject: str, time: str, variable: str) -> tuple[pd.DataFrame, list]:
    """A wide table of a Dataset or DataArray, and the names that vary by subject alone."""
    import xarray as xr

    if isinstance(source, xr.DataArray) and variable in source.dims:
        source = source.to_dataset(dim=variable)
    elif isinstance(source, xr.DataArray):
        source = source.to_dataset(name="value" if source.name is None else source.name)
    if not isinstance(source, xr.Dataset):
        raise DataError(f"Expected an xarray Dataset or DataArray, not {type(source).__name__}.")
    if subject not in source.dims:
        raise DataError(
            f"There is no dimension {quoted(subject)}; the dimensions are {listing(source.dims)}. "
            "Name the right one with subject=..."
        )
    if time not in source.variables and time not in source.dims:
        raise DataError(
            f"There is no coordinate {quoted(time)}; there are {listing(source.variables)}. "
            "Name the right one with time=..."
        )
    dims = {subject, *source[time].dims}
    if len(dims) != 2 or not all(set(array.dims) <= dims for array in source.data_vars.values()):
        raise DataError(
            f"The arrays must run over {quoted(subject)} and one dimension of readings, but the "
            f"dimensions are {listing(source.dims)}. Select from the others first."
        )
    if subject in source.indexes and not source.indexes[subject].is_unique:
        raise DataError(f"The coordinate {quoted(subject)} repeats an id.")
    check_limit("rows", int(np.prod([source.sizes[dim] for dim in dims])))
    about = [name for name in source.variables if source[name].dims == (subject,)]
    about = [name for name in about if name != subject]
    readings = [name for name, array in source.data_vars.items() if set(array.dims) == dims]
    wanted = list(dict.fromkeys([subject, time, *readings, *about]))
    arrays = xr.broadcast(*(source[name] for name in wanted))
    cells = (array.transpose(subject, ...).to_numpy().ravel() for array in arrays)
    columns = dict(zip(map(str, wanted), cells, strict=True))
    return pd.DataFrame(columns), [str(name) for name in about]
