"""Plants and controllers as compiled functions of one signature, so that the integrator is compiled only once.

A callback reads states, two inputs and parameters, writes rates, and gives one result. A plant's first input is its
delayed OP. A controller's inputs are the set point and the measurement. A callback that is called within a step works
on `Lanes`, at all the nodes at once; the others work on numbers.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from loopwright.controllers.equations import Equations
from loopwright.core.lanes import LANES, LANES_TYPE
from loopwright.diagram.blocks import OP, PV, SP
from loopwright.diagram.parts import balances_block, equations_block
from loopwright.diagram.system import JUMP, System
from loopwright.diagram.wiring import connect
from loopwright.expressions.algebra import fold, nodes
from loopwright.expressions.domains import is_root
from loopwright.expressions.graph import Call, Expression, Name, call
from loopwright.expressions.machine_code import Array, Slot, compiled_address
from loopwright.expressions.source import python_function
from loopwright.expressions.switches import Switched, switched
from loopwright.plants.nonlinear import StateEquations

FIRST, SECOND, _RESULT = (Slot("given", position) for position in range(3))
# The scan is a parameter of the compiled law, so its value does not matter to the compiler.
_ANY_SCAN = 1.0
# The allowance under a root, as a share of its argument at rest. It covers the error of a search's loose runs.
_EMPTY = 1e-3

Variables = Mapping[str, Slot | float]


class PlantCallbacks(NamedTuple):
    """The addresses of a plant's output, of its rates, and of the surfaces of its `switches`, or 0 if it has none.

    After the plant's own parameters, they read an allowance for each root: how far below zero its argument still counts
    as zero. A tank that runs dry reaches a level of exactly zero, which no step can hit. `allowances` gives them from a
    list of the states, the OP and the parameters at rest. The switches' modes come last.
    """

    output: int
    rates: int
    surfaces: int
    switches: Switched
    allowances: Callable[[Sequence[float]], list[float]]


@intrinsic  # type: ignore[untyped-decorator]
def invoke(typing: Any, address: Any, x: Any, first: Any, second: Any, p: Any, rates: Any, offset: Any) -> Any:
    """In a kernel, call the callback at `address` on the states and rates from `offset` on, and give its result."""
    element = LANES_TYPE if first == LANES_TYPE else types.float64

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def data(index: int) -> Any:
            return context.make_array(signature.args[index])(context, builder, values[index]).data

        given = cgutils.alloca_once(builder, context.get_value_type(element), size=3)
        slots = [builder.gep(given, [ir.IntType(32)(slot.position)]) for slot in (FIRST, SECOND, _RESULT)]
        builder.store(values[2], slots[0])
        builder.store(values[3], slots[1])
        states, derivatives = (builder.gep(builder.bitcast(data(index), given.type), [values[6]]) for index in (1, 5))
        arguments = [states, given, data(4), derivatives]
        function = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), arguments)
        return builder.load(slots[2])

    return element(types.intp, x, element, element, p, rates, types.intp), generate


@lru_cache(maxsize=128)
def controller_address(equations: Equations, sampled: bool) -> int:
    """The continuous law; or the sampled one, which updates the states and has the scan as its last parameter."""
    system, variables = _controller(equations, sampled)
    if not sampled:
        return values_address(system.rates.values(), variables, system.signals[OP], LANES)
    *updates, outputs = system.events[-1].stages
    (output,) = outputs.values()
    return changes_address(updates, variables, output)


@lru_cache(maxsize=128)
def restart_address(equations: Equations) -> int:
    """What the controller does to its states when the set point steps; 0 if nothing. It takes the old set point."""
    if not any(state.on_step for state in equations.states):
        return 0
    system, variables = _controller(equations, False)
    return changes_address(system.events[0].stages, {**variables, JUMP.name: 0.0})


@lru_cache(maxsize=128)
def _controller(equations: Equations, sampled: bool) -> tuple[System, Variables]:
    """A controller by itself, and the variable for each of its names."""
    block = equations_block(equations, scan=_ANY_SCAN if sampled else None)
    system = connect(block, inputs=dict.fromkeys(block.inputs.values(), 0.0))
    read = equations.plant_states
    # The plant's states lie just before the controller's.
    return system, _variables(system) | elements("x", read, start=-len(read)) | {SP: FIRST, PV: SECOND}


@lru_cache(maxsize=128)
def plant_callbacks(balances: StateEquations, output: str) -> PlantCallbacks:
    system = connect(balances_block(balances, output), inputs={OP: 0.0})
    equations = [system.signals[PV], *system.rates.values()]
    arguments = [node.arguments[0] for node in nodes(equations) if isinstance(node, Call) and is_root(node)]
    allowances = {argument: Name(f"allowance {index}") for index, argument in enumerate(dict.fromkeys(arguments))}

    def with_allowance(node: Call, parts: list[Expression]) -> Expression:
        if is_root(node):
            parts[0] += call("clip", -parts[0], 0, allowances[node.arguments[0]])
        return call(node.function, *parts)

    switches = switched(fold(equations, lambda leaf: leaf, with_allowance), {*system.rates, OP})
    pv, *rates = switches.roots
    parameters = [*system.parameters, *(allowance.name for allowance in allowances.values()), *switches.modes]
    variables = elements("x", system.rates) | elements("p", parameters) | {OP: FIRST}
    return PlantCallbacks(
        values_address((), variables, pv, LANES),
        values_address(rates, variables, lanes=LANES),
        surfaces_address(switches, variables),
        switches,
        python_function([_EMPTY * argument for argument in allowances], [*system.rates, OP, *system.parameters]),
    )


def surfaces_address(switches: Switched, variables: Variables) -> int:
    return values_address(switches.surfaces, variables, lanes=LANES) if switches.surfaces else 0


def system_address(rates: Sequence[Expression], result: Expression, states: Sequence[str], names: Sequence[str]) -> int:
    """Equations without inputs, whose parameters have these names."""
    return values_address(rates, elements("x", states) | elements("p", names), result)


def elements(array: Array, names: Iterable[str], start: int = 0) -> dict[str, Slot]:
    """The slots of names whose values lie in an array, in this order."""
    return {name: Slot(array, position) for position, name in enumerate(names, start)}


def values_address(
    values: Iterable[Expression], variables: Variables, result: Expression | None = None, lanes: int = 1
) -> int:
    """A callback that fills `rates` with the values, and gives the result."""
    targets = {Slot("rates", position): value for position, value in enumerate(values)}
    return compiled_address([targets | _as_result(result)], variables, lanes)


def changes_address(
    stages: Iterable[Mapping[str, Expression]], variables: Variables, result: Expression | None = None
) -> int:
    """A callback that gives states new values, stage by stage, and then gives the result."""
    slots = {name: place for name, place in variables.items() if isinstance(place, Slot)}
    changes = [{slots[name]: value for name, value in stage.items()} for stage in stages]
    return compiled_address([*changes, _as_result(result)], variables)


def _as_result(result: Expression | None) -> dict[Slot, Expression]:
    return {} if result is None else {_RESULT: result}


def _variables(system: System) -> dict[str, Slot]:
    return elements("x", system.rates) | elements("p", system.parameters)
