"""What years of running cost: the journal's size, the start, writes to the disk, and reloads."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from benchmarks.common import Figure
from benchmarks.daemon import longest_gap, on_a_broker
from commonwatt import load_site
from commonwatt.adapters.journal.batch import Batch
from commonwatt.adapters.journal.journal import Journal
from commonwatt.adapters.sources import LiveSources
from commonwatt.control.manager import Manager
from commonwatt.control.messages import Timing
from commonwatt.daemon.service import FLUSH_SECONDS
from commonwatt.daemon.storage.recorder import BatchRecorder
from commonwatt.forecast.forecaster import Forecaster
from commonwatt.planning.solvers import make_solver
from commonwatt.timebase import DAY, HOUR, floor_to
from support.bench import Bench
from support.cli import background
from support.live import Listener, write_live_site
from support.servers import Mosquitto
from support.sites import START, write_site

QUARTER, MEMBERS = 900, 100
_MB = 1e6


def measure() -> Iterator[Figure]:
    for part in (_ten_years, partial(_writes, bids=False), partial(_writes, bids=True), _reloads):
        yield from on_a_broker(part)


def _ten_years(
    stack: ExitStack, folder: Path, broker: Mosquitto, listener: Listener
) -> Iterator[Figure]:
    site = write_live_site(folder, broker, {"mqtt.heartbeat_seconds": 1})
    starts = [_seconds_to_a_setpoint(folder, site, listener) for _ in range(2)]
    file, random, end = folder / "state/journal.sqlite", np.random.default_rng(1), time.time()
    as_text = 0
    with closing(Journal(file)) as journal:
        for day in range(floor_to(end - 3650 * DAY, DAY), floor_to(end, DAY), DAY):
            batch = Batch()
            for step in range(day, day + DAY, QUARTER):
                kwh = random.random((MEMBERS, 2)) * [6 * HOUR <= step % DAY < 18 * HOUR, 1]
                kwh[MEMBERS // 3 :, 0] = 0
                members = {f"member-{n}": (*pair, 1.0) for n, pair in enumerate(kwh.tolist())}
                row = {f"column_{n}_kwh": v * (n % 2) for n, v in enumerate(random.random(20))}
                batch.members.append((step, QUARTER, members))
                batch.ledger.append((step, QUARTER, row))
                as_text += len(json.dumps([members, row], separators=(",", ":")))
            journal.write(batch)
    yield Figure("ten years of 100 members in quarter-hours", file.stat().st_size / _MB, "MB")
    yield Figure("of the same as plain text", file.stat().st_size / as_text, "times", at_most=0.34)
    old = _seconds_to_a_setpoint(folder, site, listener)
    yield Figure("start to first setpoint with that", old, "s")
    yield Figure("of the start with a new journal", old / starts[-1], "times", at_most=1.3)


def _seconds_to_a_setpoint(folder: Path, site: Path, listener: Listener) -> float:
    began = time.time()
    with background(folder / "log", "run", site), listener.reporting():
        listener.next("setpoint")
        seconds = time.time() - began
        listener.next("state", lambda state: state["solver_gap_eur"] is not None)
    return seconds


def _writes(stack: ExitStack, folder: Path, *_: object, bids: bool) -> Iterator[Figure]:
    """A day on the virtual clock. With bids, InfluxDB's points wait in the journal too."""
    days, settings, points = 47 * bids + 1, {"planner.step_minutes": 15}, None
    series = {"price": [100 + 50 * np.sin(n / 4) for n in range(24 * (days + 3))]}
    if bids:
        from commonwatt.adapters.influx.points import Points

        settings["market.bids"], series["imbalance_price"], points = True, [100] * 24, Points("a")
    site = load_site(write_site(folder, settings, **series))
    bench, recorder = Bench(), BatchRecorder(points)
    bench.time = START + (days - 1) * DAY
    bench.manager = manager = Manager(
        site,
        clock=bench,
        forecasts=Forecaster(site, LiveSources(site)),
        solver=make_solver("exact"),
        controller=bench,
        recorder=recorder,
        timing=Timing(30, 60),
    )
    if late := manager.ledger.late:
        for step in range(START + 2 * DAY, int(bench.time), QUARTER):
            late.waiting[step] = [round(np.sin(step), 6), round(100 + np.cos(step), 6), 0.0]
    journal = stack.enter_context(closing(Journal(folder / "journal.sqlite")))
    soc, power_kw, before = 0.5, 0.0, psutil.Process().io_counters().write_bytes
    for second in range(0, DAY, 10):
        bench.read(soc, power_kw, after=10)
        if second % HOUR == 0 or manager.needs_plan():
            manager.replan()
        power_kw = bench.beat()[0]
        soc += power_kw * (0.9 if power_kw > 0 else 1) / 360 / 100
        if second % FLUSH_SECONDS == 0:
            manager.close_hours()
            journal.write(recorder.cut(manager, bench.time), points and points.ledger)
            if waiting := journal.next_points(2000):
                journal.points_done(waiting[-1][0], [])
    written = (psutil.Process().io_counters().write_bytes - before) / _MB
    what = "bids, 45 days of late prices and InfluxDB" if bids else "a plain site"
    yield Figure(f"written in a day, {what}", written, "MB", at_least=1, at_most=150)


def _reloads(
    stack: ExitStack, folder: Path, broker: Mosquitto, listener: Listener
) -> Iterator[Figure]:
    long = {"planner.horizon_hours": 168, "planner.step_minutes": 15, "mqtt.heartbeat_seconds": 1}
    site = write_live_site(folder, broker, long, price=[100 + n % 24 * 5 for n in range(200)])
    daemon = psutil.Process(stack.enter_context(background(folder / "log", "run", site)).pid)
    stack.enter_context(listener.reporting())
    listener.next("state", lambda state: state["solver_gap_eur"] is not None)
    began, megabytes = time.time(), [daemon.memory_info().rss / _MB]
    for _ in range(10):
        command = [sys.executable, "-m", "commonwatt", "reload", site]
        subprocess.run(command, check=True, capture_output=True)
        megabytes.append(daemon.memory_info().rss / _MB)
    yield Figure("memory with plans of 168 h in quarter-hours", megabytes[0], "MB")
    yield Figure("most in ten reloads", max(megabytes) / megabytes[0], "times", at_most=1.25)
    yield Figure("longest gap between setpoints", longest_gap(listener, began), "beats", at_most=2)
    tracebacks = (folder / "log").read_text().count("Traceback")
    yield Figure("tracebacks", tracebacks, "", at_most=0)
