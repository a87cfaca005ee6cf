"""What the benchmarks share."""

import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

SHARED = Path(folder).absolute() if (folder := os.environ.get("COMMONWATT_TEST_DATA")) else None
_SYNTHETIC = Path(__file__).parents[1] / "config/paper.toml"
SITE = SHARED / "reference/florence.toml" if SHARED else _SYNTHETIC


def data_name() -> str:
    return "the Florence data" if SHARED else "synthetic data (COMMONWATT_TEST_DATA is not set)"


@dataclass(frozen=True)
class Figure:
    label: str
    value: float
    unit: str
    at_least: float = -math.inf
    at_most: float = math.inf

    @property
    def is_met(self) -> bool:
        return self.at_least <= self.value <= self.at_most

    def __str__(self) -> str:
        bounds = (("at least", self.at_least), ("at most", self.at_most))
        target = "".join(f"  ({word} {b:,g})" for word, b in bounds if math.isfinite(b))
        value = f"{self.value:,.0f}" if abs(self.value) >= 100 else f"{self.value:.3g}"
        return f"{self.label:<62}{value:>9} {self.unit}{target}{'' if self.is_met else '  MISSED'}"


@contextmanager
def empty_cache() -> Iterator[None]:
    """So that files are parsed, and nothing is left in the user's own cache."""
    with TemporaryDirectory() as folder, patch.dict(os.environ, XDG_CACHE_HOME=folder):
        yield


def seconds_of(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


@empty_cache()
def run_command(*arguments: object) -> tuple[float, float, str]:
    """Run `commonwatt` as a process. Returns its seconds, its peak memory in MB and its output."""
    command = [sys.executable, "-m", "commonwatt", *map(str, arguments)]
    start = time.perf_counter()
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(command)} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1024, output
