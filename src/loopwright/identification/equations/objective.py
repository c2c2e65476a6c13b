"""The least-squares problem: the errors of a model on its records, and their derivatives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from loopwright.core.arrays import Floats, Mask
from loopwright.identification.equations.records import LogRecord
from loopwright.identification.equations.running import Accuracy, CompiledEquations, RecordRunner, Trajectory, Trial
from loopwright.identification.equations.unknowns import Unknown
from loopwright.identification.models.noise_model import NoiseModel
from loopwright.identification.models.parameters import Values

_FORWARD_STEP, _CENTRAL_STEP = 1e-7, 2e-5
# Errors beyond this many times an output's spread are those of a trial that has run away.
_RUNAWAY = 1e6


@dataclass(frozen=True, eq=False)
class Leg:
    """A record's part of the problem.

    `states` are its initial states, which are weakly drawn to their guesses with the weight `pull`.
    If it starts at rest, `rest_weights` turn its first rates into errors.
    """

    runner: RecordRunner
    states: tuple[Unknown, ...]
    pull: float
    rest_weights: Floats | None = None

    @cached_property
    def known(self) -> Mask:
        """Which of the runner's measured values exist."""
        return np.isfinite(self.runner.measured)

    @cached_property
    def series(self) -> list[tuple[slice, Floats]]:
        """For each output, where its errors lie in the leg's part of the residuals, and their times in seconds."""
        time, ends = self.runner.record.time[self.runner.rows], np.cumsum([0, *self.known.sum(axis=0)]).tolist()
        return [(slice(*pair), time[known]) for pair, known in zip(pairwise(ends), self.known.T, strict=True)]

    @cached_property
    def _pegged(self) -> tuple[Mask, Mask]:
        pv, pegged = self.runner.measured[:, 0], self.runner.record.pegged[self.runner.rows]
        at_top = pv > np.nanmean(pv)
        return pegged & at_top, pegged & ~at_top

    def errors(self, signals: Floats) -> Floats:
        """The model's outputs less the measured ones. A model beyond a pegged PV has no error."""
        measured = self.runner.measured
        errors = signals[:, : measured.shape[1]] - measured
        top, bottom = self._pegged
        errors[(top & (errors[:, 0] > 0)) | (bottom & (errors[:, 0] < 0)), 0] = 0.0
        return errors

    def on(self, record: LogRecord, accuracy: Accuracy | None = None) -> Leg:
        """The same for other rows of its log."""
        old = self.runner
        return replace(self, runner=RecordRunner(old.equations, record, accuracy or old.accuracy, old.gains))


class Evaluation(NamedTuple):
    """The coordinates of the unknowns, with each leg's run and weighted errors there."""

    point: Floats
    runs: list[Trajectory]
    parts: list[Floats]

    @property
    def residuals(self) -> Floats:
        return np.concatenate(self.parts)

    @property
    def cost(self) -> float:
        return float(sum(part @ part for part in self.parts))


@dataclass(frozen=True, eq=False)
class Objective:
    """A point has the coordinates of the `shared` unknowns, and then those of each leg's initial states.

    The `shared` are the parameters, and last the dead time if it is fitted. `spreads` scale each output's errors.
    `noises` has a noise model for each output, if a load wanders. The errors are then those of prediction.
    """

    equations: CompiledEquations
    parameters: tuple[Unknown, ...]
    delay: Unknown | None
    legs: tuple[Leg, ...]
    spreads: Floats
    noises: tuple[Values, ...] = ()

    @cached_property
    def shared(self) -> tuple[Unknown, ...]:
        return (*self.parameters, self.delay) if self.delay else self.parameters

    @cached_property
    def unknowns(self) -> tuple[Unknown, ...]:
        return (*self.shared, *(state for leg in self.legs for state in leg.states))

    @cached_property
    def bounds(self) -> Floats:
        """The lowest coordinates, and the highest."""
        return np.array([unknown.bounds for unknown in self.unknowns]).T

    @cached_property
    def sizes(self) -> Floats:
        """The usual size of each state."""
        return np.array([state.size for state in self.legs[0].states], dtype=float)

    @cached_property
    def _as_written(self) -> tuple[Floats, list[int]]:
        names, values = self.equations.parameters, self.equations.model.parameters
        return np.array([values[name] for name in names], dtype=float), [names.index(p.name) for p in self.parameters]

    @cached_property
    def noise_model(self) -> NoiseModel:
        records = [leg.runner.record for leg in self.legs]
        return NoiseModel(records[0].log.interval, max(float(np.ptp(record.time)) for record in records))

    def with_records(self, change: Callable[[LogRecord], LogRecord]) -> Objective:
        return replace(self, legs=tuple(leg.on(change(leg.runner.record)) for leg in self.legs))

    @property
    def accuracy(self) -> Accuracy:
        return self.legs[0].runner.accuracy

    def with_accuracy(self, accuracy: Accuracy) -> Objective:
        return replace(self, legs=tuple(leg.on(leg.runner.record, accuracy) for leg in self.legs))

    def states_of(self, leg: int) -> slice:
        """Where a leg's initial states lie in a point."""
        size = len(self.equations.states)
        return slice(len(self.shared) + leg * size, len(self.shared) + (leg + 1) * size)

    def trial(self, point: Floats, leg: int) -> Trial:
        values = [unknown.value(each) for unknown, each in zip(self.unknowns, point.tolist(), strict=True)]
        parameters, slots = self._as_written[0].copy(), self._as_written[1]
        parameters[slots] = values[: len(slots)]
        delay = values[len(slots)] if self.delay else self.equations.model.delay
        return Trial(parameters, np.array(values[self.states_of(leg)]), delay)

    def evaluate(self, point: Floats) -> Evaluation | None:
        """None for a bad trial: one that leaves the equations' domain, or runs away."""
        runs, parts = [], []
        for index, leg in enumerate(self.legs):
            trial = self.trial(point, index)
            run = leg.runner.run(trial)
            if run is None or (part := self._part(point, index, trial, run.signals)) is None:
                return None
            runs.append(run)
            parts.append(part)
        return Evaluation(point.copy(), runs, parts)

    def _part(self, point: Floats, index: int, trial: Trial, signals: Floats) -> Floats | None:
        """A leg's errors, output by output, and then the pull on its initial states and their distance from rest."""
        leg = self.legs[index]
        with np.errstate(all="ignore"):
            errors = (leg.errors(signals) / self.spreads).T[leg.known.T]
            for noise, (rows, time) in zip(self.noises, leg.series, strict=False):
                self.noise_model.whiten(noise, time, errors[None, rows])
            pieces = [errors, leg.pull * point[self.states_of(index)]]
            if leg.rest_weights is not None:
                parameters = leg.runner.parameters_on(0, trial.parameters)
                rates = self.equations.rates_at(trial.states, leg.runner.record.first_op, parameters)
                pieces.append(leg.rest_weights * rates)
        part = np.concatenate(pieces)
        return part if np.abs(errors).max() < _RUNAWAY and np.isfinite(part).all() else None

    def jacobian(self, at: Evaluation, *, central: bool = False) -> Floats:
        ends = np.cumsum([0, *map(len, at.parts)])
        columns = np.zeros((len(at.point), ends[-1]))
        for leg in range(len(self.legs)):
            own = self.states_of(leg)
            for column in (*range(len(self.shared)), *range(own.start, own.stop)):
                columns[column, ends[leg] : ends[leg + 1]] = self._slope(at, leg, column, central)
        return columns.T

    def _slope(self, at: Evaluation, leg: int, column: int, central: bool) -> Floats | float:
        """A side that leaves the domain is done without."""
        step, slopes = _CENTRAL_STEP if central else _FORWARD_STEP, []
        for signed in (step, -step):
            point = at.point.copy()
            point[column] += signed
            trial = self.trial(point, leg)
            signals = self.legs[leg].runner.repeat(trial, at.runs[leg])
            if signals is not None and (part := self._part(point, leg, trial, signals)) is not None:
                slopes.append((part - at.parts[leg]) / signed)
                if not central:
                    return slopes[0]
        return np.mean(slopes, axis=0) if slopes else 0.0

    def series_of(self, output: int, at: Evaluation) -> list[tuple[slice, Floats]]:
        """For each leg that has this output, where its errors lie among the residuals, and their times."""
        starts = np.cumsum([0, *map(len, at.parts)]).tolist()
        own = zip(starts, (leg.series[output] for leg in self.legs), strict=False)
        return [(slice(start + rows.start, start + rows.stop), time) for start, (rows, time) in own if len(time)]

    def error_series(self, at: Evaluation) -> list[slice]:
        """Where the errors of each output of each leg lie among the residuals."""
        return [rows for output in range(len(self.spreads)) for rows, _ in self.series_of(output, at)]

    def rms(self, at: Evaluation) -> Floats:
        """The error of each output over all the legs, in its own units."""
        errors = np.vstack([leg.errors(run.signals) for leg, run in zip(self.legs, at.runs, strict=True)])
        return np.asarray(np.sqrt(np.nansum(errors**2, axis=0) / np.isfinite(errors).sum(axis=0).clip(min=1)))
