"""What each command does."""

import re
import shlex
import warnings
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._atomic import atomic_path
from .._csv import write_csv
from .._data.choosing import chosen_subjects
from .._data.container import FunctionalData
from .._data.wording import counted, listing, quoted, suggestion
from .._errors import DataError, DataWarning
from .._spec import Spec, load_spec
from .arguments import READING_FLAGS
from .messages import CommandError, say
from .output import check_writable

_RESULTS = ("fit.nc", "scores.csv", "report.html")
_SAMPLER_FLAGS = ("method", "random_seed", "draws", "tune", "chains", "cores")
_REPORT_FLAGS = ("outcomes", "groups", "age", "title")

# The demo runs from an installed package, which has no models/ folder.
DEMOS = {
    "pbcseq": Spec(
        sampler={"random_seed": 1},
        report={
            "title": "Liver function in primary biliary cirrhosis",
            "outcomes": ["death"],
            "groups": ["sex", "trt"],
            "age": "age",
        },
        _settings={"transforms": {"bili": "log", "protime": "log"}},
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
    spec.model().check(data)
    _report_arguments(spec, args, data)


def fit(args: Namespace) -> None:
    spec = _spec(args)
    inputs = [path for path in (*args.table, args.subjects, args.spec) if path is not None]
    for folder in filter(Path.is_dir, args.table):
        if args.out.resolve().is_relative_to(folder.resolve()):
            raise CommandError(f"Cannot write to {args.out}: every file in {folder} is an input.")
    check_writable([args.out / name for name in _RESULTS], args.overwrite, inputs)
    _fit_and_write(spec, _read(spec, args), args)


def demo(args: Namespace) -> None:
    check_writable([args.out / name for name in _RESULTS], args.overwrite)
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
    target = args.out or source.with_name(f"{name}.html")
    check_writable([target], args.overwrite, [source])

    from .._posterior.fit import load

    fitted = load(source)
    data = fitted.data
    if args.patient is None:
        arguments = _report_arguments(spec, args, data)
        _write_report(target, lambda pages, path: pages.write_html(fitted, path, **arguments))
    elif data is None:
        raise CommandError(f"{source} holds the population model alone, with no subjects.")
    else:
        (subject,) = data.subject_ids[chosen_subjects(data.subject_ids, [args.patient])].tolist()
        level = {key: item for key, item in spec.report.items() if key == "ci_prob"}
        _write_report(
            target, lambda pages, path: pages.write_patient_html(fitted, subject, path, **level)
        )
    say(f"Wrote {target}")


def _spec(args: Namespace) -> Spec:
    spec = Spec() if args.spec is None else load_spec(args.spec)
    return spec._only(getattr(args, "variables", None))


def _given(args: Namespace, names: Any) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name, None) is not None}


def _read(spec: Spec, args: Namespace) -> FunctionalData:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # they are printed with the cohort
        data = spec.read(args.table, args.subjects, **_given(args, READING_FLAGS))
    if len(data.doubts):
        say(f"warning: The table raises {counted(len(data.doubts), 'doubt')}; see the summary.")
    return data


def _report_arguments(spec: Spec, args: Namespace, data: FunctionalData | None) -> dict[str, Any]:
    """The arguments of `write_html`, checked against the columns that the data have."""
    known = [] if data is None else list(data.subjects.columns)
    arguments = dict(spec.report)
    if not known:
        unused = [key for key in ("outcomes", "groups", "age") if arguments.pop(key, None)]
        if unused:
            say("With no table of subjects, the report compares no outcomes or groups.")
    arguments |= _given(args, _REPORT_FLAGS)
    for key in ("outcomes", "groups", "age"):
        names = arguments.get(key, [])
        for name in [names] if isinstance(names, str) else names:
            if name not in known:
                raise DataError(
                    f"The report's {key} setting names {quoted(name)}, which is not a column about "
                    f"the subjects ({listing(known)}).{suggestion(name, known)}"
                )
    return arguments


def _fit_and_write(spec: Spec, data: FunctionalData, args: Namespace) -> None:
    print(data, end="\n\n", flush=True)
    model = spec.model()
    model.check(data)
    arguments = _report_arguments(spec, args, data)
    args.out.mkdir(parents=True, exist_ok=True)
    sampler = spec.sampler | _given(args, _SAMPLER_FLAGS)
    try:
        fitted = model.fit(data, progressbar=not args.quiet, **sampler)
    except DataError:
        raise
    except (ValueError, RuntimeError, ArithmeticError) as error:
        raise CommandError(f"The fit failed: {error}", 1) from error

    saved, scores, page = (args.out / name for name in _RESULTS)
    fitted.save(saved)
    say(f"Wrote {saved}")
    level = {key: item for key, item in arguments.items() if key == "ci_prob"}
    steps: dict[Path, Callable[[], None]] = {
        scores: lambda: write_csv(fitted.score_table(**level), scores),
        page: lambda: _write_report(
            page, lambda pages, path: pages.write_html(fitted, path, **arguments)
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
    if failures:
        again = f"bayes-vdmfpca report {shlex.quote(str(saved))}"
        advice = f"The fit is saved. Load it with vd.load, or try the report again with: {again}"
        raise CommandError("\n".join([*failures, advice]), 1)
    print(fitted.summary())


def _write_report(target: Path, write: Callable[[Any, Path], Any]) -> None:
    from .. import report as pages

    target.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(target) as scratch:
        write(pages, scratch)
