"""The daemon under 500 meters that each send once a second."""

import json
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import paho.mqtt.client as paho
import psutil

from benchmarks.common import Figure
from benchmarks.daemon import longest_gap, on_a_broker
from support.cli import background
from support.live import Listener, write_live_site
from support.servers import LOOPBACK, Mosquitto

METERS, SECONDS = 500, 60
LOAD_KW = 0.5
_PHASES = {
    f"{phase}_{name}": 123.4
    for phase in "abc"
    for name in ("act_power", "aprt_power", "current", "freq", "pf", "voltage")
}


def measure() -> Iterator[Figure]:
    yield from on_a_broker(_many_meters)


def _many_meters(
    stack: ExitStack, folder: Path, broker: Mosquitto, listener: Listener
) -> Iterator[Figure]:
    names = [f"home{number}" for number in range(METERS)]
    settings = {
        "mqtt.heartbeat_seconds": 1,
        "members": [{"id": name} for name in names],
        "meters": [{"device": "shelly-pro-3em", "topic": name, "member": name} for name in names],
        # The battery gets 7 kW only while the daemon has every meter's latest reading.
        "grid.import_limit_kw": METERS * LOAD_KW + 7,
        "grid.includes_meter": True,
        "mqtt.allow_override": True,
    }
    site = write_live_site(folder, broker, settings)
    daemon = psutil.Process(stack.enter_context(background(folder / "log", "run", site)).pid)
    payload = json.dumps(_PHASES | {"total_act_power": 1000 * LOAD_KW})

    # Real meters have their own connections, so they must not queue in front of the battery.
    meters = paho.Client(paho.CallbackAPIVersion.VERSION2)
    meters.max_inflight_messages_set(0)
    meters.connect(LOOPBACK, broker.port)
    meters.loop_start()
    stack.callback(meters.disconnect)

    def send_for(seconds: int) -> float:
        began = time.time()
        for number in range(METERS * seconds):
            time.sleep(max(began + number / METERS - time.time(), 0))
            meters.publish(f"{names[number % METERS]}/status/em:0", payload, 1)
        return began

    with listener.reporting(lambda: listener.report(0.5, 7)):
        listener.next("state", lambda state: state["solver_gap_eur"] is not None)
        listener.publish("override", {"action": "power", "power_kw": 10, "minutes": 10})
        send_for(10)
        seen, busy = len(listener.heard("setpoint")), sum(daemon.cpu_times()[:2])
        began = send_for(SECONDS)
        seconds = time.time() - began
        yield Figure(
            f"from {METERS} meters", METERS * SECONDS / seconds, "messages/s", at_least=495
        )
        yield Figure(
            "longest gap between setpoints", longest_gap(listener, began), "beats", at_most=1.5
        )
        wrong = sum(abs(one["power_kw"] - 7) > 1e-6 for one in listener.heard("setpoint")[seen:])
        yield Figure("setpoints that lacked a meter", wrong, "", at_most=0)
        yield Figure("memory", daemon.memory_info().rss / 2**20, "MB", at_most=400)
        yield Figure(
            "processor", 100 * (sum(daemon.cpu_times()[:2]) - busy) / seconds, "% of a core"
        )
