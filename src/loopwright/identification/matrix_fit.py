"""From the logs of a test with several OPs to a matrix of models that says how far it can be trusted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

from loopwright.core.arrays import Floats
from loopwright.core.checks import require_choice
from loopwright.core.findings import Finding, findings_of
from loopwright.core.notebook import PlottedInNotebooks
from loopwright.core.text import printable
from loopwright.identification.evidence.experiment import TESTS, Kind
from loopwright.identification.fit import Interval
from loopwright.identification.matrix.assembly import Assembly
from loopwright.identification.matrix.row_fit import Status
from loopwright.identification.matrix.trial import MatrixTrial, trial_of
from loopwright.logs.reader import LogLike
from loopwright.plants.linear import TransferFunction
from loopwright.plants.logged import Range
from loopwright.plants.matrix import Entries, MatrixEvidence, TransferMatrix
from loopwright.plants.opinion import Opinion
from loopwright.second_opinion.trust import Trust
from loopwright.wording import matrix_fitting as words

MOST_SIGNALS = 10

# An OP's name and a PV's.
Pair = tuple[str, str]


@dataclass(frozen=True, eq=False)
class MatrixFit(PlottedInNotebooks):
    """A model of every path from each OP to each PV, as `identify_matrix` returns it.

    Times are in seconds, and everything else is in the logs' units. A path is known by the pair (OP, PV).

    Attributes
    ----------
    ops, pvs : tuple of str
        The columns' names.
    paths : mapping of (str, str) to TransferFunction
        Each carries its uncertainty. Absent paths are left out.
    status : mapping of (str, str) to {"proven", "unproven", "absent"}
        A proven path shows in the logs, with its sign. An absent one can have at most a tenth of the effect of the
        strongest path into its PV. An unproven one may be zero, or large enough to matter.
    intervals : mapping of (str, str) to mapping of str to (float or None, float or None)
        The 95 % interval of each path's `gain`, `lag`, `delay` and other parameters, as in a `Fit`. That of the gain
        is also given for a path that is absent.
    plausible : tuple of mapping of (str, str) to TransferFunction
        Up to eight whole matrices that the logs cannot rule out, with the keys of `paths`. The first has the most
        interaction, and the second the least. Their dead times include the one row that a log leaves open.
    rest : mapping of str to float
        Each OP and PV before the first move.
    opinions : mapping of str to Opinion
        The second opinion on each PV's row. Each proven path's uncertainty has it too, with its own flexible model.
    experiment : {"open-loop", "closed-loop"}
        Closed-loop if any OP was under feedback.
    warnings, notes : tuple of str
        What to check before the model is trusted, and what was assumed.
    time : ndarray
        The time of each row. Several logs are laid end to end.
    measured, predicted : mapping of str to ndarray
        Each PV, and the model's with any load that was fitted. They are NaN on the rows that were not used.
    inputs : mapping of str to ndarray
        Each OP.
    rms : mapping of str to float
        The root-mean-square difference between each PV and the model's.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> time = np.arange(600.0)
    >>> def answer(since): return 1 - np.exp(-since.clip(0) / 30)
    >>> log = pd.DataFrame({"time (s)": time, "heat": 10.0 * (time >= 50), "cool": 10.0 * (time >= 300)})
    >>> log["T"] = 20 + 8 * answer(time - 55) - 5 * answer(time - 303)
    >>> fit = identify_matrix(log, pvs=["T"], ops=["heat", "cool"])
    >>> fit.status["cool", "T"], round(fit.paths["cool", "T"].gain, 2)
    ('proven', -0.5)
    """

    ops: tuple[str, ...]
    pvs: tuple[str, ...]
    paths: Mapping[Pair, TransferFunction]
    status: Mapping[Pair, Status]
    intervals: Mapping[Pair, Mapping[str, Interval]]
    plausible: tuple[Mapping[Pair, TransferFunction], ...]
    rest: Mapping[str, float]
    opinions: Mapping[str, Opinion]
    experiment: Kind
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    time: Floats = field(repr=False)
    measured: Mapping[str, Floats] = field(repr=False)
    predicted: Mapping[str, Floats] = field(repr=False)
    inputs: Mapping[str, Floats] = field(repr=False)
    rms: Mapping[str, float]

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The warnings and notes, each with its stable code."""
        return findings_of(self.warnings, self.notes)

    @property
    def trust(self) -> Trust:
        """How far the models can be trusted: a `grade`, and the `checks` of every row."""
        return Trust.of((check for opinion in self.opinions.values() for check in opinion.checks), self.warnings)

    @cached_property
    def plant(self) -> TransferMatrix:
        """The matrix that `tune`, `check` and `simulate` use, with what the logs leave open."""

        def entries(paths: Mapping[Pair, TransferFunction]) -> Entries:
            return tuple(tuple(paths.get((op, pv)) for op in self.ops) for pv in self.pvs)

        spans: dict[str, Range] = {}
        for (op, pv), path in self.paths.items():
            if path.evidence and (logged := path.evidence.logged):
                spans |= {name: ends for name, ends in ((op, logged.op_span_shown), (pv, logged.pv_span_shown)) if ends}
        evidence = MatrixEvidence(tuple(map(entries, self.plausible)), self.opinions, self.warnings)
        return TransferMatrix(
            entries(self.paths), inputs=self.ops, outputs=self.pvs, spans=spans, rest=self.rest, evidence=evidence
        )

    def to_dict(self) -> dict[str, Any]:
        """The fit as plain data: what a JSON result has under "fit"."""
        return {
            "ops": list(self.ops),
            "pvs": list(self.pvs),
            "paths": [
                {
                    "op": op,
                    "pv": pv,
                    "status": status,
                    "model": self.paths[op, pv].to_dict() if (op, pv) in self.paths else None,
                    "intervals": {name: list(ends) for name, ends in self.intervals[op, pv].items()},
                }
                for (op, pv), status in self.status.items()
            ],
            "rest": dict(self.rest),
            "rms": dict(self.rms),
            "experiment": self.experiment,
            "rows": len(self.time),
            "trust": self.trust.to_dict(),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        lines = [
            f"{op} -> {pv}: {self.paths[op, pv]}  ({status})" if (op, pv) in self.paths else f"{op} -> {pv}: {status}"
            for (op, pv), status in self.status.items()
        ]
        return "\n".join(map(printable, [*lines, *(f"Warning: {warning}" for warning in self.warnings)]))


def identify_matrix(
    sources: LogLike | Sequence[LogLike],
    *,
    pvs: Sequence[str | int],
    ops: Sequence[str | int],
    test: str | None = None,
    **reading: Any,
) -> MatrixFit:
    """Fit every path from each OP to each PV, from logs in which the OPs were stepped in turn or together.

    The loops may be in manual, or in auto with their set points stepped, or some in each mode. Each PV is fitted by
    maximum likelihood, with a model for each OP and one of the noise, so feedback does not bias it.

    Parameters
    ----------
    sources : log, or sequence of logs
        Anything that `read_log` takes. Each log has all the columns. One may show only some of the OPs moving.
    pvs, ops : sequence of str or int
        The columns, each by its name or its number from 1. There are one to ten PVs, and two to ten OPs.
    test : {"manual", "auto"}, optional
        "manual" if every loop was in manual, and "auto" if some were in auto. By default it is read from the logs.
    **reading
        The keywords of `read_log` that say how a file is read, such as `time`, `interval`, `start` and `end`.

    Returns
    -------
    MatrixFit

    Raises
    ------
    InputError
        If a log cannot be read, or an argument is wrong.
    DeclinedError
        If an OP has no moves of its own, if a PV answers no OP or an OP moves no PV, or if a row fails the second
        opinion.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> time = np.arange(600.0)
    >>> def answer(since): return 1 - np.exp(-since.clip(0) / 30)
    >>> log = pd.DataFrame({"time (s)": time, "Q1": 10.0 * (time >= 50), "Q2": 10.0 * (time >= 300)})
    >>> log["T1"], log["T2"] = 8 * answer(time - 55) + 2 * answer(time - 320), 6 * answer(time - 305)
    >>> fit = identify_matrix(log, pvs=["T1", "T2"], ops=["Q1", "Q2"])
    >>> fit.status["Q1", "T2"], round(fit.paths["Q2", "T1"].delay)
    ('absent', 20)
    """
    from loopwright.logs.several import read_rows

    require_choice("kind of test", test, TESTS)
    logs = list(sources) if isinstance(sources, list | tuple) else [cast("LogLike", sources)]
    if not logs:
        raise words.no_log()
    pvs, ops = ([keys] if isinstance(keys, str | int) else list(keys) for keys in (pvs, ops))
    for keyword, keys, fewest in (("pvs", pvs, 1), ("ops", ops, 2)):
        if not fewest <= len(keys) <= MOST_SIGNALS:
            raise words.wrong_number_of_columns(keyword, len(keys), fewest, MOST_SIGNALS)
    return fit_of_trial(trial_of([read_rows(log, pvs, ops, reading) for log in logs], test))


def fit_of_trial(trial: MatrixTrial) -> MatrixFit:
    """What `identify_matrix` does once the logs are read."""
    found = Assembly.of(trial)
    ops, pvs = tuple(op.name for op in trial.inputs), tuple(row.name for row in found.rows)

    def by_pair[Item](rows: Sequence[Mapping[int, Item]]) -> dict[Pair, Item]:
        return {(ops[op], pv): row[op] for pv, row in zip(pvs, rows, strict=True) for op in sorted(row)}

    return MatrixFit(
        ops=ops,
        pvs=pvs,
        paths=by_pair(found.models()),
        status=by_pair(found.statuses),
        intervals=by_pair([{op: path.intervals for op, path in enumerate(row.paths)} for row in found.rows]),
        plausible=tuple(map(by_pair, found.plausible)),
        rest=trial.rest(),
        opinions={pv: opinion.whole for pv, opinion in zip(pvs, found.opinions, strict=True)},
        experiment="closed-loop" if trial.in_auto else "open-loop",
        warnings=found.warnings,
        notes=found.notes,
        time=trial.time,
        measured={log.pv.name: log.pv.values for log in trial.logs},
        predicted={row.name: row.predicted for row in found.rows},
        inputs={op.name: op.values for op in trial.inputs},
        rms={row.name: row.simulated.rms for row in found.rows},
    )
