"""A plan together with what it was planned on."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from commonwatt.adapters.payloads import BatteryPlan, PlanPayload
from commonwatt.conditions import Conditions
from commonwatt.control.plans.planner import Planned
from commonwatt.control.status import BatteryStatus
from commonwatt.forecast.learner import HIGH, LOW
from commonwatt.planning.problem import Plan
from commonwatt.timebase import HOUR

_SLIGHT_KWH = 1e-9


def describe_plan(
    planned: Planned, currency: str, batteries: Sequence[BatteryStatus] = ()
) -> PlanPayload:
    expected = _expected(planned.conditions, planned.problem.first)
    payload = PlanPayload.of(planned.plan, expected, currency)
    for part in planned.parts.values():
        if pool := [battery for battery in batteries if battery.id in part.ready]:
            payload.batteries += _divided(part.plan, pool)
    return payload


def _divided(plan: Plan, pool: Sequence[BatteryStatus]) -> Iterator[BatteryPlan]:
    """By the energy that each has left, as at a heartbeat. Their own power limits are left out."""
    capacity, floor, ceiling = np.array(
        [(b.limits.capacity_kwh, b.limits.floor_kwh, b.limits.ceiling_kwh) for b in pool]
    ).T
    stored = capacity * [battery.estimated_soc or 0.0 for battery in pool]
    powers, socs = [], []
    for kw, soc in zip(plan.power_kw, plan.soc, strict=True):
        left = np.maximum(ceiling - stored if kw > 0 else stored - floor, _SLIGHT_KWH)
        shares = left / left.sum()
        stored = stored + shares * (soc * plan.capacity_kwh - stored.sum())
        powers.append(shares * kw)
        socs.append(stored / capacity)
    for battery, *own in zip(pool, np.array(powers).T, np.array(socs).T, strict=True):
        power_kw, soc = ((values.round(4) + 0.0).tolist() for values in own)
        yield BatteryPlan(id=battery.id, power_kw=power_kw, soc=soc)


def _expected(conditions: Conditions, first: int) -> Iterator[dict[str, Any]]:
    per_hour = HOUR / conditions.step_seconds
    columns = {
        "price_eur_per_mwh": conditions.price_eur_per_mwh,
        "pv_kw": conditions.pv_kwh * per_hour,
        "load_kw": conditions.load_kwh * per_hour,
        "surplus_kw": (conditions.surplus_kwh - conditions.need_kwh) * per_hour,
    }
    limits = {"import": conditions.import_limit_kwh, "export": conditions.export_limit_kwh}
    columns |= {f"{way}_limit_kw": kwh * per_hour for way, kwh in limits.items() if kwh is not None}
    for row in range(first, len(conditions)):
        step: dict[str, Any] = {
            k: round(v.item(row), 4) for k, v in columns.items() if math.isfinite(v[row])
        }
        if spread := conditions.spread:
            for name, outcomes in (("pv", spread.pv_kwh), ("load", spread.load_kwh)):
                step[f"{name}_band_kw"] = (outcomes[row, [LOW, HIGH]] * per_hour).round(4).tolist()
        yield step
