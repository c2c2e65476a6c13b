"""The planned test of loops that interact, run on plants that the plan did not know."""

import json

import numpy as np
import pytest

import loopwright as lw

from interacting_plants import PUBLISHED, log_of_plan, matrix_of, outputs_of

COLUMN = PUBLISHED["wood-berry"]
PAIRS, SWINGS, NOISES = {"y1": "u1", "y2": "u2"}, {"y1": 60.0, "y2": 20.0}, {"y1": 0.1, "y2": 0.1}
PIDS = ["kc=0.375,ti=8.29", "kc=-0.075,ti=23.6"]


@pytest.fixture(scope="module")
def planned():
    return lw.plan(matrix_of(COLUMN), swing=SWINGS, noise=NOISES)


def test_the_tighter_swing_limits_the_other_loops_steps_even_on_the_strongest_plant(planned):
    strongest = [[(2 * gain, delay, [lags[0] / 2]) for gain, delay, lags in row] for row in COLUMN]
    log = log_of_plan(strongest, planned, NOISES, np.random.default_rng(1))
    first_loop = log[log["time (s)"] < planned.loops["y2"].steps[0][0]]
    assert 0.8 * SWINGS["y2"] < first_loop["y2"].abs().max() <= log["y2"].abs().max() <= SWINGS["y2"]
    assert log["y1"].abs().max() < SWINGS["y1"]
    assert [sum(size for _, size in part.steps) for part in planned.loops.values()] == pytest.approx([0, 0])


def test_what_is_expected_is_what_the_plant_does(planned):
    time = planned.expected.time
    pvs = outputs_of(COLUMN, time, [part.expected.op for part in planned.loops.values()])
    for part, pv in zip(planned.loops.values(), pvs, strict=True):
        assert part.expected.pv == pytest.approx(pv, abs=0.03 * part.pv_swing)


def test_half_of_the_test_is_not_enough_and_the_whole_is(planned):
    log = log_of_plan(COLUMN, planned, NOISES, np.random.default_rng(2))
    half = log[log["time (s)"] < planned.loops["y2"].steps[0][0]]
    assert lw.plan(half, pair=PAIRS, swing=SWINGS, loop="flow").enough is False
    assert lw.plan(log, pair=PAIRS, swing=SWINGS).enough is True


def test_in_auto_the_set_points_are_stepped_and_every_swing_is_kept():
    in_auto = lw.plan(matrix_of(COLUMN), swing={"y1": 2, "y2": 0.6}, noise=0.005, pid=PIDS)
    steps = {pv: tuple(lw.Step(size, at) for at, size in part.steps) for pv, part in in_auto.loops.items()}
    other = matrix_of([[(1.4 * gain, delay, lags) for gain, delay, lags in row] for row in COLUMN])
    controller = lw.check(other, PIDS).present.controller
    run = lw.simulate(other, controller, lw.Scenario(setpoints=steps, horizon=in_auto.duration))
    peaks = [np.abs(loop.trace().pv).max() for loop in run.loops.values()]
    assert (in_auto.test, peaks[0] < 2, 0.2 < peaks[1] < 0.6) == ("auto", True, True)


def test_the_sheet_names_the_op_of_each_step(run):
    asked = ("plan", "heater", "--pair", "T1=Q1", "--pair", "T2=Q2", "--swing", "T1=10,T2=8")
    loops = json.loads(run(*asked, "--json").output)["plan"]["loops"]
    assert [(each["op"], each["abort_at"]) for each in loops] == [("Q1", 10), ("Q2", 8)]
    sheet = run(*asked).words
    assert f"Q2 {loops[1]['steps'][0][1]:+g} start" in sheet
    assert "If T1 goes 10 or T2 goes 8 from" in sheet


@pytest.mark.parametrize(
    ("keywords", "error", "cause"),
    [
        ({"swing": {"y3": 1}}, lw.InputError, "y3"),
        ({"swing": 1, "pid": PIDS[:1]}, lw.InputError, "1 of 2 loops"),
        ({"swing": 1, "pid": ["kc=5,ti=3", "kc=-2,ti=3"]}, lw.DeclinedError, "unstable on this model"),
        ({"swing": {"y1": 100, "y2": 0.1}, "noise": {"y1": 1}}, lw.DeclinedError, "lost in the noise of 'y1'"),
    ],
)
def test_what_cannot_be_planned_is_refused(keywords, error, cause):
    with pytest.raises(error, match=cause):
        lw.plan(matrix_of(COLUMN), **keywords)


def test_a_pv_with_no_swing_gets_the_limit_that_the_others_steps_need():
    alone = lw.plan(matrix_of(COLUMN), swing={"y1": 1.5})
    assert alone.loops["y2"].pv_swing < alone.loops["y2"].abort_at < 5
