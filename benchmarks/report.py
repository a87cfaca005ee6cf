"""The two reports, each as a whole process with nothing kept from before."""

from collections.abc import Iterator
from resource import RUSAGE_CHILDREN, getrusage
from tempfile import TemporaryDirectory

from benchmarks.common import SITE, Figure, run_command


def measure() -> Iterator[Figure]:
    for command in ("backtest", "study"):
        before = _cpu_seconds()
        with TemporaryDirectory() as folder:
            seconds, _, _ = run_command(command, SITE, "--out", folder)
        yield Figure(f"{command} --out", seconds, "s", at_most=120)
        yield Figure("its CPU time", _cpu_seconds() - before, "s")


def _cpu_seconds() -> float:
    usage = getrusage(RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
