"""Expressions as machine code. LLVM compiles a model's equations in milliseconds, so nothing is kept on disk.

Every function has the signature `void function(x, given, p, rates)`, of pointers. `p` holds numbers. The other three
hold numbers too, or else vectors of them, so that one call works the equations out at several points.
"""

import itertools
import math
import sys
import threading
import weakref
from collections import OrderedDict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from llvmlite import binding, ir
from numba.core import codegen, config

from loopwright.core.arrays import Integers
from loopwright.expressions.algebra import fold
from loopwright.expressions.domains import GATE
from loopwright.expressions.graph import Call, Expression, Name, Number
from loopwright.expressions.overflow import without_overflow

Array = Literal["x", "given", "p", "rates"]


_REAL, _INDEX = ir.DoubleType(), ir.IntType(32)
_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
# The processor has instructions for these. Every other function is the C library's.
_INSTRUCTIONS = {"abs": "llvm.fabs", "sqrt": "llvm.sqrt"}
_SMALL_POWERS = (2.0, 3.0, 4.0)
_NUMBERS = itertools.count()
_ONE_AT_A_TIME = threading.Lock()
# So many of the latest functions stay loaded even if nothing holds them, since the same equations often come again.
_KEPT_UNUSED = 256


class Slot(NamedTuple):
    """A place in one of the function's arrays."""

    array: Array
    position: int


class _Loaded(NamedTuple):
    address: int
    engine: Any

    def references(self) -> int:
        return sys.getrefcount(self.address)


_LOADED = OrderedDict[tuple[Any, ...], _Loaded]()


def compiled_address(
    stages: Sequence[Mapping[Slot, Expression]], variables: Mapping[str, Slot | float], lanes: int = 1
) -> int:
    """The address of a function that works out all the values of each stage in turn, and stores them in their slots.

    `variables` says where each name's value lies, so no text of a user's gets into the code. With several `lanes`, the
    last one is padding, and its results mean nothing.

    The code lasts while the very `int` that is returned is held somewhere. A copy of its value does not count, so put
    addresses into an array only with `address_array`.
    """
    key = tuple(tuple(stage.items()) for stage in stages), tuple(variables.items()), lanes
    with _ONE_AT_A_TIME:
        if key not in _LOADED:
            _free_unused()
            _LOADED[key] = _load(stages, variables, lanes)
        _LOADED.move_to_end(key)
        return _LOADED[key].address


def address_array(addresses: Iterable[int]) -> Integers:
    """An array that keeps the code at its addresses loaded."""
    held = list(addresses)
    array = np.array(held, dtype=np.int64)
    weakref.finalize(array, held.clear)
    return array


def _free_unused() -> None:
    """An address is a plain `int`, so only its count of references tells whether it is in use.

    An object that owned its code would be tidier, but it makes each call of a kernel thirty times slower.
    """
    unused = _Loaded(int(str(2**40)), None)
    for key, loaded in list(itertools.islice(_LOADED.items(), max(len(_LOADED) - _KEPT_UNUSED, 0))):
        if loaded.references() == unused.references():
            del _LOADED[key]


def _load(stages: Sequence[Mapping[Slot, Expression]], variables: Mapping[str, Slot | float], lanes: int) -> _Loaded:
    """LLVM frees code only with its engine, and constants only with their context. So each function has its own."""
    writer = _FunctionWriter(f"loopwright_equations_{next(_NUMBERS)}", variables, lanes)
    for stage in stages:
        writer.assign(stage)
    with binding.create_context() as context, binding.parse_assembly(writer.finished(), context) as module:
        code = _code_generator().emit_object(module)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _target_machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return _Loaded(int(engine.get_function_address(writer.name)), engine)


def _target_machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    # Numba's settings say which instructions this processor can be trusted with.
    return binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        cpu=binding.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME,
        features=codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES,
        opt=1,
        jit=True,
    )


# One that has generated code holds large tables, so that one is shared.
_code_generator = cache(_target_machine)


class _FunctionWriter:
    """It writes one function. What depends on parameters alone stays a single number until it meets a vector."""

    def __init__(self, name: str, variables: Mapping[str, Slot | float], lanes: int) -> None:
        self.name, self._variables, self._lanes = name, variables, lanes
        self._element = ir.VectorType(_REAL, lanes) if lanes > 1 else _REAL
        self._module = ir.Module(name)
        self._module.triple = binding.get_process_triple()
        pointers = [(_REAL if array == "p" else self._element).as_pointer() for array in get_args(Array)]
        function = ir.Function(self._module, ir.FunctionType(ir.VoidType(), pointers), name)
        function.attributes.add("nounwind")
        self._arrays = dict(zip(get_args(Array), function.args, strict=True))
        self._builder = ir.IRBuilder(function.append_basic_block())

    def assign(self, targets: Mapping[Slot, Expression]) -> None:
        values = without_overflow(list(targets.values()))
        for slot, value in zip(targets, fold(values, self._leaf, self._branch), strict=True):
            self._builder.store(self._widened(value), self._pointer(slot), align=8)

    def finished(self) -> str:
        self._builder.ret_void()
        return str(self._module)

    def _pointer(self, slot: Slot) -> Any:
        return self._builder.gep(self._arrays[slot.array], [_INDEX(slot.position)])

    def _leaf(self, node: Expression) -> Any:
        if isinstance(node, Number):
            return _REAL(node.value if math.isfinite(node.value) else math.nan)
        assert isinstance(node, Name)
        place = self._variables[node.name]
        return self._builder.load(self._pointer(place), align=8) if isinstance(place, Slot) else _REAL(place)

    def _branch(self, node: Call, arguments: list[Any]) -> Any:
        if node.function == "^":
            return self._power(node.arguments[1], *arguments)
        if any(argument.type != _REAL for argument in arguments):
            arguments = [self._widened(argument) for argument in arguments]
        if node.function in _ARITHMETIC:
            return getattr(self._builder, _ARITHMETIC[node.function])(*arguments)
        if node.function == GATE:
            is_shut = self._builder.fcmp_ordered("==", arguments[0], arguments[0].type(0.0))
            return self._builder.select(is_shut, arguments[0], self._builder.fmul(*arguments))
        if node.function in ("min", "max", "clip", "below", "sign"):
            return self._chosen(node.function, *arguments)
        return self._function(node.function, *arguments)

    def _chosen(self, function: str, first: Any, *others: Any) -> Any:
        """A function that compares. As in Python, a tie or a NaN gives the first argument."""

        def if_below(left: Any, right: Any, then: Any, otherwise: Any) -> Any:
            return self._builder.select(self._builder.fcmp_ordered("<", left, right), then, otherwise)

        zero, one, minus_one = (first.type(value) for value in (0.0, 1.0, -1.0))
        match function:
            case "min":
                return if_below(others[0], first, others[0], first)
            case "max":
                return if_below(first, others[0], others[0], first)
            case "clip":
                return self._chosen("min", self._chosen("max", first, others[0]), others[1])
            case "below":
                return if_below(first, others[0], one, zero)
        return if_below(zero, first, one, if_below(first, zero, minus_one, zero))

    def _power(self, written: Expression, base: Any, exponent: Any) -> Any:
        if written == Number(0.5):
            return self._function("sqrt", base)
        if not (isinstance(written, Number) and written.value in _SMALL_POWERS):
            return self._function("pow", base, exponent)
        product = base
        for _ in range(1, int(written.value)):
            product = self._builder.fmul(product, base)
        return product

    def _function(self, name: str, *arguments: Any) -> Any:
        is_vector = any(argument.type != _REAL for argument in arguments)
        if name in _INSTRUCTIONS:
            return self._call(f"{_INSTRUCTIONS[name]}.{f'v{self._lanes}' if is_vector else ''}f64", arguments)
        if not is_vector:
            return self._call(name, arguments)
        vectors, result = [self._widened(argument) for argument in arguments], self._element(1.0)
        for lane in map(_INDEX, range(self._lanes - 1)):
            value = self._call(name, [self._builder.extract_element(vector, lane) for vector in vectors])
            result = self._builder.insert_element(result, value, lane)
        return result

    def _call(self, name: str, arguments: Sequence[Any]) -> Any:
        if name not in self._module.globals:
            ir.Function(self._module, ir.FunctionType(arguments[0].type, [each.type for each in arguments]), name)
        return self._builder.call(self._module.globals[name], arguments)

    def _widened(self, value: Any) -> Any:
        if value.type == self._element:
            return value
        first = self._builder.insert_element(self._element(None), value, _INDEX(0))
        return self._builder.shuffle_vector(first, first, ir.VectorType(_INDEX, self._lanes)(None))
