"""An FMU's steady states and local models: from its rates where it shows those, and otherwise from step tests."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.linalg import expm
from scipy.sparse.csgraph import connected_components

from loopwright.core.arrays import Floats
from loopwright.core.errors import DeclinedError, InputError
from loopwright.expressions.switches import Ties
from loopwright.fmu.process import FMUProcess
from loopwright.fmu.step_fit import relative_error
from loopwright.fmu.step_tests import Bench, Rest, TestedRests
from loopwright.plants.conversion import from_state_space
from loopwright.plants.linear import HIGHEST_ORDER, TransferFunction
from loopwright.plants.steady_states import OperatingPoint, SteadyStates
from loopwright.wording import fmu as words

# A pole below this share of the fastest is what differences leave of an integrator.
_NO_POLE = 1e-9
_NO_VALUE = 1e-12
# The step with which the rates' model is checked, as a share of the OP's span, and how far the two may differ.
_CHECKING_STEP, _WORST_MISS = 1e-5, 0.02


class _Solver(SteadyStates):
    """The solver for equations, with each value and slope from the FMU."""

    def __init__(self, process: FMUProcess, nominals: Floats) -> None:
        states = tuple(f"state {number + 1}" for number in range(len(nominals)))
        super().__init__(SimpleNamespace(states=states, input=process.op.name, output=process.pv.name))  # type: ignore[arg-type]
        self._process, self._sizes = process, np.append(nominals, process.op.nominal)

    def _evaluate(self, held: str, point: Floats, *, slopes: bool = False, ties: Ties = ()) -> Floats:
        found: Floats = self._process.call("evaluate", point, slopes)
        if held != self._model.output:
            found[-1] = np.eye(len(point))[-1] if slopes else point[-1]
        return found

    def _jacobian(self, point: Floats) -> Floats:
        return self._evaluate(self._model.output, point, slopes=True)

    def _solve(self, held: str, value: float, start: Floats, *, over_a_kink: bool = False) -> Floats | None:
        return self._newton(held, value, start, over_a_kink=over_a_kink)

    def connected_part(self, point: OperatingPoint) -> Floats:
        """[[A, B], [C, D]] without the states that lie on no path from the OP to the PV."""
        whole = self._jacobian(point.vector)
        # The last row is the PV and the last column the OP, so such a path is a circle through the last node.
        groups = connected_components(whole != 0, connection="strong")[1]
        kept = np.flatnonzero(groups == groups[-1])
        return whole[np.ix_(kept, kept)]

    def solution(self, held: str, value: float, guess: Floats) -> OperatingPoint | None:
        with np.errstate(all="ignore"):
            found = self._solve(held, value, guess)
        found = found if found is not None else next(iter(self._solutions(held, value, guess)), None)
        # What differences leave of a zero would upset the scaling of the next search.
        return None if found is None else self._point(np.where(np.abs(found) < _NO_VALUE * self._sizes, 0.0, found))


class SolvedRests:
    """Delays and sampled parts do not show in the rates. So the first local model must pass a step test."""

    def __init__(self, bench: Bench, states: Floats, nominals: Floats) -> None:
        self.bench, self._process = bench, bench.process
        self._solver, self._start = _Solver(bench.process, nominals), np.append(states, bench.start.op)
        self._points: dict[Rest, OperatingPoint] = {}
        for point in self._candidates():
            with suppress(DeclinedError):
                self.nominal = self._marked(point)
                if self._passes_a_test(self.nominal):
                    self._solver.nominal = point
                    return
        raise words.no_rest(self._process.pv.name, self._process.op.name, exchanges_model=True)

    def _candidates(self) -> Iterator[OperatingPoint]:
        """With the PV as it starts, and then with the OP held."""
        (low, high), ops = self.bench.limits, self.bench.trial_ops()
        held = [(self._process.pv.name, self.bench.start.pv), *((self._process.op.name, op) for op in ops)]
        for (name, value), op in zip(held, [*ops[:1], *ops], strict=False):
            point = self._solver.solution(name, value, np.append(self._start[:-1], op))
            if point and low < point.op < high:
                yield point

    def _marked(self, point: OperatingPoint) -> Rest:
        rest = Rest(self._process.call("mark_at", point.vector), point.op, point.pv)
        self._points[rest] = point
        return rest

    def _passes_a_test(self, rest: Rest) -> bool:
        poles, whole = self.model(rest).poles, self._solver.connected_part(self._points[rest])
        growth = float(poles.real.max(initial=0.0))
        slowest = float(np.abs(poles[poles != 0]).min(initial=math.inf))
        length = 3 / (growth or slowest) or self._process.about.duration or 1.0
        test = self.bench.step_test(rest, length, _CHECKING_STEP)
        held, picked = np.vstack([whole[:-1], np.zeros(len(whole))]), slice(None, None, -10)
        expected = np.array([whole[-1] @ expm(held * time)[:, -1] for time in test.times[picked][::-1].tolist()])
        return bool(np.abs(relative_error(test.response[picked][::-1], expected, 0.1)).max() < _WORST_MISS)

    def at(self, pv: float) -> Rest:
        try:
            return self._marked(self._solver.at(pv))
        except DeclinedError:
            # No iteration ends on an event, as at standstill with friction. But the FMU may start there.
            if pv == self.bench.start.pv and (point := self._solver.solution(self._process.pv.name, pv, self._start)):
                return self._marked(point)
            raise

    def model(self, rest: Rest) -> TransferFunction:
        whole = self._solver.connected_part(self._points[rest])
        try:
            plant = from_state_space(whole[:-1, :-1], whole[:-1, -1:], whole[-1:, :-1], whole[-1:, -1:])
        except InputError, ValueError:
            raise words.no_local_model(self._process.pv.name, rest.pv, self._process.op.name) from None
        least = _NO_POLE * float(np.abs(plant.poles).max(initial=0.0))
        zeros, poles = (
            np.atleast_1d(np.poly(np.where(np.abs(roots) < least, 0, roots))).real
            for roots in (plant.zeros, plant.poles)
        )
        return TransferFunction(tuple(zeros * plant.numerator[0] / plant.denominator[0]), tuple(poles))


class FMURests:
    """What all the copies of one FMU share: its process, and what has been found out about it."""

    def __init__(self, process: FMUProcess, limits: tuple[float, float]) -> None:
        self.process, self._limits = process, limits
        self.rest_of: dict[OperatingPoint, Rest] = {}
        self.model_of: dict[OperatingPoint, TransferFunction] = {}
        self.laws: dict[Any, int] = {}
        self._by_pv: dict[float | None, OperatingPoint] = {}

    @cached_property
    def finder(self) -> SolvedRests | TestedRests:
        with self.process.lock:
            op, pv, states, nominals = self._loaded
            bench = Bench(self.process, Rest(0, op, pv), self._limits)
            if 0 < len(states) <= HIGHEST_ORDER:
                with suppress(DeclinedError):
                    return SolvedRests(bench, states, nominals)
            return TestedRests(bench)

    @cached_property
    def _loaded(self) -> tuple[float, float, Floats, Floats]:
        return self.process.call("load")  # type: ignore[no-any-return]

    def at(self, pv: float | None) -> OperatingPoint:
        with self.process.lock:
            if pv not in self._by_pv:
                rest = self.finder.nominal if pv is None else self.finder.at(pv)
                model = self.finder.model(rest)
                point = OperatingPoint({}, rest.op, rest.pv if pv is None else pv, bool(np.all(model.poles.real < 0)))
                self.rest_of[point], self.model_of[point] = rest, model
                self._by_pv[pv] = self._by_pv[point.pv] = point
            return self._by_pv[pv]
