"""What every nuisance term can do."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.identification.evidence.experiment import Experiment
from loopwright.identification.evidence.segment import Moves, Segment
from loopwright.identification.fit import LocalGain
from loopwright.identification.models.forms import Structure
from loopwright.identification.models.parameters import Bounds, Start, Values
from loopwright.logs.remarks import Remarks

if TYPE_CHECKING:
    from loopwright.identification.fitting.regression import Estimate

# The deviance that one more parameter must gain: the Bayesian information criterion's price for 400 samples.
PARAMETER_PRICE = 6.0
# A term that moves the PV by less than this share of its range is worth a note at most.
SLIGHT = 0.04


class TermEffect(NamedTuple):
    """A term in one segment of a fit: what it adds to the `pv`, and the `sizes` of its columns.

    `op_share` is what the OP adds through the model.
    """

    values: Values
    segment: Segment
    op_share: Floats
    pv: Floats
    sizes: Floats


class TermProposal(NamedTuple):
    """A term that is worth trying, with starting values for its own parameters."""

    term: NuisanceTerm
    starts: tuple[Start, ...] = ({},)


@dataclass(frozen=True)
class NuisanceTerm:
    """It either changes the OP on its way to the process, or adds columns whose sizes are fitted for each segment."""

    # It moves the PV whatever the OP does.
    is_load: ClassVar[bool] = False
    # It could account for the whole of a PV that ignores the OP.
    mimics_a_response: ClassVar[bool] = False
    # Its finding sends the user to look for a cause outside the loop.
    blames_a_cause: ClassVar[bool] = False
    # It describes the valve or the drive. A fit has at most one such term.
    acts_on_op: ClassVar[bool] = False
    # It gives each part of the OP's travel a gain of its own.
    varies_the_gain: ClassVar[bool] = False

    @classmethod
    def proposals(cls, plain: Estimate, experiment: Experiment) -> Iterator[TermProposal]:
        """`plain` is a least-squares fit, whose errors show what it lacks."""
        return iter(())

    def price(self, segments: list[Segment]) -> float:
        """The deviance that it must gain. That is more than its parameters' price, since most tests lack it."""
        return 2 * PARAMETER_PRICE

    def bounds(self, segments: list[Segment]) -> Bounds:
        """Of its own parameters."""
        return {}

    def carries_over_to(self, structure: Structure) -> bool:
        """Whether a fit of another structure takes it over from this one."""
        return True

    def drive(self, values: Values, moves: Moves) -> Moves:
        return moves

    def columns(self, structure: Structure, values: Values, segment: Segment) -> list[Floats]:
        return []

    def outvotes(self, effect: TermEffect, *, stepwise: bool) -> bool:
        """Whether it has taken over what only the OP may account for."""
        return False

    def local_gains(self, effect: TermEffect) -> list[LocalGain]:
        return []

    def swing_at_start(self, effect: TermEffect) -> float:
        """How far it holds the PV from its level of rest on the first row."""
        return 0.0

    def remark(self, estimate: Estimate, remarks: Remarks) -> None:
        """Add what it says of the plant."""

    def share_of_range(self, estimate: Estimate) -> float:
        return max(float(np.ptp(effect.pv)) for effect in estimate.effects_of(self)) / estimate.regression.movement
