"""Where a step meets a switch, and on which side the next one goes on. Both kernels use it.

See `expressions/switches.py` for the surfaces and the modes. A sliding state is held on its surface by a very stiff
feedback to the mixture of the two sides. That needs no derivative of the surface, and serves several surfaces at once.
"""

import math
from typing import NamedTuple

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.core.compilation import helper
from loopwright.core.lanes import LANES, Lanes, largest, load, rows_of_lanes, spread, store, total
from loopwright.expressions.switches import ABOVE, GAIN, MODE_SIZE, TIE, UNDER, Switched
from loopwright.simulation.callbacks import invoke
from loopwright.simulation.radau import LAST_CHEBYSHEV_TERM, NODES, POWER_LANES, STAGES, UNIT_LANES
from loopwright.simulation.record import DEGREE, MOST_POINTS_A_STEP, horner, sign_changes

# What `review` says of a step, other than the share of it to keep.
WHOLE, NEW_MODES = 1.0, 0.0
# Newton's iteration must resolve a sliding surface far more finely than its band.
_SLIDING_TOLERANCE = 1e-10

# A surface's band is how far it moves when all that it reads changes by this share. Within it, a state is on it.
_BAND = 2e-8
# In bands: the distance at which a state has jumped off a surface, that which is rounding, and a kink's own band.
_CLEAR, _ROUNDING, _KINK = 10.0, 1e-5, 100.0
# Behind two lags, switching only grows faster for ever. Once it swings by fewer bands than this, sliding is tried.
_CHATTER = 1e3
# A sliding mixture may pass its ends by this much.
_WEIGHT_BAND = 1e-4
# From within the band, a departure before this share of a step is made at once.
_AT_ONCE = 1e-3
# A surface whose polynomial misses by this share of its values may hide a crossing.
_UNRESOLVED = 1e-3
# The test of a pole needs its place more closely.
_ROUGH_POLE = 1e-6
_SHORTER, _SHORT_OF_A_POLE = 0.25, 0.9
# The columns of `notes`, and the modes as bits of `_TRIED`.
_WIDTH, _TRIED, _SWING, _IS_POLE = range(4)
_ABOVE, _UNDER, _TIED, _SLIDING = 1, 2, 4, 8
_COEFFICIENTS, _SLOPE, _TURNS = range(3)

_DIRECTIONS = np.random.default_rng(0).uniform(0.5, 1, (64, LANES)) * np.random.default_rng(1).choice(
    (-1, 1), (64, LANES)
)
_DIRECTIONS[:, 0] = 0
# Pairs of lanes lie on either side of a pole, each ten times further out than the last.
_ROUND_A_POLE = np.array([[0.0, 1e-5, -1e-5, 1e-4, -1e-4, 1e-3, -1e-3, 0.0]])
# The weights of the six nodes in the value at the start of a step.
_TO_START = np.pad(np.linalg.inv(np.vander(NODES[1:], increasing=True))[:1], ((0, 0), (1, 1)))

# The addresses of the rates and of any output, the array that the first fills, and how many of its rows.
type Callbacks = tuple[int, int, Floats, int]


class Switches(NamedTuple):
    """The callback at `address` gives the surfaces. The jumps' modes lie among the parameters, from `modes` on.

    `scales` are those of the rows that the callback reads, and then that of its input. `values` has a row of lanes
    for each surface, and `points` one for each of those rows.
    """

    address: int
    jumps: int
    kinks: int
    modes: int
    scales: Floats
    values: Floats
    points: Floats
    notes: Floats
    scratch: Floats

    @classmethod
    def allocate(cls, address: int, equations: Switched, parameters: int, scales: Floats) -> Switches:
        """The modes are the last of so many `parameters`."""
        count, modes = len(equations.surfaces), parameters - len(equations.modes)
        rows = rows_of_lanes(count + len(scales))
        notes, scratch = np.zeros((count, 4)), np.zeros((3, MOST_POINTS_A_STEP))
        return cls(address, equations.jumps, equations.kinks, modes, scales, rows[:count], rows[count:], notes, scratch)


@helper
def _mode(switches: Switches, parameters: Floats, jump: int) -> int:
    first = switches.modes + MODE_SIZE * jump
    if parameters[first + GAIN] != 0:
        return _SLIDING
    if parameters[first + TIE] != 0:
        return _TIED
    return _ABOVE if parameters[first + ABOVE] != 0 else _UNDER


@helper
def _forget_poles(switches: Switches) -> None:
    for surface in range(switches.jumps + switches.kinks, len(switches.notes)):
        switches.notes[surface, _IS_POLE] = 0.0


@helper
def _set_mode(switches: Switches, parameters: Floats, jump: int, mode: int) -> None:
    first, shared = switches.modes + MODE_SIZE * jump, 0.5 if mode == _SLIDING else 0.0
    parameters[first + ABOVE] = 1.0 if mode == _ABOVE else shared
    parameters[first + UNDER] = 1.0 if mode == _UNDER else shared
    parameters[first + TIE] = 1.0 if mode == _TIED else 0.0
    parameters[first + GAIN] = 2 / switches.notes[jump, _WIDTH] if mode == _SLIDING else 0.0
    switches.notes[jump, _SWING] = 0.0
    _forget_poles(switches)


@helper
def reset_modes(switches: Switches, parameters: Floats) -> None:
    _forget_poles(switches)
    for jump in range(switches.jumps):
        _set_mode(switches, parameters, jump, _TIED)
        switches.notes[jump, _TRIED] = 0


@helper
def newton_tolerance(switches: Switches, parameters: Floats, tolerance: float) -> float:
    for jump in range(switches.jumps):
        if _mode(switches, parameters, jump) == _SLIDING:
            return min(tolerance, _SLIDING_TOLERANCE)
    return tolerance


@helper
def starts_to_slide(switches: Switches, parameters: Floats) -> bool:
    """Such a step may take up, as a small jump in some states, what is left of a chatter."""
    starts = False
    for jump in range(switches.jumps):
        starts = starts or (_mode(switches, parameters, jump) == _SLIDING and switches.notes[jump, _TRIED] != 0)
    return starts


@helper
def _round_about(switches: Switches, row: int, value: float, offsets: Lanes) -> Lanes:
    return value + offsets * (switches.scales[row] + abs(value))  # type: ignore[no-any-return]


@helper
def settle(switches: Switches, parameters: Floats, trial: Floats, given: float) -> bool:
    """Measure the bands at the start of a step, which is lane 0 of `trial`. Say if that shows any mode to be wrong."""
    rows = len(switches.scales) - 1
    for row in range(rows + 1):
        offsets = _BAND * load(_DIRECTIONS, row % len(_DIRECTIONS))
        store(switches.points, row, _round_about(switches, row, trial[row, 0] if row < rows else given, offsets))
    nudged, changed = load(switches.points, rows), False
    invoke(switches.address, switches.points, nudged, nudged, parameters, switches.values, 0)
    for surface in range(switches.jumps + switches.kinks):
        value = switches.values[surface, 0]
        band = largest(abs(load(switches.values, surface) - value))
        switches.notes[surface, _WIDTH] = band = band if band > 1e-150 else 1e-150
        side = _ABOVE if value > 0 else _UNDER
        if surface < switches.jumps and abs(value) > _CLEAR * band and _mode(switches, parameters, surface) != side:
            _set_mode(switches, parameters, surface, side)
            changed = True
    return changed


@helper
def force_across(switches: Switches, parameters: Floats) -> bool:
    """Where no step can be made, a held side may have no value beyond its surface. Say if another side is left."""
    changed = False
    for jump in range(switches.jumps):
        mode, tried = _mode(switches, parameters, jump), int(switches.notes[jump, _TRIED])
        other = _UNDER if mode == _ABOVE else _ABOVE
        if abs(switches.values[jump, 0]) <= _CLEAR * switches.notes[jump, _WIDTH] and not tried & other:
            _set_mode(switches, parameters, jump, other)
            switches.notes[jump, _TRIED], changed = tried | mode | other, True
    return changed


@helper
def _fit(switches: Switches, values: Lanes) -> int:
    """Put the polynomial through a step's values into the scratch, and count the monotonic pieces of it."""
    coefficients, slope = switches.scratch[_COEFFICIENTS], switches.scratch[_SLOPE]
    coefficients[0], slope[DEGREE] = values[0], 0.0
    for power in range(1, DEGREE + 1):
        coefficients[power] = total(load(POWER_LANES, power) * (values - values[0]))
        slope[power - 1] = power * coefficients[power]
    return sign_changes(slope, 0.0, switches.scratch[_TURNS])


@helper
def _departure(switches: Switches, pieces: int, side: float, band: float) -> float:
    """The share of the step after which the fitted polynomial leaves this side of zero, or `WHOLE`.

    With a side of 0, it is the first that the polynomial is clearly on.
    """
    coefficients, low = switches.scratch[_COEFFICIENTS], 0.0
    before = coefficients[0]
    floor = min(side * before, 0.0) - band
    for piece in range(pieces):
        if side == 0 and abs(before) > band:
            side = math.copysign(1.0, before)
        high = switches.scratch[_TURNS, piece]
        after = horner(coefficients, high)
        if side * after < floor:
            if side * before <= band:
                return low if low > _AT_ONCE else 0.0
            for _ in range(50):
                middle = (low + high) / 2
                low, high = (middle, high) if side * horner(coefficients, middle) > 0 else (low, middle)
            return min(high, 1 - 1e-15)
        low, before = high, after
    return WHOLE


@helper
def _review_sliding(switches: Switches, parameters: Floats, jump: int) -> tuple[float, int]:
    """When the mixture comes to be all of one side, and which."""
    first = switches.modes + MODE_SIZE * jump
    weights = parameters[first + ABOVE] + parameters[first + GAIN] * load(switches.values, jump)
    # The weight may jump at the start, where the state is only within the band.
    weights += (total(load(_TO_START, 0) * weights) - weights[0]) * load(UNIT_LANES, 0)
    share, mode = WHOLE, _SLIDING
    for side in (_ABOVE, _UNDER):
        left = 1.0 + -1.0 * weights if side == _ABOVE else weights
        found = 0.0 if left[0] < -_WEIGHT_BAND else _departure(switches, _fit(switches, left), 1.0, _WEIGHT_BAND)
        if found < share:
            share, mode = found, side
    return share, mode


@helper
def _review_jump(switches: Switches, parameters: Floats, jump: int) -> tuple[float, int]:
    """For what share of the step a jump's mode holds, and the mode to try next."""
    mode, values, band = _mode(switches, parameters, jump), load(switches.values, jump), switches.notes[jump, _WIDTH]
    if mode == _SLIDING:
        return _review_sliding(switches, parameters, jump)
    tried = int(switches.notes[jump, _TRIED])
    if mode == _TIED:
        for node in range(1, STAGES + 1):
            if abs(values[node]) > band:
                return 0.0, _ABOVE if values[node] > 0 else _UNDER
        return WHOLE, mode
    # An OP at its limit may lie right on the surface, where a strict comparison fails either way.
    if largest(abs(values)) <= _ROUNDING * band and not tried & _TIED:
        return 0.0, _TIED
    other = _UNDER if mode == _ABOVE else _ABOVE
    share = _departure(switches, _fit(switches, values), 1.0 if mode == _ABOVE else -1.0, band)
    chatters = switches.notes[jump, _SWING] < _CHATTER * band and not tried & _SLIDING
    return share, _SLIDING if chatters or tried & other else other


@helper
def _blows_up(values: Lanes) -> bool:
    """Whether values `_ROUND_A_POLE` grow towards it, once their level and their slope are taken out."""
    near = abs(values[1] + values[2] - values[3] - values[4]) + abs(
        values[1] - values[2] - (values[3] - values[4]) / 10
    )
    far = abs(values[3] + values[4] - values[5] - values[6]) + abs(values[3] - values[4] - (values[5] - values[6]) / 10)
    return near > 5 * far and near > 1e-4 * (abs(values[5]) + abs(values[6]))


@helper
def _is_pole(
    switches: Switches, parameters: Floats, trial: Floats, given: Lanes, share: float, callbacks: Callbacks
) -> bool:
    """Whether the equations are unbounded where a divisor is zero. Those of sin(x)/x are not."""
    rows, weights = len(switches.scales) - 1, spread(0.0)
    for power in range(DEGREE, 0, -1):
        weights = (weights + load(POWER_LANES, power)) * share
    for row in range(rows + 1):
        values = load(trial, row) if row < rows else given
        offsets = _DIRECTIONS[row % len(_DIRECTIONS), 1] * load(_ROUND_A_POLE, 0)
        store(
            switches.points,
            row,
            _round_about(switches, row, values[0] + total(weights * (values - values[0])), offsets),
        )
    rates, output, results, count = callbacks
    nudged = load(switches.points, rows)
    found = output != 0 and _blows_up(invoke(output, switches.points, nudged, nudged, parameters, results, 0))
    invoke(rates, switches.points, nudged, nudged, parameters, results, 0)
    for row in range(count):
        found = found or _blows_up(load(results, row))
    return found


@helper
def review(  # noqa: C901 (one pass over three kinds of surface)
    switches: Switches, parameters: Floats, trial: Floats, given: Lanes, callbacks: Callbacks, trusted: bool
) -> tuple[float, bool]:
    """The share of a solved step that comes before its first switch, and whether it crosses a pole.

    If the step is `trusted` and leaves a mode at once, the mode is changed, and the share is `NEW_MODES`.
    """
    invoke(switches.address, trial, given, given, parameters, switches.values, 0)
    first, pole, changed, undecided = WHOLE, False, False, False
    for surface in range(len(switches.values)):
        values, band = load(switches.values, surface), switches.notes[surface, _WIDTH]
        reach = largest(abs(values - values[0]))
        if surface < switches.jumps:
            if abs(values[0]) > 1.5 * reach + _CLEAR * band:
                continue
            share, mode = _review_jump(switches, parameters, surface)
            if share == 0:
                if trusted:
                    tried = int(switches.notes[surface, _TRIED])
                    undecided = undecided or (mode == _SLIDING and tried & _SLIDING != 0)
                    switches.notes[surface, _TRIED] = tried | _mode(switches, parameters, surface)
                    if not undecided:
                        _set_mode(switches, parameters, surface, mode)
                        changed = True
                continue
        elif not abs(values[0]) < 1.5 * reach:
            continue
        else:
            share = _departure(switches, _fit(switches, values), 0.0, _KINK * band) or WHOLE
        miss = abs(total(load(POWER_LANES, DEGREE) * (values - values[0]))) * LAST_CHEBYSHEV_TERM
        if surface >= switches.jumps + switches.kinks:
            if share < WHOLE and (
                switches.notes[surface, _IS_POLE] or _is_pole(switches, parameters, trial, given, share, callbacks)
            ):
                # It is remembered, since closer in the states may be too large for the test.
                first, pole, switches.notes[surface, _IS_POLE] = min(first, _SHORT_OF_A_POLE * share), True, 1.0
            elif miss > (_ROUGH_POLE if share < WHOLE else _UNRESOLVED) * reach:
                first = min(first, 0.5)
            continue
        first = min(first, share, 0.5 if miss > _UNRESOLVED * reach + _KINK * band else WHOLE)
    if undecided:
        # Each mode has failed, so something else happens early in the step.
        for jump in range(switches.jumps):
            switches.notes[jump, _TRIED] = 0
        first = min(first, _SHORTER)
    return NEW_MODES if changed else first, pole


@helper
def keep_step(switches: Switches, parameters: Floats) -> None:
    """After a step is taken: a sliding mixture goes on from where it ended, so that the state does not creep."""
    for jump in range(switches.jumps):
        first = switches.modes + MODE_SIZE * jump
        switches.notes[jump, _TRIED] = 0
        switches.notes[jump, _SWING] = max(switches.notes[jump, _SWING], largest(abs(load(switches.values, jump))))
        if parameters[first + GAIN] != 0:
            weight = parameters[first + ABOVE] + parameters[first + GAIN] * switches.values[jump, STAGES]
            parameters[first + ABOVE] = min(max(weight, 0.0), 1.0)
            parameters[first + UNDER] = 1 - parameters[first + ABOVE]
