"""The values of the readings, and what to say of cells that are not numbers."""

import numpy as np

from .._base.errors import DataError
from .._base.wording import counted, numeral, quoted
from .checks import refuse
from .doubts.record import as_python
from .layouts import Block, Layout
from .log import Log
from .marks import changes_for, marked
from .numerals import LIMIT, as_number, is_numeral, read_limits, read_numbers
from .options import Options
from .qualifiers import read_sides
from .readings import Readings
from .table import Column

_PAIR = r"^\d+([.,]\d+)? ?/ ?\d+([.,]\d+)?( ?[/(] ?\d+\)?)?$"
_BELOW = r"(?i)^[<≤]|^(b|bl|ll|l)o?[qd]$|^bql$|undetect|not detect|below|^(too )?low?$"
_ABOVE = r"(?i)^[>≥]|^(ul|al)o?[qd]$|above|^(too )?hi(gh)?$"


def read_values(
    layout: Layout, decimal: str, options: Options, log: Log
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Block after block: each cell's number or NaN, whether it was skipped as text, and on which
    side of a detection limit it lies, if any does."""
    values, texts, limits = [], [], []
    for block in layout.blocks:
        numbers, is_text = read_numbers(block.column, decimal, options.marks)
        limit = np.zeros(len(numbers), np.int8)
        if options.limit_column is not None:
            if len(layout.blocks) > 1:
                raise DataError("limit_column needs a table with one column of values.")
            signs = block.column.table.column(options.limit_column, "limit_column")
            held = np.flatnonzero(~np.isnan(numbers))
            limit[held] = read_sides(signs.take(block.rows[held]))
        for position, name in enumerate(layout.variables):
            # A variable that has a column of its own was edited there.
            edited = not options.is_long and name in block.column.table.edited
            if changes_for(name, options) and not edited:
                own = np.flatnonzero(block.variable == position)
                for mask, new in _changes(block.column.take(own), name, options, log):
                    (numbers[own[mask]], limit[own[mask]]), is_text[own[mask]] = new, False
        own = np.flatnonzero(is_text)
        if not options.detection_limits:  # apart from those that `replace` put in a column
            given = [new for changes in options.replace.values() for new in changes.values()]
            own = own[marked(block.column.take(own), given)]
        if len(own):
            numbers[own], limit[own] = read_limits(block.column.take(own), decimal)
            is_text &= limit == 0
        for position in np.unique(block.variable[is_text]):
            own = block.variable == position
            _judge_text(block, is_text & own, numbers[own], layout, options, log)
        values.append(numbers)
        texts.append(is_text)
        limits.append(limit)
    sides = np.concatenate(limits)
    return np.concatenate(values), np.concatenate(texts), sides if sides.any() else None


def note_limits(readings: Readings, variables: tuple[str, ...], log: Log) -> None:
    if readings.limit is not None:
        counts = np.bincount(readings.variable[readings.limit != 0])
        for position in np.flatnonzero(counts):
            count = counted(counts[position], "reading")
            log.note("cells", f"{count} known only as a limit", variables[position])


def _changes(
    column: Column, name: str, options: Options, log: Log
) -> list[tuple[np.ndarray, tuple[float, int]]]:
    """The cells that `missing` and `replace` single out, with the number and side of each."""
    found = [(marked(column, options.missing.get(name, ())), (np.nan, 0))]
    for mark, new in options.replace.get(name, {}).items():
        if not isinstance(new, str):
            found.append((marked(column, [mark]), (new, 0)))
        elif new[:1] in ("<", ">") and (number := as_number(new[1:].lstrip("="))) is not None:
            found.append((marked(column, [mark]), (number, 1 if new[0] == ">" else -1)))
        else:
            refuse(f"Each value that replace gives {quoted(name)}", "numbers or limits", new)
    if count := sum(int(mask.sum()) for mask, _ in found[1:]):
        log.note("cells", f"{counted(count, 'marked cell')} replaced", name)
    return found


def _judge_text(
    block: Block, mask: np.ndarray, numbers: np.ndarray, layout: Layout, options: Options, log: Log
) -> None:
    """Refuse one variable's cells of text, or doubt that skipping them was meant."""
    position = block.variable[mask][0]
    name, cells = layout.variables[position], block.column.take(mask)
    known = numbers[~np.isnan(numbers)]
    filled = len(known) + len(cells)
    pairs, limits = cells.matching(_PAIR), cells.matching(LIMIT)
    below, above = cells.matching(_BELOW), cells.matching(_ABOVE)
    numeric = cells.matching(r"\p{Nd}") & ~cells.matching(r"^[-+]?[\d.]+[eE]\+?\d{3,}$")
    beyond = "lie beyond a limit of detection, and leaving them out would bias the curves."
    remedy: dict | None = None
    if pairs.sum() > filled / 2:
        three = cells.matching(r"/.*[/(]").sum() > pairs.sum() / 2
        is_pressure = any(word in name.casefold() for word in ("bp", "press"))
        ends = ("systolic", "diastolic", "mean") if is_pressure else ("1", "2", "3")
        shown, advice = pairs, "To read each part as a variable,"
        remedy = {"split": {name: [f"{name}_{end}" for end in ends[: 2 + three]]}}
    elif limits.any() and not options.detection_limits:
        shown, advice = limits, f"These {beyond} To keep them as limits,"
        remedy = {"detection_limits": True}
    elif (shown := (below | above) & ~numeric).any() and len(known):
        advice = (
            f"These seem to {beyond} To keep them as limits, with the device's own in place of "
            "these extremes of the other readings if you know them,"
        )
        stand_ins = {
            mark: sign + numeral(edge)
            for side, sign, edge in ((below, "<", known.min()), (above, ">", known.max()))
            for mark in cells.take(side & shown).distinct.to_pylist()
        }
        remedy = {"replace": {name: stand_ins}}
    elif (shown := is_numeral(cells) & numeric).any():
        advice = "They have the other decimal mark. Correct them."
    elif numeric.any() or len(cells) > filled / 2:
        shown = numeric | (not numeric.any())
        advice = (
            "Correct them, or give the number that each stands for with replace={...}, or name "
            f"those that stand for none with missing={{...}}, both under {quoted(name)}."
        ) + (layout.advice or " If it is not a variable, list those that are in variables=[...].")
    else:
        shown = ~numeric
        advice = "Correct them, or pass skip_text=True to leave them out and count them."
    if not options.skip_text:
        raise DataError(
            f"{block.column} has values of {quoted(name)} that are not finite numbers: "
            f"{cells.examples(shown)}. {advice}" + (f" pass {as_python(remedy)}." if remedy else "")
        )
    if remedy or numeric.sum() > filled / 10:
        problem = (
            f"skip_text left out {shown.sum():,} of the {filled:,} values of {quoted(name)}, "
            "although they hold numbers or limits."
        )
        example = cells.examples(shown)
        log.doubt("skipped_numbers", name, shown.sum(), problem, example, advice, remedy)
