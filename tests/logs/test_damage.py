"""Whatever the bytes, the answer is a log that keeps its promises or an `InputError`."""

import io
from contextlib import suppress

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from logs.simulated import LOOP_OP, LOOP_PV, LOOP_SP, OP, PV, TIME, commas, csv, stamps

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


@SEEDED
@given(
    st.binary(max_size=200) | st.lists(PIECES | st.sampled_from([b"1", b"2.5", b"Time"])).map(b"".join),
    OPTIONS,
)
def test_any_bytes(data, options):
    check(data, options)
