"""What recomputing a paper gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from loopwright.controllers.time_varying import TimeVaryingPID
from loopwright.simulation.response import Response


@dataclass(frozen=True)
class Value:
    """`published` is None where the paper prints no number. `tolerance` is relative, and None if none is claimed."""

    name: str
    published: float | None
    computed: float | None
    tolerance: float | None = None

    @property
    def agrees(self) -> bool | None:
        if self.tolerance is None or self.published is None:
            return None
        return self.computed is not None and abs(self.computed - self.published) <= self.tolerance * abs(self.published)


@dataclass(frozen=True)
class Table:
    title: str
    values: list[Value]
    remark: str = ""


@dataclass(frozen=True)
class ResponseFigure:
    title: str
    caption: str
    responses: Mapping[str, Response]


@dataclass(frozen=True)
class ScheduleFigure:
    title: str
    controller: TimeVaryingPID


@dataclass(frozen=True)
class Reproduction:
    paper: str
    citation: str
    tables: list[Table]
    figures: list[ResponseFigure | ScheduleFigure]
    departures: list[str]

    def to_dict(self) -> dict[str, Any]:
        tables = [
            {"title": t.title, "values": [vars(v) | {"agrees": v.agrees} for v in t.values], "remark": t.remark}
            for t in self.tables
        ]
        return {"paper": self.paper, "citation": self.citation, "tables": tables, "departures": self.departures}
