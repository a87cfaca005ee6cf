"""The cost in time of realistic foresight, and of quarter-hours."""

from collections.abc import Iterator
from statistics import median

from benchmarks.common import SHARED, SITE, Figure, run_command
from support.sites import toml


def measure() -> Iterator[Figure]:
    realistic = ["--set", "replay.foresight=realistic"]
    run_command("backtest", SITE, *realistic, "--days", 1)  # Fills the cache of compiled code.
    perfect_seconds = median(run_command("backtest", SITE)[0] for _ in range(3))
    seconds = run_command("backtest", SITE, *realistic)[0]
    yield Figure("20 years, realistic", seconds, "s", at_most=max(60, 6 * perfect_seconds))
    yield Figure("against perfect foresight", seconds / perfect_seconds, "x")
    seconds = run_command("backtest", SITE, *realistic, "--set=planner.step_minutes=15")[0]
    yield Figure("20 years, realistic, in quarter-hours", seconds, "s")
    yield Figure("against perfect foresight in hours", seconds / perfect_seconds, "x", at_most=8)

    prices = []
    if SHARED:
        source = {"file": SHARED / "data/formats/entsoe-new-FI-2025-15min.csv"}
        prices = ["--set", f"inputs.price={toml(source)}"]
        prices += [f"--set=inputs.{name}.align=calendar" for name in ("pv", "load")]
    quarters = [f"--set=planner.{key}_minutes=15" for key in ("step", "replan")]
    hourly_seconds = run_command("backtest", SITE, *prices)[0]
    seconds = run_command("backtest", SITE, *prices, *quarters)[0]
    yield Figure("20 years, 700,800 plans of 96 steps", seconds, "s")
    yield Figure("against hourly steps", seconds / hourly_seconds, "x", at_most=20)
