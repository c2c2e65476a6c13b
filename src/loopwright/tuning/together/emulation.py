"""Mhaskar, El-Farra and Christofides (2005) for several loops: the PIDs that best emulate a linearising controller.

That controller reads every state, and makes each PV follow its own set point alone (Isidori 1989, chapter 5).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from loopwright.controllers.backward_euler import solved
from loopwright.controllers.group import LoopGroup
from loopwright.core.arrays import Floats
from loopwright.core.errors import DeclinedError
from loopwright.core.progress import announce
from loopwright.diagram.blocks import Block, State
from loopwright.diagram.system import System
from loopwright.diagram.wiring import connect
from loopwright.expressions.algebra import differentiate, differentiate_along, evaluate_all, names_in, nodes, substitute
from loopwright.expressions.graph import ZERO, Expression, Name, Number, call
from loopwright.plants.matrix import MultivariablePlant
from loopwright.plants.signals import input_signal, loop_signals
from loopwright.simulation.group_run import run_group
from loopwright.simulation.system_simulator import simulate_system
from loopwright.tuning.methods.catalogue import method_named
from loopwright.tuning.methods.options import EmulationOptions
from loopwright.tuning.together.design import GroupProposal
from loopwright.tuning.together.judging import evaluate
from loopwright.tuning.together.problem import GroupProblem, GroupTrial
from loopwright.tuning.together.search import JointSearch, alone
from loopwright.tuning.together.terms import GroupCandidate, Term, TermValue
from loopwright.wording import interacting as interacting_words
from loopwright.wording.audience import option

_MOST_LOOPS = 4
_MOST_OPERATIONS = 8000
# Equations that are not linear in their inputs are solved for them by this many of Newton's iterations.
_ITERATIONS = 4
# The responses are compared at this many times, over this many of the reference's time constants.
_POINTS, _TIME_CONSTANTS = 300, 12.0
_TOLERANCE = 1e-7
# What stands for the difference of a run that ended early, in scaled units.
_LOST = 100.0
# Beyond this mismatch of the PVs, relative to the reference's own error, the PIDs do not follow.
_FOLLOWS = 0.5


def _declined(cause: str) -> DeclinedError:
    return DeclinedError(cause, f"Use {option('method', 'optimal')}.")


class _Case(NamedTuple):
    """A move, with the reference's PVs and OPs at some times, and its set points."""

    trial: GroupTrial
    times: Floats
    pvs: Floats
    ops: Floats
    setpoints: Floats


def emulating(problem: GroupProblem, optimum: GroupProposal) -> GroupProposal:
    """Within the limits that the optimal design keeps, from which the search starts."""
    if len(problem.loops) > _MOST_LOOPS:
        raise _declined(f"Emulation takes up to {_MOST_LOOPS} loops.")
    options = cast(EmulationOptions, problem.request.options_of(method_named("emulation")))
    crossovers = (min(each.gain_crossovers) for each in evaluate(problem, optimum).loop_margins.values())
    taus = [options.tau_cl or float(f"{1 / crossover:.2g}") for crossover in crossovers]
    cases = [_case(problem, trial, taus) for trial in problem.trials(optimum.controller) if trial.kind == "setpoint"]
    search = _Match(problem, optimum.variant, cases, options.effort_weight)
    found = search.best([optimum.controller])
    if found is None:
        raise _declined("No settings that emulate the linearising controller keep the limits.")
    found = problem.as_run(found)
    of_pvs, of_ops = search.differences(found)
    own = sum(search.squares(case, case.pvs - case.setpoints, problem.scales) for case in cases)
    mismatch = math.sqrt(of_pvs / own)
    details = {"tau_cl": taus, "effort_weight": search.weight, "mismatch": mismatch, "reference": "linearising"}
    details["emulation_cost"] = of_pvs + search.weight * of_ops
    notes = (interacting_words.emulates(taus, problem.plant.time_unit, mismatch), *optimum.notes[1:])
    warnings = (interacting_words.reference_not_followed(mismatch),) if mismatch > _FOLLOWS else ()
    return GroupProposal("emulation", optimum.variant, found, optimum.upkeep, notes, warnings, details)


class _Match(JointSearch):
    budget = 150

    def __init__(self, problem: GroupProblem, type: str, cases: Sequence[_Case], weight: float | None) -> None:
        super().__init__(problem, [each.assumed_delay for each in alone(problem, type)])
        self._cases = cases
        # By default the largest swings of the PVs and of the OPs count alike.
        errors = max(np.abs((case.setpoints - case.pvs) / problem.scales).max() for case in cases)
        moves = max((np.ptp(case.ops, axis=0) / problem.loads).max() for case in cases)
        self.weight = float(errors / moves) ** 2 if weight is None else weight

    @staticmethod
    def squares(case: _Case, differences: Floats, scales: Floats) -> float:
        scaled = np.nan_to_num(differences / scales, nan=_LOST).clip(-_LOST, _LOST)
        return float(np.square(scaled).sum() * (case.times[1] - case.times[0]))

    def differences(self, controller: LoopGroup) -> tuple[float, float]:
        """The integrals of the squares by which the scaled PVs, and the OPs, differ from the reference's."""
        problem, totals = self.problem, np.zeros(2)
        announce("Emulation: trying settings")
        for case in self._cases:
            scenario = replace(case.trial.scenario, horizon=float(case.times[-1] + case.times[0]))
            law = controller.with_limits(None) if case.trial.small else controller
            run = run_group(problem.as_designed, law, scenario, _TOLERANCE, hold=problem.scan)
            traces = [loop.at(case.times) for loop in run.loops.values()]
            pvs, ops = (np.column_stack([getattr(trace, name) for trace in traces]) for name in ("pv", "op"))
            ops = ops - [loop.scenario.initial_op or 0.0 for loop in run.loops.values()]
            totals += (
                self.squares(case, pvs - case.pvs, problem.scales),
                self.squares(case, ops - case.ops, problem.loads),
            )
        return float(totals[0]), float(totals[1])

    def cost(self, start: LoopGroup) -> Term:
        def read(candidate: GroupCandidate) -> TermValue:
            of_pvs, of_ops = self.differences(candidate.controller)
            return TermValue(np.log([of_pvs + self.weight * of_ops + 1e-300]))

        return read

    def weighted(self, controller: LoopGroup) -> LoopGroup:
        """The whole set point stays in the proportional terms, as it was when the responses were matched."""
        return controller


def _case(problem: GroupProblem, trial: GroupTrial, taus: Sequence[float]) -> _Case:
    """The reference has no dead time. Each of its PVs is then delayed by the least that its paths have."""
    plant, size = problem.as_designed, len(taus)
    delays = [min(path.delay for path in row if path) for row in plant.linear.entries]
    horizon = _TIME_CONSTANTS * max(taus) + 2 * max(delays)
    times = (np.arange(_POINTS) + 0.5) * horizon / _POINTS
    system = linearised_loop(plant, taus, limited=not trial.small)
    sps, pvs, ops = zip(*map(loop_signals, range(size)), strict=True)
    moved = sps[plant.outputs.index(trial.loop)]
    steps = trial.scenario.setpoints[trial.loop]
    share = abs(steps[0].size) / problem.scales[sps.index(moved)]
    sizes = dict(zip((*pvs, *ops), (share * np.append(problem.scales, problem.loads)).tolist(), strict=True))
    run = simulate_system(system, {moved: steps}, horizon, sizes=sizes)
    if run.outcome != "complete":
        raise _declined("The linearising controller does not complete the move.")
    return _Case(
        trial,
        times,
        np.column_stack([run.at(pv, times - delay) for pv, delay in zip(pvs, delays, strict=True)]),
        np.column_stack([run.at(op, times) - run.initial[op] for op in ops]),
        np.column_stack([run.at(sp, times) for sp in sps]),
    )


def linearised_loop(plant: MultivariablePlant, taus: Sequence[float], *, limited: bool) -> System:
    """The plant without dead time, under the controller that makes each PV obey (tau s + 1)^r y = its set point."""
    rest = plant.rest
    at_rest = [rest.get(name, sum(plant.spans.get(name, (0.0, 0.0))) / 2) for name in plant.inputs]
    inputs = dict(zip(map(input_signal, range(len(taus))), at_rest, strict=True))
    open = connect(*plant.delayed(-math.inf).blocks(at_rest), inputs=inputs)
    sps, pvs, ops = zip(*map(loop_signals, range(len(taus))), strict=True)
    setpoints = {sp: rest.get(name, 0.0) for sp, name in zip(sps, plant.outputs, strict=True)}
    errors = [_response(open, pv, tau) - Name(sp) for sp, pv, tau in zip(sps, pvs, taus, strict=True)]
    demands = _solution(errors, inputs, open.initial_values | setpoints)
    for name, port in zip(plant.inputs, inputs, strict=True):
        if limited and name in plant.spans:
            demands[port] = call("clip", demands[port], *plant.spans[name])
    states = (
        State(name, substitute(rate, demands), Number(open.initial_values[name])) for name, rate in open.rates.items()
    )
    outputs = {pv: open.signals[pv] for pv in pvs} | dict(zip(ops, demands.values(), strict=True))
    block = Block("reference", {sp: sp for sp in sps}, outputs, tuple(states), open.parameters)
    closed = connect(block, inputs=setpoints)
    poles = np.linalg.eigvals(closed.linearisation([], [])(closed.initial_values))
    if poles.real.max() > 1e-8 * np.abs(poles).max():
        raise _declined("The process has an inverse response as a whole, so a linearising controller would run away.")
    return closed


def _response(open: System, pv: str, tau: float) -> Expression:
    """(tau s + 1)^r of a PV, for the least r at which an input appears."""
    shaped = open.signals[pv]
    if not names_in(shaped).isdisjoint(open.inputs):
        raise _declined("An OP moves a PV at once, so there is nothing to linearise.")
    for _ in open.rates:
        shaped = shaped + tau * differentiate_along([shaped], open.rates)[0]
        if not names_in(shaped).isdisjoint(open.inputs) or len(nodes([shaped])) > _MOST_OPERATIONS:
            break
    return shaped


def _solution(errors: list[Expression], inputs: dict[str, float], values: dict[str, float]) -> dict[str, Expression]:
    """The inputs that make the errors zero. Those are first mixed so that their slopes at rest are a unit matrix."""
    if len(nodes(errors)) > _MOST_OPERATIONS:
        raise _declined("The linearising controller of this model is too large to build.")
    at_rest = np.reshape(evaluate_all([differentiate(e, u) for e in errors for u in inputs], values), (len(errors), -1))
    sizes = np.abs(at_rest).max(axis=1, keepdims=True) + 1e-300
    if np.linalg.cond(at_rest / sizes / (np.abs(at_rest / sizes).max(axis=0) + 1e-300)) > 1e6:
        raise _declined("At first the OPs all move the PVs in the same proportion, so no state feedback parts them.")
    mixed = [sum((w * e for w, e in zip(row, errors, strict=True)), ZERO) for row in np.linalg.inv(at_rest).tolist()]
    slopes = [[differentiate(error, name) for name in inputs] for error in mixed]
    is_linear = names_in(*(slope for row in slopes for slope in row)).isdisjoint(inputs)
    guess: dict[str, Expression] = {name: Number(value) for name, value in inputs.items()}
    for _ in range(1 if is_linear else _ITERATIONS):
        here = [[substitute(slope, guess) for slope in row] for row in slopes]
        steps = solved(here, [substitute(error, guess) for error in mixed])
        guess = {name: guess[name] - step for name, step in zip(inputs, steps, strict=True)}
    return guess
