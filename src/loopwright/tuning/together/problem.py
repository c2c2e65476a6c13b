"""What the three structures share: a process, each of its loops by itself, and the steps on which designs are tried."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

import numpy as np

from loopwright.analysis.group_loops import ClosedGroup
from loopwright.controllers.group import LoopGroup
from loopwright.controllers.pid import PID
from loopwright.core.arrays import Floats
from loopwright.core.checks import require_choice
from loopwright.core.errors import InputError
from loopwright.core.text import quoted
from loopwright.plants.linear import TransferFunction
from loopwright.plants.logged import Range
from loopwright.plants.matrix import MultivariablePlant, TransferMatrix
from loopwright.simulation.scenario import Scenario
from loopwright.tuning.options import Bounds, Specification
from loopwright.tuning.problems.problem import Problem
from loopwright.tuning.request import Request
from loopwright.tuning.search.requirements import SETTINGS

if TYPE_CHECKING:
    from loopwright.tuning.together.design import GroupDesign, GroupProposal


class GroupTrial(NamedTuple):
    """One run. `loop` is the PV whose set point moves, if one does. A `small` one meets no limit of an OP."""

    title: str
    kind: Literal["setpoint", "load"]
    scenario: Scenario
    loop: str = ""
    small: bool = False


@dataclass(frozen=True, eq=False)
class GroupProblem(ABC):
    """What a structure's designs are made for and judged by. Each structure is a subclass.

    Attributes
    ----------
    plant : MultivariablePlant
        As it was given or fitted, with its signals in the order of the loops.
    request : Request
    loops : mapping of str to Problem
        Each loop by itself. It has that loop's block, bounds and noise.
    other_plant : MultivariablePlant, optional
        The plant that the user gave to judge the designs on.
    fits : tuple
        The fits that the plant came from.
    notes, warnings : tuple of str
    """

    plant: MultivariablePlant
    request: Request
    loops: Mapping[str, Problem]
    other_plant: MultivariablePlant | None = field(default=None, kw_only=True)
    fits: tuple[Any, ...] = field(default=(), kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    warnings: tuple[str, ...] = field(default=(), kw_only=True)

    # That of its controllers.
    kind: ClassVar[str]
    # Whether the loops act at the same time, and so disturb each other.
    act_together: ClassVar[bool] = False
    methods: ClassVar[tuple[str, ...]] = ("optimal",)

    @abstractmethod
    def with_settings(self, pids: Sequence[PID]) -> LoopGroup:
        """The structure with a PID for each of its `loops`."""

    @abstractmethod
    def proposals(self, methods: Sequence[str], skipped: dict[str, str]) -> Iterator[GroupProposal]:
        """The designs of these methods, and those to compare them with. The reason for any that fails is noted."""

    @abstractmethod
    def trials(self, controller: LoopGroup) -> list[GroupTrial]:
        """The steps on which it is judged."""

    @abstractmethod
    def seen(self, matrix: TransferMatrix) -> TransferMatrix:
        """A model as the search sees it: square, with each loop's path on the diagonal."""

    @property
    def settings_names(self) -> list[str]:
        """The PIDs whose present settings may be given, in order."""
        return list(self.loops)

    @property
    def fewest_settings(self) -> int:
        return len(self.loops)

    def fitted_in(self, controller: LoopGroup) -> LoopGroup:
        """A whole controller that the user gave. One that is for other loops is refused."""
        if controller.arranged(self.plant).inputs != self.plant.inputs or controller.kind != self.kind:
            raise InputError("The present controller is for other loops than these.", "Give their PIDs' settings.")
        return controller

    def effective(self, controller: LoopGroup) -> list[PID]:
        """The PID that acts on each of those paths."""
        return list(controller.pids.values())

    def appraised(self, design: GroupDesign, closed: ClosedGroup) -> GroupDesign:
        """A stable design with the structure's own figures for small changes."""
        return design

    def after_trials(self, design: GroupDesign) -> GroupDesign:
        """A design with the structure's own figures from its runs."""
        return design

    def compared(self, chosen: GroupDesign, designs: Sequence[GroupDesign]) -> GroupDesign:
        """The recommended design with what it gains over the others."""
        return chosen

    @property
    def content(self) -> dict[str, Any]:
        """The further keys of a result's JSON."""
        return {}

    @property
    def specification(self) -> Specification:
        return self.request.specification

    @property
    def first(self) -> Problem:
        return next(iter(self.loops.values()))

    def loop_of(self, name: str) -> Problem:
        """The loop whose block runs the PID of this name."""
        return self.loops.get(name, self.first)

    @property
    def scan(self) -> float:
        """That with which the loops are judged. It is zero unless the user or the vendor gives it."""
        return self.first.process.sampling.scan

    @property
    def added_delay(self) -> float:
        return self.first.process.added_delay

    @cached_property
    def as_designed(self) -> MultivariablePlant:
        """With half a scan, and the dead time that a log cannot rule out."""
        plant = self.plant.delayed(self.added_delay)
        if isinstance(plant, TransferMatrix):
            return plant.mapped(lambda i, j, path: path.delayed(path.evidence.delay_doubt if path.evidence else 0.0))
        return plant

    @cached_property
    def judged(self) -> MultivariablePlant:
        return self.other_plant.delayed(self.added_delay) if self.other_plant else self.as_designed

    @property
    def is_nonlinear(self) -> bool:
        return not isinstance(self.judged, TransferMatrix)

    @property
    def visited(self) -> list[dict[str, float]]:
        """The other steady states that the trials reach, by the outputs that differ there."""
        return []

    @cached_property
    def model_set(self) -> tuple[TransferMatrix, ...]:
        """The other matrices that fit a log, or a nonlinear plant at the ends of its moves."""
        plant = self.plant
        if not isinstance(plant, TransferMatrix):
            return tuple(self.as_designed.resting_at(outputs).linear for outputs in self.visited)
        others = list(plant.plausible)
        for row, column, path in () if others else plant.paths():
            alternatives = path.evidence.model_set if path.evidence else ()
            others += [_with_path(plant, row, column, other) for other in alternatives]
        return tuple(each.delayed(self.added_delay) for each in (plant, *others)) if others else ()

    @cached_property
    def noise(self) -> list[float]:
        """The standard deviation on each loop's PV."""
        return [loop.process.uncertainty.noise for loop in self.loops.values()]

    @property
    def op_spans(self) -> list[float]:
        """For each loop, the change of its OP that takes its actuator from end to end."""
        return [loop.process.uncertainty.op_span for loop in self.loops.values()]

    @property
    def scales(self) -> Floats:
        """The error of each loop's PV that counts as 1."""
        return np.ones(len(self.loops))

    @property
    def loads(self) -> Floats:
        """The load at each loop's OP for which the cost is taken."""
        return np.ones(len(self.loops))

    def as_run[Kind: LoopGroup](self, controller: Kind) -> Kind:
        """What each loop's block makes of its settings."""
        pids = controller.pids.items()
        return controller.with_pids({n: self.loop_of(n).target.as_run(p).with_limits(p.limits) for n, p in pids})


def _with_path(plant: TransferMatrix, row: int, column: int, other: TransferFunction) -> TransferMatrix:
    return plant.mapped(lambda i, j, path: other if (i, j) == (row, column) else path)


def side_by_side(paths: Sequence[TransferFunction]) -> TransferMatrix:
    """Loops that act in turn, as loops that do not interact."""
    return TransferMatrix([[path if i == j else None for j in range(len(paths))] for i, path in enumerate(paths)])


def loop_problems(
    paths: Mapping[str, TransferFunction], spans: Mapping[str, tuple[Range | None, Range | None]], request: Request
) -> dict[str, Problem]:
    """Each loop by itself, from its path and from the spans of its PV and its OP."""
    bounds, problems = _bounds_by_loop(request.specification.bounds, list(paths)), {}
    for name, path in paths.items():
        specification = replace(request.specification, moves=(), load=None, horizon=None, bounds=bounds[name])
        installation = replace(request.installation, pv_range=spans[name][0], op_range=spans[name][1], op_start=None)
        problems[name] = Problem.pose(path, specification, installation)
    return problems


def _bounds_by_loop(bounds: Bounds, names: Sequence[str]) -> dict[str, dict[str, Range]]:
    """A plain setting is bounded in every loop. Another has its loop's name before it, in any case."""
    found: dict[str, dict[str, Range]] = {name: {} for name in names}
    for key, ends in sorted(bounds.items(), key=lambda each: len(each[0])):
        loop, _, setting = key.rpartition("_")
        require_choice("setting to bound", setting.lower(), SETTINGS)
        meant = [name for name in names if loop.lower() in ("", name.lower())]
        if not meant:
            raise InputError(f"There is no loop {quoted(loop)} to bound.", f"Choose from: {', '.join(names)}.")
        for name in meant:
            found[name][setting.lower()] = ends
    return found
