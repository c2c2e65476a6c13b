"""Many loops: the same numbers as tune, ranking, resuming, lost workers, and a real Dask cluster on loopback."""

import csv
import json
import os
import shutil
import subprocess
import sys
import time
from functools import partial

import psutil
import pytest

import loopwright as lw
from loopwright.batch import executors
from loopwright.batch.loops import _COLUMNS, find_loops
from loopwright.examples import example_text

HEATER, LEVEL = map(example_text, ("simulated-heater-bump.csv", "simulated-level-in-auto.csv"))
TABLE = """File;Name;PID;Vendor;PV range;Comment
heater.csv;sluggish;kc=0.3,ti=150
heater.csv;=HYPERLINK("x");kc=1,ti=30
heater.csv;<b>wild</b>;kc=40,ti=30
heater.csv;nearly right;PGain=4,IGain=1.6,DGain=0.15;rockwell-pide-dependent;0:200
heater.csv;unknown
junk.csv;junk
gone.csv;gone
heater.csv;typo;;;0/200
"""


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (logs := tmp_path / "logs").mkdir()
    for name, text in (("heater.csv", HEATER), ("level.csv", LEVEL), ("junk.csv", "\0\1\2"), ("readme.md", "no log")):
        (logs / name).write_text(text)
    return logs


@pytest.mark.slow
def test_a_table_is_tuned_as_tune_would_and_ranked(site, run):
    (site / "loops.csv").write_text(TABLE)
    found = run("batch", site / "loops.csv", "-o", "out", "--json").json
    rows = {row["name"]: row for row in found["loops"]}
    assert list(rows) == [
        "<b>wild</b>",
        '=HYPERLINK("x")',
        "sluggish",
        "nearly right",
        "unknown",
        "gone",
        "junk",
        "typo",
    ]
    assert [row["present"] for row in rows.values()][:3] == ["unstable", "fragile", "sound"]
    assert ("not used: 'comment'" in found["warnings"][0], "Row 9" in rows["typo"]["message"]) == (True, True)

    alone = lw.tune(lw.read_log(site / "heater.csv"), pid="kc=0.3,ti=150")
    assert lw.load_design(f"out/{rows['sluggish']['design']}")[0] == alone.recommended.controller
    assert rows["sluggish"]["improvement_percent"] == pytest.approx(
        100 * (1 - alone.recommended.load.iae / alone.present.load.iae)
    )
    assert "IGain" in rows["nearly right"]["vendor_settings"]
    with (site.parent / "out/summary.csv").open(encoding="utf-8-sig") as file:
        assert [row["name"] for row in csv.DictReader(file)][1] == '\'=HYPERLINK("x")'
    for page in ("summary.html", rows["<b>wild</b>"]["report"]):
        text = (site.parent / "out" / page).read_text(encoding="utf-8")
        assert ("&lt;b&gt;wild" in text, "<b>wild" in text, len(text) < 1e6) == (True, False, True)


@pytest.mark.slow
def test_only_changed_or_damaged_results_are_redone(site, run):
    def batch(*options):
        found = run("batch", site, "-o", site / "results", "--json", *options).json
        return found["reused"], {row["name"]: row for row in found["loops"]}

    reused, first = batch()
    assert (reused, [row["status"] for row in first.values()]) == (0, ["tuned", "tuned", "failed"])
    assert first["level.csv"]["present_from"] == "log"
    assert batch() == (3, first)
    (site / "level.csv").write_text("broken")
    reused, third = batch()
    assert (reused, third["level.csv"]["status"]) == (2, "failed")
    assert not (site / "results" / first["level.csv"]["design"]).exists()
    (site / "results" / first["heater.csv"]["report"]).unlink()
    assert batch()[0] == 2
    assert batch("--ms", 1.4)[1]["heater.csv"]["ms"] < 1.401


@pytest.mark.slow
def test_a_killed_worker_loses_nothing_and_a_killed_run_resumes(site, run):
    for index in range(8):
        shutil.copy(site / "heater.csv", site / f"copy {index}.csv")
    records = site.parent / "batch-results" / ".loopwright-batch"

    def wait_for(count):
        while len(list(records.glob("*.json"))) < count:
            assert started.poll() is None
            time.sleep(0.02)

    with subprocess.Popen([sys.executable, "-m", "loopwright", "batch", site, "--workers", "2"]) as started:
        wait_for(1)
        next(c for c in psutil.Process(started.pid).children() if "spawn_main" in " ".join(c.cmdline())).kill()
        wait_for(4)
        started.kill()
    found = run("batch", site, "--json").json
    assert 4 <= found["reused"] < 11
    assert [row["name"] for row in found["loops"] if row["status"] != "tuned"] == ["junk.csv"]


def test_a_task_that_always_kills_its_worker_fails_alone():
    def start(executor, item):
        return executor.submit(os._exit, 1) if item == 3 else executor.submit(abs, -item)

    outcomes = dict(executors.completed(partial(executors.local, 2), start, range(9)))
    assert isinstance(outcomes.pop(3), Exception)
    assert outcomes == {item: item for item in range(9) if item != 3}


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_results_without_the_files(site, run, tmp_path_factory, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.chdir(tmp_path_factory.mktemp("elsewhere"))
    with LocalCluster(
        host="127.0.0.1", scheduler_port=0, n_workers=2, threads_per_worker=1, dashboard_address=None
    ) as cluster:
        # The paths are relative, and the workers are in another folder.
        monkeypatch.chdir(site.parent)
        remote = run("batch", "logs", "-o", "remote", "--scheduler", cluster.scheduler_address, "--json").json
    assert remote == run("batch", "logs", "-o", "local", "--json").json
    assert json.loads((site.parent / "remote/summary.json").read_text(encoding="utf-8"))["format"] == 1


def test_tables_as_spreadsheets_save_them(tmp_path):
    import openpyxl

    rows = [
        ["Unit 3 loops"],
        ["Tag", "Log", "PV", "PV low", "PV high", "Kc", "Ti"],
        ["TIC1", "a\\b.csv", 2, -10, 90.5, 1.5, 30],
    ]
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "loops.xlsx")
    text = "\r\n".join("\t".join(str(cell).replace(".5", ",5") for cell in row) for row in rows)
    (tmp_path / "loops.txt").write_text(text, encoding="utf-16")
    for name in ("loops.xlsx", "loops.txt"):
        ((loop,), _) = find_loops(tmp_path / name, {})
        assert (loop.name, loop.path) == ("TIC1", tmp_path / "a" / "b.csv")
        assert loop.options == {"pv": "2", "pv_range": (-10, 90.5), "pid": "kc=1.5,ti=30.0"}
    (tmp_path / "unclear.csv").write_text("file;pv_range;ti\na.csv;0:1;1.500\n")
    with pytest.raises(lw.InputError, match="decimals or thousands"):
        find_loops(tmp_path / "unclear.csv", {})
    (tmp_path / "loose.csv").write_text("file,pid\na.csv,kc=1,ti=30\n")
    assert "more cells" in find_loops(tmp_path / "loose.csv", {})[0][0].fault


def test_refusals(site, run):
    for arguments in (["logs/heater.csv"], ["logs", "-o", "logs"], ["missing"], ["logs", "--workers", 0]):
        assert run("batch", *arguments).status == 2
    assert sorted(path.name for path in site.iterdir()) == ["heater.csv", "junk.csv", "level.csv", "readme.md"]


@pytest.mark.slow
def test_unsigned_gains_suit_a_direct_acting_loop_and_faulty_ones_cost_only_the_comparison(site, run):
    (site / "loops.csv").write_text("name,file,kc,ti\nlevel,level.csv,5,200\nhalf,heater.csv,,30\n")
    rows = {row["name"]: row for row in run("batch", site / "loops.csv", "--json").json["loops"]}
    assert (rows["level"]["action"], rows["level"]["present"]) == ("direct", "sound")
    assert (rows["half"]["status"], "were not read" in rows["half"]["message"]) == ("tuned", True)
    (site / "loops.csv").write_text("file,kc,ti [min]\nheater.csv,1,2\n")
    assert "has a unit" in run("batch", site / "loops.csv").error


def test_a_list_with_its_own_kind_and_test_is_tuned_with_a_warning(site, run):
    (site / "loops.csv").write_text("name,file,kind,test\nTIC101,heater.csv,steam heater,2024-03-04\n")
    found = run("batch", site / "loops.csv", "--json", "--workers", 1).json
    assert found["loops"][0]["status"] == "tuned"
    assert [(each["code"], each["values"]["column"]) for each in found["findings"]] == [
        ("unused-columns", "kind"),
        ("unused-columns", "test"),
    ]


def test_no_column_that_the_first_release_ignored_can_fail_a_list(tmp_path):
    first = (
        "file name pid action vendor type time pv op sp start end time_unit date_order decimal sheet encoding interval "
        "model op_before ms scan noise op_jitter pv_range op_range pv_low pv_high op_low op_high kc ti td kp ki kd pb"
    )
    later = set(_COLUMNS) - set(first.split())
    assert later >= {"kind", "test", "swing"}
    # A note under inner_pv is known as one only once the log is read; see test_combined_structures.py.
    for key in later - {"inner_pv"}:
        for headings, cells in ((key, "see note"), (key, "-1"), (f"{key} (%)", "5"), (f"{key},{key}", "5,5")):
            (tmp_path / "loops.csv").write_text(f"file,{headings}\na.csv,{cells}\n")
            (loop,), (warning,) = find_loops(tmp_path / "loops.csv", {})
            assert (loop.fault, loop.options, warning.code) == ("", {}, "unused-columns")


def test_cells_that_are_options_still_count_beside_notes(tmp_path):
    (tmp_path / "loops.csv").write_text("file,kind,test,swing\na.csv,level,auto,5\nb.csv,boiler,manual,wide\n")
    loops, warnings = find_loops(tmp_path / "loops.csv", {})
    assert [loop.options for loop in loops] == [{"kind": "level", "test": "auto", "swing": 5}, {"test": "manual"}]
    assert ["row 3" in warning for warning in warnings] == [True, True]
