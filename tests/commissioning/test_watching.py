"""A recording is told to be enough while it grows."""

import queue

from loopwright.commissioning import watching
from loopwright.examples import example_text

LOG = example_text("simulated-heater-bump.csv")


def test_each_new_verdict_is_told_once(tmp_path, monkeypatch):
    monkeypatch.setattr(watching, "PAUSE", 0.05)
    monkeypatch.setattr(watching, "_RESTS", 0)
    path, told = tmp_path / "growing.csv", queue.Queue()
    # It ends within a row, before the first step.
    path.write_text(LOG[: LOG.index("\n70,") + 6])
    with watching.watching(path, told.put):
        assert "not enough yet. The OP, 'TIC101.OP (%)', never moves" in told.get(timeout=200)
        (tmp_path / "whole.csv").write_text(LOG)
        (tmp_path / "whole.csv").replace(path)
        assert "is enough to tune from" in told.get(timeout=200)
    assert told.empty()
