"""What is promised for a vendor's block is what that block does, and an export is judged in the block."""

import heat_up
import numpy as np
import pytest
import simple_pid
from firmware import Heater, Klipper, run

import loopwright as lw

HOT_END = heat_up.CASES["hot end, 40 W"]
COLD = {"op_range": (0, 100), "op_start": 0, "moves": [(20, 60)]}
LAB_HEATER = "0.8*exp(-12*s)/((150*s+1)*(20*s+1))"


def in_simple_pid(settings, scan, seconds):
    """The lab heater's error, from cold."""
    real = simple_pid.PID(**settings, setpoint=60, output_limits=(0, 100), sample_time=None)
    heater = Heater(80, (150, 20), 12, scan, ambient=20)
    return run(heater, lambda _, pv: real(pv, dt=scan) / 100, [60] * round(seconds / scan)) - 60


@pytest.mark.parametrize(
    "options", [{"scan": 1}, {}, {"scan": 4, "goal": "load", "type": "pi"}, {"scan": 1, "method": "amigo"}]
)
def test_the_real_simple_pid_heats_up_as_reported(options):
    result = lw.tune(LAB_HEATER, vendor="simple-pid", compare=False, **COLD, **options)
    scan, reported = options.get("scan", 0.25), result.recommended.setpoint
    error = in_simple_pid(result.vendor_settings.settings, scan, 2500)
    assert np.trapezoid(np.abs(error), dx=scan) == pytest.approx(reported.iae, rel=0.03)
    assert 100 * max(error.max(), 0) / 40 == pytest.approx(reported.overshoot_percent, abs=2)


def test_simple_pid_does_not_stall_though_no_move_was_given():
    result = lw.tune("simulated-heater-bump", vendor="simple-pid", op_range=(0, 100), compare=False)
    assert in_simple_pid(result.vendor_settings.settings, 1, 2500)[-1] == pytest.approx(0, abs=0.01)


def test_a_stall_is_predicted_and_not_exported():
    pid = lw.PID.from_standard(5, 100, b=0)
    stalled = 60 + in_simple_pid({"Kp": 5, "Ki": 0.05, "proportional_on_measurement": True}, 1, 2500)[-1]
    response = lw.check(LAB_HEATER, pid, vendor="simple-pid", scan=1, **COLD).present.setpoint_response
    assert (response.outcome, response.at([2500]).pv[0]) == ("stuck", pytest.approx(stalled, abs=0.01))
    plain = lw.check(LAB_HEATER, pid, **COLD)
    with pytest.raises(lw.DeclinedError, match=f"stall for good at {stalled:.3g}"):
        lw.export_design(plain, "simple-pid")
    assert lw.export_design(plain, "arduino").settings.settings["POn"] == "P_ON_M"


@pytest.mark.slow
@pytest.mark.parametrize("vendor", ["klipper", "esphome"])
def test_a_heat_up_is_as_predicted_and_beats_the_autotune(vendor):
    result = heat_up.tuned(vendor, HOT_END)
    gains = [value for value in result.vendor_settings.settings.values() if not isinstance(value, str)]
    _, arrival, overshoot = heat_up.heat_up(vendor, HOT_END, gains)
    _, their_arrival, their_overshoot = heat_up.heat_up(vendor, HOT_END, heat_up.autotuned(vendor, HOT_END))
    assert (arrival < their_arrival, overshoot < their_overshoot) == (True, True)
    assert overshoot == pytest.approx(1.75 * result.recommended.setpoint.overshoot_percent, abs=0.05)
    assert result.recommended.margins.peak <= 1.6 * 1.005
    assert lw.export_design(result, vendor).settings.settings == result.vendor_settings.settings


def test_a_heater_starts_off_only_if_it_starts_cold():
    for move, vendor, expected in (
        ((25, 200), "marlin", 0),
        ((200, 210), "marlin", pytest.approx(175 / 5.88)),
        ((25, 200), "arduino", 50),
    ):
        result = lw.check(HOT_END.model, "kc=3,ti=40,td=6", vendor=vendor, op_range=(0, 100), moves=[move])
        assert result.to_dict()["scenario"]["op_start"] == expected


def test_an_export_is_judged_with_the_blocks_scan():
    fast = lw.tune("exp(-0.05*s)/(0.5*s+1)", method="simc", type="pi")
    with pytest.raises(lw.DeclinedError, match="scan of 1 s the loop would be unstable"):
        lw.export_design(fast, "siemens-pid-compact")
    exported = lw.export_design(fast, "siemens-pid-compact", scan=0.05)
    checked = lw.check(fast.model, exported.settings.controller, scan=0.05).present
    (raised,) = (found for found in exported.findings if found.code == "block-raises-ms")
    assert raised.values["on_block"] == pytest.approx(checked.ms)


def test_an_export_says_where_the_block_winds_up():
    plain = lw.check(LAB_HEATER, "kc=4,ti=90,td=15,b=0.2", **COLD | {"moves": [(20, 50)]})
    for vendor, expected in (("simple-pid", True), ("rockwell-pide-independent", False)):
        codes = [found.code for found in lw.export_design(plain, vendor, scan=1).findings]
        assert ("move-differs-on-block" in codes) == expected


def test_a_typed_cycle_that_is_not_judged_is_said():
    for scan, expected in ((None, True), (0.5, False)):
        result = lw.check(LAB_HEATER, "Gain=2,Ti=150,Cycle=0.5", pid_vendor="siemens-pid-compact", scan=scan)
        assert any(found.code == "setup-not-modelled" for found in result.findings) == expected


def test_klippers_ripple_at_low_power_is_not_a_failure():
    """It sends no change under 5 % to a heater that is off, so it can cycle round a lower duty."""
    plant = "9*exp(-s)/((200*s+1)*(5*s+1))"
    result = lw.check(plant, "kp=9,ki=0.3,kd=30", vendor="klipper", op_range=(0, 100), moves=[(25, 45)])
    actual = run(Heater(900, (200, 5), 1, 0.3), Klipper(*result.vendor_settings.settings.values()), [45] * 5000)
    assert result.present.settles
    assert np.ptp(actual[-1000:]) > 0.2
    assert result.present.setpoint.overshoot_percent == pytest.approx(5 * (actual.max() - 45), abs=1)


def test_a_saved_design_is_simulated_in_its_block(run, tmp_path):
    result = lw.check(HOT_END.model, "kc=6,ti=30,td=6", vendor="klipper", op_range=(0, 100), moves=[(25, 200)])
    result.save(design := tmp_path / "design.json")
    found = run("simulate", HOT_END.model, "--design", design, "--move", "25:200", "--op-range", "0:100", "--json").json
    assert found["metrics"]["iae"] == pytest.approx(result.present.setpoint.iae, rel=1e-4)
    assert found["metrics"]["overshoot_percent"] == pytest.approx(result.present.setpoint.overshoot_percent, abs=0.01)
