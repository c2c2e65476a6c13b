"""How differently one controller would behave on two models of a process."""

import numpy as np

from loopwright.controllers.pid import PID
from loopwright.loops.open_loop import OpenLoop
from loopwright.plants.linear import TransferFunction

# Round the loop's crossover, the frequencies that are compared.
_BAND = np.geomspace(0.03, 10, 200)


def sensitivity_change(pid: PID, first: TransferFunction, second: TransferFunction, loop_time: float) -> float:
    """The largest difference between the two sensitivity functions.

    A gain that is a fifth off gives about 0.2. What the loop does not feel, such as the steady gain of a very slow
    process, counts for nothing. `loop_time` is one over the crossover frequency.
    """
    one, other = (1 / (1 + OpenLoop.of(plant, pid).response(_BAND / loop_time)) for plant in (first, second))
    return float(np.abs(one - other).max())
