"""Estimate the stored energy from the measured power and the reported SoC together."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

from commonwatt.control.battery.comparison import Comparison, Stretch
from commonwatt.control.battery.faults import Fault, disagreement
from commonwatt.control.battery.learned import Learned
from commonwatt.planning.problem import Limits, gained_kwh
from commonwatt.timebase import HOUR

JUMP = 0.05
"""SoC that moves so much more than the power explains is believed only once it stays there."""
READINGS_TO_CONFIRM, READINGS_TO_CONFIRM_ZERO = 3, 10
"""A BMS that is starting up or has lost its link often says 0."""
STANDBY_C = 0.02
"""With no setpoint, power up to this share of capacity an hour is standby or noise."""

_EXACT = 1e-9
_ROUNDING = 0.005
_UNASKED = 5
"""A power so many times the setpoint that moves no SoC is likelier in a wrong unit than real."""
_FOLLOW_SECONDS, _FOLLOW_MOVED = 1800, 0.1
"""The estimate takes on the reported value over about so much time, or so much energy."""


@dataclass(slots=True)
class StoredEnergy:
    soc: float
    """The estimate."""
    reported: float
    """The last SoC that was believed."""
    fault: Fault | None = None
    jumps: int = 0
    learned: Learned = field(default_factory=Learned)
    comparison: Comparison | None = None
    """None while the two agree exactly."""
    unreported: float = 0.0
    """What has moved while readings of SoC were doubted."""
    doubted: float = 0.0
    """How far the doubted readings are from what was expected."""
    votes: int = 0
    was_stopped: bool = False
    """Whether the readings have ever disagreed, after which no earlier test vouches for them."""

    def steady(self, wanted_kw: float) -> float:
        """The reported SoC without its flicker, whose peaks would stop the battery early.

        It may lead the smoothed SoC by a rounding, so that the battery can reach its limit.
        """
        if not self.comparison:
            return self.reported
        smooth = self.comparison.smooth_soc
        if wanted_kw > 0:
            return min(max(self.reported, smooth), smooth + _ROUNDING)
        return max(min(self.reported, smooth), smooth - _ROUNDING)

    def takes_exactly(self, soc: float, kwh: float, limits: Limits) -> bool:
        """Take in a reading that the power explains to the last digit, if this is one."""
        if self.comparison or self.fault:
            return False
        if (change := soc - self.reported) or kwh:
            if not abs(gained_kwh(kwh, limits.values) / limits.capacity_kwh - change) < _EXACT:
                return False
            self.learned.add(kwh, change)
        self.soc = self.reported = soc
        return True

    def take(
        self, soc: float, kwh: float, seconds: float, limits: Limits, setpoint_kw: float
    ) -> float:
        """Returns the part of the estimate's change that no energy stands behind.
        `kwh` is 0 for a battery at rest.
        """
        comparison = self.comparison = self.comparison or Comparison.starting_at(self.reported)
        moved = gained_kwh(kwh, limits.values) / limits.capacity_kwh
        before, had_fault = self.soc, self.fault
        self.soc += moved
        self.unreported += moved
        comparison.confirms = False
        surprise = soc - self.reported - self.unreported
        # A wrong sign or capacity can double what moved, and that is for the comparison to find.
        if abs(surprise) > JUMP + 2.2 * abs(self.unreported):
            if self._stays(soc, surprise):
                self.jump_to(soc)
        else:
            change, self.reported = soc - self.reported, soc
            found = comparison.take(soc, change, self.unreported, seconds, not (kwh or setpoint_kw))
            pull = seconds / _FOLLOW_SECONDS + abs(moved) / _FOLLOW_MOVED
            self.soc += pull / (1 + pull) * (soc - self.soc)
            self.unreported, self.votes = 0.0, 0
            self.learned.add(kwh, change)
            if found:
                cause, *amounts = found
                if cause == "stuck" and abs(kwh) * HOUR > _UNASKED * abs(setpoint_kw) * seconds:
                    cause = "unit"
                self.stop(disagreement(cause, amounts[0], amounts[1], limits.capacity_kwh))
            elif comparison.agrees and self.fault and self.fault.cause != "direction":
                self.fault = None
        self.soc = min(max(self.soc, 0.0), 1.0)
        return self.soc - before - (0.0 if had_fault else moved)

    def jump_to(self, soc: float) -> None:
        """Believe a SoC that the power does not explain. A stuck one may have come back to life."""
        if (fault := self.fault) and fault.cause == "stuck":
            caught_up = abs(soc - self.reported - fault.unexplained) <= max(
                abs(fault.unexplained) / 2, JUMP
            )
            self.fault = None if caught_up else fault
        self.soc = self.reported = soc
        self.comparison = replace(Comparison.starting_at(soc), confirms=True)
        self.unreported, self.votes, self.jumps = 0.0, 0, self.jumps + 1

    def stop(self, fault: Fault) -> None:
        """The first cause stands. What follows is judged afresh."""
        self.fault, self.was_stopped = self.fault or fault, True
        self.comparison, self.learned = Comparison.starting_at(self.reported), Learned()

    def resume(self) -> None:
        was_exact = not (self.fault or self.comparison)
        self.fault = None
        self.jump_to(self.reported)
        if was_exact:
            self.comparison = None

    def _stays(self, soc: float, surprise: float) -> bool:
        self.votes = self.votes + 1 if self.votes and abs(surprise - self.doubted) <= JUMP else 1
        self.doubted = surprise
        return self.votes >= (READINGS_TO_CONFIRM if soc else READINGS_TO_CONFIRM_ZERO)

    def snapshot(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> Self:
        parts: dict[str, Any] = {"learned": Learned(**saved["learned"])}
        if fault := saved["fault"]:
            parts["fault"] = Fault(**fault)
        if comparison := saved["comparison"]:
            stretches = {name: Stretch(**comparison[name]) for name in ("short", "long")}
            parts["comparison"] = Comparison(**comparison | stretches)
        return cls(**saved | parts)
