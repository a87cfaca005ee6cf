"""The journal's record of the daemon's runs, from which history tells when it was down."""

from pydantic import BaseModel

STARTED = "started"
"""The kind of the event with which each run begins."""
RUN_KEY = "run"
"""Of the state. It is saved with every write, since a daemon that is killed records no stop."""


class LastSeen(BaseModel):
    time: float
    stopped: bool
    """Whether this was the last write of a clean stop."""


class Start(BaseModel):
    shadow: bool
    before: LastSeen | None
    """The run before. There is none in a new journal, or in one of an earlier release."""
    overridden: list[str | None]
    """The labels of the batteries whose override has outlasted the restart."""
