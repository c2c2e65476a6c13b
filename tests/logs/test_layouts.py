"""Tall files, a time for each tag, storage on change, and the layouts of vendors."""

from datetime import datetime

import numpy as np
import pytest
from logs.simulated import (
    LOOP_OP,
    LOOP_PV,
    OP,
    PV,
    ROWS,
    TIME,
    assert_reads,
    commas,
    csv,
    lines,
    noted,
    replaced,
    stamps,
    text,
)

from loopwright.logs.reader import read_log, read_recording

STAMPS = stamps()
CHANGED = np.diff(OP, prepend=0) != 0
PV_WITHOUT_50 = np.where(np.arange(ROWS) == 50, np.nan, PV)


def tall(layout, good="", bad="", by_tag=False):
    """Row 50 of the PV has the quality `bad`."""
    rows = [
        (
            i,
            layout.format(tag=tag, time=STAMPS[i], value=values[i], quality=bad if values is PV and i == 50 else good),
        )
        for tag, values in (("FIC101.PV", PV), ("FIC101.OP", OP))
        for i in range(ROWS)
    ]
    return [row for _, row in (rows if by_tag else sorted(rows))]


@pytest.mark.parametrize("by_tag", [False, True])
@pytest.mark.parametrize(
    ("header", "layout"),
    [
        (["Tag,Time,Value"], "{tag},{time},{value}"),
        (["DateAndTime,Val,TagName,TagIndex,Expr1"], "{time},{value},::[PLC]Program:Main.{tag},7,1"),
        (["TagId,TagName,TimeStamp,DataSource,Value,Quality"], "3,{tag},{time},OPC,{value},128"),
        (["Messstelle;Zeit;Messung"], "{tag};{time};{value}"),
        ([], "{tag},{time},{value}"),
    ],
)
def test_tall(header, layout, by_tag):
    assert_reads(read_log(text(header + tall(layout, by_tag=by_tag))))


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("Quality", "Good", "Bad"),
        ("Quality", "Good_Provisional", "Uncertain"),
        ("Quality", 192, 0),
        ("Quality", 192, 64),
        ("Quality", 128, 0),
        ("StatusCode", 0, 2**31),
        ("Questionable", False, True),
        ("Status", "", "I/O Timeout"),
    ],
)
def test_bad_quality_is_missing(name, good, bad):
    log = read_log(text([f"Value,{name},Timestamp,Path", *tall("{value},{quality},{time},{tag}", good, bad)]))
    assert_reads(log, pv=PV_WITHOUT_50)
    assert noted(log, "bad quality")


def test_quality_beside_each_column():
    quality = replaced(["Good"] * ROWS, 50, "Bad")
    log = read_log(csv("Time,PV,PV Quality,OP,OP Quality", TIME, PV, quality, OP, ["Good"] * ROWS))
    assert_reads(log, pv=PV_WITHOUT_50)


def test_loop_and_parameter_in_two_columns():
    signals = {"A1,PV": PV, "A1,OP": OP, "B2,PV": LOOP_PV, "B2,OP": LOOP_OP}
    rows = [f"{STAMPS[i]},{tag},{values[i]}" for i in range(ROWS) for tag, values in signals.items()]
    assert_reads(read_log(text(["Time,Area,Parameter,Value", *rows]), pv="A1.PV"))


@pytest.mark.parametrize(("one", "other", "name"), [("FIC1", "TIC2", "FIC1.PV"), (1, 2, "1.PV")])
def test_loops_stacked_in_one_table(one, other, name):
    rows = lines(None, STAMPS, [one] * ROWS, PV, OP) + lines(None, STAMPS, [other] * ROWS, LOOP_PV, LOOP_OP)
    assert_reads(read_log(text(["Time,Loop,PV,OP", *sorted(rows)]), pv=name))


def test_a_column_of_words_does_not_make_a_table_tall():
    assert_reads(read_log(csv("Time,Value,OP,Phase", TIME, PV, OP, np.where(TIME < 99, "fill", "heat"))))


def test_tall_with_the_op_stored_on_change():
    rows = lines("Tag,Time,Value", ["PV"] * ROWS, STAMPS, PV) + [f"OP,{STAMPS[i]},{OP[i]}" for i in (0, 20)]
    assert_reads(read_log(text(rows)))


def test_a_compressed_op_keeps_the_ends_of_each_level():
    ends = (0, 1, 19, 20, 21, 119)
    assert_reads(
        read_log(text(lines("Tag,Time,Value", ["PV"] * ROWS, STAMPS, PV) + [f"OP,{STAMPS[i]},{OP[i]}" for i in ends]))
    )


def test_wincc_data_log():
    rows = ['"VarName";"TimeString";"VarValue";"Validity";"Time_ms"']
    for i, stamp in enumerate(stamps("%d.%m.%Y %H:%M:%S")):
        days = f"{(45365 + (11 * 3600 + 58 * 60 + TIME[i]) / 86400) * 1e6:.4f}"
        rows += [
            f'"Level_PV";"{stamp}";{PV[i]};{int(i != 50)};{days}',
            f'"Level_OP";"{stamp}";{OP[i]};1;{days}',
        ]
    rows = [rows[0], *(row[:30] + row[30:].replace(".", ",") for row in rows[1:])]
    rows += ['"$RT_OFF$";"14.03.2024 12:05:00";0;2;45365503472,2222', '"$RT_COUNT$";242;;;']
    assert_reads(read_log(text(rows)), pv=PV_WITHOUT_50)


def test_wincc_trend_with_a_time_for_each_pen():
    layout = "%m/%d/%Y %H:%M:%S.%f"
    header = "TIC.PV Time,TIC.PV ValueY,TIC.OUT Time,TIC.OUT ValueY"
    data = csv(header, stamps(layout, seconds=TIME + 0.5), PV, stamps(layout), OP)
    log = read_log(data.decode().encode("utf-16"))
    assert_reads(log, np.c_[TIME, TIME + 0.5].ravel(), np.c_[PV * np.nan, PV].ravel(), np.repeat(OP, 2))
    assert log.interval == 2


def test_rockwell_trend():
    preamble = ["Controller Name:,Line4", "Trend Name:,Bump", "Trend Tags:,2", "Sample Period:,250 ms"]
    preamble += [
        "Description:,",
        "Start Trigger:,None",
        "",
        "Start Time:,2024/03/14,11:58:00;000",
        "Pre-Samples:,0",
    ]
    times = [stamp[:-3] for stamp in stamps("%Y/%m/%d,%H:%M:%S;%f", seconds=TIME / 8)]
    rows = lines('Header:,Date,Time,"PID_1.PV","PID_1.CVEU"', ["Data"] * ROWS, times, PV, OP)
    assert_reads(read_log(text(preamble + rows)), time=TIME / 8)


def test_tia_trace():
    rows = lines(
        "Sample;X(ms);Run;ScaledInput(°C);Output(%)",
        range(ROWS),
        TIME * 1000,
        ["true"] * ROWS,
        PV,
        OP,
        separator=";",
    )
    assert_reads(read_log(text(["Trace 1", *commas(rows)])))


def test_twincat_scope_with_two_rates():
    block = ["Name;Scope", "Starttime of export;1329597338;Montag, 2. Mai 2022;15:56:24.376", "", ""]
    block += ["Name;fOut;Name;fMeas", "SampleTime[ms];2000;SampleTime[ms];4000", "Offset;0;Offset;0"]
    block += ["Unit;% (Percent);Unit;(None)", ""]
    rows = [f"{TIME[i] * 1000:.0f};{OP[i]}" + (f";{i * 4000};{PV[2 * i]}" if i < 60 else "") for i in range(ROWS)]
    log = read_log(text([*block, *commas(rows), "", "EOF"]))
    assert_reads(log, pv=np.where(TIME % 4, np.nan, PV))
    assert (log.op.unit, log.pv.unit) == ("%", "")


@pytest.mark.parametrize("times", [[""] * ROWS, commas(TIME)], ids=["no X column", "one X column"])
def test_labview(times):
    top = ["LabVIEW Measurement\t", "Separator\tTab", "Decimal_Separator\t,", "***End_of_Header***\t", "\t"]
    block = ["Channels\t2\t\t", "Y_Unit_Label\tK\t%\t", "X0\t0,0E+0\t0,0E+0\t", "Delta_X\t2,0E+0\t2,0E+0\t"]
    block += ["***End_of_Header***\t\t\t", "X_Value\tPV\tOP\tComment"]
    rows = lines(None, times, commas(PV), commas(OP), separator="\t")
    log = read_log(text(top + block + rows[:70] + block + rows[70:]))
    assert_reads(log)
    assert log.pv.unit == "K"


def test_stored_on_change_is_held():
    pv = np.round(PV)
    moved = np.diff(pv, prepend=0) != 0
    rows = moved | CHANGED
    log = read_log(
        csv(
            "Time,U.B.MEAS,U.B.OUT",
            TIME[rows],
            replaced(pv, ~moved, "")[rows],
            replaced(OP, ~CHANGED, "")[rows],
        )
    )
    assert_reads(log, TIME[rows], pv[rows], OP[rows])
    assert noted(log, "'U.B.MEAS' is stored on change")


@pytest.mark.parametrize("op", [OP, replaced(OP, ~CHANGED, "")], ids=["full OP", "OP on change"])
def test_a_slower_pv_is_not_held(op):
    log = read_log(csv("Time,PV,OP", TIME, replaced(PV, TIME % 10 > 0, ""), op))
    assert_reads(log, pv=np.where(TIME % 10, np.nan, PV))
    assert log.interval == 10
    assert not log.warnings


def test_one_row_for_each_tag_that_changed():
    rows = [f"{STAMPS[i]},{LOOP_PV[i]},{LOOP_OP[max(i - late, 0)]}" for i in range(ROWS) for late in (1, 0)]
    assert_reads(read_log(text(["Time,PV,OP", *rows])), pv=LOOP_PV, op=LOOP_OP)


@pytest.mark.parametrize("cell", ["Bad", ""])
def test_a_short_loss_of_the_op_is_held_and_a_long_one_blanks_the_pv(cell):
    op = replaced(OP, [5, 6, *range(60, 90)], cell)
    log = read_log(csv("Time,PV,OP", TIME, PV, op))
    assert_reads(log, pv=np.where((TIME >= 120) & (TIME < 180), np.nan, PV))
    assert noted(log, "OP is unknown")


def test_bad_in_an_op_stored_on_change_lasts_until_the_next_value():
    op = replaced(replaced(replaced(OP, ~CHANGED, ""), 60, "Bad"), 90, 55.5)
    assert_reads(read_log(csv("Time,PV,OP", TIME, PV, op)), pv=np.where((TIME >= 120) & (TIME < 180), np.nan, PV))


def test_the_log_starts_when_the_op_is_known():
    assert_reads(read_log(csv("Time,PV,OP", TIME, PV, replaced(OP, [0, 1], "No Data"))), TIME[2:], PV[2:], OP[2:])


def test_a_recording_lists_every_signal():
    recording = read_recording(csv("Time,A (bar),B,Run", TIME, PV, OP, np.where(TIME < 9, "false", "true")))
    assert [(c.number, c.name, c.unit) for c in recording.channels] == [
        (2, "A (bar)", "bar"),
        (3, "B", ""),
        (4, "Run", ""),
    ]
    np.testing.assert_array_equal([c.values for c in recording.channels], [PV, OP, TIME >= 9])


def test_the_status_of_a_device_is_no_quality():
    assert_reads(read_log(csv("Time,OP,PV,Pump status", TIME, OP, PV, np.where(TIME < 99, "OK", "Stopped"))))


def test_tags_that_begin_on_either_side_of_midnight():
    rows = lines("Tag,Time,Value", ["PV"] * ROWS, stamps("%H:%M:%S", datetime(2024, 1, 1, 23, 59, 50)), PV)
    assert_reads(read_log(text([*rows, "OP,00:00:00,40", "OP,00:00:30,55.5"])), TIME[5:], PV[5:], OP[5:])


@pytest.mark.parametrize(("day", "jump"), [((10, 27), -3600), ((3, 31), 3600)])
def test_a_tag_with_few_rows_follows_the_clock_change_of_the_others(day, jump):
    time = TIME * 150
    shown = stamps(start=datetime(2024, *day), seconds=time + jump * (time >= (10800 if jump < 0 else 7200)))
    rows = [*lines("Tag,Time,Value", ["PV"] * ROWS, shown, PV), f"OP,{shown[0]},40", f"OP,{shown[70]},55"]
    assert_reads(read_log(text(rows)), time=time, op=np.where(np.arange(ROWS) < 70, 40, 55))
