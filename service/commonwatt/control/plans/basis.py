"""The plan that is in force, what it was made on, and whether that still holds."""

from dataclasses import dataclass

from commonwatt.control.battery.battery import Battery
from commonwatt.control.dispatch.following import Guidance
from commonwatt.control.messages import Override
from commonwatt.planning.problem import Limits, Plan

DRIFT = 0.05
"""Stored energy this far from the plan, as a share of capacity, calls for a new one."""
DRIFT_AFTER_SECONDS, LIMIT_AFTER_SECONDS = 300, 60
"""The least age of a plan before either replaces it, so that plans do not chase noise."""


@dataclass(slots=True)
class InForce:
    plan: Plan | None
    guidance: Guidance | None = None
    limits: Limits | None = None
    """None for a plan of an earlier run."""
    jumps: int = 0
    """How many jumps of the SoC had been believed."""
    override: Override | None = None
    awards: int = 0

    def is_outdated(self, now: float, battery: Battery, awards: int) -> bool:
        plan, stored, limits = self.plan, battery.stored, self.limits or battery.limits
        if plan is None or (expected_kwh := plan.stored_at(now, limits)) is None:
            return True
        if awards != self.awards:
            return True
        if battery.override or not battery.is_heard(now):
            return False
        if plan.provisional or self.override or stored.jumps != self.jumps:
            return True
        age, reported = now - plan.start, battery.reported
        if reported and age >= LIMIT_AFTER_SECONDS and reported.differ_from(limits, battery.limits):
            return True
        drift = abs(stored.soc - expected_kwh / plan.capacity_kwh)
        return drift > DRIFT and age >= DRIFT_AFTER_SECONDS and not stored.fault


NO_PLAN = InForce(None)
