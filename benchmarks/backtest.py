"""Twenty years through the manager, as a whole process."""

from collections.abc import Iterator
from functools import partial

from benchmarks.common import SITE, Figure, run_command, seconds_of
from commonwatt import load_site
from commonwatt.series.history import load_history
from commonwatt_sim.replay.backtest import run_backtest

WEEK = 168
SAMPLE_WEEKS = range(3, 52, 9)


def measure() -> Iterator[Figure]:
    run_command("backtest", SITE, "--days", 1)  # Fills the cache of compiled code.
    seconds, megabytes, _ = sorted(run_command("backtest", SITE) for _ in range(3))[1]
    yield Figure("20 years, 175,200 plans, median of 3", seconds, "s")
    yield Figure("peak memory", megabytes, "MB", at_most=500)
    long_seconds, long_megabytes, _ = run_command("backtest", SITE, "--years", 200)
    yield Figure("200 years against 20", long_seconds / seconds, "x", at_most=11)
    yield Figure("peak memory for 200 years", long_megabytes, "MB", at_most=500)

    site = load_site(SITE, {"planner.solver": "highs"})
    history = load_history(site)
    run_backtest(site, history, 1)  # Imports are no part of the rate.
    weeks = [history.take(slice(WEEK * week, WEEK * (week + 1) + 24)) for week in SAMPLE_WEEKS]
    sampled = sum(seconds_of(partial(run_backtest, site, week, WEEK)) for week in weeks)
    highs_seconds = sampled / len(weeks) / WEEK * 175_200
    yield Figure(f"20 years with HiGHS, from {len(weeks)} sample weeks", highs_seconds, "s")
    yield Figure("ratio", highs_seconds / seconds, "x", at_least=1000)
