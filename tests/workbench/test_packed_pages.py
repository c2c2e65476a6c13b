"""A batch's pages, whose figures are packed, show in a browser what a full report shows."""

import numpy as np
import pytest

import loopwright as lw
from loopwright.report import charts
from loopwright.report.html import report_text
from loopwright.report.rendering import plotly_script, render


def traces(browser, path, text):
    path.write_text(text, encoding="utf-8")
    path.with_name("plotly.js").write_text(plotly_script(), encoding="utf-8")
    page = browser.new_page()
    page.goto(path.as_uri())
    page.wait_for_function("[...document.querySelectorAll('.plot')].every((plot) => plot.data)")
    found = page.evaluate("[...document.querySelectorAll('.plot')].flatMap((plot) => plot.data)")
    page.close()
    return found


@pytest.mark.slow
def test_a_packed_report_is_small_and_draws_the_same_curves(browser, tmp_path):
    result = lw.tune("simulated-heater-bump", compare=False, pid="kc=1,ti=100")
    small = report_text(result, brief=True, script="plotly.js")
    full, packed = (traces(browser, tmp_path / "page.html", text) for text in (report_text(result, brief=True), small))
    assert len(small) < 60_000
    assert [trace["name"] for trace in packed] == [trace["name"] for trace in full] != []
    for own, exact in zip(packed, full, strict=True):
        for axis in "xy":
            values = np.array(exact[axis], dtype=float)
            span = np.nanmax(values) - np.nanmin(values)
            assert np.array(own[axis], dtype=float) == pytest.approx(values, abs=1e-4 * span, nan_ok=True)


@pytest.mark.slow
def test_a_logarithmic_axis_keeps_its_small_values(browser, tmp_path):
    values = np.geomspace(1e-12, 1, 200)
    lines = [charts.line(values, values, "", charts.BLUE, row=row) for row in (1, 2)]
    figure = charts.chart(lines, "", ["", ""], xaxis={"type": "log"}, yaxis2={"type": "log"})
    text = render("traces.html", "plotly.js", title="", rows=[], plots=[charts.Plot("Spectrum", "", figure)])
    linear, logarithmic = traces(browser, tmp_path / "page.html", text)
    assert (linear["x"], logarithmic["x"], logarithmic["y"], linear["y"][0]) == (*[values.tolist()] * 3, 0)


@pytest.mark.slow
def test_packing_survives_outliers_gaps_and_any_scale(browser, tmp_path):
    wave, rows = np.sin(np.arange(400) / 9), np.arange(400)
    curves = {
        "a sentinel": np.where(rows == 7, -9999, 1e-3 * wave),
        "an offset": 1e9 + wave,
        "tiny": 1e-30 * wave,
        "gaps": np.where(rows % 5 == 0, np.nan, wave),
        "one pulse": 3.0 * (rows == 200),
        "</script>": np.full(400, np.nan),
    }
    lines = [charts.line(1.7e9 + 0.1 * rows, values, name, charts.BLUE) for name, values in curves.items()]
    plot = charts.Plot("Odd curves", "", charts.chart(lines, "Time", ["PV"]))
    text = render("traces.html", "plotly.js", title="", rows=[], plots=[plot])
    errors = (1e-7, 1e-4, 1e-34, 1e-4, 0, 0)
    for trace, values, error in zip(
        traces(browser, tmp_path / "page.html", text), curves.values(), errors, strict=True
    ):
        assert trace["x"] == pytest.approx(1.7e9 + 0.1 * rows, abs=1e-3)
        assert np.array(trace["y"], dtype=float) == pytest.approx(values, abs=error, rel=0, nan_ok=True)
