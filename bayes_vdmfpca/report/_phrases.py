"""Results put into words."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._numbers import number
from .._posterior.bands import bands
from .._posterior.fit import Fit
from ..plot._choices import CURVE_DRAWS, GRID_DRAWS
from ..plot._components import shapes
from ..plot._lengths import chosen_lengths
from ..plot._wording import duration, joined
from ._page import Bar, Verdict

_MINOR_VARIABLE, _MINOR_THIRD = 0.15, 0.3  # of the largest: smaller parts are not described
_SMOOTH_SHARE = 0.4  # of a curve's energy, that its three thirds' levels must hold to describe it
_ALIKE = 0.7  # the cosine above which two shapes are the same pattern
_THIRDS = ("early", "midway", "late")

CAUTIONS = (
    "Everything here is conditional on the length of the stay, which is known only at its end and "
    "is often tied to the outcome. An association between scores and an outcome describes finished "
    "stays. It is not a bedside prediction, and it does not show a cause.",
    "Raw scores grow with the square root of the stay's length. Scores here are divided by their "
    "standard deviation (SD) at that length, so that short and long stays can be compared.",
    "The sign of a component is a convention: a high score is not in itself good or bad.",
    "Where a component is marked as not separated, the data cannot tell it from a neighbour. "
    "Read the two together, and do not interpret either alone.",
)


def fixed(value: float, decimals: int = 2) -> str:
    if not np.isfinite(value) or abs(value) >= 1000:
        return number(value)
    return f"{round(value, decimals) + 0.0:.{decimals}f}".replace("-", "−")


def percent(value: float) -> str:
    if not np.isfinite(value):
        return "–"
    return f"{value:.1%}" if 0 < value < 0.0995 or 0.995 <= value < 1 else f"{value:.0%}"


def ratio(value: float) -> str:
    return fixed(value) if 0.1 <= value < 10 else number(value, 2 if value < 1 else 3)


def p_value(value: float) -> str:
    return "< 0.001" if value < 0.001 else fixed(value, 3)


def span(estimate: Any, lower: Any, upper: Any, form: Callable[[float], str] = fixed) -> str:
    estimate, lower, upper = float(estimate), float(lower), float(upper)
    if np.isnan(lower):
        return form(estimate)
    return f"{form(estimate)} ({form(lower)}\u00a0to\u00a0{form(upper)})"  # kept on one line


def limits(row: Any, name: str) -> tuple[float, float, float]:
    return row[name], row[f"{name}_lower"], row[f"{name}_upper"]


def cell(row: Any, name: str, form: Callable[[float], str] = fixed) -> str:
    return span(*limits(row, name), form)


def band_cell(band: Any, form: Callable[[float], str]) -> str:
    return span(band["mean"], band["lower"], band["upper"], form)


def rate_bar(row: Any) -> Bar | str:
    return "–" if np.isnan(row["rate"]) else Bar(cell(row, "rate", percent), *limits(row, "rate"))


def meanings(fit: Fit, length: float) -> dict[int, str]:
    """By component, what a high score looks like at `length`, such as "lower SpO2 throughout"."""
    shaped = enumerate(_weighted_shapes(fit, length), start=1)
    return {m: describe_shape(one, fit.variables) for m, one in shaped}


def other_meanings(fit: Fit) -> dict[int, str]:
    """By component, a sentence if it is another pattern in a short or a long stay."""
    usual, found = _weighted_shapes(fit, fit.lengths.median), defaultdict(list)
    for length in chosen_lengths(fit, None):
        for m, (a, b) in enumerate(zip(usual, _weighted_shapes(fit, length), strict=True), start=1):
            if np.sum(a * b) < _ALIKE * np.linalg.norm(a) * np.linalg.norm(b):
                found[m].append(
                    f"In a stay of {duration(fit, length)}, a high score means instead: "
                    f"{describe_shape(b, fit.variables)}."
                )
    return {m: " ".join(texts) for m, texts in found.items()}


def _weighted_shapes(fit: Fit, length: float) -> np.ndarray:
    """Shaped (component, variable, position), with the variables on a common scale."""
    lengths = np.clip([length], fit.lengths.shortest, fit.lengths.longest)
    curves = shapes(fit.thin(GRID_DRAWS), lengths, per_sd=True).mean(("chain", "draw"))
    return curves.to_numpy()[:, :, 0] * np.sqrt(list(fit.weights.values()))[:, None]


def describe_shape(curves: np.ndarray, variables: Sequence[str]) -> str:
    """`curves` is shaped (variable, position), with the variables on a common scale."""
    sizes = np.sum(curves**2, axis=1)
    parts: list[str] = []
    steady: dict[str, list[str]] = {}  # by direction, the variables that keep it throughout
    for j in np.flatnonzero(sizes >= _MINOR_VARIABLE * sizes.max()).tolist():
        thirds = np.array([part.mean() for part in np.array_split(curves[j], 3)])
        moments: dict[str, list[str]] = {}
        for moment, value in zip(_THIRDS, thirds, strict=True):
            if abs(value) > _MINOR_THIRD * np.abs(thirds).max():
                moments.setdefault("higher" if value > 0 else "lower", []).append(moment)
        if np.mean(thirds**2) < _SMOOTH_SHARE * np.mean(curves[j] ** 2):
            parts.append(f"swings in {variables[j]}")
            continue
        (direction, when), *other = moments.items()
        if len(when) == len(_THIRDS):
            steady.setdefault(direction, []).append(variables[j])
        else:
            turn = "".join(f" but {way} {joined(then)}" for way, then in other)
            parts.append(f"{direction} {variables[j]} {joined(when)}{turn}")
    if steady:
        ways = [f"{direction} {joined(names)}" for direction, names in steady.items()]
        link = ", and " if max(map(len, steady.values())) > 1 else " and "
        parts.insert(0, f"{link.join(ways)} throughout")
    return "; ".join(parts)


def variance_shares(fit: Fit, ci_prob: float) -> Any:
    """At the median length."""
    draws = fit.thin(CURVE_DRAWS).explained_variance_ratio(fit.lengths.median)
    return bands(draws, ci_prob).isel(domain_length=0)


def verdict(fit: Fit) -> Verdict:
    approximate = "It is approximate (Laplace): its intervals may be too narrow or off centre."
    if not fit.converged:
        details = [*fit.problems, *[approximate] * (fit.method == "laplace")]
        return Verdict(
            "failed", "Do not rely on these results: the fit failed its checks.", details
        )
    if fit.method == "laplace":
        detail = (
            "The Laplace approximation passed its self-check, but its intervals may be too narrow "
            "or off centre. Fit with full sampling (NUTS) before publishing or acting on them."
        )
        return Verdict("approximate", "These results are approximate.", [detail])
    reported = fit.diagnostics().query("kind != 'sampled'")
    detail = (
        f"No transition diverged, R-hat is at most {reported['r_hat'].max():.3f}, and the "
        f"effective sample size is at least {reported['ess_bulk'].min():,.0f}. This shows that the "
        "computation is reliable, not that the model suits the data."
    )
    return Verdict("passed", "The fit passed its convergence checks.", [detail])


def weighting(fit: Fit) -> str:
    setting = fit.settings["weights"]
    if setting == "variance":
        return (
            "Each variable is weighted by the inverse of its variance, so all count equally and "
            "the components do not depend on their units."
        )
    if setting == "none":
        return (
            "The variables are not weighted, so the components depend on their units, and one "
            "with large numbers dominates."
        )
    given = joined([f"{name} by {number(weight)}" for name, weight in fit.weights.items()])
    return f"The components depend on the weights chosen for the variables: {given}."


def provenance(fit: Fit) -> str:
    versions = ", ".join(f"{name} {text}" for name, text in fit.versions.items())
    return f"Random seed {fit.random_seed}. Software: {versions}."
