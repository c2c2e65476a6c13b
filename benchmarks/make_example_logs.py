"""Write the bundled example logs. They are simulated, from the plants stated here."""

from pathlib import Path

import numpy as np

from simulated_logs import closed_loop, coloured, open_loop, pid_law, steps

FOLDER = Path(__file__).parents[1] / "src" / "loopwright" / "examples"
HEATER = {"gain": 0.85, "lag": 95.0, "second_lag": 24.0, "delay": 18.0}
LEVEL = {"gain": -0.004, "delay": 9.0, "integrating": True}


def write(name, header, columns):
    title = "Simulated by the loopwright project; not data from a real plant"
    np.savetxt(FOLDER / name, np.transpose(columns), "%g", ",", header=f"{title}\n{header}", comments="")


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    op = steps(700, (40, 10), (370, 0))
    pv = open_loop(HEATER, op, 2.0) + 0.05 * rng.standard_normal(700) + 0.02 * coloured(rng, 700, 15)
    columns = [2 * np.arange(700), 42 + op, (68 + pv).round(2)]
    write("simulated-heater-bump.csv", "Time (s),TIC101.OP (%),TIC101.PV (degC)", columns)

    sp = steps(900, (50, 3), (480, 0))
    pv, op = closed_loop(LEVEL, pid_law(-3.0, -0.05, interval=2.0), sp, 0.04 * rng.standard_normal(900), interval=2.0)
    columns = [2 * np.arange(900), 55 + sp, (55 + pv).round(2), (48 + op).round(2)]
    write("simulated-level-in-auto.csv", "Time (s),LIC205.SP (%),LIC205.PV (%),LIC205.OP (%)", columns)
