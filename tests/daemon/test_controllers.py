import json
import sys
from pathlib import Path

import jinja2
import jsonschema
import pytest

from support.cli import background, refusal
from support.live import write_live_site
from support.servers import LOOPBACK, wait_for

DOCS = Path(__file__).parents[2] / "docs"
MAPPED = {
    "controller.dialect": "mapped",
    "controller.soc": {"topic": "inv/status", "path": "packs[0].soc", "unit": "%"},
    "controller.power": {"topic": "inv/status", "path": "w", "unit": "W", "positive": "discharge"},
    "controller.max_charge": {"topic": "inv/limit", "unit": "kW"},
    "controller.setpoint": {"topic": "inv/set", "unit": "W", "positive": "discharge"},
}


def test_the_example_controller_runs_and_payloads_fit_their_schemas(
    tmp_path, mosquitto, listener, start
):
    daemon = start()
    example = [sys.executable, DOCS / "controller.py"]
    with background(tmp_path / "example", LOOPBACK, mosquitto.port, "test", command=example):
        listener.next("state", lambda state: (state["power_kw"] or 0) > 9.99)
        daemon.kill()
        listener.next("battery", lambda reading: reading["power_kw"] == 0)
    for name in ("setpoint", "plan", "state", "battery"):
        schema = json.loads((DOCS / f"schemas/{name}.json").read_text())
        payload = listener.heard(name)[-1]
        jsonschema.validate(payload, schema)
        assert set(payload) <= set(schema["properties"])


def test_a_plain_watts_controller_needs_no_code(listener, start):
    daemon = start(MAPPED)
    status = {"packs": [{"soc": 57}], "w": -2500}
    with listener.reporting(lambda: listener.publish("/inv/status", status)):
        listener.next("inv/set", lambda watts: watts == -10_000)
        state = listener.next("state")
        assert (state["soc"], state["power_kw"]) == pytest.approx((0.57, 2.5))
        listener.publish("/inv/limit", "4")
        listener.next("inv/set", lambda watts: watts == -4000)
        daemon.kill()
        wait_for(lambda: listener.heard("inv/set")[-1] == 0)  # The last will.
    assert not any(message.retain for _, message in listener.raw("inv/set"))


def test_power_values_do_not_keep_an_old_soc_fresh(listener, start):
    start(MAPPED | {"controller.soc": {"topic": "inv/soc", "unit": "fraction"}})
    with listener.reporting(lambda: listener.publish("/inv/status", {"w": 0})):
        listener.next("inv/set")
        listener.publish("/inv/soc", "0.5")
        listener.next("state", lambda state: state["setpoint"]["reason"] == "stale_telemetry")
        listener.publish("/inv/soc", "unavailable")
        assert "inv/soc" in listener.next_alarm("telemetry_rejected")


def test_a_simulated_victron_device(listener, start):
    """It answers only read requests, and has a load of 500 W on each phase's output."""
    values = {"system/0/Dc/Battery/Soc": 57.0, "system/0/Dc/Battery/Power": 0}
    for phase in ("L1", "L2"):
        values |= {f"vebus/276/Ac/{side}/{phase}/P": 500 for side in ("ActiveIn", "Out")}

    def on_read(client, _user, message):
        if (path := message.topic.removeprefix("R/abc/")) in values:
            client.publish(f"N/abc/{path}", json.dumps({"value": values[path]}))

    def on_write(_client, _user, message):
        phase = message.topic.split("/")[-2]
        values[f"vebus/276/Ac/ActiveIn/{phase}/P"] = json.loads(message.payload)["value"]

    listener.client.message_callback_add("R/abc/+/+/#", on_read)
    listener.client.message_callback_add("W/abc/vebus/276/Hub4/+/AcPowerSetpoint", on_write)
    device = {"dialect": "victron", "portal_id": "abc", "vebus_instance": 276, "phases": 2}
    start({"controller": device})
    state = listener.next("state", lambda state: state["power_kw"] == pytest.approx(10))
    assert state["soc"] == pytest.approx(0.57)
    assert values["vebus/276/Ac/ActiveIn/L2/P"] == 5500
    assert listener.raw("R/abc/keepalive")
    # With 20 kW of solar on the DC side, charging at 10 kW leaves 10 kW to feed out.
    values["system/0/Dc/Pv/Power"] = 20_000
    wait_for(lambda: values["vebus/276/Ac/ActiveIn/L2/P"] == -4500)
    listener.next("state", lambda state: state["power_kw"] == pytest.approx(10))
    values["system/0/Dc/Battery/Soc"] = values["system/0/Dc/Pv/Power"] = None
    wait_for(lambda: values["vebus/276/Ac/ActiveIn/L2/P"] == 500)


def test_home_assistant_discovery(listener, start):
    start({"mqtt.home_assistant": True})
    name = "homeassistant/sensor/commonwatt_test_{}/config".format
    blind = listener.next("state")
    with listener.reporting():
        state = listener.next("state", lambda state: state["setpoint"]["reason"] == "plan")

    def shown(key, state):
        template = listener.heard(name(key))[-1]["value_template"]
        return jinja2.Template(template, undefined=jinja2.StrictUndefined).render(value_json=state)

    assert [shown(key, state) for key in ("soc", "reason", "charged")] == ["50.0", "plan", "0"]
    assert shown("soc", blind) == "None"
    listener.publish("/homeassistant/status", "online")
    wait_for(lambda: len(listener.heard(name("earned"))) == 2)


@pytest.mark.parametrize(
    ("settings", "word"),
    [
        ({"controller.dialect": "mapped"}, "needs soc and power and setpoint"),
        ({"controller.portal_id": "abc"}, "does not use portal_id"),
        (MAPPED | {"controller.setpoint": {"topic": "inv/#", "unit": "W"}}, "wildcards"),
        ({"mqtt.ca_file": "absent.pem"}, "mqtt.ca_file"),
        ({"mqtt.cert_file": "price.csv"}, "mqtt.cert_file"),
    ],
)
def test_an_unusable_link_is_explained(tmp_path, capsys, mosquitto, settings, word):
    assert word in refusal(capsys, "check", write_live_site(tmp_path, mosquitto, settings))
