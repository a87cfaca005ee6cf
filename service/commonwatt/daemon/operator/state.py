"""The `state` document."""

from collections.abc import Mapping

from commonwatt.adapters.devices.values import DeviceValues
from commonwatt.adapters.payloads import (
    AlarmPayload,
    OverrideInForce,
    PlanPayload,
    SetpointPayload,
    SettingAndLearned,
    StatePayload,
    moment,
)
from commonwatt.control import reasons
from commonwatt.control.manager import Manager
from commonwatt.daemon.operator.device_states import describe_devices
from commonwatt.daemon.operator.explanation import explain
from commonwatt.daemon.operator.flows import flows_now
from commonwatt.daemon.operator.stored_value import stored_value_eur
from commonwatt.market.ledger import cash_eur

_BLIND = (
    reasons.NO_PLAN,
    reasons.NO_TELEMETRY,
    reasons.STALE_TELEMETRY,
    reasons.STALE_METER,
    reasons.READINGS_DISAGREE,
)


def describe_state(
    manager: Manager,
    now: float,
    updated_at: dict[str, float | None],
    plan: PlanPayload | None,
    gap_eur: float | None,
    shadow: bool,
    devices: Mapping[str, DeviceValues],
) -> StatePayload:
    battery, meter, override = manager.battery, manager.meters.latest, manager.override
    alarms, limits, view = manager.alarms.active(), manager.limits, manager.meter_view
    stored = manager.account.stored if manager.account else None
    heard_at = {
        "battery": battery.time if battery else None,
        "meter": meter.time if meter else None,
        **updated_at,
    }
    return StatePayload(
        site=manager.site.site.id,
        name=manager.site.title,
        timezone=manager.site.site.timezone,
        time=moment(now),
        mode=manager.site.planner.mode,
        healthy=manager.supervisor.is_healthy,
        shadow=shadow,
        sells_ahead=manager.site.sells_ahead,
        override=OverrideInForce(power_kw=override.power_kw, until=moment(override.until))
        if override
        else None,
        soc=battery.soc if battery else None,
        estimated_soc=stored.soc if stored else None,
        power_kw=battery.power_kw if battery else None,
        setpoint=SetpointPayload.of(manager.setpoint),
        explanation=explain(
            manager.setpoint.power_kw,
            None if override or manager.setpoint.reason in _BLIND else plan,
            now,
            view.surplus_kw if view else None,
        ),
        replacement_due=moment(due) if (due := manager.health.wears_out_at(now)) else None,
        soh=manager.health.soh(now),
        capacity_kwh=manager.limits.capacity_kwh,
        usable_capacity_kwh=SettingAndLearned(
            setting=limits.capacity_kwh,
            learned=stored.learned.capacity_kwh(limits) if stored else None,
        ),
        round_trip_efficiency=SettingAndLearned(
            setting=limits.charge_efficiency * limits.discharge_efficiency,
            learned=stored.learned.round_trip_efficiency if stored else None,
        ),
        equivalent_full_cycles=manager.health.equivalent_full_cycles,
        totals=manager.ledger.totals,
        earned_eur=cash_eur(manager.ledger.totals),
        solver_gap_eur=gap_eur,
        alarms=[AlarmPayload.of(alarm) for alarm in alarms],
        flows=flows_now(manager, devices, now),
        devices=describe_devices(manager, devices, now),
        stored_value_eur=stored_value_eur(manager, plan, now),
        input_age_seconds={
            name: None if time is None else round(now - time, 1) for name, time in heard_at.items()
        },
    )
