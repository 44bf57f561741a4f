"""The groups of a saved fit, and their fields. `docs/file-format.md` describes them.

Each table maps a name in the file to an attribute, so attributes can be renamed freely. A change
to a name in the file, or to its meaning, needs a new format version.
"""

from dataclasses import asdict, replace
from typing import Any

import pandas as pd
from scipy import sparse

from .._base.settings import Settings
from .._components.draws import Draws
from .._components.eigen import Reference
from .._components.lengths import Lengths
from .._components.state import About, State
from .._components.steps import Step
from .._data.container import FunctionalData
from .._model.axes import Axes
from .._model.endings import Endings
from .._model.hazards import Hazards
from .._model.pilot import Pilot, Screening
from .._model.priors import Prior
from .._model.scaling import Covariate, Scaling
from .._model.splines import SplineBasis
from .._model.stationary import Stationary
from .._model.structure import Structure, Variable

FORMAT_VERSION = 3
Document = dict[str, dict[str, Any]]  # by group, its fields


def _names(*same: str, **renamed: str) -> dict[str, str]:
    return {name: name for name in same} | renamed


_FIELDS: dict[type, dict[str, str]] = {
    About: _names(
        "method", "tune", "target_accept", "n_subjects", "n_readings", "time_unit", "units",
        "versions", "n_with_variable",
    ),
    Draws: _names("coefficients", "log_scale", "seed"),
    Prior: _names(
        "offset", "centre", "base_sd", "group", "scale_names", "scale_pool", "scale_median",
        "scale_spread", "term_names", "term", "block_edges",
    ),
    Axes: _names("shortest", "typical", "longest"),
    SplineBasis: _names("rotation", "roughness"),
    Variable: _names("name", pivots="frame", remainder_spectrum="remainder"),
    Scaling: _names("transform", "lower", "upper", "centre", "sd", "bounds"),
    Covariate: _names("column", "centre", "sd", "level", "levels"),
    Pilot: _names(
        "mean_surface", "mean_trend", "loadings", "growth", "level_variance", "rounding",
        "noise_doubt", column_variable="owner", score_cholesky="score_root",
        stationary_sd="noise_sd",
    ),
    Stationary: _names(cholesky="roots", correlation_range="ranges"),
    Screening: _names(
        "level_dof", "level_share", "wild_threshold", "wild_rate",
        "wild_size", "wild_unit",
    ),
    Reference: _names("covariance", "variance"),
    Lengths: _names("log_edges", "mass", "quantiles", "is_coarse"),
    Endings: _names("column", "kinds", "counts", "censored", "n_censored", "follow_up", "is_flag"),
    Hazards: _names("edges", "splines", coefficients="values"),
}  # fmt: skip
_SPARSE = ("data", "indices", "indptr")


def _fields(value: Any) -> dict[str, Any]:
    return {name: getattr(value, attribute) for name, attribute in _FIELDS[type(value)].items()}


def _build(kind: type, fields: dict[str, Any], **others: Any) -> Any:
    given = {attribute: fields[name] for name, attribute in _FIELDS[kind].items()}
    return kind(**{k: tuple(v) if isinstance(v, list) else v for k, v in given.items()}, **others)


def _optional(kind: type, fields: dict[str, Any] | None) -> Any:
    return fields and _build(kind, fields)


def to_document(state: State) -> Document:
    """All but the training data and the exclusions, which have their own layout."""
    draws, structure, prior = state.draws, state.draws.structure, state.draws.prior
    mapping = {f"mapping_{part}": getattr(prior.mapping, part) for part in _SPARSE}
    document = {
        "about": _fields(state.about),
        "settings": asdict(state.settings),  # under the public names of VDMFPCA's arguments
        "draws": _fields(draws),
        "statistics": state.statistics,
        "prior": _fields(prior) | mapping,
        "structure": {
            **_fields(structure.axes),
            "n_variables": structure.n_variables,
            "n_sampled_terms": structure.n_terms,
            "covariates": [_fields(covariate) for covariate in structure.covariates],
        },
        "splines/position": _fields(structure.axes.position),
        "splines/length": _fields(structure.axes.length),
        "splines/time": _fields(structure.axes.time),
        "splines/shape_length": _fields(structure.shape_length),
        "splines/amplitude_length": _fields(structure.amplitude_length),
        "pilot": _fields(structure.pilot),
        "stationary": _fields(structure.pilot.process),
        "screening": _fields(structure.pilot.screening),
        "reference": _fields(state.reference),
        "lengths": _fields(state.lengths),
        "diagnostics": {
            "problems": state.problems,
            "table": state.diagnostics.reset_index().to_dict("list"),
            "steps": state.steps,
            "checks": None if state.checks is None else state.checks.to_dict("list"),
        },
    }
    document["forecasts"] = {"trust": state.trust}
    if structure.endings:
        document["endings"] = _fields(structure.endings)
        document["hazards"] = _fields(draws.hazards)
        document["splines/end"] = _fields(structure.axes.end)
    for j, variable in enumerate(structure.variables):
        document[f"variables/v{j}"] = _fields(variable) | {"scaling": _fields(variable.scaling)}
    return document


def from_document(
    document: Document, exclusions: pd.DataFrame, data: FunctionalData | None
) -> State:
    structure, prior = _structure(document), _prior(document["prior"])
    hazards = _optional(Hazards, document.get("hazards"))
    checks = document["diagnostics"]["checks"]
    return State(
        Settings.checked(**document["settings"]),
        _build(About, document["about"]),
        _build(Draws, document["draws"], structure=structure, prior=prior, hazards=hazards),
        document["statistics"],
        _build(Reference, document["reference"]),
        _build(Lengths, document["lengths"]),
        pd.DataFrame(document["diagnostics"]["table"]).set_index("quantity"),
        tuple(document["diagnostics"]["problems"]),
        exclusions,
        data,
        document["forecasts"]["trust"] if data is None else None,
        tuple(Step(*row) for row in document["diagnostics"]["steps"]),
        None if checks is None else pd.DataFrame(checks),
    )


def _prior(fields: dict[str, Any]) -> Prior:
    parts = tuple(fields[f"mapping_{part}"] for part in _SPARSE)
    mapping = sparse.csr_array(parts, shape=(len(fields["offset"]), len(fields["centre"])))
    mapping.check_format()
    return _build(Prior, fields, mapping=mapping)


def _structure(document: Document) -> Structure:
    def basis(name: str) -> SplineBasis:
        return _build(SplineBasis, document[f"splines/{name}"])

    fields = document["structure"]
    own = (document[f"variables/v{j}"] for j in range(fields["n_variables"]))
    axes = _build(Axes, fields, **{name: basis(name) for name in ("position", "length", "time")})
    if endings := _optional(Endings, document.get("endings")):
        axes = replace(axes, end=basis("end"), ending_shares=endings.shares)
    return Structure(
        axes,
        basis("shape_length"),
        basis("amplitude_length"),
        tuple(_build(Variable, one, scaling=_build(Scaling, one["scaling"])) for one in own),
        tuple(_build(Covariate, one) for one in fields["covariates"]),
        _build(
            Pilot,
            document["pilot"],
            process=_build(Stationary, document["stationary"]),
            screening=_build(Screening, document["screening"]),
        ),
        fields["n_sampled_terms"],
        endings,
    )
