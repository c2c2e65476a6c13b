"""A simulated response and its figures."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from loopwright.controllers.equations import MEASUREMENT, SETPOINT, Equations
from loopwright.core.arrays import Floats
from loopwright.core.errors import InputError
from loopwright.expressions.source import python_function
from loopwright.simulation import record as layout
from loopwright.simulation.radau import TO_POWERS
from loopwright.simulation.scenario import Scenario

Outcome = Literal["complete", "stuck", "unsettled", "diverged", "failed"]

OUTCOMES = {
    "complete": "the run is complete",
    "stuck": "it comes to rest away from its set point, with the OP at a limit or the plant in another state",
    "unsettled": "it does not settle",
    "diverged": "it runs away",
    "failed": "the equations lose their solution (a runaway, or a value outside their domain)",
}

SETTLING_BAND = 0.02
_NO_OFFSET = 1e-6
# A slow mode can leave this share of the largest error when a run counts as at rest.
_TAIL = 1e-4
# Whether a run with a horizon has come to rest is judged from this share of it on.
_LATE = 0.75
# A run that does not settle is shown until its PV is this many times its usual size, or for this many steps.
_OFF_THE_CHART = 20
_STEPS_SHOWN = 500
# A crossing is found to a ten-millionth of a step.
_HALVINGS = 24


@dataclass(frozen=True)
class Metrics:
    """The figures of one `Response`. A figure that does not exist is None, as all are if the run is not complete.

    The error e is the set point less the PV, in PV units. Times are in the plant's time unit, from the run's start.

    Attributes
    ----------
    iae, ise, itae : float or None
        The integrals over time of ``|e|``, ``e**2`` and ``t*|e|``. Without a horizon they run for ever, so a lasting
        offset leaves them undefined.
    overshoot_percent : float or None
        How far the PV passes its final value, in per cent of its own change. It needs a change of the set point.
    rise_time : float or None
        The time that the PV takes from 10 to 90 % of that change.
    settling_time : float or None
        When the PV last leaves a band round its final value: 2 % of its change, or of the peak error under a load.
    peak_error : float or None
        The largest size of the error.
    final_error : float or None
        The error at the end.
    op_travel : float or None
        The sum of all the OP's moves, up and down, in OP units.
    op_peak : float or None
        The OP's largest distance from its initial value.

    Examples
    --------
    >>> import loopwright as lw
    >>> metrics = lw.simulate("1/(s+1)", "kc=1,ti=1").metrics
    >>> round(metrics.iae, 3), round(metrics.rise_time, 3), metrics.overshoot_percent
    (1.0, 2.197, 0.0)
    """

    iae: float | None = None
    ise: float | None = None
    itae: float | None = None
    overshoot_percent: float | None = None
    rise_time: float | None = None
    settling_time: float | None = None
    peak_error: float | None = None
    final_error: float | None = None
    op_travel: float | None = None
    op_peak: float | None = None


class Trace(NamedTuple):
    """The signals of a `Response` at some times, as four arrays of one length.

    Attributes
    ----------
    time : ndarray
        In the plant's time unit.
    setpoint, pv : ndarray
        In PV units. The PV is the true one, without the measurement's noise.
    op : ndarray
        The controller's output, without the load.

    Examples
    --------
    >>> import loopwright as lw
    >>> time, setpoint, pv, op = lw.simulate("1/(s+1)", "kc=1,ti=1").at([0, 1])
    >>> pv.round(3).tolist()
    [0.0, 0.632]
    """

    time: Floats
    setpoint: Floats
    pv: Floats
    op: Floats


class StateRecord(NamedTuple):
    """The plant's states and then the controller's, at each node of each step."""

    plant_names: tuple[str, ...]
    equations: Equations
    parameters: Mapping[str, float]
    nodes: Floats


@dataclass(frozen=True, eq=False)
class Response:
    """A simulated run of a loop, as `simulate` gives it: its signals at any time, and its figures.

    Times are in the plant's time unit.

    Attributes
    ----------
    scenario : Scenario
        What was run, with the initial PV and OP filled in.
    outcome : {"complete", "stuck", "unsettled", "diverged", "failed"}
        "stuck" is at rest away from the set point despite integral action. "failed" is where the equations lose
        their solution, as at the root of a negative level.
    integrals : tuple of float
        The IAE, ISE and ITAE over the simulated time, whatever the outcome.

    Examples
    --------
    >>> import loopwright as lw
    >>> response = lw.simulate("1/(s+1)", "kc=1,ti=1", lw.Scenario(load=[lw.Step(1)], horizon=20))
    >>> response.outcome, response.end, round(response.peak_error, 3), response.at(2).pv.round(3).item()
    ('complete', 20.0, 0.368, 0.271)
    """

    scenario: Scenario
    outcome: Outcome
    integrals: tuple[float, float, float]
    _pv_scale: float = field(repr=False)
    _record: Floats = field(repr=False)
    _states: StateRecord | None = field(default=None, repr=False)
    _further: Mapping[str, Callable[[Floats], Floats]] | None = field(default=None, repr=False)
    # A step's polynomial swings a little past a limit that the OP meets within the step, so it is clipped when read.
    _op_limits: tuple[float, float] = field(default=(-math.inf, math.inf), repr=False)

    @property
    def _initial_pv(self) -> float:
        return self.scenario.initial_pv or 0.0

    @property
    def _initial_op(self) -> float:
        return self.scenario.initial_op or 0.0

    @property
    def end(self) -> float:
        """The time at which the run stopped."""
        return layout.end_of(self._record)

    @property
    def step_times(self) -> Floats:
        """The ends of the integrator's steps, between which the signals are smooth."""
        return np.append(self._record[:, layout.START], self.end)

    def at(self, times: ArrayLike) -> Trace:
        """Give the signals at any times, to the accuracy of the run.

        Parameters
        ----------
        times : float or array_like
            At a jump, the value just after it is given.

        Returns
        -------
        Trace
            Past the `end` the signals are NaN, unless the run had no horizon and came to rest.
        """
        time = np.atleast_1d(np.asarray(times, dtype=float))
        if len(self._record) == 0:
            return Trace(time, *np.full((3, len(time)), np.nan))
        signals = np.empty((3, time.size))
        layout.sample(self._record, time.flatten(), self._initial_pv, self._initial_op, self._rests, signals)
        signals[2].clip(*self._op_limits, out=signals[2])
        return Trace(time, *signals.reshape(3, *time.shape))

    @property
    def _rests(self) -> bool:
        """Whether the signals keep their last values after the end."""
        return not self.scenario.horizon and self.outcome in ("complete", "stuck")

    def signals(self, times: ArrayLike) -> dict[str, Floats]:
        """Give a nonlinear plant's states and the controller's monitoring signals at any times.

        A cascade also has ``inner SP`` and ``inner PV``, and a loop with a measured disturbance ``disturbance``.

        Parameters
        ----------
        times : float or array_like

        Returns
        -------
        dict of ndarray
            By name.

        Raises
        ------
        InputError
            If the run was not made with ``keep_states=True``.
        """
        if self._further is not None:
            return {name: signal(np.asarray(times, dtype=float)) for name, signal in self._further.items()}
        if self._states is None:
            raise InputError("The run did not keep its states.", "Simulate with keep_states=True.")
        names, equations, parameters, nodes = self._states
        trace = self.at(times)
        if len(nodes) == 0:
            return {}
        steps, fraction = layout.locate(self._record, trace.time, extend=self._rests)
        shares = np.vander(fraction, layout.DEGREE + 1, increasing=True) @ TO_POWERS
        states = nodes[steps, 0].T + np.einsum("tn,tns->st", shares, nodes[steps] - nodes[steps, :1])
        own = [state.name for state in equations.states]
        function = python_function([*equations.signals.values()], (*parameters, *own, SETPOINT.name, MEASUREMENT.name))
        rows = np.vstack([states[len(states) - len(own) :], trace.setpoint, trace.pv]).T.tolist()
        derived = np.transpose([function([*parameters.values(), *row]) for row in rows])
        return dict(zip(names, states, strict=False)) | dict(zip(equations.signals, derived, strict=True))

    def trace(self, until: float | None = None, points: int = 1000) -> Trace:
        """Give the signals for a plot.

        Parameters
        ----------
        until : float, optional
            The last time. By default it is the horizon, or else a little past the `active_time`.
        points : int, optional
            The number of evenly spaced times. Both sides of each jump are added.

        Returns
        -------
        Trace
        """
        until = until or (self.end if self.scenario.horizon else 1.3 * self.active_time)
        starts = self._record[self._record[:, layout.START] < until, layout.START][:points]
        return self.at(np.union1d(np.linspace(0, until, points), [*starts, *(starts - 1e-9 * until)]))

    @property
    def active_time(self) -> float:
        """How long there is something to see."""
        if settling := self.metrics.settling_time:
            return max(settling, self.scenario.last_change)
        if self.outcome == "stuck":
            pv = self._record[:, layout.PV]
            return float(self._record[np.abs(pv - pv[-1]) >= SETTLING_BAND * np.ptp(pv), layout.START].max()) or 1.0
        starts = self._record[:, layout.START]
        large = np.abs(self._record[:, layout.PV] - self._initial_pv) > _OFF_THE_CHART * self._pv_scale
        if large.any():
            return float(starts[large][0]) or 1.0
        return float(starts[_STEPS_SHOWN] if len(starts) > _STEPS_SHOWN else self.end) or 1.0

    @cached_property
    def pv_turning_points(self) -> Floats:
        """Rows of step number, fraction of that step and PV, between which the PV is monotonic."""
        return self._turning_points(layout.PV)

    @cached_property
    def _errors(self) -> Floats:
        """The error at each turning point of the PV."""
        steps, fractions, pv = self.pv_turning_points.T
        rows = self._record[steps.astype(int), layout.SETPOINT : layout.SETPOINT + 2]
        return np.asarray(rows[:, 0] + rows[:, 1] * fractions - pv)

    @property
    def peak_error(self) -> float:
        """The largest distance between the set point and the PV, whatever the outcome."""
        return float(np.abs(self._errors).max(initial=0))

    def _turning_points(self, column: int) -> Floats:
        points = np.empty((len(self._record) * layout.MOST_POINTS_A_STEP, 3))
        slope, roots = layout.scratch()
        return points[: layout.turning_points(self._record, column, slope, roots, points)]

    @cached_property
    def metrics(self) -> Metrics:
        """The figures of the run. All are None unless it is complete."""
        if self.outcome != "complete":
            return Metrics()
        scenario = self.scenario
        pv = self.pv_turning_points[:, 2]
        op = np.append(0.0, self._turning_points(layout.OP)[:, 2].clip(*self._op_limits) - self._initial_op)
        peak_error, final_error = self.peak_error, float(self._errors[-1])
        moved = sum(step.size for step in scenario.setpoint) != 0
        # A run cut off by its horizon has no final value of its own, unless it has stopped moving.
        size = abs(pv[-1] - self._initial_pv) if moved else peak_error
        at_rest = scenario.horizon is None or self._late_range <= 1e-3 * size
        final = float(pv[-1] if at_rest else pv[-1] + final_error)
        change = final - self._initial_pv
        moved = moved and abs(change) > _NO_OFFSET * self._pv_scale

        settling = self._settling_time(final, SETTLING_BAND * (abs(change) if moved else peak_error))
        unanswered = scenario.horizon and np.ptp(pv) == 0
        if unanswered or (settling is not None and not at_rest and settling > _LATE * self.end):
            settling = None
        overshoot = rise = None
        if moved and settling is not None:
            progress = (pv - self._initial_pv) / change
            overshoot = 100 * float(progress.max() - 1) if progress.max() > 1 + _NO_OFFSET else 0.0
            start, finish = (
                self._crossing(int(np.argmax(progress >= share)), self._initial_pv + share * change)
                for share in (0.1, 0.9)
            )
            rise = finish - start
        offset = abs(final_error) > max(_NO_OFFSET * self._pv_scale, _TAIL * peak_error)
        iae, ise, itae = (None, None, None) if offset and scenario.horizon is None else self.integrals
        return Metrics(
            iae=iae,
            ise=ise,
            itae=itae,
            overshoot_percent=overshoot,
            rise_time=rise,
            settling_time=settling,
            peak_error=peak_error,
            final_error=final_error if offset else 0.0,
            op_travel=float(np.abs(np.diff(op)).sum()),
            op_peak=float(np.abs(op).max()),
        )

    @property
    def _late_range(self) -> float:
        """How far the PV moves in the last part of the run."""
        steps, fractions, pv = self.pv_turning_points.T
        rows, late = self._record[steps.astype(int)], _LATE * self.end
        times = rows[:, layout.START] + fractions * rows[:, layout.WIDTH]
        return float(np.ptp(np.append(self.at([late]).pv, pv[times > late])))

    def _settling_time(self, final: float, band: float) -> float | None:
        deviation = self.pv_turning_points[:, 2] - final
        outside = np.flatnonzero(np.abs(deviation) > band)
        if len(outside) == 0:
            return 0.0
        last = int(outside[-1])
        if last == len(deviation) - 1:
            return None
        return self._crossing(last + 1, final + band * np.sign(deviation[last]))

    def _crossing(self, index: int, level: float) -> float:
        """When the PV passes `level` on its way to turning point `index`."""
        step, high, after = self.pv_turning_points[index].tolist()
        row = self._record[int(step)].tolist()
        if high > 0:  # otherwise the PV jumped there
            low, coefficients = self.pv_turning_points[index - 1, 1].item(), row[layout.PV : layout.OP][::-1]
            for _ in range(_HALVINGS):
                middle, pv = (low + high) / 2, 0.0
                for coefficient in coefficients:
                    pv = pv * middle + coefficient
                if (pv - level) * (after - level) >= 0:
                    high = middle
                else:
                    low = middle
        return float(row[layout.START] + high * row[layout.WIDTH])
