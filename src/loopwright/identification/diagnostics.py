"""Reasons to doubt a fit, in plain words."""

import math
from dataclasses import replace

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.core.text import figure
from loopwright.identification.experiment import Experiment, runs_of
from loopwright.identification.regression import Background, Estimate, coefficients
from loopwright.identification.residuals import independent_samples, quantum, unexplained, unpredictable
from loopwright.identification.stretch import Moves, has_baseline
from loopwright.identification.structures import response_time
from loopwright.logs.log import Log

# A likelihood ratio that chance seldom reaches, though dead time and lags are free to seek it.
_RESPONDS = 42.0
_RESPONDS_IF_SLOW = 90.0
_NEARLY_ALL = 0.075
_GAIN_RATIO = 1.25
_POOR_FIT = 0.15
_LOOSE_GAIN = 0.2
_FEWEST_SAMPLES_A_RESPONSE = 5


def response_evidence(simulated: Estimate) -> float:
    """How sure it is that the OP moves the PV: below 1 it is not shown, and below 2 only just.

    A flexible model explains much of a PV that merely wanders, so a good-looking fit proves little. It must
    explain nearly all, or much more than its independent errors could, or predict the PV better than the
    PV's own past does.
    """
    regression, errors = simulated.regression, simulated.errors
    drifting = replace(regression, background=Background(drift=has_baseline(regression.stretches)))
    without_op = drifting.errors({**simulated.values, "gain": 0.0}, keep_gain=True)[0]
    variance = float(np.mean(without_op**2)) + 1e-300
    left = max(simulated.rms**2 / variance, 1e-12)
    independent, floor = independent_samples(errors), 0.01 * math.sqrt(variance)
    own_past, with_op = (unpredictable(regression.split(signal), floor) for signal in (without_op, errors))
    return max(
        _NEARLY_ALL / left,
        -independent * math.log(left) / (_RESPONDS if independent > len(errors) / 4 else _RESPONDS_IF_SLOW),
        len(errors) * math.log(own_past / with_op) / _RESPONDS,
    )


def weak_response(simulated: Estimate) -> str | None:
    if response_evidence(simulated) >= 2:
        return None
    return (
        "The response only just stands out from the PV's own wandering, and may be chance. Repeat the test with "
        "larger steps, up and down, before you trust this model."
    )


def differing_gains(estimate: Estimate, log: Log, experiment: Experiment) -> tuple[str, list[float]] | None:
    """A warning and the extreme gains, if parts of the test need clearly different ones."""
    regression, values = estimate.regression, estimate.values
    stretches = regression.stretches
    starts = [log.op.values[s.rows[-1]] - s.op.levels[s.op.times <= log.time[s.rows[-1]]][-1] for s in stretches]
    levels = np.concatenate([np.append(s.op.levels, 0) + start for s, start in zip(stretches, starts, strict=True)])
    middle = float(np.mean(np.quantile(levels, [0.05, 0.95])))

    splits: dict[str, list[list[Moves]]] = {}
    counts = [len(stretch.op.separately) for stretch in stretches]
    if experiment.stepwise and min(counts) > 0 and sum(counts) > 1:
        still = Moves(np.empty(0), np.empty(0))
        splits["moves"] = [
            [move if other is stretch else still for other in stretches for move in other.op.separately]
            for stretch in stretches
        ]
    if len(np.unique(levels.round(9))) > 2:
        splits["level"] = [
            [
                Moves(s.op.times, side(s.op.levels + start, middle) - side(start, middle))
                for side in (np.minimum, np.maximum)
            ]
            for s, start in zip(stretches, starts, strict=True)
        ]
    for kind, parts in splits.items():
        columns = [
            [
                s.pv - s.pv[0],
                *(regression.structure.response(values, m, s.time) for m in own),
                *regression.responses(values, s)[1:],
            ]
            for s, own in zip(stretches, parts, strict=True)
        ]
        signals = regression.cleared(values, columns)
        gains = coefficients(signals[1:], signals[:1])[0][: len(parts[0])]
        errors = unexplained(signals[0], signals[1:])
        evidence = independent_samples(errors) * math.log((estimate.squares + 1e-300) / (errors @ errors + 1e-300))
        low, high = sorted(gains[[gains.argmin(), gains.argmax()]].tolist(), key=abs)
        if evidence > 4 + 2 * len(gains) and (abs(high) > _GAIN_RATIO * abs(low) or low * high < 0):
            where = (
                f"differs between the moves, from {figure(low, 3)} to {figure(high, 3)}"
                if kind == "moves"
                else f"varies with the operating level: {figure(gains[0], 3)} below an OP of {figure(middle, 3)}, "
                f"{figure(gains[1], 3)} above"
            )
            advice = "The process is nonlinear or the valve sticks; test near the level where the loop will run."
            return f"The gain {where}. {advice}", [g for g in (low, high) if g * values["gain"] > 0]
    return None


def missed_share(simulated: Estimate, noise: float) -> float:
    """The errors that are not noise, relative to the PV's movement."""
    movement = np.concatenate([s.pv - s.pv.mean() for s in simulated.regression.stretches])
    return math.sqrt(max(simulated.rms**2 - noise**2, 0.0) / float(np.mean(movement**2)))


def poor_fit(simulated: Estimate, noise: float, experiment: Experiment) -> str | None:
    share = missed_share(simulated, noise)
    if share < _POOR_FIT:
        return None
    causes = "load changes or nonlinearity" if experiment.kind == "closed-loop" else "nonlinearity or a disturbance"
    return (
        f"The fit is poor: beyond the noise, the model misses {100 * share:.0f} % of the PV's movement. Suspect "
        f"{causes}. Look at the plot (--report); fit a cleaner part with --start and --end, or name a "
        "measured upset with --disturbance."
    )


def slow_sampling(estimate: Estimate, interval: float) -> str | None:
    if estimate.regression.structure.integrating:
        return None
    samples = response_time(estimate.values) / interval
    if samples >= _FEWEST_SAMPLES_A_RESPONSE:
        return None
    return (
        f"The sample rate is too slow to show the dynamics well: dead time and lag together span only "
        f"{figure(samples, 2)} samples of {figure(interval, 3)} s. Log at least ten times within the response."
    )


def short_test(estimate: Estimate, gain_interval: tuple[float | None, float | None]) -> str | None:
    regression, values = estimate.regression, estimate.values
    observed = max(float(s.time[-1] - s.op.times[0]) for s in regression.stretches)
    if regression.structure.integrating:
        if observed > 30 * max(response_time(values), regression.interval):
            return None
        return (
            "The PV never levels off, so it is modelled as integrating. If it should settle, the test was too "
            "short to fix the gain; the settings rest on its initial slope."
        )
    low, high = gain_interval
    loose = low is None or high is None or high - low > 2 * _LOOSE_GAIN * abs(values["gain"])
    needed = values["delay"] + 2 * (response_time(values) - values["delay"])
    if not loose and observed >= needed:
        return None
    span = (
        "the data do not bound it"
        if low is None or high is None
        else f"it may be {figure(low, 3)} to {figure(high, 3)}"
    )
    return (
        f"The test is too short{' or too weak' * (observed >= needed)} to fix the gain: {span}. Hold a larger step "
        f"until the PV levels off, about {figure(2 * needed, 2)} s."
    )


def saturation(log: Log, experiment: Experiment, rows: Floats) -> str | None:
    op = log.op.values[rows]
    starts, lengths = runs_of(op)
    for limit in (op.max(), op.min()):
        if experiment.stepwise:
            stuck = (op[starts] == limit) & (limit == 100) & (starts > 0)
        else:
            # The crest of a rounded sine is flat too, but it is reached one count at a time.
            abrupt = np.abs(op[starts] - op[starts - 1]) > 1.5 * quantum(op)
            stuck = (
                (op[starts] == limit) & (lengths >= 5) & (starts > 0) & (abrupt | (experiment.kind == "closed-loop"))
            )
        if (share := lengths[stuck].sum() / len(op)) > 0.01:
            return (
                f"The OP is saturated at {figure(limit)} for {100 * share:.0f} % of the test. Valves and drives often "
                "stop responding before their limit, which makes the gain look too small; keep the test inside it."
            )
    return None
