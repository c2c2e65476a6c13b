"""Three weeks of a simulated site with 20 loops, as a historian exports them. It shares no code with the product.

Every size and every date is drawn from the seed. The clock changes to summer time, and the plant stops once.
"""

from dataclasses import dataclass, field

import numba
import numpy as np
import pandas as pd
from scipy.signal import lfilter

SCAN, EVERY, DAYS = 4.0, 5, 21
ROWS = int(DAYS * 86400 / SCAN)
DAY = np.arange(ROWS) * SCAN / 86400
FIRST = pd.Timestamp("2027-03-15", tz="Europe/Paris")
SOUND = ("no-fault",)


@dataclass
class SiteLoop:
    """`right` holds the verdicts that count as right. `retune` is a day, with factors on Kc and Ti."""

    name: str
    gain: float
    lag: float
    delay: float
    level: float
    kc: float
    ti: float
    noise: float
    load: float
    right: tuple = SOUND
    td: float = 0.0
    integrating: bool = False
    steps: float = 0.0
    band: float = 0.0
    sticks: tuple = (0, DAYS)
    count: float = 0.0
    retune: tuple | None = None
    upset_by: str = ""
    slave: str = ""
    events: dict = field(default_factory=dict)


def draw_loops(rng):
    def near(value):
        return value * np.exp(rng.uniform(-0.3, 0.3))

    def day():
        return rng.choice([rng.uniform(3, 8), rng.uniform(12, 18)])

    def lagging(name, gain, lag, delay, level, noise, load, speed=1.0, **more):
        """With the SIMC rule's settings, and the gain times `speed`."""
        gain, lag, delay = near(gain), near(lag), near(delay)
        kc, ti = speed * lag / gain / (2 * (delay + SCAN + lag / 20)), min(lag, 8 * delay)
        return SiteLoop(name, gain, lag, delay, level, kc, ti, near(noise), near(load), **more)

    def tank(name, kc, ti, noise, load, **more):
        return SiteLoop(name, -near(8e-4), 20, 12, 55, -near(kc), near(ti), noise, load, integrating=True, **more)

    outside = ("outside",)
    return [
        lagging("FC201", 4, 12, 6, 220, 0.8, 1, 0.5, steps=15),
        lagging("PC202", 0.1, 40, 10, 8, 0.008, 0.2, 0.25, right=("valve",), band=near(2)),
        lagging("TC203", 0.9, 240, 50, 140, 0.03, 0.2, 0.6, right=outside, upset_by="PC202"),
        lagging("FC204", 1.5, 20, 8, 75, 0.1, 0.2, 0.3, right=outside, upset_by="PC202"),
        tank("LC205", 2.5, 1200, 0.02, 0.3, right=("valve",), band=near(3)),
        lagging("TC206", 1.3, 350, 110, 210, 0.04, 0.7, right=("tuning",), td=25, retune=(day(), 3.3, 0.7)),
        lagging("AC207", 0.2, 200, 120, 12, 0.004, 0.15, 0.6, right=outside, upset_by="TC206"),
        lagging("TC208", 1.1, 400, 70, 95, 0.05, 1, 0.05, steps=4, retune=(day(), 14, 1)),
        lagging("PC209", -0.6, 150, 30, 25, 0.03, 1, retune=(day(), 0.55, 1)),
        lagging("FC210", 2, 14, 6, 110, 0.25, 0.2, 0.3, band=near(2.5), sticks=(0, day())),
        lagging("TC211", 0.4, 600, 100, 160, 0.04, 2, 0.7, slave="FC212", steps=2),
        lagging("FC212", 3, 12, 6, 150, 0.5, 0.8, 0.5),
        tank("LC213", 0.8, 12000, 0.12, 2),
        lagging("TC214", 0.8, 300, 60, 70.4, 0.03, 0.1, right=("sensor",), count=1.0),
        lagging("FC215", 1, 15, 6, 48, 0.2, 1, 0.5, right=("saturation",), events={"starved": rng.uniform(14, 18)}),
        lagging("PC216", 0.3, 90, 20, 16, 0.02, 0.8, right=("manual",), events={"manual": rng.uniform(14, 18)}),
        lagging("TC217", 1, 450, 80, 120, 0.06, 1, right=("frozen-sensor",), events={"frozen": rng.uniform(17, 20)}),
        lagging("AC218", 0.1, 120, 400, 7, 0.01, 0.6, 0.8, steps=0.4),
        lagging("TC219", 1.4, 500, 60, 180, 0.05, 1.2, 0.04, right=("sluggish",), steps=5),
        lagging("TC220", -0.7, 700, 150, 45, 0.04, 0.6, 0.7, events={"daily": 5}),
    ]


@numba.njit(cache=True)
def run_site(plants, links, sp, load, noise, kc, ti, band, held, frozen, stopped):
    """Velocity-form PIDs. A valve breaks free at a friction that varies, and its positioner then follows with a lag."""
    count, rows = sp.shape
    pv, op, flow = np.zeros((count, rows)), np.full((count, rows), 45.0), np.zeros((count, rows))
    state, second, stem, aim, grip = np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count), np.ones(count)
    last, rate = np.zeros(count), np.zeros(count)
    pv[:, 0] = plants[:, 3]
    for k in range(1, rows):
        for i in range(count):
            gain, lag, delay, level, td, integrating, step = plants[i]
            upset, slave, master = links[i]
            then = max(k - 1 - int(delay / SCAN), 0)
            drive = flow[i, then] + load[i, k] + (flow[upset, then] if upset >= 0 else 0.0)
            if stopped[k]:
                state[i] += (-(1.0 if lag < 60 else 0.7) * level - state[i]) * SCAN / (900 if integrating else lag + 8)
            elif integrating:
                state[i] = min(max(state[i] + gain * drive * SCAN, -level), 100 - level)
            else:
                state[i] += (gain * drive - state[i]) * (1 - np.exp(-SCAN / lag))
            second[i] += (state[i] - second[i]) * (1 - np.exp(-SCAN * 10 / lag))
            reading = max(level + second[i] + noise[i, k], 0.0)
            pv[i, k] = pv[i, k - 1] if frozen[i, k] else (round(reading / step) * step if step else reading)
            if master >= 0:
                sp[i, k] = level + gain * (op[master, k] - 45)
            error = sp[i, k] - pv[i, k]
            change = (td * (pv[i, k - 1] - pv[i, k]) - SCAN * rate[i]) / (SCAN + td / 8)
            rate[i] += change
            move = 0.0 if held[i, k] else kc[i, k] * (error - last[i] + error * SCAN / ti[i, k] + change)
            last[i], op[i, k] = error, min(max(op[i, k - 1] + move, 0.0), 100.0)
            if (stopped[k] and held[i, k]) or (stopped[k - 1] and not stopped[k]):
                op[i, k] = 0.0 if stopped[k] else 45.0
            pull = op[i, k] - 45 - aim[i]
            if abs(pull) > band[i, k] * grip[i] * 0.75:
                aim[i], grip[i] = aim[i] + pull - np.sign(pull) * band[i, k] * 0.25, 1 + 0.1 * np.random.randn()
            stem[i] += 0.6 * (aim[i] - stem[i])
            flow[i, k] = second[slave] / plants[slave, 0] if slave >= 0 else stem[i] * (1 + stem[i] / 200)
    return pv, op


@numba.njit(cache=True)
def stored_rows(values, deviation, longest):
    """The points that a swinging door keeps."""
    kept = np.zeros(len(values), np.bool_)
    kept[0] = kept[-1] = True
    last, low, high = 0, -np.inf, np.inf
    for k in range(1, len(values)):
        if not low <= (values[k] - values[last]) / (k - last) <= high or k - last > longest:
            last, low, high = k - 1, -np.inf, np.inf
            kept[last] = True
        low = max(low, (values[k] - deviation - values[last]) / (k - last))
        high = min(high, (values[k] + deviation - values[last]) / (k - last))
    return kept


@numba.njit(cache=True)
def seed_valves(seed):
    np.random.seed(seed)


def simulate(loops, rng):
    """Each loop's SP, PV, OP and mode, at the historian's interval."""
    names, shape = [loop.name for loop in loops], (len(loops), ROWS)
    sp, load, noise, kc, ti, band = np.zeros((6, *shape))
    held, frozen = np.zeros((2, *shape), dtype=bool)
    stop = rng.uniform(9, 10)
    stopped = (stop < DAY) & (stop + rng.uniform(0.3, 1.2) > DAY)
    for i, loop in enumerate(loops):
        keep = np.exp(-SCAN / rng.uniform(900, 4000))
        load[i] = loop.load * lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.standard_normal(ROWS))
        load[i] += loop.events.get("daily", 0) * np.sin(2 * np.pi * DAY) - 75 * (loop.events.get("starved", DAYS) < DAY)
        noise[i] = loop.noise * rng.standard_normal(ROWS)
        sp[i] = loop.level + loop.steps * rng.choice([-1, 0, 1], 2 * DAYS)[(DAY * 1.3 + rng.random()).astype(int)]
        when, on_gain, on_time = loop.retune or (DAYS, 1, 1)
        kc[i], ti[i] = loop.kc * np.where(when < DAY, on_gain, 1), loop.ti * np.where(when < DAY, on_time, 1)
        band[i] = np.where((loop.sticks[0] <= DAY) & (loop.sticks[1] > DAY), loop.band, 0)
        held[i] = (loop.events.get("manual", DAYS) < DAY) | (stopped & (rng.random() < 0.8))
        frozen[i] = loop.events.get("frozen", DAYS) < DAY
    masters = {loop.slave: loop.name for loop in loops}
    others = [(each.upset_by, each.slave, masters.get(each.name)) for each in loops]
    links = np.array([[names.index(name) if name else -1 for name in row] for row in others])
    plants = np.array([[e.gain, e.lag, e.delay, e.level, e.td, e.integrating, e.count] for e in loops], dtype=float)
    seed_valves(rng.integers(2**31))
    pv, op = run_site(plants, links, sp, load, noise, kc, ti, band, held, frozen, stopped)
    return [each[:, ::EVERY] for each in (sp, pv, op, held)]


def write_site(folder, seed):
    """Write wide.csv, which is interpolated, and long.csv, which has the stored points by time. Returns the loops."""
    rng = np.random.default_rng(seed)
    loops = draw_loops(rng)
    sp, pv, op, held = simulate(loops, rng)
    rows = np.arange(sp.shape[1])
    stamps = clock(rows * SCAN * EVERY).strftime("%Y-%m-%d %H:%M:%S").to_numpy()
    wide, long = {"Time": stamps}, []
    for i, loop in enumerate(loops):
        deviations = {"SP": loop.noise / 10, "PV": loop.noise * rng.uniform(0.5, 2), "OUT": rng.uniform(0.02, 0.1)}
        for (role, deviation), values in zip(deviations.items(), (sp[i], pv[i], op[i]), strict=True):
            kept = stored_rows(np.ascontiguousarray(values), deviation, 720)
            wide[f"{loop.name}_{role}"] = np.interp(rows, rows[kept], values[kept]).round(4)
            long.append((f"{loop.name}_{role}", rows[kept], values[kept].round(4).astype(str)))
        wide[f"{loop.name}_MODE"] = modes = np.where(held[i], "Manual", "Auto")
        kept = np.append(True, modes[1:] != modes[:-1])
        long.append((f"{loop.name}_MODE", rows[kept], modes[kept]))
    pd.DataFrame(wide).to_csv(folder / "wide.csv", index=False)
    table = pd.concat(pd.DataFrame({"row": at, "TagName": tag, "Value": values}) for tag, at, values in long)
    table = table.sort_values("row", kind="stable")
    table.insert(0, "Time", stamps[table.pop("row")])
    table.assign(Quality=192).to_csv(folder / "long.csv", index=False, sep=";")
    return loops


def clock(seconds):
    """What the site's clock shows."""
    return (FIRST + pd.to_timedelta(seconds, unit="s")).tz_localize(None)
