"""Start the demo's parts, and stop them in order."""

import os
import secrets
import sys
import threading
import time
import tomllib
from collections.abc import Mapping
from contextlib import ExitStack
from datetime import date
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import tomli_w

from commonwatt.activation_cost import with_activation_cost
from commonwatt.adapters.notifications import PING_VARIABLE, URLS_VARIABLE
from commonwatt.adapters.secrets import forget_secret, read_secret
from commonwatt.cli.common import stop_on_signal
from commonwatt.daemon.process.clock import Pace, WallClock
from commonwatt.daemon.service import Daemon
from commonwatt.settings.loading import assign, load_site
from commonwatt.settings.site import Site
from commonwatt.timebase import midnight
from commonwatt_sim.demo.broker import LOOPBACK, embedded_broker, free_port
from commonwatt_sim.demo.watch import Watcher
from commonwatt_sim.demo.week import replay_week
from commonwatt_sim.example import DATA_FILE, write_example
from commonwatt_sim.standalone import StandaloneBattery

_REAL_TIMING = {"mqtt.heartbeat_seconds": 1, "mqtt.telemetry_timeout_seconds": 5}
_FAST_TIMING = {
    "mqtt.heartbeat_seconds": 180,
    "mqtt.telemetry_timeout_seconds": 3600,
    "storage.flush_seconds": 720,
}
_SPEED = 720.0
"""A day passes in two minutes."""
_FAST_START = date(2026, 4, 1)
_BUSY_BATTERY = {
    "battery.max_charge_kw": 15,
    "battery.max_discharge_kw": 15,
    "planner.activation_cost_eur_per_mwh": 5,
}
"""The example's own battery does its day's work in three hours, which leaves little to watch."""
_SLOW_TO_IMPORT = ("uvicorn", "commonwatt.web.app", "commonwatt.planning.milp")


class _FastClock:
    def __init__(self, start: float) -> None:
        self._start, self._real_start = start, time.monotonic()

    def now(self) -> float:
        return self._start + _SPEED * (time.monotonic() - self._real_start)


def _write_site(folder: Path, settings: Mapping[str, Any]) -> Site:
    """The file holds every setting, so that a command that is given it reaches the demo."""
    file = write_example(folder)
    tables = tomllib.loads(file.read_text(encoding="utf-8"))
    for key, value in settings.items():
        assign(tables, key, value)
    file.write_text(tomli_w.dumps(tables), encoding="utf-8")
    return load_site(file)


def run_demo(seconds: float | None, overrides: Mapping[str, Any], *, real_time: bool) -> None:
    print("Replaying a week. The first time, the solver is compiled.", file=sys.stderr)
    # A real site's monitor must not take the demo for its daemon, nor its operator be woken by it.
    forget_secret(URLS_VARIABLE)
    forget_secret(PING_VARIABLE)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="commonwatt-")))
        (folder / "token").write_text(token := secrets.token_urlsafe(16))
        settings = {
            "site.id": "demo",
            "mqtt.port": free_port(),
            **_BUSY_BATTERY,
            **(_REAL_TIMING if real_time else _FAST_TIMING),
            "web.port": free_port(8080),
            "web.token_file": "token",
            **overrides,
            "mqtt.host": LOOPBACK,
            "storage.directory": ".",
        }
        site = with_activation_cost(_write_site(folder, settings))
        until = time.time() if real_time else midnight(_FAST_START, site.zone)
        start, soc = replay_week(site, until, on_to_a_turn=not real_time)
        os.utime(folder / DATA_FILE.name, (start, start))  # Its age is told by the demo's clock.
        stack.enter_context(embedded_broker(site.mqtt.port))
        link = (
            "" if read_secret("COMMONWATT_WEB_TOKEN") else f"#token={token}"
        )  # Never the user's own.
        pace_words = "" if real_time else " A day passes in two minutes."
        print(f"A simulated battery on synthetic data.{pace_words}")
        print(f"Site file: {site.file}")
        print(f"MQTT: {LOOPBACK}:{site.mqtt.port}, commonwatt/{site.site.id}/#")
        watcher = Watcher(site, f"Page: http://{site.web.host}:{site.web.port}/{link}")
        watcher.broker.start()
        stack.callback(watcher.broker.stop)
        for module in _SLOW_TO_IMPORT:  # Later they would cost the fast clock an hour.
            import_module(module)
        pace = Pace(WallClock()) if real_time else Pace(_FastClock(start), _SPEED)
        battery = StandaloneBattery(site, soc, with_meter=True, pace=pace)
        daemon = Daemon(site, clock=pace.clock, speed=pace.speed)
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
