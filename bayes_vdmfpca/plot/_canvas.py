"""Panels, their key, and the marks that all figures share."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import font_manager, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation

from .._base.numbers import number
from .._results.fit import Fit
from .._results.tables.wording import caveats, transform, value_label

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, GREY, INK = "#0072B2", "#D55E00", "#009E73", "#6B6B6B", "#222222"
_COLOURS = (BLUE, ORANGE, GREEN, "#CC79A7", "#E69F00", "#56B4E9", INK)
_DEATH = re.compile(r"(.*[:=] *)?(death|died|dead|deceased|expired|non.?survivor)s?", re.I)
_MARKERS = "o^sDvPX<>*ph"
_WIDTH, _HEIGHT = 3.5, 2.55  # a panel, in inches
_KEY_LINE, _LETTERS_PER_INCH = 0.165, 15
_KEY_TEXT = {"fontsize": 8, "title_fontsize": 8, "alignment": "left"}
_KEY_SPACE = {"columnspacing": 1.0, "handletextpad": 0.5, "labelspacing": 0.35, "borderpad": 0.1}
_KEY_STYLE: dict[str, Any] = {"frameon": False, "handlelength": 1.7, **_KEY_TEXT, **_KEY_SPACE}


class Tiles:
    """Given as `ax`, it puts each panel in a figure of its own, for a page to lay out.

    Notes on the whole plot go under the first, without a sentence that the page has `told`.
    """

    def __init__(self, told: str = "") -> None:
        self.axes: list[Axes] = []
        self.told = told

    def add(self, size: tuple[float, float]) -> Axes:
        self.axes.append(Figure(size, layout="constrained").add_subplot())
        return self.axes[-1]


class Sheet:
    """Given as `ax`, it takes all panels in one figure that pyplot does not manage."""

    def __init__(self) -> None:
        self.figure = Figure()


AxesLike = Axes | Sequence[Axes] | np.ndarray | Tiles | Sheet | None


class Panels:
    """The axes of one plot, and the key that goes under them."""

    def __init__(
        self,
        fit: Fit | None,
        ax: AxesLike,
        *shape: int,
        scale: float = 1.0,
        height: float = _HEIGHT,
        note: str = "",
    ) -> None:
        self._logged = [] if fit is None else _logged_labels(fit)
        self._on_logs: list[Axes] = []
        self._caveats = [] if fit is None else caveats(fit)
        self._own = ax is None or isinstance(ax, Tiles | Sheet)
        self._tiles = ax if isinstance(ax, Tiles) else None
        self._entries: dict[tuple[Axes | None, str], Artist] = {}
        self._notes: list[tuple[Axes | None, str]] = [(None, note)] if note else []
        count = int(np.prod(shape))
        if ax is None or isinstance(ax, Sheet):
            found = _new_axes(ax, count, shape[1] if len(shape) == 2 else None, scale, height)
        elif isinstance(ax, Tiles):
            found = [ax.add((_WIDTH * scale, height * scale)) for _ in range(count)]
        else:
            found = list(np.ravel(np.asarray(ax, dtype=object)))
            if not all(isinstance(one, Axes) for one in found):
                raise TypeError(f"ax must be matplotlib axes, not {type(ax).__name__}.")
            if len(found) != count:
                raise ValueError(f"This plot has {count} panels, but ax holds {len(found)}.")
        self.axes = np.array(found, dtype=object).reshape(shape)
        for one in found if self._own else ():
            one.spines[["top", "right"]].set_visible(False)
            one.tick_params(labelsize=8.5)
            one.locator_params(nbins=5)

    def label(self, ax: Axes, title: str, x: str, y: str) -> None:
        """The values of a variable that was fitted on logs get a logarithmic axis."""
        self._on_logs += [ax] * (y in self._logged)
        ax.set_title(literal(title, 32), loc="left", fontsize=10)
        ax.set_xlabel(literal(x, 40), fontsize=9)
        ax.set_ylabel(literal(y, 28), fontsize=9)

    def label_shares(self, ax: Axes, title: str, x: str, y: str, top: float = 1.04) -> None:
        """As `label`, for a panel of percentages."""
        ax.set_ylim(0, top)
        ax.yaxis.set_major_formatter(ticker.PercentFormatter(1.0))
        self.label(ax, title, x, y)

    def key(self, text: str, mark: Artist, only: Axes | None = None) -> None:
        """Explain a mark, which is in every panel or `only` in one."""
        self._entries.setdefault((only, text), mark)

    def note(self, text: str, only: Axes | None = None) -> None:
        if text:
            self._notes.append((only, text))

    def finish(self) -> np.ndarray:
        """Draw the key, and return the axes."""
        every = list(self.axes.flat)
        if self._tiles:
            told = self._tiles.told
            self._notes = [(x or every[0], text.replace(told, "")) for x, text in self._notes]
        for group in [[one] for one in every] if self._tiles else [every]:
            if self._entries or self._notes or self._caveats:
                self._draw_key(group)
        for one in self._on_logs:
            one.set_yscale("log")
            plain_log_ticks(one.yaxis, *one.get_ylim())
        for host in {one.figure if self._own else one for one in every}:
            _supply_letters(host.findobj(Text))
        return self.axes

    def _draw_key(self, group: list[Axes]) -> None:
        shown = [None, *group]
        entries = {text: mark for (ax, text), mark in self._entries.items() if ax in shown}
        notes = dict.fromkeys([*(text for ax, text in self._notes if ax in shown), *self._caveats])
        host = group[-1]
        figure: Any = host.figure
        width = figure.get_figwidth() if self._own else 1.15 * host.bbox.width / figure.dpi
        letters = max(int(width * _LETTERS_PER_INCH), 30)
        title = "\n".join(_packed(list(notes), letters)).replace("$", r"\$")
        labels = [literal(text, letters - 6) for text in entries]
        columns = _columns_that_fit(labels, letters)
        marks, style = list(entries.values()), _KEY_STYLE | {"title": title, "ncols": columns}
        if self._own:
            legend = figure.legend(marks, labels, loc="outside lower left", **style)
            lines = -(-len(labels) // columns) + "".join([title, *labels]).count("\n") + 1
            figure.set_figheight(figure.get_figheight() + lines * _KEY_LINE)
        else:  # the figure is the caller's, so the key hangs from the last panel
            below = host.transAxes + ScaledTranslation(0, -0.5, figure.dpi_scale_trans)
            place: dict[str, Any] = {"bbox_to_anchor": (0, 0), "bbox_transform": below}
            legend = host.legend(marks, labels, loc="upper left", borderaxespad=0, **place, **style)
        legend.get_title().set_multialignment("left")


def _logged_labels(fit: Fit) -> list[str]:
    return [value_label(fit, name) for name in fit.variables if transform(fit, name) == "log"]


def plain_log_ticks(axis: Axis, low: float, high: float) -> None:
    steps = (1, 2, 5) if high < 150 * low else (1, 3) if high < 2000 * low else (1,)
    narrow = ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
    axis.set_major_locator(narrow if high < 6 * low else ticker.LogLocator(subs=steps))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(value)))
    axis.set_minor_locator(ticker.NullLocator())


def _supply_letters(texts: Iterable[Text]) -> None:
    """Add installed fonts for what matplotlib's own lacks, such as Chinese."""
    for text in texts:
        if fonts := {font for letter in set(text.get_text()) for font in _font_with(letter)}:
            text.set_fontfamily([*text.get_fontfamily(), *sorted(fonts)])


@cache
def _font_with(letter: str) -> list[str]:
    def has(file: str) -> bool:
        return bool(font_manager.get_font(file).get_char_index(ord(letter)))

    if letter.isascii() or has(font_manager.findfont("DejaVu Sans")):
        return []
    # Matplotlib's own list of fonts lacks those that were installed after it first ran.
    for file in sorted(font_manager.findSystemFonts()):
        with suppress(OSError, RuntimeError):  # a font that it cannot draw with
            if not re.search("Last ?Resort|Emoji", file) and has(file):
                font_manager.fontManager.addfont(file)
                return [font_manager.get_font(file).family_name]
    return []


def _packed(notes: list[str], letters: int) -> list[str]:
    """Lines that break between notes, and within one only if it is too long."""
    lines: list[str] = []
    for note in notes:
        if lines and len(lines[-1]) + len(note) < letters:
            lines[-1] += f" {note}"
        else:
            lines += textwrap.wrap(note, letters)
    return lines


def _columns_that_fit(labels: list[str], letters: int) -> int:
    sizes = np.array([len(label) + 6 for label in labels])
    for columns in range(len(labels), 1, -1):
        if sum(part.max() for part in np.array_split(sizes, columns)) <= letters:
            return columns
    return 1


def _new_axes(
    sheet: Sheet | None, count: int, columns: int | None, scale: float, height: float
) -> list[Axes]:
    columns = columns or (2 if count == 4 else min(count, 3 if count <= 12 else 4))
    rows, scale = -(-count // columns), max(scale, 1.3 if count == 1 and height == _HEIGHT else 1.0)
    size = (columns * _WIDTH * scale, rows * height * scale)
    layout = ConstrainedLayoutEngine(hspace=0.06, wspace=0.04)
    if sheet is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=size, layout=layout)
    else:
        figure = sheet.figure = Figure(size, layout=layout)
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def group_colours(labels: Iterable[object]) -> list[str]:
    """Death has the second colour wherever it stands, as it has in a column of 0 and 1."""
    deaths = [bool(_DEATH.fullmatch(str(label))) for label in labels]
    places = [k for k in range(len(deaths) + 1) if k != 1]
    places.insert(deaths.index(True) if any(deaths) else 1, 1)
    return [colour(place) for place in places[: len(deaths)]]


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


def line(color: Any, linestyle: Any = "-", **style: Any) -> Line2D:
    return Line2D([], [], color=color, linestyle=linestyle, **style)


def dot(color: Any, shape: str = "o", size: float = 4) -> Line2D:
    return line(color, "none", marker=shape, markersize=size)


def patch(color: Any, alpha: float = 0.2) -> Patch:
    return Patch(facecolor=color, alpha=alpha, linewidth=0)


def ribbon(
    ax: Axes, x: Any, band: xr.Dataset, color: Any, style: str = "-", mark: str = ""
) -> None:
    """A posterior mean with its band, or with an error bar if there is only one point."""
    if len(x) == 1:
        ax.vlines(x, band["lower"], band["upper"], color=color)
        ax.plot(x, band["mean"], "o", color=color, mfc=color if style == "-" else "white")
        return
    ax.fill_between(x, band["lower"], band["upper"], color=color, alpha=0.2, linewidth=0)
    every = max(round(len(x) / 5), 1)
    marks: dict[str, Any] = {"marker": mark, "markersize": 4, "markevery": (every // 2, every)}
    ax.plot(x, band["mean"], color=color, linestyle=style, linewidth=1.6, **marks)


def zero_line(ax: Axes) -> None:
    ax.axhline(0, color=GREY, linewidth=0.6, zorder=0)


def colour_bar(ax: Axes, image: Any, text: str, extend: str = "neither") -> Any:
    bar = ax.figure.colorbar(image, ax=ax, extend=extend, pad=0.03)
    bar.set_label(literal(text, 30), fontsize=8.5)
    bar.ax.tick_params(labelsize=8)
    return bar


def literal(text: object, width: int, lines: int = 3) -> str:
    """Wrapped text that matplotlib will neither typeset as mathematics nor hide from a legend."""
    shown = "\n".join(textwrap.wrap(str(text), width, max_lines=lines, placeholder="…"))
    return "\u200b" * shown.startswith("_") + shown.replace("$", r"\$")
