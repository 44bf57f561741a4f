"""How far a fit's results move under other priors, and with other readings."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from .._base.progress import progress
from .._data.container import FunctionalData
from .._results.fit import Fit
from .._results.tables.choices import GRID_DRAWS, LEADING
from .refits import Refits

_FACTOR = 3
_POSITIONS = np.linspace(0.05, 0.95, 7)
_SAMPLE = ("chain", "draw")


def sensitivity(fit: Fit, *, progressbar: bool = True) -> pd.DataFrame:
    """How far the means, the shares of variance and the components move when a choice changes.

    Each prior is multiplied and divided by 3, wild readings are kept, and densely read stretches
    are thinned to the pace of the median record. A change that would do nothing is left out. Each
    is a refit by the Laplace approximation, and is compared with a like refit that has no change.

    Parameters
    ----------
    fit : Fit
    progressbar : bool

    Returns
    -------
    pandas.DataFrame
        A row for each ``change`` and ``quantity``: each variable's mean, and the share and the
        shape of the first three components. ``shift`` is in the fit's posterior SDs, with its sign.
        It is the largest at a short, the median and a long T and at seven positions, and
        ``domain_length``, ``variable`` and ``position`` say where that is. ``estimate`` is the
        fit's own there, and ``changed`` what it becomes.

    Raises
    ------
    ValueError
        If the fit holds no readings, or is from `VDMFPCA.from_trace`.
    """
    refits = Refits(fit)
    own, changes = _quantities(fit.thin(GRID_DRAWS)), dict(_changes(fit, refits))
    rows = []
    before: dict[str, xr.DataArray] = {}
    for change, refit in progress(changes.items(), "Sensitivity", progressbar):
        after = {name: draws.mean(_SAMPLE) for name, draws in _quantities(refit(), fit).items()}
        before = before or after  # the first has no change
        for name, draws in own.items() if change else ():
            moved, sd = after[name] - before[name], draws.std(_SAMPLE)
            shift = (moved / sd.where(sd > 0)).fillna(0.0)  # a mean may lie on a bound
            place = abs(shift).argmax(...)
            at, estimate = shift[place], draws.mean(_SAMPLE)[place].item()
            where = {
                dim: at[dim].item()
                for dim in ("domain_length", "variable", "position")
                if dim in at.coords
            }
            values = {"estimate": estimate, "changed": estimate + moved[place].item()}
            rows.append({"change": change, "quantity": name, "shift": at.item(), **where, **values})
    return pd.DataFrame(rows)


def _changes(fit: Fit, refits: Refits) -> Iterator[tuple[str, Callable[[], Fit]]]:
    data, structure = fit.conform(), fit._structure
    idle = {"coupling": structure.n_variables == 1, "covariate": not structure.surface_labels}
    idle["length"] = not (fit.lengths.vary and fit.settings["covariance_varies"])
    yield "", partial(refits.with_priors, {})
    for name, value in fit.settings["priors"].items():
        for sign, factor in () if idle.get(name) else (("×", _FACTOR), ("÷", 1 / _FACTOR)):
            changed = partial(refits.with_priors, {name: value * factor})
            yield f"{name} prior {sign} {_FACTOR}", changed
    if len(fit.outliers()):
        yield "wild readings kept", partial(refits.with_readings, data, outliers=False)
    if (fewer := thinned(data)).n_readings < data.n_readings:
        yield "dense stretches thinned", partial(refits.with_readings, fewer)


def thinned(data: FunctionalData) -> FunctionalData:
    """A record keeps its first reading in each stretch that is as long as the usual gap: the median
    of the records' median gaps."""
    frame = data.to_frame()
    records = [frame["variable"], frame["subject"]]
    gaps = frame["time"].groupby(records, observed=True).diff()
    usual = gaps.where(gaps > 0).groupby(records, observed=True).median()
    usual = usual.groupby(level="variable", observed=True).median()
    # Stretches are centred on an even schedule's readings, so that it keeps them all.
    elapsed = frame["time"] - frame["time"].groupby(records, observed=True).transform("first")
    stretch = (elapsed / usual[frame["variable"]].to_numpy()).round()
    sieve = data._sieve()
    dense = frame.assign(stretch=stretch).duplicated(["subject", "variable", "stretch"])
    sieve.drop_readings(dense.to_numpy(), "check", "thinned")
    return data._remainder(sieve, data.domain_length, data.subjects)


def _quantities(refit: Fit, fit: Fit | None = None) -> dict[str, xr.DataArray]:
    """Draws, at the usual lengths of the `fit`."""
    lengths = (fit or refit).lengths.usual
    means, shapes = (x(lengths, _POSITIONS) for x in (refit.mean_function, refit.eigenfunctions))
    shares = refit.explained_variance_ratio(lengths)
    found = {f"mean of {name}": means.sel(variable=name) for name in refit.variables}
    for k in range(1, min(LEADING, refit.n_components) + 1):
        found[f"share of component {k}"] = shares.sel(component=k)
        found[f"shape of component {k}"] = shapes.sel(component=k)
    return found
