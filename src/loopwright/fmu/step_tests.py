"""Steady states and local models of an FMU that can only be run, from tests such as one would make on the plant."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.core.errors import DeclinedError
from loopwright.core.progress import announce
from loopwright.core.text import format_number
from loopwright.fmu.process import FMUProcess
from loopwright.fmu.step_fit import ModelShape, StepFit, relative_error
from loopwright.plants.linear import TransferFunction
from loopwright.wording import fmu as words

# The steps that are tried in turn, as shares of the OP's span.
_STEPS = (1e-3, 2e-2)
# Each time in a test is this factor after the last, from this share of its length on.
_GROWTH, _EARLIEST = 1.02, 1e-6
_SHORTEST_TEST, _LONGEST_TEST, _MOST_FIXED_STEPS, _MOST_SHORTENED_STEPS = 1e-3, 1e8, 2e7, 1e5
# While a ramp is sought, the OP and the PV keep within this many times their sizes.
_FURTHEST = 3
# An OP that has not moved the PV after this long never will.
_LONGEST_SILENCE = 2e4
# As shares of a response: what is left when it has settled, and how far a model or a finer step may differ.
_SETTLED, _WORST_FIT, _SOLVER_ERROR, _GROSS_ERROR = 1e-4, 0.03, 1e-3, 0.1
# As shares of the PV's size: how closely a steady state is met, how far a ramp is followed, and a runaway.
_MET, _NEARLY_MET, _SMALL, _RUNAWAY = 1e-8, 1e-5, 0.02, 1e4
_MOST_TRIALS, _MOST_BALANCINGS, _MOST_DOUBLINGS, _MOST_FAILURES = 120, 5, 10, 6
# A smaller share of the PV than this is no response yet.
_ROUNDING = 1e-8


class Rest(NamedTuple):
    """A steady state, and the number under which the FMU's process remembers it."""

    mark: int
    op: float
    pv: float


class StepTest(NamedTuple):
    """The `response` to a unit step, from the difference of two runs, and the mean PV of those."""

    times: Floats
    response: Floats
    pv: Floats

    def _range(self, values: Floats, start: float, end: float) -> float:
        low, high = np.searchsorted(self.times, np.array([start, end]) * self.times[-1])
        return float(np.ptp(values[max(low - 1, 0) : high + 1]))

    def settles(self, values: Floats, size: float) -> bool:
        """A slow mode may have moved little as yet, but then it moves further in each half of the time."""
        late, earlier = self._range(values, 0.5, 1), self._range(values, 0.25, 0.5)
        return late < _SETTLED * size and late <= earlier + 1e-10 * size

    @property
    def has_settled(self) -> bool:
        return self.settles(self.response, float(np.abs(self.response).max()))

    def late_slope(self, values: Floats, end: float = 1.0) -> float:
        """Over the second half of the time up to this share of the test."""
        times = self.times[-1] * end * np.array([0.5, 1])
        return float(np.diff(np.interp(times, self.times, values)).item() / times[0])

    @property
    def is_ramp(self) -> bool:
        slope = self.late_slope(self.response)
        is_straight = abs(slope - self.late_slope(self.response, 0.5)) < 0.1 * abs(slope)
        return bool(is_straight and abs(slope) * self.times[-1] > 0.4 * abs(self.response[-1]))


class _Patience:
    """When ever longer tests are given up: the OP moves nothing, or what it moves has long stopped growing."""

    def __init__(self, duration: float | None) -> None:
        self._silence, self._largest, self._since = max(_LONGEST_SILENCE, duration or 0.0), 0.0, 0.0

    def is_spent(self, test: StepTest) -> bool:
        largest, length = float(np.abs(test.response).max()), float(test.times[-1])
        if largest > 1.1 * self._largest:
            self._largest, self._since = largest, length
        return length > (2**_MOST_DOUBLINGS * self._since or self._silence)


class Bench:
    """An FMU under test. `start` is the moment after its initialisation."""

    def __init__(self, process: FMUProcess, start: Rest, limits: tuple[float, float]) -> None:
        self.process, self.start, self.limits = process, start, limits
        self.longest_step = math.inf

    def op_span(self, op: float) -> float:
        span = self.limits[1] - self.limits[0]
        return span if math.isfinite(span) else max(abs(op), self.process.op.nominal)

    def pv_size(self, pv: float) -> float:
        return max(abs(pv), abs(self.start.pv)) or self.process.pv.nominal

    def trial_ops(self) -> list[float]:
        """Where to look for a first steady state. An OP that starts at a limit is seldom where the plant is run."""
        (low, high), op = self.limits, self.start.op
        span = self.op_span(op)
        others = (
            [low + share * span for share in (0.5, 0.75, 0.25)] if math.isfinite(high - low) else [op + span, op - span]
        )
        return [each for each in dict.fromkeys([op, *others]) if low < each < high]

    def times(self, length: float) -> Floats:
        times = length * _GROWTH ** np.arange(math.log(_EARLIEST, _GROWTH) // 1, 1)
        step = self.process.about.step
        return np.unique(np.maximum(np.round(times / step), 1)) * step if step else times

    def held(self, mark: int | None, op: float, times: Floats, step_share: float = 1.0) -> Floats:
        """The PV with the OP held, from a marked moment or else from now."""
        if mark is not None:
            self.process.call("go_back", mark)
        return np.asarray(self.process.call("hold", op, times, step_share * self.longest_step))

    def step_test(self, rest: Rest, length: float, share: float = _STEPS[0], *, finer: bool = False) -> StepTest:
        size = share * self.op_span(rest.op)
        low, high = np.clip([rest.op - size, rest.op + size], *self.limits).tolist()
        times = self.times(length)
        taken = np.union1d(times, times - np.diff(times, prepend=0.0) / 2) if finer else times
        down, up = (
            self.held(rest.mark, op, taken, 0.5 if finer else 1.0)[np.searchsorted(taken, times)] for op in (low, high)
        )
        with np.errstate(all="ignore"):
            is_rounding = np.abs(up - down).max() < _ROUNDING * np.abs(up).max()
            return StepTest(times, (up - down) / (math.inf if is_rounding else high - low), (up + down) / 2)

    def sound_test(self, rest: Rest, length: float, allowed: float) -> StepTest:
        """An FMU may lack a solver, so its steps are shortened until halving them matters by less than `allowed`."""
        about, before = self.process.about, self.longest_step
        test = self.step_test(rest, length)
        shortest = max(about.step or 0.0, length / _MOST_SHORTENED_STEPS)
        longest = min(before, float(np.diff(test.times, prepend=0.0).max()))
        if about.exchanges_model or not about.varies_step or longest <= shortest:
            return test
        trial = test
        while longest > shortest:
            finer = self.step_test(rest, length, finer=True).response
            with np.errstate(all="ignore"):
                if not finer.any() or np.abs(relative_error(trial.response, finer, 0.3)).max() < allowed:
                    return trial
            self.longest_step = longest = shortest if about.step else longest / 2
            trial = self.step_test(rest, length)
        if about.step:
            return trial
        self.longest_step = before  # something other than the steps is to blame
        return test

    def lengths(self, first: float) -> Iterator[float]:
        about = self.process.about
        length = max(first, 16 * (about.step or 0.0))
        step = self.longest_step if about.varies_step else about.step or math.inf
        while length <= min(
            max(_LONGEST_TEST, 100 * (about.duration or 0.0)), _MOST_FIXED_STEPS * min(step, self.longest_step)
        ):
            yield length
            length *= 2


class TestedRests:
    """A plant that settles is led to a steady state by the secant method, and one that ramps by pulses of the OP."""

    def __init__(self, bench: Bench) -> None:
        self.bench, self._process = bench, bench.process
        self._shapes: dict[Rest, tuple[ModelShape, float]] = {}
        self._found: list[Rest] = []
        for op in bench.trial_ops():
            announce(f"Testing the FMU at {self._process.op.name} = {format_number(op)}")
            try:
                self.nominal = self._first_rest(bench.start._replace(op=op))
                bench.longest_step = math.inf
                bench.sound_test(self.nominal, self._wait, _SOLVER_ERROR)
                self.model(self.nominal)
            except DeclinedError as error:
                refusal = error
            else:
                self._found.append(self.nominal)
                return
        raise refusal if bench.trial_ops() else self._no_rest()

    def _no_rest(self) -> DeclinedError:
        return words.no_rest(
            self._process.pv.name, self._process.op.name, exchanges_model=self._process.about.exchanges_model
        )

    def _first_rest(self, start: Rest) -> Rest:
        """It also finds how long to `wait`, and the `gain`: of the level if that settles, and else of its slope."""
        if ramp := self._ramp(start):
            (op, self._wait, self._gain), self._settles = ramp, False
            with suppress(DeclinedError):
                return self._by_pulses(start._replace(op=op), start.pv)
        bench, patience, self._settles = self.bench, _Patience(self._process.about.duration), True
        size, step = max(bench.pv_size(start.pv), bench.op_span(start.op)), _STEPS[0] * bench.op_span(start.op)
        for length in bench.lengths(_SHORTEST_TEST):
            test = bench.sound_test(start, length, _GROSS_ERROR)
            largest = float(np.abs(test.response).max())
            travel = float(np.abs(test.pv - start.pv).max()) + largest * step
            if not travel < _RUNAWAY * size or patience.is_spent(test):
                break
            if test.has_settled and test.settles(test.pv, travel):
                if abs(test.response[-1]) < 10 * _SETTLED * largest:
                    break
                self._wait, self._gain = length, float(test.response[-1])
                return self._rest_with(start.mark, start.op)
        raise self._no_rest()

    def _ramp(self, start: Rest) -> tuple[float, float, float] | None:
        """For a response that grows without settling: an OP that about holds the PV, and a ramp's length and slope."""
        bench, patience, found = self.bench, _Patience(self._process.about.duration), None
        near, step = _SMALL * bench.pv_size(start.pv), _STEPS[0] * bench.op_span(start.op)
        for length in bench.lengths(_SHORTEST_TEST):
            for _ in range(_MOST_BALANCINGS):
                test = bench.sound_test(start, length, _GROSS_ERROR)
                slope = test.late_slope(test.response)
                if not (abs(test.late_slope(test.pv)) * length > near and slope) or test.has_settled:
                    break
                # Just after a dead time, the OP seems too weak to stop the drift.
                op = start.op - test.late_slope(test.pv) / slope
                if not (bench.limits[0] < op < bench.limits[1] and abs(op - start.op) < _FURTHEST * step / _STEPS[0]):
                    break
                start = start._replace(op=op)
            if abs(test.pv[-1] - start.pv) > _FURTHEST * bench.pv_size(start.pv):
                return found
            if test.has_settled or patience.is_spent(test) or not np.isfinite(test.response).all():
                return None
            found = (start.op, length, slope) if test.is_ramp else found
            if abs(test.response[-1]) * step > near:
                return found
        return found

    def _rest_with(self, mark: int, op: float) -> Rest:
        """The plant may be far slower here than where it was first seen, so it gets longer while it moves one way."""
        bench, travel = self.bench, 0.0
        for count, wait in enumerate(islice(bench.lengths(self._wait), _MOST_DOUBLINGS)):
            times = bench.times(wait)
            pv = bench.held(None if count else mark, op, times)
            if not np.isfinite(pv).all():
                break
            late, travel, size = pv[times >= wait / 2], max(travel, float(np.ptp(pv))), bench.pv_size(float(pv[-1]))
            # What still moves after a second wait may be the noise of its solver.
            allowed = _SETTLED * travel + _NEARLY_MET * size if count else 1e-3 * _SETTLED * travel + _MET * size
            swings = np.abs(np.diff(late)).sum() > 3 * np.ptp(late)
            if np.ptp(late) <= allowed / (1 if swings else 10):
                return Rest(self._process.call("mark"), op, float(pv[-1]))
            if count > 1 and swings and np.ptp(late) > 0.5 * np.ptp(pv):
                break
        raise self._no_rest()

    def at(self, pv: float) -> Rest:
        nearest = min(self._found, key=lambda rest: abs(rest.pv - pv))
        found = self._by_secants(pv) if self._settles else self._by_pulses(nearest, pv)
        self._found.append(found)
        return found

    def _by_secants(self, pv: float) -> Rest:
        """Every trial starts from the first steady state, so that it is quick to do again."""
        bench, trials, size = self.bench, list(self._found), max(self.bench.pv_size(pv), abs(self.nominal.pv))
        failed: list[float] = []
        for count in range(_MOST_TRIALS // 2):
            best, *others = sorted(trials, key=lambda rest: abs(rest.pv - pv))
            if abs(best.pv - pv) <= _MET * size or len(failed) == _MOST_FAILURES:
                break
            other = next((each for each in others if each.pv != best.pv and each.op != best.op), None)
            gain = (other.pv - best.pv) / (other.op - best.op) if other else self._gain
            span = bench.op_span(best.op)
            op = best.op + float(np.clip((pv - best.pv) / math.copysign(gain, self._gain), -span, span))
            # It stays between the nearest trials on either side, and short of any that failed.
            beyond = [each.op for each in trials if (each.pv - pv) * (best.pv - pv) < 0] + failed
            edge = min(
                (each for each in beyond if (each - best.op) * (op - best.op) > 0),
                key=lambda each: abs(each - best.op),
                default=None,
            )
            if edge is not None and (
                abs(op - best.op) >= abs(edge - best.op) or (count % 4 == 3 and abs(best.pv - pv) > _SMALL * size)
            ):
                op = (best.op + edge) / 2
            op = float(np.clip(op, *bench.limits))
            if any(abs(each.op - op) <= 1e-12 * span for each in trials):
                break
            try:
                trials.append(self._rest_with(self.nominal.mark, op))
            except DeclinedError:
                failed.append(op)
        return self._met(min(trials, key=lambda rest: abs(rest.pv - pv)), pv, size)

    def _met(self, rest: Rest, pv: float, size: float) -> Rest:
        if not abs(rest.pv - pv) <= _NEARLY_MET * size:
            raise words.no_rest_at(self._process.pv.name, pv, rest.pv, rest.op, self._process.op.name)
        return rest

    def _by_pulses(self, start: Rest, pv: float) -> Rest:
        """Each round has a pulse that moves the level, and a pause whose slope shows the OP that holds it."""
        bench, wait, gain, op = self.bench, self._wait, self._gain, start.op
        times, size = bench.times(wait), max(bench.pv_size(pv), bench.pv_size(start.pv))
        wait, level, slope = float(times[-1]), start.pv, 0.0
        self._process.call("go_back", start.mark)
        for _ in range(_MOST_TRIALS):
            change = float(np.clip(pv - level, -0.2 * size, 0.2 * size))
            pulse = float(np.clip(op + change / (gain * wait), *bench.limits))
            bench.held(None, pulse, times)
            pause = bench.held(None, op, times)
            if not np.isfinite(pause).all():
                raise self._no_rest()
            slope = 2 * float(pause[-1] - np.interp(wait / 2, times, pause)) / wait
            moved, level = float(pause[-1]) - level, float(pause[-1])
            if abs(level - pv) + abs(slope) * wait <= _MET * size:
                break
            if abs(slope) * wait < 0.1 * abs(moved) and abs(moved) > 100 * _NEARLY_MET * size and pulse != op:
                gain *= float(np.clip(moved / (gain * wait * (pulse - op)), 0.5, 2))
            op = float(np.clip(op - slope / gain, *bench.limits))
        if not abs(slope) * wait <= _NEARLY_MET * size:
            raise self._no_rest()
        return self._met(Rest(self._process.call("mark"), op, level), pv, size)

    def model(self, rest: Rest) -> TransferFunction:
        announce(f"Testing the FMU at {self._process.pv.name} = {format_number(rest.pv)}")
        like = self._shapes.get(min(self._shapes, key=lambda other: abs(other.pv - rest.pv), default=rest))
        for share in _STEPS:
            if test := self._whole_test(rest, share, (like[1] if like else self._wait) / 4):
                fit = StepFit(test.times, test.response, drifts=not test.has_settled)
                shape = fit.best(like)
                if fit.largest_error(shape) <= _WORST_FIT:
                    self._shapes[rest] = shape, float(test.times[-1])
                    return fit.model(shape)
        raise words.no_local_model(self._process.pv.name, rest.pv, self._process.op.name)

    def _whole_test(self, rest: Rest, share: float, first: float) -> StepTest | None:
        """Until the response has settled, or has ramped as far as the plant is likely to be linear."""
        bench, last = self.bench, None
        reach = _SMALL * bench.pv_size(rest.pv) / (share * bench.op_span(rest.op))
        for length in bench.lengths(first):
            test = bench.step_test(rest, length, share)
            if not np.isfinite(test.response).all() or length > 1e4 * first:
                break
            last = test if test.response.any() else None
            if test.has_settled or (not self._settles and abs(test.response[-1]) > reach):
                return test
        return None if self._settles else last
