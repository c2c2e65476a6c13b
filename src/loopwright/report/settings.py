"""A controller as the numbers to type in. Gains are shown without sign, beside the action."""

import math
from contextlib import suppress

import numpy as np

from loopwright.controllers.characterised import CharacterisedPID
from loopwright.controllers.controller import Controller
from loopwright.controllers.custom import CustomController
from loopwright.controllers.error_squared import LAWS, ErrorSquaredPI
from loopwright.controllers.gain_schedule import GainSchedule
from loopwright.controllers.model_based import ModelBasedPID
from loopwright.controllers.pid import PID, Settings
from loopwright.controllers.state_feedback import StateFeedback
from loopwright.controllers.structure import ControlStructure
from loopwright.controllers.time_varying import TimeVaryingPID
from loopwright.core.errors import DeclinedError
from loopwright.core.text import format_number, listed
from loopwright.expressions.symbolic import readable

Row = tuple[str, str]

_SIGNED_KINDS = {StateFeedback.kind: "state feedback", CustomController.kind: "your own controller"}


def describe(controller: Controller) -> str:
    if len(blocks := controller.control_structure.tunable) > 1:
        return f"{controller.kind}, with {listed([f'an {part.name} {part.pid.type.upper()}' for part in blocks])}"
    if controller.action == "signed":
        return _SIGNED_KINDS.get(controller.kind, controller.kind)
    pid = controller.at_rest()
    prefix = "" if controller is pid else controller.kind.removesuffix("-pid").removesuffix("-pi") + " "
    moves = "falls" if controller.action == "reverse" else "rises"
    name = prefix + pid.type.upper() if pid else controller.kind
    return f"{name}, {controller.action} acting (the OP {moves} when the PV rises)"


def listing_rows(structure: ControlStructure, unit: str) -> list[Row]:
    """The settings of the blocks that are no PIDs."""
    rows = []
    for listing in structure.listings:
        times = (f"{name} {format_number(time)} {unit}" for name, time in listing.times.items())
        remark = [f"({listing.remark})"] if listing.remark else []
        rows.append((listing.label, "   ".join([f"gain {format_number(listing.gain)}", *times, *remark])))
    return rows


def _block_rows(structure: ControlStructure, unit: str) -> list[Row]:
    """Several PIDs, and what passes between them."""
    rows, units = [], []
    for part in structure.tunable:
        follower = next((other.name for other in structure.tunable if other.sp == part.op), None)
        output, moves = (
            f"the {follower} SP" if follower else "the OP",
            "falls" if part.pid.action == "reverse" else "rises",
        )
        rows.append(
            (f"{part.name.capitalize()} loop", f"{part.pid.action} acting ({output} {moves} when its PV rises)")
        )
        rows += [(f"  {name}", text) for name, text in pid_rows(part.pid, unit)]
        if part.scan:
            rows.append(("  Scan", f"{format_number(part.scan)} {unit}"))
        if part is not structure.main and (limits := structure.range_of(part.sp)):
            rows.append(("  SP", f"from {format_number(limits[0])} to {format_number(limits[1])}"))
        per = "PV" if part is structure.main else f"{part.name} PV"
        units.append(f"{part.name}: {f'{follower} PV' if follower else 'OP'} units per {per} unit")
    return [*rows, ("Gain units", "; ".join(units))]


def setting_rows(controller: Controller, unit: str) -> list[Row]:
    if (structure := controller.control_structure).tunable:
        rows = _block_rows(structure, unit) if len(structure.tunable) > 1 else pid_rows(structure.main.pid, unit)
        return rows + listing_rows(structure, unit)
    if isinstance(controller, TimeVaryingPID):
        times = np.linspace(0, controller.delay, 4, endpoint=False)
        return [
            ("Final gains", _parallel(controller.final, unit)),
            *((f"At {format_number(time, 3)} {unit}", _parallel(controller.at(time), unit)) for time in times),
            (
                "Schedule",
                f"runs for {format_number(controller.delay)} {unit} after each set-point step; "
                "a saved design keeps it whole",
            ),
            *_filter_rows(controller.final, unit),
        ]
    if isinstance(controller, ErrorSquaredPI):
        return [
            ("Gains", f"{_parallel(controller.at(0), unit)}   beta {format_number(controller.beta)} per PV unit"),
            ("Law", f"{LAWS[controller.structure]}, with g = 1 + beta |e|"),
        ]
    if isinstance(controller, ModelBasedPID):
        hidden = ", ".join(f"{format_number(time)} {unit}" for time in controller.tau_hidden)
        return [
            ("Model", "M y' + N = u" if controller.order == 1 else "M y'' + N = u, with dy for y'"),
            ("  M", readable(controller.m)),
            ("  N", readable(controller.n)),
            ("Closed loop", f"tau_cl {format_number(controller.tau_cl)} {unit}"),
            ("Freedom", f"2 degrees; model error dies away with {hidden}" if hidden else "1 degree"),
            *([("Filter", f"{format_number(controller.tau_filter)} {unit}")] if controller.order == 2 else []),
            *(
                [("Predicts past", f"a dead time of {format_number(delay)} {unit}")]
                if (delay := controller.model_delay)
                else []
            ),
            *([("Inverse response", f"T = {readable(time)} {unit}")] if (time := controller.inverse_time) else []),
            ("Linear equivalent", _parallel(controller.equivalent_pid(), unit)),
        ]
    if isinstance(controller, GainSchedule | CharacterisedPID):
        return _table_rows(controller, unit)
    if isinstance(controller, StateFeedback):
        table = zip(controller.setpoints, controller.feedforward, strict=True)
        return [
            ("Gains", "   ".join(f"{name} {format_number(gain, 5)}" for name, gain in controller.gains.items())),
            ("Law", "OP = feedforward - the sum of gain x state"),
            (
                "Feedforward",
                ", ".join(f"{format_number(f, 6)} at SP {format_number(r, 6)}" for r, f in list(table)[::2]),
            ),
        ]
    if isinstance(controller, CustomController):
        return [
            (
                "Settings",
                "   ".join(f"{name} {format_number(value, 5)}" for name, value in controller.settings.items()),
            ),
            ("Law", f"OP = bias + {controller.output}"),
            *((f"  {name}'", rate) for name, rate in controller.derivatives.items()),
        ]
    return [("Settings", str(controller))]


def _table_rows(controller: GainSchedule | CharacterisedPID, unit: str) -> list[Row]:
    if isinstance(controller, CharacterisedPID):
        points = zip(controller.demands, controller.ops, strict=True)
        curve = ", ".join(f"{format_number(demand)} → {format_number(op)}" for demand, op in points)
        return [*pid_rows(controller.pid, unit), ("Curve, PID → OP", curve)]
    rows = [(f"At PV {format_number(pv, 5)}", _timed(controller.at(pv).standard, unit)) for pv in controller.points]
    rows.append(("Between points", "straight lines in the standard (ISA) form; beyond the ends the settings stay"))
    if controller.td:
        rows.append(("Derivative", "on the PV, with a filter of Td/10"))
    return [*rows, ("Set-point weight", f"b {format_number(controller.b, 2)}")]


def pid_rows(pid: PID, unit: str) -> list[Row]:
    rows = []
    with suppress(DeclinedError):
        rows.append(("Standard (ISA)", _timed(pid.standard, unit)))
    rows.append(("Parallel", _parallel(pid, unit)))
    if pid.kd:
        try:
            rows.append(("Series", _timed(pid.series, unit)))
        except DeclinedError:
            rows.append(("Series", "none: these settings have no series form"))
    rows += [*_filter_rows(pid, unit), ("Set-point weight", f"b {format_number(round(pid.b, 2), 2)}")]
    if pid.tracking_time:
        rows.append(("Anti-windup", f"tracking time {format_number(pid.tracking_time)} {unit}"))
    return rows


def _filter_rows(pid: PID, unit: str) -> list[Row]:
    acts_on = {0.0: "the PV", 1.0: "the error"}.get(pid.c, f"{format_number(pid.c, 2)} SP - PV")
    derivative = [("Derivative", f"on {acts_on}")] if pid.kd else []
    return derivative + ([("Filter", f"{format_number(pid.tf)} {unit}, on the {pid.filter}")] if pid.tf else [])


def _timed(values: Settings, unit: str) -> str:
    kc, ti, td = values
    parts = [f"Kc {format_number(abs(kc))}"]
    if ti < math.inf:
        parts.append(f"Ti {format_number(ti)} {unit}")
    if td > 0:
        parts.append(f"Td {format_number(td)} {unit}")
    return "   ".join(parts)


def _parallel(pid: PID, unit: str) -> str:
    sign = 1 if pid.action == "reverse" else -1
    gains = (("Kp", pid.kp, ""), ("Ki", pid.ki, f" /{unit}"), ("Kd", pid.kd, f" {unit}"))
    return "   ".join(f"{name} {format_number(sign * gain)}{per}" for name, gain, per in gains if gain)
