"""Simulated CODESYS traces, in the three forms that the trace editor saves."""

import numpy as np
import pytest
from logs.simulated import LOOP_OP, LOOP_PV, LOOP_SP, OP, PV, TIME, assert_clean, lines, text

from loopwright.core.errors import InputError
from loopwright.logs.reader import read_log

SIGNALS = {"PLC_PRG.rLevel": PV, "PLC_PRG.rValve": OP}


def as_csv(signals, microseconds=False):
    rows = ["[key]; [value]", "Version; 0x03050000", "Name; Application.Trace", f"Flags; {32 if microseconds else 16}"]
    for number, (name, values) in enumerate(signals.items()):
        rows += [f"{number}.Variable; {name}", f"{number}.Class; 14", f"{number}.GraphColor; 4278190335"]
        rows += [f"{number}.Data; ", *(f"; {t}; {v}" for t, v in zip(ticks(microseconds), values, strict=False))]
    return text(rows)


def as_xml(signals, microseconds=False):
    variables = "".join(
        f'<TraceVariable VarName="{name}" Type="System.Single"><Values>{",".join(map(str, values))}</Values>'
        f"<Timestamps>{','.join(map(str, ticks(microseconds)[: len(values)]))}</Timestamps></TraceVariable>"
        for name, values in signals.items()
    )
    return (
        '<?xml version="1.0" encoding="utf-16"?>\r\n<Trace><TraceConfiguration>'
        f'<Single Name="MicroSeconds" Type="bool">{microseconds}</Single></TraceConfiguration>'
        f'<TraceData Version="1.0.0.0"><TraceRecord>{variables}</TraceRecord></TraceData></Trace>'
    ).encode("utf-16")


def as_text(signals, microseconds=False):
    header = f"Timestamp({'µs' if microseconds else 'ms'}) {' '.join(signals)}"
    rows = lines(header, ticks(microseconds), *signals.values(), separator=" ")
    return text(["CODESYS V3.5 SP19 Trace: Trace", r"C:\Plant\Tank.project", *rows])


def ticks(microseconds):
    return (TIME * (1e6 if microseconds else 1e3)).astype(int)


@pytest.mark.parametrize("microseconds", [False, True])
@pytest.mark.parametrize("form", [as_csv, as_xml, as_text])
def test_each_form_and_resolution(form, microseconds):
    assert_clean(read_log(form(SIGNALS, microseconds)))


@pytest.mark.parametrize("form", [as_csv, as_xml])
def test_a_switch_and_variables_of_unequal_length(form):
    log = read_log(form({"GVL.rTemp": PV[:-1], "GVL.xHeater": OP > 50, "GVL.unused": []}))
    assert_clean(log, pv=np.r_[PV[:-1], np.nan], op=OP > 50)
    assert log.op.span == (0, 1)


def test_the_members_of_the_pid_block():
    data = as_csv({"PLC_PRG.pid.ACTUAL": LOOP_PV, "PLC_PRG.pid.SET_POINT": LOOP_SP, "PLC_PRG.pid.Y": LOOP_OP})
    assert_clean(read_log(data), pv=LOOP_PV, op=LOOP_OP, sp=LOOP_SP)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (as_csv({}), "no samples"),
        (as_xml({}), "no samples"),
        (as_xml(SIGNALS)[:-200], "damaged or incomplete"),
        (as_xml({"a": np.r_[PV, 1]}), "121 values for 120 time stamps"),
        (as_xml(SIGNALS, "Wahr"), "not True or False"),
    ],
    ids=["empty csv", "empty xml", "cut off", "lengths differ", "unknown resolution"],
)
def test_refusals(data, message):
    with pytest.raises(InputError, match=message):
        read_log(data)
