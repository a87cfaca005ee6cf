"""The manager's memory as plain JSON values. Its layout is part of the journal's format."""

import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from commonwatt.ageing.health import Health
from commonwatt.control.battery.battery import BatteryState
from commonwatt.control.battery.stored_energy import StoredEnergy
from commonwatt.control.manager import Manager
from commonwatt.control.messages import MeterReading, Override, Setpoint, Telemetry
from commonwatt.control.meters.meters import MetersState
from commonwatt.control.plans.basis import InForce
from commonwatt.market.generation import Stock
from commonwatt.planning.problem import Plan
from commonwatt.settings.plant import Ageing

Saved = dict[str, Any]


def snapshot(manager: Manager) -> Saved:
    plan, sold = manager.in_force.plan, manager.commitments.snapshot()
    return {
        "kept_for": manager.kept_for,
        "sold": sold if manager.is_obeyed else manager.really_sold,
        "sold_in_shadow": None if manager.is_obeyed else sold,
        "ledger": manager.battery.energy.snapshot() | manager.ledger.snapshot(),
        "peaks": manager.market.peaks.snapshot() if manager.market.peaks else None,
        "stock": manager.market.stock,
        "plan": plan and _saved_plan(plan),
        **_saved_battery(manager.battery.state()),
        **_saved_meters(manager.meters.state()),
    }


def restore(manager: Manager, saved: Saved) -> None:
    now, battery = manager.status().time, _battery_of(saved, manager.site.ageing)
    manager.battery.restore(battery, now)
    booked_until = battery.reading.time if battery.reading else math.inf
    manager.battery.energy.restore(saved["ledger"], booked_until)
    manager.ledger.restore(saved["ledger"])
    manager.meters.restore(_meters_of(saved), now)
    manager.kept_for = tuple(saved.get("kept_for") or manager.kept_for)
    manager.really_sold = saved.get("sold")
    if sold := (not manager.is_obeyed and saved.get("sold_in_shadow")) or manager.really_sold:
        manager.commitments.restore(sold)
    if manager.market.peaks and saved.get("peaks"):
        manager.market.peaks.restore(saved["peaks"])
    manager.market.stock = Stock(*saved.get("stock", ()))
    if plan := saved["plan"]:
        manager.in_force = InForce(Plan(**plan | {"schedule": np.array(plan["schedule"])}))


def _saved_plan(plan: Plan) -> Saved:
    saved = asdict(replace(plan, stored_values=None)) | {"schedule": plan.schedule.tolist()}
    del saved["stored_values"]
    return saved


def _saved_battery(state: BatteryState) -> Saved:
    return {
        "health": state.health.snapshot(),
        "stored": state.stored and state.stored.snapshot(),
        "battery": state.reading and asdict(state.reading),
        "override": state.override and asdict(state.override),
        "setpoint": asdict(state.setpoint),
        "ordered_until": state.ordered_until if state.ordered_until < math.inf else None,
        "direction": state.direction,
    }


def _battery_of(saved: Saved, ageing: Ageing) -> BatteryState:
    """Keys that an earlier release did not write may be absent."""
    return BatteryState(
        Health.restored(ageing, saved["health"]),
        StoredEnergy.restored(stored) if (stored := saved.get("stored")) else None,
        saved["battery"] and Telemetry(**saved["battery"]),
        saved["override"] and Override(**saved["override"]),
        Setpoint(**saved["setpoint"]),
        saved.get("ordered_until") or math.inf,
        saved.get("direction"),
    )


def _saved_meters(state: MetersState) -> Saved:
    return {
        "meter": state.latest and asdict(state.latest),
        "members_heard_at": state.members_heard_at,
    }


def _meters_of(saved: Saved) -> MetersState:
    latest = None
    if meter := saved.get("meter"):
        latest = MeterReading(**meter | {"host": meter["host"] and tuple(meter["host"])})
    return MetersState(latest, saved.get("members_heard_at"))
