"""Whether new subjects can be in the units that a fit learned.

It uses only what a population-only file holds. The limits are wide, and wider for few subjects: a
very ill patient, or a hospital that differs by an SD, is no reason to refuse.
"""

import numpy as np
import pandas as pd

from .._base.errors import DataError
from .._base.wording import listing, quoted, seconds_in
from .._components.state import State
from .._data.container import FunctionalData
from .._model.scaling import Scaling, unlike_covariates
from .._reading.log import Log

_KIND = "unlike_fit"  # of doubt, for accept=
# How far a cohort's typical value may lie, in the variable's SDs. One subject's may lie `_ALONE`
# farther, and that of n subjects an nth of that.
_FARTHEST, _FARTHEST_MULTIPLE, _ALONE = 3.0, 1.5, 15.0
_MULTIPLE = 4.0  # a typical value this many times the fit's, or this small a share, suggests a unit
_PACE, _CHANCE = 8.0, 5  # a factor on windows and on gaps; and the readings that chance may add
# So few stays may truly last so many times the longest, or be watched so many times as closely.
_FEW, _OUTLAST, _WATCHED = 10, 2.5, 20.0


def differences(state: State, data: FunctionalData) -> dict[str, str]:
    """By variable, column or "time", why `data` cannot be what the fit knows."""
    structure, about, readings = state.draws.structure, state.about, data._readings
    if unknown := [name for name in data.variables if name not in structure.names]:
        raise DataError(
            f"The fit does not know the variables {unknown}. It knows {list(structure.names)}."
        )
    found = unlike_covariates(structure.covariates, data.subjects) | {"time": _pace(state, data)}
    for j, name in enumerate(data.variables):
        own, variable = readings.variable == j, structure.variables[structure.names.index(name)]
        medians = pd.Series(readings.value[own]).groupby(readings.subject[own]).median()
        found[name] = _level(name, variable.scaling, medians)
    fitted = about.units | {"time": about.time_unit}
    for name, unit in (data.units | {"time": data.time_unit}).items():
        if unit and fitted.get(name) and unit != fitted[name]:
            found[name] = (
                f"{quoted(name)} is in {quoted(unit)}, and the fit's is in {quoted(fitted[name])}. "
                "No conversion between them is known."
            )
    return unaccepted(found, data)


def unaccepted(found: dict[str, str], data: FunctionalData) -> dict[str, str]:
    log = Log(data._accepted)
    return {name: text for name, text in found.items() if text and not log.accepts(_KIND, name)}


def refusal(found: dict[str, str]) -> DataError:
    accept = listing(f"{_KIND}:{name}" for name in found)
    return DataError(
        f"These subjects are unlike those that were fitted. {' '.join(found.values())} Give them "
        "in the fit's units. Units that units= and time_unit= name, for both cohorts, are "
        f"converted. If the numbers are right as they are, read the table with accept=[{accept}]."
    )


def _level(name: str, scaling: Scaling, medians: pd.Series) -> str:
    """`medians` has one for each subject with a reading."""
    if medians.empty:
        return ""
    typical, usual = medians.median(), scaling.to_user(np.zeros(1))[0]
    multiple = not abs(usual) / _MULTIPLE < abs(typical) < abs(usual) * _MULTIPLE
    with np.errstate(all="ignore"):  # a value that the transform cannot take is named later
        distance = abs(scaling.to_model(np.array(typical)))
    if not distance > (_FARTHEST_MULTIPLE if multiple else _FARTHEST) + _ALONE / len(medians):
        return ""
    return (
        f"{quoted(name)} is typically {typical:.4g}, which is {distance:,.0f} SDs from the fit's "
        f"{usual:.4g}."
    )


def _pace(state: State, data: FunctionalData) -> str:
    """A stay may be short, or closely watched. In another unit of time it seems far shorter and
    far more closely watched at once, or the reverse."""
    about, structure, lengths = state.about, state.draws.structure, state.lengths
    records = sum(about.n_with_variable.values()) or about.n_subjects * structure.n_variables
    followed = about.n_subjects * lengths.mass @ np.exp(lengths.log_edges[1:])
    expected = max(about.n_readings - records, 1) / followed * data.domain_length.sum()
    repeats = data.n_readings - np.count_nonzero(data._readings.counts)
    window, axes, few = np.median(data.domain_length), structure.axes, data.n_subjects < _FEW
    # A close watch is charted in whole minutes. Times in a larger unit seldom look like that.
    gaps = np.diff(data._readings.time)[np.diff(data._readings.subject) == 0]
    minutes = gaps * (seconds_in(about.time_unit) or 3600) / 60
    pace = _WATCHED if few and np.allclose(minutes, minutes.round(), 0, 0.1) else _PACE
    faster = window < axes.typical / _PACE and repeats > pace * expected + _CHANCE
    long = _OUTLAST * axes.longest if few else min(axes.typical * _PACE, axes.longest)
    slower = window > long and expected > _PACE * repeats + _CHANCE
    return bool(faster or slower) * (
        f"Their times seem to be in another unit: a typical window is {window:.3g} long, where the "
        f"fit's was {axes.typical:.3g}, and is read {repeats / expected:.2g} times as often."
    )
