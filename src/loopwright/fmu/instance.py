"""The FMU's own process: the only place where its code is loaded. It answers the calls of `process.py`."""

import ctypes
import math
import os
import pickle
import shutil
import threading
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from loopwright.controllers.equations import Equations
from loopwright.core.arrays import Floats
from loopwright.core.text import printable
from loopwright.fmu import stepping
from loopwright.fmu.description import Description, Variable
from loopwright.fmu.stepping import CALLS, COMPONENT, GRAIN, LONGEST, NEXT_EVENT, TIME, WIDTH, NativeUnit
from loopwright.simulation.callbacks import controller_address, restart_address
from loopwright.simulation.one_step import Stepper

# In the order of `stepping.FUNCTIONS`.
_NAMES = {
    2: "SetReal GetReal DoStep SetTime SetContinuousStates GetContinuousStates GetDerivatives",
    3: "SetFloat64 GetFloat64 DoStep SetTime SetContinuousStates GetContinuousStates GetContinuousStateDerivatives",
}
_COMMON_NAMES = ("GetEventIndicators", "CompletedIntegratorStep")
# What a co-simulation's own solver is asked for, and the relative errors of a step in a test and in a loop.
_OWN_TOLERANCE, _TEST_TOLERANCE, _LOOP_TOLERANCE = 1e-8, 1e-10, 1e-7
_MOST_EVENT_ROUNDS = 100
_NUDGE = 6e-6
_HEARTBEAT_SECONDS = 0.2
_NO_LAW = (0, 0, np.empty(0), np.empty(0))


class _Mark(NamedTuple):
    """A moment to go back to: by the FMU's own copy of its state, or else by doing everything again."""

    journal: tuple[Callable[[], object], ...]
    clock: Floats
    now: float
    inputs: Floats
    pv: float


def _address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


class Instance:
    """Its public methods are what the parent calls."""

    def __init__(
        self, folder: str, about: Description, op: Variable, pv: Variable, starts: Mapping[str, float]
    ) -> None:
        self._folder, self._about, self._op, self._pv, self._starts = folder, about, op, pv, starts
        self.unit = NativeUnit(
            table=np.zeros(stepping.FUNCTIONS.stop, dtype=np.int64),
            clock=np.array([0.0, math.inf, math.inf, 0.0 if about.varies_step else about.step or 0.0, math.inf]),
            references=np.array([op.reference, pv.reference], dtype=np.uint32),
            inputs=np.zeros(op.size),
            input_index=op.index,
            outputs=np.zeros(pv.size),
            output_index=pv.index,
            discrete=about.exchanges_model and op.variability == "discrete",
            nominals=np.ones(about.states + 1),
            indicators=np.zeros((2, about.indicators)),
            flags=np.zeros(4, dtype=np.int64),
        )
        address = stepping.rates_callback().address if about.exchanges_model else 0
        stepper = Stepper.at(address, np.empty(0), np.zeros(about.states + 1))
        self._parts = tuple(self.unit), tuple(stepper._replace(parameters=self.unit.table.view(np.float64)))
        self._on_event = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int64)(self._event_from_kernel)
        self._own_tolerance: float | None = _OWN_TOLERANCE
        self._marks: list[_Mark] = []
        self._snapshots: dict[int, Any] = {}
        self._journal: list[Callable[[], object]] = []
        self._laws: list[tuple[int, int]] = []
        self._now, self._spoiled, self.last_message = about.start_time, False, ""
        self._results, self._events = np.empty((0, 3)), 0
        # The kernel is compiled now, so that this does not count as a hang.
        stepping.drive(self._parts, _NO_LAW, np.empty((0, len(stepping.COLUMNS))), 0.0, 0.0, self._results, 0)

    def load(self) -> tuple[float, float, Floats, Floats]:
        """Start the FMU, and mark that moment as 0. Give its OP, PV, states and their nominal sizes."""
        from fmpy import fmi2, fmi3

        about, table = self._about, self.unit.table
        kinds = {2: (fmi2.FMU2Slave, fmi2.FMU2Model), 3: (fmi3.FMU3Slave, fmi3.FMU3Model)}[about.version]
        self._fmu = kinds[about.exchanges_model](
            guid=about.token, modelIdentifier=about.identifier, unzipDirectory=self._folder
        )
        self._logging = self._logger_of_fmi2() if about.version == 2 else {"logMessage": self._log}
        for entry, name in zip(stepping.FUNCTIONS, (*_NAMES[about.version].split(), *_COMMON_NAMES), strict=True):
            table[entry] = _address(getattr(self._fmu.dll, f"fmi{about.version}{name}", None))
        table[stepping.STATES], table[stepping.ON_EVENT] = about.states, _address(self._on_event)
        try:
            self._start()
        except Exception:  # an FMU that has no solver may refuse a tolerance
            self._own_tolerance = None
            self._start()
        states, nominals = np.zeros(about.states), self.unit.nominals[:-1]
        if about.states:
            self._native(stepping.GET_STATES, states)
            self._fmu.getNominalsOfContinuousStates(np.ctypeslib.as_ctypes(nominals), about.states)
            nominals[~(nominals > 0)] = 1.0
        self.mark()
        return self._value(self._op), self._value(self._pv), states, nominals

    def _log(self, *arguments: Any) -> None:
        self.last_message = printable((arguments[-1] or b"").decode(errors="replace"))[:300]

    def _logger_of_fmi2(self) -> dict[str, Any]:
        from fmpy import calloc, fmi2, free

        callbacks = fmi2.fmi2CallbackFunctions()
        callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(self._log)
        callbacks.allocateMemory = fmi2.fmi2CallbackAllocateMemoryTYPE(calloc)
        callbacks.freeMemory = fmi2.fmi2CallbackFreeMemoryTYPE(free)
        try:
            from fmpy.logging import addLoggerProxy

            addLoggerProxy(ctypes.byref(callbacks))
        except OSError:
            pass  # on this platform a message keeps its placeholders
        return {"callbacks": callbacks}

    def _start(self) -> None:
        fmu, about, clock = self._fmu, self._about, self.unit.clock
        if fmu.component and about.lives_once:
            fmu.reset()
        else:
            if fmu.component:
                getattr(fmu, f"fmi{about.version}FreeInstance")(fmu.component)
            fmu.instantiate(**self._logging)
        self.unit.table[COMPONENT] = getattr(fmu.component, "value", fmu.component)
        for name, value in self._starts.items():
            self._set(about.variables[name], value)
        if about.version == 2:
            fmu.setupExperiment(self._own_tolerance, about.start_time)
            fmu.enterInitializationMode()
        else:
            fmu.enterInitializationMode(self._own_tolerance, about.start_time)
        fmu.exitInitializationMode()
        self._now = clock[TIME] = about.start_time
        clock[NEXT_EVENT] = clock[WIDTH] = math.inf
        if about.exchanges_model:
            self._update_discrete_states()
        self.unit.inputs[:] = self._values(self._op)
        self._snapshots, self._journal, self._spoiled = {}, [], False

    def _values(self, variable: Variable) -> list[float]:
        if self._about.version == 2:
            return list(self._fmu.getReal([variable.reference]))
        return list(self._fmu.getFloat64([variable.reference], variable.size))

    def _value(self, variable: Variable) -> float:
        return self._values(variable)[variable.index]

    def _set(self, variable: Variable, value: float) -> None:
        values = self._values(variable) if variable.size > 1 else [value]
        values[variable.index] = value
        (self._fmu.setReal if self._about.version == 2 else self._fmu.setFloat64)([variable.reference], values)

    def _native(self, entry: int, values: Floats) -> bool:
        """Call a function that takes the states, or one value for each."""
        function = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_size_t)
        return bool(
            function(int(self.unit.table[entry]))(int(self.unit.table[COMPONENT]), values.ctypes.data, len(values)) <= 1
        )

    def _update_discrete_states(self) -> None:
        update = self._fmu.newDiscreteStates if self._about.version == 2 else self._fmu.updateDiscreteStates
        for _ in range(_MOST_EVENT_ROUNDS):
            again, ends, _, _, has_time, next_time = update()
            if ends:
                raise RuntimeError("it ended the simulation")
            if not again:
                self.unit.clock[NEXT_EVENT] = next_time if has_time else math.inf
                self._fmu.enterContinuousTimeMode()
                return
        raise RuntimeError("its events do not come to an end")

    def _event(self, variable: Variable, value: float) -> None:
        self._fmu.enterEventMode()
        self._set(variable, value)
        self._update_discrete_states()

    def _event_from_kernel(self, _: int) -> int:
        self._events += 1
        try:
            self._event(self._op, float(self.unit.inputs[self._op.index]))
        except Exception as error:  # FMPy raises plain exceptions, and none can pass through the kernel
            self.last_message = self.last_message or str(error)
            return 1
        return 0

    def mark(self) -> int:
        """Remember this moment, and give its number."""
        unit = self.unit
        self._marks.append(
            _Mark(tuple(self._journal), unit.clock[:GRAIN].copy(), self._now, unit.inputs.copy(), self._value(self._pv))
        )
        self._keep_snapshot(len(self._marks) - 1)
        return len(self._marks) - 1

    def _keep_snapshot(self, number: int) -> None:
        if self._about.saves_state and not self._spoiled:
            self._snapshots[number] = (self._fmu.getFMUstate if self._about.version == 2 else self._fmu.getFMUState)()

    def go_back(self, number: int) -> None:
        mark, self.last_message = self._marks[number], ""
        if number in self._snapshots and not self._spoiled:
            (self._fmu.setFMUstate if self._about.version == 2 else self._fmu.setFMUState)(self._snapshots[number])
        else:
            self._start()
            for action in mark.journal:
                action()
            self._keep_snapshot(number)
        self.unit.clock[:GRAIN], self.unit.inputs[:] = mark.clock, mark.inputs
        self._now, self._journal = mark.now, list(mark.journal)
        if not math.isclose(self._value(self._pv), mark.pv, rel_tol=1e-4, abs_tol=1e-7 * self._pv.nominal):
            raise RuntimeError("it does not give the same PV when it is run again")

    def change(self, name: str, value: float) -> None:
        """A new value for a further input, or for a tunable parameter."""
        (self._event if self._about.exchanges_model else self._set)(self._about.variables[name], value)
        self.unit.inputs[:] = self._values(self._op)

    def _place(self, point: Floats) -> None:
        """Put model exchange at these states and this OP."""
        self._native(stepping.SET_STATES, np.ascontiguousarray(point[:-1]))
        self._event(self._op, float(point[-1]))
        self.unit.inputs[self._op.index] = point[-1]

    def mark_at(self, point: Floats) -> int:
        self.go_back(0)
        self._place(point)
        self._journal.append(partial(self._place, point))
        return self.mark()

    def evaluate(self, point: Floats, slopes: bool) -> Floats:
        """The rates and then the PV; or their slopes by the states and the OP, on this side of any event."""
        size = len(point)
        try:
            self.go_back(0)
            self._place(point)
            if not slopes:
                return self._rates_and_pv(point)
            sizes = np.append(self.unit.nominals[:-1], self._op.nominal)
            nudges = np.diag(_NUDGE * np.maximum(np.abs(point), 1e-3 * sizes))
            return np.transpose([self._slope(point, nudge) for nudge in nudges])
        except Exception:  # FMPy raises plain exceptions, here for a point outside the model's domain
            self._spoiled = True
            return np.full((size, size) if slopes else size, math.nan)

    def _slope(self, point: Floats, nudge: Floats) -> Floats:
        """At a limit of the OP it is that from within."""
        low, high = point - nudge, point + nudge
        if self._op.limits[0] <= point[-1] <= self._op.limits[1]:
            low[-1], high[-1] = np.clip([low[-1], high[-1]], *self._op.limits)
        return np.asarray((self._rates_and_pv(high) - self._rates_and_pv(low)) / (high - low).sum())

    def _rates_and_pv(self, point: Floats) -> Floats:
        (self._event if self.unit.discrete else self._set)(self._op, float(point[-1]))
        found = np.empty(len(point))
        if not (self._native(stepping.SET_STATES, point[:-1].copy()) and self._native(stepping.GET_RATES, found[:-1])):
            raise RuntimeError("it has no rates here")
        found[-1] = self._value(self._pv)
        return found

    def hold(self, op: float, times: Floats, longest_step: float) -> Floats:
        """The PV at these times from now, with the OP held. It is NaN once the FMU fails."""
        course = np.zeros((len(times), len(stepping.COLUMNS)))
        course[:, stepping.END], course[:, stepping.OFFSET], course[:, stepping.SOURCE] = times, op, -1
        results, self.unit.clock[LONGEST] = np.full((len(times), 3), math.nan), longest_step
        done = stepping.drive(self._parts, _NO_LAW, course, self._now, _TEST_TOLERANCE, results, 0)
        self._now, self._spoiled = self._now + float(times[-1]), self._spoiled or done < len(times)
        self._journal.append(partial(self.hold, op, times, longest_step))
        return results[:, stepping.LAST_PV]

    def learn(self, equations: Equations) -> int:
        """Compile a controller's equations, and give their number."""
        self._laws.append((controller_address(equations, True), restart_address(equations)))
        return len(self._laws) - 1

    def start_loop(self, mark: int, law: int, parameters: Floats, states: Floats, longest_step: float) -> None:
        self.go_back(mark)
        self.unit.clock[LONGEST] = longest_step
        self._law, self._results = (*self._laws[law], parameters, states), np.empty((0, 3))

    def run_loop(self, course: Floats) -> tuple[Floats, int]:
        """The results of the next part of a run, as far as it gets, and its number of events."""
        first, self._events = len(self._results), 0
        self._results = np.concatenate([self._results, np.empty((len(course), 3))])
        done = stepping.drive(self._parts, self._law, course, self._now, _LOOP_TOLERANCE, self._results, first)
        self._spoiled = self._spoiled or done < len(course)
        return self._results[first : first + done], self._events


def serve() -> None:
    """Answer calls until the parent goes. Whatever the FMU prints is lost, since the pipes are for the calls."""
    calls, answers, sending = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb"), threading.Lock()
    for stream in range(3):
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)

    def leave() -> None:
        """A parent that was killed has not cleared up."""
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)

    def send(kind: str, content: object) -> None:
        with sending:
            try:
                answers.write(pickle.dumps((kind, content)))
                answers.flush()
            except OSError:
                leave()

    def beat() -> None:
        while True:
            time.sleep(_HEARTBEAT_SECONDS)
            send("alive", int(instance.unit.table[CALLS]))

    folder, *arguments = pickle.load(calls)
    instance = Instance(folder, *arguments)
    send("done", None)
    threading.Thread(target=beat, daemon=True).start()
    while calls.peek(1):
        name, arguments = pickle.load(calls)
        try:
            send("done", getattr(instance, name)(*arguments))
        except Exception as error:  # FMPy raises plain exceptions
            send("failed", ": ".join(filter(None, (printable(error).rstrip("."), instance.last_message.rstrip(".")))))
    leave()


if __name__ == "__main__":
    serve()
