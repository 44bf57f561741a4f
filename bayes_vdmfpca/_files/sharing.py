"""A population-only file, put together from a list of what may be shared.

A field that is added to the layout stays out of such a file until it is listed here.
"""

import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._analyses.outcomes.columns import MOST_LEVELS
from .._base.errors import DataError, DataWarning
from .._base.wording import counted, quoted
from .._components.lengths import FEWEST_SUBJECTS, two_digits
from .._components.state import State
from .._model.axes import Axes
from .._model.span import inner_span
from .._reading.exclusions import exclusions_frame
from .layout import Document, to_document
from .privacy import level_counts

# By a group's first name, the fields that are copied.
_ALLOWED = {
    "about": "method tune target_accept n_subjects n_readings time_unit units versions "
    "n_with_variable",
    "settings": "n_components weights covariates transforms rank n_basis n_length_basis "
    "short_range record_noise outliers covariance_varies priors bounds ending censored entry "
    "cluster",
    "draws": "coefficients log_scale seed",
    "prior": "offset centre base_sd group scale_names scale_pool scale_median scale_spread "
    "term_names term block_edges mapping_data mapping_indices mapping_indptr",
    "structure": "shortest typical longest n_variables n_sampled_terms covariates",
    "splines": "rotation roughness",
    "variables": "name pivots remainder_spectrum scaling",
    "pilot": "mean_surface mean_trend loadings growth level_variance column_variable "
    "score_cholesky stationary_sd rounding noise_doubt",
    "stationary": "cholesky correlation_range",
    "screening": "level_dof level_share wild_threshold wild_rate wild_size wild_unit",
    "reference": "covariance variance",
    "lengths": "log_edges mass quantiles is_coarse",
    "endings": "column kinds counts censored n_censored follow_up is_flag",
    "hazards": "edges splines coefficients",
    "forecasts": "trust",
    "diagnostics": "problems table steps checks",
}
# The reader's own reasons may quote the table, so each step gets a fixed one.
_REASONS = {
    "rows": "row not chosen",
    "variables": "variable or column not chosen",
    "cells": "no usable value, time or id",
    "subjects": "subject not chosen, or with no readings",
    "ranges": "outside the plausible range",
    "window": "outside the window, or no usable window",
    "values": "absurdly far from all other readings",
    "duplicates": "copy of another reading",
    "repeats": "same as the reading before",
    "min_readings": "too few readings",
    "select": "not chosen",
    "split": "in the other part of a split",
    "cut": "not known at the time of the cut",
}
_LENGTH_IN_LABEL = re.compile(r"(?<=[\[ ]T=)\d[\d.]*(e[-+]\d+)?")
_ROOM = 1.05  # more than rounding to two digits can take back


def shared_document(state: State) -> tuple[Document, pd.DataFrame]:
    """The document and the exclusions to write."""
    _refuse_rare_levels(state)
    if not state.lengths.is_coarse:
        state = _with_coarse_lengths(state)
    whole = to_document(_with_used_names(state))
    document = {
        group: {name: fields[name] for name in allowed.split() if name in fields}
        for group, fields in whole.items()
        if (allowed := _ALLOWED.get(group.partition("/")[0]))
    }
    document["statistics"] = {
        name: values
        for name, values in state.statistics.items()
        if values.shape == state.draws.shape
    }
    return document, _counts(state.exclusions, state.draws.structure.names)


def _with_used_names(state: State) -> State:
    def used(setting: Any) -> Any:
        if not isinstance(setting, dict):
            return setting
        return {name: setting[name] for name in state.draws.structure.names if name in setting}

    names = ("weights", "transforms", "rank", "bounds")
    settings = replace(state.settings, **{one: used(getattr(state.settings, one)) for one in names})
    about = replace(state.about, units=used(state.about.units))
    return replace(state, settings=settings, about=about)


def _with_coarse_lengths(state: State) -> State:
    structure = state.draws.structure
    axes = structure.axes
    if np.allclose([axes.shortest, axes.longest], state.lengths.span, rtol=1e-9, atol=0):
        axes = _widened(axes)

    longest = structure.endings.follow_up if structure.endings else axes.longest

    def relabel(text: str) -> str:
        return _LENGTH_IN_LABEL.sub(lambda found: f"{two_digits(float(found[0])):g}", text)

    return replace(
        state,
        draws=replace(state.draws, structure=replace(structure, axes=axes)),
        lengths=state.lengths.coarse(*inner_span(axes.shortest, longest), state.about.n_subjects),
        diagnostics=state.diagnostics.rename(index=relabel),
        problems=tuple(map(relabel, state.problems)),
    )


def _widened(axes: Axes) -> Axes:
    """For splines that run over the exact span, as those of the first release did."""
    if axes.longest <= 1.001 * axes.shortest:
        return axes
    shortest, longest = (two_digits(x) for x in (axes.shortest / _ROOM, axes.longest * _ROOM))
    warnings.warn(
        "This fit has the exact shortest and longest stay in its splines. They are rounded to "
        f"{shortest:g} and {longest:g} in the population-only file, whose results therefore "
        "differ a little. Fit the data again for a file that gives the same results.",
        DataWarning,
        stacklevel=6,
    )
    return replace(axes, shortest=shortest, typical=two_digits(axes.typical), longest=longest)


def _refuse_rare_levels(state: State) -> None:
    """The effect of a level, or the mean of an ending, is the curves of those who have it."""
    columns = level_counts(state)
    if endings := state.draws.structure.endings:
        columns[endings.column] = dict(zip(map(str, endings.kinds), endings.counts, strict=True))
    rare = [
        f"{quoted(column)} has the rare level {quoted(level)}, with {counted(count, 'subject')}"
        for column, counts in columns.items()
        for level, count in counts.items()
        if count < FEWEST_SUBJECTS and len(counts) <= MOST_LEVELS
    ]
    if rare:
        raise DataError(
            f"A population-only file would show single subjects' curves: {'; '.join(rare)}. Each "
            f"needs {FEWEST_SUBJECTS}. Merge it with another level, or leave the column out of "
            "the model, and fit again."
        )


def _counts(exclusions: pd.DataFrame, variables: tuple[str, ...]) -> pd.DataFrame:
    """The sums by step, and by variable for those of the model."""
    step = exclusions["step"].where(exclusions["step"].isin(_REASONS), "other")
    variable = exclusions["variable"].where(exclusions["variable"].isin(variables), "")
    sums = exclusions.groupby([step, variable], sort=False)[["readings", "subjects"]].sum()
    return exclusions_frame(
        (step, _REASONS.get(step, "another reason"), variable, readings, subjects)
        for (step, variable), readings, subjects in sums.itertuples()
        if readings or subjects
    )
