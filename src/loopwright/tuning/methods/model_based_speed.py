"""The model-based controllers on one model, and the choice of their times on the installed loop."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from loopwright.controllers.model_based import ModelBasedPID
from loopwright.controllers.pid import FILTER_RATIO
from loopwright.core.arrays import Floats
from loopwright.core.errors import DeclinedError, InputError
from loopwright.core.text import format_number
from loopwright.expressions.graph import Expression
from loopwright.tuning.methods.options import ModelBasedOptions
from loopwright.tuning.optima.family_search import BestMember, TunableFamily, best_member
from loopwright.tuning.problems.problem import Problem
from loopwright.wording.audience import option

_CHECKED_POINTS = 9
_FILTER_SHARE = 0.01
# The hidden time over the closed-loop time: the usual one, and how far a search goes.
_HIDDEN_RATIO, _HIDDEN_RATIOS = 2.0, (0.05, 100.0)
# The closed-loop times that are tried reach these factors on the usual one.
_FASTEST, _SLOWEST = 0.05, 300.0
# A dead time gets a predictor from this share of the usual closed-loop time.
_LONG_DELAY = 0.15


@dataclass(frozen=True)
class SpeedFamily:
    """The controllers on one M and N. `unstable` are the PVs at which the plant does not settle by itself."""

    problem: Problem
    form: tuple[Expression, Expression]
    order: int
    unstable: Floats
    options: ModelBasedOptions
    inverse_time: Expression | None = None

    def given(self, tau_cl: float) -> ModelBasedPID:
        """With the user's closed-loop time, and one degree of freedom where that will do."""
        return self._controller(self._freedoms()[0], tau_cl, _HIDDEN_RATIO * tau_cl, tau_cl)

    def best(self, usual: float) -> BestMember[ModelBasedPID] | None:
        """The least cost within the limits. Where none keeps those, as on many an unstable plant, one not fragile."""
        found: list[BestMember[ModelBasedPID]] = []
        for peaks in self._bounds():
            for dof in self._freedoms():
                found += filter(None, [best_member(self.problem, self._tunable(dof, usual), peaks)])
                # With nothing to limit the speed, the costs of the two would say only which was allowed to be faster.
                if found and not found[-1].rank.excess and not self._is_limited:
                    break
            if found:
                best = min(found, key=lambda each: each.rank)
                return replace(best, controller=self._rounded(best.controller))
        return None

    @property
    def _is_limited(self) -> bool:
        return self.problem.process.limits_the_gain("pid" if self.order == 2 else "pi")

    def _bounds(self) -> Iterator[dict[float, float]]:
        """Those on Ms and Mt by the PV, with the design point first."""
        problem, specification = self.problem, self.problem.specification
        pvs: list[float] = []
        if judged := problem.process.judged.operating_range:
            pvs = [*judged.hardest, *np.linspace(judged.ends[0], judged.ends[-1], _CHECKED_POINTS).tolist()]
        point = problem.operating_range.point.pv
        anywhere = dict.fromkeys([point, *pvs], specification.max_worst_sensitivity)
        yield dict.fromkeys(anywhere, specification.max_sensitivity)
        yield anywhere | {point: specification.max_sensitivity}
        yield anywhere

    def _freedoms(self) -> tuple[int, ...]:
        """The degrees of freedom that the plant and the options allow."""
        options = self.options
        if len(options.tau_hidden) > self.order:
            raise InputError(
                f"{option('tau_hidden')} has {len(options.tau_hidden)} times.",
                f"A model of order {self.order} takes at most {self.order}.",
            )
        if options.dof != 1:
            return (2,) if options.dof or options.tau_hidden or len(self.unstable) else (1, 2)
        if options.tau_hidden:
            raise InputError(
                f"{option('tau_hidden')} belongs to two degrees of freedom.",
                f"Give {option('dof', 2)}, or leave it out.",
            )
        if len(self.unstable):
            raise DeclinedError(
                f"The plant is not open-loop stable at {self.problem.operating_range.model.output} = "
                f"{format_number(self.unstable[0])}, and one degree of freedom would cancel that mode "
                "instead of moving it.",
                f"Use {option('dof', 2)}.",
            )
        return (1,)

    def _controller(self, dof: int, tau_cl: float, hidden: float, usual: float) -> ModelBasedPID:
        problem, options = self.problem, self.options
        lag = _FILTER_SHARE * tau_cl if options.tau_filter is None else options.tau_filter
        pv = problem.operating_range.point.pv
        plain = ModelBasedPID(*self.form, self.order, tau_cl, (), lag if self.order == 2 else 0.0, pv)
        if dof == 2:
            times = options.tau_hidden or (hidden,)
            return replace(plain, tau_hidden=times * (self.order // len(times)))
        is_long = problem.process.nominal.linear.delay > max(_LONG_DELAY * usual, problem.target.scan)
        return replace(
            plain, model_delay=problem.design_model.delay if is_long else None, inverse_time=self.inverse_time
        )

    def _filtered_as_a_pid(self, controller: ModelBasedPID) -> ModelBasedPID:
        """With the PID's filter of Td/10. A search would otherwise gain by a derivative that noise rules out."""
        if self.order == 1 or self.options.tau_filter is not None or not self._is_limited:
            return controller
        linear = controller.equivalent_pid()
        lag = abs(linear.kd / linear.kp) / FILTER_RATIO if linear.kp else math.inf
        return replace(controller, tau_filter=float(np.clip(lag, controller.tau_filter, controller.tau_cl)))

    def _tunable(self, dof: int, usual: float) -> TunableFamily[ModelBasedPID]:
        """A point holds the logarithms of a factor on the usual time, and of the hidden time's ratio to the result."""

        def member(point: Floats) -> ModelBasedPID:
            tau_cl = usual * math.exp(point[0])
            return self._filtered_as_a_pid(self._controller(dof, tau_cl, tau_cl * math.exp(point[1]), usual))

        ratio = math.log(_HIDDEN_RATIO)
        # An unstable plant may need a faster loop than the usual one, even where nothing limits the speed.
        speeds = (math.log(_FASTEST) if self._is_limited or len(self.unstable) else 0.0, math.log(_SLOWEST))
        if dof == 1 or self.options.tau_hidden or not self._is_limited:
            return TunableFamily(member, [(0.0, ratio)], [speeds, (ratio, ratio)], hurries=self._is_limited)
        low, high = map(math.log, _HIDDEN_RATIOS)
        # An unstable plant leaves a narrow range of speeds, which less integral action widens.
        starts = [(0.0, ratio), (-0.25, high - 2)] if len(self.unstable) else [(0.0, ratio)]
        return TunableFamily(member, starts, [speeds, (low, high)])

    def _rounded(self, controller: ModelBasedPID) -> ModelBasedPID:
        """The times that the search chose, to three figures."""
        times = (controller.tau_cl, controller.tau_filter, *controller.tau_hidden)
        tau_cl, lag, *hidden = (float(f"{time:.3g}") for time in times)
        lag = lag if self.options.tau_filter is None else controller.tau_filter
        return replace(
            controller,
            tau_cl=tau_cl,
            tau_filter=lag,
            tau_hidden=controller.tau_hidden if self.options.tau_hidden else tuple(hidden),
        )
