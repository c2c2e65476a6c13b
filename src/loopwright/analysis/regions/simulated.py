"""A region's simulated steps: beside its proof, or alone for a loop that can have none."""

import math
from dataclasses import replace

import numpy as np

from loopwright.analysis.closed_loop import closed_loop as small_signal_loop
from loopwright.analysis.regions.region import Region
from loopwright.analysis.regions.steps import simulated_steps
from loopwright.controllers.controller import Controller
from loopwright.core.errors import DeclinedError
from loopwright.diagram.parts import Law
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.plants.units import SECONDS_PER
from loopwright.simulation.response import OUTCOMES
from loopwright.vendors.block import VendorBlock
from loopwright.vendors.catalogue import vendor_named
from loopwright.vendors.running import law_of, output_delay
from loopwright.wording import regions as words
from loopwright.wording.audience import option
from loopwright.wording.plants import drifting_states
from loopwright.wording.vendors import anti_windup_unknown

Move = tuple[float, float]


def block_unlike_ours(vendor: str | VendorBlock | None, pid: Controller, scan: float | None) -> VendorBlock | None:
    """The vendor's block, if it has limits at which it acts in its own way, or if it delays its output."""
    ends = np.isfinite(pid.limits or math.inf)
    if isinstance(vendor, str):
        vendor = VendorBlock(vendor_named(vendor), op_range=pid.limits if ends.all() else None, scan=scan)
    return vendor if vendor and (ends.any() or output_delay(vendor, "s")) else None


def steps_in_block(
    model: NonlinearModel, pid: Controller, setpoint: float, move: Move | None, block: VendorBlock, order: int | None
) -> Region:
    """The steps alone, in the block's own algorithm, with its scan and the delay of its output."""
    unit, title = model.time_unit, block.vendor.title
    if order is not None:
        raise words.series_needs_own_anti_windup(title)
    if not pid.control_structure.has_only_pids:
        raise DeclinedError(f"{title} runs only a fixed PID.", f"Leave {option('vendor')} out.")
    algorithm = law_of(block, pid, unit, sampled=bool(block.scan))
    scan = block.scan / SECONDS_PER[unit] if block.scan else None
    late = model.delayed(output_delay(block, unit))
    found = steps_alone(late, pid, setpoint, move, scan, words.no_proof_in_block(title), algorithm)
    return replace(found, model=model, _doubts=(anti_windup_unknown(title),) if algorithm is pid else ())


def with_sampled_steps(found: Region, scan: float) -> Region:
    """A continuous loop's region, with its steps simulated at a scan in seconds. It is withdrawn if they belie it."""
    if found.controller is None or found.setpoint is None or (found.simulated and found.simulated.scan):
        return found
    model, own_scan = found.model, scan / SECONDS_PER[found.model.time_unit]
    if found.is_empty:
        return steps_alone(model, found.controller, found.setpoint, found.move, own_scan, found.notes[0])
    sampled = with_steps(found, found.move, own_scan)
    steps, ends = sampled.simulated, found.setpoint_range
    assert steps
    assert ends
    fails_below = steps.below in OUTCOMES and steps.lowest > ends[0]
    if fails_below or (steps.above in OUTCOMES and steps.highest < ends[1]):
        return steps_alone(model, found.controller, found.setpoint, found.move, own_scan, words.proof_withdrawn())
    return sampled


def with_steps(found: Region, move: Move | None, scan: float | None) -> Region:
    assert found.controller
    assert found.setpoint is not None
    start, ends = move[0] if move else None, found.setpoint_range
    steps = simulated_steps(found.model, found.controller, found.setpoint, start=start, scan=scan, covering=ends)
    return replace(found, simulated=steps)


def steps_alone(
    model: NonlinearModel,
    law: Controller,
    setpoint: float,
    move: Move | None,
    scan: float | None,
    why: str,
    algorithm: Law | None = None,
) -> Region:
    """The result for a loop that has no proof. The first note says why."""
    loop = small_signal_loop(model.delayed((scan or 0.0) / 2), law.linearised_at(setpoint), scan or 0.0, setpoint)
    if not next(iter(loop.curves.values())).stable:
        raise words.not_stable(has_controller=True)
    steps = simulated_steps(model, law, setpoint, start=move[0] if move else None, scan=scan, algorithm=algorithm)
    return Region(False, None, model, None, None, move, (why, *left_out(model)), law, steps)


def left_out(model: NonlinearModel) -> list[str]:
    return [drifting_states(model.drifting_states, model.output)] if model.drifting_states else []
