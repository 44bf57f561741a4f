"""Comparing fits by how well each predicts subjects that are left out."""

import warnings
from collections.abc import Mapping

import arviz as az
import numpy as np
import pandas as pd

from .._base.errors import ModelWarning
from .._data.container import FunctionalData
from .._results import idata
from .._results.fit import Fit


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Compare fits of the same readings, by leave-one-subject-out cross-validation (PSIS-LOO).

    Use this in place of `arviz.compare`, whose weights underflow when subjects have many readings.

    Parameters
    ----------
    fits : mapping
        Two or more fits, by name. They may differ in any setting but `bounds`, transforms included.

    Returns
    -------
    pandas.DataFrame
        The table of `arviz.compare`, with the best fit first. ``weight`` is each fit's share in the
        mixture that predicts best (stacking). It is not the probability that a model is true.

    Raises
    ------
    ValueError
        If the fits do not have the same subjects, windows, readings and bounds, or hold no data.

    Warns
    -----
    ModelWarning
        If the fits set different readings aside as wild. Each is still scored on every reading.

    Examples
    --------
    >>> data = vd.simulate.sign_changing(60, random_seed=1).data
    >>> fits = {
    ...     name: vd.VDMFPCA(covariance_varies=varies).fit(data, "laplace", draws=50, random_seed=1)
    ...     for name, varies in [("varying", True), ("fixed", False)]
    ... }
    >>> vd.compare(fits)["weight"].idxmax()
    'varying'
    """
    if not isinstance(fits, Mapping) or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise TypeError("fits must be a mapping from names to fits, such as {'full': fit, ...}.")
    if len(fits) < 2:
        raise ValueError(f"fits must hold at least two fits, not {len(fits)}.")
    _check_readings(fits)
    _warn_of_wild_readings(fits)

    groups = {}
    for name, fit in fits.items():
        density = idata.as_group(fit.log_likelihood())
        density = density.isel(subject=np.argsort(density["subject"].astype(str).to_numpy()))
        # ArviZ takes the draws' relative efficiency from the posterior group.
        groups[name] = {"posterior": density, "log_likelihood": density}
    loos = {name: az.loo(idata.container(own), pointwise=True) for name, own in groups.items()}
    table = idata.compare(loos, "pseudo-BMA")

    # Dividing all fits' densities of a subject by one number leaves the stacking weights alone.
    best = np.max([idata.pointwise_loo(loo) for loo in loos.values()], axis=0)
    relative = {
        name: idata.container(own | {"log_likelihood": own["log_likelihood"] - best})
        for name, own in groups.items()
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")  # it has been said above
        return table.assign(weight=idata.compare(relative, "stacking")["weight"])


def _check_readings(fits: Mapping[str, Fit]) -> None:
    tables = {}
    for name, fit in fits.items():
        if fit.data is None:
            raise ValueError(
                f"{name!r} was saved with population_only=True, so it has no readings."
            )
        tables[name] = _in_order(fit.data)
    first, *others = tables
    for name in others:
        if fits[name].settings["bounds"] != fits[first].settings["bounds"]:
            raise ValueError(
                f"{first!r} and {name!r} have different bounds. A reading on a bound has a "
                "probability in one and a density in the other, and those cannot be compared. Give "
                "both the same bounds, and judge the bounds by fit.checks()."
            )
        for part, table in tables[name].items():
            if not table.equals(expected := tables[first][part]):
                raise ValueError(
                    f"{first!r} and {name!r} did not use the same readings: their {part} differ "
                    f"({len(expected):,} and {len(table):,} of them). Fit both to the same data."
                )


def _in_order(data: FunctionalData) -> dict[str, pd.DataFrame]:
    windows = pd.DataFrame({"subject": data.subject_ids, "length": data.domain_length})
    return {"subjects or windows": _sorted(windows), "times or values": _sorted(data.to_frame())}


def _sorted(table: pd.DataFrame) -> pd.DataFrame:
    table = table.astype({name: str for name in ("subject", "variable") if name in table})
    return table.sort_values(list(table), ignore_index=True)


def _warn_of_wild_readings(fits: Mapping[str, Fit]) -> None:
    columns = ["subject", "variable", "time", "value"]
    wild = [set(_sorted(fit.outliers()[columns]).itertuples(index=False)) for fit in fits.values()]
    if disputed := set.union(*wild) - set.intersection(*wild):
        warnings.warn(
            f"The fits differ in the readings that they set aside as wild, by {len(disputed):,}. "
            "Each scores those that it set aside by its distribution of wild readings, which is "
            "approximate. Fits with outliers=False set none aside.",
            ModelWarning,
            stacklevel=3,
        )
