"""The nonlinear PI and PID of Wright, Kravaris and Kazantzis (2001).

With e = SP - y, ŷ the controller's own model of the PV, and τa and τb the hidden times:

- PI, one degree of freedom: ŷ' = e/τcl, and u = M(ŷ) e/τcl + N(ŷ).
- PI, two: ŷ' = e/τcl, and u = M(y) [e/τcl - (y - ŷ)/τa] + N(y).
- PID, one: τcl τf ŷ'' + (τcl + τf) ŷ' = e, and u = M(ŷ, ŷ') ŷ'' + N(ŷ, ŷ').
- PID, two: ŷ' = e/τcl, and u = M(y, y') [e'/τcl + ((τa + τb)(e/τcl - y') - (y - ŷ))/(τa τb)] + N(y, y').
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, Self

from loopwright.controllers.action import action_of
from loopwright.controllers.controller import NO_LIMITS, Controller
from loopwright.controllers.equations import HELD_OUTPUT, MEASUREMENT, SETPOINT, DelayLine, Equations, State
from loopwright.controllers.pid import PID
from loopwright.controllers.schema import REMEDY, saved_fields
from loopwright.controllers.structure import AT_THE_OP, ControlStructure, Links
from loopwright.core.arrays import Complexes, Floats
from loopwright.core.checks import require_positive, require_range
from loopwright.core.errors import InputError
from loopwright.core.text import format_number
from loopwright.diagram.blocks import OP, PV, SP, Block
from loopwright.diagram.parts import equations_block
from loopwright.expressions.algebra import differentiate, evaluate, evaluate_all, substitute
from loopwright.expressions.graph import ZERO, Expression, Name, Operand, call
from loopwright.expressions.parser import parse
from loopwright.expressions.source import as_text

if TYPE_CHECKING:
    from loopwright.loops.signal_flow import Spectrum

Y, DY = Name("y"), Name("dy")
OUTPUT_ERROR, INPUT_ERROR = "output_model_error", "input_model_error"
# A simulation cannot differentiate exactly, so an ideal derivative gets this share of tau_cl as its filter.
_IDEAL = 1e-6
# The fields that are formulas, with the names that each may use.
_FORMULAS = {"m": (Y.name, DY.name), "n": (Y.name, DY.name), "inverse_time": (Y.name,)}


@dataclass(frozen=True)
class ModelBasedPID(Controller):
    """A nonlinear PI or PID built on a model of the plant (Wright, Kravaris and Kazantzis 2001).

    The model is M(y) y' + N(y) = u for order 1, or M(y, dy) y'' + N(y, dy) = u for order 2. If it is exact,
    tau_cl y' + y = set point. ``tune(model, method="model-based")`` derives M and N. Times are in the model's unit.
    With one degree of freedom it can predict the PV past a dead time and an inverse response.

    Parameters
    ----------
    m, n : Expression
        M and N, in the names ``y`` and ``dy``.
    order : {1, 2}
        The model's order: 1 gives a PI and 2 a PID.
    tau_cl : float
        The closed loop's time constant.
    tau_hidden : tuple of float, optional
        Empty for one degree of freedom. For two, the times with which the model's error y - ŷ dies away, one for
        each order.
    tau_filter : float, optional
        The derivatives' filter time; zero for ideal ones.
    pv : float, optional
        The PV at which it is linearised for analysis.
    limits : (float, float), optional
        The lowest and highest OP.
    bumpless : bool, optional
        Whether it starts from the present OP. Otherwise it starts from ŷ = y.
    model_delay : float, optional
        The plant's dead time. The PV then follows that much later.
    inverse_time : Expression, optional
        For an inverse response: the T of the plant's factor (1 - T s)/(1 + T s), in the name ``y``. M and N are then
        those of the statically equivalent minimum-phase output (Wright and Kravaris 1992).

    Raises
    ------
    InputError
        If a time is not positive, the hidden times do not fit the order, or a predictor has two degrees of freedom.

    Examples
    --------
    >>> saved = {"m": "5*y", "n": "sqrt(y)", "order": 1, "tau_cl": 2, "tau_hidden": []}
    >>> print(ModelBasedPID.from_dict(saved).linearised_at(4).equivalent_pid())
    kp=10,ki=0.125,b=1
    """

    m: Expression
    n: Expression
    order: int
    tau_cl: float
    tau_hidden: tuple[float, ...] = ()
    tau_filter: float = 0.0
    pv: float = 0.0
    limits: tuple[float, float] | None = None
    bumpless: bool = True
    model_delay: float | None = None
    inverse_time: Expression | None = None

    kind: ClassVar[str] = "model-based"

    def __post_init__(self) -> None:
        for time in (self.tau_cl, *self.tau_hidden):
            require_positive("A closed-loop time constant", time)
        require_positive("The filter time", self.tau_filter, or_zero=True)
        require_range("The output", self.limits)
        if self.order not in (1, 2) or len(self.tau_hidden) not in (0, self.order):
            raise InputError(
                "The order and the hidden times do not fit.", "Give order 1 or 2, and as many times or none."
            )
        require_positive("The model's dead time", self.model_delay)
        if self.tau_hidden and (self.model_delay or self.inverse_time):
            raise InputError("A predictor needs one degree of freedom.", "Leave the hidden times out.")
        if self.inverse_time:
            require_positive("The time of the inverse response", self._inverse_time_at_rest)

    @property
    def _inverse_time_at_rest(self) -> float:
        return evaluate(self.inverse_time, {Y.name: self.pv}) if self.inverse_time else 0.0

    @property
    def dof(self) -> int:
        """The degrees of freedom: 1, or 2 if the model's error has times of its own."""
        return 2 if self.tau_hidden else 1

    def coefficients(self, pv: float) -> tuple[float, float, float, float]:
        """Give M, N, ∂N/∂y and ∂N/∂dy at rest at this PV."""
        terms = self.m, self.n, differentiate(self.n, Y.name), differentiate(self.n, DY.name)
        m, n, by_y, by_dy = evaluate_all(terms, {Y.name: pv, DY.name: 0.0})
        return m, n, by_y, by_dy

    @property
    def action(self) -> str:
        """Whether the OP falls ("reverse") or rises ("direct") when the PV rises."""
        return action_of(self.coefficients(self.pv)[0])

    @property
    def has_ideal_derivative(self) -> bool:
        """Whether it takes a derivative without a filter."""
        return self.order == 2 and not self.tau_filter

    def at_rest(self) -> PID:
        """Give `equivalent_pid`, which it equals near `pv`."""
        return self.equivalent_pid()

    def linear(self) -> ModelBasedPID:
        """The same design on the model linearised at `pv` (the paper's Eqs. 45 to 47)."""
        m, n, by_y, by_dy = self.coefficients(self.pv)
        inverse_time = self.inverse_time and ZERO + self._inverse_time_at_rest
        return replace(self, m=ZERO + m, n=n + by_y * (Y - self.pv) + by_dy * DY, inverse_time=inverse_time)

    def equivalent_pid(self) -> PID:
        """`linear` as an ordinary controller. For one degree of freedom it is the IMC controller.

        With a predictor the two agree only at low frequencies.
        """
        m, _, by_y, by_dy = self.coefficients(self.pv)
        tau, lag = self.tau_cl, self.tau_filter
        if self.dof == 1:
            tau += (self.model_delay or 0.0) + 2 * self._inverse_time_at_rest
            if self.order == 1:
                return PID(m / tau, by_y / tau, limits=self.limits)
            total = tau + lag
            return PID(by_dy / total, by_y / total, m / total, tau * lag / total, "output", c=1.0, limits=self.limits)
        product, total = math.prod(self.tau_hidden), sum(self.tau_hidden)
        on_setpoint = m / tau
        if self.order == 2:
            on_setpoint *= total / product
        kp, ki = on_setpoint + m / product - by_y, m / (product * tau)
        if self.order == 1:
            return PID(kp, ki, b=on_setpoint / kp, limits=self.limits)
        kd = m / tau + m * total / product - by_dy
        return PID(kp, ki, kd, lag, b=on_setpoint / kp, c=m / tau / kd, limits=self.limits)

    @property
    def equations(self) -> Equations:
        """The states and the output, in named `parameters`."""
        return _equations(
            self.m, self.n, self.order, self.dof, self.bumpless, bool(self.model_delay), self.inverse_time
        )

    @cached_property
    def control_structure(self) -> ControlStructure:
        """A single loop. With a dead time of its own, it is broken outside the loop through its model."""
        return ControlStructure((_Predictor(self),), AT_THE_OP) if self.model_delay else ControlStructure()

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each name in `equations`."""
        hidden = {"hidden_sum": sum(self.tau_hidden), "hidden_product": math.prod(self.tau_hidden)}
        times = {"tau": self.tau_cl, "lag": self.tau_filter or _IDEAL * self.tau_cl, "transfer_time": self.tau_cl}
        delay = {"model_delay": self.model_delay} if self.model_delay else {}
        return times | hidden | delay | self._limit_parameters

    def feedback_polynomials(self) -> tuple[Floats, Floats]:
        """Give the numerator and denominator of C(s) in u = -C(s) y, linearised at `pv`."""
        if self.model_delay:
            return super().feedback_polynomials()
        steady_op = self.coefficients(self.pv)[1]
        return self.equations.feedback_polynomials(self.parameters | NO_LIMITS, self.pv, steady_op)

    def to_dict(self) -> dict[str, Any]:
        """Give the fields as a saved design holds them, with M and N as text."""
        saved = super().to_dict()
        return saved | {name: as_text(saved[name]) for name in _FORMULAS if name in saved} | {"dof": self.dof}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        """Make the controller from what `to_dict` gave, in which M and N are text in ``y`` and ``dy``."""
        values = saved_fields(cls, saved, required=["tau_hidden"], as_text=_FORMULAS)
        for name in values.keys() & _FORMULAS:
            values[name] = parse(values[name], _FORMULAS[name], REMEDY, algebraic=True)
        return cls(**values)

    def __str__(self) -> str:
        """Give the type, the degrees of freedom and the closed-loop time."""
        return f"model-based {'PID' if self.order == 2 else 'PI'}, dof={self.dof},tau_cl={format_number(self.tau_cl)}"


@dataclass(frozen=True)
class _Predictor:
    """The whole law as one part, with the responses of its inner loop through ŷ."""

    law: ModelBasedPID
    name = ""

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.law.parameters

    @property
    def times(self) -> tuple[float, ...]:
        return self.law.tau_cl, self.law.tau_filter, self.law._inverse_time_at_rest

    @cached_property
    def links(self) -> Links:
        law, inverse_time = self.law, self.law._inverse_time_at_rest
        m, _, by_y, by_dy = law.coefficients(law.pv)
        tau, lag = law.tau_cl, law.parameters["lag"] if law.order == 2 else 0.0

        def unseen(at: Spectrum) -> Complexes:
            return 1 - at.delay_line(law.model_delay or 0.0) * (1 - inverse_time * at.s()) / (1 + inverse_time * at.s())

        return {
            (SP, "error"): lambda at: 1.0,
            (PV, "error"): lambda at: -1.0,
            ("error", "modelled"): lambda at: 1 / (at.s() * (tau * lag * at.s() + tau + lag)),
            ("modelled", "error"): lambda at: -unseen(at),
            ("modelled", OP): lambda at: m * at.s() ** law.order + by_dy * at.s() + by_y,
        }

    def block(self, *, tracked: bool) -> Block:
        return equations_block(self.law.equations)


def _expected_pv(
    model_pv: Name, is_delayed: bool, inverse_time: Expression | None
) -> tuple[Expression, list[State], tuple[DelayLine, ...]]:
    """What the model expects the PV to be: ŷ after the inverse response and the dead time."""
    expected: Expression = model_pv
    states, lines = [], tuple[DelayLine, ...]()
    if inverse_time:
        lagged = Name("lagged_model_pv")
        states = [
            State(lagged.name, (model_pv - lagged) / substitute(inverse_time, {Y.name: model_pv}), MEASUREMENT, "pv")
        ]
        expected = 2 * lagged - model_pv
    if is_delayed:
        lines = (DelayLine("model_delayed", expected, "model_delay"),)
        expected = Name("model_delayed")
    return expected, states, lines


@lru_cache(maxsize=64)
def _equations(
    m: Expression,
    n: Expression,
    order: int,
    dof: int,
    bumpless: bool,
    is_delayed: bool,
    inverse_time: Expression | None,
) -> Equations:
    names = ("tau", "lag", "hidden_sum", "hidden_product", "low", "high")
    tau, lag, hidden_sum, hidden_product, low, high = map(Name, names)
    model_pv, model_slope, bias = Name("model_pv"), Name("model_slope"), Name("bias")
    expected, predicting, lines = _expected_pv(model_pv, is_delayed, inverse_time)
    error = SETPOINT - MEASUREMENT if expected is model_pv else SETPOINT - MEASUREMENT - (model_pv - expected)

    def model(pv: Expression, slope: Operand = 0.0) -> tuple[Expression, Expression]:
        at = {Y.name: pv, DY.name: slope}
        return substitute(m, at), substitute(n, at)

    resting_m, resting_n = model(MEASUREMENT)
    mismatch = HELD_OUTPUT - resting_n if bumpless else ZERO
    if dof == 1:
        # No ŷ need give the true steady input, so a bumpless start keeps the mismatch as a bias.
        inertia, steady = model(model_pv, model_slope if order == 2 else 0.0)
        wanted = error / tau if order == 1 else (error - (tau + lag) * model_slope) / (tau * lag)
        output = call("clip", inertia * wanted + steady + bias, low, high)
        # The model follows the output that was really sent, so it cannot wind up.
        reached = wanted + (output - (inertia * wanted + steady + bias)) / inertia
        states = [State(bias.name, ZERO, mismatch, "op")]
        if order == 2:
            states.append(State(model_slope.name, reached, ZERO, "slope"))
        states.append(State(model_pv.name, model_slope if order == 2 else reached, MEASUREMENT, "pv"))
    else:
        states, slope, wanted = [], ZERO + 0.0, error / tau
        if order == 2:
            lagged_error, lagged_pv = Name("lagged_error"), Name("lagged_pv")
            error_slope, slope = (error - lagged_error) / lag, (MEASUREMENT - lagged_pv) / lag
            states = [
                State(lagged_error.name, error_slope, error, "pv", by_clock=True),
                State(lagged_pv.name, slope, MEASUREMENT, "pv", by_clock=True),
            ]
            wanted = error_slope / tau + hidden_sum / hidden_product * (error / tau - slope)
        inertia, steady = model(MEASUREMENT, slope)
        demand = inertia * (wanted - (MEASUREMENT - model_pv) / hidden_product) + steady
        output = call("clip", demand, low, high)
        # At a limit, ŷ moves as it would for the set point that just reaches the limit.
        rate = error / tau + (output - demand) / inertia * hidden_product / hidden_sum
        states.append(State(model_pv.name, rate, MEASUREMENT + hidden_product * mismatch / resting_m, "pv"))
    signals = {OUTPUT_ERROR: MEASUREMENT - expected, INPUT_ERROR: output - resting_n}
    settings = (*names, *(line.time for line in lines))
    return Equations(settings, (*states, *predicting), output, signals, natural_output=resting_n, delay_lines=lines)
