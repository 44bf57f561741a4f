"""Bringing each variable's readings to one unit."""

import re

import numpy as np

from .._base.errors import DataError
from .._base.wording import counted, fold, quoted
from .doubts.record import as_python
from .doubts.units import doubt_labels
from .exclusions import Sieve
from .layouts import Layout, unit_column_beside
from .log import Log
from .options import Options
from .table import NO_NAME, Column, Labels, Table, read_labels
from .units import SAME, Conversion, conversion, converted, is_unit

Counts = dict[str, int]
_UNIT_HEADER = re.compile(r"(\b|_)(units?|einheit|unidad|unit[éeà]|eenheid)(\b|_)|units?$|unitname")
_SURE_HEADER = re.compile(r"uom|measure|(value|result)[_ ]?unit|resu$")


def convert_units(sieve: Sieve, layout: Layout, options: Options, log: Log) -> None:
    """Convert where the user asks, and refuse a variable whose readings are in several units."""
    read: dict[str, Labels] = {}
    for position, name in enumerate(sieve.variables):
        column = _unit_column(layout, position, options)
        if column is None and name not in options.unit_ranges:
            continue
        own = np.flatnonzero(sieve.variable == position)
        labels = Labels(np.full(len(own), -1), [])
        if column is not None:
            if column.name not in read:
                read[column.name] = read_labels(column, (*NO_NAME, "None", *options.marks))
            written = Labels(read[column.name].codes[sieve.rows[own]], read[column.name].names)
            if options.unit_column is not None and name in options.units:
                labels = written
            else:
                _check_unit(name, _present(written), column, options, log)
        if name in options.units:
            _convert(sieve, own, name, labels, options, log)
        elif name in options.unit_ranges:
            raise DataError(f"unit_ranges names {quoted(name)}, so give its unit in units={{...}}.")


def _unit_column(layout: Layout, position: int, options: Options) -> Column | None:
    """The column of a variable's units: the one named, or else one that looks like it."""
    is_long = options.is_long
    values = next((b.column for b in layout.blocks if is_long or position in b.variable[:1]), None)
    if values is None:
        return None
    table, name = values.table, layout.variables[position]
    if not is_long and (beside := unit_column_beside(table, values.name)):
        return table.column(beside)
    if options.unit_column is not None:
        column = table.column(options.unit_column, "unit_column")
        return column if is_long or len(layout.variables) == 1 or name in options.units else None
    return _likely_unit_column(table, values.name, options) if is_long else None


def _likely_unit_column(table: Table, value: str, options: Options) -> Column | None:
    # SDTM has VSORRESU beside VSORRES, and VSSTRESU beside VSSTRESN and VSSTRESC.
    sdtm = re.fullmatch(r"(\w*(?:orres|stres))[nc]?", fold(value))
    beside = f"{sdtm[1]}u" if sdtm else unit_column_beside(table, value)
    if beside and table.has(beside):
        return table.column(beside)
    for position, header in enumerate(map(fold, table.names)):
        if "uom" in header or (_UNIT_HEADER.search(header) and "time" not in header):
            column = table.at(position)
            # A "unit" may also be a ward.
            if not column.is_numeric and (_SURE_HEADER.search(header) or _holds_units(column)):
                return column
    # Under any other header, letters such as F and M are too short to tell.
    free = map(table.at, table.others([*options.key_columns, options.variable or "", value]))
    return next((c for c in free if not c.is_numeric and _holds_units(c, "[/%°℃℉]|mm ?Hg")), None)


def _holds_units(column: Column, telling: str = "") -> bool:
    """Whether most cells are units, and one of those matches `telling`."""
    labels = column.sample().text.to_pylist()
    known = [label for label in labels if is_unit(label) and not label.isdecimal()]
    return 2 * len(known) > len(labels) and any(re.search(telling, label) for label in known)


def _present(labels: Labels) -> Counts:
    """The labels that are used, commonest first."""
    counts = np.bincount(labels.codes + 1, minlength=len(labels.names) + 1)[1:]
    used = [(labels.names[code], int(counts[code])) for code in np.flatnonzero(counts)]
    return dict(sorted(used, key=lambda item: (-item[1], item[0])))


def _check_unit(name: str, present: Counts, column: Column, options: Options, log: Log) -> None:
    """Refuse readings in several units, and doubt them in another than the one stated."""
    if not present or log.accepts("mixed_units", name):
        return
    commonest = next(iter(present))
    target = options.units.get(name, commonest)
    remedy: dict = {"unit_column": column.name}
    remedy |= {} if name in options.units else {"units": {name: target}}
    if any(conversion(label, commonest) != SAME for label in present):
        counts = ", ".join(f"{quoted(label)} ({present[label]:,})" for label in list(present)[:8])
        unknown = next((label for label in present if conversion(label, target) is None), None)
        raise DataError(
            f"{column} gives {quoted(name)} in several units: {counts}. To convert them, pass "
            f"{as_python(remedy)}."
            + (f" {_ask_for_factor(name, unknown, target)}" if unknown else "")
        )
    if conversion(commonest, target) not in (SAME, None):
        count, cells = present[commonest], column.matching(f"^{re.escape(commonest)}$")
        problem = (
            f"{quoted(name)} is labelled {quoted(target)}, but the table gives its "
            f"{counted(count, 'reading')} in {quoted(commonest)}."
        )
        example = column.examples(cells)
        log.doubt("mixed_units", name, count, problem, example, "To convert them,", remedy)


def _ask_for_factor(name: str, source: str, target: str) -> str:
    return (
        f"No factor is known from {quoted(source)} to {quoted(target)}; it may depend on the "
        f"substance. Give it with unit_factors={{{name!r}: {{{source!r}: FACTOR}}}}, which is 1 if "
        "both mean the same."
    )


def _conversion(name: str, source: str, options: Options) -> Conversion:
    """The user's factor for this unit, or for one that it can be turned into, or a known one."""
    target = options.units[name]
    given = options.unit_factors.get(name, {})
    for label in sorted(given, key=lambda label: label != source):
        step = conversion(source, label)
        if step is not None and (step == SAME or conversion(source, target) is None):
            return step[0] * given[label][0], step[1] * given[label][0] + given[label][1]
    if (known := conversion(source, target)) is None:
        raise DataError(f"Cannot convert {quoted(name)}. {_ask_for_factor(name, source, target)}")
    return known


def _convert(
    sieve: Sieve, own: np.ndarray, name: str, labels: Labels, options: Options, log: Log
) -> None:
    written, codes, names = sieve.value[own], labels.codes, list(labels.names)
    for unit, (lower, upper) in options.unit_ranges.get(name, {}).items():
        names += [unit] * (unit not in names)
        codes = np.where((written >= lower) & (written <= upper), names.index(unit), codes)
    labels, values, target = Labels(codes, names), written.copy(), options.units[name]
    steps = {label: _conversion(name, label, options) for label in _present(labels)}
    for label, step in steps.items():
        if step != SAME:
            mask = codes == names.index(label)
            values[mask] = converted(written[mask], step)
            count = counted(int(mask.sum()), "reading")
            log.note("units", f"{count} converted from {label} to {target}", name)
    steps |= {unit: _conversion(name, unit, options) for unit in options.unit_factors.get(name, ())}
    if any(step != SAME for step in steps.values()):
        sieve.value[own] = values
        doubt_labels(name, written, values, labels, {target: SAME} | steps, log)
