"""Settle a month in a process of its own. A thread would compete with the heartbeat for the GIL."""

import json
import logging
import os
import pickle
import signal
import subprocess
import sys
from contextlib import suppress
from datetime import date
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from commonwatt.errors import CheckError, InputError
from commonwatt.settings.site import Site

TIME_LIMIT_SECONDS = 300


def settle_apart(site: Site, first_day: date, last_day: date) -> dict[str, Any]:
    """The document of `settle --journal --json`. Raises CheckError if there is none."""
    done = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=pickle.dumps((site, first_day, last_day)),
        capture_output=True,
        check=False,
    )
    if done.returncode:
        last_lines = done.stderr.decode(errors="replace").strip().splitlines()[-1:]
        raise CheckError("".join(last_lines) or f"It was ended by signal {-done.returncode}.")
    summary: dict[str, Any] = json.loads(done.stdout)
    return summary


def _main() -> None:
    signal.alarm(TIME_LIMIT_SECONDS)  # Its own limit, which holds even if the daemon is gone.
    with suppress(OSError):
        os.nice(19)
    with suppress(OSError):  # If memory runs out, this process goes, and not the daemon.
        Path("/proc/self/oom_score_adj").write_text("1000")
    logging.disable(logging.WARNING)
    site, first_day, last_day = pickle.load(sys.stdin.buffer)
    if (plugin := next(iter(entry_points(group="commonwatt.settlement")), None)) is None:
        sys.exit("The entry point commonwatt.settlement is missing. Install commonwatt again.")
    try:
        json.dump(plugin.load()(site, first_day, last_day, journal=True).summary(), sys.stdout)
    except (InputError, CheckError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    _main()
