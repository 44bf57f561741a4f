"""The values of the readings, and what to say of cells that are not numbers."""

import numpy as np

from .._base.errors import DataError
from .._base.wording import counted, quoted
from .doubts.record import as_python
from .layouts import Block, Layout
from .log import Log
from .marks import changes_for, marked
from .numerals import LIMIT, is_numeral, read_limits, read_numbers
from .options import Options
from .readings import Readings
from .table import Column

_PAIR = r"^\d+([.,]\d+)? ?/ ?\d+([.,]\d+)?( ?[/(] ?\d+\)?)?$"
_BEYOND_LIMIT = r"(?i)^[<>≤≥]|^(b|bl|ll|ul|al|l)o?[qd]$|^bql$|undetect|not detect|below|above"


def read_values(
    layout: Layout, decimal: str, options: Options, log: Log, is_long: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Block after block: each cell's number or NaN, whether it was skipped as text, and on which
    side of a detection limit it lies, if those are read."""
    values, texts, limits = [], [], []
    for block in layout.blocks:
        numbers, is_text = read_numbers(block.column, decimal, options.marks)
        for position, name in enumerate(layout.variables):
            # A variable that has a column of its own was edited there.
            if changes_for(name, options) and (is_long or name not in block.column.table.edited):
                own = np.flatnonzero(block.variable == position)
                for mask, number in _changes(block.column.take(own), name, options, log):
                    numbers[own[mask]], is_text[own[mask]] = number, False
        if options.detection_limits:
            limit, own = np.zeros(len(numbers), np.int8), np.flatnonzero(is_text)
            if len(own):
                numbers[own], limit[own] = read_limits(block.column.take(own), decimal)
            is_text &= limit == 0
            limits.append(limit)
        for position in np.unique(block.variable[is_text]):
            _judge_text(block, is_text & (block.variable == position), layout, options, log)
        values.append(numbers)
        texts.append(is_text)
    return np.concatenate(values), np.concatenate(texts), np.concatenate(limits) if limits else None


def note_limits(readings: Readings, variables: tuple[str, ...], log: Log) -> None:
    if readings.limit is not None:
        counts = np.bincount(readings.variable[readings.limit != 0])
        for position in np.flatnonzero(counts):
            count = counted(counts[position], "reading")
            log.note("cells", f"{count} known only as a limit", variables[position])


def _changes(
    column: Column, name: str, options: Options, log: Log
) -> list[tuple[np.ndarray, float]]:
    found = [(marked(column, options.missing.get(name, ())), np.nan)]
    for mark, new in options.replace.get(name, {}).items():
        if isinstance(new, str):
            raise DataError(f"replace must give {quoted(name)} numbers, not {quoted(new)}.")
        found.append((marked(column, [mark]), new))
    if count := sum(int(mask.sum()) for mask, _ in found[1:]):
        log.note("cells", f"{counted(count, 'marked cell')} replaced", name)
    return found


def _judge_text(block: Block, mask: np.ndarray, layout: Layout, options: Options, log: Log) -> None:
    """Refuse one variable's cells of text, or doubt that skipping them was meant."""
    position = block.variable[mask][0]
    name, cells = layout.variables[position], block.column.take(mask)
    filled = int((~block.column.take(block.variable == position).blank()).sum())
    pairs, limits = cells.matching(_PAIR), cells.matching(LIMIT)
    numeric = cells.matching(r"\p{Nd}") & ~cells.matching(r"^[-+]?[\d.]+[eE]\+?\d{3,}$")
    split = None
    if pairs.sum() > filled / 2:
        three = cells.matching(r"/.*[/(]").sum() > pairs.sum() / 2
        ends = ("systolic", "diastolic", "mean") if _is_pressure(name) else ("1", "2", "3")
        split = {"split": {name: [f"{name}_{end}" for end in ends[: 2 + three]]}}
    if options.skip_text:
        if split or (numeric & ~limits).sum() > filled / 10:
            log.doubt(
                "skipped_numbers",
                name,
                numeric.sum(),
                f"skip_text left out {numeric.sum():,} of the {filled:,} values of {quoted(name)}, "
                "although they hold numbers.",
                cells.examples(numeric),
                "To read each part as a variable," if split else "Correct the cells.",
                split,
            )
        return

    shown = np.ones(len(cells), dtype=bool)
    if split:
        shown, advice = pairs, f"To read each part as a variable, pass {as_python(split)}."
    elif limits.any() and not options.detection_limits:
        shown = limits
        advice = (
            "These lie beyond a limit of detection, and leaving them out would bias the curves. To "
            "keep them as limits, pass detection_limits=True."
        )
    elif (other_mark := is_numeral(cells) & numeric).any():
        shown, advice = other_mark, "They have the other decimal mark. Correct them."
    elif numeric.any() or len(cells) > filled / 2:
        shown = numeric if numeric.any() else shown
        advice = (
            "Correct them, or give the number that each stands for with replace={...}, or name "
            f"those that stand for none with missing={{...}}, both under {quoted(name)}."
        )
        advice += (
            layout.advice or " If it is not a variable, list those that are in variables=[...]."
        )
    elif (unmeasured := cells.matching(_BEYOND_LIMIT)).any():
        shown = unmeasured
        advice = (
            "These seem to lie beyond a limit of detection, and leaving them out would bias the "
            f"curves. Give the number to use for each with replace={{...}}, under {quoted(name)}."
        )
    else:
        advice = "Correct them, or pass skip_text=True to leave them out and count them."
    raise DataError(
        f"{block.column} has values of {quoted(name)} that are not finite numbers: "
        f"{cells.examples(shown)}. {advice}"
    )


def _is_pressure(name: str) -> bool:
    return any(word in name.casefold() for word in ("bp", "press"))
