"""The page on one patient."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .. import plot
from .._analyses.outcomes.columns import column_of
from .._base.atomic import PathLike
from .._base.numbers import number
from .._base.settings import probability
from .._base.wording import counted, words
from .._components.bands import bands
from .._data.container import FunctionalData
from .._files.privacy import is_personal
from .._results.fit import Fit
from .._results.tables.choices import CURVE_DRAWS, one_subject, own_ending, seen_length, subjects_of
from .._results.tables.individuals import forecast_quantiles, horizon, score_percentiles
from .._results.tables.pooling import tails
from .._results.tables.wording import duration, level, value_label
from .._validation.transport import Validation
from ..plot._endings import checked_backtest, validation_note
from ._blocks import Bar, Block, Figures, Section, Table, Text
from ._meanings import meanings
from ._page import check_page, verdict_on, write_page
from ._phrases import band_cell, cell, fixed, limits, percent, provenance, span
from ._request import Study

_BASIC, _MOST_FACTS = re.compile(r"(\w+ )?(age|sex|gender)\b"), 8


def write_patient_html(
    fit: Fit,
    subject: Any,
    path: PathLike,
    ci_prob: float = 0.95,
    *,
    data: FunctionalData | None = None,
    open_stay: bool = False,
    until: float | None = None,
    title: str | None = None,
    validation: pd.DataFrame | Validation | None = None,
    columns: Sequence[str] | None = None,
) -> Path:
    """Write a page on one patient: curves with bands, and scores among stays of like length.

    Parameters
    ----------
    fit : Fit
    subject : int or str
        The subject's id.
    path : path
        An existing file is replaced. A name that ends in .pdf gives a PDF, as in `write_html`.
    ci_prob : float
        The level of every band and interval.
    data : FunctionalData, optional
        Where to find a subject that was not fitted.
    open_stay : bool
        Take the stay as still running, even if `data` do not mark it as open. The page of an open
        stay has a forecast and provisional scores.
    until : float, optional
        The forecast's last time, from the start. By default, when the stay is 80% likely to have
        ended.
    title : str, optional
    validation : pandas.DataFrame or Validation, optional
        From `backtest` or `validate`. With endings, an open stay's page gives risks for its
        horizon, and says how well they were validated, or that they were not.
    columns : list of str, optional
        What to say about the patient. By default the age, the sex and the covariates, and for a
        finished stay the other columns too, up to 8, except dates, record numbers and free text.

    Returns
    -------
    pathlib.Path
    """
    target, ci_prob = check_page(path), probability("ci_prob", ci_prob)
    if isinstance(validation, Validation):
        validation = validation.risks
    own = one_subject(fit, subject, data, open_stay)
    open_stay = open_stay or bool(own.is_open[0])
    if until is not None and not open_stay:
        raise ValueError("until is the end of a forecast, so it needs open_stay=True.")
    length = float(own.domain_length[0])
    cohort = subjects_of(fit, data)
    facts = _facts(fit, replace(own, is_open=np.array([open_stay])), cohort, columns)
    table = score_percentiles(fit, subject, data=own, open_stay=open_stay, ci_prob=ci_prob)
    if open_stay:
        few = fit.thin(CURVE_DRAWS)
        left = few.remaining_stay(own)
        end = horizon(few, own, until)
        if until is None and (whole := float(f"{end:.2g}")) > (length + end) / 2:
            end = whole
        sections = [_forecast(few, own, left, end, ci_prob)]
        if fit.settings["ending"] or validation is not None:
            ahead = float(f"{end - length:.{1 + (end - length >= 10)}g}")
            if validation is not None and until is None:
                ahead = float(checked_backtest(validation)["horizon"].iloc[0])
            sections.insert(0, _risks(few, own, ahead, validation, ci_prob))
        subtitle = f"Still in after {duration(fit, length)}"
        length += float(left.median())
        caution = (
            "The forecast assumes that this stay is like those that were fitted, and that the "
            "timing of readings carries no information."
        )
        if not fit.settings["ending"]:
            caution += " A stay can end in recovery or in death, and it does not say which."
    else:
        caption = "The band is for the underlying curve, so single readings may fall outside it."
        drawn = partial(plot.subject, fit, subject, data=own, ci_prob=ci_prob)
        figures = Figures("course", caption, [drawn], _columns(len(fit.variables)))
        sections, ending = [Section("Course", [figures])], own_ending(fit, own)
        subtitle = f"A finished stay of {duration(fit, length)}"
        subtitle += f" ({ending})" * bool(fit.settings["ending"])
        caution = "This describes a finished stay of known length. It is not a bedside prediction."
        if fit.endings and ending is None:
            subtitle = f"Followed for {duration(fit, length)}, and not to the end"
            caution = "The scores are over the lengths and endings that this stay may have had."
            length += float(fit.thin(CURVE_DRAWS).remaining_stay(own).median())
    if not open_stay and abs(np.log(length / seen_length(fit, length))) > 0.1:
        caution += " No fitted stay was of this length, so its results are extrapolated."
    caution += " A high score is not in itself good or bad."
    standing: list[Block] = [
        _standing(fit, table, length),
        Text(f"{caution} {provenance(fit)}", "note"),
    ]
    sections.append(Section("Provisional scores" if open_stay else "Scores", standing))
    title = title or f"Subject {own.subject_ids[0]}"
    subtitle += f", with {counted(own.n_readings, 'reading')}"
    subtitle = " · ".join([subtitle, *facts])
    warning = verdict_on(Study(fit, ci_prob=ci_prob), [Section("", doubts=list(fit.problems))])
    return write_page(target, title, warning, sections, subtitle=subtitle)


def _facts(
    fit: Fit, own: FunctionalData, cohort: FunctionalData, columns: Sequence[str] | None
) -> list[str]:
    if columns is None:
        basic = [
            x for x in own.subjects if _BASIC.match(words(x)) or x in fit.settings["covariates"]
        ]
        # Other columns of a stay that is still open may tell its future.
        others = [] if own.is_open[0] else list(own.subjects)
        told = *basic, own._start_column, own._end_column, fit.settings["ending"]
        # One value does not show whether its column is free text.
        tables = [one.subjects for one in (fit.data, cohort) if one is not None]
        others = [x for x in others if not is_personal(next(t[x] for t in tables if x in t))]
        columns = [*basic, *(x for x in others if x not in told)]
        columns = columns[:_MOST_FACTS]
    facts = {
        x: column_of(own, x).iloc[0] for x in ([columns] if isinstance(columns, str) else columns)
    }
    return [
        f"{name}: {number(value) if isinstance(value, float) else value}"
        for name, value in facts.items()
        if pd.notna(value)
    ]


def _round_times(start: float, span: float) -> np.ndarray:
    """Two round ones, a quarter and half of the way, and the end."""
    decimals = max(-int(np.floor(np.log10(span / 4))), 0)
    return np.append(np.round(start + span * np.array([0.25, 0.5]), decimals), start + span)


def _columns(panels: int) -> int:
    return 2 if panels <= 2 else 3


def _risks(
    fit: Fit, own: FunctionalData, ahead: float, validation: pd.DataFrame | None, ci_prob: float
) -> Section:
    reached, spans = float(own.domain_length[0]), _round_times(0, ahead)
    band = bands(fit.risk(reached + spans, own), ci_prob).isel(subject=0)
    rows = [
        [str(kind), *(band_cell(band.isel(ending=k, time=t), percent) for t in range(len(spans)))]
        for k, kind in enumerate(band["ending"].values)
    ]
    validated = validation_note(fit, validation, reached)
    note = f"With {level(ci_prob)} intervals. {validated}"
    if band["beyond_follow_up"].any():
        note += " This reaches beyond all follow-up, so it is extrapolated."
    header = ["Within the next", *(duration(fit, one) for one in spans)]
    subject = own.subject_ids[0]
    drawn = partial(plot.risk, fit, subject, own, ahead, validation=validation, ci_prob=ci_prob)
    table = Table("risk", "The chance of each ending", header, rows, note)
    return Section("Risk", [table, Figures("risk", "", [drawn], 2, told=validated)])


def _forecast(
    fit: Fit, own: FunctionalData, left: xr.DataArray, until: float, ci_prob: float
) -> Section:
    reached, shares = float(own.domain_length[0]), [0.5, *tails(ci_prob)]
    times = _round_times(reached, until - reached)
    quantiles = forecast_quantiles(fit, own, list(fit.variables), times, True, shares)
    rows = [["Chance of still being in", *map(percent, fit.still_in(times, own).to_numpy()[0])]]
    for name, values in zip(fit.variables, quantiles, strict=True):
        rows.append([value_label(fit, name), *(span(a, b, c, number) for a, b, c in values.T)])
    seen = fit.lengths.longest - reached  # nothing is known of stays beyond all follow-up
    middle, lower, upper = (
        f"{duration(fit, seen)} or more" if 0 < seen < value else duration(fit, value)
        for value in left.quantile(shares).values
    )
    options: dict[str, Any] = {"until": until, "noise": True, "ci_prob": ci_prob}
    drawn = partial(plot.forecast, fit, own.subject_ids[0], own, **options)
    # The last panel is in the table too, so it is not worth a row of its own.
    panels, columns = len(fit.variables) + 1, _columns(len(fit.variables) + 1)
    fans = Figures("forecast", "", [drawn], columns, panels - (panels % columns == 1))
    text = (
        f"The median forecast is that the stay lasts another {middle} "
        f"({level(ci_prob)} interval: {lower} to {upper})."
    )
    header = ["Time since the start", *(duration(fit, time) for time in times)]
    note = (
        f"Medians, with {level(ci_prob)} prediction intervals. One can pass a physical limit that "
        "the model was not given."
    )
    table = Table("forecast", "Readings to expect, if the stay lasts that long", header, rows, note)
    return Section("Forecast", [Text(text), fans, table])


def _standing(fit: Fit, table: pd.DataFrame, length: float) -> Table:
    meaning, first, rows = meanings(fit, length), table.iloc[0], []
    for row in table.to_dict("records"):
        text = cell(row, "percentile", partial(fixed, decimals=0))
        bar = Bar(text, *(value / 100 for value in limits(row, "percentile")))
        name = f"{row['component']}{'' if row['separated'] else '†'}"
        rows.append((name, meaning[row["component"]], cell(row, "score"), bar))
    caption = "Against the model's distribution for stays of this length"
    if first["n_peers"]:
        ends = dict.fromkeys(duration(fit, first[f"peers_{e}"]) for e in ("shortest", "longest"))
        caption = f"Among {first['n_peers']} other stays of {' to '.join(ends)}"
    note = f"With {level(first['ci_prob'])} intervals. 0 is a typical score, and 1 is 1 SD above."
    if not table["separated"].all():
        note += " † Not separated from another component: do not read it alone."
    header = ["Score", "A high score means", "Value", "Percentile"]
    return Table("scores", caption, header, rows, note)
