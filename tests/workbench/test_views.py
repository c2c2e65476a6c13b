"""What the page is given, without a browser."""

import html
import re
from pathlib import Path

import pytest

import loopwright as lw
from loopwright.examples import example_text
from loopwright.vendors.block import VendorBlock
from loopwright.vendors.catalogue import VENDORS
from loopwright.wording.audience import CONTROLS, noting_controls, option, speaking_to
from loopwright.workbench import files, tuning_views
from loopwright.workbench.faceplates import Faceplate
from loopwright.workbench.remarks import offers_in
from loopwright.workbench.requests import Job, Reading, Source, Tuning
from loopwright.workbench.store import Store
from loopwright.workbench.time_axes import TimeAxis

STATIC = Path(files.__file__).parent / "static"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "asked", "flags"),
    [
        ("simulated-heater-bump.csv", {"vendor": "siemens-pid-compact"}, ["--for", "siemens-pid-compact"]),
        ("simulated-level-in-auto.csv", {}, []),
        ("simulated-level-in-auto.csv", {"loop": "surge-level"}, ["--loop", "surge-level"]),
        ("exp(-s)/s", {"vendor": "siemens-cont-c", "type": "pi"}, ["--for", "siemens-cont-c", "--type", "pi"]),
    ],
)
def test_the_page_recommends_what_the_plain_command_does(run, name, asked, flags):
    store, source = Store(), Source(kind="tf", text=name)
    if name.endswith(".csv"):
        source = Source(kind="log", reading=Reading(upload=store.add(name, example_text(name).encode())))
    reply = tuning_views.design(store, Job(ticket="", source=source, tuning=Tuning(method=None, **asked)))
    result = run("tune", name.removesuffix(".csv"), *flags, "--json").json
    pid = next(design["controller"] for design in result["designs"] if design["id"] == result["recommended"])
    expected = {"kc": pid["kp"], "ti": pid["kp"] / pid["ki"], "td": pid["kd"] / pid["kp"], "b": pid["b"]}
    assert {name: reply["fields"][name] for name in expected} == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", VENDORS)
def test_the_boxes_of_a_block_hold_all_that_it_runs(name):
    block = VendorBlock(VENDORS[name], (0, 400), (0, 100), 0.5)
    faceplate = Faceplate(block, TimeAxis("s", "s"))
    sign = 1 if block.vendor.heating_only else -1
    for td, b in ((8, 0), (0, 1), (8, 0.6)):
        pid = lw.PID.from_standard(sign * 1.5, 90, td, b=b)
        values = faceplate.values(pid)
        typed = [
            values[box.name] if box.choices else f"{box.name}={values[box.name]}"
            for box in faceplate.boxes
            if box.name in values
        ]
        read = lw.from_vendor(",".join(typed), name, pv_range=(0, 400), op_range=(0, 100), scan=0.5)
        assert read.parameters == pytest.approx(block.as_run(pid).parameters, rel=1e-4)


def test_messages_name_controls_that_are_on_the_page():
    text = html.unescape("".join(path.read_text(encoding="utf-8") for path in STATIC.iterdir()))
    assert [label for label in CONTROLS.values() if not re.search(rf'[>"] ?{re.escape(label)}\b', text)] == []
    with speaking_to("page"):
        assert "--" not in option("bounds", form="NAME=LOW:HIGH")


def test_values_that_are_suggested_together_share_a_button():
    mentions = []
    with speaking_to("page"), noting_controls(mentions):
        cause = f"{option('scan')} is odd."
        remedy = f"{option('start', 5)} {option('end', 9)}, {option('pv', 'a')} or {option('pv', 'b')}; {option('ms')}"
    offers = offers_in(lw.InputError(cause, remedy), mentions)
    assert [offer.get("values") or offer["control"] for offer in offers] == [
        {"start": 5, "end": 9},
        {"pv": "a"},
        {"pv": "b"},
        "ms",
    ]


@pytest.mark.parametrize("content", [b'{"loopwright_project": 2, "work": {}}', b'{"loopwright_project": 1, "wo'])
def test_a_project_that_cannot_be_read_is_refused(content):
    store = Store()
    source = Source(kind="log", reading=Reading(upload=store.add("project.json", content)))
    with pytest.raises(lw.InputError, match="damaged"):
        files.opened_project(store, Job(ticket="", source=source))
