"""The runtime against the continuous simulation, and the generated C against the runtime."""

import math
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from export.cases import CASES, case_named, closed_loop, vectors_of

import loopwright as lw

FLAGS = [
    "-std=c99",
    "-Wall",
    "-Wextra",
    "-pedantic",
    "-Werror",
    "-Wdouble-promotion",
    "-Wconversion",
    "-Wshadow",
    "-O2",
]
needs_gcc = pytest.mark.skipif(not shutil.which("gcc"), reason="there is no C compiler")


@pytest.fixture(params=CASES)
def name(request):
    return request.param


@pytest.fixture
def case(name):
    return case_named(name)


@pytest.mark.slow
def test_the_runtime_converges_to_the_continuous_loop(case):
    exact = lw.simulate(case.plant, case.controller, lw.Scenario(lw.Step(case.step), horizon=case.horizon))
    errors = [
        np.abs(closed_loop(case, scans, False)[0][:, 3] - exact.at(np.arange(scans) * case.horizon / scans).pv).max()
        for scans in (400, 1600)
    ]
    assert errors[1] < 0.4 * errors[0]
    assert errors[1] < 0.01 * case.step


@pytest.mark.slow
@needs_gcc
@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-9), ("float", 2e-3)])
def test_the_c_matches_the_runtime(name, case, tmp_path, precision, tolerance):
    inputs, expected = vectors_of(name)
    code = lw.generate_code(case.controller, "c", time_unit=case.plant.time_unit, name="loop", precision=precision)
    (tmp_path / "loop.h").write_text(code, encoding="ascii")
    arguments = ", ".join(f"({precision})v[{index}]" for index in range(2, inputs.shape[1]))
    signals = "".join(f'printf(" %.17g", (double)c.{name});' for name in case.controller.equations.signals)
    (tmp_path / "main.c").write_text(
        f"""#include <stdio.h>
        #include "loop.h"
        #include "loop.h"
        int main(void) {{
            loop_t c; double v[{inputs.shape[1]}]; int i = 0;
            loop_start(&c, 2);
            while (scanf("%lf", &v[i]) == 1) if (++i == {inputs.shape[1]}) {{
                double output;
                i = 0; c.manual = v[0] > 0; c.manual_output = ({precision})v[1];
                output = (double)loop_update(&c, {arguments});
                printf("\\n%.17g %d %d", output, c.fault, c.at_limit); {signals}
            }}
            return 0;
        }}\n"""
    )
    built = subprocess.run(["gcc", *FLAGS, "main.c", "-o", "main", "-lm"], cwd=tmp_path, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    ran = subprocess.run(
        [tmp_path / "main"], input=" ".join(map(repr, inputs.ravel().tolist())), capture_output=True, text=True
    )
    assert np.loadtxt(ran.stdout.splitlines()) == pytest.approx(expected, abs=tolerance, rel=0)


def test_transfers_are_bumpless_and_bad_samples_leave_no_trace(case):
    states = [4.2, 4.1][: len(case.controller.equations.plant_states)]
    clean, dirty = (lw.Runtime(case.controller, output=2) for _ in range(2))
    for scan in range(5):
        held = dirty.output
        assert (dirty.update(4.3, math.nan, 1e-20, states), dirty.fault) == (held, True)
        assert (dirty.update(4.3, 4 + scan / 50, 0.1, states), dirty.fault) == (
            clean.update(4.3, 4 + scan / 50, 0.1, states),
            False,
        )
    clean.to_manual(1.7)
    assert clean.update(4.3, None, 0.1, states) == 1.7
    clean.to_auto()
    assert clean.update(4.3, 4.1, 1e-7, states) == pytest.approx(1.7, abs=1e-4)
    clean.retune(lw.PID(7, 3, 1, 0.5, b=0.2))
    assert clean.update(4.3, 4.1, 1e-7) == pytest.approx(1.7, abs=1e-4)
    clean.retune(case.controller)
    assert clean.update(4.3, 4.1, 1e-7, states) == pytest.approx(1.7, abs=1e-4)


def test_the_module_stands_alone_and_takes_new_settings_without_a_bump():
    scope = {}
    exec(lw.generate_code("kp=2,ki=0.5", "python", time_unit="min"), scope)
    block = scope["Controller"]()
    assert block.update(1, 0, 60) == pytest.approx(2.5)
    block.kp = 20
    assert block.update(1, 0, 60) == pytest.approx(3.0)
    assert block.update(1, 0.1, 60) == pytest.approx(1.45)
    block.manual = True
    assert block.update(1, 0.5, 60) == pytest.approx(1.45)


def test_a_reset_forgets_the_past(case):
    states = [4.2, 4.1][: len(case.controller.equations.plant_states)]
    used, fresh = (lw.Runtime(case.controller) for _ in range(2))
    for _ in range(50):
        used.update(90, 4, 0.1, states)
    assert used.at_limit
    used.reset()
    assert [used.update(4.3, pv, 0.1, states) for pv in (4, 4.1)] == [
        fresh.update(4.3, pv, 0.1, states) for pv in (4, 4.1)
    ]
    used.to_manual(2.5)
    used.reset()
    assert (used.update(4.3, 4, 0.1, states), used.at_limit) == (2.5, False)


def test_the_derivative_does_not_kick_after_an_outage():
    running = lw.Runtime(lw.PID(1, 0, 60), output=40)
    outputs = [running.update(50, pv, 1) for pv in (50, *[math.nan] * 119, 51)]
    assert outputs[-1] == pytest.approx(40 - 1 - 60 / 120, rel=1e-6)


@needs_gcc
def test_a_slow_integral_survives_in_float(tmp_path):
    (tmp_path / "main.c").write_text(
        lw.generate_code("kc=1,ti=3600", "c", precision="float")
        + """#include <stdio.h>
        int main(void) { controller_t c; long i; controller_start(&c, 70);
            for (i = 0; i < 360000; i++) controller_update(&c, 51, 50, 0.01f);
            printf("%f", (double)c.output); return 0; }\n"""
    )
    subprocess.run(["gcc", *FLAGS, "main.c", "-o", "main", "-lm"], cwd=tmp_path, check=True)
    assert float(subprocess.run([tmp_path / "main"], capture_output=True).stdout) == pytest.approx(72, abs=1e-3)


@pytest.mark.skipif(not shutil.which("g++") or sys.platform == "win32", reason="there is no C++ compiler for POSIX")
@pytest.mark.parametrize("compiler", [["gcc", "-D_GNU_SOURCE"], ["g++", "-xc++"]], ids=["c", "c++"])
def test_the_c_compiles_under_every_name_that_the_system_has_taken(compiler, tmp_path):
    libraries = "fcntl fenv inttypes locale math netdb pthread regex semaphore signal stdarg stdio stdlib termios time"
    source = "".join(f"#include <{name}.h>\n" for name in [*libraries.split(), "sys/stat", "unistd", "wchar"])
    system = subprocess.run(["gcc", "-D_GNU_SOURCE", "-E", "-dD", "-"], input=source, capture_output=True, text=True)
    stems = set(re.findall(r"\b([A-Za-z](?:_?[A-Za-z0-9])*)_(?:t|init|start|update|clip)\b", system.stdout))
    assert {"pid", "time", "va", "sem", "speed"} <= stems
    source += "".join(lw.generate_code("kc=2", "c", name=stem) for stem in sorted(stems) if len(stem) <= 40)
    source += lw.generate_code(lw.CustomController("clip(x, 0, 1)", {"x": "e", "update": "e"}), "c", name="state")
    source += "".join(
        lw.generate_code(case_named(name).controller, "c", name=f"c{at}") for at, name in enumerate(CASES)
    )
    source += "int main(void) { pid_controller_t c; pid_init(&c); return pid_update(&c, 1, 0, 1) > 0; }\n"
    flags = ["-Wall", "-Wextra", "-pedantic", "-Werror", "-fsyntax-only", "main.c"]
    (tmp_path / "main.c").write_text(source, encoding="ascii")
    built = subprocess.run([*compiler, *flags], cwd=tmp_path, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr[:2000]


def test_the_integral_does_not_wind_up():
    running = lw.Runtime(lw.PID(1, 1, limits=(0, 1)))
    assert [running.update(100, 0, 0.1) for _ in range(1000)][-1] == 1
    assert running.update(100, 100.5, 0.1) < 1


def test_a_result_outside_the_equations_domain_holds_the_output():
    running = lw.Runtime(lw.CustomController("e + sqrt(pv)"), output=3)
    assert [(running.update(4, pv, 1), running.fault) for pv in (4, -1, 1)] == [(3, False), (3, True), (5, False)]


def test_the_runtime_needs_neither_numba_nor_sympy(run, tmp_path):
    assert run("tune", "conical-tank", "--method", "model-based", "--save", tmp_path / "design.json").status == 0
    code = (
        "import sys; sys.modules.update(numba=None, sympy=None, scipy=None); import loopwright as lw;"
        "law, unit = lw.load_design('design.json'); assert lw.Runtime(law, time_unit=unit).update(1, 1, 1) > 0"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=False).returncode == 0


def test_the_command(run, tmp_path):
    design, header = tmp_path / "design.json", tmp_path / "loop.h"
    run("tune", "2*exp(-3*s)/(10*s+1)", "--method", "simc", "--type", "pi", "--save", design)
    fine = run("export", design, "--to", "c", "--op-range", "0:100", "--scan", 0.1, "-o", header)
    assert (fine.status, fine.error, "c->high = 100.0;" in header.read_text()) == (0, "", True)
    slow = run("export", design, "--to", "st", "--scan", 4)
    assert (slow.output.startswith("FUNCTION_BLOCK"), "too slow" in slow.error) == (True, True)
    assert "UNSTABLE" in run("export", design, "--to", "python", "--scan", 40).error
    for arguments in (
        ["--name", "a;b"],
        ["-o", design],
        ["-o", tmp_path / "log.csv"],
        ["--pid", "kp=1"],
        ["--scan", -1],
    ):
        assert run("export", design, "--to", "c", *arguments).status == 2
