"""Cascades, feedforward and predictors as code: each language gives what the runtime gives."""

import math
import random
import shutil
import subprocess

import numpy as np
import pytest
from export.test_plc import BUILDS, assert_never_traps, block_of, resting_at

import loopwright as lw

CONTROLLERS = {
    "cascade": lw.Cascade(lw.PID(2, 0.3, 0.5, 0.2, b=0.5, limits=(2, 7)), lw.PID(0.4, 0.3), limits=(1, 3)),
    "feedforward": lw.FeedforwardPID(lw.PID(0.5, 0.2), lw.Feedforward(-0.6, 2, 0.7, 1.23), limits=(1, 3)),
    "cascade with two feedforwards": lw.Cascade(
        lw.FeedforwardPID(
            lw.PID(2, 0.3), lw.Feedforward(-0.6, 2, 0.7, 1.23), limits=(2, 7), further=(lw.Feedforward(0.4, 0, 1),)
        ),
        lw.PID(0.4, 0.3, 0.1, 0.1),
        limits=(1, 3),
    ),
    "predictor": lw.SmithPredictor(0.5, 0.2, 2, 3, 7.7, 2, 1, limits=(1, 3)),
    "model-based predictor": lw.ModelBasedPID.from_dict(
        {"m": "y", "n": "sqrt(abs(y) + 1)", "order": 1, "tau_cl": 3, "tau_hidden": [], "limits": (1, 3)}
        | {"model_delay": 2.7, "inverse_time": "exp(clip(y, 2, 6)/9)"}
    ),
}
SCANS = 120


def vectors(controller):
    """Rows of set point, PV, dt and any further measurement, with a bad sample; and the runtime's outputs."""
    time, further = np.arange(SCANS), len(controller.equations.plant_states)
    columns = [4 + 2 * np.sin(time / 15), 4 + np.sin(time / 4), 0.1 + 0.03 * np.sin(time)]
    rows = np.transpose([*columns, *(4 + np.sin(time / (7 + 2 * index)) for index in range(further))])
    rows[50, -1] = math.nan
    running = lw.Runtime(controller, output=2)
    return rows.tolist(), [running.update(*row[:3], row[3:]) for row in rows.tolist()]


@pytest.mark.slow
@pytest.mark.parametrize(("dialect", "precision"), BUILDS)
@pytest.mark.parametrize("name", CONTROLLERS)
def test_a_block_matches_the_runtime_and_never_stops(name, dialect, precision):
    rows, expected = vectors(CONTROLLERS[name])
    block = resting_at(block_of(CONTROLLERS[name], dialect, precision), 2.0)
    names = ["setpoint", "measurement", "scan_time", *(each for each in block.inputs if each.startswith("plant_"))]
    found = [block(**dict(zip(names, row, strict=True))) for row in rows]
    assert found == pytest.approx(expected, abs=1e-9 if precision == "double" else 2e-3)
    assert np.ptp(found) > 1
    assert not any("equations" in comment for *_, comment in block.rows if comment)
    assert_never_traps(block, random.Random(name), 40)


@pytest.mark.skipif(not shutil.which("gcc"), reason="there is no C compiler")
@pytest.mark.parametrize("name", CONTROLLERS)
def test_the_c_matches_the_runtime(name, tmp_path):
    rows, expected = vectors(CONTROLLERS[name])
    update = "controller_update_all" if "two feedforwards" in name else "controller_update"
    calls = "".join(f'printf("%.17g ", {update}(&c, {str(row)[1:-1].replace("nan", "NAN")}));\n' for row in rows)
    main = f"#include <stdio.h>\nint main(void) {{ controller_t c; controller_start(&c, 2);\n{calls} return 0; }}\n"
    (tmp_path / "main.c").write_text(lw.generate_code(CONTROLLERS[name], "c") + main, encoding="ascii")
    subprocess.run(["gcc", "-std=c99", "-Wall", "-Werror", "main.c", "-o", "main", "-lm"], cwd=tmp_path, check=True)
    printed = subprocess.run([tmp_path / "main"], capture_output=True, text=True, check=True).stdout
    assert [float(each) for each in printed.split()] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("delay", [0.35, 30.0])
def test_a_ramp_comes_out_one_dead_time_later_at_an_uneven_scan(delay):
    running = lw.Runtime(lw.FeedforwardPID(lw.PID(1, 0.1), lw.Feedforward(1, delay=delay)), output=0)
    running.update(0, 0, 0.1, [0])
    steps = np.random.default_rng(0).uniform(0.05, 0.15, 800)
    outputs = [running.update(0, 0, step, [time]) for step, time in zip(steps, steps.cumsum(), strict=True)]
    assert outputs[400:] == pytest.approx(steps.cumsum()[400:] - delay, abs=1e-9)
