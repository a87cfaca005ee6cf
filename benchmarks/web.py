"""Fifty clients on the page's routes for a minute, and a year of quarter-hours."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import httpx

from benchmarks.common import Figure, seconds_of
from benchmarks.daemon import longest_gap, on_a_broker
from commonwatt.adapters.journal.batch import Batch
from commonwatt.adapters.journal.journal import Journal
from commonwatt.timebase import YEAR, floor_to, iso
from commonwatt_sim import backtest, example_site
from support.cli import background
from support.live import Listener, write_live_site
from support.servers import LOOPBACK, Mosquitto, free_port


def measure() -> Iterator[Figure]:
    return on_a_broker(_load)


def _load(
    stack: ExitStack, folder: Path, broker: Mosquitto, listener: Listener
) -> Iterator[Figure]:
    start, port = floor_to(time.time(), 3600) - YEAR, free_port()
    year = backtest(example_site({"planner.step_minutes": 15}), years=1)
    rows = (row for entries in year.entries for _, row in entries.rows())
    (folder / "state").mkdir()
    with closing(Journal(folder / "state/journal.sqlite")) as journal:
        journal.write(Batch(ledger=[(start + 900 * n, 900, row) for n, row in enumerate(rows)]))
    site = write_live_site(folder, broker, {"web.port": port, "mqtt.heartbeat_seconds": 1})
    stack.enter_context(background(folder / "log", "run", site))
    stack.enter_context(listener.reporting())
    listener.next("state", lambda state: state["solver_gap_eur"] is not None)
    api = f"http://{LOOPBACK}:{port}/api/v1"

    def load_year(kind: str) -> None:
        httpx.get(
            f"{api}/history?from={iso(start)}&format={kind}", trust_env=False
        ).raise_for_status()

    for kind in ("json", "csv"):
        seconds = sorted(seconds_of(partial(load_year, kind)) for _ in range(3))[1]
        yield Figure(f"35,040 steps as {kind}, median of 3", seconds, "s", at_most=1)

    began = time.time()

    async def poll() -> int:
        count = 0
        async with httpx.AsyncClient(trust_env=False, timeout=30) as client:
            while time.time() < began + 60:
                route = ("state", "plan", "history")[count % 3]
                (await client.get(f"{api}/{route}")).raise_for_status()
                count += 1
        return count

    async def poll_all() -> int:
        return sum(await asyncio.gather(*(poll() for _ in range(50))))

    yield Figure("50 clients without a pause", asyncio.run(poll_all()) / 60, "requests/s")
    yield Figure(
        "longest gap between setpoints meanwhile",
        longest_gap(listener, began),
        "beats",
        at_most=1.5,
    )
