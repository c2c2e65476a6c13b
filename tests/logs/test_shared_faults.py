"""Simulated files that were once misread, which are kept outside the repository."""

import json
from pathlib import Path

import numpy as np
import pytest

from loopwright.core.errors import InputError
from loopwright.logs.reader import read_log

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "faults" / "logs"
pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="the files in ../shared/faults/logs are absent")

OPTIONS = {"klipper-stats.log": {"pv": "extruder.temp"}, "marlin-m105.log": {"interval": 1}}
# The PV, the OP, the OP's range and the seconds between samples.
READINGS = {
    "klipper-stats.log": ("extruder.temp", "extruder.pwm", 1, 1),
    "klipper-heattest.txt": ("temp", "pwm", 1, 1),
    "marlin-m105.log": ("extruder.temp", "extruder.pwm", 127, 1),
    "arduino-key-value.txt": ("temp", "out", 100, 1),
    "home-assistant.csv": ("sensor.oven_temperature", "switch.oven_heater", 1, 1),
    "home-assistant-numeric.csv": ("sensor.oven_temperature", "number.oven_heater", 100, 1),
    "codesys.trace.csv": ("PLC_PRG.speed_PV", "PLC_PRG.drive_OUT", 25, 0.02),
    "vectors.mat": ("temperature", "heater", 100, 1),
    "frc-sysid.json": ("velocity", "voltage", 7, 0.02),
    "step-within-one-stamp.csv": ("PV", "OP", 40, 1),
    "effort-never-moves.csv": ("joint_velocity", "joint_effort", 0, 0.01),
}


@pytest.mark.parametrize("name", READINGS)
def test_signals(name):
    log = read_log(FOLDER / name, **OPTIONS.get(name, {}))
    pv, op, moved, interval = READINGS[name]
    assert (log.pv.name, log.op.name, np.ptp(log.op.values)) == (pv, op, moved)
    assert log.interval == pytest.approx(interval)
    assert not log.warnings


@pytest.mark.parametrize(
    ("name", "message"), [("klipper-stats.log", "several loops"), ("sp-and-pv-only.csv", "OP was not logged")]
)
def test_refusals(name, message):
    with pytest.raises(InputError, match=message):
        read_log(FOLDER / name)


def test_the_other_files_need_no_options():
    names = {entry["file"] for entry in json.loads((FOLDER / "index.json").read_bytes())}
    for name in names - {*READINGS, "sp-and-pv-only.csv"}:
        log = read_log(FOLDER / name)
        assert log.pv.name in ("PV", "level", "temp", "temperature", "outlet_temp"), name
        assert log.op.name in ("OP", "MV", "pump", "pwm", "valve", "heater", "flow_cmd"), name
        assert not log.warnings, name
