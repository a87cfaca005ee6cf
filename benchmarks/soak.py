"""The daemon between real mosquitto and InfluxDB: 10,000 cycles."""

import json
import queue
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import psutil

from benchmarks.common import Figure, run_command
from benchmarks.daemon import on_a_broker
from commonwatt.timebase import HOUR, iso
from commonwatt_sim.example import SITE_FILE
from support import rigged
from support.cli import background
from support.live import Listener, influx_settings
from support.servers import InfluxDb, Mosquitto, free_port

CYCLES = 10_000


def measure() -> Iterator[Figure]:
    return on_a_broker(_long_run)


def _long_run(
    stack: ExitStack, folder: Path, broker: Mosquitto, listener: Listener
) -> Iterator[Figure]:
    """A cycle is an hour: readings, a plan, a setpoint, and writes to journal and InfluxDB."""
    influxdb = stack.enter_context(InfluxDb(folder / "influxdb"))
    subprocess.run([sys.executable, "-m", "commonwatt", "init", folder], stdout=subprocess.DEVNULL)
    site = folder / SITE_FILE.name
    links = {
        "mqtt.port": broker.port,
        "web.port": free_port(),
        "storage.flush_seconds": 0.1,
    } | influx_settings(influxdb)
    lines = "".join(f"{key} = {json.dumps(value)}\n" for key, value in links.items())
    site.write_text(lines + site.read_text().replace('id = "example"', 'id = "test"'))
    rigged.rig(folder, "unlimited-rate", 1)
    run_command("demo", "--seconds", 0)  # Fills the cache of compiled code.
    process = stack.enter_context(background(folder / "log", site, command=rigged.COMMAND))
    listener.next("setpoint")
    plans: queue.SimpleQueue[dict] = queue.SimpleQueue()
    listener.client.on_message = None
    listener.client.message_callback_add(
        listener.prefix + "plan", lambda _c, _u, message: plans.put(json.loads(message.payload))
    )
    daemon, soc, samples = psutil.Process(process.pid), 0.5, []
    for cycle in range(1, CYCLES + 1):
        rigged.rig(folder, "clock-offset", cycle * HOUR)
        now = iso(time.time() + cycle * HOUR)
        listener.publish("meter", {"time": now, "pv_kw": 40 * (9 < cycle % 24 < 16), "load_kw": 20})
        listener.publish("battery", {"time": now, "soc": soc, "power_kw": 0})
        while (plan := plans.get(timeout=60))["provisional"] or plan["steps"][0]["start"][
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
