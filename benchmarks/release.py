"""Today's code against the last release, each as a whole process, in turns."""

import json
import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from benchmarks.common import SHARED, SITE, Figure, run_command
from benchmarks.following import CAPACITY_CHARGE
from benchmarks.study import VARIED
from support.sites import toml

RELEASE = "310d1b8"
_SLOWEST = round(1 / 1.1, 3)
"""No case may take a tenth longer."""
_ROOT = Path(__file__).parents[1]
_REALISTIC = ["backtest", SITE, "--set=replay.foresight=realistic"]


def measure() -> Iterator[Figure]:
    with released_code() as release:
        yield from replays(release)
        yield from sizing(release)
        seconds = []
        for code in (release, _ROOT):
            with TemporaryDirectory() as out:
                varied = (f"--vary={values}" for values in VARIED)
                seconds.append(_run(code, "study", SITE, "--out", out, *varied)[0])
        yield _faster("The paper's full study", *seconds)


@contextmanager
def released_code() -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        files = subprocess.check_output(["git", "-C", _ROOT, "archive", RELEASE])
        subprocess.run(["tar", "-x", "-C", folder], input=files, check=True)
        yield Path(folder)


def replays(release: Path) -> Iterator[Figure]:
    def compare(label: str, *arguments: object, turns: int = 2) -> Figure:
        seconds = [[_run(code, *arguments)[0] for code in (release, _ROOT)] for _ in range(turns)]
        return _faster(label, *map(min, zip(*seconds, strict=True)))

    with TemporaryDirectory() as cache, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        yield compare("A first backtest, which compiles", "backtest", SITE, turns=1)
        yield compare("Perfect foresight, 20 years", "backtest", SITE)
        for code in (release, _ROOT):
            _run(code, *_REALISTIC, "--days", 1)  # Compiles the forecaster.
        yield compare("Realistic, 20 years", *_REALISTIC)
        yield compare(
            "The same at 15 minutes", *_REALISTIC, "--set=planner.step_minutes=15", turns=1
        )
        if SHARED:
            charge = [f"--set={key}={toml(value)}" for key, value in CAPACITY_CHARGE.items()]
            homes = ["backtest", SHARED / "reference/four-homes.toml", *charge]
            yield compare("Four homes under a capacity charge, a year", *homes, "--years", 1)


def sizing(release: Path) -> Iterator[Figure]:
    before, _ = _run(release, "size", release / "config/building.toml", "--json")
    like_it = "--set=sizing.replay=false"  # The release replays no design.
    now, output = _run(_ROOT, "size", _ROOT / "config/building.toml", "--json", like_it)
    yield _faster("Sizing the building", before, now)
    yield Figure("its gap to the lower bound", 100 * json.loads(output)["gap"], "%", at_most=2)


def _run(code: Path, *arguments: object) -> tuple[float, str]:
    with patch.dict(os.environ, PYTHONPATH=f"{code / 'service'}:{code / 'simulator'}"):
        seconds, _, output = run_command(*arguments)
    return seconds, output


def _faster(label: str, before: float, now: float) -> Figure:
    return Figure(f"{label}: {before:.1f} s, now {now:.1f} s", before / now, "x", _SLOWEST)
