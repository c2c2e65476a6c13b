"""Controllers of several blocks. Their equations, settings and files all follow from their control structure."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, NamedTuple, Self, get_type_hints

from loopwright.controllers.controller import KINDS, NO_LIMITS, Controller
from loopwright.controllers.equations import DelayLine, Equations
from loopwright.controllers.pid import PID
from loopwright.controllers.schema import REMEDY, saved_fields
from loopwright.controllers.structure import SENT, TRACK, ControlStructure, Part, PIDPart, achieved_by
from loopwright.core.errors import InputError
from loopwright.diagram.blocks import HELD_OUTPUT, MEASUREMENT, OP, PV, SETPOINT, SP, Block, State, qualified
from loopwright.diagram.wiring import connect
from loopwright.expressions.algebra import substitute
from loopwright.expressions.graph import ZERO, Expression, Name
from loopwright.plants.signals import is_disturbance

# Before a signal's name, it stands for the value that the signal had until this scan.
LAST = "last "


class Network(Controller):
    """A controller that is blocks wired together.

    A new one is a frozen dataclass with a ``kind``, its PIDs and ``limits`` as fields, and a `control_structure` in
    which each PID has the name of its field.
    """

    @property
    @abstractmethod
    def control_structure(self) -> ControlStructure:
        """Its blocks, where its margins are held, and the loads that it is tuned for."""

    @property
    def is_wired(self) -> bool:
        """Always, since it has several blocks."""
        return True

    @cached_property
    def equations(self) -> Equations:
        """The states of all its blocks, and the OP. They read each further measurement as a state of the plant."""
        structure = self.control_structure
        return equations_of(structure.parts, structure, structure.shown)

    @property
    def parameters(self) -> dict[str, float]:
        """The settings of each block, behind its name, and the OP's limits."""
        found = {
            _setting(part.name, name, drives_op=_drives_op(part)): value
            for part in self.control_structure.parts
            for name, value in part.parameters.items()
        }
        found |= self._limit_parameters
        return {name: found[name] for name in self.equations.parameters}

    @property
    def has_ideal_derivative(self) -> bool:
        """Whether any of its PIDs takes a derivative without a filter."""
        return any(part.pid.has_ideal_derivative for part in self.control_structure.tunable)

    def at_rest(self) -> PID:
        """Give the PID that has the loop's set point."""
        return self.control_structure.main.pid

    def with_pids(self, pids: Mapping[str, Controller]) -> Controller:
        """Give a copy with other settings for the blocks of these names."""
        return self._changed(**{name: getattr(self, name).with_pids({"": pid}) for name, pid in pids.items()})

    def to_dict(self) -> dict[str, Any]:
        """Give the ``kind`` and every field that is not None, as a saved design holds them."""
        saved = super().to_dict()
        return {name: value.to_dict() if isinstance(value, Controller) else value for name, value in saved.items()}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        """Make a controller of this kind from what `to_dict` gave."""
        blocks = [name for name, type in get_type_hints(cls).items() if type is PID]
        return cls(**saved_fields(cls, saved, known={name: saved_block(saved, name) for name in blocks}))

    def __str__(self) -> str:
        """Give the settings of each block as they can be typed."""
        return " ".join(f"{name} {value}" for name, value in self._values.items() if isinstance(value, Controller))


def saved_block(saved: Mapping[str, Any], name: str) -> Any:
    """The controller under one key of another."""
    block = saved.get(name)
    if not isinstance(block, Mapping):
        raise InputError(f"The controller lacks its block {name}.", REMEDY)
    return KINDS.get(str(block.get("kind")), PID).from_dict(block)


class _Shape(NamedTuple):
    """A part without its numbers."""

    name: str
    block: Block
    is_pid: bool
    rests_at: str


def equations_of(parts: Sequence[Part], whole: ControlStructure, shown: Sequence[str]) -> Equations:
    """Some or all parts of a structure as one law. They read the signals of the other parts as states of the plant."""
    tracked = {part.track for part in whole.tunable}
    shapes = (
        _Shape(
            part.name,
            part.block(tracked=achieved_by(part.name) in tracked),
            isinstance(part, PIDPart),
            part.rests_at if isinstance(part, PIDPart) else OP,
        )
        for part in parts
    )
    return _joined(tuple(shapes), tuple(shown))


def _drives_op(part: Part) -> bool:
    return isinstance(part, PIDPart) and part.op == OP


def _setting(block: str, name: str, *, drives_op: bool = False) -> str:
    """The limits of the OP are those of the whole controller."""
    return f"{block}_{name}" if block and not (drives_op and name in NO_LIMITS) else name


@cache
def _joined(shapes: tuple[_Shape, ...], shown: tuple[str, ...]) -> Equations:
    driven = {signal for shape in shapes for signal in shape.block.outputs}
    shapes = tuple(shape._replace(block=_with_last_output(shape.block, driven)) for shape in shapes)
    read = [s for shape in shapes for s in shape.block.inputs.values() if s not in {*driven, SP, PV}]
    # The disturbances come last, so that code can do without them.
    read = sorted(
        dict.fromkeys([*read, *(shape.rests_at for shape in shapes if shape.rests_at != OP)]), key=is_disturbance
    )
    delays = [shape for shape in shapes if shape.block.dead_times]
    lines = {signal: _setting(shape.name, "delayed") for shape in delays for signal in shape.block.outputs}

    meaning: dict[str, Expression] = {SP: SETPOINT, PV: MEASUREMENT} | {s: Name(name) for s, name in lines.items()}
    for name, block, *_ in shapes:
        for own in (*block.parameters, *(state.name for state in block.states)):
            meaning[qualified(block.name, own)] = Name(_setting(name, own, drives_op=OP in block.outputs))
    blocks = [shape.block for shape in shapes if shape not in delays]
    system = connect(*blocks, inputs=dict.fromkeys([SP, PV, *read, *lines], 0.0))
    signals = {signal: substitute(value, meaning) for signal, value in system.signals.items()}
    rates = {state: substitute(rate, meaning) for state, rate in system.rates.items()}
    resting = _resting_signals([shape.block for shape in shapes], read, meaning)

    # The PIDs' settings come first, as generated code has them among its inputs.
    settings = [
        _setting(shape.name, name, drives_op=OP in shape.block.outputs)
        for shape in sorted(shapes, key=lambda shape: not shape.is_pid)
        for name in shape.block.parameters
    ]
    return Equations(
        tuple(settings),
        tuple(state for shape in shapes for state in _states(shape, rates, resting)),
        signals.get(OP, ZERO),
        {signal: signals[signal] for signal in shown},
        tuple(read),
        delay_lines=tuple(
            DelayLine(_setting(name, "delayed"), signals[block.inputs["input"]], _setting(name, "delay"))
            for name, block, *_ in delays
        ),
    )


def _with_last_output(block: Block, driven: set[str]) -> Block:
    """A signal that comes back from a block at another scan answers the output that was last sent."""
    if TRACK.name not in block.inputs or block.inputs[TRACK.name] in driven:
        return block
    return replace(block, inputs={**block.inputs, SENT.name: LAST + block.inputs[SENT.name]})


def _resting_signals(
    blocks: Sequence[Block], read: Sequence[str], meaning: Mapping[str, Expression]
) -> dict[str, Expression]:
    """At rest the OP is the one that is held, and a dead time passes its input on."""
    still = [
        replace(block, dead_times={}, outputs={s: value for s, value in block.outputs.items() if s != OP})
        for block in blocks
    ]
    system = connect(*still, inputs=dict.fromkeys([SP, PV, OP, *read], 0.0))
    return {signal: substitute(value, {**meaning, OP: HELD_OUTPUT}) for signal, value in system.signals.items()}


def _states(shape: _Shape, rates: Mapping[str, Expression], resting: Mapping[str, Expression]) -> list[State]:
    name, block, _, rests_at = shape
    scope = {port: resting[signal] for port, signal in block.inputs.items()} | {HELD_OUTPUT.name: resting[rests_at]}
    scope |= {own: Name(_setting(name, own)) for own in (*block.parameters, *(state.name for state in block.states))}
    return [
        replace(
            state,
            name=_setting(name, state.name),
            rate=rates[qualified(block.name, state.name)],
            at_rest=substitute(state.at_rest, scope),
        )
        for state in block.states
    ]
