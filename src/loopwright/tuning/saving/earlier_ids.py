"""The ids that an earlier release gave to the designs of a plain tuning. Programs still look for them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from loopwright.tuning.design import Design
from loopwright.tuning.saving.design_ids import unqualified
from loopwright.tuning.search.weight import OVERSHOOT_LIMIT
from loopwright.wording.tuning import stand_in_overshoots

if TYPE_CHECKING:
    from loopwright.tuning.result import Result

# The first release ran the second method wherever the first overshot on the linear model. Now it is left out where
# the first is tuned on the real moves, and a scan or another fit can tip the balance too.
_STANDS_FOR = {"optimal": "low-overshoot"}


class EarlierId(NamedTuple):
    """An id, the method that it names, and the design that answers to it now."""

    id: str
    method: str
    design: Design

    def to_dict(self) -> dict[str, Any]:
        design = self.design
        entry = design.to_dict()
        entry.update(id=self.id, method=self.method, qualifier="", same_as=design.id)
        overshoot, limit = design.largest_overshoot_percent, 100 * OVERSHOOT_LIMIT
        if self.method != design.method and round(overshoot) > limit:
            entry["warnings"].append(stand_in_overshoots(self.id, design.id, overshoot, limit, self.method))
        return entry


def earlier_ids(result: Result) -> dict[str, EarlierId]:
    """Those that no design of the result has, and that were not tried and skipped."""
    taken = {*(design.id for design in result.designs), *result.skipped}
    return {each.id: each for each in _candidates(result) if each.id not in taken}


def listed_designs(result: Result) -> Iterator[dict[str, Any]]:
    """The JSON's designs. Each is followed by its copies, so that the present settings stay last."""
    earlier = earlier_ids(result).values()
    for design in result.designs:
        yield design.to_dict()
        yield from (each.to_dict() for each in earlier if each.design is design)


def _candidates(result: Result) -> Iterator[EarlierId]:
    # Named methods have kept their ids, and a cascade is as it was when it was released.
    if result.named or any(design.made_by.measures for design in result.designs):
        return
    specification = result.problem.specification
    was_calmed = specification.type is None and specification.goal != "setpoint"
    for design in result.designs:
        if design.qualifier:
            yield EarlierId(unqualified(design), design.method, design)
        elif was_calmed and (method := _STANDS_FOR.get(design.method)):
            yield EarlierId(method + design.id.removeprefix(design.method), method, design)
