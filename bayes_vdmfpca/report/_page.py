"""The blocks that a page is made of, and writing files."""

import base64
import io
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.style
import pandas as pd

from .. import _csv
from .._atomic import atomic_path
from ..plot._canvas import Tiles

PathLike = str | os.PathLike[str]
Plot = Callable[..., Any]  # takes ax=
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
# Text stays text, which is small and lets the browser supply any script's letters.
_SVG_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "report"}


@dataclass(frozen=True)
class Text:
    text: str
    kind: str = "paragraph"  # or "heading" or "note"


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]
    kind: str = "bullets"


@dataclass(frozen=True)
class Bar:
    """A cell that draws an interval on a scale from 0 to 1, under its text."""

    text: str
    estimate: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Table:
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | Bar]]
    note: str = ""
    kind: str = "table"


@dataclass(frozen=True)
class Figures:
    caption: str
    images: Sequence[tuple[str, str]]  # a description, and SVG in base 64
    columns: int
    kind: str = "figures"


Block = Text | Bullets | Table | Figures


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Verdict:
    status: str  # "passed", "approximate" or "failed"
    headline: str
    details: Sequence[str] = field(default_factory=list)


def figures(caption: str, *plots: Plot, columns: int | None = None) -> Figures:
    """Each panel as an image of its own, so that a narrow screen can stack them."""
    tiles, images = Tiles(), []
    with matplotlib.style.context(["default", _SVG_STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        for plot in plots:
            plot(ax=tiles)
        for ax in tiles.axes:
            figure: Any = ax.figure
            buffer = io.BytesIO()
            figure.savefig(buffer, format="svg", dpi=170, metadata=_NO_METADATA)
            text = f"{ax.get_title('left')}. {ax.get_ylabel()} against {ax.get_xlabel()}."
            text = text.replace("\n", " ").replace(r"\$", "$")
            images.append((text, base64.b64encode(buffer.getvalue()).decode()))
            figure.clear()
    return Figures(caption, images, columns or (2 if len(images) in (1, 2, 4) else 3))


def check_target(path: PathLike) -> Path:
    """Refuse now what would fail only after the figures are drawn."""
    target = Path(path)
    if target.is_dir():
        raise IsADirectoryError(f"Cannot write {target}: a folder has that name.")
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot write {target}: the folder {target.parent} does not exist."
        )
    return target


def write_page(target: Path, **content: Any) -> Path:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("page.html").render(**content)
    with atomic_path(target) as scratch:
        scratch.write_text(page, encoding="utf-8")
    return target


def write_csv(table: pd.DataFrame, path: PathLike) -> Path:
    """Write a table as CSV, such that a spreadsheet will not run a label as a formula.

    Parameters
    ----------
    table : pandas.DataFrame
        Its index is written only if it has a name. Text that starts with ``=``, ``+``, ``-`` or
        ``@`` gets an apostrophe before it.
    path : path

    Returns
    -------
    pathlib.Path
    """
    target = check_target(path)
    _csv.write_csv(table, target)
    return target
