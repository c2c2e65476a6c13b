"""Mhaskar, El-Farra and Christofides (2005): Tables 2 and 3, and Figs. 2 to 5."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from loopwright.analysis.margins import ultimate_point
from loopwright.controllers.pid import PID
from loopwright.core.progress import announce
from loopwright.identification.simulated_tests import step_test
from loopwright.plants.linear import TransferFunction
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.reproduction.findings import Figure, Reproduction, ResponseFigure, Table, bundled
from loopwright.reproduction.values import Value, below_one, claimed, printed, unpublished
from loopwright.simulation.response import Response
from loopwright.tuning.methods import rules
from loopwright.tuning.methods.emulation.design import pose
from loopwright.tuning.methods.emulation.level_one import classical_ranges
from loopwright.tuning.methods.emulation.level_two import Match
from loopwright.tuning.methods.options import EmulationOptions, SpeedOptions
from loopwright.tuning.options import Specification
from loopwright.tuning.problems.problem import Problem

_HORIZON = 5.0
_SETTINGS = ("Kc", "Ti", "Td")
_FILTER = 0.1
# The rate constant is printed as 4.71e8, so it may have been as large as this.
_LARGEST_K0 = 4.715e8

_CORRECTED_REACTOR = "UA is taken as 1.667 kJ/(s K), and the reaction as endothermic, against Table 1 as printed."
_FOUND_BY_TRIAL = "A step of +5 K and a plain sum of 2,001 samples over 5 minutes, which were chosen to meet Table 2."
_IMC_II_TIME = "A closed-loop time of 0.3, which was chosen to meet Kc."
_NO_ULTIMATE_GAIN = (
    "The linearised loop never reaches a phase lag of 180 degrees, so it has no ultimate gain. The paper's relay test "
    "must have had a lag, a sampling time or a hysteresis that it does not give."
)
_UNKNOWN_PI_MODEL = (
    "The paper gives neither the first-order model nor the closed-loop time. A simulated step test and a time of 1 "
    "are used, since the printed pair implies that time with the plant's true gain. No fit tried gives its lag of "
    "0.403."
)
_UNKNOWN_PID_MODEL = (
    "The paper gives neither its step test, its fit nor the closed-loop time. The fit here has a slightly longer lag "
    "and dead time, and the time is IMC-II's 0.3, where the printed row implies a longer one."
)
_ROUNDED_CONSTANTS = (
    "With a closed-loop time of 0.3, which the paper does not give, it is within 0.02 %. The rounding of k0 alone can "
    "cause half of that, and the other constants are rounded too."
)
_CUT_OFF = "The computed value gives the printed one if its digits are cut off instead of rounded."
_TENTH = "The rule gives ten times the printed gain from the paper's own ultimate gain, so a digit seems to be lost."
_OTHER_TI = (
    "The rule gives half the period; the printed value is two thirds of it. The text calls 0.14 a larger Ti, which "
    "fits the rule's value and not the table's."
)
_UNKNOWN_STEP = (
    "The paper does not give its step; +0.02 is used, without bounds. A step of -0.05 comes near Ti and Td, and one "
    "of +0.1 near Kc, but no step tried gives all three."
)
_FASTER_RULE = (
    "IMC-II has the higher gain, in the printed table too, and so the smaller IAE. The paper names no measure for its "
    "favourable comparison; its method aims to follow the linearising controller, not to minimise the error."
)
_OWN_STEP = "The size of the step, which the paper does not give."

_DEPARTURES = [
    "Table 1's UA must be 1.667 kJ/(s K), not 1.667e3, and the reaction endothermic. The tables' times are minutes.",
    "The paper gives neither step nor horizon. A step of +5 K, or of +0.02 in CA, and 5 minutes are used.",
    "Table 2 is met by a plain sum over 2,001 samples, as a spreadsheet would form it. The integral, which tune "
    "minimises, gives values 0.3 % higher.",
    "The linearised temperature loop has no ultimate gain, so it cannot give the relay figures 6.36 and 5.0.",
    "The second-order target has the middle term 2 xi tau, not 2 xi/tau.",
    "The printed upper bound on Td, 0.052, excludes the printed result; 0.114 is meant.",
    "Table 3's Ziegler-Nichols row is unstable, so Fig. 5 has the Kc of -518.4 and Ti of 0.14 that the paper used.",
]


def reproduce() -> Reproduction:
    reactor = bundled("mhaskar-reactor")
    point = reactor.operating_point
    steady = [
        printed("CA", "0.52", point.states["CA"], assumes=_CORRECTED_REACTOR),
        printed("T", "398.97", point.pv, assumes=_CORRECTED_REACTOR),
    ]
    table_2, figures_2 = _temperature(reactor)
    table_3, figures_3 = _concentration(reactor.changed(output="CA"))
    tables = [Table("Table 1: the steady state at Tj = 493.87", steady), table_2, table_3]
    citation = "Mhaskar, El-Farra and Christofides (2005), "
    citation += "A method for PID controller tuning using nonlinear control techniques"
    return Reproduction("mhaskar", citation, tables, figures_2 + figures_3, _DEPARTURES)


def _temperature(reactor: NonlinearModel) -> tuple[Table, list[Figure]]:
    announce("Mhaskar et al.: Table 2")
    match = _match(reactor, "pi", 5.0, 0.25, bounds={"kc": (0.9, 5.7), "ti": (0.2, 8.2)}, effort_weight=1.0)
    case, samples = match.cases[0], np.linspace(0, _HORIZON, 2001)
    assert case.response
    summed = replace(match, cases=[replace(case, reference=case.response.at(samples), weights=np.ones(len(samples)))])
    proposed, full, linear = _solve(summed), _solve(match, full=True), reactor.linearise()
    classical = {"IMC": PID.from_standard(1.81, 0.403), "Ziegler-Nichols": PID.from_standard(2.86, 4.16)}
    pv = reactor.operating_point.pv
    values = [
        *_row("Proposed", ("5.56", "0.297"), proposed, assumes=_FOUND_BY_TRIAL),
        *_row("IMC", ("1.81", "0.403"), _imc(step_test(reactor, pv, pv + 5), "pi", 1.0), why=_UNKNOWN_PI_MODEL),
        unpublished("IMC: closed-loop time implied", 1 / (classical["IMC"].ki * linear.gain)),
        *_ziegler_nichols(linear, "pi", ("6.36", "5.0"), ("2.86", "4.16"), ("", _CUT_OFF)),
        *_own_row("Shortcut as an integral", _solve(match)),
        *_own_row("Full problem", full),
    ]
    for label, pid in (classical | {"Proposed": proposed, "Full problem": full}).items():
        values.append(unpublished(f"J of {label}", float(np.sum(match.differences(match.point(pid)) ** 2))))
    rivals = {f"{label} (printed)": pid for label, pid in classical.items()}
    values.append(_against_rivals("Fig. 3", match, proposed, rivals))
    table = Table("Table 2: PI control of the temperature", values, "J is the full cost, with a weight of 1.")
    return table, _figures(("Fig. 2", "Fig. 3"), match, proposed, rivals, "T")


def _concentration(reactor: NonlinearModel) -> tuple[Table, list[Figure]]:
    announce("Mhaskar et al.: Table 3")
    wide = {"kc": (-5000, -100), "ti": (0.1, 5), "td": (0.01, 1)}
    match, down, up = (
        _match(reactor, "pid", step, 0.2, bounds=wide, damping=1.05, tau_filter=_FILTER) for step in (0.02, -0.05, 0.1)
    )
    linear, pv, proposed = reactor.linearise(), reactor.operating_point.pv, _solve(match)
    imc_2 = _imc(linear, "pid", 0.3)
    rounded = _imc(reactor.changed(parameters={"k0": _LARGEST_K0}).linearise(), "pid", 0.3)
    kc, ti, td = imc_2.standard
    kc_spread, ti_spread, td_spread = np.abs(np.subtract(rounded.standard, imc_2.standard)).tolist()
    rivals = {
        "IMC-I (printed)": _filtered(-678.8, 0.95, 0.0524),
        "IMC-II (printed)": _filtered(-1208.9, 1.0, 0.114),
        "Ziegler-Nichols as simulated, Kc -518.4": _filtered(-518.4, 0.14, 0.028),
    }
    imc_1 = _imc(step_test(reactor, pv, pv + 0.02), "pid", 0.3)
    growth = _fastest_growth(linear, _filtered(-2072.0, 0.149, 0.028))
    values = [
        unpublished("Gain of the linearisation", linear.gain),
        *_row("IMC-I", ("-678.8", "0.95", "0.0524"), imc_1, why=_UNKNOWN_PID_MODEL),
        printed("IMC-II: Kc", "-1208.9", kc, kc_spread, why=_ROUNDED_CONSTANTS, assumes=_IMC_II_TIME),
        printed("IMC-II: Ti", "1.00", ti, ti_spread, why=_CUT_OFF),
        printed("IMC-II: Td", "0.114", td, td_spread),
        *_ziegler_nichols(linear, "pid", ("-34543", "0.223"), ("-2072.0", "0.149", "0.028"), (_TENTH, _OTHER_TI, "")),
        claimed("Ziegler-Nichols: growth rate, 1/min", "unstable", growth, 0, math.inf),
        *_row("Proposed", ("-951.21", "0.978", "0.114"), proposed, why=_UNKNOWN_STEP),
        *_own_row("Step of -0.05", _solve(down)),
        *_own_row("Step of +0.1", _solve(up)),
        _against_rivals("Fig. 5", match, proposed, rivals),
    ]
    remark = "The Ziegler-Nichols rows here and in Table 2 apply the rule to the printed relay figures."
    table = Table("Table 3: PID control of the concentration", values, remark)
    return table, _figures(("Fig. 4", "Fig. 5"), match, proposed, rivals, "CA")


def _row(label: str, texts: Sequence[str], pid: PID, *, why: str = "", assumes: str = "") -> list[Value]:
    return [
        printed(f"{label}: {name}", text, value, why=why, assumes=assumes)
        for name, text, value in zip(_SETTINGS, texts, pid.standard, strict=False)
    ]


def _own_row(label: str, pid: PID) -> list[Value]:
    return [
        unpublished(f"{label}: {name}", value) for name, value in zip(_SETTINGS, pid.standard, strict=True) if value
    ]


def _ziegler_nichols(
    plant: TransferFunction, type: str, relay: tuple[str, str], texts: Sequence[str], whys: Sequence[str]
) -> list[Value]:
    """The relay figures, and the rule applied to the printed ones."""
    own_gain, own_period = ultimate_point(plant) or (None, None)
    gain = printed("Ultimate gain", relay[0], own_gain, why=_NO_ULTIMATE_GAIN)
    period = printed("Ultimate period", relay[1], own_period, why=_NO_ULTIMATE_GAIN)
    values = [gain, period]
    for name, text, factor, source, why in zip(
        _SETTINGS, texts, rules.ULTIMATE_FACTORS[type], (gain, period, period), whys, strict=False
    ):
        setting, spread = factor * float(source.stated), factor * source.allowance
        values.append(printed(f"Ziegler-Nichols: {name}", text, setting, spread, why=why))
    return values


def _imc(plant: TransferFunction, type: str, tau_cl: float) -> PID:
    controller = rules.imc(Problem.pose(plant), type, SpeedOptions(tau_cl=tau_cl)).controller
    assert isinstance(controller, PID)
    return controller


def _filtered(kc: float, ti: float, td: float) -> PID:
    return PID.from_standard(kc, ti, td, tf=_FILTER, filter="output", c=1.0)


def _fastest_growth(plant: TransferFunction, controller: PID) -> float:
    """The largest real part of the closed loop's poles."""
    numerator, denominator = controller.feedback_polynomials()
    characteristic = np.polyadd(np.polymul(plant.numerator, numerator), np.polymul(plant.denominator, denominator))
    return float(np.roots(characteristic).real.max())


def _against_rivals(figure: str, match: Match, proposed: PID, rivals: dict[str, PID]) -> Value:
    own, *others = (match.cases[0].simulator.run(pid).metrics.iae or math.inf for pid in (proposed, *rivals.values()))
    return below_one(f"{figure}: IAE over the best rule's", own, min(others), why=_FASTER_RULE, assumes=_OWN_STEP)


def _match(model: NonlinearModel, type: str, step: float, tau_cl: float, **options: Any) -> Match:
    pv = model.operating_point.pv
    specification = Specification.among({"moves": (pv, pv + step), "horizon": _HORIZON, **options})
    problem, own = Problem.pose(model, specification), EmulationOptions.among(options)
    return pose(problem, type, tau_cl, classical_ranges(problem, type, tau_cl, own), own)


def _solve(match: Match, *, full: bool = False) -> PID:
    middle = np.log([math.sqrt(low * high) for low, high in match.bounds.values()])
    point = match.least_squares(match.differences if full else match.shortcut_differences, middle)
    return match.controller(point)


def _figures(names: tuple[str, str], match: Match, proposed: PID, others: dict[str, PID], output: str) -> list[Figure]:
    case = match.cases[0]
    assert case.response
    own: dict[str, Response] = {"Proposed": case.simulator.run(proposed)}
    rivals = {label: case.simulator.run(pid) for label, pid in others.items()}
    return [
        ResponseFigure(
            names[0],
            f"{output} and Tj under the linearising controller and its emulation.",
            own | {"Linearising": case.response},
            "min",
        ),
        ResponseFigure(names[1], f"{output} and Tj against the classical settings.", own | rivals, "min"),
    ]
