"""What is injected into the manager. A daemon and a replay differ in these alone."""

from typing import Any, Protocol

from commonwatt.ageing.health import Cycle
from commonwatt.conditions import Conditions, Outlook
from commonwatt.control.messages import PlantLimit, Setpoint, Telemetry
from commonwatt.market.ledger import Entries
from commonwatt.planning.problem import Plan


class Clock(Protocol):
    def now(self) -> float:
        """Seconds since 1970."""


class Outlooks(Protocol):
    def outlook(self, now: float, steps: int) -> Outlook:
        """What to plan on, for up to `steps` steps. Unchanged conditions come back as the same
        object, which lets the manager and the solver reuse their work."""

    def actuals(self, start: int, steps: int) -> Conditions:
        """The best knowledge of some past steps."""


class Forecasts(Outlooks, Protocol):
    def highest_kw(self) -> float:
        """The most PV or load that the site's files show, or 0."""

    def observe(
        self, time: float, pv_kw: float, load_kw: float, host: tuple[float, float] | None = None
    ) -> None:
        """Learn from the community's meter."""

    def doubt_sun(self, time: float) -> None:
        """The PV of this hour is partly a guess, so learn nothing from it."""


class Controller(Protocol):
    def send(self, setpoint: Setpoint) -> None: ...


class PlantController(Protocol):
    def limit(self, limit: PlantLimit) -> None:
        """At each heartbeat. It must not block."""


class Wish(Protocol):
    """A plan, or one battery's part of its pool's."""

    @property
    def provisional(self) -> bool: ...

    def power_at(self, time: float, /) -> float | None: ...

    def peak_cap_at(self, time: float, /) -> float: ...


class Recorder:
    """Hears what the manager does, and by default forgets it. No method may block."""

    def of_battery(self, battery_id: str) -> "Recorder":
        """The one that hears this battery's readings, cycles and events."""
        return self

    def plan(self, plan: Plan) -> None:
        """A plan passed its checks and is now in force."""

    def telemetry(self, reading: Telemetry, setpoint_kw: float) -> None:
        """A reading was accepted."""

    def cycles(self, cycles: list[Cycle]) -> None:
        """A reading closed these cycles."""

    def ledger(self, entries: Entries) -> None:
        """These steps were settled."""

    def event(self, time: float, kind: str, details: dict[str, Any]) -> None:
        """Something happened that an operator may want to look up later."""
