"""What a plan was made on, and whether that still holds."""

from dataclasses import dataclass

from commonwatt.control.battery.reported_limits import ReportedLimits
from commonwatt.control.battery.stored_energy import StoredEnergy
from commonwatt.control.messages import Override
from commonwatt.planning.problem import Limits, Plan

DRIFT = 0.05
"""Stored energy this far from the plan, as a share of capacity, calls for a new one."""
_DRIFT_AFTER_SECONDS, _LIMIT_AFTER_SECONDS = 300, 60
"""The least age of a plan before either replaces it, so that plans do not chase noise."""


@dataclass(slots=True)
class PlanBasis:
    limits: Limits
    jumps: int
    """How many jumps of the SoC had been believed."""
    override: Override | None
    awards: int

    def is_outdated(
        self,
        plan: Plan,
        now: float,
        stored: StoredEnergy,
        reported: ReportedLimits | None,
        own: Limits,
    ) -> bool:
        expected_kwh, age = plan.stored_at(now, self.limits), now - plan.start
        if expected_kwh is None or plan.provisional or self.override or stored.jumps != self.jumps:
            return True
        if reported and age >= _LIMIT_AFTER_SECONDS and reported.differ_from(self.limits, own):
            return True
        drift = abs(stored.soc - expected_kwh / plan.capacity_kwh)
        return drift > DRIFT and age >= _DRIFT_AFTER_SECONDS and not stored.fault
