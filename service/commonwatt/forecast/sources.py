"""What a forecaster may ask of files and feeds."""

from typing import Protocol

from commonwatt.arrays import Floats, Ints
from commonwatt.conditions import Conditions


class Sources(Protocol):
    def values(self, start: int, steps: int) -> dict[str, Floats]:
        """Each configured input on the planner's grid, with NaN where it is not known."""

    def series(self, name: str, start: int, steps: int) -> Floats:
        """The same for one input."""

    def past(self, start: int, hours: int, prefix: str) -> tuple[Floats, Floats]:
        """Hourly PV and load to begin learning from, or NaN. `prefix` is "" or "host_"."""

    def calendar(self, start: int, hours: int) -> Ints:
        """The dates that these hours stand for."""

    def dated(self, conditions: Conditions) -> Conditions:
        """The same conditions, with the dates that their steps stand for and the members' parts."""

    def highest_kw(self) -> float:
        """The most PV or load that the files show, or 0."""

    def describe(self, name: str) -> str:
        """An input's key, origin and span, for messages."""
