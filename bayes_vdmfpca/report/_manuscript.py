"""A report's figures, tables and methods as separate files, for a paper."""

import io
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from .._base.atomic import PathLike
from .._base.csv import as_csv
from .._base.progress import if_slow
from .._files import manuscript
from .._files.manuscript import Item
from .._results.fit import Fit
from .._results.levels import Levels
from .._results.phenotypes import Phenotypes
from .._validation.transport import Validation
from ..plot._canvas import Sheet
from ._blocks import Bar, Figures, Plot, Table
from ._page import Images, house_style, render
from ._request import Regressions, Study
from ._study import Report

_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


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
    validation: pd.DataFrame | Validation | None = None,
    sensitivity: bool | pd.DataFrame = False,
    comparison: pd.DataFrame | None = None,
    phenotypes: bool | int | Phenotypes = False,
    levels: bool | Levels = False,
) -> Path:
    """Write the report's figures as SVG and PDF, its tables as CSV, and its Methods as text.

    ``methods.txt`` states what this fit did: its exclusions, model, steps, sampler and failed
    checks. ``captions.csv`` lists the files with their numbers and captions, and
    ``supplement.html`` holds all that is not in the report's main text.

    Parameters
    ----------
    fit : Fit
    folder : path
        It is made if need be. An earlier manuscript's files in it are replaced or removed. One
        that you wrote or edited is never touched: if it is in the way, that is an error.
    outcomes, groups, age, ci_prob, adjust, events, regress, patient_column
        As in `write_html`.
    validation, sensitivity, comparison, phenotypes, levels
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
    study = Study(fit, outcomes, groups, age, adjust, events, regress, patient_column, ci_prob,
                  show_ids, validation, sensitivity, comparison, phenotypes, levels)  # fmt: skip
    target = Path(folder).expanduser()
    manuscript.check_free(target)
    report = Report(study, title)
    text = "\n\n".join([*filter(None, [title]), *report.methods]) + "\n"
    files, drawn = {manuscript.METHODS: Item(text.encode(), "", "Methods")}, {}
    sections = [*report.layout.main, *report.layout.supplement]
    blocks = [block for section in sections for block in section.blocks]
    for block in if_slow(blocks, "Writing figures and tables", len(blocks)):
        if isinstance(block, Table):
            caption = f"{block.caption}{'.' * (block.caption[-1] not in '.?')} {block.note}".strip()
            item = Item(as_csv(_frame(block)), block.number, caption)
            files[f"{_stem('table', block.name, files)}.csv"] = item
        elif isinstance(block, Figures):
            drawn[block.number] = [dict(_drawn(plot)) for plot in block.plots]
            for images in drawn[block.number]:
                stem = _stem("figure", block.name, files)
                for kind, image in images.items():
                    files[f"{stem}.{kind}"] = Item(image, block.number, block.caption)

    def sheets(block: Figures) -> Images:
        return [(block.caption, images["svg"]) for images in drawn[block.number]], 0

    page = render(report.title, report.verdict, [], report.layout.supplement, sheets, unfolded=True)
    files[manuscript.SUPPLEMENT] = Item(page.encode(), "", "Supplement")
    manuscript.write(target, files)
    return target


def _stem(kind: str, name: str, taken: Mapping[str, Any]) -> str:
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


def _drawn(plot: Plot) -> Iterator[tuple[str, bytes]]:
    with house_style():
        plot(ax=(sheet := Sheet()))
        for kind, metadata in _UNDATED.items():
            sheet.figure.savefig(image := io.BytesIO(), format=kind, dpi=300, metadata=metadata)
            yield kind, image.getvalue()
