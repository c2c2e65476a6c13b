"""A PID's settings as labelled boxes, in the names and units of the controller that runs it."""

import math
import re
from dataclasses import asdict, dataclass
from typing import Any

from loopwright.controllers.action import ACTIONS
from loopwright.controllers.controller import Controller
from loopwright.controllers.pid import PID
from loopwright.core.errors import DeclinedError
from loopwright.core.text import format_number
from loopwright.vendors.block import VendorBlock
from loopwright.vendors.catalogue import VENDORS
from loopwright.vendors.entries import FilterEntry, Switches, Value, Vendor
from loopwright.vendors.typed import matches
from loopwright.workbench.time_axes import TimeAxis

NO_VENDOR = "none"
_TERMS = 3
_DIGITS = 5
_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?")
_ACTS_ON = {1.0: "error", 0.0: "PV", None: "weighted"}


@dataclass(frozen=True)
class SettingBox:
    """A box for a number, or a menu whose `choices` are pairs of settings as text and a label.

    `empty` is what an empty box stands for. A box that `is_time` is in the unit that the page shows times in.
    """

    name: str
    label: str
    meaning: str = ""
    unit: str = ""
    empty: str = ""
    is_time: bool = False
    choices: tuple[tuple[str, str], ...] = ()


_PLAIN_BOXES = (
    SettingBox("kc", "Kc", "gain"),
    SettingBox("ti", "Ti", "integral", empty="off", is_time=True),
    SettingBox("td", "Td", "derivative", empty="off", is_time=True),
    SettingBox("tf", "Tf", "D filter", empty="Td/10", is_time=True),
    SettingBox("b", "b", "P weight", empty="1"),
    SettingBox("c", "c", "D weight", empty="0"),
    SettingBox("action", "Action", choices=tuple((f"action={action}", action) for action in ACTIONS)),
)


def faceplates() -> dict[str, dict[str, Any]]:
    """For each controller its boxes, the spans that its gain depends on, and its usual scan."""
    found: dict[str, dict[str, Any]] = {NO_VENDOR: {"boxes": [asdict(box) for box in _PLAIN_BOXES], "spans": []}}
    for name, vendor in VENDORS.items():
        spans = [role for role, needed in (("pv", vendor.percent_pv), ("op", vendor.output_span)) if needed]
        found[name] = {"boxes": [asdict(box) for box in _boxes(vendor)], "spans": spans, "scan": vendor.scan}
    return found


def _boxes(vendor: Vendor) -> list[SettingBox]:
    """The three terms come first."""
    gain, integral, derivative = vendor.gain, vendor.integral, vendor.derivative
    boxes = [
        SettingBox(gain.name, gain.name, "band" if vendor.band else "gain", gain.unit),
        SettingBox(integral.name, integral.name, "integral", integral.unit, "off"),
        SettingBox(derivative.name, derivative.name, "derivative", derivative.unit, "off"),
    ]
    if isinstance(lag := vendor.filter, FilterEntry):
        usual = f"{lag.default:g}" if lag.default else "usual"
        boxes.append(SettingBox(lag.name, lag.name, "D filter", "s" if lag.kind == "seconds" else "", usual))
    if vendor.b_name:
        meaning, usual = ("1 - P weight", "0") if vendor.b_complement else ("P weight", "1")
        boxes.append(SettingBox(vendor.b_name, vendor.b_name, meaning, empty=usual))
    if vendor.c_name:
        boxes.append(SettingBox(vendor.c_name, vendor.c_name, "D weight", empty="0"))
    if len(vendor.weights) > 1:
        choices = tuple((_text(w.switches), f"{_ACTS_ON[w.b]}, {_ACTS_ON[w.c]}") for w in vendor.weights)
        boxes.append(SettingBox("weights", "P, D act on", choices=choices))
    if switch := vendor.action:
        choices = tuple((_text({switch.name: getattr(switch, action)}), action) for action in ACTIONS)
        boxes.append(SettingBox("action", "Action", choices=choices))
    return boxes


def _text(switches: Switches) -> str:
    return ",".join(f"{name}={value}" for name, value in switches.items())


@dataclass(frozen=True)
class Faceplate:
    """The terms in which settings are shown: those of a block, or else the standard form."""

    block: VendorBlock | None
    times: TimeAxis

    @property
    def boxes(self) -> list[SettingBox]:
        return _boxes(self.block.vendor) if self.block else list(_PLAIN_BOXES)

    @property
    def headings(self) -> list[str]:
        """Those of the three terms."""
        units = ((box.label, self.times.shown if box.is_time else box.unit) for box in self.boxes[:_TERMS])
        return [f"{label} ({unit})" if unit else label for label, unit in units]

    def terms(self, controller: Controller, *, rough: bool = False) -> list[str]:
        """The three terms, for a table. Those that are `rough` estimates get few digits."""
        values = self.values(controller) or {}
        texts = [values.get(box.name) or "-" for box in self.boxes[:_TERMS]]
        return [format_number(float(each), 3) if rough and _PLAIN_NUMBER.fullmatch(each) else each for each in texts]

    def values(self, controller: Controller) -> dict[str, str] | None:
        """The text in each box. None if the boxes cannot hold this controller."""
        if not isinstance(controller, PID):
            return None
        try:
            if self.block:
                return _in_block(controller.rescaled(self.times.own, "s"), self.block)
            return _in_standard_form(controller.rescaled(self.times.own, self.times.shown))
        except DeclinedError:
            return None


def _number(value: Value) -> str:
    return format_number(value, _DIGITS) if isinstance(value, float) else str(value)


def _in_standard_form(pid: PID) -> dict[str, str]:
    pid = pid.with_derivative_filter()
    kc, ti, td = pid.standard
    numbers = {"kc": abs(kc), "b": pid.b}
    if ti < math.inf:
        numbers["ti"] = ti
    if td:
        numbers |= {"td": td, "tf": pid.tf, "c": pid.c}
    return {name: _number(value) for name, value in numbers.items()} | {"action": f"action={pid.action}"}


def _in_block(pid: PID, block: VendorBlock) -> dict[str, str]:
    vendor, settings = block.vendor, block.write(pid)
    off = [entry.name for entry, gain in ((vendor.integral, pid.ki), (vendor.derivative, pid.kd)) if not gain]
    values = {box.name: _number(settings[box.name]) for box in _boxes(vendor) if box.name in settings.keys() - off}
    values["weights"] = next(_text(each.switches) for each in vendor.weights if matches(settings, each.switches))
    if vendor.action:
        values["action"] = _text({vendor.action.name: settings[vendor.action.name]})
    return values
