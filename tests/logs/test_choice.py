"""Which columns become the PV, the OP and the SP."""

from itertools import permutations

import numpy as np
import pytest
from logs.simulated import (
    LOOP_OP,
    LOOP_PV,
    LOOP_SP,
    OP,
    PV,
    ROWS,
    TIME,
    assert_clean,
    assert_reads,
    codes,
    csv,
    noted,
    response_to,
)

from loopwright.core.errors import InputError
from loopwright.logs.reader import read_log

CONSTANT = np.full(ROWS, 80.0)
STAIRS = 10 + TIME // 40
DOUBLET = np.repeat([40.0, 50, 40, 30, 40], ROWS // 5)
SINE = np.round(50 + 10 * np.sin(TIME / 19), 3)
TWO_LOOPS = csv("Time,FIC101.PV,FIC101.OP,TIC102.PV,TIC102.OP,TIC102.SP", TIME, PV, OP, LOOP_PV, LOOP_OP, LOOP_SP)


@pytest.mark.slow
@pytest.mark.parametrize(
    "names",
    [
        "PV,OP,SP",
        "pv,cv,sp",
        "PV,MV,SV",
        "CV,MV,SP",
        "MV,OP,SP",
        "y,u,r",
        "x,y,w",
        "Istwert,Stellgröße,Sollwert",
        "Process Value,Controller Output,Set Point",
        "Input,Output,Setpoint",
        "Output,Input,Setpoint",
        "Temperature,Heater,Temp SP",
        "Temp Out,Valve,Target",
        "CO2 (ppm),Damper,Setpoint",
        "Level PV,Pump OP,Level SP",
        "FT_211,FV_211,FIC_211_SP",
        "U1.TC4.MEAS,U1.TC4.OUT,U1.TC4.SPT",
        "FIC-400B/PID1/PV.CV GPM,FIC-400B/PID1/OUT.CV %,FIC-400B/PID1/SP.CV No EngUnits",
        "TIC101PV,TIC101OP,TIC101SP",
        "Low Flow PV,Low Flow OP,Low Flow SP",
        "a,b,c",
    ],
)
def test_closed_loop_by_names_in_any_order(names):
    for order in permutations(zip(names.split(","), (LOOP_PV, LOOP_OP, LOOP_SP), strict=True)):
        log = read_log(csv(",".join(["Time", *(name for name, _ in order)]), TIME, *(values for _, values in order)))
        assert_reads(log, pv=LOOP_PV, op=LOOP_OP, sp=LOOP_SP)
        assert not log.warnings


@pytest.mark.parametrize("names", ["output,input", "Input,Output", "Level,Flow", "T_out,Q1", "Nivel,Bomba"])
def test_open_loop_by_behaviour(names):
    log = read_log(csv(f"Time,{names}", TIME, PV, OP))
    assert_reads(log)
    assert noted(log, "as the OP because")


@pytest.mark.parametrize(
    ("pv", "op"),
    [
        (np.round(PV / 2) * 2, OP),
        (PV, np.round(OP + np.random.default_rng(5).normal(0, 0.05, ROWS), 2)),
        (PV, np.random.default_rng(6).integers(0, 2, ROWS) * 5.0),
        (response_to(STAIRS), STAIRS),
        (response_to(DOUBLET), DOUBLET),
    ],
    ids=["quantised PV", "noisy OP", "binary sequence", "staircase", "doublet"],
)
def test_no_header_in_either_order(pv, op):
    assert_reads(read_log(csv(None, TIME, pv, op)), pv=pv, op=op)
    assert_reads(read_log(csv(None, TIME, op, pv)), pv=pv, op=op)


@pytest.mark.parametrize(
    "data",
    [
        csv(None, TIME, LOOP_PV, LOOP_OP),
        csv("Time,Input,Output", TIME, LOOP_PV, LOOP_OP),
        csv(None, TIME, np.round(LOOP_PV / 2) * 2, LOOP_OP),
        csv(None, TIME, np.round(response_to(SINE) / 6) * 6, SINE),
        csv("Time,Valve,Flow,Level", TIME, OP, PV, LOOP_PV),
        csv("Time,FIC101.PV,TIC102.OP", TIME, PV, OP),
        csv("Time,PV,SP,Ambient", TIME, LOOP_PV, LOOP_SP, PV),
        TWO_LOOPS,
    ],
    ids=[
        "no header",
        "two-sided names",
        "coarse PV",
        "coarse PV under a sine",
        "two PVs",
        "different tags",
        "no OP",
        "two loops",
    ],
)
def test_doubt_lists_the_columns(data):
    with pytest.raises(InputError, match=r"Cannot tell.* 2 '.+' \([\d.]+ to [\d.]+\).*Give `(pv|op)`"):
        read_log(data)


def test_the_rest_of_a_loop_follows_its_tag():
    assert_reads(read_log(TWO_LOOPS, pv="FIC101.PV"))
    assert_reads(read_log(TWO_LOOPS, op="tic102.op"), pv=LOOP_PV, op=LOOP_OP, sp=LOOP_SP)
    assert_reads(read_log(TWO_LOOPS, pv="TIC102.PV", sp="none"), pv=LOOP_PV, op=LOOP_OP)


@pytest.mark.parametrize("other", ["FIC102.SP", "TIC101.SP", "FIC101A.SP", "FIC101.SP_HI"])
def test_the_set_point_of_another_loop_is_never_attached(other):
    log = read_log(csv(f"Time,FIC101.PV,FIC101.OP,{other}", TIME, LOOP_PV, LOOP_OP, LOOP_SP))
    assert_reads(log, pv=LOOP_PV, op=LOOP_OP)


def test_unused_set_points():
    assert_reads(read_log(csv("Time,PV,OP,SP", TIME, PV, OP, CONSTANT)))
    assert_reads(read_log(csv("Time,PV,OP,SP", TIME, PV, OP, PV)))
    assert_reads(read_log(csv("Time,PV,OP,SP", TIME, PV, OP, CONSTANT), sp="SP"), sp=CONSTANT)


def test_a_constant_set_point_under_control_is_kept():
    pv = np.round(80 + np.random.default_rng(7).normal(0, 1, ROWS), 2)
    assert_reads(read_log(csv("Time,PV,OP,SP", TIME, pv, LOOP_OP, CONSTANT)), pv=pv, op=LOOP_OP, sp=CONSTANT)


def test_an_op_that_never_moves():
    assert_reads(read_log(csv("Time,PV,OP", TIME, PV, CONSTANT)), op=CONSTANT)
    for data in (csv("Time,T1,T2,Q1,Q2", TIME, PV, PV / 2, CONSTANT, 0 * OP), csv(None, TIME, CONSTANT, PV)):
        with pytest.raises(InputError, match=r"OP never moves.*`op_before`"):
            read_log(data)


def test_names_that_contradict_the_behaviour():
    assert "swapped" in read_log(csv("Time,OP,PV", TIME, PV, OP)).warnings[0]
    log = read_log(csv("Time,PV,SP,OP", TIME, LOOP_SP, LOOP_OP, LOOP_PV))
    assert "pv=4 op=3 sp=2" in log.warnings[0]


def test_a_set_point_that_could_pass_for_the_op():
    assert "set point" in read_log(csv(None, TIME, LOOP_SP, LOOP_PV)).warnings[0]


NAMED = csv("Time,Flow (l/s),Flow raw,flow,Steam valve [%]", TIME, PV, PV + 1, PV + 2, OP)


@pytest.mark.parametrize(
    ("key", "shift"), [("Flow (l/s)", 0), ("flow", 2), ("FLOW RAW", 1), ("raw", 1), (3, 1), ("2", 0)]
)
def test_ways_to_name_a_column(key, shift):
    assert_reads(read_log(NAMED, pv=key, op="steam valve"), pv=PV + shift)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"op": "Stem valve"}, r"Did you mean 'Steam valve \[%\]'"),
        ({"pv": "flo"}, "fits several"),
        ({"pv": 9}, "not among the columns"),
        ({"pv": 0}, "not among the columns"),
        ({"time": "when"}, "`time` 'when'"),
        ({"pv": 2, "op": 2}, "two roles"),
        ({"interval": -1}, "`interval`"),
        ({"interval": "fast"}, "`interval`"),
        ({"interval": 1, "time": 1}, "only one"),
        ({"date_order": "uk"}, "day-first, month-first"),
        ({"time_unit": "weeks"}, "`time_unit`"),
        ({"decimal": ","}, "point, comma"),
        ({"encoding": "klingon"}, "`encoding`"),
        ({"sheet": 1}, "`sheet`"),
    ],
)
def test_wrong_options(options, message):
    with pytest.raises(InputError, match=message):
        read_log(NAMED, **options)


def test_disturbances_are_not_candidates():
    log = read_log(csv("Time,Level,Inflow,Valve", TIME, PV, LOOP_SP, OP), disturbances=["Inflow"])
    assert_reads(log)
    np.testing.assert_array_equal(log.disturbances[0].values, LOOP_SP)


def test_names_are_kept_but_quoted_without_escapes():
    data = csv("Time,a\x1b[31m,=b<i>", TIME, LOOP_PV, LOOP_OP)
    log = read_log(data, pv=2, op=3)
    assert (log.pv.name, log.op.name) == ("a\x1b[31m", "=b<i>")
    with pytest.raises(InputError) as refusal:
        read_log(data)
    assert "\x1b" not in f"{refusal.value} {log!r} {log.pv!r}"


def test_the_set_point_of_a_valve_is_not_that_of_the_loop():
    assert_reads(read_log(csv("Time,Flow,Valve setpoint,Valve position", TIME, PV, OP + 1, OP)))


RANDOM = np.round(np.random.default_rng(9).uniform(20, 60, ROWS), 2)


@pytest.mark.parametrize("op", [OP, RANDOM], ids=["step", "random"])
@pytest.mark.parametrize(
    "names",
    [
        "u,y",
        "uEst,yEst",
        "u_train,y_train",
        "u_in,y_out",
        "in,out",
        "Input,Output",
        "Vin,Vout",
        "q,th",
        "volts,rpm",
        "voltage,position",
        "pump,level",
        "pwm,voltage",
        "Heater power,Heater temperature",
        "heater_bed.pwm,heater_bed.temp",
    ],
)
def test_headers_of_lab_data(names, op):
    first, second = names.split(",")
    pv = response_to(op)
    assert_clean(read_log(csv(f"t,{first},{second}", TIME, op, pv)), pv=pv, op=op)
    assert_clean(read_log(csv(f"t,{second},{first}", TIME, pv, op)), pv=pv, op=op)


def test_a_name_alone_does_not_make_the_input():
    with pytest.raises(InputError, match="Cannot tell"):
        read_log(csv("t,in,out", TIME, response_to(RANDOM), RANDOM))
    assert_clean(read_log(csv("t,in,out", TIME, PV, OP)))


def test_an_unnamed_pv_brings_its_op():
    assert_clean(read_log(csv(None, TIME, PV, OP, 3 * PV), pv=2))


@pytest.mark.parametrize(
    "data",
    [
        csv("t,setpoint_rpm,actual_rpm", TIME, CONSTANT, PV),
        csv("t,SP,PV,error", TIME, LOOP_SP, LOOP_PV, LOOP_SP - LOOP_PV),
        csv("t,ref,angle", TIME, LOOP_SP, LOOP_PV),
    ],
    ids=["hinted", "with the error", "unnamed PV"],
)
def test_a_log_without_the_op_says_so(data):
    with pytest.raises(InputError, match="OP was not logged") as refusal:
        read_log(data)
    assert "`op`" not in str(refusal.value)


def test_a_named_op_that_rests_is_not_passed_over_in_silence():
    log = read_log(csv("t,joint_effort,joint_position,joint_velocity", TIME, 0 * OP, LOOP_PV, PV))
    assert log.op.name == "joint_effort"
    log = read_log(csv("t,heater,door,temperature", TIME, 0 * OP, OP, PV))
    assert (log.op.name, codes(log.warnings)) == ("door", ["named-op-constant"])


@pytest.mark.parametrize(("chosen", "is_its"), [("box temp", True), ("outside temp", False)])
def test_a_bare_set_point_belongs_to_the_nearest_measurement_though_that_never_arrives(chosen, is_its):
    sp, op = np.where(TIME < 40, 20.0, 40.0), np.where(TIME < 40, 0.0, 100.0)
    box, outside = np.round(20 + np.maximum(TIME - 40, 0) / 12, 1), np.round(15 + np.sin(TIME / 50), 1)
    log = read_log(csv("Time,control output,box temp,outside temp,SP", TIME, op, box, outside, sp), pv=chosen)
    assert (log.sp is not None) == is_its
