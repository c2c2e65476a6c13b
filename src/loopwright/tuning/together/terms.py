"""The costs and the limits of several PIDs on a matrix, with their exact slopes.

A change dc in the response of PID j changes S by -(S P)[:, j] dc S[j, :], and the like holds for T and K S. So the
slopes along all settings cost little more than the values. Differences would cost as much again for each setting.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from loopwright.analysis.group_loops import largest_singular_value
from loopwright.analysis.response_loop import is_stable
from loopwright.controllers.group import LoopGroup
from loopwright.controllers.multiloop import Multiloop
from loopwright.controllers.pid import PID
from loopwright.core.arrays import Complexes, Floats
from loopwright.loops.matrix_flow import ClosedMatrix, OpenMatrix, feedback_gain, setpoint_gain
from loopwright.loops.signal_flow import Scans, Spectrum
from loopwright.plants.matrix import TransferMatrix
from loopwright.tuning.search.spectral import StepResponses

# The step in each logarithm from which slopes are taken.
NUDGE = 1e-6
# A limit is held in this many bands, so that each peak of a curve is a smooth constraint of its own.
_BANDS = 12
# A search keeps this far inside a bound, since its grid can miss the top of a peak.
_GRID_MARGIN = 0.999
_FEWEST_POINTS = 256
_MOST_DOUBLINGS = 10


class Resolution(NamedTuple):
    """Responses are followed until a late quarter of the time holds less than the share `tail` of their area.

    They have a point for each `phase` in radians at the highest crossover.
    """

    tail: float
    phase: float
    most_points: int


TO_JUDGE, TO_SEARCH = Resolution(5e-4, 0.25, 16384), Resolution(1e-3, 0.4, 2048)


class GroupCandidate(NamedTuple):
    """A controller, and the PID that it puts on each path of the matrix."""

    controller: LoopGroup
    pids: Sequence[PID]


class TermValue(NamedTuple):
    """A cost's logarithm, or the slacks within some limits.

    `slopes` takes the candidate moved by `NUDGE` along each coordinate, and gives a row for each value. Without it,
    differences are taken.
    """

    values: Floats
    slopes: Callable[[Sequence[GroupCandidate]], Floats] | None = None
    stable: bool = True


type Term = Callable[[GroupCandidate], TermValue]


class Peak(NamedTuple):
    """A bound on the largest singular value of a matrix, or on each entry of its diagonal."""

    of: Literal["sensitivity", "complementary", "from_noise"]
    bound: float
    each_loop: bool = False


_gain = lru_cache(maxsize=256)(feedback_gain)


def _closed(open: OpenMatrix, pids: Sequence[PID]) -> ClosedMatrix:
    return ClosedMatrix(open, np.stack([_gain(pid, open.spectrum) for pid in pids], axis=-1))


def _gain_slopes(closed: ClosedMatrix, pids: Sequence[PID], moved: Sequence[Sequence[PID]]) -> Complexes:
    """By frequency, PID and coordinate."""
    slopes = np.zeros((*closed.gains.shape, len(moved)), dtype=complex)
    for coordinate, others in enumerate(moved):
        for index, (pid, other) in enumerate(zip(pids, others, strict=True)):
            if other != pid:
                slopes[:, index, coordinate] = (_gain(other, closed.open.spectrum) - closed.gains[:, index]) / NUDGE
    return slopes


def _before_the_change(closed: ClosedMatrix, of: str, rows: np.ndarray) -> Complexes:
    """At these frequencies, the matrix whose column j multiplies dc S[j, :]."""
    through = closed.from_outputs[rows]
    if of == "from_noise":
        mixing = np.broadcast_to(closed.open.mixing, closed.loop.shape)[rows]
        return np.asarray(mixing - closed.controller[rows] @ through)
    return np.asarray(-through if of == "sensitivity" else through)


class PeakBounds:
    """Stability and some peaks on one model, with only these `loops` in auto."""

    def __init__(
        self,
        open: OpenMatrix,
        peaks: Sequence[Peak],
        unstable_poles: int,
        scales: Floats,
        loops: Sequence[int] | None = None,
    ) -> None:
        self._loops = list(range(len(scales)) if loops is None else loops)
        self._open = open if loops is None else open.with_only(loops)
        self._peaks, self._unstable_poles, self._scales = peaks, unstable_poles, scales[self._loops]
        grid = open.spectrum.frequencies
        edges = np.searchsorted(grid, np.geomspace(300 * grid[0], grid[-1], _BANDS, endpoint=False))
        self._bands = [band for band in np.split(np.arange(len(grid)), edges[1:]) if len(band)]

    def __call__(self, candidate: GroupCandidate) -> TermValue:
        pids, spectrum = [candidate.pids[index] for index in self._loops], self._open.spectrum
        closed = _closed(self._open, pids)
        stable = is_stable(closed.determinant, spectrum.frequencies, self._unstable_poles, sampled=spectrum.sampled)
        found = [self._tops(closed, peak) for peak in self._peaks]
        slacks = [np.log(_GRID_MARGIN * peak.bound / top) for peak, (_, top) in zip(self._peaks, found, strict=True)]

        def slopes(moved: Sequence[GroupCandidate]) -> Floats:
            changes = _gain_slopes(closed, pids, [[each.pids[index] for index in self._loops] for each in moved])
            pulls = (
                np.einsum("kj,kjp->kp", self._pulls(closed, peak, rows), changes[rows]).real
                for peak, (rows, _) in zip(self._peaks, found, strict=True)
            )
            return -np.concatenate([*pulls])

        return TermValue(np.concatenate(slacks), slopes, stable)

    def _scaled(self, closed: ClosedMatrix, peak: Peak) -> tuple[Complexes, Floats]:
        """The matrix, and the factor on each of its rows. The OPs are not scaled."""
        rows = np.ones(len(self._scales)) if peak.of == "from_noise" else 1 / self._scales
        return getattr(closed, peak.of) * self._scales * rows[:, None], rows

    def _tops(self, closed: ClosedMatrix, peak: Peak) -> tuple[np.ndarray, Floats]:
        """Where each band's largest value lies, and that value: for each loop in turn, if the bound is on each."""
        if peak.each_loop:
            sizes = np.abs(np.einsum("fii->if", getattr(closed, peak.of))) + 1e-300
        else:
            sizes = largest_singular_value(self._scaled(closed, peak)[0])[None]
        rows = np.stack([band[sizes[:, band].argmax(axis=1)] for band in self._bands], axis=1)
        return rows.ravel(), np.take_along_axis(sizes, rows, axis=1).ravel()

    def _pulls(self, closed: ClosedMatrix, peak: Peak, rows: np.ndarray) -> Complexes:
        """The slope of each top's logarithm along each PID's response."""
        before, after = _before_the_change(closed, peak.of, rows), closed.sensitivity[rows]
        if peak.each_loop:
            top, own = np.arange(len(rows)), np.repeat(np.arange(len(self._loops)), len(self._bands))
            value = getattr(closed, peak.of)[rows, own, own]
            return np.asarray(before[top, own] * after[top, :, own] / (value[:, None] + 1e-300))
        matrix, row_factors = self._scaled(closed, peak)
        left, values, right = np.linalg.svd(matrix[rows])
        into = np.einsum("ki,kij->kj", np.conj(left[:, :, 0]) * row_factors, before)
        out_of = np.einsum("kji,ki->kj", after, np.conj(right[:, 0]) * self._scales)
        return np.asarray(into * out_of / (values[:, :1] + 1e-300))


class JitterBounds:
    """The standard deviation that the noise on all PVs gives each OP, within what is `allowed` for it."""

    def __init__(self, open: OpenMatrix, noise: Sequence[float], allowed: Sequence[float]) -> None:
        self._open, self._variances, self._allowed = open, np.square(noise), np.array(allowed)
        grid = open.spectrum.frequencies
        self._weights = np.convolve(np.diff(grid), [0.5, 0.5]) / grid[-1]

    def __call__(self, candidate: GroupCandidate) -> TermValue:
        closed = _closed(self._open, candidate.pids)
        weighted = np.conj(closed.from_noise) * self._variances * self._weights[:, None, None]
        variances = np.einsum("fij,fij->i", weighted, closed.from_noise).real + 1e-300

        def slopes(moved: Sequence[GroupCandidate]) -> Floats:
            before = _before_the_change(closed, "from_noise", np.arange(len(weighted)))
            pulls = before * (weighted @ np.swapaxes(closed.sensitivity, 1, 2)) / variances[:, None]
            changes = _gain_slopes(closed, candidate.pids, [each.pids for each in moved])
            return np.asarray(-np.einsum("fij,fjp->ip", pulls, changes).real)

        return TermValue(np.log(self._allowed / np.sqrt(variances)), slopes)


class MatrixSteps:
    """The errors of every PV after each step, by the inverse Fourier transform."""

    def __init__(self, plant: TransferMatrix, wiring: Multiloop, scan: float, period: float, points: int) -> None:
        self.steps, self._points = StepResponses(period, points, Scans(scan)), points
        self.open = OpenMatrix(self.steps.spectrum, plant, wiring)
        # The top half of the harmonics fades out, since a sharp cut would ripple through the whole period.
        fading = np.cos(np.pi * np.linspace(-0.5, 0.5, points // 2 + 1).clip(0)) ** 2
        self._to_step = fading / self.steps.spectrum.s()

    @classmethod
    def fitted(
        cls, plant: TransferMatrix, controller: Multiloop, scan: float, fine: Resolution = TO_JUDGE
    ) -> MatrixSteps:
        """Long and fine enough for this stable controller."""
        pids, times = list(controller.pids.values()), plant.time_scales
        grid = np.geomspace(1e-3 / times[0], 1e3 / times[-1], 120)
        open = OpenMatrix(Spectrum(grid, Scans(scan), sampled=False), plant, controller)
        gains = np.abs(np.einsum("fii->fi", open.closed_by(pids).loop)).max(axis=1)
        crossover = float(grid[gains > 1].max(initial=1 / times[0]))
        period = 4 * (max(path.delay for *_, path in plant.paths()) + times[0] + 1 / crossover)

        def with_period(period: float) -> MatrixSteps:
            points = min(max(period * crossover / fine.phase, _FEWEST_POINTS), fine.most_points)
            return cls(plant, controller, scan, period, 64 * math.ceil(points / 64))

        for _ in range(_MOST_DOUBLINGS):
            trial = with_period(period)
            areas = np.abs(trial._areas(_closed(trial.open, pids).from_loads))
            areas /= areas.sum(axis=(0, 2), keepdims=True) + 1e-300
            # What wraps round to just before the step is the blur of its own start, and no tail.
            if areas[len(areas) * 5 // 8 : len(areas) * 7 // 8].sum(axis=(0, 2)).max() < fine.tail:
                break
            period *= 2
        return trial

    def _areas(self, response: Complexes) -> Floats:
        """The step response at each point, times the time between the points."""
        return np.fft.irfft(response * self._to_step[:, None, None], axis=0)

    def load_iaes(self, pids: Sequence[PID]) -> Floats:
        """By PV and by the OP that has the unit load."""
        return np.asarray(np.abs(self._areas(_closed(self.open, pids).from_loads)).sum(axis=0))

    def tracking(self, pids: Sequence[PID]) -> Complexes:
        """From each set point to each PV."""
        fed = np.stack([setpoint_gain(pid, self.steps.spectrum) for pid in pids], axis=-1)
        return _closed(self.open, pids).from_outputs * fed[:, None, :]

    def setpoint_iaes(self, pids: Sequence[PID]) -> Floats:
        """By PV and by the set point that makes the unit step."""
        return np.asarray(np.abs(self._areas(np.eye(len(pids)) - self.tracking(pids))).sum(axis=0))

    def cost(self, weights: Floats, *, summed: bool) -> Term:
        """The weighted sum of the IAEs after all loads; or the geometric mean of each loop's own."""

        def read(candidate: GroupCandidate) -> TermValue:
            closed = _closed(self.open, candidate.pids)
            areas = self._areas(closed.from_loads)
            iaes = np.abs(areas).sum(axis=0)
            value, shares = cost_of(iaes, weights, summed=summed)

            def slopes(moved: Sequence[GroupCandidate]) -> Floats:
                signs = np.conj(np.fft.rfft(np.sign(areas) * shares, axis=0)) * 2 / self._points
                signs[[0, -1]] /= 2
                pulls = (np.swapaxes(closed.from_outputs, 1, 2) @ signs * closed.from_loads).sum(axis=2)
                changes = _gain_slopes(closed, candidate.pids, [each.pids for each in moved])
                return np.asarray(-np.einsum("fj,fjp->p", pulls * self._to_step[:, None], changes).real[None])

            return TermValue(np.log([value]), slopes)

        return read


def cost_of(iaes: Floats, weights: Floats, *, summed: bool) -> tuple[float, Floats]:
    """The cost, and the slope of its logarithm along each IAE."""
    if summed:
        total = float((iaes * weights).sum())
        return total, weights / total
    own = np.diag(iaes)
    return math.exp(np.log(own * np.diag(weights)).mean()), np.diag(1 / (len(own) * own))
