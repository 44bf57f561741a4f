"""A finished fit, judged in another cohort."""

import html
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._analyses.outcomes.risk_scores import degrees_of_freedom
from .._analyses.outcomes.validation import clusters_in
from .._analyses.transport import Departure, levels_and_scores
from .._base.errors import DataError
from .._base.numbers import number
from .._base.settings import probability
from .._base.wording import counted, quoted
from .._data.clusters import entry_times
from .._data.container import FunctionalData, require_data
from .._data.entry import check_entry
from .._model.endings import ONLY_KIND
from .._results.fit import Fit
from .._results.tables.choices import require_fit
from .._results.tables.pooling import UNKNOWN, Interval, pooled
from .._results.tables.wording import duration, length_label, level, transform, unit, value_label
from .landmarks import Landmarks, checked_times

# A difference matters from this many SDs on, or if it is a ratio, from this factor on.
MATTERS, MATTERS_AS_RATIO = 0.2, 1.25
_CHANCE = 0.01  # of a clear difference in a like cohort, for each kind of difference
_FEWEST, _DRAWS, _FEWEST_DRAWS, _MOST_VALUES = 10, 96, 16, 20_000_000
_RATIOS = {
    "observed_over_expected": "ratio of observed to expected cases",
    "calibration_slope": "calibration slope",
}


@dataclass(frozen=True, repr=False, eq=False)
class Validation:
    """How a fit holds in another cohort. `report.validate` returns one.

    Attributes
    ----------
    cohorts : pandas.DataFrame
        The ``fitted`` and the ``new`` cohort side by side. ``n`` is the fewest subjects behind
        either number.
    shifts : pandas.DataFrame
        By variable, ``shift``, ``lower`` and ``upper``: the new cohort's mean less the fit's, at
        like lengths, covariates and endings, and averaged over the window. It is in the variable's
        units, or on the ``scale`` of its transform, as is ``sd``, that of subjects' averages in the
        fit. ``n`` new subjects have readings; with under 10 there is no estimate.
    scores : pandas.DataFrame
        By component, the ``mean`` and the ``sd`` of the standardised score, with ``_lower`` and
        ``_upper`` limits. In a like cohort they are 0 and 1, however sparse its readings.
    risks : pandas.DataFrame or None
        With landmarks, the table of `report.backtest`. Its base rate is the new cohort's own.
    differences : tuple of str
        A sentence on each difference that is both clear and large enough to matter.
    transports : bool
        Whether there is none. A small cohort can hide one, so read the intervals too.
    ci_prob : float
    """

    cohorts: pd.DataFrame
    shifts: pd.DataFrame
    scores: pd.DataFrame
    risks: pd.DataFrame | None
    differences: tuple[str, ...]
    ci_prob: float
    _fit: Fit

    @property
    def transports(self) -> bool:
        return not self.differences

    @property
    def verdict(self) -> str:
        """In a sentence."""
        cohort = f"the new cohort of {counted(int(self.cohorts['new'].iloc[0]), 'subject')}"
        if self.differences:
            return f"The fit does not transport to {cohort}."
        reach = (self.shifts[["lower", "upper"]].abs().max(axis=1) / self.shifts["sd"]).max()
        return (
            f"The fit transports to {cohort}: no difference is both clear and large, though a mean "
            f"may be off by up to {number(reach, 2)} SDs."
        )

    def _parts(self) -> dict[str, pd.DataFrame]:
        parts = {"Cohorts": self.cohorts.drop(columns="n")}
        parts[f"Shifts of the means, with {level(self.ci_prob)} intervals"] = self.shifts
        parts["Standardised scores"] = self.scores
        if self.risks is not None:
            shown = ["n", "events", "auc", "brier", "observed_over_expected", "calibration_slope"]
            parts["Risks"] = self.risks.set_index(["landmark", "ending"])[shown]
        return parts

    def _sentences(self) -> list[str]:
        unread = self.shifts.index[self.shifts["shift"].isna()]
        notes = [f"{quoted(name)} is read in too few subjects to be judged." for name in unread]
        failed = ["The fit FAILED its own checks."] * (not self._fit.converged)
        return [*failed, self.verdict, *self.differences, *notes]

    def __repr__(self) -> str:
        tables = (f"\n{k}\n{v.to_string(float_format=number)}" for k, v in self._parts().items())
        return "\n".join([*self._sentences(), *tables])

    def _repr_html_(self) -> str:
        text = "<br>".join(map(html.escape, self._sentences()))
        tables = (f"<h4>{k}</h4>{v.to_html(float_format=number)}" for k, v in self._parts().items())
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{text}</p>{"".join(tables)}</div>'


def validate(
    fit: Fit,
    data: FunctionalData,
    landmarks: ArrayLike | None = None,
    horizon: float | None = None,
    *,
    ci_prob: float = 0.95,
) -> Validation:
    """Judge a finished fit in another cohort, with no refit.

    A difference is clear if a like cohort would show one of its kind, in any variable, score or
    landmark, only once in 100 times. It matters if a mean or a score is off by 0.2 SDs; or by a
    factor of 1.25 a score's SD, the number of cases or the calibration slope. Intervals on means
    and scores hold the fit's own uncertainty, and all allow for the new cohort's clusters.

    Parameters
    ----------
    fit : Fit
        It may have been saved with ``population_only=True``.
    data : FunctionalData
        Other subjects, with the fit's covariates, ending and entry. They may lack some variables.
    landmarks : list of float, optional
        Times from the start at which to judge the risks, in the fit's unit or as durations.
    horizon : float, optional
        How far ahead of each landmark the risk is for.
    ci_prob : float
        The level of the intervals. The verdict does not depend on it.

    Returns
    -------
    Validation
        Print it, or pass it to `plot.transport`, `plot.calibration` or `write_html`.

    Raises
    ------
    DataError
        If `data` has under 10 subjects, holds fitted ones, or is refused by `Fit.conform`.

    Examples
    --------
    >>> found = vd.report.validate(fit, vd.simulate.ward(30, random_seed=9).data)
    >>> found.shifts.index.tolist() == list(fit.variables)
    True
    """
    require_fit(fit)
    ci_prob, given, data = probability("ci_prob", ci_prob), require_data(data), fit.conform(data)
    counts = pd.Series(np.count_nonzero(data._readings.counts, axis=0), data.variables)
    counts = counts.reindex(list(fit.variables), fill_value=0).rename_axis("variable")
    if counts.max() < _FEWEST:
        raise DataError(f"A validation needs {_FEWEST} subjects with readings of one variable.")
    _refuse_fitted(fit, data)
    clusters, stays = clusters_in(data, fit._state.settings.cluster), None
    if (landmarks is None) != (horizon is None):
        raise ValueError("To judge the risks, give both landmarks and horizon.")
    if landmarks is not None:
        for time in (landmarks, horizon):
            fit._cohorts.require_one_unit(time, given, 0.0, fit._population.span[1])
        times, kinds = checked_times(data, landmarks, horizon), list(fit.endings) or [ONLY_KIND]
        check_entry(data, fit._state.settings.entry)
        entry = entry_times(data, fit._state.settings.entry)
        stays = Landmarks(data, *times, kinds, fit.ending_codes(data), entry, clusters)
        stays.predict(fit)

    curves = _Curves(fit, data, counts, clusters)
    shifts, scores = curves.shifts(ci_prob), curves.scores(ci_prob)
    differences, risks = [*curves.differences(shifts, scores)], None
    if stays:
        risks = stays.table(ci_prob).assign(inference=fit.method)
        risks.attrs["time_unit"] = fit.time_unit or data.time_unit
        differences += _risk_differences(fit, risks, stays.table(1 - _CHANCE / len(risks)))
    cohorts = pd.DataFrame(_side_by_side(fit, data), columns=["what", "fitted", "new", "n"])
    cohorts = cohorts.set_index("what").rename_axis(None)
    return Validation(cohorts, shifts, scores, risks, (*differences,), ci_prob, fit)


def _refuse_fitted(fit: Fit, data: FunctionalData) -> None:
    """Hospitals may number their stays alike, so a stay is known by its readings too."""
    if fit.data is None:
        return
    ours, theirs = (one.to_frame().astype({"subject": str}) for one in (fit.data, data))
    same = theirs.merge(ours.drop_duplicates(), how="left", indicator=True)["_merge"] == "both"
    by_subject = same.groupby(theirs["subject"]).agg(["all", "size"])
    if count := int(np.sum(by_subject["all"] & (by_subject["size"] > 2))):
        raise DataError(
            f"The fit has seen {count:,} of these subjects, so they cannot validate it. Leave them "
            "out with data.select, or cross-validate the risks with report.backtest."
        )


class _Curves:
    """The means and the scores. Each table can be had at any level."""

    def __init__(
        self, fit: Fit, data: FunctionalData, counts: pd.Series, clusters: np.ndarray
    ) -> None:
        self._fit, self._counts, self._dof = fit, counts, degrees_of_freedom(clusters)
        p, size = len(counts), len(counts) + fit.n_components
        width = size * (1 + 2 * size)
        n_draws = int(np.clip(_MOST_VALUES // (width * data.n_subjects), _FEWEST_DRAWS, _DRAWS))
        job = partial(levels_and_scores, components=fit._population.table_components)
        runner, cohort = fit._cohorts.runner(n_draws=n_draws), fit._cohorts.cohort(data)[1]
        moments, read = runner.by_subject(job, cohort, width), np.flatnonzero(counts >= _FEWEST)
        levels, scores = (Departure(moments, x, clusters) for x in (read, np.arange(p, size)))
        units = np.array([fit._structure.variables[j].scaling.sd for j in read])
        self._sd = pd.Series(levels.sd.mean(axis=0) * units, counts.index[read])
        self._shifts = [part * units for part in levels.shift()]
        self._means, self._log_sds = scores.shift(), scores.log_sd()

    def _intervals(self, parts: Any, ci_prob: float) -> list[Interval]:
        pairs = zip(parts[0].T, parts[1].T, strict=True)
        return [pooled(estimates, errors, ci_prob, self._dof) for estimates, errors in pairs]

    def shifts(self, ci_prob: float) -> pd.DataFrame:
        found = dict(zip(self._sd.index, self._intervals(self._shifts, ci_prob), strict=True))
        names = self._counts.index
        rows = [found.get(name, UNKNOWN) for name in names]
        scale = [transform(self._fit, name).replace("none", "original") for name in names]
        table = pd.DataFrame(rows, names, ["shift", "lower", "upper"])
        return table.assign(sd=self._sd, scale=scale, n=self._counts)

    def scores(self, ci_prob: float) -> pd.DataFrame:
        means, sds = (self._intervals(parts, ci_prob) for parts in (self._means, self._log_sds))
        pairs = zip(means, sds, strict=True)
        rows = [mean.named("mean") | sd.through(np.exp).named("sd") for mean, sd in pairs]
        return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="component"))

    def differences(self, shifts: pd.DataFrame, scores: pd.DataFrame) -> Iterator[str]:
        for name, row in self.shifts(1 - _CHANCE / len(self._sd)).dropna().iterrows():
            if abs(row["shift"]) >= MATTERS * row["sd"] and row["lower"] * row["upper"] > 0:
                own = unit(self._fit, str(name))
                own = own if row["scale"] == "original" else f"on the {row['scale']} scale"
                size = _spoken(*shifts.loc[name, ["shift", "lower", "upper"]], unit=own)
                yield f"The mean of {quoted(name)} is shifted by {size}."
        for k, row in self.scores(1 - _CHANCE / len(scores)).iterrows():
            if abs(row["mean"]) >= MATTERS and row["mean_lower"] * row["mean_upper"] > 0:
                yield f"Score {k} averages {_spoken(*_limits(scores.loc[k], 'mean'))}, not 0."
            if _is_off(row, "sd"):
                yield f"Score {k} has an SD of {_spoken(*_limits(scores.loc[k], 'sd'))}, not 1."


def _limits(row: Any, name: str) -> tuple[float, float, float]:
    return row[name], row[f"{name}_lower"], row[f"{name}_upper"]


def _is_off(row: Any, name: str) -> bool:
    """Whether a ratio is clearly not 1, and by enough to matter."""
    ratio, lower, upper = _limits(row, name)
    return (ratio >= MATTERS_AS_RATIO and lower > 1) or (
        ratio <= 1 / MATTERS_AS_RATIO and upper < 1
    )


def _spoken(estimate: float, lower: float, upper: float, *, unit: str = "") -> str:
    return f"{number(estimate, 2)} {unit}".strip() + f" ({number(lower, 2)} to {number(upper, 2)})"


def _risk_differences(fit: Fit, shown: pd.DataFrame, strict: pd.DataFrame) -> Iterator[str]:
    for k, row in strict.iterrows():
        for name, words in _RATIOS.items():
            if _is_off(row, name):
                yield (
                    f"For the ending {quoted(row['ending'])} at {duration(fit, row['landmark'])}, "
                    f"the {words} is {_spoken(*_limits(shown.loc[k], name))}, not 1."
                )


def _side_by_side(fit: Fit, data: FunctionalData) -> Iterator[tuple[Any, ...]]:
    """The rows of `Validation.cohorts`, from what a population-only file holds too."""
    sizes, structure, codes = (
        (fit.n_subjects, data.n_subjects),
        fit._structure,
        fit.ending_codes(data),
    )
    yield "Subjects", *sizes, min(sizes)
    yield "Readings a subject", fit.n_readings / sizes[0], data.n_readings / sizes[1], min(sizes)
    if len(finished := data.domain_length[codes >= 0]):
        label = f"{length_label(fit)}, median" + " of finished stays" * bool(fit.endings)
        yield label, fit.lengths.median, float(np.median(finished)), len(finished)
    for k, (kind, count) in enumerate(fit.endings.items()):
        new = int(np.sum(codes == k))
        yield f"Ending = {kind}, %", 100 * count / sizes[0], 100 * new / sizes[1], min(count, new)
    for covariate in structure.covariates:
        values, old = covariate.raw(data.subjects), covariate.centre
        if covariate.is_zero_or_one:
            shares = np.array([old, values.mean()])
            fewest = round(np.min(np.minimum(shares, 1 - shares) * sizes))
            yield f"{covariate.label}, %", *(100 * shares), fewest
        else:
            yield f"{covariate.label}, mean", old, values.mean(), min(sizes)
    records = dict(iter(data.to_frame().groupby("variable", observed=True)))
    for name, scaling in ((one.name, one.scaling) for one in structure.variables):
        if (rows := records.get(name)) is None:
            continue
        means = scaling.to_user(np.array([0, scaling.to_model(rows["value"].to_numpy()).mean()]))
        how = {"none": "mean", "log": "geometric mean"}.get(scaling.transform, "logit-scale mean")
        count = min(rows["subject"].nunique(), fit._state.about.n_with_variable.get(name, sizes[0]))
        yield f"{value_label(fit, name)}, {how} of readings", *means, count
