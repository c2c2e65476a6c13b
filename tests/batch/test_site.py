"""A historian's exports of a simulated site: sorted by loop, compared, and kept as a history."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from histories import HALF, ROWS, STEP, during, history, sticking
from simulated_site import stored_rows

import loopwright as lw
from loopwright.batch import blocks, executors, exports
from loopwright.batch.history import SiteHistory
from loopwright.batch.run import run_batch
from loopwright.batch.site import open_site
from loopwright.logs.options import ReadOptions
from loopwright.logs.reader import log_of

FIRST = datetime(2026, 6, 1)
RETUNE = FIRST + timedelta(seconds=STEP * ROWS / 2)


@pytest.fixture(autouse=True)
def without_processes(monkeypatch):
    @contextmanager
    def local(workers):
        with ThreadPoolExecutor(1) as pool:
            yield pool, lambda: 1

    monkeypatch.setattr(executors, "local", local)


def wide(loops, first=FIRST, zone="UTC"):
    stamps = pd.date_range(first, periods=ROWS, freq=f"{STEP}s", tz=zone).tz_localize(None)
    columns = {f"{tag}.{role}": frame[role] for tag, frame in loops.items() for role in ("SP", "PV", "OP", "MODE")}
    return pd.DataFrame({"Time": stamps, **columns}).round(dict.fromkeys(columns, 3))


def long(table, deviation=0.03):
    """Tag by tag, with only the points that compression keeps."""
    parts = []
    for tag in table.columns[1:]:
        if tag.endswith("MODE"):
            kept = table[tag] != table[tag].shift()
        else:
            kept = stored_rows(table[tag].to_numpy(float, copy=True), deviation, 480)
        parts.append(pd.DataFrame({"Tag": tag, "Time": table.Time[kept], "Value": table[tag][kept], "Quality": "Good"}))
    return pd.concat(parts)


def batch(table, folder, name="export.csv", **options):
    table.to_csv(folder / name, index=False)
    found = run_batch(folder / name, folder / "out", {}, **{"no_tune": True} | options)
    return {row["name"].removesuffix(".PV"): row for row in found["loops"]}


@pytest.fixture(scope="module")
def loops():
    source = sticking()
    return {
        "FIC101": source,
        "PIC102": history(1, lag=3, delay=1, kc=0.5, ti=5, wander=0.1, load=(source.PV - 50).to_numpy()),
        "TIC103": history(2, kc=np.where(HALF, 1, 3.4)),
        "TIC104": history(3, frozen=during(1000, 2800)),
    }


@pytest.mark.parametrize("layout", [lambda table: table, long])
def test_both_layouts_give_the_verdicts_the_source_and_the_retune(layout, loops, tmp_path):
    rows = batch(layout(wide(loops, datetime(2026, 10, 24, 12), "Europe/Berlin")), tmp_path)
    assert {name: (row["verdict"], row["source"]) for name, row in rows.items()} == {
        "FIC101": ("valve", "FIC101.PV"),
        "PIC102": ("outside", "FIC101.PV"),
        "TIC103": ("no-fault", None),
        "TIC104": ("frozen-sensor", None),
    }
    # 16 h 40 min after noon, of which the clock has counted one hour twice.
    late = datetime.fromisoformat(rows["TIC103"]["change_time"]) - datetime(2026, 10, 25, 3, 40)
    assert (abs(late) < timedelta(minutes=15), rows["TIC103"]["change"]) == (True, "better")
    assert rows["TIC103"]["present_kc"] == pytest.approx(1, rel=0.1)
    page = (tmp_path / "out/summary.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("Got better", "driven by FIC101.PV", "Start with FIC101.PV"))


def test_equal_periods_make_no_group_and_a_cascade_is_recognised(tmp_path):
    master = history(7, kc=0.5, wander=2)
    slave = sticking(band=0, sp=3 * (master.OP.to_numpy() - 50))
    rows = batch(wide({"T1": history(5, kc=3), "T2": history(6, kc=3), "T3": master, "F4": slave}), tmp_path)
    assert rows["T1"]["period_s"] == pytest.approx(rows["T2"]["period_s"], rel=0.05)
    assert [row["group"] for row in rows.values()] == [None] * 4
    assert {name: row["master"] for name, row in rows.items() if row["master"]} == {"F4": "T3.PV"}


@pytest.mark.parametrize("month", [(2026, 10, 24), (2027, 3, 27)])
@pytest.mark.parametrize("order", ["by tag", "newest first"])
def test_compressed_tags_stay_in_step_across_a_clock_change(month, order, loops):
    table = long(wide({"FIC101": loops["FIC101"]}, datetime(*month, 12), "Europe/Berlin"), 0.3)
    log = lw.read_log((table if order == "by tag" else table[::-1]).to_csv(index=False).encode())
    rows, measured = np.round(log.time / STEP).astype(int), np.isfinite(log.pv.values)
    assert rows[-1] == ROWS - 1
    for signal, kept in ((log.pv, measured), (log.op, True)):
        stored = (np.diff(signal.values, prepend=0) != 0) & kept
        assert signal.values[stored] == pytest.approx(loops["FIC101"][signal.name[-2:]][rows[stored]], abs=1e-3)


def test_a_bad_tag_fails_only_its_own_loop(loops, tmp_path):
    table = long(wide({name: loops[name] for name in ("FIC101", "PIC102", "TIC104")}))
    again = table[table.Tag == "TIC104.PV"]
    table.loc[table.Tag == "PIC102.OP", "Quality"] = "Bad"
    (logs := tmp_path / "logs").mkdir()
    pd.concat([table, again.assign(Value=again.Value + 1)]).to_csv(logs / "a.csv", index=False)
    rows = run_batch(logs, tmp_path / "out", {}, no_tune=True)["loops"]
    assert {row["name"]: row["verdict"] for row in rows} == {
        "a.csv FIC101.PV": "valve",
        "a.csv PIC102.PV": None,
        "a.csv TIC104.PV": None,
    }


@pytest.mark.parametrize("layout", [lambda table: table, long])
@pytest.mark.parametrize("form", [{}, {"sep": ";", "decimal": ",", "encoding": "utf-16", "lineterminator": "\r\n"}])
def test_a_file_read_in_blocks_gives_what_it_gives_whole(layout, form, loops, tmp_path, monkeypatch):
    layout(wide(loops)).to_csv(path := tmp_path / "a.csv", index=False, **form)
    if not form:
        lines = path.read_text().splitlines()
        path.write_text("\n".join(["Unit 3", *lines[:3000], "", lines[3000][:14], *lines[3001:]]))
    monkeypatch.setattr(exports, "LARGE_BYTES", 0)
    monkeypatch.setattr(exports, "load_tables", None)
    monkeypatch.setattr(blocks, "_BLOCK_BYTES", 100_000)
    monkeypatch.setattr(blocks, "_HEAD_BYTES", 20_000)
    with closing(exports.split_export(path, {})) as export:
        content, part = export.part(export.loops["TIC103.PV"])
    ours, whole = log_of(part.recording("", content, ReadOptions())), lw.read_log(path, pv="TIC103.PV")
    for role in ("pv", "op", "sp"):
        np.testing.assert_array_equal(getattr(ours, role).values, getattr(whole, role).values)
    np.testing.assert_array_equal(ours.time, whole.time)


def past(folder):
    site = open_site(folder / "out")
    return site.days("TIC103.PV"), site.periods("TIC103.PV"), site.changes("TIC103.PV"), site.settings("TIC103.PV")


@pytest.mark.parametrize("cuts", [[(0, 2000), (2000, ROWS)], [(1400, ROWS), (0, 2700), (2500, 3000)]])
def test_exports_add_up_to_one_history_in_any_order(cuts, loops, tmp_path):
    table = wide({name: loops[name] for name in ("FIC101", "TIC103")})
    for number, (first, stop) in enumerate(cuts):
        batch(table[first:stop], tmp_path, f"week {number}.csv")
    days, periods, changes, settings = before = past(tmp_path)
    assert [day.hours for day in days] == pytest.approx([24, ROWS * STEP / 3600 - 24], abs=0.7)
    assert days[1].mean_error == pytest.approx(np.abs(table["TIC103.PV"] - 50)[2880:].mean(), rel=0.01)
    assert [period.verdict for period in periods][1:] == ["no-fault"]
    assert [(change.kind, change.effect) for change in changes] == [("settings", "better")]
    assert abs(changes[0].time - RETUNE) < timedelta(minutes=15)
    assert [each.kc for each in settings] == pytest.approx([3.4, 1], rel=0.1)
    assert open_site(tmp_path / "out").loop("TIC103.PV").verdict == "no-fault"
    batch(table[slice(*cuts[0])], tmp_path, "the same again.csv")
    assert past(tmp_path) == before


def test_notes_and_importance_outlast_a_run(loops, run, tmp_path):
    table = wide({name: loops[name] for name in ("FIC101", "TIC104")})
    assert list(batch(table, tmp_path)) == ["TIC104", "FIC101"]
    note = "<b>'); DROP TABLE loops; --"
    line = ("batch", tmp_path / "export.csv", "-o", tmp_path / "out", "--no-tune", "--json")
    found = run(*line, "--note", f"FIC101.PV={note}", "--importance", "FIC101.PV=3", "--note", "nobody=x").json
    assert (found["reused"], [each["code"] for each in found["findings"]]) == (2, ["note-not-kept"])
    rows = batch(table[500:], tmp_path)
    assert [(name, row["note"]) for name, row in rows.items()] == [("FIC101", note), ("TIC104", "")]
    assert "<b>'" not in (tmp_path / "out/summary.html").read_text(encoding="utf-8")
    site = open_site(tmp_path / "out")
    site.set_importance("FIC101.PV", 0)
    assert [loop.name for loop in site.loops()] == ["TIC104.PV", "FIC101.PV"]
    for wrong in (lambda: site.set_importance("FIC101.PV", float("nan")), lambda: site.days("nobody")):
        with pytest.raises(lw.InputError):
            wrong()
    assert run(*line, "--importance", "FIC101.PV=high").status == 2


def test_a_run_that_dies_while_it_writes_loses_nothing(loops, tmp_path, monkeypatch):
    table = wide({name: loops[name] for name in ("FIC101", "TIC103")})
    batch(table[:2000], tmp_path)
    before, opened = past(tmp_path), SiteHistory.opened

    @contextmanager
    def dying(self, *, writing=False):
        with opened(self, writing=writing) as database:
            yield database
            if database.total_changes:
                raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(SiteHistory, "opened", dying)
        with pytest.raises(KeyboardInterrupt):
            batch(table[2000:], tmp_path)
    assert past(tmp_path) == before
    assert batch(table[2000:], tmp_path)["TIC103"]["change"] == "better"


def test_a_history_of_format_1_opens_and_others_are_left_alone(tmp_path):
    """The saved file is as format 1 wrote it, and is never rewritten."""
    with closing(sqlite3.connect(path := tmp_path / "history.sqlite")) as database:
        database.executescript((Path(__file__).parents[1] / "saved" / "format-1-history.sql").read_text())
        site = open_site(tmp_path)
        assert [(loop.name, loop.note) for loop in site.loops()] == [("FIC101.PV", "Ordered"), ("TIC103.PV", "")]
        assert (len(site.days("TIC103.PV")), site.changes("TIC103.PV")[0].effect) == (2, "better")
        database.executescript("UPDATE about SET format = 2")
    with pytest.raises(lw.InputError, match="format 2"):
        open_site(tmp_path)
    path.write_text(damaged := "not a database" * 100)
    with pytest.raises(lw.InputError, match="restore a copy"):
        SiteHistory(tmp_path, create=True)
    assert path.read_text() == damaged


@pytest.mark.slow
def test_tuning_uses_the_latest_settings_and_leads_with_the_valve(tmp_path):
    steps = 5.0 * (np.arange(ROWS) > 500)
    retuned = history(kc=np.where(HALF, 1, 3), sp=steps, wander=0.05)
    spoiled = sticking(band=2 * (np.arange(ROWS) > 2800), sp=steps + 0.5 * (np.arange(ROWS) > 2800))
    rows = batch(wide({"TIC1": retuned, "FIC2": spoiled}), tmp_path, no_tune=False)
    assert (rows["TIC1"]["status"], rows["TIC1"]["present"]) == ("tuned", "sound")
    assert rows["FIC2"]["message"].startswith(("Mend the valve", "Check the valve"))


@pytest.mark.parametrize(("factor", "code"), [(1, "tests-pooled"), (2.2, "tests-disagree")])
def test_tests_that_disagree_show(factor, code):
    from scipy.signal import lfilter

    from loopwright.diagnosis.pooling import pooled

    rows = np.arange(9000)
    op = 5.0 * ((rows + 1500) // 3000 % 2)
    moves = np.diff(op, prepend=0) * np.where(rows > 6000, factor, 1)
    pv = lfilter([0, 0, 0.2], [1, -0.8], np.cumsum(moves)) + 0.05 * np.random.default_rng(0).standard_normal(len(rows))
    tests = pooled(lw.identify(pd.DataFrame({"time (s)": rows, "PV": 20 + pv, "OP": 40 + op}), model="fopdt"))
    assert (tests.count, tests.spread) == (3, pytest.approx(factor, rel=0.05))
    assert code in [finding.code for finding in tests.fit.findings]
