"""A saved controller of any kind."""

from collections.abc import Mapping
from typing import Any

from loopwright.controllers.cascade import Cascade
from loopwright.controllers.characterised import CharacterisedPID
from loopwright.controllers.controller import KINDS, Controller
from loopwright.controllers.custom import CustomController
from loopwright.controllers.error_squared import ErrorSquaredPI
from loopwright.controllers.feedforward import FeedforwardPID
from loopwright.controllers.gain_schedule import GainSchedule
from loopwright.controllers.model_based import ModelBasedPID
from loopwright.controllers.multiloop import Multiloop
from loopwright.controllers.override import Override
from loopwright.controllers.pid import PID
from loopwright.controllers.schema import REMEDY
from loopwright.controllers.smith_predictor import SmithPredictor
from loopwright.controllers.split_range import SplitRange
from loopwright.controllers.state_feedback import StateFeedback
from loopwright.controllers.time_varying import TimeVaryingPID
from loopwright.core.checks import require_choice
from loopwright.core.errors import InputError

_BUNDLED = (
    PID,
    TimeVaryingPID,
    ErrorSquaredPI,
    ModelBasedPID,
    StateFeedback,
    CustomController,
    GainSchedule,
    CharacterisedPID,
    Cascade,
    FeedforwardPID,
    SmithPredictor,
    Multiloop,
    SplitRange,
    Override,
)


def controller_from_dict(saved: Mapping[str, Any]) -> Controller:
    """The controller that `to_dict` described: of a bundled kind, or of any whose class has been imported.

    >>> print(controller_from_dict({"kind": "pid", "kp": 2, "ki": 0.1}))
    kp=2,ki=0.1,b=1
    """
    if not isinstance(saved, Mapping) or not isinstance(saved.get("kind"), str):
        raise InputError("The controller names no kind.", REMEDY)
    kinds = {bundled.kind: bundled for bundled in _BUNDLED} | KINDS
    require_choice("kind of controller", saved["kind"], kinds)
    return kinds[saved["kind"]].from_dict(saved)
