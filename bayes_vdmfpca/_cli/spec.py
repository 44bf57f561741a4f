"""Model specifications: a TOML file that says how to read a table and what to fit."""

import os
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._base.errors import DataError
from .._base.settings import DEFAULT_PRIORS
from .._base.wording import quoted, suggestion
from .._data.container import FunctionalData
from .._data.files import check_layout, load_subjects, read_table
from .._reading.assemble import assemble
from .._reading.formats.parts import names_files
from .._reading.formats.unpacking import as_utf8
from .._reading.options import EVERYWHERE, Options, as_names

if TYPE_CHECKING:
    from .._estimator import VDMFPCA

_LARGEST = 1_000_000  # bytes
_Rule = tuple[str, Callable[[Any], bool]]


def _is_number(setting: Any) -> bool:
    return isinstance(setting, int | float) and not isinstance(setting, bool)


def _is_names(setting: Any) -> bool:
    return isinstance(setting, list) and all(isinstance(item, str) for item in setting)


def _is_transform(setting: Any) -> bool:
    match setting:
        case ["logit", lower, upper]:
            return _is_number(lower) and _is_number(upper) and lower < upper
    return setting in ("log", "none")


def _whole(least: int) -> _Rule:
    return f"a whole number, {least} or more", lambda x: type(x) is int and x >= least


_TEXT: _Rule = ("text in quotes", lambda x: isinstance(x, str))
_NAMES: _Rule = ('a list of names, such as ["age"]', _is_names)
_FLAG: _Rule = ("true or false", lambda x: isinstance(x, bool))
_FRACTION: _Rule = ("a number between 0 and 1", lambda x: _is_number(x) and 0 < x < 1)
_POSITIVE: _Rule = ("a positive number", lambda x: _is_number(x) and 0 < x < float("inf"))
_CHECKED_BY_OWNER: _Rule = ("", lambda x: True)  # by the reader's options or by the model

_FILE_KEYS = {
    **dict.fromkeys(("layout", "sheet", "subjects_sheet", "encoding", "delimiter"), _TEXT),
    "subject_from_file": _FLAG,
}
_PER_VARIABLE = {
    "range": "ranges",
    "unit": "units",
    **{key: key for key in ("min_readings", "unit_factors", "unit_ranges", "missing", "replace")},
}
_KEYED_BY_VARIABLE = {*_PER_VARIABLE.values(), "transforms", "bounds", "weights", "rank", "n_basis"}
_KEYED_BY_VARIABLE -= {"missing", "replace"}  # which name columns too
_SECTIONS: dict[str, dict[str, _Rule]] = {
    "table": {
        **_FILE_KEYS,
        **{
            option.name: _CHECKED_BY_OWNER
            for option in fields(Options)
            if option.name not in ("variables", "min_readings")
        },
        "min_readings": _whole(0),
    },
    "variables": {
        "source": ("a name or a list of names", lambda x: isinstance(x, str) or _is_names(x)),
        "unit": _TEXT,
        **dict.fromkeys(
            ("range", "unit_factors", "unit_ranges", "missing", "replace"), _CHECKED_BY_OWNER
        ),
        "bounds": _CHECKED_BY_OWNER,
        "min_readings": _whole(0),
        "transform": (
            '"log", "none" or ["logit", lower, upper]',
            _is_transform,
        ),
    },
    "model": {
        **dict.fromkeys(
            ("n_components", "weights", "rank", "n_basis", "n_length_basis"), _CHECKED_BY_OWNER
        ),
        "covariates": _NAMES,
        "ending": _TEXT,
        "censored": _CHECKED_BY_OWNER,
        **dict.fromkeys(("short_range", "record_noise", "outliers", "covariance_varies"), _FLAG),
    },
    "priors": dict.fromkeys(DEFAULT_PRIORS, _POSITIVE),
    "sampler": {
        "method": ('"nuts" or "laplace"', lambda x: x in ("nuts", "laplace")),
        "draws": _whole(4),
        **dict.fromkeys(("tune", "chains", "cores"), _whole(1)),
        "target_accept": _FRACTION,
        "random_seed": _whole(0),
    },
    "report": {
        "title": _TEXT,
        "outcomes": _NAMES,
        "groups": _NAMES,
        "age": _TEXT,
        "ci_prob": _FRACTION,
        "adjust": _NAMES,
        "regress": _NAMES,
        "events": (
            'a value for each outcome, such as { status = "died" }',
            lambda x: (
                isinstance(x, dict) and all(isinstance(v, str | int | float) for v in x.values())
            ),
        ),
        "patient_column": _TEXT,
        "show_ids": _FLAG,
    },
    "backtest": {
        "landmarks": (
            "a list of times",
            lambda x: isinstance(x, list) and all(map(_POSITIVE[1], x)),
        ),
        "horizon": _POSITIVE,
        "folds": _whole(2),
        "method": ('"nuts" or "laplace"', lambda x: x in ("nuts", "laplace")),
    },
    "output": {
        "rotate": (
            "true, false or a number of components",
            lambda x: type(x) is bool or _whole(1)[1](x),
        ),
        "manuscript": _FLAG,
        "pdf": _FLAG,
    },
}


@dataclass(frozen=True)
class Spec:
    """How to read a table, what to fit to it, and what to report. See `load_spec`.

    Attributes
    ----------
    sampler : dict
        Arguments of `VDMFPCA.fit`.
    report : dict
        Arguments of `report.write_html` and of `report.write_manuscript`.
    output : dict
        For the command line: whether to ``rotate``, and to write a ``manuscript`` or a ``pdf``.
    backtest : dict
        Arguments of `report.backtest`. If there are any, the command line's report has its result.
    """

    sampler: dict[str, Any] = field(default_factory=dict)
    report: dict[str, Any] = field(default_factory=dict)
    _reading: dict[str, Any] = field(default_factory=dict)
    _settings: dict[str, Any] = field(default_factory=dict)
    output: dict[str, Any] = field(default_factory=dict)
    backtest: dict[str, Any] = field(default_factory=dict)

    def read(self, table: Any, subjects: Any = None, **options: Any) -> FunctionalData:
        """Read files or a table in memory. `options` of `read_table` override those specified."""
        options = self._only(options.get("variables"))._reading | options
        if names_files(table):
            return read_table(table, subjects=subjects, **options)
        options.pop("client", None)  # it only parses files
        layout = options.get("layout")
        check_layout(layout)
        parsed = _table_options(options)
        sheet, encoding, delimiter = map(options.get, ("subjects_sheet", "encoding", "delimiter"))
        about = load_subjects(subjects, parsed, sheet, encoding, delimiter)
        return FunctionalData(**assemble(table, about, parsed, layout))

    def model(self) -> "VDMFPCA":
        """Return the specified model, not yet fitted."""
        from .._estimator import VDMFPCA

        try:
            return VDMFPCA(**self._settings)
        except (ValueError, TypeError) as error:
            raise DataError(f"The specification's model is not valid: {error}") from error

    def _only(self, variables: Any) -> "Spec":
        """This specification without its settings for any variable but these."""
        if variables is None:
            return self
        names = as_names("variables", variables)

        def narrowed(settings: dict[str, Any]) -> dict[str, Any]:
            return {
                key: {name: item for name, item in setting.items() if name in names}
                if key in _KEYED_BY_VARIABLE and isinstance(setting, dict)
                else setting
                for key, setting in settings.items()
            }

        return replace(self, _reading=narrowed(self._reading), _settings=narrowed(self._settings))


def load_spec(path: str | os.PathLike[str]) -> Spec:
    """Load a TOML specification.

    Its sections, all optional, are ``[table]``, ``[variables.NAME]``, ``[model]``, ``[priors]``,
    ``[sampler]``, ``[report]``, ``[backtest]`` and ``[output]``.

    Examples
    --------
    >>> spec = vd.load_spec("models/icu_vitals.toml")
    >>> fit = spec.model().fit(spec.read("observations.csv"), **spec.sampler)

    Raises
    ------
    DataError
        If the file cannot be read, or has an unknown key or a setting of the wrong kind.
    """
    path = Path(os.path.expanduser(path))
    try:
        with path.open("rb") as stream:
            raw = stream.read(_LARGEST + 1)
    except OSError as error:
        raise DataError(f"Cannot read the specification {path}: {error.strerror}.") from error
    try:
        if len(raw) > _LARGEST:
            raise DataError("The file is too large to be a specification.")
        return _interpret(tomllib.loads(as_utf8(raw, None, "The file").decode()))
    except tomllib.TOMLDecodeError as error:
        raise DataError(f"{path} is not valid TOML: {error}") from error
    except DataError as error:
        raise DataError(f"In {path}: {error}") from error


def _interpret(document: dict[str, Any]) -> Spec:
    _check_keys(document, _SECTIONS, "at the top level")
    table, model, priors, sampler, report, backtest, output = (
        _section(document.get(name, {}), _SECTIONS[name], name)
        for name in ("table", "model", "priors", "sampler", "report", "backtest", "output")
    )
    if backtest and not {"landmarks", "horizon"} <= set(backtest):
        raise DataError("[backtest] needs both landmarks and horizon.")
    if backtest and not {"ending", "censored"} & set(model):
        raise DataError("[backtest] is for the risks of endings, so [model] needs ending.")
    if priors:
        model["priors"] = priors
    variables = document.get("variables", {})
    if not isinstance(variables, dict):
        raise DataError("Give each variable its own section, as in [variables.SpO2].")
    check_layout(table.get("layout"))
    _table_options(table)
    if variables:
        table["variables"] = list(variables)
        table["min_readings"] = dict.fromkeys(variables, table.get("min_readings", 0))
    if isinstance(table.get("missing"), list | str | int | float):
        table["missing"] = {EVERYWHERE: table["missing"]}
    for name, given in variables.items():
        settings = _section(given, _SECTIONS["variables"], f"variables.{name}")
        for key, option in _PER_VARIABLE.items():
            if key in settings:
                table.setdefault(option, {})[name] = _merged(table, option, name, settings[key])
        sources = settings.get("source", [])
        for source in [sources] if isinstance(sources, str) else sources:
            if table.setdefault("rename", {}).setdefault(source, name) != name:
                raise DataError(f"{quoted(source)} is the source of two variables.")
        if "bounds" in settings:
            model.setdefault("bounds", {})[name] = settings["bounds"]
        if (transform := settings.get("transform", "none")) != "none":
            transforms = model.setdefault("transforms", {})
            transforms[name] = transform if transform == "log" else tuple(transform)
    _table_options(table)
    return Spec(sampler, report, table, model, output, backtest)


def _merged(table: dict[str, Any], option: str, name: str, setting: Any) -> Any:
    """A variable's own setting, together with what [table] says of that variable."""
    general = table.get(option, {}).get(name)
    if general is None or option == "min_readings":
        return setting
    ours, theirs = (
        getattr(Options.parse(**{option: {name: each}}), option)[name]
        for each in (setting, general)
    )
    if option == "ranges":
        return max(ours[0], theirs[0]), min(ours[1], theirs[1])
    if option == "missing":
        return ours + theirs
    if isinstance(ours, dict):
        return theirs | ours
    if ours != theirs:
        raise DataError(f"{quoted(name)} has two units: {quoted(ours)} and {quoted(theirs)}.")
    return setting


def _table_options(reading: Mapping[str, Any]) -> Options:
    return Options.parse(**{key: item for key, item in reading.items() if key not in _FILE_KEYS})


def _section(given: Any, rules: Mapping[str, _Rule], name: str) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise DataError(f"{name} must be a section, written [{name}], not {quoted(given)}.")
    _check_keys(given, rules, f"in [{name}]")
    for key, setting in given.items():
        allowed, accepts = rules[key]
        if not accepts(setting):
            raise DataError(f"{key} in [{name}] must be {allowed}, not {quoted(setting)}.")
    return dict(given)


def _check_keys(given: Mapping[str, Any], known: Mapping[str, Any], where: str) -> None:
    for key in given:
        if key not in known:
            homes = [name for name, rules in _SECTIONS.items() if key in rules]
            hint = (
                f" It belongs in [{homes[0].replace('variables', 'variables.NAME')}]."
                if homes
                else ""
            )
            raise DataError(
                f"Unknown key {quoted(key)} {where}.{hint or suggestion(key, known)} "
                f"The keys there are {', '.join(known)}."
            )
