"""The manager's memory as plain JSON values. Its layout is part of the journal's format."""

from dataclasses import asdict
from typing import Any

import numpy as np

from commonwatt.ageing.health import Health
from commonwatt.control.manager import Manager
from commonwatt.control.messages import MeterReading, Override, Setpoint, Telemetry
from commonwatt.planning.problem import Plan


def snapshot(manager: Manager) -> dict[str, Any]:
    plan = manager.plan
    return {
        "health": manager.health.snapshot(),
        "ledger": {
            "open_steps": [[time, *row] for time, row in manager.ledger.open_steps.items()],
            "totals": dict(manager.ledger.totals),
        },
        "peaks": manager.market.peaks.snapshot() if manager.market.peaks else None,
        "battery": asdict(manager.battery) if manager.battery else None,
        "meter": asdict(manager.meter) if manager.meter else None,
        "override": asdict(manager.override) if manager.override else None,
        "setpoint": asdict(manager.setpoint),
        "plan": asdict(plan) | {"schedule": plan.schedule.tolist()} if plan else None,
    }


def restore(manager: Manager, saved: dict[str, Any]) -> None:
    manager.use_health(Health.restored(manager.site.ageing, saved["health"]))
    manager.ledger.totals = dict(saved["ledger"]["totals"])
    for time, *row in saved["ledger"]["open_steps"]:
        manager.ledger.reopen(time, row)
    if manager.market.peaks and saved.get("peaks"):
        manager.market.peaks.restore(saved["peaks"])
    if saved["battery"]:
        manager.battery = Telemetry(**saved["battery"])
    if meter := saved.get("meter"):
        manager.recall_meter(
            MeterReading(**meter | {"host": meter["host"] and tuple(meter["host"])})
        )
    if saved["override"]:
        manager.override = Override(**saved["override"])
    if plan := saved["plan"]:
        manager.plan = Plan(**plan | {"schedule": np.array(plan["schedule"])})
    # The last run's command is no longer ours; only its number carries on.
    manager.setpoint = Setpoint(saved["setpoint"]["id"], 0.0, 0.0, 0.0, manager.setpoint.reason)
