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
    for column in (history.times, *history.inputs().values(), *cohorts):
        digest.update(np.ascontiguousarray(column).tobytes())
    digest.update(repr(list(history.inputs())).encode())
    return digest.hexdigest()
