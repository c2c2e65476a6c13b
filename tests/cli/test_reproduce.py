import numpy as np
import pytest
from scipy import signal

from loopwright.reproduction.values import below_one, just_over, printed

# Each value that differs from its paper, with what is computed. Neither side of the verdict may change unnoticed.
DIFFERING = {
    "he": [
        ("Example 2, n = 10", "LQR overshoot, %", 0.52),
        ("Example 2, n = 10", "GPM overshoot, %", 4.84),
        ("Example 2, n = 10", "Hybrid overshoot, %", 11.75),
        ("Example 2, n = 10", "Hybrid undershoot, %", 1.39),
        ("Example 2, n = 20", "GPM overshoot, %", 4.77),
        ("Example 2, n = 20", "Hybrid undershoot, %", 14.1),
        ("Example 3, alpha = 1", "LQR overshoot, %", 0.0046),
        ("Example 3, alpha = 1", "LQR undershoot, %", 0.0),
        ("Example 3, alpha = 1", "GPM overshoot, %", 13.06),
        ("Example 3, alpha = 1", "GPM undershoot, %", 1.72),
        ("Example 3, alpha = 1", "Hybrid overshoot, %", 2.54),
        ("Example 3, alpha = 1", "Hybrid undershoot, %", 21.63),
        ("Example 3, alpha = 1.5", "LQR overshoot, %", 4.8),
        ("Example 3, alpha = 1.5", "LQR undershoot, %", 0.3754),
        ("Example 3, alpha = 1.5", "GPM overshoot, %", 12.66),
        ("Example 3, alpha = 1.5", "Hybrid overshoot, %", 0.0),
        ("Example 3, alpha = 1.5", "Hybrid undershoot, %", 8.95),
        ("Example 4", "Parallel kd (misprinted)", 0.3069),
    ],
    "koo": [
        ("Table 3", "ITAE: K Kc", 0.6593),
        ("Table 3", "ITAE: Ti/lag", 3.66),
        ("Table 3", "ITAE: beta Dmax", 0.1652),
        ("Table 3", "IAE: K Kc", 0.7712),
        ("Table 3", "IAE: Ti/lag", 3.896),
        ("Table 3", "IAE: beta Dmax", 0.1577),
        ("Fig. 1", "Structure 1 over ITAE-PI: ITAE", 1.086),
        ("Fig. 1", "Structure 2 over ITAE-PI: ITAE", 1.133),
        ("Fig. 2", "Structure 1 over ITAE-PI: ITAE", 1.714),
        ("Fig. 2", "Structure 1 over IMC-PID: ITAE", 2.819),
        ("Fig. 2", "Structure 2 over IMC-PID: ITAE", 1.071),
        ("Fig. 3", "Structure 1 over ITAE-PI: settling", 1.844),
        ("Fig. 3", "Structure 2 over ITAE-PI: settling", 1.438),
        ("Fig. 6", "Over ITAE-PI: rise time", 3.361),
    ],
    "wright": [
        ("Fig. 1", "Most conversion while stable, %", 40.69),
        ("Fig. 3", "Linear, down: overshoot, K", 0.433),
        ("Figs. 4 to 7", "Fig. 5: peak error, K", 1.665),
        ("Figs. 4 to 7", "Fig. 7: peak error, K", 6.346),
        ("Figs. 4 to 7", "Fig. 7: peak of T - T^, K", 33.84),
        ("Figs. 4 to 7", "T - T^ of Fig. 6 over Fig. 4's", 1.168),
    ],
    "mhaskar": [
        ("Table 2", "IMC: Kc", 3.057),
        ("Table 2", "IMC: Ti", 0.5355),
        ("Table 2", "Ultimate gain", None),
        ("Table 2", "Ultimate period", None),
        ("Table 3", "IMC-I: Kc", -977.8),
        ("Table 3", "IMC-I: Ti", 0.9802),
        ("Table 3", "IMC-I: Td", 0.06102),
        ("Table 3", "IMC-II: Kc", -1209.0),
        ("Table 3", "IMC-II: Ti", 1.009),
        ("Table 3", "Ultimate gain", None),
        ("Table 3", "Ultimate period", None),
        ("Table 3", "Ziegler-Nichols: Kc", -20730.0),
        ("Table 3", "Ziegler-Nichols: Ti", 0.1115),
        ("Table 3", "Proposed: Kc", -876.9),
        ("Table 3", "Proposed: Ti", 1.026),
        ("Table 3", "Proposed: Td", 0.1211),
        ("Table 3", "Fig. 5: IAE over the best rule's", 1.352),
    ],
    "kazantzis": [
        ("The steady state and the gains", "F/V", 28.42),
        ("The steady state and the gains", "p1 for 1.2 to 1.05, N = 6", 32.48),
        ("The steady state and the gains", "p2 for 1.2 to 1.05, N = 6", 24.58),
    ],
}
AGREEING = {"he": 40, "koo": 11, "wright": 9, "mhaskar": 10, "kazantzis": 4}


@pytest.mark.slow
def test_every_published_value_is_judged_and_the_differences_are_known(run, tmp_path):
    papers = run("reproduce", "--json", "--report", tmp_path / "papers.html").json["papers"]
    assert [paper["paper"] for paper in papers] == list(DIFFERING)
    for paper in papers:
        rows = [(table["title"], value) for table in paper["tables"] for value in table["values"]]
        differing = [(title, value) for title, value in rows if value["agrees"] is False]
        for (title, value), (part, name, computed) in zip(differing, DIFFERING[paper["paper"]], strict=True):
            assert (part in title, value["name"]) == (True, name)
            assert value["computed"] == (None if computed is None else pytest.approx(computed, rel=0.01, abs=1e-3))
            assert value["explanation"] != "The cause is not known."
        assert (paper["agreeing"], paper["differing"]) == (AGREEING[paper["paper"]], len(differing))
        for _, value in rows:
            if value["published"] is not None:
                assert None not in (value["tolerance"], value["agrees"])
    page = (tmp_path / "papers.html").read_text(encoding="utf-8")
    assert page.count('<div class="plot"') == 32
    assert page.count("<td>DIFFERS</td>") == sum(map(len, DIFFERING.values()))


def test_the_overshoot_that_differs_most_from_hes_is_what_scipy_finds():
    numerator, denominator = np.polymul([0.3511, 0.2468], [-1, 1]), [1, 3, 3, 1, 0]
    _, pv = signal.step((numerator, np.polyadd(numerator, denominator)), T=np.linspace(0, 30, 3000))
    pinned = {row[:2]: row[2] for row in DIFFERING["he"]}["Example 3, alpha = 1", "GPM overshoot, %"]
    assert 100 * (pv.max() - 1) == pytest.approx(pinned, abs=0.05)


def test_a_tolerance_follows_from_the_printed_digits():
    assert [printed("", "0.0680", each).agrees for each in (0.06804, 0.06806, None)] == [True, False, False]
    assert printed("", "0.068", 0.0684).agrees
    assert printed("", "-2072.0", -2072.3, spread=0.3).agrees
    assert [just_over("", "40", each).agrees for each in (39.9, 44, 46)] == [False, True, False]
    assert [below_one("", each, 2.0).agrees for each in (1.9, 2.1, None)] == [True, False, False]


def test_terminal_output_and_an_unknown_paper(run):
    words = run("reproduce", "He").words
    assert "LQR Kp 0.5581 0.55777 agrees" in words
    assert "GPM overshoot, % 21 13.063 DIFFERS" in words
    assert "40 agree and 18 differ" in words
    assert run("reproduce", "smith").status == 2
