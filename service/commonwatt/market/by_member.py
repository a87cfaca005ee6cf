"""A battery's sharing where the community's totals cannot tell it: under fixed shares, or among
members who differ in their tariffs, their participation or their plants."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions, MemberEnergy
from commonwatt.connections.connection import Connection, MeterFlows
from commonwatt.connections.site import Connections, sharing_rule
from commonwatt.market import sharing_gain as gain
from commonwatt.market.incentives import IncentiveRates
from commonwatt.market.ladders import Side
from commonwatt.planning.problem import Limits, Plan, Problem
from commonwatt.settings.base import given_or
from commonwatt.settings.members import Member
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR

_SLIGHT_KWH = 1e-9
_MOST_KINKS = gain.POINTS - 10
"""With more meters than this, their kinks lie so close that the gain is nearly smooth."""


@dataclass(eq=False)
class _Table:
    meters: gain.Meters
    own: gain.OwnFlow
    idle: MeterFlows
    """At the battery's meter."""
    curves: dict[bool, Floats] = field(default_factory=dict)
    """By whether the battery's feed-in counts for the incentive."""


class ByMember:
    """Its methods take conditions that have `by_member`."""

    def __init__(self, site: Site, connections: Connections, incentive: IncentiveRates) -> None:
        self._site, self._connections, self._incentive = site, connections, incentive
        self._own, self._battery = connections.battery, site.combined
        self._behind = self._own.id if self._own.is_member else None
        self._known: tuple[list[Member], list[Connection]] = [], []
        self._tables: WeakKeyDictionary[Conditions, _Table] = WeakKeyDictionary()

    def overlap_kwh(self, conditions: Conditions) -> Floats | None:
        """What is on both registers of the battery's meter."""
        return _energy(conditions).overlap_kwh.get(self._place(conditions))

    def mean_worths(self, conditions: Conditions, counts_feed_in: bool) -> tuple[Floats, Floats]:
        """The gain on a kWh that the meter draws, and on one that it feeds in, on average until
        the community's surplus or need is gone. Following the meter takes these as constant."""
        table, worths = self._table(conditions), np.empty((2, len(conditions)))
        curves = self._curves(conditions, counts_feed_in)
        gain.fill_mean_worths(curves, table.own.idle_kwh, self._balance_kwh(table), worths)
        return worths[0], worths[1]

    def add_to(
        self, charge: Side, discharge: Side, conditions: Conditions, counts_feed_in: bool
    ) -> None:
        curves = self._curves(conditions, counts_feed_in)
        for sign, side, (kwh, eur) in zip((-1, 1), (charge, discharge), curves, strict=True):
            side.follow(kwh, eur, sign)

    def overcounted_eur(
        self, conditions: Conditions, counts_feed_in: bool, problem: Problem, plan: Plan
    ) -> float:
        """Between two points of a curve, the rule may pay less than the straight line."""
        table, kwh = self._table(conditions), plan.power_kw * (problem.step_seconds / HOUR)
        own = table.own._replace(counts_feed_in=counts_feed_in)
        curves = self._curves(conditions, counts_feed_in)
        return gain.overcounted_eur(
            table.meters, own, curves, problem.first, problem.first_share, kwh
        )

    def value(
        self, conditions: Conditions, flows: MeterFlows, without: MeterFlows
    ) -> dict[str, Floats]:
        """The ledger's columns about sharing. Each window's are spread evenly over its steps."""
        table, own = self._table(conditions), self._own
        sharing, books = own.book.sharing(conditions), []
        idle = np.array([*own.shareable_kwh(table.idle), own.eligible_kwh(table.idle)])
        for one in (flows, without):
            more = np.array([*own.shareable_kwh(one), own.eligible_kwh(one)]) - idle
            more_kwh = np.column_stack([sharing.means(kwh) for kwh in np.nan_to_num(more)])
            books.append(np.empty_like(more_kwh))
            gain.fill_books(table.meters, more_kwh, books[-1])
        eur, shared_kwh, paid_kwh = (books[0] - books[1]).T.repeat(sharing.window_steps, axis=1)
        return {
            "sharing_eur": eur,
            "incentive_eur": self._incentive.eur_per_kwh(conditions) * paid_kwh,
            "shared_by_battery_kwh": shared_kwh,
        }

    def _balance_kwh(self, table: _Table) -> Floats:
        """The charging at which all meters together feed in as much as they draw."""
        meters, own = table.meters, table.own
        surplus = (meters.fed_kwh.sum(axis=1) - meters.drawn_kwh.sum(axis=1)).repeat(
            own.window_steps
        )
        counted = own.participation if own.credit < 0 else own.credit
        kwh: Floats = surplus / max(counted, _SLIGHT_KWH) + table.idle.curtailed_kwh
        return kwh

    def _kinks_kwh(self, table: _Table) -> Floats:
        """As [step, kink]: charging at which the gain is known to bend. Others are searched for."""
        meters, own = table.meters, table.own
        turn = -own.idle_kwh if own.credit < 0 else np.zeros(len(own.idle_kwh))
        kinks = [turn, turn - own.export_kwh, self._balance_kwh(table)]
        if meters.rule.fixed_rounds:  # Where a first offer meets a demand.
            counted = max(own.participation if own.credit < 0 else own.credit, _SLIGHT_KWH)
            others = meters.fed_kwh.sum(axis=1) - meters.fed_kwh[:, meters.own]
            offers = [others * meters.shares[:, meters.own]]
            if len(meters.tariff) <= _MOST_KINKS:
                enough = meters.drawn_kwh / np.maximum(meters.shares, _SLIGHT_KWH)
                offers += [*(others[:, None] - enough).clip(max=0.0).T]
            kinks += [turn + kwh.repeat(own.window_steps) / counted for kwh in offers]
        return np.column_stack(kinks)

    def _curves(self, conditions: Conditions, counts_feed_in: bool) -> Floats:
        table = self._table(conditions)
        if (curves := table.curves.get(counts_feed_in)) is None:
            own = table.own._replace(counts_feed_in=counts_feed_in)
            limits = Limits.of(self._battery, self._battery.capacity_kwh)
            most_kwh = np.array(limits.values[2:4]) * conditions.step_seconds / HOUR
            # Rounded offers would make a staircase, on which a solver takes very long.
            smooth = table.meters._replace(rule=table.meters.rule._replace(round_down_kwh=0.0))
            kinks = self._kinks_kwh(table)
            last = kinks.shape[1] + 1
            # The community's balance is a true turn only where all are served pro rata.
            turns = kinks[:, : 2 if smooth.rule.fixed_rounds else 3].copy()
            curves = np.full((2, 2, len(conditions), gain.POINTS), np.nan)
            for sign, most, (kwh, eur) in zip((1.0, -1.0), most_kwh, curves, strict=True):
                if sign > 0 and table.curves:  # Charging feeds nothing in, so its curve is known.
                    curves[0] = table.curves[not counts_feed_in][0]
                    continue
                kwh[:, 0], kwh[:, last] = 0.0, most
                kwh[:, 1:last] = np.sort((sign * kinks).clip(0, most))
                gain.fill_curves(smooth, own, sign, turns, kwh, eur, np.empty(gain.POINTS))
            table.curves[counts_feed_in] = curves
        return curves

    def _table(self, conditions: Conditions) -> _Table:
        if (table := self._tables.get(conditions)) is None:
            table = self._tables[conditions] = self._tabulate(conditions)
        return table

    def _connections_of(self, members: list[Member]) -> list[Connection]:
        """With the battery's meter at the end, unless it is among them."""
        if (known := self._known)[0] is not members:
            connections = list(map(self._connections.of_member, members))
            if self._behind not in {member.id for member in members}:
                connections.append(self._own)
            known = self._known = members, connections
        return known[1]

    def books(self, conditions: Conditions, flows: Mapping[str | None, MeterFlows]) -> Floats:
        """With these flows at some meters, by member: each step's gain from sharing, its shared
        kWh and its incentive. The key None stands for the batteries' own meter."""
        meters, sharing = self._meters(conditions, flows), self._own.book.sharing(conditions)
        connections = self._connections_of(_energy(conditions).members)
        more = np.zeros((len(meters.drawn_kwh), 3))
        for connection in connections:
            if own := flows.get(connection.id if connection.is_member else None):
                fed_kwh = connection.shareable_kwh(own)[1] * connection.is_eligible
                more[:, 2] += sharing.means(connection.eligible_kwh(own) - fed_kwh)
        books = np.empty_like(more)
        gain.fill_books(meters, more, books)
        books[:, 2] *= meters.incentive
        return books.T.repeat(sharing.window_steps, axis=1)

    def _tabulate(self, conditions: Conditions) -> _Table:
        own, battery, hours = self._own, self._battery, conditions.step_seconds / HOUR
        draw_kwh = np.nan_to_num(conditions.host_draw_kwh)
        idle = own.flows(conditions, draw_kwh, standby_kw=battery.standby_kw)
        idle = idle.with_overlap(_energy(conditions).overlap_kwh.get(self._place(conditions)))
        flow = gain.OwnFlow(
            (draw_kwh + battery.standby_kw * hours) * own.present(conditions),
            own.book.sharing(conditions).window_steps,
            float(own.limit.export_kw * hours),
            float(own.participation),
            given_or(own.storage_credit, -1),
            counts_feed_in=True,
        )
        return _Table(self._meters(conditions, {self._behind: idle}), flow, idle)

    def _place(self, conditions: Conditions) -> int:
        ids = [member.id for member in _energy(conditions).members]
        return ids.index(self._behind) if self._behind in ids else len(ids)

    def _meters(
        self, conditions: Conditions, given: Mapping[str | None, MeterFlows]
    ) -> gain.Meters:
        """Where no flows are `given`, they are those without a battery."""
        energy, own = _energy(conditions), self._own
        connections, sharing = self._connections_of(energy.members), own.book.sharing(conditions)
        kwh = np.zeros((2, len(conditions) // sharing.window_steps, len(connections)))
        tariffs: dict[tuple[object, ...], int] = {}
        tariff = np.empty(len(connections), np.int64)
        rates: list[Floats] = []
        keeps = own.book.rates(conditions).community_keeps
        for number, connection in enumerate(connections):
            flows = given.get(connection.id if connection.is_member else None)
            if flows is None and number < len(energy.members):
                flows = connection.flows(conditions, energy.draw_kwh[number])
                flows = flows.with_overlap(energy.overlap_kwh.get(number))
            if flows:
                kwh[:, :, number] = [sharing.means(one) for one in connection.shareable_kwh(flows)]
            tariff[number] = tariffs.setdefault((connection.book, connection.is_member), len(rates))
            if tariff[number] == len(rates):
                prices = connection.prices(conditions)
                columns = prices.buyer_saves + keeps, prices.seller_gains, prices.sell
                rates.append(np.column_stack([sharing.means(column) for column in columns]))
        shares = energy.shares[:, :: sharing.window_steps]
        if len(shares) < len(connections):
            shares = np.vstack([shares, np.full(shares.shape[1], self._battery.share)])
        rule = sharing_rule(self._site)
        return gain.Meters(
            # The energies are means of a window's steps, and so an offer's unit must be too.
            rule._replace(round_down_kwh=rule.round_down_kwh / sharing.window_steps),
            sum(not connection.is_served_last for connection in connections),
            self._place(conditions),
            kwh[0],
            kwh[1],
            np.ascontiguousarray(shares.T),
            np.array([connection.is_eligible for connection in connections], float),
            tariff,
            np.nan_to_num(np.stack(rates, axis=1)),
            np.nan_to_num(sharing.means(self._incentive.eur_per_kwh(conditions))),
            np.empty((3, len(connections))),
        )


def _energy(conditions: Conditions) -> MemberEnergy:
    assert conditions.by_member
    return conditions.by_member
