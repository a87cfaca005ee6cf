"""The manager's memory as plain JSON values. Its layout is part of the journal's format."""

import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from commonwatt.ageing.health import Health
from commonwatt.control.battery.stored_energy import StoredEnergy
from commonwatt.control.manager import Manager
from commonwatt.control.messages import MeterReading, Override, Setpoint, Telemetry
from commonwatt.planning.problem import Plan


def snapshot(manager: Manager) -> dict[str, Any]:
    plan, sold = manager.plan, manager.commitments.snapshot()
    return {
        "kept_for": manager.kept_for,
        "health": manager.health.snapshot(),
        "sold": sold if manager.is_obeyed else manager.really_sold,
        "sold_in_shadow": None if manager.is_obeyed else sold,
        "ledger": manager.ledger.snapshot(),
        "stored": manager.account.stored.snapshot() if manager.account else None,
        "direction": manager.direction.snapshot() if manager.direction else None,
        "peaks": manager.market.peaks.snapshot() if manager.market.peaks else None,
        "battery": asdict(manager.battery) if manager.battery else None,
        "meter": asdict(meter) if (meter := manager.meters.latest) else None,
        "members_heard_at": manager.meters.members.last_heard,
        "override": asdict(manager.override) if manager.override else None,
        "ordered_until": manager.ordered_until if manager.ordered_until < math.inf else None,
        "setpoint": asdict(manager.setpoint),
        "plan": plan and _plain(plan),
    }


def _plain(plan: Plan) -> dict[str, Any]:
    saved = asdict(replace(plan, stored_values=None)) | {"schedule": plan.schedule.tolist()}
    del saved["stored_values"]
    return saved


def restore(manager: Manager, saved: dict[str, Any]) -> None:
    manager.use_health(Health.restored(manager.site.ageing, saved["health"]))
    booked_until = saved["battery"]["time"] if saved["battery"] else math.inf
    manager.ledger.restore(saved["ledger"], booked_until)
    manager.kept_for = tuple(saved.get("kept_for") or manager.kept_for)
    manager.really_sold = saved.get("sold")
    if sold := (not manager.is_obeyed and saved.get("sold_in_shadow")) or manager.really_sold:
        manager.commitments.restore(sold)
    if manager.market.peaks and saved.get("peaks"):
        manager.market.peaks.restore(saved["peaks"])
    if manager.direction and saved.get("direction"):
        manager.direction.restore(saved["direction"])
    if saved["battery"]:
        manager.battery = Telemetry(**saved["battery"])
        stored = saved.get("stored")
        manager.start_account(manager.battery.soc, stored and StoredEnergy.restored(stored))
        last = saved["setpoint"]
        manager.ordered_until = last["valid_until" if last["power_kw"] else "issued_at"]
        manager.ordered_until = min(manager.ordered_until, saved.get("ordered_until") or math.inf)
    if meter := saved.get("meter"):
        manager.recall_meter(
            MeterReading(**meter | {"host": meter["host"] and tuple(meter["host"])})
        )
    if heard_at := saved.get("members_heard_at"):
        manager.recall_members(heard_at)
    override = saved["override"] and Override(**saved["override"])
    if override and not (override.in_shadow and manager.is_obeyed):
        manager.override = override
    if plan := saved["plan"]:
        manager.plan = Plan(**plan | {"schedule": np.array(plan["schedule"])})
    # The last run's command is no longer ours; only its number carries on.
    manager.setpoint = Setpoint(saved["setpoint"]["id"], 0.0, 0.0, 0.0, manager.setpoint.reason)
