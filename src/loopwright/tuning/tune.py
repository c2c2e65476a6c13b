"""Run the methods, judge every design alike, and recommend one."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from loopwright.controllers.controller import Controller
from loopwright.controllers.feedforward import Feedforward
from loopwright.controllers.group import LoopGroup
from loopwright.controllers.pid import PID
from loopwright.core.errors import InputError
from loopwright.identification.two_parts import InnerLoopInAutoError
from loopwright.logs.log import Log
from loopwright.plants.matrix import MultivariablePlant
from loopwright.plants.plant import PlantLike, several_loops_in
from loopwright.tuning.design import Design
from loopwright.tuning.designing import attempts_within_reach, rivals_of
from loopwright.tuning.feedforward import with_compensators
from loopwright.tuning.judging.advice import nonlinear_advice
from loopwright.tuning.judging.changes import keeping_the_structure, with_changes
from loopwright.tuning.judging.comparison import compared, reason_to_keep
from loopwright.tuning.judging.loop_faults import leading_with_the_valve, valve_warnings
from loopwright.tuning.judging.recommendation import recommend
from loopwright.tuning.judging.trust import log_of, require_sound_model, vouched_for, with_trust
from loopwright.tuning.judging.verdicts import doubts_about, overshoot_doubts, verdict_on
from loopwright.tuning.keywords import documenting
from loopwright.tuning.posing import SourceOptions, pose
from loopwright.tuning.present import is_just_unstable, present_design
from loopwright.tuning.problems.problem import Problem
from loopwright.tuning.request import Request, all_options, check_options
from loopwright.tuning.result import Result
from loopwright.tuning.structure_request import FeedforwardLike, StructureRequest
from loopwright.tuning.together.request import GroupRequest, Pairs
from loopwright.wording import reasons
from loopwright.wording import tuning as words
from loopwright.wording.audience import option
from loopwright.wording.structures import outer_loop_only

if TYPE_CHECKING:
    from pandas import DataFrame

    from loopwright.identification.matrix_fit import MatrixFit
    from loopwright.tuning.together.problem import GroupProblem

type Settings = Controller | str | Sequence[PID | str] | Mapping[str, PID | str]


@documenting(all_options())
def tune(
    source: PlantLike | MultivariablePlant | MatrixFit | Log | DataFrame,
    *,
    method: str | Iterable[str] | None = None,
    pid: Settings | None = None,
    plant: PlantLike | MultivariablePlant | None = None,
    delay: float = 0.0,
    compare: bool = True,
    advise: bool = False,
    test: str | None = None,
    action: str | None = None,
    inner: PlantLike | None = None,
    inner_pv: str | int | None = None,
    inner_range: tuple[float, float] | None = None,
    inner_pid: PID | str | None = None,
    inner_type: str | None = None,
    inner_scan: float | None = None,
    disturbance_model: PlantLike | Sequence[PlantLike] | None = None,
    disturbance_noise: float | Sequence[float] | None = None,
    upset: float | None = None,
    feedforward: FeedforwardLike | None = None,
    predictor: Mapping[str, float] | None = None,
    pair: Pairs | None = None,
    decouple: bool = False,
    split_range: PlantLike | None = None,
    split: float | None = None,
    gap: float | None = None,
    override: PlantLike | None = None,
    limit: float | None = None,
    override_start: float | None = None,
    span: Mapping[str, tuple[float, float]] | None = None,
    **options: object,
) -> Result:
    """Design controllers for a process, judge them all alike, and recommend one.

    Times are in the model's unit, except `scan`. A log's model is in seconds. An option that none of the methods
    that were run takes gets a warning.

    Parameters
    ----------
    source : path, Log, DataFrame, Fit, TransferFunction, NonlinearModel, str or system
        A log, which is fitted first; a fit; a model or its file; a bundled example's name; a transfer function as
        text, such as ``"2*exp(-3*s)/(10*s+1)"``; an ultimate gain and period, such as ``"ku=4,tu=30"``; or a system
        of python-control or SciPy. For interacting loops, a `TransferMatrix`, a `MultivariableModel`, or its file.
    method : str or iterable of str, optional
        One or several methods, such as ``"optimal"``, ``"simc"`` or ``"lqr"``. By default all that apply are run.
    pid : Controller or str, or a list or mapping of them, optional
        The present settings, such as ``"kc=2,ti=20"``, to be judged beside the new ones. Loops that work together take
        those of each PID, in order or by name.
    plant : TransferFunction, NonlinearModel, Fit, path or str, optional
        Another plant to judge the designs on, in the place of the source. Text has the source's time unit.
    delay : float, default 0
        Dead time to add to the source.
    compare : bool, default True
        Whether to run the methods that are shown only for comparison, and would not be recommended.
    advise : bool, default False
        Whether to find out, even without `compare`, what the best nonlinear controller would gain.
    test : {"manual", "auto"}, optional
        The controller's mode during the test, for a source that is a log. By default it is read from the log.
    action : {"reverse", "direct"}, optional
        What the process needs: reverse if the PV rises with the OP. A log is fitted with it; a model is checked.
    inner : TransferFunction, Fit, path or str, optional
        For a cascade, the part from the OP to the inner PV. `source` then runs from the inner PV to the PV.
    inner_pv : str or int, optional
        For a cascade, the inner PV's column in the log, or its state in the nonlinear model.
    inner_range : (float, float), optional
        The limits of the inner set point, which are also the inner PV's span in a vendor's block.
    inner_pid : PID or str, optional
        The present settings of the inner loop. `pid` then has those of the outer loop.
    inner_type : {"pi", "pid"}, optional
        The inner controller; by default a PI.
    inner_scan : float, optional
        The inner block's scan in seconds, if it is shorter than `scan`.
    disturbance_model : TransferFunction, path or str, or a list of them, optional
        From each measured disturbance to the PV. Each PI and PID then gets a feedforward from each, as it does from
        a log that was read with disturbances. In a cascade that is added to the inner set point.
    disturbance_noise : float or list of float, optional
        The standard deviation of the noise on each of those measurements. By default it is the log's.
    upset : float, optional
        The first disturbance's step; without one, the load on a cascade's outer part in units of the inner PV. By
        default it is 1.
    feedforward : Feedforward, mapping, a list of them, "none" or "first", optional
        The present compensators: ``gain``, ``lead``, ``lag`` and ``delay``. With ``"none"`` a log's disturbances
        only improve the fit, and with ``"first"`` only the first gets a compensator.
    predictor : mapping, optional
        The Smith predictor that `pid` stands in: ``gain``, ``lag``, ``delay``, ``filter_lead`` and ``filter_lag``.
    pair : mapping of str to str, or a list of "PV=OP", optional
        The loops to tune together, in a log or in a model with several inputs. By default the best pairing is taken.
    decouple : bool, default False
        Whether to add a decoupler to interacting loops.
    split_range : TransferFunction, Fit, path or str, optional
        The second actuator's path to the PV, per cent of its opening. `source` is then the first's. For a log that has
        both, it is the second's column, or ``"op"`` if the one OP drives both.
    split, gap : float, optional
        The OP at which the actuators change, if that is fixed; and the band round it in which neither moves. A negative
        gap is an overlap.
    override : TransferFunction, Fit, path or str, optional
        The path from the OP to a variable that must stay within `limit`; or its name in a nonlinear model.
    limit, override_start : float, optional
        That limit, and the variable's value at rest, which by default is the log's or zero.
    span : mapping of str to (float, float), optional
        The range of any signal of such loops, by its name.

    Returns
    -------
    Result
        ``recommended.controller`` holds the settings, and ``warnings`` what to check before they are installed.

    Raises
    ------
    InputError
        If the source or an option is wrong.
    DeclinedError
        If the log supports no model, if the second opinion fails the model or the settings, or if no method can
        give a design.

    Examples
    --------
    >>> import loopwright as lw
    >>> result = lw.tune("2*exp(-3*s)/(10*s+1)", type="pi", ms=1.4, compare=False)
    >>> result.recommended.id, round(result.recommended.ms, 2)
    ('optimal-pi', 1.4)
    """
    asked, together = StructureRequest.among(locals()), GroupRequest.among(locals())
    reading, names = (
        SourceOptions(delay, test, action, plant),
        [method] if isinstance(method, str) else [*(method or ())],
    )
    if several := _if_several(source, together, pid):
        from loopwright.tuning.together.tuning import tune_group

        group = _group(source, Request.of(None, options), several, asked, reading)
        return tune_group(group, [name.strip().lower() for name in names], pid, compare=compare)
    request, pid = Request.of(names, options), _for_one_loop(pid)
    try:
        problem = pose(source, request, asked, reading)
    except InnerLoopInAutoError as found:
        asked = asked.without_inner_loop()
        problem = pose(found.outer_log, request, asked, reading)
        problem = replace(problem, warnings=(outer_loop_only(found.cause), *problem.warnings))
    present, compensators = _present(problem, asked, pid, in_target=False)
    if request.installation.keep_structure:
        problem = keeping_the_structure(problem, present)
    with leading_with_the_valve(lambda: log_of(problem)):
        require_sound_model(problem)
        result = _tuned(problem, request, present, compare=compare, advise=advise)
        return with_trust(with_compensators(result, compensators))


def _if_several(source: Any, asked: GroupRequest, pid: object) -> GroupRequest | None:
    """What is asked of loops that work together; None for a single loop. A whole present controller has a say."""
    if isinstance(pid, LoopGroup):
        asked = replace(asked, **{key: value for key, value in pid.keywords.items() if getattr(asked, key) is None})
    if asked.names_a_group or several_loops_in(source):
        return asked
    asked.require_none()
    return None


def _group(
    source: Any, request: Request, together: GroupRequest, parts: StructureRequest, reading: SourceOptions
) -> GroupProblem:
    from loopwright.tuning.together.posing import pose_group  # a single loop needs none of that package

    return pose_group(source, request, together, parts, reading)


def _for_one_loop(pid: Settings | None) -> Controller | str | None:
    if isinstance(pid, Controller | str | None):
        return pid
    raise InputError("There are settings for several PIDs, and this is one loop.", f"Give {option('pid')} once.")


def _present(
    problem: Problem, asked: StructureRequest, pid: Controller | str | None, *, in_target: bool
) -> tuple[Design | None, tuple[Feedforward, ...]]:
    feedback, compensators, doubts = asked.present(problem, pid)
    design = present_design(problem, feedback, in_target=in_target)
    return design and replace(design, warnings=(*doubts, *design.warnings)), compensators


def _tuned(problem: Problem, request: Request, present: Design | None, *, compare: bool, advise: bool) -> Result:
    problem, attempts = attempts_within_reach(problem, request, present, compare=compare, advise=advise)
    designs, named = attempts.designs, tuple(each.name for each in request.named)

    choice = recommend(problem, designs, named=bool(named))
    chosen, reason = vouched_for(problem, choice) if choice else (None, reasons.nothing_settles())
    if chosen and chosen not in designs:
        designs.insert(0, chosen)
    designs += rivals_of(problem, request, compare=compare)
    changes: list[str] = []
    if chosen:
        index = designs.index(chosen)
        chosen, changes = with_changes(problem, compared(problem, chosen, designs), present)
        designs[index] = chosen
    keep = reason_to_keep(problem, present, chosen) if present and chosen else None
    if keep and not named:
        chosen, reason, changes = present, keep, []

    warnings = [*problem.warnings, *problem.process.uncertainty.warnings]
    if chosen:
        warnings = [*overshoot_doubts(problem, chosen), *changes, *warnings, *doubts_about(problem, chosen)]
    if keep and named:
        warnings.append(keep)
    if named:
        warnings += _failures([design for design in designs if design.method in named], chosen)
    elif chosen is None:
        warnings += _failures([design for design in designs if design.made_by.recommendable], chosen)
    warnings += _other_warnings(problem, chosen, present)
    warnings = [*valve_warnings(next(iter(problem.fits), None)), *warnings, *request.unused_warnings(attempts.methods)]
    skipped = {id: refusal.cause for id, refusal in attempts.refusals.items()}
    advice = nonlinear_advice(problem, chosen, designs) if (compare or advise) and not named else []
    if present:
        designs.append(present)
    return Result(tuple(designs), chosen, reason, skipped, (*problem.notes, *advice), tuple(warnings), problem, named)


@documenting(check_options())
def check(
    source: PlantLike | MultivariablePlant | MatrixFit | Log | DataFrame,
    pid: Settings | None = None,
    *,
    delay: float = 0.0,
    test: str | None = None,
    action: str | None = None,
    inner: PlantLike | None = None,
    inner_pv: str | int | None = None,
    inner_range: tuple[float, float] | None = None,
    inner_pid: PID | str | None = None,
    inner_scan: float | None = None,
    disturbance_model: PlantLike | Sequence[PlantLike] | None = None,
    disturbance_noise: float | Sequence[float] | None = None,
    upset: float | None = None,
    feedforward: FeedforwardLike | None = None,
    predictor: Mapping[str, float] | None = None,
    pair: Pairs | None = None,
    split_range: PlantLike | None = None,
    split: float | None = None,
    gap: float | None = None,
    override: PlantLike | None = None,
    limit: float | None = None,
    override_start: float | None = None,
    span: Mapping[str, tuple[float, float]] | None = None,
    **options: object,
) -> Result:
    """Judge given settings on a process: stability, margins and responses.

    Times are in the model's unit, except `scan`. An unstable loop is reported, not raised.

    Parameters
    ----------
    source : path, Log, DataFrame, Fit, TransferFunction, NonlinearModel, str or system
        The process, as for `tune`.
    pid : Controller or str, optional
        The settings, such as ``"kc=2,ti=20"``. For a log in auto they are by default those that it shows.
    delay : float, default 0
        Dead time to add to the source.
    test : {"manual", "auto"}, optional
        The controller's mode during the test, for a source that is a log.
    action : {"reverse", "direct"}, optional
        What the process needs: reverse if the PV rises with the OP.
    inner, inner_pv, inner_range, inner_pid, inner_scan : optional
        A cascade's inner part and the inner loop's settings, as for `tune`. `pid` has those of the outer loop.
    disturbance_model, disturbance_noise, upset, feedforward : optional
        A measured disturbance and its compensator, as for `tune`. Without a compensator the best one is designed.
    predictor : mapping, optional
        The Smith predictor that `pid` stands in, as for `tune`.
    pair, split_range, split, gap, override, limit, override_start, span : optional
        Loops that work together, as for `tune`. `pid` then has the settings of each PID, or the whole controller.

    Returns
    -------
    Result
        ``present`` is the judged design, and ``reason`` the verdict in one sentence.

    Raises
    ------
    InputError
        If the source or an option is wrong, or there are no settings.
    DeclinedError
        If the log supports no model.

    Examples
    --------
    >>> import loopwright as lw
    >>> print(lw.check("2*exp(-3*s)/(10*s+1)", "kc=0.8,ti=10").reason)
    The loop is stable and robust, with Ms 1.56 and Mt 1.
    """
    asked, together = StructureRequest.among(locals()), GroupRequest.among(locals())
    request, reading = Request.of(None, options), SourceOptions(delay, test, action)
    if several := _if_several(source, together, pid):
        from loopwright.tuning.together.tuning import check_group

        return check_group(_group(source, request, several, asked, reading), pid)
    problem = pose(source, request, asked, reading)
    design, compensators = _present(problem, asked, _for_one_loop(pid), in_target=True)
    if design is None:
        raise InputError(
            "There are no settings to check.",
            f"Give them with {option('pid', 'kp=2,ki=0.1')} or {option('pid', 'kc=2,ti=20')}.",
        )
    warnings = (
        *overshoot_doubts(problem, design),
        *problem.warnings,
        *problem.process.uncertainty.warnings,
        *doubts_about(problem, design),
        *problem.target.warnings,
        *request.unused_warnings(()),
    )
    verdict = verdict_on(problem, design)
    result = Result((design,), None, verdict, {}, problem.notes, tuple(dict.fromkeys(warnings)), problem)
    return with_trust(with_compensators(result, compensators))


def _failures(designs: list[Design], chosen: Design | None) -> Iterator[str]:
    """A design that was asked for and does not settle. A fixed one goes unremarked if another is recommended."""
    for design in designs:
        if design is not chosen and not design.settles and not (design.in_pid_blocks and chosen):
            yield words.design_fails(design.id, design.warnings[-1] if design.stable else None)


def _other_warnings(problem: Problem, chosen: Design | None, present: Design | None) -> Iterator[str]:
    if problem.process.judged.linear.control_sign != problem.design_model.control_sign:
        yield words.opposite_plant()
    if chosen:
        yield from problem.target.warnings
    if present and not present.stable:
        yield words.present_unstable(only_just=is_just_unstable(problem, present))
        yield from present.warnings
