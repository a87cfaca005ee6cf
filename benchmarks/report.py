"""The reports, each as a whole process with nothing kept from before."""

from collections.abc import Iterator
from pathlib import Path
from resource import RUSAGE_CHILDREN, getrusage
from tempfile import TemporaryDirectory

from benchmarks.common import SITE, Figure, run_command

_BUILDING = Path(__file__).parents[1] / "config/building.toml"


def measure() -> Iterator[Figure]:
    for command in ("backtest", "study"):
        before = _cpu_seconds()
        with TemporaryDirectory() as folder:
            seconds, _, _ = run_command(command, SITE, "--out", folder)
        yield Figure(f"{command} --out", seconds, "s", at_most=120)
        yield Figure("its CPU time", _cpu_seconds() - before, "s")
    yield from _building_in_quarter_hours()


def _building_in_quarter_hours() -> Iterator[Figure]:
    """Its value functions must be thinned, and each plan is made in two ways."""
    plain, _, _ = run_command("backtest", SITE)
    with TemporaryDirectory() as folder:
        quarters = "--set", "planner.step_minutes=15"
        seconds, _, _ = run_command("backtest", _BUILDING, *quarters, "--out", folder)
    yield Figure("backtest --out for the building in quarter-hours", seconds, "s")
    yield Figure("against the plain backtest", seconds / plain, "times", at_most=40)


def _cpu_seconds() -> float:
    usage = getrusage(RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
