"""The exact response of a first- or second-order lag to a held input, at any times."""

import math

from loopwright.core.arrays import Floats
from loopwright.core.compilation import kernel


@kernel
def lag_response(
    times: Floats,
    move_times: Floats,
    levels: Floats,
    delay: float,
    first: float,
    second: float,
    state: float,
    slope: float,
    out: Floats,
) -> None:
    """x and x' (rows of `out`) for second x'' + first x' + x = u(t - delay), from the state at times[0].

    u is 0 before its first move. Each piece between two samples or moves is solved in closed form, so
    neither the samples nor the dead time need lie on a grid.
    """
    decay = -first / (2 * second) if second > 0 else 0.0
    spread = decay * decay - 1 / second if second > 0 else 0.0
    root = math.sqrt(abs(spread))
    now, level, move = times[0], 0.0, 0
    known, even, odd = -1.0, 0.0, 0.0
    for sample in range(len(times)):
        while True:
            moves = move < len(move_times) and move_times[move] + delay < times[sample]
            until = move_times[move] + delay if moves else times[sample]
            span = until - now
            if span > 0:
                if span != known:
                    known = span
                    if second == 0:
                        even = math.exp(-span / first)
                    elif spread > 0:
                        slow, gap = math.exp(span / (second * (decay - root))), math.expm1(-2 * root * span)
                        even, odd = slow * (1 + gap / 2), -slow * gap / (2 * root)
                    else:
                        envelope = math.exp(decay * span)
                        even = envelope * math.cos(root * span)
                        odd = envelope * (math.sin(root * span) / root if root > 0 else span)
                away = state - level
                state = level + (even - decay * odd) * away + odd * slope
                if second > 0:
                    slope = (even + decay * odd) * slope - odd * away / second
                if abs(state - level) + abs(slope) < 1e-200:  # subnormal numbers are slow
                    state, slope = level, 0.0
                now = until
            if not moves:
                break
            level, move = levels[move], move + 1
        out[0, sample], out[1, sample] = state, slope
