"""Finding the cells that hold readings, in long and wide tables."""

import unicodedata
from collections import Counter
from dataclasses import dataclass

import numpy as np

from .._base.errors import DataError
from .._base.wording import fold, listing, quoted, require_known, suggestion
from .exclusions import Exclusion
from .limits import check_limit
from .options import Options
from .table import Column, Table, read_labels

_MOST_LINES = 10  # of variables that were not chosen, before they share one line


@dataclass(frozen=True)
class Block:
    """Cells of one column that may hold readings."""

    column: Column
    rows: np.ndarray  # their positions in the table
    variable: np.ndarray


@dataclass(frozen=True)
class Layout:
    variables: tuple[str, ...]
    blocks: list[Block]
    lines: list[Exclusion]
    seen: list[str]  # every variable in the table, chosen or not
    advice: str = ""  # for when a block holds text


def guess_layout(table: Table, options: Options) -> str:
    """A table is long if it has, or was said to have, a column of names or of values."""
    if (options.variable, options.value) != (Options.variable, Options.value):
        return "long"
    has_values = table.has(Options.value) and len(_other_columns(table, options)) > 1
    return "long" if has_values or table.has("variable") else "wide"


def long_layout(table: Table, options: Options) -> Layout:
    values = table.column(options.value, "value").measured
    if options.variable is None:
        codes, written = np.zeros(len(table), dtype=np.int64), [options.value]
    else:
        labels = read_labels(table.column(options.variable, "variable"))
        codes, written = labels.codes, labels.names
    # Programs write the code 211 as 211.0 in a column that has gaps.
    rename = {f"{code}.0": name for code, name in options.rename.items()} | options.rename
    names = [rename.get(name, name) for name in written]
    found = names
    if options.variables is None:
        # Padding and footers leave labels such as NA on rows that hold nothing.
        filled = np.bincount(codes[~values.blank(options.marks)] + 1, minlength=len(names) + 1)
        found = [name for name, count in zip(names, filled[1:], strict=True) if count]
    variables = _choose(found, names, table, options)

    place = {name: position for position, name in enumerate(variables)}
    variable = np.array([*(place.get(name, -1) for name in names), -1])[codes]
    counts = np.bincount(codes + 1, minlength=len(names) + 1).tolist()
    others: Counter[str] = Counter()
    for name, count in zip(names, counts[1:], strict=True):
        if name not in place:
            others[name] += count
    reason = "variable has no values" if options.variables is None else "variable not chosen"
    lines = [Exclusion("cells", "row names no variable", "", counts[0], 0)] if counts[0] else []
    lines += _passed_over(others, reason)
    chosen = variable >= 0
    block = Block(values.take(chosen), np.flatnonzero(chosen), variable[chosen])
    return Layout(variables, [block], lines, names)


def wide_layout(table: Table, options: Options) -> Layout:
    spelling = {name: name for name in options.variables or ()} | options.rename
    renamed = {position: new for old, new in spelling.items() for position in table.positions(old)}
    names, lines = {}, []
    for position in _other_columns(table, options):
        header = table.names[position]
        if header and not header.startswith("Unnamed: "):
            names[position] = renamed.get(position, header)
        elif filled := int((~table.at(position).blank()).sum()):
            lines.append(Exclusion("variables", "column has no name", "", filled, 0))
    seen = list(names.values())
    variables = _choose(seen, seen, table, options)
    rows, blocks, total = np.arange(len(table)), [], 0
    others: Counter[str] = Counter()
    for position, name in names.items():
        if name not in variables:
            others[name] += int((~table.at(position).blank(options.marks)).sum())
        else:
            column = table.column(table.names[position]).measured
            filled_rows = ~column.blank(options.marks)
            count = int(filled_rows.sum())
            check_limit("readings", total := total + count)
            if count < len(table):
                lines.append(Exclusion("cells", "value is missing", name, len(table) - count, 0))
            variable = np.full(count, variables.index(name))
            blocks.append(Block(column.take(filled_rows), rows[filled_rows], variable))
    lines = _passed_over(+others, "column not chosen") + lines
    advice = (
        " If this column is not a variable, list those that are with variables=[...]; if the "
        "table has one row a reading, name its columns with variable=... and value=..."
    )
    return Layout(variables, blocks, lines, seen, advice if options.variables is None else "")


def unit_column_beside(table: Table, header: str) -> str | None:
    """The column that gives the units of another, as Temp_unit does for Temp."""
    endings = (gap + word for gap in ("_", " ", ".", "") for word in ("unit", "units", "uom"))
    return next((header + e for e in endings if header and table.has(header + e)), None)


def _passed_over(counts: Counter[str], reason: str) -> list[Exclusion]:
    if len(counts) > _MOST_LINES:
        return [Exclusion("variables", f"{reason} ({len(counts):,} in all)", "", counts.total(), 0)]
    return [Exclusion("variables", reason, name, counts[name], 0) for name in sorted(counts)]


def _other_columns(table: Table, options: Options) -> list[int]:
    helpers = [*options.rows, *options.drop_rows, options.unit_column, options.limit_column]
    helpers += [unit_column_beside(table, name) for name in table.names]
    chosen = {fold(name) for name in (*(options.variables or ()), *options.rename)}
    named = [*options.key_columns, *options.subject_columns]
    named += [name for name in helpers if name and fold(name) not in chosen]
    taken = {place for name in named for place in table.positions(name)}
    return [position for position in range(len(table.names)) if position not in taken]


def _choose(found: list[str], seen: list[str], table: Table, options: Options) -> tuple[str, ...]:
    variables = options.variables or tuple(sorted(set(found)))
    check_limit("variables", len(variables))
    if not variables:
        raise DataError(f"There are no readings in {table.name}: it has no variable with a value.")
    # New subjects may lack a variable, so an absent one is refused only if it looks misspelt.
    absent = [name for name in variables if name not in found]
    spare = sorted(set(found) - set(variables))
    for name in absent:
        hint = suggestion(name, spare)
        if hint or len(absent) == len(variables):
            raise DataError(
                f"There is no variable {quoted(name)} in {table.name}.{hint} "
                f"It has {listing(sorted(set(found)))}."
            )
    known = sorted({*seen, *variables, *options.key_columns[len(options.subject) :]})
    for option in ("ranges", "units", "unit_factors", "unit_ranges", "min_readings"):
        if isinstance(setting := getattr(options, option), dict):
            allowed = variables if option == "min_readings" else known
            require_known(option, setting, allowed, "among the variables")
    if options.variables is None:
        _check_spelling(variables, table)
    return variables


def _check_spelling(variables: tuple[str, ...], table: Table) -> None:
    first: dict[str, str] = {}
    for name in variables:
        other = first.setdefault(fold(unicodedata.normalize("NFKC", name)).rstrip("."), name)
        if other != name:
            raise DataError(
                f"The variables {quoted(other)} and {quoted(name)} of {table.name} differ only in "
                f"case or in how they are typed. Merge them with rename={{{name!r}: {other!r}}}, "
                "or keep both by listing them in variables=[...]."
            )
