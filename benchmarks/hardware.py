"""The manager on simulated hardware with random habits, faults and restarts: 1,000 days.

Sites with several batteries follow, for a tenth as many days.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor

from benchmarks.common import Figure
from support.simulation.fleet_scenario import draw_fleet
from support.simulation.fleet_verdict import judge_fleet
from support.simulation.holding import draw_held, judge_held
from support.simulation.scenario import DAYS, draw
from support.simulation.verdict import failures, judge

ALL_DAYS = int(os.environ.get("COMMONWATT_SIMULATED_DAYS", "1000"))


def measure() -> Iterator[Figure]:
    yield from _of_seeds("synthetic days", ALL_DAYS, DAYS, draw, judge)
    yield from _of_seeds("days with several batteries", ALL_DAYS // 10, 1, draw_fleet, judge_fleet)
    yield from _of_seeds("days under held limits", ALL_DAYS // 10, 1, draw_held, judge_held)


def _of_seeds(
    label: str, days: int, days_each: int, draw: Callable, judge: Callable
) -> Iterator[Figure]:
    seeds, worst, failed, lost = range(days // days_each), {}, 0, []
    with ProcessPoolExecutor() as pool:
        for seed, measures in zip(seeds, pool.map(judge, map(draw, seeds)), strict=True):
            for line in (lines := failures(draw(seed), measures)):
                print(f"  {line}", flush=True)
            failed += bool(lines)
            lost += [one.value for one in measures if one.name == "earnings lost"]
            for one in measures:
                if one.name not in worst or one.value > worst[one.name][0].value:
                    worst[one.name] = one, seed
    yield Figure(label, len(seeds) * days_each, "")
    yield Figure("seeds that fail", failed, "", at_most=0)
    if lost:
        yield Figure("earnings lost, mean of all runs", sum(lost) / len(lost), "%", at_most=3)
        yield Figure("earnings gained, best run", -min(lost), "%")
    for one, seed in worst.values():
        yield Figure(f"{one.name}, worst (seed {seed})", one.value, one.unit, at_most=one.at_most)
