"""Simulated histories of Home Assistant, which stores a state only when it changes."""

import json

import numpy as np
import pytest
from logs.simulated import LOOP_PV, LOOP_SP, OP, PV, TIME, assert_clean, codes, stamps, text

from loopwright.logs.reader import read_log

AT = stamps("%Y-%m-%dT%H:%M:%S.000Z")
SWITCHED = (TIME >= 40) & (TIME < 200)
HISTORY = {
    "sensor.oven_temperature": list(zip(PV, AT, strict=True)),
    "sensor.outdoor_temperature": [(4.5, AT[0]), (4.6, AT[30]), (4.4, AT[70])],
    "sun.sun": [("above_horizon", AT[0])],
    "switch.plug_2": [("off", AT[0]), ("on", AT[20]), ("off", AT[100])],
}


def as_csv(history):
    rows = [f"{entity},{state},{at}" for entity, states in history.items() for state, at in states]
    return text(["entity_id,state,last_changed", *rows])


def as_json(history):
    def state(entity, value, at):
        attributes = {"unit_of_measurement": "°C"} if "temperature" in entity else {}
        return {"entity_id": entity, "state": str(value), "attributes": attributes, "last_changed": at}

    return json.dumps([[state(entity, *change) for change in changes] for entity, changes in history.items()]).encode()


def as_minimal_json(history):
    groups = json.loads(as_json(history))
    for group in groups:
        group[1:] = [{key: state[key] for key in ("state", "last_changed")} for state in group[1:]]
    return json.dumps(groups).encode()


FORMS = pytest.mark.parametrize("form", [as_csv, as_json, as_minimal_json])


@FORMS
def test_a_sensor_and_a_switch(form):
    log = read_log(form(HISTORY))
    assert_clean(log, op=SWITCHED)
    assert log.op.span == (0, 1)
    assert log.pv.unit == ("" if form is as_csv else "°C")


@FORMS
def test_unavailable_and_unknown_are_missing(form):
    sensor = [("unavailable" if at == AT[50] else value, at) for value, at in HISTORY["sensor.oven_temperature"]]
    number = [(40, AT[0]), ("unknown", AT[9]), (40, AT[10]), (55.5, AT[20]), ("unavailable", AT[60]), (55.5, AT[61])]
    log = read_log(form({"sensor.heater_temperature": sensor, "number.heater_power": number}))
    assert_clean(log, pv=np.where(TIME == 100, np.nan, PV), op=OP)
    assert log.op.span is None
    assert "values-missing" in codes(log.notes)


def test_the_pv_is_not_used_while_the_switch_is_long_unavailable():
    switch = [("off", AT[0]), ("on", AT[20]), ("unavailable", AT[60]), ("on", AT[80]), ("off", AT[100])]
    log = read_log(as_csv(HISTORY | {"switch.plug_2": switch}))
    assert_clean(log, pv=np.where((TIME >= 120) & (TIME < 160), np.nan, PV), op=SWITCHED)


ACTIONS = np.where(SWITCHED, "heating", "idle")


def test_a_thermostat_in_the_csv():
    header = "entity_id,state,last_changed,current_temperature,hvac_action,target_temp_high,target_temp_low,temperature"
    rows = [
        f"climate.hall,heat,{at},{pv},{op},,,{sp}" for at, pv, op, sp in zip(AT, LOOP_PV, ACTIONS, LOOP_SP, strict=True)
    ]
    data = text([header, *rows, f"number.valve,40,{AT[0]}", f"number.valve,55.5,{AT[20]}"])
    log = read_log(data)
    assert_clean(log, pv=LOOP_PV, op=SWITCHED, sp=LOOP_SP)
    assert (log.op.name, log.op.span) == ("climate.hall.hvac_action", (0, 1))
    assert_clean(read_log(data.replace(b"idle", b"heating")), pv=LOOP_PV, op=OP, sp=LOOP_SP)


def test_a_thermostat_in_the_json_is_timed_by_its_updates():
    states = [
        {
            "entity_id": "climate.hall",
            "state": "heat",
            "attributes": {"current_temperature": pv, "hvac_action": str(op), "temperature": sp},
            "last_changed": AT[0],
            "last_updated": at,
        }
        for at, pv, op, sp in zip(AT, LOOP_PV, ACTIONS, LOOP_SP, strict=True)
    ]
    assert_clean(read_log(json.dumps([states]).encode()), pv=LOOP_PV, op=SWITCHED, sp=LOOP_SP)
