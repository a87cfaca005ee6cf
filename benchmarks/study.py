"""The whole study of Pasqui et al. 2024, from an empty store."""

import json
import threading
from collections.abc import Iterator
from contextlib import suppress
from tempfile import TemporaryDirectory

import psutil

from benchmarks.common import SHARED, SITE, Figure, run_command

PRICES = "inputs.price.column=price_2020_eur_per_mwh,price_2023_eur_per_mwh"
VARIED = [
    "inputs.load.scale=80,135,205",
    PRICES if SHARED else "inputs.price.scale=0.3,1",
    "planner.mode=arbitrage,self_consumption",
    "economics.battery_eur_per_kwh=200,400,600",
    "battery.capacity_kwh=20:300:20",
    "planner.activation_cost_eur_per_mwh=5:60:5",
]


def run_watched(*arguments: object) -> tuple[float, float, dict]:
    """Seconds, the most memory of the command and its workers together in MB, and its JSON."""
    done, most = threading.Event(), [0.0]

    def watch() -> None:
        while not done.wait(0.5):
            with suppress(psutil.Error):
                family = psutil.Process().children(recursive=True)
                most[0] = max(most[0], sum(child.memory_info().rss for child in family) / 2**20)

    threading.Thread(target=watch, daemon=True).start()
    seconds, megabytes, output = run_command(*arguments, "--json")
    done.set()
    return seconds, max(most[0], megabytes), json.loads(output)


def measure() -> Iterator[Figure]:
    with TemporaryDirectory() as folder:
        seconds, megabytes, result = run_watched(
            "study", SITE, "--out", folder, *(f"--vary={v}" for v in VARIED)
        )
    yield Figure(
        f"{len(result['runs']):,} runs in {len(result['best'])} scenarios",
        seconds,
        "s",
        at_most=600,
    )
    yield Figure("peak memory of all processes", megabytes, "MB", at_most=2000)
