"""Hold a log made after a change against the design that was to be installed."""

from contextlib import suppress
from dataclasses import dataclass, replace
from heapq import nlargest
from os import PathLike

import numpy as np

from loopwright.analysis.closed_loop import margins
from loopwright.commissioning.histories import under_last_settings
from loopwright.commissioning.improvement import improvement, least_times
from loopwright.commissioning.loop_change import sensitivity_change
from loopwright.commissioning.settings_in_use import SettingsInUse, settings_in_use
from loopwright.commissioning.slips import INTEGRAL_SLIPS, Agreement, SettingsCheck
from loopwright.commissioning.verification import Outcome, Verification
from loopwright.commissioning.wander import is_upset
from loopwright.controllers.pid import PID
from loopwright.core.arrays import Floats
from loopwright.core.errors import DeclinedError, InputError, LoopwrightError
from loopwright.core.progress import announce
from loopwright.export.exporting import saved_design
from loopwright.identification.fit import Fit
from loopwright.identification.identify import identify
from loopwright.logs.log import Log
from loopwright.logs.reader import LogLike, as_log
from loopwright.plants.linear import TransferFunction
from loopwright.simulation.response import Trace
from loopwright.simulation.scenario import MOST_SAMPLES, Scenario, Step
from loopwright.simulation.simulator import simulate
from loopwright.tuning.result import Result
from loopwright.tuning.saving.design_file import SavedDesign
from loopwright.tuning.tune import tune
from loopwright.wording import verifying as words

# By the change in the sensitivity: the process differs from the first for the best fit, if no plausible model is
# within the second. It is the same if the best fit is within the first, and the plausible ones within the third.
_CHANGED, _SURELY_CHANGED, _SURELY_THE_SAME = 0.3, 0.15, 0.6
_CHANGED_DESPITE_BIAS = 0.6
# The deviance by which another model must outdo the design's, with each of the loop's own times as one sample.
_OUTDONE = 22.0
# As shares of the largest set-point step: a PV that keeps within the first of the prediction does what was predicted,
# whatever else the log leaves open. One that goes beyond the second is warned of.
_FOLLOWS, _DEPARTS = 0.08, 0.25
# A loop has answered a step after this many of its own times.
_ANSWERED = 6.0
_FAR_AWAY = 5.0
_MOST_REFINED_PEAK = 3.0
_MOST_SETPOINT_STEPS, _POINTS = 200, 3000


def verify(
    log: LogLike, design: Result | str | PathLike[str], *, id: str | None = None, before: LogLike | None = None
) -> Verification:
    """Say whether a loop does what was predicted, from a log in auto that was made after its settings were changed.

    The OP's answer to the error shows the settings that run, and the PV's answer to the OP shows the process. A step
    of the set point shows both. Routine data may show only the settings.

    Parameters
    ----------
    log : Log, path, str, bytes, open file or pandas.DataFrame
        The PV, the set point and the OP after the change, in the units of the design.
    design : Result, str or path
        What `tune` or `check` returned, or the file in which it was saved. It must be a single fixed PID.
    id : str, optional
        The design to verify; by default the recommended one.
    before : Log, path, str, bytes, open file or pandas.DataFrame, optional
        A log from before the change. If it is in auto, the improvement is measured against it. Of a long
        history, only the time in service since its last retune is used.

    Returns
    -------
    Verification
        A log that cannot tell is reported in ``verdict``; it is not raised.

    Raises
    ------
    InputError
        If a log or the design cannot be read.
    DeclinedError
        If the design is no single fixed PID, or was found unstable.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import loopwright as lw
    >>> design = lw.check("2*exp(-3*s)/(10*s+1)", "kc=0.8,ti=10", scan=0.5)
    >>> test = lw.Scenario(lw.Step(5, at=20), scan=0.5, horizon=150)
    >>> run = lw.simulate("2*exp(-3*s)/(10*s+1)", "kc=0.8,ti=600", test).at(np.arange(0.01, 150, 0.5))
    >>> log = pd.DataFrame({"time (s)": run.time, "SP": run.setpoint, "PV": run.pv, "OP": run.op})
    >>> found = lw.verify(log, design)
    >>> found.verdict, found.slip
    ('settings-differ', 'seconds-in-minutes')
    """
    after, earlier = as_log(log), None if before is None else under_last_settings(as_log(before))
    loop = _DesignedLoop.of(saved_design(design, id))
    announce("Reading the settings from the log")
    in_use = settings_in_use(after, loop.pid, loop.scan, loop.time)
    check = in_use and SettingsCheck(in_use, loop.time)
    settings = check.agreement(loop.pid) if check else "unknown"
    fit, why_no_fit = _fit_of(after, "auto")
    # A derivative moves the OP much between the rows of a slow log, which biases a fit. So do large upsets.
    is_biased = (bool(loop.pid.kd) and not (in_use and in_use.is_exact)) or (fit is not None and is_upset(fit))
    process = loop.agreement(fit, is_biased=is_biased) if fit else "unknown"
    running = check.as_entered(loop.pid) if check and settings == "differs" else loop.pid
    if fit and process == "differs" and not loop.is_outdone_by(fit, running):
        process = "unknown"
    is_model_sound = process != "unknown" and not is_biased
    predicted = loop.prediction(after)
    departure = loop.departure(after, predicted) if predicted else None
    if departure is not None and departure < _FOLLOWS and "differs" not in (settings, process):
        settings = process = "same"

    slip, warnings = None, list(after.warnings)
    if check and settings == "differs":
        slip = check.slip(loop.pid, loop.saved, _earlier_settings(design))
        warnings.append(words.settings_differ(["ki"] if slip in INTEGRAL_SLIPS else check.differing(loop.pid), slip))
        warnings += [words.unstable_as_entered()] if loop.is_unstable_with(check) else []
    if fit and process == "differs":
        ratio = loop.response_ratio(fit.model)
        ms = margins(fit.model.delayed(loop.scan / 2), loop.pid).ms
        warnings.append(words.process_differs(abs(ratio), -float(np.angle(ratio)) * loop.time, ms))
    if departure and departure > _DEPARTS and _verdict(settings, process) == "cannot-tell":
        warnings.append(words.departs(100 * departure))
    notes = _what_is_unseen(in_use, settings, process, why_no_fit)
    gained = improvement(earlier, after, loop.time) if earlier else None
    if gained and gained.high < 0:
        warnings.append(words.worse_than_before(-gained.percent))
    if earlier:
        notes.append(
            words.improvement_basis(gained.basis) if gained else words.no_improvement_figure(*least_times(loop.time))
        )

    verdict = _verdict(settings, process)
    if verdict == "cannot-tell" and _begins_after_its_step(after):
        warnings.append(words.step_before_the_log())
    is_too_slow = settings == "unknown" and bool(loop.pid.kd) and after.interval > 2 * loop.scan
    refined = None
    if fit and is_model_sound and settings != "differs":
        refined = _refined(loop, fit, earlier if process == "same" else None)
    return Verification(
        verdict=verdict,
        headline=words.headline(verdict, settings_same=settings == "same", process_same=process == "same"),
        advice=words.advice(
            verdict,
            has_refined=refined is not None,
            has_step=predicted is not None,
            scan_missed=loop.scan if is_too_slow else None,
        ),
        agreement={"settings": settings, "process": process},
        slip=slip,
        designed=loop.pid,
        in_use=in_use,
        fit=fit,
        predicted=predicted,
        improvement=gained,
        refined=refined,
        log=after,
        before=earlier,
        warnings=tuple(warnings),
        notes=tuple(notes),
    )


def _begins_after_its_step(log: Log) -> bool:
    """The set point never moves, and the PV comes to it from far away."""
    if log.sp is None or np.ptp(log.sp.values):
        return False
    errors = np.abs(log.pv.values - log.sp.values)[np.isfinite(log.pv.values)]
    return bool(np.median(errors[:3]) > _FAR_AWAY * errors[len(errors) // 2 :].max(initial=0.0))


def _what_is_unseen(
    in_use: SettingsInUse | None, settings: Agreement, process: Agreement, why_no_fit: str | None
) -> list[str]:
    notes: list[str] = []
    if settings == "unknown":
        notes.append(words.settings_unseen(has_law=in_use is not None))
    # Under wrong settings, the log's failure to give a model has that cause and no other worth naming.
    if process == "unknown" and settings != "differs":
        notes.append(words.process_unseen(why_no_fit))
    if settings == "same" and in_use and not in_use.shows_weight:
        notes.append(words.weight_unseen())
    return notes


def _verdict(settings: Agreement, process: Agreement) -> Outcome:
    if settings == "differs":
        return "settings-differ"
    if process == "differs":
        return "process-differs"
    return "as-predicted" if settings == process == "same" else "cannot-tell"


@dataclass(frozen=True)
class _DesignedLoop:
    """The design in seconds. `time` is one over its crossover frequency."""

    saved: SavedDesign
    pid: PID
    model: TransferFunction
    scan: float
    time: float

    @classmethod
    def of(cls, saved: SavedDesign) -> _DesignedLoop:
        if not (isinstance(saved.controller, PID) and saved.controller.kp) or saved.feedforwards:
            raise words.not_a_single_pid(saved.whole.kind)
        if saved.model is None:
            raise InputError("The design file holds no model.", "Give a file that was saved by tune or check.")
        pid, model = saved.controller.rescaled(saved.time_unit, "s").with_derivative_filter(), saved.model.in_unit("s")
        scan = saved.vendor_scan or 0.0
        found = margins(model.delayed(scan / 2), pid)
        if not (saved.stable and found.stable):
            raise DeclinedError("This design is unstable on its own model.", "Tune the loop again.")
        crossover = max(found.gain_crossovers, default=1 / max(model.time_scales, default=1.0))
        return cls(saved, pid, model, scan, 1 / crossover)

    def _change(self, model: TransferFunction, interval: float) -> float:
        """A log that is slower than the scan shows each OP late, by half of its interval on average.

        Where the scan is not known, the log may or may not be slower.
        """
        own = self.model.delayed(self.scan / 2)
        holds = (max(interval, self.scan),) if self.scan else (0.0, interval)
        return min(sensitivity_change(self.pid, own, model.delayed(hold / 2), self.time) for hold in holds)

    def agreement(self, fit: Fit, *, is_biased: bool = False) -> Agreement:
        """A doubtful fit is no evidence either way."""
        if fit.trust and fit.trust.grade == "doubtful":
            return "unknown"
        models = (fit.model, *(fit.model.evidence.model_set if fit.model.evidence else ()))
        others = [self._change(model, fit.log.interval) for model in models]
        best = others[0]
        if best > _CHANGED:
            return "differs" if min(others) > (_CHANGED_DESPITE_BIAS if is_biased else _SURELY_CHANGED) else "unknown"
        # The most extreme model is often there only as a margin of safety, and no further step would remove it.
        second_largest = min(nlargest(2, others))
        return "same" if second_largest < _SURELY_THE_SAME else "unknown"

    def is_outdone_by(self, fit: Fit, pid: PID) -> bool:
        """Whether the fitted model predicts the answer to the set point so much better that upsets are not the cause.

        An upset during a step biases a fit in auto, and narrows its intervals too. This comparison has no such bias.
        """
        log, squares = fit.log, []
        for model in (self.model, fit.model.without_uncertainty()):
            if (predicted := replace(self, pid=pid, model=model).prediction(log)) is None:
                return True
            squares.append(float(np.mean(self._slow_errors(log, predicted) ** 2)))
        return bool(squares[0] > squares[1] * np.exp(_OUTDONE * self.time / np.ptp(log.time)))

    def _slow_errors(self, log: Log, predicted: Trace) -> Floats:
        """The PV's distance from the prediction, as its mean over the loop's own time."""
        measured = np.isfinite(log.pv.values)
        errors = log.pv.values[measured] - np.interp(log.time[measured], predicted.time, predicted.pv)
        rows = min(max(round(self.time / log.interval), 1), len(errors))
        return np.convolve(errors, np.full(rows, 1 / rows), "valid")

    def is_unstable_with(self, check: SettingsCheck) -> bool:
        """Whether the log shows the settings in use exactly, and they make the design's model unstable."""
        return (
            check.found.is_exact and not margins(self.model.delayed(self.scan / 2), check.as_entered(self.pid)).stable
        )

    def response_ratio(self, model: TransferFunction) -> complex:
        """Another model's response over that of the design's, at the crossover."""
        return complex((model.frequency_response([1 / self.time]) / self.model.frequency_response([1 / self.time]))[0])

    def departure(self, log: Log, predicted: Trace) -> float | None:
        """The PV's largest distance from the prediction, over the loop's own time, as a share of the largest step.

        None if the log ends before the loop has answered that step.
        """
        assert log.sp
        changes = np.abs(np.diff(log.sp.values))
        if log.time[-1] - log.time[changes.argmax()] < _ANSWERED * self.time:
            return None
        return float(np.abs(self._slow_errors(log, predicted)).max() / changes.max())

    def prediction(self, log: Log) -> Trace | None:
        """With the logged set point, from rest, and with no load."""
        if log.sp is None or not np.ptp(log.sp.values):
            return None
        time, sp = log.time - log.time[0], log.sp.values
        rows = np.flatnonzero(np.diff(sp)) + 1
        rows = rows[np.unique(np.linspace(0, len(rows) - 1, _MOST_SETPOINT_STEPS).round().astype(int))]
        steps = tuple(map(Step, np.diff(sp[rows], prepend=sp[0]).tolist(), time[rows].tolist(), strict=True))
        op, limits = float(np.median(log.op.values[: rows[0]])), self.saved.op_range
        pid = self.pid.with_limits(limits if limits and limits[0] <= op <= limits[1] else None)
        is_sampled = self.scan > 0 and time[-1] / self.scan < MOST_SAMPLES / 10
        scan, model = (self.scan, self.model) if is_sampled else (None, self.model.delayed(self.scan / 2))
        scenario = Scenario(steps, scan=scan, horizon=float(time[-1]), initial_pv=float(sp[0]), initial_op=op)
        trace = simulate(model, pid, scenario, tolerance=1e-5).at(np.linspace(0, time[-1], _POINTS))
        return trace._replace(time=trace.time + log.time[0])


def _fit_of(log: Log, test: str | None) -> tuple[Fit | None, str | None]:
    """The log's model, or why it has none."""
    try:
        return identify(log, test=test), None
    except LoopwrightError as refusal:
        return None, refusal.cause


def _earlier_settings(design: Result | str | PathLike[str]) -> PID | None:
    """Those that the loop had when it was tuned, if the design has them."""
    with suppress(InputError):
        present = saved_design(design, "present")
        if isinstance(present.controller, PID):
            return present.controller.rescaled(present.time_unit, "s")
    return None


def _refined(loop: _DesignedLoop, fit: Fit, before: Log | None) -> Result | None:
    """A tuning on the new log for the same block, which also keeps its margins on the earlier log's model.

    None if it finds nothing better than the settings in use, or only settings that are doubtful.
    """
    earlier = _fit_of(before, None)[0] if before else None
    if earlier and fit.model.evidence and loop.agreement(earlier) == "same":
        models = (*fit.model.evidence.model_set, earlier.model.without_uncertainty())
        fit = replace(fit, model=replace(fit.model, evidence=replace(fit.model.evidence, model_set=models)))
    saved, type = loop.saved, "pid" if loop.pid.kd else "pi"
    block = {"vendor": saved.vendor, "pv_range": saved.pv_range, "op_range": saved.op_range, "scan": saved.vendor_scan}
    try:
        result = tune(fit, compare=False, type=type, **{name: value for name, value in block.items() if value})  # type: ignore[arg-type]
    except LoopwrightError:
        return None
    is_doubtful = result.trust is not None and result.trust.grade == "doubtful"
    if is_doubtful or result.recommended is None or result.recommended is result.present:
        return None
    # A fit in auto can be far off, so it alone does not justify settings that would ring on the tested model.
    on_tested = margins(loop.model.delayed(loop.scan / 2), result.recommended.controller)
    return result if on_tested.peak <= _MOST_REFINED_PEAK else None
