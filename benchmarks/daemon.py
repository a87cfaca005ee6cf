"""The daemon between real mosquitto and InfluxDB: its start, a flood, a long run and crashes."""

import json
import os
import queue
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from benchmarks.common import Figure
from commonwatt.timebase import HOUR, iso
from commonwatt_sim.example import SITE_FILE
from support import rigged
from support.cli import background
from support.crashes import crash_repeatedly
from support.live import Listener, influx_settings, write_live_site
from support.servers import InfluxDb, Mosquitto

CYCLES = 10_000


def measure() -> Iterator[Figure]:
    for part in (_start_and_flood, _long_run, _crashes):
        with ExitStack() as stack:
            folder = Path(stack.enter_context(TemporaryDirectory()))
            broker = stack.enter_context(Mosquitto(folder / "mosquitto"))
            yield from part(stack, folder, broker, stack.enter_context(Listener(broker)))


def longest_gap(listener: Listener, since: float) -> float:
    arrivals = [arrival for arrival, _ in listener.raw("setpoint") if arrival >= since]
    return max(later - earlier for earlier, later in pairwise([*arrivals, time.time()]))


def _start_and_flood(
    stack: ExitStack, folder: Path, broker: Mosquitto, listener: Listener
) -> Iterator[Figure]:
    site = write_live_site(folder, broker, {"mqtt.heartbeat_seconds": 1})
    cold = os.environ | {"NUMBA_CACHE_DIR": str(folder / "compiled")}
    for label in ("compiling", "compiled"):
        began = time.time()
        with background(folder / "log", "run", site, env=cold), listener.reporting():
            listener.next("setpoint")
            yield Figure(f"start to first setpoint, {label}", time.time() - began, "s")
            listener.next("plan", lambda plan: not plan["provisional"])
            yield Figure(f"start to first plan, {label}", time.time() - began, "s")
            if label == "compiling":
                gap = longest_gap(listener, began)
                yield Figure("longest gap between setpoints meanwhile", gap, "beats", at_most=3)
                continue
            began = time.time()
            for number in range(20_000):
                time.sleep(max(began + number / 1000 - time.time(), 0))
                reading = {"time": iso(time.time()), "soc": 0.5, "power_kw": 10}
                listener.client.publish(listener.prefix + "battery", json.dumps(reading), 1)
            yield Figure("flood", 20_000 / (time.time() - began), "messages/s", at_least=990)
            gap = longest_gap(listener, began)
            yield Figure("longest gap between setpoints meanwhile", gap, "beats", at_most=3)


def _long_run(
    stack: ExitStack, folder: Path, broker: Mosquitto, listener: Listener
) -> Iterator[Figure]:
    """A cycle is an hour: a reading, a plan, a setpoint, and writes to journal and InfluxDB."""
    influxdb = stack.enter_context(InfluxDb(folder / "influxdb"))
    subprocess.run([sys.executable, "-m", "commonwatt", "init", folder], stdout=subprocess.DEVNULL)
    site = folder / SITE_FILE.name
    links = {"mqtt.port": broker.port, "storage.flush_seconds": 0.001} | influx_settings(influxdb)
    lines = "".join(f"{key} = {json.dumps(value)}\n" for key, value in links.items())
    site.write_text(lines + site.read_text().replace('id = "example"', 'id = "test"'))
    rigged.rig(folder, "unlimited-rate", 1)
    process = stack.enter_context(background(folder / "log", site, command=rigged.COMMAND))
    listener.next("setpoint")
    states: queue.SimpleQueue[dict] = queue.SimpleQueue()
    listener.client.on_message = None
    listener.client.message_callback_add(
        listener.prefix + "plan", lambda _c, _u, message: states.put(json.loads(message.payload))
    )
    daemon, soc, samples = psutil.Process(process.pid), 0.5, []
    for cycle in range(1, CYCLES + 1):
        rigged.rig(folder, "clock-offset", cycle * HOUR)
        now = iso(time.time() + cycle * HOUR)
        listener.publish("battery", {"time": now, "soc": soc, "power_kw": 0})
        while (plan := states.get(timeout=60))["provisional"] or plan["steps"][0]["start"][
            :16
        ] < now[:16]:
            pass
        soc = plan["steps"][0]["soc"]
        samples.append((daemon.memory_info().rss / 2**20, daemon.num_threads(), daemon.num_fds()))
    names = (("memory", "MB", 1.03), ("threads", "", 1.2), ("handles", "", 1.3))
    for column, (name, unit, growth) in enumerate(names):
        early, late = (max(row[column] for row in samples[n - 1000 : n]) for n in (3000, CYCLES))
        yield Figure(f"{name}, most in cycles 2,000 to 3,000", early, unit)
        yield Figure(f"{name}, most in the last 1,000", late, unit, at_most=round(early * growth))
    yield Figure("peak memory", max(row[0] for row in samples), "MB", at_most=350)
    time.sleep(1)
    [stored] = influxdb.query("SELECT count(soc) FROM battery WHERE time < now() + 1000d")
    yield Figure("readings in InfluxDB", stored["count"], "", at_least=CYCLES)


def _crashes(
    stack: ExitStack, folder: Path, broker: Mosquitto, listener: Listener
) -> Iterator[Figure]:
    _, lost = crash_repeatedly(folder, broker, listener, 50, heartbeat=0.5, speed=1)
    yield Figure("most telemetry lost in 50 kills", max(lost) / 0.5, "flush periods", at_most=1.5)
