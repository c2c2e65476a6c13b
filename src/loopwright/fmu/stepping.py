"""An FMU and a sampled controller, stepped together in compiled code, since a search takes a million scans.

The functions of FMI 3 take the arguments of FMI 2's and then a few more, which those ignore. So one call serves both.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from loopwright.core.arrays import Floats, Integers
from loopwright.core.compilation import helper, kernel
from loopwright.simulation.callbacks import invoke
from loopwright.simulation.one_step import Stepper, rosenbrock

# The entries of `NativeUnit.table`: the instance, its number of states, a count of calls, and then addresses.
COMPONENT, STATES, CALLS, ON_EVENT = range(4)
SET, GET, DO_STEP, SET_TIME, SET_STATES, GET_STATES, GET_RATES, GET_INDICATORS, COMPLETE = FUNCTIONS = range(4, 13)
# The entries of `NativeUnit.clock`. Co-simulation's steps are `GRAIN` unless that is zero, and at most `LONGEST`.
TIME, NEXT_EVENT, WIDTH, GRAIN, LONGEST = range(5)
# The columns of a course, which has a row for each interval. `SOURCE` is the row whose OP arrives, or -1 for none.
END, OFFSET, SOURCE, SAMPLES, SETPOINT, JUMP, NOISE = COLUMNS = range(7)
# The columns of the results.
FIRST_PV, LAST_PV, OP = range(3)

_WARNING = 1
_MOST_STEPS = 100_000
# As shares of an interval: how closely its first event is located, and how closely those of a chatter.
_FINEST, _COARSEST = 1e-7, 0.05


class NativeUnit(NamedTuple):
    """An instance. `references` are those of the OP and the PV, which are elements of `inputs` and `outputs`.

    A `discrete` OP may change only in an event. `indicators` has two rows: before a step, and after it.
    """

    table: Integers
    clock: Floats
    references: Any
    inputs: Floats
    input_index: int
    outputs: Floats
    output_index: int
    discrete: bool
    nominals: Floats
    indicators: Floats
    flags: Integers


@intrinsic  # type: ignore[untyped-decorator]
def _call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call a C function that gives a status. An array stands for its address."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [builder.extract_value(values[1], index) for index in range(len(arguments))]
        given = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(arguments, given, strict=True)
        ]
        function = ir.FunctionType(ir.IntType(32), [value.type for value in given])
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), given)

    return types.int32(types.int64, arguments), generate


def _rates(x: Any, given: Any, table: Any, rates: Any) -> None:
    """A callback as `one_step` takes it. The last state is the time."""
    size = table[STATES]
    status = _call(table[SET_TIME], (table[COMPONENT], x[size]))
    if size:
        status = max(status, _call(table[SET_STATES], (table[COMPONENT], x, size)))
        status = max(status, _call(table[GET_RATES], (table[COMPONENT], rates, size)))
    rates[size] = 1.0 if status <= _WARNING else math.nan
    table[CALLS] += 1


@cache
def rates_callback() -> Any:
    reals = types.CPointer(types.float64)
    return numba.cfunc(types.void(reals, reals, types.CPointer(types.int64), reals))(_rates)


@helper
def _measured(unit: NativeUnit) -> float:
    status = _call(unit.table[GET], (unit.table[COMPONENT], unit.references[1:], 1, unit.outputs, len(unit.outputs)))
    return unit.outputs[unit.output_index] if status <= _WARNING else math.nan


@helper
def _co_simulate(unit: NativeUnit, end: float) -> bool:
    table, clock, flags = unit.table, unit.clock, unit.flags
    span = end - clock[TIME]
    count = round(span / clock[GRAIN]) if clock[GRAIN] else max(math.ceil(span / clock[LONGEST] - 1e-6), 1)
    for _ in range(count if span > 0 else 0):
        width, flags[1] = clock[GRAIN] or span / count, 0
        status = _call(
            table[DO_STEP], (table[COMPONENT], clock[TIME], width, 0, flags, flags[1:], flags[2:], flags[3:])
        )
        if status > _WARNING or flags[1]:
            return False
        clock[TIME] += width
        table[CALLS] += 1
    return True


@helper
def _crossing(unit: NativeUnit) -> float:
    """Read the indicators, and give about how far on from the earlier ones the first changed its sign, or 2."""
    before, after, share = unit.indicators[0], unit.indicators[1], 2.0
    if len(after):
        _call(unit.table[GET_INDICATORS], (unit.table[COMPONENT], after, len(after)))
    for index in range(len(after)):
        if (before[index] > 0) != (after[index] > 0):
            share = min(share, before[index] / (before[index] - after[index]))
    return share


@helper
def _take_stock(unit: NativeUnit, run: Stepper, after_event: bool) -> None:
    """The FMU's states and indicators become those that the next step starts from."""
    size = len(run.states) - 1
    if after_event:
        if size:
            _call(unit.table[GET_STATES], (unit.table[COMPONENT], run.states, size))
        run.states[size] = unit.clock[TIME]
        _crossing(unit)
    for index in range(unit.indicators.shape[1]):
        unit.indicators[0, index] = unit.indicators[1, index]


@helper
def _try_step(unit: NativeUnit, run: Stepper, width: float, tolerance: float) -> float:
    """Step into `trial`, and give the error relative to the tolerance."""
    size = len(run.states)
    invoke(run.address, run.states, 0.0, 0.0, run.parameters, run.rates, 0)
    for column in range(size):
        value = run.states[column]
        nudge = 1e-8 * max(abs(value), 1e-3 * unit.nominals[column])
        run.states[column] += nudge
        invoke(run.address, run.states, 0.0, 0.0, run.parameters, run.later_rates, 0)
        run.states[column] = value
        for row in range(size):
            run.slopes[column * size + row] = (run.later_rates[row] - run.rates[row]) / nudge
    rosenbrock(run, 0.0, width)
    error = 0.0 * run.stages[3, size - 1]
    for row in range(size - 1):
        error += (run.stages[3, row] / (abs(run.trial[row]) + 1e-2 * unit.nominals[row])) ** 2
    return math.sqrt(error) / tolerance if math.isfinite(error) else math.inf


@helper
def _exchange(unit: NativeUnit, run: Stepper, end: float, tolerance: float) -> bool:
    """Integrate to `end`, with each event on the way."""
    table, clock, flags, size = unit.table, unit.clock, unit.flags, len(run.states) - 1
    span, cut = end - clock[TIME], math.inf
    finest = max(_FINEST * span, 1e-13 * abs(end))
    for _ in range(_MOST_STEPS):
        time = clock[TIME]
        if time >= end:
            return True
        stop = min(end, max(clock[NEXT_EVENT], time + finest))
        width = min(clock[WIDTH], cut, stop - time)
        error = _try_step(unit, run, width, tolerance)
        fitting = width * min(max(0.9 * (error + 1e-9) ** (-1 / 3), 0.1), 5.0)
        clock[WIDTH] = max(fitting, clock[WIDTH]) if fitting > width else fitting
        if error > 1:
            if width < 1e-14 * (abs(time) + span):
                return False
            continue
        run.trial[size] = later = stop if width == stop - time else time + width
        invoke(run.address, run.trial, 0.0, 0.0, run.parameters, run.later_rates, 0)
        share = _crossing(unit)
        if share <= 1 and width > finest:
            cut = width * min(max(0.999 * share, 0.02), 0.999)
            continue
        for row in range(size + 1):
            run.states[row] = run.trial[row]
        clock[TIME], cut, flags[0], flags[1] = later, math.inf if share <= 1 else max(2 * cut, finest), 0, 0
        if _call(table[COMPLETE], (table[COMPONENT], 0, flags, flags[1:])) > _WARNING or flags[1]:
            return False
        is_event = share <= 1 or flags[0] != 0 or later >= clock[NEXT_EVENT]
        if is_event and _call(table[ON_EVENT], (0,)):
            return False
        if share <= 1:
            finest = max(min(10 * finest, _COARSEST * span), finest)
        _take_stock(unit, run, is_event)
    return False


@helper
def _apply(unit: NativeUnit, run: Stepper, value: float) -> bool:
    """Give the FMU a new OP."""
    if value == unit.inputs[unit.input_index]:
        return True
    unit.inputs[unit.input_index] = value
    component = unit.table[COMPONENT]
    if (
        not unit.discrete
        and _call(unit.table[SET], (component, unit.references, 1, unit.inputs, len(unit.inputs))) > _WARNING
    ):
        return False
    if run.address and (unit.discrete or _crossing(unit) <= 1):
        if _call(unit.table[ON_EVENT], (0,)):
            return False
        _take_stock(unit, run, True)
    return True


@kernel
def drive(
    parts: tuple[tuple[Any, ...], ...],
    law: tuple[int, int, Floats, Floats],
    course: Floats,
    origin: float,
    tolerance: float,
    results: Floats,
    first: int,
) -> int:
    """Follow a course from the row `first` of `results` on, and give the number of its intervals that were completed.

    The `parts` are the fields of a `NativeUnit` and of a `Stepper`, whose address is 0 for co-simulation. The `law`
    is the sampled controller's address, that of its restart, its parameters and its states.
    """
    unit, run = NativeUnit(*parts[0]), Stepper(*parts[1])
    controller, restart, parameters, states = law
    if len(course) == 0:
        return 0
    if run.address:
        _take_stock(unit, run, True)
    pv = _measured(unit)
    for index in range(len(course)):
        row, plan = first + index, course[index]
        results[row, OP] = results[row - 1, OP] if row else 0.0
        if plan[SAMPLES]:
            if plan[JUMP] and restart:
                invoke(restart, states, plan[SETPOINT] - plan[JUMP], pv + plan[NOISE], parameters, states, 0)
            results[row, OP] = invoke(controller, states, plan[SETPOINT], pv + plan[NOISE], parameters, states, 0)
        value = plan[OFFSET] + (results[int(plan[SOURCE]), OP] if plan[SOURCE] >= 0 else 0.0)
        if not (math.isfinite(value) and _apply(unit, run, value)):
            return index
        # Co-simulation shows a new input only after a step.
        results[row, FIRST_PV] = _measured(unit) if run.address else pv
        end = origin + plan[END]
        if not (_exchange(unit, run, end, tolerance) if run.address else _co_simulate(unit, end)):
            return index
        results[row, LAST_PV] = pv = _measured(unit)
        if not math.isfinite(pv):
            return index
    return len(course)
