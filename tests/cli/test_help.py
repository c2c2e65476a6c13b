"""The help of every command, lambda tuning, and what the library's results print."""

import json
import re
import shlex

import pytest
import typer
from plotly import io

import loopwright as lw
from loopwright.cli.commands import make_app

COMMANDS = typer.main.get_command(make_app()).commands
PLANT = "2*exp(-3*s)/(10*s+1)"


def flags_in(text):
    return set(re.findall(r"(?:^  |(?<=\w), )(--?[a-z][\w-]*)", text, re.MULTILINE))


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_examples_that_parse_and_lists_every_flag(run, name):
    command, text = COMMANDS[name], run(name, "--help-all").output
    examples = re.findall(rf"^  loopwright {name}(.*)", text, re.MULTILINE)
    assert examples
    for example in examples:
        assert command.make_context(name, shlex.split(example)).args == []
    declared = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts) if flag[0] == "-"}
    assert declared <= flags_in(text)
    assert not re.search(r"<(bool|str|int|float|list|path)|[{}]", text, re.IGNORECASE)


def test_the_first_help_lists_every_command_and_tune_shows_its_common_options(run):
    assert set(COMMANDS) <= set(re.findall(r"^  (\w+)  ", run("--help").output, re.MULTILINE))
    text = run("tune", "--help").output
    assert {"--pid", "--for", "--lambda", "--report"} <= flags_in(text)
    assert len(flags_in(text)) <= 16
    assert "--help-all adds these: reading a log;" in text


def recommended(done):
    content = json.loads(done.output)
    return content["recommended"], next(each for each in content["designs"] if each["id"] == content["recommended"])


@pytest.mark.parametrize("typed", ["12", "12s", "0.2min"])
def test_lambda_gives_the_lambda_rule(run, typed):
    id, design = recommended(run("tune", PLANT, "--lambda", typed, "--type", "pi", "--json"))
    assert id == "imc-pi"
    assert design["controller"]["kp"] == pytest.approx(10 / (2 * (12 + 3)))


def test_lambda_goes_to_a_method_that_is_named_and_refuses_what_is_no_time(run):
    assert recommended(run("tune", PLANT, "--lambda", 12, "--method", "SIMC", "--json"))[0] == "simc-pi"
    for wrong in (("--lambda", "soon"), ("--lambda", "0"), ("--lambda", "nan"), ("--lambda", 3, "--tau-cl", 3)):
        done = run("tune", PLANT, *wrong)
        assert (done.status, "--lambda" in done.error) == (2, True)


def test_lambda_is_refused_in_its_own_name_for_several_loops(run):
    done = run("tune", "wood-berry", "--lambda", 5)
    assert (done.status, "--lambda is for a single loop" in done.error) == (2, True)


def test_results_and_margins_print_briefly():
    result = lw.tune(PLANT, pid="kc=0.5,ti=10", method=["optimal", "simc", "amigo"])
    assert len(str(result).splitlines()) == 5
    assert all(repr(design) in str(result) for design in (result.recommended, result.present))
    assert "amigo-pi" in repr(result)
    assert str(lw.margins("exp(-2*s)/s", "kp=0.25")).endswith("gain x3.14, phase 61 deg, dead time +4.28")
    assert str(lw.margins("exp(-2*s)/s", "kp=1")) == "UNSTABLE"


@pytest.mark.parametrize(
    "make",
    [
        lambda: lw.check(PLANT, "kc=0.5,ti=10"),
        lambda: lw.check("wood-berry", ["kc=0.375,ti=8.29", "kc=-0.075,ti=23.6"]),
        lambda: lw.identify("simulated-heater-bump"),
        lambda: lw.plan("flow", swing=5),
    ],
)
@pytest.mark.parametrize(("renderer", "is_drawn"), [("plotly_mimetype", True), ("browser", False)])
def test_a_notebook_gets_plots_and_a_terminal_does_not(make, renderer, is_drawn, monkeypatch, capsys):
    shown, found = [], make()
    monkeypatch.setattr(io.renderers, "default", renderer)
    monkeypatch.setattr(io, "show", lambda figure, validate: shown.append(figure["data"]))
    found._ipython_display_()
    assert capsys.readouterr().out.startswith(str(found))
    assert bool(shown and all(shown)) == is_drawn
