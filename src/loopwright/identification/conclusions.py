"""From the models that the log allows to a Fit: its evidence for tuning, its warnings and its notes."""

from dataclasses import replace

import numpy as np

from loopwright.controllers.pid import PID
from loopwright.core.arrays import Floats, frozen
from loopwright.core.findings import Coded
from loopwright.core.text import figure
from loopwright.identification import diagnostics
from loopwright.identification.compression import SELECTION_BIAS
from loopwright.identification.fit import Alternative, DisturbancePath, Fit
from loopwright.identification.loop_kind import loop_suggested_by, may_have_valve
from loopwright.identification.model_set import ModelSet, Study, choose_models, widened
from loopwright.identification.ranking import best_of_each_structure, score
from loopwright.identification.regression import Estimate
from loopwright.identification.residuals import noise_level, quantum
from loopwright.identification.spans import logged_ranges, usual_op_span
from loopwright.identification.structures import Values
from loopwright.identification.terms import DriveLimit, LateRecord, SeparateGains
from loopwright.identification.timing import timing_doubts
from loopwright.plants.linear import Evidence

_CLEARLY_BETTER = 10.0
# The play that an ordinary control valve may have, in per cent of its span.
_USUAL_BACKLASH = 1.5
_LARGEST_HIDDEN_GAIN = 1.7


def conclude(study: Study) -> Fit:
    experiment, log, models = study.experiment, study.experiment.log, choose_models(study)
    chosen, values = models.reported, models.values
    simulated = chosen.simulated(study.stretches)
    compression = study.compression
    if simulated.rms < 1e-3 * simulated.regression.movement:
        compression = None  # an integrator without noise is made of straight lines too
    noise = noise_level(chosen.simulated(study.samples).errors, quantum(study.stretches[0].pv))
    if compression:
        noise = noise / SELECTION_BIAS if compression.stretches else max(noise, simulated.rms / SELECTION_BIAS)
    missed = diagnostics.missed_share(simulated, noise)
    doubts = timing_doubts(models.likeliest, experiment, study.measured, compression)
    side_warnings, side_notes = diagnostics.side_effects(chosen)
    hidden_gain, intervals = _hidden_gain(study, models), dict(models.intervals)
    if small_moves := _small_moves(study, models, hidden_gain):
        intervals["gain"] = widened(intervals["gain"], values["gain"] * hidden_gain)
    warnings = [
        *(doubt.warning for doubt in doubts),
        *log.warnings,
        diagnostics.weak_response(study.response_evidence),
        (misfit := diagnostics.misfit(simulated, noise)),
        *side_warnings,
        (varying := diagnostics.differing_gains(chosen, models.local_gains)),
        diagnostics.noisy_sensor(study.outliers, len(study.rows)),
        diagnostics.doubtful_shape(chosen, experiment),
        None if varying or misfit else diagnostics.short_test(chosen, models.intervals["gain"], log.interval),
        small_moves,
        diagnostics.slow_sampling(chosen, log.interval),
        diagnostics.saturation(experiment, study.rows),
        _better_structure(study, models),
    ]

    # An OP move is logged up to one sample late, so no log rules out that much more dead time.
    unseen = 0.0 if any(isinstance(term, LateRecord) for term in chosen.terms) else log.interval
    hidden = max((doubt.seconds for doubt in doubts), default=0.0)
    plant = chosen.structure.plant(values)
    plausible = [other for other in models.plants() if study.agrees_with(other)]
    # What the model misses is taken as doubt about how hard the PV answers.
    if (factor := max(hidden_gain, 1 + 2 * missed if missed >= diagnostics.POOR_FIT else 1.0)) > 1:
        plausible.append(chosen.structure.plant({**values, "gain": values["gain"] * factor}))
    # A load that wanders is within the noise model. Bursts and a sticking valve are not.
    irregular = "backlash" in values or any(stretch.weights is not None for stretch in chosen.regression.stretches)
    doubtful = irregular and missed >= diagnostics.POOR_FIT / 3 and experiment.kind == "closed-loop"
    limits = next(((term.low, term.high) for term in chosen.terms if isinstance(term, DriveLimit)), None)
    op_span = limits[1] - limits[0] if limits else usual_op_span(log.op)
    evidence = Evidence(
        delay_doubt=unseen + hidden + models.hidden_delay(log.interval),
        scan=experiment.scan,
        noise=noise,
        op_span=op_span,
        plausible=tuple(other.delayed(unseen + hidden) for other in (plant, *plausible)),
        warnings=tuple(filter(None, warnings)),
        largest_gains=_largest_gains(study.present, values) if study.present and doubtful else (),
        noise_hidden=compression is not None,
        loop=loop_suggested_by(log, plant, op_span),
        logged=logged_ranges(log, limits)._asdict(),
    )
    spans = tuple((float(stretch.time[0]), float(stretch.time[-1])) for stretch in study.stretches)
    fitted = log.pv.values[study.rows] - simulated.errors
    return Fit(
        structure=chosen.structure.name,
        model=replace(plant, evidence=evidence),
        parameters={name: values[name] for name in models.intervals},
        intervals=intervals,
        rms=simulated.rms,
        noise=noise,
        experiment=experiment.kind,
        stretches=spans,
        alternatives=_alternatives(study, models),
        disturbances=tuple(
            DisturbancePath(signal.name, *(values[f"{name} {index}"] for name in ("gain", "lag", "delay")))
            for index, signal in enumerate(log.disturbances)
        ),
        present=study.present,
        notes=(*filter(None, [diagnostics.runs_away(chosen)]), *log.notes, *_notes(study, spans), *side_notes),
        warnings=evidence.warnings,
        log=log,
        fitted=_on_every_row(study, fitted),
        op_share=_on_every_row(study, _op_share(simulated, fitted)),
        backlash=values.get("backlash"),
        local_gains=tuple(models.local_gains),
    )


def _on_every_row(study: Study, samples: Floats) -> Floats:
    values = np.full(len(study.measured), np.nan)
    values[study.rows] = samples
    return frozen(values)


def _op_share(simulated: Estimate, fitted: Floats) -> Floats:
    """The fitted PV without the movement that loads, measured or not, add to it after the start of each stretch."""
    if simulated.structure.unstable:
        return fitted
    parts = []
    for whole, shares in zip(simulated.regression.split(fitted), simulated.shares, strict=True):
        own = shares.op + sum(share for term, share in shares.by_term.items() if isinstance(term, SeparateGains))
        parts.append(own + whole[0] - own[0])
    return np.concatenate(parts)


def _hidden_gain(study: Study, models: ModelSet) -> float:
    """The factor by which backlash that the test cannot show may have lowered the fitted gain."""
    if not (study.experiment.stepwise and _may_hide_backlash(study, models)):
        return 1.0
    # Moves that are all of one size lose the same share to it.
    sizes = np.abs(np.concatenate([np.diff(stretch.op.values) for stretch in study.stretches]))
    if sizes.max() > 1.5 * sizes.min():
        return 1.0
    return 1 / max(1 - _USUAL_BACKLASH / float(sizes.max()), 1 / _LARGEST_HIDDEN_GAIN)


def _may_hide_backlash(study: Study, models: ModelSet) -> bool:
    log = study.experiment.log
    return may_have_valve(log) and usual_op_span(log.op) == 100 and "backlash" not in models.values


def _small_moves(study: Study, models: ModelSet, hidden_gain: float) -> str | None:
    in_auto = study.experiment.kind == "closed-loop" and _may_hide_backlash(study, models)
    travel = max(float(np.ptp(stretch.op.values)) for stretch in study.stretches)
    return diagnostics.small_moves(travel) if in_auto or hidden_gain > 1 else None


def _better_structure(study: Study, models: ModelSet) -> str | None:
    best = study.candidates[0]
    if not study.forced or best.structure is study.forced or score(models.likeliest) - score(best) < _CLEARLY_BETTER:
        return None
    return Coded("better-structure", f"The {best.structure.name} model fits clearly better than the one asked for.")


def _alternatives(study: Study, models: ModelSet) -> tuple[Alternative, ...]:
    return tuple(
        Alternative(
            other.structure.name,
            other.structure.plant(other.values),
            other.simulated(study.stretches).rms,
            score(other) - score(models.likeliest),
        )
        for other in best_of_each_structure(study.candidates)
        if other.structure is not models.reported.structure
    )


def _largest_gains(present: PID, values: Values) -> tuple[float, ...]:
    """Twice the gains that are known to work; and a derivative no larger than the dead time calls for."""
    kp, ki, kd = (2 * abs(gain) for gain in (present.kp, present.ki, present.kd))
    return (kp, ki, max(kd, kp * values["delay"] / 2, 1e-3 * kp**2 / ki)) if ki else (kp,)


def _notes(study: Study, spans: tuple[tuple[float, float], ...]) -> list[str]:
    log, notes = study.experiment.log, []
    if study.experiment.kind == "closed-loop":
        text = "The loop was in auto, so the noise was modelled too, to keep the feedback from biasing the fit."
        notes.append(Coded("test-in-auto", text))
        if log.sp is not None and not study.present:
            text = "The present settings could not be recovered: no single PID law explains the logged OP."
            notes.append(Coded("present-unknown", text))
    if len(spans) > 1 or spans[0][1] - spans[0][0] < 0.95 * (log.time[-1] - log.time[0]):
        listed = ", ".join(f"{figure(start, 6)} to {figure(end, 6)}" for start, end in spans)
        text = f"Only the informative part was fitted: {listed} s. Choose another with --start and --end."
        notes.append(Coded("part-fitted", text))
    if study.outliers:
        counted = "1 outlier in the PV was" if study.outliers == 1 else f"{study.outliers} outliers in the PV were"
        notes.append(Coded("outliers", f"{counted} left out."))
    return notes
