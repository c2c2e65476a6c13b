"""The full model's steady states and local dynamics, over the moves and somewhat beyond them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from loopwright.core.arrays import Complexes, Floats
from loopwright.core.errors import DeclinedError
from loopwright.plants.linear import TransferFunction
from loopwright.tuning.problems.operating_range import OperatingRange
from loopwright.wording import reduction as words

_POINTS_WITHIN, _POINTS_BEYOND = 17, 3
# The survey reaches beyond each end by this share of the moves, or of the PV if that is more.
_MARGIN, _LEAST_MARGIN = 0.25, 0.01
# It stops short where the gain of a stable plant has changed by this factor: a fold or a singularity is near.
_GAIN_CHANGE = 3.0
# A pole below this share of the fastest is an integrator, but for the rounding of the steady state.
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class RangeSurvey:
    """The steady states at the rising outputs `pvs`, and the linear plant at each.

    A plant with an inverse response is replaced by its minimum-phase twin, which has the same steady states.
    """

    operating_range: OperatingRange
    pvs: Floats

    @classmethod
    def of(cls, operating_range: OperatingRange) -> RangeSurvey:
        """It declines a plant whose gain changes its sign within the moves."""
        model, low, high = operating_range.model, operating_range.ends[0], operating_range.ends[-1]
        within = np.linspace(low, high, _POINTS_WITHIN)
        # Two more points near the ends keep a fitted polynomial from swinging there.
        inset = (within[1] - within[0]) / 3
        pvs = sorted({*within.tolist(), float(low + inset), float(high - inset)})
        for pv in pvs:
            plant = _mirrored(model.linearise(pv))
            if not _invertible(plant):
                raise DeclinedError(*words.undamped_zero(model.output, pv))
            if _direction(plant) != _direction(_mirrored(model.linearise(low))):
                raise DeclinedError(*words.direction_changes(model.input, model.output, pv))
        margin = max(_MARGIN * (high - low), _LEAST_MARGIN * max(abs(low), abs(high))) or 1.0
        pvs += _beyond(operating_range, low, -margin) + _beyond(operating_range, high, margin)
        return cls(operating_range, np.sort(pvs))

    @cached_property
    def plants(self) -> list[TransferFunction]:
        return [_mirrored(self.operating_range.model.linearise(pv)) for pv in self.pvs.tolist()]

    @cached_property
    def inverse_times(self) -> Floats:
        """The T for which (1 - T s)/(1 + T s) lags at first as the plant does behind its twin. Zero for none."""
        zeros = (self.operating_range.model.linearise(pv).zeros for pv in self.pvs.tolist())
        return np.array([(1 / each[each.real > 0]).sum().real for each in zeros])

    @cached_property
    def ops(self) -> Floats:
        return np.array([self.operating_range.model.steady_states.at(pv).op for pv in self.pvs.tolist()])

    @cached_property
    def slopes(self) -> Floats:
        """The slope of the steady OP against the PV."""
        return np.array([0.0 if _integrates(plant) else 1 / plant.gain for plant in self.plants])

    @property
    def direction(self) -> float:
        """The sign of the PV's first movement after a rise of the OP, which is that of M."""
        return _direction(self.plants[0])

    @property
    def within_moves(self) -> np.ndarray:
        ends = self.operating_range.ends
        return np.asarray((self.pvs >= ends[0]) & (self.pvs <= ends[-1]))

    @property
    def unstable_outputs(self) -> Floats:
        """The PVs within the moves at which the plant does not settle by itself."""
        return np.asarray(self.pvs[self.within_moves & ~np.array([_settles(plant) for plant in self.plants])])

    def responses(self, frequencies: Floats) -> Complexes:
        """The frequency responses without the dead time, in a row for each PV."""
        return np.array([plant.delayed(-plant.delay).frequency_response(frequencies) for plant in self.plants])


def _mirrored(plant: TransferFunction) -> TransferFunction:
    """With each zero of the right half-plane reflected into the left, which keeps the gain at every frequency."""
    unstable = plant.zeros.real > 0
    if not unstable.any():
        return plant
    zeros = np.where(unstable, -plant.zeros.conj(), plant.zeros)
    numerator = plant.numerator[0] * (-1) ** int(unstable.sum()) * np.poly(zeros).real
    return replace(plant, numerator=tuple(numerator.tolist()))


def _direction(plant: TransferFunction) -> float:
    return float(np.sign(plant.numerator[0] / plant.denominator[0]))


def _integrates(plant: TransferFunction) -> bool:
    speeds = np.abs(plant.poles)
    return bool(np.any(speeds <= _ROUNDING * speeds.max(initial=0.0)))


def _settles(plant: TransferFunction) -> bool:
    return plant.settles and not _integrates(plant)


def _invertible(plant: TransferFunction) -> bool:
    return bool(np.all(plant.zeros.real < 0))


def _beyond(operating_range: OperatingRange, end: float, margin: float) -> list[float]:
    """PVs past one end of the moves, for as long as the plant stays of the same kind."""
    model, found = operating_range.model, []
    last = _mirrored(model.linearise(end))
    for pv in np.linspace(end, end + margin, _POINTS_BEYOND + 1)[1:].tolist():
        try:
            plant = _mirrored(model.linearise(pv))
        except DeclinedError:
            break
        if not _invertible(plant) or _direction(plant) != _direction(last):
            break
        if _settles(last) and not (_settles(plant) and 1 / _GAIN_CHANGE < plant.gain / last.gain < _GAIN_CHANGE):
            break
        found.append(pv)
    return found
