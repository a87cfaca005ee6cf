"""The power limits that the controller reports, as far as a plan should count on them."""

import math
from dataclasses import replace

from commonwatt.control.battery.soc_limits import may_taper
from commonwatt.control.messages import Telemetry
from commonwatt.planning.problem import Limits

_WORTH_A_PLAN = 0.05
"""A change of this share of the battery's power."""


class ReportedLimits:
    """A limit is taken to last, unless it is the taper near full or empty."""

    def __init__(self) -> None:
        self.lasting_kw = (math.inf, math.inf)
        """For charging and discharging."""

    def observe(self, reading: Telemetry, soc: float, limits: Limits) -> None:
        def lasting(before_kw: float, reported_kw: float | None, charging: bool) -> float:
            if reported_kw is None:
                return math.inf
            if may_taper(soc, limits, charging=charging):
                return max(before_kw, reported_kw)
            return reported_kw

        charge_kw, discharge_kw = self.lasting_kw
        self.lasting_kw = (
            lasting(charge_kw, reading.max_charge_kw, True),
            lasting(discharge_kw, reading.max_discharge_kw, False),
        )

    def applied_to(self, limits: Limits) -> Limits:
        charge_kw, discharge_kw = self.lasting_kw
        if charge_kw >= limits.max_charge_kw and discharge_kw >= limits.max_discharge_kw:
            return limits
        return replace(
            limits,
            max_charge_kw=min(limits.max_charge_kw, charge_kw),
            max_discharge_kw=min(limits.max_discharge_kw, discharge_kw),
        )

    def differ_from(self, planned: Limits, limits: Limits) -> bool:
        now = self.applied_to(limits)
        return (
            abs(now.max_charge_kw - planned.max_charge_kw) > _WORTH_A_PLAN * limits.max_charge_kw
            or abs(now.max_discharge_kw - planned.max_discharge_kw)
            > _WORTH_A_PLAN * limits.max_discharge_kw
        )
