"""Work on disk, without a browser: what a request can reach, and what outlives the server."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from histories import history, sticking

import loopwright as lw
from loopwright.batch import executors
from loopwright.batch.run import run_batch
from loopwright.examples import example_text
from loopwright.wording.workbench import without_flags
from loopwright.workbench.requests import Job, Reading, Source
from loopwright.workbench.server import _VIEWS
from loopwright.workbench.store import Store
from loopwright.workbench.workspace import WorkFolder

HEATER = example_text("simulated-heater-bump.csv").encode()


@pytest.fixture(autouse=True)
def without_processes(monkeypatch):
    @contextmanager
    def local(workers):
        with ThreadPoolExecutor(1) as pool:
            yield pool, lambda: 1

    monkeypatch.setattr(executors, "local", local)


@pytest.fixture(scope="module")
def table():
    loops = {"FIC101": sticking()[:1500], "TIC102": history(1)[:1500]}
    columns = {f"{tag}.{role}": frame[role] for tag, frame in loops.items() for role in ("SP", "PV", "OP", "MODE")}
    return pd.DataFrame({"Time": pd.date_range("2026-06-20", periods=1500, freq="30s"), **columns}).round(
        dict.fromkeys(columns, 3)
    )


def ask(store, kind, **job):
    return _VIEWS[kind](store, Job(ticket="", **job))


def uploaded(store, name, content):
    return {"kind": "log", "reading": {"upload": store.add(name, content)}}


def files_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


def test_no_name_leads_out_of_the_folder(tmp_path, table):
    store = Store(WorkFolder(tmp_path / "a/work"))
    export = uploaded(store, "../../../../../export.csv", table.to_csv(index=False).encode())
    site = ask(store, "add-export", source=export, place={"site": "../../outside", "is_new": True})["site"]
    logs = [(store.add(name, HEATER), "log") for name in ("../../../../x.csv", "C:\\x.csv", "loop.json")]
    kept = ask(store, "keep", loop_name="../../..", place={"logs": logs}, work={"loaded": 1})
    assert {name.split("/")[:2] == ["a", "work"] for name in files_in(tmp_path)} == {True}
    assert (site, len(ask(store, "loop", place={"loop": kept["id"]})["logs"])) == ("outside", 3)

    # A real site and a real loop lie beside the folder.
    shutil.copytree(tmp_path / "a/work/outside", tmp_path / "a/beside")
    shutil.copytree(kept["folder"], tmp_path / "a/loop")
    for kind, place in (
        ("site", {"site": "../beside"}),
        ("site", {"site": str(tmp_path / "a/beside")}),
        ("add-export", {"site": "../beside"}),
        ("loop", {"loop": "../../../loop"}),
        ("remove-loop", {"loop": str(tmp_path / "a/loop")}),
        ("kept-file", {"loop": kept["id"], "settings": "../loop.json"}),
    ):
        with pytest.raises(lw.InputError, match=r"no site|no longer in|does not hold"):
            ask(store, kind, source=export, place=place)
    with pytest.raises(lw.InputError, match="Nothing is known"):
        ask(store, "plan", planning={"loop": str(tmp_path / "a/loop/x.csv")})
    with pytest.raises(lw.InputError, match="is taken"):
        ask(store, "add-export", source=export, place={"site": "outside", "is_new": True})


def test_a_loop_outlives_the_server_and_no_log_replaces_another(tmp_path):
    store = Store(WorkFolder(tmp_path))
    contents = [HEATER, HEATER[: HEATER.index(b"\n1000")]]
    logs = [(store.add("test.csv", content), "test") for content in contents]
    id = ask(store, "keep", loop_name="TIC101", place={"logs": logs, "note": "Steam"}, work={"loaded": 1})["id"]

    store = Store(WorkFolder(tmp_path))
    loop = ask(store, "loop", place={"loop": id})
    assert (loop["note"], loop["work"], [log["file"] for log in loop["logs"]]) == (
        "Steam",
        {"loaded": 1},
        ["test.csv", "test (2).csv"],
    )
    assert [store.upload(Reading(upload=key))[1] for key, _ in logs] == contents
    assert ask(store, "keep", place={"loop": id, "revision": 0}, work={}) == {"conflict": 1}

    file = Path(loop["folder"], "loop.json")
    later = json.dumps(json.loads(file.read_bytes()) | {"format": 2})
    file.write_text(later)
    with pytest.raises(lw.InputError, match="later release"):
        ask(store, "keep", place={"loop": id, "revision": 1}, work={})
    assert (file.read_text(), ask(store, "home")["loops"]) == (later, [])


@pytest.mark.parametrize("layout", ["wide", "long", "decimal comma"])
def test_a_loop_of_a_batchs_results_opens_with_its_log(tmp_path, table, layout):
    shaped = table.melt("Time", var_name="Tag", value_name="Value") if layout == "long" else table
    (tmp_path / "old").mkdir()
    shaped.to_csv(tmp_path / "old/export.csv", index=False, **{"sep": ";", "decimal": ","} if " " in layout else {})
    run_batch(tmp_path / "old/export.csv", tmp_path / "old/results", {}, no_tune=True)
    (tmp_path / "old").rename(tmp_path / "moved")

    store = Store(WorkFolder(tmp_path / "moved/results"))
    assert [loop["tag"] for loop in ask(store, "site", place={"site": "results"})["loops"]] == [
        "FIC101.PV",
        "TIC102.PV",
    ]
    for _ in range(2):
        (kept,) = ask(store, "loop", place={"site": "results", "tag": "TIC102.PV"})["logs"]
    log = store.log(Source(kind="log", reading=Reading(upload=kept["key"]), **kept["options"]))
    assert np.array_equal([log.pv.values, log.op.values], [table["TIC102.PV"], table["TIC102.OP"]])
    assert log.interval == 30


def test_a_file_that_is_no_history_makes_no_site(tmp_path):
    store = Store(WorkFolder(tmp_path))
    with pytest.raises(lw.InputError, match="no site's history"):
        ask(store, "copy-site", source=uploaded(store, "history.sqlite", HEATER), place={"site": "copy"})
    assert list(tmp_path.iterdir()) == []


def test_the_commands_words_lose_their_flags():
    said = without_flags("Give --pv-range (--for), or --delay. The tag A--bc is -- odd.")
    assert said == "Give “PV span” (“Controller”), or “delay”. The tag A--bc is -- odd."
