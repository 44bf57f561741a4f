"""What the commands write about a fit, checked before the fit is made."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._base.errors import DataError
from .._base.wording import listing, quoted, suggestion
from .._data.container import FunctionalData
from .messages import CommandError, say
from .spec import Spec

if TYPE_CHECKING:
    from .._results.fit import Fit

_COLUMN_KEYS = ("outcomes", "groups", "age", "adjust", "regress", "events", "patient_column")
_MANUSCRIPT, _MANUSCRIPT_FILES = "manuscript", ("methods.txt", "captions.csv")


def given(args: Namespace, names: Any) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name, None) is not None}


@dataclass(frozen=True)
class Output:
    """The specification's [output], under the flags of the same names."""

    rotate: bool | int = False
    manuscript: bool = False
    pdf: bool = False

    @classmethod
    def of(cls, spec: Spec, args: Namespace) -> "Output":
        return cls(**spec.output | given(args, ("rotate", "manuscript", "pdf")))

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
        extra = _MANUSCRIPT_FILES if self.manuscript else ()
        return [page, *(page.parent / _MANUSCRIPT / name for name in extra)]

    def shown(self, fit: "Fit") -> "Fit":
        if not self.rotate:
            return fit
        try:
            return fit.rotate(None if self.rotate is True else self.rotate)
        except ValueError as error:
            raise CommandError(f"Cannot rotate that many components: {error}") from error


def report_arguments(spec: Spec, args: Namespace, data: FunctionalData | None) -> dict[str, Any]:
    """The arguments of `write_html`, checked against the columns that the data have."""
    known = [] if data is None else list(data.subjects.columns)
    arguments = dict(spec.report)
    if not known and [key for key in _COLUMN_KEYS if arguments.pop(key, None)]:
        say("With no table of subjects, the report compares no outcomes or groups.")
    arguments |= given(args, (*_COLUMN_KEYS, "title", "show_ids"))
    if "events" in arguments:
        arguments["events"] = dict(arguments["events"])
    for key in _COLUMN_KEYS:
        names = arguments.get(key, [])
        for name in [names] if isinstance(names, str) else names:
            if name not in known:
                raise DataError(
                    f"The report's {key} setting names {quoted(name)}, which is not a column about "
                    f"the subjects ({listing(known)}).{suggestion(name, known)}"
                )
    if data is not None and any(arguments.get(key) for key in ("adjust", "regress", "events")):
        from .._analyses.outcomes.terms import check_outcomes

        lists = (arguments.get(key, []) for key in ("outcomes", "regress", "adjust"))
        outcomes, regress, adjust = lists
        check_outcomes(data, outcomes, regress, adjust, arguments.get("events", {}))
    return arguments


@dataclass
class Reports:
    """The page and the manuscript, which share their regressions and their backtest."""

    fit: "Fit"
    arguments: dict[str, Any]
    backtest: dict[str, Any]
    quiet: bool = False
    _results: list[Any] = field(default_factory=list)

    def steps(self, page: Path, output: Output) -> dict[Path, Callable[[], Any]]:
        from .. import report

        def write(writer: Callable[..., Path], target: Path) -> Callable[[], Path]:
            return lambda: writer(self.fit, target, **self.arguments | self._computed())

        steps = {page: write(report.write_html, page)}
        if output.manuscript:
            folder = page.parent / _MANUSCRIPT
            steps[folder] = write(report.write_manuscript, folder)
        return dict(steps)

    def _computed(self) -> dict[str, Any]:
        return self._regressions() | {"validation": self._validation}

    @cached_property
    def _validation(self) -> Any:
        from .._estimator import VDMFPCA
        from ..report import backtest

        fit, options = self.fit, {"ci_prob": self.arguments.get("ci_prob", 0.95)} | self.backtest
        if not (self.backtest and fit.endings) or fit.data is None:
            return None
        options |= {"by": self.arguments.get("patient_column"), "progressbar": not self.quiet}
        table = backtest(VDMFPCA(**fit.settings), fit.data, random_seed=fit.random_seed, **options)
        shown = ["landmark", "ending", "n", "events", "auc", "brier", "base_brier"]
        print(f"Backtest:\n{table[shown].round(3).to_string(index=False)}\n", flush=True)
        return table

    def _regressions(self) -> dict[str, Any]:
        arguments, level = self.arguments, self.arguments.get("ci_prob", 0.95)
        for name in list(dict.fromkeys(arguments.get("regress", ())))[len(self._results) :]:
            say(f"Regressing {name} on the whole curves.")
            event = arguments.get("events", {}).get(name)
            result = self.fit.regress(name, arguments.get("adjust"), event=event)
            self._results.append(result)
            print(result.summary(), flush=True)
            try:
                table = result.cross_validate(by=arguments.get("patient_column"), ci_prob=level)
            except DataError as error:
                say(f"warning: Not cross-validated. {error}")
            else:
                print(f"Cross-validated:\n{table.round(3).to_string()}\n", flush=True)
        return {"regress": self._results}
