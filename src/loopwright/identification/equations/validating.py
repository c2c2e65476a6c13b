"""Scoring a fitted model on a log that it was not fitted to."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from loopwright.core.arrays import Floats, frozen
from loopwright.core.errors import DeclinedError, InputError
from loopwright.core.text import quoted
from loopwright.identification.equations.curve_search import through_backlash
from loopwright.identification.equations.linear_forms import best_linear, for_linear_model, with_offset
from loopwright.identification.equations.posing import noise_of, pose
from loopwright.identification.equations.records import LogRecord, record_of
from loopwright.identification.equations.searching import refined, search, thinned
from loopwright.identification.fit import Fit, Validation
from loopwright.identification.model_fit import ModelFit
from loopwright.logs.log import Log
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.wording import fitting as words

# The first rows set the state, and are not scored: this many, but between these shares of the log.
_SETTING_ROWS, _LEAST_SHARE, _MOST_SHARE = 50, 0.04, 0.2
_FEWEST_ROWS = 15
# A validation is poor if its error is this many times the fit's and the noise, and this share of the PV's spread.
_MUCH_WORSE, _NOTICEABLE = 3.0, 0.1
_CLEARLY_BETTER = 0.8


def validate(
    model: NonlinearModel, record: LogRecord, rival_from: Sequence[LogRecord] = (), backlash: float | None = None
) -> Validation:
    """The best linear model of the records in `rival_from` is scored beside it."""
    rows = np.flatnonzero(np.isfinite(record.pv))
    if len(rows) < _FEWEST_ROWS:
        raise InputError(f"{quoted(record.log.source)} is too short to validate on.", "Give a longer log.")
    first = int(rows[round(np.clip(_SETTING_ROWS, _LEAST_SHARE * len(rows), _MOST_SHARE * len(rows)))])
    simulated, linear = _simulated(model, through_backlash(record, backlash), first), np.full(len(record.time), np.nan)
    if rival_from:
        with suppress(DeclinedError):
            rival = best_linear([thinned(for_linear_model(each)) for each in rival_from]).model
            linear = _simulated(rival, for_linear_model(record), first)

    def rms(pv: Floats) -> float | None:
        errors = (pv - record.pv)[rows[rows >= first]]
        return float(np.sqrt(np.mean(errors**2))) if np.isfinite(errors).all() else None

    own_rows = np.searchsorted(record.time, record.log.time)
    curves = frozen(simulated[own_rows]), frozen(linear[own_rows])
    return Validation(rms(simulated), rms(linear), float(record.time[first]), record.log, *curves)


def with_validation(fit: Fit, log: Log) -> Fit:
    """A linear fit or a static curve, with its score on another log."""
    if len(log.disturbances) != len(fit.log.disturbances):
        raise InputError("The two logs have different disturbances.", "Read both with the same columns.")
    fitted, held_out = (
        for_linear_model(record_of(each, {signal.name: signal for signal in each.disturbances}))
        for each in (fit.log, log)
    )
    fitted = fitted.only(np.isfinite(fit.fitted))
    if isinstance(fit, ModelFit):
        validation = validate(fit.equations, record_of(log), [fitted], fit.backlash)
    else:
        validation = validate(with_offset(fit.model, fitted).model, held_out)
    return replace(fit, validation=validation, warnings=(*fit.warnings, *doubts(validation, held_out, fit.rms)))


def _simulated(model: NonlinearModel, record: LogRecord, first: int) -> Floats:
    """The model's PV on each row, from the initial states that fit the rows before `first`. NaN if it fails."""
    pv = np.full(len(record.time), np.nan)
    whole = pose(model, [record], {})
    (leg,) = whole.legs
    beginning = leg.on(record.only(np.arange(len(pv)) < first))
    with suppress(DeclinedError):
        start = refined(search(replace(whole, legs=(beginning,)), 1, "Validating the model"))
        if run := leg.runner.run(whole.trial(start.best.point, 0)):
            pv[leg.runner.rows] = run.signals[:, 0]
    return pv


def doubts(validation: Validation, record: LogRecord, fitted_rms: float) -> list[str]:
    """The warnings that a validation calls for."""
    rms, linear = validation.rms, validation.linear_rms
    if rms is None:
        return [words.validation_fails(record.log.source)]
    found: list[str] = []
    if rms > max(_MUCH_WORSE * max(fitted_rms, noise_of(record)), _NOTICEABLE * float(np.nanstd(record.pv))):
        found.append(words.validation_poor(rms, fitted_rms))
    if linear is not None and linear < _CLEARLY_BETTER * rms:
        found.append(words.linear_is_better(rms, linear))
    return found
