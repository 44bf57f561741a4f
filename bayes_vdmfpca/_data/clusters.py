"""Which subjects belong together, and when each came under observation."""

from contextlib import suppress

import numpy as np
import pandas as pd

from .._base.errors import DataError
from .._base.wording import counted, listing, quoted, seconds_in, suggestion
from .._reading.patients import patient_among
from .._reading.table import NO_NAME
from .container import FunctionalData

FEWEST_CLUSTERS = 10


def patient_column(data: FunctionalData) -> str | None:
    """The column that names the patient behind each stay, if some patient has several."""
    return patient_among(data.subjects)


def cluster_column(data: FunctionalData, cluster: str | bool | None) -> str | None:
    """The column in force under the setting `cluster`."""
    if cluster is None:
        return patient_column(data)
    return cluster if isinstance(cluster, str) else None


def cluster_codes(data: FunctionalData, cluster: str | bool | None) -> np.ndarray | None:
    """By subject, its cluster's number from 0, in order of appearance. None with no clusters."""
    if (column := cluster_column(data, cluster)) is None:
        return None
    advice = (
        "Give a stay that belongs with no other a label of its own. To take all stays as "
        "independent, pass cluster=False."
    )
    return pd.factorize(_complete(data, "cluster", column, advice))[0]


def check_clusters(
    data: FunctionalData, cluster: str | bool | None, covariates: tuple[str, ...] = ()
) -> None:
    """Refuse clusters whose spread cannot be estimated."""
    codes, column = cluster_codes(data, cluster), cluster_column(data, cluster)
    if column in covariates:
        raise DataError(
            f"{quoted(column)} cannot be both the cluster and a covariate, whose effects would "
            "take up the differences between clusters. For results that hold beyond these "
            "clusters, take it out of covariates. For results on these alone, pass cluster=False."
        )
    if codes is not None and (count := codes.max() + 1) < min(FEWEST_CLUSTERS, len(codes) / 2):
        raise DataError(
            f"There are too few clusters: {quoted(column)} makes {count}, and bands that allow for "
            f"them need {FEWEST_CLUSTERS}. Use it as a covariate instead, with "
            f"covariates=[{column!r}] and cluster=False. The results then hold for these {count}."
        )
    for name in covariates if codes is not None else ():
        if name not in data.subjects or _is_measured(cells := data.subjects[name]):
            continue
        sizes = pd.Series(codes).groupby(cells.to_numpy()).agg(["size", "nunique"])
        rare = sizes.index[(sizes["nunique"] < 3) & (sizes["size"] > 5 * sizes["nunique"])]
        if len(rare):
            raise DataError(
                f"The covariate {quoted(name)} has a level ({listing(rare.astype(str), 3)}) that "
                f"lies in only one or two clusters of {quoted(column)}, so its effect cannot be "
                "told from theirs. Merge it with another level, or leave the covariate out."
            )


def _is_measured(cells: pd.Series) -> bool:
    return cells.dtype.kind in "iuf" and cells.nunique() > 2


def entry_times(data: FunctionalData, entry: str | None) -> np.ndarray:
    """By subject, when it came under observation, from its window's start."""
    if entry is None:
        return np.zeros(data.n_subjects)
    cells = _complete(data, "entry", entry, "Give 0 to those who were followed from the start.")
    start = data.subjects.get(data._start_column)
    if start is not None and {cells.dtype.kind, start.dtype.kind} <= set("MOU"):
        with suppress(ValueError, TypeError):
            entered, started = (pd.to_datetime(one, format="ISO8601") for one in (cells, start))
            cells = entered - started
    if cells.dtype.kind == "m" and (seconds := seconds_in(data.time_unit)):
        cells = cells.dt.total_seconds() / seconds
    if cells.dtype.kind not in "iuf":
        raise DataError(
            f"The entry {quoted(entry)} must hold numbers: times from each window's start, in the "
            "unit of the readings' times. Dates such as 2024-01-31 will do if the start is such a "
            f"column of the same table. It has {listing(cells.astype(str), 3)}."
        )
    return np.maximum(cells.to_numpy(dtype=float), 0.0)


def _complete(data: FunctionalData, option: str, column: str, advice: str) -> pd.Series:
    if column not in data.subjects:
        known = list(data.subjects.columns)
        raise DataError(
            f"{option} names {quoted(column)}, which is not a column of the subjects table "
            f"({listing(known, 30)}).{suggestion(column, known)}"
        )
    cells = data.subjects[column]
    if (missing := (cells.isna() | cells.isin(NO_NAME)).to_numpy()).any():
        raise DataError(
            f"The {option} {quoted(column)} is missing for {counted(missing.sum(), 'subject')} "
            f"({listing(cells.index[missing], 3)}). {advice}"
        )
    return cells
