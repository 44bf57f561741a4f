"""Labels with units, and numbers as a reader wants them."""

from collections.abc import Sequence

from ..._base.numbers import number
from ..._base.wording import SECONDS, seconds_in
from ..._data.container import FunctionalData
from ..fit import Fit

_SMALLER = ("months", "days", "h", "min")
POSITION = "Share of the window elapsed, t/T"


def level(ci_prob: float) -> str:
    return f"{100 * ci_prob:.10g}%"


def joined(items: Sequence[str]) -> str:
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)


def some_of(items: Sequence[str], most: int = 5) -> str:
    """A list that stays short."""
    return joined(
        items if len(items) <= most else [*items[: most - 1], f"{len(items) - most + 1} others"]
    )


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def unit(source: Fit | FunctionalData, variable: str) -> str:
    return source.units.get(variable, "")


def duration(source: Fit | FunctionalData, value: float) -> str:
    """Less than one of a known unit is given in the next smaller one: 11 h, not 0.466 days."""
    name, digits = source.time_unit, 3
    if 0 < value < 1 and (seconds := seconds_in(name)):
        name = next((one for one in _SMALLER if SECONDS[one] <= value * seconds), "s")
        value, digits = value * seconds / SECONDS[name], 2
    text = number(value, digits)
    if text == "1" and len(name) > 3 and seconds_in(name):
        name = name.removesuffix("s")
    return f"{text} {name}".rstrip()


def time_label(source: Fit | FunctionalData, origin: str = "since the start") -> str:
    return with_unit(f"Time {origin}", source.time_unit)


def length_label(source: Fit | FunctionalData) -> str:
    return with_unit("Window length T", source.time_unit)


def value_label(source: Fit | FunctionalData, variable: str) -> str:
    return with_unit(variable, unit(source, variable))


def transform(fit: Fit, variable: str) -> str:
    setting = fit.settings["transforms"].get(variable, "none")
    return setting if isinstance(setting, str) else setting[0]


def change_label(fit: Fit, variable: str) -> str:
    """For differences, which are on the transformed scale if there is one."""
    scale = transform(fit, variable)
    name = value_label(fit, variable) if scale == "none" else f"{scale} {variable}"
    return f"Change in {name}"


def caveats(fit: Fit) -> list[str]:
    found = ["Approximate fit."] if fit.method == "laplace" else []
    return found if fit.converged else [*found, "The fit FAILED its checks."]


def band_note(ci_prob: float, simultaneous: bool = False) -> str:
    return f"Bands: {level(ci_prob)} credible, {'simultaneous' if simultaneous else 'pointwise'}."


def centre_label(fit: Fit, variable: str) -> str:
    """A mean that is transformed back is a median."""
    return f"{'Mean' if transform(fit, variable) == 'none' else 'Median'} {variable}"
