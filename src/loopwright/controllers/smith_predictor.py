"""The filtered Smith predictor (Normey-Rico and Camacho 2009)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, cast

from loopwright.controllers.action import action_of
from loopwright.controllers.controller import Controller
from loopwright.controllers.network import Network
from loopwright.controllers.pid import PID
from loopwright.controllers.structure import (
    AT_THE_OP,
    ControlStructure,
    DelayPart,
    LeadLagPart,
    Listing,
    PIDPart,
    SumPart,
)
from loopwright.core.checks import require_finite, require_positive
from loopwright.core.errors import InputError
from loopwright.diagram.blocks import OP, PV
from loopwright.wording import structures as words


@dataclass(frozen=True)
class SmithPredictor(Network):
    """A PID that controls a prediction of the PV, one dead time ahead.

    The model is model_gain/(model_lag s + 1), driven by the OP. The prediction is the model's output, plus the
    filtered difference between the PV and that output as it was `model_delay` earlier. The filter is
    (filter_lead s + 1)/(filter_lag s + 1); without it this is Smith's own predictor.

    Parameters
    ----------
    kp, ki : float
        The primary PI, in parallel form. Its gains hold only with the predictor.
    model_gain : float
        In PV units per OP unit.
    model_lag, model_delay : float
        In the plant's time unit. An integrator is modelled by a long lag, which keeps every state bounded.
    filter_lead, filter_lag : float, optional
        In the same unit.
    b : float, optional
        The set point's weight in the proportional term.
    limits : (float, float), optional
        The lowest and highest OP.

    Raises
    ------
    InputError
        If the model has no lag, or the filter has a lead without a lag.

    Examples
    --------
    >>> import loopwright as lw
    >>> predictor = lw.SmithPredictor(0.574, 0.574 / 40.2, model_gain=5.6, model_lag=40.2, model_delay=93.9)
    >>> round(lw.margins("5.6*exp(-93.9*s)/(40.2*s+1)", predictor).ms, 2)
    1.94
    """

    kp: float
    ki: float
    model_gain: float
    model_lag: float
    model_delay: float
    filter_lead: float = 0.0
    filter_lag: float = 0.0
    b: float = 1.0
    limits: tuple[float, float] | None = None

    kind: ClassVar[str] = "smith-predictor"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.at_rest()
        require_finite("The model's gain", self.model_gain)
        require_positive("The model's lag", self.model_lag)
        require_positive("The model's dead time", self.model_delay, or_zero=True)
        require_positive("The filter's lead", self.filter_lead, or_zero=True)
        require_positive("The filter's lag", self.filter_lag, or_zero=True)
        if self.filter_lead and not self.filter_lag:
            raise InputError("The predictor's filter has a lead but no lag.", "Give filter_lag too.")

    def at_rest(self) -> PID:
        """Give the primary PI."""
        return PID(self.kp, self.ki, b=self.b)

    @property
    def action(self) -> str:
        """Whether the OP falls ("reverse") or rises ("direct") when the PV rises."""
        return action_of(self.ki or self.kp)

    @cached_property
    def control_structure(self) -> ControlStructure:
        """The PI controls the model's output plus the filtered mismatch."""
        parts = (
            LeadLagPart("model", OP, "modelled", self.model_gain, lag=self.model_lag),
            DelayPart("model", "modelled", "expected", self.model_delay)
            if self.model_delay
            else SumPart("expected", ("modelled",)),
            SumPart("mismatch", (PV,), ("expected",)),
            LeadLagPart("filter", "mismatch", "correction", lead=self.filter_lead, lag=self.filter_lag),
            SumPart("predicted", ("modelled", "correction")),
            PIDPart("", self.at_rest(), pv="predicted"),
        )
        times = {"lag": self.model_lag, "delay": self.model_delay}
        times |= {"filter lead": self.filter_lead, "filter lag": self.filter_lag}
        titles, heading = (words.predictor_title(),) * 2, "gain (PV units per unit of the block's output)"
        listing = Listing("Predictor", self.model_gain, times, titles, heading, output_power=-1)
        return ControlStructure(parts, AT_THE_OP, listings=(listing,), wiring=(words.predictor_wiring(),))

    def with_pids(self, pids: Mapping[str, Controller]) -> Controller:
        """Give a copy with the gains and the weight of another primary PI, whose name as a block is empty."""
        pid = cast(PID, pids.get("", self.at_rest()))
        if pid.kd:
            raise InputError("A predictor's primary controller is a PI.", "Leave the derivative out.")
        return replace(self, kp=pid.kp, ki=pid.ki, b=pid.b, limits=pid.limits or self.limits)

    def __str__(self) -> str:
        """Give the kind and the settings."""
        return Controller.__str__(self)
