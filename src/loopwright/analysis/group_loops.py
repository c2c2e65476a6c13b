"""Loops that work together, for small changes: each loop's curve and margins, and what holds for them all."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from loopwright.analysis.closed_loop import ClosedLoop, closed_round
from loopwright.analysis.interaction import loop_sets
from loopwright.analysis.margins import Margins, margins_of, peaks_of
from loopwright.analysis.refinement import least
from loopwright.analysis.response_loop import Contour, ResponseLoop, contour_of
from loopwright.analysis.stability import NyquistCurve
from loopwright.controllers.controller import Controller
from loopwright.controllers.group import LoopGroup
from loopwright.controllers.multiloop import Multiloop
from loopwright.controllers.network import Network
from loopwright.controllers.override import Override
from loopwright.controllers.pid import PID
from loopwright.controllers.split_range import SplitRange
from loopwright.controllers.structure import AT_THE_OP, ControlStructure, PIDPart, SumPart
from loopwright.core.arrays import Complexes, Floats
from loopwright.diagram.blocks import PLANT_INPUT, PV
from loopwright.loops.matrix_flow import ClosedMatrix, OpenMatrix
from loopwright.loops.open_loop import OpenLoop, merged
from loopwright.loops.signal_flow import Scans, Spectrum, noise_gain, noise_spectrum
from loopwright.plants.linear import TransferFunction
from loopwright.plants.matrix import TransferMatrix
from loopwright.plants.plant import Paths
from loopwright.plants.signals import INNER_PV

OVERLAP = "overlap"
# The grid follows the longest dead time's phase for as long as the loops' gains add up to more than this.
_NOTABLE_GAIN = 0.15
_PER_DECADE, _PER_TURN, _MOST_EVEN_POINTS = 30, 14, 3000
_SHORT_OF_NYQUIST = 1 - 1e-7


class ClosedGroup(ABC):
    """Its mappings have an entry for each loop, by its name."""

    @property
    @abstractmethod
    def curves(self) -> Mapping[str, NyquistCurve]: ...

    @property
    @abstractmethod
    def margins(self) -> Mapping[str, Margins]: ...

    @property
    @abstractmethod
    def ms(self) -> float:
        """The largest of any loop. It is infinite if one is unstable."""

    @property
    @abstractmethod
    def peak(self) -> float:
        """The same of Ms and Mt."""

    @abstractmethod
    def op_deviations(self, noise: Sequence[float], interval: float) -> list[float]:
        """The standard deviation at each input of the process, from that of each output, read once an `interval`."""

    @property
    def highest_crossover(self) -> float:
        return max(float(curve.gain_crossovers.max(initial=0)) for curve in self.curves.values())


def closed_group(plant: TransferMatrix, controller: LoopGroup, scan: float = 0.0) -> ClosedGroup:
    """The plant is in the controller's order. With a `scan` it includes half of that as dead time."""
    if isinstance(controller, Multiloop):
        return InteractingLoops(plant, controller, scan)
    return _LoopsInTurn(plant, controller, scan)


@dataclass(frozen=True)
class _OnTheSum(Network):
    """A PID whose PV is the sum of two paths."""

    pid: PID

    @property
    def control_structure(self) -> ControlStructure:
        return ControlStructure((SumPart("both", (PV, INNER_PV)), PIDPart("pid", self.pid, pv="both")), AT_THE_OP)


def loops_in_turn(plant: TransferMatrix, controller: LoopGroup) -> dict[str, tuple[Paths, Controller]]:
    """Each single loop that a selector or a splitter can make."""
    paths = [path for *_, path in plant.paths()]
    if isinstance(controller, Override):
        pairs = zip(controller.pids.items(), paths, strict=True)
        return {name: (path.paths(), pid) for (name, pid), path in pairs}
    assert isinstance(controller, SplitRange)
    first, second = (stroke.slope * path for stroke, path in zip(controller.strokes, paths, strict=True))
    sides = zip(plant.inputs, (first, second), controller.pid_of_each, strict=True)
    loops: dict[str, tuple[Paths, Controller]] = {name: (path.paths(), pid) for name, path, pid in sides}
    if controller.gap < 0:
        both = {(PLANT_INPUT, PV): first, (PLANT_INPUT, INNER_PV): second}
        loops |= {f"{OVERLAP} {name}".strip(): (both, _OnTheSum(pid)) for name, pid in controller.pids.items()}
    return loops


class _LoopsInTurn(ClosedGroup):
    def __init__(self, plant: TransferMatrix, controller: LoopGroup, scan: float) -> None:
        self._controller = controller
        loops = loops_in_turn(plant, controller).items()
        self._loops: dict[str, ClosedLoop] = {name: closed_round(paths, law, scan) for name, (paths, law) in loops}

    @cached_property
    def curves(self) -> Mapping[str, NyquistCurve]:
        return {name: next(iter(loop.curves.values())) for name, loop in self._loops.items()}

    @cached_property
    def margins(self) -> Mapping[str, Margins]:
        return {name: next(iter(loop.margins.values())) for name, loop in self._loops.items()}

    @property
    def ms(self) -> float:
        return max(loop.ms for loop in self._loops.values())

    @property
    def peak(self) -> float:
        return max(loop.peak for loop in self._loops.values())

    def op_deviations(self, noise: Sequence[float], interval: float) -> list[float]:
        loops = list(self._loops.values())
        if isinstance(self._controller, SplitRange):
            own = (loop.op_deviation({PV: noise[0]}, interval) or 0.0 for loop in loops)
            return [abs(stroke.slope) * size for stroke, size in zip(self._controller.strokes, own, strict=False)]
        return [max(loop.op_deviation({PV: size}, interval) or 0.0 for loop, size in zip(loops, noise, strict=True))]


def matrix_grid(
    plant: TransferMatrix, controller: Multiloop, scan: float, most_even: int = _MOST_EVEN_POINTS
) -> Floats:
    """Frequencies that follow every corner, and the dead times' phases wherever the loops have gain."""
    pids, compensators = list(controller.pids.values()), [each.compensator for each in controller.decoupler]
    times = [*plant.time_scales, *(time for pid in pids for time in PIDPart("", pid).times)]
    times += [time for each in compensators for time in (each.lead, each.lag)]
    corners = [1 / time for time in times if time]
    corners += [corner for i, j, path in plant.paths() if i == j for corner in OpenLoop.of(path, pids[i]).corners]
    high = _SHORT_OF_NYQUIST * math.pi / scan if scan else 100 * max(corners)
    roots = np.concatenate([each for *_, path in plant.paths() for each in (path.poles, path.zeros)])
    # Loops that fight each other have a slow mode, far below each one's own crossover.
    grid = OpenLoop(1.0, np.empty(0, dtype=complex), roots, 0.0).smooth_grid(1e-4 * min(corners), high, _PER_DECADE)
    is_kept = (grid > 1e-2 * min(corners)) | (np.arange(len(grid)) % 4 == 0)
    grid = np.append(grid[is_kept & (grid < high)], high)
    longest = max(path.delay for *_, path in plant.paths()) + max((each.delay for each in compensators), default=0.0)
    loop = OpenMatrix(Spectrum(grid, Scans(scan)), plant, controller).closed_by(pids).loop
    cycles = np.sqrt(np.abs(loop * np.swapaxes(loop, -1, -2))).sum(axis=-1).max(axis=-1)
    reach = grid[cycles > _NOTABLE_GAIN].max(initial=0.0)
    step = 2 * math.pi / (_PER_TURN * longest) if longest else math.inf
    # Below this many steps the logarithmic grid is the finer one.
    first = _PER_DECADE // 3
    return merged([grid, step * np.arange(first, min(reach / step, most_even))]) if longest else grid


class InteractingLoops(ClosedGroup):
    """Each loop's curve is the one that it has while the others are closed."""

    def __init__(self, plant: TransferMatrix, controller: Multiloop, scan: float) -> None:
        self._plant, self._controller, self._scans = plant, controller, Scans(scan)
        self._pids = list(controller.pids.values())
        self._grid = matrix_grid(plant, controller, scan)
        self._known: dict[bytes, ClosedMatrix] = {}

    def at(self, frequencies: Floats) -> ClosedMatrix:
        """Every loop asks for the same grid, so what was worked out on a flat one is kept."""
        key = frequencies.tobytes() if frequencies.ndim == 1 else b""
        if not key or key not in self._known:
            open = OpenMatrix(Spectrum(frequencies, self._scans), self._plant, self._controller)
            self._known[key] = open.closed_by(self._pids)
        return self._known[key]

    def _with_only(self, loops: Sequence[int], frequencies: Floats) -> ClosedMatrix:
        whole = self.at(frequencies)
        return ClosedMatrix(whole.open.with_only(loops), whole.gains[..., loops])

    def _contour_of(self, loops: Sequence[int]) -> Contour:
        paths: list[TransferFunction] = [path for i, j, path in self._plant.paths() if i in loops and j in loops]
        if not paths:
            return Contour(self._grid, False)
        return contour_of(lambda at: self._with_only(loops, at).determinant, self._grid, paths, self._scans.scan)

    @cached_property
    def contour(self) -> Contour:
        """A loop without gain at steady state would hide its integrator from the determinant."""
        contour = self._contour_of(range(len(self._pids)))
        lowest = np.abs(self.at(contour.grid).loop_gains[:3])
        integrates = np.array([pid.ki != 0 for pid in self._pids])
        is_hidden = bool(np.any(integrates & (lowest[0] < lowest[2] * (contour.grid[2] / contour.grid[0]) ** 0.5)))
        return contour._replace(stable=False) if is_hidden else contour

    def _gain_of(self, index: int, frequencies: Floats) -> Complexes:
        return self.at(frequencies).loop_gains[..., index]

    @cached_property
    def curves(self) -> Mapping[str, ResponseLoop]:
        names, sampled = enumerate(self._controller.pvs), self._scans.scan > 0
        return {name: ResponseLoop(partial(self._gain_of, index), *self.contour, sampled) for index, name in names}

    @cached_property
    def _peaks(self) -> dict[str, tuple[float, float] | None]:
        return {name: peaks_of(curve, curve.grid) if curve.stable else None for name, curve in self.curves.items()}

    @cached_property
    def margins(self) -> Mapping[str, Margins]:
        return {name: margins_of(curve, peaks=self._peaks[name]) for name, curve in self.curves.items()}

    @property
    def ms(self) -> float:
        """As near as the grid shows, which is enough to rank the models of a set."""
        sensitivities = np.einsum("...ii->...i", self.at(self.contour.grid).sensitivity)
        return float(np.abs(sensitivities).max()) if self.contour.stable else math.inf

    @property
    def peak(self) -> float:
        return max(max(peaks or (math.inf,)) for peaks in self._peaks.values())

    def singular_peaks(self, scales: Floats) -> tuple[float, float]:
        """The peaks of the largest singular values of S and T, with each PV divided by its scale."""

        def reciprocal(name: str, frequencies: Floats) -> Floats:
            return 1 / largest_singular_value(getattr(self.at(frequencies), name) * scales / scales[:, None])

        first, second = (1 / least(partial(reciprocal, n), self.contour.grid) for n in ("sensitivity", "complementary"))
        return first, second

    @cached_property
    def ms_in_manual(self) -> dict[tuple[int, ...], float]:
        """For each set of loops left in auto, the largest Ms among them. It is infinite if they are unstable."""
        found = {}
        for loops in loop_sets(len(self._pids)):
            grid, stable = self._contour_of(loops)
            sensitivities = np.einsum("...ii->...i", self._with_only(loops, grid).sensitivity) if stable else math.inf
            found[loops] = float(np.max(np.abs(sensitivities)))
        return found

    def op_deviations(self, noise: Sequence[float], interval: float) -> list[float]:
        spectrum = noise_spectrum(interval, self._scans)
        gains = self.at(spectrum.frequencies).from_noise * np.asarray(noise)
        return [noise_gain(spectrum, np.linalg.norm(gains[:, row], axis=-1)) for row in range(len(noise))]


def largest_singular_value(matrices: Complexes) -> Floats:
    """From the eigenvalues of a Hermitian product, which are quicker than a full decomposition."""
    return np.sqrt(np.linalg.eigvalsh(np.conj(np.swapaxes(matrices, -1, -2)) @ matrices)[..., -1].clip(1e-300))
