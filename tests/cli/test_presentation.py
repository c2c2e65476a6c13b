"""The terminal's one screen, the report as a record, the help, and present settings as people type them."""

import datetime
import re

import pytest

import loopwright as lw

PLANT, LOG = "2*exp(-3*s)/(10*s+1)", "simulated-heater-bump"


@pytest.fixture(scope="module")
def fit():
    return lw.identify(LOG)


def test_the_default_is_one_screen_with_the_settings_of_the_full_comparison(run):
    short, whole = run("tune", LOG), run("tune", LOG, "--all")
    assert len(short.output.splitlines()) <= 45
    assert "Comparison" not in short.output
    assert "ziegler-nichols-pi " in whole.output
    assert short.output.split("Process")[0] == whole.output.split("Process")[0]
    assert "Comparison" in run("tune", PLANT, "--method", "simc,amigo").output


def test_the_default_still_says_when_a_schedule_would_pay(run):
    assert (
        "(--method gain-schedule), would cut the cost"
        in run("tune", "conical-tank", "--move", "0.5:1.8", "--scan", 5).words
    )


@pytest.mark.parametrize("asked", [("--type", "p"), ("--type", "state"), ("--method", "zubov", "--type", "state")])
def test_only_a_pi_or_pid_gets_advice_on_nonlinear_controllers(run, asked):
    done = run("tune", "van-de-vusse", *asked)
    assert (done.status, "nonlinear controller" in done.words) == (0, False)


def test_the_help_opens_with_examples_that_run(run):
    text = run("tune", "--help-all").output
    assert text.index("Examples") < text.index("--for") < text.index("--encoding") < text.index("--tau-cl")
    options = re.search(r"loopwright tune bump.csv (--for.*)", text)[1].split()
    assert "RESET" in run("tune", LOG, *options).output


def test_a_report_is_a_record_of_the_change(fit, tmp_path):
    result = lw.tune(fit, vendor="deltav", pv_range=(0, 200), scan=1, pid="P=1 I=30 D=0")
    before = datetime.datetime.now().astimezone().date()
    lw.write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8").split("<body>")[1]
    top = " ".join(re.sub(r"<[^>]*>", " ", page.split("<h2>Process")[0]).split())
    assert datetime.date.fromisoformat(re.search(r"Date (\S+)", top)[1]) >= before
    for fact in ("TIC101.PV", f"{LOG}.csv", "PV 0 to 200; OP 0 to 100", "DeltaV", "scan 1 s", "RESET 30 s"):
        assert fact in top
    assert f"GAIN 1 {result.vendor_settings.settings['GAIN']:.5g}" in top
    assert '<details class="section"><summary>All designs' in page


@pytest.mark.parametrize(
    ("typed", "vendor", "kc", "ti"),
    [
        ("P=2 I=120 D=0", "siemens-pid-compact", 2, 120),
        ("P=2 I=120 D=0", "deltav", 1, 120),  # 2 % of OP for 1 % of a span of 200
        ("P=2 I=2 D=0", "rockwell-pide-dependent", 1, 120),  # its integral time is in minutes
        ("P=2 I=1 D=0", "rockwell-pide-independent", 1, 120),  # its integral gain is per minute
        ("gain=2 reset=2 min rate=0", "deltav", 1, 120),
        ("PB=50% reset=120", "deltav", 1, 120),
        ("gain=2, Ti=120", "proportional-band", 1, 120),
        ("PB=50,Ti=120", None, 1, 120),
        ("Gain = 2; Reset = 2 min", None, 2, 120),
        ("kc=2,ti=120", "deltav", 2, 120),  # the model's own names are in the model's units
    ],
)
def test_present_settings_are_read_as_people_type_them(typed, vendor, kc, ti):
    result = lw.check("0.2*exp(-3*s)/(100*s+1)", typed, vendor=vendor, pv_range=(0, 200), op_range=(0, 100))
    assert result.present.controller.standard == pytest.approx((kc, ti, 0))
    assert "reset-unit-assumed" not in [finding.code for finding in result.findings]


def test_what_cannot_be_known_of_typed_settings_is_said():
    assert "reset-unit-assumed" in [finding.code for finding in lw.check(PLANT, "gain=1,reset=10").findings]
    with pytest.raises(lw.InputError, match="different controllers"):
        lw.check(PLANT, "P=2 I=120 D=0")
    with pytest.raises(lw.InputError, match="no setting"):
        lw.check(PLANT, "PB=50,Ti=10", vendor="siemens-pid-compact")


def test_a_long_chain_of_lags_shows_only_its_slowest(run, tmp_path):
    rates = "".join(f'x{n} = "({f"x{n - 1}" if n > 1 else "u"} - x{n})*{n}"\n' for n in range(1, 21))
    (model := tmp_path / "chain.toml").write_text(f'format = 1\ninput = "u"\noutput = "x20"\n[derivatives]\n{rates}')
    shown = run("check", model, "--pid", "kc=0.1,ti=2").words
    assert "order 20, with the slowest factors 1/((s+1)*(0.5*s+1)*(0.3333*s+1))" in shown
    assert "s^2" not in shown
