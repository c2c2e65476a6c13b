"""Split range and override, against algorithms that are written out here in their textbook forms."""

import numpy as np
import pandas as pd
import pytest

import loopwright as lw

HEAT, COOL = (0.8, 20, 300), (-2, 8, 90)
MAIN, LIMITED = (2, 3, 20), (1.5, 2, 8)


def text(gain, delay, lag):
    return f"{gain}*exp(-{delay}*s)/({lag}*s+1)"


class Path:
    """A lag with dead time, stepped exactly under a held input."""

    def __init__(self, gain, delay, lag, step, rest):
        self.gain, self.share, self.rest, self.value = gain, -np.expm1(-step / lag), rest, 0.0
        self.past = [rest] * round(delay / step)

    def advance(self, given):
        self.past.append(given)
        self.value += self.share * (self.gain * (self.past.pop(0) - self.rest) - self.value)
        return self.value


def openings(op, split, gap):
    return np.interp(op, [split + gap / 2, 100], [0, 100]), np.interp(op, [0, split - gap / 2], [100, 0])


@pytest.fixture(scope="module")
def reactor():
    return lw.tune(text(*HEAT), split_range=text(*COOL), type="pi", gap=2)


def test_each_side_keeps_the_limit_on_its_own_path(reactor):
    for design in reactor:
        controller = design.controller
        slopes = 100 / (99 - controller.split), -100 / (controller.split - 1)
        sets = controller.pid, controller.below or controller.pid
        by_hand = [
            lw.margins(k * lw.tf(text(*path)), pid) for k, path, pid in zip(slopes, (HEAT, COOL), sets, strict=True)
        ]
        assert [each.ms for each in design.loop_margins.values()] == pytest.approx([m.ms for m in by_hand], rel=1e-6)
        assert max(each.peak for each in by_hand) == pytest.approx(1.6, abs=0.01)


def test_two_sets_are_each_sides_own_optimum(reactor):
    two = lw.tune(text(*HEAT), split_range=text(*COOL), type="pi", split=50, op_start=60, moves=[(0, 1)])
    for pid, (gain, *times) in zip(two["optimal-pi-two-sets"].controller.pids.values(), (HEAT, COOL), strict=True):
        own = lw.tune(text(2 * abs(gain), *times), method="optimal", type="pi").recommended.controller
        assert pid.ki == pytest.approx(own.ki, rel=0.02)
    assert two["optimal-pi-two-sets"].cost < reactor["optimal-pi"].cost < two["optimal-pi"].cost


def test_the_split_evens_out_actuators_that_differ_only_in_gain():
    opposed = lw.tune("exp(-2s)/(10s+1)", split_range="-3*exp(-2s)/(10s+1)", type="pi", compare=False).recommended
    in_turn = lw.tune("exp(-2s)/(10s+1)", split_range="4*exp(-2s)/(10s+1)", type="pi", compare=False).recommended
    assert (opposed.controller.split, opposed.controller.sequence) == (75, "opposed")
    assert (in_turn.controller.split, in_turn.controller.sequence) == (20, "in-turn")


@pytest.mark.parametrize("gap", [0, 6, -6])
def test_a_move_across_the_split_is_that_of_a_scheduled_velocity_algorithm(gap):
    above, below, split, step = lw.PID(2.5, 0.02, b=0), lw.PID(0.8, 0.02, b=0), 45, 0.05
    controller = lw.SplitRange(above, split, gap=gap, below=below)
    plant = lw.TransferMatrix([[text(*HEAT), text(*COOL)]])
    run = lw.simulate(plant, controller, lw.Scenario(lw.Step(-30), initial_op=60, horizon=600))
    paths = [Path(*path, step, rest) for path, rest in zip((HEAT, COOL), openings(60, split, gap), strict=True)]
    op, last, pvs = 60.0, 0.0, [0.0]
    for _ in range(round(600 / step)):
        pid = above if op > split else below
        op, last = op - pid.kp * (pvs[-1] - last) + pid.ki * step * (-30 - pvs[-1]), pvs[-1]
        pvs.append(sum(path.advance(each) for path, each in zip(paths, openings(op, split, gap), strict=True)))
    assert run.at(np.arange(0, 600, 25)).pv == pytest.approx(pvs[:-1:500], abs=0.1)
    assert run.signals([599])["second_actuator"] == pytest.approx(openings(op, split, gap)[1], abs=0.05)


def test_in_an_overlap_the_gains_add_up():
    checked = lw.check("exp(-2s)/(10s+1)", "kc=1,ti=10", split_range="-2*exp(-2s)/(10s+1)", gap=-20)
    both = lw.margins(f"{3 * 100 / 60}*exp(-2s)/(10s+1)", "kc=1,ti=10")
    assert checked.present.loop_margins["overlap"].ms == pytest.approx(both.ms, rel=1e-4)
    tuned = lw.tune("exp(-2s)/(10s+1)", split_range="-2*exp(-2s)/(10s+1)", gap=-20, type="pi", compare=False)
    assert tuned.recommended.peak < 1.62


def test_both_sides_are_tuned_from_one_heat_and_cool_log(run, tmp_path):
    ops = np.repeat([60.0, 80, 60, 30, 15, 40, 70], 300)
    paths = [Path(0.5, 6, 60, 1.0, 20), Path(-1, 3, 25, 1.0, 0)]
    pvs = [0.0, *(sum(p.advance(v) for p, v in zip(paths, openings(op, 50, 0), strict=True)) for op in ops[:-1])]
    heat, cool = openings(ops, 50, 0)
    noisy = 60 + np.array(pvs) + np.random.default_rng(1).normal(0, 0.05, len(ops))
    columns = {"time (s)": np.arange(len(ops)), "OP (%)": ops, "heat (%)": heat, "cool (%)": cool, "T": noisy}
    pd.DataFrame(columns).to_csv(log := tmp_path / "reactor.csv", index=False)
    for flags in (("--op", "OP (%)", "--split-range", "op"), ("--op", "heat", "--split-range", "cool")):
        found = run("tune", log, "--pv", "T", *flags, "--type", "pi", "--json").json
        gains = [path["numerator"][-1] / path["denominator"][-1] for path in found["model"]["transfer_functions"][0]]
        assert gains == pytest.approx([0.5, -1], rel=0.01)
        assert found["trust"]["grade"] == "good"
        chosen = next(design for design in found["designs"] if design["id"] == found["recommended"])
        true = lw.check(text(0.5, 6, 60), lw.SplitRange.from_dict(chosen["controller"]), split_range=text(-1, 3, 25))
        assert 1.25 < true.present.peak < 1.6


@pytest.fixture(scope="module")
def guarded():
    return lw.tune(text(*MAIN), override=text(*LIMITED), limit=80, override_start=70, type="pi")


def test_the_override_is_a_pair_of_pis_with_external_reset(guarded):
    design, step = guarded.recommended, 0.01
    (trial, run), (main, override) = design.runs[0], design.controller.pids.values()
    (move, back), paths = trial.scenario.setpoint, [Path(*path, step, 0.0) for path in (MAIN, LIMITED)]
    resets, values, record = [0.0, 0.0], [0.0, 0.0], []
    for time in np.arange(0, 2 * back.at, step):
        setpoint = move.size if time < back.at else 0.0
        demands = [main.kp * (main.b * setpoint - values[0]) + resets[0], override.kp * (10 - values[1]) + resets[1]]
        op = min(demands)
        resets[0] += step * (op - resets[0] + main.kp * (1 - main.b) * setpoint) / main.standard.ti
        resets[1] += step * (op - resets[1]) / override.standard.ti
        values = [path.advance(op) for path in paths]
        record.append((time + step, *values, demands[1] < demands[0]))
    times, pvs, limited, overriding = np.transpose(record)
    assert run.at(times[::200]).pv == pytest.approx(pvs[::200], abs=0.03)
    assert design.details["limit_excess"] == pytest.approx(limited.max() - 10, abs=0.02)
    assert design.details["handover_times"] == pytest.approx(times[np.diff(overriding, prepend=0) != 0], abs=0.2)
    # Had the main integral wound up, it would keep away for a good part of the time for which it was overridden.
    assert design.details["handover_times"][1] - back.at < 0.05 * back.at
    assert design.details["limit_excess"] < 0.3 < 10 < design.details["excess_without_override"]


@pytest.mark.parametrize(("gain", "limit", "selects"), [(1.5, 10, "low"), (1.5, -10, "high"), (-1.5, 10, "high")])
def test_the_selector_follows_from_the_side_of_the_limit(gain, limit, selects):
    settings = ["kc=1,ti=12", f"kc={np.sign(gain)},ti=8"]
    design = lw.check(text(*MAIN), settings, override=text(gain, 2, 8), limit=limit).present
    trial, run = design.runs[0]
    assert design.controller.selects == selects
    assert run.signals([0.99 * trial.scenario.last_change])["limited"] == pytest.approx([limit], rel=1e-3)


def test_an_override_holds_a_variable_of_a_nonlinear_model():
    rates = {"upper": "q - sqrt(upper)", "lower": "sqrt(upper) - 0.5*sqrt(lower)"}
    tanks = lw.NonlinearModel(rates, input="q", output="lower", operating_point={"lower": 4, "upper": 1}, delay=0.3)
    design = lw.tune(tanks, override="upper", limit=1.44, moves=[(4, 7)], type="pi", compare=False).recommended
    trial, run = design.runs[0]
    late = [0.99 * trial.scenario.last_change]
    assert (run.signals(late)["upper"].item(), run.at(late).pv.item()) == pytest.approx((1.44, 4 * 1.44), rel=0.02)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"limit": 3}, "goes with"),
        ({"override": "1/(s+1)"}, "has no limit"),
        ({"override": "1/(s+1)", "limit": 0}, "where the variable rests"),
        ({"override": "1/(s+1)", "limit": 1, "split_range": "1/(s+1)"}, "different structures"),
        ({"split_range": "-1/(s+1)", "split": 120}, "does not lie within"),
        ({"split_range": "-1/(s+1)", "inner": "1/(s+1)"}, "do not take"),
        ({"split_range": "-1/(s+1)", "method": "simc"}, "Unknown method"),
        ({"decouple": True}, "this is one loop"),
        ({"pair": ["a=b", "c=d"]}, "several inputs"),
        ({"pid": ["kc=1", "kc=2"]}, "several PIDs"),
    ],
)
def test_a_wrong_call_is_refused(keywords, cause):
    with pytest.raises(lw.InputError, match=cause):
        lw.tune("exp(-s)/(10s+1)", **keywords)
