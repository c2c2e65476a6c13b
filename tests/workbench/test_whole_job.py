"""In a real browser: a site, a planned test, a verification, and work that is kept."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from browsing import box, cells, choose, download, drop, enter, example, numbers, settle, upload
from commissioning_study import run_loop

import loopwright as lw
from loopwright.examples import example_text

pytestmark = pytest.mark.slow

# TIC103 of the example site, whose gain was raised from 1 to 3.15 halfway.
TIC103 = (1.0, 300.0, 0.0, 120.0)


def logged(steps, duration, process=TIC103, **keywords):
    log = run_loop(process, 5.0, duration, steps, np.random.default_rng(1), 0.03, **keywords)
    return log.rename(columns={role: f"TIC103.{role}" for role in ("SP", "PV", "OP")})


def saved(page):
    """Wait until the disk has what the page has."""
    page.evaluate("import('/static/keeping.js').then(keeping => keeping.keep())")


def assert_no_flag_and_no_overflow(page):
    text = page.inner_text("body").replace(page.inner_text("#command"), "")
    assert re.findall(r"--[a-z]+", text) == []
    page.set_viewport_size({"width": 600, "height": 800})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 600", timeout=10_000)
    page.set_viewport_size({"width": 1280, "height": 680})


def test_from_an_export_to_a_slip_that_is_caught(page, work_folder):
    assert_no_flag_and_no_overflow(page)
    page.click("[data-example=site]")
    page.fill("#question [name=name]", "Unit 1")
    page.click("text=Rank the loops")
    page.wait_for_selector("#ranking tbody tr")
    ranked = [row[1:4:2] for row in cells(page, "ranking")[1:]]
    assert [tag for tag, _ in ranked[:3]] == ["FIC101.PV", "TIC103.PV", "PIC102.PV"]
    assert ("valve sticks" in ranked[0][1], "driven by FIC101.PV" in ranked[2][1]) == (True, True)
    assert "TIC104.PV was retuned on 2026-06-02" in page.inner_text("#site-changes")
    assert_no_flag_and_no_overflow(page)

    page.check("[name=need][value=tuning]")
    page.click("#ranking tbody a")
    page.click("#diagnosis button:has-text('Plan a test')")
    assert "is worse since" in page.inner_text("#history")
    enter(page, "#plan-swing", "6")
    page.wait_for_selector("#plan-rows:has-text('goes 6 from')")
    table = cells(page, "plan-steps")[1:]
    times = [pd.Timedelta(row[0]).total_seconds() for row in table]
    name, sheet = download(page, "Download the sheet")
    assert (name, table[0][0] in sheet) == ("TIC103-test.html", True)

    test = logged([(time, float(row[1])) for time, row in zip(times, table[:-1], strict=False)], times[-1])
    assert np.abs(test["TIC103.PV"] - 50).max() < 6
    upload(page, "early.csv", test[test["time (s)"] < times[0] + 100].to_csv(index=False), "#test-file")
    page.wait_for_selector("#enough:has-text('early.csv: This log is not enough'):visible")
    drop(page, "#plan .drop", "test.csv", test.to_csv(index=False))
    page.wait_for_selector("#enough:has-text('test.csv: This log is enough'):visible")
    assert cells(page, "plan-steps")[1:] == table

    page.select_option("#vendor", "rockwell-pide-dependent")
    for id, text in {"pv-low": "0", "pv-high": "200", "op-low": "0", "op-high": "100", "scan": "5"}.items():
        enter(page, f"#{id}", text)
    page.check("#keep-structure")
    page.select_option("#type", "pi")
    page.wait_for_selector("#command:has-text('--keep-structure'):has-text('--type pi')")
    assert "site's history" in page.inner_text("#present-origin")
    assert numbers(page, "Present", "PGain", "IGain") == pytest.approx([3.15 * 2, 5], rel=0.2)
    assert page.locator("#settings .changed").count() == 0
    gain, minutes = numbers(page, "New", "PGain", "IGain")
    page.click("#copy-settings")
    page.wait_for_selector("#kept-settings summary")

    def verified(name, reset_minutes, process=TIC103):
        pid = lw.PID.from_standard(gain / 2, 60 * reset_minutes)
        after = logged([(300, 4), (3300, -4)], 6300, process, pid=pid)
        upload(page, name, after.to_csv(index=False), "#after-file")
        page.wait_for_selector(f"#verify-after :checked:text-is('{name}')", state="attached")
        page.wait_for_selector("#verify-result:visible:not(.pending)")
        return page.inner_text("#verify-result")

    assert "seconds was probably typed into a field that takes minutes" in verified("slip.csv", 60 * minutes)
    assert "step the set point by about" in page.inner_text("#proving-test")
    assert page.locator("#verify-table .slip").all_inner_texts() == [cells(page, "verify-table")[2][2]]
    designed, seen = (float(row[2]) for row in cells(page, "verify-table")[1:3])
    assert (designed, seen) == pytest.approx((minutes, 60 * minutes), rel=0.1)
    assert not page.is_visible("#use-refined")
    assert_no_flag_and_no_overflow(page)
    assert "does what was predicted" in verified("right.csv", minutes)
    site = page.context.new_page()
    site.goto(f"{page.url.partition('?')[0]}?site=Unit+1")
    site.wait_for_selector("#ranking tr:has-text('TIC103'):has-text('retuned')")
    site.close()
    assert "Before the change" in download(page, "Download the before-and-after page")[1]

    assert "The process is not" in verified("fouled.csv", minutes, (1.8, 300.0, 0.0, 120.0))
    refined = float(cells(page, "verify-table")[-1][1])
    page.click("#use-refined")
    page.wait_for_selector("#command:has-text('fouled.csv')")
    assert numbers(page, "New", "PGain") == pytest.approx([refined], rel=1e-3)
    assert refined == pytest.approx(gain / 1.8, rel=0.15)

    page.fill("#note", "<b>Fouled</b> since June")
    page.select_option("#importance", "3")
    page.click("#go-site")
    page.wait_for_selector("#ranking tr:has-text('process differs'):has-text('<b>Fouled</b>')")
    assert lw.open_site(work_folder / "Unit 1").loops()[0].name == "TIC103.PV"
    (folder,) = (work_folder / "Unit 1/workbench/loops").iterdir()
    assert {"early.csv", "test.csv", "slip.csv", "TIC103.PV in simulated-site.csv"} < {p.name for p in folder.iterdir()}
    assert lw.load_design(next(folder.glob("*design.json")))[0].kp == pytest.approx(gain / 2, rel=1e-3)
    page.go_back()
    page.wait_for_selector("#command:has-text('fouled.csv'):visible")
    assert page.input_value("#note") == "<b>Fouled</b> since June"

    page.click("#go-home")
    page.set_input_files("#results", work_folder / "Unit 1")
    page.click("text=Open them")
    page.click("#site-view:has(h1:text-is('Unit 1 2')) a:has-text('PIC105.PV')")
    page.click("#make-plan")
    page.wait_for_selector("#plan-remarks:has-text('typical pressure loop')")


def test_no_choice_reaches_the_next_loop(page):
    example(page, "simulated-sticking-valve.csv")
    page.click("#model-error button:has-text('The test was in: manual')")
    page.select_option("#action", "direct")
    enter(page, "#start", "100")
    example(page, "simulated-heater-bump.csv")
    page.wait_for_selector("#model-verdict:has-text('needs reverse action'):visible")
    assert [page.input_value(f"#{id}") for id in ("test", "action", "start", "loop-name")] == ["", "", "", "TIC101"]

    # The same holds for another loop of one file.
    first, second = (logged([(300, 5), (2000, -5)], 4000, (gain, 300.0, 0.0, 60.0)) for gain in (1.0, -2.0))
    both = first.join(second.iloc[:, 1:].rename(columns=lambda name: name.replace("TIC103", "TIC200")))
    upload(page, "two.csv", both.to_csv(index=False))
    page.click("text=Open it as one log")
    page.get_by_label("PV: TIC103.PV").check()
    choose(page, "none", ("0", "200"))
    page.select_option("#action", "reverse")
    enter(page, "#end", "3500")
    page.wait_for_selector("#command:has-text('--end 3500')")
    page.get_by_label("PV: TIC200.PV").click()
    page.wait_for_selector("#model-verdict:has-text('needs direct action'):visible")
    entries = [page.input_value(f"#{id}") for id in ("action", "end", "vendor", "pv-high", "loop-name")]
    assert entries == ["", "", "", "", "TIC200"]
    page.go_back()
    page.wait_for_selector("#command:has-text('--end 3500'):visible")
    assert page.input_value("#loop-name") == "TIC103"


def test_the_benefit_the_curve_and_the_keyboard(page):
    example(page, "simulated-heater-bump.csv")
    choose(page, "deltav", ("0", "200"))
    tuned = numbers(page, "New", "GAIN")
    page.evaluate("document.activeElement.blur()")
    page.keyboard.press("5")
    page.keyboard.press("Tab")
    assert page.evaluate("document.activeElement.id") == "ms"
    page.keyboard.press("F1")
    assert "near the loop is to oscillating" in page.inner_text("#tip")
    for key in ("Tab", "2", "Tab", "4", "0", "Tab"):
        page.keyboard.press(key)
    page.wait_for_selector("#command:has-text('RESET=40')")
    assert (numbers(page, "Present", "GAIN", "RESET"), numbers(page, "New", "GAIN")) == ([2, 40], tuned)

    # The simulated exchanger itself, in a simulation that shares no code with the page's.
    process = (0.85, 95.0, 24.0, 20.0)
    gain, reset, rate = numbers(page, "New", "GAIN", "RESET", "RATE")
    peaks = []
    for pid in (lw.PID.from_standard(gain / 2, reset, rate), lw.PID.from_standard(1, 40)):
        s = 1e-3 + 2j * np.pi * np.fft.rfftfreq(2**14, 1.0)
        plant = process[0] * np.exp(-process[3] * s) / (process[1] * s + 1) / (process[2] * s + 1)
        answer = plant / (1 + plant * (pid.kp + pid.ki / s + pid.kd * s / (pid.tf * s + 1))) * 5 / s
        peaks.append((np.fft.irfft(answer)[:2000] * np.exp(1e-3 * np.arange(2000))).max())
    said = re.fullmatch(r"Upsets worth 5 % of the OP peak at (.+) °C instead of (.+) °C\.", page.inner_text("#benefit"))
    assert [float(each) for each in said.groups()] == pytest.approx(peaks, abs=0.08)
    assert page.evaluate("Math.max(...document.getElementById('load-plot').data[2].y)") == pytest.approx(peaks[0], 0.05)

    page.wait_for_selector("#trade-off-words:has-text('more error')")
    curve = [
        tuple(map(float, point.split(","))) for point in page.get_attribute("#trade-off polyline", "points").split()
    ]
    marker = tuple(float(page.get_attribute("#trade-off .new", name)) for name in ("cx", "cy"))
    assert (marker in curve, curve[0][1] < marker[1] <= curve[-1][1]) == (True, True)

    assert page.locator("#settings .changed").count() == 2
    page.click("#tune-warnings button")
    page.wait_for_selector("#command:has-text('--keep-structure')")
    assert page.locator("#settings .changed").count() == 0

    def set_point_colour():
        return page.evaluate("document.getElementById('step-plot').data.at(-1).line.color")

    light = set_point_colour()
    page.click("#theme")
    assert (light, set_point_colour()) == ("#000000", "#e6ecf3")
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(14, 20, 27)"
    terms = page.evaluate("import('/static/terms.js').then(module => Object.keys(module.TERMS))")
    assert set(page.evaluate("[...document.querySelectorAll('[data-term]')].map(e => e.dataset.term)")) <= set(terms)


def test_nothing_is_replaced_without_asking(page, work_folder):
    page.check("[name=way][value=tf]")
    enter(page, "#tf", "exp(-s)/(5*s+1)")
    choose(page, "none")
    enter(page, "#loop-name", "../../Kiln")
    enter(page, box("New Kc"), "0.5")
    page.wait_for_selector("#command:has-text('kc=0.5')")
    page.press("#ms", "ArrowLeft")
    page.click("#own-again")
    page.wait_for_selector("#command:has-text('kc=0.5')")
    page.select_option("#vendor", "deltav")
    page.click("#question >> text=Cancel")
    drop(page, "#tune", "log.csv", example_text("simulated-heater-bump.csv"))
    page.click("#question:has-text('What is log.csv?') >> text=Cancel")
    assert (page.input_value("#vendor"), numbers(page, "New", "Kc")) == ("none", [0.5])

    saved(page)
    other = page.context.new_page()
    other.goto(page.url)
    settle(other)
    enter(other, "#scan", "0.1")
    saved(other)
    other.close()
    (file,) = (each for each in work_folder.glob("workbench/loops/*/loop.json") if b"../../Kiln" in each.read_bytes())
    enter(page, "#scan", "0.2")
    page.wait_for_selector("#question:has-text('another window')")
    assert json.loads(file.read_bytes())["work"]["entries"]["scan"] == "0.1"
    page.click("text=Show the other window's")
    page.wait_for_selector("#command:has-text('--scan 0.1')")

    page.click("#remove-loop")
    page.click("text=Remove it")
    page.wait_for_selector("#home-view:visible")
    assert (file.exists(), (work_folder / "workbench/removed" / file.parent.name / file.name).exists()) == (False, True)


def test_a_trend_keeps_its_gaps_its_digits_and_its_clock(page):
    stamps = pd.date_range("2026-10-25 01:00", periods=1800, freq="10s", tz="Europe/Berlin").tz_localize(None)
    log = logged([(300, 5), (4000, -5)], 9000).drop(columns="time (s)") + 12_300
    log = log.assign(Time=stamps).drop(index=range(100, 160))
    upload(page, "gap.csv", log[["Time", "TIC103.PV", "TIC103.OP"]].to_csv(index=False))
    page.check("#clock")
    page.wait_for_selector("#trend-plot .xtick:has-text('04:00')")
    for trace in page.evaluate("document.getElementById('trend-plot').data"):
        assert [x[11:15] for x, y in zip(trace["x"], trace["y"], strict=True) if y is None] == ["01:2"]
        assert pd.Timestamp(trace["x"][-1]) == stamps[-1]
    page.evaluate("Plotly.Fx.hover('trend-plot', [{curveNumber: 0, pointNumber: 50}])")
    assert f"{log['TIC103.PV'][50]:.7g}" in page.text_content("#trend-plot .hovertext")
    enter(page, "#end", "2026-10-25 04:00:00")
    choose(page, "none")
    assert "--end 14400" in page.inner_text("#command")


def test_a_test_is_planned_from_the_kind_of_loop_and_printed(page):
    page.click("[data-start=plan]")
    page.select_option("#plan-loop", "temperature")
    enter(page, "#plan-swing", "3")
    page.wait_for_selector("#plan-rows:has-text('goes 3 % of its span')")
    assert [float(row[1]) for row in cells(page, "plan-steps")[1:-1]] == [
        s for _, s in lw.plan("temperature", swing=3).steps
    ]
    page.evaluate("() => { window.print = () => document.body.dataset.printed = true; }")
    page.click("#print-plan")
    page.wait_for_selector("body[data-printed]")
    page.emulate_media(media="print")
    assert [page.is_visible(each) for each in ("#plan-steps", "header", "#overview", "#plan-options")] == [True] + [
        False
    ] * 3
    page.emulate_media(media="screen")
    page.select_option("#plan-test", "auto")
    page.click("#plan-error button:has-text('Present')")
    for key in ("1", "Tab", "4", "0", "0", "Tab"):
        page.keyboard.press(key)
    page.wait_for_selector("#plan-verdict:has-text('in auto')")
