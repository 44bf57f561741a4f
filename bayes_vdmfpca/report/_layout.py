"""Sharing a report's sections between its first page, its main text and its supplement."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ._blocks import Bar, Block, Bullets, Figures, Section, Table, Text

MOST_WORDS, MOST_FIGURES = 1400, 8  # of all that a reader meets before unfolding anything
_MOST_FINDING_WORDS = 480
_MORE = "The supplement has further findings."


@dataclass(frozen=True)
class Layout:
    findings: dict[str, list[str]]  # by heading
    main: list[Section]  # each with all that it shows as its `blocks`, numbered
    supplement: list[Section]


def lay_out(sections: Sequence[Section], spent: Iterable[str] = ()) -> Layout:
    """Earlier sections are served first, and figures before tables. What finds no room goes to the
    supplement. `spent` is the other text of the first page."""
    findings: dict[str, list[str]] = {}
    moved: list[list[Block]] = [[] for _ in sections]
    spent = [*spent, *(one.title for one in sections)]
    room = min(_MOST_FINDING_WORDS, MOST_WORDS - _count(spent))
    # Each section's first finding comes before any second one.
    offers = [(k, i, x) for i, one in enumerate(sections) for k, x in enumerate(one.findings)]
    kept = set()
    for k, i, finding in sorted(offers):
        if (size := _count([finding])) <= room:
            room -= size
            kept.add((k, i))
    for k, i, finding in offers:
        if (k, i) in kept:
            findings.setdefault(sections[i].heading, []).append(finding)
        else:
            moved[i].append(Text(finding))
    if findings and any(moved):
        [*findings.values()][-1].append(_MORE)

    first_page = [*spent, *findings, *(x for own in findings.values() for x in own)]
    room = MOST_WORDS - _count(first_page)
    figures, admitted = MOST_FIGURES, []
    for section in sections:
        own = [block for block in section.main if not isinstance(block, Table)]
        size = _count([section.title] * bool(section.main)) + sum(map(_words, own))
        count = sum(isinstance(block, Figures) for block in own)
        admitted.append(size <= room and count <= figures)
        if admitted[-1]:
            room, figures = room - size, figures - count
    main, supplement = [], []
    for section, has_room, later in zip(sections, admitted, moved, strict=True):
        main.append(Section(section.title))
        for block in section.main:
            size = _words(block) if isinstance(block, Table) else 0
            if has_room and size <= room:
                room -= size
                main[-1].blocks.append(block)
            else:
                later.append(block)
        supplement.append(Section(section.title, [*later, *section.blocks]))
    return Layout(findings, numbered(main), numbered(supplement, "S"))


def numbered(sections: Iterable[Section], prefix: str = "") -> list[Section]:
    """Those that show anything."""
    counts: Counter[str] = Counter()

    def number(block: Block) -> Block:
        if not isinstance(block, Table | Figures):
            return block
        counts[kind := "Table" if isinstance(block, Table) else "Figure"] += 1
        return replace(block, number=f"{kind} {prefix}{counts[kind]}")

    return [replace(one, blocks=[*map(number, one.blocks)]) for one in sections if one.blocks]


def _words(block: Block) -> int:
    if isinstance(block, Text | Bullets):
        return _count([block.text] if isinstance(block, Text) else block.items)
    texts = ["Number 1.", block.caption]
    if isinstance(block, Table):
        cells = (x.text if isinstance(x, Bar) else x for row in block.rows for x in row)
        texts += [*block.header, *cells, block.note]
    return _count(texts)


def _count(texts: Iterable[str]) -> int:
    return sum(len(text.split()) for text in texts)
