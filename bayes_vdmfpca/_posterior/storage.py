"""Saved fits. `docs/file-format.md` describes the file; a change to it needs a new version."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from .._atomic import atomic_path
from .._data.storage import (
    data_from_tree,
    data_to_tree,
    exclusions_from_dataset,
    exclusions_to_dataset,
)
from .._errors import DataError
from .._model.priors import Prior
from .._model.scaling import Covariate, Scaling
from .._model.short_range import ShortRange
from .._model.splines import SplineBasis
from .._model.structure import Axes, Pilot, Structure, Variable
from .._settings import Settings
from .components import Reference
from .draws import Draws
from .lengths import Lengths
from .state import About, State

FORMAT, FORMAT_VERSION = "bayes-vdmfpca fit", 1
_BASES = ("position", "length", "time")
_HDF5_SIGNATURE = b"\x89HDF"


def _node(**fields: Any) -> xr.Dataset:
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
    draws, structure, prior = state.draws, state.draws.structure, state.draws.prior
    bases = {name: getattr(structure.axes, name) for name in _BASES}
    mapping = {
        f"mapping_{part}": getattr(prior.mapping, part) for part in ("data", "indices", "indptr")
    }
    nodes: dict[str, Any] = {
        "/": xr.Dataset(attrs={"format": FORMAT, "format_version": FORMAT_VERSION}),
        "about": _node(**asdict(state.about)),
        "settings": _node(**asdict(state.settings)),
        "draws": _node(coefficients=draws.coefficients, log_scale=draws.log_scale, seed=draws.seed),
        "statistics": _node(**state.statistics),
        "prior": _node(**{k: v for k, v in vars(prior).items() if k != "mapping"}, **mapping),
        "structure": _node(
            **{name: getattr(structure.axes, name) for name in ("shortest", "typical", "longest")},
            names=structure.names,
            covariates=[asdict(covariate) for covariate in structure.covariates],
        ),
        "reference": _node(**vars(state.reference)),
        "lengths": _node(**vars(state.lengths)),
        "diagnostics": _node(
            problems=state.problems, table=state.diagnostics.reset_index().to_dict("list")
        ),
        "exclusions": exclusions_to_dataset(state.exclusions),
    }
    for name, basis in (bases | {"covariance_length": structure.covariance_length}).items():
        nodes[f"splines/{name}"] = _node(**vars(basis))
    for j, v in enumerate(structure.variables):
        nodes[f"variables/v{j}"] = _node(
            frame=v.frame, remainder=v.remainder, scaling=asdict(v.scaling)
        )
        nodes[f"pilots/v{j}"] = _node(**vars(v.pilot))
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
    checks = _fields(tree["diagnostics"])
    return State(
        Settings.checked(**_fields(tree["settings"])),
        About(**_fields(tree["about"])),
        Draws(_structure(tree), _prior(_fields(tree["prior"])), **_fields(tree["draws"])),
        _fields(tree["statistics"]),
        Reference(**_fields(tree["reference"])),
        Lengths(**_fields(tree["lengths"])),
        pd.DataFrame(checks["table"]).set_index("quantity"),
        tuple(checks["problems"]),
        exclusions_from_dataset(tree["exclusions"].to_dataset()),
        data_from_tree(tree["data"]) if "data" in tree.children else None,
    )


def _prior(fields: dict[str, Any]) -> Prior:
    parts = tuple(fields.pop(f"mapping_{part}") for part in ("data", "indices", "indptr"))
    mapping = sparse.csr_array(parts, shape=(len(fields["offset"]), len(fields["centre"])))
    mapping.check_format()
    names: dict[str, Any] = {
        name: tuple(fields.pop(name)) for name in ("scale_names", "scale_pool", "block_names")
    }
    return Prior(mapping=mapping, **fields, **names)


def _structure(tree: Any) -> Structure:
    fields = _fields(tree["structure"])
    bases = {name: SplineBasis(**_fields(node)) for name, node in tree["splines"].children.items()}
    variables = []
    for j, name in enumerate(fields.pop("names")):
        own, pilot = _fields(tree[f"variables/v{j}"]), _fields(tree[f"pilots/v{j}"])
        pilot["short_range"] = ShortRange(*pilot["short_range"])
        variables.append(Variable(name, Scaling(**own.pop("scaling")), Pilot(**pilot), **own))
    covariates = [Covariate(**c | {"levels": tuple(c["levels"])}) for c in fields.pop("covariates")]
    axes = Axes(bases["position"], bases["length"], bases["time"], **fields)
    return Structure(axes, bases["covariance_length"], tuple(variables), tuple(covariates))
