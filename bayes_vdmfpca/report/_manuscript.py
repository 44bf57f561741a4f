"""A report's figures, tables and methods as separate files, for a paper."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib.style
import pandas as pd

from .._base import csv
from .._base.atomic import atomic_path
from .._base.progress import if_slow
from .._results.fit import Fit
from ..plot._canvas import Sheet
from ._blocks import Bar, Figures, Table
from ._page import SVG_STYLE, PathLike
from ._request import Regressions, Study
from ._sections.methods import paragraphs
from ._study import sections_of

CONTENTS = "captions.csv"
_OWN_FILE = re.compile(r"figure-[a-z0-9-]+\.(svg|pdf)|table-[a-z0-9-]+\.csv")
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_STYLE = {**SVG_STYLE, "pdf.fonttype": 42}  # text that can be searched and edited


def write_manuscript(
    fit: Fit,
    folder: PathLike,
    outcomes: Sequence[str] = (),
    groups: Sequence[str] = (),
    age: str | None = None,
    title: str | None = None,
    ci_prob: float = 0.95,
    *,
    adjust: Sequence[str] = (),
    events: Mapping[str, Any] | None = None,
    regress: Regressions = (),
    patient_column: str | None = None,
    show_ids: bool = False,
    validation: pd.DataFrame | None = None,
) -> Path:
    """Write the report's figures as SVG and PDF, its tables as CSV, and its Methods as text.

    ``methods.txt`` states what this fit did: its exclusions, options, priors, sampler and versions.
    ``captions.csv`` lists the figures and tables with their captions.

    Parameters
    ----------
    fit : Fit
    folder : path
        It is made if need be. An earlier manuscript's files in it are replaced or removed.
    outcomes, groups, age, ci_prob, adjust, events, regress, patient_column, validation
        As in `write_html`.
    title : str, optional
        A first line for the Methods.
    show_ids : bool
        Also write the figures and tables that show single patients.

    Returns
    -------
    pathlib.Path
        The folder.

    Examples
    --------
    >>> folder = vd.report.write_manuscript(fit, "paper", ["death"], adjust=["age"])
    >>> (folder / "table-odds-ratios-death.csv").exists()
    True
    """
    study = Study.checked(
        fit, outcomes, groups, age, adjust, events, regress, patient_column, ci_prob, show_ids,
        validation,
    )  # fmt: skip
    target = Path(folder)
    if target.exists() and not target.is_dir():
        raise NotADirectoryError(f"Cannot write to {target}: a file has that name.")
    earlier = _listed(target / CONTENTS)
    target.mkdir(parents=True, exist_ok=True)
    captions: dict[str, str] = {}
    blocks = [block for section in sections_of(study) for block in section.blocks]
    for block in if_slow(blocks, "Writing figures and tables", len(blocks)):
        if isinstance(block, Table):
            name = f"{_stem('table', block.name, captions)}.csv"
            csv.write_csv(_frame(block), target / name)
            captions[name] = f"{block.caption}. {block.note}".strip()
        elif isinstance(block, Figures):
            for name in _write_figures(block, target, captions):
                captions[name] = block.caption
    with atomic_path(target / "methods.txt") as scratch:
        lines = [title] if title else []
        scratch.write_text("\n\n".join([*lines, *paragraphs(study)]) + "\n", encoding="utf-8")
    for name in earlier - set(captions):  # they may show patients that this one must not
        (target / name).unlink(missing_ok=True)
    csv.write_csv(pd.DataFrame(captions.items(), columns=["file", "caption"]), target / CONTENTS)
    return target


def _listed(contents: Path) -> set[str]:
    """The figures and tables of an earlier manuscript."""
    lines = contents.read_text("utf-8", "replace").splitlines() if contents.is_file() else []
    return {name for line in lines if _OWN_FILE.fullmatch(name := line.partition(",")[0])}


def _stem(kind: str, name: str, taken: Mapping[str, str]) -> str:
    """Safe on any file system, whatever a column is called."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    first = stem = "-".join([kind, *re.findall(r"[a-z0-9]+", plain)])[:80]
    stems, count = {Path(one).stem for one in taken}, 1
    while stem in stems:
        count += 1
        stem = f"{first}-{count}"
    return stem


def _frame(table: Table) -> pd.DataFrame:
    if table.data is not None:
        return table.data
    rows = [[one.text if isinstance(one, Bar) else one for one in row] for row in table.rows]
    return pd.DataFrame(rows, columns=list(table.header))


def _write_figures(block: Figures, folder: Path, taken: Mapping[str, str]) -> Iterator[str]:
    for plot in block.plots:
        sheet, stem = Sheet(), _stem("figure", block.name, taken)
        with matplotlib.style.context(["default", _STYLE]):
            plot(ax=sheet)
            for kind, metadata in _UNDATED.items():
                with atomic_path(folder / f"{stem}.{kind}") as scratch:
                    sheet.figure.savefig(scratch, format=kind, dpi=300, metadata=metadata)
        yield from (f"{stem}.{kind}" for kind in _UNDATED)
