"""Model specifications: a TOML file that says how to read a table and what to fit."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._base.errors import DataError
from .._base.settings import DEFAULT_PRIORS, Settings, positive, probability
from .._base.wording import quoted, suggestion
from .._data.container import FunctionalData
from .._data.files import read_any
from .._reading.checks import Check, as_name, at_least, checked, each, flag, keyed, one_of, text
from .._reading.formats.unpacking import as_utf8
from .._reading.options import EVERYWHERE, FileOptions

if TYPE_CHECKING:
    from .._estimator import VDMFPCA

_LARGEST = 1_000_000  # bytes


def _as_given(name: str, setting: Any) -> Any:
    """For a setting that the reader's options or the model check."""
    return setting


def _flag_or_count(name: str, setting: Any) -> Any:
    return setting if isinstance(setting, bool) else at_least(1)(name, setting)


_NAMES, _METHOD = each(text), one_of("nuts", "laplace")
_SET_ELSEWHERE = ("priors", "transforms", "bounds")
_PER_VARIABLE = {"range": "ranges", "unit": "units", "min_readings": "min_readings"}
_PER_VARIABLE |= {key: key for key in ("unit_factors", "unit_ranges", "missing", "replace")}
_KEYED_BY_VARIABLE = {*_PER_VARIABLE.values(), "transforms", "bounds", "weights", "rank", "n_basis"}
_KEYED_BY_VARIABLE -= {"missing", "replace"}  # which name columns too
_SECTIONS: dict[str, dict[str, Check]] = {
    "table": {
        option.name: _as_given for option in fields(FileOptions) if option.name != "variables"
    }
    | {"min_readings": at_least(0)},
    "variables": {"source": each(as_name)}
    | dict.fromkeys([*_PER_VARIABLE, "bounds", "transform"], _as_given),
    "model": {one.name: _as_given for one in fields(Settings) if one.name not in _SET_ELSEWHERE},
    "priors": dict.fromkeys(DEFAULT_PRIORS, positive),
    "sampler": {
        "method": _METHOD,
        "draws": at_least(4),
        **dict.fromkeys(("tune", "chains", "cores"), at_least(1)),
        "exact": flag,
        "target_accept": probability,
        "random_seed": at_least(0),
    },
    "report": {
        **dict.fromkeys(("title", "age", "patient_column"), text),
        **dict.fromkeys(("outcomes", "groups", "adjust", "regress"), _NAMES),
        "ci_prob": probability,
        "events": keyed(lambda name, x: x if isinstance(x, int | float) else text(name, x)),
        **dict.fromkeys(("show_ids", "levels", "sensitivity"), flag),
        "phenotypes": _flag_or_count,
    },
    "backtest": {
        "landmarks": each(positive),
        "horizon": positive,
        "folds": at_least(2),
        "method": _METHOD,
    },
    "output": {
        "rotate": _flag_or_count,
        **dict.fromkeys(("manuscript", "pdf"), flag),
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
        return read_any(table, subjects, **self._only(options.get("variables"))._reading | options)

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
        options = FileOptions.parse(**self._reading | {"variables": variables})
        names = [*(options.variables or ()), *options.key_columns]  # times may have units too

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
        if len(raw) > _LARGEST:
            raise DataError("The file is too large to be a specification.")
        return _interpret(tomllib.loads(as_utf8(raw, None, "The file").decode()))
    except OSError as error:
        raise DataError(f"Cannot read the specification {path}: {error.strerror}.") from error
    except tomllib.TOMLDecodeError as error:
        raise DataError(f"{path} is not valid TOML: {error}") from error
    except RecursionError:
        raise DataError(f"{path} is nested too deeply to be a specification.") from None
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
    if "patient_column" in report:
        model.setdefault("cluster", report["patient_column"])
    if priors:
        model["priors"] = priors
    if not isinstance(variables := document.get("variables", {}), dict):
        raise DataError("Give each variable its own section, as in [variables.SpO2].")
    FileOptions.parse(**table)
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
        for source in settings.get("source", []):
            if table.setdefault("rename", {}).setdefault(source, name) != name:
                raise DataError(f"{quoted(source)} is the source of two variables.")
        if "bounds" in settings:
            model.setdefault("bounds", {})[name] = settings["bounds"]
        if (transform := settings.get("transform", "none")) != "none":
            model.setdefault("transforms", {})[name] = transform
    FileOptions.parse(**table)
    return Spec(sampler, report, table, model, output, backtest)


def _merged(table: dict[str, Any], option: str, name: str, setting: Any) -> Any:
    """A variable's own setting, together with what [table] says of that variable."""
    general = table.get(option, {}).get(name)
    if general is None or option == "min_readings":
        return setting
    both = (FileOptions.parse(**{option: {name: one}}) for one in (setting, general))
    ours, theirs = (getattr(parsed, option)[name] for parsed in both)
    if option == "ranges":
        return max(ours[0], theirs[0]), min(ours[1], theirs[1])
    if option == "missing":
        return ours + theirs
    if isinstance(ours, dict):
        return theirs | ours
    if ours != theirs:
        raise DataError(f"{quoted(name)} has two units: {quoted(ours)} and {quoted(theirs)}.")
    return setting


def _section(given: Any, rules: Mapping[str, Check], name: str) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise DataError(f"{name} must be a section, written [{name}], not {quoted(given)}.")
    _check_keys(given, rules, f"in [{name}]")
    return {key: checked(rules[key], f"{key} in [{name}]", item) for key, item in given.items()}


def _check_keys(given: Mapping[str, Any], known: Mapping[str, Any], where: str) -> None:
    for key in given:
        if key not in known:
            homes = [name for name, rules in _SECTIONS.items() if key in rules]
            home = next(iter(homes), "").replace("variables", "variables.NAME")
            hint = f" It belongs in [{home}]." if home else suggestion(key, known)
            raise DataError(
                f"Unknown key {quoted(key)} {where}.{hint} The keys there are {', '.join(known)}."
            )
