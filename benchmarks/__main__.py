"""`make bench`, or `make bench ONLY="solver backtest"`. Exits with 1 if a target is missed."""

import importlib
import os
import platform
import sys

from benchmarks.common import Figure, data_name, empty_cache

NAMES = (
    "solver",
    "backtest",
    "crossings",
    "release",
    "foresight",
    "capture",
    "following",
    "markets",
    "weather",
    "pooling",
    "study",
    "report",
    "members",
    "sizing",
    "reading",
    "hardware",
    "daemon",
    "journal",
    "meters",
    "fleet",
    "web",
    "soak",
)


def main(names: list[str]) -> int:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"No benchmark {', '.join(unknown)}. Choose from: {', '.join(NAMES)}.")
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {data_name()}")
    figures: list[Figure] = []
    for name in names or NAMES:
        print(f"\n{name}", flush=True)
        with empty_cache():
            for figure in importlib.import_module(f"benchmarks.{name}").measure():
                figures.append(figure)
                print(f"  {figure}", flush=True)
    return 0 if all(figure.is_met for figure in figures) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
