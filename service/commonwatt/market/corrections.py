"""What booked steps become when an operator voids them, or says what really flowed."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.errors import InputError
from commonwatt.market.late_prices import beyond_schedule_kwh
from commonwatt.market.ledger import STATES, price_flows
from commonwatt.market.market import Market
from commonwatt.planning.problem import Limits
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR

_WITHOUT_BATTERY = {
    "curtailed_kwh": "curtailed_without_battery_kwh",
    "emissions_kg": "emissions_without_battery_kg",
}
_CAPACITY = "capacity_eur"
"""It stays as booked: it follows from the whole month's peak, and not from one step's energy."""
_CARBON = ("emissions_kg", "carbon_penalty_eur")
"""These cannot be worked out for other energy, since a row does not hold the carbon intensity."""
_ROUNDING_KWH = 1e-6


class Step(NamedTuple):
    time: int
    seconds: int
    row: dict[str, float]


def voided(steps: Sequence[Step]) -> list[Step]:
    """As if the battery had rested. Columns become 0 and stay, or InfluxDB would keep the old."""
    kept = {*STATES, *_WITHOUT_BATTERY.values(), _CAPACITY, "scheduled_kwh"}

    def at_rest(name: str, row: dict[str, float]) -> float:
        return row[name] if name in kept else row.get(_WITHOUT_BATTERY.get(name, ""), 0.0)

    rested = [step._replace(row={k: at_rest(k, step.row) for k in step.row}) for step in steps]
    return [_with_markets(step, {}) for step in rested]


def corrected(
    site: Site,
    steps: Sequence[Step],
    charged_kwh: float,
    discharged_kwh: float,
    host_kwh: Mapping[int, Sequence[float]],
) -> list[Step]:
    """`steps` fill whole hours. `host_kwh` has each one's PV and load at the host, if any."""
    limits = Limits.of(site.combined, site.combined.capacity_kwh)
    charged = _spread(steps, "charged", charged_kwh, limits.max_charge_kw)
    discharged = _spread(steps, "discharged", discharged_kwh, limits.max_discharge_kw)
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
    return [
        _with_markets(
            blank._replace(row=blank.row | new | {k: old.row[k] for k in _CARBON if k in old.row}),
            old.row,
        )
        for old, blank, new in zip(steps, voided(steps), priced, strict=True)
    ]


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
