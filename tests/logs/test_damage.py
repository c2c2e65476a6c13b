"""Whatever the bytes, the answer is a log that keeps its promises or an `InputError`."""

import io
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from logs.simulated import LOOP_OP, LOOP_PV, LOOP_SP, OP, PV, TIME, commas, csv, stamps
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat

from loopwright.core.errors import InputError
from loopwright.logs.reader import read_log

SEEDED = settings(
    derandomize=True, database=None, deadline=None, max_examples=200, suppress_health_check=list(HealthCheck)
)
SOME = slice(10, 34)
TEXTS = [
    csv("Time,PV,OP", TIME[SOME], PV[SOME], OP[SOME]),
    csv(None, TIME[SOME], LOOP_SP[SOME], LOOP_PV[SOME], LOOP_OP[SOME], separator=" "),
    csv(
        "Date;Time;PV;OP",
        stamps("%d.%m.%Y;%I:%M:%S %p")[SOME],
        commas(PV[SOME]),
        commas(OP[SOME]),
        separator=";",
    ),
    csv(
        "Tag,Time,Value,Quality",
        ["PV", "OP"] * 12,
        stamps("%Y-%m-%dT%H:%M:%S+01:00")[SOME],
        PV[SOME],
        [192] * 24,
    ),
    csv("PV Time,PV,OP Time,OP", stamps("%H:%M:%S")[SOME], PV[SOME], stamps("%H:%M:%S.5")[SOME], OP[SOME]),
    csv("LabVIEW Measurement\nDelta_X,2,2\nX_Value,PV,OP", [""] * 24, PV[SOME], OP[SOME]),
    csv("Name,PV,Name,OP\nSampleTime[ms],1,SampleTime[ms],1", TIME[SOME], PV[SOME], TIME[SOME], OP[SOME]),
]
PIECES = st.sampled_from(
    [
        *(bytes([c]) for c in b'\n\r\t ,;:."-/0\0\xff'),
        b"1e308",
        b"1e-320",
        b"nan",
        b"Bad",
        b"9" * 30,
        "٣²".encode(),
        b"",
    ]
)
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 3, 40, 2000]), PIECES | st.binary(max_size=4)),
    max_size=6,
)
OPTIONS = st.sampled_from(
    [{}, {}, {"pv": 2, "op": 3}, {"interval": 1}, {"time": 2}, {"start": "11:58:30"}, {"decimal": "comma"}]
)


def typed_files():
    frame = pd.DataFrame({"Time": pd.to_datetime(stamps()), "PV": PV, "OP": OP})[SOME]
    frame.to_excel(book := io.BytesIO())
    return [frame.to_parquet(), book.getvalue()]


def damaged(data, edits):
    for place, length, piece in edits:
        at = int(place * len(data))
        data = data[:at] + piece + data[at + length :]
    return data


def check(data, options):
    with suppress(InputError):
        log = read_log(data, **options)
        assert np.isfinite(log.time).all()
        assert (np.diff(log.time) > 0).all()
        assert log.interval > 0
        assert len(log.pv.values) == len(log.time)
        assert not np.isinf(log.pv.values).any()
        for signal in filter(None, (log.op, log.sp)):
            assert np.isfinite(signal.values).sum() == len(log.time)


@SEEDED
@given(st.sampled_from(TEXTS), EDITS, OPTIONS)
def test_damaged_text(data, edits, options):
    check(damaged(data, edits), options)


@settings(SEEDED, max_examples=60)
@given(st.sampled_from(typed_files()), EDITS)
def test_damaged_binary_files(data, edits):
    check(damaged(data, edits), {})


def program_logs():
    rows = list(zip(TIME[SOME], stamps("%H:%M:%S.5")[SOME], stamps()[SOME], PV[SOME], OP[SOME], strict=True))

    def each(layout):
        return "".join(layout.format(s=s, clock=clock, at=at, pv=pv, op=op) for s, clock, at, pv, op in rows)

    def listing(values):
        return ",".join(map(str, values[SOME]))

    variable = '<TraceVariable VarName="{}"><Values>{}</Values><Timestamps>{}</Timestamps></TraceVariable>'
    state = '{{{{"entity_id": "{}", "state": "{{{}}}", "last_changed": "{{at}}"}}}},'
    texts = [
        "Starting Klippy...\n" + each("Stats {s}: a=0 pi: temp=3 extruder: target=0 temp={pv} pwm={op}\n"),
        "pwm: 30 1\npwm: 50 0\n" + each("{s} {pv}\n"),
        each("{at},472 - Recv: T:{pv} /0.00 B:24.00 /0.00 @:{op} B@:0\n"),
        each("{clock} -> t:{s},temp:{pv} C,out:{op}\n"),
        each("{clock} -> {s},{pv},{op}\n"),
        each('{{"t": {s}, "x": {{"pv": {pv}, "op": [{op}]}}}}\n'),
        '{"columns": ["t", "pv", "op"], "data": [' + each("[{s}, {pv}, {op}],")[:-1] + "]}",
        '{"sysid": true, "fast-forward": [' + each("[{s}, {op}, 0, {pv}],")[:-1] + "]}",
        "[[" + each(state.format("sensor.temp", "pv")) + each(state.format("number.heater", "op"))[:-1] + "]]",
        "entity_id,state,last_changed\n" + each("sensor.temp,{pv},{at}\nnumber.heater,{op},{at}\n"),
        "[key]; [value]\n0.Variable; PV\n" + each("; {s}; {pv}\n") + "1.Variable; OP\n" + each("; {s}; {op}\n"),
        f"<Trace>{''.join(variable.format(n, listing(v), listing(TIME)) for n, v in (('PV', PV), ('OP', OP)))}</Trace>",
    ]
    savemat(matlab := io.BytesIO(), {"log": {"t": TIME[SOME], "u": OP[SOME], "name": "oven"}, "y": PV[SOME]})
    with TdmsWriter(tdms := io.BytesIO()) as writer:
        writer.write_segment(
            [ChannelObject("g", n, v[SOME], {"wf_increment": 2.0}) for n, v in (("PV", PV), ("OP", OP))]
        )
    return [*(text.encode() for text in texts), matlab.getvalue(), tdms.getvalue()]


@pytest.mark.parametrize("data", program_logs(), ids=lambda data: repr(data[:12]))
def test_the_logs_of_programs_read_before_they_are_damaged(data):
    np.testing.assert_array_equal(read_log(data).pv.values, PV[SOME])


@settings(SEEDED, max_examples=400)
@given(st.sampled_from(program_logs()), EDITS, OPTIONS)
def test_damaged_logs_of_programs(data, edits, options):
    check(damaged(data, edits), options)


@SEEDED
@given(
    st.binary(max_size=200) | st.lists(PIECES | st.sampled_from([b"1", b"2.5", b"Time"])).map(b"".join),
    OPTIONS,
)
def test_any_bytes(data, options):
    check(data, options)
