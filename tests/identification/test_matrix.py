"""Fits with several OPs, on logs that SciPy simulated."""

import json
import math

import matrix_logs as logs
import numpy as np
import pytest

import loopwright as lw
from loopwright.identification.matrix_fit import identify_matrix
from loopwright.identification.sides_fit import identify_sides

NAMES = logs.names(logs.WOOD_BERRY)
BLT = [(0, 0, 0.375, 8.29), (1, 1, -0.075, 23.6)]


def log_of(plant, planned, controllers=(), setpoints=None, scales=(19, 19), interval=1.0, seed=0, **upsets):
    loads = logs.upsets(scales, planned.shape[1], np.random.default_rng(seed), **{"noise": 0.01} | upsets)
    return logs.frame(*logs.simulate(plant, interval, planned, loads, controllers, setpoints), interval, setpoints)


def assert_near(fit, plant, tolerance=0.08):
    frequencies = np.geomspace(0.005, 0.1, 8)
    for pv, row in zip(fit.pvs, plant, strict=True):
        for op, path in zip(fit.ops, row, strict=True):
            assert fit.status[op, pv] == ("proven" if path else "absent")
            if path:
                ratios = fit.paths[op, pv].frequency_response(frequencies) / logs.response(path, frequencies)
                assert np.abs(ratios - 1).max() < tolerance, (op, pv)


def relative_gain(paths):
    (a, b), (c, d) = ([paths[op, pv].gain for op in NAMES["ops"]] for pv in NAMES["pvs"])
    return 1 / (1 - b * c / (a * d))


@pytest.fixture(scope="module")
def stepped():
    return log_of(logs.WOOD_BERRY, logs.in_turn([1, 1], 80))


@pytest.fixture(scope="module")
def column(stepped):
    return identify_matrix(stepped, **NAMES)


def test_steps_in_turn_give_the_column(column):
    assert_near(column, logs.WOOD_BERRY)
    assert (column.trust.grade, column.experiment, column.warnings) == ("good", "open-loop", ())
    assert column.rest == pytest.approx({"OP1": 50, "OP2": 50, "PV1": 100, "PV2": 100}, abs=0.15)
    for pv, row in zip(column.pvs, logs.WOOD_BERRY, strict=True):
        assert column.rms[pv] == pytest.approx(0.19, rel=0.15)
        assert np.sqrt(np.nanmean((column.measured[pv] - column.predicted[pv]) ** 2)) == pytest.approx(column.rms[pv])
        for op, (gain, delay, (lag,)) in zip(column.ops, row, strict=True):
            for name, truth in (("gain", gain), ("lag", lag), ("delay", delay)):
                low, high = column.intervals[op, pv][name]
                assert low < truth < high < low + max(abs(truth) / 4, 2.5)


def test_each_path_carries_its_uncertainty_and_can_be_tuned(column):
    known = column.paths["OP2", "PV2"].evidence
    assert (known.scan, known.op_span, known.noise) == (1.0, 100.0, pytest.approx(0.19, rel=0.2))
    assert known.opinion.flexible
    assert known.opinion.checks == column.opinions["PV2"].checks
    settings = lw.tune(column.paths["OP2", "PV2"], type="pi", compare=False).recommended.controller
    assert lw.margins("-19.4*exp(-3.5s)/(14.4s+1)", settings).peak < 1.8
    assert json.loads(json.dumps(column.to_dict()))["paths"][1]["op"] == "OP2"


def test_the_plausible_matrices_span_the_true_interaction(column):
    most, least, *others = map(relative_gain, column.plausible)
    assert least < 2.009 < most < 1.15 * least
    assert all(least <= other <= most for other in others)


def test_moves_together_with_an_absent_path_a_drift_and_units_far_apart():
    plant = [[(1.28e4, 1, [16.7]), None], [(6.6e-3, 7, [10.9]), (-1.94e-6, 3, [14.4])]]
    planned = logs.together([1, 1e4], 40, 500, np.random.default_rng(1))
    fit = identify_matrix(log_of(plant, planned, scales=(1.28e4, 0.019), drift=0.1), **NAMES)
    assert_near(fit, plant)
    assert ("OP2", "PV1") not in fit.paths
    assert all(matrix.keys() == fit.paths.keys() for matrix in fit.plausible)


def test_a_path_that_a_small_step_cannot_show_is_unproven_and_not_absent():
    plant = [[(12.8, 1, [16.7]), (2.0, 3, [21])], [None, (-19.4, 3, [14.4])]]
    fit = identify_matrix(log_of(plant, logs.in_turn([1, 0.01], 80), scales=(19, 0.2)), **NAMES)
    assert fit.status["OP2", "PV1"] == "unproven"
    gains = [matrix["OP2", "PV1"].gain for matrix in fit.plausible]
    assert min(gains) < 0 < 2.0 < max(gains)
    assert "path-unproven" in [finding.code for finding in fit.findings]


def test_a_log_for_each_op_with_the_other_loop_in_auto():
    steps = logs.in_turn([1], 100)
    sources = [log_of(logs.WOOD_BERRY, np.outer(np.eye(2)[op], steps), [BLT[1 - op]], seed=op) for op in (0, 1)]
    fit = identify_matrix(sources, **NAMES)
    assert_near(fit, logs.WOOD_BERRY)
    assert len(fit.time) == 2 * steps.shape[1]


@pytest.mark.slow
def test_steps_in_manual_count_though_the_controllers_jitter_is_as_large():
    loops, steps = [(0, 0, 3.0, 30), (1, 1, 2.7, 40)], logs.in_turn([5], 150)
    sources = [
        log_of(logs.TANKS, np.outer(np.eye(2)[op], steps), [loops[1 - op]], None, (11, 11), 2.0, op, noise=0.05)
        for op in (0, 1)
    ]
    fit = identify_matrix(sources, **NAMES)
    assert fit.experiment == "closed-loop"
    assert relative_gain(fit.paths) == pytest.approx(1.405, rel=0.1)


@pytest.mark.slow
def test_a_gap_that_hides_a_move_parts_the_log(stepped):
    assert_near(identify_matrix(stepped.drop(range(175, 205)), **NAMES), logs.WOOD_BERRY)


@pytest.mark.slow
def test_the_dead_times_of_a_long_log_are_not_averaged_into_lags():
    ops = logs.together([1, 1], 2000, 60_000, np.random.default_rng(0))
    plant = logs.WOOD_BERRY[1:]
    pv = sum(np.convolve(op, logs.impulse(path, 1.0, 300))[: len(op)] for op, path in zip(ops, plant[0], strict=True))
    fit = identify_matrix(logs.frame(ops, np.random.default_rng(0).normal([pv], 0.2), 1.0), **logs.names(plant))
    assert [path.delay for path in fit.paths.values()] == pytest.approx([7, 3], abs=0.2)


def test_set_point_steps_of_loops_whose_paths_are_nearly_alike():
    setpoints = logs.in_turn([10, 10], 220)
    loops = [(0, 1, 0.4, 120), (1, 0, 0.4, 150)]
    fit = identify_matrix(log_of(logs.CROSSED_TANKS, 0 * setpoints, loops, setpoints, (10, 10), 2.0), **NAMES)
    assert fit.experiment == "closed-loop"
    assert relative_gain(fit.paths) == pytest.approx(-0.623, rel=0.1)


def test_a_level_that_two_flows_fill_and_drain():
    plant = [[(0.02, 4, [math.inf]), (-0.015, 8, [math.inf])]]
    log = log_of(plant, logs.in_turn([5, 5], 100), scales=(10,), noise=0.005)
    assert_near(identify_matrix(log, **logs.names(plant)), plant, 0.12)


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (lambda first: 0 * first, "'OP2' never moves"),
        (lambda first: -2 * first, "'OP1' and 'OP2' always move together"),
        (lambda first: np.roll(first, 1), "always move together"),
    ],
)
def test_an_op_without_moves_of_its_own_is_declined(second, cause):
    first = logs.in_turn([1], 150)[0]
    with pytest.raises(lw.DeclinedError, match=cause):
        identify_matrix(log_of(logs.WOOD_BERRY, np.array([first, second(first)])), **NAMES)


def test_an_op_that_only_its_controller_moves_is_declined():
    planned = np.outer([1, 0], logs.in_turn([1], 200))
    with pytest.raises(lw.DeclinedError, match="'OP2' moves only as its controller answers 'PV2'"):
        identify_matrix(log_of(logs.WOOD_BERRY, planned, BLT[1:]), **NAMES)


def test_a_pv_that_only_wanders_is_declined(stepped):
    walk = np.cumsum(np.random.default_rng(2).standard_normal(len(stepped)))
    with pytest.raises(lw.DeclinedError, match="PV2"):
        identify_matrix(stepped.assign(PV2=walk), **NAMES)


def test_a_row_that_fails_the_second_opinion_is_declined_with_the_checks_name():
    ops = logs.in_turn([1, 1], 80)
    fill = np.clip((np.arange(ops.shape[1]) - 30) / 60, 0, 1) ** 3
    ops[0, 26:] = 1
    log = log_of([[None, None], logs.WOOD_BERRY[1]], ops, scales=(3, 19))
    with pytest.raises(lw.DeclinedError, match=r"For 'PV1': The second opinion's support check fails.*stops dead"):
        identify_matrix(log.assign(PV1=log.PV1 + 20 * fill), **NAMES)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"ops": ["OP1"]}, "names 1 of"),
        ({"ops": ["OP1", "OP9"]}, "not among the columns"),
        ({"pvs": ["PV1", 2]}, "'OP1' is given twice"),
        ({"sp": "PV1"}, "does not apply"),
        ({"test": "open"}, "kind of test"),
    ],
)
def test_wrong_arguments(stepped, keywords, cause):
    with pytest.raises(lw.InputError, match=cause):
        identify_matrix(stepped, **NAMES | keywords)


@pytest.mark.slow
def test_a_short_test_of_two_heaters_that_are_not_quite_linear():
    """What a linear model misses here would pass for a smooth load, which could then stand in for the slow paths."""
    time = np.arange(600.0)
    ops = np.array(
        [
            np.select([time >= 400, time >= 200, time >= 10], [70, 5, 100]),
            np.select([time >= 500, time >= 300, time >= 100], [10, 80, 50]),
        ]
    )
    bodies, sensors, pvs = np.zeros(2), np.zeros(2), np.zeros((2, 600))
    for row in range(600):
        pvs[:, row] = sensors
        sensors += (bodies - sensors) / 15
        bodies += (
            np.array([0.9, 0.45]) * ops[:, row] - bodies * (1 + bodies / 150) + 0.4 * (bodies[::-1] - bodies)
        ) / 280
    fit = identify_matrix(logs.frame(ops, pvs + np.random.default_rng(0).normal(0, 0.05, pvs.shape), 1.0), **NAMES)
    assert [fit.status[pair] for pair in (("OP1", "PV1"), ("OP2", "PV2"), ("OP1", "PV2"))] == ["proven"] * 3
    # The gains at rest, for small moves, are 0.70, 0.35 and 0.20. They fall as the heaters warm up.
    assert 0.45 < fit.paths["OP1", "PV1"].gain < 0.75
    assert 0.2 < fit.paths["OP2", "PV2"].gain < 0.4
    assert 0.08 < fit.paths["OP1", "PV2"].gain < 0.25


COOLING, HEATING = (1.5, 2, [15]), (0.5, 6, [40])


def heat_and_cool(edges, levels):
    op = np.repeat(np.array(levels, dtype=float), 130)
    return logs.split_range_log(COOLING, HEATING, op, 1.0, np.random.default_rng(0).normal(0, 0.15, len(op)), edges)


@pytest.mark.slow
@pytest.mark.parametrize("edges", [(50, 50), (46, 54), (35, 35)])
def test_both_sides_of_a_split_range(edges):
    fit = identify_sides(heat_and_cool(edges, np.mean(edges) + np.array([0, 12, 28, 7, -10, -25, 18])))
    assert (fit.split, fit.gap) == pytest.approx((np.mean(edges), np.ptp(edges)), abs=1.0)
    assert_near(fit.matrix, [[COOLING, HEATING]])
    assert (fit.below.gain, fit.above.gain) == pytest.approx((1.5, 0.5), rel=0.05)
    assert fit.above.evidence.op_span == 100


@pytest.mark.slow
def test_a_gap_at_an_unusual_split_is_found_from_few_levels():
    levels = np.repeat([50.0, 58, 46, 35, 31, 37, 40, 52, 50], 300)
    noise = np.random.default_rng(0).normal(0, 0.15, len(levels))
    fit = identify_sides(logs.split_range_log((7.9, 3, [35]), (2.07, 8, [100]), levels, 1.0, noise, (38, 42)))
    assert (fit.split, fit.gap, fit.above.gain) == pytest.approx((40, 4, 2.07), rel=0.05)


@pytest.mark.parametrize("split", [50, None])
def test_a_split_that_the_op_never_crosses_is_declined(split):
    with pytest.raises(lw.DeclinedError, match="does not show both sides"):
        identify_sides(heat_and_cool((50, 50), [55, 70, 90, 60]), split=split)
