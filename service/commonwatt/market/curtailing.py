"""Which exports are cut, and what that saves. Plans, heartbeats and the ledger share this rule."""

from collections.abc import Mapping, MutableSequence, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from commonwatt.arrays import Bools, Floats, inner_kernel, kernel
from commonwatt.conditions import Conditions
from commonwatt.connections.limits import COMMUNITY
from commonwatt.connections.site import Connections
from commonwatt.market.incentives import IncentiveRates
from commonwatt.market.ladders import Side
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR

_SLIGHT = 1e-9
_DECIMALS = 7
"""Of a slope in EUR/kWh."""


class Terms(NamedTuple):
    """As [plant, step]. Limits are in kWh."""

    sell: Floats
    worth: Floats
    """What the community gains on top if a kWh is shared."""
    own_limit: Floats
    grid_limit: Floats
    """It lacks the plants' axis."""

    @property
    def causes(self) -> tuple[Bools, Bools]:
        """Whether an export loses money, and whether it does even if it is shared."""
        is_priced = self.sell < 0
        return is_priced, is_priced & (self.sell + self.worth < 0)


def fill_cuts(
    is_priced: Sequence[bool],
    loses_if_shared: Sequence[bool],
    own_limit: Sequence[float],
    grid_limit: float,
    fed: Sequence[float],
    able: Sequence[float],
    surplus: float,
    cut: MutableSequence[float],
) -> None:
    """What each plant holds back at one moment. Its meter would feed in `fed`, of which the plant
    makes `able`. The community would feed in `surplus`. Plants that have the same cause give way
    pro rata. Limits are in the unit of the flows."""
    plants = range(len(cut))
    for i in plants:
        cut[i] = able[i] if loses_if_shared[i] else min(max(fed[i] - own_limit[i], 0.0), able[i])
    for is_for_grid, allowed in ((False, 0.0), (True, grid_limit)):
        whole = left = 0.0
        for i in plants:
            whole += cut[i]
            if is_for_grid or is_priced[i]:
                left += able[i] - cut[i]
        part = min(max((surplus - whole - allowed) / max(left, _SLIGHT), 0.0), 1.0)
        for i in plants:
            if is_for_grid or is_priced[i]:
                cut[i] += (able[i] - cut[i]) * part


# A heartbeat calls the plain function, so it never waits for the compiler.
_fill_cuts: Any = inner_kernel(fill_cuts)


@kernel
def _fill_all_cuts(
    is_priced: Bools,
    loses_if_shared: Bools,
    own_limit: Floats,
    grid_limit: Floats,
    fed: Floats,
    able: Floats,
    surplus: Floats,
    cut: Floats,
) -> None:
    for i in range(len(surplus)):
        step = i % len(grid_limit)
        causes = is_priced[:, step], loses_if_shared[:, step], own_limit[:, step], grid_limit[step]
        _fill_cuts(*causes, fed[:, i], able[:, i], surplus[i], cut[:, i])


def cuts(terms: Terms, fed: Floats, able: Floats, surplus: Floats) -> Floats:
    """As `fill_cuts`, for flows as [plant, ..., step]."""
    cut, flat = np.empty(fed.shape), (len(fed), -1)
    flows = fed.reshape(flat), able.reshape(flat), surplus.ravel(), cut.reshape(flat)
    _fill_all_cuts(*terms.causes, terms.own_limit, terms.grid_limit, *flows)
    return cut


class Curtailing:
    """For a site with curtailable plants. The arrays' first axis follows `Site.curtailable`."""

    def __init__(self, site: Site, connections: Connections, incentive: IncentiveRates) -> None:
        self.plants, self._connections, self._incentive = site.curtailable, connections, incentive
        self.meters = {n: connections.of_member(site.member(n)) for n in self.plants if n}
        self._host, self._standby_kw = site.combined.behind, connections.standby_kw
        self._terms: WeakKeyDictionary[Conditions, Terms] = WeakKeyDictionary()
        self._bent: WeakKeyDictionary[Conditions, Bools] = WeakKeyDictionary()

    def terms(self, conditions: Conditions) -> Terms:
        """An unknown price is no cause to curtail."""
        if (terms := self._terms.get(conditions)) is not None:
            return terms
        rates, hours = self._connections.book.rates(conditions), conditions.step_seconds / HOUR
        incentive, grid = self._incentive.eur_per_kwh(conditions), self._connections.grid
        sell, worth, limit = np.empty((3, len(self.plants), len(conditions)))
        for number, name in enumerate(self.plants):
            if name is None:  # Its own exports are not metered, so only the surplus can be cut.
                sell[number], worth[number], limit[number] = rates.sell, np.abs(rates.sell), np.inf
                continue
            meter = self.meters[name]
            prices = meter.prices(conditions)
            gain = rates.buyer_saves + rates.fees_spared + rates.community_keeps
            gain = gain + prices.seller_gains + incentive * meter.is_eligible
            sell[number] = prices.sell * meter.present(conditions)
            worth[number] = gain * meter.participation
            limit[number] = self._connections.circuit_behind(name).limits_kw(conditions)[1] * hours
        grid_kwh = np.full(len(conditions), np.inf)
        if grid.meter == COMMUNITY:
            grid_kwh = grid.limits_kw(conditions)[1] * hours
        terms = Terms(np.nan_to_num(sell), np.nan_to_num(worth), limit, grid_kwh)
        self._terms[conditions] = terms
        return terms

    def exports_kwh(
        self, conditions: Conditions, more_kwh: Mapping[str | None, Floats | float], surplus: Floats
    ) -> Floats:
        """At each plant's meter, if batteries there draw so much more."""
        fed, energy = np.zeros((len(self.plants), *surplus.shape)), conditions.by_member
        ids = [member.id for member in energy.members] if energy else []
        for number, name in enumerate(self.plants):
            if name is None:
                made_kwh = np.where(np.isnan(conditions.pv_kwh), np.inf, conditions.pv_kwh)
                fed[number] = np.minimum(surplus, made_kwh).clip(0.0)
            elif energy and name in ids:
                draw_kwh = energy.draw_kwh[ids.index(name)] + more_kwh.get(name, 0.0)
                most_kwh = self.meters[name].limit.export_kw * conditions.step_seconds / HOUR
                fed[number] = np.clip(-draw_kwh, 0.0, most_kwh)
                fed[number] *= self.meters[name].present(conditions)
        return np.nan_to_num(fed)

    def curtailable_kwh(self, conditions: Conditions, member: str | None) -> Floats:
        """Of what passes that member's meter, or the grid's, while the battery rests."""
        fed = self._beside_battery(conditions, np.zeros((1, len(conditions))))[0][:, 0]
        kwh: Floats = fed[[member in (None, name) for name in self.plants]].sum(axis=0)
        return kwh

    def add_to(self, charge: Side, discharge: Side, conditions: Conditions) -> None:
        """What curtailing saves is piecewise linear in the battery's energy."""
        kinks, none = self._kinks_kwh(conditions), np.zeros((2, 1, len(conditions)))
        at = np.sort(np.maximum([kinks, -kinks], 0.0), axis=1).round(6)
        at = np.concatenate([none, at, at[:, -1:] + 1], axis=1)
        eur = self._saved_eur(conditions, np.vstack([at[0], -at[1]])).reshape(at.shape)
        _, charging = charge.follow(at[0].T.copy(), eur[0].T.copy(), -1, _DECIMALS)
        at_kwh, discharging = discharge.follow(at[1].T.copy(), eur[1].T.copy(), 1, _DECIMALS)
        is_bent = charging.any(axis=1) | (discharging * (at_kwh == 0)).any(axis=1)
        self._bent[conditions] = is_bent

    def plain_steps(self, conditions: Conditions, first: int) -> int:
        """How many steps from `first` on come before curtailing changes what charging is worth."""
        return int(np.append(self._bent[conditions][first:], True).argmax())

    def _beside_battery(self, conditions: Conditions, kwh: Floats) -> tuple[Floats, Floats]:
        """The plants' exports and the surplus, if the battery charges `kwh`, as [point, step]."""
        step, own = conditions.step_seconds, self._connections.battery
        kwh = kwh + self._standby_kw * step / HOUR
        lost_kwh = own.limit.curtailed_kwh(conditions.host_draw_kwh + kwh, step)
        surplus = np.nan_to_num(conditions.net_kwh - kwh - lost_kwh)
        return self.exports_kwh(conditions, {self._host: kwh}, surplus), surplus

    def _saved_eur(self, conditions: Conditions, kwh: Floats) -> Floats:
        """`kwh` begins with a row of zeros. No plan counts on cutting PV to make way for itself."""
        terms = self.terms(conditions)
        fed, surplus = self._beside_battery(conditions, kwh)
        cut = cuts(terms, fed, np.minimum(fed, fed[:, :1]), surplus)
        whole = cut.sum(axis=0)
        was_shared = (whole - surplus.clip(0.0)).clip(0.0) / np.maximum(whole, _SLIGHT)
        eur: Floats = -(cut * (terms.sell[:, None] + terms.worth[:, None] * was_shared)).sum(axis=0)
        return eur

    def _kinks_kwh(self, conditions: Conditions) -> Floats:
        """As [kink, step]: where the battery's meter or the surplus reaches an edge of the rule."""
        terms, hours = self.terms(conditions), conditions.step_seconds / HOUR
        fed = self._beside_battery(conditions, np.zeros((1, len(conditions))))[0][:, 0]
        net, turn = (
            kwh - self._standby_kw * hours
            for kwh in (conditions.net_kwh, -conditions.host_draw_kwh)
        )
        is_host = np.array([[name is not None and name == self._host] for name in self.plants])
        own_kwh = np.where(is_host, terms.own_limit, np.inf).min(axis=0)
        kinks = [
            net,
            turn,
            turn - own_kwh,
            turn - self._connections.battery.limit.export_kw * hours,
        ]
        is_priced, loses_if_shared = terms.causes
        for able in (fed, fed * ~is_host) if is_host.any() else (fed,):
            sure = np.where(loses_if_shared, able, (able - terms.own_limit).clip(0.0))
            priced = np.where(is_priced, able, sure).sum(axis=0)
            kinks += [net - sure.sum(axis=0), net - priced]
            kinks += [net - terms.grid_limit - kwh for kwh in (priced, able.sum(axis=0))]
        kinks.append(net - terms.grid_limit)
        return np.nan_to_num(np.array(kinks), neginf=0.0)
