"""Bringing the document of an older file up to the next format version."""

import json
from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from .._components.population import Population
from .._model.stationary import Stationary
from .layout import Document, from_document


def _from_1(old: Document) -> Document:
    """Its model is a special case of the next one. Each variable has a short-range term of its own
    with no sampled part."""
    new, names = dict(old), old["structure"]["names"]
    pilots = [old[f"pilots/v{j}"] for j in range(len(names))]

    def each(field: str) -> np.ndarray:
        return np.array([pilot[field] for pilot in pilots])

    owner = np.repeat(np.arange(len(names)), [len(pilot["loadings"]) for pilot in pilots])
    new["pilot"] = {
        "mean_surface": each("mean_surface"),
        "mean_trend": each("mean_trend"),
        "loadings": np.concatenate([pilot["loadings"] for pilot in pilots]),
        "growth": each("growth")[owner],
        "level_variance": each("level_variance"),
        "column_variable": owner,
        "score_cholesky": np.eye(len(owner)),
        "stationary_sd": each("noise_sd"),
    }
    process = Stationary.independent(*each("short_range").T)
    new["stationary"] = {"cholesky": process.roots, "correlation_range": process.ranges}
    new["screening"] = {
        "level_dof": each("level_dof"),
        "level_share": 0.0,
        "wild_threshold": 4.0 if each("finds_outliers").any() else np.inf,
        "wild_rate": each("outlier_rate"),
        "wild_size": np.maximum(each("outlier_size"), 4.0),
        "wild_unit": np.ones(len(names)),
    }
    new["settings"] = old["settings"] | {"bounds": {}, "ending": None, "censored": None}
    new["forecasts"] = {"trust": 1.0}
    new["structure"] = old["structure"] | {"n_variables": len(names), "n_sampled_terms": 0}
    new["splines/shape_length"] = new["splines/amplitude_length"] = old["splines/covariance_length"]
    sizes = np.diff(old["prior"]["block_edges"])
    term = np.repeat(np.arange(len(sizes)), sizes)
    new["prior"] = old["prior"] | {"term_names": old["prior"]["block_names"], "term": term}
    for j, name in enumerate(names):
        own = old[f"variables/v{j}"]
        new[f"variables/v{j}"] = {
            "name": name,
            "pivots": own["frame"],
            "remainder_spectrum": own["remainder"],
            "scaling": own["scaling"] | {"bounds": [None, None]},
        }
    return new


def _from_2(old: Document) -> Document:
    """It kept no record of its steps, nor of its checks against the data. It took all subjects as
    independent."""
    unknown = (
        "not recorded",
        np.nan,
        "This fit was saved by version 0.1.0, which did not record its steps. How many subjects' "
        "influence it limited, and how far it widened the draws, are not known.",
    )
    new: Document = old | {
        "settings": old["settings"] | {"entry": None, "cluster": False},
        "about": old["about"] | {"n_with_variable": {}},
        "pilot": old["pilot"] | {"rounding": 0.0, "noise_doubt": 0.0},
        "lengths": {"is_coarse": False} | old["lengths"],
        "diagnostics": old["diagnostics"] | {"steps": [unknown], "checks": None},
    }
    # By default it showed the components that hold 90% of the splines' part of the variance.
    shares = Population(from_document(new, pd.DataFrame(), None)).usual_shares
    needed = np.searchsorted(np.cumsum(shares), 0.9 * shares.sum()) + 1
    shown = old["settings"]["n_components"] or int(np.clip(needed, 3, 10))
    return new | {"settings": new["settings"] | {"n_components": shown}}


def data_from_2(data: xr.DataTree) -> None:
    """Only the column that `open_ends` adds said which stays were open, and no start was kept."""
    zeros = xr.zeros_like(data.dataset["window_length"])
    names = json.loads(data["subjects"].attrs["columns"])
    flags = data[f"subjects/column_{names.index('censored')}"] if "censored" in names else zeros
    data["is_open"], data["window_start"] = flags == 1, zeros
    absent: dict[str, object] = {
        "doubts": [],
        "start_column": None,
        "accepted": [],
        "value_labels": {},
    }
    data.attrs["labels"] = json.dumps(absent | json.loads(data.attrs["labels"]))


# By the version that they read.
MIGRATIONS: dict[int, Callable[[Document], Document]] = {1: _from_1, 2: _from_2}
DATA_MIGRATIONS: dict[int, Callable[[xr.DataTree], None]] = {2: data_from_2}  # in place
