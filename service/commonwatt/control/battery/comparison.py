"""Compare the energy that the power says has moved with the change in reported SoC.

All amounts are shares of capacity, so a fault is found after so much energy, at any pace.
"""

from dataclasses import dataclass, field

from commonwatt.control.battery.faults import Cause

SIGN_MOVED, SIGN_SHOWN = 0.04, 0.028
"""The sign is reversed once so much has moved, and the SoC has gone so far the other way."""
STUCK = 0.14
"""A little under 15%, so that the battery has stopped by then."""
WRONG_CAPACITY = 0.25
"""More than the flat middle of an LFP curve can hide."""
AGREEING_RATIOS = (0.7, 1.45)
SMALL_JUMP = 0.025

_SHORT, _LONG = 0.01, 0.1
_LOSS_ALLOWANCE = 0.1
"""Of the energy that went in and out again, since the efficiencies are only settings."""
_MOST_CYCLED = 0.5
_SETTLED_SECONDS = 300
_SMOOTHING_SECONDS, _SMOOTHING_MOVED = 40, 0.01


@dataclass(slots=True)
class Stretch:
    """The time since the two last agreed."""

    from_soc: float
    moved: float = 0.0
    travelled: float = 0.0


@dataclass(slots=True)
class Comparison:
    smooth_soc: float
    """The reported SoC without its flicker. Stretches begin from it."""
    short: Stretch
    """Finds a reversed sign early."""
    long: Stretch
    since_change: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])
    """What has moved since the reported value last changed: now, at its lowest and its highest."""
    rested_seconds: float = 0.0
    confirms: bool = False
    """Whether the last reading bore out the power before it."""
    agrees: bool = False
    """Whether it ended a long stretch of agreement."""

    @classmethod
    def starting_at(cls, soc: float) -> "Comparison":
        return cls(soc, Stretch(soc), Stretch(soc))

    def shift(self, soc_change: float) -> None:
        """Leave out a change of SoC that says nothing about the power."""
        self.short.from_soc += soc_change
        self.long.from_soc += soc_change

    def take(
        self, soc: float, soc_change: float, moved: float, seconds: float, is_resting: bool
    ) -> tuple[Cause, float, float] | None:
        """If they disagree for good: the likely cause, what moved, and what the SoC showed."""
        pull = seconds / _SMOOTHING_SECONDS + abs(moved) / _SMOOTHING_MOVED
        drift = pull / (1 + pull) * (soc - self.smooth_soc - moved)
        self.smooth_soc += moved + drift
        self.rested_seconds = self.rested_seconds + seconds if is_resting else 0.0
        if self.rested_seconds > _SETTLED_SECONDS:  # Standby drains a battery with no power to see.
            self.shift(drift)
        for stretch in (self.short, self.long):
            stretch.moved += moved
            stretch.travelled += abs(moved)
        if abs(soc_change - moved) > SMALL_JUMP + 2.2 * abs(moved):
            self.short = Stretch(soc)  # A small recalibration must not pass for a wrong sign.
        self.confirms = self.agrees = False
        if is_resting:
            return None
        return self._stuck(soc_change, moved) or self._reversed(soc) or self._apart(soc)

    def _stuck(self, soc_change: float, moved: float) -> tuple[Cause, float, float] | None:
        now, lowest, highest = (0.0, 0.0, 0.0) if soc_change else self.since_change
        now += 0.0 if soc_change else moved
        self.since_change = [now, min(lowest, now), max(highest, now)]
        if self.since_change[2] - self.since_change[1] < STUCK:
            return None
        return "stuck", now, 0.0

    def _reversed(self, soc: float) -> tuple[Cause, float, float] | None:
        moved, shown = self.short.moved, soc - self.short.from_soc
        if moved * shown < 0 and abs(moved) >= SIGN_MOVED and abs(shown) >= SIGN_SHOWN:
            # After a long flat stretch, a SoC that is a little behind is no sign of anything.
            return ("sign", moved, shown) if abs(shown) > 0.4 * abs(moved) else None
        if abs(moved) >= _SHORT and 0.4 < shown / moved < 2.5:
            self.short, self.confirms = Stretch(self.smooth_soc), True
        return None

    def _apart(self, soc: float) -> tuple[Cause, float, float] | None:
        moved, shown = self.long.moved, soc - self.long.from_soc
        cycled = self.long.travelled - abs(moved)
        unexplained = abs(moved - shown) - _LOSS_ALLOWANCE * cycled
        if unexplained >= STUCK:
            if abs(shown) < abs(moved) / 4:
                return "stuck", moved, shown
            if abs(moved) < abs(shown) / 4:
                return "unit", moved, shown
            if moved * shown < 0:
                return "sign", moved, shown
            if unexplained >= WRONG_CAPACITY:
                return "capacity", moved, shown
        self.agrees = (
            abs(moved) >= _LONG and AGREEING_RATIOS[0] <= shown / moved <= AGREEING_RATIOS[1]
        )
        if self.agrees or cycled >= _MOST_CYCLED:
            self.long, self.short = Stretch(self.smooth_soc), Stretch(self.smooth_soc)
            self.confirms = True
        return None
