"""Cross-validating a model's risks at landmarks."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._analyses.outcomes.validation import assign_folds, clusters_of
from .._base.errors import ConvergenceWarning, DataError, DataWarning, ModelWarning
from .._base.progress import progress
from .._base.settings import probability
from .._base.wording import counted
from .._data.clusters import cluster_column, entry_times
from .._data.container import FunctionalData, require_data
from .._estimator import VDMFPCA
from .._model.endings import ONLY_KIND, as_text, find_endings
from .landmarks import Landmarks, checked_times


def backtest(
    model: VDMFPCA,
    data: FunctionalData,
    landmarks: ArrayLike,
    horizon: float,
    *,
    folds: int = 5,
    by: str | None = None,
    method: str = "laplace",
    ci_prob: float = 0.95,
    random_seed: int = 0,
    cores: int | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Cross-validate `Fit.risk`, beside the base rate.

    The model is fitted to all folds but one. At each landmark, that fold's open stays get a risk
    from their readings so far. Stays that were censored before the horizon are made up for by
    weights, which take censoring to be unrelated to the readings. A stay that ended in another way
    counts as no case. With an ``entry``, a stay counts only at landmarks by which it had entered.

    Parameters
    ----------
    model : VDMFPCA
    data : FunctionalData
    landmarks : list of float
        Times from the start. These and the `horizon` may be durations.
    horizon : float
        How far ahead of each landmark the risk is for.
    folds : int
    by : str, optional
        A column whose groups are kept in one fold. By default the model's clusters.
    method : {"laplace", "nuts"}
    ci_prob : float
        Of the intervals, which allow for those groups.
    random_seed : int
    cores : int, optional
    progressbar : bool

    Returns
    -------
    pandas.DataFrame
        A row for each ``landmark`` and ``ending``, with "any" too if there are several kinds:
        ``horizon``, ``n`` open stays, their ``events``, the mean ``predicted`` risk,
        ``predicted_over_observed`` and the base rate's ``base_brier``. With ``_lower`` and
        ``_upper`` limits: ``auc``, ``brier``, the ``observed`` share of cases,
        ``observed_over_expected`` and ``calibration_slope``. ``attrs["calibration"]`` has the
        predicted and observed shares in up to five groups by risk, which `plot.calibration` draws.

    Warns
    -----
    ConvergenceWarning
        If some folds' fits failed their checks.
    DataWarning
        If a covariate's level is too rare to be held out. Its subjects are in every fit, and
        ``attrs["n_never_held_out"]`` counts them.

    Examples
    --------
    >>> cohort = vd.simulate.endings(60, random_seed=1).data
    >>> model = vd.VDMFPCA(ending="status", censored="censored")
    >>> table = vd.report.backtest(model, cohort, [5], 20, folds=2, progressbar=False)
    >>> table["ending"].tolist()
    ['death', 'discharge', 'any']
    """
    if not isinstance(model, VDMFPCA):
        raise TypeError("model must be a VDMFPCA. For a fit's, pass VDMFPCA(**fit.settings).")
    model.check(require_data(data))
    ci_prob, rng = probability("ci_prob", ci_prob), np.random.default_rng(random_seed)
    by = cluster_column(data, model._settings.cluster) if by is None else by
    times, horizon, clusters = check_backtest(data, landmarks, horizon, folds, by)
    endings = find_endings(data, model._settings)
    kinds = list(endings.kinds) if endings else [ONLY_KIND]
    ending = endings.codes(data) if endings else np.zeros(data.n_subjects, dtype=int)
    fold = _without_lone_levels(assign_folds(ending, clusters, folds, rng), data, model, clusters)
    # The folds are one cohort, which has been checked as a whole.
    data = replace(data, _accepted=(*data._accepted, "unlike_fit", "late_entry"))

    entry = entry_times(data, model._settings.entry)
    stays, failed = Landmarks(data, times, horizon, kinds, ending, entry, clusters), 0
    for own in progress(range(folds), "Backtest", progressbar):
        train = data.select(subjects=fold != own)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            warnings.simplefilter("ignore", ModelWarning)  # of a part, where the user has the whole
            seed = int(rng.integers(2**31))
            fit = _for(model, train).fit(
                train, method, cores=cores, random_seed=seed, progressbar=False
            )
            failed += not fit.converged
            stays.predict(fit, fold == own)
    if failed:
        warnings.warn(
            f"The fits of {failed} of {folds} folds failed their checks, so their risks may be "
            "poorer than the model's own." + " Try method='nuts'." * (method == "laplace"),
            ConvergenceWarning,
            stacklevel=2,
        )

    result = stays.table(ci_prob, fold).assign(inference=method)
    result.attrs |= {"folds": folds, "n_never_held_out": int(np.sum(fold < 0))}
    return result


def check_backtest(
    data: FunctionalData, landmarks: ArrayLike, horizon: Any, folds: int = 5, by: str | None = None
) -> tuple[np.ndarray, float, np.ndarray]:
    """The landmarks and the horizon as numbers, and the subjects' groups."""
    return *checked_times(data, landmarks, horizon), clusters_of(data, by, folds)


def _without_lone_levels(
    fold: np.ndarray, data: FunctionalData, model: VDMFPCA, clusters: np.ndarray
) -> np.ndarray:
    """A covariate's level that one fold alone has could not be predicted. Its subjects get -1."""
    for name in model._settings.covariates:
        values = data.subjects[name]
        if pd.api.types.is_numeric_dtype(values) and values.nunique() > 2:
            continue
        spread = pd.Series(fold, values.index).groupby(values, observed=True).transform("nunique")
        if count := int(np.sum(lone := np.isin(clusters, clusters[spread == 1]) & (fold >= 0))):
            rare = f"A level of the covariate {name!r} is too rare to be held out."
            if np.setdiff1d(fold[lone], fold[~lone]).size:
                raise DataError(
                    f"{rare} That leaves a fold empty: merge levels, or use fewer folds."
                )
            kept = f"The backtest keeps its {counted(count, 'subject')} in every fit, unscored."
            warnings.warn(f"{rare} {kept}", DataWarning, stacklevel=3)
            fold = np.where(lone, -1, fold)
    return fold


def _for(model: VDMFPCA, train: FunctionalData) -> VDMFPCA:
    """A rare censored level may all be held out. Clusters would only widen the fit's bands."""
    settings = model.settings
    settings["cluster"] = False
    if settings["ending"] is not None:
        seen = {as_text(level) for level in train.subjects[settings["ending"]].tolist()}
        settings["censored"] = [level for level in settings["censored"] if as_text(level) in seen]
    return VDMFPCA(**settings)
