"""Fifty batteries live, five of them dead or slow. Then how fast several are replayed."""

import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

import psutil

from benchmarks.common import SHARED, SITE, Figure, run_command, seconds_of
from benchmarks.daemon import on_a_broker
from commonwatt import load_site
from commonwatt.series.history import load_history
from commonwatt.series.members import load_roster
from commonwatt.series.read import Files
from commonwatt.settings.site import Site
from commonwatt_sim.replay.backtest import run_backtest
from support.cli import background
from support.live import Listener, write_live_site
from support.servers import LOOPBACK, Mosquitto, free_port, wait_for
from support.sites import PLAIN
from support.sunspec_site import as_if_commissioned

SECONDS, HEARTBEAT, DAYS = 40, 1, 3
ON_MQTT, ON_MODBUS = [f"mqtt{n}" for n in range(25)], [f"modbus{n}" for n in range(25)]
SILENT, REFUSING, HANGING, SLOW = "mqtt0", "modbus0", "modbus1", ("modbus2", "modbus3")
_SLOW_SECONDS = 0.8


def measure() -> Iterator[Figure]:
    yield from on_a_broker(_live)
    if SHARED:
        yield from _replays(SHARED / "reference/home-batteries.toml")


def _live(
    stack: ExitStack, folder: Path, broker: Mosquitto, listener: Listener
) -> Iterator[Figure]:
    served = {name: free_port() for name in ON_MODBUS}
    relays = {name: stack.enter_context(socket.create_server((LOOPBACK, 0))) for name in SLOW}
    for name, relay in relays.items():
        threading.Thread(target=_relay_slowly, args=(relay, served[name]), daemon=True).start()
    relays[HANGING] = stack.enter_context(socket.create_server((LOOPBACK, 0)))
    asked = served | {name: relay.getsockname()[1] for name, relay in relays.items()}
    dead = {SILENT, REFUSING, HANGING}
    only = [f"--battery={name}" for name in ON_MQTT + ON_MODBUS if name not in dead]
    played = _write_site(folder / "played", broker, served)
    stack.enter_context(background(folder / "played.log", "battery-sim", played, *only))
    as_if_commissioned(site := _write_site(folder, broker, asked))
    daemon = psutil.Process(stack.enter_context(background(folder / "log", "run", site)).pid)
    sound = {*ON_MQTT, *ON_MODBUS} - dead - set(SLOW)

    def charging(state: dict) -> set[str]:
        return {one["id"] for one in state["batteries"] if (one["power_kw"] or 0) > 0.1} & sound

    wait_for(lambda: any(charging(state) == sound for state in listener.heard("state")[-1:]), 90)
    began, busy, megabytes = time.time(), sum(daemon.cpu_times()[:2]), 0.0
    seen = len(listener.raw("state"))
    while time.time() < began + SECONDS:
        megabytes = max(megabytes, daemon.memory_info().rss / 2**20)
        time.sleep(0.5)
    ended, gaps = time.time(), []
    for name in ON_MQTT:
        times = [at for at, _ in listener.raw(f"batteries/{name}/setpoint") if began < at < ended]
        gaps += [b - a for a, b in zip([began, *times], [*times, ended], strict=True)]
    states = listener.heard("state")[seen:]
    fewest = min(len(charging(state)) for state in states)
    alarmed = {alarm["battery"] for alarm in states[-1]["alarms"]}
    yield Figure("longest gap between setpoints", max(gaps) / HEARTBEAT, "beats", at_most=1.5)
    yield Figure("fewest sound batteries that were charging", fewest, "", at_least=len(sound))
    yield Figure("dead batteries with an alarm", len(dead & alarmed), "", at_least=len(dead))
    yield Figure("most memory", megabytes, "MB", at_most=500)
    yield Figure("processor", 100 * (sum(daemon.cpu_times()[:2]) - busy) / SECONDS, "% of a core")


def _write_site(folder: Path, broker: Mosquitto, ports: dict[str, int]) -> Path:
    size = {"capacity_kwh": 100, "max_charge_kw": 1}
    sunspec = {"dialect": "modbus", "device": "sunspec", "host": LOOPBACK}
    batteries = [{"id": name} | size for name in ON_MQTT]
    batteries += [{"id": n, "controller": sunspec | {"port": p}} | size for n, p in ports.items()]
    settings = {
        key: None for key in [*PLAIN, "battery.max_charge_kw"] if key.startswith("battery.")
    }
    timing = {"mqtt.heartbeat_seconds": HEARTBEAT, "mqtt.telemetry_timeout_seconds": 10}
    return write_live_site(folder, broker, settings | timing | {"batteries": batteries})


def _relay_slowly(relay: socket.socket, port: int) -> None:
    """Each Modbus answer comes late."""
    while relay.fileno() >= 0:
        with (
            suppress(OSError),
            relay.accept()[0] as client,
            socket.create_connection((LOOPBACK, port)) as device,
        ):
            while request := client.recv(1024):
                device.sendall(request)
                time.sleep(_SLOW_SECONDS)
                client.sendall(device.recv(1024))


def _replays(file: Path) -> Iterator[Figure]:
    for warmed in (SITE, file):  # Fills the cache of compiled code.
        run_command("backtest", warmed, "--days", 1)
    plain, year = run_command("backtest", SITE)[0], run_command("backtest", file, "--years", 1)[0]
    yield Figure("a year of eight home batteries", year, "s")
    yield Figure("against the plain 20 years", year / plain, "x", at_most=4)
    site = load_site(file)
    highs = _seconds(load_site(file, {"planner.solver": "highs"}), DAYS)
    yield Figure(
        f"HiGHS against it, over {DAYS} days", highs / _seconds(site, DAYS), "x", at_least=10
    )
    yield Figure(
        "80 batteries at 80 meters against 8, over 30 days",
        _seconds(_tenfold(site), 30) / _seconds(site, 30),
        "x",
        at_most=15,
    )


def _tenfold(site: Site) -> Site:
    """Ten copies of each home, with its battery."""
    assert site.member_table
    tables, table = site.model_dump(exclude_unset=True), site.member_table
    homes = [member.id for member in load_roster(site, Files()).members]
    del tables["member_table"]
    tables["members"] = [
        {"id": f"{home}-{copy}"}
        | {
            key: {"file": table.file, "column": f"{home}_{key}_kwh", "unit": "kWh"}
            for key in ("load", "pv")
        }
        for home in homes
        for copy in range(10)
    ]
    tables["batteries"] = [
        one | {"id": f"{one['id']}-{copy}", "behind": f"{one['behind']}-{copy}"}
        for one in tables["batteries"]
        for copy in range(10)
    ]
    return Site.model_validate(tables)


def _seconds(site: Site, days: int) -> float:
    history = load_history(site)
    run_backtest(site, history, 1)  # Imports are no part of the rate.
    return seconds_of(partial(run_backtest, site, history, 24 * days))
