"""Simulated captures of a serial monitor."""

import numpy as np
import pytest
from logs.simulated import LOOP_OP, LOOP_PV, LOOP_SP, OP, PV, TIME, assert_clean, assert_reads, csv, stamps, text

from loopwright.logs.reader import read_log

CLOCK = stamps("%H:%M:%S.120")


def capture(layout, clock=CLOCK):
    values = zip(clock, TIME, PV, OP, strict=True)
    return [layout.format(at=at, s=s, ms=int(1000 * s), pv=pv, op=op) for at, s, pv, op in values]


@pytest.mark.parametrize(
    "layout",
    [
        "{at} -> temp:{pv},out:{op}",
        "{at} -> Temp: {pv}\tOutput: {op}",
        "{at} -> Temperature = {pv} °C | Heater power = {op} %",
        "{at} -> Input:{pv} Output:{op} Kp:2.00 Ki:0.50",
        "{at} -> temp:{pv}\n{at} -> pwm:{op}",
        "[{at}] \x1b[32mT1={pv};Q1={op}\x1b[0m",
        "2024-03-14 {at} INFO pv={pv} op={op}",
        "[{s}] level:{pv} pump:{op}",
        "time_ms:{ms},temp:{pv},out:{op}",
        "Time: {s} s, Speed: {pv} rpm, PWM: {op}",
        "t={ms}ms pv={pv} op={op}",
        "Time: {at}, Temp: {pv}C, Duty: {op}%",
        "temp={pv} duty={op} time=2024-03-14T{at}",
        ">time:{s}\n>pv:{pv}\n>op:{op}",
        "{at} -> {pv},{op}",
        "{at} -> {pv} {op}",
        "{at} -> {ms}\t{pv}\t{op}",
        '{at} -> {{"pv": {pv}, "op": {op}}}',
    ],
)
def test_layouts_after_a_banner(layout):
    assert_clean(read_log(text(["ets Jul 29 2019 rst:0x1 (POWERON_RESET)", "Ready", *capture(layout)])))


def test_units_after_the_values():
    log = read_log(text(capture("{at} -> Temp: {pv} C Heater: {op} %")))
    assert (log.pv.name, log.pv.unit, log.op.name, log.op.unit) == ("Temp", "C", "Heater", "%")


def test_without_times():
    assert_clean(read_log(text(capture("temp:{pv},out:{op}")), interval=2))


def test_decimal_commas():
    assert_clean(read_log(text(capture("temp:{pv};out:{op}")).replace(b".", b","), interval=2))


def test_a_header_under_the_stamps():
    log = read_log(text([f"{CLOCK[0]} -> level,valve", *capture("{at} -> {pv},{op}")]))
    assert_clean(log)
    assert log.op.name == "valve"


def test_the_stamps_tell_the_unit_of_the_device_clock():
    in_bursts = stamps("%H:%M:%S.120", seconds=TIME // 6 * 6)
    assert_clean(read_log(text(capture("{at} -> t:{ms},temp:{pv},out:{op}", in_bursts))))


def test_a_value_printed_only_when_it_changes_is_held():
    rows = capture("{at} -> temp:{pv}")
    rows = [f"{CLOCK[0]} -> heater: 40", *rows[:20], f"{CLOCK[20]} -> heater: 55.5", *rows[20:]]
    assert_clean(read_log(text(rows)))


def test_switch_words_and_failed_readings():
    rows = [f"temp:{pv} relay:{'ON' if op > 50 else 'OFF'}" for pv, op in zip(PV, OP, strict=True)]
    rows[7] = "temp:nan relay:OFF"
    log = read_log(text(rows), interval=2)
    assert_clean(log, pv=np.where(TIME == 14, np.nan, PV), op=OP > 50)
    assert log.op.span == (0, 1)


def test_lines_cut_off_at_both_ends():
    data = text(["mp:19.3,out:40.0", *capture("temp:{pv},out:{op}")]) + b"temp:5"
    assert_clean(read_log(data, interval=2), time=np.r_[TIME, 240], pv=np.r_[np.nan, PV], op=np.r_[40, OP])


def test_the_names_of_the_arduino_pid_library():
    rows = [f"Setpoint:{sp},Input:{pv},Output:{op}" for sp, pv, op in zip(LOOP_SP, LOOP_PV, LOOP_OP, strict=True)]
    assert_clean(read_log(text(rows), interval=2), pv=LOOP_PV, op=LOOP_OP, sp=LOOP_SP)


def test_a_table_with_node_ids_is_no_capture():
    tags = ["ns=2;i=1001"] * len(TIME) + ["ns=2;i=1002"] * len(TIME)
    assert_reads(read_log(csv("Tag,Time,Value", tags, stamps() * 2, np.r_[PV, OP]), pv=1, op=2))
