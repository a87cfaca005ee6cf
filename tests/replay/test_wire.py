import pytest

from commonwatt_sim.example import SITE_FILE
from support.cli import document, refusal
from support.live import Listener, influx_settings
from support.servers import wait_for


def arguments(settings):
    return [part for key, value in settings.items() for part in ("--set", f"{key}={value}")]


def test_a_week_on_the_wire_gives_the_same_ledger(tmp_path, capsys, mosquitto, influxdb):
    week = ["backtest", SITE_FILE, "--days", 7]
    links = arguments({"mqtt.port": mosquitto.port} | influx_settings(influxdb))
    plain = document(capsys, *week, "--out", tmp_path / "plain")
    with Listener(mosquitto, "example") as listener:
        wired = document(capsys, *week, "--wire", *links, "--out", tmp_path / "wired")
        wait_for(lambda: len(listener.heard("setpoint")) >= 168)
    assert wired["years"][0] == pytest.approx(plain["years"][0], abs=1e-9)
    assert (tmp_path / "wired/steps.csv").read_text() == (tmp_path / "plain/steps.csv").read_text()
    assert len(listener.heard("setpoint")) == 168
    [stored] = influxdb.query("SELECT sum(arbitrage_eur), count(soc) FROM ledger")
    assert stored["count"] == 168
    assert stored["sum"] == pytest.approx(plain["years"][0]["arbitrage_eur"])


def test_a_replay_never_commands_a_live_site(capsys, mosquitto):
    with Listener(mosquitto, "example") as listener:
        listener.publish("status", "online", retain=True)
        links = arguments({"mqtt.port": mosquitto.port})
        assert "is live" in refusal(capsys, "backtest", "--days", 1, "--wire", *links)
    assert listener.heard("setpoint") == []
