"""Comparing fits by how well each predicts subjects that are left out."""

import warnings
from collections.abc import Mapping
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from .._analyses.outcomes.validation import assign_folds, clusters_of
from .._base.errors import ModelWarning
from .._base.progress import progress
from .._data.clusters import cluster_column
from .._data.container import FunctionalData
from .._results import idata
from .._results.fit import Fit
from .refits import Refits

_FOLDS, _DRAWS = 5, 200


def compare(
    fits: Mapping[str, Fit], folds: int | None = None, *, progressbar: bool = True
) -> pd.DataFrame:
    """Compare fits of the same readings, by how well each predicts subjects that are left out.

    It leaves out one subject at a time (PSIS-LOO) if every Pareto k allows that. With many readings
    a subject they seldom do, and each model is then refitted without each of five folds, by the
    Laplace approximation. Either way a fit keeps its pilot's choices, and clusters are left out
    whole. Use this in place of `arviz.compare`.

    Parameters
    ----------
    fits : mapping
        Two or more fits, by name. They may differ in any setting but `bounds`, transforms included.
        The clusters are those of the first that has any.
    folds : int, optional
        Use so many folds, whatever the Pareto k.
    progressbar : bool

    Returns
    -------
    pandas.DataFrame
        The table of `arviz.compare`, with the best fit first, and the ``method``: "loo" or "folds".
        A difference ``elpd_diff`` is clear if it is more than twice its standard error ``dse``.
        ``weight`` is each fit's share in the mixture that predicts best (stacking). It is not the
        probability that a model is true.

    Raises
    ------
    ValueError
        If the fits do not have the same subjects, windows, readings and bounds, or hold no data.
        Or if folds are needed for a fit from `VDMFPCA.from_trace`, which cannot be refitted.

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
    >>> vd.compare(fits, folds=2, progressbar=False)["method"].tolist()
    ['folds', 'folds']
    """
    if not isinstance(fits, Mapping) or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise TypeError("fits must be a mapping from names to fits, such as {'full': fit, ...}.")
    if len(fits) < 2:
        raise ValueError(f"fits must hold at least two fits, not {len(fits)}.")
    _check_readings(fits)
    clusters = _clusters(fits, folds)
    _warn_of_wild_readings(fits)

    loos = {name: _loo(fit, clusters, few=folds is not None) for name, fit in fits.items()}
    if folds is None and all((loo.pareto_k <= loo.good_k).all() for loo in loos.values()):
        pointwise = {name: idata.pointwise_loo(loo).to_numpy() for name, loo in loos.items()}
    else:
        folds = int(folds or min(_FOLDS, clusters.nunique()))
        pointwise = _by_folds(fits, clusters, folds, progressbar)

    def ranked(offset: Any, method: str) -> pd.DataFrame:
        found = {name: idata.with_pointwise(loos[name], pointwise[name] - offset) for name in fits}
        return idata.compare(found, method)

    # Dividing all fits' densities of a subject by one number leaves the stacking weights alone.
    weight = ranked(np.max(list(pointwise.values()), axis=0), "stacking")["weight"]
    table = ranked(0.0, "pseudo-BMA").assign(weight=weight, method="folds" if folds else "loo")
    table.attrs = {"folds": folds or 0, "clustered": bool(clusters.duplicated().any())}
    return table


def _clusters(fits: Mapping[str, Fit], folds: int | None) -> pd.Series:
    """By id as text, the number of what is left out together."""
    pairs = [
        (x.conform(), cluster_column(x.conform(), x._state.settings.cluster)) for x in fits.values()
    ]
    data, column = next((pair for pair in pairs if pair[1]), pairs[0])
    codes = clusters_of(data, column, 2 if folds is None else folds)
    return pd.Series(codes, data.subject_ids.astype(str))


def _of(fit: Fit, clusters: pd.Series) -> np.ndarray:
    return clusters[fit.conform().subject_ids.astype(str)].to_numpy()


def _summed(density: xr.DataArray, codes: np.ndarray) -> np.ndarray:
    """Log densities (chain, draw, subject), summed within clusters."""
    by_subject = pd.DataFrame(density.to_numpy().reshape(-1, len(codes)).T)
    return by_subject.groupby(codes).sum().to_numpy().T.reshape(*density.shape[:2], -1)


def _loo(fit: Fit, clusters: pd.Series, few: bool) -> Any:
    """With `few` draws it serves only for the table's effective number of parameters."""
    density = _summed((fit.thin(_DRAWS) if few else fit).log_likelihood(), _of(fit, clusters))
    group = idata.as_group(xr.DataArray(density, dims=("chain", "draw", "subject")))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")  # folds then take over
        # ArviZ takes the draws' relative efficiency from the posterior group.
        return az.loo(
            idata.container({"posterior": group, "log_likelihood": group}), pointwise=True
        )


def _by_folds(
    fits: Mapping[str, Fit], clusters: pd.Series, folds: int, progressbar: bool
) -> dict[str, np.ndarray]:
    """By fit, each cluster's log predictive density. All fits have the same folds, and each fold
    has its share of short and of long stays."""
    refits, first = {name: Refits(fit) for name, fit in fits.items()}, next(iter(fits.values()))
    codes, lengths = _of(first, clusters), first.conform().domain_length
    fold = np.empty(codes.max() + 1, dtype=int)
    fold[codes] = assign_folds(lengths, codes, folds, np.random.default_rng(0))
    found = {name: np.empty(len(fold)) for name in fits}
    steps = [(name, own) for name in fits for own in range(folds)]
    for name, own in progress(steps, "Folds", progressbar):
        codes = _of(fits[name], clusters)
        out = fold[codes] == own
        density = _summed(refits[name].held_out(out), codes[out])[0]
        found[name][fold == own] = special.logsumexp(density, axis=0) - np.log(len(density))
    return found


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
