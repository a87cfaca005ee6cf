"""The daemon on a real broker: its start, a flood and crashes."""

import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from benchmarks.common import Figure
from commonwatt.timebase import iso
from support.cli import background
from support.crashes import crash_repeatedly
from support.live import Listener, write_live_site
from support.servers import Mosquitto


def measure() -> Iterator[Figure]:
    yield from on_a_broker(_start_and_flood)
    yield from on_a_broker(_crashes)


def on_a_broker(part: Callable[..., Iterator[Figure]]) -> Iterator[Figure]:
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
        with background(folder / "log", "run", site, env=cold) as daemon, listener.reporting():
            listener.next("setpoint")
            yield Figure(f"start to first setpoint, {label}", time.time() - began, "s")
            listener.next("plan", lambda plan: not plan["provisional"])
            yield Figure(f"start to first plan, {label}", time.time() - began, "s")
            listener.next("state", lambda state: state["solver_gap_eur"] is not None)
            megabytes = psutil.Process(daemon.pid).memory_info().rss / 2**20
            yield Figure(f"memory after that, {label}", megabytes, "MB", at_most=350)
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


def _crashes(
    stack: ExitStack, folder: Path, broker: Mosquitto, listener: Listener
) -> Iterator[Figure]:
    _, lost = crash_repeatedly(folder, broker, listener, 50, heartbeat=0.5, speed=1)
    yield Figure("most telemetry lost in 50 kills", max(lost) / 0.5, "flush periods", at_most=1.5)
