"""Kernels on a machine whose cache is damaged or full, or whose Numba is another."""

import errno
import importlib
import os
import subprocess
import sys

import numba
import pytest
from numba.core import caching

from loopwright.core import compilation

SOURCE = """
from loopwright.core.compilation import helper, kernel
from loopwright.core.lanes import spread

@helper
def scaled(x, by):
    return x * by

@kernel
def answer(x):
    return scaled(spread(x), {})[1]
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives the kernel's answer as a new process would, and whether that came from the disk."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (path := tmp_path / "kernels.py").write_text(SOURCE.format(2.0))

    def call():
        spec = importlib.util.spec_from_file_location("kernels", path)
        monkeypatch.setitem(sys.modules, "kernels", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.answer(21.0), bool(module.answer.stats.cache_hits)

    return call


def with_zeros_in_the_code(content):
    start = content.index(b"\x7fELF") + 64 if b"\x7fELF" in content else len(content) // 2
    return content[:start] + bytes(32) + content[start + 32 :]


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda content: b""),
        ("nbi", lambda content: content[:-20]),
        ("nbc", lambda content: b""),
        ("nbc", lambda content: content[: len(content) // 2]),
        ("nbc", with_zeros_in_the_code),
    ],
)
def test_a_damaged_cache_is_made_anew(fresh, tmp_path, suffix, damage):
    assert [fresh(), fresh()] == [(42, False), (42, True)]
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert [fresh(), fresh()] == [(42, False), (42, True)]


@pytest.mark.parametrize("failing", ["_save_index", "_save_data"])
def test_a_full_disk_neither_stops_a_run_nor_brings_old_code_back(fresh, tmp_path, monkeypatch, failing):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert fresh() == (42, False)
    (tmp_path / "kernels.py").write_text(SOURCE.format(10.0))
    monkeypatch.setattr(caching.IndexDataCacheFile, failing, full)
    assert [fresh(), fresh()] == [(210, False), (210, False)]


def test_kernels_work_without_the_private_parts_of_numba(fresh, monkeypatch):
    monkeypatch.setattr(compilation, "link_late", None)
    monkeypatch.setitem(sys.modules, "loopwright.core.kernel_cache", None)
    assert [fresh(), fresh()] == [(42, False), (42, True)]


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("numba.version_info", numba.version_info._replace(short=(9, 0))),
        ("numba.core.compiler.compile_extra", lambda context, function: None),
        ("numba.core.codegen.JITCodeLibrary", object),
    ],
)
def test_other_private_parts_are_noticed(monkeypatch, name, other):
    monkeypatch.delitem(sys.modules, "loopwright.core.late_linking", raising=False)
    monkeypatch.setattr(name, other)
    with pytest.raises(ImportError, match="not known"):
        importlib.import_module("loopwright.core.late_linking")


def test_without_the_compiler_there_is_a_message():
    command = [sys.executable, "-m", "loopwright", "simulate", "conical-tank", "--pid", "kc=1,ti=50"]
    done = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True)
    assert (done.returncode, "Remove NUMBA_DISABLE_JIT" in done.stderr) == (2, True), done.stderr


@pytest.mark.slow
@pytest.mark.skipif(os.process_cpu_count() < 2, reason="a second process needs a second processor")
def test_a_first_run_leaves_the_simulator_to_a_second_process(tmp_path):
    script = """
from loopwright.cli import main
from loopwright.simulation import integrator, record
from loopwright.tuning.search import kernels
try:
    main(["tune", "simulated-heater-bump"])
finally:
    for each in (integrator.integrate, record.sample, record.turning_points, kernels.band_peaks):
        print(len(each.stats.cache_misses), end=" ")
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True)
    assert done.stdout.splitlines()[-1] == "0 1 1 1 "
