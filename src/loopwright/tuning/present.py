"""The settings that a loop has now: typed in, in a vendor's terms, or recovered from its log."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import cast

from loopwright.controllers import signs
from loopwright.controllers.controller import Controller
from loopwright.controllers.pid import PID
from loopwright.controllers.pid_text import read_settings, vendor_of_settings
from loopwright.diagram.blocks import PLANT_INPUT, PV
from loopwright.tuning.design import Design
from loopwright.tuning.judging.evaluation import as_installed, evaluate
from loopwright.tuning.method import GIVEN
from loopwright.tuning.problems.problem import Problem
from loopwright.tuning.proposal import Claims, Proposal, Typed
from loopwright.vendors.block import VendorBlock
from loopwright.vendors.catalogue import vendor_named
from loopwright.vendors.settings import block_for, differences
from loopwright.vendors.setup import span_doubts
from loopwright.vendors.typed import split_settings
from loopwright.wording import tuning as words
from loopwright.wording import vendors as vendor_words
from loopwright.wording.structures import about_part

# A fitted model's error can decide whether a loop is stable, if this much of its gain would steady it.
_BORDERLINE_GAIN = 0.7


def present_design(problem: Problem, settings: Controller | str | None, *, in_target: bool = False) -> Design | None:
    """The given settings, judged; or else those that the log shows, if it shows any.

    With `in_target` they are judged as the target's block would run them.
    """
    if settings is None:
        return _recovered(problem)
    vendor = _vendor_of(problem, settings)
    if isinstance(settings, str) and vendor:
        proposal = _in_vendor_terms(
            problem, settings, problem.target.block_of(vendor), problem.process.judged.linear.control_sign
        )
        if not problem.target.installation.pid_vendor:
            proposal = replace(proposal, notes=(words.present_in_vendor_terms(vendor_named(vendor).title),))
    else:
        proposal = _in_own_terms(problem, settings, in_target=in_target)
    design = evaluate(problem, GIVEN, proposal)
    if design.stable:
        return design
    hints = signs.warnings_if_unstable(design.controller, problem.process.judged.linear.control_sign)
    return replace(design, warnings=(*design.warnings, *hints))


def is_just_unstable(problem: Problem, design: Design) -> bool:
    """Whether the real loop may well only ring, though it is unstable on its fitted model."""
    model, pid = problem.process.judged.linear, design.controller
    if design.stable or model.evidence is None or not isinstance(pid, PID):
        return False
    return problem.process.sampling.ms(model, pid.detuned(_BORDERLINE_GAIN)) < math.inf


def typed_into(problem: Problem, blank: Controller, settings: Mapping[str, PID | str]) -> tuple[Controller, list[str]]:
    """A structure with the settings of each of its PIDs, which may be in a vendor's terms; and doubts about those."""
    structure, unit, paths = blank.control_structure, problem.process.time_unit, problem.full.design
    pids, warnings = {}, list[str]()
    for part in structure.tunable:
        given = settings[part.name]
        if isinstance(given, str) and (vendor := _vendor_of(problem, given)):
            block = block_for(part, structure, problem.target.block_of(vendor), unit)
            # The signs of the paths to its own PV and to what it drives give the action that it needs.
            ends = (PV if part is structure.main else part.pv, part.rests_at)
            sign = math.prod(paths[PLANT_INPUT, end].control_sign for end in ends if (PLANT_INPUT, end) in paths)
            proposal = _in_vendor_terms(problem, given, block, sign)
            given = cast(PID, proposal.controller)
            warnings += [about_part(part.name, warning) for warning in proposal.warnings]
        pid = read_settings(given, unit).pid if isinstance(given, str) else given
        pids[part.name] = pid.with_limits(part.pid.limits or pid.limits)
    return blank.with_pids(pids), warnings


def _vendor_of(problem: Problem, settings: Controller | str) -> str | None:
    installation = problem.target.installation
    if not isinstance(settings, str):
        return None
    return installation.pid_vendor or vendor_of_settings(settings, installation.vendor)


def _recovered(problem: Problem) -> Design | None:
    fit = problem.process.fit
    if fit is None or fit.present is None:
        return None
    proposal = Proposal("", fit.present, Claims(estimated=True), notes=(words.present_estimated(),))
    return evaluate(problem, GIVEN, proposal)


def _in_vendor_terms(problem: Problem, text: str, block: VendorBlock, control_sign: float) -> Proposal:
    settings = split_settings(text)
    pid = block.read(settings, control_sign).rescaled("s", problem.process.time_unit)
    warnings = block.doubts(settings, pid.action) + span_doubts(block, settings)
    typed_scan, judged_scan = block.scan_in(settings), problem.target.installation.scan_seconds
    if typed_scan and not (judged_scan and math.isclose(typed_scan, block.scan or judged_scan)):
        warnings.append(vendor_words.scan_not_judged(typed_scan))
    if block.vendor.stalls_with_p_on_pv and pid.ki and pid.b < 1:
        warnings.append(vendor_words.stalls_with_p_on_pv(block.vendor.title))
    return Proposal("", pid, Claims(typed=Typed(block, block.named(settings))), warnings=tuple(warnings))


def _in_own_terms(problem: Problem, settings: Controller | str, *, in_target: bool) -> Proposal:
    controller, filter_given, warnings = settings, True, []
    if isinstance(controller, str):
        typed = read_settings(controller, problem.process.time_unit)
        controller, filter_given, warnings = typed.pid, typed.filter_given, signs.warnings_on_units(typed)
    if in_target and problem.target.block:
        return _in_block(problem, controller, filter_given=filter_given)
    notes = []
    if isinstance(controller, PID) and controller.kd and not filter_given:
        notes.append(words.filter_assumed(controller.tf))
    return Proposal("", controller, notes=tuple(notes), warnings=tuple(warnings))


def _in_block(problem: Problem, given: Controller, *, filter_given: bool) -> Proposal:
    """With a warning for each thing that the block cannot match. A filter that was only assumed is no loss."""
    proposal = as_installed(problem, Proposal("", given), given=True)
    warnings = []
    for parts in zip(given.control_structure.tunable, proposal.controller.control_structure.tunable, strict=True):
        wanted, run = (part.pid.rescaled(problem.process.time_unit, "s") for part in parts)
        wanted = wanted.with_derivative_filter() if filter_given else replace(wanted, tf=0.0)
        warnings += [about_part(parts[0].name, difference) for difference in differences(wanted, run)]
    return replace(proposal, warnings=tuple(warnings))
