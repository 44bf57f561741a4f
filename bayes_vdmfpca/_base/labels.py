"""Arguments and labels that all results share: fits, point estimates and true values."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .errors import DataError

DEFAULT_QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)
DEFAULT_POSITIONS = 51


def as_lengths(domain_length: ArrayLike | None, seen: np.ndarray) -> np.ndarray:
    if domain_length is None:
        return np.unique(np.quantile(seen, DEFAULT_QUANTILES))
    lengths = np.atleast_1d(np.asarray(domain_length, dtype=float))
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
    at: pd.DataFrame, subject_ids: pd.Index, variables: Sequence[Any], domain_length: np.ndarray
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
    try:
        if at["time"].dtype.kind in "mM":
            raise TypeError("these are dates or durations")
        time = at["time"].to_numpy(dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"`at` needs each time as a number, measured from the start of the window: {error}."
        ) from error
    end = domain_length[subject]
    outside = ~((time >= 0) & (time <= end * (1 + 1e-9)))
    if outside.any():
        row = np.flatnonzero(outside)[0]
        raise DataError(
            f"`at` asks for time {time[row]:g} of subject {subject_ids[subject[row]]}, "
            f"whose window is 0 to {end[row]:g}."
        )
    return subject, variable, np.minimum(time, end)


def groups(labels: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Each distinct integer label with the rows that carry it."""
    order = np.argsort(labels, kind="stable")
    distinct, starts = np.unique(labels[order], return_index=True)
    return list(zip(distinct.tolist(), np.split(order, starts[1:]), strict=False))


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


def labelled_curves(
    values: np.ndarray,
    subject_ids: pd.Index,
    variables: Sequence[Any],
    position: np.ndarray,
    domain_length: np.ndarray,
) -> xr.DataArray:
    curves = labelled("curve", values, subject=subject_ids, variable=variables, position=position)
    return curves.assign_coords(
        domain_length=("subject", domain_length),
        time=(("subject", "position"), np.outer(domain_length, position)),
    )


def labelled_scores(
    values: np.ndarray, subject_ids: pd.Index, domain_length: np.ndarray
) -> xr.DataArray:
    scores = labelled("score", values, subject=subject_ids, component=None)
    return scores.assign_coords(domain_length=("subject", domain_length))


def labelled_points(values: np.ndarray, at: Any) -> xr.DataArray:
    """Values by point, after `chain` and `draw` if they have those axes."""
    sample = dict(zip(("chain", "draw"), map(np.arange, values.shape[:-1]), strict=False))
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
