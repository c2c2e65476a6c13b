"""The verdicts and findings of a diagnosis."""

from collections.abc import Sequence

from loopwright.core.errors import DeclinedError
from loopwright.core.findings import finding
from loopwright.core.text import format_number, listed
from loopwright.wording.audience import on_command_line, on_page, option
from loopwright.wording.planning import plan_it

_HEADLINES = {
    "frozen-sensor": "The measurement freezes.",
    "saturation": "The OP runs into its limit.",
    "tuning": "The loop oscillates, probably because of its tuning.",
    "outside": "The loop oscillates, probably driven from outside.",
    "oscillation": "The loop oscillates. The log cannot tell why.",
    "manual": "The loop is often or always out of automatic control.",
    "offset": "The PV stays off its set point.",
    "sluggish": "The loop looks sluggish.",
    "sensor": "The measurement is poor.",
    "cannot-tell": "Cannot tell: the log shows too little of the loop in control.",
    "no-fault": "No fault shows in this log.",
    "out-of-service": "The loop is out of service throughout this log.",
}
# Each verdict in a few words, for a line of a table.
LABELS = {
    "frozen-sensor": "measurement freezes",
    "valve": "valve sticks",
    "saturation": "OP at its limit",
    "tuning": "swings from its tuning",
    "outside": "cycles, driven from outside",
    "oscillation": "oscillates, cause unknown",
    "manual": "in manual",
    "offset": "off its set point",
    "sluggish": "sluggish",
    "sensor": "poor measurement",
    "cannot-tell": "cannot tell",
    "no-fault": "no fault",
    "out-of-service": "out of service",
}
_IN_MANUAL = "Put the loop in manual for a few periods: a cycle that goes on comes from outside."
_ADVICE = {
    "frozen-sensor": "Check the transmitter, its impulse lines and the link to the historian before anything else.",
    "valve": "Mend the valve: new settings cannot cure it. To confirm, go to manual and move the OP in small steps "
    "both ways, and see which steps the PV misses. Then have the packing, the positioner and the linkage checked.",
    "saturation": "Check the valve's size, the supply behind it and whether the set point can be reached. "
    "Settings have no effect while the OP is at its limit.",
    "tuning": f"{_IN_MANUAL} If it stops, make a bump test and tune from that.",
    "outside": f"Look for a loop upstream, or a master controller, with the same period. {_IN_MANUAL}",
    "oscillation": f"{_IN_MANUAL} While there, take two minutes to move the OP in steps of 0.5 %, both ways: steps "
    "that the PV misses show a sticking valve. If neither shows, it is the tuning: make a bump test and tune.",
    "manual": "Unless this was a test, ask the operators why: a loop that they leave in manual often has a fault.",
    "offset": "Check that the controller has integral action, and that the logged set point is the one in use.",
    "sluggish": "Unless it is meant to be slow, make a bump test and tune from that.",
    "sensor": "Check the transmitter's range, its damping and how the historian stores it.",
    "cannot-tell": "Export a longer stretch in auto, with some hundreds of samples and without compression.",
    "no-fault": "Nothing needs doing. A fault that is small beside the noise would not show.",
    "out-of-service": "Export a time at which the plant was running.",
}
_CAUSES = {
    "valve": "The valve is the likely cause.",
    "tuning": "The cycle is that of a linear loop with little damping, so the tuning is the likely cause.",
    "outside": "The controller seems only to answer it, so it probably comes from outside the loop.",
    "setpoint": "The set point has the same cycle, so look at whatever sets it.",
    "sensor": "The PV only hunts between neighbouring steps of its sensor, which is enough to keep a loop cycling.",
    "unknown": "The log does not separate the tuning, a disturbance from outside and a slight fault of the valve.",
}
_GROUNDS = {
    ("tuning", "retune"): "The cycle came or went with a change of the settings, so they are the likely cause.",
    ("tuning", "steps"): "The loop rings with that period after steps of its set point, so the tuning is the likely "
    "cause.",
    ("tuning", "integral"): "This is a level under mostly integral action, which swings by itself. More gain or a "
    "longer integral time would calm it.",
    ("outside", "manual"): "It goes on in manual, so it comes from outside the loop.",
    ("outside", "steps"): "The loop settles after steps of its set point, so the cycle probably comes from outside.",
}
_EFFECTS = {
    "better": "and has been better since",
    "worse": "and has been worse since",
    "unclear": "with no clear effect",
}


def span_of_time(seconds: float, timed: bool = True) -> str:
    """Seconds, with minutes or hours where those are easier to read; rows, for a log without times."""
    if not timed:
        return f"{format_number(seconds, 3)} rows"
    if seconds >= 7200:
        return f"{format_number(seconds, 3)} s ({format_number(seconds / 3600, 2)} h)"
    if seconds >= 180:
        return f"{format_number(seconds, 3)} s ({format_number(seconds / 60, 2)} min)"
    return f"{format_number(seconds, 3)} s"


def headline(verdict: str, *, sure: bool, cycles: bool) -> str:
    if verdict == "tuning" and not cycles:
        return "The loop rings after steps of its set point, probably because of its tuning."
    if verdict != "valve":
        return _HEADLINES[verdict]
    # The jump that tells the two apart is not estimated reliably, and the remedy is the same.
    if sure:
        return "The valve very probably sticks, or has backlash."
    return "The valve probably sticks or has backlash, though the signs are weak."


def stretch_options(start: float, end: float) -> str:
    return f"{option('start', format_number(start, 9))} {option('end', format_number(end, 9))}"


def advice(verdict: str, stretches: Sequence[tuple[float, float]], grounds: str | None = "") -> str:
    """`grounds` are those of the cycle's cause, and None without a cycle."""
    text = _ADVICE[verdict]
    if (verdict, grounds) == ("tuning", None):
        text = "Make a bump test and tune from that."
    if (verdict, grounds) == ("tuning", "retune"):
        text = "Go back to the earlier settings, or make a bump test and tune from that."
    if "bump test" in text:
        text = f"{text} {plan_it()}"
    if not stretches:
        return text
    return f"{text} To tune from this log, try {stretch_options(*stretches[-1])}."


@finding("valve-sticks")
def valve_sticks(sure: bool, band: float | None) -> str:
    opening = "Mend the valve first" if sure else "Check the valve first"
    text = f"{opening}: the PV and the OP move as they do when a valve sticks, which new settings cannot cure."
    if band is None:
        return f"{text} The log does not show by how much."
    return f"{text} The OP has to turn back by about {format_number(band, 2)} before the valve moves."


@finding("loop-oscillates")
def loop_oscillates(
    period: float, amplitude: float, time_percent: float, cause: str, timed: bool, grounds: str = ""
) -> str:
    when = f", for {time_percent:.0f} % of the time" if time_percent < 95 else ""
    size = format_number(amplitude, 2)
    why = _GROUNDS.get((cause, grounds), _CAUSES[cause])
    return f"The loop cycles every {span_of_time(period, timed)}, by ±{size} in the PV{when}. {why}"


@finding("log-too-slow")
def log_too_slow(rows: float) -> str:
    return (
        f"The log has only {format_number(rows, 2)} samples to a period, which is too few to judge the cycle's cause. "
        "The true period may be shorter still. Log the loop at least five times as fast."
    )


def moment(seconds: float, timed: bool = True) -> str:
    """A time on the log's axis."""
    if not timed:
        return f"row {seconds + 1:.0f}"
    for unit, length in (("days", 86_400), ("h", 3600)):
        if seconds >= 2 * length:
            return f"{seconds:.0f} s ({format_number(seconds / length, 3)} {unit})"
    return f"{format_number(seconds, 6)} s"


def settings_text(kc: float | None, ti: float | None, timed: bool = True, *, unscaled: bool = False) -> str:
    """`unscaled` says so of the gain, for a page that also shows it as a block in per cent of the spans has it."""
    if kc is None:
        return ""
    integral = f"Ti {format_number(ti, 2)} {'s' if timed else 'rows'}" if ti else "no integral"
    return f"Kc {format_number(kc, 2)}{' in OP units per PV unit' if unscaled else ''}, {integral}"


@finding("loop-retuned")
def loop_retuned(
    time: float,
    effect: str,
    old: tuple[float, float | None] | None,
    new: tuple[float, float | None] | None,
    verdict_before: str,
    timed: bool,
) -> str:
    text = f"The loop was retuned at {moment(time, timed)}, {_EFFECTS[effect]}. Before that: {LABELS[verdict_before]}."
    if old and new:
        return f"{text} It went from about {settings_text(*old, timed)} to {settings_text(*new, timed)}."
    return text


@finding("loop-changed")
def loop_changed(time: float, effect: str, verdict_before: str, timed: bool) -> str:
    return (
        f"The loop changed at {moment(time, timed)}, {_EFFECTS[effect]}. No change of its settings shows. "
        f"Before that: {LABELS[verdict_before]}."
    )


def _gains(starts: Sequence[float], gains: Sequence[float]) -> str:
    return listed(f"{format_number(gain, 2)} at {start:.0f} s" for start, gain in zip(starts, gains, strict=True))


@finding("tests-pooled")
def tests_pooled(count: int, starts: Sequence[float], gains: Sequence[float]) -> str:
    return f"The model is fitted to {count} tests together. Fitted alone, they give gains of {_gains(starts, gains)}."


@finding("tests-disagree")
def tests_disagree(count: int, starts: Sequence[float], gains: Sequence[float]) -> str:
    return (
        f"The {count} tests in this log disagree. Fitted alone, they give gains of {_gains(starts, gains)}. "
        "The process may change with its load or with time, so check the settings against the largest gain."
    )


@finding("out-of-service")
def out_of_service(count: int, seconds: float, first: float, timed: bool) -> str:
    when = "from" if count == 1 else f"in {count} stops, the first from"
    return (
        f"The loop was out of service for {span_of_time(seconds, timed)}, {when} {moment(first, timed)}. "
        "That time was not judged."
    )


@finding("still-stopped")
def still_stopped(since: float, timed: bool) -> str:
    return (
        f"The loop has looked out of service since {moment(since, timed)}. If the plant is running, the transmitter "
        "or the supply behind the valve has failed."
    )


@finding("op-saturated")
def op_saturated(percent: float, limits: Sequence[float]) -> str:
    ends = listed(map(format_number, limits), "or")
    return f"The OP rests at {ends}, the end of its travel, for {percent:.0f} % of the time."


@finding("in-manual")
def in_manual(percent: float, logged: bool) -> str:
    if logged:
        return f"The loop is in manual for {percent:.0f} % of the time."
    return f"The OP is held, as in manual, for {percent:.0f} % of the time. The log has no mode to confirm that."


@finding("sensor-frozen")
def sensor_frozen(percent: float, first: float) -> str:
    return f"The PV does not change at all for {percent:.0f} % of the time, first at {format_number(first, 6)} s."


@finding("sensor-noisy")
def sensor_noisy(noise: float, op_move: float) -> str:
    return (
        f"Most of the error is noise, with a standard deviation of {format_number(noise, 2)}, and the OP moves by "
        f"{format_number(op_move, 2)} from one sample to the next. A filter or less gain would spare the valve."
    )


@finding("sensor-coarse")
def sensor_coarse(step: float, levels: int) -> str:
    return (
        f"The PV moves in steps of {format_number(step, 3)} and takes only {levels} values. That can hide a fault, "
        "and can itself make a loop hunt."
    )


@finding("history-compressed")
def history_compressed(spacing: float) -> str:
    return (
        f"The PV is made of straight lines about {format_number(spacing, 2)} s long, as a historian's compression "
        "leaves it. That distorts the shape of a cycle and the Harris index. Export it without compression."
    )


@finding("lasting-offset")
def lasting_offset(offset: float) -> str:
    return (
        f"The PV stays about {format_number(abs(offset), 3)} {'above' if offset > 0 else 'below'} the logged set point."
    )


@finding("loop-rings")
def loop_rings(overshoot_percent: float) -> str:
    return (
        f"After a step of its set point the PV overshoots by about {overshoot_percent:.0f} % and swings back, so the "
        "settings leave little damping. The loop does not cycle by itself."
    )


@finding("loop-sluggish")
def loop_sluggish(recovery: float, timed: bool) -> str:
    lasting = span_of_time(recovery, timed)
    return f"Errors last about {lasting}, far longer than the dead time, while the OP creeps after them."


@finding("valve-not-judged")
def valve_not_judged(samples: int, needed: int) -> str:
    return (
        f"The valve was not judged: the log has {samples} samples of the loop in control, in unbroken runs. It takes "
        f"{needed} at the very least, and a tenth of the log."
    )


@finding("no-setpoint")
def no_setpoint() -> str:
    return "No set point is in use, so it was taken to be constant. Any moves of it count as errors."


@finding("no-times")
def no_times() -> str:
    return f"The log has no times, so each row counts as a second. Give the true spacing with {option('interval')}."


@finding("delay-estimated")
def delay_estimated(delay: float, timed: bool) -> str:
    return (
        f"The Harris index assumes a dead time of {span_of_time(delay, timed)}, which routine data show only roughly. "
        f"If you know it, give {option('delay')}."
    )


def diagnose_instead() -> str:
    if on_page():
        return f"To learn what this log does say of the loop, press {option('diagnose')}."
    call = "loopwright diagnose" if on_command_line() else "`diagnose`"
    return f"To learn what this log does say of the loop, give it to {call}."


def led_by_valve(refusal: DeclinedError, valve: str) -> DeclinedError:
    return DeclinedError(
        f"{valve} {refusal.cause}",
        f"{diagnose_instead()} Once the valve moves freely: {refusal.remedy.replace(diagnose_instead(), '').strip()}",
    )
