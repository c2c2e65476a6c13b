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
COLOURS = 256
LONGEST_WAIT_MS = 300_000
# Narrow enough for the text to stay readable in the manual's column.
WIDTH = 1080
HIDDEN = "#busy, #folder, .skip { visibility: hidden } * { transition: none !important }"
# The process of the example of a heat exchanger.
GAIN, LAGS, DEAD_TIME = 0.85, (96, 23), 18


def picture(page: Page, selector: str | None, name: str) -> None:
    """A part of the page, or else the window, in few colours so that the file is small."""
    page.evaluate("document.activeElement.blur()")
    page.mouse.move(0, 0)
    if selector:
        shot = page.locator(selector).screenshot(style=f"{HIDDEN} header, aside {{ visibility: hidden }}")
    else:
        shot = page.screenshot(style=HIDDEN)
    image = (
        Image.open(io.BytesIO(shot))
        .convert("RGB")
        .quantize(COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    )
    image.save(DOCS / name, optimize=True)


def enter(page: Page, entries: dict[str, str], result: str = "tune") -> None:
    for selector, text in entries.items():
        page.fill(selector, text)
        page.press(selector, "Enter")
    page.wait_for_selector(f"#{result}-result:visible:not(.pending)")


def log_after_a_slip(page: Page) -> bytes:
    """The exchanger under the new settings, with a reset time that has lost its decimal point."""
    gain, reset, rate, weight = (
        float(page.input_value(f"[aria-label='New {name}']")) for name in ("GAIN", "RESET", "RATE", "BETA")
    )
    controller = lw.PID.from_standard(gain / 2, 10 * reset, rate, b=weight)
    random, rows, sent = np.random.default_rng(0), [], [0.0] * DEAD_TIME
    first = pv = integral = lagged = 0.0
    for second in range(1500):
        setpoint, measured = 3.0 if 100 <= second < 800 else 0.0, pv + 0.05 * random.normal()
        integral += controller.ki * (setpoint - measured)
        slope = (measured - lagged) / (controller.tf + 1)
        lagged += slope
        sent.append(controller.kp * (weight * setpoint - measured) + integral - controller.kd * slope)
        rows.append((second, 70 + setpoint, 70 + measured, 45 + sent[-1]))
        first += (GAIN * sent[-DEAD_TIME] - first) / LAGS[0]
        pv += (first - pv) / LAGS[1]
    log = pd.DataFrame(rows, columns=["Time (s)", "TIC101.SP", "TIC101.PV", "TIC101.OP"])
    return log.round(2).to_csv(index=False).encode()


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
    picture(page, "#verify", "pictures/workbench-verify.png")


def a_site(page: Page) -> None:
    page.select_option("#example", "site")
    page.click("text=Rank the loops")
    page.wait_for_selector("#ranking tbody tr")
    picture(page, None, "pictures/workbench-site.png")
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
