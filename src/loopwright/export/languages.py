"""The languages that code is written in, and a program as a C header or a Python module."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from loopwright.export.c_names import CNames
from loopwright.export.l5x import add_on_instruction
from loopwright.export.plcopen import plcopen_project
from loopwright.export.program import MEMORY_FLAGS, SCRATCH_FLAGS, Machine
from loopwright.export.statements import VALID
from loopwright.export.structured_text import function_block, scl_source
from loopwright.export.unit import INPUTS, Unit
from loopwright.export.writing import Language, Writer
from loopwright.expressions.graph import RULES

_RELATIONS = {"=": "==", "<>": "!="}


def c_header(unit: Unit) -> str:
    name, program = unit.name, unit.program
    names = CNames.of(name, {*unit.first_values, *program.plant, *program.scratch})
    real, suffix = ("float", "f") if unit.single else ("double", "")
    zero, one = f"0.0{suffix}", f"1.0{suffix}"

    def number(value: float) -> str:
        return f"{value!r}{suffix}"

    functions = {function: f"{function}{suffix}({{0}})" for function in RULES} | {
        "^": f"pow{suffix}({{0}}, {{1}})",
        "abs": f"fabs{suffix}({{0}})",
        "sign": f"({{0}} > {zero} ? {one} : {{0}} < {zero} ? -{one} : {zero})",
        "min": "({1} < {0} ? {1} : {0})",
        "max": "({1} > {0} ? {1} : {0})",
        "below": f"({{0}} < {{1}} ? {one} : {zero})",
        "clip": f"{names.clip}({{0}}, {{1}}, {{2}})",
    }
    language = Language(
        number=number,
        variable=unit.members("c->"),
        functions=functions,
        assign="{} = {};",
        comment="/* {} */",
        true="1",
        false="0",
        negation="!{}",
        conjunction="&&",
        disjunction="||",
        relations=_RELATIONS,
        branch=("if ({}) {{", "} else {", "}"),
    )
    writer = Writer(language)
    body = writer.lines(program.statements, 1)
    inputs, further = (*INPUTS, *program.plant), unit.disturbances[1:]
    update = names.update_all if further else names.update

    def signature(function: str, arguments: Sequence[str]) -> str:
        return f"static inline {real} {function}({names.type} *c, {', '.join(f'{real} {each}' for each in arguments)})"

    # Release 0.3 made one compensator for any number of disturbances, and its function keeps that signature.
    usual = inputs[: len(inputs) - len(further)]
    with_the_first = [
        f"/* Instead of {update}, with feedforward from the first disturbance alone. */",
        signature(names.update, usual),
        "{",
        f"    return {update}(c, {', '.join([*usual, *[zero] * len(further)])});",
        "}",
        "",
    ]
    lines = [
        "/*",
        *unit.heading(" * "),
        " *",
        f" * Call {names.init} once on a {names.type}, and then {update}.",
        " * Link with -lm, and do not compile with -ffast-math.",
        " */",
        f"#ifndef {name.upper()}_GENERATED_H",
        f"#define {name.upper()}_GENERATED_H",
        "",
        "#include <math.h>",
        "",
        "typedef struct {",
        "    /* Settings */",
        *(f"    {real} {each}; /* {unit.description(each)} */" for each in program.settings),
        "    /* Inputs */",
        "    int manual;",
        f"    {real} manual_output;",
        "    int reset;",
        "    /* Results */",
        "    int fault;",
        "    int at_limit;",
        *(f"    {real} {each};" for each in ("output", *program.signals)),
        "    /* Memory */",
        *(f"    {real} {each};" for each in program.memory),
        *(f"    int {each};" for each in MEMORY_FLAGS),
        f"}} {names.type};",
        "",
        f"static inline {real} {names.clip}({real} value, {real} low, {real} high)",
        "{",
        "    return value < low ? low : value > high ? high : value;",
        "}",
        "",
        f"static inline void {names.init}({names.type} *c)",
        "{",
        *(f"    c->{each} = {number(value)};" for each, value in unit.first_values.items()),
        *(f"    c->{each} = {int(value)};" for each, value in unit.flags.items()),
        "}",
        "",
        f"/* Instead of {names.init}, where the plant rests at a known output. */",
        f"static inline void {names.start}({names.type} *c, {real} output)",
        "{",
        f"    {names.init}(c);",
        f"    c->output = c->manual_output = {names.clip}(output, c->low, c->high);",
        "    c->output_known = 1;",
        "}",
        "",
        signature(update, inputs),
        "{",
        *(f"    {real} {each};" for each in (*program.scratch, *writer.temporaries)),
        *(f"    int {each};" for each in SCRATCH_FLAGS),
        "",
        *body,
        "    return c->output;",
        "}",
        "",
        *(with_the_first if further else ()),
        "#endif",
    ]
    return "\n".join(lines) + "\n"


def python_module(unit: Unit) -> str:
    return "\n".join(
        ['"""', *unit.heading(""), '"""', "", "import math", "", "", *python_class(unit, "Controller"), ""]
    )


def python_class(unit: Unit, name: str) -> list[str]:
    functions = {function: rule.source for function, rule in RULES.items()}
    functions |= {function: f"({functions[function]})" for function in ("sign", "below")}
    guard = ("try:", "except (ArithmeticError, ValueError):", f"    {VALID} = False")
    language = Language(
        number=repr,
        variable=unit.members("self."),
        functions=functions,
        assign="{} = {}",
        comment="# {}",
        true="True",
        false="False",
        negation="not {}",
        conjunction="and",
        disjunction="or",
        relations=_RELATIONS,
        branch=("if {}:", "else:", ""),
        guard=guard,
    )
    arguments = ", ".join((*INPUTS, *unit.program.plant))
    # A program for the same design with fewer compensators, as earlier releases made it, passes fewer disturbances.
    parameters = ", ".join(
        f"{each}=0.0" if each in unit.disturbances else each for each in (*INPUTS, *unit.program.plant)
    )
    return [
        f"class {name}:",
        "    def __init__(self, output=None):",
        '        """`output` is that at which the plant rests, where it is known."""',
        *(f"        self.{member} = {value!r}" for member, value in (unit.first_values | unit.flags).items()),
        "        if output is not None and math.isfinite(output):",
        "            self.output = self.manual_output = min(max(float(output), self.low), self.high)",
        "            self.output_known = True",
        "",
        f"    def update(self, {parameters}):",
        f"        {arguments} = (math.nan if x is None else float(x) for x in ({arguments}))",
        *Writer(language).lines(unit.program.statements, 2),
        "        return self.output",
    ]


@dataclass(frozen=True)
class CodeFormat:
    """A kind of source file. The first of its `suffixes` is the usual one. Some have only one `precision`."""

    write: Callable[[Unit], str]
    title: str
    suffixes: tuple[str, ...]
    plc: bool = False
    selects: bool = True
    precision: str | None = None

    def machine(self, precision: str) -> Machine:
        return Machine(single=(self.precision or precision) == "float", plc=self.plc, selects=self.selects)


LANGUAGES = {
    "c": CodeFormat(c_header, "a C99 header", (".h", ".c", ".hpp")),
    "python": CodeFormat(python_module, "a Python module", (".py",), precision="double"),
    "st": CodeFormat(function_block, "IEC 61131-3 Structured Text", (".st", ".scl", ".exp", ".txt"), plc=True),
    "scl": CodeFormat(scl_source, "an external source for Siemens TIA Portal", (".scl",), plc=True),
    "plcopen": CodeFormat(plcopen_project, "PLCopen XML for CODESYS and TwinCAT", (".xml",), plc=True),
    "plcopen-201": CodeFormat(
        partial(plcopen_project, version="0201"), "PLCopen XML 2.01, for Beremiz and OpenPLC", (".xml",), plc=True
    ),
    "l5x": CodeFormat(
        add_on_instruction, "a Rockwell Add-On Instruction", (".l5x",), plc=True, selects=False, precision="float"
    ),
}
