"""A new method with a new kind of controller needs this one file, and one line in the list of methods."""

from dataclasses import dataclass
from typing import Annotated

import pytest

import loopwright as lw
from loopwright.controllers.equations import HELD_OUTPUT, MEASUREMENT, SETPOINT, Equations, State
from loopwright.expressions.graph import Name, call
from loopwright.tuning.declaration import Option, positive
from loopwright.tuning.method import Method, MethodOptions, decline
from loopwright.tuning.methods import catalogue
from loopwright.tuning.optima.robust_optimum import best_fixed
from loopwright.tuning.proposal import Claims, Proposal

ERROR = SETPOINT - MEASUREMENT
DEMAND = Name("gain") * ERROR + Name("integral")
OUTPUT = call("clip", DEMAND, Name("low"), Name("high"))
RATE = (Name("gain") * call("clip", ERROR, -Name("band"), Name("band")) + OUTPUT - DEMAND) / Name("reset")


@dataclass(frozen=True)
class BandedPI(lw.Controller):
    """A PI whose integral takes in no more error than its band."""

    gain: float
    reset: float
    band: float
    limits: tuple[float, float] | None = None

    kind = "banded-pi"
    equations = Equations(
        ("gain", "reset", "band", "low", "high"),
        (State("integral", RATE, HELD_OUTPUT - Name("gain") * ERROR, "op"),),
        OUTPUT,
    )


@dataclass(frozen=True)
class BandedOptions(MethodOptions):
    band: Annotated[float, Option("SIZE", "The largest error that is integrated.", check=positive)] = 0.5


def banded(problem, type, options):
    if type != "pi":
        decline("it is a PI")
    kc, ti, _ = best_fixed(problem, "pi", "load").standard
    return Proposal(type, BandedPI(kc, ti, options.band), Claims("setpoint"), notes=("It integrates within a band.",))


BANDED = Method("banded", banded, BandedOptions, programmable=True)
PLANT = "2*exp(-3*s)/(10*s+1)"


@pytest.fixture(autouse=True)
def listed():
    catalogue.METHODS.append(BANDED)
    yield
    catalogue.METHODS.remove(BANDED)


def test_it_is_tuned_judged_reported_saved_and_exported(run, tmp_path):
    saved, report = tmp_path / "design.json", tmp_path / "report.html"
    done = run("tune", PLANT, "--method", "banded", "--band", 0.3, "--save", saved, "--report", report)
    assert done.status == 0
    assert "band=0.3" in done.words
    assert "It integrates within a band." in report.read_text(encoding="utf-8")

    controller, _ = lw.load_design(saved)
    judged, linear = lw.check(PLANT, controller).present, lw.tune(PLANT, method="optimal", type="pi").recommended
    assert controller == BandedPI(*linear.controller.standard[:2], 0.3)
    assert judged.ms == pytest.approx(linear.ms)
    assert (
        judged.setpoint.overshoot_percent
        < lw.check(PLANT, lw.PID.from_standard(controller.gain, controller.reset)).present.setpoint.overshoot_percent
        / 2
    )

    scope = {}
    exec(run("export", saved, "--to", "python", "--json").json["code"], scope)
    first_output = scope["Controller"](0.0).update(1.0, 0.0, 0.1)
    assert first_output == pytest.approx(controller.gain * (1 + 0.1 * 0.3 / controller.reset))
    for language in ("c", "st"):
        assert "banded-pi" in run("export", saved, "--to", language).output
    assert run("export", saved, "--to", "deltav").status == 3
    assert run("simulate", PLANT, "--design", saved, "--json").json["metrics"]["iae"] == pytest.approx(
        judged.setpoint.iae
    )


def test_its_option_has_help_and_validation(run):
    assert "For banded." in " ".join(run("tune", "--help-all").output.split())
    assert "--band is -1" in run("tune", PLANT, "--band", -1).error
    assert [found.code for found in lw.tune(PLANT, method="simc", band=2).findings] == ["option-unused"]


def test_it_is_compared_by_default_and_beside_other_methods():
    assert not lw.tune(PLANT, type="pi")["banded-pi"].fixed
    assert "banded-pi" not in lw.tune(PLANT, type="pi", vendor="deltav")
    assert len(lw.tune(PLANT, method=["banded", "simc"], type="pi")) == 2
    assert "banded-pi" in lw.tune("conical-tank", method="banded")
