"""Closed-loop simulation beside python-control, CasADi and C. Each is set up once, and timed for a run and its cost."""

import ctypes
import shutil
import subprocess
import tempfile
from pathlib import Path

import casadi
import control
import numpy as np
from scipy.integrate import simpson, solve_ivp

import loopwright as lw
from loopwright.simulation import radau
from loopwright.simulation.simulator import Simulator

from independent import load_iae
from timing import cheapest, row, seconds, side_by_side

KP, KI, HORIZON = 4.724, 23.62, 5.0
# Ours is timed as error_integrals runs it, this many settings to a call.
POPULATION = 64
TOLERANCES = 10.0 ** np.arange(-2, -13, -0.5)


def reactor_rates(ca, t, op, exp=np.exp):
    rate = 4.71e8 * exp(-8000 / t) * ca
    return 1.0002 * (1 - ca) - rate, 1.0002 * (400 - t) - 200 * rate + 1.0002 * (op - t)


def loop_rates(x, target, exp=np.exp):
    error = target - x[1]
    return [*reactor_rates(x[0], x[1], KP * error + x[2], exp), KI * error, error**2]


def c_version(start, target):
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder) / "radau.so"
        source = Path(__file__).with_name("radau.c")
        flags = ["-O3", "-march=native", "-fcx-limited-range", "-shared", "-fPIC"]
        subprocess.run(["gcc", *flags, source, "-o", library, "-lm"], check=True)
        function = ctypes.CDLL(library).squared_error
    function.restype, function.argtypes = ctypes.c_double, [*[ctypes.c_char_p] * 3, *[ctypes.c_double] * 2]
    weights = (radau.TO_POWERS.T @ (1 / np.arange(1, 8)))[1:]
    parts = (
        radau.SLOPES,
        radau.TO_POWERS[-1],
        weights,
        radau.EIGENVALUES,
        radau.FROM_MODES,
        radau.TO_MODES,
    )
    arguments = (
        b"".join(part.tobytes() for part in parts),
        np.array(start[:3]).tobytes(),
        np.array([KP, KI, target]).tobytes(),
    )
    return lambda tolerance: lambda: function(*arguments, HORIZON, tolerance)


def reactor():
    model, pid = lw.load_model("mhaskar-reactor"), lw.PID(KP, KI)
    point, scenario = model.operating_point, lw.Scenario(lw.Step(5), horizon=HORIZON)
    start, target = [*point.states.values(), point.op, 0.0], point.pv + 5
    exact = solve_ivp(lambda _, x: loop_rates(x, target), (0, HORIZON), start, "DOP853", rtol=1e-13, atol=1e-13).y[
        3, -1
    ]

    def own(tolerance):
        simulator = Simulator(model, pid, scenario, tolerance)
        return lambda: simulator.integrals([pid] * POPULATION)[-1][1]

    def with_control(method):
        system = control.nlsys(lambda t, x, u, p: loop_rates(x, target), states=4, inputs=0, outputs=4)
        return lambda tolerance: (
            lambda: control.input_output_response(
                system,
                [0, HORIZON],
                0,
                start,
                solve_ivp_method=method,
                solve_ivp_kwargs={"rtol": tolerance, "atol": tolerance},
            ).states[3, -1]
        )

    def with_casadi(tolerance):
        x = casadi.SX.sym("x", 4)
        problem = {"x": x, "ode": casadi.vertcat(*loop_rates(x, target, casadi.exp))}
        options = {"reltol": tolerance, "abstol": tolerance}
        integrator = casadi.integrator("loop", "cvodes", problem, 0, HORIZON, options)
        return lambda: float(integrator(x0=start)["xf"][3])

    mine, _, error = cheapest(own, TOLERANCES, exact, 1e-6)
    whole = seconds(lambda: lw.simulate(model, pid, scenario))
    print(f"Reactor loop: our error {error:.0e}; one whole call of simulate takes {1000 * whole:.2f} ms")
    peers = {f"python-control, {method}": (with_control(method), 150) for method in ("RK45", "LSODA")}
    peers["CasADi CVODES"] = with_casadi, 25
    if shutil.which("gcc"):
        peers["the same method in C"] = c_version(start, target), 0.5
    for name, (make, target_ratio) in peers.items():
        theirs, _, error = cheapest(make, TOLERANCES, exact, 1e-6)
        population, single = side_by_side(mine, theirs)
        row(f"  {name}", population / POPULATION, single, target_ratio, f"error {error:.0e}")


def pade_iae(plant, pid, order, horizon, points):
    process = control.ss(control.tf(plant.numerator, plant.denominator)) * control.ss(
        control.tf(*control.pade(plant.delay, order))
    )
    controller = control.tf([pid.kp, pid.ki], [1, 0]) + control.tf([pid.kd, 0], [pid.tf, 1]) * bool(pid.kd)
    time = np.linspace(0, horizon, points)
    return simpson(np.abs(control.step_response(control.feedback(process, controller), time).outputs), x=time)


def dead_time():
    plant, pid, horizon = lw.tf("2*exp(-3*s)/(10*s+1)"), lw.PID.from_standard(1.2, 5), 120.0
    exact = load_iae(plant, pid, horizon, 2**20)

    def own(tolerance):
        simulator = Simulator(plant, pid, lw.Scenario(load=lw.Step(1), horizon=horizon), tolerance)
        return lambda: simulator.integrals([pid] * POPULATION)[-1][0]

    job, _, error = cheapest(own, TOLERANCES, exact, 1e-4)
    _, order, _ = cheapest(lambda order: lambda: pade_iae(plant, pid, order, horizon, 8001), range(1, 21), exact, 1e-4)
    theirs, points, other = cheapest(
        lambda n: lambda: pade_iae(plant, pid, order, horizon, n), 2 ** np.arange(6, 14) + 1, exact, 1e-4
    )
    population, single = side_by_side(job, theirs)
    row(
        "Dead time: python-control",
        population / POPULATION,
        single,
        150,
        f"errors {error:.0e}, {other:.0e}; Padé {order}, {points} points",
    )


if __name__ == "__main__":
    reactor()
    dead_time()
