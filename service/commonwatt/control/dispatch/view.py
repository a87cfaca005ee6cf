"""What one heartbeat knows of one battery, frozen before anything is decided."""

from dataclasses import dataclass

from commonwatt.control.battery.stored_energy import StoredEnergy
from commonwatt.control.dispatch.room import Free
from commonwatt.control.messages import Override, Telemetry
from commonwatt.control.meters.meters import MeterView
from commonwatt.planning.problem import Limits


@dataclass(slots=True)
class View:
    """There is one only while the battery's readings are fresh and agree."""

    now: float
    reading: Telemetry
    stored: StoredEnergy
    meters: MeterView | None
    limits: Limits
    override: Override | None
    free: Free | None
    """What its circuits leave it. None if that needs a meter which is silent."""
    unchecked_kw: float
    """A higher power must fit the circuits both ways, since the battery may do the opposite."""

    def allowed_kw(self, *, charging: bool) -> tuple[float, float] | None:
        """What the controller and the circuits allow in one direction, if that is known."""
        if (free := self.free) is None:
            return None
        if charging:
            reported_kw, (along_kw, against_kw) = self.reading.max_charge_kw, free
        else:
            reported_kw, (against_kw, along_kw) = self.reading.max_discharge_kw, free
        controller_kw = float("inf") if reported_kw is None else reported_kw
        return controller_kw, min(along_kw, max(against_kw, self.unchecked_kw))
