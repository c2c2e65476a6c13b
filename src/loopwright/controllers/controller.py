"""What every controller offers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import Field, fields, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

from loopwright.controllers.action import action_of
from loopwright.controllers.equations import Equations, reads_states
from loopwright.controllers.schema import saved_fields
from loopwright.controllers.structure import ControlStructure
from loopwright.core.arrays import Floats
from loopwright.core.checks import require_range
from loopwright.core.errors import InputError
from loopwright.core.text import format_number, quoted

if TYPE_CHECKING:
    from loopwright.controllers.pid import PID

NO_LIMITS = {"low": -math.inf, "high": math.inf}
_SINGLE_LOOP = ControlStructure()

# Each kind that has been imported, by its name in saved files.
KINDS: dict[str, type[Controller]] = {}


class Controller(ABC):
    """The base of every kind of controller: what can be simulated, analysed, saved and exported.

    A new kind is a frozen dataclass with its settings and ``limits`` as fields, a ``kind``, and `equations`.
    All else follows from those. Times are in the time unit of the plant that it controls.

    Attributes
    ----------
    kind : str
        The name of the kind in saved files. Defining the class registers it, so that such files open.
    limits : (float, float) or None
        The lowest and highest OP.

    Examples
    --------
    A P controller whose gain grows with the square of the error:

    >>> from dataclasses import dataclass
    >>> import loopwright as lw
    >>> from loopwright.controllers.equations import HELD_OUTPUT, MEASUREMENT, SETPOINT, Equations, State
    >>> from loopwright.expressions.graph import ZERO, Name, call
    >>> error = SETPOINT - MEASUREMENT
    >>> law = Name("gain") * (error + error**3)
    >>> @dataclass(frozen=True)
    ... class CubicP(lw.Controller):
    ...     gain: float
    ...     limits: tuple[float, float] | None = None
    ...     kind = "cubic-p"
    ...     equations = Equations(
    ...         parameters=("gain", "low", "high"),
    ...         states=(State("bias", rate=ZERO, at_rest=HELD_OUTPUT - law, unit="op"),),
    ...         output=call("clip", Name("bias") + law, Name("low"), Name("high")),
    ...     )
    >>> print(CubicP(2.0), CubicP(2.0).action, lw.margins("exp(-s)/(10*s+1)", CubicP(2.0)).stable)
    cubic-p, gain=2 reverse True
    """

    kind: ClassVar[str]
    limits: tuple[float, float] | None
    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]

    def __init_subclass__(cls) -> None:
        """Register the kind. A class may be defined again, as in a notebook, but may not take another's kind."""
        super().__init_subclass__()
        if not hasattr(cls, "limits"):
            cls.limits = None
        if "kind" not in vars(cls):
            return
        owner = KINDS.get(cls.kind, cls)
        if owner.__name__ != cls.__name__:
            raise InputError(f"The kind {quoted(cls.kind)} is that of {owner.__name__}.", "Choose another name.")
        KINDS[cls.kind] = cls

    def __post_init__(self) -> None:
        """Check the limits."""
        require_range("The output", self.limits)

    @property
    @abstractmethod
    def equations(self) -> Equations:
        """The states and the output, in named `parameters`. The output is clipped to ``low`` and ``high``.

        Return the same object for all settings of one structure, so that it is compiled only once.
        """

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each name in `equations`: by default the numeric fields, and ``low`` and ``high``."""
        return self._numbers | self._limit_parameters

    @property
    def control_structure(self) -> ControlStructure:
        """Its blocks, where its margins are held, and the loads that it is tuned for: by default a single loop's."""
        return _SINGLE_LOOP

    @property
    def is_wired(self) -> bool:
        """Whether it has several blocks or a dead time of its own, and so no rational C(s)."""
        return bool(self.equations.delay_lines)

    def with_pids(self, pids: Mapping[str, Controller]) -> Controller:
        """Give a copy with other settings for the PID blocks of these names in its `control_structure`."""
        return self

    def at_one_scan(self) -> Self:
        """Give the same controller with all its blocks at one scan, as generated code runs them."""
        return self

    @property
    def action(self) -> str:
        """Whether the OP falls ("reverse") or rises ("direct") when the PV rises.

        It is "signed" where the settings carry their own signs, or where a small error moves nothing.
        """
        if self.equations.plant_states:
            return "signed"
        numerator, denominator = (side[side != 0] for side in self.feedback_polynomials())
        if not len(numerator):
            return "signed"
        return action_of(numerator[-1] / denominator[-1])

    @property
    def has_ideal_derivative(self) -> bool:
        """Whether it takes a derivative without a filter."""
        return False

    def feedback_polynomials(self) -> tuple[Floats, Floats]:
        """Give C(s) in u = -C(s) y, for small errors and inside the limits.

        Returns
        -------
        numerator, denominator : ndarray
            Coefficients, highest power first.

        Raises
        ------
        InputError
            If the controller reads the plant's states, and so has no C(s).
        """
        if self.equations.plant_states:
            raise reads_states()
        if self.equations.delay_lines:
            raise InputError("The controller has a dead time of its own.", "It can be simulated, checked and exported.")
        return self.equations.feedback_polynomials(self.parameters | NO_LIMITS, self._values.get("pv", 0.0))

    def at_rest(self) -> PID | None:
        """Give the fixed PID that this controller equals once all is quiet, or None if its kind names none."""
        return None

    def with_limits(self, limits: tuple[float, float] | None) -> Self:
        """Give a copy whose OP stays within ``(low, high)``, or is unlimited for None."""
        if limits == self.limits:
            return self
        if "limits" not in self._values:
            raise InputError(
                f"A controller of the kind {self.kind} cannot be limited.",
                "Give its class the field limits: tuple[float, float] | None = None.",
            )
        return self._changed(limits=limits)

    def linearised_at(self, pv: float) -> Self:
        """Give the same controller, to be analysed round this PV. Only a kind with a field ``pv`` changes."""
        return self._changed(pv=pv) if "pv" in self._values else self

    def to_dict(self) -> dict[str, Any]:
        """Give the ``kind`` and every field that is not None, as a saved design holds them."""
        return {"kind": self.kind} | {name: value for name, value in self._values.items() if value is not None}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        """Make a controller of this kind from what `to_dict` gave.

        Parameters
        ----------
        saved : mapping
            The fields by name. Other keys are ignored.

        Raises
        ------
        InputError
            If it is of another kind, or a field is missing or has the wrong type or value.
        """
        return cls(**saved_fields(cls, saved))

    def __str__(self) -> str:
        """Give the kind and the numeric settings."""
        return f"{self.kind}, {settings_text(self._numbers)}"

    @property
    def _values(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self) if field.init}

    @property
    def _numbers(self) -> dict[str, float]:
        values = self._values.items()
        return {name: float(value) for name, value in values if isinstance(value, Real) and not isinstance(value, bool)}

    @property
    def _limit_parameters(self) -> dict[str, float]:
        low, high = self.limits or (-math.inf, math.inf)
        return {"low": low, "high": high}

    def _changed(self, **changes: object) -> Self:
        return cast(Self, replace(cast(Any, self), **changes))


def settings_text(settings: Mapping[str, float]) -> str:
    """Numbers by name, as in kp=2,ki=0.1."""
    return ",".join(f"{name}={format_number(value)}" for name, value in settings.items())
