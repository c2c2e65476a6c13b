"""From a model and its logs to the fit that the user gets."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import PurePath

import numpy as np

from loopwright.core.arrays import Floats, frozen
from loopwright.core.errors import DeclinedError, InputError, LoopwrightError
from loopwright.core.progress import announce
from loopwright.identification.equations import validating
from loopwright.identification.equations.between import is_busy
from loopwright.identification.equations.posing import noise_of, pose
from loopwright.identification.equations.records import HOLD, SPLINE, LogRecord
from loopwright.identification.equations.searching import BestFit, chance_cost, longer_delay, refined, search
from loopwright.identification.equations.spread import Spread
from loopwright.identification.equations.unknowns import ToFit, ranges_to_fit
from loopwright.identification.equations.wander import with_wandering_load
from loopwright.identification.evidence.residuals import noise_level, quantum
from loopwright.identification.fitting.diagnostics import POOR_FIT
from loopwright.identification.model_fit import EQUATIONS, FittedSignal, ModelFit
from loopwright.identification.spans import logged_ranges, usual_op_span
from loopwright.plants.calibration import Calibration, Variant
from loopwright.plants.conversion import from_state_space
from loopwright.plants.linear import TransferFunction, Uncertainty
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.plants.units import SECONDS_PER
from loopwright.wording import fitting as words
from loopwright.wording import identification as common_words
from loopwright.wording import identification_refusals as refusals

# Equations that miss this share of the PV's movement give no model at all.
_USELESS = 0.9
# Another minimum is a rival if it costs less than this many chance costs more.
_RIVAL_COST = 6.0
_ROWS_PER_UNKNOWN = 3


def fit_equations(
    model: NonlinearModel,
    records: Sequence[LogRecord],
    fit: ToFit | None,
    validation: LogRecord | None = None,
    between: str | None = None,
) -> ModelFit:
    """Fit what `fit` names, and every record's initial states. Without `between` the data choose that."""
    if not model.input:
        raise InputError("The model is autonomous.", 'Name its input and output, as in input = "D".')
    ranges, records = (
        ranges_to_fit(model, fit),
        [replace(record.cleaned(), between=between or HOLD) for record in records],
    )
    _require_information(records, len(ranges) + len(records) * len(model.written.states))
    announce("Fitting the equations")
    free_start = bool(ranges.keys() & set(model.written.states))
    found = search(pose(model, records, ranges), any_between=between is None and any(map(is_busy, records)))
    simulated = Estimation(refined(found, free_start=free_start), tuple(ranges))
    if ranges and simulated.missed[0] > _USELESS:
        raise DeclinedError(*words.explains_nothing(min(100 * simulated.missed[0], 100.0)))
    solution = with_wandering_load(simulated.solution)
    announce("Estimating the uncertainty")
    return Estimation(solution, tuple(ranges)).result(validation)


def _require_information(records: Sequence[LogRecord], unknowns: int) -> None:
    log = records[0].log
    if not any(np.nanstd(record.pv) > 0 for record in records):
        raise DeclinedError("The PV never moves, so there is nothing to fit.", "Check the PV's column.")
    levels = np.concatenate([np.append(record.op, record.first_op) for record in records])
    driven = np.ptp(levels) > 0 or any(np.ptp(each) for record in records for each in record.inputs.values())
    if not driven and all(np.nanstd(record.pv) < _ROWS_PER_UNKNOWN * noise_of(record) for record in records):
        raise refusals.op_never_moves(log.op.name, float(levels[0]))
    if (count := sum(int(np.isfinite(record.measured).sum()) for record in records)) < _ROWS_PER_UNKNOWN * unknowns:
        raise DeclinedError(
            f"There are {count} measurements for {unknowns} unknowns.", "Give a longer log, or fit fewer parameters."
        )


@dataclass(frozen=True, eq=False)
class Estimation:
    """A solution held against its logs. `names` are those that were asked for."""

    solution: BestFit
    names: tuple[str, ...]

    @cached_property
    def spread(self) -> Spread:
        return Spread(self.solution.objective, self.solution.best)

    @cached_property
    def _records(self) -> list[LogRecord]:
        return [leg.runner.record for leg in self.solution.objective.legs]

    @cached_property
    def _places(self) -> dict[str, int]:
        """Where each of the names lies in a point. A state's name stands for its value at the first log's start."""
        unknowns = [unknown.name for unknown in self.solution.objective.unknowns]
        return {name: unknowns.index(name) for name in self.names if name in unknowns}

    @cached_property
    def _rms(self) -> Floats:
        return self.solution.objective.rms(self.solution.best)

    @cached_property
    def _noises(self) -> list[float]:
        legs, runs = self.solution.objective.legs, self.solution.best.runs
        errors = np.vstack([leg.errors(run.signals) for leg, run in zip(legs, runs, strict=True)])
        measured = np.vstack([leg.runner.measured for leg in legs])
        known = [(e[np.isfinite(e)], m[np.isfinite(m)]) for e, m in zip(errors.T, measured.T, strict=True)]
        return [noise_level(e, quantum(m)) if len(e) > _ROWS_PER_UNKNOWN else math.inf for e, m in known]

    @cached_property
    def missed(self) -> list[float]:
        """For each output, the errors that are not noise, as a share of its movement."""
        spreads = np.nanstd(np.vstack([record.measured for record in self._records]), axis=0)
        return [
            math.sqrt(max(rms**2 - noise**2, 0.0)) / spread if spread else 0.0
            for rms, noise, spread in zip(self._rms.tolist(), self._noises, spreads.tolist(), strict=True)
        ]

    @cached_property
    def _longer_delay(self) -> tuple[float, float] | None:
        return None if self.solution.objective.delay else longer_delay(self.solution)

    @cached_property
    def _input_means(self) -> dict[str, float]:
        records = self._records
        return {name: float(np.concatenate([r.inputs[name] for r in records]).mean()) for name in records[0].inputs}

    @cached_property
    def _tested(self) -> tuple[float, float]:
        """The range of the fitted PV."""
        pv = np.concatenate([run.signals[:, 0] for run in self.solution.best.runs])
        return float(pv.min()), float(pv.max())

    @cached_property
    def _middle(self) -> tuple[Floats, float, float]:
        """The states, the OP and the PV at a row where the first log is at its median."""
        runner, signals = self.solution.objective.legs[0].runner, self.solution.best.runs[0].signals
        row = int(np.argsort(signals[:, 0])[len(signals) // 2])
        return (
            signals[row, runner.measured.shape[1] :],
            float(runner.record.op[runner.rows][row]),
            float(signals[row, 0]),
        )

    @cached_property
    def _placed(self) -> tuple[NonlinearModel, bool] | None:
        """The fitted model with an operating point that it can hold, and whether that is the author's."""
        fitted = self.solution.model.changed(parameters=self._input_means)
        states, op, pv = self._middle
        guess = fitted.guess | dict(zip(self.solution.objective.equations.states, states.tolist(), strict=True))
        moved = fitted.guessing(guess | {fitted.input: op, fitted.output: pv}, fitted.output)
        low, high = self._tested
        least, most = fitted.input_limits or (-math.inf, math.inf)
        for model in (fitted, moved):
            with suppress(LoopwrightError):
                model.linearise()
                point = model.operating_point
                near = 2 * low - high <= point.pv <= 2 * high - low and least <= point.op <= most
                if model is moved or (model.guess and near):
                    return model.guessing(
                        model.guess | {**point.states, model.input: point.op}, model.hold
                    ), model is fitted
        return None

    def _linearised(self) -> TransferFunction:
        if self._placed:
            return self._placed[0].linearise()
        objective, (states, op, _) = self.solution.objective, self._middle
        trial, size = objective.trial(self.solution.best.point, 0), len(states)
        whole = objective.equations.linearised(states, op, objective.legs[0].runner.parameters_on(0, trial.parameters))
        plant = from_state_space(
            *(block for rows in np.split(whole[: size + 1], [size]) for block in np.hsplit(rows, [size]))
        )
        return replace(plant, delay=trial.delay, time_unit=objective.equations.model.time_unit)

    @cached_property
    def _rivals(self) -> list[Floats]:
        """The other minima that fit as well."""
        objective, best = self.solution.objective, self.solution.best
        most = best.cost + _RIVAL_COST * chance_cost(objective, best)
        found = (objective.evaluate(point) for point in self.solution.rivals)
        return [each.point for each in found if each and each.cost <= most]

    def variants(self) -> list[Variant]:
        objective, delay = self.solution.objective, self.solution.model.delay
        return [
            Variant(
                {
                    unknown.name: unknown.value(each)
                    for unknown, each in zip(objective.parameters, point.tolist(), strict=False)
                },
                objective.trial(point, 0).delay - delay,
            )
            for point in (*self.spread.plausible_points(), *(p for p in self._rivals if self._beyond_intervals(p)))
        ]

    def _beyond_intervals(self, point: Floats) -> list[str]:
        names = []
        for index, unknown in enumerate(self.solution.objective.shared):
            low, high = self.spread.interval(index)
            if (
                low is not None
                and high is not None
                and not 2 * low - high <= unknown.value(point[index]) <= 2 * high - low
            ):
                names.append(unknown.name)
        return names

    def misfits(self, pv_name: str) -> Iterator[str]:
        for name, missed in zip((pv_name, *self._records[0].outputs), self.missed, strict=True):
            if missed >= POOR_FIT:
                yield words.equations_miss(name, min(100 * missed, 100.0))

    def warnings(self) -> Iterator[str]:
        unit = self.solution.model.time_unit
        for record in self._records:
            yield from record.log.warnings
        yield from self.misfits(self.solution.model.output)
        if self._longer_delay:
            yield words.dead_time_missing(self._longer_delay[0], unit, self._longer_delay[1], float(self._rms[0]))
        if not self.names:
            yield words.nothing_fitted()
        yield from self._doubtful_parameters()
        if self._placed is None:
            yield words.no_steady_state()

    def _doubtful_parameters(self) -> Iterator[str]:
        objective = self.solution.objective
        unresolved, on_bounds = self.spread.unresolved(), set()
        for name, index in self._places.items():
            unknown, bound = objective.unknowns[index], self.spread.bound_reached(index)
            if bound is not None and not (unknown is objective.delay and bound == 0):
                on_bounds.add(name)
                yield words.parameter_on_bound(name, bound, given=unknown.ranged)
        for group in unresolved:
            if len(group) > 1:
                yield words.parameters_tied(group)
            elif group[0] not in on_bounds:
                yield words.parameter_undetermined(group[0])
        loose = {name for group in unresolved for name in group}
        differing = dict.fromkeys(name for point in self._rivals for name in self._beyond_intervals(point))
        if names := [name for name in differing if name not in loose]:
            yield words.rival_parameters(names)

    def notes(self) -> Iterator[str]:
        for leg in self.solution.objective.legs:
            yield from leg.runner.record.log.notes
            if leg.rest_weights is not None:
                yield words.start_at_rest(PurePath(leg.runner.record.log.source).name)
            if leg.runner.gains is not None:
                yield words.fitted_by_prediction()
        if self._in_auto:
            yield words.fitted_in_auto()
        if self.solution.objective.noises:
            yield words.slow_errors_allowed_for()
        if self._between != HOLD:
            yield words.op_between_rows(smooth=self._between == SPLINE)
        if self.solution.spikes:
            yield common_words.outliers(self.solution.spikes)
        if self._input_means:
            yield words.inputs_at_mean(list(self._input_means), list(self._input_means.values()))
        if self._placed and not self._placed[1]:
            yield words.operating_point_moved(self._placed[0].output, self._placed[0].operating_point.pv)

    @property
    def _between(self) -> str:
        return self._records[0].between

    @property
    def _in_auto(self) -> bool:
        return any(record.log.sp is not None and np.ptp(record.log.sp.values) > 0 for record in self._records)

    def uncertainty(self, warnings: Sequence[str]) -> Uncertainty:
        model, log = self.solution.model, self._records[0].log
        unit = SECONDS_PER[model.time_unit]
        # An OP move is logged up to one row late, so no log rules out that much more dead time.
        unseen = float(np.median(np.diff(log.time))) / unit
        if self._longer_delay:
            unseen += self._longer_delay[0] - model.delay
        return Uncertainty(
            delay_uncertainty=unseen,
            scan=log.interval / unit,
            noise=self._noises[0],
            op_span=usual_op_span(log.op),
            warnings=tuple(dict.fromkeys(warnings)),
            logged=logged_ranges(log)._replace(pv=self._tested),
        )

    def signals(self) -> Iterator[FittedSignal]:
        output = self.solution.model.output
        for leg, run in zip(self.solution.objective.legs, self.solution.best.runs, strict=True):
            runner, errors = leg.runner, leg.errors(run.signals)
            record = runner.record
            for column, name in enumerate((output, *record.outputs)):
                if (known := leg.known[:, column]).any():
                    series = (record.time[runner.rows], runner.measured[:, column], run.signals[:, column])
                    rms = float(np.sqrt(np.mean(errors[known, column] ** 2)))
                    time, measured, fitted = (frozen(each[known]) for each in series)
                    yield FittedSignal(name, record.log, time, measured, fitted, rms)

    def result(self, held_out: LogRecord | None = None) -> ModelFit:
        objective, best, log = self.solution.objective, self.solution.best, self._records[0].log
        model = self._placed[0] if self._placed else self.solution.model.changed(parameters=self._input_means)
        warnings, validation = list(self.warnings()), None
        if held_out:
            validation = validating.validate(model, replace(held_out, between=self._between), self._records)
            warnings += validating.doubts(validation, held_out, float(self._rms[0]))
        uncertainty = self.uncertainty(warnings)
        model = model.calibrated(Calibration(uncertainty, tuple(self.variants())))
        others = tuple(model.plausible_linearisations()) if self._placed else ()
        linear = replace(self._linearised(), evidence=replace(uncertainty, model_set=others)).in_unit("s")
        signals, fitted = tuple(self.signals()), np.full(len(log.time), np.nan)
        fitted[np.searchsorted(log.time, signals[0].time)] = signals[0].fitted
        places, correlations = self._places, self.spread.correlations
        return ModelFit(
            structure=EQUATIONS,
            model=linear,
            parameters={name: objective.unknowns[i].value(float(best.point[i])) for name, i in places.items()},
            intervals={name: self.spread.interval(index) for name, index in places.items()},
            rms=float(self._rms[0]),
            noise=self._noises[0],
            experiment="closed-loop" if self._in_auto else "open-loop",
            stretches=((float(signals[0].time[0]), float(signals[0].time[-1])),),
            alternatives=(),
            disturbances=(),
            present=None,
            notes=tuple(dict.fromkeys(self.notes())),
            warnings=uncertainty.warnings,
            log=log,
            fitted=frozen(fitted),
            validation=validation,
            equations=model,
            correlations={a: {b: float(correlations[i, j]) for b, j in places.items()} for a, i in places.items()},
            initial_states=tuple(
                dict(zip(objective.equations.states, objective.trial(best.point, leg).states.tolist(), strict=True))
                for leg in range(len(objective.legs))
            ),
            signals=signals,
            between=self._between,
        )
