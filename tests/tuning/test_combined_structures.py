"""What works because a structure is wiring: structures together, with vendors, bounds, other plants and two scans."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from tuning.test_structures import INNER, OUTER, PLAIN, Lag, codes

import loopwright as lw
from loopwright.analysis.closed_loop import closed_loop
from loopwright.plants.compound import InSeries

from structure_logs import cascade_log, cascade_log_in_auto, two_disturbances_log

SPANS = {"pv_range": (0, 200), "op_range": (0, 100)}


def test_a_cascade_takes_a_feedforward_into_its_inner_setpoint(tmp_path):
    result = lw.tune(OUTER, inner=INNER, type="pi", disturbance_model="3*exp(-30s)/(80s+1)")
    design = result.recommended
    # The inner loop has a gain of one, so the valve's gain of 2 must not be in it.
    assert design.feedforward.gain == pytest.approx(-3, rel=0.03)
    alone = lw.Cascade(design.controller.outer, design.controller.inner)
    step = lw.Scenario(upset=lw.Step(1))
    without = lw.simulate(OUTER, alone, step, inner=INNER, disturbance_model="3*exp(-30s)/(80s+1)").metrics.iae
    assert design.upset.iae < without / 10

    result.save(tmp_path / "design.json")
    assert "feedforward_lead" in lw.export_design(tmp_path / "design.json", "st").text
    running, scan = lw.Runtime(design.whole, output=0), 0.1
    pipe, vessel, path, errors = Lag(2, 20, 2, scan), Lag(1, 100, 10, scan), Lag(3, 80, 30, scan), []
    running.update(0, 0, scan, {"inner_pv": 0, "disturbance": 0})
    for _ in range(8000):
        errors.append(vessel.output + path.output)
        pipe.advance(running.update(0, errors[-1], scan, {"inner_pv": pipe.output, "disturbance": 1}))
        vessel.advance(pipe.output)
        path.advance(1)
    assert scan * np.abs(errors).sum() == pytest.approx(design.upset.iae, rel=0.1)


def test_each_block_of_a_cascade_is_in_the_vendors_terms():
    result = lw.tune(OUTER, inner=INNER, type="pi", vendor="deltav", inner_range=(0, 50), scan=1, **SPANS)
    cascade, blocks = result.recommended.controller, result.to_dict()["vendor_blocks"]
    for name, scale in (("outer", 200 / 50), ("inner", 50 / 100)):
        kc, ti, _ = getattr(cascade, name).standard
        assert (blocks[name]["settings"]["GAIN"], blocks[name]["settings"]["RESET"]) == pytest.approx(
            (kc * scale, ti), rel=5e-3
        )


def test_a_feedforward_is_in_the_vendors_terms(run):
    flags = ("--for", "deltav", "--pv-range", "0:200", "--op-range", "0:50", "--scan", 0.1, "--type", "pi")
    shown = run("tune", "2*exp(-2s)/(5s+1)", "--disturbance-model", "3*exp(-6s)/(8s+1)", *flags).words
    # The gain of -1.5 OP units is 3 % of the OP's span.
    assert "GAIN" in shown
    assert " -3 " in shown


def test_bounds_hold_on_each_block():
    free = lw.tune(OUTER, inner=INNER, type="pi").recommended.controller
    assert (free.inner.kp > 1.5, free.outer.standard.ti < 90) == (True, True)
    bounds = {"inner_kc": (0, 1.5), "ti": (90, 200), "feedforward_lead": (0, 10)}
    design = lw.tune(OUTER, inner=INNER, type="pi", bounds=bounds, disturbance_model="1/(20s+1)").recommended
    assert (design.controller.inner.kp, design.controller.outer.standard.ti) == pytest.approx((1.5, 90), rel=2e-3)
    assert design.feedforward.lead == pytest.approx(10, rel=2e-3)
    assert design.peak < 1.61


def test_a_bound_holds_on_a_predictor():
    design = lw.tune("exp(-20s)/(10s+1)", method="smith", bounds={"kc": (0, 0.3)}, compare=False).recommended
    assert design.controller.at_rest().kp == pytest.approx(0.3, rel=2e-3)


def test_a_structure_is_judged_on_another_plant():
    other = "1.5*exp(-14s)/(100s+1)"
    usual, judged = (lw.tune(OUTER, inner=INNER, type="pi", plant=plant)["cascade-pi"] for plant in (None, other))
    assert judged.controller == usual.controller
    s, outer, inner = 1j * np.geomspace(1e-3, 3, 20000), judged.controller.outer, judged.controller.inner
    valve = 2 * np.exp(-2 * s) / (20 * s + 1)
    follows = valve * (inner.b * inner.kp + inner.ki / s) / (1 + valve * (inner.kp + inner.ki / s))
    loop = (outer.kp + outer.ki / s) * follows * 1.5 * np.exp(-14 * s) / (100 * s + 1)
    assert judged.ms == pytest.approx(np.abs(1 / (1 + loop)).max(), rel=1e-3)

    late = lw.tune("exp(-20s)/(10s+1)", method="smith", plant="exp(-24s)/(10s+1)", compare=False)["smith-predictor-pi"]
    assert late.ms == pytest.approx(lw.margins("exp(-24s)/(10s+1)", late.controller).ms, rel=1e-6)
    assert late.ms > 1.7


def test_an_inner_pid_pays_on_two_lags():
    asked = {"inner": "exp(-s)/((10s+1)(5s+1))", "type": "pi"}
    pi, pid = (lw.tune(OUTER, inner_type=type, **asked).recommended for type in ("pi", "pid"))
    assert (pi.controller.inner.type, pid.controller.inner.type) == ("pi", "pid")
    assert pid.load.iae < pi.load.iae / 3
    assert pid.peak < 1.61


def at_two_scans(cascade, scans):
    """The outer PID runs every 4 s and the inner one every second, on a plant that is stepped by hand."""
    outer, inner = lw.Runtime(cascade.outer, output=0), lw.Runtime(cascade.inner, output=0)
    pipe, vessel, pv = Lag(2, 20, 2, 0.1), Lag(1, 100, 10, 0.1), []
    outer.update(0, 0, 4)
    inner.update(0, 0, 1)
    for _ in range(scans):
        pv.append(vessel.output)
        setpoint = outer.update(1, vessel.output, 4)
        for _ in range(4):
            op = inner.update(setpoint, pipe.output, 1)
            for _ in range(10):
                before = pipe.output
                pipe.advance(op)
                vessel.advance((before + pipe.output) / 2)
    return np.array(pv)


def test_two_scans_run_as_they_are_judged():
    controller = replace(PLAIN, inner_scan=1)
    judged = lw.simulate(OUTER, controller, lw.Scenario(lw.Step(1), scan=4, horizon=400), inner=INNER)
    assert judged.at(4 * np.arange(100)).pv == pytest.approx(at_two_scans(controller, 100), abs=5e-4)


@pytest.mark.parametrize(("factor", "stable"), [(0.97, True), (1.03, False)])
def test_two_scans_are_lost_at_their_gain_margin(factor, stable):
    checked = lw.check(OUTER, PLAIN.outer, inner=INNER, inner_pid=PLAIN.inner, scan=4, inner_scan=1).present
    gain = factor * checked.loop_margins["outer"].gain_margin
    error = np.abs(at_two_scans(replace(PLAIN, outer=lw.PID(gain * PLAIN.outer.kp, gain * PLAIN.outer.ki)), 600) - 1)
    assert (error[-100:].max() < error[100:200].max()) == stable


def test_a_faster_inner_block_rejects_a_load_better():
    slow, fast = (lw.tune(OUTER, inner=INNER, type="pi", scan=4, inner_scan=scan).recommended for scan in (None, 0.5))
    assert fast.load.iae < 0.6 * slow.load.iae
    assert fast.peak < 1.61


def test_each_disturbance_gets_its_compensator():
    paths = ["3*exp(-6s)/(8s+1)", "-1*exp(-3s)/(4s+1)"]
    design = lw.check("-2*exp(-2s)/(5s+1)", "kc=-0.5,ti=5", disturbance_model=paths).present
    assert vars(design.further_feedforwards[0]) == pytest.approx({"gain": -0.5, "lead": 5, "lag": 4, "delay": 1})
    both = lw.Scenario(upsets={"disturbance": lw.Step(1), "disturbance_2": lw.Step(-2, at=7)})
    run = lw.simulate("-2*exp(-2s)/(5s+1)", design.whole, both, disturbance_model=paths)
    assert run.metrics.peak_error < 1e-3
    assert run.at([0.99 * run.end]).op == pytest.approx(1.5 + 1.0, rel=1e-2)


def test_a_log_gives_a_compensator_for_each_disturbance():
    content = two_disturbances_log((1, 30, 5), (-1.5, 45, 20), (2, 20, 12))
    log = lw.read_log(content, pv="PV", op="OP", disturbances=["feed", "steam"])
    design = lw.tune(log, method="simc", type="pi").recommended
    assert (design.feedforward.gain, design.further_feedforwards[0].gain) == pytest.approx((1.5, -2), rel=0.05)
    assert lw.tune(log, method="simc", type="pi", feedforward="first").recommended.further_feedforwards == ()


def test_a_cascade_is_tuned_from_a_test_with_its_inner_loop_in_auto(run, tmp_path):
    (log := tmp_path / "simulated.csv").write_bytes(cascade_log_in_auto((2, 8, 2), (0.8, 90, 12), (0.4, 8)))
    content = run("tune", log, "--pv", "TIC1.PV", "--inner-pv", "FIC1.PV", "--type", "pi", "--json").json
    found = lw.Cascade.from_dict(content["designs"][0]["controller"])
    true = InSeries(lw.tf("2*exp(-2.5s)/(8s+1)"), lw.tf("0.8*exp(-12s)/(90s+1)"))
    assert all(1.25 < margins.peak < 1.6 for margins in closed_loop(true, found, 1.0).margins.values())


@pytest.mark.slow
def test_a_batch_tunes_a_cascade_as_tune_does(run, tmp_path):
    (tmp_path / "simulated.csv").write_bytes(cascade_log((-2, 8, 2), (0.8, 90, 12), rows=500))
    rows = [
        "file;name;pv;op;type;inner_pv;pid;inner_pid",
        "simulated.csv;cascade;PV;OP;pi;jacket;kc=0.5,ti=90;kc=0.2,ti=8",
        "simulated.csv;noted;PV;OP;pi;ask the shift;;",
    ]
    (tmp_path / "loops.csv").write_text("\n".join(rows))
    found = run("batch", tmp_path / "loops.csv", "-o", tmp_path / "out", "--workers", 1, "--json").json
    cascade, noted = (next(row for row in found["loops"] if row["name"] == name) for name in ("cascade", "noted"))
    alone = lw.tune(tmp_path / "simulated.csv", inner_pv="jacket", type="pi").recommended.controller
    assert (cascade["kc"], cascade["inner_kc"]) == pytest.approx((alone.outer.kp, alone.inner.kp))
    assert (cascade["inner_action"], cascade["present"]) == ("direct", "sound")
    assert cascade["improvement_percent"] > 50
    assert "Inner PI: Kc" in (tmp_path / "out" / "summary.html").read_text(encoding="utf-8")
    assert (noted["status"], noted["inner_kc"], "as a single loop" in noted["message"]) == ("tuned", None, True)


@dataclass(frozen=True)
class Wrapped:
    """A plant of a class that the library does not know."""

    inside: lw.TransferFunction
    time_unit = "s"
    input_limits = None

    @property
    def delay(self):
        return self.inside.delay

    def delayed(self, extra):
        return Wrapped(self.inside.delayed(extra))

    def linearise(self, pv=None):
        return self.inside

    def paths(self, pv=None):
        return self.inside.paths()

    def at_rest(self, pv, op):
        return self.inside.at_rest(pv, op)

    def blocks(self, rest, pv):
        return self.inside.blocks(rest, pv)


def test_any_object_with_a_plants_members_is_a_plant():
    known = lw.tf("2*exp(-3s)/((10s+1)(2s+1))")
    ours, theirs = (lw.check(plant, "kc=1,ti=9").present for plant in (known, Wrapped(known)))
    assert (theirs.ms, theirs.load.iae) == pytest.approx((ours.ms, ours.load.iae), rel=1e-3)
    tuned = lw.tune(Wrapped(known), method="optimal", type="pi")
    assert tuned.recommended.controller.kp == pytest.approx(
        lw.tune(known, type="pi").recommended.controller.kp, rel=1e-3
    )
    assert not codes(tuned)
