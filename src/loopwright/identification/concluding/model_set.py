"""From the fits that the log allows: one model to report, and the others that tuning must hold on too."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from loopwright.core.arrays import Complexes, Floats
from loopwright.core.errors import DeclinedError
from loopwright.identification.concluding.hidden_lag import latest_plausible
from loopwright.identification.fit import Interval
from loopwright.identification.fitting.diagnostics import POOR_FIT
from loopwright.identification.fitting.ranking import (
    PLAUSIBLE_SCORE,
    best_of_each_structure,
    is_far_fetched,
    score,
)
from loopwright.identification.fitting.regression import Estimate
from loopwright.identification.fitting.search import has_white_errors
from loopwright.identification.fitting.uncertainty import Ends, profile
from loopwright.identification.fitting.weighting import is_rich
from loopwright.identification.models.forms import UNDERDAMPED, Structure, as_lags, response_time
from loopwright.identification.models.noise_model import noise_of, without_noise
from loopwright.identification.models.parameters import (
    DAMPING,
    DELAY,
    GAIN,
    LAG,
    LEAD,
    MODEL_PARAMETERS,
    NOISE_PARAMETERS,
    SECOND_LAG,
    TIME_SCALE,
    Parameter,
    Start,
    Values,
)
from loopwright.identification.study import Study
from loopwright.plants.linear import TransferFunction
from loopwright.wording import identification_refusals as refusals

# Two models whose frequency responses differ by less than this share near the crossover get like settings.
_ALIKE = 0.25
# The lags that a structure leaves out shift its gain by about this share, however clean the log.
FINEST_GAIN = 0.01
# A plain fit that leaves less than this share of the PV's variance has met no load that could bend it much.
_UNBENT = 0.005
# A gain that may be this many times larger is not fixed by the log.
_LOOSE_GAIN = 10.0


@dataclass(frozen=True, eq=False)
class ModelSet:
    """`likeliest` has the intervals' `ends`. `reported` is it, or the plain least-squares fit where that is alike."""

    likeliest: Estimate
    reported: Estimate
    ends: dict[Parameter, Ends]
    rivals: list[Estimate]
    latest: Estimate | None = None

    @cached_property
    def values(self) -> Start:
        return as_lags(self.reported.values)

    @cached_property
    def intervals(self) -> dict[Parameter, Interval]:
        """Each holds the reported value. That of the gain also holds the gains of the rivals and of each level."""
        found = {
            name: interval_of(name, self.ends[name], self.values[name])
            for name in MODEL_PARAMETERS
            if name in self.values
        }
        if self.latest:
            found[DELAY] = widened(found[DELAY], self.latest.values[DELAY])
        return found | {GAIN: widened(found[GAIN], *self._gains())}

    def _gains(self) -> list[float]:
        """Those of the fits whose gain has the reported one's unit, overall and at each level."""
        reported = self.reported
        fits = [reported, *(e for e in self.rivals if e.structure.integrating == reported.structure.integrating)]
        overall = [fit.values[GAIN] * (1 + side * FINEST_GAIN) for fit in fits for side in (-1, 1)]
        by_level = (local.gain for fit in fits for local in fit.local_gains)
        return overall + [gain if gain * reported.sign > 0 else 0.0 for gain in by_level]

    def hidden_delay(self, interval: float) -> float:
        """How much later the likeliest model answers than the reported one."""
        frequency = _crossover(self.likeliest, interval)
        ratio = _response_ratios(self.reported, self.likeliest, np.array([frequency]))[0]
        return max(float(np.angle(ratio)) / frequency, 0.0)

    def plants(self) -> list[TransferFunction]:
        """Every model of the set, but for the reported one."""
        structure = self.likeliest.structure
        others: list[tuple[Structure, Values]] = [(structure, e) for pair in self.ends.values() for e in pair if e]
        others += [(estimate.structure, estimate.values) for estimate in filter(None, (*self.rivals, self.latest))]
        if self.reported is not self.likeliest:
            others.append((structure, self.likeliest.values))
        for estimate in (self.reported, *self.rivals):
            if gains := [local.gain for local in estimate.local_gains]:
                extremes = (max(gains, key=abs), min(gains, key=abs))
                others += [(estimate.structure, {**estimate.values, GAIN: gain}) for gain in extremes]
        sign, interval = self.reported.sign, self.likeliest.regression.interval
        return [
            each.plant(_without_unseen_peak(values, interval)) for each, values in others if values[GAIN] * sign > 0
        ]


def _without_unseen_peak(values: Values, interval: float) -> Values:
    """Rows say nothing of a resonance that is far faster than they are, so a search may end on one by chance."""
    if values.get(DAMPING, 1.0) < UNDERDAMPED and values[TIME_SCALE] < interval / 10:
        return {**values, DAMPING: UNDERDAMPED}
    return values


def interval_of(name: Parameter, ends: Ends, value: float) -> Interval:
    """From the models at the ends of a parameter's profile. It holds the reported value."""
    smaller, larger = (end[name] if end else None for end in ends)
    if smaller is None and name is not LEAD:
        smaller = 0.0
    return widened((larger, smaller) if name is GAIN and value < 0 else (smaller, larger), value)


def widened(interval: Interval, *values: float) -> Interval:
    low, high = interval
    return None if low is None else min(low, *values), None if high is None else max(high, *values)


def choose_models(study: Study) -> ModelSet:
    """Take the best fit that the log pins down and does not contradict, falling back on the next structure."""
    wanted = [estimate for estimate in study.candidates if study.forced in (None, estimate.structure)]
    if study.forced and not wanted:
        raise refusals.not_fixed("gain", study.forced.name, forced=True)
    consistent = [estimate for estimate in wanted if not study.is_contradicted(estimate)]
    if not consistent:
        raise refusals.contradicts_the_log()
    failures: list[DeclinedError] = []
    disguised: ModelSet | None = None
    for estimate in best_of_each_structure(consistent):
        likeliest = _likeliest(estimate, study)
        ends = profile(likeliest, white=has_white_errors(estimate), free_wander=not study.overruled)
        least_gain, longest_delay = ends[GAIN][0], ends[DELAY][1]
        if least_gain is None:
            failures.append(refusals.not_fixed("gain", estimate.structure.name, forced=bool(study.forced)))
        elif longest_delay is None:
            failures.append(refusals.not_fixed("delay", estimate.structure.name, forced=bool(study.forced)))
        else:
            models = _model_set(likeliest, ends, _rivals(estimate, study), study)
            if not _is_an_integrator_in_disguise(models, study):
                return _with_latest(models, study)
            disguised = disguised or models
    if disguised:
        return _with_latest(disguised, study)
    raise failures[0]


def _with_latest(models: ModelSet, study: Study) -> ModelSet:
    if study.experiment.kind == "open-loop":
        return models
    return replace(models, latest=latest_plausible([models.likeliest, *models.rivals], study))


def _is_an_integrator_in_disguise(models: ModelSet, study: Study) -> bool:
    """In auto the PV is never left to level off, so a vast gain and lag fit a motor's position or a ball as well."""
    if study.experiment.kind == "open-loop" or study.forced or not models.likeliest.structure.self_regulating:
        return False
    is_loose = any(end is None or end / models.values[GAIN] > _LOOSE_GAIN for end in models.intervals[GAIN])
    return is_loose and any(rival.structure.integrating for rival in models.rivals)


def _likeliest(estimate: Estimate, study: Study) -> Estimate:
    """The fit in the form in which it is reported."""
    if study.overruled:
        # The noise is what the best structure leaves. A free wander would bend the forced one to hide its faults.
        noise = noise_of(study.candidates[0].values)
        estimate = estimate.regression.solve(estimate.values | noise, hold=NOISE_PARAMETERS)
    return replace(estimate, values=as_lags(estimate.values))


def _rivals(estimate: Estimate, study: Study) -> list[Estimate]:
    """The other fits that the data do not rule out."""
    rivals = [
        rival
        for rival in study.candidates
        if rival is not estimate and abs(score(rival) - score(estimate)) < PLAUSIBLE_SCORE
    ]
    if not study.overruled:
        return rivals
    best = study.candidates[0]
    return [best, *(rival for rival in rivals if rival.structure not in (best.structure, study.forced))]


def _model_set(likeliest: Estimate, ends: dict[Parameter, Ends], rivals: list[Estimate], study: Study) -> ModelSet:
    """The plain fit follows the trend most closely, so it is the one to show unless a load has bent it."""
    plain = _plain_fit(likeliest, study)
    if plain and study.repeats_its_bump and plain.unexplained_share > POOR_FIT**2:
        plain = None
    if plain and _describes_the_start_too(plain, likeliest, study.experiment.log.interval):
        return ModelSet(likeliest, plain, ends, rivals)
    in_manual = study.experiment.kind == "open-loop"
    if plain and (not in_manual or is_rich(study.segments) or plain.unexplained_share < _UNBENT):
        rivals = [*rivals, plain]
    return ModelSet(likeliest, likeliest, ends, rivals)


def _plain_fit(likeliest: Estimate, study: Study) -> Estimate | None:
    """The same model fitted by plain least squares, which feedback biases by less than bursts of load do."""
    if study.experiment.kind == "closed-loop" and likeliest.regression.segments[0].weights is None:
        return None
    start = without_noise(likeliest.values)
    # The wander can leave a disturbance's path undecided, so that is also tried afresh, with a slow lag.
    afresh: Start = {}
    for path in likeliest.regression.paths:
        afresh |= {path.lag: response_time(start), path.delay: response_time(start) / 4}
    starts = [start, start | afresh] if afresh else [start]
    plain = min(map(likeliest.regression.solve, starts + _creeping_start(likeliest)), key=lambda fit: fit.rms)
    if plain.sign != likeliest.sign or is_far_fetched(plain, study.experiment):
        return None
    values = dict(plain.values)
    if values.get(SECOND_LAG, 0.0) > values.get(LAG, np.inf):
        values[LAG], values[SECOND_LAG] = values[SECOND_LAG], values[LAG]
    return replace(plain, values=values)


def _creeping_start(likeliest: Estimate) -> list[Start]:
    """A jump makes the errors rough in the dead time, so a search from one stalls or not by chance."""
    values = without_noise(likeliest.values)
    if values.get(LEAD, 0.0) <= values.get(SECOND_LAG, np.inf):
        return []
    return [
        values | {SECOND_LAG: values[LAG] / 2, LEAD: values[LAG] / 2, DELAY: max(values[DELAY] - values[LEAD], 0.0)}
    ]


def _describes_the_start_too(plain: Estimate, likeliest: Estimate, interval: float) -> bool:
    """Whether the plain fit has the likeliest one's shape, and answers as hard and as soon near the crossover.

    One that follows the whole trend closely may also answer sooner, since tuning adds the difference.
    """
    if as_lags(plain.values).keys() != without_noise(likeliest.values).keys():
        return False
    ratios = _response_ratios(plain, likeliest, _crossover(likeliest, interval) * np.array([0.15, 0.4, 1.0]))
    if np.abs(ratios - 1).max() < _ALIKE:
        return True
    close = np.abs(np.abs(ratios[:2]) - 1).max() < _ALIKE and np.angle(ratios[-1]) > 0
    return bool(close and plain.unexplained_share < _UNBENT)


def _response_ratios(one: Estimate, other: Estimate, frequencies: Floats) -> Complexes:
    first, second = (each.structure.plant(each.values).frequency_response(frequencies) for each in (one, other))
    return first / second


def _crossover(estimate: Estimate, interval: float) -> float:
    """The frequency at which a tight loop on this model is likely to cross over."""
    values = estimate.values
    slowest = values.get(LAG, 0.0) if estimate.structure.self_regulating else 0.0
    return 0.7 / max(response_time(values) - slowest + 1.5 * interval, slowest / 50)
