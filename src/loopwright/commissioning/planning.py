"""`plan`: the test of one loop, or of several that interact."""

from collections.abc import Mapping, Sequence

from loopwright.commissioning.plan import Plan
from loopwright.commissioning.planner import plan_for
from loopwright.commissioning.rough_matrix import rough_matrix
from loopwright.commissioning.rough_model import TYPICAL, rough_model
from loopwright.commissioning.several_loops import plan_several
from loopwright.controllers.pid import PID
from loopwright.core.checks import require_choice
from loopwright.core.errors import InputError
from loopwright.identification.fit import Fit
from loopwright.identification.matrix_fit import MatrixFit
from loopwright.logs.reader import LogLike
from loopwright.plants.matrix import MultivariablePlant
from loopwright.plants.plant import PlantLike, several_loops_in
from loopwright.tuning.together.request import GroupRequest, Pairs
from loopwright.wording.audience import option


def plan(
    source: PlantLike | LogLike | Fit | MultivariablePlant | MatrixFit,
    *,
    swing: float | Mapping[str, float] | None = None,
    noise: float | Mapping[str, float] | None = None,
    test: str | None = None,
    pid: PID | str | Sequence[PID | str] | None = None,
    loop: str | None = None,
    scan: float | None = None,
    inner: PlantLike | None = None,
    pair: Pairs | None = None,
) -> Plan:
    """Plan the shortest test that will fix a loop's settings. Nothing here moves the plant.

    The PV keeps within the swing, and the test is long enough, even if the gain, the lags and the dead time are each
    off by a factor of two.

    Parameters
    ----------
    source : TransferFunction, NonlinearModel, TransferMatrix, Fit, MatrixFit, Log, DataFrame, path or str
        A rough model; a log, even one that gives no model; or only the kind of loop, such as ``"flow"``, ``"level"``
        or ``"temperature"``. For a log, the result also says whether it is already enough.
    swing : float, or mapping of str to float, optional
        How far the PV may go from where it starts, either way. By default the steps are 5 % of the OP's span.
    noise : float, or mapping of str to float, optional
        The standard deviation of the PV's noise. By default it is the log's, or a hundredth of the swing.
    test : {"manual", "auto"}, optional
        Whether the OP is stepped in manual, or the set point in auto. By default it is manual, unless
        there is a `pid` or the process is unstable.
    pid : PID or str, or one for each loop, optional
        The present settings, in seconds, for a test in auto. By default they are those that a log shows.
    loop : str, optional
        The kind of loop, for a log that gives no model and whose names do not tell.
    scan : float, optional
        The shortest interval at which the loop can be logged, in seconds.
    inner : TransferFunction or str, optional
        For a cascade, the part from the OP to the inner PV. `source` then runs from the inner PV to the PV.
    pair : mapping of str to str, or sequence of str, optional
        The PV and the OP of each of several loops that interact, as for `tune`. They are stepped in turn. `swing`
        and `noise` are then for all the PVs, or for each by its name. A source of one loop stands for each of them.

    Returns
    -------
    Plan
        For several loops it also has their `pairs`, and in `loops` each one's own part of the test.

    Raises
    ------
    InputError
        If the source or an option is wrong, or a test in auto has no settings.
    DeclinedError
        If the swing is lost in the noise, or the test would not be safe.

    Examples
    --------
    >>> import loopwright as lw
    >>> planned = lw.plan("temperature", swing=3)
    >>> planned.test, len(planned.steps), planned.pv_swing < 3
    ('manual', 5, True)
    """
    require_choice("loop", loop, TYPICAL)
    asked = GroupRequest(pair)
    if pair or several_loops_in(source):
        if inner is not None:
            raise InputError(f"{option('inner')} is for a cascade, and these are loops that interact.", "Leave it out.")
        return plan_several(rough_matrix(source, asked, loop), swing=swing, noise=noise, test=test, pid=pid, scan=scan)
    if isinstance(swing, Mapping) or isinstance(noise, Mapping) or not isinstance(pid, PID | str | None):
        raise InputError(
            "Values are given for several loops, and this is one.", f"Name the loops with {option('pair')}."
        )
    rough = rough_model(source, loop)  # type: ignore[arg-type]
    return plan_for(rough, swing=swing, noise=noise, test=test, pid=pid, scan=scan, inner=inner)
