"""Use commonwatt as a user does, with no internal import, so that any release can be run."""

import io
import json
import os
import runpy
import shutil
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager, redirect_stdout
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from unittest.mock import patch

import httpx

from support.cli import background
from support.live import Listener
from support.servers import LOOPBACK, Mosquitto, free_port, is_listening, wait_for

HERE = Path(__file__).parent
DAY = "2025-06-02"
TOKEN = "a token for the tests"
_THE_DAY = {"from": f"{DAY}T00:00", "to": f"{DAY}T23:00"}

# Both clocks skip together, so the daemon sees time pass, and not a clock that is set.
# paho is imported first, to keep the real one for its pings.
_ON_A_CLOCK_THAT_SKIPS = """
import os, runpy, sys, threading, time
import paho.mqtt.client

wall, steady = time.time, time.monotonic
ahead = first = float(sys.argv.pop(1)) - wall()
time.time = lambda: wall() + ahead
time.monotonic = lambda: steady() + ahead - first

def skip():
    global ahead
    while moment := os.read(0, 100):
        ahead = max(ahead, float(moment) - wall())

threading.Thread(target=skip, daemon=True).start()
runpy.run_module("commonwatt", run_name="__main__")
"""


def copy_sites(folder):
    return shutil.copytree(HERE / "sites", folder, dirs_exist_ok=True)


def command(*arguments, codes=(0,)):
    """The command's output. It runs in this process, which saves a second."""
    output = io.StringIO()
    with patch("sys.argv", ["commonwatt", *map(str, arguments)]), redirect_stdout(output):
        try:
            runpy.run_module("commonwatt", run_name="__main__")
        except SystemExit as end:
            assert (end.code or 0) in codes, f"{arguments} exited with {end.code}"
    return output.getvalue()


def document(*arguments, **options):
    return json.loads(command(*arguments, "--json", **options))


def moment(clock):
    return datetime.fromisoformat(f"{DAY}T{clock}").replace(tzinfo=UTC)


class Database(HTTPServer):
    """Takes InfluxDB's writes and keeps their lines. A real one needs seconds to start."""

    def __init__(self):
        super().__init__((LOOPBACK, 0), _Write)
        self.lines, self.is_up = [], True


class _Write(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"])).decode()
        if is_up := self.server.is_up:
            self.server.lines += [line for line in body.splitlines() if line[0] != "#"]
        self.send_response(204 if is_up else 503)
        self.end_headers()

    def log_message(self, *_):
        pass


class Daemon:
    """`commonwatt run` on a site in `folder`, with its own broker, from the time `clock` on."""

    def __init__(self, stack, folder, clock, *assignments, site):
        self.site = folder / f"{site}.toml"
        self.broker = stack.enter_context(
            Mosquitto(folder / "broker", "allow_anonymous true\nlog_type subscribe")
        )
        self.mqtt = stack.enter_context(Listener(self.broker))
        self.database = stack.enter_context(Database())
        threading.Thread(target=self.database.serve_forever, args=[0.02], daemon=True).start()
        stack.callback(self.database.shutdown)
        port = free_port()
        settings = [
            f"mqtt.port={self.broker.port}",
            f"web.port={port}",
            f"influxdb.url=http://{LOOPBACK}:{self.database.server_port}",
            "influxdb.bucket=test",
            *assignments,
        ]
        self._process = stack.enter_context(
            background(
                folder / "log",
                *(moment(clock).timestamp(), "run", self.site),
                *(f"--set={setting}" for setting in settings),
                command=[sys.executable, "-c", _ON_A_CLOCK_THAT_SKIPS],
                stdin=subprocess.PIPE,
                bufsize=0,
                env=os.environ | {"COMMONWATT_WEB_TOKEN": TOKEN},
            )
        )
        stack.callback(self._process.stdin.close)
        self.http = stack.enter_context(
            httpx.Client(
                base_url=f"http://{LOOPBACK}:{port}",
                headers={"Authorization": f"Bearer {TOKEN}"},
                trust_env=False,
                timeout=60,
            )
        )
        wait_for(lambda: is_listening(port) or self._process.poll() is not None)
        assert self._process.poll() is None, (folder / "log").read_text()
        self.state()

    def get(self, route, **query):
        return self.http.get(route, params=query).raise_for_status()

    def history(self, **query):
        return self.get("/api/v1/history", **_THE_DAY, **query)

    def events(self):
        return self.get("/api/v1/events", **_THE_DAY).json()

    def state(self, accept=lambda _: True):
        return self.mqtt.next("state", accept)

    def skip_to(self, clock):
        """Returns the stamp for readings of that moment."""
        now = moment(clock)
        self._process.stdin.write(b"%f" % now.timestamp())
        self.state(lambda state: datetime.fromisoformat(state["time"]) >= now)
        return {"time": now.isoformat()}

    def report(self, clock, soc, power_kw, load_kw):
        """Skip to `clock`, and play the battery and both members' meters."""
        stamp = self.skip_to(clock)
        self.mqtt.publish("meter", stamp | {"member": "flats", "pv_kw": 0, "load_kw": 3})
        self.mqtt.publish("meter", stamp | {"member": "hall", "pv_kw": 4, "load_kw": load_kw})
        self.mqtt.publish("battery", stamp | {"soc": soc, "power_kw": power_kw})
        return self.state(lambda state: state["soc"] == soc)

    def replan(self):
        """Any order brings a plan. The daemon's own timer is on the real clock."""
        self.mqtt.publish("override", {"action": "clear"})
        hour = self.state()["time"][:13]
        wait_for(lambda: (plan := self.get("/api/v1/plan").json()) and _is_of(hour, plan))

    def stop(self):
        self._process.terminate()
        assert self._process.wait(60) == 0


def _is_of(hour, plan):
    first = plan["steps"][0]
    return first["start"].startswith(hour) and first["pv_band_kw"] and not plan["provisional"]


@contextmanager
def daemon(folder, clock, *assignments, site="host"):
    with ExitStack() as stack:
        yield Daemon(stack, folder, clock, *assignments, site=site)


def play_a_morning(live):
    """From 10:00 to 12:30: two settled hours with a peak, closed cycles, and an open hour."""
    carbon = {"step_minutes": 60, "unit": "g/kWh", "values": [210] * 14}
    live.mqtt.publish("forecast/carbon", carbon | {"start": moment("10:00").isoformat()})
    for clock, *reading in [
        ("10:00", 0.30, 0, 9),
        ("10:30", 0.68, 16, 7),
        ("11:00", 0.47, -8, 2),
        ("11:30", 0.66, 8, 3),
        ("12:00", 0.24, -16, 5),
        ("12:30", 0.43, 8, 5),
    ]:
        # The script ignores setpoints. Against a plan's, it would be stopped and close no cycle.
        live.mqtt.publish("override", {"action": "hold", "minutes": 180})
        live.state(lambda state: state["override"])
        live.report(clock, *reading)
        if clock.endswith(":00"):
            live.replan()
    live.state(lambda state: state["solver_gap_eur"] is not None)
    live.mqtt.publish("override", {"action": "power", "power_kw": -2, "minutes": 180})
    live.state(lambda state: state["override"] and state["override"]["power_kw"])
