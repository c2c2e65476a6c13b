"""What every wired run needs: a controller's law as blocks, and the sizes against which errors are measured."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from loopwright.controllers.equations import Equations
from loopwright.controllers.network import LAST
from loopwright.diagram.blocks import HELD_OUTPUT, MEASUREMENT, SETPOINT, Block, Delay, qualified
from loopwright.diagram.parts import equations_block, sum_block
from loopwright.diagram.system import System
from loopwright.expressions.algebra import evaluate, evaluate_all

# A signal's errors are measured against at least this share of its value at rest, below which they are rounding.
_RESOLUTION = 1e-5


class LawSignals(NamedTuple):
    """The signals at a law's ports. `reads` has those of its further measurements that go by another name."""

    sp: str
    pv: str
    op: str
    reads: Mapping[str, str] = {}


def law_parts(
    equations: Equations,
    settings: Mapping[str, float],
    name: str,
    signals: LawSignals,
    rest: Mapping[str, float],
    scan: float | None,
) -> list[Block | Delay]:
    """A block that starts without a bump, and then its delay lines. Its further signals are outputs too."""
    block = equations_block(equations, name, sp=signals.sp, pv=signals.pv, op=signals.op, scan=scan)
    inputs = {port: signals.reads.get(port, signal.removeprefix(LAST)) for port, signal in block.inputs.items()}
    at_rest = {port: rest.get(signal, 0.0) for port, signal in inputs.items()}
    at_rest |= {SETPOINT.name: rest[signals.pv], MEASUREMENT.name: rest[signals.pv], HELD_OUTPUT.name: rest[signals.op]}
    block = replace(block, parameters={each: settings[each] for each in block.parameters}, at_rest=at_rest)
    outputs, lines = {**block.outputs, **equations.signals}, list[Block | Delay]()
    for line in equations.delay_lines:
        source, delayed = qualified(name, f"source of {line.name}"), qualified(name, f"past {line.name}")
        time, initial = settings[line.time], evaluate(line.source, block.initial_values())
        outputs[source], inputs[line.name], at_rest[line.name] = line.source, delayed, initial
        if not scan:
            lines.append(Delay(source, delayed, time, initial))
            continue
        # It interpolates between two past scans. Each is read in the middle of the time for which it was held.
        share, scans = math.modf(max(time / scan, 1.0))
        taps = {f"{delayed} newer": 1 - share, f"{delayed} older": share}
        lines += [
            Delay(source, tap, (scans + late) * scan, initial) for tap, late in zip(taps, (-0.5, 0.5), strict=True)
        ]
        lines.append(sum_block(delayed, taps))
    return [replace(block, inputs=inputs, outputs=outputs, at_rest=at_rest), *lines]


def scales_of(system: System, known: Mapping[str, float]) -> dict[str, float]:
    """Signals of unknown size and the states get the largest size, since their errors show in the known signals.

    What enters a delay gets the smallest, since a jump that is small for its size would not end a step.
    """
    initial, largest, smallest = system.initial_values, max(known.values()), min(known.values())
    known = {delay.input: smallest for delay in system.delays} | dict(known)
    known |= {delay.output: known[delay.input] for delay in system.delays}
    at_rest = evaluate_all((system.signals[signal] for signal in known), initial)
    scales = {signal: max(known[signal], _RESOLUTION * abs(rest)) for signal, rest in zip(known, at_rest, strict=True)}
    states = {state: min(abs(initial[state]), largest) or largest for state in system.rates}
    return dict.fromkeys(system.signals, largest) | states | scales
