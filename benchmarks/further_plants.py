"""Nonlinear plants beyond the bundled ones, each with its move and its scan in seconds. All are simulated."""

import json

from loopwright.plants.model_file import read_model


def plant(derivatives, input, output, point, move, scan, limits=None, definitions=None, **keys):
    """The model, which keeps the text of its file; the move; and the scan."""
    keys |= {"input": input, "output": output, "move": move} | ({"input_limits": limits} if limits else {})
    tables = {"": keys, "[definitions]": definitions or {}, "[derivatives]": derivatives, "[operating_point]": point}
    lines = []
    for heading, table in tables.items():
        lines += [heading, *(f"{name} = {json.dumps(value)}" for name, value in table.items())]
    return read_model("\n".join(lines)), move, scan


# The methods were developed on these.
DEVELOPMENT = {
    "split-range-jacket": lambda: plant(
        {"Tj": "(if(u > 50, 3*(u - 50), 0.8*(u - 50)) + 40 - Tj)/60", "T": "(Tj - T)/300"},
        "u", "T", {"T": 55, "Tj": 55, "u": 55}, (25, 70), 2, (0, 100), delay=8,
    ),
    "drum-level": lambda: plant(
        {"mass": "0.02*(f - 50) - 0.004*sqrt(mass + 100) + 0.04", "swell": "(-0.25*(f - 50) - swell)/15"},
        "f", "level", {"mass": 0, "swell": 0, "f": 50}, (0, 10), 1, (0, 100), definitions={"level": "mass + swell"},
    ),
    "exchanger": lambda: plant(
        {"F": "(u/100 - F)/4", "T": "(F*(20 - T) + 0.6*F^0.8/(0.3 + F^0.8)*(120 - T))/12", "Tm": "(T - Tm)/6"},
        "u", "Tm", {"F": 0.5, "T": 63, "Tm": 63, "u": 50}, (55, 78), 1, (5, 100), delay=5,
    ),
    "implicit-valve": lambda: plant(
        {"p": "(u + 0.3*sin(u) + 0.02*u^3 - p)/5", "y": "(p - y)/20"}, "u", "y", {"p": 3, "y": 3, "u": 2.5}, (2, 16),
        0.5, (0, 10), delay=1,
    ),
    "radiant-furnace": lambda: plant(
        {"W": "(12*u - 2e-9*(W^4 - T^4))/150", "T": "(2e-9*(W^4 - T^4) - 6e-10*(T^4 - 300^4))/400"},
        "u", "T", {"W": 850, "T": 800, "u": 20}, (500, 1000), 5, (0, 100), delay=20,
    ),
    "pendulum": lambda: plant(
        {"a": "w", "w": "9*sin(a) - 0.3*w + t", "t": "(u - t)/0.02"}, "u", "a", {"a": 0.1, "w": 0, "t": -0.9},
        (0.1, 0.7), 0.005, (-15, 15),
    ),
    "long-pipe-ph": lambda: plant(
        {"x": "(u/50 - 1 - x)/20"}, "u", "pH", {"x": 0.1, "u": 55}, (5.5, 8), 1, (0, 100), delay=40,
        definitions={"pH": "7 + 1.2*log(8*x + sqrt(64*x^2 + 1))"},
    ),
}  # fmt: skip

# These were written after the methods.
UNSEEN = {
    "sphere-tank": lambda: plant(
        {"h": "(0.004*q - 0.12*sqrt(h))/(3.14*(4*h - h^2))"}, "q", "h", {"h": 1, "q": 30}, (0.4, 2.5), 2, (0, 100),
        delay=6,
    ),
    "buck-boost": lambda: plant(
        {"i": "(24*d - (1 - d)*v - 0.2*i)/0.002", "v": "((1 - d)*i - v/15)/0.001"},
        "d", "v", {"i": 3, "v": 22, "d": 0.5},
        (12, 36), 2e-4, (0, 0.8),
    ),
    "series-reaction": lambda: plant(
        {"A": "D*(5 - A) - 1.2*A", "B": "1.2*A - (D + 0.9)*B"}, "D", "B", {"A": 1, "B": 1, "D": 0.3}, (0.7, 1.25), 3,
        (0.02, 0.9), time_unit="min",
    ),
    "jacketed-split": lambda: plant(
        {"v": "(u - v)/3", "J": "(0.02*max(v - 50, 0)*(150 - J) + 0.06*max(50 - v, 0)*(10 - J) + 0.4*(T - J))/30",
         "T": "(J - T + 0.1*(25 - T))/120"},
        "u", "T", {"v": 51, "J": 63, "T": 60, "u": 51}, (20, 80), 1, (0, 100), delay=3,
    ),
    "conveyor-dryer": lambda: plant(
        {"T": "(25 + 1.6*fuel - T)/50", "M": "(30*exp(-(T - 25)/55) - M)/25"},
        "fuel", "M", {"T": 90, "M": 9, "fuel": 40},
        (16, 4), 5, (0, 100), delay=150,
    ),
    "car-speed": lambda: plant(
        {"F": "(45*pedal*(1 - ((v - 30)/45)^2) - F)/0.6", "v": "(F - 180 - 0.45*v*abs(v))/1400"}, "pedal", "v",
        {"F": 360, "v": 20, "pedal": 8}, (10, 35), 0.1, (0, 100), delay=0.3,
    ),
    "gas-header": lambda: plant(
        {"x": "(u/100 - x)/2", "p": "(3*25^(x - 1)*sqrt(100 - p^2) - 1.1*p)/30"},
        "u", "p", {"x": 0.5, "p": 4.8, "u": 50},
        (2, 8.5), 0.5, (0, 100), delay=1.5,
    ),
    "dissolved-oxygen": lambda: plant(
        {"c": "0.05*air^0.7*(9 - c) - 2.2*c/(0.5 + c)", "probe": "(c - probe)/0.6"}, "air", "probe",
        {"c": 2, "probe": 2, "air": 10}, (1, 6), 6, (1, 100), delay=0.4, time_unit="min",
    ),
    "hydro-turbine": lambda: plant(
        {"g": "(u - g)/0.5", "q": "(1 - (q/g)^2)/1.5", "P": "(q^3/g^2 - P)/2"}, "u", "P",
        {"g": 0.6, "q": 0.6, "P": 0.6, "u": 0.6}, (0.4, 0.85), 0.05, (0.1, 1),
    ),
    "runaway-kettle": lambda: plant(
        {"T": "(4*exp((T - 80)/12) + 0.25*(J - T))/6", "J": "(u - J)/1.5"},
        "u", "T", {"T": 80, "J": 64, "u": 64}, (70, 86),
        6, (20, 110), delay=0.2, time_unit="min",
    ),
    "tunnel-oven": lambda: plant(
        {"E": "(0.09*u^2 + 20 - E)/40", "W": "(E - W)/90", "S": "(W - S)/15"}, "u", "S",
        {"E": 245, "W": 245, "S": 245, "u": 50}, (80, 600), 2, (0, 100), delay=10,
    ),
    "weir-channel": lambda: plant(
        {"a": "(q - 2*max(a - 1, 0)^1.5 - 0.1*a)/40", "b": "(2*max(a - 1, 0)^1.5 - 0.9*b^1.5)/60"}, "q", "b",
        {"a": 1.5, "b": 0.85, "q": 0.86}, (0.3, 1.6), 2, (0, 4), delay=12,
    ),
}  # fmt: skip
