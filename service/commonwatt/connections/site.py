"""The connections that a site file describes."""

import math

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.connections.connection import Connection
from commonwatt.connections.limits import COMMUNITY, Circuit, PowerLimit, expected_draw_kw
from commonwatt.connections.membership import Membership
from commonwatt.connections.tariffs import TariffBook, tariff_book
from commonwatt.settings.base import given_or
from commonwatt.settings.members import Member
from commonwatt.settings.site import Site
from commonwatt.sharing.rule import Rule
from commonwatt.timebase import HOUR

OWN_METER = "central battery"


class Connections:
    def __init__(self, site: Site) -> None:
        self._site = site
        self.book = tariff_book(site)
        self._books: dict[str | None, TariffBook] = {None: self.book}
        limit = _limit(site.grid.import_limit_kw, site.grid.export_limit_kw)
        self.grid = Circuit(
            limit,
            COMMUNITY if site.grid.includes_meter else None,
            is_held=site.grid.hold_limit and site.grid.includes_meter,
            varies=bool(site.inputs.import_limit or site.inputs.export_limit),
        )
        """The root of the tree of limits."""
        behind, battery = site.host, site.combined
        round_trip = battery.charge_efficiency * battery.discharge_efficiency
        self.battery = self.of_member(behind) if behind else self.own_meter(round_trip)
        """The one that the battery is behind."""
        self.battery_circuit = self.circuit_behind(behind.id if behind else None)
        self.battery_path = list(self.battery_circuit.limited_path())
        """Each circuit whose limit the battery must keep."""
        self.standby_kw = battery.standby_kw

    @property
    def need_a_meter(self) -> bool:
        """Whether the battery's room depends on what others do."""
        paths = (self.circuit_behind(meter).limited_path() for meter in self._site.pools())
        return any(circuit.meter is not None for path in paths for circuit in path)

    def circuit_behind(self, member: str | None) -> Circuit:
        """For the batteries behind that member, or at a meter of their own."""
        if member is None:
            return self.grid
        keys = self._site.member(member)
        return Circuit(self.of_member(keys).limit, member, self.grid, keys.hold_limit)

    def path(self, conditions: Conditions) -> list[Circuit]:
        """`battery_path`, with the circuits that have only a timed limit."""
        if conditions.timed:
            return list(self.battery_circuit.limited_path(conditions.timed))
        return self.battery_path

    def of_member(self, member: Member) -> Connection:
        if (book := self._books.get(member.tariff)) is None:
            book = self._books[member.tariff] = tariff_book(self._site, member.tariff)
        return Connection(
            member.id,
            book,
            _limit(member.connection_kw, member.export_limit_kw),
            Membership.of(member, self._site.zone),
            book.least_contracted_kw(member),
            participation=member.participation,
            is_eligible=member.incentive_eligible,
        )

    def own_meter(self, round_trip_efficiency: float) -> Connection:
        """A meter for a battery alone. Its limits are those of `grid`."""
        book = self.book
        credit = self._site.paid_incentive.storage_credit_at(round_trip_efficiency)
        return Connection(
            OWN_METER,
            book,
            PowerLimit(),
            Membership(),
            np.zeros(book.blocks),
            is_member=False,
            is_served_last=self._site.sharing is None,
            pays_network_fees=book.terms.battery_pays_network_fees,
            storage_credit=None if book.is_netted else credit,
        )

    def room_kw(self, conditions: Conditions) -> Floats:
        """The most that the battery may charge and discharge, as [direction, step]."""
        room = np.full((2, len(conditions)), np.inf)
        for circuit in self.path(conditions):
            room = np.minimum(room, self.room_on_kw(circuit, conditions))
        if conditions.room_left_kw is not None:
            room = np.minimum(room, conditions.room_left_kw)
        if self.battery.membership.dates:  # It would work for a meter outside the community.
            room[:, ~self.battery.present(conditions)] = 0.0
        return room.clip(0.0)

    def room_on_kw(self, circuit: Circuit, conditions: Conditions) -> Floats:
        """As `room_kw`, on one circuit. Below zero the others pass its limit on their own."""
        others_kw = expected_draw_kw(circuit.meter, conditions) + self.standby_kw
        room: Floats = circuit.limits_kw(conditions) - np.outer([1, -1], others_kw)
        return room

    def overload_kwh(
        self, conditions: Conditions, battery_kwh: Floats | float, curtailed_kwh: Floats
    ) -> Floats:
        """On all of the battery's circuits. `battery_kwh` is with its standby."""
        total = np.zeros(len(conditions))
        for circuit in self.path(conditions):
            others_kwh = (
                expected_draw_kw(circuit.meter, conditions) * conditions.step_seconds / HOUR
            )
            lost_kwh = 0.0 if circuit.meter is None else curtailed_kwh
            total += circuit.overload_kwh(conditions, others_kwh + battery_kwh + lost_kwh)
        return total

    def membership_times(self) -> list[float]:
        """The times at which a member joins or leaves."""
        zone = self._site.zone
        return [t for member in self._site.members for t in Membership.of(member, zone).dates]


def sharing_rule(site: Site) -> Rule:
    terms = site.sharing_terms
    to_consumer = terms.leftover == "consumer"
    if terms.rule == "pro_rata":
        return Rule(leftover_to_consumer=to_consumer)
    return Rule(terms.rounds, terms.then_pro_rata, float(terms.round_down_kwh), to_consumer)


def _limit(import_kw: float | None, export_kw: float | None) -> PowerLimit:
    return PowerLimit(given_or(import_kw, math.inf), given_or(export_kw, math.inf))
