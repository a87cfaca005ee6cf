"""The journal's record of timed limits."""

import math
from typing import Any

from commonwatt.adapters.journal.journal import Journal
from commonwatt.adapters.payloads import moment
from commonwatt.adapters.state_payload import LimitState

_ALL = -1


def recorded_limit(time: float, saved: dict[str, Any]) -> LimitState:
    """The limit that an event `limit_set` or `limit_ended` describes."""
    status = saved.get("how") or ("to_come" if saved["start"] > time else "in_force")
    times = {"start": moment(saved["start"]), "until": moment(saved["until"])}
    return LimitState.model_validate(saved | times | {"status": status})


def past_limits(journal: Journal, start: float, end: float, most: int) -> list[LimitState]:
    """Those that were in force in the period and have ended, even after it. Newest first."""
    return [
        recorded_limit(time, saved)
        for time, _, saved in journal.events(start, math.inf, ["limit_ended"], _ALL)
        if max(saved["start"], start) < min(saved["until"], end)
    ][:most]
