"""What is entered beside a vendor's PID block: a schedule, a curve, or the settings of a structure's other blocks."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import starmap

from loopwright.controllers.characterised import CharacterisedPID
from loopwright.controllers.controller import Controller
from loopwright.controllers.gain_schedule import GainSchedule
from loopwright.controllers.pid import PID
from loopwright.controllers.structure import Listing
from loopwright.core.text import format_number, inert_cell
from loopwright.plants.units import SECONDS_PER
from loopwright.vendors.block import VendorBlock
from loopwright.vendors.entries import Value
from loopwright.vendors.settings import block_for, written
from loopwright.vendors.spans import spans_lacking
from loopwright.wording import exports as words
from loopwright.wording.vendors import needs_spans


@dataclass(frozen=True)
class VendorTable:
    """Rows to enter beside a PID block, each by the names of the columns; and what to do with them."""

    title: str
    rows: tuple[dict[str, Value | None], ...]
    withheld: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def cells(self) -> list[list[str]]:
        """The headings, and then each row as text. A column that depends on an unknown span shows no number."""
        return [list(self.rows[0]), *([*starmap(self._text, row.items())] for row in self.rows)]

    def _text(self, name: str, value: Value | None) -> str:
        if name in self.withheld:
            return needs_spans(self.withheld[name])
        if isinstance(value, str):
            return inert_cell(value)
        return format_number(value, 5) if isinstance(value, float) else str(value)

    @property
    def text(self) -> str:
        """The title and the cells, with tabs between them, so that they can be pasted into a spreadsheet."""
        return "".join(f"{line}\n" for line in (self.title, *map("\t".join, self.cells())))


def pid_of(controller: Controller) -> PID | None:
    """The PID that goes into the block, for a controller that is a PID and a table."""
    if isinstance(controller, CharacterisedPID):
        return controller.pid
    return controller.at_rest() if isinstance(controller, GainSchedule) else None


def as_at_rest(controller: Controller, in_block: PID) -> PID:
    """The block's PID as the plant sees it at the design point, which is through the curve if there is one."""
    if not isinstance(controller, CharacterisedPID):
        return in_block
    slope = controller.at_rest().ki / controller.ki if controller.ki else controller.at_rest().kp / controller.kp
    return replace(in_block, kp=slope * in_block.kp, ki=slope * in_block.ki, kd=slope * in_block.kd)


def tables_of(controller: Controller, block: VendorBlock, time_unit: str) -> tuple[VendorTable, ...]:
    structure = controller.control_structure
    if not structure.listings:
        return tuple(filter(None, [_table_of(controller, block, time_unit)]))
    own = block_for(structure.main, structure, block, time_unit)
    low, high = own.op_range or (0.0, 100.0)
    scale = own.vendor.output_span / (high - low) if own.vendor.output_span else 1.0
    lacking = ("op_range",) if "op_range" in spans_lacking(own) else ()
    return tuple(_listed(listing, scale, SECONDS_PER[time_unit], lacking) for listing in structure.listings)


def _listed(listing: Listing, scale: float, seconds: float, lacking: tuple[str, ...]) -> VendorTable:
    """`scale` is the number of the block's output units in one of the PID's own."""
    row: dict[str, Value | None] = {listing.gain_heading: listing.gain * scale**listing.output_power}
    row |= {f"{name} (s)": time * seconds for name, time in listing.times.items()}
    return VendorTable(listing.titles[scale != 1], (row,), {listing.gain_heading: lacking} if lacking else {})


def _table_of(controller: Controller, block: VendorBlock, time_unit: str) -> VendorTable | None:
    """A row for each break point of a schedule, or for each point of a curve."""
    if isinstance(controller, CharacterisedPID):
        points = zip(controller.demands, controller.ops, strict=True)
        rows = tuple({"PID output": _in_block(demand, block), "OP": _in_block(op, block)} for demand, op in points)
        return VendorTable(words.curve_title(in_percent=_is_scaled(block)), rows)  # type: ignore[arg-type]
    if not isinstance(controller, GainSchedule):
        return None
    blocks = [written(controller.at(pv), block, time_unit) for pv in controller.points]
    settings = [each.settings for each in blocks]
    entries = (block.vendor.gain.name, block.vendor.integral.name, block.vendor.derivative.name)
    names = [name for name in settings[0] if name in entries or len({row.get(name) for row in settings}) > 1]
    columns = (
        {"PV": pv} | {name: row[name] for name in names} for pv, row in zip(controller.points, settings, strict=True)
    )
    return VendorTable(words.schedule_title(), tuple(columns), blocks[0].withheld)


def _is_scaled(block: VendorBlock) -> bool:
    return bool(block.vendor.output_span and block.op_range)


def _in_block(op: float, block: VendorBlock) -> float:
    """An OP in the block's own output units."""
    if not (block.vendor.output_span and block.op_range):
        return op
    low, high = block.op_range
    return block.vendor.output_span * (op - low) / (high - low)
