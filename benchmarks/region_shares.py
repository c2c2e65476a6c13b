"""Proved shares of the true regions, beside the neural results of Liu, Meng, Fitzsimmons and Zhou (2025)."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import loopwright as lw


class System(NamedTuple):
    name: str
    derivatives: dict
    flow: Callable
    box: dict
    true_area: float
    neural_share: float


def van_der_pol(mu, box, true_area, neural_share):
    derivatives = {"x1": "-x2", "x2": f"x1 - {mu}*(1 - x1^2)*x2"}
    return System(
        f"Van der Pol {mu}", derivatives, lambda x, y: (-y, x - mu * (1 - x**2) * y), box, true_area, neural_share
    )


SYSTEMS = [
    van_der_pol(1, {"x1": (-2.5, 2.5), "x2": (-3.5, 3.5)}, 13.722, 95.64),
    van_der_pol(3, {"x1": (-3, 3), "x2": (-6, 6)}, 20.491, 85.12),
    System(
        "two machines",
        {"x1": "x2", "x2": "-0.5*x2 - sin(x1 + pi/3) + sin(pi/3)"},
        lambda x, y: (y, -0.5 * y - np.sin(x + np.pi / 3) + np.sin(np.pi / 3)),
        {"x1": (-2, 3), "x2": (-3, 1.5)},
        9.94,
        82.52,
    ),
]


def inside_points(region, count, seed=0):
    """The outermost of many random points of the region."""
    points = np.random.default_rng(seed).uniform(*region.extent.T, (400 * count, len(region.extent)))
    points = points[region.contains(points)]
    return points[np.argsort(-region.candidate.value(region.candidate.frame.points(points.T)))[:count]]


def recover(system, starts, step=0.02):
    """Whether each start reaches the origin, by the classical Runge-Kutta method."""
    x = np.array(starts)
    with np.errstate(all="ignore"):
        for _ in range(int(60 / step)):
            k1 = np.array(system.flow(*x))
            k2 = np.array(system.flow(*x + step / 2 * k1))
            k3 = np.array(system.flow(*x + step / 2 * k2))
            x = x + step / 6 * (k1 + 2 * k2 + 2 * k3 + system.flow(*x + step * k3))
        return np.abs(x).max(axis=0) < 1e-3


if __name__ == "__main__":
    lw.region(lw.NonlinearModel({"x": "-x + x^3"}))
    for system in SYSTEMS:
        (left, right), (low, high) = system.box.values()
        middles = (np.arange(200) + 0.5) / 200
        grid = np.meshgrid(left + (right - left) * middles, low + (high - low) * middles)
        sampled = recover(system, grid).mean() * (right - left) * (high - low)
        start = time.perf_counter()
        found = lw.region(lw.NonlinearModel(system.derivatives), box=system.box)
        print(
            f"{system.name:14} proved {found.proved}, {100 * found.volume / system.true_area:.1f} % "
            f"(neural {system.neural_share} %) in {time.perf_counter() - start:.1f} s; "
            f"true area {system.true_area}, on a grid {sampled:.2f}"
        )
