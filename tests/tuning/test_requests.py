"""What a caller may pass to tune, and what happens to each option."""

import inspect
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import loopwright as lw
from loopwright.examples import example_path
from loopwright.tuning.method import Deferred
from loopwright.tuning.methods.catalogue import METHODS
from loopwright.tuning.request import all_options

PLANT = "2*exp(-3*s)/(10*s+1)"


def unused(result):
    return [found.values["keyword"] for found in result.findings if found.code == "option-unused"]


def test_an_option_that_no_method_takes_is_warned_of(run):
    assert "--criterion had no effect" in run("tune", PLANT, "--method", "optimal", "--criterion", "ise").words
    assert unused(lw.tune(PLANT, method=["simc", "amigo"], tau_cl=5, damping=1, dof=2)) == ["damping", "dof"]
    assert unused(lw.tune(PLANT, type="pi", tau_cl=5, dof=2)) == ["dof"]
    assert unused(lw.tune(PLANT, type="pi", tau_cl=5, compare=False)) == ["tau_cl"]
    assert unused(lw.check(PLANT, "kc=1,ti=10", tau_cl=5)) == ["tau_cl"]


def test_defaults_and_the_options_of_a_reference_are_not_warned_of():
    assert unused(lw.tune(PLANT, method="simc", criterion="itae", samples=8, bounds={}, damping=None)) == []
    assert unused(lw.tune(PLANT, method="emulation", type="pi", reference="lqr", wn_delay=0.6)) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "moves", "qualified"),
    [
        (PLANT, (), {"error-squared-pi-quick"}),
        ("conical-tank", (0.8, 1.4), set()),
        ("1/((s+1)*(0.5*s+1)*(0.2*s+1))", (), {"error-squared-pi-quick"}),
    ],
)
def test_a_default_design_is_the_named_one_or_has_another_id(source, moves, qualified):
    by_default = lw.tune(source, moves=moves)
    assert {design.id for design in by_default if design.qualifier} == qualified
    for method in {design.method for design in by_default if not design.qualifier}:
        named = lw.tune(source, moves=moves, method=method)
        for design in by_default:
            if design.method == method and not design.qualifier:
                assert named[design.id].controller == design.controller


def test_a_design_that_the_default_bound_changes_says_so_in_its_id(tmp_path):
    tank = lw.load_model("conical-tank").changed(delay=0.5)
    by_default, named = (lw.tune(tank, type="pi", tau_cl=0.3, method=m) for m in (None, "emulation"))
    held = by_default["emulation-pi-robust"]
    assert held.ms < 1.61 < named["emulation-pi"].ms
    assert (
        held.controller == lw.tune(tank, type="pi", tau_cl=0.3, method="emulation", ms=1.6)["emulation-pi"].controller
    )
    by_default.save(tmp_path / "design.json")
    assert by_default["emulation-pi"] is held
    assert lw.load_design(tmp_path / "design.json", "emulation-pi")[0] == held.controller


def test_a_message_names_an_option_as_its_reader_gives_it(run):
    with pytest.raises(lw.InputError, match=r"^`ms` is 0\.5"):
        lw.tune(PLANT, ms=0.5)
    assert "--ms is 0.5" in run("tune", PLANT, "--ms", 0.5).error


@pytest.mark.parametrize(
    "options", [{"ms": "high"}, {"moves": 5}, {"moves": [(1, 2, 3)]}, {"op_range": 100}, {"bounds": {"kc": 3}}]
)
def test_a_value_of_the_wrong_shape_is_an_input_error(options):
    with pytest.raises(lw.InputError, match=next(iter(options))):
        lw.tune(PLANT, **options)


def test_an_unknown_keyword_suggests_the_right_one():
    with pytest.raises(TypeError, match="Did you mean moves"):
        lw.tune(PLANT, move=(0, 1))


@pytest.mark.parametrize("moves", [np.array([2.0, 5.0]), np.array([[2, 5]]), [np.array([2, 5])], (2, 5), [[2, 5]]])
def test_moves_come_in_any_sequence(moves):
    assert list(lw.tune(PLANT, method="simc", moves=moves).recommended.move_responses) == [(2.0, 5.0)]


def test_a_source_may_be_a_path_or_a_frame():
    path = example_path("simulated-heater-bump")
    expected = lw.tune(lw.identify(lw.read_log(path)), method="simc").recommended.controller.kp
    for source in (path, str(path), pd.read_csv(path, skiprows=1)):
        assert lw.tune(source, method="simc").recommended.controller.kp == pytest.approx(expected, rel=1e-3)
    assert lw.check(Path(example_path("conical-tank")), "kc=50,ti=5").model.time_unit == "min"
    with pytest.raises(lw.InputError, match="no file"):
        lw.tune("missing.csv")


def test_text_for_another_plant_has_the_time_unit_of_the_source():
    in_minutes = lw.tf(PLANT, time_unit="min")
    assert lw.tune(in_minutes, method="simc", plant=PLANT).judged_on == in_minutes


def test_dead_time_that_is_added_reaches_every_plausible_model():
    fit = lw.identify(example_path("simulated-heater-bump"))
    by_keyword, by_model = lw.tune(fit, method="simc", delay=20), lw.tune(lw.tf(fit, delay=20), method="simc")
    assert by_model["simc-pi"].worst_ms == pytest.approx(by_keyword["simc-pi"].worst_ms)
    assert min(other.delay for other in lw.tf(fit, delay=20).evidence.model_set) >= 20


def test_a_result_is_a_collection_of_its_designs():
    result = lw.tune(PLANT, method=["simc", "amigo"], pid="kc=1,ti=10")
    assert [design.id for design in result] == ["simc-pi", "amigo-pi", "amigo-pid", "present"]
    assert ("simc-pi" in result, "simc-pid" in result, result.present in result, len(result)) == (True, False, True, 4)
    with pytest.raises(KeyError, match="cancels a second lag"):
        result["simc-pid"]
    assert pickle.loads(pickle.dumps(result)).present.id == "present"


def test_each_bundled_design_function_takes_its_own_options():
    for method in METHODS:
        for design in filter(None, (method.design, method.design_by_default)):
            assert isinstance(design, Deferred)
            assert inspect.signature(design.load()).parameters["options"].annotation is method.options


def test_the_docstring_of_tune_lists_every_option():
    assert all(f"\n{keyword} : " in lw.tune.__doc__ for keyword in all_options())
