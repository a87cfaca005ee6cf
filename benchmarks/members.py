"""Settling many members, and the optimiser against the two rules on measured homes."""

import time
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.common import SHARED, Figure, empty_cache, run_command
from commonwatt import load_site
from commonwatt.market.ledger import cash_eur
from commonwatt.series.history import load_history
from commonwatt.series.members import load_roster
from commonwatt.series.read import Files
from commonwatt.timebase import iso
from commonwatt_sim.replay.backtest import run_backtest
from commonwatt_sim.replay.strategies import LABELS
from support.community import measured_homes
from support.sites import at, write_site

START, STEPS = at("2025-01-01T00:00+01:00"), 35_040
STYLES = {"ISO times": (",", "."), "local times": (";", ",")}


def measure() -> Iterator[Figure]:
    seconds = {}
    with TemporaryDirectory() as folder:
        for count in (2, 100, 500):
            site = _write_community(Path(folder) / str(count), count)
            seconds[count], megabytes, _ = run_command("settle", site, "--out", site.parent / "out")
        rounds = ["--set=sharing.rule=fixed", "--set=sharing.rounds=5", "--set=battery.share=0.02"]
        in_rounds, *_ = run_command("settle", site, "--out", site.parent / "out", *rounds)
        in_turn, *_ = run_command("settle", site, "--out", site.parent / "out")
    yield Figure("five rounds against pro rata", in_rounds / in_turn, "x", at_most=2)
    yield Figure("500 members, a year of quarter-hours", seconds[500], "s", at_most=30)
    yield Figure("peak memory", megabytes, "MB", at_most=2000)
    yield Figure("500 members against 100", seconds[500] / seconds[100], "x", at_most=5)
    for style in STYLES:
        yield from _files_against_one(style, 500)
    if SHARED:
        yield from _against_the_rules()


def _write_community(folder: Path, count: int) -> Path:
    """Synthetic, with load and PV for each member in one file."""
    table = {"file": "wide.csv", "load": "{id}_load_kwh", "pv": "{id}_pv_kwh", "connection_kw": 11}
    tariff = {"preset": "slovenia-2025", "battery_pays_network_fees": False}
    settings = {"member_table": table, "tariff": tariff, "planner.step_minutes": 15}
    site = write_site(folder, settings, start=START, price=[100] * 8760)
    random, texts = (
        np.random.default_rng(1),
        np.array([f"{n / 1000:.3f}" for n in range(1500)], object),
    )
    with (folder / "wide.csv").open("w") as file:
        print(
            "time",
            *(f"m{n}_{role}_kwh" for n in range(count) for role in ("load", "pv")),
            sep=",",
            file=file,
        )
        for step in range(STEPS):
            most = np.tile([500, 1 + 1400 * max(-np.cos(step * np.pi / 48), 0)], count).astype(int)
            file.write(f"{iso(START + 900 * step)},{','.join(texts[random.integers(most)])}\n")
    return site


def _files_against_one(style: str, count: int) -> Iterator[Figure]:
    """The same loads in a file each and in one wide file, in CPU time."""
    delimiter, decimal = STYLES[style]
    moments = pd.date_range(iso(START), periods=STEPS, freq="15min").tz_convert("Europe/Rome")
    is_local = decimal == ","
    times = list(
        moments.strftime("%d/%m/%Y %H:%M") if is_local else map(pd.Timestamp.isoformat, moments)
    )
    texts = np.array([f"{n / 1000:.3f}".replace(".", decimal) for n in range(1500)], object)
    loads = {
        f"m{n}": texts[np.random.default_rng(n).integers(1500, size=STEPS)] for n in range(count)
    }
    options = {"unit": "kWh", "timezone": "Europe/Rome"}
    layouts = {
        "wide": {"member_table": {"file": "wide.csv", "connection_kw": 11, **options}},
        "apart": {
            "members": [
                {"id": name, "connection_kw": 11, "load": {"file": f"{name}.csv", **options}}
                for name in loads
            ]
        },
    }
    cold, warm = {}, {}
    with TemporaryDirectory() as folder:
        for name, columns in [("wide", loads), *((name, {name: loads[name]}) for name in loads)]:
            rows = [("time", *columns)], zip(times, *columns.values(), strict=True)
            with Path(folder, f"{name}.csv").open("w") as file:
                file.writelines(f"{delimiter.join(row)}\n" for row in chain(*rows))
        for layout, settings in layouts.items():
            settings = settings | {"planner.step_minutes": 15}
            site = load_site(write_site(Path(folder), settings, start=START, price=[100] * 8760))
            with empty_cache():
                for seconds in (cold, warm):
                    began = time.process_time()
                    load_roster(site, Files())
                    seconds[layout] = time.process_time() - began
    yield Figure(f"{style}: reading {count} members from a file each", cold["apart"], "s")
    yield Figure("  against one wide file", cold["apart"] / cold["wide"], "x", at_most=3)
    yield Figure("  from the cache, against the first time", warm["apart"] / cold["apart"], "x")
    yield Figure("  the same for the wide file", warm["wide"] / cold["wide"], "x")


def _against_the_rules() -> Iterator[Figure]:
    tariff = {
        "scheme": "indexed",
        "sharing": "virtual",
        "import_market_factor": 1.89,
        "export_market_factor": 1,
    }
    changes = {"tariff": tariff, "members": measured_homes(SHARED, 15), "battery.behind": "home01"}
    site = load_site(SHARED / "reference/four-homes.toml", changes)
    history = load_history(site)
    for name, label in LABELS.items():
        [year] = run_backtest(site, history, 8760, strategy=name).lifetime.years
        yield Figure(f"15 homes, 20 kWh behind one: {label.lower()}", cash_eur(year), "EUR")
