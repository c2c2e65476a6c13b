"""The test of loops that interact: each is stepped in turn, and every PV keeps its swing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from loopwright.analysis.group_loops import closed_group
from loopwright.commissioning.plan import GroupPlan, Plan
from loopwright.commissioning.planner import (
    FRAGILE_IN_A_TEST,
    NOISE_ROOM,
    USUAL_NOISE,
    is_in_manual,
    plan_for,
    round_step,
    time_to_show,
)
from loopwright.commissioning.rehearsal import RINGING_PEAK, Pattern, ProcessUnderTest, extremes, scaled
from loopwright.commissioning.rough_matrix import RoughMatrix
from loopwright.controllers.action import action_of
from loopwright.controllers.multiloop import Multiloop
from loopwright.controllers.pid import PID
from loopwright.controllers.pid_text import read_settings
from loopwright.core.arrays import Floats
from loopwright.core.checks import require_choice, require_positive
from loopwright.core.errors import InputError
from loopwright.plants.matrix import TransferMatrix
from loopwright.simulation.group_run import GroupResponse
from loopwright.simulation.response import Trace
from loopwright.simulation.scenario import Scenario, Step
from loopwright.simulation.simulator import simulate
from loopwright.wording import planning as words
from loopwright.wording.audience import option

type ForEachPV = float | Mapping[str, float] | None

# A path with less than this share of the effect of its PV's own OP need not be waited for.
_WEAK_PATH = 0.1
# A PV with no swing of its own has its limit this far beyond the most that it can move.
_SLACK = 1.1


def plan_several(
    rough: RoughMatrix, *, swing: ForEachPV, noise: ForEachPV, test: str | None, pid: Any, scan: float | None
) -> GroupPlan:
    """Each loop is planned alone, and then again within what the other PVs leave of its swing."""
    require_choice("test", test, ("manual", "auto"))
    matrix, pids = rough.matrix, _controllers(rough, test, pid)
    swings, given = _for_each("swing", swing, matrix.outputs), _for_each("noise", noise, matrix.outputs)
    known = [loop.noise if each is None else each for each, loop in zip(given, rough.loops, strict=True)]
    noises = [each or (limit and USUAL_NOISE * limit) for each, limit in zip(known, swings, strict=True)]
    rehearsal = _Rehearsal(matrix, pids)

    def alone(index: int, swing: float | None) -> Plan:
        loop = replace(rough.loops[index], least_hold=_least_hold(rough, index))
        mode, own = ("auto", pids[index]) if pids else ("manual", None)
        return plan_for(loop, swing=swing, noise=noises[index], test=mode, pid=own, scan=scan, inner=None)

    plans = [alone(index, limit) for index, limit in enumerate(swings)]
    margins = NOISE_ROOM * np.array([each or 0.0 for each in noises])
    rooms, worst = np.array([limit or np.inf for limit in swings]) - margins, rehearsal.worst(_in_turn(plans))
    for index, share in enumerate((rooms[:, None] / worst).min(axis=0).tolist()):
        if share < 1:
            left = margins[index] + share * worst[index, index]
            if left < 2 * margins[index]:
                raise words.swing_taken_by(matrix.outputs[index], matrix.outputs[(rooms / worst[:, index]).argmin()])
            plans[index] = alone(index, left)

    # What is left of one loop's steps adds to the next's.
    patterns = _in_turn(plans)
    worst = rehearsal.worst(patterns).max(axis=1)
    if (share := (rooms / worst).min()) < 1:
        patterns = [_smaller(pattern, share) for pattern in patterns]
    limits = [limit or float(f"{_SLACK * most:.2g}") for limit, most in zip(swings, worst + margins, strict=True)]
    assumed = [words.noises_assumed()] if not all(known) else []
    assumed += [words.swings_assumed()] if not all(swings) else []
    return _described(rough, plans, patterns, rehearsal, limits, assumed)


def _for_each(keyword: str, given: ForEachPV, pvs: Sequence[str]) -> list[float | None]:
    named = given if isinstance(given, Mapping) else dict.fromkeys(pvs, given)
    for name, value in named.items():
        require_choice("PV", name, pvs)
        require_positive(option(keyword), value, or_zero=keyword != "swing")
    return [named.get(pv) for pv in pvs]


def _controllers(rough: RoughMatrix, test: str | None, pid: Any) -> list[PID] | None:
    """The settings under which the test runs, or None for a test in manual."""
    matrix = rough.matrix
    runs_away = any(ProcessUnderTest(path, None).runs_away for *_, path in matrix.paths())
    if is_in_manual(test, runs_away=runs_away, has_settings=bool(pid)):
        return None
    if not pid:
        raise words.settings_needed()
    given = [pid] if isinstance(pid, str | PID) else list(pid)
    if len(given) != len(matrix.outputs):
        raise InputError(
            f"There are settings for {len(given)} of {len(matrix.outputs)} loops.", f"Give {option('pid')} for each."
        )
    signs = (action_of(loop.model.control_sign) for loop in rough.loops)
    pids = [
        read_settings(each).acting(sign) if isinstance(each, str) else each
        for each, sign in zip(given, signs, strict=True)
    ]
    if not _Rehearsal(matrix, pids).can_be_running:
        raise words.loop_rings()
    return pids


def _least_hold(rough: RoughMatrix, column: int) -> float:
    """Long enough for this OP to show in the other PVs too."""
    matrix = rough.matrix
    effects = np.abs(matrix.frequency_response(1 / matrix.time_scales[0])) * [loop.op_span for loop in rough.loops]
    matters = effects[:, column] > _WEAK_PATH * effects.diagonal()
    others = [path for row, of, path in matrix.paths() if of == column and row != column and matters[row]]
    return max(map(time_to_show, others), default=0.0)


def _in_turn(plans: Sequence[Plan]) -> list[Pattern]:
    """Each loop's steps on one clock. The last hold of one loop is the rest before the next."""
    patterns, start = [], plans[0].steps[0][0]
    for plan in plans:
        times, sizes = np.transpose(plan.steps)
        shift = start - times[0]
        start = plan.duration + shift
        patterns.append(Pattern(tuple((times + shift).tolist()), tuple(sizes.tolist()), start))
    return [replace(pattern, duration=float(start)) for pattern in patterns]


def _smaller(pattern: Pattern, share: float) -> Pattern:
    first = pattern.sizes[0]
    return replace(pattern, sizes=tuple(round(size / first) * round_step(share * first) for size in pattern.sizes))


@dataclass(frozen=True)
class _Rehearsal:
    """The loops under test: with their OPs stepped, or in auto under `pids` with their set points stepped."""

    matrix: TransferMatrix
    pids: Sequence[PID] | None

    @property
    def _group(self) -> Multiloop:
        return Multiloop(tuple(zip(self.matrix.outputs, self.matrix.inputs, self.pids or (), strict=True)))  # type: ignore[arg-type]

    @cached_property
    def peak(self) -> float:
        return closed_group(self.matrix, self._group).peak if self.pids else 1.0

    @property
    def can_be_running(self) -> bool:
        return self.peak < RINGING_PEAK

    def expected(self, patterns: Sequence[Pattern]) -> list[Trace]:
        grid = patterns[0].grid
        if self.pids:
            steps = ([*map(Step, each.sizes, each.times, strict=True)] for each in patterns)
            scenario = Scenario(
                setpoints=dict(zip(self.matrix.outputs, map(tuple, steps), strict=True)), horizon=grid[-1]
            )
            run = simulate(self.matrix, self._group, scenario, tolerance=1e-4)
            assert isinstance(run, GroupResponse)
            return [loop.at(grid) for loop in run.loops.values()]
        pvs = np.zeros((len(patterns), len(grid)))
        for row, column, path in self.matrix.paths():
            pvs[row] += ProcessUnderTest(path, None).signals(patterns[column])[0]
        return [Trace(grid, 0 * grid, pv, pattern.signal) for pv, pattern in zip(pvs, patterns, strict=True)]

    def worst(self, patterns: Sequence[Pattern]) -> Floats:
        """How far each PV (row) can go while each loop (column) is stepped, on any process that this may stand for."""
        envelope = self._envelope_in_auto(patterns) if self.pids else self._envelope_in_manual(patterns)
        starts = np.searchsorted(patterns[0].grid, [pattern.times[0] for pattern in patterns])
        return np.maximum.reduceat(envelope, starts, axis=1).clip(np.finfo(float).eps * envelope.max())

    def _envelope_in_manual(self, patterns: Sequence[Pattern]) -> Floats:
        envelope = np.zeros((len(patterns), len(patterns[0].grid)))
        for row, column, path in self.matrix.paths():
            corners = ProcessUnderTest(path, None).corners()
            envelope[row] += np.abs([corner.signals(patterns[column])[0] for corner in corners]).max(axis=0)
        return envelope

    def _envelope_in_auto(self, patterns: Sequence[Pattern]) -> Floats:
        """The paths are off together, but for the gains across the loops."""
        corners = extremes(self, self._corner, *[(-1, 1)] * 3, (0, 1))
        return np.asarray(np.abs([[trace.pv for trace in each.expected(patterns)] for each in corners]).max(axis=0))

    def _corner(self, gain: float, lags: float, delay: float, across: float) -> _Rehearsal:
        def changed(row: int, column: int, path: Any) -> Any:
            return scaled(path, gain if row == column else gain * across, lags, delay)

        return replace(self, matrix=self.matrix.mapped(changed))


def _described(
    rough: RoughMatrix,
    plans: Sequence[Plan],
    patterns: Sequence[Pattern],
    rehearsal: _Rehearsal,
    limits: Sequence[float],
    assumed: Sequence[str],
) -> GroupPlan:
    pvs, ops = rough.matrix.outputs, rough.matrix.inputs
    warnings = [words.watch_the_first_step()] if rough.is_guessed else []
    warnings += [words.rings_already(rehearsal.peak)] if rehearsal.peak > FRAGILE_IN_A_TEST else []
    for pv, op, plan in zip(pvs, ops, plans, strict=True):
        # An OP in units of its own has no known span beside which a step would be small.
        faults = {"swing-too-small", "small-steps"} if op in rough.matrix.spans else {"swing-too-small"}
        warnings += [words.steps_too_small(pv)] if faults & {finding.code for finding in plan.findings} else []
    common: dict[str, Any] = {"test": plans[0].test, "duration": patterns[0].duration, "enough": rough.enough}
    common |= {"interval": min(plan.interval for plan in plans), "warnings": tuple(warnings)}
    common |= {"notes": (*rough.notes, *assumed)}
    loops = {
        pv: Plan(
            steps=tuple(zip(pattern.times, pattern.sizes, strict=True)),
            pv_swing=float(np.abs(trace.pv).max()),
            abort_at=float(limit),
            expected=trace,
            **common,
        )
        for pv, pattern, trace, limit in zip(pvs, patterns, rehearsal.expected(patterns), limits, strict=True)
    }
    whole = replace(loops[pvs[0]], steps=tuple(step for loop in loops.values() for step in loop.steps))
    return GroupPlan(**vars(whole), pairs=tuple(zip(pvs, ops, strict=True)), loops=loops)
