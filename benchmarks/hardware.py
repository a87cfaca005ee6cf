"""The manager on simulated hardware with random habits, faults and restarts: 1,000 days."""

import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from statistics import mean

from benchmarks.common import Figure
from support.simulation.scenario import DAYS, draw
from support.simulation.verdict import EARNINGS, OVERLOAD_IF_REVERSED, Measure, failures, judge

ALL_DAYS = int(os.environ.get("COMMONWATT_SIMULATED_DAYS", "1000"))
_NOT_BOUND_IN_EACH_RUN = (EARNINGS, OVERLOAD_IF_REVERSED)
"""docs/hardware.md says why. The runs beyond these bounds are still counted and shown."""


def measure() -> Iterator[Figure]:
    seeds, failed = range(ALL_DAYS // DAYS), 0
    by_name: dict[str, list[tuple[Measure, int]]] = {}
    with ProcessPoolExecutor() as pool:
        for seed, measures in zip(seeds, pool.map(_judge, seeds), strict=True):
            for line in failures(draw(seed), measures):
                print(f"  {line}", flush=True)
            bound = [one for one in measures if one.name not in _NOT_BOUND_IN_EACH_RUN]
            failed += bool(failures(draw(seed), bound))
            for one in measures:
                by_name.setdefault(one.name, []).append((one, seed))
    yield Figure("synthetic days", len(seeds) * DAYS, "")
    yield Figure("seeds that fail", failed, "", at_most=0)
    for name, runs in by_name.items():
        worst, seed = max(runs, key=lambda run: run[0].value)
        label = f"{name}, worst (seed {seed})"
        if name not in _NOT_BOUND_IN_EACH_RUN:
            yield Figure(label, worst.value, worst.unit, at_most=worst.at_most)
            continue
        yield Figure(label, worst.value, worst.unit)
        beyond = sum(one.value > one.at_most for one, _ in runs)
        yield Figure(f"  runs above {worst.at_most:g}, of {len(runs)}", beyond, "")
        if name == EARNINGS:
            lost = mean(one.value for one, _ in runs)
            yield Figure("  mean of all runs", lost, worst.unit, at_most=worst.at_most)


def _judge(seed: int) -> list[Measure]:
    return judge(draw(seed))
