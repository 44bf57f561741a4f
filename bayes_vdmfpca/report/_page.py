"""Laying sections out as one page, and writing files."""

import base64
import io
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.style

from .._base.atomic import PathLike, destination, write_file
from .._base.progress import if_slow
from ..plot._canvas import Tiles
from ._blocks import Figures, Section, Verdict
from ._pdf import as_pdf, browser_command

_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
# Text stays text, which is small and lets the browser supply any script's letters.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "report", "pdf.fonttype": 42}
_DRAWING = threading.RLock()


@contextmanager
def house_style() -> Iterator[None]:
    """Matplotlib's settings are global, so threads take turns."""
    with _DRAWING, matplotlib.style.context(["default", _STYLE]):
        yield


def _images(block: Figures) -> tuple[list[tuple[str, str]], int]:
    """Each panel as a description and SVG in base 64, and how many go in a row.

    A panel is an image of its own, so that a narrow screen can stack them.
    """
    tiles, images = Tiles(), []
    with house_style(), warnings.catch_warnings():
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


def check_page(path: PathLike) -> Path:
    """Refuse now what would fail only after the figures are drawn."""
    destination(path, folder_needed=True)
    if _is_pdf(path):
        browser_command()
    return Path(path)


def _is_pdf(path: PathLike) -> bool:
    return str(path).lower().endswith(".pdf")


def write_page(
    target: Path, sections: Sequence[Section], title: str, verdict: Verdict, **content: Any
) -> Path:
    """The `content` is a patient's ``subtitle``, or a cohort's ``summary``."""
    pages = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    pages.loader, pages.undefined = jinja2.PackageLoader(__package__), jinja2.StrictUndefined
    pages.globals |= {"subtitle": "", "summary": None}
    blocks = [one for section in sections for one in section.blocks if isinstance(one, Figures)]
    images = {id(one): _images(one) for one in if_slow(blocks, "Drawing figures", len(blocks))}
    content |= {"title": title, "verdict": verdict, "images_of": lambda block: images[id(block)]}
    page = pages.get_template("page.html").render(content, sections=sections)
    return write_file(target, as_pdf(page) if _is_pdf(target) else page)
