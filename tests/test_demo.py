import json
import os
import re
import time
from types import SimpleNamespace

import pytest

from support.cli import background, call
from support.live import Listener
from support.servers import wait_for
from support.sites import at
from support.webhook import Webhook

pytestmark = pytest.mark.slow

LINE = re.compile(
    r"^\d\d:\d\d:\d\d  setpoint +([-+][\d.]+) kW \(\w+\)  battery +([-+][\d.]+) kW", re.M
)


def test_the_demo_charges_and_discharges_in_its_first_two_hours_and_notices_silence(
    tmp_path, capsys
):
    """Its clock begins on a fixed day, so the hour of the test does not matter."""
    log = tmp_path / "log"

    def powers():
        return [float(battery_kw) for _, battery_kw in LINE.findall(log.read_text())]

    # A real site's variables. If it read the file of URLs, the demo would not start.
    monitor = Webhook()
    exported = {
        "COMMONWATT_PING_URL": monitor.ping_url,
        "COMMONWATT_ALERT_URLS_FILE": str(tmp_path / "absent"),
    }
    with monitor, background(log, "demo", env=os.environ | exported):
        wait_for(lambda: "The plan" in log.read_text())
        began = time.monotonic()
        wait_for(lambda: min(powers(), default=0) < -5 < 5 < max(powers()))
        heartbeats = 4 * (time.monotonic() - began)
        port = int(re.search(r"MQTT: [\d.]+:(\d+)", log.read_text())[1])
        with Listener(SimpleNamespace(port=port), "demo") as listener:
            listener.publish("simulator", "silent")
            listener.next_alarm("battery_silent")
            listener.publish("simulator", "back")
        # Alarms spell their commands with this file.
        file = re.search(r"Site file: (.+)", log.read_text())[1]
        assert call(capsys, "override", file, "--hold", "--minutes", "6000")[0] == 0
        state = json.loads(call(capsys, "status", file, "--json")[1])
    assert state["override"]["power_kw"] == 0
    since_start = at(state["time"]) - at("2026-04-01T00:00+02:00")
    for name in ("price", "pv", "load"):
        assert 0 < state["input_age_seconds"][name] <= since_start + 3600
    assert monitor.pings == 0
    first, second = re.findall(r"^  \d\d:\d\d +([-+][\d.]+) kW", log.read_text(), re.M)[:2]
    assert float(first) * float(second) < 0
    assert len(powers()) < heartbeats / 2, "a line for each change, not for each heartbeat"
