"""Units as hospitals spell them. Pint does the arithmetic, but takes C for coulombs."""

import re
from functools import cache, reduce
from operator import truediv
from typing import Any

import numpy as np

from .._base.wording import fold

Conversion = tuple[float, float]  # a factor, then an offset
SAME: Conversion = (1.0, 0.0)


def _by_spelling(table: dict[str, str]) -> dict[str, str]:
    return {spelling: name for name, spellings in table.items() for spelling in spellings.split()}


_TEMPERATURES = _by_spelling(
    {"degC": "c cel celsius centigrade ℃ с", "degF": "f fahrenheit ℉", "kelvin": "kelvin"}
)
_WORDS = _by_spelling(
    {
        "": "1 # beats beat b breaths breath insp resp cells count fraction frac ratio proportion",
        "percent": "% percent pct",
        "mmHg": "mmhg torr",
        "cmH2O": "cmh2o",
        "pound": "lb lbs pound pounds lb_av",
        "ounce": "oz ounce ounces oz_av",
        "inch": "in inch inches in_i",
        "foot": "ft foot feet",
        "kilogram": "kgs kilogram kilograms",
        "milliliter": "cc",
        "second": "sec secs second seconds",
        "minute": "min mins minute minutes",
        "hour": "h hr hrs hour hours",
        "day": "d day days 24h 24hr",
        "week": "wk week weeks",
        "month": "mo month months",
        "year": "y yr year years",
        "bar": "bar",
    }
)
_MULTIPLES = {"k": 1e3, "thou": 1e3, "m": 1e6, "mil": 1e6, "million": 1e6}  # as in K/uL
_PREFIXES = _by_spelling(
    {"kilo": "k", "deci": "d", "centi": "c", "milli": "m", "micro": "u mc", "nano": "n"}
    | {"pico": "p", "femto": "f"}
)
_BASES = _by_spelling(
    {"gram": "g", "liter": "l", "meter": "m", "mole": "mol", "pascal": "pa", "second": "s"}
    | {"charge_equivalent": "eq", "activity_unit": "u iu", "osmole": "osm", "katal": "kat"}
)
_TERM = re.compile(
    r"(?:[x*]?10[\^*e]?(?P<tens>[1-9]\d?)|x?(?P<count>10+))?"
    rf"(?:(?P<word>{'|'.join(map(re.escape, _WORDS))})"
    rf"|(?P<prefix>{'|'.join(_PREFIXES)})??(?P<base>{'|'.join(_BASES)})\^?(?P<power>[23])?)?"
)
_SIGNS = str.maketrans("μ×¹²³⁶⁹", "ux12369", " []°º{}")
# Where a capital changes the meaning. MU may be mega or, in a table of capitals, milli.
_CAPITALS = {
    r"^([munpµμ])M(/[lL])?$": r"\1mol/l",
    r"^G/[lL]$": "10*9/l",
    r"^T/[lL]$": "10*12/l",
    r"^M(?=\[?[Ii]?U)": "mega or milli ",
}


def is_unit(label: str) -> bool:
    """Whether a label is a known unit of measurement, rather than, say, a ward."""
    return _temperature(label) is not None or _terms(label) is not None


@cache
def conversion(source: str, target: str) -> Conversion | None:
    """How to turn one unit into another, unless either is unknown or the substance matters."""
    if _plain(source) == _plain(target):
        return SAME
    scales = _temperature(source), _temperature(target)
    if any(scales):
        if not all(scales):
            return None
        zero, high = (_registry().Quantity(x, scales[0]).m_as(scales[1]) for x in (0.0, 1e3))
        return SAME if scales[0] == scales[1] else ((high - zero) / 1e3, zero)
    ours, theirs = _terms(source), _terms(target)
    # A percentage of HbA1c is not a tenth of its mmol/mol.
    if ours is None or theirs is None or ("mole" in str(ours)) != ("mole" in str(theirs)):
        return None
    ratio = _quantity(ours) / _quantity(theirs)
    return (float(f"{ratio.m_as(''):.12g}"), 0.0) if ratio.dimensionless else None


def converted(values: np.ndarray, step: Conversion) -> np.ndarray:
    """To 12 digits, so that 98.6 °F is exactly 37 °C."""
    if step == SAME:
        return values
    values = values * step[0] + step[1]
    with np.errstate(divide="ignore"):
        scale = 10.0 ** np.clip(11 - np.floor(np.log10(np.abs(values))), 0, 22)
    return np.round(values * scale) / scale


def _plain(label: str) -> str:
    for pattern, meaning in _CAPITALS.items():
        label = re.sub(pattern, meaning, label.strip())
    plain = fold(label).replace(" per ", "/").replace("_m2", "m2").translate(_SIGNS)
    plain = re.sub(r"/\(([a-z]+)\.([a-z]+)\)", r"/\1/\2", plain)  # mL/(kg.min)
    return re.sub(r"(?<!\d)\.|\.(?!\d)|[()]", "", plain).replace("g%", "g/dl")


def _temperature(label: str) -> str | None:
    return _TEMPERATURES.get(re.sub(r"^\??(deg(rees?)?)?", "", _plain(label)))


def _terms(label: str) -> list[tuple[float, str]] | None:
    """The number and Pint's name of each term: the first is divided by the others."""
    plain = _plain(label)
    written = ("/min" if plain in ("bpm", "rpm", "min-1") else plain).split("/")
    terms: list[tuple[float, str]] = []
    for term in written:
        if not terms and len(written) > 1 and term in _MULTIPLES and written[1][-1:] in ("l", "3"):
            terms.append((_MULTIPLES[term], ""))
        elif plain and (match := _TERM.fullmatch(term)):
            name = _WORDS.get(match["word"], "")
            if match["base"]:
                name = _PREFIXES.get(match["prefix"], "") + _BASES[match["base"]]
                name += f"**{match['power'] or 1}"
            terms.append((10.0 ** int(match["tens"] or 0) * int(match["count"] or 1), name))
        else:
            return None
    return terms


def _quantity(terms: list[tuple[float, str]]) -> Any:
    return reduce(truediv, (_registry().Quantity(number, name) for number, name in terms))


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    for name in ("charge_equivalent", "activity_unit", "osmole"):
        registry.define(f"{name} = [{name}]")
    return registry
