"""The chosen channels on one time axis, with what is known of each between its samples."""

import numpy as np

from loopwright.core.arrays import Floats, Mask, frozen
from loopwright.core.errors import InputError
from loopwright.core.text import quoted
from loopwright.logs.log import Log, Signal
from loopwright.logs.recording import Channel, Recording, last_before
from loopwright.logs.remarks import Remarks
from loopwright.logs.roles.choice import Choice
from loopwright.logs.wording import counted

_FEWEST_SAMPLES = 3
# In sample intervals: a longer silence is a gap, across which a held value is a guess.
_LONG = 5


def align(recording: Recording, choice: Choice, window: tuple[float, float], remarks: Remarks) -> Log:
    pv, op = choice.pv, choice.op
    chosen = [pv, op, *([choice.sp] if choice.sp else []), *choice.disturbances]
    time = _common_time(chosen, window, remarks)
    known = op.good_times
    if len(time) and time[0] < known[0]:
        remarks.note("starts-with-op", f"The log starts at {known[0]:.10g} s, where the OP is first known.")
        time = time[time >= known[0]]
    sparse = any(_is_sparse(channel, pv) and _never_repeats(channel) for channel in chosen[1:])
    on_change = {channel for channel in chosen[1:] if sparse and _never_repeats(channel)}
    on_change |= {channel for channel in chosen[1:] if channel.traits.on_change}
    if op in on_change and (pv.traits.on_change or _never_repeats(pv)) and not pv.is_regular():
        on_change.add(pv)
    for channel in chosen:
        _report_missing(channel, channel in on_change, time, window, remarks)
    for channel in chosen[2:]:
        first = channel.good_times[0]
        if len(time) and first > time[0] + pv.step:
            remarks.note(
                "first-value-assumed",
                f"{quoted(channel.name)} is first known at {first:.7g} s; that value is assumed before.",
            )
    measured = _latest(pv, time) if pv in on_change else _only_at_samples(pv, time)
    if (guessed := _long_unknown(op, time, op in on_change, pv)).any():
        measured[guessed] = np.nan
        remarks.note(
            "op-unknown",
            f"The OP is unknown for long stretches ({counted(int(guessed.sum()), 'row')}, from "
            f"{time[guessed][0]:.10g} s); the PV is not used there.",
        )
    if (count := int(np.isfinite(measured).sum())) < _FEWEST_SAMPLES:
        raise InputError(
            f"{quoted(pv.name)} has {counted(count, 'usable value')} while {quoted(op.name)} is known.",
            "Check --pv and --op, widen --start and --end, or export more of the test.",
        )
    if pv not in on_change:
        _report_gaps(time, remarks)
    output = _held(op, time)
    set_point = _held(choice.sp, time) if choice.sp else None
    if set_point and not choice.sp_was_given and (reason := _why_unused(set_point.values, measured, output.values)):
        remarks.note("set-point-unused", f"{quoted(set_point.name)} is not used as the set point: {reason}.")
        set_point = None
    return Log(
        source=recording.source,
        time=frozen(time),
        time_name=pv.time_name,
        pv=Signal(pv.name, pv.unit, frozen(measured), pv.traits.span),
        op=output,
        sp=set_point,
        disturbances=tuple(_held(channel, time) for channel in choice.disturbances),
        notes=tuple(remarks.notes),
        warnings=tuple(remarks.warnings),
    )


def _common_time(channels: list[Channel], window: tuple[float, float], remarks: Remarks) -> Floats:
    axes = list({id(channel.row_times): channel.row_times for channel in channels}.values())
    time = axes[0] if len(axes) == 1 else np.unique(np.concatenate(axes))
    if len(time) > max(map(len, axes)):
        remarks.note("times-merged", "The signals have time stamps of their own, which were merged into one axis.")
    return time[(time >= window[0]) & (time <= window[1])]


def _is_sparse(channel: Channel, pv: Channel) -> bool:
    own_rows = channel.row_times is not pv.row_times
    fewer = len(channel.time) < 0.7 * max(len(channel.row_times), len(pv.row_times))
    return fewer or (own_rows and not channel.is_regular(0.6))


def _never_repeats(channel: Channel) -> bool:
    """A historian that stores on change repeats a value only at the ends of an export, or now and then."""
    good = channel.good
    return int((np.diff(good) == 0).sum()) <= 2 + 0.02 * len(good)


def _latest(channel: Channel, time: Floats) -> Floats:
    return np.where(time >= channel.time[0], channel.values[last_before(channel.time, time)], np.nan)


def _only_at_samples(channel: Channel, time: Floats) -> Floats:
    at = last_before(channel.time, time)
    return np.where(channel.time[at] == time, channel.values[at], np.nan)


def _held(channel: Channel, time: Floats) -> Signal:
    return Signal(channel.name, channel.unit, frozen(channel.held_at(time)), channel.traits.span)


def _long_unknown(op: Channel, time: Floats, on_change: bool, pv: Channel) -> Mask:
    """The times inside long stretches in which the OP is bad, or silent although it is logged regularly."""
    if not len(time):
        return np.zeros(0, bool)
    good = np.isfinite(op.values)
    known = op.time[good]
    last = last_before(known, time)
    until = np.append(known[1:], max(time[-1], known[-1]))[last]
    periodic = op.is_regular(0.6) and len(op.time) * op.step > 0.2 * (op.time[-1] - op.time[0])
    if on_change or not periodic:
        bad = np.isnan(_latest(op, time))
        first_bad = op.time[np.minimum(np.flatnonzero(good) + 1, len(good) - 1)][last]
        return np.asarray(bad & (until - first_bad > _LONG * pv.step))
    usual = max(op.step, pv.step)
    unknown: Mask = (until - known[last] > (_LONG + 1.5) * usual) & (time - known[last] > 0.9 * op.step)
    return unknown


def _report_missing(
    channel: Channel, on_change: bool, time: Floats, window: tuple[float, float], remarks: Remarks
) -> None:
    def inside(times: Floats) -> int:
        return int(((times >= window[0]) & (times <= window[1])).sum())

    name = quoted(channel.name)
    bad = inside(channel.time[np.isnan(channel.values)])
    empty = inside(channel.row_times) - inside(channel.time)
    if bad:
        missing = f"{name} has {counted(bad, 'missing value')} (first in {channel.first_bad})."
        # A switch may have three entries in a day, so what counts is how long it was missing.
        share = _share_of_time_missing(channel, time) if on_change else bad / inside(channel.time)
        if share > 0.3:
            remarks.warn("many-values-missing", missing)
        else:
            remarks.note("values-missing", missing)
    if on_change and (empty or not channel.is_regular()):
        remarks.note("stored-on-change", f"{name} is stored on change; each value is held until the next.")
    elif empty and channel.is_regular() and channel.step > 1.5 * np.median(np.diff(channel.row_times)):
        remarks.note("logged-slowly", f"{name} is logged only every {channel.step:.4g} s.")
    elif empty:
        remarks.note("empty-cells", f"{name} has no value in {counted(empty, 'row')}, where its cell is empty.")


def _share_of_time_missing(channel: Channel, time: Floats) -> float:
    if len(time) < 2:
        return 0.0
    return float(np.average(np.isnan(_latest(channel, time[:-1])), weights=np.diff(time)))


def _report_gaps(time: Floats, remarks: Remarks) -> None:
    steps = np.diff(time)
    # Tags stamped a moment apart make every other step tiny, so the median would mislead.
    gaps = steps > _LONG * np.quantile(steps, 0.8, method="lower")
    if gaps.any():
        at = int(steps.argmax())
        remarks.note(
            "gaps",
            f"The log has {counted(int(gaps.sum()), 'gap')}; the longest is {steps[at]:.4g} s, after {time[at]:.7g} s.",
        )


def _why_unused(sp: Floats, pv: Floats, op: Floats) -> str:
    """Loggers write a set point whether or not a controller acts on it."""
    measured = np.isfinite(pv)
    if np.ptp(sp) > 0:
        tracking = np.mean(sp[measured] == pv[measured]) > 0.98 and np.mean(np.diff(sp) != 0) > 0.1
        return "it copies the PV, as in manual mode" if tracking else ""
    low, high = np.quantile(pv[measured], [0.02, 0.98])
    if sp[0] == 0 < low:
        return "it is always 0, as while a controller is off"
    near = low - (high - low) <= sp[0] <= high + (high - low)
    acting = np.count_nonzero(np.diff(op)) > max(10, 0.02 * len(op))
    return "" if near and acting else "it is constant, and no controller seems to hold the PV at it"
