"""No crossing of settings is slow: a year of the slowest of 200 random sites, in CPU time.

Set COMMONWATT_FIRST_SEED to draw other sites.
"""

import logging
import math
import os
import resource
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import SITE, Figure, empty_cache
from benchmarks.drawn_years import write_data, write_drawn_site
from commonwatt import load_site
from commonwatt.series.history import load_history
from commonwatt.timebase import DAY
from commonwatt_sim.replay.backtest import run_backtest

SITES, FINALISTS, MOST_RATIO = 200, 3, 20
SAMPLE_STARTS, SAMPLE_DAYS, KNOWN_DAYS = (59, 181), 2, 28
"""Two days of March and two of July, each in four weeks of data that forecasts learn from."""
SAMPLED_SHARE = len(SAMPLE_STARTS) * SAMPLE_DAYS / 365


def measure() -> Iterator[Figure]:
    _command_seconds("backtest", SITE, "--days", 1)  # Fills the cache of compiled code.
    plain = sorted(_command_seconds("backtest", SITE) for _ in range(3))[1]
    yield Figure("the plain 20 years, median of 3", plain, "s")
    first = int(os.environ.get("COMMONWATT_FIRST_SEED", "0"))
    with TemporaryDirectory() as folder:
        write_data(Path(folder))
        files = {seed: write_drawn_site(Path(folder), seed) for seed in range(first, first + SITES)}
        sampled = {}
        for seed, file in files.items():
            try:
                sampled[seed] = sample_seconds(file, MOST_RATIO * plain)
            except Exception:
                logging.exception("Site %d crashed.", seed)
        yield Figure(f"sites that crash, of {SITES}", SITES - len(sampled), "", at_most=0)
        # Only the first sample of its kind imports and compiles, so the slowest are taken again.
        for seed in sorted(sampled, key=sampled.get)[-5 * FINALISTS :]:
            sampled[seed] = sample_seconds(files[seed], 5 * MOST_RATIO * plain * SAMPLED_SHARE)
        slowest = 0.0
        for seed in sorted(sampled, key=sampled.get, reverse=True)[:FINALISTS]:
            seconds = _command_seconds(
                "backtest", files[seed], "--years", 1, most=1.5 * MOST_RATIO * plain
            )
            yield Figure(f"a year of site {seed}", seconds, "s")
            if (slowest := max(slowest, seconds)) == math.inf:
                break
    yield Figure("the slowest against the plain 20 years", slowest / plain, "x", at_most=MOST_RATIO)


def sample_seconds(file: Path, most: float) -> float:
    """The CPU time of a few days, or infinity if they need more than `most`."""
    site = load_site(file)
    history = load_history(site)
    day = DAY // history.step_seconds
    samples = [history.take(slice(day * n, day * (n + KNOWN_DAYS))) for n in SAMPLE_STARTS]
    start = time.process_time()
    try:
        with _cpu_limit(most):
            for sample in samples:
                run_backtest(site, sample, SAMPLE_DAYS * day).summary()
    except Exception:  # HiGHS turns the timeout into an error of its own.
        if time.process_time() - start < most:
            raise
        return math.inf
    return time.process_time() - start


@contextmanager
def _cpu_limit(seconds: float) -> Iterator[None]:
    def give_up(*_: object) -> None:
        raise TimeoutError

    before = signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, 1.1 * seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


@empty_cache()
def _command_seconds(*arguments: object, most: float = 600) -> float:
    """The CPU time of `commonwatt` as a process, or infinity if it is stopped at `most`."""
    command = [sys.executable, "-m", "commonwatt", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        resource.prlimit(process.pid, resource.RLIMIT_CPU, (math.ceil(most),) * 2)
        _, status, usage = os.wait4(process.pid, 0)
    seconds = usage.ru_utime + usage.ru_stime
    if status and seconds < most - 1:
        raise RuntimeError(f"{' '.join(command)} failed")
    return math.inf if status else seconds
