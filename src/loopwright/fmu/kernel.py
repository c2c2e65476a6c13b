"""A run of a sampled controller against the FMU itself."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.core.errors import InputError
from loopwright.core.progress import may_stop
from loopwright.diagram.parts import Law
from loopwright.fmu import stepping
from loopwright.fmu.rests import FMURests
from loopwright.simulation import radau
from loopwright.simulation import record as layout
from loopwright.simulation.plan import MOST_STEPS, RunPlan, op_limits, require_within
from loopwright.simulation.response import Response
from loopwright.simulation.scenario import noise_draws, stepped_signal
from loopwright.simulation.system_integrator import integrals_of
from loopwright.wording import fmu as words

# In radians at the crossover: a scan that stands for a continuous controller, and the longest straight piece of the PV.
_SHORT_SCAN, _LONGEST_PIECE = 0.03, 0.1
_MOST_PIECES = 16
# Times within this share of a scan are one instant.
_INSTANT = 1e-6
# The FMU's own solver leaves more noise than the integrator for equations does, and this run's steps cannot grow.
_REST_TOLERANCE, _LEAST_STEPS = 1e-5, 200_000
# With this many events in each piece, and in all, a state chatters along a jump and will not come to rest.
_CHATTER, _MANY_EVENTS = 3, 5000


class _Leg(NamedTuple):
    """The part of a run up to a time at which it is looked at, or at which a parameter changes."""

    course: Floats
    record: Floats


class FMUKernel:
    """A continuous run takes a short scan, or the one whose `hold` the plant includes as half a scan of dead time."""

    def __init__(self, rests: FMURests, delay: float, plan: RunPlan, hold: float) -> None:
        scenario, about, crossover = plan.scenario, rests.process.about, plan.pace.crossover
        if scenario.initial_states:
            raise InputError("An FMU starts a run at rest, so its states cannot be set.", "Use a load instead.")
        self._scan = scenario.scan or max(hold, _SHORT_SCAN / crossover)
        if scenario.horizon and not scenario.scan:
            self._scan = max(min(self._scan, max(hold, scenario.horizon / 200)), scenario.horizon / _LEAST_STEPS)
        self._pieces = min(math.ceil(self._scan * crossover / _LONGEST_PIECE), _MOST_PIECES)
        if grain := None if about.varies_step else about.step:
            if 0 < (scenario.scan or hold) < grain * (1 - _INSTANT):
                raise words.scan_below_step(scenario.scan or hold, grain)
            self._scan = scenario.scan or max(round(self._scan / grain), 1) * grain
            self._pieces = min(self._pieces, round(self._scan / grain))
        self._delay = delay if scenario.scan else max(delay - self._scan / 2, 0.0)
        wait = 2 * scenario.last_change + 4 * (plan.pace.delay + self._scan + 1 / crossover)
        self._plan, self._rests = plan._replace(horizon=scenario.horizon or wait), rests
        self._rest = rests.rest_of[rests.at(scenario.initial_pv)]
        self._most_steps = MOST_STEPS * _MOST_PIECES if scenario.horizon else max(plan.most_steps, _LEAST_STEPS)
        self._legs: list[_Leg] = []

    def _ends(self) -> Iterator[tuple[float, bool]]:
        """The end of each leg, and whether the loop may be at rest there."""
        plan = self._plan
        yield from (
            (at, False) for at in sorted({change.at for change in plan.scenario.changes}) if 0 < at < plan.horizon
        )
        if plan.doublings:
            yield plan.horizon / 2, False
        for doubling in range(plan.doublings + 1):
            yield plan.horizon * 2**doubling, bool(plan.doublings)

    def _leg(self, index: int, start: float, end: float) -> _Leg:
        """It is the same for every controller."""
        if index < len(self._legs):
            return self._legs[index]
        scenario, scan, delay, instant = self._plan.scenario, self._scan, self._delay, _INSTANT * self._scan
        scans = np.arange(math.floor(max(start - delay, 0) / scan), math.ceil(end / scan) + 1) * scan
        changes = np.array([time for step in scenario.load for time in (step.at, step.at + step.ramp)]) + delay
        moves = [time for step in scenario.setpoint for time in (step.at, step.at + step.ramp)]
        within = np.add.outer(scans, np.arange(self._pieces) * scan / self._pieces).ravel()
        times = np.unique(np.concatenate([within, scans + delay, changes, moves]))
        times = np.concatenate([[start], times[(times > start + instant) & (times < end - instant)], [end]])
        times = times[np.diff(times, prepend=-math.inf) > instant]
        starts, widths = times[:-1], np.diff(times)
        record, course = np.zeros((len(starts), layout.COLUMNS)), np.zeros((len(starts), len(stepping.COLUMNS)))
        setpoint, slope, _ = stepped_signal(scenario.setpoint, starts + instant)
        record[:, layout.START], record[:, layout.WIDTH] = starts, widths
        record[:, layout.SETPOINT] = (scenario.initial_pv or 0.0) + setpoint - slope * instant
        record[:, layout.SETPOINT + 1] = slope * widths
        record[:, layout.LOAD] = stepped_signal(scenario.load, starts + instant)[0]
        sent = starts + widths / 2 - delay
        source = (
            np.searchsorted(np.concatenate([*(leg.record[:, layout.START] for leg in self._legs), starts]), sent) - 1
        )
        draws, noise = noise_draws(replace(scenario, noise_interval=scenario.noise_interval or scenario.scan))
        course[:, stepping.END], course[:, stepping.SOURCE] = times[1:], source
        course[:, stepping.OFFSET] = stepped_signal(scenario.load, sent)[0] + np.where(source < 0, self._rest.op, 0.0)
        course[:, stepping.SAMPLES] = np.abs(starts - np.round(starts / scan) * scan) <= instant
        course[:, stepping.SETPOINT] = record[:, layout.SETPOINT]
        course[:, stepping.NOISE] = noise[np.searchsorted(draws, starts + instant, side="right") - 1]
        for step in scenario.setpoint:
            answered = (starts + instant >= step.at) & (starts + instant < step.at + scan)
            course[answered, stepping.JUMP] += 0.0 if step.ramp else step.size
        self._legs.append(_Leg(course, record))
        return self._legs[-1]

    def run(self, controller: Law, keep_states: bool) -> Response:
        """The response has no further signals."""
        may_stop()
        plan, limits = self._plan, op_limits(controller.parameters)
        require_within("OP", self._rest.op, limits)
        with self._rests.process.lock:
            code, record = self._follow(controller)
        integrals = integrals_of(record, 1e-12 * (plan.pv_scale + abs(self._rest.pv)), layout.scratch())
        last_error = float(record[-1, layout.SETPOINT] - record[-1, layout.PV]) if len(record) else 0.0
        outcome = plan.outcome(code, last_error)
        return Response(plan.scenario, outcome, integrals, plan.pv_scale, record, _further={}, _op_limits=limits)

    def integrals(self, controllers: Sequence[Law]) -> Floats:
        runs = (self.run(controller, False) for controller in controllers)
        return np.array([run.integrals if run.outcome == "complete" else (math.nan,) * 3 for run in runs])

    def _begin(self, controller: Law) -> None:
        rests, equations = self._rests, controller.equations
        if equations not in rests.laws:
            # A copy is without the compiled functions, which cannot be sent.
            rests.laws[equations] = rests.process.call("learn", replace(equations))
        settings = [float(controller.parameters[name]) for name in equations.parameters]
        states = equations.resting_function([*settings, self._plan.scenario.initial_pv or 0.0, self._rest.op])
        law = rests.laws[equations], np.array([*settings, self._scan]), np.array(states, dtype=float)
        rests.process.call("start_loop", self._rest.mark, *law, rests.finder.bench.longest_step)

    def _follow(self, controller: Law) -> tuple[int, Floats]:
        plan, process, start, code = self._plan, self._rests.process, 0.0, radau.HORIZON_REACHED
        parts: list[Floats] = []
        self._begin(controller)
        for index, (end, may_rest) in enumerate(self._ends()):
            if parts and end / self._scan * self._pieces > self._most_steps:
                code = radau.RECORD_FULL
                break
            for change in plan.scenario.changes:
                if change.at == start:
                    process.call("change", change.name, change.value)
            leg, start = self._leg(index, start, end), end
            results, events = process.call("run_loop", leg.course)
            first, last, op = results.T
            far = np.flatnonzero(np.abs(last - self._rest.pv) > radau.RUNAWAY * plan.pv_scale)
            record = leg.record[: len(op)].copy()
            record[:, layout.PV], record[:, layout.PV + 1], record[:, layout.OP] = first, last - first, op
            parts.append(record[: far[0] + 1] if len(far) else record)
            if len(far) or len(op) < len(leg.course):
                code = radau.DIVERGED if len(far) else radau.STALLED
                break
            if may_rest and self._is_at_rest(parts, end):
                code = radau.AT_REST
                break
            if may_rest and events > max(_CHATTER * len(op), _MANY_EVENTS):
                code = radau.RECORD_FULL
                break
        return code, np.concatenate(parts)

    def _is_at_rest(self, parts: list[Floats], end: float) -> bool:
        plan, pv, op = self._plan, parts[-1][:, layout.PV], parts[-1][:, layout.OP]
        area = sum(np.abs(part[:, layout.SETPOINT] - part[:, layout.PV]) @ part[:, layout.WIDTH] for part in parts)
        size, tolerance = plan.pv_scale + abs(pv[-1]), max(plan.tolerance, _REST_TOLERANCE)
        return radau.is_at_rest(float(np.ptp(pv)), float(area) / end, size, float(np.ptp(op)), plan.op_scale, tolerance)
