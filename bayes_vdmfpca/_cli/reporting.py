"""What the commands write about a fit, checked before the fit is made."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._base.errors import DataError
from .._base.wording import require_known
from .._data.container import FunctionalData
from .._data.fittable import require_settled
from .._files import manuscript
from .arguments import OUTPUT_FLAGS, REPORT_FLAGS, given
from .messages import CommandError, say
from .output import MANUSCRIPT
from .spec import Spec

if TYPE_CHECKING:
    from .._results.fit import Fit

_SECOND_MODELS = ("phenotypes", "levels", "sensitivity")
_COLUMN_KEYS = ("outcomes", "groups", "age", "adjust", "regress", "events", "patient_column")


@dataclass(frozen=True)
class Output:
    """The specification's [output], under the flags of the same names."""

    rotate: bool | int = False
    manuscript: bool = False
    pdf: bool = False

    @classmethod
    def of(cls, spec: Spec, args: Namespace) -> "Output":
        return cls(**spec.output | given(args, OUTPUT_FLAGS))

    def page(self, name: str = "report") -> str:
        return f"{name}.{'pdf' if self.pdf else 'html'}"

    def targets(self, page: Path) -> list[Path]:
        """Files that must be free to write. A PDF must also have a browser to make it."""
        if page.name.lower().endswith(".pdf"):
            from ..report._pdf import browser_command

            try:
                browser_command()
            except FileNotFoundError as error:
                raise CommandError(str(error)) from error
        extra = (manuscript.METHODS, manuscript.CONTENTS) if self.manuscript else ()
        return [page, *(page.parent / MANUSCRIPT / name for name in extra)]

    def shown(self, fit: "Fit") -> "Fit":
        if not self.rotate:
            return fit
        try:
            return fit.rotate(None if self.rotate is True else self.rotate)
        except ValueError as error:
            raise CommandError(f"Cannot rotate that many components: {error}") from error


def named_columns(arguments: dict[str, Any]) -> dict[str, str]:
    """Each column that a report uses, and the setting that names it."""
    lists = {key: arguments.get(key, []) for key in _COLUMN_KEYS}
    return {n: key for key, one in lists.items() for n in ([one] if isinstance(one, str) else one)}


def report_arguments(spec: Spec, args: Namespace, data: FunctionalData | None) -> dict[str, Any]:
    """The arguments of `write_html`, checked against the columns that the data have."""
    known = [] if data is None else list(data.subjects.columns)
    arguments = dict(spec.report)
    if not known and [key for key in _COLUMN_KEYS if arguments.pop(key, None)]:
        say("With no table of subjects, the report compares no outcomes or groups.")
    arguments |= given(args, REPORT_FLAGS)
    events = arguments["events"] = dict(arguments.get("events", {}))
    for name, key in named_columns(arguments).items():
        require_known(f"The report's {key} setting", [name], known, "a column about the subjects")
    if data is not None:
        from .._analyses.outcomes.terms import check_outcomes

        require_settled(data, named_columns(arguments))
        rated, regressed = arguments.get("outcomes", []), arguments.get("regress", [])
        check_outcomes(data, rated, regressed, arguments.get("adjust", []), events)
    return arguments


def writers(
    fit: "Fit", arguments: dict[str, Any], backtest: dict[str, Any], page: Path, output: Output
) -> dict[Path, Callable[[], Any]]:
    """Of the page and the manuscript, which share their second models and refits."""
    from .. import report
    from ..report._request import Study

    @cache
    def shared() -> dict[str, Any]:
        results = [_regression(fit, one, arguments) for one in arguments.get("regress", ())]
        found = {"regress": results, "validation": _validation(fit, backtest, arguments)}
        asked = {name: arguments[name] for name in _SECOND_MODELS if name in arguments}
        study = Study(fit, **asked)
        found |= {name: getattr(study, name) for name, wanted in asked.items() if wanted}
        return arguments | found

    steps = {page: lambda: report.write_html(fit, page, **shared())}
    if output.manuscript:
        folder = page.parent / MANUSCRIPT
        steps[folder] = lambda: report.write_manuscript(fit, folder, **shared())
    return steps


def _validation(fit: "Fit", options: dict[str, Any], arguments: dict[str, Any]) -> Any:
    from .._estimator import VDMFPCA
    from ..report import backtest

    if not (options and fit.endings) or fit.data is None:
        return None
    options = options | _resampling(arguments)
    table = backtest(VDMFPCA(**fit.settings), fit.data, random_seed=fit.random_seed, **options)
    shown = ["landmark", "ending", "n", "events", "auc", "brier", "base_brier"]
    print(f"Backtest:\n{table[shown].round(3).to_string(index=False)}\n", flush=True)
    return table


def _regression(fit: "Fit", name: str, arguments: dict[str, Any]) -> Any:
    say(f"Regressing {name} on the whole curves.")
    result = fit.regress(name, arguments.get("adjust"), event=arguments["events"].get(name))
    print(result.summary(), flush=True)
    try:
        table = result.cross_validate(**_resampling(arguments))
    except DataError as error:
        say(f"warning: Not cross-validated. {error}")
    else:
        print(f"Cross-validated:\n{table.round(3).to_string()}\n", flush=True)
    return result


def _resampling(arguments: dict[str, Any]) -> dict[str, Any]:
    return {"by": arguments.get("patient_column"), "ci_prob": arguments.get("ci_prob", 0.95)}
