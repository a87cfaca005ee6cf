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
from commonwatt.market.generation import Stock
from commonwatt.planning.problem import Plan
from commonwatt.settings.batteries import SITE_BATTERY
from commonwatt.settings.plant import Ageing

Saved = dict[str, Any]

_OF_THE_BATTERY = (
    *("kept_for", "health", "stored", "battery"),
    *("override", "setpoint", "ordered_until", "direction"),
)
_OF_THE_LEDGER = ("totals", "fleet", "plants", "late", "late_seconds")


def snapshot(manager: Manager) -> Saved:
    """The battery `battery` lies at the top, where it always has. Others are in `batteries`."""
    plan, sold = manager.in_force.plan, manager.commitments.snapshot()
    batteries: dict[str, Saved] = {
        one.id: _saved_battery(one.state())
        | {"kept_for": manager.kept_for[one.id], "energy": one.energy.snapshot()}
        for one in manager.batteries
    }
    first = batteries.pop(SITE_BATTERY, {})
    energy = first.pop("energy", {"step_seconds": manager.site.planner.step_seconds})
    others = manager.absent | batteries
    return {
        "sold": sold if manager.is_obeyed else manager.really_sold,
        "sold_in_shadow": None if manager.is_obeyed else sold,
        "ledger": energy | manager.ledger.snapshot(),
        "peaks": manager.market.peaks.snapshot() if manager.market.peaks else None,
        "stock": manager.market.stock,
        "timed_limits": manager.timed_limits.snapshot(),
        "plan": plan and _saved_plan(plan),
        **first,
        **({"batteries": others} if others else {}),
        **_saved_meters(manager.meters.state()),
    }


def saved_batteries(saved: Saved) -> dict[str, Saved]:
    """What a snapshot holds of each battery, by its id."""
    batteries = dict(saved.get("batteries", {}))
    if "health" in saved or not batteries:
        energy = {k: v for k, v in saved.get("ledger", {}).items() if k not in _OF_THE_LEDGER}
        own = {key: saved[key] for key in _OF_THE_BATTERY if key in saved}
        batteries[SITE_BATTERY] = own | {"energy": energy}
    return batteries


def restore(manager: Manager, saved: Saved) -> None:
    now, unclaimed = manager.status().time, saved_batteries(saved)
    for battery, listed in zip(manager.batteries, manager.site.fleet, strict=True):
        if own := unclaimed.pop(battery.id, None):
            state = _battery_of(own, manager.site.ageing_of(listed))
            battery.restore(state, now)
            battery.energy.restore(own["energy"], state.reading.time if state.reading else math.inf)
            if kept_for := own.get("kept_for"):
                manager.kept_for[battery.id] = tuple(kept_for)
    manager.absent = unclaimed
    manager.ledger.restore(saved["ledger"])
    manager.meters.restore(_meters_of(saved), now)
    manager.really_sold = saved.get("sold")
    if sold := (not manager.is_obeyed and saved.get("sold_in_shadow")) or manager.really_sold:
        manager.commitments.restore(sold)
    if manager.market.peaks and saved.get("peaks"):
        manager.market.peaks.restore(saved["peaks"])
    manager.market.stock = Stock(*saved.get("stock", ()))
    if timed := saved.get("timed_limits"):
        manager.timed_limits.restore(timed, now)
    if plan := saved["plan"]:
        manager.recall_plan(Plan(**plan | {"schedule": np.array(plan["schedule"])}))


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
