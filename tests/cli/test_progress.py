"""How far long work has come."""

import sys

import loopwright as lw
from loopwright.cli.output import progress
from loopwright.core.progress import announce, listening


def test_tuning_tells_the_share_that_is_done():
    shares = []
    with listening(lambda stage, done: shares.append(done)):
        lw.tune("exp(-s)/((5s+1)(2s+1))", method=["simc", "amigo"])
    assert [share for share in shares if share is not None] == [0, 0.25, 0.5, 0.75]


def test_a_terminal_gets_a_bar_and_names_stay_text(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with progress():
        announce("Reading [bold]a.csv", 0.5)
    shown = capsys.readouterr().err
    assert "Reading [bold]a.csv" in shown
    assert "━" * 10 in shown
