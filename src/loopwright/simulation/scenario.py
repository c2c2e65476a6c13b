"""What happens to a loop in a simulation."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.core.checks import require_finite, require_positive
from loopwright.core.errors import InputError
from loopwright.core.text import quoted
from loopwright.simulation import schedule_columns as columns

MOST_SAMPLES = 250_000
_DEFAULT_NOISE_SAMPLES = 2000


@dataclass(frozen=True)
class Step:
    """A step or a ramp of the set point or the load, in a `Scenario`.

    Parameters
    ----------
    size : float
        The change: in PV units for a set point, and in OP units for a load. Several steps add up.
    at : float, optional
        When it starts, in the plant's time unit.
    ramp : float, optional
        How long it takes. Zero is a jump.

    Raises
    ------
    InputError
        If a number is not finite, or a time is negative.

    Examples
    --------
    >>> import loopwright as lw
    >>> scenario = lw.Scenario(setpoint=[lw.Step(4, at=1, ramp=2)])
    >>> lw.simulate("1/(s+1)", "kc=1,ti=1", scenario).at([1, 2, 3]).setpoint.round(6).tolist()
    [0.0, 2.0, 4.0]
    """

    size: float
    at: float = 0.0
    ramp: float = 0.0

    def __post_init__(self) -> None:
        """Check the numbers."""
        require_finite("The size of a step", self.size)
        require_positive("The time of a step", self.at, or_zero=True)
        require_positive("The ramp time", self.ramp, or_zero=True)


@dataclass(frozen=True)
class Change:
    """A new value for a parameter of a nonlinear model, from some time in a `Scenario` on.

    Parameters
    ----------
    name : str
        The parameter.
    value : float
        Its new value, in its own units.
    at : float, optional
        When it changes, in the plant's time unit.

    Raises
    ------
    InputError
        If a number is not finite, or the time is negative.

    Examples
    --------
    >>> import loopwright as lw
    >>> tank = lw.NonlinearModel({"h": "q - k*h"}, input="q", output="h", parameters={"k": 1}, operating_point={"h": 2})
    >>> response = lw.simulate(tank, "kc=1,ti=1", lw.Scenario(changes=[lw.Change("k", 1.5, at=3)]))
    >>> response.at([0, 100]).op.round(3).tolist()
    [2.0, 3.0]
    """

    name: str
    value: float
    at: float = 0.0

    def __post_init__(self) -> None:
        """Check the numbers."""
        require_finite("A parameter's new value", self.value)
        require_positive("The time of a change", self.at, or_zero=True)


@dataclass(frozen=True)
class Scenario:
    """What happens to a loop in a simulation. It starts at rest, and all times are in the plant's time unit.

    Parameters
    ----------
    setpoint : Step or sequence of Step, optional
        Changes of the set point from the initial PV, in PV units.
    load : Step or sequence of Step, optional
        Loads, which add to the OP at the plant's input, in OP units.
    noise : float, optional
        The standard deviation of white noise on the measurement, in PV units.
    noise_interval : float, optional
        The time between draws of the noise. By default it is the scan, or else 1/2000 of the horizon.
    seed : int, optional
        The same seed gives the same noise.
    scan : float, optional
        The time between the controller's samples. Without it the controller is continuous.
    horizon : float, optional
        The length of the run. Without it the run lasts until the loop is at rest again.
    initial_pv : float, optional
        By default zero, or a nonlinear model's operating point.
    initial_op : float, optional
        By default zero. For a nonlinear model it follows from the PV.
    changes : Change or sequence of Change, optional
        New values for a nonlinear model's parameters.
    initial_states : mapping, optional
        Starting values for some of a nonlinear model's states, by name, in place of their steady ones.
    upset : Step or sequence of Step, optional
        Changes of a measured disturbance. Without one they are loads on a cascade's outer part, in units of the
        inner PV.
    upsets : mapping, optional
        The steps of any such input by its name: ``"disturbance"``, ``"disturbance_2"`` and so on, or ``"outer load"``.
        On a process with several inputs, the loads at each of them by its name.
    setpoints : mapping, optional
        For loops that interact, the changes of each set point by the name of its PV. `setpoint` and `load` are those
        of the first loop.

    Raises
    ------
    InputError
        If a number is not finite or out of range, or the run would hold more than 250,000 samples.

    Examples
    --------
    >>> import loopwright as lw
    >>> scenario = lw.Scenario(setpoint=[lw.Step(5)], load=[lw.Step(-2, at=60)], initial_pv=50, initial_op=40)
    >>> final = lw.simulate("2*exp(-3*s)/(10*s+1)", "kc=0.8,ti=10", scenario).at(1000)
    >>> final.pv.round(2).item(), final.op.round(2).item()
    (55.0, 44.5)
    """

    setpoint: tuple[Step, ...] = ()
    load: tuple[Step, ...] = ()
    noise: float = 0.0
    noise_interval: float | None = None
    seed: int = 0
    scan: float | None = None
    horizon: float | None = None
    initial_pv: float | None = None
    initial_op: float | None = None
    changes: tuple[Change, ...] = ()
    initial_states: Mapping[str, float] = field(default_factory=dict)
    upset: tuple[Step, ...] = ()
    upsets: Mapping[str, tuple[Step, ...]] = field(default_factory=dict)
    setpoints: Mapping[str, tuple[Step, ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        """Check the numbers."""
        for name in ("setpoint", "load", "changes", "upset"):
            given = getattr(self, name)
            object.__setattr__(self, name, (given,) if isinstance(given, Step | Change) else tuple(given))
        for key in ("upsets", "setpoints"):
            if named := getattr(self, key):
                steps = {name: (each,) if isinstance(each, Step) else tuple(each) for name, each in named.items()}
                object.__setattr__(self, key, steps)
        for name, value in self.initial_states.items():
            require_finite(f"The initial {quoted(name)}", value)
        require_positive("The noise", self.noise, or_zero=True)
        require_positive("The noise interval", self.noise_interval)
        require_positive("The scan", self.scan)
        require_positive("The horizon", self.horizon)
        require_finite("The initial PV", self.initial_pv)
        require_finite("The initial OP", self.initial_op)
        for interval in (self.scan, self.noise_interval):
            if interval and self.horizon and self.horizon / interval > MOST_SAMPLES:
                raise InputError(
                    f"The run would hold more than {MOST_SAMPLES:,} samples.",
                    "Shorten the horizon, or lengthen the scan and the noise interval.",
                )

    @property
    def disturbs(self) -> bool:
        """Whether anything but noise moves the loop."""
        named = self.upsets or self.setpoints
        return bool(self.setpoint or self.load or self.changes or self.initial_states or self.upset or named)

    @property
    def _times(self) -> list[float]:
        steps = (*self.setpoint, *self.load, *self.upset, *chain(*self.upsets.values(), *self.setpoints.values()))
        return [0.0, *(time for s in steps for time in (s.at, s.at + s.ramp)), *(change.at for change in self.changes)]

    @property
    def last_change(self) -> float:
        """The time at which the last step, ramp or change is over."""
        return max(self._times)

    def schedule(self, parameters: Mapping[str, float]) -> Floats:
        """Give the inputs as a table, with one row for each time at which any of them changes.

        Parameters
        ----------
        parameters : mapping
            The plant's parameters at the start; empty for a linear plant.

        Returns
        -------
        ndarray
            The columns are time, set point, its slope, load, its slope, noise, and the set point's jump; and
            then, if any of them changes, the plant's parameters.
        """
        if not (self.noise or self.last_change or self.changes):
            # Every search runs this case: steps at the start alone, which need no table of times.
            table = np.zeros((1, columns.PARAMETERS))
            table[0, columns.JUMP] = move = sum(step.size for step in self.setpoint)
            table[0, columns.SETPOINT] = (self.initial_pv or 0.0) + move
            table[0, columns.LOAD] = sum(step.size for step in self.load)
            return table
        draws, noise = noise_draws(self)
        times = np.union1d(self._times, draws)
        setpoint, setpoint_slope, jumps = stepped_signal(self.setpoint, times)
        load, load_slope, _ = stepped_signal(self.load, times)
        held_noise = noise[np.searchsorted(draws, times, side="right") - 1]
        values = {name: np.full(len(times), value) for name, value in parameters.items() if self.changes}
        for change in sorted(self.changes, key=lambda change: change.at):
            values[change.name][times >= change.at] = change.value
        setpoint += self.initial_pv or 0.0
        return np.column_stack([times, setpoint, setpoint_slope, load, load_slope, held_noise, jumps, *values.values()])


def noise_draws(scenario: Scenario) -> tuple[Floats, Floats]:
    """The times at which the noise is drawn, from zero on, and its values."""
    if not (scenario.noise and scenario.horizon):
        return np.zeros(1), np.zeros(1)
    interval = scenario.noise_interval or scenario.scan or scenario.horizon / _DEFAULT_NOISE_SAMPLES
    times = np.arange(np.ceil(scenario.horizon / interval), dtype=np.float64) * interval
    return times, scenario.noise * np.random.default_rng(scenario.seed).standard_normal(len(times))


def stepped_signal(steps: Iterable[Step], times: Floats) -> tuple[Floats, Floats, Floats]:
    """The sum of the steps just after each of the times, its slope there, and the jump that it has just made."""
    value, slope, jump = np.zeros((3, len(times)))
    for step in steps:
        done = times >= step.at + step.ramp
        value[done] += step.size
        if step.ramp:
            ramping = (times >= step.at) & ~done
            value[ramping] += step.size * (times[ramping] - step.at) / step.ramp
            slope[ramping] += step.size / step.ramp
        else:
            jump[times == step.at] += step.size
    return value, slope, jump
