"""The blocks for PLCs, read back from their files and run in each dialect."""

import math
import random
import re
from xml.etree import ElementTree

import blark
import numpy as np
import pytest
from export.cases import CASES, case_named, vectors_of
from export.structured_text import TC6, FunctionBlock, TrapError

import loopwright as lw
from loopwright.expressions.graph import RULES
from loopwright.workbench import requests, server
from loopwright.workbench.store import Store

PLANT = "2*exp(-3*s)/(10*s+1)"
DIALECTS = ("st", "scl", "plcopen", "l5x")
# Each dialect, and each way of testing for NaN in both sizes.
BUILDS = [("st", "double"), ("scl", "double"), ("plcopen", "double"), ("l5x", "float")]
ALL_BUILDS = [*BUILDS, ("st", "float"), ("scl", "float"), ("plcopen", "float")]
AWKWARD = (0.0, 0.0, 1.0, -1.0, 2.0, 0.5, math.nan, math.inf, 1e-320, 1e-44, 1e-17, 9e17, 9e29, 3e38, 1e308)


def block_of(controller, dialect, precision="double", **options):
    return FunctionBlock(lw.generate_code(controller, dialect, precision=precision, **options), dialect)


def resting_at(block, output):
    block(manual=False, reset=True, scan_time=1)
    block.values |= {"output": output, "output_known": True, "reset": False}
    return block


@pytest.mark.slow
@pytest.mark.parametrize(("dialect", "precision"), BUILDS)
@pytest.mark.parametrize("name", CASES)
def test_a_block_matches_the_runtime(name, dialect, precision):
    case, (inputs, expected) = case_named(name), vectors_of(name)
    block = resting_at(block_of(case.controller, dialect, precision, time_unit=case.plant.time_unit), 2.0)
    names = [
        "manual",
        "manual_output",
        "setpoint",
        "measurement",
        "scan_time",
        *(f"plant_{x}" for x in case.plant.states),
    ]
    found = []
    for row in inputs.tolist():
        block(**dict(zip(names, row, strict=False)))
        found.append([block.values[n] for n in ("output", "fault", "at_limit", *case.controller.equations.signals)])
    assert np.array(found) == pytest.approx(expected, abs=1e-9 if precision == "double" else 2e-3, rel=0)


def assert_never_traps(block, rng, scans):
    """A few inputs at a time are spoilt, so that the rest of the scan is reached."""
    reals = [name for name in block.inputs if block.kinds[name] == "real"]
    usual = {name: block.values[name] or 4.0 for name in reals} | {"scan_time": 0.1}
    faults = 0
    for _ in range(scans):
        inputs = usual | {"manual": rng.random() < 0.1, "reset": rng.random() < 0.1}
        for name in rng.sample(reals, rng.choice((1, 2, 3, 5))):
            inputs[name] = rng.choice((1, 1, -1)) * rng.choice((rng.choice(AWKWARD), 10 ** rng.uniform(-18, 18)))
        held = block.values["output"]
        assert math.isfinite(block(**inputs))
        if block.values["fault"] and not (inputs["manual"] or inputs["reset"]):
            assert block.values["output"] == held
        faults += block.values["fault"]
    assert faults > 0


@pytest.mark.parametrize("name", CASES)
def test_no_setting_or_input_stops_a_block(name):
    case, rng = case_named(name), random.Random(name)
    for dialect, precision in ALL_BUILDS:
        assert_never_traps(block_of(case.controller, dialect, precision), rng, 60)


FORMULAS = [
    *(f"{name}(e)" for name, rule in RULES.items() if name.isalnum() and rule.arity == 1),
    *("e^k", "k^e", "e^pv", "e^-2", "e^3", "e^11", "e^1.5", "k/e", "min(e, k)", "max(e, k)", "below(e, k)"),
    *("clip(e, k, pv)", "1/(1 + exp(20*e))", "1e25*e*1e-25", "e/1e-25/1e25"),
    *("if(e > 0, sqrt(e), e)", "if(e != 0 and pv <= 2, k/e, 1)"),
]


@pytest.mark.parametrize(("dialect", "precision"), [("scl", "double"), ("l5x", "float")])
@pytest.mark.parametrize("formula", FORMULAS)
def test_each_function_agrees_inside_its_domain_and_holds_outside(formula, dialect, precision):
    controller = lw.CustomController(f"pv/1000 + {formula}", settings={"k": 3})
    block, running = block_of(controller, dialect, precision), lw.Runtime(controller, output=0)
    resting_at(block, 0.0)
    for setpoint, pv in [(2.5, 2), (2.5, 2), (1.75, 2), (2, 2), (3, 2), (1, 2), (-1, 1), (4, 1.5), (0, 1.5), (0, 0)]:
        for each in (block.values, vars(running._block)):
            each.update(started=True, used_user_k=3.0)  # a start would ask for the value at zero error
        expected = running.update(setpoint, pv, 1)
        assert block(setpoint=setpoint, measurement=pv) == pytest.approx(expected, rel=1e-5, abs=1e-6)
        assert block.values["fault"] == running.fault
    assert_never_traps(block, random.Random(formula), 100)


def test_numbers_beyond_a_floats_range_are_written_within_it_and_keep_their_values():
    controller = lw.CustomController("e*2.5e-45*4e44 + pv*1e-100*-3e100")
    block, running = resting_at(block_of(controller, "st"), 0.0), lw.Runtime(controller, output=0)
    for setpoint, pv in [(3, 2), (5, 1)]:
        assert block(setpoint=setpoint, measurement=pv) == pytest.approx(running.update(setpoint, pv, 1), rel=1e-12)
        assert not block.values["fault"]


@pytest.mark.parametrize(
    ("old", "new", "inputs"),
    [
        ("FIND(digits, 'N') + FIND(digits, 'n') > 0", "FALSE", {"measurement": math.nan}),
        ("nonzero_tf := 1.0E-6", "nonzero_tf := 0.0", {"tf": 0}),
        ("ABS(kp) >= 1.0E+30", "FALSE", {"kp": 1e308, "setpoint": 10}),
        ("new_output := output", "new_output := SQRT(kp)", {"kp": -1}),
    ],
)
def test_the_interpreter_traps_without_the_guards(old, new, inputs):
    code = lw.generate_code("kc=2,ti=20,td=3", "st", scan=1)
    FunctionBlock(code, "st")(**inputs)
    with pytest.raises(TrapError):
        FunctionBlock(code.replace(old, new), "st")(**inputs)


@pytest.mark.parametrize(("dialect", "precision"), BUILDS)
@pytest.mark.parametrize("filter", ["derivative", "output"])
@pytest.mark.parametrize("tracking_time", [0.0, 5.0])
def test_without_derivative_and_filter_a_pid_is_a_pi(dialect, precision, filter, tracking_time):
    block = block_of(lw.PID(2, 0.4, 3, 0.5, filter, limits=(0, 10)), dialect, precision, scan=0.5)
    pi = lw.Runtime(lw.PID(2, 0.4, limits=(0, 10), tracking_time=tracking_time or 1e-9))
    for scan in range(60):
        setpoint, pv = 6 if scan < 30 else 1, math.sin(scan / 5)
        found = block(setpoint=setpoint, measurement=pv, kd=0, tf=0, tracking_time=tracking_time)
        assert (found, block.values["fault"]) == (pytest.approx(pi.update(setpoint, pv, 0.5), abs=1e-4), False)


def test_a_filter_of_zero_gives_the_plain_difference_unless_a_float_would_lose_it():
    wide, narrow = (resting_at(block_of("kp=1,kd=3,tf=1", dialect), 5.0) for dialect in ("scl", "l5x"))
    assert [wide(tf=0, measurement=pv) for pv in (0, 1)] == pytest.approx([5, 5 - 1 - 3], abs=1e-4)
    assert (narrow(tf=0, measurement=1), narrow.values["fault"]) == (5, True)
    with pytest.raises(lw.DeclinedError, match="64-bit"):
        lw.generate_code(lw.PID(1, 0, 3), "l5x")


@pytest.mark.parametrize("dialect", DIALECTS)
def test_the_interface(dialect):
    block = block_of(lw.PID(2, 0.5, 1, 0.2, limits=(1, 9)), dialect, scan=0.25)
    released = "setpoint measurement scan_time manual manual_output kp ki kd tf b c low high tracking_time"
    assert block.inputs == [*released.split(), "reset"]
    first = [block(setpoint=2, measurement=0), block(setpoint=2, measurement=0.1)]
    assert (first[0], block.values["at_limit"]) == (1 + 2 * 2 + 0.5 * 2 * 0.25, False)
    assert (block(setpoint=90), block.values["at_limit"]) == (9, True)
    assert (block(reset=True), block(manual=True, manual_output=4), block(manual=False)) == (1, 4, 1)
    assert [block(reset=False, setpoint=2, measurement=0), block(measurement=0.1)] == first


@pytest.mark.parametrize("name", CASES)
def test_every_input_and_output_has_a_comment_and_a_unit(name):
    for dialect in DIALECTS:
        for section, variable, _, _, comment in block_of(case_named(name).controller, dialect).rows:
            if section in ("VAR_INPUT", "VAR_OUTPUT"):
                assert re.search(r"\w \[.+\]", comment)
                assert ("equations" in comment) == variable.startswith("user_")


@pytest.mark.slow
def test_an_independent_grammar_takes_the_text():
    standard, project = lw.generate_code("kc=2,ti=20", "st"), lw.generate_code("kc=2", "plcopen")
    for source in (standard, f"FUNCTION_BLOCK FB\n{FunctionBlock(project, 'plcopen').body}\nEND_FUNCTION_BLOCK"):
        assert blark.parse_source_code(source).exception is None


def tags(element):
    return [child.tag.rpartition("}")[2] for child in element]


def test_the_order_of_the_plcopen_schema():
    project = ElementTree.fromstring(lw.generate_code("kc=2,ti=20", "plcopen", name="level", scan=1))
    pou = project.find("types/pous/pou", TC6)
    assert tags(project) == ["fileHeader", "contentHeader", "types", "instances"]
    assert set(project[0].attrib) == {"companyName", "productName", "productVersion", "creationDateTime"}
    assert tags(project.find("contentHeader/coordinateInfo", TC6)) == ["fbd", "ld", "sfc"]
    assert (pou.attrib, tags(pou)) == ({"name": "FB_level", "pouType": "functionBlock"}, ["interface", "body"])
    assert tags(pou[0]) == ["inputVars", "outputVars", "localVars", "documentation"]
    assert tags(pou.find(".//variable[@name='kp']", TC6)) == ["type", "initialValue", "documentation"]
    assert tags(pou.find(".//variable[@name='bits']/type/pointer/baseType", TC6)) == ["LWORD"]


def test_the_layout_of_an_add_on_instruction():
    long = "a_state_with_a_name_that_is_far_too_long"
    rates = {f"{long}_1": f"e - {long}_1", f"{long}_2": "e"}
    code = lw.generate_code(lw.CustomController(f"{long}_1 + {long}_2", rates), "l5x", name="PID", scan=1)
    root = ElementTree.fromstring(code)
    (definition,) = root.find("Controller/AddOnInstructionDefinitions")
    assert root.get("TargetName") == definition.get("Name") == "AOI_PID"
    assert tags(definition) == ["Description", "Parameters", "LocalTags", "Routines"]
    parameters = definition.find("Parameters")
    assert [each.get("Name") for each in parameters[:2]] == ["EnableIn", "EnableOut"]
    assert [p.get("Name") for p in parameters if p.get("Required") == "true"] == ["setpoint", "measurement", "output"]
    # As Studio 5000 marks its own exports of one instruction. The schemas for whole projects lack these.
    assert [each.get("Use") for each in root.iter() if "Use" in each.attrib] == ["Context"] * 3 + ["Target"]
    numbers = [int(line.get("Number")) for line in root.iter("Line")]
    assert numbers == list(range(len(numbers)))
    assert FunctionBlock(code, "l5x")(setpoint=1) == 1.5
    with pytest.raises(lw.InputError, match="too long"):
        lw.generate_code("kc=2", "l5x", name="a" * 37)


@pytest.mark.parametrize(("dialect", "suffix"), [("st", ".st"), ("scl", ".scl"), ("plcopen", ".xml"), ("l5x", ".L5X")])
def test_the_command_and_the_workbench_carry_the_scan(run, tmp_path, dialect, suffix):
    design, path = tmp_path / "design.json", tmp_path / f"loop{suffix}"
    lw.tune(PLANT, method="simc", type="pi", scan=0.5).save(design)
    for arguments, scan in (([], 0.5), (["--scan", 0.25], 0.25)):
        assert run("export", design, "--to", dialect, "--op-range", "0:100", "-o", path, *arguments).status == 0
        assert FunctionBlock(path.read_text("ascii"), dialect).values["scan_time"] == scan
    tuning = {"edited": "kc=1,ti=8", "scan": 0.125}
    job = requests.Job(ticket="", source={"kind": "tf", "text": PLANT}, tuning=tuning, file=dialect)
    download = server._VIEWS["file"](Store(), job)
    assert download["name"] == f"controller{suffix.lower()}"
    assert FunctionBlock(download["text"], dialect).values["scan_time"] == 0.125
    assert "no-default-scan" in [found.code for found in lw.export_design("kc=2,ti=20", dialect).findings]


def test_plcopen_2_01_differs_only_in_its_namespace():
    usual, later = (lw.generate_code("kc=2,ti=20", language) for language in ("plcopen", "plcopen-201"))
    stamp = re.compile(r'DateTime="[^"]*"')
    assert 'xmlns="http://www.plcopen.org/xml/tc6_0201"' in later
    assert stamp.sub("", later.replace("tc6_0201", "tc6_0200")) == stamp.sub("", usual)
