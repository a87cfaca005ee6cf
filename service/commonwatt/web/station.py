"""What the web server may know of the daemon."""

from typing import Protocol

from commonwatt.adapters.payloads import OverridePayload, PlanPayload, StatePayload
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

    def override(self, override: OverridePayload) -> StatePayload: ...
