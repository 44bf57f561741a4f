"""What each command does."""

import hashlib
import re
import shlex
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.csv import write_csv
from .._base.errors import DataError, DataWarning
from .._base.progress import hidden
from .._base.wording import listing, seconds_in
from .._data.choosing import chosen_subjects
from .._data.clusters import cluster_column
from .._data.container import FunctionalData
from .arguments import (
    MODEL_FLAGS,
    OUTPUT_FLAGS,
    READING_FLAGS,
    REPORT_FLAGS,
    RISK_FLAGS,
    SAMPLER_FLAGS,
    as_flags,
    given,
)
from .messages import CommandError, say
from .output import check_writable, claimed, earlier_results, replacing
from .reporting import Output, named_columns, report_arguments, writers
from .spec import Spec, load_spec

if TYPE_CHECKING:
    from .._results.fit import Fit

_RESULTS = ("fit.nc", "scores.csv")

# The demo runs from an installed package, which has no models/ folder.
_LIVER, _WARD = "Liver function in primary biliary cirrhosis", "A simulated ward"
_LOGS = {"bili": "log", "protime": "log"}
DEMOS = {
    "pbcseq": Spec(
        sampler={"random_seed": 1},
        report={"title": _LIVER, "groups": ["sex", "trt"], "age": "age"},
        _settings={"transforms": _LOGS, "ending": "status", "censored": "alive"},
    ),
    "ward_vitals": Spec(
        sampler={"random_seed": 1},
        report={"title": _WARD, "outcomes": ["death"], "groups": ["sex", "icu"], "age": "age"},
    ),
}


def check(args: Namespace) -> None:
    spec = _spec(args)
    _checked_arguments(spec, args, _read(spec, args))


def fit(args: Namespace) -> None:
    spec = _spec(args)
    for folder in filter(Path.is_dir, args.table):
        if args.out.resolve().is_relative_to(folder.resolve()):
            raise CommandError(f"Cannot write to {args.out}: every file in {folder} is an input.")
    with _results_folder(spec, args, [*args.table, *filter(None, (args.subjects, args.spec))]):
        _fit_and_write(spec, _read(spec, args), args)


def demo(args: Namespace) -> None:
    with _results_folder(Spec(), args, []):
        _fit_and_write(*demo_cohort(), args)


def demo_cohort() -> tuple[Spec, FunctionalData]:
    from .. import datasets

    try:
        data = datasets.pbcseq()
    except ImportError as error:
        from .. import simulate

        say(f"{error}\nUsing a simulated ward instead.")
        return DEMOS["ward_vitals"], simulate.ward(random_seed=1).data
    say("Using the Mayo Clinic pbcseq data.")
    return DEMOS["pbcseq"], data


def report(args: Namespace) -> None:
    spec, source = _spec(args), _saved_fit(args.fit)
    output = Output.of(spec, args)
    if args.patient is not None and (args.show_ids is False or args.manuscript):
        raise CommandError("--patient is about one subject: it takes no --no-ids or --manuscript.")
    if args.pdf and args.out and args.out.suffix.lower() != ".pdf":
        raise CommandError(f"--pdf needs a name that ends in .pdf, not {args.out}.")

    from .._results.fit import load
    from ..report import write_patient_html

    fitted = output.shown(load(source))
    data = fitted.data
    if args.patient is None:
        target = args.out or source.with_name(output.page())
        steps = writers(fitted, report_arguments(spec, args, data), spec.backtest, target, output)
    elif data is None:
        raise CommandError(f"{source} holds the population model alone, with no subjects.")
    else:
        (subject,) = data.subject_ids[chosen_subjects(data.subjects, [args.patient])].tolist()
        output, level = Output(pdf=output.pdf), spec.report.get("ci_prob", 0.95)
        target = args.out or source.with_name(output.page(_page_name(str(subject), data)))
        steps = {target: lambda: write_patient_html(fitted, subject, target, level)}
    check_writable(output.targets(target), args.overwrite, [source])
    target.parent.mkdir(parents=True, exist_ok=True)
    for write in steps.values():
        say(f"Wrote {write()}")


def validate(args: Namespace) -> None:
    spec, source = _spec(args), _saved_fit(args.fit)
    target = args.out or source.with_name("validation.html")
    inputs = [source, *args.table, *filter(None, (args.subjects, args.spec))]
    check_writable(Output().targets(target), args.overwrite, inputs)

    from .._results.fit import load
    from .._validation import transport
    from ..report._study import write_validation

    fitted, data = load(source), _read(spec, args)
    print(data, end="\n\n", flush=True)
    times = {name: spec.backtest[name] for name in RISK_FLAGS if name in spec.backtest}
    if (theirs := seconds_in(data.time_unit)) and (ours := seconds_in(fitted.time_unit)):
        # A specification's times are in its table's unit.
        times = {name: np.multiply(value, theirs / ours).tolist() for name, value in times.items()}
    level = spec.report.get("ci_prob", 0.95)
    try:
        found = transport.validate(fitted, data, **times | given(args, RISK_FLAGS), ci_prob=level)
    except DataError:
        raise
    except ValueError as error:
        raise CommandError(str(error)) from error
    print(found, flush=True)
    target.parent.mkdir(parents=True, exist_ok=True)
    say(f"Wrote {write_validation(fitted, found, target)}")


def _saved_fit(path: Path) -> Path:
    source = path / "fit.nc" if path.is_dir() else path
    if not source.is_file():
        raise CommandError(f"Cannot read {source}: there is no such file.")
    return source


def _page_name(subject: str, data: FunctionalData) -> str:
    """One for each subject, also where the file system ignores letter case."""
    plain = re.sub(r"\W", "_", subject)[:40]
    alike = data.subject_ids.astype(str).str.casefold() == subject.casefold()
    if plain != subject or alike.sum() > 1:
        plain += "-" + hashlib.sha256(subject.encode()).hexdigest()[:10]
    return f"patient-{plain}"


def _spec(args: Namespace) -> Spec:
    spec = Spec() if args.spec is None else load_spec(args.spec)
    patient = getattr(args, "patient_column", None)
    settings = ({"cluster": patient} if patient else {}) | dict(spec._settings)
    spec = replace(spec, _settings=settings | given(args, MODEL_FLAGS))
    return spec._only(getattr(args, "variables", None))


def _read(spec: Spec, args: Namespace) -> FunctionalData:
    # The doubts are printed with the cohort.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        options = given(args, READING_FLAGS) | ({"open_ends": True} if args.all_open else {})
        return spec.read(args.table, args.subjects, **options)


@contextmanager
def _results_folder(spec: Spec, args: Namespace, inputs: list[Path]) -> Iterator[None]:
    output = Output.of(spec, args)
    targets = [*(args.out / name for name in _RESULTS), *output.targets(args.out / output.page())]
    check_writable([*targets, *earlier_results(args.out)], args.overwrite, inputs)
    with claimed(args.out), hidden(args.quiet):
        yield


def _checked_arguments(spec: Spec, args: Namespace, data: FunctionalData) -> dict[str, Any]:
    """Print the cohort. Return the report's arguments, if both it and the fit can be made."""
    print(data, flush=True)
    model = spec.model()
    arguments, settings = report_arguments(spec, args, data), model.settings
    model.check(data)
    if arguments.get("levels") and cluster_column(data, settings["cluster"]) is None:
        raise DataError("Levels need clusters. Name their column with --cluster.")
    regressed = arguments.get("regress", [])
    if both := {*regressed} & {*settings["covariates"], settings["ending"]}:
        raise DataError(f"{listing(both)} is a covariate or the ending, so it cannot be regressed.")
    if regressed:
        from .._analyses.outcomes.terms import check_outcomes
        from .._model.endings import find_endings

        if endings := find_endings(data, model._settings):  # its censored stays have no outcome
            opened, events = replace(data, is_open=endings.codes(data) < 0), arguments["events"]
            check_outcomes(opened, (), regressed, (), events, done=list(events))
    if times := {key: item for key, item in spec.backtest.items() if key != "method"}:
        from .._validation.backtest import check_backtest

        check_backtest(data, **times, by=arguments.get("patient_column"))
    return arguments


def _fit_and_write(spec: Spec, data: FunctionalData, args: Namespace) -> None:
    arguments, output = _checked_arguments(spec, args, data), Output.of(spec, args)
    print(flush=True)
    sampler = spec.sampler | given(args, SAMPLER_FLAGS)
    try:
        fitted = spec.model().fit(data, progressbar=not args.quiet, **sampler)
    except DataError:
        raise
    except (ValueError, RuntimeError, ArithmeticError) as error:
        raise CommandError(f"The fit failed: {error}", 1) from error
    try:
        fitted = output.shown(fitted)
    except CommandError as error:  # it is known only now, and must not cost the fit
        say(f"warning: {error} They are left as they are.")

    saved, scores = (args.out / name for name in _RESULTS)
    page, backtest = args.out / output.page(), spec.backtest | {"progressbar": not args.quiet}
    steps = {scores: lambda: write_csv(_scores(fitted, arguments.get("ci_prob", 0.95)), scores)}
    steps |= writers(fitted, arguments, spec.backtest and backtest, page, output)
    failures, save = [], partial(fitted.save, keep=list(named_columns(arguments)))
    with replacing(saved, [scores, page], save):
        say(f"Wrote {saved}")
        for target, write in steps.items():
            try:
                say(f"Wrote {write()}")
            except Exception as error:  # whatever it is, the fit is safe and the user must hear so
                failures.append(f"Could not write {target}: {str(error) or type(error).__name__}")
    if failures:
        again = _report_command(saved, spec, args)
        advice = f"The fit is saved. Load it with vd.load, or try the report again with: {again}"
        raise CommandError("\n".join([*failures, advice]), 1)
    print(fitted.summary())
    if not fitted.converged:
        raise CommandError("The fit did not converge. Its files are kept, and say so.", 3)


def _scores(fitted: "Fit", ci_prob: float) -> Any:
    marks = {"converged": fitted.converged, "checks_passed": fitted.checks()["passed"].all()}
    return fitted.score_table(ci_prob).assign(**marks)


def _report_command(saved: Path, spec: Spec, args: Namespace) -> str:
    source = getattr(args, "spec", None)  # the demo's is not a file
    options = {"spec": source} if source else dict(spec.report)
    options |= given(args, REPORT_FLAGS | OUTPUT_FLAGS)
    return shlex.join(["bayes-vdmfpca", "report", str(saved), "--overwrite", *as_flags(options)])
