"""The flows of the page in a real browser, against the command line."""

import json
import shlex
import tomllib
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from browsing import box, choose, copied, download, enter, example, figure, numbers, settle, upload
from scipy.signal import lfilter

from loopwright.examples import example_text

pytestmark = pytest.mark.slow

HEATER = example_text("simulated-heater-bump.csv")
ROWS = [line.split(",") for line in HEATER.splitlines() if line[0].isdigit()]


def assert_the_command_agrees(page, run, *names):
    result = run(*shlex.split(page.inner_text("#command"))[1:], "--json").json
    design = next(d for d in result["designs"] if d["id"] == (result["recommended"] or "present"))
    pid = design["controller"]
    if names:
        expected = [result["vendor"]["settings"][name] for name in names]
    else:
        names, expected = ("Kc", "Ti", "Td"), [abs(pid["kp"]), pid["kp"] / pid["ki"], pid["kd"] / pid["kp"]]
    assert numbers(page, "New", *names) == pytest.approx(expected, rel=1e-4)
    assert figure(page, "New", "Ms") == f"{design['ms']:.2f}"
    return result


def test_from_a_log_to_a_vendors_settings_and_back(page, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my test.csv").write_text(HEATER)
    page.set_input_files("#file", tmp_path / "my test.csv")
    page.select_option("#vendor", "deltav")
    assert ("PV span" in page.inner_text("#wanted"), page.is_visible("#tune")) == (True, False)
    choose(page, "deltav", ("0", "200"))
    terms = ("GAIN", "RESET", "RATE")
    plain = run("tune", "my test.csv", "--for", "deltav", "--pv-range", "0:200", "--json").json
    assert numbers(page, "New", *terms) == pytest.approx([plain["vendor"]["settings"][n] for n in terms], rel=1e-4)
    pid = next(d["controller"] for d in plain["designs"] if d["id"] == plain["recommended"])
    assert numbers(page, "New", "GAIN") == pytest.approx([pid["kp"] * 200 / 100], rel=1e-4)
    assert "Kc" not in page.inner_text("#tune") + page.inner_text("#install")

    page.locator("#trend-plot").scroll_into_view_if_needed()
    plot = page.locator("#trend-plot .nsewdrag").first.bounding_box()
    page.mouse.move(plot["x"] + 0.02 * plot["width"], plot["y"] + 40)
    page.mouse.down()
    page.mouse.move(plot["x"] + 0.5 * plot["width"], plot["y"] + 40, steps=5)
    page.mouse.up()
    page.wait_for_selector("#command:has-text('--end')")
    assert float(page.input_value("#end")) == pytest.approx(700, abs=15)

    usual = numbers(page, "New", "GAIN")
    page.focus("#ms")
    for _ in range(6):
        page.keyboard.press("ArrowLeft")
    page.wait_for_selector(r"#command:text-matches('--ms 1.3( |$)')")
    settle(page)
    assert numbers(page, "New", "GAIN")[0] < 0.8 * usual[0]
    page.fill(box("Present GAIN"), "2")
    enter(page, box("Present RESET"), "60")
    page.wait_for_selector("#command:has-text('RESET=60')")
    page.click("text=Overlay other methods")
    page.check("#overlays [value=simc]")
    page.wait_for_selector("#step-plot .legendtext:has-text('simc')")
    assert float(figure(page, "simc", "GAIN")) > 0
    result = assert_the_command_agrees(page, run, *terms)
    assert result["designs"][-1]["controller"]["kp"] == pytest.approx(1)

    settings = copied(page)
    assert (settings["GAIN"], settings["Action"]) == (
        page.input_value(box("New GAIN")),
        "reverse: the OP falls when the PV rises",
    )
    name, report = download(page, "Report")
    assert (name, "Nyquist" in report) == ("TIC101-report.html", True)
    assert download(page, "Structured Text")[1].startswith("FUNCTION_BLOCK")
    assert "S7_Optimized_Access" in download(page, "Siemens SCL")[1]
    saved, project = download(page, "Design file")[1], download(page, "Save the project")[1]
    on_page, printed = (
        next(d for d in r["designs"] if d["id"] == r["recommended"]) for r in (json.loads(saved), result)
    )
    # A note names the page's controls on the page, and flags in the terminal.
    assert len(on_page.pop("notes")) == len(printed.pop("notes"))
    assert on_page == printed

    def state():
        return numbers(page, "New", *terms), numbers(page, "Present", *terms), page.inner_text("#command")

    tuned = state()
    page.reload()
    settle(page)
    assert state() == tuned

    enter(page, box("New GAIN"), "100")
    page.wait_for_selector("#verdict.danger:has-text('UNSTABLE')")
    assert not page.is_visible("#copy-settings")
    enter(page, box("New GAIN"), "1,25")
    page.wait_for_selector("#command:has-text('GAIN=1.25')")
    assert_the_command_agrees(page, run, *terms)

    upload(page, "design.json", saved)
    page.wait_for_selector("#command:has-text('kp=')")
    assert (numbers(page, "New", *terms), page.input_value(box("Present GAIN"))) == (tuned[0], "")
    upload(page, "project.json", project)
    page.wait_for_selector("#command:has-text('my test.csv')")
    assert (state(), page.is_visible("#trend-plot .legend")) == (tuned, True)


def test_present_settings_come_from_a_log_in_auto_and_go_with_it(page):
    page.select_option("#example", "simulated-level-in-auto.csv")
    choose(page, "rockwell-pide-dependent")
    assert "estimated" in page.inner_text("#present-origin")
    assert page.inner_text(f"{box('Present Action')} :checked") in page.inner_text("#verdict")
    shown, ms = numbers(page, "Present", "PGain", "IGain"), figure(page, "Present", "Ms")
    enter(page, box("Present PGain"), f"{shown[0] + 1e-6}")
    page.wait_for_selector("#command:has-text('--from')")
    assert figure(page, "Present", "Ms") == ms
    in_view = page.inner_text("#tune-remarks")
    assert ("taken for a level loop" in in_view, "Dead time used" in in_view) == (True, False)
    assert "Dead time used" in page.text_content("#tune-remarks details")

    example(page, "simulated-heater-bump.csv")
    page.click("#last-vendor:has-text('PIDE')")
    page.wait_for_selector("#wanted:has-text('PV span'):visible")
    assert not page.is_visible("#tune")
    choose(page, "rockwell-pide-dependent", ("0", "200"))
    assert numbers(page, "Present", "PGain", "IGain") == [0, 0]


def test_a_model_in_boxes_with_lambda_and_typing_errors(page, run):
    upload(page, "notes.csv", "nothing to see\nhere\n")
    page.wait_for_selector("#trend-error:visible")
    page.click("#go-home")
    page.check("[name=way][value=lags]")
    for name, value in (("gain", "-2"), ("first", "10"), ("delay", "3")):
        page.fill(f"#lags-{name}", value)
    page.select_option("#lags-unit", "min")
    page.click("#lags-form button")
    choose(page, "none")
    page.select_option("#type", "pi")
    enter(page, "#lambda", "12")
    page.wait_for_selector("#command:has-text('--tau-cl 12')")
    gain, integral = numbers(page, "New", "Kc", "Ti")
    # The rule sets Kc/Ti to 1/(K (lambda + dead time)).
    assert gain / integral == pytest.approx(1 / (2 * (12 + 3)), rel=1e-3)
    assert copied(page)["Action"] == "direct: the OP rises when the PV rises"

    page.fill(box("Present Kc"), "0.5")
    enter(page, box("Present Ti"), "8")
    page.wait_for_selector("#command:has-text('ti=8min')")
    ms = figure(page, "Present", "Ms")
    page.select_option("#times", "s")
    page.wait_for_selector("#command:has-text('ti=480s')")
    assert numbers(page, "New", "Ti") == pytest.approx([60 * integral], rel=1e-4)
    assert (page.input_value("#lambda"), figure(page, "Present", "Ms")) == ("720", ms)

    enter(page, "#scan", "fast")
    page.wait_for_selector("#tune-error:has-text('not a clear number')")
    assert (page.input_value("#scan"), numbers(page, "New", "Kc")) == ("fast", [gain])
    assert (page.is_visible("#step-plot"), page.evaluate("document.getElementById('install-result').inert")) == (
        True,
        True,
    )
    enter(page, "#scan", "")
    page.select_option("#times", "min")
    page.select_option("#method", "")
    page.select_option("#goal", "setpoint")
    page.fill("#move-from", "50")
    enter(page, "#move-to", "55")
    page.wait_for_selector("#step-plot-caption:has-text('50 to 55')")
    assert_the_command_agrees(page, run)
    page.select_option("#goal", "")
    page.select_option("#type", "p")
    page.wait_for_selector("#verdict:has-text('P, direct')")
    assert page.input_value(box("New Ti")) == ""


def test_a_fitted_model_is_adjusted_over_its_data(page, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page.select_option("#example", "simulated-heater-bump.csv")
    choose(page, "none")
    page.select_option("#type", "pi")
    page.wait_for_selector("#command:has-text('--type pi')")
    before, gain = numbers(page, "New", "Kc"), float(page.input_value("#parameter-gain"))
    enter(page, "#parameter-gain", f"{2 * gain}")
    page.wait_for_selector("#command:has-text('TIC101-model.toml')")
    curve = page.evaluate("document.getElementById('fit-plot').data.find(trace => trace.name == 'Adjusted').y")
    assert np.ptp(curve) == pytest.approx(2 * gain * 10, rel=0.02)
    assert numbers(page, "New", "Kc") == pytest.approx([before[0] / 2], rel=0.1)
    assert "adjusted by hand" in page.inner_text("#install-remarks")
    name, text = download(page, "Model file")
    (tmp_path / name).write_text(text, encoding="utf-8")
    assert_the_command_agrees(page, run)
    page.click("#unadjust")
    page.wait_for_selector("#command:has-text('.csv')")
    assert numbers(page, "New", "Kc") == before


def test_a_wide_export_with_clock_times_and_a_remedy(page):
    evil = "<img src=x onerror=document.title='run'><b>T</b>"
    noise = np.random.default_rng(0).normal(50, 1, (len(ROWS), 34)).round(2)
    lines = ["\t".join(["Stamp", *(f"AI{n}.PV" for n in range(34)), "Steam", evil])]
    for (time, op, pv), others in zip(ROWS, noise, strict=True):
        stamp = datetime(2024, 3, 4, 14, 0) + timedelta(seconds=float(time))
        lines.append("\t".join([f"{stamp:%d/%m/%Y %H:%M:%S}", *map(str, others), op, pv]))
    upload(page, evil.replace("/", "") + ".csv", "\n".join(lines))
    page.wait_for_selector("#columns tr:nth-child(37) polyline", state="attached")
    for search, role, name in (("img", "PV", evil), ("steam", "OP", "Steam")):
        page.fill("#column-search", search)
        assert page.locator("#columns polyline").count() == 1
        page.get_by_label(f"{role}: {name}").check()
    page.wait_for_selector("#trend-plot .legendtext:has-text('<img')")
    page.wait_for_selector("#model-result:visible:not(.pending)")
    assert evil in page.text_content("#model-rows")
    assert (page.locator("main img, main b").count(), page.title()) == (0, "loopwright workbench")

    page.check("#clock")
    page.wait_for_selector("#trend-plot .xtick:has-text('14:10')")
    page.fill("#start", "14:02")
    enter(page, "#end", "14:12:00")
    page.wait_for_selector("#model-error:has-text('never moves')")
    page.click("text=Go to “OP before the log began”")
    assert page.evaluate("document.activeElement.id") == "op-before"
    enter(page, "#start", "")
    choose(page, "none")
    assert "--end 720" in page.inner_text("#command")


def test_a_refusal_is_mended_by_its_button(page):
    text = "Stamp,OP,PV\n" + "".join(f"{int(time) // 60}:{int(time) % 60:02},{op},{pv}\n" for time, op, pv in ROWS)
    page.check("[name=way][value=paste]")
    page.fill("#cells", text)
    page.click("#paste-form button")
    page.click("#trend-error button:has-text('Time unit: s')")
    page.wait_for_selector("#log-about:has-text('2 s apart')")


def test_a_nonlinear_model_with_its_region_and_schedule(page, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = example_text("conical-tank.toml")
    (tmp_path / "conical-tank.toml").write_text(text)
    page.select_option("#example", "conical-tank.toml")
    choose(page, "none")
    page.fill("#model-text", broken := text.replace('[derivatives]\nlevel = "', '[derivatives]\nlevel = "oops + '))
    page.click("#model-form button")
    line = broken.split("\n").index("[derivatives]") + 2
    page.wait_for_selector(f"#load-error:has-text('Line {line}:')")
    assert (page.input_value("#model-text"), page.inner_text("#gutter mark").strip()) == (broken, str(line))
    assert page.evaluate("document.getElementById('install-result').inert")

    page.fill("#model-text", text)
    page.click("#model-form button")
    settle(page)
    page.fill("#move-from", "1")
    enter(page, "#move-to", "1.2")
    page.wait_for_selector("#command:has-text('1:1.2')")
    assert_the_command_agrees(page, run)
    page.click("#prove")
    page.click("#cancel")
    page.wait_for_selector("#region-error:has-text('Cancelled')")
    page.click("#prove")
    page.wait_for_selector("#region-verdict:has-text('Proved')")
    page.wait_for_selector("#region-plots .legendtext:has-text('Proved region')")

    page.select_option("#type", "pi")
    page.select_option("#method", "gain-schedule")
    choose(page, "deltav", ("0", "2"))
    page.wait_for_selector("#command:has-text('--to deltav')")
    tune, export = (shlex.split(part)[1:] for part in page.inner_text("#command").split(" && "))
    assert run(*tune).status == 0
    gains = [float(cell) for cell in page.locator("#schedule td:nth-child(2)").all_inner_texts()]
    assert gains == pytest.approx([row["GAIN"] for row in run(*export, "--json").json["table"]["rows"]], rel=1e-4)


def test_a_model_file_is_fitted_to_a_log(page, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("conical-tank.toml", "simulated-tank-steps.csv"):
        (tmp_path / name).write_text(example_text(name))
    page.select_option("#example", "simulated-tank-steps.csv")
    page.click("text=Fit your own equations")
    page.set_input_files("#equations-file", tmp_path / "conical-tank.toml")
    enter(page, "#fit", "most_flow, drian")
    page.wait_for_selector("#model-error:has-text('drain')")
    enter(page, "#fit", "most_flow, drain")
    page.wait_for_selector("#model-rows th:has-text('drain')")
    page.select_option("#times", "min")
    choose(page, "none")
    fitted = assert_the_command_agrees(page, run)["fit"]["parameters"]["drain"]
    saved = tomllib.loads(download(page, "Model file")[1])
    assert saved["parameters"]["drain"] == pytest.approx(fitted, rel=1e-4)


def test_a_log_that_gives_no_model_is_diagnosed(page):
    page.select_option("#example", "simulated-sticking-valve.csv")
    page.wait_for_selector("#model-error button")
    offers = page.locator("#model-error button").all_inner_texts()
    assert (offers[:2], offers[-1]) == (["Diagnose this loop", "Plan a test"], "Use “The test was in: manual”")
    page.click("#model-error button >> nth=0")
    page.wait_for_selector("#diagnosis-verdict:has-text('sticks')")
    assert "valve" in download(page, "Download the diagnosis")[1]
    page.select_option("#example", "simulated-heater-bump.csv")
    page.wait_for_selector("#log-name:has-text('heater')")
    assert not page.is_visible("#diagnosis")


def two_part_log():
    """Simulated: the OP moves a flow, which moves a temperature, and so does the feed's temperature."""
    time, rng = np.arange(1200), np.random.default_rng(1)
    op, feed = 10.0 * ((time > 50) & (time < 400)), 4.0 * ((time > 700) & (time < 950))

    def lag(signal, gain, seconds, delay):
        pole = np.exp(-1 / seconds)
        return lfilter([0] * (delay + 1) + [gain * (1 - pole)], [1, -pole], signal)

    flow = lag(op, 2, 8, 2)
    pv = lag(flow, 0.5, 60, 10) + lag(feed, 1.5, 50, 20)
    columns = (time, 40 + op, 70 + pv + rng.normal(0, 0.02, 1200), 80 + flow + rng.normal(0, 0.02, 1200), 20 + feed)
    rows = (",".join(f"{value:.4f}" for value in row) for row in zip(*columns, strict=True))
    return "\n".join(["Time (s),TIC7.OP (%),TIC7.PV (degC),Steam,Feed", *rows])


def test_feedforward_and_a_cascade_from_a_log(page, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text(two_part_log())
    page.set_input_files("#file", tmp_path / "log.csv")
    page.click("text=Cascade or feedforward")
    page.select_option("#second-kind", "feedforward")
    page.select_option("#second-column", label="Feed")
    choose(page, "deltav", ("0", "200"))
    page.select_option("#type", "pi")
    page.wait_for_selector("#command:has-text('--type pi')")
    result = assert_the_command_agrees(page, run, "GAIN", "RESET")
    gain = next(d["feedforward"]["gain"] for d in result["designs"] if d["id"] == result["recommended"])
    assert float(page.inner_text("#schedule tr:nth-child(2) th")) == pytest.approx(gain, rel=1e-4)
    assert gain == pytest.approx(-1.5 / (2 * 0.5), rel=0.1)

    enter(page, "#end", "690")
    page.select_option("#second-kind", "cascade")
    page.select_option("#second-column", label="Steam")
    page.wait_for_selector("#wanted:has-text('inner PV span'):visible")
    page.fill("#inner-low", "0")
    enter(page, "#inner-high", "300")
    page.wait_for_selector("#verdict:has-text('cascade')")
    result = run(*shlex.split(page.inner_text("#command"))[1:], "--json").json
    cascade = next(d["controller"] for d in result["designs"] if d["id"] == result["recommended"])
    settings = copied(page)
    gains = [float(settings[f"{role} GAIN"]) for role in ("Outer", "Inner")]
    assert gains == pytest.approx([cascade["outer"]["kp"] * 200 / 300, cascade["inner"]["kp"] * 300 / 100], rel=1e-4)
    assert result["vendor_blocks"].keys() == {"outer", "inner"}
    shares_filled = page.evaluate(
        """[...document.querySelectorAll("#tune .js-plotly-plot")].flatMap(plot => plot.data.map(
            trace => trace.x[trace.y.findLastIndex(y => y !== null)] / plot.layout.xaxis.range[1]))"""
    )
    assert (len(shares_filled) > 8, min(shares_filled) > 0.999) == (True, True)


def test_the_projects_of_earlier_releases_open(page):
    page.set_input_files("#file", Path(__file__).parents[1] / "saved/e896972/project.json")
    page.wait_for_selector("#command:has-text('simulated-heater-bump.csv')")
    assert (page.input_value("#loop-name"), page.input_value("#pv-high")) == ("TIC101", "200")
    page.set_input_files("#file", Path(__file__).with_name("format-1-project.json"))
    page.wait_for_selector("#command:has-text('--time-unit')")
    assert numbers(page, "Present", "GAIN", "RESET") == [2, 600]
    assert "--time-unit min --for deltav --pv-range 0:200" in page.inner_text("#command")


def test_a_late_reply_never_overwrites_a_newer_one(page):
    page.check("[name=way][value=tf]")
    enter(page, "#tf", "exp(-s)/(5*s+1)")
    choose(page, "none")
    unlabelled = (
        "[...document.querySelectorAll('input, select, textarea')].filter(e => !e.labels.length && !e.ariaLabel)"
    )
    assert page.evaluate(f"{unlabelled}.map(e => e.id)") == []
    held = []
    page.route("**/api/jobs/design", lambda route: route.continue_() if held else held.append((route, route.fetch())))
    enter(page, box("New Kc"), "100")
    while not held:
        page.wait_for_timeout(20)
    enter(page, box("New Kc"), "0.5")
    page.wait_for_selector("#command:has-text('kc=0.5')")
    held[0][0].fulfill(response=held[0][1])
    page.wait_for_timeout(300)
    assert "UNSTABLE" not in page.inner_text("#verdict")


def test_a_json_log_with_its_action_and_kind_of_loop(page):
    header = next(line for line in HEATER.splitlines() if "TIC101" in line).split(",")
    upload(page, "bump.json", json.dumps([dict(zip(header, map(float, row), strict=True)) for row in ROWS]))
    choose(page, "siemens-pid-compact")
    assert numbers(page, "New", "Td")[0] > 0
    page.select_option("#loop", "flow")
    page.wait_for_selector("#command:has-text('--loop flow')")
    assert numbers(page, "New", "Td") == [0]
    page.select_option("#action", "direct")
    page.wait_for_selector("#model-error:has-text('contradicts “Action”')")
