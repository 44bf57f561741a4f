"""Results put into words."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._base.errors import DataError
from .._base.numbers import number
from .._results.fit import Fit
from .._results.tables.wording import joined, some_of, unit
from ._blocks import Bar, Verdict

_MOSTLY = 0.5
_WIDEST_RATIO = 20  # of a ratio's upper limit to its lower one, beyond which it is of no use


def fixed(value: float, decimals: int = 2) -> str:
    if not np.isfinite(value) or abs(value) >= 1000:
        return number(value)
    return f"{round(value, decimals) + 0.0:.{decimals}f}".replace("-", "−")


def percent(value: float) -> str:
    if not np.isfinite(value):
        return "–"
    return f"{value:.1%}" if 0 < value < 0.0995 or 0.995 <= value < 1 else f"{value:.0%}"


def share_of(count: int, total: int) -> str:
    return f"{count:,} of {total:,} ({percent(count / (total or np.nan))})"


def ratio(value: float) -> str:
    return fixed(value) if 0.1 <= value < 10 else number(value, 2 if value < 1 else 3)


def is_vague(lower: Any, upper: Any) -> bool:
    return not float(upper) <= _WIDEST_RATIO * float(lower)


def ratio_cell(estimate: Any, lower: Any, upper: Any) -> str:
    """An odds or hazard ratio, or else the little that is known of it."""
    if not is_vague(lower, upper):
        return span(estimate, lower, upper, ratio)
    side = f" (above {ratio(float(lower))})" if lower > 1 else ""
    return "too uncertain to use" + (f" (below {ratio(float(upper))})" if upper < 1 else side)


def widened(ci_prob: float, comparisons: int) -> float:
    """Bonferroni's level, at which the clearest of several results can be quoted."""
    return 1 - (1 - ci_prob) / max(comparisons, 1)


def variables_of(fit: Fit) -> str:
    return joined(fit.variables) if len(fit.variables) <= 6 else f"{len(fit.variables)} variables"


def p_value(value: float) -> str:
    return "< 0.001" if value < 0.001 else fixed(value, 3)


def span(estimate: Any, lower: Any, upper: Any, form: Callable[[float], str] = fixed) -> str:
    estimate, lower, upper = float(estimate), float(lower), float(upper)
    if np.isnan(lower):
        return form(estimate)
    return f"{form(estimate)} ({form(lower)}\u00a0to\u00a0{form(upper)})"  # kept on one line


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.to_dict("records")


def limits(row: Any, name: str) -> tuple[float, float, float]:
    return row[name], row[f"{name}_lower"], row[f"{name}_upper"]


def cell(row: Any, name: str, form: Callable[[float], str] = fixed) -> str:
    return span(*limits(row, name), form)


def band_cell(band: Any, form: Callable[[float], str]) -> str:
    return span(band["mean"], band["lower"], band["upper"], form)


def rate_bar(row: Any) -> Bar | str:
    return "–" if np.isnan(row["rate"]) else Bar(cell(row, "rate", percent), *limits(row, "rate"))


def two_digits(value: float) -> str:
    return number(value, 2)


def signed(value: float) -> str:
    return "+" * bool(value > 0) + number(value, 2)


def quantity(
    fit: Fit, variable: str, value: float, digits: int = 2, difference: bool = False
) -> str:
    """With the variable's unit. A `difference` of percentages is in points."""
    text, own = number(value, digits), unit(fit, variable)
    if own == "%":
        return f"{text}\u00a0point{'s' * (text != '1')}" if difference else f"{text}%"
    return f"{text}\u00a0{own}" if own else text


def because(reason: str, count: int) -> str:
    """A reason in the table of exclusions, as a clause about `count` stays or readings."""
    they, their, were = ("it", "its", "was") if count == 1 else ("they", "their", "were")
    if re.match(r"(no|fewer|under|less) ", reason):
        return f"{they} had {reason}"
    if verb := re.match(r"[a-z]+ (is|has|names) ", reason):
        past = {"is": "was", "has": "had", "names": "named"}[verb[1]]
        return f"{their} {reason[: verb.start(1)]}{past}{reason[verb.end(1) :]}"
    article = {"same": "the ", "copy": "a "}.get(reason.split()[0], "")
    return f"{they} {were} {article}{re.sub('^(row|variable) ', '', reason)}"


def score_name(row: Any) -> str:
    return f"{row['component']}{'†' if row['share_separated'] < _MOSTLY else ''}"


def separation_note(table: pd.DataFrame) -> str:
    marked = (table["share_separated"] < _MOSTLY).any()
    return "† Not separated from another component in most stays." if marked else ""


def poor_checks(fit: Fit) -> dict[str, str]:
    """The variables that the model describes poorly, each with the checks that it failed."""
    try:
        failed = fit.checks().query("not passed")
    except DataError:  # a file with no subjects, from before the checks were saved
        return {}
    return failed.groupby("variable", sort=False)["check"].agg(", ".join).to_dict()


def verdict(fit: Fit, doubts: Sequence[str] = (), assurances: Sequence[str] = ()) -> Verdict:
    """In plain words. The `doubts` and `assurances` come from checks beyond the computation's."""
    if poor := [f"{name} ({checks})" for name, checks in poor_checks(fit).items()]:
        doubts = [f"The model does not describe the readings well for {some_of(poor, 3)}.", *doubts]
    if not fit.converged:
        headline = "Do not rely on these results: the fit failed its checks."
        return Verdict("failed", headline, ["Ask the analyst to fit it again.", *doubts])
    if fit.method == "laplace":
        detail = (
            "They come from a quick method, whose intervals may be too narrow. Ask for the full "
            "computation before publishing or acting on them."
        )
        details = [detail, *doubts, *assurances]
        return Verdict("approximate", "These results are approximate.", details)
    if doubts:
        headline = "The computation passed its checks, but read the results with care."
        return Verdict("approximate", headline, [*doubts, *assurances])
    limit = "That does not show that the model suits the data."
    return Verdict("passed", "The computation passed its checks.", assurances or [limit])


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
    versions = joined([f"{name} {text}" for name, text in fit.versions.items()])
    return f"The random seed was {fit.random_seed}, and the software was {versions}."
