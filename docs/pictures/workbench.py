"""Make the pictures of the workbench: those of its own page, and those of the tutorial on a bump test."""

import io
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image
from playwright.sync_api import Page, sync_playwright

import loopwright as lw

DOCS = Path(__file__).parents[1]
COLOURS = 96
LONGEST_WAIT_MS = 300_000
# Narrow enough for the text to stay readable in the manual's column.
WIDTH = 1080
HIDDEN = "#busy, #folder, .skip { visibility: hidden } * { transition: none !important }"
# The process of the example of a heat exchanger.
HEATER = "0.85*exp(-18*s)/((96*s+1)*(23*s+1))"


def picture(page: Page, selector: str | None, name: str) -> None:
    """A part of the page, or else the window, in few colours so that the file is small."""
    page.evaluate("document.activeElement.blur()")
    page.mouse.move(0, 0)
    if selector:
        shot = page.locator(selector).screenshot(style=f"{HIDDEN} header, aside {{ visibility: hidden }}")
    else:
        shot = page.screenshot(style=HIDDEN)
    image = Image.open(io.BytesIO(shot)).convert("RGB").quantize(COLOURS, Image.Quantize.FASTOCTREE)
    image.save(DOCS / name, optimize=True)


def enter(page: Page, entries: dict[str, str], result: str = "tune") -> None:
    for selector, text in entries.items():
        page.fill(selector, text)
        page.press(selector, "Enter")
    page.wait_for_selector(f"#{result}-result:visible:not(.pending)")


def log_after_a_slip(page: Page) -> bytes:
    """The exchanger under the new settings, with a reset time that is 60 times too long."""
    gain, reset, rate, weight = (
        float(page.input_value(f"[aria-label='New {name}']")) for name in ("GAIN", "RESET", "RATE", "BETA")
    )
    pid = lw.PID.from_standard(gain / 2, 60 * reset, rate, b=weight)
    test = lw.Scenario([lw.Step(3, at=100), lw.Step(-3, at=800)], scan=1, horizon=1500)
    run = lw.simulate(HEATER, pid, test).at(np.arange(1500) + 1e-6)
    columns = {"TIC101.SP": 70 + run.setpoint, "TIC101.PV": 70 + run.pv, "TIC101.OP": 45 + run.op}
    return pd.DataFrame({"Time (s)": np.arange(1500), **columns}).round(2).to_csv(index=False).encode()


def one_loop(page: Page) -> None:
    page.select_option("#example", "simulated-heater-bump.csv")
    page.select_option("#vendor", "deltav")
    enter(page, {"#pv-low": "0", "#pv-high": "200", "#scan": "1"})
    enter(page, {"[aria-label='Present GAIN']": "2", "[aria-label='Present RESET']": "40"})
    page.wait_for_selector("#trade-off-words:has-text('gives')")
    for step in ("trend", "model", "controller", "install"):
        picture(page, f"#{step}", f"pictures/bump-test-{step}.png")
    page.set_viewport_size({"width": 1280, "height": 740})
    page.wait_for_timeout(1000)
    page.click("nav a[href='#tune']")
    picture(page, None, "workbench.png")
    page.set_viewport_size({"width": WIDTH, "height": 780})
    after = {"name": "simulated-after.csv", "mimeType": "text/csv", "buffer": log_after_a_slip(page)}
    page.set_input_files("#after-file", after)
    enter(page, {}, "verify")
    picture(page, "#verify-result", "pictures/workbench-verify.png")


def a_site(page: Page) -> None:
    page.select_option("#example", "site")
    page.click("text=Rank the loops")
    page.wait_for_selector("#ranking tbody tr")
    picture(page, "#site-view", "pictures/workbench-site.png")
    page.click("#ranking a:text-is('TIC103.PV')")
    page.click("#diagnosis button:text-is('Plan a test')")
    page.wait_for_selector("#plan-result:visible")
    enter(page, {"#plan-swing": "6"}, "plan")
    picture(page, "#plan", "pictures/workbench-plan.png")
    page.click("#go-home")
    page.wait_for_selector("#recent-list a:has-text('TIC103')")
    picture(page, None, "pictures/workbench-home.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        command = [sys.executable, "-m", "loopwright", "serve", folder, "--port", "0", "--no-browser"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                quiet = ["--disable-background-networking", "--disable-component-update"]
                browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
                page = browser.new_page(viewport={"width": WIDTH, "height": 780})
                page.set_default_timeout(LONGEST_WAIT_MS)
                page.goto(re.search(r"http\S+", server.stdout.readline())[0])
                one_loop(page)
                a_site(page)
            finally:
                server.terminate()
