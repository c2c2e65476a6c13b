"""What a pattern of steps would do to a process that is only roughly known, and how well it would show it."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from loopwright.analysis.closed_loop import margins
from loopwright.controllers.pid import PID
from loopwright.core.arrays import Floats
from loopwright.plants.linear import TransferFunction
from loopwright.simulation.scenario import Scenario, Step
from loopwright.simulation.simulator import simulate

# The true gain, lags and dead time may each be this factor from the rough model's, either way.
ROUGHNESS = 2.0
# A loop with a higher Ms would not be left running.
RINGING_PEAK = 6.0
_MORE_RINGING = 3.0
# The shares of the way to an extreme that are tried in turn.
_REACHES = (1.0, 0.5, 0.25, 0.1)
_POINTS, _COARSER, _NUDGE = 1500, 3, 0.02


@dataclass(frozen=True)
class Pattern:
    """Steps of these sizes at these times, in a log of this duration."""

    times: tuple[float, ...]
    sizes: tuple[float, ...]
    duration: float

    @cached_property
    def grid(self) -> Floats:
        return np.linspace(0, self.duration, _POINTS)

    @property
    def coarse_grid(self) -> Floats:
        return self.grid[::_COARSER]

    @cached_property
    def signal(self) -> Floats:
        return np.asarray(np.dot(self.sizes, self.grid >= np.array(self.times)[:, None]))


def scaled(model: TransferFunction, gain: float = 1.0, lags: float = 1.0, delay: float = 1.0) -> TransferFunction:
    """With these factors on the gain, on all the time constants, and on the dead time."""
    numerator, denominator = (
        np.array(side) * lags ** np.arange(len(side))[::-1] for side in (model.numerator, model.denominator)
    )
    numerator *= gain * lags**model.integrators
    return TransferFunction(tuple(numerator.tolist()), tuple(denominator.tolist()), model.delay * delay)


class _UnderTest(Protocol):
    @property
    def peak(self) -> float: ...


def extremes[Loop: _UnderTest](rough: Loop, changed: Callable[..., Loop], *powers: tuple[int, int]) -> list[Loop]:
    """The rough process, and that with each combination of these powers of the roughness as its factors.

    In auto, each stops short of where a running loop would ring. One that rings already may well ring more.
    """
    found, worst = [rough], max(RINGING_PEAK, _MORE_RINGING * rough.peak)
    for corner in itertools.product(*powers):
        others = (changed(*(ROUGHNESS ** (reach * power) for power in corner)) for reach in _REACHES)
        found += itertools.islice((other for other in others if other.peak < worst), 1)
    return found


@dataclass(frozen=True)
class ProcessUnderTest:
    """A process under test: with its OP stepped, or in auto under a `pid` with its set point stepped."""

    model: TransferFunction
    pid: PID | None

    def corners(self) -> list[ProcessUnderTest]:
        """The extremes of what the process may be."""
        return extremes(self, lambda *factors: ProcessUnderTest(scaled(self.model, *factors), self.pid), *[(-1, 1)] * 3)

    @property
    def can_be_running(self) -> bool:
        return self.peak < RINGING_PEAK

    @cached_property
    def peak(self) -> float:
        return margins(self.model, self.pid).peak if self.pid else 1.0

    @property
    def runs_away(self) -> bool:
        """Whether it cannot be left in manual."""
        return bool(np.any(self.model.poles.real > 0)) or self.model.integrators > 1

    def rise_time(self) -> float:
        """In auto, how long the PV takes to go most of the way to a new set point."""
        assert self.pid
        response = simulate(self.model, self.pid, tolerance=1e-4)
        return self.model.delay + (response.metrics.rise_time or response.active_time)

    def signals(self, pattern: Pattern) -> tuple[Floats, Floats]:
        """The PV and the OP on the pattern's grid."""
        if self.pid is None:
            return _response(self.model, pattern.signal, pattern.grid), pattern.signal
        scenario = Scenario(tuple(map(Step, pattern.sizes, pattern.times, strict=True)), horizon=pattern.duration)
        trace = simulate(self.model, self.pid, scenario, tolerance=1e-4).at(pattern.grid)
        return trace.pv, trace.op

    def doubt(
        self, pattern: Pattern, noise: float, interval: float, frequency: float, wander: Floats | None = None
    ) -> float:
        """The relative standard error that the test leaves in the process's response at this frequency.

        It is the bound of Cramér and Rao for the gain, the lags and the dead time, beside an offset and a drift.
        `wander` is the covariance of the PV's own movement on the pattern's coarse grid.
        """
        op, grid = self.signals(pattern)[1], pattern.grid
        own = _response(self.model, op, grid)
        nudged = [scaled(self.model, *(1 + _NUDGE * row)) for row in np.eye(3)]
        slopes = [(_response(model, op, grid) - own) / _NUDGE for model in nudged]
        rows = np.array([*slopes, np.ones(len(grid)), grid / grid[-1]])
        information = rows @ rows.T * (grid[1] / interval) / noise**2
        if wander is not None:
            rows = rows[:, ::_COARSER]
            white = np.eye(len(wander)) * noise**2 * interval / (_COARSER * grid[1])
            information = rows @ np.linalg.solve(wander + white, rows.T)
        at_frequency = self.model.frequency_response([frequency])[0]
        effects = (
            np.array([*(model.frequency_response([frequency])[0] / at_frequency - 1 for model in nudged), 0, 0])
            / _NUDGE
        )
        # A parameter with no effect, such as the lag of a pure integrator, is taken to be known to its own size.
        return math.sqrt((effects.conj() @ np.linalg.solve(information + np.diag([1, 1, 1, 0, 0]), effects)).real)


def _response(model: TransferFunction, op: Floats, grid: Floats) -> Floats:
    """To an OP that starts and ends at rest, by Fourier's transform along a line to the right of the origin.

    An unstable pole lies to the right of that line, so its mode does not grow, as it does not under control.
    """
    count, step = 4 * len(grid), grid[1]
    damping = 3 / grid[-1]
    s = damping + 2j * np.pi * np.fft.rfftfreq(count, step)
    gains = np.polyval(model.numerator, s) / np.polyval(model.denominator, s) * np.exp(-model.delay * s)
    damped = np.fft.irfft(gains * np.fft.rfft(op * np.exp(-damping * grid), count), count)
    return np.asarray(damped[: len(grid)] * np.exp(damping * grid))
