"""Laying sections out as one page, and writing files."""

import base64
import io
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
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
from ._phrases import verdict
from ._request import Study

_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
# Text stays text, which is small and lets the browser supply any script's letters.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "report", "pdf.fonttype": 42}
_WIDE = 5  # inches, beyond which a panel has a row to itself
Images = tuple[list[tuple[str, bytes]], int]  # descriptions and SVG; how many in a row, or 0
_DRAWING = threading.RLock()


@contextmanager
def house_style() -> Iterator[None]:
    """Matplotlib's settings are global, so threads take turns."""
    with _DRAWING, matplotlib.style.context(["default", _STYLE]):
        yield


def _images(block: Figures) -> Images:
    """A panel is an image of its own, so that a narrow screen can stack them."""
    tiles, images, columns = Tiles(block.told), [], block.columns
    with house_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        grids = [plot(ax=tiles) for plot in block.plots]
        panels = tiles.axes[: block.most]
        if block.across and len(grids[0]) == 3:
            panels, columns = list(grids[0].T.flat), 3
        if len(panels) == 1 and panels[0].figure.bbox.width > _WIDE * panels[0].figure.dpi:
            columns = 1
        for ax in panels:
            figure: Any = ax.figure
            figure.get_layout_engine().execute(figure)
            figure.set_layout_engine(None)  # with one, saving draws the figure twice
            buffer = io.BytesIO()
            figure.savefig(buffer, format="svg", dpi=170, metadata=_NO_METADATA)
            text = f"{ax.get_title('left')}. {ax.get_ylabel()} against {ax.get_xlabel()}."
            text = str(ax.get_label() or text).replace("\n", " ").replace(r"\$", "$")
            images.append((text, buffer.getvalue()))
            figure.clear()
    return images, columns or (2 if len(images) in (1, 2, 4) else 3)


def check_page(path: PathLike) -> Path:
    """Refuse now what would fail only after the figures are drawn."""
    destination(path, folder_needed=True)
    if _is_pdf(path):
        browser_command()
    return Path(path)


def _is_pdf(path: PathLike) -> bool:
    return str(path).lower().endswith(".pdf")


def verdict_on(study: Study, sections: Sequence[Section]) -> Verdict:
    """What every page made from the fit says of it, and then what these sections add."""
    doubts = [*study.doubts, *(text for one in sections for text in one.doubts)]
    assurances = [text for one in sections for text in one.assurances]
    return verdict(study.fit, doubts, assurances)


def render(
    title: str,
    verdict: Verdict,
    main: Sequence[Section],
    supplement: Sequence[Section] = (),
    draw: Callable[[Figures], Images] = _images,
    **content: Any,
) -> str:
    """The `content` is a ``subtitle``, a first page's ``summary``, or ``unfolded=True``."""
    pages = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    pages.loader, pages.undefined = jinja2.PackageLoader(__package__), jinja2.StrictUndefined
    pages.globals |= {"subtitle": "", "summary": None, "unfolded": False}
    pages.filters["base64"] = lambda image: base64.b64encode(image).decode()
    blocks = [x for one in (*main, *supplement) for x in one.blocks if isinstance(x, Figures)]
    images = {id(one): draw(one) for one in if_slow(blocks, "Drawing figures", len(blocks))}
    content |= {"title": title, "verdict": verdict, "images_of": lambda block: images[id(block)]}
    return pages.get_template("page.html").render(content, main=main, supplement=supplement)


def write_page(target: Path, *parts: Any, **content: Any) -> Path:
    """From the arguments of `render`. Paper cannot unfold, so a PDF ends with the supplement."""
    page = render(*parts, unfolded=_is_pdf(target), **content)
    return write_file(target, as_pdf(page) if _is_pdf(target) else page)
