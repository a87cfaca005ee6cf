"""The sizing problem that a site describes."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.connections.connection import Connection, MeterFlows
from commonwatt.connections.limits import COMMUNITY
from commonwatt.connections.site import Connections
from commonwatt.errors import InputError
from commonwatt.history import History
from commonwatt.market.incentives import IncentiveRates
from commonwatt.series.inputs import FileInput
from commonwatt.series.members import shortest_interval
from commonwatt.series.read import Files
from commonwatt.series.roster import Roster
from commonwatt.series.spans import whole_grid
from commonwatt.settings.base import given_or
from commonwatt.settings.members import Member
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY, HOUR, YEAR
from commonwatt_sim.economics import capital_recovery_factor, upkeep_eur
from commonwatt_sim.settlement.bills import Billing
from commonwatt_sim.sizing.sized_connection import BATTERY, SizedConnection, SizingTerms

log = logging.getLogger(__name__)

CAPPED = (
    "What members build is chosen with the incentive counted only up to the gap between import and "
    "export prices. The costs shown count all of it, but a cheaper design may exist."
)
_SEE_IN_A_REPLAY = "The replay of the design follows the true rules."


@dataclass(frozen=True, eq=False)
class SizingInputs:
    site: Site
    billing: Billing
    terms: SizingTerms
    members: list[Member]
    meters: list[SizedConnection]
    """One for each member."""
    caveats: list[str]

    @property
    def incentive_is_capped(self) -> bool:
        sizing = self.site.sizing
        members_build = sizing.pv or sizing.wind or _may_go_to_members(self.site)
        return bool(members_build and self.terms.uncounted_incentive.any())

    def fixed_cost_eur(self, *, own_meter: bool) -> float:
        """Paid once, if any battery is built."""
        return self.site.economics.fixed_cost_eur + own_meter * self.site.sizing.own_meter_eur

    def flows(
        self, meter: SizedConnection, sizes: Floats, battery_kwh: Floats | float = 0.0
    ) -> MeterFlows:
        """With plants of `sizes`, and a battery that charges `battery_kwh` or discharges."""
        return meter.connection.flows(
            self.billing.conditions,
            meter.load - meter.output(self.terms, sizes),
            np.maximum(battery_kwh, 0.0),
            np.maximum(-battery_kwh, 0.0),
        )

    def central(
        self, beside: list[SizedConnection], least_kwh: float = 0.0, most_kwh: float | None = None
    ) -> SizedConnection:
        """A battery on its own meter, `beside` members who have none.

        While their plants are open, it gets the most room that any choice of them would leave.
        """
        connections, none = Connections(as_sized(self.site)), np.zeros(self.terms.steps)
        connection = replace(connections.own_meter(self.terms.efficiency**2), is_served_last=True)
        prices = connection.prices(self.billing.conditions)
        least_draw_kw = most_draw_kw = none
        if connections.grid.meter == COMMUNITY:
            least_draw_kw = sum((self._draw_kw(meter, meter.most) for meter in beside), none)
            most_draw_kw = sum((self._draw_kw(meter, meter.least) for meter in beside), none)
        limit = connections.grid.limit
        room = limit.room_kw(least_draw_kw)[0], limit.room_kw(most_draw_kw)[1]
        most = given_or(most_kwh, sum(meter.most[BATTERY] for meter in self.meters))
        return SizedConnection(
            connection,
            prices,
            self.terms.worth - (beside[0].prices.buyer_saves - prices.buyer_saves),
            _capacity_eur_per_kw(self.billing, connection),
            connection.membership.steps(self.billing.conditions.clock),
            load=none,
            generation=none,
            least=np.array([0, 0, least_kwh]),
            most=np.array([0, 0, most]),
            battery_kw=sum(meter.battery_kw for meter in self.meters),
            grid_room_kw=np.maximum(room, 0.0),
        )

    def _draw_kw(self, meter: SizedConnection, sizes: Floats) -> Floats:
        flows = self.flows(meter, sizes)
        return (flows.drawn_kwh - flows.fed_kwh) / self.terms.hours


def _may_go_to_members(site: Site) -> bool:
    return site.sizing.placement == "members" or bool(site.sizing.compare_behind)


def as_sized(site: Site) -> Site:
    """The site as sizing knows it: pro rata, with no cap on exports."""
    terms = site.sharing_terms.model_copy(update={"rule": "pro_rata", "leftover": "producer"})
    tariff = site.tariff and site.tariff.model_copy(update={"export_cap": "none"})
    return site.model_copy(update={"sharing": site.sharing and terms, "tariff": tariff})


def _caveats(site: Site, history: History) -> Iterator[str]:
    if site.needs_each_member or any(t.export_cap != "none" for t in site.tariffs_in_use()):
        yield (
            "Sizing shares pro rata among members who all have one tariff, take part in full and "
            "have one net register, with no cap on exports. This site differs, so its savings may "
            f"be lower. {_SEE_IN_A_REPLAY}"
        )
    shares_feed_in = site.is_netted or _may_go_to_members(site)
    if site.sizing.battery and site.paid_incentive.pays and shares_feed_in:
        yield (
            "Sizing counts the incentive on all of a battery's feed-in, but only generated "
            f"energy earns it. {_SEE_IN_A_REPLAY}"
        )
    step = history.step_seconds
    if (interval := shortest_interval(site, history.files_seconds or step)) < step:
        yield (
            f"Sizing works in steps of {step // 60} minutes, and the meters bill every "
            f"{interval // 60}, which overstates what is shared. Set planner.step_minutes."
        )


def _alike(member: Member) -> Member:
    return member.model_copy(
        update={"tariff": None, "participation": 1, "incentive_eligible": True}
    )


def sizing_inputs(site: Site, history: History, roster: Roster) -> SizingInputs:
    plain = as_sized(site)
    sizing, battery, billing = site.sizing, site.sizing.battery, Billing(plain, history)
    connections = replace(roster, site=plain, members=[*map(_alike, roster.members)]).connections
    plants = (sizing.pv, sizing.wind)
    if not any(plants) and not battery:
        raise InputError(
            "There is nothing to size. Add [sizing.pv], [sizing.wind] or [sizing.battery]."
        )
    if len(history) * history.step_seconds < YEAR - DAY:
        log.warning("The data cover less than a year, which is scaled up to one.")
    _warn_if_the_premium_ends_first(site, history)
    prices = connections[0].prices(history)  # Members have one tariff, and may be thousands.
    # Above the gap between its prices, a linear model would earn by drawing and feeding at once.
    above_gap = np.clip(billing.worth - (prices.buy - prices.sell), 0.0, billing.incentive)
    terms = SizingTerms(
        hours=history.step_seconds / HOUR,
        worth=billing.worth,
        uncounted_incentive=above_gap * (above_gap > 1e-9),
        sharing=billing.sharing,
        month=billing.month,
        block=billing.rates.block,
        profiles=np.array([profile_of(site, name, history) for name in ("pv", "wind")]),
        unit_costs=_unit_costs(site),
        buy_fee=site.market.buy_fee_eur_per_mwh / 1000,
        sell_fee=site.market.sell_fee_eur_per_mwh / 1000,
        max_generation_kw=given_or(sizing.max_generation_kw, math.inf),
        efficiency=math.sqrt(battery.round_trip_efficiency) if battery else 1.0,
        usable=1 - battery.soc_min if battery else 1.0,
        c_rate=(battery.c_rate or (math.inf if battery.max_kw else 1.0)) if battery else 1.0,
        module_kwh=(battery.module_kwh or 0.0) if battery else 0.0,
    )
    offered = [*(p.max_kw if p else None for p in plants), battery.max_kwh if battery else None]
    meters = []
    for member, connection, load, pv in zip(
        roster.members, connections, roster.load_kwh, roster.pv_kwh, strict=True
    ):
        own = (member.max_pv_kw, member.max_wind_kw, member.max_battery_kwh)
        most = [
            0 if usual is None else given_or(mine, usual)
            for mine, usual in zip(own, offered, strict=True)
        ]
        meters.append(
            SizedConnection(
                connection,
                prices,
                billing.worth,
                _capacity_eur_per_kw(billing, connection),
                connection.membership.steps(history.clock),
                load=load,
                generation=pv * sizing.keep_existing,
                least=np.zeros(3),
                most=np.array(most, float),
                battery_kw=(battery and battery.max_kw) or math.inf,
            )
        )
    return SizingInputs(site, billing, terms, roster.members, meters, [*_caveats(site, history)])


def _warn_if_the_premium_ends_first(site: Site, history: History) -> None:
    sizing = site.sizing
    life = max(offer.life_years for offer in (sizing.pv, sizing.wind, sizing.battery) if offer)
    years = (IncentiveRates(site).premium_ends(history) - history.origin) / history.year_seconds
    if 0 < years < life:
        log.warning(
            "The incentive's premium ends after %.3g years, but sizing repeats the earnings of the "
            "data for a life of up to %g. To see the effect, backtest the site file that "
            "`size --out` writes.",
            years,
            life,
        )


def _unit_costs(site: Site) -> Floats:
    """Price times the capital recovery factor, plus a battery's O&M.

    Sources: Perinhas et al. 2025, Eq. 1 and 10, for the annuity. O&M is a yearly cost as in
    Markotić et al. 2026, Eq. 43.
    """
    sizing, economics, battery = site.sizing, site.economics, site.sizing.battery
    offers = [(p.eur_per_kw, p.life_years) if p else (0, 1) for p in (sizing.pv, sizing.wind)]
    offers.append((battery.eur_per_kwh, battery.life_years) if battery else (0, 1))
    costs = [eur * capital_recovery_factor(economics.discount_rate, life) for eur, life in offers]
    costs[BATTERY] += upkeep_eur(economics, 1.0, offers[BATTERY][0])
    return np.array(costs)


def _capacity_eur_per_kw(billing: Billing, connection: Connection) -> Floats:
    return np.array(
        [billing.capacity_eur_per_kw(connection, in_community=is_in) for is_in in (False, True)]
    )


def profile_of(site: Site, name: str, history: History) -> Floats:
    if (option := getattr(site.sizing, name)) is None:
        return np.zeros(len(history))
    file = FileInput.read(name, option.profile, site.zone, Files(), f"sizing.{name}.profile")
    start, step = int(history.times[0]), history.step_seconds
    return whole_grid(file, start, start + step * len(history), step)
