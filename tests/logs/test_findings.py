"""The codes of the reader's notes and warnings."""

import pickle
import re
from pathlib import Path

from logs.simulated import OP, PV, TIME, codes, csv

import loopwright.logs
from loopwright.logs.reader import read_log


def test_the_manual_lists_each_code_with_its_severity():
    source = "".join(path.read_text("utf-8") for path in Path(loopwright.logs.__file__).parent.rglob("*.py"))
    made = set(re.findall(r'remarks\.(note|warn)\(\s*"([a-z-]+)",', source))
    manual = (Path(__file__).parents[2] / "docs" / "findings.md").read_text("utf-8")
    section = manual.partition("## Reading a log")[2].partition("\n## ")[0]
    assert made == {(severity, code) for code, severity in re.findall(r"\| `([a-z-]+)` \| (note|warn)", section)}
    assert len(made) == len({code for _, code in made})


def test_codes_reach_the_log_and_survive_pickling():
    log = pickle.loads(pickle.dumps(read_log(csv("Time,PV,OP", 50 * TIME[::-1], PV[::-1], OP[::-1]))))
    assert codes(log.notes) == ["newest-first"]
    assert codes(log.warnings) == ["time-unit-doubtful"]
    assert "has no unit" in log.warnings[0]
