"""Any controller on any plant, for small changes: its loop at each break point, sampled or not.

A single loop is analysed in factored form, which is faster and needs no grid for its stability. That choice is made
here, and callers see one interface.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from loopwright.analysis.margins import Margins, margins_of, ms_of, peaks_of
from loopwright.analysis.noise import noise_path
from loopwright.analysis.refinement import least
from loopwright.analysis.response_loop import Contour, ResponseLoop, contour_of
from loopwright.analysis.sampling import Sampling
from loopwright.analysis.stability import NyquistCurve
from loopwright.controllers.controller import Controller
from loopwright.controllers.pid_text import as_controller
from loopwright.controllers.structure import BreakPoint
from loopwright.core.arrays import Complexes, Floats
from loopwright.diagram.blocks import OP, PLANT_INPUT, PV
from loopwright.loops.breaking import loop_at_plant_input, require_signals
from loopwright.loops.open_loop import merged
from loopwright.loops.signal_flow import (
    Scans,
    SignalFlow,
    Signals,
    Spectrum,
    feedback_paths,
    frequency_grid,
    noise_gain,
    noise_spectrum,
)
from loopwright.plants.linear import TransferFunction
from loopwright.plants.plant import Paths, Plant, PlantLike, as_plant

# The grid follows every dead time's phase for as long as the loops' gains add up to more than this.
_HIGH_GAIN = 0.7
_POINTS_PER_TURN, _MOST_TURNS = 16, 5000
# It is extended by a decade at a time, to where the determinant is this near 1 or has stopped changing.
_NEAR_ONE, _MOST_DECADES = 0.01, 15


class ClosedLoop(ABC):
    """Its mappings have an entry for each break point of the controller's structure, in that order."""

    @property
    @abstractmethod
    def curves(self) -> Mapping[str, NyquistCurve]: ...

    @property
    @abstractmethod
    def margins(self) -> Mapping[str, Margins]:
        """The first has the noise gain, from the PV to the OP."""

    @property
    @abstractmethod
    def ms(self) -> float:
        """The largest with all loops closed. It is infinite if they are unstable."""

    @property
    @abstractmethod
    def peak(self) -> float:
        """The largest Ms or Mt at any break point, leaving out a loop that is unstable only with others open."""

    @abstractmethod
    def op_deviation(self, noise: Mapping[str, float], interval: float) -> float | None:
        """The standard deviation that the OP gets from that of each measurement, read once an `interval`."""

    @property
    def highest_crossover(self) -> float:
        return max(float(curve.gain_crossovers.max(initial=0)) for curve in self.curves.values())


def closed_loop(plant: Plant, controller: Controller, scan: float = 0.0, pv: float | None = None) -> ClosedLoop:
    """Linearised at this PV. With a `scan` the plant includes half of it as dead time, as for `Sampling`."""
    if controller.is_wired:
        return _WiredLoop(plant.paths(pv), controller, scan)
    linear, law = loop_at_plant_input(plant, controller, pv)
    return _SingleLoop(linear, law, Sampling(scan), reads_states=law is not controller)


def closed_round(paths: Paths, controller: Controller, scan: float) -> ClosedLoop:
    """The same for a process that is known only by its paths."""
    if controller.is_wired:
        return _WiredLoop(paths, controller, scan)
    return closed_loop(paths[PLANT_INPUT, PV], controller, scan)


def margins(plant: PlantLike, controller: Controller | str) -> Margins:
    """Find a loop's stability, sensitivity peaks and margins, without approximating the dead time.

    The controller is taken as continuous and inside its limits. Where it reads the plant's states, the loop is
    broken at the plant's input.

    Parameters
    ----------
    plant : TransferFunction, NonlinearModel, Fit, path or str
        Text is a transfer function, a model file or a bundled model's name. A python-control or SciPy system will do
        too. A nonlinear model is linearised at its operating point.
    controller : Controller or str
        For example ``"kc=2,ti=20"``. Its times are in the plant's time unit.

    Returns
    -------
    Margins
        An unstable loop is reported in ``stable``; it is not raised.

    Raises
    ------
    InputError
        If the plant or the controller cannot be read, or the controller reads states that the plant does not have.
    DeclinedError
        If a nonlinear model has no steady state near its operating point.

    Examples
    --------
    >>> import loopwright as lw
    >>> found = lw.margins("2*exp(-3*s)/(10*s+1)", "kc=0.8,ti=10")
    >>> found.stable, round(found.ms, 2), round(found.delay_margin, 1)
    (True, 1.56, 6.8)
    """
    model = as_plant(plant)
    return next(iter(closed_loop(model, as_controller(controller, model.time_unit)).margins.values()))


class _SingleLoop(ClosedLoop):
    """A controller that `reads_states` stands here as a unit gain, so nothing is known of its noise."""

    def __init__(self, plant: TransferFunction, law: Controller, sampling: Sampling, *, reads_states: bool) -> None:
        self._plant, self._law, self._sampling, self._reads_states = plant, law, sampling, reads_states

    @property
    def curves(self) -> Mapping[str, NyquistCurve]:
        return {"": self._sampling.curve(self._plant, self._law)}

    @property
    def margins(self) -> Mapping[str, Margins]:
        found = self._sampling.margins(self._plant, self._law)
        return {"": replace(found, noise_gain=None) if self._reads_states else found}

    @property
    def ms(self) -> float:
        return self._sampling.ms(self._plant, self._law)

    @property
    def peak(self) -> float:
        return max(self._sampling.peaks(self._plant, self._law))

    def op_deviation(self, noise: Mapping[str, float], interval: float) -> float | None:
        if self._reads_states or not noise[PV]:
            return None
        return noise[PV] * noise_path(self._plant, interval, self._sampling).gain(self._law)


class _WiredLoop(ClosedLoop):
    def __init__(self, paths: Paths, controller: Controller, scan: float) -> None:
        require_signals(paths, controller)
        self._paths, self._controller, self._structure = feedback_paths(paths), controller, controller.control_structure
        self._scans = Scans.of(self._structure, scan)

    def _flow(self, frequencies: Floats) -> SignalFlow:
        return SignalFlow(Spectrum(frequencies, self._scans), self._paths, self._structure)

    @cached_property
    def _grid(self) -> Floats:
        parts, paths = self._structure.parts, self._paths.values()
        settings, lines = self._controller.parameters, self._controller.equations.delay_lines
        delays = [TransferFunction((1.0,), (1.0,), settings[line.time]) for line in lines]
        grid = frequency_grid([*paths, *delays], [time for part in parts for time in part.times], self._scans)
        grid = self._extended(grid, grid[0], 0.1)
        if not self._scans.scan:
            grid = self._extended(grid, grid[-1], 10.0)
        longest = max(path.delay for path in paths) + sum(delay.delay for delay in delays)
        reach = grid[self._flow(grid).total_gain() > _HIGH_GAIN].max(initial=0)
        turns = min(reach * longest / (2 * math.pi), _MOST_TURNS)
        even = np.arange(_POINTS_PER_TURN, turns * _POINTS_PER_TURN) * 2 * math.pi / _POINTS_PER_TURN
        return merged([grid, even / longest]) if len(even) else grid

    def _extended(self, grid: Floats, end: float, factor: float) -> Floats:
        """To where the loops' gain is small, vast or flat, since a crossover can lie beyond every corner."""
        frequencies = end * factor ** np.arange(_MOST_DECADES + 1.0)
        gains = np.log(self._flow(frequencies).total_gain() + 1e-300)
        changes, margin = np.diff(gains), -math.log(_NEAR_ONE)
        is_done = (np.abs(changes) < _NEAR_ONE) | (np.sign(changes) * gains[:-1] > margin)
        decades = int(np.argmax(is_done)) if is_done.any() else _MOST_DECADES
        return merged([grid, np.geomspace(end, frequencies[decades], 40 * decades + 1)]) if decades else grid

    def _contour(self, opened: Signals) -> Contour:
        def determinant(frequencies: Floats) -> Complexes:
            return np.asarray(self._flow(frequencies).determinant(opened))

        paths = self._flow(self._grid[:1]).paths_in_loops(opened)
        contour = contour_of(determinant, self._grid, paths, self._scans.shortest)
        # A zero at the origin hides the main integrator, which the determinant then does not show.
        is_hidden = not opened and self._paths[PLANT_INPUT, PV].integrators < 0 and self._structure.main.pid.ki != 0
        return contour._replace(stable=False) if is_hidden else contour

    def _gain_at(self, point: BreakPoint, frequencies: Floats) -> Complexes:
        return self._flow(frequencies).loop_gain(point)

    def _curves(self, points: list[BreakPoint]) -> dict[str, ResponseLoop]:
        contours = {opened: self._contour(opened) for opened in {point.opened for point in points}}
        return {
            point.name: ResponseLoop(partial(self._gain_at, point), *contours[point.opened], self._scans.scan > 0)
            for point in points
        }

    @cached_property
    def curves(self) -> Mapping[str, ResponseLoop]:
        return self._curves(list(self._structure.breaks))

    @cached_property
    def margins(self) -> Mapping[str, Margins]:
        first = next(iter(self.curves))
        return {
            name: margins_of(each, self._noise_gain if name == first else None) for name, each in self.curves.items()
        }

    def _noise_gain(self, grid: Floats) -> float | None:
        if self._controller.has_ideal_derivative:
            return None
        return 1 / least(lambda frequencies: 1 / np.abs(self._flow(frequencies).transfer(PV, OP)), grid)

    @property
    def ms(self) -> float:
        curves = self._curves([point for point in self._structure.breaks if not point.opened]).values()
        return max(ms_of(curve, curve.grid) if curve.stable else math.inf for curve in curves)

    @property
    def peak(self) -> float:
        curves = list(self.curves.values())
        return (
            max(max(peaks_of(curve, curve.grid)) for curve in curves if curve.stable) if curves[0].stable else math.inf
        )

    def op_deviation(self, noise: Mapping[str, float], interval: float) -> float | None:
        if not any(noise.values()):
            return None
        spectrum = noise_spectrum(self._scans.own or interval, self._scans)
        return op_deviation(SignalFlow(spectrum, self._paths, self._structure), spectrum, noise)


def op_deviation(flow: SignalFlow, spectrum: Spectrum, noise: Mapping[str, float]) -> float:
    """From the standard deviation of the noise on each measurement."""
    return math.hypot(*(size * noise_gain(spectrum, flow.transfer(name, OP)) for name, size in noise.items() if size))
