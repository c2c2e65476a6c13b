"""How far a PV moves by itself, as a log shows it. In manual, nothing holds that back."""

import math
from dataclasses import dataclass

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.core.findings import code_of
from loopwright.identification.evidence.residuals import median_deviation
from loopwright.identification.fit import Fit

_TIMES_THE_NOISE, _TIMES_THE_WANDER = 20.0, 15.0
# A controller leaves about as much error as the PV wanders in so many of the loop's own times.
_UNCORRECTED = 4.0


def is_upset(fit: Fit) -> bool:
    """Whether much of the PV's movement is not the OP's doing."""
    return any(code_of(warning) in ("poor-fit", "unexplained-movement") for warning in fit.warnings)


def error_in_auto(fit: Fit) -> float:
    """The usual size of the error, as a standard deviation without the noise. Set-point steps hardly move it."""
    log = fit.log
    if fit.experiment != "closed-loop":
        return 0.0
    errors = log.pv.values - (log.sp.values if log.sp else np.nanmedian(log.pv.values))
    spread = median_deviation(errors[np.isfinite(errors)])
    return math.sqrt(max(spread**2 - fit.noise**2, 0.0))


@dataclass(frozen=True, eq=False)
class Wander:
    """The part of the PV that the OP does not explain, with its times, in each stretch that was fitted."""

    stretches: tuple[tuple[Floats, Floats], ...] = ()
    noise: float = 0.0

    @classmethod
    def of(cls, fit: Fit) -> Wander:
        time = fit.log.time
        unexplained = fit.log.pv.values - (fit.fitted if fit.op_share is None else fit.op_share)
        masks = ((time >= start) & (time <= end) & np.isfinite(unexplained) for start, end in fit.stretches)
        return cls(tuple((time[rows], unexplained[rows]) for rows in masks if rows.sum() > 2), fit.noise)

    def over(self, duration: float) -> float:
        """Its standard deviation within a test of this length, without the noise.

        It comes from the changes over half that time, or over half of each stretch that is shorter.
        """
        changes = []
        for time, values in self.stretches:
            later = np.searchsorted(time, time + min(duration, time[-1] - time[0]) / 2)
            changes.append(values[later[later < len(time)]] - values[later < len(time)])
        variance = float(np.mean(np.concatenate(changes) ** 2)) / 2 if changes else 0.0
        return math.sqrt(max(variance - self.noise**2, 0.0))

    def covariance(self, times: Floats, lag: float, reach: float) -> Floats:
        """That of a random walk through this lag, which moves as far within `reach` seconds as the PV does."""

        def spread(span: Floats | float) -> Floats:
            return np.asarray(span + lag * np.expm1(-np.divide(span, lag)))

        rate = 2 * self.over(2 * reach) ** 2 / spread(reach)
        return rate * (spread(times)[:, None] + spread(times) - spread(np.abs(times[:, None] - times))) / 2


def proving_step(fit: Fit, crossover: float) -> float:
    """A set-point step that shows the process beside the noise and the upsets, in a loop that crosses over here."""
    return max(_TIMES_THE_NOISE * fit.noise, _TIMES_THE_WANDER * Wander.of(fit).over(_UNCORRECTED / crossover))
