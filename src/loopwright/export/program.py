"""One scan of a controller as statements in no particular language. Every target is written from this."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from loopwright.controllers.backward_euler import change_name
from loopwright.controllers.equations import ELAPSED, HELD_OUTPUT, MEASUREMENT, SCAN, SETPOINT, Equations, plant_name
from loopwright.export.bounds import ValueExtent
from loopwright.export.delay_lines import StoredLine
from loopwright.export.guards import LREAL, REAL, Guards
from loopwright.export.sharing import Sharing
from loopwright.export.statements import VALID, Compare, Flag, If, Let, Not, Screen, Statement, all_of, any_of
from loopwright.expressions.algebra import names_in, substitute
from loopwright.expressions.graph import ZERO, Expression, Name, call

# A value of this size or more counts as infinite. It fits a 32-bit float.
HUGE = 1e30
LONGEST_IDENTIFIER = 40
# Each with its first value.
MEMORY_FLAGS = {"output_known": False, "started": False, "tracking": False, "setpoint_moving": False}
SCRATCH_FLAGS = (VALID, "scan_valid", "limits_valid", "manual_valid")
LIMITS = ("low", "high")

_NOW = ("setpoint", "measurement")
_BEFORE = ("last_setpoint", "last_measurement")
_STEPPED = Compare(Name("setpoint"), "<>", Name("last_setpoint"))
_OFFSET = Name("new_state_offset")
_DT, _LOW, _HIGH, _OUTPUT, _LOST_TIME = map(Name, ("dt", *LIMITS, "output", "lost_time"))

# The equations divide by these times, yet zero is a fair setting for each. It then stands for a moment, in seconds.
_FILTER_TIMES = ("tf", "lag")
_TIMES = (*_FILTER_TIMES, "tracking_time", "transfer_time")
_DERIVATIVE_GAINS = ("kd", "lead")
_ROLES = (*_TIMES, *_DERIVATIVE_GAINS, *LIMITS, "kp", "ki", "b", "c", "gain", "delay")
_MOMENT = 1e-6
_LEAST_TIME = 1 / REAL.large
_LONGEST_OUTAGE = 1e9

# What a new kind of controller cannot call a setting: the code's own names, and the keywords that it might choose.
_TAKEN = re.compile(
    r"reset|manual(_output)?|output|fault|at_limit|dt|scan_time|started|tracking|total|elapsed|control_error|bits|digits"
    r"|(\w+_)?valid|(t|term_|part_|step_|limited_)\d+|time|step|limit|min|max|exp|mod|on|to|by|at|of|int|real|double",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Machine:
    """What the code runs on.

    In `single` precision each state carries what rounding took from its sum (Kahan 1965): a float would otherwise
    drop a slow integral's steps whole. A `plc` may not set its own inputs, and may stop on a bad operation.
    One that `selects` has functions for a minimum, a maximum and a limit.
    """

    single: bool = False
    plc: bool = False
    selects: bool = True

    @property
    def huge(self) -> float:
        """The size from which an input or a state is bad. On a PLC, the product of two good ones must not overflow."""
        return REAL.large if self.plc and self.single else HUGE


@dataclass(frozen=True)
class Program:
    """A controller's variables and statements. `settings` maps each identifier to its name in the equations."""

    settings: Mapping[str, str]
    plant: tuple[str, ...]
    signals: tuple[str, ...]
    memory: tuple[str, ...]
    scratch: tuple[str, ...]
    statements: tuple[Statement, ...]

    def values(self, parameters: Mapping[str, float]) -> dict[str, float]:
        return {
            identifier: min(max(float(parameters[name]), -HUGE), HUGE) for identifier, name in self.settings.items()
        }


def split_part(name: str) -> tuple[str, str]:
    """The block of a structure that a setting belongs to, with its underscore, if any; and its name there."""
    role = next((role for role in _ROLES if name.endswith(f"_{role}")), name)
    return ("", name) if name in _ROLES else (name.removesuffix(role), role)


def _new(names: Iterable[str]) -> list[str]:
    return [f"new_{name}" for name in names]


def _limited(value: Expression) -> Expression:
    return call("clip", value, _LOW, _HIGH)


def _copy(targets: Iterable[str], sources: Iterable[str]) -> Let:
    return Let({target: Name(source) for target, source in zip(targets, sources, strict=True)})


def _identifiers(equations: Equations, parameters: list[str]) -> dict[str, str]:
    """A user's name keeps its ASCII letters and digits, behind a prefix that no keyword has."""
    found: dict[str, str] = {}
    states = [state.name for state in equations.states]
    for name in (*parameters, *states, *equations.plant_states):
        words = re.findall("[A-Za-z0-9]+", unicodedata.normalize("NFKD", name.split()[-1])) or ["x"]
        if name in states:
            words.insert(0, "state")
        elif name.startswith(plant_name("")):
            words.insert(0, "plant")
        elif " " in name or _TAKEN.fullmatch(name):
            words.insert(0, "user")
        identifier = "_".join(words)[:LONGEST_IDENTIFIER].rstrip("_")
        while identifier.lower() in map(str.lower, found.values()):
            identifier += "x"
        found[name] = identifier
    return found


def program(equations: Equations, seconds_per_unit: float, machine: Machine) -> Program:
    """The inputs are setpoint, measurement and dt in seconds, the plant's states, manual, manual_output and reset.

    Where the code may set its own inputs, manual_output follows the output in automatic.
    """
    scan = _Scan(equations, seconds_per_unit, machine)
    automatic = If(all_of(VALID, Not("reset")), scan.automatic(), guarded=True)
    statements = (
        *_screening(scan, machine),
        If("reset", tuple(_reset(machine))),
        If("manual", _manual(machine), (automatic,)),
        Flag("fault", Not(VALID)),
        Flag("at_limit", False),
        If("limits_valid", (Flag("at_limit", any_of(Compare(_OUTPUT, "<=", _LOW), Compare(_OUTPUT, ">=", _HIGH))),)),
        "The filters allow for the time that was lost, so that the derivative does not kick afterwards.",
        If(
            all_of("fault", "started", "scan_valid"),
            (Let({"lost_time": call("min", _LOST_TIME + _DT, _LONGEST_OUTAGE)}),),
        ),
    )
    sharing = Sharing({SETPOINT - MEASUREMENT: "control_error", _DT + _LOST_TIME: "elapsed"})
    shared = sharing.statements(statements)
    plain = Program(
        settings=scan.settings,
        plant=scan.plant,
        signals=scan.signals,
        memory=(*scan.states, *_BEFORE, "lost_time", *scan.used_settings.values(), *scan.stored),
        scratch=(*scan.scratch, *sharing.variables),
        statements=shared,
    )
    return _with_guards(plain, scan.times.values(), machine) if machine.plc else plain


def _screening(scan: _Scan, machine: Machine) -> Iterator[Statement]:
    yield "A bad input holds the output, and leaves the states as they are."
    yield Flag("scan_valid", True)
    yield Screen("dt", "scan_valid", machine.huge)
    yield If("scan_valid", (Flag("scan_valid", Compare(_DT, ">", 0.0)),))
    usable = all_of(Compare(_LOW, "<=", _HIGH), Compare(_LOW, "<", machine.huge), Compare(_HIGH, ">", -machine.huge))
    if machine.plc:
        yield Flag("limits_valid", True)
        yield from (Screen(name, "limits_valid", None) for name in LIMITS)
        yield If("limits_valid", (Flag("limits_valid", usable),))
    else:
        yield Flag("limits_valid", usable)
    yield Flag(VALID, all_of("scan_valid", "limits_valid"))
    # Elsewhere a bad setting shows in the result.
    settings = scan.used_settings if machine.plc else {}
    yield from (Screen(name, VALID, machine.huge) for name in (*_NOW, *scan.plant, *settings))


def _reset(machine: Machine) -> Iterator[Statement]:
    yield "The past is forgotten, and the next scan is like the first."
    yield from (Flag(name, value) for name, value in MEMORY_FLAGS.items())
    yield Let({"lost_time": ZERO})
    follows = {} if machine.plc else {"manual_output": _OUTPUT}
    yield If(all_of("limits_valid", Not("manual")), (Let({"output": _limited(ZERO)} | follows),))


def _manual(machine: Machine) -> tuple[Statement, ...]:
    return (
        Flag("manual_valid", "limits_valid"),
        Screen("manual_output", "manual_valid", machine.huge),
        If("manual_valid", (Let({"output": _limited(Name("manual_output"))}), Flag("output_known", True))),
        Flag("tracking", True),
    )


def _with_guards(plain: Program, times: Iterable[str], machine: Machine) -> Program:
    """The extents are those that the screening of the inputs, and of all that is kept, makes sure of."""
    numbers, huge = REAL if machine.single else LREAL, machine.huge
    screened = (*_NOW, "manual_output", "output", *plain.plant, *plain.settings, *plain.signals, *plain.memory)
    given = dict.fromkeys(screened, ValueExtent(-huge, huge)) | dict.fromkeys(times, ValueExtent(_LEAST_TIME, huge))
    given |= {"dt": ValueExtent(0.0, huge), "lost_time": ValueExtent(0.0, _LONGEST_OUTAGE)}
    given |= {"low": ValueExtent(-2 * numbers.ceiling, huge), "high": ValueExtent(-huge, 2 * numbers.ceiling)}
    guards = Guards(numbers, given, plain.scratch, selects=machine.selects)
    statements = guards.statements(plain.statements)
    return replace(plain, statements=statements, scratch=(*plain.scratch, *guards.variables))


def _working_identifier(name: str, identifiers: Mapping[str, str]) -> str:
    """A working variable of the implicit step is named by its purpose, and then by a state or a number."""
    purpose, subject = name.split(" ", 1)
    return f"{purpose}_{identifiers.get(subject, subject)}"


class _Scan:
    """The variables and statements of a scan in automatic. It works on copies, named new_..., of all that it keeps."""

    def __init__(self, equations: Equations, seconds_per_unit: float, machine: Machine) -> None:
        self._equations, self._seconds_per_unit, self._machine = equations, seconds_per_unit, machine
        self._fades = equations.natural_output is not None
        formulas = [part for state in equations.states for part in (state.rate, state.at_rest, state.on_step or ZERO)]
        used = names_in(equations.output, *equations.signals.values(), *formulas)
        used |= {line.time for line in equations.delay_lines}
        parameters = [name for name in equations.parameters if name in used]
        if self._fades:
            parameters.append("transfer_time")
        own = _identifiers(equations, parameters)

        self.settings = {own[name]: name for name in parameters}
        self.used_settings = {own[name]: f"used_{own[name]}" for name in parameters if name not in LIMITS}
        self.times = {
            name: f"nonzero_{name}" for name in parameters if split_part(name)[1] in _TIMES and " " not in name
        }
        self.plant = tuple(own[name] for name in equations.plant_states)
        self.signals = tuple(equations.signals)
        self._carries = {
            state.name: f"carry_{own[state.name]}"
            for state in equations.states
            if machine.single and state.rate != ZERO
        }
        offset = ["state_offset"] if self._fades else []
        self.states = (*(own[state.name] for state in equations.states), *offset, *self._carries.values())
        self._kept = (*self.states, "output", *self.signals)

        self._new = {state.name: f"new_{own[state.name]}" for state in equations.states}
        assigned = dict.fromkeys(name for name, _ in equations.implicit_step.assignments)
        self._working = {name: _working_identifier(name, own) for name in assigned}
        variables = own | self.times | self._new | self._working | {HELD_OUTPUT.name: "new_output"}
        self._meaning = {name: Name(variable) for name, variable in variables.items()}
        self._restarts = {
            self._new[state.name]: self._at(state.on_step, "last_setpoint")
            for state in equations.states
            if state.on_step
        }
        self._lines = {
            StoredLine(line.name, Name(own[line.time]), _DT / seconds_per_unit, str(index or "")): line.source
            for index, line in enumerate(equations.delay_lines)
        }
        self.stored = [name for line in self._lines for name in line.memory]
        self._held = [f"step_{index + 1}" for index in range(len(self._restarts))]

    @property
    def scratch(self) -> tuple[str, ...]:
        total = ["total"] if self._carries else []
        lines = dict.fromkeys(name for line in self._lines for name in line.scratch)
        return (*self.times.values(), *_new(self._kept), *self._working.values(), *self._held, *total, *lines)

    def automatic(self) -> tuple[Statement, ...]:
        natural_output = _limited(self._at(self._equations.natural_output or ZERO))
        first_scan = (
            "The loop is taken to have been at rest at this PV, so the first set point acts as a step.",
            _copy(_BEFORE, ["measurement", "measurement"]),
            If(Not("output_known"), (Let({"new_output": natural_output}),)),
        )
        retuned = [Compare(Name(setting), "<>", Name(used)) for setting, used in self.used_settings.items()]
        bumpless = any_of(Not("started"), "tracking", *retuned)
        return (
            *self._nonzero_times(),
            Let({"new_output": _OUTPUT}),
            If(Not("started"), first_scan),
            If("tracking", (_copy(_BEFORE, _NOW),)),
            "At the start, after manual and after a change of settings, the states are set to keep the output.",
            If(bumpless, tuple(self._start()), (_copy(_new(self.states), self.states),)),
            *self._restart(),
            *(statement for line in self._lines for statement in line.read()),
            "Backward Euler: first without limits, and then with each limit that acts on the states.",
            *self._advance(),
            self._results(),
            "Nothing is kept unless all of it is good.",
            *(Screen(name, VALID, self._machine.huge) for name in _new(self._kept)),
            If(VALID, tuple(self._keep())),
        )

    def _nonzero_times(self) -> Iterator[Statement]:
        if self.times:
            yield "A time of zero stands for a microsecond."
        for name, variable in self.times.items():
            replaced: list[Statement] = [Let({variable: _MOMENT / self._seconds_per_unit})]
            part, role = split_part(name)
            if self._machine.single and role in _FILTER_TIMES:
                gains = [Compare(Name(part + g), "=", 0.0) for g in _DERIVATIVE_GAINS if part + g in self.settings]
                replaced.append("An unfiltered derivative would be lost in rounding.")
                replaced.append(Flag(VALID, all_of(VALID, *gains) if gains else False))
            yield _copy([variable], [name])
            yield If(Compare(Name(name), "<", _LEAST_TIME), tuple(replaced))

    def _at(self, expression: Expression, setpoint: str = "setpoint", measurement: str = "measurement") -> Expression:
        """An expression of the equations, in the program's variables."""
        inputs = {SETPOINT.name: Name(setpoint), MEASUREMENT.name: Name(measurement)}
        return substitute(expression, self._meaning | inputs)

    def _start(self) -> Iterator[Statement]:
        for state in self._equations.states:
            yield Let({self._new[state.name]: self._at(state.at_rest, *_BEFORE)})
        for line, source in self._lines.items():
            yield from line.fill(self._at(source, *_BEFORE))
        for carry in _new(self._carries.values()):
            yield Let({carry: ZERO})
        if self._fades:
            yield Let({_OFFSET.name: Name("new_output") - self._at(self._equations.output, *_BEFORE)})

    def _restart(self) -> Iterator[Statement]:
        if self._restarts:
            yield "A set-point step restarts the schedule. A ramp does so only once."
            values = Let(dict(zip(self._held, self._restarts.values(), strict=True)))
            yield If(all_of(_STEPPED, Not("setpoint_moving")), (values, _copy(self._restarts, self._held)))

    def _advance(self) -> Iterator[Statement]:
        scan = _DT / self._seconds_per_unit
        spans = {SCAN.name: scan, ELAPSED.name: (_DT + _LOST_TIME) / self._seconds_per_unit}
        for name, value in self._equations.implicit_step.assignments:
            yield Let({self._working[name]: substitute(self._at(value), spans)})
        for state in self._equations.states:
            if change_name(state.name) not in self._working:
                continue
            new, step = Name(self._new[state.name]), Name(self._working[change_name(state.name)])
            if state.name in self._carries:
                carry = Name(f"new_{self._carries[state.name]}")
                yield Let({carry.name: carry + step})
                yield Let({"total": new + carry})
                yield Let({carry.name: carry - (Name("total") - new)})
                yield _copy([new.name], ["total"])
            else:
                yield Let({new.name: new + step})
        if self._fades:
            yield Let({_OFFSET.name: _OFFSET / (1 + scan / Name(self.times["transfer_time"]))})

    def _results(self) -> Let:
        output = self._at(self._equations.output)
        if self._fades:
            output = _limited(output + _OFFSET)
        signals = {f"new_{name}": self._at(signal) for name, signal in self._equations.signals.items()}
        return Let({"new_output": output} | signals)

    def _keep(self) -> Iterator[Statement]:
        yield _copy(self._kept, _new(self._kept))
        for line, source in self._lines.items():
            yield from line.store(self._at(source))
        if not self._machine.plc:
            yield _copy(["manual_output"], ["output"])
        yield _copy(self.used_settings.values(), self.used_settings)
        if self._restarts:
            yield Flag("setpoint_moving", _STEPPED)
        yield _copy(_BEFORE, _NOW)
        yield Let({"lost_time": ZERO})
        yield Flag("started", True)
        yield Flag("tracking", False)


def first_output(values: Mapping[str, float]) -> float:
    """What is sent until the first good scan."""
    return min(max(0.0, values.get("low", -math.inf)), values.get("high", math.inf))
