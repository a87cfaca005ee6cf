"""The manager on simulated hardware with random habits, faults and restarts: 1,000 days."""

import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

from benchmarks.common import Figure
from support.simulation.scenario import DAYS, draw
from support.simulation.verdict import Measure, failures, judge

ALL_DAYS = int(os.environ.get("COMMONWATT_SIMULATED_DAYS", "1000"))


def measure() -> Iterator[Figure]:
    seeds, worst, failed, lost = range(ALL_DAYS // DAYS), {}, 0, []
    with ProcessPoolExecutor() as pool:
        for seed, measures in zip(seeds, pool.map(_judge, seeds), strict=True):
            for line in (lines := failures(draw(seed), measures)):
                print(f"  {line}", flush=True)
            failed += bool(lines)
            lost += [one.value for one in measures if one.name == "earnings lost"]
            for one in measures:
                if one.name not in worst or one.value > worst[one.name][0].value:
                    worst[one.name] = one, seed
    yield Figure("synthetic days", len(seeds) * DAYS, "")
    yield Figure("seeds that fail", failed, "", at_most=0)
    yield Figure("earnings lost, mean of all runs", sum(lost) / len(lost), "%", at_most=3)
    yield Figure("earnings gained, best run", -min(lost), "%")
    for one, seed in worst.values():
        yield Figure(f"{one.name}, worst (seed {seed})", one.value, one.unit, at_most=one.at_most)


def _judge(seed: int) -> list[Measure]:
    return judge(draw(seed))
