"""What the setpoint is for, from the plan."""

from collections.abc import Sequence

from commonwatt.adapters.payloads import PlanPayload, PlanStep
from commonwatt.adapters.state_payload import Explanation

IDLE_KW = 0.05


def explain(
    power_kw: float, plan: PlanPayload | None, now: float, metered_kw: float | None
) -> Explanation:
    """`metered_kw` is the surplus that the meter shows. Without a plan there is no purpose."""
    steps = plan.steps if plan else []
    later = [step for step in steps if step.start.timestamp() > now]
    begun = steps[: len(steps) - len(later)]
    surplus_kw = metered_kw if metered_kw is not None else (begun and begun[-1].surplus_kw) or 0.0
    charge, discharge = _next(later, 1), _next(later, -1)
    if power_kw > IDLE_KW:
        said = Explanation(action="charge_surplus" if surplus_kw >= power_kw / 2 else "charge_grid")
        if discharge:
            said.purpose, said.at = (
                "to_cover" if _covers_need(discharge) else "to_sell",
                discharge.start,
            )
    elif power_kw < -IDLE_KW:
        said = Explanation(
            action="discharge_need" if surplus_kw <= power_kw / 2 else "discharge_grid"
        )
        if charge:
            said.purpose, said.at = "recharges", charge.start
    else:
        said = Explanation(action="idle")
        if step := min(
            filter(None, [charge, discharge]), key=lambda step: step.start, default=None
        ):
            said.purpose, said.at = (
                "will_charge" if step is charge else "will_discharge",
                step.start,
            )
    return said


def _next(steps: Sequence[PlanStep], sign: int) -> PlanStep | None:
    return next((step for step in steps if sign * step.power_kw > IDLE_KW), None)


def _covers_need(step: PlanStep) -> bool:
    return (step.surplus_kw or 0.0) <= step.power_kw / 2
