"""What the web server may know of the daemon."""

from typing import Protocol

from commonwatt.adapters.market_payloads import AwardPayload, SchedulePayload
from commonwatt.adapters.payloads import LimitPayload, OverridePayload, PlanPayload
from commonwatt.adapters.state_payload import StatePayload
from commonwatt.control.ports import Clock
from commonwatt.settings.site import Site


class Station(Protocol):
    """Reading an attribute never waits for the control thread."""

    clock: Clock
    state: StatePayload
    plan: PlanPayload | None

    @property
    def site(self) -> Site:
        """A reload replaces it."""

    @property
    def schedule(self) -> SchedulePayload: ...

    def override(self, override: OverridePayload) -> StatePayload: ...

    def set_limit(self, limit: LimitPayload) -> StatePayload: ...

    def award(self, award: AwardPayload) -> SchedulePayload: ...
