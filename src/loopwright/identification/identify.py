"""From a log to a model that says how far it can be trusted."""

from dataclasses import replace
from typing import Any

import numpy as np

from loopwright.analysis.margins import margins
from loopwright.controllers.pid import PID
from loopwright.core.arrays import Floats, Mask, frozen
from loopwright.core.checks import require_finite
from loopwright.core.errors import DeclinedError
from loopwright.core.progress import announce
from loopwright.core.text import figure, quoted
from loopwright.identification import diagnostics
from loopwright.identification.experiment import BUMP_TEST, Experiment, recognise, routine_operation
from loopwright.identification.fit import Alternative, DisturbancePath, Fit, Interval
from loopwright.identification.informative import FEWEST_SAMPLES, closed_loop_delay, informative_stretches
from loopwright.identification.present_settings import present_settings
from loopwright.identification.regression import Background, Estimate
from loopwright.identification.residuals import noise_level, quantum, spikes
from loopwright.identification.selection import (
    Criterion,
    fit_all,
    ranked,
    settle_noise_model,
    simulation_errors,
    without_feedback_bias,
)
from loopwright.identification.stretch import Stretch, condense, has_baseline
from loopwright.identification.structures import SOPDT_ZERO, Structure, Values, as_lags, response_time, structure_named
from loopwright.identification.timing import timing_doubts
from loopwright.identification.uncertainty import profile
from loopwright.logs.log import Log, Signal
from loopwright.plants.linear import Evidence, TransferFunction

_SEARCH_SAMPLES = 4000
_FINAL_SAMPLES = 60_000
_BLOCKS_A_RESPONSE = 40
# Fits this near the best one's criterion count as plausible too.
_CLOSE_SCORE = 4.0
_CREDIBLE = 0.25
_LONGEST_LEAD = 20.0
_PARAMETER_ORDER = ("gain", "lag", "second_lag", "time_scale", "damping", "lead", "delay")


def identify(log: Log | Any, *, model: str | None = None, op_before: float | None = None) -> Fit:
    """Fit a model with dead time to a log, or to anything that `read_log` takes.

    `model` forces a structure. `op_before` is the OP at which the process rested just before the first row.
    Raises DeclinedError if the log cannot support a model.
    """
    if not isinstance(log, Log):
        from loopwright.logs.reader import read_log

        log = read_log(log)
    forced = structure_named(model) if model else None
    require_finite("--op-before", op_before)
    announce("Fitting models to the log")
    _require_samples(log)
    measured = np.isfinite(log.pv.values)
    experiment = recognise(diagnostics.without_clipping(log), op_before)
    log = experiment.log
    stretches, response, left_out = informative_stretches(log, experiment, op_before)
    if not stretches:
        raise DeclinedError(
            "The log shows too little of the PV after the OP moved: it ends or has a gap there.",
            "Log the test without a break, until the PV has settled.",
        )
    rows_a_response = response / log.interval if response else _rows_between_events(experiment)
    longest_block = rows_a_response / _BLOCKS_A_RESPONSE

    estimates = _fit(stretches, longest_block, experiment, op_before)
    cleaned = _without_spikes(stretches, ranked(estimates)[0])
    if removed := sum(len(a.time) - len(b.time) for a, b in zip(stretches, cleaned, strict=True)):
        stretches, left_out = cleaned, left_out + removed
        estimates = _fit(stretches, longest_block, experiment, op_before)
    if experiment.kind == "closed-loop":
        estimates = without_feedback_bias(estimates, closed_loop_delay(experiment, op_before))
    candidates = _polished(ranked(estimates), condense(stretches, _FINAL_SAMPLES, longest_block), forced)
    _require_credible(simulation_errors(candidates[0]), experiment)
    announce("Estimating the uncertainty")
    return _describe(log, experiment, stretches, candidates, forced, left_out, measured)


def _require_samples(log: Log) -> None:
    pv = log.pv.values[np.isfinite(log.pv.values)]
    if len(pv) < FEWEST_SAMPLES:
        raise DeclinedError(
            f"The log has only {len(pv)} values of the PV.",
            "Log a longer test, or sample faster: a model needs some tens of samples over the response.",
        )
    if np.ptp(pv) == 0:
        raise DeclinedError(
            f"The PV, {quoted(log.pv.name)}, does not respond: it is {figure(pv[0])} on every row.",
            f"Check the column (--pv) and the transmitter. {BUMP_TEST}",
        )


def _rows_between_events(experiment: Experiment) -> float:
    """A stand-in for the response time of a PV that never levels off."""
    driver = experiment.driver
    swings = int(np.count_nonzero(np.diff(driver > (driver.max() + driver.min()) / 2)))
    return len(driver) / max(swings, 1) / (1 if experiment.stepwise else 4)


def _fit(
    stretches: list[Stretch], longest_block: float, experiment: Experiment, op_before: float | None
) -> list[Estimate]:
    if experiment.kind == "closed-loop":
        backgrounds = [Background(unsettled_start=True), Background(unsettled_start=True, drift=True)]
    else:
        baseline = has_baseline(stretches)
        starts = (False, True) if baseline and op_before is None else (False,)
        backgrounds = [Background(start, drift) for drift in (False, True)[: 1 + baseline] for start in starts]
        if experiment.stepwise and any(len(stretch.op.separately) > 1 for stretch in stretches):
            backgrounds.append(Background(move_gains=True))
    return fit_all(condense(stretches, _SEARCH_SAMPLES, longest_block), backgrounds)


def _without_spikes(stretches: list[Stretch], estimate: Estimate) -> list[Stretch]:
    simulated = simulation_errors(estimate, stretches)
    parts = simulated.regression.split(simulated.errors)
    return [stretch.keeping(~spikes(part, stretch.pv)) for stretch, part in zip(stretches, parts, strict=True)]


def _polished(candidates: list[Estimate], stretches: list[Stretch], forced: Structure | None) -> list[Estimate]:
    """Refit the contenders on all the data, where the search saw only a condensed part."""
    if sum(len(s.time) for s in stretches) > sum(len(s.time) for s in candidates[0].regression.stretches):
        announce("Refining the fit on the whole log")
        first = simulation_errors(candidates[0], stretches)
        leader = settle_noise_model(first) if candidates[0].regression.noise else first.regression.solve(first.values)
        refitted = [leader]
        for rank, other in enumerate(candidates[1:]):
            regression = replace(other.regression, stretches=stretches, noise=leader.regression.noise)
            if rank < 2 or regression.structure is forced:
                refitted.append(regression.solve(other.values))
            else:
                errors, values = regression.errors(other.values)
                refitted.append(Estimate(regression, values, errors))
        candidates = ranked(refitted)
    return candidates


def _require_credible(simulated: Estimate, experiment: Experiment) -> None:
    log, values = experiment.log, simulated.values
    # An OP that only wanders is a test only if it explains the PV well. And a PV that always returns to
    # where it was is the mark of integral action, not of a process.
    wanders = (
        not experiment.deliberate and diagnostics.missed_share(simulated, noise_level(simulated.errors)) > _CREDIBLE
    )
    if wanders or values.get("lead", 0.0) > _LONGEST_LEAD * response_time(values):
        raise routine_operation(log)
    if not experiment.stepwise and diagnostics.only_one_frequency(simulated):
        raise DeclinedError(
            "The log holds one steady sine wave. That fixes a gain and a phase, which many models share.",
            f"Log the sine from rest, or add a second frequency. {BUMP_TEST}",
        )
    if values["gain"] == 0 or diagnostics.response_evidence(simulated, experiment) < 1:
        raise DeclinedError(
            f"The PV, {quoted(log.pv.name)}, does not respond to the OP, {quoted(log.op.name)}, by more than its "
            "own noise and drift.",
            f"Check the columns (--pv, --op) and that the valve moves. {BUMP_TEST}",
        )


def _describe(
    log: Log,
    experiment: Experiment,
    stretches: list[Stretch],
    candidates: list[Estimate],
    forced: Structure | None,
    left_out: int,
    measured: Mask,
) -> Fit:
    chosen = next(e for e in candidates if forced in (None, e.regression.structure))
    score = Criterion(candidates)
    structure, values = chosen.regression.structure, as_lags(chosen.values)
    ends = profile(replace(chosen, values=values))
    intervals = {name: _interval(name, values, ends[name]) for name in _PARAMETER_ORDER if name in values}
    if ends["gain"][0] is None or ends["delay"][1] is None:
        raise DeclinedError(
            f"The test does not fix the {'dead time' if ends['gain'][0] else 'gain, or even its sign,'} of a "
            f"{structure.name} model: very different values fit the log equally well.",
            BUMP_TEST,
        )
    noise = noise_level(simulation_errors(chosen, stretches).errors, quantum(stretches[0].pv))
    simulated = simulation_errors(_with_one_gain(chosen), stretches)
    rows = np.concatenate([stretch.rows for stretch in stretches])
    fitted = np.full(len(log.time), np.nan)
    fitted[rows] = log.pv.values[rows] - simulated.errors

    plausible = [structure.plant(end) for pair in ends.values() for end in pair if end]
    plausible += [
        _plant(other)
        for other in candidates
        if other is not chosen
        and other.regression.structure is not SOPDT_ZERO
        and score(other) - score(chosen) < _CLOSE_SCORE
    ]
    varying, gains = diagnostics.differing_gains(_with_one_gain(chosen), log, experiment) or (None, [])
    plausible += [structure.plant({**values, "gain": gain}) for gain in gains]
    warnings = [
        *log.warnings,
        diagnostics.weak_response(simulation_errors(chosen), experiment),
        diagnostics.poor_fit(simulated, noise, experiment),
        varying,
        diagnostics.short_test(chosen, intervals["gain"]),
        diagnostics.slow_sampling(chosen, log.interval),
        diagnostics.saturation(log, experiment, rows),
    ]
    if chosen.regression.background.move_gains and gains:
        intervals["gain"] = (min(*gains, values["gain"]), max(*gains, values["gain"]))
    if score(chosen) - score(candidates[0]) > 10:
        warnings.append(
            f"The {candidates[0].regression.structure.name} model fits clearly better than the one asked for."
        )
    present = present_settings(log, int(rows[0]), experiment.scan) if experiment.kind == "closed-loop" else None
    if present and not margins(structure.plant(values), present).stable and _ends_calm(log.pv.values[rows]):
        raise DeclinedError(
            "The best model contradicts the log: with the settings in use it would be unstable, and the loop is not.",
            f"Unmeasured load changes may be the cause; leave them out with --start and --end. {BUMP_TEST}",
        )
    spans = tuple((float(stretch.time[0]), float(stretch.time[-1])) for stretch in stretches)
    missed = diagnostics.missed_share(simulated, noise)
    poor = missed >= diagnostics.POOR_FIT
    if poor:  # what the model misses is taken as doubt about how hard the PV answers
        plausible.append(structure.plant({**values, "gain": values["gain"] * (1 + 2 * missed)}))
    doubts = timing_doubts(simulation_errors(chosen), experiment, measured)
    warnings = [*(doubt.warning for doubt in doubts), *warnings]
    evidence = Evidence(
        # An OP move is logged up to one sample late, so no log rules out that much dead time.
        delay_doubt=max(intervals["delay"][1] or 0.0, log.interval)
        - values["delay"]
        + max((d.seconds for d in doubts), default=0.0),
        scan=experiment.scan,
        noise=noise,
        op_span=_usual_span(log.op),
        plausible=tuple(plant for plant in plausible if plant.gain * values["gain"] > 0),
        warnings=tuple(filter(None, warnings)),
        largest_gains=_twice(present, values) if present and missed >= diagnostics.POOR_FIT / 3 else (),
    )
    return Fit(
        structure=structure.name,
        model=replace(structure.plant(values), evidence=evidence),
        parameters={name: values[name] for name in intervals},
        intervals=intervals,
        rms=simulated.rms,
        noise=noise,
        experiment=experiment.kind,
        stretches=spans,
        alternatives=tuple(
            Alternative(
                e.regression.structure.name,
                _plant(e),
                simulation_errors(_with_one_gain(e), stretches).rms,
                score(e) - score(chosen),
            )
            for e in candidates
            if e is not chosen and e.values["gain"] != 0
        ),
        disturbances=tuple(
            DisturbancePath(signal.name, *(values[f"{name} {index}"] for name in ("gain", "lag", "delay")))
            for index, signal in enumerate(log.disturbances)
        ),
        present=present,
        notes=(*log.notes, *_notes(log, experiment, chosen, spans, left_out, present is not None)),
        warnings=evidence.warnings,
        log=log,
        fitted=frozen(fitted),
    )


def _usual_span(op: Signal) -> float:
    """The smallest customary range that holds the logged OP."""
    largest = float(np.abs(op.values).max())
    if "%" in op.unit:
        return 100.0
    if op.unit.lower() == "ma" and largest <= 21:
        return 16.0
    for span, top in ((1.0, 1.0), (10.0, 9.999), (100.0, 110.0), (255.0, 255.0)):
        if largest <= top:
            return span
    decade = 10 ** np.floor(np.log10(largest))
    return float(next(step * decade for step in (1, 2, 5, 10) if step * decade >= largest))


def _twice(present: PID, values: Values) -> tuple[float, ...]:
    """Twice the gains that are known to work; and a derivative no larger than the dead time calls for."""
    kp, ki, kd = (2 * abs(gain) for gain in (present.kp, present.ki, present.kd))
    return (kp, ki, max(kd, kp * values["delay"] / 2, 1e-3 * kp**2 / ki)) if ki else (kp,)


def _ends_calm(pv: Floats) -> bool:
    return bool(pv[-len(pv) // 10 :].std() < 0.5 * pv.std())


def _with_one_gain(estimate: Estimate) -> Estimate:
    """The linear model itself, which is what gets tuned: without the separate gains that may have helped to find it."""
    regression = replace(estimate.regression, background=replace(estimate.regression.background, move_gains=False))
    return Estimate(regression, estimate.values, regression.errors(estimate.values, keep_gain=True)[0])


def _plant(estimate: Estimate) -> TransferFunction:
    return estimate.regression.structure.plant(estimate.values)


def _interval(name: str, values: Values, ends: tuple[Values | None, Values | None]) -> Interval:
    smaller, larger = (end[name] if end else None for end in ends)
    if smaller is None and name != "lead":
        smaller = 0.0
    return (larger, smaller) if name == "gain" and values[name] < 0 else (smaller, larger)


def _notes(
    log: Log,
    experiment: Experiment,
    chosen: Estimate,
    spans: tuple[tuple[float, float], ...],
    left_out: int,
    has_present: bool,
) -> list[str]:
    notes = []
    if experiment.kind == "closed-loop":
        notes.append("The loop was in auto, so the noise was modelled too, to keep the feedback from biasing the fit.")
        if log.sp is not None and not has_present:
            notes.append("The present settings could not be recovered: no single PID law explains the logged OP.")
    if len(spans) > 1 or spans[0][1] - spans[0][0] < 0.95 * (log.time[-1] - log.time[0]):
        listed = ", ".join(f"{figure(start, 6)} to {figure(end, 6)}" for start, end in spans)
        notes.append(f"Only the informative part was fitted: {listed} s. Choose another with --start and --end.")
    if left_out:
        notes.append(
            f"{left_out} outlier{'s' * (left_out > 1)} in the PV {'were' if left_out > 1 else 'was'} left out."
        )
    background = chosen.regression.background
    if background.unsettled_start and experiment.kind == "open-loop":
        notes.append("The process was not at rest at the start; its initial state was fitted too.")
    if background.drift:
        notes.append("The PV drifts by itself; a steady drift was fitted too.")
    return notes
