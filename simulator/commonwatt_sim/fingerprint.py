"""Names for the code and the data that decide a replay's result."""

import hashlib
from functools import cache
from pathlib import Path

import numpy as np

import commonwatt
from commonwatt.history import History

_SERVICE = (
    "ageing/*",
    "connections/*",
    "control/**/*",
    "forecast/*",
    "market/**/*",
    "planning/*",
    "settings/**/*",
    "c*",
    "history*",
)
_SIMULATOR = ("battery*", "replay/*", "activation_cost*", "economics*")


@cache
def engine_fingerprint() -> str:
    digest = hashlib.sha256()
    for anchor, patterns in ((commonwatt.__file__, _SERVICE), (__file__, _SIMULATOR)):
        for pattern in patterns:
            for file in sorted(Path(anchor).parent.glob(pattern)):
                if file.suffix in (".py", ".toml"):
                    digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


def history_digest(history: History) -> str:
    digest = hashlib.sha256()
    cohorts = [values for c in history.cohorts for values in c.inputs.values()]
    by_member = []
    if (parts := history.breakdown) is not None:
        by_member = [parts.load_kwh, parts.pv_kwh, parts.shares(history.clock)]
        by_member += parts.overlap_kwh.values()
    for column in (history.times, *history.inputs().values(), *cohorts, *by_member):
        digest.update(np.ascontiguousarray(column).tobytes())
    digest.update(repr([*history.inputs(), history.files_seconds]).encode())
    return digest.hexdigest()
