"""A plan together with what it was planned on."""

import math
from collections.abc import Iterator
from typing import Any

from commonwatt.adapters.payloads import PlanPayload
from commonwatt.conditions import Conditions
from commonwatt.control.plans.planner import Planned
from commonwatt.forecast.learner import HIGH, LOW
from commonwatt.timebase import HOUR


def describe_plan(planned: Planned, currency: str) -> PlanPayload:
    return PlanPayload.of(
        planned.plan, _expected(planned.conditions, planned.problem.first), currency
    )


def _expected(conditions: Conditions, first: int) -> Iterator[dict[str, Any]]:
    per_hour = HOUR / conditions.step_seconds
    columns = {
        "price_eur_per_mwh": conditions.price_eur_per_mwh,
        "pv_kw": conditions.pv_kwh * per_hour,
        "load_kw": conditions.load_kwh * per_hour,
        "surplus_kw": (conditions.surplus_kwh - conditions.need_kwh) * per_hour,
    }
    for row in range(first, len(conditions)):
        step: dict[str, Any] = {
            k: round(v.item(row), 4) for k, v in columns.items() if math.isfinite(v[row])
        }
        if spread := conditions.spread:
            for name, outcomes in (("pv", spread.pv_kwh), ("load", spread.load_kwh)):
                step[f"{name}_band_kw"] = (outcomes[row, [LOW, HIGH]] * per_hour).round(4).tolist()
        yield step
