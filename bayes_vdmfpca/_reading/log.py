"""The account that the reader keeps: what it left out or changed, and what it doubts."""

from dataclasses import dataclass, field

from .doubts.record import ANY_USE, Doubt, Settings, as_python, as_toml
from .exclusions import Exclusion
from .table import Column


@dataclass
class Log:
    accept: tuple[str, ...] = ()
    lines: list[Exclusion] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)

    def note(self, step: str, change: str, variable: str = "") -> None:
        """Record a change that removes nothing."""
        self.lines.append(Exclusion(step, change, variable, 0, 0))

    def accepts(self, kind: str, variable: str = "") -> bool:
        return kind in self.accept or f"{kind}:{variable}" in self.accept

    def doubted(self, kind: str, variable: str = "") -> bool:
        return any((doubt.kind, doubt.variable) == (kind, variable) for doubt in self.doubts)

    def doubt_cells(
        self, kind: str, cells: Column, problem: str, advice: str, remedy: Settings | None = None
    ) -> None:
        """Record a doubt about some cells of a column, which serve as its examples."""
        self.doubt(kind, cells.name, len(cells), problem, cells.examples(), advice, remedy)

    def doubt(
        self,
        kind: str,
        variable: str,
        count: int,
        problem: str,
        example: str,
        advice: str,
        remedy: Settings | None = None,
        stops: str = ANY_USE,
    ) -> None:
        """Record a doubt, unless it is accepted. `advice` leads up to `remedy`, if there is one."""
        if self.accepts(kind, variable) or self.doubted(kind, variable):
            return
        accept = {"accept": [*self.accept, f"{kind}:{variable}" if variable else kind]}
        if remedy is not None:
            advice = f"{advice} pass {as_python(remedy)}."
        advice += f" If it is right as it is, pass {as_python(accept)}."
        toml = as_toml(remedy or accept)
        self.doubts.append(Doubt(kind, variable, int(count), problem, example, advice, toml, stops))
