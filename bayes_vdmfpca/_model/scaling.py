"""Between the user's units and the model's: transforms, standardising and covariate coding."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._base.errors import DataError
from .._data.container import FunctionalData

_MAX_LEVELS = 12
_FARTHEST, _FARTHEST_MEDIAN = 8.0, 3.0  # in a covariate's SDs: of one subject, and of many
_FARTHEST_SKEWED = 40.0  # where the SD is as large as the mean, as for many laboratory values


@dataclass(frozen=True)
class Scaling:
    """One variable's transform, followed by centring and scaling."""

    transform: str = "none"  # "none", "log" or "logit"
    lower: float = 0.0
    upper: float = 1.0
    centre: float = 0.0
    sd: float = 1.0
    bounds: tuple[float | None, float | None] = (None, None)  # in the user's units

    @property
    def _ends(self) -> tuple[float, float]:
        floor, ceiling = self.bounds
        return -np.inf if floor is None else floor, np.inf if ceiling is None else ceiling

    def side(self, values: np.ndarray) -> np.ndarray:
        """-1 for a reading on the lower bound, 1 for one on the upper, and otherwise 0."""
        return (values == self._ends[1]).astype(np.int8) - (values == self._ends[0])

    def check(self, variable: str, values: np.ndarray, ids: pd.Index, subject: np.ndarray) -> None:
        """`subject` holds each value's position among the `ids`."""
        if len(beyond := np.flatnonzero((values < self._ends[0]) | (values > self._ends[1]))):
            raise DataError(
                f"{variable!r} has {len(beyond):,} of its readings outside its bounds "
                f"{self.bounds}, such as {values[beyond[0]]:g} for subject "
                f"{str(ids[subject[beyond[0]]])!r}. Correct them or the bounds, or if they are "
                "errors, leave them out with ranges= when reading the table."
            )
        if self.transform == "log":
            outside, allowed, remedy = values <= 0, "above 0", "choose another transform"
        elif self.transform == "logit":
            outside = (values <= self.lower) | (values >= self.upper)
            allowed, remedy = f"strictly between {self.lower:g} and {self.upper:g}", "widen them"
            remedy += ", or use bounds= in place of the transform if readings lie on a bound"
        else:
            return
        if outside.any():
            raise DataError(
                f"The {self.transform} transform of {variable!r} needs values {allowed}, but "
                f"{outside.sum()} readings are not (such as {values[outside][0]:g}). Leave them "
                f"out with a plausible range, or {remedy}."
            )

    def standardising(self, values: np.ndarray) -> "Scaling":
        transformed = self._forward(values)
        return replace(self, centre=float(transformed.mean()), sd=float(transformed.std()))

    def _forward(self, values: np.ndarray) -> np.ndarray:
        if self.transform == "log":
            return np.log(values)
        if self.transform == "logit":
            return special.logit((values - self.lower) / (self.upper - self.lower))
        return values

    def to_model(self, values: np.ndarray) -> np.ndarray:
        return (self._forward(values) - self.centre) / self.sd

    def to_user(self, values: np.ndarray) -> np.ndarray:
        values = self.centre + self.sd * values
        if self.transform == "log":
            values = np.exp(values)
        elif self.transform == "logit":
            values = self.lower + (self.upper - self.lower) * special.expit(values)
        return values if self.bounds == (None, None) else np.clip(values, *self._ends)

    def log_jacobian(self, values: np.ndarray) -> np.ndarray:
        """log |d to_model / d value|, which puts densities in the user's units."""
        slope = np.full(values.shape, 1 / self.sd)
        if self.transform == "log":
            slope /= values
        elif self.transform == "logit":
            slope *= (self.upper - self.lower) / ((values - self.lower) * (self.upper - values))
        return np.log(slope)


def fit_scalings(
    data: FunctionalData, transforms: Mapping[str, Any], bounds: Mapping[str, Any]
) -> list[Scaling]:
    readings, scalings = data._readings, []
    for j, name in enumerate(data.variables):
        own, setting = readings.variable == j, transforms.get(name, "none")
        scaling = Scaling(setting) if isinstance(setting, str) else Scaling(*setting)
        scaling = replace(scaling, bounds=bounds.get(name, (None, None)))
        scaling.check(name, readings.value[own], data.subject_ids, readings.subject[own])
        scalings.append(scaling.standardising(readings.value[own]))
    return scalings


@dataclass(frozen=True)
class Covariate:
    """One column of the covariate design: a number, or one level against the reference level."""

    column: str
    centre: float
    sd: float
    level: str | None = None
    levels: tuple[str, ...] = ()  # all levels, from the reference on; or a number's only two values

    @property
    def label(self) -> str:
        return self.column if self.level is None else f"{self.column}[{self.level}]"

    @property
    def is_zero_or_one(self) -> bool:
        """Only such a column has this variance."""
        return bool(np.isclose(self.sd**2, self.centre * (1 - self.centre)))

    def raw(self, subjects: pd.DataFrame) -> np.ndarray:
        values = _complete_column(subjects, self.column)
        if self.level is None:
            if not pd.api.types.is_numeric_dtype(values):
                raise DataError(f"The covariate {self.column!r} must be numeric, as when fitted.")
            return values.to_numpy(dtype=float)
        text = values.astype(str)
        unseen = sorted(set(text) - set(self.levels))
        if unseen:
            raise DataError(
                f"The covariate {self.column!r} has the level {unseen[0]!r}, which the fit has "
                f"not seen. It knows {list(self.levels)}."
            )
        return (text == self.level).to_numpy(dtype=float)


def code_covariates(subjects: pd.DataFrame, columns: Sequence[str]) -> tuple[Covariate, ...]:
    """Choose the coding of each column from the training subjects."""
    coded = []
    for column in columns:
        values = _complete_column(subjects, column)
        if (count := values.nunique()) < 2:
            raise DataError(
                f"The covariate {column!r} is constant, so its effect cannot be told from the mean."
            )
        if pd.api.types.is_numeric_dtype(values):
            two = tuple(map(str, np.unique(values.to_numpy(dtype=float)))) if count == 2 else ()
            parts = [Covariate(column, 0.0, 1.0, None, two)]
        else:
            ordered = pd.Categorical(values).remove_unused_categories().categories
            levels = tuple(ordered.astype(str))
            if len(levels) > _MAX_LEVELS:
                raise DataError(
                    f"The covariate {column!r} is not numeric and has {len(levels)} levels; the "
                    f"limit is {_MAX_LEVELS}. Convert it to numbers, or merge levels."
                )
            parts = [Covariate(column, 0.0, 1.0, level, levels) for level in levels[1:]]
        for part in parts:
            raw = part.raw(subjects)
            coded.append(replace(part, centre=float(raw.mean()), sd=float(raw.std())))
    _check_independent(coded, subjects)
    return tuple(coded)


def covariate_design(covariates: Sequence[Covariate], subjects: pd.DataFrame) -> np.ndarray:
    """A column of ones, then the standardised covariates."""
    columns = [(part.raw(subjects) - part.centre) / part.sd for part in covariates]
    return np.column_stack([np.ones(len(subjects)), *columns])


def unlike_covariates(covariates: Sequence[Covariate], subjects: pd.DataFrame) -> dict[str, str]:
    """By column, why its numbers cannot be in the units, or the codes, that were fitted."""
    found = {}
    for part in covariates:
        z = ((raw := part.raw(subjects)) - part.centre) / part.sd
        far = _FARTHEST_SKEWED if 0.2 < part.centre / part.sd < 1.5 else _FARTHEST
        odd = (np.abs(z) > far) | (abs(np.median(z)) > _FARTHEST_MEDIAN + far / len(z))
        known = f"a mean of {part.centre:.3g} and an SD of {part.sd:.3g}"
        codes = (0, 1) if part.is_zero_or_one else part.levels
        if codes:
            lower, upper = map(float, codes)
            odd, known = (raw < lower) | (raw > upper), f"only the values {lower:g} and {upper:g}"
        if odd.any():
            found[part.column] = (
                f"The covariate {part.column!r} is as far out as {raw[np.argmax(odd * abs(z))]:g}, "
                f"where the fitted subjects had {known}. Give it in the same units or codes."
            )
    return found


def _check_independent(covariates: Sequence[Covariate], subjects: pd.DataFrame) -> None:
    design = covariate_design(covariates, subjects)
    for count, part in enumerate(covariates, start=2):
        if np.linalg.matrix_rank(design[:, :count], rtol=1e-9) < count:
            raise DataError(
                f"The covariate {part.label!r} is determined by the ones before it, so their "
                "effects cannot be told apart. Leave one out."
            )


def _complete_column(subjects: pd.DataFrame, column: str) -> pd.Series:
    if column not in subjects.columns:
        raise DataError(
            f"The covariate {column!r} is not in the subjects table, which has the columns "
            f"{list(subjects.columns)}. Pass the table as subjects= when reading the data."
        )
    values = subjects[column]
    missing = values.isna().to_numpy()
    if pd.api.types.is_numeric_dtype(values):
        missing = ~np.isfinite(values.to_numpy(dtype=float, na_value=np.nan))
    if missing.any():
        raise DataError(
            f"The covariate {column!r} is missing or not finite for {missing.sum()} subjects "
            f"(such as {subjects.index[missing].tolist()[:3]}). Fill it in, or leave them out "
            "with data.select(subjects=...)."
        )
    return values
