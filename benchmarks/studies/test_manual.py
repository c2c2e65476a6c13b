"""The commands and the code in the README and the manual all run."""

import re
import shlex

import pytest

from test_docs import PAGES


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, run, tmp_path, monkeypatch):
    text = page.read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    assert run("examples", ".").status == 0
    for command in re.findall(r"(?m)^\$ loopwright (.*)", text):
        assert run(*shlex.split(command, comments=True)).status == 0, command
    for code in re.findall(r"(?s)```python\n(.*?)```", text):
        exec(code, {})
