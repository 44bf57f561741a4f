"""What a report is made of. The page and the manuscript each lay these out in their own way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

Plot = Callable[..., Any]  # takes ax=
PATTERNS, OUTCOMES = "The main patterns", "Outcomes and groups"


@dataclass(frozen=True)
class Text:
    text: str
    kind: str = "paragraph"  # or "heading", "note" or "warning"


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
    name: str  # of its file, in a manuscript
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | Bar]]
    note: str = ""
    data: pd.DataFrame | None = None  # the numbers behind the cells, for that file
    number: str = ""  # such as "Table S2", once it is laid out
    kind: str = "table"


@dataclass(frozen=True)
class Figures:
    """Nothing is drawn until it is laid out."""

    name: str  # of its files, in a manuscript
    caption: str
    plots: Sequence[Plot]
    columns: int | None = None  # of panels on the page
    most: int | None = None  # panels on the page
    across: bool = False  # on the page, each row of the plot's panels becomes a column
    told: str = ""  # a sentence of its key that the page has already
    number: str = ""
    kind: str = "figures"


Block = Text | Bullets | Table | Figures


@dataclass
class Section:
    """One topic, with its share of the first page, the main text, the supplement and Methods."""

    title: str
    blocks: list[Block] = field(default_factory=list)  # for the supplement
    findings: list[str] = field(default_factory=list)  # sentences for the first page
    doubts: list[str] = field(default_factory=list)  # reasons to trust the results less
    assurances: list[str] = field(default_factory=list)  # checks that passed
    main: list[Block] = field(default_factory=list)  # for the main text, while it has room
    methods: list[str] = field(default_factory=list)  # sentences that a paper could print
    heading: str = PATTERNS  # of its findings


@dataclass(frozen=True)
class Verdict:
    status: str  # "passed", "approximate" or "failed"
    headline: str
    details: Sequence[str] = ()
