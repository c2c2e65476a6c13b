"""A stability region, and what it means in the plant's terms."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from loopwright.analysis.dynamics import Dynamics
from loopwright.analysis.regions.candidate import Candidate
from loopwright.analysis.regions.outline import Outline
from loopwright.analysis.regions.prover import connected
from loopwright.analysis.regions.steps import SimulatedSteps
from loopwright.controllers.controller import Controller
from loopwright.core.arrays import Floats, Mask
from loopwright.core.checks import require_choice
from loopwright.core.documents import document
from loopwright.core.errors import DeclinedError, InputError
from loopwright.core.text import format_number
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.wording import regions as words

_CONTOUR_POINTS = 401
_MOST_BOUNDARY_POINTS = 720
_VOLUME_POINTS = 2**17
# A path back is followed for this many of the slowest time constant.
_PATH_TIME_CONSTANTS = 24
_MOST_PATH_POINTS = 2000
# A distance is found by so many rounds of so many points.
_REACH_ROUNDS, _REACH_POINTS = 3, 400
# The first set-point step is this share of the largest error, and the last this share of the first.
_FIRST_STEP, _LAST_STEP = 1 / 16, 1e-5
_MOST_STEPS, _FINE_STEPS = 400, 150
# The set comes up against a surface if it is within this share of the centre's distance from it.
_NEAR_SURFACE = 0.08


@dataclass(frozen=True, eq=False)
class Region:
    """A set of states from which the system returns to `centre`. `region` finds one.

    It is the part of V ≤ `level` round the centre, for a Lyapunov function V. A loop's states are the plant's and then
    the controller's, each in its own units.

    Where no set can be proved for a loop, as with dead time, the region `is_empty`, and has only its `simulated` steps.

    Attributes
    ----------
    proved : bool
        Whether every start in it returns for certain. Otherwise it does so as far as samples show.
    order : int or None
        The order of the Zubov series, or None where V was optimised.
    model : NonlinearModel
        The plant.
    move : (float, float) or None
        The set-point move that it was grown for.
    notes : tuple of str
        What was assumed.
    controller : Controller or None
        The controller, with the limits that apply.
    simulated : SimulatedSteps or None
        The set-point steps that recover in simulation, which is no proof. None without a controller.

    Examples
    --------
    >>> import loopwright as lw
    >>> found = lw.region(lw.NonlinearModel({"x": "-x + x^3"}), order=2)
    >>> found.centre, [round(size, 1) for size in found.upsets["x"]]
    ({'x': 0.0}, [-1.0, 1.0])
    """

    proved: bool
    order: int | None
    model: NonlinearModel = field(repr=False)
    _found: Outline | None = field(repr=False)
    _cells: Mask | None = field(repr=False)
    move: tuple[float, float] | None = None
    notes: tuple[str, ...] = ()
    controller: Controller | None = None
    simulated: SimulatedSteps | None = None
    _doubts: tuple[str, ...] = field(default=(), repr=False)

    @property
    def is_empty(self) -> bool:
        """Whether no set was found. It then has no `candidate`, `extent` or `path`, and contains nothing."""
        return self._found is None

    @property
    def _outline(self) -> Outline:
        if self._found is None:
            raise DeclinedError("No region was proved for this loop.", "Its simulated steps are in `simulated`.")
        return self._found

    @property
    def level(self) -> float:
        """The value of V on the region's edge."""
        return 0.0 if self.is_empty else self._outline.level

    @property
    def candidate(self) -> Candidate:
        """V, as a polynomial in scaled coordinates."""
        return self._outline.candidate

    @property
    def _dynamics(self) -> Dynamics:
        return self.candidate.frame.dynamics

    @property
    def centre(self) -> dict[str, float]:
        """The value of each state at rest, by name."""
        if self.is_empty:
            return dict(self.model.steady_states.at(self.setpoint).states)
        return dict(zip(self._dynamics.names, self._dynamics.rest.tolist(), strict=True))

    @property
    def setpoint(self) -> float | None:
        """The set point at the centre, in PV units; None without a controller."""
        return self.simulated.setpoint if self.simulated else self._dynamics.setpoint

    @overload
    def contains(self, states: Mapping[str, float]) -> bool: ...

    @overload
    def contains(self, states: ArrayLike) -> Mask: ...

    def contains(self, states: Mapping[str, float] | ArrayLike) -> bool | Mask:
        """Tell whether points lie in the region.

        Parameters
        ----------
        states : mapping or array_like
            One point by its states' names, with any others at the centre; or an array with a row for each point,
            in the order of `centre`.

        Returns
        -------
        bool or ndarray of bool

        Raises
        ------
        InputError
            If a name is no state, or a row has the wrong length.
        """
        if isinstance(states, Mapping):
            for name in states:
                require_choice("state", name, self.centre)
            return bool(self.contains(list((self.centre | dict(states)).values())))
        rows = np.asarray(states, dtype=float)
        if rows.shape[-1:] != (len(self.centre),):
            raise InputError("A point has the wrong number of states.", f"Give {', '.join(self.centre)}.")
        if self.is_empty:
            return np.zeros(rows.shape[:-1], dtype=bool)
        points = self.candidate.frame.points(rows.reshape(-1, rows.shape[-1]).T)
        return self._holds(np.nan_to_num(points, nan=2.0)).reshape(rows.shape[:-1])

    def _holds(self, points: Floats) -> Mask:
        inside = np.abs(points).max(axis=0) < 1
        points = np.where(inside, points, 0.0)
        inside &= self.candidate.value(points) <= self.level
        if self._cells is not None:
            return np.asarray(inside & self._cells[tuple(((points + 1) / 2 * len(self._cells)).astype(int))])
        for share in np.linspace(0.1, 0.9, 9):
            inside[inside] = self.candidate.value(share * points[:, inside]) <= self.level
        return np.asarray(inside)

    def path(self, start: Floats) -> Floats:
        """Simulate the way back to the centre.

        Parameters
        ----------
        start : ndarray
            A value for each state, in the order of `centre`.

        Returns
        -------
        ndarray
            A row for each state, and a column for each time.
        """
        from scipy.integrate import solve_ivp

        dynamics = self._dynamics
        until = _PATH_TIME_CONSTANTS / float(-np.linalg.eigvals(dynamics.jacobian).real.max())
        found = solve_ivp(
            lambda _, x: dynamics.linearised(x)[0],
            (0, until),
            start,
            "LSODA",
            jac=lambda _, x: dynamics.linearised(x)[1],
            rtol=1e-7,
            atol=1e-5 * np.ptp(self.extent, axis=1),
        )
        return np.asarray(found.y[:, :_MOST_PATH_POINTS])

    @cached_property
    def extent(self) -> Floats:
        """The lowest and highest value of each state, about."""
        states = self.candidate.frame.states(self._outline.points)
        return np.array([states.min(axis=1), states.max(axis=1)]).T

    @cached_property
    def upsets(self) -> dict[str, tuple[float, float]]:
        """How far each state alone may be pushed down and up."""
        if self.is_empty:
            return {}
        rest, found = self._dynamics.rest, {}
        for name, unit, size in zip(self.centre, np.eye(len(rest)), np.ptp(self.extent, axis=1), strict=True):
            down, up = (self._reach(sign * size * unit) for sign in (-1, 1))
            found[name] = (float(-down * size), float(up * size))
        return found

    def _reach(self, way: Floats) -> float:
        """How many times `way` a point can go from the centre without leaving the region."""
        low, high = 0.0, 2.0
        for _ in range(_REACH_ROUNDS):
            shares = np.linspace(low, high, _REACH_POINTS)
            inside = self.contains(self._dynamics.rest + np.outer(shares[:-1], way))
            first = max(int(np.argmin(np.append(inside, False))), 1)
            low, high = shares[first - 1], shares[first]
        return low

    @cached_property
    def setpoint_range(self) -> tuple[float, float] | None:
        """The loop may rest at any set point in this range, and be stepped from there to `setpoint`."""
        if self.is_empty or (setpoint := self.setpoint) is None:
            return None
        errors = self._dynamics.at(
            self._dynamics.structure.signals[:1], self.candidate.frame.states(self._outline.points)
        )
        step = _FIRST_STEP * float(np.nanmax(np.abs(errors)))
        ends = [self._furthest_setpoint(setpoint, way) for way in (-step, step)]
        # The region need not be convex, so the way to each end is walked again in short steps.
        low, high = (self._furthest_setpoint(setpoint, (end - setpoint) / _FINE_STEPS) for end in ends)
        return low, high

    def _furthest_setpoint(self, setpoint: float, step: float) -> float:
        here, smallest = self._dynamics, _LAST_STEP * abs(step)
        for _ in range(_MOST_STEPS):
            there = here.resting_at(setpoint + step)
            if there and self.contains(there.rest):
                here, setpoint = there, setpoint + step
            elif abs(step := step / 4) <= smallest:
                break
        return setpoint

    @property
    def holds_move(self) -> bool | None:
        """Whether the start of `move` is in `setpoint_range`; None without a move, or without a set."""
        ends = self.setpoint_range
        return ends[0] <= self.move[0] <= ends[1] if self.move and ends else None

    @cached_property
    def limited_by(self) -> tuple[str, ...]:
        """The surfaces that the set comes up against."""
        if self.is_empty:
            return ()
        dynamics, surfaces = self._dynamics, self._dynamics.structure.switching_surfaces
        states = np.hstack([dynamics.rest[:, None], self.candidate.frame.states(self._outline.points)])
        rows = dynamics.at([surface for _, surface in surfaces], states)
        near = [name for (name, _), row in zip(surfaces, rows, strict=True) if row.max() > _NEAR_SURFACE * row[0]]
        return tuple(dict.fromkeys(near))

    @cached_property
    def boundary(self) -> Floats | None:
        """For two states: points round the edge, anticlockwise."""
        if self.is_empty or len(self.centre) != 2:
            return None
        from contourpy import contour_generator

        axis = np.linspace(-1, 1, _CONTOUR_POINTS)
        grid = np.array(np.meshgrid(axis, axis))
        values = self.candidate.value(grid)
        others = (values <= self.level) & ~connected(self._holds(grid))
        lines: Any = contour_generator(axis, axis, np.where(others, 2 * self.level, values)).lines(self.level)
        points = max(lines, key=len)[:-1].T
        points = points[:, :: math.ceil(points.shape[1] / _MOST_BOUNDARY_POINTS)]
        for shrink in np.geomspace(1e-6, 0.01, 12):  # interpolation can leave a point a hair outside
            points = points * np.where(self._holds(points), 1.0, 1 - shrink)
        states = self.candidate.frame.states(points).T
        return states if _signed_area(states) > 0 else states[::-1]

    @cached_property
    def volume(self) -> float:
        """Length for one state and area for two. Above that it is sampled, to about a per cent."""
        if self.is_empty:
            return 0.0
        if self.boundary is not None:
            return _signed_area(self.boundary)
        if len(self.centre) == 1:
            return float(np.ptp(list(self.upsets.values())))
        from scipy.stats.qmc import Sobol

        points = 2 * Sobol(len(self.centre), seed=0).random(_VOLUME_POINTS).T - 1
        return float(self._holds(points).mean() * abs(np.linalg.det(2 * self.candidate.frame.axes)))

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to check before relying on the region."""
        found = list(self._doubts)
        if self.is_empty:
            found.append(words.only_simulated())
        else:
            if not self.proved:
                found.append(words.not_proved())
            plant = zip(self.model.states, self._dynamics.rest, self.extent, strict=False)
            if negative := [name for name, rest, ends in plant if rest > 0 > ends[0]]:
                found.append(words.negative_states(negative))
        if self.controller and np.isinf(self.controller.limits or math.inf).any():
            found.append(words.no_op_limits())
        return tuple(found)

    def to_dict(self) -> dict[str, Any]:
        """Give the region, with V's coefficients, as strict JSON data."""
        ends, steps = self.setpoint_range, None
        if ends and self.setpoint is not None:
            steps = {"up": self.setpoint - ends[0], "down": ends[1] - self.setpoint}
        region = {
            "proved": self.proved,
            "level": self.level,
            "volume": self.volume,
            "boundary": self.boundary,
            "states": list(self.centre),
            "centre": self.centre,
            "order": self.order,
            "degree": None if self.is_empty else self.candidate.basis.degree,
            "upsets": {name: {"down": -down, "up": up} for name, (down, up) in self.upsets.items()},
            "setpoint": self.setpoint,
            "setpoint_steps": steps,
            "holds_move": self.holds_move,
            "limited_by": self.limited_by,
            "function": None if self.is_empty else self._function,
            "simulated_steps": self.simulated.to_dict() if self.simulated else None,
        }
        controller = self.controller.to_dict() if self.controller else None
        model = {"name": self.model.name, "time_unit": self.model.time_unit}
        return document(model=model, controller=controller, region=region, notes=self.notes, warnings=self.warnings)

    @property
    def _function(self) -> dict[str, Any]:
        return {
            "axes": self.candidate.frame.axes,
            "powers": self.candidate.basis.powers,
            "coefficients": self.candidate.coefficients,
            "cells_a_side": None if self._cells is None else len(self._cells),
            "cells": None if self._cells is None else np.packbits(self._cells).tobytes().hex(),
        }

    def __repr__(self) -> str:
        if self.is_empty and (steps := self.simulated):
            lowest, highest, setpoint = map(format_number, (steps.lowest, steps.highest, steps.setpoint))
            return f"No proof; in simulation, steps to {setpoint} recover from between {lowest} and {highest}"
        upsets = ", ".join(
            f"{name} {format_number(a, 3)} to +{format_number(b, 3)}" for name, (a, b) in self.upsets.items()
        )
        return f"{'Proved' if self.proved else 'Sampled (not proved)'} region; upsets that recover: {upsets}"


def _signed_area(points: Floats) -> float:
    x, y = (points - points.mean(axis=0)).T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2
