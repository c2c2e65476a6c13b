"""The frequency responses of loops that interact.

Mason's rule has a term for every set of loops that do not touch, which is thousands for six PIDs on a full matrix. So
these are solved as matrices. The last two axes of each array are those of the matrix.
"""

import math
from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np

from loopwright.controllers.feedforward import compensator_parts
from loopwright.controllers.multiloop import Multiloop
from loopwright.controllers.pid import PID
from loopwright.controllers.structure import PIDPart
from loopwright.core.arrays import Complexes
from loopwright.diagram.blocks import OP, PV, SP
from loopwright.loops.signal_flow import Spectrum
from loopwright.plants.matrix import TransferMatrix


def feedback_gain(pid: PID, spectrum: Spectrum) -> Complexes:
    """C in u = -C y."""
    return -np.asarray(PIDPart("", pid).links[PV, OP](spectrum))


def setpoint_gain(pid: PID, spectrum: Spectrum) -> Complexes:
    return np.asarray(PIDPart("", pid).links[SP, OP](spectrum))


class OpenMatrix:
    """A process as its PIDs see it, through any decoupler. Each loop's path is on the diagonal."""

    def __init__(self, spectrum: Spectrum, plant: TransferMatrix, controller: Multiloop | None = None) -> None:
        self.spectrum = spectrum
        self.process = plant.gathered(spectrum.frequencies.shape, spectrum.path)
        self._crossfeed = _crossfeed(spectrum, controller) if controller and controller.decoupler else None

    def with_only(self, loops: Sequence[int]) -> OpenMatrix:
        """With every other loop in manual, where its OP takes nothing from the decoupler."""
        other, part = copy(self), (..., *np.ix_(loops, loops))
        for cached in ("mixing", "apparent"):
            vars(other).pop(cached, None)
        other.process = self.process[part]
        other._crossfeed = None if self._crossfeed is None else self._crossfeed[part]
        return other

    @cached_property
    def mixing(self) -> Complexes:
        """From the PIDs' own outputs to the OPs."""
        identity = np.eye(self.process.shape[-1], dtype=complex)
        return identity if self._crossfeed is None else np.linalg.inv(identity - self._crossfeed)

    @cached_property
    def apparent(self) -> Complexes:
        """From the PIDs' own outputs to the PVs."""
        return self.process if self._crossfeed is None else self.process @ self.mixing

    def closed_by(self, pids: Sequence[PID]) -> ClosedMatrix:
        return ClosedMatrix(self, np.stack([feedback_gain(pid, self.spectrum) for pid in pids], axis=-1))

    def determinant(self, gains: Complexes) -> Complexes:
        """Its zeros are the roots of the closed system, with those of the decoupler's own loops."""
        difference = np.eye(gains.shape[-1]) + gains[..., :, None] * self.process
        return np.asarray(np.linalg.det(difference if self._crossfeed is None else difference - self._crossfeed))


class ClosedMatrix:
    """All loops closed. `gains` has the response of each PID along its last axis."""

    def __init__(self, open: OpenMatrix, gains: Complexes) -> None:
        self.open, self.gains = open, gains

    @cached_property
    def loop(self) -> Complexes:
        """L, broken at the PVs."""
        return self.open.apparent * self.gains[..., None, :]

    @cached_property
    def sensitivity(self) -> Complexes:
        """S. Its diagonal has that of each loop while the others are closed."""
        return np.linalg.inv(np.eye(self.gains.shape[-1]) + self.loop)

    @cached_property
    def complementary(self) -> Complexes:
        """T, as a product, since 1 - S would lose its digits where the gain is low."""
        return self.sensitivity @ self.loop

    @cached_property
    def from_outputs(self) -> Complexes:
        """From what is added to each PID's own output, to the PVs."""
        return self.sensitivity @ self.open.apparent

    @cached_property
    def from_loads(self) -> Complexes:
        """From a load at each OP to the PVs."""
        is_decoupled = self.open.apparent is not self.open.process
        return self.sensitivity @ self.open.process if is_decoupled else self.from_outputs

    @cached_property
    def controller(self) -> Complexes:
        """K in u = -K y."""
        return self.open.mixing * self.gains[..., None, :]

    @cached_property
    def from_noise(self) -> Complexes:
        """K S: from each measurement to the OPs, but for the sign."""
        return self.controller @ self.sensitivity

    @property
    def determinant(self) -> Complexes:
        return self.open.determinant(self.gains)

    @cached_property
    def loop_gains(self) -> Complexes:
        """L of each loop while the others are closed, along the last axis."""
        return np.asarray(np.einsum("...ii->...i", self.complementary) / np.einsum("...ii->...i", self.sensitivity))


def _crossfeed(spectrum: Spectrum, controller: Multiloop) -> Complexes:
    size, scan = len(controller.loops), spectrum.scans.scan
    gains = np.zeros((*spectrum.frequencies.shape, size, size), dtype=complex)
    one_scan_late = np.exp(-1j * spectrum.frequencies * scan)
    for source, target, compensator in controller.decoupler:
        parts = compensator_parts(compensator, 0)
        response = math.prod(link(spectrum) for part in parts for link in part.links.values())
        gains[..., controller.ops.index(target), controller.ops.index(source)] += response * one_scan_late
    return gains
