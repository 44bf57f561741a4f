"""What each command does."""

import re
import shlex
import warnings
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._base.csv import write_csv
from .._base.errors import DataError, DataWarning
from .._base.progress import hidden
from .._base.wording import counted, listing
from .._data.choosing import chosen_subjects
from .._data.container import FunctionalData
from .arguments import READING_FLAGS
from .messages import CommandError, say
from .output import check_writable
from .reporting import Output, Reports, given, report_arguments
from .spec import Spec, load_spec

_RESULTS = ("fit.nc", "scores.csv")
_OPTIONAL_RESULTS = ("report.html", "report.pdf", "manuscript")
_SAMPLER_FLAGS = ("method", "random_seed", "draws", "tune", "chains", "cores")

# The demo runs from an installed package, which has no models/ folder.
DEMOS = {
    "pbcseq": Spec(
        sampler={"random_seed": 1},
        report={
            "title": "Liver function in primary biliary cirrhosis",
            "groups": ["sex", "trt"],
            "age": "age",
        },
        _settings={
            "transforms": {"bili": "log", "protime": "log"},
            "ending": "status",
            "censored": "alive",
        },
    ),
    "ward_vitals": Spec(
        sampler={"random_seed": 1},
        report={
            "title": "A simulated ward",
            "outcomes": ["death"],
            "groups": ["sex", "icu"],
            "age": "age",
        },
    ),
}


def check(args: Namespace) -> None:
    spec = _spec(args)
    data = _read(spec, args)
    print(data, flush=True)
    _checked_arguments(spec, args, data)


def fit(args: Namespace) -> None:
    spec = _spec(args)
    inputs = [path for path in (*args.table, args.subjects, args.spec) if path is not None]
    for folder in filter(Path.is_dir, args.table):
        if args.out.resolve().is_relative_to(folder.resolve()):
            raise CommandError(f"Cannot write to {args.out}: every file in {folder} is an input.")
    check_writable(_targets(spec, args), args.overwrite, inputs)
    with hidden(args.quiet):
        _fit_and_write(spec, _read(spec, args), args)


def demo(args: Namespace) -> None:
    check_writable(_targets(Spec(), args), args.overwrite)
    with hidden(args.quiet):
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
    spec = _spec(args)
    source = args.fit / "fit.nc" if args.fit.is_dir() else args.fit
    if not source.is_file():
        raise CommandError(f"Cannot read {source}: there is no such file.")
    name = "report" if args.patient is None else "patient-" + re.sub(r"\W", "_", args.patient)
    output = Output.of(spec, args)
    if args.patient is not None and (args.show_ids is False or args.manuscript):
        raise CommandError("--patient is about one subject: it takes no --no-ids or --manuscript.")
    if args.pdf and args.out and args.out.suffix.lower() != ".pdf":
        raise CommandError(f"--pdf needs a name that ends in .pdf, not {args.out}.")
    target = args.out or source.with_name(output.page(name))
    targets = output.targets(target)
    check_writable(targets if args.patient is None else [target], args.overwrite, [source])

    from .._results.fit import load
    from ..report import write_patient_html

    fitted = output.shown(load(source))
    data = fitted.data
    if args.patient is None:
        steps = Reports(fitted, report_arguments(spec, args, data), spec.backtest).steps(
            target, output
        )
    elif data is None:
        raise CommandError(f"{source} holds the population model alone, with no subjects.")
    else:
        (subject,) = data.subject_ids[chosen_subjects(data.subject_ids, [args.patient])].tolist()
        level = {key: item for key, item in spec.report.items() if key == "ci_prob"}
        steps = {target: lambda: write_patient_html(fitted, subject, target, **level)}
    target.parent.mkdir(parents=True, exist_ok=True)
    for written, write in steps.items():
        write()
        say(f"Wrote {written}")


def _spec(args: Namespace) -> Spec:
    spec = Spec() if args.spec is None else load_spec(args.spec)
    return spec._only(getattr(args, "variables", None))


def _read(spec: Spec, args: Namespace) -> FunctionalData:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # they are printed with the cohort
        data = spec.read(args.table, args.subjects, **given(args, READING_FLAGS))
    if len(data.doubts):
        say(f"warning: The table raises {counted(len(data.doubts), 'doubt')}; see the summary.")
    return data


def _targets(spec: Spec, args: Namespace) -> list[Path]:
    output = Output.of(spec, args)
    return [*(args.out / name for name in _RESULTS), *output.targets(args.out / output.page())]


def _checked_arguments(spec: Spec, args: Namespace, data: FunctionalData) -> dict[str, Any]:
    """The report's arguments, once it is clear that both it and the fit can be made."""
    model = spec.model()
    model.check(data)
    arguments = report_arguments(spec, args, data)
    if both := [one for one in arguments.get("regress", ()) if one in model.settings["covariates"]]:
        raise DataError(f"{listing(both)} cannot be both a covariate and an outcome to regress.")
    if (ending := model.settings["ending"]) in arguments.get("regress", ()):
        raise DataError(f"{listing([ending])} cannot be both the ending and an outcome to regress.")
    if spec.backtest:
        from .._validation.backtest import checked_times

        checked_times(data, spec.backtest["landmarks"], spec.backtest["horizon"])
    return arguments


def _fit_and_write(spec: Spec, data: FunctionalData, args: Namespace) -> None:
    print(data, end="\n\n", flush=True)
    model = spec.model()
    arguments, output = _checked_arguments(spec, args, data), Output.of(spec, args)
    args.out.mkdir(parents=True, exist_ok=True)
    sampler = spec.sampler | given(args, _SAMPLER_FLAGS)
    try:
        fitted = model.fit(data, progressbar=not args.quiet, **sampler)
    except DataError:
        raise
    except (ValueError, RuntimeError, ArithmeticError) as error:
        raise CommandError(f"The fit failed: {error}", 1) from error

    saved, scores = (args.out / name for name in _RESULTS)
    try:
        fitted = output.shown(fitted)
    except CommandError as error:  # it is known only now, and must not cost the fit
        say(f"warning: {error} They are left as they are.")
    fitted.save(saved)
    say(f"Wrote {saved}")
    level = {key: item for key, item in arguments.items() if key == "ci_prob"}
    steps: dict[Path, Callable[[], Any]] = {
        scores: lambda: write_csv(fitted.score_table(**level), scores),
        **Reports(fitted, arguments, spec.backtest, args.quiet).steps(
            args.out / output.page(), output
        ),
    }
    failures, stale = [], set(steps)
    try:
        for target, write in steps.items():
            try:
                write()
            except Exception as error:  # whatever it is, the fit is safe and the user must hear so
                failures.append(f"Could not write {target}: {str(error) or type(error).__name__}")
            else:
                stale.remove(target)
                say(f"Wrote {target}")
    finally:
        for target in stale:  # results of an earlier fit must not stay beside this one
            if target.is_file():
                target.resolve().unlink()
    for other in (args.out / name for name in _OPTIONAL_RESULTS):
        if other.exists() and other not in set(steps) - stale:
            say(f"warning: {other} is not up to date with this fit.")
    if failures:
        again = f"bayes-vdmfpca report {shlex.quote(str(saved))}"
        advice = f"The fit is saved. Load it with vd.load, or try the report again with: {again}"
        raise CommandError("\n".join([*failures, advice]), 1)
    print(fitted.summary())
