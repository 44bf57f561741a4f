"""Risks at landmarks against what happened next, in a backtest or in another cohort."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._analyses.outcomes.risk_scores import Cases, case_weights, named, risk_bins
from .._base.errors import DataError
from .._base.labels import as_times
from .._data.container import FunctionalData
from .._model.endings import CENSORED, as_text
from .._results.fit import Fit

ANY = "any"  # the rows for ending in whichever way
_DRAWS = 256


def checked_times(
    data: FunctionalData, landmarks: ArrayLike, horizon: Any
) -> tuple[np.ndarray, float]:
    """The landmarks and the horizon as numbers."""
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
    return times, float(ahead[0])


@dataclass
class Landmarks:
    """It gathers the risks that fits give some stays, and then scores them."""

    data: FunctionalData
    times: np.ndarray
    horizon: float
    kinds: list[Any]
    ending: np.ndarray  # by subject, as are the next two
    entry: np.ndarray
    clusters: np.ndarray
    _risks: np.ndarray = field(init=False)  # (landmark, subject, kind)

    def __post_init__(self) -> None:
        self._risks = np.zeros((len(self.times), self.data.n_subjects, len(self.kinds)))
        if empty := [time for time in self.times if not self._at_risk(time).any()]:
            raise DataError(
                f"No stay had entered and was still open at the landmark {empty[0]:g}. "
                f"The first entry is at {self.entry.min():g}."
            )

    def _at_risk(self, landmark: float) -> np.ndarray:
        return (self.entry <= landmark) & (self.data.domain_length > landmark)

    def predict(self, fit: Fit, chosen: Any = True) -> None:
        """Take the `chosen` subjects' risks from a fit, which may not know every kind of ending."""
        known, few = [as_text(kind) for kind in self.kinds], fit.thin(_DRAWS)
        places = [known.index(as_text(kind)) for kind in fit.endings or self.kinds]
        for landmark, risks in zip(self.times, self._risks, strict=True):
            if (at := self._at_risk(landmark) & chosen).any():
                running = self.data.select(subjects=at).cut(landmark)
                draws = few.risk(landmark + self.horizon, running)
                risks[np.ix_(at, places)] = draws.mean(["chain", "draw", "time"])

    def table(self, ci_prob: float, fold: np.ndarray | None = None) -> pd.DataFrame:
        """A stay whose `fold` is negative is not scored. The base rate is that of the other folds,
        or with none that of these stays themselves."""
        events = {kind: [k] for k, kind in enumerate(self.kinds)}
        if len(events) > 1:
            events.setdefault(ANY, list(range(len(events))))
        fold = np.zeros_like(self.ending) if fold is None else fold
        table, calibration = [], []
        for landmark, risks in zip(self.times, self._risks, strict=True):
            at, until = (
                np.flatnonzero(self._at_risk(landmark) & (fold >= 0)),
                landmark + self.horizon,
            )
            for label, places in events.items():
                key, risk = (
                    {"landmark": landmark, "ending": label},
                    risks[at][:, places].sum(axis=1),
                )
                event, base = (places, until, ci_prob), np.empty(len(at))
                for own in (fold[at] == one for one in np.unique(fold[at])):
                    base[own] = self._cases(at if own.all() else at[~own], *event).observed()[0]
                scores = _scores(self._cases(at, *event), risk, base)
                table.append(key | {"horizon": self.horizon} | scores)
                for rows in risk_bins(risk):
                    observed, lower, upper = self._cases(at[rows], *event).observed()
                    found = {"n": len(rows), "predicted": float(risk[rows].mean())}
                    found |= {"observed": observed, "lower": float(lower), "upper": float(upper)}
                    calibration.append(key | found)
        result = pd.DataFrame(table).assign(ci_prob=ci_prob)
        result.attrs = {"calibration": calibration, "folds": 0, "time_unit": self.data.time_unit}
        return result

    def _cases(self, rows: np.ndarray, kinds: list[int], until: float, ci_prob: float) -> Cases:
        window, ending = self.data.domain_length[rows], self.ending[rows]
        weight = case_weights(window, ending == CENSORED, until)
        case = np.isin(ending, kinds) & (window <= until)
        return Cases(case, weight, self.clusters[rows], ci_prob)


def _scores(cases: Cases, risk: np.ndarray, base: np.ndarray) -> dict[str, float]:
    observed, predicted = np.array(cases.observed()), risk.mean()
    return {
        "n": len(risk),
        "events": int(cases.case.sum()),
        **named("auc", cases.auc(risk)),
        **named("brier", cases.brier(risk)),
        "base_brier": cases.brier(base)[0],
        "predicted": predicted,
        **named("observed", observed),
        "predicted_over_observed": predicted / (observed[0] or np.nan),
        **named("observed_over_expected", observed / (predicted or np.nan)),
        **named("calibration_slope", cases.slope(risk)),
    }
