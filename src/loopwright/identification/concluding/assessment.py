"""How far the chosen models can be trusted: the findings, and the uncertainty that tuning allows for."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from loopwright.analysis.sampling import CONTINUOUS
from loopwright.core.arrays import Floats
from loopwright.core.findings import code_of
from loopwright.identification.concluding.model_set import ModelSet, widened
from loopwright.identification.concluding.timing import DelayUncertainty, delay_uncertainties
from loopwright.identification.evidence.compression import SELECTION_BIAS, Compression
from loopwright.identification.evidence.residuals import noise_level, quantum
from loopwright.identification.fit import Interval
from loopwright.identification.fitting import diagnostics
from loopwright.identification.fitting.ranking import score
from loopwright.identification.fitting.regression import Estimate
from loopwright.identification.loop_kind import loop_suggested_by, may_have_valve
from loopwright.identification.models.forms import response_time
from loopwright.identification.models.parameters import BACKLASH, DELAY, GAIN, LAG, Parameter
from loopwright.identification.spans import logged_ranges, usual_op_span
from loopwright.identification.study import Study
from loopwright.identification.terms.actuator import LateRecord
from loopwright.identification.terms.term import NuisanceTerm
from loopwright.logs.remarks import Remarks
from loopwright.plants.linear import TransferFunction, Uncertainty
from loopwright.wording import identification as words

# A load that wanders is taken off a simulation that misses this share of the PV's movement, as its mean over a part
# of the time between two moves.
_DWARFED, _WINDOWS_A_HOLD, _SHORTEST_WINDOW = 0.5, 6, 20
# A factor on the Ms of the settings in use.
_UNBEARABLE = 2.0
_CLEARLY_BETTER = 10.0
# A load is named only if it moves the PV this many times as much as what the model still misses.
_STANDS_OUT = 1.5
# A model follows the steps if it misses less than this share of the answers to them.
_FOLLOWS_THE_STEPS = 0.2
_NEARLY_WHOLE = 0.95
# The play that an ordinary control valve may have, in per cent of its span.
_USUAL_BACKLASH = 1.5
_LARGEST_HIDDEN_GAIN = 1.7
# The share of its span that a motor, a fan or a pump may need before it turns.
_USUAL_DEAD_ZONE, _LARGEST_GAIN_PAST_DEAD_ZONE = 0.15, 2.5


@dataclass(frozen=True, eq=False)
class Assessment:
    """The chosen models held against the log."""

    study: Study
    models: ModelSet

    @cached_property
    def simulated(self) -> Estimate:
        """The reported model on every usable row, with any wandering load that it would otherwise add up."""
        if self._load_rows is None:
            return self._unloaded
        return replace(self._unloaded, errors=self._without_slow_part(self._unloaded.errors, self._load_rows))

    @cached_property
    def _unloaded(self) -> Estimate:
        return self.models.reported.simulated(self.study.segments)

    @cached_property
    def _load_rows(self) -> int | None:
        """In auto, a slow process is held against small loads which, left to add up, would dwarf the PV's movement.

        Such a load is the mean error over this many rows. None if there is no such load.
        """
        experiment, simulated = self.study.experiment, self._unloaded
        if not experiment.setpoint_moves or diagnostics.missed_share(simulated, self._fast_errors) < _DWARFED:
            return None
        rows = max(int(len(self.study.rows) / (len(experiment.events) + 1) / _WINDOWS_A_HOLD), _SHORTEST_WINDOW)
        is_slow = simulated.structure.integrating or response_time(simulated.values) > rows * experiment.log.interval
        return rows if is_slow else None

    def _without_slow_part(self, samples: Floats, rows: int) -> Floats:
        from scipy.ndimage import uniform_filter1d

        parts = (np.pad(part, rows, "reflect", reflect_type="odd") for part in self._unloaded.regression.split(samples))
        means = (uniform_filter1d(part, rows) for part in parts)
        # A second pass restores the curvature that a mean flattens.
        slow: Floats = np.concatenate([(2 * mean - uniform_filter1d(mean, rows))[rows:-rows] for mean in means])
        return samples - slow

    @cached_property
    def noise(self) -> float:
        """The standard deviation of the PV's noise. A load that adds up steeply would pass for some."""
        return self._fast_errors if self._load_rows is None else min(self._fast_errors, self.simulated.rms)

    @cached_property
    def _fast_errors(self) -> float:
        study = self.study
        noise = noise_level(self.models.reported.simulated(study.samples).errors, quantum(study.segments[0].pv))
        if not self._compression:
            return noise
        if self._compression.segments:
            return noise / SELECTION_BIAS
        return max(noise, self._unloaded.rms / SELECTION_BIAS)

    @cached_property
    def intervals(self) -> dict[Parameter, Interval]:
        intervals = dict(self.models.intervals)
        if self._small_moves:
            intervals[GAIN] = widened(intervals[GAIN], self.models.values[GAIN] * self._hidden_gain)
        if self._step_from_off:
            intervals[GAIN] = widened(intervals[GAIN], self.models.values[GAIN] * self._gain_past_dead_zone)
        low, high = intervals[GAIN]
        if self._early_answer > 1 and low is not None and high is not None:
            intervals[GAIN] = widened((low, high), max(low, high, key=abs) * self._early_answer)
        return intervals

    @property
    def op_lead(self) -> float:
        """How much sooner the OP acts than it is logged."""
        interval = self.study.experiment.log.interval
        return interval if LateRecord(interval) in self.models.reported.terms else 0.0

    def warnings(self) -> tuple[str, ...]:
        """What to check before trusting the model, the reader's warnings among them."""
        study, models, chosen, experiment = self.study, self.models, self.models.reported, self.study.experiment
        misfit = self._misfit
        varying = any(code_of(warning) in ("gain-varies", "gain-differs") for warning in self._side_effects.warnings)
        short = diagnostics.short_test(chosen, models.intervals[GAIN], experiment.log.interval)
        warnings = [
            *(timing.warning for timing in self._timing),
            *experiment.log.warnings,
            diagnostics.weak_response(study.response_evidence),
            diagnostics.never_at_rest(self.simulated, self.noise, experiment),
            misfit,
            *self._side_effects.warnings,
            diagnostics.noisy_sensor(study.outliers, len(study.rows)),
            diagnostics.doubtful_shape(chosen, experiment),
            None if misfit or varying else short,  # either explains a loose gain better than a short test does
            self._small_moves,
            words.step_from_off(self._step_from_off) if self._step_from_off else None,
            diagnostics.position_with_friction(chosen, experiment) if misfit else None,
            diagnostics.slow_sampling(chosen, experiment.log.interval),
            diagnostics.saturation(experiment, study.rows),
            _better_structure(study, models),
        ]
        return tuple(filter(None, warnings))

    def notes(self) -> tuple[str, ...]:
        """What was assumed in reading the log and in fitting it."""
        study, log = self.study, self.study.experiment.log
        notes = [diagnostics.runs_away(self.models.reported), *log.notes]
        if study.experiment.kind == "closed-loop":
            notes.append(words.made_in_auto())
            if log.sp is not None and not study.present:
                notes.append(words.present_unknown())
        if self._load_rows:
            notes.append(words.wandering_load())
        start, end = study.spans[0]
        if len(study.spans) > 1 or end - start < _NEARLY_WHOLE * (log.time[-1] - log.time[0]):
            notes.append(words.part_fitted(study.spans))
        if study.outliers:
            notes.append(words.outliers(study.outliers))
        return (*filter(None, notes), *self._side_effects.notes)

    def uncertainty(self) -> Uncertainty:
        """What tuning must allow for. It travels with the model, also into a saved file."""
        models, experiment, log = self.models, self.study.experiment, self.study.experiment.log
        plant = models.reported.structure.plant(models.values)
        unseen = self._row_of_doubt(plant) + max((timing.seconds for timing in self._timing), default=0.0)
        limits = self.study.op_limits
        op_span = limits[1] - limits[0] if limits else usual_op_span(log.op)
        return Uncertainty(
            delay_uncertainty=unseen + models.hidden_delay(log.interval),
            scan=experiment.scan,
            noise=self.noise,
            op_span=op_span,
            model_set=tuple(other.delayed(unseen) for other in (plant, *self._other_plants())),
            warnings=self.warnings(),
            noise_hidden=self._compression is not None,
            loop=loop_suggested_by(log, plant, op_span),
            logged=logged_ranges(log, limits),
        )

    def _row_of_doubt(self, plant: TransferFunction) -> float:
        """An OP move is logged up to one row late, so there may be that much more dead time.

        There is not if the OP already acts early, or if the controller that held the loop could hardly bear it.
        """
        row, present = float(np.median(np.diff(self.study.experiment.log.time))), self.study.present
        if self.op_lead:
            return 0.0
        if present and self.study.experiment.kind == "closed-loop":
            as_run = plant.delayed(self.study.experiment.scan / 2)
            if CONTINUOUS.ms(as_run.delayed(row), present) > _UNBEARABLE * CONTINUOUS.ms(as_run, present):
                return 0.0
        return row

    def _other_plants(self) -> list[TransferFunction]:
        """The plausible models that the settings in use allow, and one with the gain that the test may hide."""
        plants, reported = self.models.plants(), self.models.reported
        if self.study.agrees_with(reported.structure.plant(reported.values)):
            plants = [plant for plant in plants if self.study.agrees_with(plant)]
        # What the model misses is taken as doubt about how hard the PV answers.
        factor = max(self._hidden_gain, self._gain_past_dead_zone) * self._early_answer
        if self._missed >= diagnostics.POOR_FIT:
            factor = max(factor, 1 + 2 * max(self._missed, self._missed_without_loads))
        if factor > 1:
            values = self.models.values
            plants.append(self.models.reported.structure.plant({**values, GAIN: values[GAIN] * factor}))
        return plants

    @cached_property
    def _side_effects(self) -> Remarks:
        remarks, reported = Remarks(), self.models.reported
        for term in reported.terms:
            if not self._is_a_patch(term):
                term.remark(reported, remarks)
        return remarks

    @cached_property
    def _misfit(self) -> str | None:
        if (missed := self._missed_beside_a_slow_load) is not None:
            return words.slow_load(100 * missed, len(self.study.experiment.events))
        return diagnostics.misfit(self.simulated, self.noise)

    @cached_property
    def _missed_beside_a_slow_load(self) -> float | None:
        """Errors that outlast several steps are no answer to those. None unless only such errors make the fit poor."""
        study = self.study
        if not study.repeats_its_bump or diagnostics.missed_share(self.simulated, self.noise) < diagnostics.POOR_FIT:
            return None
        rows = 2 * len(study.rows) // (len(study.experiment.events) + 1)
        pv = np.concatenate([segment.pv for segment in study.segments])
        errors, answers = (self._without_slow_part(each, rows) for each in (self.simulated.errors, pv))
        missed = math.sqrt(max(float(errors.var()) - self.noise**2, 0.0) / float(answers.var()))
        return missed if missed < _FOLLOWS_THE_STEPS else None

    def _is_a_patch(self, term: NuisanceTerm) -> bool:
        """Whether it is a load that hardly stands out from what the fit is warned to miss, as on a nonlinear plant."""
        if not (term.blames_a_cause and self._misfit):
            return False
        effects = self.models.reported.effects_of(term)
        size = math.sqrt(np.average([each.pv.var() for each in effects], weights=[len(each.pv) for each in effects]))
        return size < _STANDS_OUT * math.sqrt(self.simulated.rms**2 - self.noise**2)

    @cached_property
    def _missed(self) -> float:
        """Where a wandering load was taken off, of what is left of the PV's movement without as slow a part."""
        if self._missed_beside_a_slow_load is not None:
            return self._missed_beside_a_slow_load
        missed = diagnostics.missed_share(self.simulated, self.noise)
        if self._load_rows is None:
            return missed
        pv = np.concatenate([segment.pv for segment in self.study.segments])
        return min(missed * float(pv.std() / self._without_slow_part(pv, self._load_rows).std()), 1.0)

    @cached_property
    def _missed_without_loads(self) -> float:
        """If the log leaves it open whether there was a load, the settings must not depend on which fit wins."""
        reported = self.models.reported
        plainer = (
            rival.simulated(self.study.segments)
            for rival in self.models.rivals
            if rival.structure is reported.structure and {*rival.terms} < {*reported.terms}
        )
        return min(max((diagnostics.missed_share(each, self.noise) for each in plainer), default=0.0), 1.0)

    @cached_property
    def _compression(self) -> Compression | None:
        """An integrator without noise is made of straight lines too, and its model then fits exactly."""
        return self.study.compression if self._unloaded.rms > 1e-3 * self._unloaded.regression.movement else None

    @cached_property
    def _timing(self) -> list[DelayUncertainty]:
        return delay_uncertainties(self.models.likeliest, self.study.experiment, self.study.measured, self._compression)

    @cached_property
    def _may_hide_backlash(self) -> bool:
        log = self.study.experiment.log
        return may_have_valve(log) and usual_op_span(log.op) == 100 and BACKLASH not in self.models.values

    @cached_property
    def _hidden_gain(self) -> float:
        """The factor by which backlash that the test cannot show may have lowered the fitted gain."""
        if not (self.study.experiment.stepwise and self._may_hide_backlash):
            return 1.0
        # Moves that are all of one size lose the same share to it.
        sizes = np.abs(np.concatenate([np.diff(segment.op.values) for segment in self.study.segments]))
        if sizes.max() > 1.5 * sizes.min():
            return 1.0
        return 1 / max(1 - _USUAL_BACKLASH / float(sizes.max()), 1 / _LARGEST_HIDDEN_GAIN)

    @cached_property
    def _step_from_off(self) -> float | None:
        return diagnostics.small_step_from_off(self.models.reported, self.study.experiment)

    @cached_property
    def _gain_past_dead_zone(self) -> float:
        """The factor by which a dead zone that the test cannot show may have lowered the fitted gain."""
        if not self._step_from_off:
            return 1.0
        lost = _USUAL_DEAD_ZONE * usual_op_span(self.study.experiment.log.op) / self._step_from_off
        return 1 / max(1 - lost, 1 / _LARGEST_GAIN_PAST_DEAD_ZONE)

    @cached_property
    def _early_answer(self) -> float:
        """The factor by which the gain may be higher, if the one step came up to a row before the first reading."""
        experiment, values = self.study.experiment, self.models.values
        only_step = experiment.starts_at_rest and np.ptp(experiment.log.op.values) == 0
        if not (only_step and self.models.reported.structure.self_regulating and LAG in values):
            return 1.0
        unseen = max(experiment.log.interval - values[DELAY], 0.0)
        return math.exp(min(unseen / response_time(values), 1.0))

    @cached_property
    def _small_moves(self) -> str | None:
        in_auto = self.study.experiment.kind == "closed-loop" and self._may_hide_backlash
        travel = max(float(np.ptp(segment.op.values)) for segment in self.study.segments)
        return diagnostics.small_moves(travel) if in_auto or self._hidden_gain > 1 else None


def _better_structure(study: Study, models: ModelSet) -> str | None:
    best = study.candidates[0]
    if not study.overruled or score(models.likeliest) - score(best) < _CLEARLY_BETTER:
        return None
    return words.better_structure(best.structure.name)
