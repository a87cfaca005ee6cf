"""The journal's record of the daemon's runs, from which history tells when it was down."""

from collections.abc import Mapping
from typing import Self

from pydantic import BaseModel, ValidationError

STARTED = "started"
"""The kind of the event with which each run begins."""
RUN_KEY = "run"
"""Of the state. It is saved with every write, since a daemon that is killed records no stop."""


class LastSeen(BaseModel):
    time: float
    stopped: bool
    """Whether this was the last write of a clean stop."""

    @classmethod
    def saved_in(cls, state: Mapping[str, object]) -> Self | None:
        """None if it is missing or damaged. Only history needs it, so control starts anyway."""
        try:
            return cls.model_validate(state.get(RUN_KEY))
        except ValidationError:
            return None


class Start(BaseModel):
    shadow: bool
    before: LastSeen | None
    """The run before. There is none in a new journal, or in one of an earlier release."""
    overridden: list[str | None]
    """The labels of the batteries whose override has outlasted the restart."""
