"""A limit that a grid operator, or an operator, has set for some time."""

from dataclasses import dataclass

MAX_TIMED_LIMITS = 500


@dataclass(frozen=True)
class TimedLimit:
    start: float
    until: float
    import_kw: float | None = None
    export_kw: float | None = None
    keep_soc: float | None = None
    """The least SoC of each battery behind that connection, for backup."""
    member: str | None = None
    """Whose connection it is on. By default that of `[grid]`."""
    source: str = ""
    """How it arrived."""
    id: int = 0
    minutes: float | None = None
    """Its length, if it was given as so long from its arrival, and not by the clock."""
