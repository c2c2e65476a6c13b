"""Damaged files.

Damage to a few samples must cost only those samples: a spoilt value, a lost, repeated or stray line, a cut-off end.
After any other damage, the answer is a log that keeps its promises or an `InputError`.
"""

import io
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from logs.simulated import LOOP_OP, LOOP_PV, LOOP_SP, OP, PV, ROWS, TIME, codes, commas, csv, replaced, stamps, text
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


@pytest.mark.parametrize("data", [*TEXTS[:3], *TEXTS[5:], *typed_files()], ids=lambda data: repr(data[:4]))
def test_tables_read_before_they_are_damaged(data):
    pv, op = (LOOP_PV, LOOP_OP) if data is TEXTS[1] else (PV, OP)
    log = read_log(data)
    np.testing.assert_array_equal(log.pv.values, pv[SOME])
    np.testing.assert_array_equal(log.op.values, op[SOME])


@pytest.mark.slow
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
    return [*(each.encode() for each in texts), matlab.getvalue(), tdms.getvalue()]


@pytest.mark.parametrize("data", program_logs(), ids=lambda data: repr(data[:12]))
def test_the_logs_of_programs_read_before_they_are_damaged(data):
    np.testing.assert_array_equal(read_log(data).pv.values, PV[SOME])


@pytest.mark.slow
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


# The header and the line of each format that has one sample a line. The last value on a line is never the PV.
LAYOUTS = {
    "csv": ("Time (s),PV,OP", "{s},{pv},{op}"),
    "semicolons": ("Time;PV;OP", "{at};{pv};{op}"),
    "tabs": ("Time\tPV\tOP", "{clock}\t{pv}\t{op}"),
    "tall": ("Tag,Value,Time", "PV,{pv},{at}\nOP,{op},{at}"),
    "klipper": ("Start of the log", "Stats {s}: a=0 extruder: target=0 temp={pv} pwm={op} b=0"),
    "marlin": ("Connected", "{at},472 - Recv: T:{pv} /0.00 @:{op} W:0"),
    "serial": ("Ready", "{clock} -> temp:{pv},out:{op},n:0"),
    "json-lines": ("", '{{"t": {s}, "pv": {pv}, "op": {op}}}'),
}
TABLES = ["csv", "semicolons", "tabs", "tall"]
# Away from the ends of the log and from the OP's step, where a lost row would move the step or the origin of time.
DAMAGED_ROWS = st.sets(st.integers(25, ROWS - 5), min_size=1, max_size=4)
FEW = settings(SEEDED, max_examples=8)


def samples(layout, pv=PV):
    rows = zip(TIME, stamps("%H:%M:%S"), stamps(), pv, OP, strict=True)
    return [LAYOUTS[layout][1].format(s=s, clock=clock, at=at, pv=pv, op=op) for s, clock, at, pv, op in rows]


def file_of(layout, lines):
    return text([LAYOUTS[layout][0], *lines])


def assert_only_lost(log, lost):
    """Every other sample is there, with its own time, PV and OP; and nothing stands in for the lost ones."""
    kept, measured = np.setdiff1d(np.arange(ROWS), list(lost)), np.isfinite(log.pv.values)
    np.testing.assert_allclose(log.time[measured], TIME[kept], rtol=0, atol=1e-6)
    np.testing.assert_array_equal(log.pv.values[measured], PV[kept])
    np.testing.assert_array_equal(log.op.values[measured], OP[kept])


@pytest.mark.slow
@pytest.mark.parametrize("layout", TABLES)
@pytest.mark.parametrize("cell", ["Bad", "nan", "#N/A", "-9999", "1e308", "2?.5", ""])
@FEW
@given(rows=DAMAGED_ROWS)
def test_a_spoilt_value_is_missing_and_is_reported(layout, cell, rows):
    log = read_log(file_of(layout, samples(layout, replaced(PV, list(rows), cell))))
    assert_only_lost(log, rows)
    assert ("values-missing" if cell else "empty-cells") in codes(log.notes)


@pytest.mark.parametrize("layout", LAYOUTS)
@FEW
@given(rows=DAMAGED_ROWS)
def test_lost_lines_cost_only_their_samples(layout, rows):
    lines = [line for row, line in enumerate(samples(layout)) if row not in rows]
    assert_only_lost(read_log(file_of(layout, lines)), rows)


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("extra", ["{line}", "", "connection lost"], ids=["repeated", "blank", "message"])
@FEW
@given(rows=DAMAGED_ROWS)
def test_stray_lines_cost_nothing(layout, extra, rows):
    lines = samples(layout)
    for row in rows:
        lines[row] += "\n" + extra.format(line=lines[row])
    assert_only_lost(read_log(file_of(layout, lines)), ())


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("padding", [b"", b"\0" * 100], ids=["bare", "padded"])
@FEW
@given(row=st.integers(40, ROWS - 1))
def test_a_file_that_ends_within_a_pv_is_read_up_to_that_line(layout, padding, row):
    *whole, last = samples(layout)[: row + 1]
    cut = last[: last.rindex(str(PV[row])) + 1]
    assert_only_lost(read_log(file_of(layout, whole) + cut.encode() + padding), range(row, ROWS))
