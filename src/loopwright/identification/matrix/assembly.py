"""The rows put together: the second opinion on each, the findings, and the uncertainty that travels with each path."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from loopwright.core.progress import announce
from loopwright.identification.fitting import diagnostics
from loopwright.identification.matrix.plausible import gains_of, plausible_matrices
from loopwright.identification.matrix.row_fit import Plants, RowFit, Status
from loopwright.identification.matrix.trial import MatrixTrial, seen_from
from loopwright.identification.spans import logged_ranges
from loopwright.logs.remarks import Remarks
from loopwright.plants.linear import TransferFunction, Uncertainty
from loopwright.plants.opinion import Opinion
from loopwright.second_opinion.rows import RowOpinion, review_row
from loopwright.second_opinion.trust import warnings_of
from loopwright.wording import matrix_fitting as words
from loopwright.wording import trust


@dataclass(frozen=True, eq=False)
class Assembly:
    """It has a row and an opinion for each PV."""

    trial: MatrixTrial
    rows: list[RowFit]
    opinions: list[RowOpinion]

    @classmethod
    def of(cls, trial: MatrixTrial) -> Assembly:
        """Raises DeclinedError if a row fails the second opinion, or an OP is not seen to move any PV."""
        rows = []
        for index in range(len(trial.logs)):
            announce("Fitting the paths to each PV", index / len(trial.logs))
            rows.append(RowFit.of(trial, index))
        announce("Checking the fit")
        gains = gains_of([row.plants for row in rows], len(trial.inputs))
        scaled = gains * trial.travels / np.abs(gains * trial.travels).max(axis=1, keepdims=True)
        signs_in_auto = np.sign(np.linalg.pinv(scaled).T)
        opinions = []
        for row, signs in zip(rows, signs_in_auto.tolist(), strict=True):
            opinion = review_row(row.claims(), dict(enumerate(signs)), in_manual=trial.test == "manual")
            if failure := opinion.whole.failure:
                raise words.about(row.name, trust.failed(failure.name, failure.message, failure.remedy))
            opinions.append(opinion)
            if doubted := frozenset(row.claims().keys() - opinion.paths.keys()):
                rows[row.index] = replace(row, doubted=doubted)
        assembly = cls(trial, rows, opinions)
        for op, signal in enumerate(trial.inputs):
            if all(statuses[op] != "proven" for statuses in assembly.statuses):
                raise words.op_moves_no_pv(signal.name)
        return assembly

    @cached_property
    def statuses(self) -> list[dict[int, Status]]:
        return [{op: path.status for op, path in enumerate(row.paths)} for row in self.rows]

    @cached_property
    def _nominal(self) -> list[Plants]:
        return [{op: path.model for op, path in enumerate(row.paths) if path.status != "absent"} for row in self.rows]

    @cached_property
    def plausible(self) -> list[list[Plants]]:
        late = self.rows[0].row_of_doubt
        matrices = plausible_matrices(self.rows, self._nominal)
        return [[{op: plant.delayed(late) for op, plant in row.items()} for row in matrix] for matrix in matrices]

    def models(self) -> list[Plants]:
        """The paths that are not absent, each with its uncertainty."""
        return [
            {op: replace(model, evidence=self._uncertainty(row, op)) for op, model in plants.items()}
            for row, plants in zip(self.rows, self._nominal, strict=True)
        ]

    def _uncertainty(self, row: RowFit, op: int) -> Uncertainty:
        path, opinion, log = row.paths[op], self.opinions[row.index], self.trial.logs[row.index]
        others: list[TransferFunction] = [path.model, *(each[op] for each in path.alternatives if op in each)]
        # What the model misses is taken as doubt about how hard the PV answers.
        if (missed := diagnostics.missed_share(row.simulated, row.noise)) >= diagnostics.POOR_FIT:
            others.append((1 + 2 * min(missed, 1.0)) * path.model)
        return Uncertainty(
            delay_uncertainty=row.row_of_doubt,
            scan=max(self.trial.experiments[op].scan, log.interval),
            noise=row.noise,
            op_span=float(self.trial.op_spans[op]),
            model_set=tuple(other.delayed(row.row_of_doubt) for other in others),
            warnings=self.warnings,
            logged=logged_ranges(seen_from(log, op)),
            opinion=opinion.paths.get(op, Opinion(opinion.whole.checks)),
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._remarks.warnings)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._remarks.notes)

    @cached_property
    def _remarks(self) -> Remarks:
        logs, remarks = self.trial.logs, Remarks()
        remarks.warnings += dict.fromkeys(warning for log in logs for warning in log.warnings)
        remarks.notes += dict.fromkeys(note for log in logs for note in log.notes)
        if self.trial.in_auto:
            remarks.note(words.made_partly_in_auto())
        for row, opinion, statuses in zip(self.rows, self.opinions, self.statuses, strict=True):
            own = row.remarks()
            remarks.warnings += [*own.warnings, *(words.of_pv(row.name, w) for w in warnings_of(opinion.whole.checks))]
            remarks.notes += own.notes
            for op, status in statuses.items():
                name, (low, high) = self.trial.inputs[op].name, row.paths[op].intervals["gain"]
                if status == "absent":
                    remarks.note(words.path_absent(name, row.name, low, high))
                elif status == "unproven":
                    report = remarks.note if row.is_slight(op) else remarks.warn
                    report(words.path_unproven(name, row.name, low, high))
        if self._may_be_singular():
            remarks.warn(words.may_be_singular())
        return remarks

    def _may_be_singular(self) -> bool:
        ops = len(self.trial.inputs)
        if len(self.rows) != ops:
            return False
        return len({np.linalg.slogdet(gains_of(each, ops)).sign for each in (self._nominal, *self.plausible)}) > 1
