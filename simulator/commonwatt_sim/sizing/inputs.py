"""The sizing problem as arrays, which a worker can take without the site or its files."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.connections.connection import Connection
from commonwatt.connections.site import Connections
from commonwatt.errors import InputError
from commonwatt.history import History
from commonwatt.series.inputs import FileInput
from commonwatt.series.read import Files
from commonwatt.series.roster import Roster
from commonwatt.series.spans import whole_grid
from commonwatt.settings.base import given_or
from commonwatt.settings.members import Member
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY, HOUR, YEAR
from commonwatt_sim.economics import capital_recovery_factor
from commonwatt_sim.settlement.bills import Billing

log = logging.getLogger(__name__)

PV, WIND, BATTERY = range(3)
CENTRAL = "central battery"
CAPPED = (
    "The incentive is counted only up to the gap between import and export prices, so the design "
    "earns somewhat more than is shown."
)


@dataclass(frozen=True, eq=False)
class Terms:
    """What is the same for everyone."""

    hours: float
    """Of a step."""
    buy: Floats
    sell: Floats
    worth: Floats
    per_window: int
    month: Ints
    block: Ints
    capacity_eur_per_kw: Floats
    """As [alone or in a community, month, block]."""
    profiles: Floats
    """As [PV or WIND, step]."""
    annuities: Floats
    """A year's payment for a kW of PV, a kW of wind and a kWh of battery."""
    max_generation_kw: float
    efficiency: float
    """Each way."""
    usable: float
    c_rate: float
    module_kwh: float
    """0 for any size."""

    @property
    def years(self) -> float:
        return len(self.buy) * self.hours * HOUR / YEAR


@dataclass(frozen=True, eq=False)
class Party:
    """One meter."""

    member: Member
    connection: Connection
    load: Floats
    generation: Floats
    least: Floats
    """Of PV, WIND and BATTERY."""
    most: Floats
    battery_kw: float
    least_contracted_kw: Floats
    months: Floats
    """The share of each month that it pays for."""

    def held_at(self, sizes: Floats) -> "Party":
        return replace(self, least=sizes, most=sizes)

    def without_battery(self) -> "Party":
        return replace(self, least=self.least * [1, 1, 0], most=self.most * [1, 1, 0])

    def output(self, terms: Terms, sizes: Floats) -> Floats:
        total: Floats = self.generation + sizes[:BATTERY] @ terms.profiles
        return total

    def idle_draw(self, terms: Terms, sizes: Floats) -> Floats:
        """With no battery at work. Export is curtailed at its limit, and at a negative price."""
        most = np.where(terms.sell < 0, 0.0, self.connection.limit.export_kw * terms.hours)
        draw: Floats = np.maximum(self.load - self.output(terms, sizes), -most)
        return draw


@dataclass(frozen=True, eq=False)
class SizingInputs:
    site: Site
    billing: Billing
    terms: Terms
    parties: list[Party]
    incentive_is_capped: bool

    def central(self, least_kwh: float = 0.0, most_kwh: float | None = None) -> Party:
        """A meter with nothing but a battery."""
        member, none = Member(id=CENTRAL), np.zeros(len(self.terms.buy))
        most = sum(party.most[BATTERY] for party in self.parties) if most_kwh is None else most_kwh
        return Party(
            member,
            connection := Connections(self.site).of_member(member),
            none,
            none,
            np.array([0, 0, least_kwh]),
            np.array([0, 0, most]),
            sum(party.battery_kw for party in self.parties),
            connection.least_contracted_kw,
            _months(self.billing, connection),
        )


def sizing_inputs(site: Site, history: History, roster: Roster) -> SizingInputs:
    sizing, battery, billing = site.sizing, site.sizing.battery, Billing(site, history)
    plants = (sizing.pv, sizing.wind)
    if not any(plants) and not battery:
        raise InputError(
            "There is nothing to size. Add [sizing.pv], [sizing.wind] or [sizing.battery]."
        )
    if len(history) * history.step_seconds < YEAR - DAY:
        log.warning("The data cover less than a year, which is scaled up to one.")
    if (
        is_capped := billing.cap_incentive()
    ):  # Or a meter would earn by drawing and feeding at once.
        log.warning(CAPPED)
    prices = [(p.eur_per_kw, p.life_years) if p else (0, 1) for p in plants]
    prices.append((battery.eur_per_kwh, battery.life_years) if battery else (0, 1))
    rates, firsts = billing.rates, billing.month_starts
    terms = Terms(
        hours=history.step_seconds / HOUR,
        buy=rates.energy + rates.network_fees,
        sell=rates.sell,
        worth=np.maximum(billing.worth, 0.0),
        per_window=billing.per_window,
        month=billing.month,
        block=rates.block,
        capacity_eur_per_kw=np.array(
            [rates.capacity_eur_per_kw[firsts], rates.member_capacity_eur_per_kw[firsts]]
        ),
        profiles=np.array([profile_of(site, name, history) for name in ("pv", "wind")]),
        annuities=np.array(
            [
                price * capital_recovery_factor(site.economics.discount_rate, life)
                for price, life in prices
            ]
        ),
        max_generation_kw=given_or(sizing.max_generation_kw, math.inf),
        efficiency=math.sqrt(battery.round_trip_efficiency) if battery else 1.0,
        usable=1 - battery.soc_min if battery else 1.0,
        c_rate=(battery.c_rate or (math.inf if battery.max_kw else 1.0)) if battery else 1.0,
        module_kwh=(battery.module_kwh or 0.0) if battery else 0.0,
    )
    offered = [*(p.max_kw if p else None for p in plants), battery.max_kwh if battery else None]
    parties = []
    for member, load, pv in zip(roster.members, roster.load_kwh, roster.pv_kwh, strict=True):
        own = (member.max_pv_kw, member.max_wind_kw, member.max_battery_kwh)
        most = [
            0 if usual is None else given_or(mine, usual)
            for mine, usual in zip(own, offered, strict=True)
        ]
        parties.append(
            Party(
                member,
                connection := Connections(site).of_member(member),
                load,
                pv * sizing.keep_existing,
                np.zeros(3),
                np.array(most, float),
                (battery and battery.max_kw) or math.inf,
                connection.least_contracted_kw,
                _months(billing, connection),
            )
        )
    return SizingInputs(site, billing, terms, parties, is_capped)


def _months(billing: Billing, connection: Connection) -> Floats:
    shares = billing.rates.month_share * connection.membership.steps(billing.conditions.clock)
    return np.bincount(billing.month, shares).astype(float)


def profile_of(site: Site, name: str, history: History) -> Floats:
    if (option := getattr(site.sizing, name)) is None:
        return np.zeros(len(history))
    file = FileInput.read(name, option.profile, site.zone, Files(), f"sizing.{name}.profile")
    start, step = int(history.times[0]), history.step_seconds
    return whole_grid(file, start, start + step * len(history), step)
