"""A name for the code that decides a replay's result."""

import hashlib
from functools import cache
from pathlib import Path

import commonwatt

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
