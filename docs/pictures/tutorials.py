"""Draw the pictures of the tutorials on equations and on a site: python docs/pictures/tutorials.py."""

import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from playwright.sync_api import sync_playwright

import loopwright as lw

from drawing import COLOURS, FOLDER, draw_responses, save


def equations():
    fit = lw.identify("simulated-tank-steps", model="conical-tank", fit={"most_flow": None, "drain": None})
    figure, (pv, op) = plt.subplots(2, sharex=True, figsize=(8, 4.2), height_ratios=(2, 1), layout="constrained")
    minutes = fit.log.time / 60
    pv.plot(minutes, fit.log.pv.values, ".", color="#999999", markersize=3, label="logged")
    pv.plot(minutes, fit.fitted, color=COLOURS[0], label="the fitted equations")
    pv.set_ylabel("Level (m)")
    pv.legend(frameon=False)
    op.step(minutes, fit.log.op.values, where="post", color=COLOURS[0])
    op.set(xlabel="Time (min)", ylabel="Valve (%)")
    save(figure, "equations-fit")

    result = lw.tune(fit, method="model-based", tau_cl=2, moves=(1.35, 0.75), scan=5)
    names = {"model-based PI": "model-based-pi", "the same design on the linearised tank": "model-based-linear-pi"}
    responses = {label: result[id].setpoint_response for label, id in names.items()}
    draw_responses("equations-move", responses, 14, ("Time (min)", "Level (m)", "Valve (%)"))


def site():
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        for command in (
            "examples logs",
            "batch logs --output results",
            "diagnose logs/simulated-sticking-valve.csv --report valve.html",
        ):
            subprocess.run([sys.executable, "-m", "loopwright", *command.split()], cwd=folder, check=True)
        page = playwright.chromium.launch(executable_path="/usr/bin/chromium").new_page()
        for file, name, height in (("results/summary.html", "site-summary", 340), ("valve.html", "site-valve", 1100)):
            page.set_viewport_size({"width": 1200, "height": height})
            page.goto((Path(folder) / file).as_uri())
            page.screenshot(path=FOLDER / f"{name}.png")


if __name__ == "__main__":
    equations()
    site()
