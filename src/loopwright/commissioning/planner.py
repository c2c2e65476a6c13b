"""The shortest plant test that will fix a loop's settings, within the swing that operations allow."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from loopwright.commissioning.plan import Plan
from loopwright.commissioning.rehearsal import ROUGHNESS, Pattern, ProcessUnderTest, scaled
from loopwright.commissioning.rough_model import RoughModel
from loopwright.controllers.action import action_of
from loopwright.controllers.pid import PID
from loopwright.controllers.pid_text import read_settings
from loopwright.core.checks import require_choice, require_positive
from loopwright.core.progress import announce
from loopwright.plants.linear import TransferFunction
from loopwright.plants.plant import PlantLike, as_plant
from loopwright.simulation.response import Trace
from loopwright.wording import planning as words
from loopwright.wording.audience import option

# The relative standard error of the process's response, at the frequency where a PID crosses over, that is aimed at;
# and that beyond which the test is unlikely to fix the settings.
_AIMED_DOUBT, _TOO_MUCH_DOUBT = 0.025, 0.08
# Where no test reaches the aim, the shortest is taken whose doubt is within this factor of the least.
_NEARLY_AS_GOOD = 1.5
# Rows in the time before the process visibly answers, and the most rows that a test is given.
_ROWS_PER_DELAY, _MOST_ROWS = 12, 20_000
# A process with no dead time is taken to have this share of its time to respond.
_LEAST_DELAY = 0.03
# As shares of the OP's span: the step without a swing, the largest step, and one that a valve may not follow.
_USUAL_STEP, _LARGEST_STEP, _SMALL_STEP = 0.05, 0.2, 0.01
# Without a figure, the noise is this share of the swing. The swing leaves room for this many times the noise.
USUAL_NOISE, NOISE_ROOM = 0.01, 3.0
# It also leaves room for the first so many times the PV's own wander, though for no more than half of
# itself. A response that is less than the second so many times the wander is hard to tell from it.
_WANDER_ROOM, _CLEAR_OF_WANDER = 2.0, 3.0
# The doubt that wander leaves may be this many times that from noise, since it would take many hours to remove.
_WANDER_ALLOWANCE = 1.5
# Beyond this Ms, a small error in the model changes the overshoot of a test in auto greatly.
FRAGILE_IN_A_TEST = 3.0
# The factors on the shortest hold, and the numbers of times that the pattern is repeated.
_LONGER, _REPEATS = (1.0, 1.5, 2.2), (1, 2, 3, 5, 8)
_FEW_STEPS = 5
_ROUND_TIMES = (1, 2, 3, 5, 10, 15, 20, 30, 45, 60, 90, 120, 180, 240, 300, 420, 600, 900, 1200, 1800, 2700, 3600)


def plan_for(
    rough: RoughModel,
    *,
    swing: float | None,
    noise: float | None,
    test: str | None,
    pid: PID | str | None,
    scan: float | None,
    inner: PlantLike | None,
) -> Plan:
    """The test of one loop. The keywords are those of `plan`."""
    for keyword, value in (("swing", swing), ("noise", noise), ("scan", scan)):
        require_positive(option(keyword), value, or_zero=keyword != "swing")
    require_choice("test", test, ("manual", "auto"))
    fastest = rough.model if inner is None else as_plant(inner).linearise().in_unit("s")
    if inner is not None:
        rough = replace(rough, model=fastest * rough.model, notes=(*rough.notes, words.cascade()))
    process = ProcessUnderTest(rough.model, _controller(rough, test, pid))
    interval = max(_round_down(min(map(_apparent_delay, (fastest, rough.model))) / _ROWS_PER_DELAY), scan or 0.0)
    announce("Planning the test")
    return _Planner(rough, process, swing, rough.noise if noise is None else noise, interval).plan()


def is_in_manual(test: str | None, *, runs_away: bool, has_settings: bool) -> bool:
    """By default a test is in manual, unless the process runs away there or settings are given."""
    if test == "manual" and runs_away:
        raise words.unstable_in_manual()
    return test == "manual" or not (test or runs_away or has_settings)


def _controller(rough: RoughModel, test: str | None, pid: PID | str | None) -> PID | None:
    """The settings under which the test runs, or None for a test in manual."""
    if is_in_manual(test, runs_away=ProcessUnderTest(rough.model, None).runs_away, has_settings=bool(pid)):
        return None
    given = read_settings(pid).acting(action_of(rough.model.control_sign)) if isinstance(pid, str) else pid
    if (controller := given or rough.present) is None:
        raise words.settings_needed()
    if not ProcessUnderTest(rough.model, controller).can_be_running:
        raise words.loop_rings()
    return controller


def _lags(model: TransferFunction) -> list[float]:
    """Longest first. An integrator is an infinite one."""
    return sorted((1 / abs(pole) if pole else math.inf for pole in model.poles.tolist()), reverse=True)


def _response_time(model: TransferFunction) -> float:
    """The dead time and all the finite lags. A resonance counts for as long as it takes to die away."""
    return model.delay + sum(1 / abs(pole.real or pole.imag) for pole in model.poles.tolist() if pole)


def _apparent_delay(model: TransferFunction) -> float:
    """By the half rule of Skogestad (2003): what limits the speed of a PI."""
    _, second, *others = [*_lags(model), 0.0, 0.0]
    inverse = sum(1 / abs(zero) for zero in model.zeros.tolist() if zero.real > 0)
    delay = model.delay + inverse + (second / 2 if second < math.inf else 0.0) + sum(filter(math.isfinite, others))
    return max(delay, _LEAST_DELAY * _response_time(model)) or 1.0


def time_to_show(model: TransferFunction) -> float:
    """How long a step must be held for this path's gain to be judged."""
    delay = _apparent_delay(model)
    return max(min(_response_time(model), 10 * delay), 3 * delay)


def round_step(size: float) -> float:
    """Down to two digits."""
    power = 10.0 ** (math.floor(math.log10(size)) - 1)
    return float(f"{math.floor(size / power + 1e-9) * power:.2g}")


def _round_down(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    return float(f"{max(each for each in (1, 2, 5) if each * power <= value * (1 + 1e-9)) * power:.1g}")


def _round_up(seconds: float) -> float:
    """To a time that is easy to follow on a clock."""
    if seconds < _ROUND_TIMES[0]:
        return float(f"{2 * _round_down(seconds):.1g}")
    return float(next((each for each in _ROUND_TIMES if each >= seconds), 1800 * math.ceil(seconds / 1800)))


@dataclass(frozen=True)
class _Candidate:
    """A pattern at its size. `doubt` is that on the weakest of the processes that the rough model may stand for.

    `worst` is how far the steps take the PV on the strongest.
    """

    pattern: Pattern
    swing: float
    noise: float
    interval: float
    doubt: float
    worst: float


@dataclass(frozen=True)
class _Planner:
    rough: RoughModel
    process: ProcessUnderTest
    swing: float | None
    noise: float | None
    interval: float

    def plan(self) -> Plan:
        corners, tried = self.process.corners(), list[_Candidate]()
        for pattern in sorted(self._patterns(), key=lambda each: each.duration):
            tried.append(self._sized(pattern, corners))
            if tried[-1].doubt <= _AIMED_DOUBT:
                return self._described(tried[-1])
        least = min(each.doubt for each in tried)
        return self._described(next(each for each in tried if each.doubt <= _NEARLY_AS_GOOD * least))

    def _patterns(self) -> Iterator[Pattern]:
        """Unit steps up and down, so that drift cancels and the process ends where it began."""
        model, delay = self.process.model, _apparent_delay(self.process.model)
        is_level = bool(model.integrators) and self.process.pid is None
        # A slow process need not settle: a PID feels only the first part of its response.
        shortest = 6 * delay if is_level else max(min(2.5 * _response_time(model), 20 * delay), 5 * delay)
        if self.process.pid:
            shortest = max(self.process.rise_time() * 3, 8 * delay)
        for hold in dict.fromkeys(_round_up(factor * max(shortest, self.rough.least_hold)) for factor in _LONGER):
            for repeats in _REPEATS:
                # A level goes on moving, so it gets half holds at the ends to swing evenly about its start.
                levels = [1, *[-1, -1, 1, 1] * repeats][:-1] if is_level else [1, -1] * repeats
                changes = np.diff([0, *levels, 0])
                rest = _round_up(hold / 2)
                times = rest + hold * np.flatnonzero(changes)
                yield Pattern(
                    tuple(times.tolist()), tuple(changes[changes != 0].astype(float).tolist()), times[-1] + hold
                )

    def _wander(self, pattern: Pattern) -> float:
        return self.rough.own_error if self.process.pid else self.rough.wander.over(pattern.duration)

    def _sized(self, unit: Pattern, corners: list[ProcessUnderTest]) -> _Candidate:
        """The largest steps that keep the swing on every corner, and the OP within reason."""
        pv_peak, op_peak = np.max([np.abs(corner.signals(unit)).max(axis=1) for corner in corners], axis=0).tolist()
        span, drifting = self.rough.op_span, _WANDER_ROOM * self._wander(unit)
        if self.swing is None:
            size = _USUAL_STEP * span / op_peak
            noise = self.noise or USUAL_NOISE * size * pv_peak
            swing = float(f"{1.05 * (size * pv_peak + NOISE_ROOM * noise + drifting):.2g}")
        else:
            swing, noise = float(self.swing), self.noise or USUAL_NOISE * self.swing
            if swing < 2 * NOISE_ROOM * noise:
                raise words.swing_in_noise(swing, noise)
            # A controller's first kick is brief, and larger than what the process feels.
            most = _LARGEST_STEP * span / op_peak * (1 if self.process.pid is None else 2)
            room = swing - NOISE_ROOM * noise
            size = min(max(room - drifting, room / 2) / pv_peak, most)
        size = round_step(size)
        pattern = replace(unit, sizes=tuple(size * each for each in unit.sizes))
        interval = max(self.interval, 2 * _round_down(pattern.duration / _MOST_ROWS))
        weak = ProcessUnderTest(scaled(self.process.model, gain=1 / ROUGHNESS), self.process.pid)
        judged = weak if weak.can_be_running else self.process
        delay = _apparent_delay(self.process.model)
        doubt = judged.doubt(pattern, noise, interval, 1 / delay)
        if self.rough.wander.over(pattern.duration) > noise:
            # The log that shows the wander has also given the model, so no weaker process need be allowed for.
            lag = max([delay, *filter(math.isfinite, _lags(self.process.model))])
            wander = self.rough.wander.covariance(pattern.coarse_grid, lag, lag + delay)
            doubt = max(doubt, self.process.doubt(pattern, noise, interval, 1 / delay, wander) / _WANDER_ALLOWANCE)
        return _Candidate(pattern, swing, noise, interval, doubt, size * pv_peak)

    def _described(self, found: _Candidate) -> Plan:
        pattern, rough = found.pattern, self.rough
        pv, op = self.process.signals(pattern)
        test: Literal["manual", "auto"] = "auto" if self.process.pid else "manual"
        warnings, notes = [], list(rough.notes)
        if rough.is_guessed:
            warnings.append(words.watch_the_first_step())
        if self.process.peak > FRAGILE_IN_A_TEST:
            warnings.append(words.rings_already(self.process.peak))
        response, wander = float(np.abs(pv).max()), self._wander(pattern)
        if response < _CLEAR_OF_WANDER * wander:
            # A larger swing makes the steps larger, but not the room that is left for noise and wander.
            needed = NOISE_ROOM * found.noise + wander * (_WANDER_ROOM + _CLEAR_OF_WANDER * found.worst / response)
            warnings.append(words.wanders(test, _WANDER_ROOM * wander, 1.1 * needed))
        elif found.doubt > _TOO_MUCH_DOUBT:
            warnings.append(words.swing_too_small(found.swing * found.doubt / _TOO_MUCH_DOUBT))
        if (op_move := float(np.abs(op).max())) < _SMALL_STEP * rough.op_span:
            warnings.append(words.small_steps(100 * op_move / rough.op_span))
        if len(pattern.times) > _FEW_STEPS:
            notes.append(words.may_stop_early())
        if self.swing is None:
            notes.append(words.swing_assumed(100 * _USUAL_STEP))
        if not self.noise:
            notes.append(words.noise_assumed(found.noise))
        return Plan(
            test=test,
            steps=tuple(zip(pattern.times, pattern.sizes, strict=True)),
            duration=float(pattern.duration),
            interval=found.interval,
            pv_swing=response,
            abort_at=found.swing,
            enough=rough.enough,
            expected=Trace(pattern.grid, pattern.signal if self.process.pid else np.zeros(len(pv)), pv, op),
            warnings=tuple(warnings),
            notes=tuple(notes),
        )
