"""The commands and their flags."""

import argparse
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from .._version import __version__


def _whole(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"must be a whole number, {least} or more")
        return int(text)

    return parse


def _edge(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _setting(text: str) -> tuple[str, list[str]]:
    name, equals, values = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError("must be a name, an equals sign, and values")
    return name.strip(), _names(values)


def _event(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError("must be a column, an equals sign, and one value")
    return name.strip(), value.strip()


class _ByName(argparse.Action):
    """Gather NAME=A,B, given any number of times, into a mapping."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        (name, items), known = values, getattr(namespace, self.dest) or {}
        setattr(namespace, self.dest, known | {name: [*known.get(name, ()), *items]})


def _by_name(metavar: str, meaning: str) -> dict[str, Any]:
    return {"type": _setting, "action": _ByName, "metavar": metavar, "help": meaning}


def _switch(meaning: str) -> dict[str, Any]:
    return {"action": "store_true", "help": meaning}


def _delimiter(text: str) -> str:
    return "\t" if text in ("tab", "\\t") else text


# Each flag is the `read_table` option of the same name.
READING_FLAGS: dict[str, dict[str, Any]] = {
    "subject": {
        "action": "append",
        "metavar": "COLUMN",
        "help": "the column of ids (default: subject); repeat it for an id in several columns",
    },
    "time": {
        "action": "append",
        "metavar": "COLUMN",
        "help": "the column of times (default: time); repeat it for a date and a clock",
    },
    "variable": {"metavar": "COLUMN", "help": "the column of variable names (default: variable)"},
    "value": {"metavar": "COLUMN", "help": "the column of values (default: value)"},
    "start": {"type": _edge, "help": "a column or a number (default: the first reading)"},
    "end": {"type": _edge, "help": "a column or a number (default: the last reading)"},
    "subjects_id": {"metavar": "COLUMN", "help": "the column of ids in the subjects table"},
    "stay_id": {"metavar": "COLUMN", "help": "share readings among that table's stays, by time"},
    "subject_from_file": _switch("each file's name is its subject's id"),
    "rows": _by_name("COLUMN=A,B", "keep only rows with these values"),
    "drop_rows": _by_name("COLUMN=A,B", "leave out rows with these values"),
    "split": _by_name("BP=SBP,DBP", "read each part of a cell as a variable"),
    "unit_column": {"metavar": "COLUMN", "help": "the column of each reading's unit"},
    "variables": {"type": _names, "metavar": "A,B", "help": "the variables to keep"},
    "subject_columns": {
        "type": _names,
        "metavar": "A,B",
        "help": "columns of TABLE to keep as outcomes or covariates",
    },
    "min_readings": {
        "type": _whole(0),
        "metavar": "N",
        "help": "leave out subjects with fewer readings of any variable",
    },
    "time_unit": {"metavar": "UNIT", "help": "the unit of time, such as h or days"},
    "layout": {"choices": ("long", "wide"), "help": "one row a reading, or one column a variable"},
    "fill_ids": _switch("the id is only on each subject's first row"),
    "drop_missing_ids": _switch("leave out and count rows with no id"),
    "drop_duplicates": _switch("leave out and count copies of a reading"),
    "drop_partial_dates": _switch("leave out and count dates with no day"),
    "skip_text": _switch("leave out and count values such as 'haemolysed'"),
    "detection_limits": _switch("keep values such as <5 and >100 as limits"),
    "open_ends": {"action": "append", "metavar": "MARK", "help": "the end of a stay still open"},
    "accept": {"type": _names, "metavar": "KIND,KIND", "help": "doubts that you found to be right"},
    "missing": {"action": "append", "metavar": "MARK", "help": "another mark of a missing value"},
    "decimal": {"choices": (".", ","), "metavar": "MARK", "help": "the decimal mark: . or ,"},
    "dayfirst": {
        "action": argparse.BooleanOptionalAction,
        "help": "whether 01/02/2024 is the first of February",
    },
    "date_format": {"metavar": "LAYOUT", "help": "such as '%%d/%%m/%%Y %%H:%%M'"},
    "timezone": {"metavar": "ZONE", "help": "the zone of local date-times, such as Europe/Madrid"},
    "sheet": {"help": "the worksheet of TABLE"},
    "subjects_sheet": {"metavar": "SHEET", "help": "the worksheet of the subjects table"},
    "encoding": {"help": "such as cp1251"},
    "delimiter": {"type": _delimiter, "help": "one character, or tab"},
}

_TABLE_KEYS = (
    *("rename", "ranges", "units", "unit_factors", "unit_ranges", "missing", "replace"),
    *("time_labels", "top_code"),
)


def _flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def option_hint(message: str) -> str:
    """The flags and keys that stand for the Python arguments that a message recommends."""
    named = dict.fromkeys(re.findall(r"\b([a-z_]+)=(?:\.\.\.|\[|True|'|\{)", message))
    by_name = re.findall(r"\bmissing(?==\{)", message)  # the flag takes general marks only
    flags = [name for name in named if name in (*READING_FLAGS, "subjects") and name not in by_name]
    keys = [name for name in named if name in _TABLE_KEYS and name not in flags]
    ways = [*map(_flag, flags), *["--no-dayfirst"] * ("dayfirst" in named)]
    ways += ["--events COLUMN=VALUE"] * ("with event=" in message)
    hint = f"\nIn a specification, under [table]: {', '.join(keys)}" if keys else ""
    return hint + (f"\nOn the command line: {', '.join(ways)}" if ways else "")


def build_parser(argv: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bayes-vdmfpca", description="Bayesian variable-domain multivariate functional PCA."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, summary: str) -> argparse.ArgumentParser:
        description = f"{summary[0].upper()}{summary[1:]}."
        return commands.add_parser(name, help=summary, description=description, allow_abbrev=False)

    demo = add("demo", "fit the Mayo Clinic liver data, or else a simulated ward")
    demo.add_argument("--out", type=Path, default=Path("demo-results"), metavar="DIR",
                      help="the folder to write to (default: %(default)s)")  # fmt: skip
    _add_fitting(demo)

    check = add("check", "show what would be read, left out and doubted, without fitting")
    _add_reading(check)
    _add_reporting(check)

    fit = add("fit", "fit a table, and write fit.nc, scores.csv and report.html")
    fit.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the folder to write to"
    )
    _add_reading(fit)
    _add_fitting(fit)

    report = add("report", "write the report of a saved fit, or of one subject in it")
    report.add_argument("fit", type=Path, metavar="FIT", help="a fit.nc, or the folder that has it")
    report.add_argument("--out", type=Path, metavar="FILE", help="default: an HTML file beside FIT")
    report.add_argument("--spec", type=Path, metavar="TOML", help="take its [report] and [output]")
    report.add_argument("--patient", metavar="ID", help="report on this subject alone")
    _add_overwrite(report)
    _add_reporting(report)

    study = add("study", "run the simulation study")
    if argv[:1] == ["study"]:
        from .study import command

        command.add_arguments(study)
    return parser


def _add_reading(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "table", type=Path, nargs="+", metavar="TABLE", help="files, a folder, or a pattern"
    )
    parser.add_argument("--spec", type=Path, metavar="TOML", help="a model specification")
    parser.add_argument("--subjects", type=Path, metavar="TABLE", help="one row a subject")
    group = parser.add_argument_group("reading the table (these override the specification)")
    for option, settings in READING_FLAGS.items():
        group.add_argument(_flag(option), default=None, **settings)


def _add_overwrite(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results")


def _add_fitting(parser: argparse.ArgumentParser) -> None:
    _add_overwrite(parser)
    parser.add_argument("--quiet", action="store_true", help="show no progress bar")
    group = parser.add_argument_group("sampling")
    group.add_argument("--method", choices=("nuts", "laplace"), help="laplace is a quick look")
    group.add_argument("--seed", type=_whole(0), dest="random_seed", metavar="N")
    group.add_argument("--draws", type=_whole(4), metavar="N", help="draws kept from each chain")
    for name, meaning in {
        "tune": "warm-up steps of each chain",
        "chains": "the number of chains",
        "cores": "the most cores to use",
    }.items():
        group.add_argument(f"--{name}", type=_whole(1), metavar="N", help=meaning)
    _add_reporting(parser)


def _add_reporting(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the report")
    group.add_argument("--outcomes", type=_names, metavar="A,B", help="columns about the subjects")
    group.add_argument("--groups", type=_names, metavar="A,B", help="columns to compare scores by")
    group.add_argument("--age", metavar="COLUMN", help="the column of ages")
    group.add_argument(
        "--adjust", type=_names, metavar="A,B", help="columns to adjust outcomes for"
    )
    group.add_argument(
        "--regress", type=_names, metavar="A,B", help="outcomes to regress on the whole curves"
    )
    group.add_argument(
        "--events",
        type=_event,
        action="append",
        metavar="COLUMN=VALUE",
        help="the value of an outcome that counts (default: the later in sorted order)",
    )
    group.add_argument("--patient-column", metavar="COLUMN", help="the patient behind each stay")
    group.add_argument(
        "--no-ids",
        action="store_false",
        dest="show_ids",
        default=None,
        help="show no id and no single patient's record in the report",
    )
    group.add_argument("--title")
    group.add_argument(
        "--rotate",
        type=_whole(1),
        nargs="?",
        const=True,
        metavar="N",
        help="turn the components, or the first N, by varimax",
    )
    group.add_argument("--pdf", default=None, **_switch("write the report as PDF"))
    group.add_argument(
        "--manuscript", default=None, **_switch("also write figures, tables and methods as files")
    )
