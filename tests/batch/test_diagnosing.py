"""A batch diagnoses, takes wide exports, and outlives its cluster."""

import json

import numpy as np
import pandas as pd
import pytest

from loopwright.batch import executors
from loopwright.batch.run import _Folder
from loopwright.examples import example_text

from routine_loops import run_loop

ROWS = 700


def export():
    """A flow whose valve sticks upsets a level. Another flow is healthy."""
    rng, still = np.random.default_rng(0), np.zeros(ROWS)
    flow = (3.0, 1.0, 1, False, 0.3, 4.0, 1.0, 100.0, 0.0)
    level = (20.0, 1.0, 1, True, 2.0, 200.0, 1.0, 100.0, 0.0)
    sticky = run_loop(still + 0.5, still, still, 0.05 * rng.standard_normal(ROWS), *flow, (3.0, 1.5, 0.0, 0.0))
    upset = np.sin(2 * np.pi * np.arange(ROWS) * np.abs(np.fft.rfft(sticky[0] - 0.5, 8192)).argmax() / 8192)
    loops = {
        "FIC3": run_loop(still, still, still, 0.1 * rng.standard_normal(ROWS), *flow, (0.0,) * 4),
        "LIC2": run_loop(still, upset, still, 0.03 * rng.standard_normal(ROWS), *level, (0.0,) * 4),
        "FIC1": (sticky[0] - 0.5, sticky[1]),
    }
    columns = {"Time": np.arange(ROWS)}
    for tag, (pv, op) in loops.items():
        columns |= {f"{tag}.SP": 50.0, f"{tag}.PV": 50 + pv, f"{tag}.OP": 40 + op, f"{tag}.MODE": "AUTO"}
    return pd.DataFrame(columns)


@pytest.mark.slow
def test_a_wide_export_is_ranked_by_need_and_grouped(run, tmp_path):
    (logs := tmp_path / "logs").mkdir()
    export().to_csv(logs / "unit.csv", index=False)
    export().iloc[:, [0, 2, 3, 6]].set_axis(["Time", "a", "b", "c"], axis=1).to_csv(logs / "bare.csv", index=False)
    line = ("batch", logs, "-o", tmp_path / "out", "--workers", 1)
    rows = run(*line, "--json").json["loops"]
    assert [(row["name"], row["stiction"], row["group"], row["status"]) for row in rows] == [
        ("unit.csv FIC1.PV", True, 1, "declined"),
        ("unit.csv LIC2.PV", False, 1, "declined"),
        ("unit.csv FIC3.PV", False, None, "declined"),
        ("bare.csv", None, None, "needs-columns"),
    ]
    assert "Spectrum" in (tmp_path / "out" / rows[0]["diagnosis_report"]).read_text(encoding="utf-8")
    again = run(*line).words
    assert ("Start with unit.csv FIC1.PV" in again, "Unchanged since the last run: 4" in again) == (True, True)
    alone = run("batch", logs / "unit.csv", "-o", tmp_path / "alone", "--workers", 1, "--json").json["loops"]
    assert [row["name"] for row in alone] == ["FIC1.PV", "LIC2.PV", "FIC3.PV"]


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["worker", "scheduler"])
def test_a_lost_cluster_ends_the_batch_with_a_summary(victim, run, tmp_path, monkeypatch):
    import dask
    from distributed import LocalCluster

    (logs := tmp_path / "logs").mkdir()
    for index in range(6):
        (logs / f"{index}.csv").write_text(example_text("simulated-sticking-valve.csv"))
    monkeypatch.setattr(executors, "_PATIENCE", 2)
    monkeypatch.setattr(executors, "_WATCH", 0.2)
    options = {"host": "127.0.0.1", "protocol": "tcp", "scheduler_port": 0, "dashboard_address": None}
    # In closing, the cluster waits this long for a scheduler that has gone.
    soon = dask.config.set({"distributed.comm.timeouts.connect": "2s"})
    with soon, LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        store, dying = _Folder.store, [cluster.workers[0] if victim == "worker" else cluster.scheduler]

        def store_and_kill(*arguments):
            if dying:
                cluster.sync(dying.pop().close)
            return store(*arguments)

        monkeypatch.setattr(_Folder, "store", store_and_kill)
        ended = run("batch", logs, "-o", tmp_path / "out", "--scheduler", cluster.scheduler_address)
    assert (ended.status, "run the same command" in ended.error) == (3, True)
    statuses = [row["status"] for row in json.loads((tmp_path / "out/summary.json").read_text())["loops"]]
    assert (len(statuses), statuses[0], statuses[-1]) == (6, "declined", "failed")
