"""Arguments and labels that all results share: fits, point estimates and true values."""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import psutil
import xarray as xr
from numpy.typing import ArrayLike

from .errors import DataError
from .wording import seconds_in

Grid = ArrayLike | None  # lengths or positions, with None for the default ones
DEFAULT_QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)
DEFAULT_POSITIONS = 51


def as_times(time: Any, time_unit: str) -> np.ndarray:
    """Numbers in `time_unit`, from such numbers or from durations."""
    given = np.atleast_1d(np.asarray(time))
    kind = pd.api.types.infer_dtype(given.ravel())
    if kind.startswith("timedelta") and (seconds := seconds_in(time_unit)):
        return pd.to_timedelta(given).total_seconds().to_numpy() / seconds
    if kind.startswith(("timedelta", "date", "string")):
        raise DataError(
            "Give each time as a number, measured from the start of the window. Dates and text "
            "will not do, and durations only where the data were read with a time_unit=."
        )
    return given.astype(float)


def as_lengths(
    domain_length: ArrayLike | None, seen: np.ndarray, time_unit: str = ""
) -> np.ndarray:
    if domain_length is None:
        return np.unique(np.quantile(seen, DEFAULT_QUANTILES))
    lengths = as_times(domain_length, time_unit)
    if lengths.ndim != 1 or not lengths.size or not np.all(np.isfinite(lengths) & (lengths > 0)):
        raise ValueError(f"domain_length must be positive numbers, not {domain_length!r}.")
    return lengths


def as_positions(position: ArrayLike | None) -> np.ndarray:
    if position is None:
        return np.linspace(0, 1, DEFAULT_POSITIONS)
    fractions = np.atleast_1d(np.asarray(position, dtype=float))
    if fractions.ndim != 1 or not fractions.size or not np.all((fractions >= 0) & (fractions <= 1)):
        raise ValueError(f"position must be fractions between 0 and 1, not {position!r}.")
    return fractions


def require_room(*shape: int) -> None:
    """Refuse at once a result that memory could not hold twice, as computing it takes."""
    size = 8 * math.prod(shape)
    with contextlib.suppress(MemoryError):
        if 2 * size < psutil.virtual_memory().total:
            np.empty(2 * size, dtype=np.uint8)  # untouched, so it only meets the process's limit
            return
    raise MemoryError(
        f"The result would take {size / 1e9:,.1f} GB, which is more than memory allows. Ask for "
        "fewer points or subjects, or for fewer draws with fit.thin(200)."
    )


def as_weights(weights: Mapping[Any, float] | str | None, variables: Sequence[Any]) -> np.ndarray:
    if weights is None or (isinstance(weights, str) and weights == "none"):
        return np.ones(len(variables))
    if not isinstance(weights, Mapping) or set(weights) != set(variables):
        raise ValueError(
            f"weights must give a number for each of {list(variables)}, not {weights!r}."
        )
    values = np.array([weights[name] for name in variables], dtype=float)
    if not np.all(np.isfinite(values) & (values > 0)):
        raise ValueError(f"weights must be positive and finite, not {weights!r}.")
    return values


def variable_position(name: object, variables: Sequence[Any]) -> int:
    if name not in variables:
        raise ValueError(f"There is no variable {name!r}. The variables are {list(variables)}.")
    return list(variables).index(name)


def locate(
    at: pd.DataFrame,
    subject_ids: pd.Index,
    variables: Sequence[Any],
    ends: np.ndarray,
    unit: str = "",
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The subject's position, the variable's position and the time of each row of `at`."""
    missing = [name for name in ("subject", "variable", "time") if name not in at.columns]
    if missing:
        raise DataError(f"`at` needs the columns subject, variable and time; it lacks {missing}.")
    subject = subject_ids.get_indexer(at["subject"])
    variable = pd.Index(variables).get_indexer(at["variable"])
    for column, found in (("subject", subject), ("variable", variable)):
        if (found < 0).any():
            unknown = at[column][found < 0].drop_duplicates().tolist()
            raise DataError(f"`at` names a {column} that the data do not have: {unknown[:5]}.")
    time, end = as_times(at["time"], unit), ends[subject]
    outside = ~((time >= 0) & (time <= end * (1 + 1e-9)))
    if outside.any():
        row = np.flatnonzero(outside)[0]
        raise DataError(
            f"`at` asks for time {time[row]:g} of subject {subject_ids[subject[row]]}, "
            f"whose window is 0 to {end[row]:g}. Times count from the start of the window, which "
            "may not be 0 on the table's own clock."
        )
    return subject, variable, np.minimum(time, end)


def groups(labels: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Each distinct integer label with the rows that carry it."""
    order = np.argsort(labels, kind="stable")
    distinct, starts = np.unique(labels[order], return_index=True)
    return list(zip(distinct.tolist(), np.split(order, starts[1:]), strict=False))


def sample_axes(shape: Sequence[int]) -> dict[str, np.ndarray]:
    """The labels of `chain` and `draw`, or none for an empty `shape`."""
    return dict(zip(("chain", "draw"), map(np.arange, shape), strict=False))


def labelled(name: str, values: np.ndarray, **axes: Any) -> xr.DataArray:
    """Name the axes of `values`, in order. An axis given as None counts from 1."""
    coords = {
        dim: np.arange(1, size + 1) if labels is None else np.asarray(labels)
        for (dim, labels), size in zip(axes.items(), values.shape, strict=True)
    }
    result = xr.DataArray(values, dims=list(axes), coords=coords, name=name)
    if "domain_length" in axes and "position" in axes:
        time = np.outer(axes["domain_length"], axes["position"])
        result = result.assign_coords(time=(("domain_length", "position"), time))
    return result


def labelled_surface(
    name: str,
    surface: Callable[[int, np.ndarray, np.ndarray], np.ndarray],
    variables: Sequence[Any],
    lengths: np.ndarray,
    fractions: np.ndarray,
) -> xr.DataArray:
    """A function of the variable's position, times and their lengths, evaluated on a grid."""
    points = np.outer(lengths, fractions).ravel(), np.repeat(lengths, len(fractions))
    values = np.array([surface(j, *points) for j in range(len(variables))])
    axes = {"variable": variables, "domain_length": lengths, "position": fractions}
    return labelled(name, values.reshape(-1, len(lengths), len(fractions)), **axes)


def evenly_spaced(rows: np.ndarray, count: int) -> np.ndarray:
    return rows[np.linspace(0, len(rows) - 1, count).astype(int)]


def marked(table: pd.DataFrame, marks: Mapping[Any, Any]) -> pd.DataFrame:
    """With the attributes of the draws that it was made from, and a column for their method."""
    table.attrs = dict(marks)
    return table.assign(inference=marks["inference"])


def labelled_blocks(values: np.ndarray, variables: Sequence[Any], **axes: Any) -> xr.DataArray:
    """C(T), whose rows and columns run over each variable's components."""
    count = values.shape[-1] // len(variables)
    variable, component = np.repeat(variables, count), np.tile(np.arange(count) + 1, len(variables))
    names = [f"{name}:{number}" for name, number in zip(variable, component, strict=True)]
    result = labelled("score_covariance", values, **axes, row=names, column=names)
    for side in ("row", "column"):
        result.coords[f"{side}_variable"] = side, variable
        result.coords[f"{side}_component"] = side, component
    return result


def labelled_curves(
    values: np.ndarray,
    subject_ids: pd.Index,
    variables: Sequence[Any],
    position: np.ndarray,
    domain_length: np.ndarray,
) -> xr.DataArray:
    curves = labelled("curve", values, subject=subject_ids, variable=variables, position=position)
    time = (("subject", "position"), np.outer(domain_length, position))
    return curves.assign_coords(domain_length=("subject", domain_length), time=time)


def labelled_scores(
    values: np.ndarray, subject_ids: pd.Index, domain_length: np.ndarray
) -> xr.DataArray:
    scores = labelled("score", values, subject=subject_ids, component=None)
    return scores.assign_coords(domain_length=("subject", domain_length))


def labelled_points(values: np.ndarray, at: Any) -> xr.DataArray:
    """Values by point, after `chain` and `draw` if they have those axes."""
    sample = sample_axes(values.shape[:-1])
    curves = xr.DataArray(values, sample, [*sample, "point"], "curve")
    for name in ("subject", "variable", "time"):  # the constructor would copy each label
        curves.coords[name] = "point", np.array(at[name])
    return curves


def curve_points(
    domain_length: np.ndarray, n_variables: int, position: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Subject, variable and time of every point of a (subject, variable, position) array."""
    subject, variable, place = np.indices((len(domain_length), n_variables, len(position)))
    return subject.ravel(), variable.ravel(), (domain_length[subject] * position[place]).ravel()
