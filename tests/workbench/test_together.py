"""In a real browser: interacting loops, split range and override."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from browsing import box, cells, download, upload

import loopwright as lw

from interacting_plants import outputs_of

ZONES = [[(0.6, 6, [60]), (0.2, 14, [90])], [(0.25, 14, [90]), (0.5, 6, [50])]]


def zones_log():
    time, rng = np.arange(0.0, 1700, 2), np.random.default_rng(3)
    moves = [20.0 * ((time >= start) & (time < start + 400)) for start in (60, 860)]
    pvs = [rng.normal(40 + pv, 0.03) for pv in outputs_of(ZONES, time, moves)]
    return pd.DataFrame({"time (s)": time, "Q1": 30 + moves[0], "Q2": 30 + moves[1], "T1": pvs[0], "<b>T2": pvs[1]})


def result_of(page, button="#together-tune"):
    page.click(button)
    page.wait_for_selector("#together-result:visible, #together-error:visible")
    assert page.is_visible("#together-result"), page.inner_text("#together-error")
    assert re.findall(r"--[a-z]+|command line", page.inner_text("#together-view")) == []
    return json.loads(download(page, "Design file")[1])


def subject(content):
    wanted = content["recommended"] or content["designs"][0]["id"]
    return next(design for design in content["designs"] if design["id"] == wanted)


@pytest.mark.slow
def test_a_column_is_tuned_checked_and_planned_for(page):
    page.click("[data-example='wood-berry.toml']")
    assert page.wait_for_selector(box("OP of loop 2")).input_value() == "steam"
    page.select_option("#together-type", "pi")
    expected = lw.tune("wood-berry", type="pi").recommended.to_dict()["controller"]
    assert subject(result_of(page))["controller"] == json.loads(json.dumps(expected))
    assert "blt-pi" in [row[0] for row in cells(page, "together-comparison")]
    assert "2.01" in page.inner_text("#together-tables")
    page.set_viewport_size({"width": 600, "height": 800})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 600", timeout=10_000)

    page.fill(box("Present settings of top"), "kc=3,ti=2")
    assert not page.is_visible("#together-result")
    page.click("#together-check")
    page.wait_for_selector("#together-error:has-text('no present settings')")
    page.fill(box("Present settings of bottom"), "kc=-1,ti=3")
    assert subject(result_of(page, "#together-check"))["stable"] is False
    page.fill(box("top swing in a test"), "1.5")
    assert "top goes 1.5" in download(page, "Download a test sheet")[1]


@pytest.mark.slow
def test_a_log_of_two_zones_gives_a_vendors_settings_and_opens_again_as_a_project(page):
    page.click("a[href='/?together']")
    upload(page, "zones.csv", zones_log().to_csv(index=False), "#together-file")
    for role, name in (
        ("PV of loop 1", "T1"),
        ("OP of loop 1", "Q1"),
        ("PV of loop 2", "<b>T2"),
        ("OP of loop 2", "Q2"),
    ):
        page.select_option(box(role), name)
    page.select_option("#together-vendor", "deltav")
    page.select_option("#together-type", "pi")
    for name, high in (("T1", 200), ("<b>T2", 200), ("Q1", 100), ("Q2", 100)):
        page.fill(box(f"{name} span from"), "0")
        page.fill(box(f"{name} span to"), str(high))
    first = result_of(page)
    gains = [
        [path["numerator"][-1] / path["denominator"][-1] for path in row]
        for row in first["model"]["transfer_functions"]
    ]
    assert gains == pytest.approx(np.array([[0.6, 0.2], [0.25, 0.5]]), rel=0.05)
    shown = page.inner_text("#together-settings")
    assert ("<b>T2" in shown, f"{first['vendor_blocks']['T1']['settings']['GAIN']:.5g}" in shown) == (True, True)

    project = download(page, "Save the project")[1]
    page.click("#go-home")
    upload(page, "zones-project.json", project)
    page.wait_for_selector("#together-log-name:text-is('zones.csv')")
    page.reload()
    assert result_of(page)["vendor_blocks"] == first["vendor_blocks"]


@pytest.mark.slow
def test_a_split_range_and_an_override_from_typed_models(page):
    page.click("a[href='/?together']")
    page.check("[name=structure][value=split-range]")
    page.select_option("#together-type", "pi")
    page.fill("#together-first", "2*exp(-3*s)/(10*s+1)")
    page.fill("#together-second", "-exp(-s)/(4*s+1)")
    page.fill("#together-split", "40")
    assert subject(result_of(page))["controller"]["split"] == 40

    page.check("[name=structure][value=override]")
    page.fill("#together-second", "exp(-s)/(4*s+1)")
    page.click("#together-tune")
    page.click("#together-error >> text=Go to that box >> nth=-1")
    page.keyboard.type("0.4")
    assert subject(result_of(page))["controller"]["limit"] == 0.4
    page.fill("#together-scan", "0.5")
    result_of(page)
    assert "limited" in download(page, "Python")[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("structure", "pv", "op", "second", "gains"),
    [
        ("override", "T1", "Q1", "<b>T2", [0.6, 0.25]),
        ("split-range", "T1", "Q1", "Q2", [0.6, 0.2]),
    ],
)
def test_a_second_column_of_a_log_is_fitted(page, structure, pv, op, second, gains):
    log = zones_log()[: 420 if structure == "override" else None]
    page.click("a[href='/?together']")
    page.check(f"[name=structure][value={structure}]")
    upload(page, "zones.csv", log.to_csv(index=False), "#together-file")
    for selector, choice in ((box("PV"), pv), (box("OP"), op), ("#together-column", second), ("#together-type", "pi")):
        page.select_option(selector, choice)
    if structure == "override":
        page.fill("#together-limit", "45")
    paths = [path for row in result_of(page)["model"]["transfer_functions"] for path in row]
    assert [path["numerator"][-1] / path["denominator"][-1] for path in paths] == pytest.approx(gains, rel=0.05)
