"""What the energy in the battery is worth."""

from statistics import fmean

from commonwatt.adapters.payloads import PlanPayload
from commonwatt.control.status import Status
from commonwatt.timebase import DAY


def stored_value_eur(status: Status, plan: PlanPayload | None) -> float | None:
    """The energy above `soc_min`, less the loss of discharging, at the next day's mean price.

    The ledger books a charge as a cost at once, so this shows what that cost has bought.
    """
    now, battery = status.time, status.total
    if not plan or battery.estimated_soc is None or battery.power_kw is None:
        return None
    ends = [*(step.start for step in plan.steps[1:]), plan.end]
    prices = [
        step.price_eur_per_mwh
        for step, end in zip(plan.steps, ends, strict=False)
        if step.price_eur_per_mwh is not None
        and now < end.timestamp()
        and step.start.timestamp() < now + DAY
    ]
    if not prices:
        return None
    limits = battery.limits
    above_floor_kwh = max(battery.estimated_soc * limits.capacity_kwh - limits.floor_kwh, 0.0)
    return above_floor_kwh * limits.discharge_efficiency * fmean(prices) / 1000
