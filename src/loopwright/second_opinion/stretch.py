"""A log on an even grid, beside what a model says that the OP did to the PV."""

from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from loopwright.core.arrays import Complexes, Floats, Mask
from loopwright.logs.log import Log
from loopwright.plants.linear import TransferFunction

_MOST_ROWS = 20_000
_MEDIAN_ROWS = 9
_LONGEST_GAP_ROWS = 4
_BASELINE_ROWS = 6
# A test with no more moves than this cannot tell a small response from a load.
FEW_MOVES = 2
_MOST_PARTS_OF_A_STEP = 10
# A reading is a spike if it is this many deviations of the noise, and this share of the range, from its neighbours.
_SPIKE_DEVIATIONS, _SPIKE_SHARE = 6.0, 0.25


@dataclass(frozen=True, eq=False)
class Claim:
    """What a fit says of a log. Times are in seconds.

    `stretches` are the parts of the log that it speaks of. `op_before` is the OP at which the process rested before
    the log, and the process feels the OP `op_lead` sooner than it is logged, within `op_limits`. `disturbances` are
    the models from each measured disturbance, and `sines` the frequencies of steady oscillations from elsewhere. A
    nonlinear model gives its `simulated` PV on each row, and `model` is then its linearisation.
    """

    log: Log
    model: TransferFunction
    stretches: tuple[tuple[float, float], ...]
    op_before: float | None = None
    op_lead: float = 0.0
    op_limits: tuple[float, float] | None = None
    disturbances: tuple[TransferFunction, ...] = ()
    sines: tuple[float, ...] = ()
    simulated: Floats | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class Stretch:
    """One stretch of a log, a row every `step` seconds. `op` is relative to its level before the stretch.

    `pv` is without what measured disturbances did, and `share` is what the model says that the OP did. If the model
    does not settle, both have passed through the `weighting`. The rows of `modes` are the ways in which the PV can
    move by itself, as from a start that is not at rest. `measured` is False within gaps.
    """

    step: float
    op: Floats
    pv: Floats
    share: Floats
    modes: Floats
    measured: Mask
    weighting: TransferFunction


def stretches_of(claim: Claim) -> list[Stretch]:
    """One for each stretch."""
    total = sum(end - start for start, end in claim.stretches)
    step = max(claim.log.interval, total / _MOST_ROWS)
    return [
        _stretch(claim, even_times(_first_time(claim.log, start), end, step), step) for start, end in claim.stretches
    ]


def _first_time(log: Log, start: float) -> float:
    """A move on the log's first rows counts, though the PV's readings there were lost."""
    before = log.pv.values[: np.searchsorted(log.time, start)]
    return float(log.time[0]) if len(before) < _LONGEST_GAP_ROWS and np.isnan(before).all() else start


def even_times(start: float, end: float, step: float) -> Floats:
    return start + step * np.arange(int((end - start) / step + 1e-6) + 1)


def _stretch(claim: Claim, time: Floats, step: float) -> Stretch:
    log, duration = claim.log, float(time[-1] - time[0]) + step
    logged_op = log.op.values.clip(*claim.op_limits) if claim.op_limits else log.op.values
    at_rest = claim.op_before is not None and time[0] <= log.time[0] + step
    # The OP may be logged more often than the PV, and then moves within a step.
    parts = int(np.clip(step / np.median(np.diff(log.time)), 1, _MOST_PARTS_OF_A_STEP))
    fine_op = held_on(
        np.add.outer(time, step / parts * np.arange(parts)).ravel() + claim.op_lead, step / parts, log.time, logged_op
    )
    fine_op -= claim.op_before if at_rest and claim.op_before is not None else fine_op[0]
    # Averaging leaves rounding errors on a held OP, which would count as moves.
    grain = 1e-7 * float(np.abs(fine_op).max()) or 1.0
    op = grain * np.round(fine_op.reshape(-1, parts).mean(axis=1) / grain)
    pv, measured = pv_on(time, step, log), _measured_on(time, step, log)
    if claim.simulated is not None:
        known = np.isfinite(claim.simulated)
        share = np.interp(time, log.time[known], claim.simulated[known])
        no_modes, unweighted = np.empty((0, len(time))), TransferFunction((1.0,), (1.0,))
        return Stretch(step, op, _bridged(pv, share, measured), share, no_modes, measured, unweighted)

    lasting, settled = _settling_filter(claim.model, duration)
    above, below = (np.atleast_1d(np.poly(roots)).real for roots in (lasting, settled))
    if len(lasting):
        pv = _response(above, settled, 0.0, pv - pv[0], step, midway=True)
    for path, signal in zip(claim.disturbances, log.disturbances, strict=False):
        upset = held_on(time, step, log.time, signal.values)
        pv = pv - _settled_response(path, upset - upset[0], step, duration)
    share = _settled_response(claim.model, fine_op, step / parts, duration)[::parts]
    free = settled if at_rest else _settled_poles(claim.model, duration)
    poles = np.append(free if _can_show_its_start(op) else free[:0], 1j * np.array(claim.sines))
    waves = np.exp(np.multiply.outer(poles, time - time[0]))
    modes = np.vstack([waves.real[poles.imag >= 0], waves.imag[poles.imag > 0]])
    weighting = TransferFunction(tuple(above), tuple(below))
    return Stretch(step, op, _bridged(pv, share, measured), share, modes, measured, weighting)


def share_of_disturbances(claim: Claim) -> Floats:
    """What the models say that the measured disturbances did to the PV, on each row of the log."""
    log, share = claim.log, np.zeros(len(claim.log.time))
    for start, end in claim.stretches:
        step = max(log.interval, (end - start) / _MOST_ROWS)
        time, rows = even_times(start, end, step), (log.time >= start) & (log.time <= end)
        for path, signal in zip(claim.disturbances, log.disturbances, strict=False):
            upset = held_on(time, step, log.time, signal.values)
            # An integrator is a lag that is far longer than the stretch.
            answer = _settled_response(path, upset - upset[0], step, 1e3 * (end - start))
            share[rows] += np.interp(log.time[rows], time, answer)
    return share


def _can_show_its_start(op: Floats) -> bool:
    """After a step or two in the first rows, a start that is not at rest could stand in for any response."""
    moves = np.flatnonzero(np.diff(op, prepend=0.0))
    return len(moves) > 2 * FEW_MOVES or len(moves) == 0 or moves[0] >= _BASELINE_ROWS


def _measured_on(time: Floats, step: float, log: Log) -> Mask:
    readings = np.concatenate([[-np.inf], log.time[np.isfinite(log.pv.values)], [np.inf]])
    following = np.searchsorted(readings, time)
    nearest = np.minimum(readings[following] - time, time - readings[following - 1])
    return np.asarray((nearest < step) | (readings[following] - readings[following - 1] < _LONGEST_GAP_ROWS * step))


def _bridged(pv: Floats, share: Floats, measured: Mask) -> Floats:
    """Across a gap it is the model's error that runs straight, and not the PV."""
    rows = np.arange(len(pv))
    return np.asarray(share + np.interp(rows, rows[measured], (pv - share)[measured]))


def held_on(time: Floats, step: float, logged_time: Floats, values: Floats) -> Floats:
    """The mean of a held signal over the step that follows each time."""
    knots = np.append(logged_time, max(time[-1], logged_time[-1]) + 2 * step)
    areas = np.append(0.0, np.cumsum((values - values[0]) * np.diff(knots)))
    return np.asarray(values[0] + (np.interp(time + step, knots, areas) - np.interp(time, knots, areas)) / step)


def pv_on(time: Floats, step: float, log: Log) -> Floats:
    """The PV without its spikes. It is averaged where there are several rows to a step."""
    rows = np.isfinite(log.pv.values) & (log.time >= time[0] - step) & (log.time <= time[-1] + step)
    logged_time, pv = log.time[rows], without_spikes(log.pv.values[rows], log.op.values[rows])
    if step > 2 * log.interval:
        return held_on(np.maximum(time - step / 2, logged_time[0]), step, logged_time, pv)
    return np.asarray(np.interp(time, logged_time, pv))


def without_spikes(pv: Floats, op: Floats) -> Floats:
    """A spike that comes with one of the OP's own may be the answer to it, and stays."""
    usual, usual_op = _running_median(pv), _running_median(op)
    away = np.abs(pv - usual)
    is_spike = away > max(_SPIKE_DEVIATIONS * float(np.quantile(away, 0.68)), _SPIKE_SHARE * float(np.ptp(usual)))
    op_spikes = np.abs(op - usual_op) > _SPIKE_SHARE * np.ptp(op)
    answers_one = np.convolve(op_spikes, np.ones(3))[: len(op)] > 0
    beyond_any_answer = away > 10 * np.quantile(away[answers_one], 0.9) if answers_one.any() else is_spike
    return np.where(is_spike & (beyond_any_answer | ~answers_one), usual, pv)


def _running_median(values: Floats) -> Floats:
    padded = np.pad(values, _MEDIAN_ROWS // 2, mode="reflect")
    return np.asarray(np.median(sliding_window_view(padded, _MEDIAN_ROWS), axis=1))


def moving_mean(values: Floats, rows: int) -> Floats:
    """Along the last axis, centred, and over fewer rows near the ends."""
    count = values.shape[-1]
    sums = np.concatenate([np.zeros((*values.shape[:-1], 1)), np.cumsum(values, axis=-1)], axis=-1)
    first = np.arange(count) - rows // 2
    start, end = first.clip(0), (first + rows).clip(0, count)
    return np.asarray((sums[..., end] - sums[..., start]) / (end - start))


def _settling_filter(model: TransferFunction, duration: float) -> tuple[Complexes, Complexes]:
    """Its zeros are the model's poles that do not die away, and its poles their mirror images.

    The error of a model that integrates or runs away grows without bound. Through this filter it does not.
    """
    lasting = model.poles[model.poles.real >= 0]
    return lasting, -np.maximum(lasting.real, 1 / duration) + 1j * lasting.imag


def _settled_poles(model: TransferFunction, duration: float) -> Complexes:
    return np.concatenate([model.poles[model.poles.real < 0], _settling_filter(model, duration)[1]])


def _settled_response(model: TransferFunction, held: Floats, step: float, duration: float) -> Floats:
    numerator = np.array(model.numerator) / model.denominator[0]
    return _response(numerator, _settled_poles(model, duration), model.delay, held, step)


def _response(
    numerator: Floats, poles: Complexes, delay: float, signal: Floats, step: float, *, midway: bool = False
) -> Floats:
    """To a held signal, by partial fractions. A signal that is not held changes `midway` between its rows."""
    poles = poles * (1 + 1e-4 * np.arange(len(poles)))  # partial fractions need distinct poles
    since = step * (np.arange(len(signal)) + (0.5 if midway else 0.0)) - delay
    answer = np.full(len(signal), numerator[-1] / np.prod(-poles), dtype=complex)
    for index, pole in enumerate(poles):
        residue = np.polyval(numerator, pole) / (pole * np.prod(pole - np.delete(poles, index)))
        answer += residue * np.exp(pole * since.clip(0))
    size = 1 << (2 * len(signal)).bit_length()
    spectra = np.fft.rfft([np.where(since > 0, answer.real, 0.0), np.diff(signal, prepend=0.0)], size)
    return np.asarray(np.fft.irfft(spectra[0] * spectra[1])[: len(signal)])
