"""Reading a meter's CSV export: local times, decimal commas, quarter-hours."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.common import Figure, empty_cache, seconds_of
from support.reading import read


def measure() -> Iterator[Figure]:
    seconds = {}
    with TemporaryDirectory() as folder:
        for years in (1, 10):
            file = Path(folder) / f"{years}.csv"
            times = pd.date_range(
                "2014-01-01", periods=35_040 * years, freq="15min", tz="Europe/Rome"
            )
            load = np.random.default_rng(1).uniform(0, 50, len(times)).round(3)
            table = pd.DataFrame({"time": times.strftime("%d/%m/%Y %H:%M"), "kWh": load})
            table.to_csv(file, sep=";", decimal=",", index=False)
            work = partial(read, file, timezone="Europe/Rome")
            seconds[years] = min(seconds_of(empty_cache()(work)) for _ in range(3))
    yield Figure("one year, best of 3", seconds[1], "s")
    yield Figure("ten years against one", seconds[10] / seconds[1], "x", at_most=11)
