"""Reasons to doubt a fit, and the assumptions behind it. Times are in seconds, and the rest in the log's units."""

from collections.abc import Sequence

from loopwright.core.findings import finding
from loopwright.core.text import format_number
from loopwright.wording.audience import on_page, option

_NONLINEAR = (
    "The process is nonlinear or the valve sticks. The settings hold at the highest gain that the test shows. "
    "For surer and faster ones, test near the level where the loop will run."
)


# What was done to the log before the fit.


@finding("held-pv")
def held_pv(interval: float) -> str:
    return (
        f"The PV is updated only every {format_number(interval, 3)} s, so that is taken as the controller's scan. If "
        f"the controller reads it more often, give {option('scan')}."
    )


@finding("clipped-pv")
def clipped_pv(level: float, percent: float) -> str:
    return (
        f"The PV is clipped at {format_number(level)} for {percent:.0f} % of the log, as if the "
        "transmitter were at its limit. Those rows were left out; keep the test within its range."
    )


@finding("clipped-pv")
def tank_full_or_empty(level: float, time: float) -> str:
    return (
        f"The PV runs into {format_number(level)} at {format_number(time, 4)} s and stays there, as "
        "in a tank that is full or empty. The log was fitted only up to there; keep the test within range."
    )


@finding("noisy-op")
def noisy_op(noise: float) -> str:
    return f"The OP has a noise of {format_number(noise, 2)} on levels that are held, which was taken off it."


@finding("part-fitted")
def part_fitted(spans: Sequence[tuple[float, float]]) -> str:
    listed = ", ".join(f"{format_number(start, 6)} to {format_number(end, 6)}" for start, end in spans)
    return (
        f"Only the informative part was fitted: {listed} s. Choose another with {option('start')} and {option('end')}."
    )


@finding("false-readings")
def blank_rows(count: int) -> str:
    rows = "1 row was" if count == 1 else f"{count} rows were"
    return f"{rows} left out, as all zeros or as a first or last reading that is far from its neighbours."


@finding("outliers")
def outliers(count: int) -> str:
    return "1 outlier in the PV was left out." if count == 1 else f"{count} outliers in the PV were left out."


@finding("jumping-sensor")
def jumping_sensor(percent: float) -> str:
    return (
        f"The PV jumps away and back on {percent:.0f} % of the rows, which were left out. "
        "The controller will see those jumps; check the sensor and its wiring before you tune."
    )


# The test.


@finding("test-in-auto")
def made_in_auto() -> str:
    return "The loop was in auto, so the noise was modelled too, to keep the feedback from biasing the fit."


@finding("present-unknown")
def present_unknown() -> str:
    return "The present settings could not be recovered: no single PID law explains the logged OP."


@finding("weak-response")
def weak_response() -> str:
    return (
        "The response only just stands out from the PV's own wandering, and may be chance. Repeat the test with "
        "larger steps, up and down, before you trust this model."
    )


@finding("no-baseline")
def no_baseline() -> str:
    return (
        "The log does not show the PV at rest before its one step. If the PV was already on its way, as in a warm-up, "
        "the model and even the action may be wrong. Log a steady stretch first, or step back."
    )


@finding("step-from-off")
def step_from_off(op: float) -> str:
    return (
        f"The OP was only off or at {format_number(op)}. A motor, a fan, a pump or a valve may do nothing over much of "
        "so small a step, and its gain is then several times higher once it runs. Step between two levels at which "
        "it runs."
    )


@finding("lag-may-vary")
def lag_may_vary() -> str:
    return (
        "This looks like a position loop, and a linear model misses it. Friction or the drive may then make the lag "
        "several times longer at other speeds, and the loop less stable. Test with both small and large moves."
    )


@finding("dead-zone")
def dead_zone(op: float) -> str:
    return (
        f"The process seems to ignore the OP until it passes {format_number(op, 3)}. The model is that beyond this "
        "dead zone, and a dead zone is hard to tell from a dead time. Confirm it with a step from a level at which "
        "the process is already running."
    )


@finding("small-moves")
def small_moves(percent: float) -> str:
    return (
        f"The OP moved by only {format_number(percent, 2)} %. If it drives a valve, ordinary backlash or stiction can "
        "take up much of that unseen, and the process then answers harder than it seemed to. Moves of 5 % or more, "
        "both ways, would show it."
    )


@finding("op-saturated")
def op_saturated(limit: float, percent: float) -> str:
    return (
        f"The OP is saturated, or held, at {format_number(limit)} for {percent:.0f} % of the test. "
        "Valves and drives often stop responding before their limit, which makes the gain look too small; "
        "keep the test inside it."
    )


@finding("short-test")
def too_few_samples_after_move(observed: float) -> str:
    return (
        f"The test is too short to trust: the PV was seen for only {format_number(observed, 3)} s after the OP "
        "moved. It may not have settled, or may yet turn the other way. Log well past the end of the response."
    )


@finding("short-test")
def gain_unbounded(hold_time: float, long_enough: bool) -> str:
    return _gain_not_fixed("the data do not bound it", hold_time, long_enough)


@finding("short-test")
def gain_loose(low: float, high: float, hold_time: float, long_enough: bool) -> str:
    return _gain_not_fixed(f"it may be {format_number(low, 3)} to {format_number(high, 3)}", hold_time, long_enough)


@finding("short-test")
def far_from_settled(hold_time: float, long_enough: bool) -> str:
    why = "the PV was still far from settled, so a slower part of the response would not have shown"
    return _gain_not_fixed(why, hold_time, long_enough)


def _gain_not_fixed(why: str, hold_time: float, long_enough: bool) -> str:
    fault = "too short or too weak" if long_enough else "too short"
    return (
        f"The test is {fault} to fix the gain: {why}. Hold a larger "
        f"step until the PV levels off, about {format_number(hold_time, 2)} s."
    )


@finding("never-levels-off")
def never_levels_off() -> str:
    return (
        "The PV never levels off, so it behaves as an integrator. If it should settle, the test was too "
        "short to fix the gain; the settings rest on its initial slope."
    )


# The timing of the log.


@finding("slow-sampling")
def slow_sampling(samples: float, interval: float) -> str:
    return (
        "The sample rate is too slow to show the dynamics well: dead time and lag together span only "
        f"{format_number(samples, 2)} samples of {format_number(interval, 3)} s. "
        "Log at least ten times within the response."
    )


@finding("move-in-gap")
def move_in_gap(gap: float) -> str:
    return (
        f"The OP moved during a gap of {format_number(gap, 3)} s in the log, so the dead time may be longer than "
        "fitted. Tuning allows for that; a test without the gap would allow faster settings."
    )


@finding("compressed-pv")
def compressed_pv(spacing: float) -> str:
    return (
        f"The PV runs in straight lines between points about {format_number(spacing, 2)} s apart: a historian has "
        "compressed or interpolated it, which hides dead time and noise. Derivative action is therefore left out, "
        f"unless you give {option('noise')}. Log the raw PV if you can."
    )


@finding("op-logged-late")
def op_logged_late(lead: float) -> str:
    return (
        f"The PV answers about {format_number(lead, 2)} s before the OP moves: the OP was logged late or slowly, or "
        "the clocks differ. The true dead time is unknown, and tuning can only guess at it. Log both at the same rate."
    )


@finding("answers-within-row")
def answers_within_row() -> str:
    return "The PV answers within the row on which the OP moves, so the OP was taken to act one row sooner."


# The model, and what it leaves over.


@finding("poor-fit")
def poor_fit(missed_percent: float) -> str:
    return (
        f"The fit is poor: beyond the noise, the model misses {missed_percent:.0f} % of the PV's movement. "
        f"{_misfit_advice()}"
    )


@finding("unexplained-movement")
def unexplained_movement(missed_percent: float, rms: float, noise: float) -> str:
    times = f"{format_number(rms / noise, 2)} times the noise" if noise else "far above the noise"
    return (
        f"The PV also moves in ways that the OP does not explain: the model's errors are {times}, or "
        f"{missed_percent:.0f} % of the movement. The intervals allow for that. {_misfit_advice()}"
    )


@finding("unexplained-movement")
def slow_load(missed_percent: float, steps: int) -> str:
    return (
        f"A slow load moves the PV too. Beside it, the model follows the answers to the {steps} steps within "
        f"{missed_percent:.0f} %. The intervals allow for the load, so no cleaner test is needed."
    )


def _misfit_advice() -> str:
    plot = "the plot" if on_page() else f"the plot ({option('report')})"
    return (
        "Suspect a changing load or another disturbance, a sticking valve or nonlinearity. Look at "
        f"{plot}; fit a cleaner part with {option('start')} and {option('end')}, or name a measured "
        f"upset with {option('disturbances')}."
    )


@finding("better-structure")
def better_structure(structure: str) -> str:
    return f"The {structure} model fits clearly better than the one asked for."


@finding("overshoot-from-one-step")
def overshoot_from_one_step() -> str:
    return (
        "The model overshoots by itself, and only one step supports that. A load during the step looks the same. "
        "Step back as well, to see whether the overshoot repeats."
    )


@finding("open-loop-unstable")
def open_loop_unstable(growth_time: float) -> str:
    return (
        f"The process seems to run away by itself, by a factor of e every {format_number(growth_time, 3)} "
        "s. Too low a gain then makes the loop unstable, as too high a gain does. Do not leave it in manual."
    )


@finding("gain-differs")
def gain_differs(least: float, most: float) -> str:
    return (
        f"The gain differs between the moves, from {format_number(least, 3)} to {format_number(most, 3)}. {_NONLINEAR}"
    )


@finding("gain-varies")
def gain_varies(least: float, least_op: tuple[float, float], most: float, most_op: tuple[float, float]) -> str:
    low, high = (
        f"{format_number(gain, 3)} for an OP of {format_number(start, 3)} to {format_number(end, 3)}"
        for gain, (start, end) in ((least, least_op), (most, most_op))
    )
    return f"The gain varies with the operating level, from {low}, to {high}. {_NONLINEAR}"


# The nuisance terms that were fitted beside the response.


@finding("oscillation")
def oscillation(amplitude: float, period: float) -> str:
    return (
        f"The PV oscillates by ±{format_number(amplitude, 2)} with a period of "
        f"{format_number(period, 3)} s, whatever the OP does. That was fitted apart "
        "from the response. Tuning this loop will not remove its cause, which is often another loop."
    )


@finding("load-change")
def load_change(time: float) -> str:
    return (
        f"The load seems to have changed at about {format_number(time, 4)} s. That disturbance was "
        f"fitted apart from the response; look at the plot ({option('report')}), and repeat the test if in doubt."
    )


@finding("move-differs")
def move_differs(time: float) -> str:
    return (
        f"The move at about {format_number(time, 4)} s had another effect than the model gives it, and the difference "
        "was fitted apart. The process is probably nonlinear, unless a load came just then. Test near the level where "
        "the loop will run."
    )


@finding("backlash")
def backlash(width: float) -> str:
    return (
        f"The valve seems to have a backlash of {format_number(width, 2)} in OP units: that much of "
        "each reversal is lost, so the gain differs between the moves. The model is that of the moving "
        "valve. No tuning cures backlash or a sticking valve; have it checked."
    )


@finding("op-beyond-limit")
def op_beyond_limit(low: float, high: float) -> str:
    return (
        f"The PV answers as if the OP were limited to {format_number(low)} to {format_number(high)} after it was "
        f"logged, so the model was fitted to the limited OP. Check that limit, and give it with {option('op_range')}."
    )


@finding("unsettled-start")
def unsettled_start() -> str:
    return "The process was not at rest at the start; its initial state was fitted too."


@finding("drift")
def wandering_load() -> str:
    return "The controller was also holding the PV against a load that wanders, which the fitted curve includes."


@finding("drift")
def drift() -> str:
    return "The PV drifts by itself; a steady drift was fitted too."
