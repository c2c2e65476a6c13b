"""All that must be set in a vendor's block is printed, in a form that can be typed and read back."""

import re

import pytest

import loopwright as lw
from loopwright.core.findings import code_of
from loopwright.vendors.catalogue import VENDORS

LOOP = {"pv_range": (100, 300), "op_range": (0, 50), "scan": 0.25}


def rows(pid, vendor, **loop):
    return dict(lw.vendor_settings(pid, vendor, **LOOP | loop).rows())


def codes(pid, vendor):
    found = lw.vendor_settings(pid, vendor, **LOOP)
    return {code_of(each) for each in (*found.warnings, *found.notes)}


@pytest.mark.parametrize(
    ("vendor", "expected"),
    [
        ("siemens-pid-compact", {"Cycle": "0.25 s", "OutputUpperLimit": "100"}),
        ("siemens-cont-c", {"TI": "T#100.4s", "TD": "T#10s", "TM_LAG": "T#1s", "CYCLE": "T#0.25s"}),
        ("schneider-pidff", {"ti": "T#100.4s", "td": "T#10s"}),
        ("arduino", {"SetSampleTime": "250 ms", "SetOutputLimits": "(0, 50)"}),
        ("simple-pid", {"sample_time": "0.25 s", "output_limits": "(0, 50)"}),
        ("esphome", {"min_integral": "0", "max_integral": "1", "update_interval": "0.25 s"}),
        ("marlin", {"PID_FUNCTIONAL_RANGE": "10"}),
        ("rockwell-pide-dependent", {"PVEUMin": "100", "PVEUMax": "300"}),
        ("codesys", {"Y_MIN": "0", "Y_MAX": "50"}),
        ("deltav", {"ALPHA": "0.125", "PV_SCALE": "(100, 300)", "OUT_SCALE": "(0, 50)"}),
        ("rockwell-pid-dependent", {"MINI": "100", "MAXI": "300", "MAXS": "300", "OP span": "(0, 50)"}),
        ("rockwell-slc", {"RG": "1", "Loop Update": "0.25 s"}),
        ("mitsubishi-fx", {"TS": "250 (in steps of 0.001 s)", "KD": "10"}),
        ("siemens-tcont-cp", {"TI": "100.4 s", "CYCLE": "0.25 s", "PFAC_SP": "1"}),
        ("schneider-pidff", {"pv_inf": "100", "pv_sup": "300", "out_sup": "50", "out_max": "50"}),
        ("honeywell", {"PVEULO": "100", "PVEUHI": "300", "OP span": "(0, 50)", "scan": "0.25 s"}),
        ("yokogawa", {"PV span": "(100, 300)", "OP span": "(0, 50)", "scan": "0.25 s"}),
        ("omron", {"IntegrationTime": "T#100.4s", "DerivativeTime": "T#10s"}),
        ("labview", {"output range": "(0, 50)", "dt": "0.25 s"}),
    ],
)
def test_what_is_printed(vendor, expected):
    assert expected.items() <= rows("kc=2,ti=100.4,td=10", vendor).items()


@pytest.mark.parametrize("vendor", VENDORS)
def test_the_action_is_in_words_and_the_algorithm_is_stated(vendor):
    assert rows("kc=2,ti=100", vendor)["Action"] == "reverse: the OP falls when the PV rises"
    assert ("vendor-algorithm" if VENDORS[vendor].algorithm else "vendor-algorithm-unknown") in codes(
        "kc=2,ti=9", vendor
    )
    found = lw.vendor_settings("kc=2,ti=100,td=10,b=0.4", vendor, **LOOP)
    everything = {**found.settings, **found.setup, **found.literals}
    assert lw.from_vendor(everything, vendor, **LOOP).to_dict() == pytest.approx(found.controller.to_dict())


@pytest.mark.parametrize("vendor", VENDORS)
@pytest.mark.parametrize(
    ("keyword", "other", "texts"),
    [
        ("pv_range", (137, 519), (["137"], ["519"])),
        ("op_range", (13, 89), (["13"], ["89"])),
        # In seconds, hundredths or milliseconds.
        ("scan", 0.37, (["0.37", "37", "370"],)),
    ],
)
def test_all_that_the_gains_depend_on_is_printed(vendor, keyword, other, texts):
    entry = VENDORS[vendor]
    first, second = (
        lw.vendor_settings("kc=2,ti=100,td=10", vendor, **loop) for loop in (LOOP, LOOP | {keyword: other})
    )
    gains = [term.name for term in (entry.gain, entry.integral, entry.derivative)]
    same_gains = all(first.settings[name] == second.settings[name] for name in gains)
    if same_gains and first.controller.to_dict() == pytest.approx(second.controller.to_dict()):
        return
    printed = {number for name, text in second.rows() if name not in gains for number in re.findall(r"[\d.]+", text)}
    assert all(printed.intersection(choices) for choices in texts)


def test_a_plain_name_is_said_to_be_one():
    assert "at all: PV span, OP span, scan." in " ".join(lw.vendor_settings("kc=2,ti=9", "yokogawa", **LOOP).notes)
    assert "span" not in " ".join(lw.vendor_settings("kc=2,ti=9", "yokogawa").notes)


@pytest.mark.parametrize(
    ("vendor", "typed", "doubted"),
    [
        ("rockwell-pid-dependent", "KP=0.2,KI=1,MAXI=4095", True),
        ("rockwell-pid-dependent", "KP=0.2,KI=1,MINI=0,MAXI=400", False),
        ("deltav", "GAIN=0.2,RESET=60,PV_SCALE=0:400", False),
        ("deltav", "GAIN=0.2,RESET=60,PV_SCALE=0:100", True),
        ("deltav", "GAIN=0.2,RESET=60,PV_SCALE=400", True),
        ("deltav", "GAIN=0.2,RESET=60,OUT_SCALE=wide", True),
    ],
)
def test_a_typed_span_that_is_not_the_given_one_is_said(run, vendor, typed, doubted):
    arguments = ("--pid", typed, "--from", vendor, "--pv-range", "0:400", "--op-range", "0:100")
    for command in (("export", "--to", "standard"), ("check", "exp(-s)/(9*s+1)")):
        done = run(*command, *arguments)
        assert (done.status, "is taken to run with" in done.words) == (0, doubted)


def test_the_slc_takes_hundredths():
    typed = lw.tune("exp(-2*s)/((20*s+1)*(5*s+1))", type="pid", vendor="rockwell-slc", compare=False, **LOOP)
    values = [typed.vendor_settings.settings[name] for name in ("Kc", "Ti", "Td")]
    assert values == [round(value, 2) for value in values]
    assert typed.recommended.controller.standard.td == pytest.approx(60 * values[2])


def test_json_keeps_its_numbers(run):
    found = run("export", "--pid", "kc=2,ti=100.4", "--to", "siemens-cont-c", "--json").json
    assert (found["settings"]["TI"], found["literals"]["TI"], found["setup"]["LMN_HLM"]) == (100.4, "T#100.4s", 100)
    assert any("Set CYCLE too" in note for note in found["notes"])


def test_a_cooling_output_has_a_negative_integral():
    found = rows("kc=-2,ti=100", "esphome")
    assert (found["min_integral"], found["max_integral"]) == ("-1", "0")
    assert found["Action"].startswith("direct: the OP rises")


def test_a_typed_scan_is_taken_over(run):
    for vendor, typed in (("siemens-pid-compact", "Gain=2,Ti=9,Cycle=0.05"), ("arduino", "Kp=2,SetSampleTime=50")):
        found = run("export", "--pid", typed, "--from", vendor, "--to", "siemens-cont-c", "--json").json
        assert found["settings"]["CYCLE"] == pytest.approx(0.05)


def test_a_setup_that_is_not_modelled_is_said():
    for value, expected in ((1, False), (2, True)):
        found = lw.export_design(f"pid_Kp=22,pid_Ki=1,smooth_time={value}", "standard", pid_vendor="klipper")
        assert any(each.code == "setup-not-modelled" for each in found.findings) == expected


@pytest.mark.parametrize("vendor", ["rockwell-pide-dependent", "honeywell", "arduino", "simple-pid", "deltav"])
def test_a_change_of_structure_is_warned_of(vendor):
    assert "structure-changed" in codes("kc=2,ti=100,b=0", vendor)
    assert "structure-changed" not in codes("kc=2,ti=100,td=5", vendor)
    assert ("block-stalls" in codes("kc=2,ti=100,b=0", vendor)) == (vendor == "simple-pid")


def test_a_weight_is_not_rounded_to_one_that_stalls():
    assert rows("kc=2,ti=100,b=0.2", "simple-pid")["proportional_on_measurement"] == "False"
    assert rows("kc=2,ti=100,b=0.2", "arduino")["POn"] == "P_ON_M"


@pytest.mark.parametrize(
    ("pid", "vendor", "scan", "words"),
    [
        ("kc=2,ti=100,td=0.5", "siemens-cont-c", 1, "TD would be 0.5 s.*at least 1 s"),
        ("kc=2,ti=100", "omron-cp", 0.01, "Tik would be 100 s.*at most 81.91 s"),
        ("kc=2,ti=100,td=0.5", "omron-cp", 1, "Tdk would be"),
    ],
)
def test_times_are_held_to_the_scan(pid, vendor, scan, words):
    with pytest.raises(lw.DeclinedError, match=words):
        lw.vendor_settings(pid, vendor, scan=scan)


def test_omrons_000_is_not_zero():
    assert rows("kc=2,ti=100", "omron-cp")["C+5 bits 04-15"] == "#100"
    assert rows("kc=2,ti=100,b=0", "omron-cp")["C+5 bits 04-15"] == "#163"
    for typed, b in (("Alpha=000", 0.35), ("Alpha=0", 1), ("C+5 bits 04-15=#000", 0.35), ("C+5 bits 04-15=132", 0.5)):
        assert lw.from_vendor(f"P=100,Tik=1200,{typed}", "omron-cp").b == pytest.approx(b)
    with pytest.raises(lw.InputError, match="hexadecimal"):
        lw.from_vendor("P=100,C+5 bits 04-15=065", "omron-cp")


def test_deltavs_filter_changes_only_on_purpose():
    assert rows("kc=2,ti=100,td=10,tf=3", "deltav")["ALPHA"] == "0.3"
    tuned = lw.tune("exp(-s)/((9*s+1)*(3*s+1))", method="optimal", type="pid", vendor="deltav-series")
    assert tuned.vendor_settings.settings["ALPHA"] == pytest.approx(0.125)


def test_the_pv_s_span_is_asked_for_only_where_it_does_not_cancel(run):
    def asks(target):
        done = run("export", "--pid", "gain=2,reset=30", "--from", "deltav", "--to", target)
        return "--pv-range LOW:HIGH" in done.words

    assert [VENDORS[target].percent_pv for target in ("yokogawa", "codesys")] == [True, False]
    assert (asks("yokogawa"), asks("codesys")) == (False, True)
