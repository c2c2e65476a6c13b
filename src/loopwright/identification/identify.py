"""From a log to a model that says how far it can be trusted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from statistics import median
from typing import Any, cast

from loopwright.core.errors import DeclinedError, InputError
from loopwright.core.progress import announce
from loopwright.core.text import quoted
from loopwright.examples import example_path
from loopwright.examples.sources import is_model_file, path_of
from loopwright.identification.equations.unknowns import ToFit
from loopwright.identification.evidence.residuals import runs_of
from loopwright.identification.fit import Fit
from loopwright.identification.model_fit import STATIC_CURVE, ModelFit
from loopwright.identification.models.forms import STRUCTURES, UNDERDAMPED, structure_named
from loopwright.identification.prior import PriorKnowledge
from loopwright.identification.vetting import vetted_equations, vetted_fit
from loopwright.logs.log import Log
from loopwright.logs.reader import LogLike, as_log, read_log
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.plants.plant import as_plant
from loopwright.wording.audience import option

# A static curve is tried on a test with this many levels, if a linear model misses it and they are held this long.
_FEWEST_LEVELS, _HELD_ROWS = 4, 5
_MISFITS = {"poor-fit", "unexplained-movement", "gain-differs"}


def identify(
    log: LogLike | Sequence[LogLike],
    *,
    model: str | PathLike[str] | NonlinearModel | None = None,
    fit: ToFit | None = None,
    measured: Mapping[str, str | int] | None = None,
    validate: LogLike | None = None,
    op_before: float | None = None,
    test: str | None = None,
    action: str | None = None,
    between: str | None = None,
) -> Fit:
    """Fit a model to the log of a plant test: a linear one with dead time, a static curve, or your own equations.

    The test may be steps or any other moves of the OP in manual, or moves of the set point in auto. Each structure
    is fitted by maximum likelihood, with any drift, load change, oscillation or backlash that the log shows, and the
    simplest that explains the log is chosen. If a test at several levels is clearly nonlinear, that is a static curve
    followed by lags. Your own equations are fitted by simulation error, with their initial states.

    Parameters
    ----------
    log : Log, path, str, bytes, open file or pandas.DataFrame
        A log, a bundled log's name, or anything that `read_log` takes. To name columns or to choose a part of the
        log, call `read_log` first. Equations may be fitted to a list of logs.
    model : str, path or NonlinearModel, optional
        A structure to force: "fopdt", "sopdt", "sopdt-zero", "integrating", "integrating-lag", "integrating-zero",
        "unstable", "unstable-lag" or "static-curve". By default the data choose. Or the equations to fit: a model, its
        file, or a bundled model's name.
    fit : sequence of str, or mapping of str to (float, float) or None, optional
        For equations, the parameters to fit, each with a range or None. "delay" is the dead time, and a state's name
        its first value. Without a range a parameter keeps its sign. The default is the model file's ``[fit]`` table.
    measured : mapping of str to str or int, optional
        For equations, the column that holds each further signal: a parameter is then a measured input, and a state or
        a definition a measured output. A `Log` must have been read with these columns as its `disturbances`.
    validate : Log, path, str, bytes, open file or pandas.DataFrame, optional
        Another log of the same process, on which the model is scored without being fitted to it.
    op_before : float, optional
        The OP at which the process rested just before the first row, in the OP's units.
    test : {"manual", "auto"}, optional
        The controller's mode during the test. By default it is read from the log.
    action : {"reverse", "direct"}, optional
        The action that the controller needs: reverse if the PV rises with the OP. Only such models are fitted.
    between : {"hold", "linear", "spline"}, optional
        For equations, how the OP runs between its rows: held, straight or smooth. By default the data choose.

    Returns
    -------
    Fit
        The model, in seconds, with its intervals and findings. Give it to `tune`. For equations or a static curve it
        is a `ModelFit`.

    Raises
    ------
    InputError
        If the log cannot be read, or an argument is wrong.
    DeclinedError
        If the log cannot support a model, as when the OP never moves or the PV does not respond, or if every
        linear model fails the second opinion.

    Examples
    --------
    >>> fit = identify("simulated-heater-bump", model="fopdt")
    >>> fit.experiment, fit.action, round(fit.gain, 1)
    ('open-loop', 'reverse', 0.9)
    """
    logs = list(log) if isinstance(log, list | tuple) else [cast("LogLike", log)]
    return fit_logs(logs, FitRequest(model, fit, measured or {}, validate, op_before, test, action, between))


@dataclass(frozen=True)
class FitRequest:
    """The keywords of `identify`, and those of `read_log` for every log."""

    model: str | PathLike[str] | NonlinearModel | None = None
    fit: ToFit | None = None
    measured: Mapping[str, str | int] = field(default_factory=dict)
    validate: LogLike | None = None
    op_before: float | None = None
    test: str | None = None
    action: str | None = None
    between: str | None = None
    reading: Mapping[str, Any] = field(default_factory=dict)

    @property
    def reading_of_validation(self) -> dict[str, Any]:
        """A window and the OP's steps belong to the log that is fitted."""
        return {key: value for key, value in self.reading.items() if key not in ("start", "end", "op_steps")}


def fit_logs(logs: Sequence[LogLike], request: FitRequest) -> Fit:
    """What `identify` does."""
    if not logs:
        raise InputError("There is no log.", "Give at least one.")
    if equations := _equations_in(request.model):
        return _of_equations(equations, logs, request)
    for keyword, given in (("fit", request.fit), ("measured", request.measured), ("between", request.between)):
        if given:
            raise InputError(
                f"{option(keyword)} is for your own equations.", f"Give them with {option('model', form='FILE.toml')}."
            )
    if len(logs) > 1:
        raise InputError(
            "Several logs can be fitted only with your own equations.",
            f"Give them with {option('model', form='FILE.toml')}, or score the second log with {option('validate')}.",
        )
    log, held_out = _read(logs[0], request.reading), None
    if request.validate is not None:
        held_out = _read(request.validate, request.reading_of_validation)
    found = _without_equations(log, request)
    if held_out is None:
        return found
    from loopwright.identification.equations.validating import with_validation

    return with_validation(found, held_out)


def _read(source: LogLike, reading: Mapping[str, Any]) -> Log:
    if isinstance(source, Log) or not reading:
        return as_log(source)
    return read_log(path_of(source) or source if isinstance(source, str) else source, **reading)


def _equations_in(model: str | PathLike[str] | NonlinearModel | None) -> NonlinearModel | None:
    """None if `model` is not given, or may name a structure."""
    if model is None or (isinstance(model, str) and not (is_model_file(Path(model)) or example_path(model))):
        return None
    plant = as_plant(model)
    if not isinstance(plant, NonlinearModel):
        raise InputError(
            f"{option('model')} is a transfer function, which has no named parameters to fit.",
            f"Give a model with [derivatives], or a structure such as {option('model', 'sopdt')}.",
        )
    return plant


def _of_equations(model: NonlinearModel, logs: Sequence[LogLike], request: FitRequest) -> Fit:
    from loopwright.identification.equations.estimating import fit_equations
    from loopwright.identification.equations.records import BETWEEN, read_record

    if request.between not in (None, *BETWEEN):
        raise InputError(f"{option('between')} is {quoted(str(request.between))}.", "Give hold, linear or spline.")
    prior = PriorKnowledge(None, request.op_before, request.test, request.action)
    records = [
        replace(read_record(log, model, request.measured, **request.reading), op_before=request.op_before)
        for log in logs
    ]
    held_out = None
    if request.validate is not None:
        held_out = read_record(request.validate, model, request.measured, **request.reading_of_validation)
    found = vetted_equations(fit_equations(model, records, request.fit, held_out, request.between), prior)
    if request.action not in (None, found.action):
        raise DeclinedError(
            f"{option('action')} is {request.action}, but the fitted equations need {found.action} action.",
            f"Check the model's signs, or leave {option('action')} out.",
        )
    return replace(found, experiment="closed-loop") if request.test == "auto" else found


def _without_equations(log: Log, request: FitRequest) -> Fit:
    name = str(request.model or "")
    forced = name.strip().lower() == STATIC_CURVE
    structure = structure_named(name) if name and not forced else None
    prior = PriorKnowledge(structure, request.op_before, request.test, request.action)
    announce("Fitting models to the log")
    linear = vetted_fit(log, prior)
    if not (forced or (not name and _may_be_curved(linear))):
        return linear
    from loopwright.identification.equations.static_curve import static_curve

    try:
        curved = static_curve(linear, request.op_before, forced=forced)
    except DeclinedError:
        if forced:
            raise
        return linear
    return vetted_equations(curved, prior) if isinstance(curved, ModelFit) else linear


def _may_be_curved(linear: Fit) -> bool:
    """Whether this is a test in manual at several levels, of a process that settles, with a gain that varies."""
    if linear.experiment != "open-loop" or linear.disturbances or not STRUCTURES[linear.structure].self_regulating:
        return False
    if linear.parameters.get("damping", 1.0) < UNDERDAMPED or "lead" in linear.parameters:
        return False  # a curve is followed by plain lags, which neither ring nor jump
    codes = {finding.code for finding in linear.findings}
    levels, lengths = runs_of(linear.log.op.values)
    if len(set(linear.log.op.values[levels].tolist())) < _FEWEST_LEVELS:
        return False
    return "gain-varies" in codes or bool(codes & _MISFITS and median(lengths.tolist()) >= _HELD_ROWS)
