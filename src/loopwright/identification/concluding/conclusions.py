"""From the fits that the log allows to the Fit that the user gets."""

import math
from dataclasses import replace

import numpy as np

from loopwright.core.arrays import Floats, frozen
from loopwright.identification.concluding.assessment import Assessment
from loopwright.identification.concluding.model_set import ModelSet, choose_models, widened
from loopwright.identification.evidence.residuals import median_deviation
from loopwright.identification.fit import Alternative, DisturbancePath, Fit, Interval
from loopwright.identification.fitting.ranking import best_of_each_structure, score
from loopwright.identification.fitting.regression import Estimate
from loopwright.identification.fitting.search import has_white_errors
from loopwright.identification.fitting.uncertainty import linear_reaches
from loopwright.identification.models.parameters import BACKLASH, FREQUENCY, PathParameters, Values
from loopwright.identification.study import Study
from loopwright.identification.terms.actuator import FeltRange
from loopwright.logs.log import Log
from loopwright.second_opinion.stretch import Claim
from loopwright.wording import structures as words

# From this correlation, a disturbance and the OP are said to move together.
_TOGETHER = 0.98
# One of the two may follow the other through lags of up to these shares of the log.
_FOLLOWING_LAGS = (0.003, 0.01, 0.03)
# A gain whose interval reaches further than this share of it is too loose to feed forward.
_LOOSEST_GAIN = 0.5
# The disturbance's own noise and the lags that its path leaves out shift its gain by about this share.
_FINEST_GAIN = 0.01
# A lag whose interval spans more than this many powers of e to each side is not set by the data.
_UNBOUNDED = math.log(30)


def conclude(study: Study) -> tuple[Fit, Claim]:
    """Choose among the study's fits and assess the choice: in the user's terms, and in the second opinion's."""
    models = choose_models(study)
    assessment = Assessment(study, models)
    log, chosen, values = study.experiment.log, models.reported, models.values
    uncertainty, simulated = assessment.uncertainty(), assessment.simulated
    paths = disturbance_paths(models, log)
    uncertainty = replace(uncertainty, warnings=(*uncertainty.warnings, *disturbance_warnings(paths)))
    fitted = log.pv.values[study.rows] - simulated.errors
    fit = Fit(
        structure=chosen.structure.name,
        model=replace(chosen.structure.plant(values), evidence=uncertainty),
        parameters={name.name: values[name] for name in models.intervals},
        intervals={name.name: interval for name, interval in assessment.intervals.items()},
        rms=simulated.rms,
        noise=assessment.noise,
        experiment=study.experiment.kind,
        stretches=study.spans,
        alternatives=_alternatives(study, models),
        disturbances=paths,
        present=study.present,
        notes=assessment.notes(),
        warnings=uncertainty.warnings,
        log=log,
        fitted=_on_every_row(study, fitted),
        op_share=_on_every_row(study, _op_share(simulated, fitted)),
        backlash=values.get(BACKLASH),
        local_gains=tuple(chosen.local_gains),
    )
    claim = Claim(
        log,
        fit.model,
        study.spans,
        study.experiment.op_before,
        assessment.op_lead,
        next((term.ends(values) for term in chosen.terms if isinstance(term, FeltRange)), None),
        tuple(chosen.structure.path_plant(values, path) for path in chosen.regression.paths),
        (values[FREQUENCY],) if FREQUENCY in values else (),
    )
    return fit, claim


def _on_every_row(study: Study, samples: Floats) -> Floats:
    values = np.full(len(study.measured), np.nan)
    values[study.rows] = samples
    return frozen(values)


def _op_share(simulated: Estimate, fitted: Floats) -> Floats:
    """The fitted PV without the movement that loads, measured or not, add to it after the start of each segment."""
    if simulated.structure.unstable:
        return fitted
    parts = []
    for index, whole in enumerate(simulated.regression.split(fitted)):
        own, start = simulated.op_shares[index], whole[0]
        for term in simulated.terms:
            effect = simulated.effects_of(term)[index]
            start -= term.swing_at_start(effect)
            if term.varies_the_gain:
                own = own + effect.pv
        parts.append(own - own[0] + start)
    return np.concatenate(parts)


def _alternatives(study: Study, models: ModelSet) -> tuple[Alternative, ...]:
    return tuple(
        Alternative(
            other.structure.name,
            other.structure.plant(other.values),
            other.simulated(study.segments).rms,
            score(other) - score(models.likeliest),
        )
        for other in best_of_each_structure(study.candidates)
        if other.structure is not models.reported.structure
    )


def disturbance_paths(models: ModelSet, log: Log) -> tuple[DisturbancePath, ...]:
    """Each path with its 95 % intervals. They come from the slopes at the likeliest fit, and hold the reported one."""
    if not log.disturbances:
        return ()
    likeliest, paths = models.likeliest, []
    reaches = linear_reaches(likeliest, white=has_white_errors(likeliest))
    for path, signal in zip(likeliest.regression.paths, log.disturbances, strict=True):
        values = {name: models.values[parameter] for name, parameter in path._asdict().items()}
        found = _intervals(path, likeliest.values, reaches, log.interval)
        intervals = {name: widened(found[name], value) for name, value in values.items()}
        low, high = intervals["gain"]
        is_tight = low is not None and high is not None and high - low < 2 * _LOOSEST_GAIN * abs(values["gain"])
        correlation = max(_explained(signal.values, log.op.values), _explained(log.op.values, signal.values))
        paths.append(
            DisturbancePath(
                signal.name,
                **values,
                intervals=intervals,
                noise=_noise_of(signal.values),
                op_correlation=correlation,
                trusted=bool(is_tight and correlation < _TOGETHER),
            )
        )
    return tuple(paths)


def disturbance_warnings(paths: tuple[DisturbancePath, ...]) -> list[str]:
    """One for each path that is not to be trusted."""
    return [
        words.disturbance_moves_with_op(path.name, path.op_correlation)
        if path.op_correlation >= _TOGETHER
        else words.disturbance_unclear(path.name)
        for path in paths
        if not path.trusted
    ]


def _intervals(path: PathParameters, values: Values, reaches: Values, interval: float) -> dict[str, Interval]:
    gain, lag, delay = (values[parameter] for parameter in path)
    gain_reach, lag_reach = max(reaches[path.gain], _FINEST_GAIN * abs(gain)), reaches[path.lag]
    return {
        "gain": (gain - gain_reach, gain + gain_reach),
        "lag": (lag * math.exp(-lag_reach), lag * math.exp(lag_reach)) if lag_reach < _UNBOUNDED else (0.0, None),
        # A change is logged up to one row late, so the true dead time may be that much longer.
        "delay": (max(delay - reaches[path.delay], 0.0), delay + reaches[path.delay] + interval),
    }


def _explained(signal: Floats, source: Floats) -> float:
    """The multiple correlation of a signal, less its noise, with another and with lagged copies of that."""
    from scipy.signal import lfilter

    moved = source - source[0]
    decays = [math.exp(-1 / (share * len(source))) for share in _FOLLOWING_LAGS]
    columns = np.column_stack([np.ones(len(source)), moved, *(lfilter([1 - a], [1, -a], moved) for a in decays)])
    noise = _noise_of(signal) ** 2
    if np.var(signal) <= 2 * noise or np.ptp(signal) == 0:
        return 0.0
    left = np.var(signal - columns @ np.linalg.lstsq(columns, signal)[0])
    return math.sqrt(np.clip(1 - (left - noise) / (np.var(signal) - noise), 0.0, 1.0))


def _noise_of(values: Floats) -> float:
    """Second differences of white noise have six times its variance."""
    return median_deviation(np.diff(values, 2)) / math.sqrt(6)
