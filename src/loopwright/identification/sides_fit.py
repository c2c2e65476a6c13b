"""From a heat-and-cool log with one OP to a model of each side of its split."""

from dataclasses import dataclass, replace
from typing import Any

from loopwright.core.checks import require_choice, require_finite
from loopwright.core.progress import announce
from loopwright.core.text import format_number
from loopwright.examples.sources import path_of
from loopwright.identification.evidence.experiment import TESTS
from loopwright.identification.matrix.split import find_edges, with_two_sides
from loopwright.identification.matrix.trial import require_separate_moves, trial_of
from loopwright.identification.matrix_fit import MatrixFit, fit_of_trial
from loopwright.identification.spans import logged_ranges, usual_op_span
from loopwright.logs.log import Log
from loopwright.logs.reader import LogLike, read_log
from loopwright.plants.linear import TransferFunction
from loopwright.wording import matrix_fitting as words
from loopwright.wording.audience import option


@dataclass(frozen=True, eq=False)
class SidesFit:
    """The two sides of a split range, as `identify_sides` returns them.

    Attributes
    ----------
    split : float
        The OP at which one actuator hands over to the other. With a gap or an overlap, it is the middle of that.
    gap : float
        The width, in OP units, of the range round the split in which neither actuator moves. It is negative for an
        overlap, and 0 if the log shows neither.
    below, above : TransferFunction
        From the logged OP to the PV on each side, in seconds. Each carries its uncertainty.
    matrix : MatrixFit
        The fit behind them, in which each side is an OP, with the intervals, the findings and the second opinion.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> time = np.arange(900.0)
    >>> def answer(since, lag): return 1 - np.exp(-since.clip(0) / lag)
    >>> log = pd.DataFrame({"time (s)": time, "OP (%)": 50.0 + 20 * (time >= 50) - 40 * (time >= 400)})
    >>> log["PV"] = 8 * (answer(time - 55, 60) - answer(time - 405, 60)) - 20 * answer(time - 402, 25)
    >>> fit = identify_sides(log)
    >>> fit.split, round(fit.below.gain, 2), round(fit.above.gain, 2)
    (50.0, 1.0, 0.4)
    """

    split: float
    gap: float
    below: TransferFunction
    above: TransferFunction
    matrix: MatrixFit

    def to_dict(self) -> dict[str, Any]:
        """The fit as plain data: what a JSON result has under "fit"."""
        sides = {"below": self.below.to_dict(), "above": self.above.to_dict()}
        return {"split": self.split, "gap": self.gap, **sides, **self.matrix.to_dict()}

    def __repr__(self) -> str:
        return f"Split at {format_number(self.split)}, gap {format_number(self.gap)}\n{self.matrix!r}"


def identify_sides(source: LogLike, *, split: float | None = None, test: str | None = None, **reading: Any) -> SidesFit:
    """Fit both sides of a split range from one log, whose OP drives one actuator below a split and another above it.

    Parameters
    ----------
    source : Log, path, str, bytes, open file or pandas.DataFrame
        A log in which the OP moves on both sides of the split, in manual or in auto.
    split : float, optional
        The OP at the split. By default it is 0 for an OP that changes its sign, and else the middle of its range,
        unless the log clearly shows another. Any gap or overlap round it is found from the log.
    test : {"manual", "auto"}, optional
        The controller's mode during the test. By default it is read from the log.
    **reading
        The keywords of `read_log`, such as `pv`, `op`, `start` and `end`.

    Returns
    -------
    SidesFit

    Raises
    ------
    InputError
        If the log cannot be read, or an argument is wrong.
    DeclinedError
        If the log does not show both sides, or the fit fails the second opinion.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> time = np.arange(900.0)
    >>> def answer(since, lag): return 1 - np.exp(-since.clip(0) / lag)
    >>> log = pd.DataFrame({"time (s)": time, "OP": 20.0 * (time >= 50) - 40 * (time >= 400)})
    >>> log["PV"] = 8 * (answer(time - 55, 60) - answer(time - 405, 60)) - 20 * answer(time - 402, 25)
    >>> fit = identify_sides(log)
    >>> fit.split, round(fit.below.delay), round(fit.above.delay)
    (0.0, 2, 5)
    """
    require_choice("kind of test", test, TESTS)
    require_finite(option("split"), split)
    if not isinstance(source, Log):
        source = read_log((path_of(source) or source) if isinstance(source, str) else source, **reading)
    trial = trial_of([[replace(source, disturbances=())]], test)
    announce("Finding the split")
    edges = find_edges(trial, None if split is None else float(split))
    found = [words.split_found(edges.split)] if split is None else []
    found += [words.gap_found(edges.low, edges.high)] if edges.gap else []
    sides = with_two_sides(replace(trial, logs=[replace(log, notes=(*log.notes, *found)) for log in trial.logs]), edges)
    require_separate_moves(sides)
    matrix = fit_of_trial(sides)
    # Each side's span and range are those of the one OP that the controller moves.
    below, above = (_with_whole_op(matrix.paths[op, matrix.pvs[0]], trial.logs[0]) for op in matrix.ops)
    return SidesFit(edges.split, edges.gap, below, above, matrix)


def _with_whole_op(side: TransferFunction, log: Log) -> TransferFunction:
    assert side.evidence is not None
    return replace(side, evidence=replace(side.evidence, op_span=usual_op_span(log.op), logged=logged_ranges(log)))
