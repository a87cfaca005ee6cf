"""What booked steps become when an operator voids them, or says what really flowed."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.errors import InputError
from commonwatt.market.fleet_books import own_column, parts_of
from commonwatt.market.late_prices import beyond_schedule_kwh
from commonwatt.market.ledger import STATES, cash_eur, price_flows
from commonwatt.market.market import Market
from commonwatt.market.own_columns import Row, split_columns
from commonwatt.planning.problem import Limits
from commonwatt.settings.batteries import SITE_BATTERY, ListedBattery
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR

_WITHOUT_BATTERY = {
    "curtailed_kwh": "curtailed_without_battery_kwh",
    "curtailment_eur": "curtailment_without_battery_eur",
    "overload_kwh": "overload_without_battery_kwh",
    "emissions_kg": "emissions_without_battery_kg",
}
_CAPACITY = "capacity_eur"
"""It stays as booked: it follows from the whole month's peak, and not from one step's energy."""
_STANDBY = ("standby_kwh", "standby_eur")
"""A battery at rest draws its standby too."""
_CARBON = ("emissions_kg", "carbon_penalty_eur")
"""These cannot be worked out for other energy, since a row does not hold the carbon intensity."""
_WAYS = ("charged_kwh", "discharged_kwh")
_ROUNDING_KWH = 1e-6


class Step(NamedTuple):
    time: int
    seconds: int
    row: dict[str, float]


def voided(steps: Sequence[Step]) -> list[Step]:
    """As if the battery had rested. Columns become 0 and stay, or InfluxDB would keep the old."""
    kept = {*STATES, *_WITHOUT_BATTERY.values(), _CAPACITY, *_STANDBY, "scheduled_kwh"}

    def at_rest(name: str, row: dict[str, float]) -> float:
        return row[name] if name in kept else row.get(_WITHOUT_BATTERY.get(name, ""), 0.0)

    rested = [step._replace(row={k: at_rest(k, step.row) for k in step.row}) for step in steps]
    return [
        _with_parts(_with_markets(new, {}), _shares_of_cash(old))
        for old, new in zip(steps, rested, strict=True)
    ]


def booked_ids(step: Step) -> list[str]:
    """The batteries that the site had then."""
    return [*split_columns(step.row)[1]] or [SITE_BATTERY]


def booked_pool(site: Site, steps: Sequence[Step], battery_id: str) -> Site:
    """The site with the batteries that these steps were booked for, if they can be priced anew."""
    ids, by_id = booked_ids(steps[0]), {battery.id: battery for battery in site.fleet}
    if any(set(booked_ids(step)) != set(ids) for step in steps):
        raise InputError(
            "A battery was added or removed within that period. Correct the hours before and "
            "after the change separately."
        )
    if battery_id not in ids:
        raise InputError(f"Nothing is booked for '{battery_id}' then, only for {', '.join(ids)}.")
    remedy = "Those hours can only be voided as a whole: give --void, and no --battery."
    if gone := [name for name in ids if name not in by_id]:
        raise InputError(f"'{gone[0]}' was booked too, and the site no longer has it. {remedy}")
    if not split_columns(steps[0].row)[1]:
        return site.of_battery(battery_id) if site.batteries else site
    if not site.batteries:
        return site
    # The copy lacks `[battery]`, since that one is among those listed.
    others = {key: value for key, value in site if key != "batteries"}
    pool = Site.model_construct(
        site.model_fields_set - {"battery"}, **others, batteries=[by_id[name] for name in ids]
    )
    if pool.plans_by_meter:
        raise InputError(
            "Other energy cannot be priced for batteries that are booked meter by meter, since "
            f"each one's worth depends on the others. {remedy}"
        )
    return pool


def corrected(
    site: Site,
    steps: Sequence[Step],
    charged_kwh: float,
    discharged_kwh: float,
    host_kwh: Mapping[int, Sequence[float]],
    battery_id: str = SITE_BATTERY,
) -> list[Step]:
    """`steps` fill whole hours. `host_kwh` has each one's PV and load at the host, if any.

    `site` is as `booked_pool` gives it. Its other batteries keep their energy.
    """
    by_id = {battery.id: battery for battery in site.fleet}
    limits = Limits.of(by_id[battery_id], by_id[battery_id].capacity_kwh)
    parts = [split_columns(step.row)[1] for step in steps]
    own = [s._replace(row=p.get(battery_id, s.row)) for s, p in zip(steps, parts, strict=True)]
    charged = _spread(own, "charged", charged_kwh, limits.max_charge_kw)
    discharged = _spread(own, "discharged", discharged_kwh, limits.max_discharge_kw)
    for number, each in enumerate(parts):
        for name, kwh in zip(_WAYS, (charged, discharged), strict=True) if each else ():
            each[battery_id][name] = kwh.item(number)
            kwh[number] = sum(part[name] for part in each.values())
    hours = sum(step.seconds for step in steps) / HOUR
    if charged_kwh and discharged_kwh:
        needed = charged_kwh / limits.max_charge_kw + discharged_kwh / limits.max_discharge_kw
        if round(needed, 6) > hours:
            raise InputError(
                f"At {limits.max_charge_kw:g} kW in and {limits.max_discharge_kw:g} kW out, that "
                f"energy takes {needed:g} h, and the period has {hours:g} h."
            )
    priced: list[dict[str, float]] = []
    for _, alike in groupby(steps, lambda step: step.seconds):
        run = list(alike)
        rows = slice(len(priced), len(priced) + len(run))
        priced += _priced(site, run, charged[rows], discharged[rows], host_kwh)
    whole = [
        _with_markets(
            blank._replace(row=blank.row | new | {k: old.row[k] for k in _CARBON if k in old.row}),
            old.row,
        )
        for old, blank, new in zip(steps, voided(steps), priced, strict=True)
    ]
    return [_divided(step, each, by_id) for step, each in zip(whole, parts, strict=True)]


def doubt_about(battery: ListedBattery, charged_kwh: float, discharged_kwh: float) -> str | None:
    """Why these energies are unlikely, if the battery cannot hold their difference."""
    kept_kwh = charged_kwh * battery.charge_efficiency * battery.discharge_efficiency
    # The losses are known only roughly, so each way gets the benefit of the doubt.
    if max(discharged_kwh - charged_kwh, kept_kwh - discharged_kwh) <= battery.capacity_kwh:
        return None
    return (
        f"{charged_kwh:,g} kWh in and {discharged_kwh:,g} kWh out differ by more than the "
        f"battery's {battery.capacity_kwh:,g} kWh. If that is a slip, correct these hours again."
    )


def _divided(step: Step, parts: Mapping[str, Row], by_id: Mapping[str, ListedBattery]) -> Step:
    """With each battery's energy, and the money divided as the ledger divides it."""
    if not parts:
        return step
    energy = {own_column(name, way): parts[name][way] for name in parts for way in _WAYS}
    moved_kwh = np.array([[sum(part[way] for way in _WAYS)] for part in parts.values()])
    shares = parts_of(np.ones(1), [by_id[name] for name in parts], moved_kwh)[:, 0].tolist()
    return _with_parts(step._replace(row=step.row | energy), dict(zip(parts, shares, strict=True)))


def _shares_of_cash(step: Step) -> Row:
    """By the size of what each battery earned or lost, or evenly if none did."""
    parts = split_columns(step.row)[1]
    sizes = {name: abs(part.get("earned_eur", 0.0)) for name, part in parts.items()}
    whole = sum(sizes.values())
    return {name: size / whole if whole else 1 / len(sizes) for name, size in sizes.items()}


def _with_parts(step: Step, shares: Mapping[str, float]) -> Step:
    eur = cash_eur(step.row)
    earned = {own_column(name, "earned_eur"): eur * share for name, share in shares.items()}
    return step._replace(row=step.row | earned)


def _with_markets(step: Step, kept: Mapping[str, float]) -> Step:
    """Reserve stays as in `kept`. A schedule still binds, so its imbalance is priced anew."""
    if "unsettled_kwh" not in (row := step.row):
        return step
    held_kwh, reserve_eur = kept.get("reserve_held_kwh", 0.0), kept.get("reserve_eur", 0.0)
    unpaid_kwh = held_kwh if kept.get("unsettled_kwh") and not reserve_eur else 0.0
    markets = {"reserve_held_kwh": held_kwh, "reserve_eur": reserve_eur}
    markets["unsettled_kwh"] = abs(beyond_schedule_kwh(row)) + unpaid_kwh
    return step._replace(row=row | markets)


def sums(steps: Sequence[Step]) -> dict[str, float]:
    """What the steps add to the running totals."""
    totals: dict[str, float] = {}
    for step in steps:
        for name, value in step.row.items():
            if name not in STATES:
                totals[name] = totals.get(name, 0.0) + value
    return totals


def _spread(steps: Sequence[Step], way: str, kwh: float, most_kw: float) -> Floats:
    """In the booked shape, or evenly if nothing was booked that way."""
    hours = np.array([step.seconds / HOUR for step in steps])
    if kwh > (most_kwh := most_kw * hours.sum()) + _ROUNDING_KWH or (kwh and not most_kw):
        raise InputError(
            f"{kwh:,g} kWh {way} is beyond the battery's power. "
            f"At {most_kw:,g} kW, the limit for {hours.sum():g} h is {most_kwh:,g} kWh."
        )
    shape = np.array([step.row[f"{way}_kwh"] for step in steps])
    shape = shape if shape.sum() > _ROUNDING_KWH else hours
    shares: Floats = shape / shape.sum()
    if kwh > (most_kwh := most_kw / (shares / hours).max()) + _ROUNDING_KWH:
        raise InputError(
            f"In the booked shape, {kwh:,g} kWh {way} would pass the battery's {most_kw:,g} kW. "
            f"The limit is {most_kwh:,g} kWh. To spread it evenly, void the period first."
        )
    return kwh * shares


def _priced(
    site: Site,
    steps: Sequence[Step],
    charged: Floats,
    discharged: Floats,
    host_kwh: Mapping[int, Sequence[float]],
) -> list[dict[str, float]]:
    """For steps of one length, which `step_minutes` may have had only then."""

    def booked(name: str) -> Floats:
        return np.array([step.row.get(name, np.nan) for step in steps])

    inputs = {"price": booked("price_eur_per_mwh")}
    inputs |= {name: booked(f"{name}_kwh") for name in ("surplus", "need")}
    if host_kwh:
        inputs["host_pv"], inputs["host_load"] = np.array([host_kwh[s.time] for s in steps]).T
    start, seconds, _ = steps[0]
    conditions = Conditions.from_inputs(start, seconds, inputs)
    planner = site.planner.model_copy(update={"step_minutes": seconds // 60})
    market = Market(site.model_copy(update={"planner": planner}))
    # Like any estimate it counts as planned, so it costs no fine.
    flows = np.column_stack([charged, discharged, charged - discharged, booked("soc")])
    marks = np.column_stack([charged, discharged, np.zeros(len(steps))])
    entries = price_flows(market, conditions.times, conditions, flows, marks)
    return [
        {name: value for name, value in row.items() if name not in (*STATES, _CAPACITY)}
        for _, row in entries.rows()
    ]
