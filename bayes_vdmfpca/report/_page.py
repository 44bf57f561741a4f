"""Laying sections out as one page, and writing files."""

import base64
import io
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.style
import pandas as pd

from .._base import csv
from .._base.atomic import atomic_path
from .._base.progress import if_slow
from ..plot._canvas import Tiles
from ._blocks import Figures, Section
from ._pdf import as_pdf, browser_command

PathLike = str | os.PathLike[str]
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
# Text stays text, which is small and lets the browser supply any script's letters.
SVG_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "report"}


def _images(block: Figures) -> tuple[list[tuple[str, str]], int]:
    """Each panel as a description and SVG in base 64, and how many go in a row.

    A panel is an image of its own, so that a narrow screen can stack them.
    """
    tiles, images = Tiles(), []
    with matplotlib.style.context(["default", SVG_STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        for plot in block.plots:
            plot(ax=tiles)
        for ax in tiles.axes[: block.most]:
            figure: Any = ax.figure
            figure.get_layout_engine().execute(figure)
            figure.set_layout_engine(None)  # with one, saving draws the figure twice
            buffer = io.BytesIO()
            figure.savefig(buffer, format="svg", dpi=170, metadata=_NO_METADATA)
            text = f"{ax.get_title('left')}. {ax.get_ylabel()} against {ax.get_xlabel()}."
            text = text.replace("\n", " ").replace(r"\$", "$")
            images.append((text, base64.b64encode(buffer.getvalue()).decode()))
            figure.clear()
    return images, block.columns or (2 if len(images) in (1, 2, 4) else 3)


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


def check_page(path: PathLike) -> Path:
    target = check_target(path)
    if _is_pdf(target):
        browser_command()
    return target


def _is_pdf(target: Path) -> bool:
    return target.name.lower().endswith(".pdf")


def write_page(target: Path, sections: Sequence[Section], **content: Any) -> Path:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    blocks = [one for section in sections for one in section.blocks if isinstance(one, Figures)]
    images = {id(one): _images(one) for one in if_slow(blocks, "Drawing figures", len(blocks))}
    page = environment.get_template("page.html").render(
        sections=sections, images_of=lambda block: images[id(block)], **content
    )
    written = as_pdf(page) if _is_pdf(target) else page.encode()
    with atomic_path(target) as scratch:
        scratch.write_bytes(written)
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
    if _is_pdf(target):
        raise ValueError(f"Cannot write {target}: a table is written as CSV, not as PDF.")
    csv.write_csv(table, target)
    return target
