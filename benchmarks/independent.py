"""Figures of a PID loop by brute force, sharing no code with loopwright's analysis or simulator."""

import numpy as np
from scipy import signal


def controller_polynomials(pid):
    lag = [pid.tf, 1.0]
    if pid.filter == "output":
        return np.array([pid.kd, pid.kp, pid.ki]), np.polymul(lag, [1, 0])
    return np.polyadd(np.polymul([pid.kp, pid.ki], lag), [pid.kd, 0, 0]), np.polymul(lag, [1, 0])


def responses(plant, pid, s):
    above, below = controller_polynomials(pid)
    process = np.polyval(plant.numerator, s) / np.polyval(plant.denominator, s) * np.exp(-plant.delay * s)
    return process, process * np.polyval(above, s) / np.polyval(below, s)


def peaks(plant, pid, points=200_000):
    """Ms and Mt on a very fine grid."""
    times = plant.time_scales or (1.0,)
    _, loop = responses(plant, pid, 1j * np.geomspace(1e-5 / times[0], 1e4 / times[-1], points))
    return np.abs(1 / (1 + loop)).max(), np.abs(loop / (1 + loop)).max()


def load_iae(plant, pid, horizon, points=2**17):
    """By the inverse Fourier transform of the load response."""
    damping = 6 / horizon
    s = damping + 2j * np.pi * np.fft.rfftfreq(2 * points, horizon / points)
    process, loop = responses(plant, pid, s)
    response = np.fft.irfft(process / (1 + loop) / s * np.sinc(s.imag / s.imag[-1]))[:points]
    return np.abs(response * np.exp(damping * np.arange(points) * horizon / points)).sum()


def rightmost_root(plant, pid, nodes=60):
    """The largest real part of the closed-loop poles, by Chebyshev collocation (Breda, Maset, Vermiglio 2005)."""
    above, below = controller_polynomials(pid)
    if pid.ki == 0:
        above, below = above[:-1], below[:-1]
    above, below = (
        np.trim_zeros(np.polymul(*pair), "f") for pair in ((above, plant.numerator), (below, plant.denominator))
    )
    if plant.delay == 0:
        return np.roots(np.polyadd(above, below)).real.max()
    a, b, c, d = signal.tf2ss(above / abs(above).max(), below)
    assert d == 0
    points = np.cos(np.pi * np.arange(nodes + 1) / nodes)
    weights = np.r_[2, np.ones(nodes - 1), 2] * (-1) ** np.arange(nodes + 1)
    slopes = np.outer(weights, 1 / weights) / (points[:, None] - points + np.eye(nodes + 1))
    slopes = (slopes - np.diag(slopes.sum(axis=1))) * 2 / plant.delay
    # The state, then the history of the output at every node but the present one.
    c = c * abs(above).max()
    feedback = np.zeros((len(a), nodes))
    feedback[:, -1:] = -b
    return np.linalg.eigvals(np.block([[a, feedback], [slopes[1:, :1] * c, slopes[1:, 1:]]])).real.max()


def error_squared_itae(pi, delay, horizon, *, load=False, integrating=False, steps_a_delay=400, euler=False):
    """ITAE of an error-squared PI on exp(-delay s)/(s + 1), or /s, by Heun's method on a fixed grid."""
    step, setpoint = delay / steps_a_delay, float(not load)
    pv = integral = total = 0.0
    sent = [(0.0, 0.0)] * steps_a_delay

    def law(pv, integral):
        error = setpoint - pv
        factor = 1 + pi.beta * abs(error)
        op = factor * pi.kp * error + integral * (factor if pi.structure == "sum" else 1)
        return op + load, pi.ki * error * (factor if pi.structure == "integrand" else 1)

    for index in range(round(horizon / step)):
        first, last = sent[index]
        op, winding = law(pv, integral)
        slope = first - pv * (not integrating)
        guess = pv + step * slope
        new_pv = guess if euler else pv + step * (slope + last - guess * (not integrating)) / 2
        integral += step * (winding if euler else (winding + law(new_pv, 0)[1]) / 2)
        total += step**2 * (index * abs(setpoint - pv) + (index + 1) * abs(setpoint - new_pv)) / 2
        pv = new_pv
        sent.append((op, law(pv, integral)[0]))
    return total
