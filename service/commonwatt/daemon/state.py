"""The `state` document."""

from commonwatt.adapters.payloads import AlarmPayload, SetpointPayload, StatePayload, moment
from commonwatt.control.manager import Manager


def describe_state(
    manager: Manager, now: float, updated_at: dict[str, float | None], gap_eur: float | None
) -> StatePayload:
    battery, meter = manager.battery, manager.meter
    heard_at = {
        "battery": battery.time if battery else None,
        "meter": meter.time if meter else None,
        **updated_at,
    }
    return StatePayload(
        site=manager.site.site.id,
        time=moment(now),
        mode=manager.site.planner.mode,
        soc=battery.soc if battery else None,
        power_kw=battery.power_kw if battery else None,
        setpoint=SetpointPayload.of(manager.setpoint),
        soh=manager.health.soh(now),
        capacity_kwh=manager.limits.capacity_kwh,
        equivalent_full_cycles=manager.health.equivalent_full_cycles,
        totals=manager.ledger.totals,
        solver_gap_eur=gap_eur,
        alarms=[
            AlarmPayload(code=alarm.code, message=alarm.message, since=moment(alarm.since))
            for alarm in manager.alarms.active()
        ],
        input_age_seconds={
            name: None if time is None else round(now - time, 1) for name, time in heard_at.items()
        },
    )
