"""What is known of a loop before its test: from a model, from a log, or only from its kind."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from loopwright.analysis.closed_loop import margins
from loopwright.commissioning.histories import with_settings_now
from loopwright.commissioning.loop_change import sensitivity_change
from loopwright.commissioning.wander import Wander, error_in_auto, is_upset
from loopwright.controllers.pid import PID
from loopwright.core.arrays import Floats
from loopwright.core.errors import DeclinedError
from loopwright.identification.evidence.residuals import median_deviation, noise_level, quantum, unexplained
from loopwright.identification.fit import Fit
from loopwright.identification.identify import identify
from loopwright.identification.loop_kind import loop_named_by
from loopwright.identification.sources import is_log, load_source
from loopwright.logs.log import Log
from loopwright.logs.reader import LogLike, as_log
from loopwright.plants.conversion import tf
from loopwright.plants.linear import TransferFunction
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.plants.plant import PlantLike
from loopwright.tuning.tune import tune
from loopwright.wording import planning as words

# A middling loop of each kind, in seconds, from per cent of the OP to per cent of the PV's span.
TYPICAL = {
    "flow": "exp(-1.5*s)/(4*s+1)",
    "pressure": "1.5*exp(-3*s)/(25*s+1)",
    "level": "0.005*exp(-10*s)/s",
    "surge-level": "0.001*exp(-15*s)/s",
    "temperature": "1.5*exp(-45*s)/(400*s+1)",
    "heater": "2*exp(-12*s)/(180*s+1)",
    "composition": "exp(-180*s)/(900*s+1)",
}
# A log is enough if the loop's sensitivity differs by less than this over its plausible models.
_FIXED = 0.35
# Or if most of them differ by half of that, and allowing for the rest raises the IAE by less than this factor.
_NEAR_THE_BEST = 1.3
_EARLIER_ROWS, _ROWS_TO_PREDICT, _MOST_ROWS = 8, 100, 20_000


@dataclass(frozen=True)
class RoughModel:
    """`model` is in seconds. `enough` says, for a log, whether it already fixes the settings."""

    model: TransferFunction
    op_span: float = 100.0
    noise: float | None = None
    present: PID | None = None
    enough: bool | None = None
    is_guessed: bool = False
    notes: tuple[str, ...] = ()
    wander: Wander = field(default_factory=Wander)
    # The standard deviation of the error that the loop has by itself in auto, without the noise.
    own_error: float = 0.0
    # Other PVs that this OP moves may need longer than its own to answer.
    least_hold: float = 0.0


def is_a_kind(source: object) -> bool:
    """Whether the source only names a kind of loop."""
    return isinstance(source, str) and source.strip().lower() in TYPICAL


def rough_model(source: PlantLike | LogLike | Fit, loop: str | None) -> RoughModel:
    """`loop` is the kind to assume for a log that gives no model."""
    if is_a_kind(source):
        return _typical(str(source).strip().lower())
    if is_log(source):
        return _from_log(as_log(source), loop)  # type: ignore[arg-type]
    loaded = load_source(source)
    if isinstance(loaded, Fit):
        return _from_fit(loaded)
    linear = loaded.linearise().in_unit("s")
    if known := linear.evidence:
        return RoughModel(linear.without_uncertainty(), known.op_span, known.noise or None)
    if not isinstance(loaded, NonlinearModel):
        return RoughModel(linear)
    return RoughModel(linear, op_room(loaded.input_limits or (-math.inf, math.inf), loaded.operating_point.op))


def op_room(limits: tuple[float, float], op: float | None) -> float:
    """The span stands for how far the OP may go, so an OP near a limit has less of it."""
    low, high = limits
    room = math.inf if op is None else min(op - low, high - op)
    span = min(high - low, 5 * room)
    return span if math.isfinite(span) else abs(op or 0.0) or 100.0


def _typical(kind: str) -> RoughModel:
    return RoughModel(tf(TYPICAL[kind]), is_guessed=True, notes=(words.typical_loop(kind, TYPICAL[kind]),))


def _from_log(log: Log, loop: str | None) -> RoughModel:
    try:
        return _from_fit(identify(log))
    except DeclinedError as refusal:
        if not (kind := loop or loop_named_by(log)):
            raise words.kind_unknown(refusal.cause, list(TYPICAL)) from None
        pv, typical = log.pv.values[np.isfinite(log.pv.values)], _typical(kind)
        low, high = log.pv.span or (0.0, max(100.0, float(np.abs(pv).max())))
        return replace(
            typical,
            model=typical.model * ((high - low) / 100),
            noise=_noise_beside_a_cycle(pv) or None,
            enough=False,
            notes=(words.not_enough(refusal.cause), *typical.notes),
        )


def _noise_beside_a_cycle(pv: Floats) -> float:
    """In a slow log a cycle changes from row to row as noise does. Unlike noise, it follows from the earlier rows."""
    noise = noise_level(pv, quantum(pv))
    if len(pv) < _ROWS_TO_PREDICT:
        return noise
    rows = sliding_window_view(pv[-_MOST_ROWS:] - pv.mean(), _EARLIER_ROWS + 1).T
    return min(noise, max(median_deviation(unexplained(rows[-1], rows[:-1])), quantum(pv) / math.sqrt(12)))


def _from_fit(fit: Fit) -> RoughModel:
    known, (enough, note) = fit.model.evidence, is_enough(fit)
    op_span = known.op_span if known else 100.0
    model, present = fit.model.without_uncertainty(), with_settings_now(fit).present
    rough = RoughModel(model, op_span, fit.noise or None, present, enough, notes=(note,))
    return replace(rough, wander=Wander.of(fit), own_error=error_in_auto(fit))


def is_enough(fit: Fit) -> tuple[bool, str]:
    """Whether a fit already fixes the settings, and the sentence that says so or why not."""
    try:
        result = tune(fit, compare=False, type="pi")
    except DeclinedError as refusal:
        return False, words.not_enough(refusal.cause)
    pid = result.recommended.controller if result.recommended else None
    if not isinstance(pid, PID) or (result.trust and result.trust.grade == "doubtful"):
        return False, words.not_enough(words.doubtful())
    crossover = max(margins(fit.model, pid).gain_crossovers, default=1.0)
    others = fit.model.evidence.model_set if fit.model.evidence else ()
    changes = [sensitivity_change(pid, fit.model, other, 1 / crossover) for other in others] or [0.0]
    most_agree = np.median(changes) <= _FIXED / 2
    if max(changes) <= _FIXED or (most_agree and _caution_costs_little(fit, pid)):
        return True, words.enough(is_upset=is_upset(fit), in_auto=fit.experiment == "closed-loop")
    # Loads that wander add a model that is only a margin of safety, and a longer test would not take it away.
    if most_agree and is_upset(fit):
        return True, words.enough_but_cautious()
    return False, words.not_enough(words.loosely_fixed())


def _caution_costs_little(fit: Fit, pid: PID) -> bool:
    """Whether settings that suit all the plausible models come near those for the likeliest alone."""
    best = tune(fit.model.without_uncertainty(), compare=False, type="pi", pid=pid)
    costs = [design and design.load.iae for design in (best.present, best.recommended)]
    return bool(costs[0] and costs[1] and costs[0] <= _NEAR_THE_BEST * costs[1])
