"""What new settings gain, in the plant's own units; and what a faster or a gentler loop would."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from loopwright.controllers.pid import PID
from loopwright.core.errors import LoopwrightError
from loopwright.core.progress import announce
from loopwright.core.text import format_duration, format_number
from loopwright.plants.units import SECONDS_PER
from loopwright.tuning.design import Design
from loopwright.tuning.present import is_just_unstable
from loopwright.tuning.result import Result
from loopwright.wording import workbench as words
from loopwright.workbench.calls import outcome_of
from loopwright.workbench.process_views import source_of
from loopwright.workbench.requests import Job, Tuning
from loopwright.workbench.store import Store

# The upset that is shown, as a share of the OP's span.
_UPSET = 0.05
# Figures that are within this share of each other count as the same.
_SAME = 0.05
# In per cent of the OP's span.
_VISIBLE_JITTER = 0.5
# Beyond this, a small error of a fitted model halves or doubles the Ms.
_LARGEST_FITTED_MS = 4.0
_CURVE = (1.1, 1.2, 1.3, 1.4, 1.6, 1.8, 2.0, 2.4)


@dataclass(frozen=True)
class ShownUpset:
    """The load step of the page. Designs are compared on a step of 1, which means little in a plant."""

    size: float
    name: str

    @classmethod
    def of(cls, result: Result, design: Design, tuning: Tuning) -> ShownUpset:
        problem, span = result.problem, tuning.op_range[1] - tuning.op_range[0] if tuning.op_range else None
        own = problem.specification.load_size
        if span is None:
            return cls(own, words.upset_name(own, None))
        usual = cls(own, words.upset_name(own, 100 * own / span))
        if problem.specification.load or problem.process.judged.operating_range or not design.in_pid_blocks:
            return usual
        shown = cls(_UPSET * span, words.upset_name(_UPSET * span, 100 * _UPSET))
        return shown if shown.met_by(result, design).load.peak_error else usual

    def met_by(self, result: Result, design: Design) -> Design:
        """The design with its response to this upset."""
        problem, controller = result.problem, design.controller
        if self.size == problem.specification.load_size or not design.stable:
            return design
        plant, scenario = problem.plant_for(controller)[0], problem.load_scenario(self.size)
        return replace(design, load_response=problem.runner.run(plant, problem.for_loads(controller), scenario))


def _tile(term: str, label: str, texts: list[str], new: float | None, old: float | None) -> dict[str, str]:
    """Less is better in every figure."""
    change = ""
    if new is not None and old is not None and abs(new - old) > _SAME * max(new, old) and len(set(texts)) > 1:
        change = "better" if new < old else "worse"
    return {"term": term, "label": label, "value": texts[0], "was": texts[1] if texts[1:] else "", "tone": change}


def _ms_text(ms: float, result: Result) -> str:
    return f"over {_LARGEST_FITTED_MS:g}" if result.fit and ms > _LARGEST_FITTED_MS else format_number(ms, 3)


def benefit(result: Result, new: Design, old: Design | None, upset: ShownUpset) -> dict[str, Any]:
    """A sentence, and the main figures beside those of the present settings. Both designs have met the upset."""
    unit, second = result.fit.log.pv.unit if result.fit else "", SECONDS_PER[result.model.time_unit]
    designs = [new, old] if old and old.stable else [new]

    def tile(term: str, label: str, figures: Sequence[float | None], text: Any) -> dict[str, str]:
        texts = [words.NOT_SETTLING if figure is None else text(figure) for figure in figures]
        return _tile(term, label, texts, figures[0], figures[1] if figures[1:] else None)

    peaks = [each.load.peak_error for each in designs]
    settling = [each.load.settling_time and second * each.load.settling_time for each in designs]
    overshoots = [each.setpoint.overshoot_percent for each in designs]
    tiles = [
        tile("peak", "Peak after an upset", peaks, lambda peak: words.amount(peak, unit)),
        tile("recovery", "Back to normal in", settling, format_duration),
        tile("overshoot", "Set-point overshoot", overshoots, lambda percent: f"{percent:.0f} %"),
        tile("ms", "Sensitivity Ms", [each.ms for each in designs], lambda ms: _ms_text(ms, result)),
    ]
    jitters = [each.op_jitter_percent or 0.0 for each in designs]
    if max(jitters) >= _VISIBLE_JITTER:
        tiles.append(tile("jitter", "OP jitter", jitters, lambda percent: f"{percent:.1f} %"))
        if tiles[-1]["tone"] != "better" and isinstance(new.controller, PID) and new.controller.kd:
            was = [f"at present {tiles[-1]['was']}"] if tiles[-1]["was"] else []
            tiles[-1]["about"] = "; ".join([*was, words.CALMER_AS_A_PI])
    sentence = words.benefit(upset.name, [peak and words.amount(peak, unit or "PV units") for peak in peaks], peaks)
    if tiles[0]["tone"] != "better" and (best := next((each for each in tiles[1:4] if each["tone"] == "better"), None)):
        sentence = f"{words.other_benefit(best['term'], best['value'], best['was'])} {sentence}"
    if old and not old.stable:
        sentence = words.steadied(sentence, only_just=is_just_unstable(result.problem, old))
    return {"sentence": sentence, "tiles": tiles}


def _cost(design: Design | None, tuning: Tuning) -> float | None:
    if design is None or not design.stable:
        return None
    return design.setpoint.iae if tuning.goal == "setpoint" else design.load.iae


def place_on_curve(design: Design | None, tuning: Tuning) -> list[float] | None:
    """Its peak sensitivity, and the error that the tuning makes small."""
    cost = _cost(design, tuning)
    return [design.peak, cost] if design and cost else None


def trade_off(store: Store, job: Job) -> dict[str, Any]:
    """The error for each place of the slider. These are the slider's own tunings, so it then answers at once."""
    source, points = source_of(job), []
    for done, ms in enumerate(_CURVE):
        announce("Working out the trade-off", done / len(_CURVE))
        tuning = job.tuning.model_copy(update={"ms": ms})
        try:
            outcome = outcome_of(store, source, tuning)
        except LoopwrightError:
            continue
        if outcome.result.recommended and (cost := _cost(outcome.design, tuning)):
            points.append([ms, cost])
    return {"points": points}
