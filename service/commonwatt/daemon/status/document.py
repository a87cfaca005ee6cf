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
from commonwatt.control.status import Status
from commonwatt.daemon.status.device_states import describe_devices
from commonwatt.daemon.status.explanation import explain
from commonwatt.daemon.status.flows import flows_now
from commonwatt.daemon.status.stored_value import stored_value_eur
from commonwatt.market.ledger import cash_eur
from commonwatt.settings.site import Site

_BLIND = (
    reasons.NO_PLAN,
    reasons.NO_TELEMETRY,
    reasons.STALE_TELEMETRY,
    reasons.STALE_METER,
    reasons.READINGS_DISAGREE,
)


def describe_state(
    site: Site,
    status: Status,
    updated_at: dict[str, float | None],
    plan: PlanPayload | None,
    gap_eur: float | None,
    shadow: bool,
    devices: Mapping[str, DeviceValues],
) -> StatePayload:
    now, battery, meter, view = status.time, status.battery, status.meter_reading, status.meters
    reading, override, limits = battery.reading, battery.override, battery.limits
    heard_at = {
        "battery": reading.time if reading else None,
        "meter": meter.time if meter else None,
        **updated_at,
    }
    return StatePayload(
        site=site.site.id,
        name=site.title,
        timezone=site.site.timezone,
        currency=site.site.currency,
        language=site.site.language,
        time=moment(now),
        mode=site.planner.mode,
        healthy=status.is_healthy,
        shadow=shadow,
        sells_ahead=site.sells_ahead,
        override=OverrideInForce(power_kw=override.power_kw, until=moment(override.until))
        if override
        else None,
        soc=reading.soc if reading else None,
        estimated_soc=battery.estimated_soc,
        power_kw=reading.power_kw if reading else None,
        setpoint=SetpointPayload.of(battery.setpoint),
        explanation=explain(
            battery.setpoint.power_kw,
            None if override or battery.setpoint.reason in _BLIND else plan,
            now,
            view.surplus_kw if view else None,
        ),
        replacement_due=moment(due) if (due := battery.wears_out_at) else None,
        soh=battery.soh,
        capacity_kwh=limits.capacity_kwh,
        usable_capacity_kwh=SettingAndLearned(
            setting=limits.capacity_kwh,
            learned=battery.learned_capacity_kwh,
        ),
        round_trip_efficiency=SettingAndLearned(
            setting=limits.charge_efficiency * limits.discharge_efficiency,
            learned=battery.learned_round_trip_efficiency,
        ),
        equivalent_full_cycles=battery.equivalent_full_cycles,
        totals=status.totals,
        earned_eur=cash_eur(status.totals),
        solver_gap_eur=gap_eur,
        alarms=[AlarmPayload.of(alarm) for alarm in status.alarms],
        flows=flows_now(site, status, devices),
        devices=describe_devices(site, status, devices),
        stored_value_eur=stored_value_eur(status, plan),
        input_age_seconds={
            name: None if time is None else round(now - time, 1) for name, time in heard_at.items()
        },
    )
