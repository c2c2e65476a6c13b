"""Whether a design still holds on the scan and the block that will run it."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from loopwright.controllers.controller import Controller
from loopwright.controllers.pid import PID
from loopwright.core.errors import DeclinedError
from loopwright.plants.compound import with_delay
from loopwright.plants.linear import TransferFunction
from loopwright.plants.logged import Range
from loopwright.plants.units import SECONDS_PER
from loopwright.tuning.grades import REAL_OVERSHOOT_LIMIT, exceeds, is_fragile
from loopwright.tuning.saving.design_file import SavedDesign
from loopwright.vendors.block import VendorBlock
from loopwright.vendors.catalogue import vendor_named
from loopwright.vendors.running import law_of, output_delay
from loopwright.vendors.settings import slow_scan_warnings
from loopwright.vendors.spans import require_within
from loopwright.wording import exports as words
from loopwright.wording import vendors as vendor_words
from loopwright.wording.audience import option
from loopwright.wording.structures import fragile_structure, peak_on_blocks
from loopwright.wording.tuning import fragile

if TYPE_CHECKING:
    from loopwright.analysis.closed_loop import ClosedLoop

# The share of the delay margin that a longer scan may use up unremarked.
_AFFORDABLE = 0.1
# By this factor a block may raise Ms unremarked.
_SAME_MS = 1.03
# Any scan raises Ms a little, so for the scan alone the factor is larger.
_NOTABLY_HIGHER_MS = 1.15
# The same for the largest peak of a structure with several blocks.
_SAME_PEAK = 1.05


def scan_warnings(controller: Controller, time_unit: str, scan: float | None, saved: SavedDesign | None) -> list[str]:
    """`scan` is in seconds. Without a saved design there is only the controller's own speed to go by."""
    if not scan:
        return []
    if saved and saved.delay_margin:
        margin, assumed = (time * SECONDS_PER[time_unit] for time in (saved.delay_margin, saved.scan))
        share = (scan - assumed) / 2 / margin
        if share > _AFFORDABLE:
            return [words.scan_uses_delay_margin(scan, share, assumed + 2 * _AFFORDABLE * margin)]
    elif isinstance(controller, PID):
        return slow_scan_warnings(controller.rescaled(time_unit, "s"), scan)
    return []


def design_warnings(saved: SavedDesign) -> list[str]:
    """What the file says against the design.

    The verdict is worked out again, since the file may have been edited. An unstable design is declined.
    """
    found: list[str] = [words.from_the_tuning(warning) for warning in saved.warnings]
    loop = _as_tuned(saved)
    if not saved.stable if loop is None else loop.peak == math.inf:
        raise DeclinedError(
            "This design is unstable on its own model.", f"Tune it again, or choose another with {option('id')}."
        )
    if loop and is_fragile(loop.peak):
        stable = [margins for margins in loop.margins.values() if margins.stable]
        found.append(fragile(max(each.ms or 0.0 for each in stable), max(each.mt or 0.0 for each in stable)))
    return found


def _as_tuned(saved: SavedDesign) -> ClosedLoop | None:
    """None if the file has no plant to judge the design on."""
    return _closed(saved, saved.controller, saved.scan if saved.vendor_scan else 0.0, 0.0)


def _closed(saved: SavedDesign, controller: Controller, scan: float, added: float) -> ClosedLoop | None:
    from loopwright.analysis.closed_loop import closed_round

    return closed_round(with_delay(saved.paths, added), controller, scan) if saved.paths else None


def running_warnings(saved: SavedDesign, run: Controller, scan: float | None, block: VendorBlock | None) -> list[str]:
    """How the design fares on the file's plant as it will `run`: once a `scan` of seconds, in a vendor's block or code.

    A loop that would be unstable, or would stall, is declined. Code for one law gets a warning instead, since its
    scan is whatever its caller gives.
    """
    unit, tuned = saved.time_unit, _as_tuned(saved)
    if tuned is None or (block is None and run == saved.controller and scan in (None, 0, saved.vendor_scan)):
        return []
    new_scan = (scan or saved.vendor_scan or 0.0) / SECONDS_PER[unit]
    added = (new_scan - saved.scan) / 2 if scan else 0.0
    if block:
        added += output_delay(block, unit)
    if block and saved.vendor:
        added -= output_delay(VendorBlock(vendor_named(saved.vendor), scan=saved.vendor_scan), unit)
    running = _closed(saved, run, new_scan, added)
    assert running
    assert saved.plant
    if len(run.control_structure.parts) > 1:
        if running.peak == math.inf:
            raise DeclinedError("As it would run there, the loop is unstable.", f"Tune it again with {option('scan')}.")
        found: list[str] = [peak_on_blocks(running.peak, tuned.peak)] if running.peak > _SAME_PEAK * tuned.peak else []
        return found + ([fragile_structure(running.peak)] if is_fragile(running.peak) > is_fragile(tuned.peak) else [])
    if block is None:
        return (
            [words.scan_raises_ms(scan or 0.0, running.ms, tuned.ms)]
            if running.ms > _NOTABLY_HIGHER_MS * tuned.ms
            else []
        )
    if running.ms == math.inf:
        raise vendor_words.unstable_on_block(block.scan)
    found = [words.block_raises_ms(running.ms, tuned.ms)] if running.ms > _SAME_MS * tuned.ms else []
    return found + _move_warnings(saved, block, saved.plant.delayed(max(added, -saved.plant.delay)), run)


def _move_warnings(saved: SavedDesign, block: VendorBlock, plant: TransferFunction, pid: Controller) -> list[str]:
    """The file's move in the block's own algorithm, if it was made between limits and not in this very block."""
    move, start, limits, unit = saved.move, saved.op_start, block.op_range, saved.time_unit
    if not (block.vendor.algorithm and move and limits) or start is None or not limits[0] <= start <= limits[1]:
        return []
    tuned_for = (saved.vendor and vendor_named(saved.vendor), saved.vendor_scan, saved.op_range)
    if tuned_for == (block.vendor, block.scan, limits):
        return []
    from loopwright.simulation.scenario import Scenario, Step
    from loopwright.tuning.optima.installed_runs import overshoot_of
    from loopwright.tuning.runs import Runner

    runner = Runner(
        (block.scan or 0.0) / SECONDS_PER[unit], lambda each: law_of(block, each, unit, sampled=bool(block.scan))
    )
    scenario = Scenario((Step(move[1] - move[0]),), initial_pv=move[0], initial_op=start)
    response = runner.run(plant, pid.with_limits(limits), scenario)
    if response.outcome == "stuck":
        raise vendor_words.stalls_in_move(block.vendor.title, *move, float(response.at([response.end]).pv[0]))
    if response.outcome != "complete":
        return [vendor_words.move_unsettled(*move)]
    overshoot = overshoot_of(response)
    return (
        [vendor_words.overshoots_on_block(*move, 100 * overshoot)] if exceeds(overshoot, REAL_OVERSHOOT_LIMIT) else []
    )


def span_warnings(saved: SavedDesign, pv_range: Range | None, op_range: Range | None) -> list[str]:
    """A span that is not that of the tuning may be in other units."""
    if saved.logged:
        require_within(saved.logged, pv_range, op_range)
    spans = (("PV", saved.pv_range, pv_range), ("OP", saved.op_range, op_range))
    return [words.span_differs(signal, *old) for signal, old, new in spans if old and new != old]
