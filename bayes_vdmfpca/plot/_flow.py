"""Who entered the analysis, and who was left out."""

from matplotlib.axes import Axes

from .._base.settings import whole_number
from .._base.wording import counted
from .._results.fit import Fit
from .._results.tables.choices import require_fit
from .._results.tables.cohort import subjects_lost
from ._canvas import BLUE, GREY, AxesLike, Panels, literal

_LINE, _GAP = 0.16, 0.22  # inches
_LEFT, _RIGHT = 0.2, 0.42  # of the column of stays, and of the boxes beside it


def cohort_flow(fit: Fit, *, fewest: int = 1, ax: AxesLike = None) -> Axes:
    """A flow diagram: the stays in the records, those left out and why, and those analysed.

    Parameters
    ----------
    fit : Fit
    fewest : int
        Do not name kinds of ending with fewer cases.
    ax : Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_fit(fit)
    lost, fewest = subjects_lost(fit), whole_number("fewest", fewest)
    first = [f"{counted(fit.n_subjects + sum(lost.values()), 'stay')} in the records"]
    reasons = [literal(f"{count:,}: {reason}", 46) for reason, count in lost.items()]
    beside = [f"{sum(lost.values()):,} left out", *reasons] if lost else ["None left out"]
    last = [f"{counted(fit.n_subjects, 'stay')} analysed", counted(fit.n_readings, "reading")]
    if fit.settings["ending"]:
        last += [literal(f"{n:,}: {kind}", 26) for kind, n in fit.endings.items() if n >= fewest]
    last += [f"{fit.n_censored:,}: end not seen"] * bool(fit.n_censored)
    texts = ["\n".join(lines) for lines in (first, beside, last)]
    heights = [_LINE * (text.count("\n") + 1) + _GAP for text in texts]
    panels = Panels(None, ax, 1, scale=1.6, height=sum(heights) / 1.6)
    one, middle = panels.axes[0], heights[2] + heights[1] / 2

    def box(text: str, x: float, y: float, edge: str, align: str) -> object:
        frame = {"boxstyle": "round,pad=0.45", "facecolor": "white", "edgecolor": edge}
        return one.text(x, y, text, ha=align, va="center", fontsize=9, bbox=frame)

    top = box(texts[0], _LEFT, sum(heights) - heights[0] / 2, BLUE, "center")
    side = box(texts[1], _RIGHT, middle, GREY, "left")
    bottom = box(texts[2], _LEFT, heights[2] / 2, BLUE, "center")
    arrow = {"arrowstyle": "-|>", "color": GREY, "shrinkA": 0, "shrinkB": 4}
    one.annotate("", (0.5, 1), (0.5, 0), bottom, top, arrow | {"shrinkA": 4})
    one.annotate("", (0, 0.5), (_LEFT, middle), side, "data", arrow)
    one.set(xlim=(0, 1), ylim=(0, sum(heights)), label=" ".join(texts))
    one.set_axis_off()
    return panels.finish()[0]
