"""In Chromium: from a key press on the workbench's slider to the new plots; and a log of a million rows."""

import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from simulated_logs import open_loop, steps

STEP = """() => new Promise((resolve) => {
  const slider = document.getElementById("ms"), start = performance.now();
  const painted = () => requestAnimationFrame(() => resolve(performance.now() - start));
  document.getElementById("load-plot").once("plotly_react", painted);
  slider.stepUp();
  slider.dispatchEvent(new Event("input"));
})"""


def slide(page, name):
    page.select_option("#vendor", "none")
    page.wait_for_selector("#tune-result:visible:not(.pending)")
    for type in ("", "pi", "pid"):
        page.evaluate("document.getElementById('ms').value = 1.25")
        page.select_option("#type", type)
        page.wait_for_selector("#tune-result:visible:not(.pending)")
        page.wait_for_timeout(300)
        times = [page.evaluate(STEP) for _ in range(15)]
        print(f"{name}, {type.upper() or 'either type'}: median {np.median(times):.0f} ms, longest {max(times):.0f} ms")


if __name__ == "__main__":
    command = [sys.executable, "-m", "loopwright", "serve", "--port", "0", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server, sync_playwright() as playwright:
        try:
            quiet = ["--disable-background-networking", "--disable-component-update"]
            page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet).new_page()
            page.goto(re.search(r"http\S+", server.stdout.readline())[0])
            for example in ("lag-and-dead-time.toml", "simulated-heater-bump.csv"):
                page.select_option("#example", example)
                slide(page, example)
            op = steps(10**6, (10**5, 10), (6 * 10**5, 0))
            pv = open_loop({"gain": 1, "lag": 4e4, "delay": 5e3}, op) + 0.1 * np.random.default_rng(0).standard_normal(
                len(op)
            )
            with tempfile.TemporaryDirectory() as folder:
                np.savetxt(
                    log := Path(folder) / "long.csv",
                    np.column_stack([np.arange(len(op)), pv, op]),
                    "%.7g",
                    ",",
                    header="time,PV,OP",
                    comments="",
                )
                start = time.perf_counter()
                page.set_input_files("#file", log)
                for step, selector in (
                    ("trend", "#log-about:has-text('1,000,000')"),
                    ("settings", "#command:has-text('long.csv')"),
                ):
                    page.wait_for_selector(selector)
                    print(f"a million rows, to the {step}: {time.perf_counter() - start:.1f} s")
        finally:
            server.terminate()
