"""Start the demo's parts, and stop them in order."""

import secrets
import sys
import threading
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from commonwatt.activation_cost import with_activation_cost
from commonwatt.adapters.secrets import read_secret
from commonwatt.cli.common import stop_on_signal
from commonwatt.daemon.service import Daemon
from commonwatt_sim.demo.broker import LOOPBACK, embedded_broker, free_port
from commonwatt_sim.demo.watch import Watcher
from commonwatt_sim.demo.week import replay_last_week
from commonwatt_sim.example import example_site
from commonwatt_sim.standalone import StandaloneBattery


def run_demo(seconds: float | None, overrides: Mapping[str, Any]) -> None:
    print("Replaying a week. The first time, the solver is compiled.", file=sys.stderr)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="commonwatt-")))
        (folder / "token").write_text(token := secrets.token_urlsafe(16))
        settings = {
            "site.id": "demo",
            "mqtt.port": free_port(),
            "mqtt.heartbeat_seconds": 1,
            "mqtt.telemetry_timeout_seconds": 5,
            "web.port": free_port(8080),
            "web.token_file": folder / "token",
            **overrides,
            "mqtt.host": LOOPBACK,
            "storage.directory": folder,
        }
        site = with_activation_cost(example_site(settings))
        battery = StandaloneBattery(site, replay_last_week(site), with_meter=True)
        stack.enter_context(embedded_broker(site.mqtt.port))
        link = (
            "" if read_secret("COMMONWATT_WEB_TOKEN") else f"#token={token}"
        )  # Never the user's own.
        print("A simulated battery on synthetic data.")
        print(f"MQTT: {LOOPBACK}:{site.mqtt.port}, commonwatt/{site.site.id}/#")
        watcher = Watcher(site, f"Page: http://{site.web.host}:{site.web.port}/{link}")
        watcher.broker.start()
        stack.callback(watcher.broker.stop)
        daemon = Daemon(site)
        thread = threading.Thread(target=battery.run, name="battery", daemon=True)
        thread.start()
        stack.callback(thread.join, 3)
        stack.callback(battery.stop)
        stop_on_signal(daemon.stop)
        if seconds is None:
            print("Press Ctrl-C to stop.", flush=True)
        else:
            timer = threading.Timer(seconds, daemon.stop)
            timer.start()
            stack.callback(timer.cancel)
        daemon.run()
