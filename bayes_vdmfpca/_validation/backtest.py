"""Cross-validating a model's risks at landmarks."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._analyses.outcomes.validation import assign_folds, auc, clusters_of
from .._base.errors import ConvergenceWarning, DataError, DataWarning, ModelWarning
from .._base.labels import as_times
from .._base.progress import progress
from .._base.settings import probability
from .._base.wording import counted
from .._data.container import FunctionalData, require_data
from .._estimator import VDMFPCA
from .._model.endings import CENSORED, ONLY_KIND, as_text, find_endings
from .._results.tables.pooling import rate, tails
from .risk_scores import brier, case_weights, incidence, risk_bins

ANY = "any"  # the rows for ending in whichever way
_RESAMPLES, _DRAWS = 400, 256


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
    counts as no case.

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
        A column, such as the patient behind several stays, whose groups are kept in one fold.
    method : {"laplace", "nuts"}
    ci_prob : float
        Of the intervals, which come from resampling the stays.
    random_seed : int
    cores : int, optional
    progressbar : bool

    Returns
    -------
    pandas.DataFrame
        A row for each ``landmark`` and ``ending``, with "any" too if there are several kinds:
        ``horizon``, ``n`` open stays, their ``events``, ``auc`` and ``brier`` with ``_lower`` and
        ``_upper`` limits, the base rate's ``base_brier``, the ``predicted`` and the ``observed``
        share of cases, and ``predicted_over_observed``. ``attrs["calibration"]`` has those two
        shares in up to five groups by risk, which `plot.calibration` draws.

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
    times, horizon, clusters = check_backtest(data, landmarks, horizon, folds, by)
    endings, window = find_endings(data, model._settings), data.domain_length
    kinds = list(endings.kinds) if endings else [ONLY_KIND]
    ending = endings.codes(data) if endings else np.zeros(len(window), dtype=int)
    fold = _without_lone_levels(assign_folds(ending, clusters, folds, rng), data, model, clusters)
    data = replace(data, _accepted=(*data._accepted, "unlike_fit"))  # the folds are one cohort

    risks, failed = np.zeros((len(times), len(window), len(kinds))), 0
    for own in progress(range(folds), "Backtest", progressbar):
        train, test = (data.select(subjects=part) for part in (fold != own, fold == own))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            warnings.simplefilter("ignore", ModelWarning)  # of a part, where the user has the whole
            seed = int(rng.integers(2**31))
            fit = _for(model, train).fit(
                train, method, cores=cores, random_seed=seed, progressbar=False
            )
            failed += not fit.converged
            known = [as_text(kind) for kind in kinds]
            places = [known.index(as_text(kind)) for kind in fit.endings or kinds]
            for k, landmark in enumerate(times):
                if len(rows := np.flatnonzero((fold == own) & (window > landmark))):
                    draws = fit.thin(_DRAWS).risk(landmark + horizon, test.cut(landmark))
                    risks[k][np.ix_(rows, places)] = draws.mean(["chain", "draw", "time"])
    if failed:
        warnings.warn(
            f"The fits of {failed} of {folds} folds failed their checks, so their risks may be "
            "poorer than the model's own." + " Try method='nuts'." * (method == "laplace"),
            ConvergenceWarning,
            stacklevel=2,
        )

    events = {kind: [k] for k, kind in enumerate(kinds)}
    events |= {ANY: list(range(len(kinds)))} if len(kinds) > 1 and ANY not in kinds else {}
    table, calibration = [], []
    for landmark, risk in zip(times, risks, strict=True):
        at = (window > landmark) & (fold >= 0)
        for label, places in events.items():
            case = np.isin(ending[at], places) & (window[at] <= landmark + horizon)
            stays = _Stays(window[at], ending[at] == CENSORED, case, landmark + horizon)
            key, own_risk = {"landmark": landmark, "ending": label}, risk[at][:, places].sum(axis=1)
            scores = stays.scores(own_risk, fold[at], ci_prob, rng)
            table.append(key | {"horizon": horizon} | scores)
            calibration += [key | row for row in stays.calibration(own_risk, ci_prob)]
    result = pd.DataFrame(table).assign(ci_prob=ci_prob, inference=method)
    result.attrs = {"calibration": calibration, "folds": folds, "time_unit": data.time_unit}
    result.attrs["n_never_held_out"] = int(np.sum(fold < 0))
    return result


def check_backtest(
    data: FunctionalData, landmarks: ArrayLike, horizon: Any, folds: int = 5, by: str | None = None
) -> tuple[np.ndarray, float, np.ndarray]:
    """The landmarks and the horizon as numbers, and the subjects' groups."""
    times, ahead = np.unique(as_times(landmarks, data.time_unit)), as_times(horizon, data.time_unit)
    if not times.size or not np.all(np.isfinite(times) & (times > 0)):
        raise DataError(f"landmarks must be positive numbers, not {landmarks!r}.")
    if isinstance(horizon, bool) or ahead.size != 1 or not 0 < ahead[0] < np.inf:
        raise DataError(f"horizon must be a positive number, not {horizon!r}.")
    if (last := times[-1] + ahead[0]) > (longest := data.domain_length.max()):
        raise DataError(
            f"The horizon of the landmark {times[-1]:g} is at {last:g}, beyond all "
            f"follow-up, which ended at {longest:g}. The horizon counts from each landmark."
        )
    return times, float(ahead[0]), clusters_of(data, by, folds)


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
    """A rare censored level may all be held out."""
    settings = model.settings
    if settings["ending"] is not None:
        seen = {as_text(level) for level in train.subjects[settings["ending"]].tolist()}
        settings["censored"] = [level for level in settings["censored"] if as_text(level) in seen]
    return VDMFPCA(**settings)


@dataclass(frozen=True)
class _Stays:
    """Those that were open at one landmark."""

    window: np.ndarray
    censored: np.ndarray
    case: np.ndarray
    horizon: float

    def _known(self, rows: Any) -> tuple[np.ndarray, np.ndarray]:
        weight = case_weights(self.window[rows], self.censored[rows], self.horizon)
        return self.case[rows], weight

    def scores(
        self, risk: np.ndarray, fold: np.ndarray, ci_prob: float, rng: np.random.Generator
    ) -> dict[str, float]:
        (case, weight), base = self._known(slice(None)), np.empty(len(risk))
        for own in np.unique(fold):
            base[fold == own] = incidence(*self._known(fold != own))
        found: dict[str, float] = {"n": len(risk), "events": int(case.sum())}
        samples = rng.integers(len(risk), size=(_RESAMPLES, len(risk)))
        weights = [self._known(rows)[1] for rows in samples]
        for name, measure in (("auc", auc), ("brier", brier)):
            again = pd.Series(map(measure, case[samples], risk[samples], weights))
            found[name] = measure(case, risk, weight)
            found[f"{name}_lower"], found[f"{name}_upper"] = again.quantile(tails(ci_prob))
        observed, predicted = incidence(case, weight), risk.mean()
        found |= {"base_brier": brier(case, base, weight), "predicted": predicted}
        return found | {
            "observed": observed,
            "predicted_over_observed": predicted / (observed or np.nan),
        }

    def calibration(self, risk: np.ndarray, ci_prob: float) -> Iterator[dict[str, float]]:
        for rows in risk_bins(risk):
            case, weight = self._known(rows)
            if weight.any():
                share, size = incidence(case, weight), weight.sum() ** 2 / (weight @ weight)
                _, lower, upper = map(float, rate(size * share, size, ci_prob))
                found = {"n": len(rows), "predicted": float(risk[rows].mean()), "observed": share}
                yield found | {"lower": min(lower, share), "upper": max(upper, share)}
