"""Every flag of every command is given here, and shown to have its effect."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
import typer

import loopwright as lw
from loopwright.cli.commands import make_app
from loopwright.examples import example_path

PLANT = "2*exp(-3*s)/(10*s+1)"
LOG = "simulated-heater-bump"
COLUMN_PIDS = "--pid kc=0.375,ti=8.29 --pid kc=-0.075,ti=23.6"
COMMANDS = {
    name: {
        flag for parameter in command.params for flag in (*parameter.opts, *parameter.secondary_opts) if flag[0] == "-"
    }
    for name, command in typer.main.get_command(make_app()).commands.items()
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("flags")
    lw.tune(PLANT, method=["simc", "amigo"]).save(made / "linear.json")
    lw.tune("conical-tank", method="model-based", tau_cl=2).save(made / "tank.json")
    lw.check(PLANT, "kc=0.5,ti=9", inner="1/(s+1)", inner_pid="kc=1,ti=1").save(made / "cascade.json")
    lw.check("wood-berry", COLUMN_PIDS.split()[1::2]).save(made / "column.json")
    (made / "own.toml").write_text('output = "k*e + i"\n[derivatives]\ni = "ki*e"\n[settings]\nk = 1\nki = 0.1\n')
    (made / "loops.csv").write_text(f"file\n{example_path(LOG)}\n")
    return made


@pytest.fixture
def call(run, folder, monkeypatch):
    monkeypatch.chdir(folder)
    return lambda line: run(*shlex.split(line))


# What is typed, and the keywords with which the library gives the same designs.
LOOP_OPTIONS = [
    ("--ms 1.3", {"ms": 1.3}),
    ("--scan 2 --noise 0.2 --op-jitter 0.1", {"scan": 2, "noise": 0.2, "op_jitter": 0.1}),
    ("--move 5:8 --load 3 --horizon 40", {"moves": (5, 8), "load": 3, "horizon": 40}),
    ("--for deltav --pv-range 0:200 --op-range 0:50", {"vendor": "deltav", "pv_range": (0, 200), "op_range": (0, 50)}),
    ("--move 0:1 --op-range 0:2 --op-start 1.4", {"moves": (0, 1), "op_range": (0, 2), "op_start": 1.4}),
    ("--loop flow", {"loop": "flow"}),
    ("--swing 4", {"swing": 4}),
    ("--from deltav --pid GAIN=1,RESET=9", {"pid_vendor": "deltav", "pid": "GAIN=1,RESET=9"}),
]
DESIGN_OPTIONS = [
    *((PLANT, "optimal", *case) for case in LOOP_OPTIONS),
    (
        PLANT,
        "optimal",
        "--type PID --goal setpoint --bound KC=:0.5",
        {"type": "pid", "goal": "setpoint", "bounds": {"kc": (None, 0.5)}},
    ),
    (PLANT, "simc", "--tau-cl 7 --plant 3/(9s+1)", {"tau_cl": 7, "plant": "3/(9s+1)"}),
    (PLANT, "lqr", "--damping 0.9 --wn-delay 0.8", {"damping": 0.9, "wn_delay": 0.8}),
    (PLANT, "error-squared-rule", "--structure proportional", {"structure": "proportional"}),
    ("exp(-s)/(2*s)", "error-squared-rule", "--criterion iae", {"criterion": "iae"}),
    (
        "1/(s+1)^2",
        "model-based",
        "--dof 2 --tau-hidden 2 --tau-hidden 3 --tau-filter 0.1",
        {"dof": 2, "tau_hidden": (2, 3), "tau_filter": 0.1},
    ),
    (
        "conical-tank",
        "emulation",
        "--approximate --alpha 0.9:1.1 --level-one step",
        {"approximate": True, "alpha": (0.9, 1.1), "level_one": "step"},
    ),
    (
        "conical-tank",
        "emulation",
        "--reference simc --effort-weight 0.01",
        {"reference": "simc", "effort_weight": 0.01},
    ),
    (
        "conical-tank",
        "emulation",
        "--initial level=1.1 --uncertain drain=10% --samples 2",
        {"initial": [{"level": 1.1}], "uncertain": {"drain": 0.1}, "samples": 2},
    ),
    ("1/(s+1)", "zubov", "--order 2 --sweep effort-weight=1,2", {"order": 2, "sweeps": {"effort-weight": [1, 2]}}),
    (
        "1/(s+1)",
        "zubov",
        "--controller own.toml",
        {"controller": lw.CustomController("k*e + i", {"i": "ki*e"}, {"k": 1, "ki": 0.1})},
    ),
]


def outcome(content):
    """As the command would print it, without the sentences, which are worded for their reader."""
    content = json.loads(json.dumps(content))
    designs = [
        {key: value for key, value in each.items() if key not in ("notes", "warnings")} for each in content["designs"]
    ]
    return designs, content["scenario"], [found["values"] for found in content["findings"]], content["reason"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "method", "typed", "keywords"), DESIGN_OPTIONS, ids=[case[2] for case in DESIGN_OPTIONS]
)
def test_tune_passes_its_options_on(call, source, method, typed, keywords):
    printed = outcome(call(f"tune {source} --method {method} {typed} --json").json)
    assert printed == outcome(lw.tune(source, method=method, **keywords).to_dict())
    assert printed != outcome(lw.tune(source, method=method).to_dict())


@pytest.mark.parametrize(("typed", "keywords"), LOOP_OPTIONS, ids=[case[0] for case in LOOP_OPTIONS])
def test_check_passes_its_options_on(call, typed, keywords):
    printed = outcome(call(f"check {PLANT} --pid kc=0.8,ti=10 {typed} --json").json)
    assert printed == outcome(lw.check(PLANT, **{"pid": "kc=0.8,ti=10"} | keywords).to_dict())
    assert printed != outcome(lw.check(PLANT, "kc=0.8,ti=10").to_dict())


# A value for each option of a log that the reader or the fit must refuse, and a word of the refusal. What right values
# do is tested with the reader, and for all of them together below.
WRONG_FOR_LOGS = {
    "--time": ("nonsense", "nonsense"),
    "--pv": ("nonsense", "nonsense"),
    "--op": ("nonsense", "nonsense"),
    "--sp": ("nonsense", "nonsense"),
    "--disturbance": ("nonsense", "nonsense|--disturbance"),
    "--interval": ("-1", "--interval"),
    "--op-before": ("nan", "--op-before|OP before"),
    "--op-steps": ("nonsense", "--op-steps has 'nonsense'"),
    "--model": ("nonsense", "nonsense|--model"),
    "--test": ("nonsense", "nonsense|--test"),
    "--action": ("nonsense", "nonsense|--action"),
    "--start": ("nonsense", "nonsense"),
    "--end": ("nonsense", "nonsense"),
    "--time-unit": ("nonsense", "nonsense"),
    "--date-order": ("nonsense", "nonsense"),
    "--decimal": ("nonsense", "nonsense"),
    "--sheet": ("nonsense", "nonsense|--sheet"),
    "--encoding": ("nonsense", "nonsense"),
}
LOG_READERS = {
    "identify": f"identify {LOG}",
    "tune": f"tune {LOG} --method simc",
    "check": f"check {LOG} --pid kc=1",
    "simulate": f"simulate {LOG} --pid kc=1",
    "monitor": f"monitor {LOG} --design tank.json",
    "diagnose": f"diagnose {LOG}",
    "plan": f"plan {LOG}",
    "verify": f"verify {LOG} --design linear.json",
}


@pytest.mark.parametrize("flag", WRONG_FOR_LOGS)
@pytest.mark.parametrize("command", LOG_READERS)
def test_the_options_of_a_log_reach_the_reader(call, command, flag):
    value, words = WRONG_FOR_LOGS[flag]
    refused = call(f"{LOG_READERS[command]} {flag} {value}")
    assert refused.status == 2
    assert any(word in refused.error for word in words.split("|")), refused.error


def test_a_batch_passes_the_options_of_a_log_on(call, monkeypatch):
    seen = {}
    rows = {"loops": [{"status": "tuned"}]}
    monkeypatch.setattr(
        "loopwright.batch.run.run_batch", lambda *given, **more: seen.update(given=given, **more) or rows
    )
    numbers = {"--interval": 2.0, "--op-before": 3.0, "--ms": 1.4, "--scan": 5.0}
    typed = {flag: "x" for flag in WRONG_FOR_LOGS if flag != "--disturbance"} | numbers | {"--type": "pi"}
    line = " ".join(f"{flag} {value}" for flag, value in typed.items())
    assert (
        call(f"batch loops.csv {line} --for deltav --pv-range 0:2 --op-range 0:3 --workers 3 -o a --json").json == rows
    )
    expected = {flag[2:].replace("-", "_"): value for flag, value in typed.items()}
    expected |= {"vendor": "deltav", "pv_range": (0, 2), "op_range": (0, 3)}
    assert (seen["given"], seen["workers"]) == ((Path("loops.csv"), Path("a"), expected), 3)
    call("batch loops.csv --out b --scheduler here --json")
    assert (seen["given"][1], seen["scheduler"]) == (Path("b"), "here")
    call("batch loops.csv --output c --json")
    assert seen["given"][1] == Path("c")
    assert call("batch loops.csv --disturbance x").status == 2


def test_right_options_read_a_log_that_needs_them(call):
    time = np.arange(120.0)
    op, pv = np.where(time >= 20, 60.0, 50.0), 30 - 20 * (1 - np.exp(-np.maximum(time - 23, 0) / 10))
    rows = "".join(f"{t:.0f};{a:.4f};{b:.1f};7\n".replace(".", ",") for t, a, b in zip(time, pv, op, strict=True))
    Path("odd.csv").write_bytes(f"а;б;в;г\n{rows}".encode("cp1251"))  # noqa: RUF001
    fit = call(
        "identify odd.csv --encoding cp1251 --decimal comma --time 1 --time-unit min --pv б --op в --sp none "  # noqa: RUF001
        "--start 300 --end 6000 --model fopdt --test manual --action direct --json"
    ).json["fit"]
    assert (fit["gain"], fit["lags"][0], fit["delay"]) == pytest.approx((-2, 600, 180), rel=1e-3)
    assert fit["stretches"] == [[300, 6000]]


# A command line, and text that it must print or write only with the flags after the bar.
EFFECTS = [
    (f"tune {PLANT} --type pi | --all", "lqr-pi-fixed"),
    (f"simulate {PLANT} --design linear.json | --id simc-pi", "kp=0.8333"),
    (f"simulate {PLANT} --pid kc=1,ti=9 | --plant 7/(s+1)", "7/(s+1)"),
    (f"simulate {PLANT} --pid kc=1,ti=9 --json | --horizon 12.5", '"end": 12.5'),
    (f"simulate {PLANT} --pid kc=1,ti=9 | --op-range -0.1:0.1", "STUCK"),
    (f"simulate {PLANT} --pid kc=1,ti=9 --op-range 0:9 --move 0:1 | --op-start 8.9", "STUCK"),
    (f"simulate {PLANT} --pid kc=1,ti=9 | --move 2:7", "peak 5,"),
    (f"simulate {PLANT} --pid kp=1 | --load 3", "final -2"),
    (f"simulate {PLANT} --pid kc=1,ti=9 | --scan 30", "DIVERGED"),
    ("export linear.json --to c | --id simc-pi", "kp=0.8333"),
    ("export linear.json --to c | --name boiler", "boiler_update"),
    ("export linear.json --to c | --precision float", "float kp"),
    ("export linear.json --to c --json | --scan 9", "scan-too-slow"),
    ("export linear.json --to c | --op-range 0:77.5", "77.5"),
    ("export --pid kc=1,ti=9 --to deltav --op-range 0:100 | --pv-range 0:300", "GAIN 3"),
    ("export --pid PGain=2,IGain=6 --to python | --from rockwell-pide-independent", "kp=2,ki=0.1"),
    ("region reversed-van-der-pol --order 2 | --box x1=-0.1:0.1", "the box on x1"),
    ("region exp(-s)/(5*s+1) --pid kc=1,ti=5 | --scan 0.5", "with a scan of 0.5 s"),
    ("plan flow | --swing 3", "goes 3 from"),
    ("plan flow --swing 3 | --scan 2", "every 2 s"),
    ("plan flow --swing 3 | --noise 0.45", "Ask for about"),
    ("plan flow --swing 3 | --pid kc=0.5,ti=4", "A test in auto"),
    ("plan temperature | --inner exp(-s)/(3*s+1)", "cascade"),
    (f"plan {LOG} --end 20 | --loop flow", "typical flow"),
    ("verify simulated-level-in-auto | --design linear.json", "Designed"),
    ("verify simulated-level-in-auto --design linear.json | --id simc-pi", "0.833"),
    ("verify simulated-level-in-auto --design linear.json | --before simulated-level-in-auto", "Against before"),
    ("region conical-tank --pid kc=50,ti=5 | --for deltav", "has another"),
    ("region conical-tank --pid kc=50,ti=5 --order 2 | --move 1:1.1", "1 to 1.1"),
    *(
        (f"{command} {PLANT} --pid kc=0.5,ti=9 {flags}", text)
        for command, flags, text in [
            ("tune --type pi", "| --inner 1/(s+1) --inner-pid kc=1,ti=1 --inner-range -9:9", "from -9 to 9"),
            ("check", "| --inner 1/(s+1) --inner-pid kc=1,ti=1 --inner-range -9:9", "from -9 to 9"),
            ("tune --method simc --type pi", "| --disturbance-model 1/(s+1) --upset 3", "Disturbance of 3"),
            ("check", "| --disturbance-model 1/(s+1) --upset 3", "Disturbance of 3"),
            (
                "check --scan 1",
                "--disturbance-model 1/(s+1) --feedforward gain=-1 | --disturbance-noise 5",
                "noise moves",
            ),
            ("tune --method simc --json", "--disturbance-model 1/(s+1) | --feedforward gain=-0.125", "-0.125,"),
            ("tune --method simc --scan 1", "--disturbance-model 1/(s+1) | --disturbance-noise 99", "does not pay"),
            ("tune --method simc --json", "| --predictor gain=2,lag=10,delay=3", "model_lag"),
            ("check", "| --predictor gain=2,lag=10,delay=3", "filter lead"),
        ]
    ),
    (f"tune {PLANT} --inner exp(-s)/(2*s^2+3*s+1) --type pi | --inner-type pid", "inner PID"),
    (f"tune {PLANT} --inner 1/(s+1) --type pi --scan 1 | --inner-scan 0.25", "once every 0.25 s"),
    (
        f"check {PLANT} --pid kc=0.5,ti=9 --inner 1/(s+1) --inner-pid kc=1,ti=1 --scan 1 | --inner-scan 0.25",
        "every 0.25",
    ),
    (f"tune {PLANT} --type pi | --keep-structure", "weight b 1"),
    ("tune jacketed-reactor --type pi --ms 2 | --inner-pv Tj", "Inner loop alone"),
    ("check jacketed-reactor --pid kc=2,ti=20 | --inner-pv Tj --inner-pid kc=-9,ti=5", "Inner loop alone"),
    (f"simulate {PLANT} --pid kc=0.5,ti=9 --json | --inner 1/(s+1)", "inner PV"),
    ("simulate jacketed-reactor --pid kc=-2,ti=40 --json | --inner-pv Tj", "inner PV"),
    (f"simulate {PLANT} --pid kc=0.5,ti=9 --json | --disturbance-model 1/(s+1) --upset 1", "disturbance"),
    ("export cascade.json --to c | --inner-range 5:77", "outer_high = 77"),
    ("export column.json --to deltav --op-range 0:100 | --span top=0:300", "GAIN = 1.12"),
    ("export column.json --to c | --loop bottom", "controller_update(controller_t *c, double setpoint"),
    (f"simulate wood-berry {COLUMN_PIDS} | --setpoint bottom=7", "peak 7,"),
    (f"simulate wood-berry {COLUMN_PIDS} | --span reflux=0:0.1", "STUCK"),
    (f"simulate wood-berry {COLUMN_PIDS} | --pair bottom=steam --pair top=reflux", "DIVERGED"),
    (f"check wood-berry {COLUMN_PIDS} | --pair top=steam --pair bottom=reflux --span top=0:1", "cannot work"),
    ("tune wood-berry --method blt --type pi | --pair bottom=steam --pair top=reflux --span top=0:1", "0.0754, 0.375"),
    *(
        (f"{command} {PLANT} --pid kc=0.5,ti=9 {flags}", text)
        for command in ("tune --type pi --json", "check --json", "simulate --json")
        for flags, text in [
            ("| --split-range -1/(s+1) --split 33 --gap 2", "actuator"),
            ("| --pid kc=1,ti=3 --override 1/(s+1) --limit 77 --override-start 70", "limited"),
        ]
    ),
]


@pytest.mark.slow
@pytest.mark.parametrize(("line", "text"), EFFECTS, ids=[line for line, _ in EFFECTS])
def test_a_flag_shows_in_the_output(call, line, text):
    plain, flagged = call(line.split(" | ")[0]), call(line.replace(" | ", " "))
    assert (flagged.status, text in flagged.words, text in plain.words) == (0, True, False), flagged


# Flags that must change a figure, in the JSON under this key.
CHANGES = [
    (f"simulate {PLANT} --pid kc=1,ti=9 --move 0:1 | --ramp 20", "metrics"),
    (f"simulate {PLANT} --pid kc=1,ti=9 --horizon 30 --move 0:1 | --noise 0.1", "metrics"),
    (f"simulate {PLANT} --pid kc=1,ti=9 --horizon 30 --noise 0.1 | --seed 4", "metrics"),
    ("simulate conical-tank --design tank.json --load 1 | --change drain=-20%", "metrics"),
    ("simulate conical-tank --design tank.json --load 1 | --initial level=1.2", "metrics"),
    ("region conical-tank --pid kc=50,ti=5 --order 2 | --op-range 39:43", "region"),
    ("region conical-tank --pid kc=50,ti=5 --order 2 | --effort-weight 10", "region"),
    ("region conical-tank --design tank.json --order 2 | --id model-based-linear-pi", "region"),
    ("region van-de-vusse --pid kp=1 --order 2 | --pv CA", "region"),
    ("monitor run.csv --design tank.json | --healthy 0:100", "healthy"),
]


@pytest.mark.slow
@pytest.mark.parametrize(("line", "key"), CHANGES, ids=[line for line, _ in CHANGES])
def test_a_flag_changes_the_result(call, line, key):
    if line.startswith("monitor"):
        call("simulate conical-tank --design tank.json --csv run.csv")
        assert call("monitor run.csv --design tank.json --id model-based-linear-pi").status != 0
    assert call(f"{line.split(' | ')[0]} --json").json[key] != call(f"{line.replace(' | ', ' ')} --json").json[key]


WRITERS = {
    "tune": f"tune {PLANT} --method simc --for deltav",
    "check": f"check {PLANT} --pid kc=1",
    "identify": f"identify {LOG}",
    "simulate": "simulate conical-tank --design tank.json --csv out.csv",
    "monitor": "monitor run.csv --design tank.json --csv out.csv",
    "region": "region reversed-van-der-pol --order 2",
    "diagnose": "diagnose simulated-sticking-valve",
    "plan": "plan flow",
    "verify": "verify simulated-level-in-auto --design linear.json",
    "reproduce": "reproduce mhaskar",
}


@pytest.mark.parametrize("line", WRITERS.values(), ids=WRITERS)
def test_results_are_written_as_they_are_printed(call, line, tmp_path):
    call("simulate conical-tank --design tank.json --csv run.csv")
    Path("out.csv").unlink(missing_ok=True)
    saved, report = tmp_path / "out.json", tmp_path / "out.html"
    printed = call(f"{line} --json --save {saved.as_posix()} --report {report.as_posix()}").json
    assert json.loads(saved.read_text(encoding="utf-8")) == printed
    assert "Plotly" in report.read_text(encoding="utf-8")
    assert Path("out.csv").exists() == ("--csv" in line)


@pytest.mark.parametrize("flag", ["-o", "--output"])
def test_an_export_is_written_as_it_is_printed(call, flag, tmp_path):
    assert call(f"export linear.json --to c {flag} {(tmp_path / 'out.h').as_posix()}").status == 0
    assert (tmp_path / "out.h").read_text(encoding="utf-8") == call("export linear.json --to c").output


def test_serve_passes_its_options_on(call, monkeypatch):
    seen = []
    monkeypatch.setattr(
        "loopwright.workbench.server.serve", lambda *given, open_browser: seen.append((*given, open_browser))
    )
    call("serve --host localhost --port 0 --no-browser")
    call("serve results --browser")
    assert seen == [("localhost", 0, None, False), ("127.0.0.1", 8050, Path("results"), True)]


def test_no_flag_is_left_out():
    lines = [f"tune {typed}" for _, _, typed, _ in DESIGN_OPTIONS] + [f"check {typed}" for typed, _ in LOOP_OPTIONS]
    lines += [line for line, _ in (*EFFECTS, *CHANGES)]
    lines += [f"{line} {' '.join(WRONG_FOR_LOGS)}" for line in (*LOG_READERS.values(), "batch")]
    lines += [f"{line} --json --save --report" for line in WRITERS.values()]
    lines += [
        "batch --ms --scan --type --for --pv-range --op-range --workers --scheduler -o --out --output --json",
        "batch --no-tune --note --importance",  # tested in tests/batch/test_site.py
        "export -o --output",
        "identify --fit --measured --validate --between",  # tested with the fits of equations
        "tune --fit --measured --validate --between",
        "monitor --id",
        "identify --pair",
        "plan --pair",  # tested in tests/together
        "tune --decouple",
        # These have their effects shown in tests/diagnosis and tests/opc.
        "diagnose --delay",
        "record --pv --op --sp --mode --node --browse --match -o --output --interval --duration --start --end",
        "record --user --certificate --private-key --server-certificate",
        "tune --lambda",  # in test_help.py
        "serve --host --port --browser --no-browser",
    ]
    given = {(line.split()[0], word) for line in lines for word in line.split()}
    assert {(command, flag) for command, flags in COMMANDS.items() for flag in flags} - given == set()
