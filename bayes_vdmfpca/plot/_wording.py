"""Labels with units, and numbers as a reader wants them."""

import textwrap
from collections.abc import Sequence

import numpy as np

from .._data.container import FunctionalData
from .._posterior.fit import Fit

POSITION = "Share of the window elapsed, t/T"


def literal(text: object, width: int) -> str:
    """Wrapped text that matplotlib will neither typeset as mathematics nor hide from a legend."""
    shown = "\n".join(textwrap.wrap(str(text), width, max_lines=3, placeholder="…"))
    return shown.replace("$", r"\$") if shown[:1] != "_" else literal("\u200b" + shown, width + 1)


def number(value: float, digits: int = 3) -> str:
    """`digits` significant figures, with an exponent only for very small values."""
    if not np.isfinite(value):
        return "–" if np.isnan(value) else "∞" if value > 0 else "−∞"
    text = f"{value:,.0f}" if abs(value) >= 10**digits - 0.5 else f"{value + 0.0:.{digits}g}"
    return text.replace("-", "−")


def level(ci_prob: float) -> str:
    return f"{100 * ci_prob:.10g}%"


def joined(items: Sequence[str]) -> str:
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def time_unit(source: Fit | FunctionalData) -> str:
    return source._state.about.time_unit if isinstance(source, Fit) else source.time_unit


def unit(source: Fit | FunctionalData, variable: str) -> str:
    units = source._state.about.units if isinstance(source, Fit) else source.units
    return units.get(variable, "")


def duration(source: Fit | FunctionalData, value: float) -> str:
    return f"{number(value)} {time_unit(source)}".rstrip()


def time_label(source: Fit | FunctionalData) -> str:
    return with_unit("Time since the start", time_unit(source))


def length_label(source: Fit | FunctionalData) -> str:
    return with_unit("Window length T", time_unit(source))


def value_label(source: Fit | FunctionalData, variable: str) -> str:
    return with_unit(variable, unit(source, variable))


def transform(fit: Fit, variable: str) -> str:
    return fit._structure.variables[fit.variables.index(variable)].scaling.transform


def change_label(fit: Fit, variable: str) -> str:
    """For differences, which are on the transformed scale if there is one."""
    scale = transform(fit, variable)
    name = value_label(fit, variable) if scale == "none" else f"{scale} {variable}"
    return f"Change in {name}"


def caveats(fit: Fit) -> list[str]:
    found = ["Approximate fit."] if fit.method == "laplace" else []
    return found if fit.converged else [*found, "The fit FAILED its checks."]
