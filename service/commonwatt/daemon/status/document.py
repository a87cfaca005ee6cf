"""The `state` document."""

from collections.abc import Mapping
from statistics import fmean
from typing import Any

from commonwatt.adapters.devices.values import DeviceValues
from commonwatt.adapters.payloads import PlanPayload, SetpointPayload, moment
from commonwatt.adapters.state_payload import (
    AlarmPayload,
    OneBattery,
    OverrideInForce,
    PlantState,
    SettingAndLearned,
    StatePayload,
)
from commonwatt.control import reasons
from commonwatt.control.plants.plant import PlantStatus
from commonwatt.control.status import BatteryStatus, Status
from commonwatt.daemon.alerts.remedies import remedies
from commonwatt.daemon.status.device_states import describe_devices
from commonwatt.daemon.status.explanation import explain
from commonwatt.daemon.status.flows import flows_now
from commonwatt.daemon.status.report import add_reports
from commonwatt.market.ledger import cash_eur
from commonwatt.market.own_columns import earned_by_battery, split_columns
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY

_BLIND = (
    reasons.NO_PLAN,
    reasons.NOT_COMMISSIONED,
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
    now, battery, meter, view = status.time, status.total, status.meter_reading, status.meters
    reading, earned = battery.reading, earned_by_battery(status.totals)
    is_off_plan = any(one.override or one.setpoint.reason in _BLIND for one in status.batteries)
    heard_at = {
        "battery": reading.time if reading else None,
        "meter": meter.time if meter else None,
        **updated_at,
    }
    state = StatePayload(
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
        **_of_battery(battery),
        explanation=explain(
            battery.setpoint.power_kw,
            None if is_off_plan or (plan and plan.provisional) else plan,
            now,
            view.surplus_kw if view else None,
        ),
        totals=split_columns(status.totals)[0],
        earned_eur=cash_eur(status.totals),
        solver_gap_eur=gap_eur,
        alarms=[AlarmPayload.of(a, remedies(a.code, a.battery, site)) for a in status.alarms],
        flows=flows_now(site, status, devices),
        devices=describe_devices(site, status, devices),
        plants=[_describe_plant(plant) for plant in status.plants],
        import_limit_kw=site.grid.import_limit_kw,
        export_limit_kw=site.grid.export_limit_kw,
        stored_value_eur=_stored_value_eur(status, plan),
        input_age_seconds={
            name: None if time is None else round(now - time, 1) for name, time in heard_at.items()
        },
        batteries=[
            OneBattery(
                id=one.id,
                behind=listed.behind,
                healthy=one.is_healthy,
                earned_eur=earned.get(one.id, 0.0),
                age_seconds=round(now - one.reading.time, 1) if one.reading else None,
                measured_kw=one.power_kw,
                **_of_battery(one),
            )
            for one, listed in zip(status.batteries, site.fleet, strict=True)
            if one.label
        ],
    )
    add_reports(state)
    return state


def _of_battery(battery: BatteryStatus) -> dict[str, Any]:
    """The keys that the total and each battery have alike."""
    reading, override, limits = battery.reading, battery.override, battery.limits
    return {
        "override": OverrideInForce(power_kw=override.power_kw, until=moment(override.until))
        if override
        else None,
        "soc": reading.soc if reading else None,
        "estimated_soc": battery.estimated_soc,
        "power_kw": reading.power_kw if reading else None,
        "setpoint": SetpointPayload.of(battery.setpoint),
        "replacement_due": moment(due) if (due := battery.wears_out_at) else None,
        "soh": battery.soh,
        "capacity_kwh": limits.capacity_kwh,
        "usable_capacity_kwh": SettingAndLearned(
            setting=limits.capacity_kwh, learned=battery.learned_capacity_kwh
        ),
        "round_trip_efficiency": SettingAndLearned(
            setting=limits.charge_efficiency * limits.discharge_efficiency,
            learned=battery.learned_round_trip_efficiency,
        ),
        "equivalent_full_cycles": battery.equivalent_full_cycles,
    }


def _describe_plant(plant: PlantStatus) -> PlantState:
    """What a plant that may be curtailed makes, and why it makes no more."""
    state, limit = PlantState(member=plant.member, curtailed_kw=plant.curtailed_kw), plant.limit
    if plant.reading and plant.is_heard:
        state.output_kw, state.limit_kw = plant.reading.output_kw, plant.reading.limit_kw
    if limit and limit.limit_kw is not None:
        state.asked_kw, state.cause = limit.limit_kw, "grid" if limit.for_grid else "price"
    return state


def _stored_value_eur(status: Status, plan: PlanPayload | None) -> float | None:
    """The energy above `soc_min`, less the loss of discharging, at the next day's mean price.

    The ledger books a charge as a cost at once, so this shows what that cost has bought.
    """
    now, battery = status.time, status.total
    if not plan or battery.estimated_soc is None or battery.power_kw is None:
        return None
    ends = [*(step.start for step in plan.steps[1:]), plan.end]
    prices = [
        step.price_eur_per_mwh
        for step, end in zip(plan.steps, ends, strict=False)
        if step.price_eur_per_mwh is not None
        and now < end.timestamp()
        and step.start.timestamp() < now + DAY
    ]
    if not prices:
        return None
    limits = battery.limits
    above_floor_kwh = max(battery.estimated_soc * limits.capacity_kwh - limits.floor_kwh, 0.0)
    return above_floor_kwh * limits.discharge_efficiency * fmean(prices) / 1000
