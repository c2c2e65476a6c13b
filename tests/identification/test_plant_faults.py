"""Logs with the faults of real plants. The settings must be safe on the true plant, or the log declined."""

import numpy as np
import pytest

import loopwright as lw
from loopwright.plants.model_file import model_text

from simulated_logs import as_log, closed_loop, open_loop, pid_law, steps

TRUTH = {"gain": 2.0, "lag": 60.0, "second_lag": 10.0, "delay": 12.0}
PLANT = lw.tf("2exp(-12.5s)/((60s+1)(10s+1))")
TIME = np.arange(900.0)
OP = steps(900, (100, 5), (500, 0))
PV = open_loop(TRUTH, OP) + 0.05 * np.random.default_rng(0).standard_normal(900)
KEPT = (TIME < 100) | ((TIME > 113) & (TIME < 500)) | (TIME > 513)
LOST = TIME % 15 == 3


def tuned(log):
    result = lw.tune(log, method="optimal")
    return lw.margins(PLANT, result.recommended.controller), " ".join(result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("phrase", "log"),
    [
        ("during a gap", as_log(PV[KEPT], OP[KEPT], time=TIME[KEPT])),
        ("during a gap", as_log(PV[KEPT & ~LOST], OP[KEPT & ~LOST], time=TIME[KEPT & ~LOST])),
        ("straight lines", as_log(np.interp(TIME, TIME[::60], PV[::60]), OP)),
        ("straight lines", as_log(np.interp(TIME, TIME[::45], PV[::45]).round(2), OP)),
        ("before the OP moves", as_log(PV, OP[TIME.astype(int) // 30 * 30])),
        ("clipped", as_log(np.minimum(PV, 7), OP)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults_of_logging(phrase, log):
    margins, warnings = tuned(log)
    assert phrase in warnings
    assert margins.peak < 2


def test_a_clean_log_has_no_warning_and_loses_only_one_sample():
    result = lw.tune(as_log(PV.round(2), OP), method="optimal")
    # The one sample by which a move may have been logged late is all that is added.
    margins = lw.margins(PLANT.delayed(1.0), result.recommended.controller)
    assert (result.warnings, margins.ms) == ((), pytest.approx(1.6, abs=0.04))


@pytest.mark.slow
@pytest.mark.parametrize(("row", "size"), [(130, 3), (200, 3), (350, 1), (60, -3)])
def test_a_load_step_during_a_closed_loop_test(row, size):
    setpoint, noise = steps(1100, (100, 5), (600, 0)), 0.1 * np.random.default_rng(0).standard_normal(1100)
    pv, op = closed_loop(TRUTH, pid_law(0.6, 0.01), setpoint, noise, steps(1100, (row, size)))
    assert tuned(as_log(pv, op, setpoint))[0].peak < 2


@pytest.mark.slow
def test_a_sticking_valve_does_not_earn_a_high_gain():
    law, position, sent = pid_law(0.3, 0.1), 0.0, []

    def sticky(setpoint, pv):
        nonlocal position
        sent.append(law(setpoint, pv))
        position = sent[-1] if abs(sent[-1] - position) > 2 else position
        return position

    setpoint, noise = steps(600, (50, 5), (300, 0)), 0.05 * np.random.default_rng(0).standard_normal(600)
    pv, _ = closed_loop({"gain": 1.2, "lag": 3.0, "delay": 1.4}, sticky, setpoint, noise)
    fit = lw.identify(as_log(pv, np.array(sent), setpoint))
    with pytest.raises(lw.DeclinedError, match=r"^Mend the valve"):
        lw.tune(fit, method="optimal")
    result = lw.tune(fit.model, method="optimal")  # as from its saved model file
    assert "sticking valve" in " ".join(result.warnings)
    assert lw.margins("1.2exp(-1.9s)/(3s+1)", result.recommended.controller).peak < 2


def test_one_steady_sine_is_declined():
    op = 5 * np.sin(np.arange(2000) / 15)
    pv = open_loop(TRUTH, op) + 0.05 * np.random.default_rng(0).standard_normal(2000)
    with pytest.raises(lw.DeclinedError, match="steady sine"):
        lw.identify(as_log(pv[1000:], op[1000:]))


def test_a_saved_model_keeps_its_warnings(tmp_path):
    fit = lw.identify(as_log(PV[:170], OP[:170]))
    (tmp_path / "model.toml").write_text(model_text(fit.model, name="", op_name="", pv_name=""), encoding="utf-8")
    assert "too short" in fit.warnings[0]
    assert lw.tune(lw.load_model(tmp_path / "model.toml"), method="optimal").warnings == fit.warnings


def test_overriding_a_stated_time_unit_is_flagged():
    assert (
        "overrides"
        in lw.read_log(
            b"Time (s),OP,PV\n" + b"".join(b"%d,%d,%d\n" % (t, t > 4, t) for t in range(20)), time_unit="min"
        ).warnings[0]
    )
