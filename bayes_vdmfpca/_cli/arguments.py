"""The commands and their flags."""

import argparse
import re
from collections.abc import Callable, Iterator, Sequence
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


def _file(metavar: str, meaning: str) -> dict[str, Any]:
    return {"type": lambda text: Path(text).expanduser(), "metavar": metavar, "help": meaning}


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _times(text: str) -> list[float]:
    try:
        return [float(time) for time in _names(text)]
    except ValueError:
        raise argparse.ArgumentTypeError("must be numbers, with commas between") from None


def _setting(text: str) -> tuple[str, list[str]]:
    name, equals, values = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError("must be a name, an equals sign, and values")
    return name.strip(), _names(values)


def _event(text: str) -> tuple[str, str]:
    return _setting(text)[0], text.partition("=")[2].strip()


class _ByName(argparse.Action):
    """Gather NAME=A,B, given any number of times, into a mapping."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        (name, items), known = values, getattr(namespace, self.dest) or {}
        setattr(namespace, self.dest, known | {name: [*known.get(name, ()), *items]})


def _by_name(metavar: str, meaning: str) -> dict[str, Any]:
    return {"type": _setting, "action": _ByName, "metavar": metavar, "help": meaning}


def _switch(meaning: str) -> dict[str, Any]:
    return {"action": "store_true", "help": meaning}


def _list(meaning: str) -> dict[str, Any]:
    return {"type": _names, "metavar": "A,B", "help": meaning}


def _repeated(metavar: str, meaning: str) -> dict[str, Any]:
    return {"action": "append", "metavar": metavar, "help": meaning}


def _count(least: int, meaning: str) -> dict[str, Any]:
    return {"type": _whole(least), "metavar": "N", "help": meaning}


def _delimiter(text: str) -> str:
    return "\t" if text in ("tab", "\\t") else text


# Each flag is the `read_table` option of the same name.
READING_FLAGS: dict[str, dict[str, Any]] = {
    "subject": _repeated("COLUMN", "the column of ids (default: subject), or each of several"),
    "time": _repeated("COLUMN", "the column of times (default: time), or a date and a clock"),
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
    "variables": _list("the variables to keep"),
    "subject_columns": _list("columns of TABLE to keep as outcomes or covariates"),
    "categories": _list("columns about the subjects whose numbers are codes"),
    "min_readings": _count(0, "leave out subjects with fewer readings of any variable"),
    "time_unit": {"metavar": "UNIT", "help": "the unit of time, such as h or days"},
    "layout": {"choices": ("long", "wide"), "help": "one row a reading, or one column a variable"},
    "fill_ids": _switch("the id is only on each subject's first row"),
    "drop_missing_ids": _switch("leave out and count rows with no id"),
    "drop_duplicates": _switch("leave out and count copies of a reading"),
    "drop_partial_dates": _switch("leave out and count dates with no day"),
    "loose_ids": _switch("match ids that differ only in leading zeros"),
    "limit_column": {"metavar": "COLUMN", "help": "the column that marks a value as < or >"},
    "skip_text": _switch("leave out and count values such as 'haemolysed'"),
    "detection_limits": _switch("keep values such as <5 and >100 as limits"),
    "open_ends": _repeated("MARK", "the end of a stay still open"),
    "accept": _list("kinds of doubt that you found to be right"),
    "missing": _repeated("MARK", "another mark of a missing value"),
    "decimal": {"choices": (".", ","), "metavar": "MARK", "help": "the decimal mark: . or ,"},
    "dayfirst": {"action": argparse.BooleanOptionalAction, "help": "01/02 is the 1st of February"},
    "date_format": {"metavar": "LAYOUT", "help": "such as '%%d/%%m/%%Y %%H:%%M'"},
    "timezone": {"metavar": "ZONE", "help": "the zone of local date-times, such as Europe/Madrid"},
    "sheet": {"help": "the worksheet of TABLE"},
    "subjects_sheet": {"metavar": "SHEET", "help": "the worksheet of the subjects table"},
    "encoding": {"help": "such as cp1251"},
    "delimiter": {"type": _delimiter, "help": "one character, or tab"},
}

# Each is the argument of `write_html`, or the key of [output], of the same name.
REPORT_FLAGS: dict[str, dict[str, Any]] = {
    "outcomes": _list("columns about the subjects"),
    "groups": _list("columns to compare scores by"),
    "age": {"metavar": "COLUMN", "help": "the column of ages"},
    "adjust": _list("columns to adjust outcomes for"),
    "regress": _list("outcomes to regress on the whole curves"),
    "events": {"type": _event}
    | _repeated("COLUMN=VALUE", "the value that counts (default: the later in sorted order)"),
    "patient_column": {"metavar": "COLUMN", "help": "the patient behind each stay"},
    "title": {},
    "phenotypes": _count(1, "find classes of trajectories, or N of them")
    | {"nargs": "?", "const": True},
    "levels": _switch("split the variation between and within clusters"),
    "sensitivity": _switch("refit under other priors, and say what moves"),
    "show_ids": _switch("show ids, single patients' records and small groups"),
}
OUTPUT_FLAGS: dict[str, dict[str, Any]] = {
    "rotate": _count(1, "turn the components, or the first N, by varimax")
    | {"nargs": "?", "const": True},
    "pdf": _switch("write the report as PDF"),
    "manuscript": _switch("also write figures, tables and methods as files"),
}
# Each is the setting of `VDMFPCA` of the same name.
MODEL_FLAGS: dict[str, dict[str, Any]] = {
    "cluster": {"metavar": "COLUMN", "help": "what stays share (default: the patient)"},
    "entry": {"metavar": "COLUMN", "help": "when each subject came under observation"},
}
RISK_FLAGS: dict[str, dict[str, Any]] = {
    "landmarks": _list("the times at which to judge them, in the fit's unit") | {"type": _times},
    "horizon": {"type": float, "metavar": "TIME", "help": "how far ahead each risk is for"},
}
SAMPLER_FLAGS: dict[str, dict[str, Any]] = {
    "method": {"choices": ("nuts", "laplace"), "help": "laplace is a quick look"},
    "exact": _switch("use no shortcut in the likelihood"),
    "seed": _count(0, "repeat a run") | {"dest": "random_seed"},
    "draws": _count(4, "draws kept from each chain"),
    "tune": _count(1, "warm-up steps of each chain"),
    "chains": _count(1, "the number of chains"),
    "cores": _count(1, "the most cores to use"),
}


def _flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def given(args: argparse.Namespace, flags: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """The values of those flags that were passed."""
    names = (settings.get("dest", name) for name, settings in flags.items())
    return {name: getattr(args, name) for name in names if getattr(args, name, None) is not None}


def as_flags(options: dict[str, Any]) -> Iterator[str]:
    """The words that give these options of a report."""
    for name, value in options.items():
        if isinstance(value, bool):
            yield _flag(name) if value else "--no-ids"
        elif name == "events":
            yield from (f"--events={column}={event}" for column, event in value)
        else:
            yield f"{_flag(name)}={','.join(value) if isinstance(value, list) else value}"


def option_hint(message: str) -> str:
    """The flags and keys that stand for the Python arguments that a message recommends."""
    from .._reading.options import FileOptions

    options = FileOptions()
    named = dict.fromkeys(re.findall(r"\b([a-z_]+)=(?:\.\.\.|\[|True|'|\{)", message))
    by_name = re.findall(r"\bmissing(?==\{)", message)  # the flag takes general marks only
    flags = [name for name in named if name in (*READING_FLAGS, "subjects") and name not in by_name]
    keys = [name for name in named if hasattr(options, name) and name not in flags]
    ways = [*map(_flag, flags), *["--no-dayfirst"] * ("dayfirst" in named)]
    ways += ["--all-open"] * ("open_ends=True" in message)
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

    folder = _file("DIR", "the folder to write to")
    demo = add("demo", "fit the Mayo Clinic liver data, or a simulated ward, into demo-results")
    demo.add_argument("--out", default="demo-results", **folder)
    _add_fitting(demo)

    check = add("check", "show what would be read, left out and doubted, without fitting")
    _add_reading(check)
    _add_group(check, "the model", MODEL_FLAGS)
    _add_reporting(check)

    fit = add("fit", "fit a table, and write fit.nc, scores.csv and report.html")
    fit.add_argument("--out", required=True, **folder)
    _add_reading(fit)
    _add_group(fit, "the model", MODEL_FLAGS)
    _add_fitting(fit)

    report = add("report", "write the report of a saved fit, or of one subject in it")
    report.add_argument("fit", **_file("FIT", "a fit.nc, or the folder that has it"))
    report.add_argument("--out", **_file("FILE", "default: an HTML file beside FIT"))
    report.add_argument("--spec", **_file("TOML", "take its [report] and [output]"))
    report.add_argument("--patient", metavar="ID", help="report on this subject alone")
    report.add_argument("--overwrite", **_switch("replace an earlier report"))
    _add_reporting(report)

    validate = add("validate", "judge a saved fit in another cohort, with no refit")
    validate.add_argument("fit", **_file("FIT", "a fit.nc, or the folder that has it"))
    _add_reading(validate)
    validate.add_argument("--out", **_file("FILE", "default: validation.html beside FIT"))
    validate.add_argument("--overwrite", **_switch("replace an earlier page"))
    _add_group(validate, "judging risks (these override [backtest])", RISK_FLAGS)

    study = add("study", "run the simulation study")
    if argv[:1] == ["study"]:
        from .study import command

        command.add_arguments(study)
    return parser


def _add_reading(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", nargs="+", **_file("TABLE", "files, a folder, or a pattern"))
    parser.add_argument("--spec", **_file("TOML", "a model specification"))
    parser.add_argument("--subjects", **_file("TABLE", "one row a subject"))
    title = "reading the table (these override the specification)"
    _add_group(parser, title, READING_FLAGS | {"all_open": _switch("no stay has ended")})


def _add_group(parser: argparse.ArgumentParser, title: str, flags: dict[str, Any]) -> None:
    group = parser.add_argument_group(title)
    for option, settings in flags.items():
        group.add_argument(_flag(option), default=None, **settings)


def _add_fitting(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", **_switch("replace earlier results"))
    parser.add_argument("--quiet", action="store_true", help="show no progress bar")
    _add_group(parser, "sampling", SAMPLER_FLAGS)
    _add_reporting(parser)


def _add_reporting(parser: argparse.ArgumentParser) -> None:
    hide = {"action": "store_false", "dest": "show_ids", "help": "hide them, whatever --spec says"}
    _add_group(parser, "the report", REPORT_FLAGS | {"no_ids": hide} | OUTPUT_FLAGS)
