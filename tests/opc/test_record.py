"""Recording from a server, live and from its history, and on to settings."""

import asyncio
import signal
import subprocess
import sys
from datetime import datetime, timedelta

import pytest
from asyncua import Client, ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from cryptography.x509.oid import ExtendedKeyUsageOID
from opc.plant import ORIGIN, TAGS, Plant, assert_is_the_plant, rows_of

import loopwright as lw


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl+C cannot be sent to one process")
def test_from_a_live_recording_through_a_lost_link_and_ctrl_c_to_settings(plant, run):
    command = [sys.executable, "-m", "loopwright", "record", plant.url, *TAGS, "-o", "live.csv", "--interval", "0.005"]
    # A shell that runs the tests in the background would hand on its indifference to Ctrl+C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as recorder:
        signal.signal(signal.SIGINT, before)
        try:
            plant.wait_for(90)
            plant.do(plant.drop_the_link())
            plant.wait_for(150)
        finally:
            recorder.send_signal(signal.SIGINT)
        error = recorder.communicate(timeout=30)[1]
    assert (recorder.returncode, "Connected again" in error, "Traceback" in error) == (0, True, False)
    rows = rows_of("live.csv")
    pv = [row for row in rows if row["Tag"] == "PV"]
    assert len(pv) >= plant.tick - 3
    assert {"Good", "BadSensorFailure", "BadNoCommunication"} == {row["Quality"] for row in pv}
    assert datetime.fromisoformat(pv[10]["Time"]) == ORIGIN + timedelta(seconds=20)
    assert (ORIGIN - timedelta(days=30)).isoformat()[:19] in rows[1]["Remark"]
    assert_is_the_plant(run, "live.csv")
    assert run("diagnose", "live.csv", "--json").json["diagnosis"]["manual_percent"] > 95
    assert lw.read_log("live.csv").manual
    assert "times as fast as this computer's clock" in error
    assert error.splitlines()[-1] == lw.plan("live.csv", loop="flow").notes[0]


def test_the_history_is_read_in_pages(plant, run):
    async def fill():
        storage = plant.server.iserver.history_manager.storage
        storage.max_history_data_response_size = 40
        for name in ("PV", "OP"):
            await storage.new_historized_node(plant.nodes[name].nodeid, None)
            historizing = ua.DataValue(ua.Variant.from_python(True))
            await plant.server.write_attribute_value(plant.nodes[name].nodeid, historizing, ua.AttributeIds.Historizing)
        await plant.put("OP", 40.0, 0)
        for _ in range(130):
            await plant.step()

    plant.do(fill())
    span = ("--start", ORIGIN.isoformat(), "--end", (ORIGIN + timedelta(seconds=250)).isoformat())
    done = run("record", plant.url, "--node", "TIC1.PV", "--node", "TIC1.OP", "--node", "TIC1.SP", *span, "-o", "h.csv")
    assert (done.status, "no history of 'TIC1.SP'" in done.error) == (0, True)
    assert sum(row["Tag"] == "TIC1.PV" for row in rows_of("h.csv")) == 125
    assert_is_the_plant(run, "h.csv")
    assert run("record", plant.url, "--node", "TIC1.SP", *span).status == 3


def test_browsing_and_refusals(plant, run, tmp_path):
    assert "ns=2;s=TIC1.Mode" in run("record", plant.url, "--browse").output
    assert run("record", plant.url, "--match", ".pv").output.split() == ["TIC1.PV", "ns=2;s=TIC1.PV"]
    (tmp_path / "old.csv").write_text("kept")
    for arguments, words in (
        ([plant.url, "--pv", "TIC1.Mood"], "Did you mean TIC1.Mode"),
        ([plant.url, "--pv", "ns=2;s=nothing"], "no variable"),
        ([plant.url, *TAGS, "--output", "old.csv"], "never written over"),
        ([plant.url, *TAGS, "--start", "noon"], "not a time"),
        ([plant.url, "--pv", "nsu=urn:none;s=TIC1.PV"], "no variable"),
        ([plant.url, "--pv", "ns=99999;i=1"], "no variable"),
        ([plant.url, "--pv", "ns=2;i=99999999999"], "no variable"),
        ([plant.url, "--pv", "ns=2;g=12"], "no variable"),
        ([plant.url, "--pv", "TIC1.Mode"], "'PV' (text)"),
        ([plant.url], "No tag"),
        ([plant.url.replace("//", "//ann:sesame@"), *TAGS], "holds a user name"),
    ):
        refused = run("record", *arguments)
        assert (refused.status, words in refused.error, "sesame" in refused.error) == (2, True, False), refused.error
    assert [path.name for path in tmp_path.iterdir()] == ["old.csv"]


async def distrust(certificate, description):
    raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)


async def fail_an_assertion(client):
    raise AssertionError


def test_a_user_and_certificates(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("server", "client"):
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
        files = tmp_path / f"{name}.pem", tmp_path / f"{name}.der"
        asyncio.run(setup_self_signed_certificate(*files, f"urn:simulated:{name}", "localhost", uses, {}))
    plant = Plant(tmp_path)
    line = ["record", plant.url, *TAGS, "--duration", 0.2, "--interval", 0.02, "--user", "ann", "-o", "out.csv"]
    keys = ["--certificate", "client.der", "--private-key", "client.pem", "--server-certificate", "server.der"]
    try:
        monkeypatch.setenv("LOOPWRIGHT_OPC_PASSWORD", "wrong")
        assert "refused" in run(*line, *keys).error
        monkeypatch.setenv("LOOPWRIGHT_OPC_PASSWORD", "sesame")
        assert "encrypted connection: give --certificate" in run(*line).error
        assert "cannot be read" in run(*line, *keys[:3], "server.der").error
        plant.server.set_certificate_validator(distrust)
        assert "Have the server trust 'client.der'" in run(*line, *keys).error
        plant.server.set_certificate_validator(None)
        with monkeypatch.context() as patch:
            # So the library ends when the server answers the opening of a channel with a fault, as node-opcua does.
            patch.setattr(Client, "connect", fail_an_assertion)
            assert "Have the server trust 'client.der'" in run(*line, *keys).error
        assert run(*line, *keys).status == 0
    finally:
        plant.close()
    assert len(rows_of("out.csv")) >= 4
    assert "No answer" in run(*line[:-1], "other.csv", *keys).error
