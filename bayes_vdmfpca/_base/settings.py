"""A model's settings, checked and in a form that can be saved."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from .errors import DataError

DEFAULT_PRIORS = {
    "noise": 0.3,
    "mean": 0.3,
    "shape": 0.3,
    "length": 0.3,
    "coupling": 0.3,
    "covariate": 0.1,
    "spread": 1.0,
}
_MAX_BASIS = 64

Level = str | int | float  # of a column


@dataclass(frozen=True)
class Settings:
    """The arguments of `VDMFPCA`, which documents them."""

    n_components: int | None
    weights: str | dict[str, float]
    covariates: tuple[str, ...]
    transforms: dict[str, Any]
    rank: int | dict[str, int] | None
    n_basis: int | None
    n_length_basis: int | None
    short_range: bool
    record_noise: bool
    outliers: bool
    covariance_varies: bool
    priors: dict[str, float]
    bounds: dict[str, tuple[float | None, float | None]]
    ending: str | None
    censored: tuple[Level, ...]
    entry: str | None = None
    cluster: str | bool | None = None  # None for the patient, and False for none

    @classmethod
    def checked(cls, **given: Any) -> "Settings":
        for name in ("short_range", "record_noise", "outliers", "covariance_varies"):
            if given[name] not in (True, False):
                raise ValueError(f"{name} must be True or False, not {given[name]!r}.")
            given[name] = bool(given[name])
        for name, least, most in [
            ("n_components", 1, math.inf),
            ("n_basis", 4, _MAX_BASIS),
            ("n_length_basis", 4, _MAX_BASIS),
        ]:
            if given[name] is not None:
                given[name] = whole_number(name, given[name], least, most)
        given["weights"] = _weights(given["weights"])
        given["covariates"] = _covariates(given["covariates"])
        given["transforms"] = _transforms(given["transforms"])
        given["rank"] = _rank(given["rank"], (given["n_basis"] or _MAX_BASIS - 1) - 1)
        given["priors"] = _priors(given["priors"])
        given["bounds"] = _bounds(given["bounds"])
        given["censored"] = _censored(given["censored"])
        for name in ("ending", "entry", "cluster"):
            column = given.get(name)
            if not isinstance(column, str | None) and not (name == "cluster" and column is False):
                raise ValueError(f"{name} must be the name of a column, not {column!r}.")
        return cls(**given)

    @property
    def columns(self) -> tuple[str, ...]:
        """Those of the subjects table whose values the model uses. A cluster's label has none."""
        ending = map(str, self.censored) if self.ending is None else [self.ending]
        return (*self.covariates, *ending, *filter(None, [self.entry]))

    def rank_of(self, variable: str) -> int | None:
        return self.rank.get(variable) if isinstance(self.rank, dict) else self.rank

    def check_variables(self, variables: tuple[str, ...]) -> None:
        for name in ("weights", "transforms", "rank", "bounds"):
            setting = getattr(self, name)
            unknown = (
                [key for key in setting if key not in variables]
                if isinstance(setting, dict)
                else []
            )
            if unknown:
                raise DataError(
                    f"{name} names {unknown}, but the data's variables are {list(variables)}."
                )
        if isinstance(self.weights, dict) and len(self.weights) < len(variables):
            missing = [name for name in variables if name not in self.weights]
            raise DataError(f"weights needs a value for every variable, and lacks {missing}.")


def whole_number(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """A float will do if it is whole, as R's numbers are."""
    whole = isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer())
    if isinstance(value, bool) or not whole or not least <= int(value) <= most:
        allowed = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise ValueError(f"{name} must be a whole number {allowed}, not {value!r}.")
    return int(value)


def probability(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must be between 0 and 1, such as 0.95, not {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def _mapping(name: str, value: Any) -> Mapping[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise ValueError(f"{name} must be a mapping, such as a dict, not {value!r}.")
    return value or {}


def _weights(weights: Any) -> str | dict[str, float]:
    if isinstance(weights, Mapping):
        return {key: positive(f"The weight of {key!r}", value) for key, value in weights.items()}
    if isinstance(weights, str) and weights in ("variance", "none"):
        return weights
    raise ValueError(
        f"weights must be 'variance', 'none' or a mapping by variable, not {weights!r}."
    )


def _covariates(covariates: Any) -> tuple[str, ...]:
    if covariates is None:
        return ()
    several = isinstance(covariates, Iterable) and not isinstance(covariates, str)
    names = tuple(covariates) if several else (covariates,)
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ValueError(f"covariates must be distinct column names, not {covariates!r}.")
    return names


def _censored(censored: Any) -> tuple[Level, ...]:
    if censored is None:
        return ()
    several = isinstance(censored, Iterable) and not isinstance(censored, str)
    levels = tuple(
        getattr(x, "item", lambda x=x: x)() for x in (censored if several else [censored])
    )
    if not all(isinstance(level, Level) for level in levels):
        raise ValueError(f"censored must be a level, or a list of levels, not {censored!r}.")
    return levels


def _transforms(transforms: Any) -> dict[str, Any]:
    checked: dict[str, Any] = {}
    for variable, setting in _mapping("transforms", transforms).items():
        match setting:
            case None | "none":
                checked[variable] = "none"
            case "log":
                checked[variable] = "log"
            case ("logit", Real() as lower, Real() as upper) if (
                -math.inf < float(lower) < float(upper) < math.inf
            ):
                checked[variable] = ("logit", float(lower), float(upper))
            case _:
                raise ValueError(
                    f"The transform of {variable!r} must be 'log' or ('logit', lower, upper) "
                    f"with lower < upper, not {setting!r}."
                )
    return checked


def _bounds(bounds: Any) -> dict[str, tuple[float | None, float | None]]:
    checked = {}
    for variable, setting in _mapping("bounds", bounds).items():
        ends = [math.nan, math.nan]
        match setting:
            case (None | Real() as lower, None | Real() as upper):
                ends[0] = -math.inf if lower is None else float(lower)
                ends[1] = math.inf if upper is None else float(upper)
        if not ends[0] < ends[1]:
            raise ValueError(
                f"The bounds of {variable!r} must be (lower, upper) with lower < upper, and None "
                f"for an open side, not {setting!r}."
            )
        floor, ceiling = (end if math.isfinite(end) else None for end in ends)
        checked[variable] = floor, ceiling
    return checked


def _rank(rank: Any, most: int) -> int | dict[str, int] | None:
    label = "rank, which must be below n_basis,"
    if isinstance(rank, Mapping):
        return {key: whole_number(label, value, 1, most) for key, value in rank.items()}
    return None if rank is None else whole_number(label, rank, 1, most)


def _priors(priors: Any) -> dict[str, float]:
    given = _mapping("priors", priors)
    unknown = [key for key in given if key not in DEFAULT_PRIORS]
    if unknown:
        raise ValueError(f"priors has no setting {unknown[0]!r}. It takes {list(DEFAULT_PRIORS)}.")
    return DEFAULT_PRIORS | {key: positive(f"priors[{key!r}]", v) for key, v in given.items()}
