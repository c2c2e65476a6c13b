"""Find the stability region of a loop, or of an autonomous model."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from loopwright.analysis.dynamics import Dynamics, after_move, autonomous, closed_loop, require_no_dead_time
from loopwright.analysis.kinks import has_kinks
from loopwright.analysis.regions import growth
from loopwright.analysis.regions.candidate import Candidate
from loopwright.analysis.regions.outline import Outline, outline
from loopwright.analysis.regions.prover import MOST_STATES, Proof
from loopwright.analysis.regions.region import Region
from loopwright.analysis.regions.simulated import (
    Move,
    block_unlike_ours,
    left_out,
    steps_alone,
    steps_in_block,
    with_steps,
)
from loopwright.analysis.series.monomials import monomials
from loopwright.analysis.zubov import default_effort_weight, require_size, value_series
from loopwright.controllers.controller import Controller
from loopwright.controllers.pid_text import as_controller
from loopwright.core.arrays import Floats
from loopwright.core.checks import require_choice, require_positive, require_range
from loopwright.core.errors import DeclinedError, InputError
from loopwright.core.text import format_number
from loopwright.expressions.graph import ZERO
from loopwright.loops.breaking import require_states
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.plants.plant import PlantLike, as_plant
from loopwright.plants.units import SECONDS_PER
from loopwright.simulation.simulator import within_limits
from loopwright.vendors.block import VendorBlock
from loopwright.wording import regions as words
from loopwright.wording.audience import option

Box = Mapping[str, tuple[float | None, float | None]]

MOST_SAMPLED_STATES = 10
MOST_PROVED_TERMS = 1000
DEFAULT_BOX = "the default box"
_QUICK_STATES, _QUICK_BOXES, _QUICK_ROUNDS = 4, 25_000, 3
# A quick proof needs a level a little above that of the move, and asks for one well above.
_QUICK_MARGIN, _QUICK_HEADROOM = 1.01, 1.2
# A loop integrates if a set-point step of this relative size leaves less than this share of it as error.
_PROBE_STEP, _LARGEST_OFFSET = 1e-4, 0.02
# The default box, in sizes of the state at rest, or of the first ellipsoid if that is larger.
_BOX_IN_STATES, _BOX_IN_ELLIPSOIDS = 10, 30
_AIMS_ON_A_MOVE = 8
# A cost whose slowest direction is below this share of its fastest gets a floor of the second share.
_SINGULAR_COST, _COST_FLOOR = 1e-12, 0.1
# An unfinished proof still counts if it reached this share of the sampled level.
_NEARLY_PROVED = 0.99
# A search across kinks has done well if its proof lost less than this of its merit, which is a logarithm.
_SMALL_LOSS = 0.1


def region(
    model: PlantLike,
    controller: Controller | str | None = None,
    *,
    move: tuple[float, float] | None = None,
    order: int | None = None,
    box: Mapping[str, tuple[float | None, float | None]] | None = None,
    effort_weight: float | None = None,
    scan: float | None = None,
    vendor: str | VendorBlock | None = None,
) -> Region:
    """Find a set of states from which a loop, or a model left alone, is sure to return to rest.

    By default it is the largest region that can be proved, for up to 6 states with the controller's. The proof
    follows the OP into its limits, with the controller's own anti-windup. A loop also gets the set-point steps that
    recover in simulation, and only those where there is no proof: with dead time, a scan, a vendor's block between
    limits, or more states.

    Parameters
    ----------
    model : NonlinearModel, TransferFunction, Fit, path or str
        The plant.
    controller : Controller or str, optional
        The tighter of its limits and the model's hold. Without one, the model's input is held.
    move : (float, float), optional
        A set-point move, from and to, in PV units. The region then lies round its end, not round the operating
        point, and is grown towards its start.
    order : int, optional
        Give instead the estimate of Kazantzis et al. (2002), from a Zubov series of this order. It takes up to 10
        states, and is proved where that is possible.
    box : mapping of str to (float or None, float or None), optional
        The lowest and highest value that the region may take in, by state. None leaves an end open.
    effort_weight : float, optional
        With `order`: the ρ in the series' cost e² + ρ u², in (PV units per OP unit)².
    scan : float, optional
        The seconds between the controller's samples. By default it is continuous, as a proof needs.
    vendor : str, optional
        The block that will run the PID, such as ``"simple-pid"``. Its anti-windup is not the one that a proof
        follows. The steps are simulated in its own algorithm where that is known.

    Returns
    -------
    Region

    Raises
    ------
    InputError
        If a model by itself has too many states, or the box does not enclose the point of rest.
    DeclinedError
        If the system is not stable at rest, or no region can be proved for a model by itself.

    Examples
    --------
    >>> found = region(NonlinearModel({"x": "-x + x^3"}), order=2)
    >>> found.proved, found.contains({"x": 0.9}), found.contains({"x": 1.1})
    (True, True, False)
    """
    model = as_plant(model)
    if not isinstance(model, NonlinearModel):
        model = NonlinearModel.from_linear(model.linearise())
    require_positive(option("effort_weight"), effort_weight, or_zero=True)
    require_positive(option("scan"), scan, or_zero=True)
    if controller is None:
        given = {"move": move, "scan": scan, "vendor": vendor}
        if keyword := next(filter(given.get, given), None):
            raise words.needs_controller(keyword)
        return _set_of(model, None, None, order, box or {}, effort_weight)
    law = _installed(model, controller, move)
    setpoint = float(move[1]) if move else model.operating_point.pv
    if block := block_unlike_ours(vendor, law, scan):
        return steps_in_block(model, law, setpoint, move, block, order)
    if order is not None:
        _require_series(model, law, scan)
    own_scan = scan / SECONDS_PER[model.time_unit] if scan else None
    if (dead_time := bool(model.delay or law.equations.delay_lines)) or own_scan:
        return steps_alone(model, law, setpoint, move, own_scan, words.no_proof_for(dead_time=dead_time))
    count = len(model.states) + sum(state.rate != ZERO for state in law.equations.states)
    if order is None and count > MOST_STATES:
        return steps_alone(model, law, setpoint, move, None, words.too_many_to_prove(count, MOST_STATES))
    try:
        found = _set_of(model, law, move, order, box or {}, effort_weight)
    except DeclinedError as error:
        if order is not None:
            raise
        return steps_alone(model, law, setpoint, move, None, words.proof_declined(error.cause))
    return with_steps(replace(found, controller=law), move, None)


def _require_series(model: NonlinearModel, law: Controller, scan: float | None) -> None:
    if scan:
        raise words.series_needs_continuous()
    require_no_dead_time(model, law)


def _set_of(
    model: NonlinearModel,
    law: Controller | None,
    move: Move | None,
    order: int | None,
    box: Box,
    effort_weight: float | None,
) -> Region:
    """The proved set, or that of a series."""
    dynamics = _dynamics(model, law, move, across_kinks=order is None)
    count = len(dynamics.rest)
    most = MOST_STATES if order is None else MOST_SAMPLED_STATES
    if count > most:
        raise words.too_many_states(count, most, MOST_SAMPLED_STATES)
    if order is not None:
        require_size(count, order)
    remarks, ends = _remarks(model, dynamics), _checked(box, dynamics)
    aimed = move if _integrates(dynamics) else None
    if order is not None:
        estimate = _estimate(model, _start(dynamics.within(ends), model), order, effort_weight)
        return replace(estimate, move=aimed, notes=(*remarks, *estimate.notes))
    aims = _aims(dynamics, aimed)
    found, proof, did_well = _searched(dynamics.within(ends), model, aims)
    if not did_well and _has_real_kinks(dynamics):
        # Smooth equations are easier to prove, so the part between the kinks may yet be the larger.
        with suppress(DeclinedError):
            between = _searched(_dynamics(model, law, move).within(ends), model, aims)
            if growth.merit(between[0], aims) > growth.merit(found, aims):
                found, proof, _ = between
    if not found.level:
        raise words.nothing_proved()
    notes = () if proof.finished else (words.work_limit_reached(),)
    return Region(True, None, model, found, proof.members, aimed, (*remarks, *notes))


def _searched(dynamics: Dynamics, model: NonlinearModel, aims: Floats) -> tuple[Outline, Proof, bool]:
    """The best set that is proved, and whether that is nearly all that the samples promised."""
    from loopwright.analysis.regions.convergence import recover

    outlines = list(growth.grown(_start(dynamics, model), aims, recover))
    found, proof = growth.best_proved(outlines, aims)
    return found, proof, growth.merit(found, aims) > growth.merit(outlines[-1], aims) - _SMALL_LOSS


def _has_real_kinks(dynamics: Dynamics) -> bool:
    """Whether the equations have a kink, other than at limits that are infinite."""
    is_limited = dynamics.setpoint is not None and np.isfinite(dynamics.op_limits).any()
    return has_kinks(dynamics.structure.rates, but_for_limits=not is_limited)


def proves_move(model: NonlinearModel, controller: Controller, move: tuple[float, float]) -> bool | None:
    """Whether an ellipsoid that is quick to prove holds the move; None where no quick proof can be tried."""
    try:
        law = _installed(model, controller, move)
        require_no_dead_time(model, law)
        dynamics = _dynamics(model, law, move)
        if len(dynamics.rest) > _QUICK_STATES or (aims := _aims(dynamics, move)).size == 0:
            return None
        if after_move(model, law, move, dynamics) is None:
            return None  # without integral action, the loop that makes this move has another bias
        outlines = growth.grown(_start(dynamics, model), aims, growth.unsimulated, highest_degree=2)
    except DeclinedError:
        return None
    for _, found in zip(range(_QUICK_ROUNDS), outlines, strict=False):
        needed = _QUICK_MARGIN * float(found.candidate.value(found.candidate.frame.points(aims)).max())
        if needed < found.level:
            held, proof = growth.proved(outline(found.candidate, _QUICK_HEADROOM * needed), _QUICK_BOXES)
            return bool(held.level and Region(True, None, model, held, proof.members).contains(aims.T).all())
    return False


def _integrates(dynamics: Dynamics) -> bool:
    """Whether the loop reaches another set point near this one."""
    if dynamics.setpoint is None:
        return False
    step = _PROBE_STEP * (abs(dynamics.setpoint) or 1.0)
    moved = dynamics.settled(dynamics.setpoint + step)
    return moved is not None and abs(moved.error) < _LARGEST_OFFSET * step


def _remarks(model: NonlinearModel, dynamics: Dynamics) -> list[str]:
    if dynamics.setpoint is None:
        return [words.input_held(model.input, model.operating_point.op)] if model.input else []
    remarks: list[str] = [words.loop_closed(model.output), *left_out(model)]
    if np.isfinite(dynamics.op_limits).any():
        remarks.append(words.own_anti_windup())
    if not _integrates(dynamics):
        remarks.append(words.no_integral_action())
    return remarks


def _installed(model: NonlinearModel, controller: Controller | str, move: Move | None) -> Controller:
    """The controller within the limits that apply, which must leave it room at the set point."""
    model.linearise()
    law = within_limits(as_controller(controller, model.time_unit), model)
    require_states(model, law)
    point = model.steady_states.at(move[1] if move else None)
    if law.limits and not law.limits[0] < point.op < law.limits[1]:
        raise words.op_outside_limits(model.output, point.pv, point.op)
    return law


def _dynamics(
    model: NonlinearModel, law: Controller | None, move: Move | None, *, across_kinks: bool = False
) -> Dynamics:
    if law is None:
        point, limits = model.operating_point, model.input_limits
        if limits and not limits[0] <= point.op <= limits[1]:
            raise words.op_outside_limits(model.output, point.pv, point.op)
        dynamics = autonomous(model, across_kinks=across_kinks)
    else:
        setpoint = move[1] if move else model.operating_point.pv
        dynamics = closed_loop(model, law, setpoint, across_kinks=across_kinks)
        moved = after_move(model, law, move, dynamics) if move else None
        dynamics = moved or dynamics.settled() or dynamics
    if not dynamics.hurwitz:
        raise words.not_stable(has_controller=law is not None)
    return dynamics


def _checked(box: Box, dynamics: Dynamics) -> dict[str, tuple[float, float]]:
    rest, ends = dict(zip(dynamics.names, dynamics.rest, strict=True)), {}
    for name, (low, high) in box.items():
        require_choice("state", name, rest)
        low, high = ends[name] = (-math.inf if low is None else low, math.inf if high is None else high)
        require_range(f"The box on {name}", ends[name])
        if not low < rest[name] < high:
            raise InputError(
                f"The box on {name} does not enclose its value at rest, {format_number(rest[name], 6)}.",
                "Give the ends as values of the state, not as changes.",
            )
    return ends


def _start(dynamics: Dynamics, model: NonlinearModel) -> Outline:
    """A system that recovers from everywhere has no largest region, so there is always a box."""
    try:
        found, limited = growth.first_outline(dynamics)
        reach = _BOX_IN_STATES * np.maximum(np.abs(dynamics.rest), 1.0)
        if limited:
            reach = np.maximum(
                reach, _BOX_IN_ELLIPSOIDS * np.abs(found.candidate.frame.axes @ found.points).max(axis=1)
            )
        box = {name: (x - r, x + r) for name, x, r in zip(model.states, dynamics.rest, reach, strict=False)}
        return growth.first_outline(dynamics.within(box, DEFAULT_BOX))[0]
    except np.linalg.LinAlgError:
        raise DeclinedError(
            "The system is too stiff, or too near instability, for a Lyapunov function in double precision.",
            "Leave out its fastest lags.",
        ) from None


def _aims(dynamics: Dynamics, move: tuple[float, float] | None) -> Floats:
    """The states of rest on the way to the start of the move."""
    none = np.zeros((len(dynamics.rest), 0))
    if not move or move[0] == move[1]:
        return none
    here, path = dynamics, []
    for setpoint in np.linspace(move[1], move[0], _AIMS_ON_A_MOVE + 1)[1:].tolist():
        there = here.resting_at(setpoint)
        if there is None:
            return none
        path.append(there.rest)
        here = there
    return np.array(path).T


def _estimate(model: NonlinearModel, start: Outline, order: int, effort_weight: float | None) -> Region:
    frame = growth.framed(start).candidate.frame
    dynamics, basis = frame.dynamics, monomials(len(frame.axes), order)
    notes: list[str] = []
    weight = 0.0
    if dynamics.structure.signals:
        weight = default_effort_weight(model.linearise(dynamics.setpoint)) if effort_weight is None else effort_weight
        notes.append(words.series_cost(weight))
    quadratic = Candidate(frame, monomials(basis.variables, 2), value_series(dynamics, frame.axes, 2, weight))
    speeds = np.linalg.eigvalsh(quadratic.forms[1])
    floor = 0.0
    if not speeds[0] > _SINGULAR_COST * speeds[-1]:
        floor = _COST_FLOOR * float(speeds[-1])
        notes.append(words.cost_made_definite())
    series = Candidate(frame, basis, value_series(dynamics, frame.axes, order, weight, floor))
    sampled = growth.framed(outline(series))
    if not sampled.level > 0:
        raise DeclinedError("The series gives no region.", f"Try another {option('order')}, or leave it out.")
    if basis.variables <= MOST_STATES and len(basis) <= MOST_PROVED_TERMS:
        found, proof = growth.proved(sampled)
        if found.level and (proof.finished or found.level > _NEARLY_PROVED * sampled.level):
            return Region(True, order, model, found, proof.members, notes=tuple(notes))
        notes.append(words.proof_unfinished(proof.level))
        sampled = outline(sampled.candidate, float(sampled.candidate.value(proof.witnesses).min(initial=math.inf)))
    else:
        notes.append(words.too_large_to_prove(MOST_STATES, MOST_PROVED_TERMS))
    return Region(False, order, model, sampled, None, notes=tuple(notes))
