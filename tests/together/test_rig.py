"""The whole job on a simulator that is not ours: the two heaters of the tclab package."""

import random

import numpy as np
import pandas as pd
import pytest

import loopwright as lw

tclab = pytest.importorskip("tclab")


class Rig:
    """It has its own noise and steps of 0.32 °C, and starts at rest with both heaters at 40 %."""

    SCAN = 2.0

    def __init__(self):
        self.lab, self.time = tclab.TCLabModel(synced=False), 0.0
        for _ in range(1000):
            self.step([40, 40])

    def read(self):
        return self.lab.T1, self.lab.T2

    def step(self, heaters):
        self.lab.Q1(heaters[0]), self.lab.Q2(heaters[1])
        self.time += self.SCAN
        self.lab.update(self.time)


def test_settings_from_a_test_on_the_rig_do_on_it_what_was_predicted():
    random.seed(0)
    rig, rows = Rig(), []
    for heaters in np.repeat(
        [[40, 40], [70, 40], [70, 80], [20, 80], [20, 20], [40, 40]], [30, 250, 250, 250, 250, 250], 0
    ):
        rows.append((len(rows) * rig.SCAN, *heaters, *rig.read()))
        rig.step(heaters)
    log = pd.DataFrame(rows, columns=["time (s)", "Q1 (%)", "Q2 (%)", "T1", "T2"])
    result = lw.tune(log, pair={"T1": "Q1", "T2": "Q2"}, scan=rig.SCAN, type="pi", compare=False)
    # At rest its equations give these gains.
    steady = np.linalg.inv([[0.06, -0.01], [-0.01, 0.06]]) * [200 / 5720, 100 / 5720]
    assert [[path.gain for path in row] for row in result.model.entries] == pytest.approx(steady, rel=0.05)

    rig, controller, times = Rig(), result.recommended.controller, np.arange(0, 1500, Rig.SCAN)
    start = np.mean([rig.read() for _ in range(200)], axis=0)
    steps = {"T1": lw.Step(8), "T2": lw.Step(-4, at=700)}
    plant = result.model.resting_at(dict(zip(steps, start, strict=True)))
    predicted = lw.simulate(plant, controller, lw.Scenario(setpoints=steps, scan=rig.SCAN, horizon=1500))
    expected = np.column_stack([loop.at(times).pv for loop in predicted.loops.values()])
    running, measured = [lw.Runtime(pid, output=40) for pid in controller.pids.values()], []
    for time in times:
        setpoints = start + np.array([8, -4 * (time >= 700)])
        measured.append(rig.read())
        rig.step([each.update(*pair, rig.SCAN) for each, *pair in zip(running, setpoints, measured[-1], strict=True)])
    errors = np.array(measured) - expected
    assert np.sqrt(np.mean(errors**2, axis=0)) == pytest.approx([0, 0], abs=0.2)
    assert np.abs(errors).max() < 0.7
