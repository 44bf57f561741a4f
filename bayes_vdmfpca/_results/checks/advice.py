"""What a failed check means, and what to try."""

from typing import Any

from ..._model.structure import Structure

_SHAPE = "Mend any skew, bound or repeated values that another check names first."


def advice(row: Any, structure: Structure) -> str:
    """`row` is one of the table of checks."""
    name, observed, expected = row.variable, row.observed, row.expected
    found = f"{observed:.2f} in the readings, and {expected:.2f} in the model"
    match row.check:
        case "skew" if structure.variables[structure.names.index(name)].scaling.transform != "none":
            return (
                f"{name} is skewed even after its transform: {found}. Predictions will reach too "
                "far on one side, and not far enough on the other."
            )
        case "skew":
            remedy = (
                f"If it is always above 0, pass transforms={{{name!r}: 'log'}}."
                if observed > expected
                else f"If it has a ceiling, pass bounds={{{name!r}: (None, ceiling)}}."
            )
            return f"{name} is skewed: {found}. {remedy}"
        case "piled on a bound":
            return (
                f"{observed:.0%} of {name} lies on its lowest or highest value. If it cannot pass "
                f"that value, say so with bounds={{{name!r}: (lower, upper)}}."
            )
        case "repeated values":
            return (
                f"{observed:.0%} of {name} repeats the reading before, where the model expects "
                f"{expected:.0%}. If values were carried forward, they pass for exact readings and "
                f"the bands are too narrow: read the table with drop_repeats=[{name!r}]. If it is "
                "a setting that moves in steps, keep the repeats; its curves round the steps off."
            )
        case "set aside":
            return (
                f"{observed:.0%} of {name} was set aside as wild. Look at fit.outliers(). If those "
                "readings are real, transform a skewed variable, or pass outliers=False."
            )
        case "short-range term":
            return (
                f"{name} is correlated from one reading to the next, and the model has no term for "
                "that, so its lesser components and its bands may mislead. Pass short_range=True."
            )
        case "correlation in time":
            remedy = _SHAPE if len(structure.pilot.process.ranges) else _refit(structure)
            return f"The model misjudges how smoothly {name} moves: {found}. {remedy}"
        case "correlation of levels" | "correlation of changes":
            return f"The model misjudges the {row.check} of {name}: {found}. {_refit(structure)}"
        case "cover of predictions":
            return f"90% intervals hold {observed:.0%} of hidden readings of {name}. {_SHAPE}"
        case "shape of residuals":
            return (
                f"{observed:.0%} of hidden readings of {name} lie below their prediction, where "
                f"half should. {_SHAPE}"
            )
    return (
        f"In a third of the lengths, the standardised {row.check.split()[0]} of {name} is {found}. "
        f"{_SHAPE} If none does, try a larger n_length_basis."
    )


def _refit(structure: Structure) -> str:
    if not len(structure.pilot.process.ranges):
        return "The fit has no short-range term. Allow one with short_range=True, or raise rank."
    return f"{_SHAPE} If none does, raise rank."
